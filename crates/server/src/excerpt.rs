//! The part of a large zone that a change can have an effect on.

use std::collections::{BTreeMap, HashSet};

use zonecut_wire::{FoldedName, Name, NameBuf, Rtype};
use zonecut_zone::{ChangeSet, Node, Zone};

/// How many nodes are taken below each changed name, and how many that point to any of them.
const NEIGHBOURS: usize = 200;

/// How many names are followed in all.
const NAMES: usize = 20_000;

/// In canonical order: the changed names, some below them and some that point to them, and all that
/// the answers for those depend on.
pub fn around<'z>(zone: &'z Zone, changes: &ChangeSet) -> Vec<Node<'z>> {
    let changed = HashSet::<_>::from_iter(changes.owners().map(folded));
    let mut wanted = Vec::from_iter(changed.iter().cloned());
    let is_changed = |target: Name<'_>| changed.contains(&target.to_buf());
    let pointers = zone.nodes().filter(|&node| targets(node).any(is_changed));
    wanted.extend(pointers.take(NEIGHBOURS).map(|node| node.name().to_buf()));
    for name in changed.iter().filter(|it| it.name() != zone.origin()) {
        let below = zone.nodes_within(name.name()).take(NEIGHBOURS);
        wanted.extend(
            below
                .map(|node| node.name().to_buf())
                .take(NAMES.saturating_sub(wanted.len())),
        );
    }
    let added = changes
        .added
        .iter()
        .filter_map(|it| target_in(it.rtype, &it.data));
    wanted.extend(added.map(folded).chain([zone.origin().to_buf()]));

    let (mut nodes, mut seen) = (BTreeMap::new(), HashSet::new());
    while let Some(name) = wanted.pop() {
        if !name.name().is_within(zone.origin()) || !seen.insert(name.clone()) {
            continue;
        }
        wanted.extend(name.name().parent().map(Name::to_buf));
        let wildcard = [b"\x01*", name.name().wire()].concat();
        let wildcard = Name::split(&wildcard).and_then(|(name, _)| zone.node(name));
        for node in zone.node(name.name()).into_iter().chain(wildcard) {
            nodes.insert(node.name(), node);
            wanted.extend(targets(node).map(folded).filter(|_| seen.len() < NAMES));
        }
    }
    nodes.into_values().collect()
}

fn folded(name: Name<'_>) -> NameBuf {
    FoldedName::new(name).name().to_buf()
}

fn targets(node: Node<'_>) -> impl Iterator<Item = Name<'_>> {
    let sets = node.rrsets();
    sets.flat_map(|set| {
        set.data()
            .map_while(move |data| target_in(set.rtype(), data))
    })
}

fn target_in(rtype: Rtype, data: &[u8]) -> Option<Name<'_>> {
    let start = match rtype {
        Rtype::NS | Rtype::CNAME | Rtype::DNAME | Rtype::PTR => 0,
        Rtype::MX => 2,
        Rtype::SRV => 6,
        _ => return None,
    };
    Some(Name::split(data.get(start..)?)?.0)
}
