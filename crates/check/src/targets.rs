//! The hosts that NS, MX, SRV, PTR and SOA records name.

use zonecut_authority::Catalog;
use zonecut_wire::{FoldedName, Name, NameBuf, Record, Rtype};
use zonecut_zone::{Found, Node, Zone};

use crate::finding::{Finding, Findings, Site};
use crate::space::{self, Standing};

/// Endings that are hardly ever a label within a zone. Any two letters count as well.
const COMMON_ENDINGS: &[&str] = &[
    "arpa", "biz", "cloud", "com", "edu", "example", "gov", "info", "net", "org", "xyz",
];

pub fn check(catalog: &Catalog, zone: &Zone, findings: &mut Findings<'_>) {
    check_mname(catalog, zone, findings);
    for (node, standing) in space::walk(zone) {
        for set in node.rrsets() {
            let is_served = match set.rtype() {
                Rtype::NS => !matches!(standing, Standing::Below(_)),
                Rtype::MX | Rtype::SRV | Rtype::PTR => standing == Standing::Own,
                _ => false,
            };
            let targets = set.targets().filter(|_| is_served).into_iter().flatten();
            for (target, record) in targets.zip(set.records(node.name())) {
                // The root means that there is no such service (RFC 7505, RFC 2782).
                if !target.name.is_root() {
                    check_target(catalog, zone, record, target.name, findings);
                }
            }
        }
    }
}

/// Warns of a target that looks like a whole name with the zone's appended, and says if it did.
pub fn lacks_dot(
    (catalog, zone): (&Catalog, &Zone),
    record: Record<'_>,
    target: Name<'_>,
    findings: &mut Findings<'_>,
) -> bool {
    let Some(meant) = meant_name(catalog, zone, record.rtype, target) else {
        return false;
    };
    findings.warn("missing-dot", |code| {
        let cause = format!(
            "`{target}` is not in the zone, and looks like `{meant}` without its final dot"
        );
        Finding::new(code, cause, format!("write `{meant}`"))
            .at(Site::record(zone, record))
            .example(
                record.owner,
                record.rtype,
                "has a target that ends in the zone's name",
            )
            .rfc("RFC 1035 section 5.1")
    });
    true
}

fn meant_name(catalog: &Catalog, zone: &Zone, rtype: Rtype, target: Name<'_>) -> Option<NameBuf> {
    let (home, found) = space::find(catalog, &FoldedName::new(target))?;
    let (Found::Missing { encloser } | Found::Wildcard { encloser, .. }) = found else {
        return None;
    };
    let own = &target.wire()[..target.size() - encloser.name().size()];
    let meant = FoldedName::new(Name::from_checked(&[own, &[0]].concat()));
    let ending = meant.ancestor(1).first_label();
    let is_ending = |label: &[u8]| {
        label.iter().all(u8::is_ascii_alphabetic)
            && (label.len() == 2
                && found
                    == Found::Missing {
                        encloser: zone.apex(),
                    }
                || rtype == Rtype::PTR && is_reverse(zone.origin()))
            || COMMON_ENDINGS
                .iter()
                .any(|common| common.as_bytes() == label)
    };
    let is_known = || {
        catalog
            .choose(&meant, Rtype::A)
            .is_some_and(|other| !other.origin().is_root())
    };
    let is_likely = meant.depth() > 1 && (is_ending(ending) || is_known());
    (is_likely && home.origin() == zone.origin() && !zone.origin().is_root())
        .then(|| meant.name().to_buf())
}

pub fn is_reverse(name: Name<'_>) -> bool {
    [&b"\x07in-addr\x04arpa\0"[..], b"\x03ip6\x04arpa\0"]
        .iter()
        .any(|top| name.is_within(Name::from_checked(top)))
}

fn check_target(
    catalog: &Catalog,
    zone: &Zone,
    record: Record<'_>,
    target: Name<'_>,
    findings: &mut Findings<'_>,
) {
    let Some((home, found)) = space::find(catalog, &FoldedName::new(target)) else {
        return;
    };
    let Record { owner, rtype, .. } = record;
    let is_plain = matches!(found, Found::Exact(node) if node.cname().is_none());
    if !is_plain && lacks_dot((catalog, zone), record, target, findings) {
        return;
    }
    let node = space::source(found);
    let alias = match found {
        Found::Dname(node) => Some((node, Rtype::DNAME)),
        _ => node
            .filter(|node| node.cname().is_some())
            .map(|node| (node, Rtype::CNAME)),
    };
    let (site, has_address) = (
        || Site::record(zone, record),
        |node: Node<'_>| space::addresses(node).next().is_some(),
    );
    if let Some((alias, kind)) = alias {
        findings.warn("target-is-alias", |code| {
            let (what, rfc) = match (kind, rtype) {
                (Rtype::DNAME, _) => ("lies below a DNAME", "RFC 6672 section 5.1"),
                (_, Rtype::PTR) => ("is an alias", "RFC 2181 section 10.2"),
                (_, Rtype::SRV) => ("is an alias", "RFC 2782"),
                _ => ("is an alias", "RFC 2181 section 10.3"),
            };
            let mut next = FoldedName::new(target);
            match space::names(alias, Rtype::CNAME).next() {
                Some(name) => next.set(name),
                None => _ = space::substitute(&mut next, alias),
            }
            let cause =
                format!("`{target}`, the target of the {rtype} record of `{owner}`, {what}");
            let harm = match rtype {
                Rtype::PTR => "gives a name that is not the host's own",
                _ => "brings no address for it, and some clients follow no alias there",
            };
            Finding::new(
                code,
                cause,
                format!("name the host itself; the alias leads to `{}`", next.name()),
            )
            .at(site())
            .remark(Site::set(home, alias.name(), kind), "the alias")
            .example(owner, rtype, harm)
            .rfc(rfc)
        });
    } else if rtype != Rtype::PTR && !node.is_some_and(has_address) {
        findings.warn("no-address", |code| {
            let cause = format!(
                "`{target}`, the target of the {rtype} record of `{owner}`, has no address"
            );
            let help = format!(
                "correct the name, or give it an A or AAAA record in `{}`",
                home.origin()
            );
            Finding::new(code, cause, help)
                .at(site())
                .example(target, Rtype::A, "finds no host to connect to")
                .rfc(if rtype == Rtype::SRV {
                    "RFC 2782"
                } else {
                    "RFC 2181 section 10.3"
                })
        });
    }
}

fn check_mname(catalog: &Catalog, zone: &Zone, findings: &mut Findings<'_>) {
    let (origin, soa) = (zone.origin(), zone.soa_record());
    let Some((mname, _)) = Name::split(soa.data) else {
        return;
    };
    // Some zones do have their server at the apex.
    let is_server = space::names(zone.apex(), Rtype::NS).any(|server| server == origin);
    if mname == origin && !is_server {
        findings.warn("mname-is-zone", |code| {
            let cause =
                format!("the SOA record names `{origin}` itself as the zone's primary server");
            Finding::new(
                code,
                cause,
                "make its first field the name of the primary server",
            )
            .at(Site::record(zone, soa))
            .example(
                origin,
                Rtype::SOA,
                "does not tell clients where to send updates",
            )
            .rfc("RFC 2181 section 7.3")
        });
    }
    lacks_dot((catalog, zone), soa, mname, findings);
}
