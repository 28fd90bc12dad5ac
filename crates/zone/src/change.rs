//! Making the next version of a zone, at a cost that depends on the change and not on the zone.

use std::collections::BTreeMap;
use std::sync::Arc;

use zonecut_wire::{FoldedName, Name, RecordBuf, rdata};
use zonecut_zonefile::{Problem, Problems, Severity};

use crate::builder::check_record;
use crate::encode::{Item, write_node};
use crate::node::{Head, flag};
use crate::{Node, TooLarge, Zone, rules};

/// The difference between two versions of a zone.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ChangeSet {
    /// Records that go, matched without their TTL. One that is not there is passed over.
    pub removed: Vec<RecordBuf>,
    /// Records that come, after the removals. Their TTL becomes that of their whole RRset.
    pub added: Vec<RecordBuf>,
}

impl ChangeSet {
    /// Whether it has no records.
    pub fn is_empty(&self) -> bool {
        self.removed.is_empty() && self.added.is_empty()
    }

    /// The owner of each record.
    pub fn owners(&self) -> impl Iterator<Item = Name<'_>> {
        self.removed
            .iter()
            .chain(&self.added)
            .map(|record| record.owner.name())
    }
}

#[derive(Default)]
struct NodeChange<'c> {
    removed: Vec<Item<'c>>,
    added: Vec<Item<'c>>,
}

impl Zone {
    /// The zone with `changes` made, or the first rule that the result would break.
    /// Readers of this version are not disturbed.
    pub fn apply(&self, changes: &ChangeSet) -> Result<Zone, Box<Problem>> {
        self.apply_until(changes, |_| false)?.settle_chain(self)
    }

    /// As [`Zone::apply`], but gives up as soon as [`Zone::memory`] passes `limit`.
    pub fn apply_within(
        &self,
        changes: &ChangeSet,
        limit: u64,
    ) -> Result<Result<Zone, Box<Problem>>, TooLarge> {
        let is_full = |zone: &Zone| zone.memory() > limit;
        match self.apply_until(changes, is_full) {
            Ok(next) if is_full(&next) => Err(TooLarge),
            next => Ok(next.and_then(|next| next.settle_chain(self))),
        }
    }

    /// Changes one name after another. The result is unfinished if `is_full` holds for it.
    fn apply_until(
        &self,
        changes: &ChangeSet,
        is_full: impl Fn(&Zone) -> bool,
    ) -> Result<Zone, Box<Problem>> {
        let mut by_owner = BTreeMap::<Name<'_>, NodeChange<'_>>::new();
        for record in changes.added.iter().map(RecordBuf::record) {
            check_record(record)?;
            by_owner
                .entry(record.owner)
                .or_default()
                .added
                .push(Item::from_record(record));
        }
        for record in changes.removed.iter().map(RecordBuf::record) {
            by_owner
                .entry(record.owner)
                .or_default()
                .removed
                .push(Item::from_record(record));
        }
        let mut next = self.clone();
        let has_flaw = |new: &RecordBuf| rdata::flaw(new.rtype, &new.data).is_some();
        next.may_have_flaws |= changes.added.iter().any(has_flaw);
        for (owner, change) in by_owner {
            next.change_node(owner, change)?;
            if is_full(&next) {
                break;
            }
        }
        Ok(next)
    }

    /// Finishes a version that was made from `old`.
    fn settle_chain(mut self, old: &Zone) -> Result<Zone, Box<Problem>> {
        self.read_apex();
        // Another chain means new links throughout.
        let same_chain = self.choose_method().as_ref() == old.denial.as_ref().map(|d| &d.method);
        if same_chain { Ok(self) } else { self.compact() }
    }

    /// How many names have changed since the zone was compiled. Look-ups are slower while there
    /// are any, and each takes memory.
    pub fn changed_names(&self) -> usize {
        self.overlay.as_ref().map_or(0, |overlay| overlay.len())
    }

    /// The same zone, compiled anew. Fails only if it has grown too large for that.
    pub fn compact(&self) -> Result<Zone, Box<Problem>> {
        crate::signing::build(self.origin(), self.records())
    }

    fn change_node(&mut self, owner: Name<'_>, change: NodeChange<'_>) -> Result<(), Box<Problem>> {
        let origin = self.origin();
        if !owner.is_within(origin) {
            let cause = format!("`{owner}` is outside `{origin}`");
            return Err(Problem::new("out-of-zone", cause, "change the zone that holds it").into());
        }
        let folded = FoldedName::new(owner);
        let old = self.node(folded.name());
        let mut items: Vec<_> = old
            .into_iter()
            .flat_map(Node::records)
            .map(Item::from_record)
            .collect();
        let before = items.len();
        change.apply_to(&mut items);

        let mut problems = Problems::default();
        let is_apex = folded.depth() == self.depth();
        if !rules::settle(owner, is_apex, &mut items, &mut problems) {
            return Err(first_error(problems));
        }
        if let Some(problem) = is_apex
            .then(|| rules::missing_at_apex(origin, &items))
            .flatten()
        {
            return Err(problem.into());
        }

        let mut octets = Vec::new();
        let spelling = old.filter(|_| before > 0).map_or(owner, Node::spelling);
        write_node(&mut octets, origin, spelling, &items);
        let mut head = Head(&mut octets);
        head.set_children(old.map_or(0, Node::children));
        head.set(
            flag::WILDCARD,
            old.is_some_and(|old| old.has(flag::WILDCARD)),
        );
        let is_new = before == 0 && !items.is_empty();
        self.records = self.records + items.len() - before;
        self.replace(&folded, octets);
        if is_new {
            // An owner of only NSEC3 records gets its ancestors when the zone is next compiled.
            let promised = self.missing_above(folded.name());
            Arc::make_mut(self.overlay.get_or_insert_default()).size += promised;
        }
        Ok(())
    }

    /// Stores a node, and tells its ancestors if it has come to exist or has ceased to.
    fn replace(&mut self, name: &FoldedName, mut octets: Vec<u8>) {
        for depth in (self.depth()..=name.depth()).rev() {
            let hides = |node: Node<'_>| node.has(flag::CUT | flag::DNAME);
            let hidden =
                (self.depth()..depth).any(|up| self.node(name.ancestor(up)).is_some_and(hides));
            Head(&mut octets).set(flag::CLEAR, !hidden);

            let (node, origin) = (Node::new(&octets), self.origin());
            let (exists, origin_size) = (node.exists(), origin.size());
            let existed = self.node(node.name()).is_some_and(Node::exists);
            let is_link = self
                .denial
                .as_ref()
                .is_some_and(|d| d.method.key(node, origin).is_some());
            Arc::make_mut(self.overlay.get_or_insert_default()).insert(
                octets,
                origin_size,
                is_link,
            );
            if exists == existed {
                return;
            }
            octets = self.copy_of(name.ancestor(depth - 1));
            Head(&mut octets).count_child(name.ancestor(depth).is_wildcard(), exists);
        }
    }

    /// The node of `name` for changing, or a new empty one.
    fn copy_of(&self, name: Name<'_>) -> Vec<u8> {
        self.node(name).map(Node::to_vec).unwrap_or_else(|| {
            let mut octets = Vec::new();
            write_node(&mut octets, self.origin(), name, &[]);
            octets
        })
    }
}

impl<'c> NodeChange<'c> {
    fn apply_to(mut self, items: &mut Vec<Item<'c>>) {
        self.removed.sort_by(Item::order);
        items.retain(|item| {
            self.removed
                .binary_search_by(|gone| gone.order(item))
                .is_err()
        });
        let ttls: BTreeMap<_, _> = self.added.iter().map(|new| (new.set(), new.ttl)).collect();
        items.append(&mut self.added);
        for item in items {
            item.ttl = ttls.get(&item.set()).copied().unwrap_or(item.ttl);
        }
    }
}

pub(crate) fn first_error(problems: Problems) -> Box<Problem> {
    let error = problems
        .into_vec()
        .into_iter()
        .find(|p| p.severity == Severity::Error);
    Box::new(error.expect("a refusal has a cause"))
}
