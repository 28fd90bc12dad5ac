//! Compiles records, given in any order, into a [`Zone`].

use std::ops::ControlFlow;

use zonecut_wire::{Name, NameBuf, Record, rdata};
use zonecut_zonefile::threads::side_by_side;
use zonecut_zonefile::{Problem, Problems, Span, limits};

use crate::encode::Item;
use crate::order::top;
use crate::pile::{Heap, Pile};
use crate::sharing::Common;
use crate::store::{CAPACITY, Store, index_size};
use crate::tree::Tree;
use crate::{TooLarge, Zone, flaws, rules};

/// Collects the records of one zone.
#[derive(Debug)]
pub struct Builder {
    origin: NameBuf,
    pile: Pile,
    has_flaws: bool,
}

impl Builder {
    /// Starts an empty zone.
    pub fn new(origin: Name<'_>) -> Builder {
        Builder {
            origin: origin.to_buf(),
            pile: Pile::new(origin),
            has_flaws: false,
        }
    }

    /// Adds a record. `at` is the position that problems with it are given.
    pub fn add(&mut self, record: Record<'_>, at: usize, problems: &mut Problems) {
        match check_record(record) {
            Ok(()) => self.add_valid(record, at, problems),
            Err(problem) => problems.error(problem.at(Span::line(at))),
        }
    }

    /// Applies the rules, and returns the zone if `problems` then holds no error.
    pub fn finish(self, problems: &mut Problems) -> Option<Zone> {
        self.finish_within(u64::MAX, problems).unwrap_or(None)
    }

    /// As [`Builder::finish`], but gives up as soon as the records that wait and the zone that is
    /// made from them take more than `limit` octets.
    pub fn finish_within(
        self,
        limit: u64,
        problems: &mut Problems,
    ) -> Result<Option<Zone>, TooLarge> {
        self.finish_on(1, limit, problems)
    }

    /// Takes in the records of a later part of the file.
    pub(crate) fn append(&mut self, other: Builder) {
        self.pile.append(other.pile);
        self.has_flaws |= other.has_flaws;
    }

    /// With more than one thread, `limit` is for each.
    pub(crate) fn finish_on(
        self,
        threads: usize,
        limit: u64,
        problems: &mut Problems,
    ) -> Result<Option<Zone>, TooLarge> {
        let (origin, shared) = (self.origin.name(), Common::default());
        let common = Some(&shared).filter(|_| self.pile.is_split());
        let mut tree = Tree::new(origin, self.pile.size(), common);
        // The record may be there, on a line that could not be read.
        let judge_apex = !problems.has_errors();
        let (mut heaps, mut missing) = (self.pile.into_heaps(threads).into_iter(), None);
        let mut flow = heaps.next().map_or(ControlFlow::Continue(()), |heap| {
            missing = rules::missing_at_apex(origin, &[]);
            grow(&mut tree, heap, limit, problems, &mut |apex| {
                missing = rules::missing_at_apex(origin, apex)
            })
        });
        let mut starts = vec![0];
        if flow.is_continue() && heaps.len() > 0 {
            let heaps = Vec::from_iter(heaps);
            let mut branches =
                Vec::from_iter(heaps[1..].iter().map(|it| tree.branch(it.size, common)));
            let trees = [&mut tree].into_iter().chain(&mut branches);
            let outcomes = side_by_side(trees.zip(heaps).collect(), |(tree, heap)| {
                let mut own = problems.fork();
                (grow(tree, heap, limit, &mut own, &mut |_| {}), own)
            });
            for (outcome, own) in outcomes {
                flow = if flow.is_break() { flow } else { outcome };
                problems.absorb(own);
            }
            // Without an apex there is no zone.
            for branch in branches.into_iter().filter(|_| missing.is_none()) {
                starts.push(tree.nodes.len());
                tree.graft(branch);
            }
            if flow.is_continue() {
                flow = room_in(&tree, 0, u64::MAX);
            }
        }
        if let ControlFlow::Break(within_limit) = flow {
            within_limit?;
            let cause = format!("the zone needs more than {} GiB of memory", CAPACITY >> 30);
            problems.error(Problem::new("limit", cause, "split it into several zones"));
        } else if let Some(problem) = missing.filter(|_| judge_apex) {
            problems.error(problem);
        }
        if problems.has_errors() {
            return Ok(None);
        }
        tree.close_to(0);
        let Tree {
            nodes,
            count,
            records,
            ..
        } = tree;
        let store = Store::new(nodes, count, &shared.take());
        Ok(Some(Zone::new(store, &starts, records, self.has_flaws)))
    }

    /// As [`Builder::add`], for a record that has passed [`check_record`] or its like.
    #[inline]
    pub(crate) fn add_valid(&mut self, record: Record<'_>, at: usize, problems: &mut Problems) {
        let (owner, origin) = (record.owner, self.origin.name());
        let top = top(owner, origin.size());
        if top.and_then(Name::parent).unwrap_or(owner) == origin {
            if let Some(flaw) = rdata::flaw(record.rtype, record.data) {
                self.has_flaws = true;
                flaws::warn(record, flaw, at, problems);
            }
            return self.pile.push(record, top, at);
        }
        problems.warn("out-of-zone", |code| {
            let cause = format!("`{owner}` is outside `{origin}`, and is left out");
            let help = "remove the record, or check the name and its final dot";
            Problem::new(code, cause, help)
                .at(Span::line(at))
                .example(owner, record.rtype, "is not answered from this zone")
                .rfc("RFC 1035 section 5.2")
        });
    }
}

/// It breaks with an error past the caller's limit, and without one past what a zone can have.
type Flow = ControlFlow<Result<(), TooLarge>>;

fn grow(
    tree: &mut Tree<'_>,
    heap: Heap,
    limit: u64,
    problems: &mut Problems,
    at_apex: &mut dyn FnMut(&[Item<'_>]),
) -> Flow {
    heap.sort(|key, owner, items, waiting| {
        let valid = rules::settle(owner, key.is_empty(), items, problems);
        if key.is_empty() {
            at_apex(items);
        }
        tree.add(key, owner, if valid { items } else { &[] }, problems);
        room_in(tree, waiting, limit)
    })
}

#[inline]
fn room_in(tree: &Tree<'_>, waiting: usize, limit: u64) -> Flow {
    // The index is made only after the last record has been freed.
    let taken = tree.nodes.len() + waiting.max(index_size(tree.count));
    match tree.nodes.len() as u64 {
        _ if taken as u64 > limit => ControlFlow::Break(Err(TooLarge)),
        ..CAPACITY => ControlFlow::Continue(()),
        _ => ControlFlow::Break(Ok(())),
    }
}

/// Checks a record that did not come from the master-file parser.
pub(crate) fn check_record(record: Record<'_>) -> Result<(), Box<Problem>> {
    let Record {
        owner, rtype, data, ..
    } = record;
    let fault = match rdata::validate(rtype, data) {
        Err(error) => error.to_string(),
        Ok(()) if !rtype.is_data() => "its type cannot be stored in a zone".into(),
        Ok(()) if data.len() + 12 > limits::RRSET_SIZE => "it is too large to be sent".into(),
        Ok(()) => return Ok(()),
    };
    let cause = format!("the {rtype} record of `{owner}` is not valid: {fault}");
    Err(Problem::new("bad-data", cause, "correct the record where it was made").into())
}
