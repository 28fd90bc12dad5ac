//! The names that have changed since a zone was compiled, in maps that versions share.

use std::ops::Bound;
use std::sync::Arc;

use foldhash::fast::RandomState;
use imbl::shared_ptr::DefaultSharedPtr;
use imbl::{GenericHashMap, OrdMap};
use zonecut_wire::Name;

use crate::Node;
use crate::order::SortKey;

type Octets = Arc<[u8]>;

/// About what a name takes in the maps and in the allocator, beside its node and its keys.
pub const ENTRY: usize = 256;

/// Each node stands in for the stored one of its name. A name that is gone is an empty node.
#[derive(Clone, Default)]
pub struct Overlay {
    by_name: GenericHashMap<Octets, Octets, RandomState, DefaultSharedPtr>,
    by_order: OrdMap<Octets, Octets>,
    /// Those that belong to the NSEC or NSEC3 chain.
    links: OrdMap<Octets, Octets>,
    /// About how many octets it all takes.
    pub size: usize,
}

impl Overlay {
    pub fn len(&self) -> usize {
        self.by_name.len()
    }

    #[inline(never)]
    pub fn get(&self, folded: Name<'_>) -> Option<Node<'_>> {
        self.by_name
            .get(folded.wire())
            .map(|octets| Node::new(octets))
    }

    pub fn insert(&mut self, node: Vec<u8>, origin_size: usize, is_link: bool) {
        let node: Octets = node.into();
        let name = Node::new(&node).name();
        let key: Octets = SortKey::new(name, origin_size).octets().into();
        if is_link {
            self.links.insert(key.clone(), node.clone());
        } else {
            self.links.remove(&key);
        }
        self.size += node.len();
        match self.by_name.insert(name.wire().into(), node.clone()) {
            Some(old) => self.size -= old.len(),
            None => self.size += name.size() + key.len() + ENTRY,
        }
        self.by_order.insert(key, node);
    }

    /// The last link, or the last whose sort key is not above `bound`.
    pub fn last_link(&self, bound: Option<&[u8]>) -> Option<Node<'_>> {
        let range = (
            Bound::Unbounded,
            bound.map_or(Bound::Unbounded, Bound::Included),
        );
        self.links
            .range::<_, [u8]>(range)
            .next_back()
            .map(|(_, node)| Node::new(node))
    }
}

/// The stored nodes and the changed ones together, in canonical order from the sort key `from`.
pub fn merge<'z, S: Iterator<Item = Node<'z>>>(
    stored: S,
    overlay: Option<&'z Overlay>,
    origin_size: usize,
    from: &[u8],
) -> impl Iterator<Item = Node<'z>> + use<'z, S> {
    let mut stored = stored.peekable();
    let mut changed = overlay
        .map(|overlay| {
            overlay
                .by_order
                .range::<_, [u8]>((Bound::Included(from), Bound::Unbounded))
        })
        .into_iter()
        .flatten()
        .peekable();
    std::iter::from_fn(move || {
        if let (Some(old), Some((key, _))) = (stored.peek(), changed.peek()) {
            match SortKey::new(old.name(), origin_size).octets().cmp(key) {
                std::cmp::Ordering::Less => return stored.next(),
                std::cmp::Ordering::Equal => _ = stored.next(),
                std::cmp::Ordering::Greater => {}
            }
        }
        changed
            .next()
            .map(|(_, node)| Node::new(node))
            .or_else(|| stored.next())
    })
}
