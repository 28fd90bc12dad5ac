//! Writes compiled RRsets into a reply.
//!
//! Nothing is searched to compress a name. The zone's hints say which earlier name it shares its
//! end with, and a [`Spot`] says where that name stands.

use std::cell::Cell;

use arrayvec::ArrayVec;
use zonecut_wire::{Class, Full, Header, Name, POINTER_REACH, Rtype, Section, Ttl};
use zonecut_zone::{Hint, Rrset, Source};

/// Where a name stands in the reply.
#[derive(Clone, Copy, Debug)]
pub struct Spot {
    at: u16,
    /// The size of the name without compression.
    size: u8,
    /// This many octets, at least, come before any pointer.
    literal: u8,
}

/// Where the names in the data of an RRset were written.
pub type Spots = ArrayVec<Spot, { Source::REACH }>;

/// A name to write: its first `literal` octets, then a pointer to the end of the name at `base`.
#[derive(Clone, Copy, Debug)]
pub struct Spelling<'n> {
    pub name: Name<'n>,
    pub literal: usize,
    pub base: Spot,
}

impl<'n> Spelling<'n> {
    /// The name at `base`, or an ancestor of it.
    #[inline]
    pub fn within(name: Name<'n>, base: Spot) -> Self {
        Spelling {
            name,
            literal: 0,
            base,
        }
    }

    /// Any name, compressed against `other`, which stands at `base`.
    #[inline]
    pub fn beside(name: Name<'n>, other: Name<'_>, base: Spot) -> Self {
        Spelling {
            name,
            literal: name.size() - name.common_ancestor(other).size(),
            base,
        }
    }
}

/// A state of the reply to return to.
#[derive(Clone, Copy)]
pub struct Mark {
    end: usize,
    counts: [u16; 3],
}

pub struct Reply<'b> {
    /// Ends where the records must end.
    buffer: &'b mut [u8],
    end: usize,
    counts: [u16; 3],
    /// Optional records end within this, so that they never crowd out EDNS options.
    optional_limit: usize,
    /// Whether sets of addresses start at any of their records.
    pub rotates: bool,
}

impl<'b> Reply<'b> {
    /// `buffer` holds a header and a question that end at `end`.
    #[inline]
    pub fn new(buffer: &'b mut [u8], end: usize, reserved: usize) -> Self {
        let optional_limit = buffer.len().saturating_sub(reserved);
        Reply {
            buffer,
            end,
            counts: [0; 3],
            optional_limit,
            rotates: false,
        }
    }

    /// The spot of the question's name.
    #[inline]
    pub fn question(name: Name<'_>) -> Spot {
        Spot {
            at: Header::SIZE as u16,
            size: name.size() as u8,
            literal: name.size() as u8,
        }
    }

    /// The size so far, and the number of records in each section.
    #[inline]
    pub fn finish(self) -> (usize, [u16; 3]) {
        (self.end, self.counts)
    }

    /// The records that have been written from `start` on, and their numbers.
    #[inline]
    pub fn since(&mut self, start: usize) -> (&mut [u8], &mut [u16; 3]) {
        (&mut self.buffer[start..self.end], &mut self.counts)
    }

    #[inline]
    pub fn mark(&self) -> Mark {
        Mark {
            end: self.end,
            counts: self.counts,
        }
    }

    #[inline]
    pub fn rewind(&mut self, mark: Mark) {
        (self.end, self.counts) = (mark.end, mark.counts);
    }

    /// Keeps all that `write` adds or none of it (RFC 2181 section 9), and says which.
    #[inline]
    pub fn whole(
        &mut self,
        required: bool,
        write: impl FnOnce(&mut Self) -> Result<(), Full>,
    ) -> bool {
        let mark = self.mark();
        let fits = write(self).is_ok() && (required || self.end <= self.optional_limit);
        if !fits {
            self.rewind(mark);
        }
        fits
    }

    /// Writes a set with no compression in its data. Afterwards `owner` points to what was written.
    #[inline]
    pub fn opaque(
        &mut self,
        section: Section,
        owner: &mut Spelling<'_>,
        set: Rrset<'_>,
        ttl: Ttl,
    ) -> Result<(), Full> {
        let fixed = fixed(set.rtype(), ttl);
        for wire in set.wire() {
            self.begin(owner, fixed)?;
            self.put(wire)?;
        }
        self.counts[section as usize] += set.count();
        if set.count() > 1 && self.rotates && matches!(set.rtype(), Rtype::A | Rtype::AAAA) {
            self.rotate(set, owner.name);
        }
        Ok(())
    }

    /// Moves the addresses of the set that was written last (RFC 1794).
    #[inline(never)]
    fn rotate(&mut self, set: Rrset<'_>, owner: Name<'_>) {
        let (count, size) = (
            usize::from(set.count()),
            if set.rtype() == Rtype::A { 4 } else { 16 },
        );
        // All but the first have a pointer for their owner, unless that is the root or out of reach.
        if self.end > POINTER_REACH {
            return;
        }
        let stride = if owner.is_root() { 1 } else { 2 } + 10 + size;
        let (first, turn) = (self.end - size - (count - 1) * stride, turn(count));
        for (index, address) in set.data().enumerate() {
            let place = index + turn - if index + turn < count { 0 } else { count };
            self.buffer[first + place * stride..][..size].copy_from_slice(address);
        }
    }

    /// Writes any set, and notes in `spots` where the names in its data went.
    #[inline]
    pub fn rrset(
        &mut self,
        section: Section,
        owner: &mut Spelling<'_>,
        set: Rrset<'_>,
        ttl: Ttl,
        spots: &mut Spots,
    ) -> Result<(), Full> {
        spots.clear();
        let fixed = fixed(set.rtype(), ttl);
        if let Some(targets) = set.targets() {
            for target in targets {
                self.record(owner, fixed, |reply, owner| {
                    if !target.fields.is_empty() {
                        reply.put(target.fields)?;
                    }
                    reply.hinted(target.name, target.hint(), owner, spots)
                })?;
            }
        } else if let Some((names, numbers)) = set.soa_parts() {
            self.record(owner, fixed, |reply, owner| {
                names
                    .iter()
                    .try_for_each(|&(name, hint)| reply.hinted(name, hint, owner, spots))?;
                reply.put(numbers)
            })?;
        } else {
            return self.opaque(section, owner, set, ttl);
        }
        self.counts[section as usize] += set.count();
        Ok(())
    }

    /// The spot of `name`, which was the last thing written, in full.
    #[inline]
    pub fn spot_of_last(&self, name: Name<'_>) -> Spot {
        Spot {
            at: (self.end - name.size()) as u16,
            ..Reply::question(name)
        }
    }

    /// Writes the CNAME that a DNAME stands for, and returns the spot of its target.
    #[inline]
    pub fn cname(
        &mut self,
        mut owner: Spelling<'_>,
        ttl: Ttl,
        target: Spelling<'_>,
    ) -> Result<Spot, Full> {
        let spot = self.record(&mut owner, fixed(Rtype::CNAME, ttl), |reply, _| {
            reply.name(target)
        })?;
        self.counts[Section::Answer as usize] += 1;
        Ok(spot)
    }

    /// Writes one record of any type. `write` makes its data, given the spot of the owner.
    #[inline]
    pub fn push(
        &mut self,
        section: Section,
        owner: &mut Spelling<'_>,
        rtype: Rtype,
        ttl: Ttl,
        write: impl FnOnce(&mut Self, Spot) -> Result<(), Full>,
    ) -> Result<(), Full> {
        self.record(owner, fixed(rtype, ttl), write)?;
        self.counts[section as usize] += 1;
        Ok(())
    }

    /// Writes a TXT record of class CH, with one string of at most 255 octets.
    pub fn chaos_text(&mut self, mut owner: Spelling<'_>, text: &[u8]) -> Result<(), Full> {
        let mut fixed = fixed(Rtype::TXT, Ttl::ZERO);
        fixed[2..4].copy_from_slice(&Class::CH.0.to_be_bytes());
        let len = u8::try_from(text.len()).map_err(|_| Full)?;
        self.record(&mut owner, fixed, |reply, _| {
            reply.put(&[len]).and_then(|()| reply.put(text))
        })?;
        self.counts[Section::Answer as usize] += 1;
        Ok(())
    }

    /// Whether the name at `spot` is `name`.
    #[inline]
    pub fn spells(&self, spot: Spot, name: Name<'_>) -> bool {
        usize::from(spot.size) == name.size()
            && name.ancestry().all(|tail| {
                let at = usize::from(self.ancestor(spot, tail.size()).at);
                let label = &tail.wire()[..=tail.first_label().len()];
                self.buffer
                    .get(at..at + label.len())
                    .is_some_and(|l| l.eq_ignore_ascii_case(label))
            })
    }

    /// Writes one record whose data `write` makes, given the spot of the owner.
    #[inline]
    fn record<T>(
        &mut self,
        owner: &mut Spelling<'_>,
        fixed: [u8; 8],
        write: impl FnOnce(&mut Self, Spot) -> Result<T, Full>,
    ) -> Result<T, Full> {
        self.begin(owner, fixed)?;
        self.put(&[0, 0])?;
        let start = self.end;
        let result = write(self, owner.base)?;
        let len = (self.end - start) as u16;
        self.buffer[start - 2..start].copy_from_slice(&len.to_be_bytes());
        Ok(result)
    }

    #[inline(always)]
    fn begin(&mut self, owner: &mut Spelling<'_>, fixed: [u8; 8]) -> Result<(), Full> {
        *owner = Spelling::within(owner.name, self.name(*owner)?);
        self.put(&fixed)
    }

    #[inline(always)]
    fn hinted(
        &mut self,
        name: Name<'_>,
        hint: Hint,
        owner: Spot,
        spots: &mut Spots,
    ) -> Result<(), Full> {
        let base = match hint.source {
            Source::Owner => owner,
            Source::Earlier(index) => spots[usize::from(index)],
        };
        _ = spots.try_push(self.name(Spelling {
            name,
            literal: hint.literal.into(),
            base,
        })?);
        Ok(())
    }

    #[inline(always)]
    pub fn name(
        &mut self,
        Spelling {
            name,
            literal,
            base,
        }: Spelling<'_>,
    ) -> Result<Spot, Full> {
        let (at, size) = (self.end as u16, name.size() as u8);
        let shared = name.size() - literal;
        // A pointer to the root would be longer than the root.
        if shared > 1 {
            let tail = self.ancestor(base, shared);
            if usize::from(tail.at) < POINTER_REACH {
                let pointer = (0xc000 | tail.at).to_be_bytes();
                if literal == 0 {
                    return self.put(&pointer).map(|()| tail);
                }
                self.put(&name.wire()[..literal])?;
                return self.put(&pointer).map(|()| Spot {
                    at,
                    size,
                    literal: literal as u8,
                });
            }
        }
        self.put(name.wire()).map(|()| Spot {
            at,
            size,
            literal: size,
        })
    }

    /// The spot of the ancestor with `size` octets of the name at `spot`.
    #[inline(always)]
    fn ancestor(&self, spot: Spot, size: usize) -> Spot {
        let size = size as u8;
        let skip = spot.size - size;
        if skip < spot.literal {
            return Spot {
                at: spot.at + u16::from(skip),
                size,
                literal: spot.literal - skip,
            };
        }
        let mut at = usize::from(spot.at) + usize::from(spot.literal);
        let mut left = skip - spot.literal;
        loop {
            match self.buffer[at] {
                high @ 0xc0.. => {
                    at = usize::from(high & 0x3f) << 8 | usize::from(self.buffer[at + 1])
                }
                len if left == 0 => {
                    return Spot {
                        at: at as u16,
                        size,
                        literal: len + 1,
                    };
                }
                len => (at, left) = (at + usize::from(len) + 1, left - len - 1),
            }
        }
    }

    #[inline(always)]
    pub fn put(&mut self, octets: &[u8]) -> Result<(), Full> {
        let end = self.end + octets.len();
        self.buffer
            .get_mut(self.end..end)
            .ok_or(Full)?
            .copy_from_slice(octets);
        self.end = end;
        Ok(())
    }
}

/// A number below `count`. Counting would give the same order to a client that asks in a rhythm.
#[inline]
fn turn(count: usize) -> usize {
    thread_local!(static STATE: Cell<u64> = const { Cell::new(0) });
    let state =
        (STATE.get().wrapping_mul(0x5851_f42d_4c95_7f2d)).wrapping_add(0x1405_7b7e_f767_814f);
    STATE.set(state);
    (((state >> 32) * count as u64) >> 32) as usize
}

/// Type, class and TTL.
#[inline]
fn fixed(rtype: Rtype, ttl: Ttl) -> [u8; 8] {
    (u64::from(rtype.0) << 48 | u64::from(Class::IN.0) << 32 | u64::from(ttl.seconds()))
        .to_be_bytes()
}
