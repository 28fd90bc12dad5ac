//! The digest of a whole zone (RFC 8976).

use zonecut_dnssec::Hash;
use zonecut_wire::{Record, RecordBuf, Rtype, rdata};

use crate::{ChangeSet, Zone};

const SIMPLE: u8 = 1;

impl Zone {
    /// Whether a ZONEMD record at the apex matches the zone (section 4), or `None` if there is
    /// none of a known kind. Its signature is not checked.
    pub fn verify_digest(&self) -> Option<bool> {
        let known: Vec<_> = self.digests().collect();
        let matches = |&(record, hash): &(Record<'_>, Hash)| {
            known.iter().filter(|other| other.1 == hash).count() == 1
                && *record.data == self.digest(record, hash)
        };
        (!known.is_empty()).then(|| known.iter().any(matches))
    }

    /// The change that makes the ZONEMD records of the known kinds true, if there are any.
    pub(crate) fn fresh_digests(&self) -> Option<ChangeSet> {
        let mut known: Vec<_> = self.digests().collect();
        let removed: Vec<_> = known.iter().map(|(record, _)| record.to_buf()).collect();
        known.sort_by_key(|(record, _)| record.data[5]);
        known.dedup_by_key(|(_, hash)| *hash);
        let fresh = |(record, hash)| RecordBuf {
            data: self.digest(record, hash).into(),
            ..Record::to_buf(record)
        };
        (!removed.is_empty()).then(|| ChangeSet {
            removed,
            added: known.into_iter().map(fresh).collect(),
        })
    }

    fn digests(&self) -> impl Iterator<Item = (Record<'_>, Hash)> {
        let set = self.apex().rrset(Rtype::ZONEMD).into_iter();
        set.flat_map(|set| set.records(self.origin()))
            .filter_map(|record| match record.data[4..6] {
                [SIMPLE, 1] => Some((record, Hash::Sha384)),
                [SIMPLE, 2] => Some((record, Hash::Sha512)),
                _ => None,
            })
    }

    /// The data that a ZONEMD record of this kind should have (section 3.3.1).
    fn digest(&self, kind: Record<'_>, hash: Hash) -> Vec<u8> {
        let digest = hash.digest(|feed| {
            let mut octets = Vec::new();
            for node in self.nodes() {
                let is_own = |rtype| rtype == Rtype::ZONEMD && node.name() == self.origin();
                let sets = node
                    .rrsets()
                    .filter(|set| !is_own(set.rtype()) && !is_own(set.covered()));
                for record in sets.flat_map(|set| set.records(node.name())) {
                    Record {
                        data: &rdata::canonical(record.rtype, record.data),
                        ..record
                    }
                    .write(&mut octets);
                }
                feed(&octets);
                octets.clear();
            }
        });
        [&self.soa().serial.to_be_bytes(), &kind.data[4..6], &digest].concat()
    }
}
