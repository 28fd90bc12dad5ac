//! Linking each NS, MX and SRV record to its target's addresses, when a zone is compiled.

use std::ops::Range;

use zonecut_wire::{FoldedName, Name, Rtype};
use zonecut_zonefile::threads::side_by_side;

use crate::lookup::has_address;
use crate::node::flag;
use crate::prefetch::prefetch;
use crate::rrset::state;
use crate::{Host, Zone};

/// The index and the nodes are fetched for so many targets before the first is looked up.
const AHEAD: usize = 16;

impl Zone {
    /// One thread works on each stretch of nodes.
    pub(crate) fn link_hosts(&mut self, stretches: Vec<Range<usize>>) {
        let links = side_by_side(stretches, |stretch| self.find_hosts(stretch));
        self.store.edit(|octets| {
            for (at, found, number) in links.into_iter().flatten() {
                octets[at] |= found;
                octets[at + 1..at + 5].copy_from_slice(&number.to_le_bytes());
            }
        });
    }

    /// For each target of some nodes: where its state is, that state, and its host's number.
    fn find_hosts(&self, stretch: Range<usize>) -> Vec<(usize, u8, u32)> {
        let (store, mut links) = (&self.store, Vec::new());
        let sets = store.nodes_in(stretch).flat_map(|(_, node)| node.rrsets());
        let sets = sets.filter(|set| matches!(set.rtype(), Rtype::NS | Rtype::MX | Rtype::SRV));
        let mut targets = sets
            .filter_map(|set| set.targets())
            .flatten()
            .filter(|target| target.link().0 == state::UNLINKED);
        let (mut some, mut name) = (Vec::with_capacity(AHEAD), FoldedName::new(Name::ROOT));
        loop {
            for target in targets.by_ref().take(AHEAD) {
                name.set(target.name);
                let home = store.home(name.name());
                prefetch::<1, _>(store.slot(home));
                some.push((target, home, None));
            }
            if some.is_empty() {
                return links;
            }
            for (_, home, likely) in &mut some {
                *likely = store.candidates(*home).next();
                likely.inspect(|&number| prefetch::<2, _>(store.start_of(number)));
            }
            for (target, _, likely) in some.drain(..) {
                let (found, number) = match self.host_near(likely, target.name) {
                    Host::Authoritative(node) => (state::AUTHORITATIVE, store.number(node)),
                    Host::Glue(node) => (state::GLUE, store.number(node)),
                    Host::Outside | Host::Absent => (state::ABSENT, 0),
                };
                links.push((store.offset(&target.trailer[2]), found, number));
            }
        }
    }

    /// As [`Zone::host`], with no walk down the tree if the node of this number is the host's own.
    #[inline]
    fn host_near(&self, likely: Option<u32>, name: Name<'_>) -> Host<'_> {
        let node = likely.map(|number| self.store.node(number));
        match node.filter(|node| node.name().wire() == name.wire() && has_address(node)) {
            Some(node) if node.has(flag::DELEGATED) => Host::Glue(node),
            Some(node) if node.has(flag::CLEAR) && !node.is_cut() => Host::Authoritative(node),
            _ => self.host(&FoldedName::new(name)),
        }
    }
}
