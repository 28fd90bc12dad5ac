//! Records that come in any order, and go out by owner in canonical order.
//!
//! A large pile is kept in parts, by the first octet of the label below the origin. Each is sorted
//! alone, within the processor's cache, and freed as the zone grows.

use std::cmp::Ordering;
use std::ops::{ControlFlow, Range};

use zonecut_wire::{Name, Record, Rtype, Ttl};

use crate::encode::Item;
use crate::order::{append_key, prefix, top};
use crate::prefetch::prefetch;

/// A record is its type, data length, TTL, position and owner's size, then its owner and its data.
/// The owner is left out if it is that of the record before.
const HEAD: usize = 16;

/// A pile is split when it passes this size.
const SMALL: usize = 1 << 20;

const OFFSET_BITS: u32 = 48;

const RUNS_AHEAD: usize = 8;

#[derive(Debug)]
pub struct Pile {
    origin_size: usize,
    /// Just one, or the apex's and then one for each octet.
    parts: Vec<Part>,
    /// The parts of the piles that have been put behind it.
    later: Vec<Vec<Part>>,
    size: usize,
}

/// The records for a range of owners: for each octet, the parts of all piles in their order.
pub struct Heap {
    origin_size: usize,
    groups: Vec<Vec<Part>>,
    pub size: usize,
}

#[derive(Clone, Debug, Default)]
struct Part {
    octets: Vec<u8>,
    last_owner: Range<usize>,
}

/// Records that came in a row for one owner.
struct Run {
    /// The start of the sort key, which spares most comparisons a cache miss.
    prefix: [u64; 2],
    /// Where its first record is: which of the heap's parts in the top bits, and the offset there.
    start: u64,
    /// Where its key is among those of the part, behind its length.
    key: usize,
}

impl Pile {
    pub fn new(origin: Name<'_>) -> Pile {
        Pile {
            origin_size: origin.size(),
            parts: vec![Part::default()],
            later: Vec::new(),
            size: 0,
        }
    }

    /// The octets that it holds.
    pub fn size(&self) -> usize {
        self.size
    }

    /// `top` is the ancestor of the owner just below the origin, unless the owner is the origin.
    #[inline]
    pub fn push(&mut self, record: Record<'_>, top: Option<Name<'_>>, at: usize) {
        let index = top
            .filter(|_| self.parts.len() > 1)
            .map_or(0, |top| 1 + usize::from(top.wire()[1].to_ascii_lowercase()));
        self.size += self.parts[index].push(record, at);
        if self.size > SMALL && self.parts.len() == 1 {
            self.split();
        }
    }

    /// Whether it is large enough to be kept in parts.
    pub fn is_split(&self) -> bool {
        self.parts.len() > 1
    }

    /// Takes in records that have come after its own. No more can be pushed then.
    pub fn append(&mut self, mut other: Pile) {
        for pile in [&mut *self, &mut other]
            .into_iter()
            .filter(|it| !it.is_split())
        {
            pile.split();
        }
        self.size += other.size;
        self.later.push(other.parts);
    }

    /// A heap that has the apex, and then up to `count` of about the same size.
    pub fn into_heaps(self, count: usize) -> Vec<Heap> {
        let mut later = Vec::from_iter(self.later.into_iter().map(Vec::into_iter));
        let (mut heaps, mut taken) = (Vec::<Heap>::new(), 0);
        for part in self.parts {
            let others = later.iter_mut().filter_map(Iterator::next);
            let group = Vec::from_iter([part].into_iter().chain(others));
            let size = group.iter().map(|it| it.octets.len()).sum::<usize>();
            let is_full =
                |made: usize| made <= count && taken + size / 2 > self.size / count * (made - 1);
            if heaps.len() < 2 || size > 0 && is_full(heaps.len()) {
                heaps.push(Heap {
                    origin_size: self.origin_size,
                    groups: Vec::new(),
                    size: 0,
                });
            }
            if let Some(heap) = heaps.last_mut().filter(|_| size > 0) {
                heap.groups.push(group);
                heap.size += size;
            }
            taken += size;
        }
        heaps
    }

    #[cold]
    fn split(&mut self) {
        let whole = std::mem::replace(&mut self.parts, vec![Part::default(); 257]);
        let mut owner = Name::ROOT;
        self.size = 0;
        for (_, named, item) in whole[0].records(0) {
            owner = named.unwrap_or(owner);
            let record = Record {
                owner,
                ttl: item.ttl,
                rtype: item.rtype,
                data: item.data,
            };
            self.push(record, top(owner, self.origin_size), item.at);
        }
    }
}

impl Heap {
    /// Calls `each` with every owner's sort key, its first spelling, its records and the octets
    /// that the heap still takes, until it breaks.
    pub fn sort<B>(
        self,
        mut each: impl FnMut(&[u8], Name<'_>, &mut Vec<Item<'_>>, usize) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let (mut runs, mut keys) = (Vec::new(), Vec::new());
        let mut left = self.size;
        for parts in self.groups {
            runs.clear();
            keys.clear();
            for (number, part) in (0..).zip(&parts) {
                part.list_runs(
                    self.origin_size,
                    number << OFFSET_BITS,
                    &mut runs,
                    &mut keys,
                );
            }
            let held = left + size_of_val(&runs[..]) + keys.len();
            left -= parts.iter().map(|part| part.octets.len()).sum::<usize>();
            let place = |run: &Run| {
                let offset = run.start & ((1 << OFFSET_BITS) - 1);
                (&parts[(run.start >> OFFSET_BITS) as usize], offset as usize)
            };
            runs.sort_unstable_by(|a, b| a.order(b, &keys).then(a.start.cmp(&b.start)));
            let (mut items, mut ahead) = (Vec::new(), runs.iter().skip(RUNS_AHEAD));
            for same in runs.chunk_by(|a, b| a.order(b, &keys).is_eq()) {
                for run in ahead.by_ref().take(same.len()) {
                    let (part, start) = place(run);
                    prefetch::<3, _>(&part.octets[start]);
                    prefetch::<1, _>(&keys[run.key]);
                }
                items.clear();
                let mut first = None;
                for (part, start) in same.iter().map(place) {
                    first.get_or_insert(part.read_run(start, &mut items));
                }
                each(
                    same[0].key(&keys),
                    first.unwrap_or(Name::ROOT),
                    &mut items,
                    held,
                )?;
            }
        }
        ControlFlow::Continue(())
    }
}

impl Part {
    /// Returns the octets that it took.
    #[inline]
    fn push(&mut self, record: Record<'_>, at: usize) -> usize {
        let (start, owner) = (self.octets.len(), record.owner.wire());
        let is_new = self.octets[self.last_owner.clone()] != *owner;
        let mut head = [0; HEAD];
        head[..2].copy_from_slice(&record.rtype.0.to_le_bytes());
        head[2..4].copy_from_slice(&(record.data.len() as u16).to_le_bytes());
        head[4..8].copy_from_slice(&record.ttl.seconds().to_le_bytes());
        let size = if is_new { owner.len() as u64 } else { 0 };
        head[8..].copy_from_slice(&((at as u64) << 8 | size).to_le_bytes());
        self.octets.extend_from_slice(&head);
        if is_new {
            self.octets.extend_from_slice(owner);
            self.last_owner = start + HEAD..self.octets.len();
        }
        self.octets.extend_from_slice(record.data);
        self.octets.len() - start
    }

    /// The records from `start` on, each with its own start, and its owner if it begins a run.
    #[inline]
    fn records(&self, start: usize) -> impl Iterator<Item = (usize, Option<Name<'_>>, Item<'_>)> {
        let mut rest = &self.octets[start..];
        std::iter::from_fn(move || {
            let start = self.octets.len() - rest.len();
            let (&[a, b, c, d, e, f, g, h, place @ ..], tail) = rest.split_first_chunk::<HEAD>()?;
            let (owner, tail) = tail.split_at(place[0].into());
            let data;
            (data, rest) = tail.split_at(u16::from_le_bytes([c, d]).into());
            let (rtype, ttl) = (u16::from_le_bytes([a, b]), u32::from_le_bytes([e, f, g, h]));
            let at = (u64::from_le_bytes(place) >> 8) as usize;
            let owner = (!owner.is_empty()).then(|| Name::from_checked(owner));
            Some((
                start,
                owner,
                Item::new(Rtype(rtype), Ttl::new(ttl), data, at),
            ))
        })
    }

    fn list_runs(&self, origin_size: usize, base: u64, runs: &mut Vec<Run>, keys: &mut Vec<u8>) {
        for (start, owner, _) in self.records(0) {
            let Some(owner) = owner else { continue };
            let key = keys.len();
            keys.extend([0; 2]);
            append_key(owner, origin_size, keys);
            let (len, octets) = keys[key..].split_at_mut(2);
            len.copy_from_slice(&(octets.len() as u16).to_le_bytes());
            runs.push(Run {
                prefix: [0, 8].map(|at| prefix(octets.get(at..).unwrap_or_default())),
                start: base + start as u64,
                key,
            });
        }
    }

    /// Adds the records of a run to `items`, and returns their owner.
    #[inline]
    fn read_run<'a>(&'a self, start: usize, items: &mut Vec<Item<'a>>) -> Name<'a> {
        let mut first = None;
        for (_, owner, item) in self.records(start) {
            if first.is_some() && owner.is_some() {
                break;
            }
            first = first.or(owner);
            items.push(item);
        }
        first.unwrap_or(Name::ROOT)
    }
}

impl Run {
    #[inline]
    fn order(&self, other: &Run, keys: &[u8]) -> Ordering {
        let whole = || self.key(keys).cmp(other.key(keys));
        let number = |[high, low]: [u64; 2]| u128::from(high) << 64 | u128::from(low);
        number(self.prefix)
            .cmp(&number(other.prefix))
            .then_with(whole)
    }

    #[inline]
    fn key<'k>(&self, keys: &'k [u8]) -> &'k [u8] {
        let len = u16::from_le_bytes([keys[self.key], keys[self.key + 1]]);
        &keys[self.key + 2..][..len.into()]
    }
}
