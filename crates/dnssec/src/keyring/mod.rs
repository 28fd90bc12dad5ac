//! The keys of one zone, and their roll-overs (RFC 6781 section 4.1, RFC 7583).
//!
//! Each key has a goal, and a state for its DNSKEY record, its signatures and its DS. A roll-over
//! only sets goals, and the rules in `steps` move each part when no cache can be hurt by that. So
//! every kind of roll-over is the same code, and one can start in the middle of another.
//!
//! A wait starts only once the zone has been published with the keys as they are. So a crash
//! between storing the keys and storing the zone can make a wait longer, but never shorter.

mod file;
mod handover;
mod key;
mod parent;
mod steps;

use zonecut_wire::{Name, RecordBuf, Rtype, Ttl};

pub use self::handover::Handover;
use self::key::Goal;
pub use self::key::{Presence, Stage, ZoneKey};
use crate::{Algorithm, Rrsig, SigningKey};

const DAY: u32 = 86_400;
const KEY_TTL: u32 = 3600;
const ZSK_LIFETIME: u32 = 90 * DAY;

/// Stands in for a TTL that is not known: of the parent's DS, or of what another server signed.
const UNKNOWN_TTL: u32 = 2 * DAY;

/// No cache keeps data for longer.
const MAX_TTL: u32 = 28 * DAY;

const MAX_KEYS: usize = 16;
const MAX_OTHERS: usize = 32;
const MAX_FORMER: usize = 64;

/// All the keys of one zone, the oldest first.
#[derive(Clone, Debug, PartialEq)]
pub struct KeyRing {
    keys: Vec<ZoneKey>,
    /// The longest TTL that the zone has had, or 0 until it has been signed with these keys.
    max_ttl: u32,
    /// How long a cache may hold what is not in our hands.
    foreign_ttl: u32,
    policy: KeyPolicy,
    /// Whether the zone is going insecure.
    is_ending: bool,
    /// The DNSKEY, CDS and CDNSKEY data of other signers (RFC 8901 section 2.1.2).
    others: Vec<(Rtype, Box<[u8]>)>,
    /// The tags of the last keys that have left. An old export must not pass them off as others.
    former: Vec<u16>,
}

/// Which keys a zone is to have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct KeyPolicy {
    /// Whether the KSK signs all, with no ZSK.
    pub is_single: bool,
    /// The seconds after which a ZSK is replaced, if it ever is.
    pub zsk_life: Option<u32>,
}

impl Default for KeyPolicy {
    fn default() -> KeyPolicy {
        KeyPolicy {
            is_single: false,
            zsk_life: Some(ZSK_LIFETIME),
        }
    }
}

impl KeyRing {
    /// A new KSK and a new ZSK.
    pub fn new(algorithm: Algorithm) -> KeyRing {
        KeyRing::with_policy(algorithm, KeyPolicy::default())
    }

    /// The new keys that a policy asks for.
    pub fn with_policy(algorithm: Algorithm, policy: KeyPolicy) -> KeyRing {
        let mut ring = KeyRing::of(Vec::new(), 0);
        ring.policy = policy;
        ring.complete(algorithm);
        for k in &mut ring.keys {
            k.dnskey = Presence::Coming.into();
            if k.key.is_ksk() {
                k.ds = Presence::Coming.into();
            }
            if k.key.is_ksk() == policy.is_single {
                k.signatures = Presence::Coming.into();
            }
        }
        ring.sum_up();
        ring
    }

    /// The keys, the oldest first.
    pub fn keys(&self) -> &[ZoneKey] {
        &self.keys
    }

    /// The algorithm of the keys that stay.
    pub fn algorithm(&self) -> Algorithm {
        let mut staying = self.keys.iter().filter(|k| k.stays() && k.key.is_ksk());
        staying.next_back().unwrap_or(&self.keys[0]).key.algorithm()
    }

    /// The same, where another signer has left keys of several algorithms that all stay.
    pub fn algorithms(&self) -> Vec<Algorithm> {
        let staying = self.keys.iter().filter(|k| k.stays() && k.key.is_ksk());
        let mut all = Vec::from_iter(staying.map(|k| k.key.algorithm()));
        all.sort_by_key(|&algorithm| algorithm as u8);
        all.dedup();
        all
    }

    /// Which keys it is to have.
    pub fn policy(&self) -> KeyPolicy {
        self.policy
    }

    /// The keys follow at the next [`KeyRing::advance`].
    pub fn set_policy(&mut self, policy: KeyPolicy) {
        self.policy = policy;
        self.sum_up();
    }

    /// Whether a zone has been published with them.
    pub fn has_signed(&self) -> bool {
        self.max_ttl > 0
    }

    /// The keys that sign an RRset: every KSK in the DNSKEY set for the sets of keys, and otherwise
    /// for each algorithm its ZSK or, while there is none, a KSK.
    pub fn signers(&self, is_key_set: bool) -> Vec<&SigningKey> {
        let signers = self.keys.iter().filter(|k| k.signs(is_key_set));
        signers.map(|k| &*k.key).collect()
    }

    /// Whether these are the right keys' signatures for one RRset. One by a key that is fading
    /// stays until its time is up, so that a roll-over is spread too.
    pub fn is_served_by<'s>(
        &self,
        is_key_set: bool,
        signatures: impl Iterator<Item = Rrsig<'s>>,
    ) -> bool {
        // On data, the keys of one algorithm stand in for each other, once validators can have them.
        let bit = |(at, k): (usize, &ZoneKey)| match is_key_set || !k.dnskey.is_out() {
            true => 1u32 << (16 + at),
            false => 1 << k.key.algorithm() as u8,
        };
        let may_stay = |k: &ZoneKey| {
            let is_fading = k.goal != Goal::Leave && k.signatures == Presence::Going.into();
            k.signs(is_key_set) || !is_key_set && is_fading && k.dnskey.is_out()
        };
        let mut found = 0;
        for made in signatures {
            let is_its =
                |k: &ZoneKey| (k.key.tag(), k.key.algorithm() as u8) == (made.tag, made.algorithm);
            match self
                .keys
                .iter()
                .enumerate()
                .find(|(_, k)| is_its(k) && may_stay(k))
            {
                Some(known) => found |= bit(known),
                None => return false,
            }
        }
        let wanted = (self.keys.iter().enumerate()).filter(|(_, k)| k.signs(is_key_set));
        found == wanted.fold(0, |all, known| all | bit(known))
    }

    /// The DNSKEY, CDS and CDNSKEY records (RFC 7344), with those of other signers.
    pub fn records(&self, zone: Name<'_>) -> Vec<RecordBuf> {
        let own = self.keys.iter().filter(|k| k.dnskey.is_out());
        let keys = own.map(|k| k.key.dnskey().data());
        let keys = keys.chain(self.others_of(Rtype::DNSKEY));
        keys.map(|data| record(zone, Rtype::DNSKEY, data))
            .chain(self.requests(zone))
            .collect()
    }

    fn of(keys: Vec<ZoneKey>, foreign_ttl: u32) -> KeyRing {
        KeyRing {
            keys,
            max_ttl: 0,
            foreign_ttl,
            policy: KeyPolicy::default(),
            is_ending: false,
            others: Vec::new(),
            former: Vec::new(),
        }
    }

    fn others_of(&self, rtype: Rtype) -> impl Iterator<Item = &[u8]> {
        let all = self.others.iter().filter(move |other| other.0 == rtype);
        all.map(|other| &*other.1)
    }

    fn sum_up(&mut self) {
        let life = self.policy.zsk_life;
        self.keys.iter_mut().for_each(|k| k.sum_up(life));
    }

    fn checked(mut self) -> Result<KeyRing, &'static str> {
        let has = |test: &dyn Fn(&ZoneKey) -> bool| self.keys.iter().any(test);
        let twins = |a: &ZoneKey| {
            self.keys
                .iter()
                .filter(|b| a.key.tag() == b.key.tag())
                .count()
        };
        let is_needed = |k: &ZoneKey| k.stays() || k.signatures.is_out() || k.ds.is_out();
        let is_signer = |k: &ZoneKey| k.signatures.is_out() && k.dnskey.is_out();
        match () {
            () if self.keys.len() > MAX_KEYS => Err("there are more than 16 keys"),
            () if has(&|k| twins(k) > 1) => Err("two keys have the same tag"),
            () if has(&|k| is_needed(k) && !k.key.can_sign()) => {
                Err("a key in use has no private half")
            }
            () if !has(&|k| k.stays() && k.key.is_ksk()) || !has(&|k| k.signs(true)) => {
                Err("there is no KSK in use")
            }
            () if !has(&is_signer) => Err("no key in use signs the zone's data"),
            () => Ok(()),
        }?;
        self.sum_up();
        Ok(self)
    }
}

fn record(zone: Name<'_>, rtype: Rtype, data: &[u8]) -> RecordBuf {
    RecordBuf {
        owner: zone.to_buf(),
        ttl: Ttl::new(KEY_TTL),
        rtype,
        data: data.into(),
    }
}
