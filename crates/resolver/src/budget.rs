//! What one question may use up, whatever the zones on its way are like.

use std::cell::Cell;
use std::rc::Rc;

use zonecut_dnssec::Dnskey;
use zonecut_wire::Name;

use crate::failure::{Attempt, Failure};

#[derive(Clone, Copy, Debug)]
pub enum Resource {
    Queries,
    ServerLookups,
    Signatures,
    BadSignatures,
    Hashes,
}

/// The whole of each resource, the least that a share has, and its name.
const LIMITS: [(u32, u32, &str); 5] = [
    (128, 16, "queries"),
    (24, 4, "look-ups of name servers"),
    (128, 128, "signature checks"),
    (16, 16, "failed signature checks"),
    // Rounds of SHA-1.
    (40_000, 40_000, "NSEC3 hashes"),
];

/// A question's budget, or the share of it that one branch of the work has.
pub struct Budget {
    whole: Option<Rc<Budget>>,
    left: [Cell<u32>; LIMITS.len()],
    /// So many queries are kept for steps that cannot go on without one.
    reserve: u32,
}

impl Budget {
    pub fn new() -> Rc<Budget> {
        Budget::with(None, LIMITS.map(|(limit, ..)| limit))
    }

    /// One of so many parts of what is left. A branch that spends it leaves the others theirs.
    pub fn share(self: &Rc<Self>, parts: u32) -> Rc<Budget> {
        let part = |at: usize| (self.left[at].get() / parts).max(LIMITS[at].1);
        Budget::with(Some(self.clone()), std::array::from_fn(part))
    }

    /// `zone` is the one to blame if it is spent.
    pub fn spend(&self, resource: Resource, amount: u32, zone: Name<'_>) -> Attempt<()> {
        let at = resource as usize;
        if let Some(empty) = self.levels().find(|level| level.left[at].get() < amount) {
            return Err(Failure {
                is_final: empty.whole.is_none(),
                ..Failure::spent(format!("too many {} at {zone}", LIMITS[at].2))
            });
        }
        for level in self.levels() {
            level.left[at].update(|left| left - amount);
        }
        Ok(())
    }

    /// Whether there is room for a query beside one that may still be answered.
    pub fn has_spare_queries(&self) -> bool {
        self.levels()
            .all(|level| level.left[Resource::Queries as usize].get() > level.reserve)
    }

    fn with(whole: Option<Rc<Budget>>, left: [u32; LIMITS.len()]) -> Rc<Budget> {
        Rc::new(Budget {
            whole,
            reserve: left[Resource::Queries as usize] / 8,
            left: left.map(Cell::new),
        })
    }

    fn levels(&self) -> impl Iterator<Item = &Budget> {
        std::iter::successors(Some(self), |level| level.whole.as_deref())
    }
}

/// How many signature checks one with this key counts as. Ed448 takes far longer than the others.
pub fn cost(key: Dnskey<'_>) -> u32 {
    if key.algorithm() == 16 { 4 } else { 1 }
}
