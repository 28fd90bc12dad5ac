//! Writes a node in the form that [`Node`](crate::Node) and [`Rrset`](crate::Rrset) read.

use std::cmp::Ordering;

use arrayvec::ArrayVec;
use foldhash::HashSet;
use zonecut_wire::rdata::{self, Soa};
use zonecut_wire::{Name, Record, Rtype, Ttl};

use crate::node::{Head, flag};
use crate::rrset::{HEAD, state, target_start};
use crate::sharing::Sharer;
use crate::{Hint, Source};

/// A valid record on its way into a node.
#[derive(Clone, Copy, Debug)]
pub struct Item<'a> {
    pub rtype: Rtype,
    pub covered: Rtype,
    pub ttl: Ttl,
    pub data: &'a [u8],
    /// Its position in the zone's files.
    pub at: usize,
}

impl<'a> Item<'a> {
    #[inline]
    pub fn new(rtype: Rtype, ttl: Ttl, data: &'a [u8], at: usize) -> Self {
        let is_signature = matches!(rtype, Rtype::RRSIG | Rtype::SIG);
        let covered = rdata::covered_type(data)
            .filter(|_| is_signature)
            .unwrap_or(Rtype(0));
        Item {
            rtype,
            covered,
            ttl,
            data,
            at,
        }
    }

    pub fn from_record(record: Record<'a>) -> Self {
        Item::new(record.rtype, record.ttl, record.data, 0)
    }

    #[inline]
    pub fn set(&self) -> (Rtype, Rtype) {
        (self.rtype, self.covered)
    }

    #[inline]
    pub fn same_set(&self, other: &Item<'_>) -> bool {
        self.set() == other.set()
    }

    /// The canonical order. Records that are equal in it are duplicates.
    #[inline]
    pub fn order(&self, other: &Item<'_>) -> Ordering {
        let data = || rdata::compare(self.rtype, self.data, other.data);
        self.set().cmp(&other.set()).then_with(data)
    }
}

/// Appends a node without children or links. The items have passed the rules.
pub fn write_node(out: &mut Vec<u8>, origin: Name<'_>, owner: Name<'_>, items: &[Item<'_>]) {
    write_sharing(out, origin, owner, items, None);
}

/// The same, but the node may refer to its NS set.
#[inline]
pub fn write_sharing(
    out: &mut Vec<u8>,
    origin: Name<'_>,
    owner: Name<'_>,
    items: &[Item<'_>],
    mut sharer: Option<&mut Sharer<'_>>,
) {
    let start = out.len();
    Head::begin(out, owner);
    let mut flags = 0;
    for set in items.chunk_by(Item::same_set) {
        flags |= match set[0].rtype {
            Rtype::NSEC3 => 0,
            Rtype::RRSIG if set[0].covered == Rtype::NSEC3 => flag::SIGNED,
            Rtype::RRSIG => flag::DATA | flag::SIGNED,
            Rtype::NS if owner.size() > origin.size() => flag::DATA | flag::CUT,
            Rtype::CNAME => flag::DATA | flag::CNAME,
            Rtype::DNAME => flag::DATA | flag::DNAME,
            _ => flag::DATA,
        };
        let sharer = sharer.as_mut().filter(|_| set[0].rtype == Rtype::NS);
        match sharer.and_then(|it| it.refer(origin, owner, set)) {
            Some(reference) => out.extend_from_slice(&reference),
            None => write_set(out, origin, owner, set),
        }
    }
    let size = (out.len() - start) as u32;
    let mut head = Head(&mut out[start..]);
    head.set_size(size);
    head.set(flags, true);
}

pub fn write_set(out: &mut Vec<u8>, origin: Name<'_>, owner: Name<'_>, set: &[Item<'_>]) {
    let Item {
        rtype,
        covered,
        ttl,
        ..
    } = set[0];
    let start = out.len();
    out.extend(rtype.0.to_le_bytes());
    out.extend(covered.0.to_le_bytes());
    out.extend(ttl.seconds().to_le_bytes());
    out.extend((set.len() as u16).to_le_bytes());
    out.extend([0, 0]);

    let mut names = Compressor {
        owner,
        earlier: ArrayVec::new(),
    };
    // Only these types have other fields, and so can name one target twice.
    let may_repeat = matches!(rtype, Rtype::MX | Rtype::SRV) && set.len() > 1;
    let mut seen = may_repeat.then(HashSet::default);
    for item in set {
        out.extend((item.data.len() as u16).to_be_bytes());
        out.extend_from_slice(item.data);
        if let Some(at) = target_start(rtype) {
            let name = Name::from_checked(&item.data[at..]);
            // The target of an SRV record is not compressed (RFC 2782).
            out.extend(names.hint(name, rtype != Rtype::SRV).to_octets());
            let mut known = if name.is_within(origin) {
                state::UNLINKED
            } else {
                state::OUTSIDE
            };
            if known == state::UNLINKED && name.is_within(owner) {
                known |= state::IN_DOMAIN;
            }
            if seen.as_mut().is_some_and(|seen| !seen.insert(name)) {
                known |= state::REPEAT;
            }
            out.extend([known, 0, 0, 0, 0]);
        } else if rtype == Rtype::SOA
            && let Some(soa) = Soa::parse(item.data)
        {
            out.extend(names.hint(soa.mname, true).to_octets());
            out.extend(names.hint(soa.rname, true).to_octets());
        }
    }
    // The limit on an RRset counts more for each record than its length and trailer take here.
    let size = (out.len() - start - HEAD) as u16;
    out[start + HEAD - 2..start + HEAD].copy_from_slice(&size.to_le_bytes());
}

/// Finds, for each name of a set, the earlier name that shares the most with it.
struct Compressor<'a> {
    owner: Name<'a>,
    earlier: ArrayVec<Name<'a>, { Source::REACH }>,
}

impl<'a> Compressor<'a> {
    fn hint(&mut self, name: Name<'a>, compress: bool) -> Hint {
        let (mut shared, mut source) = (0, Source::Owner);
        if compress {
            let fixed = self.owner.parent().filter(|_| self.owner.is_wildcard());
            shared = name.common_ancestor(fixed.unwrap_or(self.owner)).size();
            for (index, other) in self.earlier.iter().enumerate() {
                let tail = name.common_ancestor(*other).wire();
                // Names in data keep their case, so these must agree in that too.
                if tail.len() > shared && other.wire().ends_with(tail) {
                    (shared, source) = (tail.len(), Source::Earlier(index as u8));
                }
            }
        }
        _ = self.earlier.try_push(name);
        // A pointer to the root would be longer than the root.
        let literal = if shared > 1 {
            name.size() - shared
        } else {
            name.size()
        };
        Hint {
            literal: literal as u8,
            source,
        }
    }
}
