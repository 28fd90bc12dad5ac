//! The compiled zone.

use std::fmt;
use std::sync::Arc;

use zonecut_wire::rdata::{self, Soa};
use zonecut_wire::{FoldedName, Name, Record, Rtype, Ttl};

use crate::Node;
use crate::denial::Denial;
use crate::order::SortKey;
use crate::overlay::Overlay;
use crate::store::Store;

/// One version of a zone. It is valid, it never changes, and cloning it copies nothing.
#[derive(Clone)]
pub struct Zone {
    pub(crate) store: Store,
    /// The names that have changed since the store was made. While there is one, the links in
    /// the store may be stale, and are not used.
    pub(crate) overlay: Option<Arc<Overlay>>,
    pub(crate) denial: Option<Arc<Denial>>,
    pub(crate) records: usize,
    /// Whether a record with a flaw has been added since the store was made, or is in it.
    pub(crate) may_have_flaws: bool,
    negative_ttl: Ttl,
    depth: u8,
    signed: bool,
}

impl Zone {
    /// The zone's name, in lower case.
    #[inline]
    pub fn origin(&self) -> Name<'_> {
        self.store.node(0).name()
    }

    /// The number of labels in the zone's name.
    #[inline]
    pub fn depth(&self) -> usize {
        self.depth.into()
    }

    /// The node of the zone's own name.
    #[inline]
    pub fn apex(&self) -> Node<'_> {
        let stored = self.store.node(0);
        self.overlay
            .as_ref()
            .and_then(|overlay| overlay.get(stored.name()))
            .unwrap_or(stored)
    }

    /// The data of the SOA record.
    pub fn soa(&self) -> Soa<'_> {
        self.apex()
            .rrset(Rtype::SOA)
            .and_then(|set| set.soa())
            .expect("a zone has an SOA")
    }

    /// How long a negative answer may be cached (RFC 2308 section 3).
    #[inline]
    pub fn negative_ttl(&self) -> Ttl {
        self.negative_ttl
    }

    /// Whether the SOA record has a signature.
    #[inline]
    pub fn is_signed(&self) -> bool {
        self.signed
    }

    /// The number of records.
    pub fn record_count(&self) -> usize {
        self.records
    }

    /// The node of a name that is in lower case, even if a cut or a DNAME hides it.
    /// It may be empty.
    #[inline]
    pub fn node(&self, folded: Name<'_>) -> Option<Node<'_>> {
        let changed = self
            .overlay
            .as_ref()
            .and_then(|overlay| overlay.get(folded));
        changed.or_else(|| self.store.get(folded))
    }

    /// Whether the zone has this record, with any TTL.
    pub fn contains(
        &self,
        Record {
            owner, rtype, data, ..
        }: Record<'_>,
    ) -> bool {
        let mut records = self
            .node(FoldedName::new(owner).name())
            .into_iter()
            .flat_map(Node::records);
        records
            .any(|record| record.rtype == rtype && rdata::compare(rtype, record.data, data).is_eq())
    }

    /// Every node in canonical order, the hidden ones too. Some may be empty.
    pub fn nodes(&self) -> impl Iterator<Item = Node<'_>> + Send {
        let stored = self.store.nodes().map(|(_, node)| node);
        crate::overlay::merge(stored, self.overlay.as_deref(), self.origin().size(), &[])
    }

    /// The node of a name in lower case, and those below it.
    pub fn nodes_within<'z>(&'z self, folded: Name<'z>) -> impl Iterator<Item = Node<'z>> {
        let stored = self
            .store
            .get(folded)
            .into_iter()
            .flat_map(|top| self.store.nodes_from(top));
        let key = SortKey::new(folded, self.origin().size());
        let all = crate::overlay::merge(
            stored,
            self.overlay.as_deref(),
            self.origin().size(),
            key.octets(),
        );
        all.take_while(move |node| node.name().is_within(folded))
    }

    /// The nodes from a name in lower case on, which must lie within the zone and need not exist.
    pub fn nodes_from<'z>(&'z self, folded: Name<'z>) -> impl Iterator<Item = Node<'z>> {
        let origin_size = self.origin().size();
        let top = folded.ancestry().find_map(|name| self.store.get(name));
        let stored = top.into_iter().flat_map(|top| self.store.nodes_from(top));
        let stored = stored.skip_while(move |node| node.name() < folded);
        let key = SortKey::new(folded, origin_size);
        crate::overlay::merge(stored, self.overlay.as_deref(), origin_size, key.octets())
    }

    /// Every record in canonical order (RFC 4034 section 6), the occluded ones too.
    pub fn records(&self) -> impl Iterator<Item = Record<'_>> + Send {
        self.nodes().flat_map(Node::records)
    }

    /// One thread works on the nodes from each of the offsets in `starts`.
    pub(crate) fn new(
        store: Store,
        starts: &[usize],
        records: usize,
        may_have_flaws: bool,
    ) -> Zone {
        let depth = store.node(0).name().labels().count() as u8;
        let mut zone = Zone {
            store,
            overlay: None,
            denial: None,
            records,
            may_have_flaws,
            negative_ttl: Ttl::ZERO,
            depth,
            signed: false,
        };
        zone.read_apex();
        let ends = starts
            .iter()
            .skip(1)
            .copied()
            .chain([zone.store.index_start()]);
        let stretches = Vec::from_iter(starts.iter().zip(ends).map(|(&start, end)| start..end));
        zone.link_hosts(stretches.clone());
        zone.link_denial(stretches);
        zone
    }

    /// Notes what nearly every answer needs to know of the apex.
    pub(crate) fn read_apex(&mut self) {
        let apex = self.apex();
        let soa_ttl = apex.rrset(Rtype::SOA).map_or(Ttl::ZERO, |set| set.ttl());
        (self.negative_ttl, self.signed) = (
            soa_ttl.min(self.soa().minimum),
            apex.signatures(Rtype::SOA).is_some(),
        );
    }
}

impl fmt::Debug for Zone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} serial {}", self.origin(), self.soa().serial)
    }
}
