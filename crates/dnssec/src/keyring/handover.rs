//! Keys whose history is not known here: those of another signer, and those from a backup.

use super::Presence::{self, Absent, Coming, Going, Present};
use super::key::{Goal, Part};
use super::{KeyRing, MAX_KEYS, Stage, UNKNOWN_TTL, ZSK_LIFETIME, ZoneKey};
use crate::SigningKey;

/// One key as another signer has left it. Every wait starts anew.
#[derive(Debug)]
#[non_exhaustive]
pub struct Handover {
    /// The key itself.
    pub key: SigningKey,
    /// Whether it is meant to stay, and is not on its way out.
    pub stays: bool,
    /// How far its DNSKEY record has got.
    pub dnskey: Presence,
    /// How far its signatures on the zone's data have got.
    pub signatures: Presence,
    /// How far its DS has got. One that may still be at the parent is present.
    pub ds: Presence,
}

impl Handover {
    /// A key that stays, of which nothing has been published.
    pub fn new(key: SigningKey) -> Handover {
        Handover {
            key,
            stays: true,
            dnskey: Absent,
            signatures: Absent,
            ds: Absent,
        }
    }
}

impl KeyRing {
    /// Takes over keys that another signer has been using.
    pub fn adopt(keys: Vec<(SigningKey, Stage)>) -> Result<KeyRing, &'static str> {
        let staged = keys.into_iter().map(|(key, stage)| match key.can_sign() {
            true => (key, stage, None),
            false => (key, Stage::Retired, None),
        });
        KeyRing::of(from_stages(staged.collect()), UNKNOWN_TTL).checked()
    }

    /// Takes over keys at any point of any roll-over. Of an algorithm that is published and has no
    /// key that signs data, a KSK does that until there is a ZSK.
    pub fn take_over(keys: Vec<Handover>) -> Result<KeyRing, &'static str> {
        let take = |given: Handover| {
            let can_sign = given.key.can_sign();
            let goal = if given.stays && can_sign {
                Goal::Stay
            } else {
                Goal::Fade
            };
            let mut k = ZoneKey::new(given.key, goal);
            (k.dnskey, k.signatures, k.ds) = (
                given.dnskey.into(),
                given.signatures.into(),
                given.ds.into(),
            );
            if !can_sign && k.signatures.is_out() {
                k.signatures = Going.into();
            }
            k
        };
        let mut keys: Vec<_> = keys.into_iter().map(take).collect();
        fill_in_signers(&mut keys, |_| true);
        KeyRing::of(keys, UNKNOWN_TTL).checked()
    }

    /// Makes keys that may be from a backup agree with the DNSKEY data that is published. A key
    /// that only the zone has stays until no cache needs it, and one that only the ring has is
    /// published before it signs. Nothing changes unless the two have a KSK in common.
    pub fn reconcile(&mut self, published: &[&[u8]]) {
        let is_published = |k: &ZoneKey| published.contains(&k.key.dnskey().data());
        let is_common = |k: &&ZoneKey| k.key.is_ksk() && k.key.can_sign() && is_published(k);
        let common =
            Vec::from_iter((self.keys.iter().filter(is_common)).map(|k| k.key.algorithm()));
        if common.is_empty() {
            return;
        }
        for k in &mut self.keys {
            let was_out = k.dnskey.is(Present) || k.dnskey.is(Coming) && k.dnskey.until.is_some();
            if is_published(k) && k.stays() && !k.dnskey.is_out() {
                k.dnskey = Coming.into();
            }
            if is_published(k) || !was_out {
                continue;
            }
            if k.ds.is_out() {
                k.ds = Going.into();
            }
            k.dnskey = Going.into();
            if common.contains(&k.key.algorithm()) {
                k.dnskey = Coming.into();
                k.signatures = Going.into();
                // It may have been replaced for a reason.
                if !k.key.is_ksk() {
                    k.goal = Goal::Fade;
                }
            }
        }
        let lost = published.iter().take(MAX_KEYS + self.others.len());
        for key in lost.filter_map(|data| SigningKey::from_pkcs8(data, &[]).ok()) {
            let is_known = self.keys.iter().any(|k| k.key.tag() == key.tag())
                || self.others.iter().any(|it| *it.1 == *key.dnskey().data());
            if !is_known && common.contains(&key.algorithm()) && self.keys.len() < MAX_KEYS {
                let mut k = ZoneKey::new(key, Goal::Fade);
                (k.dnskey, k.signatures) = (Present.into(), Going.into());
                self.keys.push(k);
            }
        }
        fill_in_signers(&mut self.keys, is_published);
        self.sum_up();
    }
}

/// From keys of which only the stage and its end are known.
pub(super) fn from_stages(staged: Vec<(SigningKey, Stage, Option<u64>)>) -> Vec<ZoneKey> {
    let has_heir = [false, true].map(|is_ksk| {
        let mut kind = staged.iter().filter(|(key, ..)| key.is_ksk() == is_ksk);
        kind.any(|(_, stage, _)| matches!(stage, Stage::Published | Stage::Ready))
    });
    let mut keys = Vec::<ZoneKey>::new();
    for (key, stage, until) in staged {
        let (is_ksk, wait) = (key.is_ksk(), |presence| Part { presence, until });
        // Of several active ZSKs, the first has signed.
        let is_spare =
            !is_ksk && stage == Stage::Active && keys.iter().any(|k| k.signatures.is_out());
        let is_replaced = stage == Stage::Active && has_heir[usize::from(is_ksk)];
        let goes = stage == Stage::Retired || is_spare || is_replaced;
        let mut k = ZoneKey::new(key, if goes { Goal::Fade } else { Goal::Stay });
        k.dnskey = Present.into();
        match (stage, is_ksk) {
            (Stage::Published, _) | (Stage::Ready, false) => k.dnskey = wait(Coming),
            (Stage::Ready, true) => {
                (k.dnskey, k.ds, k.since) = (wait(Coming), Coming.into(), until)
            }
            (Stage::Active, true) => k.ds = Present.into(),
            (Stage::Active, false) if is_spare => k.signatures = Going.into(),
            (Stage::Active, false) => {
                k.signatures = Present.into();
                k.since = until.map(|until| until.saturating_sub(ZSK_LIFETIME.into()));
            }
            (Stage::Retired, true) => (k.signatures, k.ds) = (wait(Going), wait(Going)),
            (Stage::Retired, false) => k.signatures = wait(Going),
        }
        keys.push(k);
    }
    fill_in_signers(&mut keys, |_| true);
    keys
}

/// Every algorithm in the DNSKEY set must sign all data (RFC 4035 section 2.2). Where no key does,
/// the KSK that caches are surest to have steps in.
fn fill_in_signers(keys: &mut [ZoneKey], is_published: impl Fn(&ZoneKey) -> bool) {
    for algorithm in Vec::from_iter(keys.iter().map(|k| k.key.algorithm())) {
        let is_out = |k: &ZoneKey| k.key.algorithm() == algorithm && k.dnskey.is_out();
        if keys.iter().any(|k| is_out(k) && k.signatures.is_out()) {
            continue;
        }
        let ksks = (keys.iter_mut()).filter(|k| is_out(k) && k.key.is_ksk() && k.key.can_sign());
        if let Some(k) =
            ksks.min_by_key(|k| (!is_published(k), !k.dnskey.is(Present), !k.ds.is_out()))
        {
            k.signatures = Coming.into();
        }
    }
}
