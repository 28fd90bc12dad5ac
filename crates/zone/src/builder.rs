//! Compiles records, given in any order, into a [`Zone`].

use std::ops::ControlFlow;

use zonecut_wire::{Name, NameBuf, Record, rdata};
use zonecut_zonefile::{Problem, Problems, Span, limits};

use crate::order::top;
use crate::pile::Pile;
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
        let origin = self.origin.name();
        let mut tree = Tree::new(origin, self.pile.size());
        // The record may be there, on a line that could not be read.
        let judge_apex = !problems.has_errors();
        let mut missing = rules::missing_at_apex(origin, &[]);
        let flow = self.pile.sort(|key, owner, items, waiting| {
            let valid = rules::settle(owner, key.is_empty(), items, problems);
            if key.is_empty() {
                missing = rules::missing_at_apex(origin, items);
            }
            tree.add(key, owner, if valid { items } else { &[] }, problems);
            // The index is made only after the last record has been freed.
            let taken = tree.nodes.len() + waiting.max(index_size(tree.count));
            match tree.nodes.len() as u64 {
                _ if taken as u64 > limit => ControlFlow::Break(Err(TooLarge)),
                ..CAPACITY => ControlFlow::Continue(()),
                _ => ControlFlow::Break(Ok(())),
            }
        });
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
        Ok(Some(Zone::new(
            Store::new(tree.nodes, tree.count),
            tree.records,
            self.has_flaws,
        )))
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
