//! Matching a name down the tree, and finding the addresses of a target.

use zonecut_wire::{FoldedName, Name, Rtype};

use crate::node::flag;
use crate::rrset::state;
use crate::{Node, Target, Zone};

/// From this many labels below the apex, trying the whole name first is the shorter way.
const DEEP: usize = 4;

/// Where matching a name ends: the cases of RFC 6672 section 3.2, step 3.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Found<'z> {
    /// The name exists, and the zone is authoritative for it.
    Exact(Node<'z>),
    /// The name is at or below this zone cut.
    Cut(Node<'z>),
    /// The name is below this owner of a DNAME.
    Dname(Node<'z>),
    /// The name does not exist, and a wildcard stands in for it (RFC 4592 section 3.3.1).
    Wildcard {
        /// The wildcard.
        source: Node<'z>,
        /// Its parent, the closest encloser.
        encloser: Node<'z>,
    },
    /// The name does not exist.
    Missing {
        /// Its nearest ancestor that does.
        encloser: Node<'z>,
    },
}

/// What a zone knows of a host's addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Host<'z> {
    /// The name is not within the zone's name.
    Outside,
    /// It has none. No alias is followed (RFC 2181 section 10.3, RFC 6672 section 5.1).
    Absent,
    /// This node, which may be a wildcard, has them as authoritative data.
    Authoritative(Node<'z>),
    /// This node, at or below a cut, has them as glue.
    Glue(Node<'z>),
}

impl Zone {
    /// Matches a name that lies within the zone's name.
    #[inline]
    pub fn find(&self, name: &FoldedName) -> Found<'_> {
        let at = |node: Node<'_>| node.exists() && node.has(flag::CLEAR) && !node.is_cut();
        if name.depth() >= self.depth() + DEEP
            && self.overlay.is_none()
            && let Some(node) = self.store.get(name.name()).filter(|&node| at(node))
        {
            return Found::Exact(node);
        }
        let mut node = self.apex();
        for depth in self.depth() + 1..=name.depth() {
            // Whatever lies below a DNAME is occluded (RFC 6672 section 2.4).
            if node.has(flag::DNAME) {
                return Found::Dname(node);
            }
            match self
                .node(name.ancestor(depth))
                .filter(|child| child.exists())
            {
                Some(child) if child.is_cut() => return Found::Cut(child),
                Some(child) => node = child,
                None => return self.missing_below(node),
            }
        }
        Found::Exact(node)
    }

    /// The addresses of a target of one of this zone's own records.
    #[inline]
    pub fn host_of(&self, target: Target<'_>) -> Host<'_> {
        match target.link() {
            (state::OUTSIDE, _) => Host::Outside,
            (state::ABSENT, _) if self.overlay.is_none() => Host::Absent,
            (state::AUTHORITATIVE, n) if self.overlay.is_none() => {
                Host::Authoritative(self.store.node(n))
            }
            (state::GLUE, n) if self.overlay.is_none() => Host::Glue(self.store.node(n)),
            _ => self.unlinked_host(target.name),
        }
    }

    /// The addresses of a name that lies within the zone's name.
    pub fn host(&self, name: &FoldedName) -> Host<'_> {
        let host = match self.find(name) {
            Found::Exact(node) | Found::Wildcard { source: node, .. } if !node.is_cut() => {
                Some(node).filter(has_address).map(Host::Authoritative)
            }
            Found::Cut(_) => self.node(name.name()).filter(has_address).map(Host::Glue),
            _ => None,
        };
        host.unwrap_or(Host::Absent)
    }

    #[inline(never)]
    fn unlinked_host(&self, name: Name<'_>) -> Host<'_> {
        self.host(&FoldedName::new(name))
    }

    #[inline]
    fn missing_below<'z>(&'z self, encloser: Node<'z>) -> Found<'z> {
        let source = encloser
            .has(flag::WILDCARD)
            .then(|| with_child(b"*", encloser.name(), |name| self.node(name)).flatten());
        match source.flatten() {
            Some(source) => Found::Wildcard { source, encloser },
            None => Found::Missing { encloser },
        }
    }
}

#[inline]
pub(crate) fn has_address(node: &Node<'_>) -> bool {
    node.rrsets()
        .any(|set| matches!(set.rtype(), Rtype::A | Rtype::AAAA))
}

/// Calls `then` with the name `label.parent`, unless that would be too long.
#[inline]
pub(crate) fn with_child<T>(
    label: &[u8],
    parent: Name<'_>,
    then: impl FnOnce(Name<'_>) -> T,
) -> Option<T> {
    let mut buffer = [0; Name::MAX_LEN];
    let wire = buffer.get_mut(..1 + label.len() + parent.size())?;
    wire[0] = label.len() as u8;
    wire[1..=label.len()].copy_from_slice(label);
    wire[1 + label.len()..].copy_from_slice(parent.wire());
    Some(then(Name::from_checked(wire)))
}
