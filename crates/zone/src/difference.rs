//! What differs between two versions of a zone.

use std::collections::BTreeSet;

use zonecut_wire::{FoldedName, Name, Record};

use crate::order::SortKey;
use crate::{ChangeSet, Node, Zone};

impl Zone {
    /// The change from this version to `new`, unless its records take more than `limit` octets.
    /// A record whose TTL or case has changed is both removed and added.
    pub fn difference(&self, new: &Zone, limit: usize) -> Option<ChangeSet> {
        let (mut changes, mut size) = (ChangeSet::default(), 0);
        let (mut olds, mut news) = (self.nodes().peekable(), new.nodes().peekable());
        let key = |node: &Node<'_>| SortKey::new(node.name(), self.origin().size());
        loop {
            let order = match (olds.peek(), news.peek()) {
                (None, None) => return Some(changes),
                (Some(a), Some(b)) if a.name().wire() == b.name().wire() => {
                    std::cmp::Ordering::Equal
                }
                (Some(a), Some(b)) => key(a).octets().cmp(key(b).octets()),
                (old, new) => new.is_some().cmp(&old.is_some()),
            };
            size += changes.note(
                olds.next_if(|_| order.is_le()),
                news.next_if(|_| order.is_ge()),
            );
            if size > limit {
                return None;
            }
        }
    }

    /// As [`Zone::difference`], for versions that can differ only at these names.
    pub fn difference_at<'n>(
        &self,
        new: &Zone,
        names: impl Iterator<Item = Name<'n>>,
    ) -> ChangeSet {
        let mut changes = ChangeSet::default();
        for name in names
            .collect::<BTreeSet<_>>()
            .into_iter()
            .map(FoldedName::new)
        {
            changes.note(self.node(name.name()), new.node(name.name()));
        }
        changes
    }
}

impl ChangeSet {
    /// Adds what differs between two nodes of one name, and returns its size.
    fn note(&mut self, old: Option<Node<'_>>, new: Option<Node<'_>>) -> usize {
        fn records(node: Option<Node<'_>>) -> impl Iterator<Item = Record<'_>> {
            node.into_iter().flat_map(Node::records)
        }
        if records(old).eq(records(new)) {
            return 0;
        }
        let mut size = 0;
        for (ours, theirs, list) in [(old, new, &mut self.removed), (new, old, &mut self.added)] {
            let theirs: BTreeSet<_> = records(theirs).map(|r| (r.rtype, r.data, r.ttl)).collect();
            for record in records(ours).filter(|r| !theirs.contains(&(r.rtype, r.data, r.ttl))) {
                size += record.size();
                list.push(record.to_buf());
            }
        }
        size
    }
}
