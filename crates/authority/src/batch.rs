//! Answering a batch as a pipeline: while one query is answered, the memory that the next ones
//! need is on its way.

use zonecut_wire::{FoldedName, Name, Query};
use zonecut_zone::{Lookahead, prefetch};

use crate::{Catalog, Recursor, Served};

/// How many queries are under way at once. Each takes one step ahead for each one before it.
const DEPTH: usize = 5;

/// Room for them, as a power of two.
const RING: usize = 8;

/// A request that has been read, for [`Authority::respond_to`](crate::Authority::respond_to).
pub struct Request<'a, 'n> {
    pub(crate) query: &'n Query<'a>,
    /// The name of its question, if it has one.
    pub(crate) name: &'n mut FoldedName,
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
        catalog: &Catalog,
        mut requests: impl ExactSizeIterator<Item = &'a [u8]>,
        mut each: impl FnMut(usize, Request<'a, '_>),
    ) {
        let count = requests.len();
        let mut queries: [Option<Query<'a>>; RING] = [None; RING];
        let mut zones: [Option<&Served>; RING] = [None; RING];
        let mut ways: [Option<Lookahead<'_>>; RING] = [None; RING];
        for turn in 0..count + DEPTH - 1 {
            let aged = |age: usize| (turn + RING - age) % RING;

            let slot = aged(0);
            (queries[slot], zones[slot]) = (requests.next().and_then(Query::parse), None);
            if let Some(query) = &queries[slot] {
                let name = &mut self.names[slot];
                name.set(query.question.map_or(Name::ROOT, |question| question.name));
                // Alone, a query has nothing to overlap its misses with.
                if count > 1 {
                    zones[slot] = catalog
                        .guess(name)
                        .inspect(|served| prefetch::<2, _>(*served));
                }
            }

            let slot = aged(1);
            let zone = zones[slot].and_then(Served::zone);
            ways[slot] = zone.map(|zone| Lookahead::start(zone, &self.names[slot]));

            for slot in (2..DEPTH - 1).map(aged) {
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
                        recursor: None,
                    },
                );
            }
        }
    }
}
