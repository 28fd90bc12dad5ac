//! Delegations that depend on each other through sibling name servers (RFC 9471 section 2.3).

use arrayvec::ArrayVec;
use zonecut_wire::{FoldedName, Rtype};
use zonecut_zone::{Found, Node, Target, Zone};

/// How many NS records one search may read for all the servers of a referral.
const BUDGET: usize = 1024;

/// How many delegations it may reach from one server.
const REACH: usize = 64;

/// A search from the servers of one delegation back to that delegation.
///
/// It runs for the query and not at load time, since it is rarely needed and a change anywhere in
/// the zone can alter its result.
pub struct Cycles<'z> {
    zone: &'z Zone,
    cut: Node<'z>,
    budget: usize,
}

impl<'z> Cycles<'z> {
    #[inline]
    pub fn new(zone: &'z Zone, cut: Node<'z>) -> Self {
        Cycles {
            zone,
            cut,
            budget: BUDGET,
        }
    }

    /// Whether looking up `server` can lead back to the delegation. A search that runs out of
    /// its bounds says yes: TC for sibling glue is always allowed (RFC 9471 section 3.2).
    #[inline(never)]
    pub fn needs(&mut self, server: Target<'z>) -> bool {
        let mut reached: ArrayVec<Node<'z>, REACH> = self.cut_above(server).into_iter().collect();
        let mut next = 0;
        while let Some(servers) = reached.get(next).and_then(|cut| cut.rrset(Rtype::NS)) {
            for server in servers.targets().into_iter().flatten() {
                if self.budget == 0 {
                    return true;
                }
                self.budget -= 1;
                let cut = self.cut_above(server).filter(|cut| !reached.contains(cut));
                if cut.is_some_and(|cut| cut == self.cut || reached.try_push(cut).is_err()) {
                    return true;
                }
            }
            next += 1;
        }
        false
    }

    fn cut_above(&self, server: Target<'_>) -> Option<Node<'z>> {
        let within = server.name.is_within(self.zone.origin());
        match within.then(|| self.zone.find(&FoldedName::new(server.name)))? {
            Found::Cut(cut) => Some(cut),
            _ => None,
        }
    }
}
