//! The zones as one name space.

use zonecut_authority::Catalog;
use zonecut_wire::{FoldedName, Name, Record, Rtype};
use zonecut_zone::{Found, Node, Zone};

/// Whether a zone answers with what a node has.
#[derive(Clone, Copy, PartialEq)]
pub enum Standing<'z> {
    Own,
    Cut,
    /// At any depth below this cut, or this owner of a DNAME.
    Below(Node<'z>),
}

/// The nodes of a zone that exist.
pub fn walk(zone: &Zone) -> impl Iterator<Item = (Node<'_>, Standing<'_>)> {
    let mut top: Option<Node<'_>> = None;
    zone.nodes().filter(|node| node.exists()).map(move |node| {
        if let Some(top) = top.filter(|top| node.name().is_within(top.name())) {
            return (node, Standing::Below(top));
        }
        top = Some(node).filter(|node| node.is_cut() || node.rrset(Rtype::DNAME).is_some());
        (
            node,
            if node.is_cut() {
                Standing::Cut
            } else {
                Standing::Own
            },
        )
    })
}

/// Whether records of this type only vouch for others.
pub fn is_proof(rtype: Rtype) -> bool {
    matches!(rtype, Rtype::RRSIG | Rtype::NSEC | Rtype::NSEC3)
}

pub fn cuts(zone: &Zone) -> impl Iterator<Item = Node<'_>> {
    walk(zone).filter_map(|(node, standing)| (standing == Standing::Cut).then_some(node))
}

/// The zone that has the say about a name, and what it says. Nothing is known of a name outside
/// the zones, or in one that is delegated, refused or a secondary.
pub fn find<'z>(catalog: &'z Catalog, name: &FoldedName) -> Option<(&'z Zone, Found<'z>)> {
    let zone = catalog.choose(name, Rtype::A)?.zone()?;
    Some((zone, zone.find(name))).filter(|(_, found)| !matches!(found, Found::Cut(_)))
}

/// The node whose records answer for the name.
pub fn source(found: Found<'_>) -> Option<Node<'_>> {
    match found {
        Found::Exact(node) | Found::Wildcard { source: node, .. } => Some(node),
        _ => None,
    }
}

pub fn records(node: Node<'_>, rtype: Rtype) -> impl Iterator<Item = Record<'_>> {
    node.rrset(rtype)
        .into_iter()
        .flat_map(move |set| set.records(node.name()))
}

/// The names in a node's NS, CNAME or DNAME records.
pub fn names(node: Node<'_>, rtype: Rtype) -> impl Iterator<Item = Name<'_>> {
    records(node, rtype).map(|record| Name::from_checked(record.data))
}

pub fn addresses(node: Node<'_>) -> impl Iterator<Item = Record<'_>> {
    records(node, Rtype::A).chain(records(node, Rtype::AAAA))
}

/// Applies the DNAME of `node` to a name at or below it, unless the result would be too long.
pub fn substitute(name: &mut FoldedName, node: Node<'_>) -> bool {
    let depth = node.name().labels().count();
    names(node, Rtype::DNAME)
        .next()
        .is_some_and(|target| name.replace_ancestor(depth, target))
}
