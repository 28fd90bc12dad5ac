//! Replies that one thread has lately made from the cache, ready to be copied.
//!
//! A hit in the shared cache is a chain of memory misses, under a lock, for each step of the answer.
//! Here it is two misses, and a whole batch has them at the same time. A reply counts only while
//! nothing has changed at any name in its chain, nor in the served zones.

use std::hash::{BuildHasher, Hasher};
use std::sync::{Arc, Weak};

use arrayvec::ArrayVec;
use foldhash::fast::RandomState;
use zonecut_authority::{Records, Resolved};
use zonecut_wire::{Flags, FoldedName, Header, Name, Query, Question, Rcode, Rtype};
use zonecut_zone::prefetch;

use crate::{Entry, Resolver, Time};

/// The most memory for one thread's replies, and the share of it that their index adds.
const MAX_SIZE: usize = 4 << 20;
const OCTETS_PER_BUCKET: usize = 128;

/// A slot has a tag from the hash, above the reply's position in units of this.
const UNIT: usize = 4;
const POSITION_BITS: u32 = 20;

/// After this many milliseconds a reply is made anew, so that the cache knows what is in use.
const MAX_LIFE: u64 = 30_000;
const MAX_SECONDS: u32 = (MAX_LIFE / 1000) as u32;

const MAX_RECORDS_SIZE: usize = 512;

/// The code of an extended error without text is kept where a header has QR and the opcode.
const ERROR_SHIFT: u32 = 11;

/// The names of a chain, as the counters of their changes.
pub(crate) type Stripes = ArrayVec<u16, 4>;

/// What one thread remembers. See [`Cached::remembering`](crate::Cached::remembering).
pub struct Memo {
    resolver: Weak<Resolver>,
    hasher: RandomState,
    index: Box<[[u32; 4]]>,
    /// Each reply is a [`Head`], its name and its records. When there is no room, all of them go.
    octets: Vec<u8>,
    hashes: Vec<u64>,
}

/// All that a reply depends on in its query.
pub(crate) struct Key<'n> {
    name: Name<'n>,
    /// The type, the audience, and AD, CD and DO.
    rest: u32,
}

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Head {
    /// The TTLs fall by one for each second since then.
    base: u32,
    /// Its end by the date, which may jump.
    until: u32,
    key: u32,
    /// The sum of all counters that it depends on.
    stamp: u32,
    stripes: [u16; 4],
    life: u16,
    flags: u16,
    records_size: u16,
    counts: [u8; 2],
    /// Where the addresses that take turns start, the size of each, and how many there are.
    turning_at: u16,
    turning: [u8; 2],
}

impl<'n> Key<'n> {
    #[inline]
    pub fn new(name: Name<'n>, qtype: Rtype, query: &Query<'_>, audience: u16) -> Self {
        let flags = (query.header.flags & (Flags::CD | Flags::AD)).0
            | u16::from(query.edns.is_some_and(|edns| edns.dnssec_ok));
        Key {
            name,
            rest: u32::from(qtype.0) << 16 | u32::from(audience << 6 | flags),
        }
    }
}

impl Memo {
    /// Keeps the one in `slot` if it is this resolver's. `threads` have one each.
    #[inline]
    pub fn of<'m>(
        slot: &'m mut Option<Memo>,
        resolver: &Arc<Resolver>,
        threads: usize,
    ) -> &'m mut Memo {
        slot.take_if(|memo| memo.resolver.as_ptr() != Arc::as_ptr(resolver));
        slot.get_or_insert_with(|| {
            let size = (resolver.memo_size() / threads.max(1) * 7 / 8).min(MAX_SIZE - UNIT);
            Memo {
                resolver: Arc::downgrade(resolver),
                hasher: RandomState::default(),
                index: vec![[0; 4]; size / OCTETS_PER_BUCKET + 1].into(),
                octets: Vec::with_capacity(size),
                hashes: Vec::new(),
            }
        })
    }

    /// Starts to fetch the memory that these requests will need. It has no other effect.
    #[inline]
    pub fn prefetch<'r>(&mut self, requests: impl Iterator<Item = &'r [u8]>) {
        let mut name = FoldedName::new(Name::ROOT);
        self.hashes.clear();
        for (question, _) in requests.filter_map(|wire| Question::split(wire.get(Header::SIZE..)?))
        {
            name.set(question.name);
            let hash = self.hash(name.name(), question.qtype.0);
            prefetch::<1, _>(&self.index[self.bucket(hash)]);
            self.hashes.push(hash);
        }
        for &hash in &self.hashes {
            self.candidates(hash)
                .for_each(|at| prefetch::<2, _>(&self.octets[at]));
        }
    }

    /// Writes the reply, if there is one that still holds and fits.
    #[inline]
    pub(crate) fn recall(
        &mut self,
        key: &Key<'_>,
        stamp: impl Fn([u16; 4]) -> u32,
        now: Time,
        out: &mut Records<'_, '_, '_>,
    ) -> Option<Resolved> {
        let (at, head, records) = self.find(key)?;
        let age = (now.millis as u32).wrapping_sub(head.base);
        let is_in_time =
            age < head.life.into() && head.until.wrapping_sub(now.seconds()) <= MAX_SECONDS;
        (is_in_time && head.stamp == stamp(head.stripes)).then_some(())?;
        let counts = [head.counts[0].into(), head.counts[1].into(), 0];
        out.repeat(records, counts, age / 1000).ok()?;
        if let [size, count @ (2..)] = head.turning.map(usize::from) {
            let start = at + size_of::<Head>() + key.name.size() + usize::from(head.turning_at);
            self.octets[start..][..size * count].rotate_left(size);
        }
        let error = head.flags >> ERROR_SHIFT;
        Some(Resolved {
            rcode: Rcode(head.flags & 0xf),
            flags: Flags(head.flags & ((1 << ERROR_SHIFT) - 1) & !0xf),
            error: (error != 0).then(|| (error, Arc::default())),
        })
    }

    /// Remembers what has just been written from `steps`. So many addresses in it take turns.
    pub(crate) fn keep(
        &mut self,
        key: &Key<'_>,
        (stripes, stamp): ([u16; 4], u32),
        steps: &[Arc<Entry>],
        (resolved, rotated): (&Resolved, usize),
        now: Time,
        out: &mut Records<'_, '_, '_>,
    ) {
        // The last tenth of an entry's life is left to the cache, which then has it fetched again.
        let left = steps
            .iter()
            .map(|step| (step.expires - now.millis).saturating_sub(u64::from(step.ttl) * 100));
        let life = left.fold(MAX_LIFE, u64::min);
        // The TTLs all fall when the first of them would.
        let early = steps
            .iter()
            .map(|step| 999 - (step.expires - now.millis - 1) % 1000)
            .max()
            .unwrap_or(0);
        let (records, counts) = out.written();
        let error = match &resolved.error {
            None => 0,
            Some((code @ 1..32, text)) if text.is_empty() => *code,
            Some(_) => return,
        };
        if life == 0 || resolved.flags.has(Flags::TC) || records.len() > MAX_RECORDS_SIZE {
            return;
        }
        let Some((turning_at, size)) = turning(records, steps, rotated) else {
            return;
        };
        let ends = steps.iter().map(|step| step.until);
        let head = Head {
            base: now.millis.wrapping_sub(early) as u32,
            until: ends.fold(now.seconds().saturating_add(MAX_SECONDS), u32::min),
            turning_at: turning_at as u16,
            turning: [size as u8, rotated as u8],
            key: key.rest,
            stamp,
            stripes,
            life: (life + early) as u16,
            flags: error << ERROR_SHIFT | resolved.flags.0 | resolved.rcode.0,
            records_size: records.len() as u16,
            counts: [counts[0] as u8, counts[1] as u8],
        };
        let parts = [bytemuck::bytes_of(&head), key.name.wire(), records];
        let old = self
            .find(key)
            .map(|(at, _, old)| (at, old.len() >= records.len()));
        let at = match old {
            Some((at, true)) => Some(at),
            _ => self.make_room(
                key,
                parts.iter().map(|part| part.len()).sum(),
                old.map(|old| old.0),
            ),
        };
        if let Some(at) = at {
            self.octets[at..]
                .iter_mut()
                .zip(parts.into_iter().flatten())
                .for_each(|(to, from)| *to = *from);
        }
    }

    /// Takes the slot of the reply at `old`, or else that of the oldest one in the bucket.
    fn make_room(&mut self, key: &Key<'_>, size: usize, old: Option<usize>) -> Option<usize> {
        let size = Some(size.next_multiple_of(UNIT))
            .filter(|size| size + UNIT <= self.octets.capacity())?;
        // Position zero means that a slot is free.
        if self.octets.is_empty() || self.octets.len() + size > self.octets.capacity() {
            self.octets.resize(UNIT, 0);
            self.index.fill([0; 4]);
        }
        let (at, hash) = (
            self.octets.len(),
            self.hash(key.name, (key.rest >> 16) as u16),
        );
        self.octets.resize(at + size, 0);
        let bucket = self.bucket(hash);
        let slot = self.index[bucket]
            .iter_mut()
            .min_by_key(|slot| (Some(position(**slot)) != old, position(**slot)))?;
        *slot = (hash as u32) << POSITION_BITS | (at / UNIT) as u32;
        Some(at)
    }

    #[inline]
    fn find(&self, key: &Key<'_>) -> Option<(usize, Head, &[u8])> {
        self.candidates(self.hash(key.name, (key.rest >> 16) as u16))
            .find_map(|at| {
                let (head, rest) = self.octets[at..].split_at(size_of::<Head>());
                let (head, rest) = (
                    bytemuck::pod_read_unaligned::<Head>(head),
                    rest.strip_prefix(key.name.wire())?,
                );
                (head.key == key.rest).then(|| (at, head, &rest[..head.records_size.into()]))
            })
    }

    #[inline]
    fn candidates(&self, hash: u64) -> impl Iterator<Item = usize> {
        let slots = self.index[self.bucket(hash)].into_iter();
        slots
            .filter(move |&slot| {
                slot != 0 && (slot ^ (hash as u32) << POSITION_BITS) >> POSITION_BITS == 0
            })
            .map(position)
    }

    #[inline]
    fn bucket(&self, hash: u64) -> usize {
        (((hash >> 32) * self.index.len() as u64) >> 32) as usize
    }

    #[inline]
    fn hash(&self, folded: Name<'_>, qtype: u16) -> u64 {
        let mut hasher = self.hasher.build_hasher();
        hasher.write(folded.wire());
        hasher.write_u16(qtype);
        hasher.finish()
    }
}

#[inline]
fn position(slot: u32) -> usize {
    (slot as usize & ((1 << POSITION_BITS) - 1)) * UNIT
}

/// Where the `count` addresses of the last step start in `records`, and the size of each. They must
/// differ in nothing but their data.
fn turning(records: &[u8], steps: &[Arc<Entry>], count: usize) -> Option<(usize, usize)> {
    let Some(last) = steps.last().filter(|_| count > 1) else {
        return Some((0, 0));
    };
    let mut rest = records;
    loop {
        let start = records.len() - rest.len();
        while let Some(label @ 1..0xc0) = rest.first() {
            rest = rest.get(1 + usize::from(*label)..)?;
        }
        let end_of_owner = if *rest.first()? == 0 { 1 } else { 2 };
        let (fixed, tail) = rest.get(end_of_owner..)?.split_first_chunk::<10>()?;
        let data_size = usize::from(u16::from_be_bytes([fixed[8], fixed[9]]));
        rest = tail.get(data_size..)?;
        if fixed[..2] == last.rtype().0.to_be_bytes() {
            let size = records.len() - rest.len() - start;
            let mut all = records.get(start..start + size * count)?.chunks(size);
            let head = &records[start..start + size - data_size];
            return all
                .all(|record| record.starts_with(head))
                .then_some((start, size));
        }
    }
}
