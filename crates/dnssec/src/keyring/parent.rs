//! What the keys ask of the parent and of other signers, and what they hear back.

use zonecut_wire::{Name, RecordBuf, Rtype};

use super::Presence::{Absent, Coming, Going, Present};
use super::{KeyRing, MAX_OTHERS, MAX_TTL, Stage, UNKNOWN_TTL, ZoneKey, record};
use crate::{Dnskey, Ds};

/// The data that asks for every DS to be removed (RFC 8078 section 4).
const DELETE_CDS: [u8; 5] = [0, 0, 0, 0, 0];
const DELETE_CDNSKEY: [u8; 5] = [0, 0, 3, 0, 0];

impl KeyRing {
    /// The KSK that waits for its DS.
    pub fn ready(&self) -> Option<&ZoneKey> {
        let mut keys = self.keys.iter().filter(|_| !self.is_ending);
        keys.find(|k| k.stage == Stage::Ready)
    }

    /// The DS records that the parent should have, with those that are known of other signers.
    pub fn ds(&self, zone: Name<'_>) -> Vec<RecordBuf> {
        let keys = self.entry_points().chain(self.other_entry_points());
        let mut all: Vec<_> = keys.filter_map(|key| key.ds(zone, 2)).collect();
        for data in self.others_of(Rtype::CDS) {
            if !all.iter().any(|known| known == data) {
                all.push(data.into());
            }
        }
        let all = all.iter().filter(|_| !self.is_ending);
        all.map(|data| record(zone, Rtype::DS, data)).collect()
    }

    /// Whether the parent has yet to be known to have what [`KeyRing::ds`] gives.
    pub fn awaits_parent(&self) -> bool {
        let mut out = self.keys.iter().filter(|k| k.ds.is_out());
        let is_behind = |k: &ZoneKey| self.is_ending || !k.stays() || k.ds.is(Coming);
        (self.is_ending || self.has_staying_ds()) && out.any(is_behind)
    }

    /// Whether a parent with this DS data has done what is asked. An old DS may stay beside the
    /// new one, unless its algorithm goes, which it would then call for (RFC 4035 section 2.2).
    pub fn is_met_by(&self, zone: Name<'_>, data: &[&[u8]]) -> bool {
        let has_ds = |k: &ZoneKey| {
            let mut all = data.iter().filter_map(|data| Ds::parse(data));
            all.any(|ds| ds.matches(zone, k.key.dnskey()))
        };
        let is_right = |k: &ZoneKey| match k.stays() {
            true => !k.ds.is_out() || has_ds(k),
            false => self.algorithms().contains(&k.key.algorithm()) || !has_ds(k),
        };
        match self.is_ending {
            true => data.is_empty(),
            false => self.keys.iter().all(is_right),
        }
    }

    /// The parent has the DS records that are asked for. Those before had this TTL, if that is known.
    pub fn confirm_ds(&mut self, ttl: Option<u32>) {
        if !self.awaits_parent() {
            return;
        }
        for k in self.keys.iter_mut().filter(|k| k.ds.is_out()) {
            k.ds = Present.into();
            if self.is_ending || !k.stays() {
                k.ds = Going.into();
                let ttl = ttl.unwrap_or(UNKNOWN_TTL).min(MAX_TTL);
                self.foreign_ttl = self.foreign_ttl.max(ttl);
            }
        }
        self.sum_up();
    }

    /// The parent has the DS of just the keys that `is_named` picks. If those were thought to have
    /// lost theirs, and no key that stays has one, the wait for the parent starts again.
    pub fn correct_ds(&mut self, is_named: impl Fn(Dnskey<'_>) -> bool) {
        let has_ds = |k: &ZoneKey| k.signs(true) && is_named(k.key.dnskey());
        let is_done = !self.is_ending && self.keys.iter().any(|k| k.stays() && has_ds(k));
        if is_done || !self.keys.iter().any(has_ds) {
            return;
        }
        for k in &mut self.keys {
            match has_ds(k) {
                true => k.ds = Present.into(),
                false if k.stays() && k.ds.is(Present) => k.ds = Coming.into(),
                false => {}
            }
        }
        self.sum_up();
    }

    /// Asks the parent to remove every DS, or with `false` calls that off.
    pub fn set_ending(&mut self, is_ending: bool) {
        // Its DS may be at the parent, though nobody has asked for it.
        let is_unasked = |k: &ZoneKey| k.stays() && k.key.is_ksk() && k.ds.is(Absent);
        if is_ending && self.keys.iter().all(|k| k.ds.is(Absent)) && !self.is_ending {
            let unasked = self.keys.iter_mut().filter(|k| is_unasked(k));
            unasked.for_each(|k| k.ds = Coming.into());
        }
        self.is_ending = is_ending;
        self.take_steps(None);
    }

    /// Whether the zone is going insecure.
    pub fn is_ending(&self) -> bool {
        self.is_ending
    }

    /// Whether it has gone insecure in every cache, and needs no signatures any more.
    pub fn has_ended(&self) -> bool {
        self.is_ending && self.keys.iter().all(|k| k.ds.is(Absent))
    }

    /// Whether this DNSKEY, CDS or CDNSKEY record stands for a key that can sign here.
    pub fn owns(&self, record: &RecordBuf) -> bool {
        let is_its = |key: Dnskey<'_>| match record.rtype {
            Rtype::CDS => {
                Ds::parse(&record.data).is_some_and(|ds| ds.matches(record.owner.name(), key))
            }
            _ => *record.data == *key.data(),
        };
        (self.keys.iter()).any(|k| k.key.can_sign() && is_its(k.key.dnskey()))
    }

    /// Publishes these DNSKEY, CDS and CDNSKEY records beside its own, in place of any before.
    pub fn set_others(&mut self, records: &[RecordBuf]) -> Result<(), &'static str> {
        let is_deletion = |record: &RecordBuf| match record.rtype {
            Rtype::CDS => record.data.get(2) == Some(&0),
            _ => record.data.get(3) == Some(&0),
        };
        let tag = |record: &RecordBuf| match record.rtype {
            Rtype::CDS => Ds::parse(&record.data).map(Ds::tag),
            _ => Dnskey::parse(&record.data).map(Dnskey::tag),
        };
        let is_former = |record| tag(record).is_some_and(|tag| self.former.contains(&tag));
        let others = records
            .iter()
            .filter(|record| !self.owns(record) && !is_former(record));
        let mut others: Vec<_> = others.take(MAX_OTHERS + 1).collect();
        if others.len() > MAX_OTHERS {
            return Err("other signers have more than 32 DNSKEY, CDS and CDNSKEY records");
        }
        others.retain(|record| !is_deletion(record));
        self.others = Vec::from_iter(others.iter().map(|it| (it.rtype, it.data.clone())));
        self.others.sort();
        if !self.has_other_signer() {
            self.confirm_shared();
        }
        Ok(())
    }

    /// Whether the keys of another signer are published.
    pub fn has_other_signer(&self) -> bool {
        self.others_of(Rtype::DNSKEY).next().is_some()
    }

    /// The other signers publish every key that is published here (RFC 8901 section 6.2).
    pub fn confirm_shared(&mut self) {
        self.keys.iter_mut().for_each(|k| k.is_unshared = false);
    }

    /// The CDS and CDNSKEY records. A parent takes each set for the whole truth, so one that would
    /// leave out another signer is not published (RFC 8901 section 8).
    pub(super) fn requests(&self, zone: Name<'_>) -> Vec<RecordBuf> {
        if self.is_ending {
            let all = [(Rtype::CDNSKEY, DELETE_CDNSKEY), (Rtype::CDS, DELETE_CDS)];
            return all.map(|(rtype, data)| record(zone, rtype, &data)).into();
        }
        let theirs: Vec<_> = self.other_entry_points().collect();
        let has_digests = self.others_of(Rtype::CDS).next().is_some();
        if self.entry_points().next().is_none()
            || self.has_other_signer() && theirs.is_empty() && !has_digests
        {
            return Vec::new();
        }
        let is_whole = !has_digests || !theirs.is_empty();
        let keys = self.entry_points().chain(theirs).filter(|_| is_whole);
        let digests = self.ds(zone).into_iter().map(|ds| RecordBuf {
            rtype: Rtype::CDS,
            ..ds
        });
        keys.map(|key| record(zone, Rtype::CDNSKEY, key.data()))
            .chain(digests)
            .collect()
    }

    fn has_staying_ds(&self) -> bool {
        self.keys.iter().any(|k| k.stays() && k.ds.is_out())
    }

    /// A key that goes keeps its DS until its heir is ready.
    fn entry_points(&self) -> impl Iterator<Item = Dnskey<'_>> {
        let has_heir = self.has_staying_ds();
        let is_entry =
            move |k: &&ZoneKey| k.ds.is_out() && k.dnskey.is_out() && k.stays() == has_heir;
        self.keys.iter().filter(is_entry).map(|k| k.key.dnskey())
    }

    /// Those that other signers ask for, or where they do not ask, their KSKs.
    fn other_entry_points(&self) -> impl Iterator<Item = Dnskey<'_>> {
        let is_silent = self.others.iter().all(|other| other.0 == Rtype::DNSKEY);
        let keys = self.others_of(Rtype::DNSKEY).filter_map(Dnskey::parse);
        let ksks = keys.filter(move |key| {
            is_silent && key.has(Dnskey::ENTRY_POINT) && !key.has(Dnskey::REVOKED)
        });
        ksks.chain(self.others_of(Rtype::CDNSKEY).filter_map(Dnskey::parse))
    }
}
