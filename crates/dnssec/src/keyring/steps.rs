//! Starting roll-overs, and the rules by which each part of a key moves towards its goal.

use super::Presence::{Absent, Coming, Going, Present};
use super::key::{Goal, Part};
use super::{KEY_TTL, KeyRing, MAX_FORMER, MAX_KEYS, MAX_TTL, ZoneKey};
use crate::{Algorithm, SigningKey};

/// The time that secondaries get to fetch a change.
const PROPAGATION: u32 = 3600;

type Started = Result<(), &'static str>;

impl KeyRing {
    /// Starts a roll-over of the KSK.
    pub fn roll_ksk(&mut self) -> Result<(), &'static str> {
        self.may_roll()?;
        let mut ksks = self.keys.iter().filter(|k| k.key.is_ksk());
        if ksks.any(|k| k.key.can_sign() && !(k.stays() && k.ds.is_out())) {
            return Err("a KSK roll-over is under way");
        }
        self.replace(&self.algorithms(), |k| k.key.is_ksk())
    }

    /// Starts a roll-over of the ZSK, whose signatures are all replaced as soon as they can be.
    pub fn roll_zsk(&mut self) -> Result<(), &'static str> {
        self.may_roll()?;
        let mut zsks = self.keys.iter().filter(|k| !k.key.is_ksk());
        match () {
            () if self.policy.is_single => Err("the zone has a single key, and no ZSK"),
            () if !zsks.any(|k| k.goal == Goal::Fade || k.stays() && k.signatures.is_out()) => {
                Err("a ZSK roll-over is under way")
            }
            () => self.replace(&self.algorithms(), |k| {
                !k.key.is_ksk() && (k.signatures.is_out() || !k.stays())
            }),
        }
    }

    /// Starts a roll-over to another algorithm (RFC 6781 section 4.1.4). Keys of that algorithm
    /// which are still in use stay, so this also calls such a roll-over off.
    pub fn roll_algorithm(&mut self, algorithm: Algorithm) -> Result<(), &'static str> {
        self.may_roll()?;
        if self.algorithms() == [algorithm] {
            return Err("the keys have that algorithm");
        }
        for is_ksk in [true, false] {
            let is_fit = |k: &&mut ZoneKey| {
                (k.key.algorithm(), k.key.is_ksk()) == (algorithm, is_ksk)
                    && k.key.can_sign()
                    && if is_ksk { k.dnskey } else { k.signatures }.is_out()
            };
            if let Some(k) = self.keys.iter_mut().rfind(is_fit) {
                k.goal = Goal::Stay;
            }
        }
        self.replace(&[algorithm], |k| k.key.algorithm() != algorithm)
    }

    /// Takes the steps that are due.
    pub fn advance(&mut self, now: u64) {
        let (algorithms, policy) = (self.algorithms(), self.policy);
        let has_room = self.keys.len() < MAX_KEYS;
        for k in &mut self.keys {
            [&mut k.dnskey, &mut k.signatures, &mut k.ds]
                .into_iter()
                .for_each(|part| part.end_wait(now));
            k.since = k.since.map(|since| since.min(now));
            let age = k.since.map(|since| now - since);
            let is_old = age
                .zip(policy.zsk_life)
                .is_some_and(|(age, life)| age >= life.into());
            // A longer key would not mend SHA-1.
            let is_short = k.key.is_weak() && k.key.algorithm() as u8 >= 8;
            let is_spent = policy.is_single || has_room && (is_old || is_short);
            if k.stays() && !k.key.is_ksk() && is_spent {
                k.goal = Goal::Fade;
            }
        }
        algorithms.into_iter().for_each(|it| self.complete(it));
        self.take_steps(Some(now));
    }

    /// The zone has been published with the keys as they are. `max_ttl` is its longest TTL, and
    /// `in_use` has the tags in the signatures of its data.
    pub fn start_waits(&mut self, now: u64, max_ttl: u32, in_use: &[u16]) {
        self.max_ttl = self.max_ttl.max(max_ttl).clamp(KEY_TTL, MAX_TTL);
        let end = now + u64::from(self.max_ttl.max(self.foreign_ttl) + PROPAGATION);
        for k in &mut self.keys {
            if !k.is_unshared {
                k.dnskey.start_wait(end);
            }
            match k.signatures.is(Going) && in_use.contains(&k.key.tag()) {
                true => k.signatures.until = None,
                false => k.signatures.start_wait(end),
            }
            if k.ds.is(Going) {
                k.ds.start_wait(end);
            }
            if k.signatures.is_out() && !k.key.is_ksk() {
                k.since.get_or_insert(now);
            }
        }
        self.sum_up();
    }

    /// The dates at which waits end.
    pub fn deadlines(&self) -> impl Iterator<Item = u64> {
        let waits = |k: &ZoneKey| {
            k.parts()
                .map(|part| part.until)
                .into_iter()
                .chain([k.until])
        };
        self.keys.iter().flat_map(waits).flatten()
    }

    /// Adds the keys of this algorithm that the policy wants and that are not there.
    pub(super) fn complete(&mut self, algorithm: Algorithm) {
        for is_ksk in [true, false] {
            let is_there = |k: &ZoneKey| {
                k.stays() && (k.key.algorithm(), k.key.is_ksk()) == (algorithm, is_ksk)
            };
            let is_wanted = is_ksk || !self.policy.is_single;
            if is_wanted && self.keys.len() < MAX_KEYS && !self.keys.iter().any(is_there) {
                let mut new = std::iter::repeat_with(|| SigningKey::generate(algorithm, is_ksk));
                let key = new.find(|key| self.keys.iter().all(|k| k.key.tag() != key.tag()));
                self.keys
                    .extend(key.map(|key| ZoneKey::new(key, Goal::Stay)));
            }
        }
    }

    /// Moves every part that can move. Each step leads towards the key's goal, so this ends.
    pub(super) fn take_steps(&mut self, now: Option<u64>) {
        let has_others = self.has_other_signer();
        while let Some((at, [dnskey, signatures, ds])) = (self.keys.iter().enumerate())
            .find_map(|(at, k)| Some((at, self.step(k).filter(|next| *next != k.parts())?)))
        {
            let k = &mut self.keys[at];
            k.is_unshared |= has_others && dnskey != k.dnskey;
            k.is_unshared &= dnskey.is(Coming);
            if ds != k.ds {
                k.since = now;
            }
            (k.dnskey, k.signatures, k.ds) = (dnskey, signatures, ds);
        }
        let gone = (self.keys).extract_if(.., |k| !k.stays() && k.parts() == [Part::default(); 3]);
        self.former
            .extend(gone.filter(|k| k.key.can_sign()).map(|k| k.key.tag()));
        self.former
            .drain(..self.former.len().saturating_sub(MAX_FORMER));
        self.sum_up();
    }

    fn may_roll(&self) -> Started {
        match () {
            () if self.is_ending => Err("the zone is going insecure"),
            () if self.keys.len() + 2 > MAX_KEYS => Err("the zone has too many keys"),
            () => Ok(()),
        }
    }

    fn replace(&mut self, algorithms: &[Algorithm], leaves: impl Fn(&ZoneKey) -> bool) -> Started {
        (self.keys.iter_mut().filter(|k| leaves(k))).for_each(|k| k.goal = Goal::Leave);
        algorithms.iter().for_each(|&it| self.complete(it));
        self.take_steps(None);
        Ok(())
    }

    /// The parts of a key after its next step, if it can take one.
    fn step(&self, k: &ZoneKey) -> Option<[Part; 3]> {
        let own = k.key.algorithm();
        let has = |algorithm, test: &dyn Fn(&ZoneKey) -> bool| {
            (self.keys.iter()).any(|k| k.key.algorithm() == algorithm && test(k))
        };
        let is_meant = |k: &ZoneKey| k.stays() && k.key.is_ksk() == self.policy.is_single;
        let is_known_signer = |k: &ZoneKey| k.signatures.is_out() && k.dnskey.is(Present);
        // Whether every cache can validate all data by this algorithm alone.
        let is_solid = |algorithm| {
            has(algorithm, &is_known_signer) && has(algorithm, &|k| k.signatures.is(Present))
        };
        let is_carried = has(own, &|k| k.signatures.is_out() && k.dnskey.is_out());
        let [dnskey, signatures, ds] = k.parts();

        // The signatures of an algorithm come before its keys, and go after them (RFC 6781 section
        // 4.1.4). Within an algorithm, the key comes first and goes last (section 4.1.1.1).
        if is_meant(k) && !signatures.is_out() && (!is_carried || dnskey.is(Present)) {
            return Some([dnskey, Coming.into(), ds]);
        }
        if !is_meant(k) && signatures.is_out() {
            let is_relieved = has(own, &|k| is_meant(k) && is_known_signer(k));
            if is_relieved || !k.stays() && !has(own, &|k| !k.dnskey.is(Absent)) {
                return Some([dnskey, Going.into(), ds]);
            }
        }
        if k.stays() && !dnskey.is_out() {
            let may_come = is_carried || has(own, &|k| k.stays() && k.signatures.is(Present));
            return may_come.then_some([Coming.into(), signatures, ds]);
        }
        if k.stays() {
            let is_ready = k.key.is_ksk() && dnskey.is(Present) && is_solid(own);
            let may_ask = is_ready && !ds.is_out() && !self.is_ending;
            return may_ask.then_some([dnskey, signatures, Coming.into()]);
        }
        if !dnskey.is_out() || !ds.is(Absent) {
            return None;
        }
        if has(own, &ZoneKey::stays) {
            let has_heir = has(own, &|k| k.stays() && k.key.is_ksk() && k.dnskey.is_out());
            let may_go = signatures.is(Absent) && (has_heir || !k.key.is_ksk());
            return may_go.then_some([Absent.into(), signatures, ds]);
        }
        // The keys of an algorithm that ends all go together.
        let next = self.algorithm();
        let has_entry = has(next, &|k| {
            k.stays() && k.key.is_ksk() && k.dnskey.is(Present)
        });
        let may_go = has_entry && is_solid(next) && !has(own, &|k| !k.ds.is(Absent));
        may_go.then_some([Going.into(), signatures, ds])
    }
}
