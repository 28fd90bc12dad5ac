//! Fetching the memory that a look-up will need, while other queries are answered.
//!
//! A look-up is a chain of cache misses, each about as slow as all the rest of an answer.

use zonecut_wire::{FoldedName, Rtype};

use crate::Zone;
use crate::prefetch::prefetch;
use crate::rrset::state;
use crate::store::Home;

/// A zone up to this size is fetched whole, which takes one step and no hashing.
const SMALL: usize = 2048;

/// How many name servers' glue is fetched for one referral.
const SERVERS: usize = 4;

/// One query's way through a zone. It has no effect but on the cache.
#[derive(Clone, Copy, Debug)]
pub struct Lookahead<'z> {
    zone: &'z Zone,
    /// That of the name that is on its way.
    depth: usize,
    stage: Stage,
}

/// What is being fetched.
#[derive(Clone, Copy, Debug)]
enum Stage {
    Slot(Home),
    Node(u32),
    Done,
}

impl<'z> Lookahead<'z> {
    /// Starts to fetch the apex, and the index entry of the next name below it.
    #[inline]
    pub fn start(zone: &'z Zone, name: &FoldedName) -> Self {
        let mut way = Lookahead {
            zone,
            depth: zone.depth(),
            stage: Stage::Done,
        };
        let octets = zone.store.octets();
        if octets.len() <= SMALL {
            octets.chunks(256).for_each(prefetch::<4, _>);
        } else {
            prefetch::<4, _>(octets);
            way.stage = way.descend(name);
        }
        way
    }

    /// Reads what the last step fetched, and starts to fetch what that leads to.
    #[inline]
    pub fn step(&mut self, name: &FoldedName, dnssec: bool) {
        let store = &self.zone.store;
        self.stage = match self.stage {
            Stage::Slot(home) => match store.candidates(home).next() {
                Some(number) => {
                    prefetch::<5, _>(store.start_of(number));
                    Stage::Node(number)
                }
                None => Stage::Done,
            },
            Stage::Node(number) if store.node(number).is_cut() => {
                self.referral(number, dnssec);
                Stage::Done
            }
            Stage::Node(_) => self.descend(name),
            Stage::Done => return,
        };
    }

    #[inline]
    fn descend(&mut self, name: &FoldedName) -> Stage {
        self.depth += 1;
        if self.depth > name.depth() {
            return Stage::Done;
        }
        let home = self.zone.store.home(name.ancestor(self.depth));
        prefetch::<1, _>(self.zone.store.slot(home));
        Stage::Slot(home)
    }

    #[inline]
    fn referral(&self, number: u32, dnssec: bool) {
        let store = &self.zone.store;
        let cut = store.node(number);
        // A delegation without a signature has no DS, which its NSEC3 record must show.
        if dnssec && cut.link() != 0 && !cut.is_signed() {
            prefetch::<5, _>(store.start_of(cut.link()));
        }
        if let Some(servers) = cut.rrset(Rtype::NS).and_then(|set| set.targets()) {
            for server in servers.take(SERVERS) {
                if let (state::GLUE, number) = server.link() {
                    prefetch::<2, _>(store.start_of(number));
                }
            }
        }
    }
}
