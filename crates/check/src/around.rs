//! The questions that show how a server answers for a zone.

use zonecut_wire::{FoldedName, Name, NameBuf, Rtype};
use zonecut_zone::{Node, Rrset, Zone};

use crate::space::{self, Standing, is_proof};

/// How many of the names below a DNAME's target are asked for through it.
const REDIRECTED: usize = 8;

/// Each name and type of a zone, and the names and types around them that it lacks. A few come twice.
pub fn around(zone: &Zone) -> impl Iterator<Item = (NameBuf, Rtype)> {
    space::walk(zone).flat_map(move |(node, standing)| around_node(zone, node, standing))
}

/// A child of this name that a zone hardly has, unless the name leaves no room for one.
pub fn absent_below(name: Name<'_>) -> Option<NameBuf> {
    [&b"\x0ezonecut-absent"[..], b"\x01z"]
        .into_iter()
        .find_map(|label| {
            let wire = [label, name.wire()].concat();
            (wire.len() <= Name::MAX_LEN).then(|| Name::from_checked(&wire).to_buf())
        })
}

fn around_node(zone: &Zone, node: Node<'_>, standing: Standing<'_>) -> Vec<(NameBuf, Rtype)> {
    let (name, has) = (node.name(), |rtype| node.rrset(rtype).is_some());
    let mut types = Vec::from_iter(own_types(node));
    match standing {
        Standing::Below(_) => return Vec::from_iter(types.iter().map(|&it| (name.to_buf(), it))),
        Standing::Cut => types.extend([Rtype::DS, Rtype::A].into_iter().filter(|&it| !has(it))),
        Standing::Own if has(Rtype::CNAME) => types.extend([Rtype::A, Rtype::AAAA]),
        Standing::Own => {
            let usual = [Rtype::A, Rtype::AAAA, Rtype::TXT, Rtype::MX, Rtype::NULL];
            types.extend(usual.into_iter().find(|&it| !has(it)));
        }
    }
    if name == zone.origin() {
        // A server that signs the zone has keys that the file lacks.
        types.extend(
            [Rtype::DNSKEY, Rtype::ANY]
                .into_iter()
                .filter(|&it| !has(it)),
        );
    }
    let mut names = vec![name.to_buf()];
    if let Some(parent) = name.parent().filter(|_| name.is_wildcard()) {
        let near = absent_below(parent);
        let far = near.as_ref().and_then(|near| absent_below(near.name()));
        names.extend(near.into_iter().chain(far));
    }
    let pairs = names
        .iter()
        .flat_map(|name| types.iter().map(|&it| (name.clone(), it)));
    let mut all = Vec::from_iter(pairs);
    all.extend(absent_below(name).map(|below| (below, Rtype::A)));
    for target in space::names(node, Rtype::DNAME) {
        let (target, depth) = (FoldedName::new(target), target.labels().count());
        if !target.name().is_within(zone.origin()) {
            continue;
        }
        let below = zone.nodes_within(target.name());
        for node in below
            .filter(|it| it.name() != target.name())
            .take(REDIRECTED)
        {
            let mut alias = FoldedName::new(node.name());
            let fits = alias.replace_ancestor(depth, name);
            let first = own_types(node).next().filter(|_| fits);
            all.extend(first.map(|rtype| (alias.name().to_buf(), rtype)));
        }
    }
    all
}

fn own_types(node: Node<'_>) -> impl Iterator<Item = Rtype> {
    node.rrsets().map(Rrset::rtype).filter(|&it| !is_proof(it))
}
