//! The rules of a response policy zone. They are looked up in the served zone itself, so that it
//! takes no more memory than that, and each change to it holds at once.

use std::fmt::Write;
use std::net::{IpAddr, Ipv6Addr};

use ipnet::IpNet;
use zonecut_wire::{FoldedName, Name, NameBuf, Rtype};
use zonecut_zone::{Found, Node, Rrset, Zone};

use crate::Action;

/// The labels below which the triggers lie, but for those on the question's name.
pub const CLIENT: &[u8] = b"rpz-client-ip";
pub const ADDRESS: &[u8] = b"rpz-ip";
pub const SERVER_NAME: &[u8] = b"rpz-nsdname";
pub const SERVER_ADDRESS: &[u8] = b"rpz-nsip";
const KINDS: [&[u8]; 4] = [CLIENT, ADDRESS, SERVER_NAME, SERVER_ADDRESS];

/// The rules of one kind: the part of a zone below one name.
#[derive(Clone, Copy)]
pub struct Branch<'z> {
    zone: &'z Zone,
    top: Name<'z>,
}

impl<'z> Branch<'z> {
    /// Gives nothing if the zone has no such rule.
    pub fn of(zone: &'z Zone, kind: &[u8]) -> Option<Branch<'z>> {
        let top = zone.node(joined([kind], zone.origin())?.name());
        let top = top.filter(|node| node.exists())?.name();
        Some(Branch { zone, top })
    }

    /// The rule for a name in an answer's chain.
    pub fn for_question(zone: &'z Zone, name: Name<'_>) -> Option<Node<'z>> {
        let top = zone.origin();
        let is_plain = name.labels().last().is_some_and(|it| !KINDS.contains(&it));
        is_plain.then(|| Branch { zone, top }.for_name(name))?
    }

    /// The name's own rule, or else a wildcard's, as in any zone (RFC 4592).
    pub fn for_name(self, name: Name<'_>) -> Option<Node<'z>> {
        // A name that is too long to have a rule can still have a wildcard.
        let wild =
            |above: Name<'_>| joined([&b"*"[..]].into_iter().chain(above.labels()), self.top);
        let owner = joined(name.labels(), self.top).or_else(|| name.ancestry().find_map(wild))?;
        match self.zone.find(&owner) {
            Found::Exact(node) | Found::Wildcard { source: node, .. } => Some(node).filter(is_rule),
            _ => None,
        }
    }

    /// The rule with the longest prefix among those for any of the addresses. Of several, BIND takes
    /// the one whose name comes first in wire form.
    pub fn for_addresses(self, addresses: impl Iterator<Item = IpAddr>) -> Option<Node<'z>> {
        let rank = |(network, rule): &(IpNet, Node<'z>)| {
            let host_bits = network.max_prefix_len() - network.prefix_len();
            (host_bits, rule.name().wire().to_ascii_lowercase())
        };
        let all = addresses.filter_map(|address| self.for_address(address.to_canonical()));
        all.min_by_key(rank).map(|(_, node)| node)
    }

    fn for_address(self, address: IpAddr) -> Option<(IpNet, Node<'z>)> {
        let (mut length, group) = if address.is_ipv4() {
            (32, 8)
        } else {
            (128, 16)
        };
        let (mut text, top) = (String::new(), self.top.labels().count());
        while length > 0 {
            let network = IpNet::new(address, length).ok()?.trunc();
            spell(network, &mut text);
            let owner = joined(text.split('.').map(str::as_bytes), self.top)?;
            length -= 1;
            let known = match self.zone.find(&owner) {
                Found::Exact(node) if is_rule(&node) => return Some((network, node)),
                Found::Missing { encloser } => encloser.name().labels().count() - top,
                _ => continue,
            };
            // No rule has these groups, so no prefix that keeps them is tried. Zeros have two forms.
            let groups = text.rsplit('.').take(known + 1);
            if known + 1 < text.split('.').count()
                && groups
                    .clone()
                    .all(|it| !matches!(it, "0" | "zz") || address.is_ipv4())
            {
                length = length.min((known as u8 + 1) * group - 1);
            }
        }
        None
    }
}

/// What a rule says of `name`.
pub fn action(zone: &Zone, rule: Node<'_>, name: Name<'_>) -> Action {
    let depth = rule.name().labels().count() - zone.depth();
    let is_trigger = |target: Name<'_>| match rule.name().labels().nth(depth.wrapping_sub(1)) {
        Some(kind) if KINDS.contains(&kind) => {
            joined(rule.name().labels().take(depth - 1), Name::ROOT)
                .is_some_and(|it| it.name() == target)
        }
        _ => target == name,
    };
    match alias(rule).map(|target| (FoldedName::new(target), is_trigger(target))) {
        None => Action::Rewrite,
        // An alias to the trigger itself was the first form of letting a name pass.
        Some((_, true)) => Action::Allow,
        Some((target, _)) => match target.name().wire() {
            b"\0" => Action::NxDomain,
            b"\x01*\0" => Action::NoData,
            b"\x0crpz-passthru\0" => Action::Allow,
            b"\x08rpz-drop\0" => Action::Drop,
            b"\x0crpz-tcp-only\0" => Action::TcpOnly,
            _ => Action::Rewrite,
        },
    }
}

pub fn alias(rule: Node<'_>) -> Option<Name<'_>> {
    rule.cname()?.data().next().map(Name::from_checked)
}

/// A rule's records, without those that signing has added.
pub fn data(rule: Node<'_>) -> impl Iterator<Item = Rrset<'_>> {
    rule.rrsets()
        .filter(|set| !matches!(set.rtype(), Rtype::RRSIG | Rtype::NSEC | Rtype::NSEC3))
}

/// The owners of the rules for addresses that can never match, each with its right form if it has one.
pub fn unusable_rules(zone: &Zone) -> Vec<(NameBuf, Rtype, Option<String>)> {
    let (mut all, mut text) = (Vec::new(), String::new());
    for Branch { top, .. } in [CLIENT, ADDRESS, SERVER_ADDRESS]
        .iter()
        .filter_map(|kind| Branch::of(zone, kind))
    {
        for node in zone.nodes_within(top) {
            let count = node.name().labels().count() - top.labels().count();
            let labels = Vec::from_iter(
                node.name()
                    .labels()
                    .take(count)
                    .map(String::from_utf8_lossy),
            );
            let right = network(&labels).map(|network| {
                spell(network.trunc(), &mut text);
                text.clone()
            });
            if let Some(set) = data(node)
                .next()
                .filter(|_| right != Some(labels.join(".")))
            {
                all.push((node.name().to_buf(), set.rtype(), right));
            }
        }
    }
    all
}

fn network(labels: &[impl AsRef<str>]) -> Option<IpNet> {
    let (length, groups) = labels.split_first()?;
    let groups = Vec::from_iter(groups.iter().rev().map(AsRef::as_ref));
    let ipv6 = || {
        groups
            .join(":")
            .replace(":zz:", "::")
            .replace("zz:", "::")
            .replace(":zz", "::")
            .replace("zz", "::")
            .parse()
    };
    let address: IpAddr = groups.join(".").parse().or_else(|_| ipv6()).ok()?;
    IpNet::new(
        address.to_canonical(),
        length.as_ref().parse().ok().filter(|&it| it > 0)?,
    )
    .ok()
}

/// As in `24.0.2.0.192` and `48.zz.1.db8.2001`.
fn spell(network: IpNet, text: &mut String) {
    text.clear();
    _ = write!(text, "{}", network.prefix_len());
    match network.addr() {
        IpAddr::V4(address) => {
            (address.octets().iter().rev()).for_each(|it| _ = write!(text, ".{it}"))
        }
        IpAddr::V6(address) => {
            let zeros = longest_zeros(address);
            for (at, group) in address.segments().iter().enumerate().rev() {
                match zeros.contains(&at) {
                    false => _ = write!(text, ".{group:x}"),
                    true if at == zeros.start => text.push_str(".zz"),
                    true => {}
                }
            }
        }
    }
}

/// The groups that `::` stands for (RFC 5952 section 4.2).
fn longest_zeros(address: Ipv6Addr) -> std::ops::Range<usize> {
    let groups = address.segments();
    let run = |start| start..start + groups[start..].iter().take_while(|&&it| it == 0).count();
    let longest = (0..8).rev().map(run).max_by_key(ExactSizeIterator::len);
    longest.filter(|run| run.len() > 1).unwrap_or_default()
}

fn is_rule(node: &Node<'_>) -> bool {
    data(*node).next().is_some()
}

/// Gives nothing if that is too long.
pub fn joined<'l>(labels: impl IntoIterator<Item = &'l [u8]>, top: Name<'_>) -> Option<FoldedName> {
    let mut wire = arrayvec::ArrayVec::<u8, { Name::MAX_LEN }>::new();
    for label in labels {
        wire.try_push(label.len() as u8).ok()?;
        wire.try_extend_from_slice(label).ok()?;
    }
    wire.try_extend_from_slice(top.wire()).ok()?;
    Some(FoldedName::new(Name::from_checked(&wire)))
}
