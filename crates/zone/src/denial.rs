//! Finding the NSEC or NSEC3 record that matches or covers a name.

use std::ops::Range;
use std::sync::Arc;

use zonecut_dnssec::{Nsec3Hash, Nsec3Params};
use zonecut_wire::{Name, Rtype};
use zonecut_zonefile::threads::side_by_side;

use crate::chain::Chain;
use crate::lookup::with_child;
use crate::node::{Head, flag};
use crate::order::{SortKey, prefix};
use crate::store::ALIGN;
use crate::{Node, Zone};

/// How many NSEC3PARAM records are tried. A zone has two while it changes its salt.
const CHAINS_TRIED: usize = 4;

/// How a zone proves that something is absent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DenialKind {
    /// With NSEC records (RFC 4035).
    Nsec,
    /// With NSEC3 records (RFC 5155).
    Nsec3,
}

/// A link of the zone's NSEC or NSEC3 chain, found for some name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link<'z> {
    /// The owner of the record.
    pub node: Node<'z>,
    /// Whether the record is that of the name itself. If not, it covers the name.
    pub matches: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Method {
    Nsec,
    Nsec3(Nsec3Params),
}

#[derive(Debug)]
pub(crate) struct Denial {
    pub method: Method,
    chain: Chain,
    /// The link that covers `*` below the apex, which most name errors need.
    apex_wildcard: Option<u32>,
}

impl Zone {
    /// The kind of chain, if the zone has one.
    #[inline]
    pub fn denial(&self) -> Option<DenialKind> {
        self.denial.as_ref().map(|denial| match denial.method {
            Method::Nsec => DenialKind::Nsec,
            Method::Nsec3(_) => DenialKind::Nsec3,
        })
    }

    /// The link for a name within the zone that is in lower case.
    pub fn link(&self, folded: Name<'_>) -> Option<Link<'_>> {
        let denial = self.denial.as_deref()?;
        match &denial.method {
            Method::Nsec => self.at_or_before(denial, None, folded),
            Method::Nsec3(params) => {
                let hash = params.hash(folded);
                let search =
                    |owner: Name<'_>| self.at_or_before(denial, Some(prefix(&hash.0)), owner);
                with_child(&hash.to_label(), self.origin(), search)?
            }
        }
    }

    /// The link with this owner, in lower case, or the one before it in the ring.
    pub(crate) fn link_at_or_before(&self, owner: Name<'_>) -> Option<Link<'_>> {
        let denial = self.denial.as_deref()?;
        let hash =
            Nsec3Hash::from_label(owner.first_label()).filter(|_| denial.method != Method::Nsec);
        self.at_or_before(denial, hash.map(|hash| prefix(&hash.0)), owner)
    }

    /// The link for one of this zone's nodes. Faster than [`Zone::link`].
    #[inline]
    pub fn link_of<'z>(&'z self, node: Node<'z>) -> Option<Link<'z>> {
        if self.overlay.is_none() && node.link() != 0 {
            let matches = node.has(flag::LINK_MATCHES);
            return Some(Link {
                node: self.store.node(node.link()),
                matches,
            });
        }
        if self.denial()? == DenialKind::Nsec && node.rrset(Rtype::NSEC).is_some() {
            return Some(Link {
                node,
                matches: true,
            });
        }
        self.link(node.name())
    }

    /// The link for the wildcard directly below `encloser`.
    #[inline]
    pub fn link_of_wildcard(&self, encloser: Node<'_>) -> Option<Link<'_>> {
        let known = self.denial.as_ref()?.apex_wildcard;
        match known.filter(|_| self.overlay.is_none() && encloser == self.store.node(0)) {
            Some(number) => Some(Link {
                node: self.store.node(number),
                matches: false,
            }),
            None => with_child(b"*", encloser.name(), |name| self.link(name))?,
        }
    }

    /// Which chain the zone offers: NSEC3 if an NSEC3PARAM record names one that has the apex
    /// in it (RFC 5155 section 7.3), or else NSEC.
    pub(crate) fn choose_method(&self) -> Option<Method> {
        let has_apex = |params: &Nsec3Params| {
            let label = params.hash(self.origin()).to_label();
            let node = with_child(&label, self.origin(), |name| self.node(name)).flatten();
            node.is_some_and(|node| has_nsec3(node, params))
        };
        let offers = self
            .apex()
            .rrset(Rtype::NSEC3PARAM)
            .into_iter()
            .flat_map(|set| set.data());
        let nsec3 = offers
            .filter_map(Nsec3Params::from_nsec3param)
            .take(CHAINS_TRIED)
            .find(has_apex);
        nsec3
            .map(Method::Nsec3)
            .or(self.apex().rrset(Rtype::NSEC).map(|_| Method::Nsec))
    }

    /// Orders the chain, and writes into each node where its NSEC3 record is.
    pub(crate) fn link_denial(&mut self, mut stretches: Vec<Range<usize>>) {
        let Some(method) = self.choose_method() else {
            return;
        };
        let origin = self.origin();
        let members = self
            .store
            .nodes()
            .filter_map(|(n, node)| Some((method.key(node, origin)?, n)));
        let chain = Chain::new(members);
        self.denial = Some(Arc::new(Denial {
            method,
            chain,
            apex_wildcard: None,
        }));

        let number = |link: Link<'_>| self.store.number(link.node);
        let apex_wildcard = self
            .link_of_wildcard(self.apex())
            .filter(|l| !l.matches)
            .map(number);
        stretches.retain(|_| self.denial() == Some(DenialKind::Nsec3));
        let links = side_by_side(stretches, |stretch| {
            let nodes = self
                .store
                .nodes_in(stretch)
                .filter(|(_, n)| n.exists() && n.has(flag::CLEAR));
            let link = |(at, node): (u32, Node<'_>)| {
                self.link(node.name())
                    .map(|it| (at, number(it), it.matches))
            };
            Vec::from_iter(nodes.filter_map(link))
        });
        self.store.edit(|octets| {
            for (at, link, matches) in links.into_iter().flatten() {
                let mut head = Head(&mut octets[at as usize * ALIGN..]);
                head.set_link(link);
                head.set(flag::LINK_MATCHES, matches);
            }
        });
        if let Some(denial) = self.denial.as_mut().and_then(Arc::get_mut) {
            denial.apex_wildcard = apex_wildcard;
        }
    }

    /// The last link whose owner is not after `owner`. The chain is a ring, so before its first
    /// link comes its last. `hash` is the key of an NSEC3 owner.
    fn at_or_before<'z>(
        &'z self,
        denial: &Denial,
        hash: Option<u64>,
        owner: Name<'_>,
    ) -> Option<Link<'z>> {
        let origin_size = self.origin().size();
        let key = hash.unwrap_or_else(|| prefix(SortKey::new(owner, origin_size).octets()));
        let before = denial.chain.up_to(key, |number| {
            let other = self.store.node(number).name();
            other.wire() == owner.wire() || other < owner
        });
        let node = match self.overlay.as_deref() {
            None => self
                .store
                .node(*before.last().or(denial.chain.numbers().last())?),
            Some(overlay) => {
                let last = |stored: &[u32], bound| {
                    let mut stored = stored.iter().rev().map(|&number| self.store.node(number));
                    let kept = stored.find(|node| overlay.get(node.name()).is_none());
                    kept.into_iter()
                        .chain(overlay.last_link(bound))
                        .max_by_key(|node| node.name())
                };
                let key = SortKey::new(owner, origin_size);
                last(before, Some(key.octets())).or_else(|| last(denial.chain.numbers(), None))?
            }
        };
        Some(Link {
            node,
            matches: node.name().wire() == owner.wire(),
        })
    }
}

impl Method {
    /// The key of a node that belongs to the chain.
    pub fn key(&self, node: Node<'_>, origin: Name<'_>) -> Option<u64> {
        let name = node.name();
        match self {
            // An NSEC record below a cut is left over from the child zone.
            Method::Nsec => (node.has(flag::CLEAR) && node.rrset(Rtype::NSEC).is_some())
                .then(|| prefix(SortKey::new(name, origin.size()).octets())),
            Method::Nsec3(params) => {
                let hash = Nsec3Hash::from_label(name.first_label())?;
                (name.parent()?.size() == origin.size() && has_nsec3(node, params))
                    .then(|| prefix(&hash.0))
            }
        }
    }
}

fn has_nsec3(node: Node<'_>, params: &Nsec3Params) -> bool {
    node.rrset(Rtype::NSEC3)
        .is_some_and(|set| set.data().any(|data| params.matches(data)))
}
