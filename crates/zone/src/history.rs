//! The recent changes of a zone, for incremental transfers and for going back.

use std::collections::BTreeSet;
use std::sync::Arc;

use zonecut_wire::rdata::Soa;
use zonecut_wire::{Record, Rtype};

use crate::ChangeSet;

/// What one delta costs in memory beside its records.
const OVERHEAD: usize = 100;

/// The step from one serial to the next.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Delta {
    /// The serial before.
    pub from: u32,
    /// The serial after.
    pub to: u32,
    /// When it was made, in seconds since 1970.
    pub time: u64,
    /// Who or what made it, in words that are safe to show.
    pub cause: Box<str>,
    octets: Box<[u8]>,
}

impl Delta {
    /// Returns `None` unless `changes` replaces the SOA record.
    pub fn new(changes: &ChangeSet, time: u64, cause: &str) -> Option<Delta> {
        let mut octets = Vec::new();
        for list in [&changes.removed, &changes.added] {
            let (soa, others): (Vec<_>, Vec<_>) = list.iter().partition(|r| r.rtype == Rtype::SOA);
            soa.into_iter()
                .chain(others)
                .for_each(|record| record.record().write(&mut octets));
        }
        Delta::from_octets(octets.into(), time, cause)
    }

    /// Reads what [`Delta::octets`] gave.
    pub fn from_octets(octets: Box<[u8]>, time: u64, cause: &str) -> Option<Delta> {
        let soas = Record::read_all(&octets).filter(|record| record.rtype == Rtype::SOA);
        let serials: Option<Vec<_>> = soas.map(|soa| Some(Soa::parse(soa.data)?.serial)).collect();
        let [from, to] = serials?[..] else {
            return None;
        };
        Some(Delta {
            from,
            to,
            time,
            cause: cause.into(),
            octets,
        })
    }

    /// The [records](Delta::records) in uncompressed wire form.
    pub fn octets(&self) -> &[u8] {
        &self.octets
    }

    /// The old SOA, what was removed, the new SOA and what was added (RFC 1995 section 4).
    pub fn records(&self) -> impl Iterator<Item = Record<'_>> + Send {
        Record::read_all(&self.octets)
    }

    /// The same as a change set.
    pub fn changes(&self) -> ChangeSet {
        let mut removed: Vec<_> = self.records().map(Record::to_buf).collect();
        let added = removed.split_off(
            removed
                .iter()
                .rposition(|r| r.rtype == Rtype::SOA)
                .unwrap_or(0),
        );
        ChangeSet { removed, added }
    }

    /// The memory that it takes, roughly.
    pub fn size(&self) -> usize {
        self.octets.len() + self.cause.len() + OVERHEAD
    }
}

/// Deltas in a row, of which the last leads to the current version. Cheap to clone.
#[derive(Clone, Debug, Default)]
pub struct History(Option<Arc<(imbl::Vector<Arc<Delta>>, usize)>>);

impl History {
    /// Adds a delta, and forgets the oldest until at most `limit` octets are left.
    pub fn push(&mut self, delta: Arc<Delta>, limit: usize) {
        let (deltas, size) = Arc::make_mut(self.0.get_or_insert_default());
        if deltas.back().is_some_and(|last| last.to != delta.from) {
            (*deltas, *size) = Default::default();
        }
        *size += delta.size();
        deltas.push_back(delta);
        while *size > limit
            && let Some(oldest) = deltas.pop_front()
        {
            *size -= oldest.size();
        }
    }

    /// The number of deltas.
    pub fn len(&self) -> usize {
        self.0.as_ref().map_or(0, |inner| inner.0.len())
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The deltas, the oldest first.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &Delta> {
        self.0
            .iter()
            .flat_map(|inner| inner.0.iter())
            .map(|delta| &**delta)
    }

    /// The deltas that came after `serial`, if it is that of an earlier version that is known.
    pub fn since(&self, serial: u32) -> Option<Vec<&Delta>> {
        let count = self.iter().rev().position(|delta| delta.from == serial)? + 1;
        let mut deltas: Vec<_> = self.iter().rev().take(count).collect();
        deltas.reverse();
        Some(deltas)
    }
}

impl ChangeSet {
    /// What several deltas in a row come to.
    pub fn sum<'d>(deltas: impl IntoIterator<Item = &'d Delta>) -> ChangeSet {
        let (mut removed, mut added) = (BTreeSet::new(), BTreeSet::new());
        for changes in deltas.into_iter().map(Delta::changes) {
            removed.extend(
                changes
                    .removed
                    .into_iter()
                    .filter(|record| !added.remove(record)),
            );
            added.extend(
                changes
                    .added
                    .into_iter()
                    .filter(|record| !removed.remove(record)),
            );
        }
        ChangeSet {
            removed: removed.into_iter().collect(),
            added: added.into_iter().collect(),
        }
    }

    /// The change that undoes this one.
    #[must_use]
    pub fn inverse(self) -> ChangeSet {
        ChangeSet {
            removed: self.added,
            added: self.removed,
        }
    }
}
