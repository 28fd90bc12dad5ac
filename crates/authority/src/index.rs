//! Where each zone is in a catalog, by a hash of its name.
//!
//! A search needs one cache line, whose place is known from the hash. So it can be fetched ahead,
//! which the general hash tables do not offer.

use std::hash::{BuildHasher, Hasher};
use std::num::NonZeroU32;

use foldhash::fast::RandomState;
use zonecut_wire::Name;
use zonecut_zone::prefetch;

/// The hash of a name.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tag(NonZeroU32);

#[derive(Clone, Debug)]
pub struct Index {
    /// At most half are used, so every search ends soon.
    slots: Box<[Option<(Tag, u32)>]>,
    hasher: RandomState,
}

impl Tag {
    /// Many views may each have a zone of one name, and those must not pile up in one place.
    #[inline]
    pub fn in_view(self, view: u16) -> Tag {
        Tag(NonZeroU32::MIN | (self.0.get() ^ u32::from(view).wrapping_mul(0x9e37_79b2)))
    }
}

impl Index {
    pub fn with_room(zones: usize) -> Index {
        Index {
            slots: vec![None; (2 * zones + 1).next_power_of_two()].into(),
            hasher: RandomState::default(),
        }
    }

    #[inline]
    pub fn tag(&self, folded: Name<'_>) -> Tag {
        let mut hasher = self.hasher.build_hasher();
        hasher.write(folded.wire());
        Tag(NonZeroU32::MIN | hasher.finish() as u32)
    }

    #[inline]
    pub fn prefetch(&self, tag: Tag) {
        prefetch::<1, _>(&self.slots[self.home(tag)]);
    }

    /// The first position with this tag that `is_it` accepts.
    #[inline]
    pub fn find(&self, tag: Tag, is_it: impl Fn(u32) -> bool) -> Option<u32> {
        let mut slot = self.home(tag);
        loop {
            match self.slots[slot]? {
                (other, at) if other == tag && is_it(at) => return Some(at),
                _ => slot = self.wrap(slot + 1),
            }
        }
    }

    /// There must be room for it.
    pub fn insert(&mut self, tag: Tag, at: u32) {
        let mut slot = self.home(tag);
        while self.slots[slot].is_some() {
            slot = self.wrap(slot + 1);
        }
        self.slots[slot] = Some((tag, at));
    }

    #[inline]
    fn home(&self, Tag(hash): Tag) -> usize {
        self.wrap(hash.get() as usize >> 1)
    }

    #[inline]
    fn wrap(&self, slot: usize) -> usize {
        slot & (self.slots.len() - 1)
    }
}

impl Default for Index {
    fn default() -> Index {
        Index::with_room(0)
    }
}
