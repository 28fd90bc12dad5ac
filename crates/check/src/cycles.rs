//! Delegations whose servers can only be found through each other (RFC 9471 section 2.3).
//!
//! A zone can be reached if one of its servers can be found, and a server can be found if every
//! zone on the way to it can be reached. What is left when nothing more can be reached has a cycle.

use foldhash::HashMap;
use zonecut_authority::{Catalog, Served};
use zonecut_wire::{FoldedName, Name, Record, Rtype};
use zonecut_zone::{Found, Host, Node, Zone};

use crate::aliases::SHOWN;
use crate::finding::{Finding, Site, below, list};
use crate::space;

/// A cut, or the apex of a zone whose parent is not at hand.
struct Delegation<'z> {
    zone: &'z Zone,
    node: Node<'z>,
    servers: Vec<Server<'z>>,
}

struct Server<'z> {
    record: Record<'z>,
    /// The delegations on the way to it.
    needs: Vec<Name<'z>>,
    has_glue: bool,
}

/// Each cycle, with the zone that it is to be reported for.
pub fn find<'z>(catalog: &'z Catalog, zones: &[&'z Zone]) -> Vec<(Name<'z>, Finding)> {
    let mut all = Vec::new();
    for &zone in zones {
        let origin = FoldedName::new(zone.origin());
        let is_delegated = enclosing(catalog, origin.name()).skip(1).filter_map(Served::zone).any(
            |parent| matches!(parent.find(&origin), Found::Cut(cut) if cut.name() == origin.name()),
        );
        let nodes = space::cuts(zone).chain((!is_delegated).then(|| zone.apex()));
        all.extend(nodes.filter_map(|node| Delegation::dependent(catalog, zone, node)));
    }
    let index = HashMap::from_iter(
        all.iter()
            .enumerate()
            .map(|(at, one)| (one.node.name(), at)),
    );
    let (stuck, stuck_with_glue) = (stuck(&all, &index, false), stuck(&all, &index, true));

    let (mut found, mut walks) = (Vec::new(), vec![None; all.len()]);
    // The cycles that glue does not break go first, so that no lesser one stands in for them.
    for (stuck, is_broken) in [(&stuck_with_glue, false), (&stuck, true)] {
        let step = |at: usize| {
            let needs = |server: &Server<'_>| {
                server
                    .needs
                    .iter()
                    .filter_map(|name| index.get(name))
                    .copied()
                    .find(|&next| stuck[next])
            };
            all[at]
                .servers
                .iter()
                .find_map(|server| Some((server.record, needs(server)?)))
        };
        for start in (0..all.len()).filter(|&at| stuck[at]) {
            let (mut path, mut at) = (Vec::new(), start);
            while walks[at].is_none()
                && let Some((record, next)) = step(at)
            {
                walks[at] = Some(start);
                path.push((at, record));
                at = next;
            }
            if let Some(first) = path.iter().position(|&(member, _)| member == at) {
                let members =
                    Vec::from_iter(path[first..].iter().map(|&(at, record)| (&all[at], record)));
                found.push((all[at].zone.origin(), describe(&members, is_broken)));
            }
        }
    }
    found
}

impl<'z> Delegation<'z> {
    /// Returns `None` if one of its servers can be found without another delegation.
    fn dependent(catalog: &'z Catalog, zone: &'z Zone, node: Node<'z>) -> Option<Self> {
        let (set, mut servers) = (node.rrset(Rtype::NS)?, Vec::new());
        for (target, record) in set.targets()?.zip(set.records(node.name())) {
            let has_glue = node.is_cut() && matches!(zone.host_of(target), Host::Glue(_));
            if target.is_in_domain() && !has_glue && node.is_cut() {
                continue;
            }
            let (name, mut needs) = (FoldedName::new(target.name), Vec::new());
            for served in enclosing(catalog, name.name()).filter(|_| !target.is_in_domain()) {
                needs.push(served.origin());
                if let Some(Found::Cut(cut)) = served.zone().map(|zone| zone.find(&name)) {
                    needs.push(cut.name());
                }
            }
            // Whoever gets this referral has passed the zones above it.
            needs.retain(|above| !node.name().is_within(*above));
            if needs.is_empty() {
                return None;
            }
            servers.push(Server {
                record,
                needs,
                has_glue,
            });
        }
        (!servers.is_empty()).then_some(Delegation {
            zone,
            node,
            servers,
        })
    }
}

fn enclosing<'z>(catalog: &'z Catalog, folded: Name<'_>) -> impl Iterator<Item = &'z Served> {
    folded.ancestry().filter_map(|above| catalog.get(above))
}

/// Which delegations cannot be reached.
fn stuck(all: &[Delegation<'_>], index: &HashMap<Name<'_>, usize>, with_glue: bool) -> Vec<bool> {
    // For each server, its delegation and how much it still needs.
    let (mut lacking, mut waiting, mut reached) =
        (Vec::new(), vec![Vec::new(); all.len()], Vec::new());
    for (at, delegation) in all.iter().enumerate() {
        for server in &delegation.servers {
            let needs = server.needs.iter().filter_map(|name| index.get(name));
            let needs = needs.filter(|_| !(with_glue && server.has_glue));
            let count = needs.map(|&need| waiting[need].push(lacking.len())).count();
            lacking.push((at, count));
            reached.extend((count == 0).then_some(at));
        }
    }
    let mut stuck = vec![true; all.len()];
    while let Some(at) = reached.pop() {
        stuck[at] = false;
        for server in std::mem::take(&mut waiting[at]) {
            lacking[server].1 -= 1;
            reached.extend((lacking[server].1 == 0).then_some(lacking[server].0));
        }
    }
    stuck
}

fn describe(members: &[(&Delegation<'_>, Record<'_>)], is_broken: bool) -> Finding {
    let names = list(members.iter().map(|(member, _)| member.node.name()));
    let is_known = members.iter().all(|(member, _)| member.node.is_cut());
    let (glue, harm) = match (is_broken, is_known) {
        (true, _) => (
            "sibling glue breaks the cycle",
            "resolves only while the sibling glue is sent and accepted",
        ),
        (false, true) => ("no sibling glue breaks the cycle", "cannot be resolved"),
        (false, false) => (
            "no sibling glue in these zones breaks the cycle",
            "cannot be resolved, unless a parent has such glue",
        ),
    };
    let cause = format!("the servers of {names} can only be found through each other, and {glue}");
    let help =
        "give one of these zones a server within itself, with glue, or in a zone outside the cycle";
    let finding = Finding::new("cyclic-delegation", cause, help)
        .example(below(members[0].0.node.name()).name(), Rtype::A, harm)
        .rfc("RFC 9471 section 2.3");
    members
        .iter()
        .take(SHOWN)
        .fold(finding, |finding, (member, record)| {
            finding.at(Site::record(member.zone, *record))
        })
}
