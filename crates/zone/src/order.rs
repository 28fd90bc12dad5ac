//! Keys whose plain order is the canonical order of their names (RFC 4034 section 6.1).

use arrayvec::ArrayVec;
use zonecut_wire::Name;

/// The labels below the origin from right to left, in lower case, each ended by a zero.
/// The key of an ancestor is a prefix of it.
pub struct SortKey(ArrayVec<u8, 512>);

impl SortKey {
    /// `name` lies within an origin of `origin_size` octets.
    #[inline]
    pub fn new(name: Name<'_>, origin_size: usize) -> SortKey {
        let mut key = ArrayVec::new();
        write_key(name, origin_size, |octet| key.push(octet));
        SortKey(key)
    }

    #[inline]
    pub fn octets(&self) -> &[u8] {
        &self.0
    }
}

/// The ancestor just below an origin of `origin_size` octets, whose label starts the key.
#[inline]
pub fn top(name: Name<'_>, origin_size: usize) -> Option<Name<'_>> {
    let own = name.ancestry().take_while(|tail| tail.size() > origin_size);
    own.last()
}

/// Hands the octets of a [`SortKey`] to `push`.
#[inline]
fn write_key(name: Name<'_>, origin_size: usize, mut push: impl FnMut(u8)) {
    let mut starts = ArrayVec::<u8, 128>::new();
    for tail in name.ancestry().take_while(|tail| tail.size() > origin_size) {
        starts.push((name.size() - tail.size()) as u8);
    }
    for &start in starts.iter().rev() {
        for &octet in Name::from_checked(&name.wire()[start.into()..]).first_label() {
            // A zero ends a label, so zero and one take two octets each.
            if octet < 2 {
                push(1);
                push(octet + 1);
            } else {
                push(octet.to_ascii_lowercase());
            }
        }
        push(0);
    }
}

/// Appends the octets of a [`SortKey`]. Most labels need no escape, and are copied whole.
#[inline]
pub fn append_key(name: Name<'_>, origin_size: usize, key: &mut Vec<u8>) {
    let (start, own) = (
        key.len(),
        &name.wire()[..name.size().saturating_sub(origin_size)],
    );
    key.resize(start + own.len(), 0);
    let (mut rest, mut room) = (own, &mut key[start..]);
    while let [size, tail @ ..] = rest {
        let (label, last);
        (label, rest) = tail.split_at(usize::from(*size));
        (room, last) = room.split_at_mut(rest.len());
        let mut lowest = u8::MAX;
        for (to, &octet) in last.iter_mut().zip(label) {
            (*to, lowest) = (octet.to_ascii_lowercase(), lowest.min(octet));
        }
        if lowest < 2 {
            key.truncate(start);
            return write_key(name, origin_size, |octet| key.push(octet));
        }
    }
}

/// The first eight octets as a number, which settles most comparisons.
#[inline]
pub fn prefix(octets: &[u8]) -> u64 {
    u64::from_be_bytes(octets.first_chunk().copied().unwrap_or_else(|| {
        let mut padded = [0; 8];
        padded[..octets.len()].copy_from_slice(octets);
        padded
    }))
}
