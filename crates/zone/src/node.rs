//! One name of a zone with all its records, as it lies in memory.
//!
//! ```text
//! size u32 | children u32 | link u32 | flags u16 | name length u8 | name | spelling? | RRsets
//! ```
//!
//! The name is in lower case. The spelling is there only if the owner was written otherwise.

use std::fmt;

use zonecut_wire::{Name, Record, Rtype};

use crate::Rrset;

const CHILDREN: usize = 4;
const LINK: usize = 8;
const FLAGS: usize = 12;
const NAME_LEN: usize = 14;
const HEAD: usize = 15;

/// What a look-up needs to know of a node without reading its records.
pub(crate) mod flag {
    /// It has NS records, and is not the apex.
    pub const CUT: u16 = 1;
    pub const DNAME: u16 = 1 << 1;
    pub const CNAME: u16 = 1 << 2;
    pub const SIGNED: u16 = 1 << 3;
    /// It has records other than NSEC3 and their signatures.
    pub const DATA: u16 = 1 << 4;
    /// Its child `*` exists.
    pub const WILDCARD: u16 = 1 << 5;
    pub const SPELLED: u16 = 1 << 6;
    /// No cut and no DNAME lies above it.
    pub const CLEAR: u16 = 1 << 7;
    /// Its link leads to the NSEC3 record that matches it, and not to one that covers it.
    pub const LINK_MATCHES: u16 = 1 << 8;
    /// The highest of those above it is a cut. Only a zone that has not changed keeps this true.
    pub const DELEGATED: u16 = 1 << 9;
}

/// A name in a zone. It may have no records, if names below it do.
#[derive(Clone, Copy)]
pub struct Node<'z> {
    head: &'z [u8; HEAD],
    /// It goes on to the end of the block, where the shared RRsets are.
    body: &'z [u8],
}

impl<'z> Node<'z> {
    /// The name, in lower case.
    #[inline]
    pub fn name(self) -> Name<'z> {
        Name::from_checked(&self.body[..self.name_len()])
    }

    /// The name as it was first written.
    pub fn spelling(self) -> Name<'z> {
        let end = self.names_len();
        Name::from_checked(&self.body[end - self.name_len()..end])
    }

    /// Whether it has NS records and is not the apex (RFC 2181 section 6).
    #[inline]
    pub fn is_cut(self) -> bool {
        self.has(flag::CUT)
    }

    /// Whether it has any RRSIG record.
    #[inline]
    pub fn is_signed(self) -> bool {
        self.has(flag::SIGNED)
    }

    /// The RRsets by type. The signatures are one RRset for each type that they cover
    /// (RFC 2181 section 5.3.1).
    #[inline]
    pub fn rrsets(self) -> impl Iterator<Item = Rrset<'z>> + use<'z> {
        let mut rest = &self.body[self.names_len()..self.size() - HEAD];
        std::iter::from_fn(move || {
            let set;
            (set, rest) = Rrset::split(rest)?;
            set.follow(self.body)
        })
    }

    /// The RRset of a type other than RRSIG and SIG.
    #[inline]
    pub fn rrset(self, rtype: Rtype) -> Option<Rrset<'z>> {
        self.rrsets()
            .find(|set| set.rtype() >= rtype)
            .filter(|set| set.rtype() == rtype)
    }

    /// The CNAME record.
    #[inline]
    pub fn cname(self) -> Option<Rrset<'z>> {
        self.has(flag::CNAME).then(|| self.rrset(Rtype::CNAME))?
    }

    /// The RRSIG records that cover `rtype`.
    #[inline]
    pub fn signatures(self, rtype: Rtype) -> Option<Rrset<'z>> {
        let covers = |set: &Rrset<'_>| set.rtype() == Rtype::RRSIG && set.covered() == rtype;
        self.is_signed().then(|| self.rrsets().find(covers))?
    }

    /// All the records, in canonical order.
    pub fn records(self) -> impl Iterator<Item = Record<'z>> + use<'z> {
        let owner = self.spelling();
        self.rrsets().flat_map(move |set| set.records(owner))
    }

    /// Reads the node at the front of `octets`.
    #[inline]
    pub(crate) fn new(octets: &'z [u8]) -> Self {
        let (head, body) = octets.split_first_chunk().expect("a node has a head");
        Node { head, body }
    }

    #[inline]
    pub(crate) fn has(self, flags: u16) -> bool {
        u16::from_le_bytes([self.head[FLAGS], self.head[FLAGS + 1]]) & flags != 0
    }

    /// Whether queries find the name. They do not find the owner of a mere NSEC3 record
    /// (RFC 5155 section 7.2.8), and do find an empty non-terminal (RFC 8020).
    #[inline]
    pub fn exists(self) -> bool {
        self.has(flag::DATA) || self.children() > 0
    }

    /// The number of names directly below it that exist.
    #[inline]
    pub(crate) fn children(self) -> u32 {
        word(self.head, CHILDREN)
    }

    #[inline]
    pub(crate) fn link(self) -> u32 {
        word(self.head, LINK)
    }

    #[inline]
    pub(crate) fn size(self) -> usize {
        word(self.head, 0) as usize
    }

    pub(crate) fn address(self) -> *const u8 {
        self.head.as_ptr()
    }

    /// A copy that shares nothing.
    pub(crate) fn to_vec(self) -> Vec<u8> {
        let mut octets = [self.head, &self.body[..self.names_len()]].concat();
        (self.rrsets().flat_map(Rrset::octets)).for_each(|part| octets.extend_from_slice(part));
        let size = octets.len() as u32;
        Head(&mut octets).set_size(size);
        octets
    }

    #[inline]
    fn name_len(self) -> usize {
        self.head[NAME_LEN].into()
    }

    #[inline]
    fn names_len(self) -> usize {
        self.name_len() << u8::from(self.has(flag::SPELLED))
    }
}

/// Two nodes are equal if they are the same node of the same zone.
impl PartialEq for Node<'_> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.head, other.head)
    }
}

impl Eq for Node<'_> {}

impl fmt::Debug for Node<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.name().fmt(f)
    }
}

/// The head of a node that is being made or changed.
pub(crate) struct Head<'a>(pub &'a mut [u8]);

impl Head<'_> {
    /// Appends a head and the names to `out`.
    pub fn begin(out: &mut Vec<u8>, owner: Name<'_>) {
        let start = out.len();
        out.extend([0; NAME_LEN]);
        out.push(owner.size() as u8);
        out.extend_from_slice(owner.wire());
        if owner.wire().iter().any(u8::is_ascii_uppercase) {
            out[start + HEAD..].make_ascii_lowercase();
            out.extend_from_slice(owner.wire());
            Head(&mut out[start..]).set(flag::SPELLED, true);
        }
    }

    pub fn set(&mut self, flags: u16, on: bool) {
        let old = u16::from_le_bytes([self.0[FLAGS], self.0[FLAGS + 1]]);
        let new = if on { old | flags } else { old & !flags };
        self.0[FLAGS..FLAGS + 2].copy_from_slice(&new.to_le_bytes());
    }

    pub fn set_size(&mut self, size: u32) {
        self.0[..4].copy_from_slice(&size.to_le_bytes());
    }

    pub fn set_link(&mut self, link: u32) {
        self.0[LINK..LINK + 4].copy_from_slice(&link.to_le_bytes());
    }

    pub fn set_children(&mut self, children: u32) {
        self.0[CHILDREN..CHILDREN + 4].copy_from_slice(&children.to_le_bytes());
    }

    /// Notes that a name directly below has come to exist, or has ceased to.
    pub fn count_child(&mut self, is_wildcard: bool, exists: bool) {
        let children = Node::new(self.0).children();
        self.set_children(if exists { children + 1 } else { children - 1 });
        if is_wildcard {
            self.set(flag::WILDCARD, exists);
        }
    }
}

#[inline]
fn word(head: &[u8; HEAD], at: usize) -> u32 {
    u32::from_le_bytes([head[at], head[at + 1], head[at + 2], head[at + 3]])
}
