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
        let own = name.ancestry().take_while(|tail| tail.size() > origin_size);
        let labels: ArrayVec<&[u8], 128> = own.map(Name::first_label).collect();
        let mut key = ArrayVec::new();
        for label in labels.iter().rev() {
            for &octet in *label {
                // A zero ends a label, so zero and one take two octets each.
                if octet < 2 {
                    key.extend([1, octet + 1]);
                } else {
                    key.push(octet.to_ascii_lowercase());
                }
            }
            key.push(0);
        }
        SortKey(key)
    }

    #[inline]
    pub fn octets(&self) -> &[u8] {
        &self.0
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
