//! Many small zones side by side, in slabs that an allocator can put on huge pages.
//!
//! Scattered over the heap, nearly each would miss the TLB when it is asked for.

use bytes::BytesMut;

use crate::Zone;

/// The size of a huge page.
const SLAB: usize = 2 << 20;

/// A larger zone would leave too much of a slab unused.
const SMALL: usize = SLAB / 32;

/// Takes the zones of one large load. A slab lives as long as any of its zones, so zones that come
/// and go one by one do not belong here.
#[derive(Debug)]
pub struct Shelf {
    /// What is left of the last slab.
    room: BytesMut,
    expected: usize,
    /// How many zones have come, and the octets of the small ones.
    seen: usize,
    octets: usize,
}

impl Shelf {
    /// For about this many zones.
    pub fn new(expected: usize) -> Shelf {
        Shelf {
            room: BytesMut::new(),
            expected,
            seen: 0,
            octets: 0,
        }
    }

    /// Moves the zone here if it is small, and if the zones to come are likely to fill its slab.
    pub fn place(&mut self, zone: &mut Zone) {
        let block = zone.store.octets();
        self.seen += 1;
        if block.len() > SMALL {
            return;
        }
        self.octets += block.len();
        if self.room.capacity() < block.len() {
            let to_come = self.expected.saturating_sub(self.seen);
            if to_come.saturating_mul(self.octets / self.seen) < SLAB {
                return;
            }
            self.room = BytesMut::with_capacity(SLAB);
        }
        self.room.extend_from_slice(block);
        zone.store.move_to(self.room.split().freeze());
    }
}
