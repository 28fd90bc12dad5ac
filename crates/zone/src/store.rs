//! The block of memory that holds a compiled zone: its nodes in canonical order, their index, and
//! the RRsets that they share.

use std::hash::{BuildHasher, Hasher};
use std::ops::Range;
use std::sync::LazyLock;

use arrayvec::ArrayVec;
use bytes::Bytes;
use foldhash::fast::RandomState;
use zonecut_wire::Name;

use crate::Node;
use crate::prefetch::prefetch;

/// Nodes start at multiples of this, so that 32 bits reach four times as far.
pub const ALIGN: usize = 4;

/// The most octets that the nodes of one zone can take.
pub const CAPACITY: u64 = (ALIGN as u64) << 32;

/// A tag from the hash, and the number of a node.
const SLOT: usize = 8;

/// A block from this size stays where it was built.
const LARGE: usize = 1 << 20;

/// How many names are on their way into the index at once.
const AHEAD: usize = 32;

/// Seeded anew by each process, so that nobody can choose names that collide.
static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::default);

#[derive(Clone, Debug)]
pub struct Store {
    memory: Bytes,
    /// The number that one more node would have.
    end: u32,
    slots: u32,
}

impl Store {
    /// Takes `count` nodes, the apex first, and indexes them.
    pub fn new(mut octets: Vec<u8>, count: usize, shared: &[u8]) -> Store {
        let (index_start, slots) = (octets.len(), slot_count(count));
        let size = index_start + slots * SLOT;
        octets.reserve_exact(size - index_start + shared.len());
        octets.resize(size, 0);
        let (nodes, index) = octets.split_at_mut(index_start);
        let (index, mut nodes) = (index.as_chunks_mut::<SLOT>().0, walk(nodes, 0..index_start));
        loop {
            let home = |(number, node): (u32, Node<'_>)| (number, Home::new(node.name(), slots));
            let some = nodes
                .by_ref()
                .take(AHEAD)
                .map(home)
                .inspect(|(_, home)| prefetch::<1, _>(&index[home.slot]));
            let some: ArrayVec<_, AHEAD> = some.collect();
            if some.is_empty() {
                break;
            }
            for (number, Home { tag, slot: mut at }) in some {
                while index[at] != [0; SLOT] {
                    at = if at + 1 == slots { 0 } else { at + 1 };
                }
                index[at] = (u64::from(tag) << 32 | u64::from(number)).to_le_bytes();
            }
        }
        drop(nodes);
        octets.extend_from_slice(shared);
        let memory = if size < LARGE {
            Bytes::copy_from_slice(&octets)
        } else {
            octets.into_boxed_slice().into()
        };
        Store {
            memory,
            end: (index_start / ALIGN) as u32,
            slots: slots as u32,
        }
    }

    /// The node with this number. The apex has number zero.
    #[inline]
    pub fn node(&self, number: u32) -> Node<'_> {
        Node::new(self.start_of(number))
    }

    /// The memory from the start of a node on.
    #[inline]
    pub fn start_of(&self, number: u32) -> &[u8] {
        &self.octets()[number as usize * ALIGN..]
    }

    /// Finds a name that is in lower case.
    #[inline]
    pub fn get(&self, name: Name<'_>) -> Option<Node<'_>> {
        let mut nodes = self
            .candidates(self.home(name))
            .map(|number| self.node(number));
        nodes.find(|node| node.name().wire() == name.wire())
    }

    #[inline]
    pub fn home(&self, name: Name<'_>) -> Home {
        Home::new(name, self.slots as usize)
    }

    /// The first octet of the slot where a search starts.
    #[inline]
    pub fn slot(&self, home: Home) -> &u8 {
        &self.index()[home.slot][0]
    }

    /// The numbers of the nodes that have this tag, of which there is rarely more than one.
    #[inline]
    pub fn candidates(&self, Home { tag, mut slot }: Home) -> impl Iterator<Item = u32> {
        let index = self.index();
        std::iter::from_fn(move || {
            loop {
                let entry = u64::from_le_bytes(index[slot]);
                slot = if slot + 1 == index.len() { 0 } else { slot + 1 };
                match (entry >> 32) as u32 {
                    0 => return None,
                    other if other == tag => return Some(entry as u32),
                    _ => {}
                }
            }
        })
    }

    /// Every node with its number, in canonical order.
    pub fn nodes(&self) -> impl Iterator<Item = (u32, Node<'_>)> {
        self.nodes_in(0..self.index_start())
    }

    /// One of this store's nodes, and those after it.
    pub fn nodes_from(&self, first: Node<'_>) -> impl Iterator<Item = Node<'_>> + use<'_> {
        (self.nodes_in(self.offset(first.address())..self.index_start())).map(|(_, node)| node)
    }

    /// The nodes between two offsets at which one starts.
    pub fn nodes_in(&self, range: Range<usize>) -> impl Iterator<Item = (u32, Node<'_>)> {
        walk(self.octets(), range)
    }

    #[inline]
    pub fn index_start(&self) -> usize {
        self.end as usize * ALIGN
    }

    /// The number of a node in this store.
    pub fn number(&self, node: Node<'_>) -> u32 {
        (self.offset(node.address()) / ALIGN) as u32
    }

    /// Where something that was borrowed from this store lies in it.
    pub fn offset(&self, part: *const u8) -> usize {
        part.addr() - self.octets().as_ptr().addr()
    }

    /// For filling in links, before the store is shared.
    pub fn edit(&mut self, edit: impl FnOnce(&mut [u8])) {
        let mut octets = Vec::from(std::mem::take(&mut self.memory));
        edit(&mut octets);
        self.memory = octets.into();
    }

    /// `copy` has the same octets.
    pub fn move_to(&mut self, copy: Bytes) {
        self.memory = copy;
    }

    #[inline]
    pub fn octets(&self) -> &[u8] {
        &self.memory
    }

    #[inline]
    fn index(&self) -> &[[u8; SLOT]] {
        self.octets()[self.index_start()..][..self.slots as usize * SLOT]
            .as_chunks()
            .0
    }
}

/// The octets that the index of `count` nodes takes.
#[inline]
pub fn index_size(count: usize) -> usize {
    slot_count(count) * SLOT
}

#[inline]
fn slot_count(nodes: usize) -> usize {
    nodes + nodes / 2 + 1
}

fn walk(block: &[u8], range: Range<usize>) -> impl Iterator<Item = (u32, Node<'_>)> {
    let mut at = range.start;
    std::iter::from_fn(move || {
        let node = (at < range.end).then(|| Node::new(&block[at..]))?;
        let number = (at / ALIGN) as u32;
        at += node.size().next_multiple_of(ALIGN);
        Some((number, node))
    })
}

/// A name's tag, which is never zero, and the slot where the search for it starts.
#[derive(Clone, Copy, Debug)]
pub struct Home {
    tag: u32,
    slot: usize,
}

impl Home {
    #[inline]
    fn new(name: Name<'_>, slots: usize) -> Home {
        let mut hasher = HASHER.build_hasher();
        hasher.write(name.wire());
        let hash = hasher.finish();
        Home {
            tag: hash as u32 | 1,
            slot: (((hash >> 32) * slots as u64) >> 32) as usize,
        }
    }
}
