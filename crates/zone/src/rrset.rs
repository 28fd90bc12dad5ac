//! An RRset as it lies in memory: one TTL, no duplicates, the records in canonical order.
//!
//! ```text
//! type u16 | covered u16 | TTL u32 | count u16 | size u16 | records
//! record:  RDLENGTH | RDATA | trailer
//! ```
//!
//! The trailer holds what was worked out about the names in the data: a [`Hint`] for each, and
//! for a [`Target`] also where its addresses are.

use std::fmt;

use zonecut_wire::rdata::Soa;
use zonecut_wire::{Name, Record, Rtype, Ttl};

pub(crate) const HEAD: usize = 12;
pub(crate) const TARGET_TRAILER: usize = 7;
const SOA_TRAILER: usize = 4;

/// What is known of a target's addresses, in the low bits of the third octet of its trailer.
pub(crate) mod state {
    /// They must be looked up by name.
    pub const UNLINKED: u8 = 0;
    pub const OUTSIDE: u8 = 1;
    pub const ABSENT: u8 = 2;
    pub const AUTHORITATIVE: u8 = 3;
    pub const GLUE: u8 = 4;
    pub const MASK: u8 = 7;
    /// The target is the owner or lies below it.
    pub const IN_DOMAIN: u8 = 1 << 3;
    /// An earlier record has the same target.
    pub const REPEAT: u8 = 1 << 4;
}

type HintedName<'z> = (Name<'z>, Hint);

/// The records of one name and type.
#[derive(Clone, Copy)]
pub struct Rrset<'z> {
    head: &'z [u8; HEAD],
    body: &'z [u8],
}

impl<'z> Rrset<'z> {
    /// The type.
    #[inline]
    pub fn rtype(self) -> Rtype {
        Rtype(self.short(0))
    }

    /// The type that an RRSIG or SIG set covers, and type 0 for any other.
    #[inline]
    pub fn covered(self) -> Rtype {
        Rtype(self.short(2))
    }

    /// The one TTL (RFC 2181 section 5.2).
    #[inline]
    pub fn ttl(self) -> Ttl {
        Ttl::new(u32::from_le_bytes([
            self.head[4],
            self.head[5],
            self.head[6],
            self.head[7],
        ]))
    }

    /// The number of records, which is never zero.
    #[inline]
    pub fn count(self) -> u16 {
        self.short(8)
    }

    /// The data of each record.
    #[inline]
    pub fn data(self) -> impl Iterator<Item = &'z [u8]> + use<'z> {
        self.entries(trailer_size(self.rtype()))
            .map(|(wire, _)| &wire[2..])
    }

    /// RDLENGTH and RDATA of each record, as a message has them without compression.
    #[inline]
    pub fn wire(self) -> impl Iterator<Item = &'z [u8]> + use<'z> {
        self.entries(trailer_size(self.rtype()))
            .map(|(wire, _)| wire)
    }

    /// The records, with `owner` as their name.
    pub fn records(self, owner: Name<'z>) -> impl Iterator<Item = Record<'z>> + use<'z> {
        let (ttl, rtype) = (self.ttl(), self.rtype());
        self.data().map(move |data| Record {
            owner,
            ttl,
            rtype,
            data,
        })
    }

    /// The targets, if this is an NS, CNAME, PTR, MX or SRV set.
    #[inline]
    pub fn targets(self) -> Option<impl Iterator<Item = Target<'z>> + use<'z>> {
        let start = target_start(self.rtype())?;
        Some(self.entries(TARGET_TRAILER).map(move |(wire, trailer)| {
            let (fields, name) = wire[2..].split_at(start);
            let trailer = trailer.try_into().expect("a target has a trailer");
            Target {
                fields,
                name: Name::from_checked(name),
                trailer,
            }
        }))
    }

    /// If this is an SOA set: its two names with their hints, and the octets that follow them.
    #[inline]
    pub fn soa_parts(self) -> Option<([HintedName<'z>; 2], &'z [u8])> {
        let entry = (self.rtype() == Rtype::SOA).then(|| self.entries(SOA_TRAILER).next())?;
        let (wire, trailer) = entry?;
        let (mname, rest) = Name::split(&wire[2..])?;
        let (rname, numbers) = rest.split_at(rest.len() - 20);
        let hint = |at: usize| Hint::from_octets([trailer[at], trailer[at + 1]]);
        Some((
            [(mname, hint(0)), (Name::from_checked(rname), hint(2))],
            numbers,
        ))
    }

    pub(crate) fn soa(self) -> Option<Soa<'z>> {
        Soa::parse(self.data().next()?)
    }

    #[inline]
    pub(crate) fn split(octets: &'z [u8]) -> Option<(Self, &'z [u8])> {
        let (head, rest) = octets.split_first_chunk::<HEAD>()?;
        let (body, rest) = rest.split_at(u16::from_le_bytes([head[10], head[11]]).into());
        Some((Rrset { head, body }, rest))
    }

    /// What a node has in place of a [shared](crate::sharing) set.
    pub(crate) fn reference(rtype: Rtype, distance: u32) -> [u8; HEAD] {
        let mut head = [0; HEAD];
        head[..2].copy_from_slice(&rtype.0.to_le_bytes());
        head[4..8].copy_from_slice(&distance.to_le_bytes());
        head
    }

    /// The set itself, or the one that it refers to among `octets`, which end with the block.
    #[inline]
    pub(crate) fn follow(self, octets: &'z [u8]) -> Option<Self> {
        if !self.body.is_empty() {
            return Some(self);
        }
        let distance = u32::from_le_bytes([4, 5, 6, 7].map(|at| self.head[at]));
        Some(Rrset::split(&octets[octets.len() - distance as usize..])?.0)
    }

    pub(crate) fn octets(self) -> [&'z [u8]; 2] {
        [self.head, self.body]
    }

    #[inline]
    fn entries(self, trailer: usize) -> impl Iterator<Item = (&'z [u8], &'z [u8])> + use<'z> {
        let mut rest = self.body;
        std::iter::from_fn(move || {
            let len = 2 + usize::from(u16::from_be_bytes(*rest.first_chunk()?));
            let entry;
            (entry, rest) = rest.split_at(len + trailer);
            Some(entry.split_at(len))
        })
    }

    #[inline]
    fn short(self, at: usize) -> u16 {
        u16::from_le_bytes([self.head[at], self.head[at + 1]])
    }
}

impl fmt::Debug for Rrset<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} x{}", self.ttl(), self.rtype(), self.count())
    }
}

/// A record whose data ends in a name.
#[derive(Clone, Copy, Debug)]
pub struct Target<'z> {
    /// The data before the name.
    pub fields: &'z [u8],
    /// The name, in the case that it was written in.
    pub name: Name<'z>,
    pub(crate) trailer: &'z [u8; TARGET_TRAILER],
}

impl Target<'_> {
    /// How to compress the name.
    #[inline]
    pub fn hint(self) -> Hint {
        Hint::from_octets([self.trailer[0], self.trailer[1]])
    }

    /// Whether the name is the record's owner or lies below it (RFC 9471 section 2.1).
    #[inline]
    pub fn is_in_domain(self) -> bool {
        self.trailer[2] & state::IN_DOMAIN != 0
    }

    /// Whether an earlier record of the set has the same target.
    #[inline]
    pub fn is_repeat(self) -> bool {
        self.trailer[2] & state::REPEAT != 0
    }

    #[inline]
    pub(crate) fn link(self) -> (u8, u32) {
        let [_, _, state, link @ ..] = *self.trailer;
        (state & state::MASK, u32::from_le_bytes(link))
    }
}

/// How a name in record data is compressed: its first octets are written out, and the rest is
/// the end of a name that the message holds already.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hint {
    /// How many octets are written out. If that is all of them, there is no pointer.
    pub literal: u8,
    /// The name whose end is pointed to.
    pub source: Source,
}

/// A name that is written before another in the same RRset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// The owner. For a wildcard, only the labels after the `*` are relied on.
    Owner,
    /// A name in the data, counted from the start of the set and below [`Source::REACH`].
    Earlier(u8),
}

impl Source {
    /// How many of a set's names can be a source.
    pub const REACH: usize = 128;
}

impl Hint {
    #[inline]
    fn from_octets([literal, source]: [u8; 2]) -> Hint {
        let source = if source == u8::MAX {
            Source::Owner
        } else {
            Source::Earlier(source)
        };
        Hint { literal, source }
    }

    pub(crate) fn to_octets(self) -> [u8; 2] {
        match self.source {
            Source::Owner => [self.literal, u8::MAX],
            Source::Earlier(index) => [self.literal, index],
        }
    }
}

/// Where the name starts in the data of a type whose records are [`Target`]s.
#[inline]
pub(crate) fn target_start(rtype: Rtype) -> Option<usize> {
    match rtype {
        Rtype::NS | Rtype::CNAME | Rtype::PTR => Some(0),
        Rtype::MX => Some(2),
        Rtype::SRV => Some(6),
        _ => None,
    }
}

#[inline]
fn trailer_size(rtype: Rtype) -> usize {
    match target_start(rtype) {
        Some(_) => TARGET_TRAILER,
        None if rtype == Rtype::SOA => SOA_TRAILER,
        None => 0,
    }
}
