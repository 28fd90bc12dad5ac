//! Answering a batch as a pipeline: while one query is answered, the memory that the next ones
//! need is on its way.

use zonecut_wire::{FoldedName, Name, Query};
use zonecut_zone::{Lookahead, prefetch};

use crate::index::Tag;
use crate::{Catalog, Recursor, Served};

/// How many queries are under way at once. Each takes one step ahead for each one before it.
const DEPTH: usize = 6;

/// Room for them, as a power of two.
const RING: usize = 8;

/// A request that has been read, for [`Authority::respond_to`](crate::Authority::respond_to).
pub struct Request<'a, 'n> {
    pub(crate) query: &'n Query<'a>,
    /// The name of its question, if it has one.
    pub(crate) name: &'n mut FoldedName,
    /// The zone that was fetched for it, with the catalog that has it.
    pub(crate) likely: Option<(&'a Catalog, &'a Served)>,
    pub(crate) recursor: Option<&'n mut dyn Recursor>,
}

impl<'a, 'n> Request<'a, 'n> {
    /// Offers recursion to the client.
    #[inline]
    pub fn with<'s>(self, recursor: Option<&'s mut dyn Recursor>) -> Request<'a, 's>
    where
        'n: 's,
    {
        Request {
            query: self.query,
            name: self.name,
            likely: self.likely,
            recursor,
        }
    }
}

/// Reads requests ahead of their turn. Each worker keeps one.
pub struct Batcher {
    names: Box<[FoldedName; RING]>,
}

impl Default for Batcher {
    fn default() -> Self {
        Batcher {
            names: Box::new(std::array::from_fn(|_| FoldedName::new(Name::ROOT))),
        }
    }
}

impl Batcher {
    /// Calls `each`, in order, with every request that deserves a reply and with its index.
    #[inline]
    pub fn run<'a>(
        &mut self,
        catalog: &'a Catalog,
        mut requests: impl ExactSizeIterator<Item = &'a [u8]>,
        mut each: impl FnMut(usize, Request<'a, '_>),
    ) {
        let count = requests.len();
        let mut queries: [Option<Query<'a>>; RING] = [None; RING];
        let mut tags: [Option<Tag>; RING] = [None; RING];
        let mut zones: [Option<&Served>; RING] = [None; RING];
        let mut ways: [Option<Lookahead<'_>>; RING] = [None; RING];
        for turn in 0..count + DEPTH - 1 {
            let aged = |age: usize| (turn + RING - age) % RING;

            let slot = aged(0);
            queries[slot] = requests.next().and_then(Query::parse);
            if let Some(query) = &queries[slot] {
                let name = &mut self.names[slot];
                name.set(query.question.map_or(Name::ROOT, |question| question.name));
                tags[slot] = catalog.prepare_guess(name);
            }

            let slot = aged(1);
            zones[slot] = (queries[slot].as_ref())
                .and_then(|_| catalog.guess(&self.names[slot], tags[slot]))
                .inspect(|served| prefetch::<3, _>(*served));

            let slot = aged(2);
            // Alone, a query has nothing to overlap its misses with.
            let zone = zones[slot].and_then(Served::zone).filter(|_| count > 1);
            ways[slot] = zone.map(|zone| Lookahead::start(zone, &self.names[slot]));

            for slot in (3..DEPTH - 1).map(aged) {
                if let (Some(way), Some(query)) = (&mut ways[slot], &queries[slot]) {
                    way.step(
                        &self.names[slot],
                        query.edns.is_some_and(|edns| edns.dnssec_ok),
                    );
                }
            }

            let slot = aged(DEPTH - 1);
            if let Some(query) = &queries[slot] {
                each(
                    turn - (DEPTH - 1),
                    Request {
                        query,
                        name: &mut self.names[slot],
                        likely: zones[slot].map(|served| (catalog, served)),
                        recursor: None,
                    },
                );
            }
        }
    }
}
