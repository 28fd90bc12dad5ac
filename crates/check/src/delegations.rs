//! Each zone cut: its glue, its size, and whether the child agrees with it.

use foldhash::HashSet;
use zonecut_authority::{Authority, Catalog, Served, Settings};
use zonecut_wire::{Flags, FoldedName, Header, MAX_MESSAGE, Name, Record, Rtype};
use zonecut_zone::{Found, Host, Node, Zone};
use zonecut_zonefile::Presentation;

use crate::finding::{Finding, Findings, Site, below, list};
use crate::space::{self, Standing};
use crate::trust::{self, Trust};
use crate::{Asking, Keys, digests};

/// Resolvers answer for these themselves, or are told to (RFC 6761, 6762, 7686 and 9476).
const SPECIAL: [&[u8]; 7] = [
    b"alt",
    b"internal",
    b"invalid",
    b"local",
    b"localhost",
    b"onion",
    b"test",
];

pub fn check(trust: &Trust<'_>, zone: &Zone, findings: &mut Findings<'_>) {
    let catalog = trust.catalog;
    check_parent(trust, zone, findings);
    if space::cuts(zone).next().is_none() {
        return;
    }
    check_sizes(zone, findings);
    // Nodes are told apart by where they lie, which spares hashing their names.
    let key = |node: Node<'_>| node.name().wire().as_ptr();
    let mut glue = HashSet::default();
    for node in space::cuts(zone).chain([zone.apex()]) {
        for target in node
            .rrset(Rtype::NS)
            .and_then(|set| set.targets())
            .into_iter()
            .flatten()
        {
            match zone.host_of(target) {
                Host::Glue(host) => _ = glue.insert(key(host)),
                _ if node.is_cut() && target.is_in_domain() => {
                    missing_glue(zone, node, target.name, findings)
                }
                _ => {}
            }
        }
        if let Some(child) = catalog
            .get(node.name())
            .and_then(Served::zone)
            .filter(|_| node.is_cut())
        {
            compare_servers(zone, node, child, findings);
            digests::check(trust, zone, node, child, findings);
        }
    }
    for (node, standing) in
        space::walk(zone).filter(|(node, _)| space::addresses(*node).next().is_some())
    {
        match standing {
            Standing::Own => {}
            _ if glue.contains(&key(node)) => compare_glue(catalog, zone, node, findings),
            Standing::Cut => unused_address(zone, node, node, findings),
            Standing::Below(top) if top.is_cut() => unused_address(zone, node, top, findings),
            Standing::Below(_) => {}
        }
    }
}

fn check_parent(trust: &Trust<'_>, zone: &Zone, findings: &mut Findings<'_>) {
    let origin = zone.origin();
    let Some(parent) = trust.parent(origin) else {
        return;
    };
    let is_denied = trust.is_secured(parent) && !trust::is_opted_out(parent, origin);
    // Private and special zones are not meant to be in the root, but a signed one denies them.
    let is_special = SPECIAL.contains(&FoldedName::new(origin).ancestor(1).first_label());
    let is_exempt = parent.origin().is_root() && (is_special || !is_denied);
    if is_exempt
        || matches!(
            parent.find(&FoldedName::new(origin)),
            Found::Cut(_) | Found::Dname(_)
        )
    {
        return;
    }
    let copy = "copy the zone's NS records into its parent";
    let (mend, harm) = match trust.keys_of(parent.origin()) {
        _ if !is_denied => (copy, "finds the zone only on a server that has both"),
        Keys::InFile => (
            "copy the zone's NS records into its parent, and sign the parent again",
            "fails at validating resolvers even on a server that has both, since the signed \
             parent proves that there is no such zone",
        ),
        _ => (
            copy,
            "fails at validating resolvers even on a server that has both, unless the parent is \
             signed with opt-out",
        ),
    };
    findings.warn("missing-delegation", |code| {
        let cause = format!("`{}` does not delegate `{origin}`", parent.origin());
        Finding::new(code, cause, mend)
            .at(Site::set(zone, origin, Rtype::NS))
            .remark(Site::set(parent, parent.origin(), Rtype::SOA), "the parent")
            .example(origin, Rtype::SOA, harm)
            .rfc("RFC 1034 section 4.2.2")
    });
}

fn missing_glue(zone: &Zone, cut: Node<'_>, server: Name<'_>, findings: &mut Findings<'_>) {
    findings.warn("missing-glue", |code| {
        let (owner, data) = (cut.name(), server.wire());
        let cause =
            format!("`{server}` is a server of `{owner}` and lies within it, but has no glue");
        Finding::new(
            code,
            cause,
            format!("add its A or AAAA record to `{}`", zone.origin()),
        )
        .at(Site::record(
            zone,
            Record {
                owner,
                rtype: Rtype::NS,
                data,
                ..zone.soa_record()
            },
        ))
        .example(
            below(owner).name(),
            Rtype::A,
            "is referred to a server whose address cannot be found",
        )
        .rfc("RFC 9471 section 2.1")
    });
}

fn unused_address(zone: &Zone, node: Node<'_>, cut: Node<'_>, findings: &mut Findings<'_>) {
    // The loader has warned of a name that has other hidden records.
    let is_quiet = |rtype| match rtype {
        Rtype::A | Rtype::AAAA | Rtype::RRSIG => true,
        _ => node == cut && matches!(rtype, Rtype::NS | Rtype::DS | Rtype::NSEC),
    };
    let first = space::addresses(node).next();
    let Some(Record { owner, rtype, .. }) =
        first.filter(|_| node.rrsets().all(|set| is_quiet(set.rtype())))
    else {
        return;
    };
    findings.warn("occluded-data", |code| {
        let place = if node == cut { "at" } else { "below" };
        let cause = format!("the {rtype} record of `{owner}` lies {place} a zone cut, and no NS record needs it as glue");
        Finding::new(code, cause, "move it to the child zone")
            .at(Site::address(zone, node))
            .remark(Site::set(zone, cut.name(), Rtype::NS), "hides it")
            .example(owner, rtype, "does not get it")
            .rfc("RFC 2181 section 6.1")
    });
}

fn compare_servers(zone: &Zone, cut: Node<'_>, child: &Zone, findings: &mut Findings<'_>) {
    let (owner, apex) = (cut.name(), child.apex());
    let [parents, own] = [cut, apex].map(|node| HashSet::from_iter(space::names(node, Rtype::NS)));
    if parents == own {
        return;
    }
    findings.warn("ns-mismatch", |code| {
        let side = |zone, node, others: &HashSet<Name<'_>>, who| {
            let is_extra = |record: &Record<'_>| !others.contains(&Name::from_checked(record.data));
            let extra: Vec<_> = space::records(node, Rtype::NS).filter(is_extra).collect();
            let names = list(extra.iter().map(|record| Name::from_checked(record.data)));
            match extra.first() {
                Some(&first) => (
                    Site::record(zone, first),
                    Some(format!("only the {who} has {names}")),
                ),
                None => (Site::set(zone, owner, Rtype::NS), None),
            }
        };
        let ((above, first), (beneath, second)) = (
            side(zone, cut, &own, "parent"),
            side(child, apex, &parents, "child"),
        );
        let sides = Vec::from_iter(first.into_iter().chain(second)).join(", and ");
        Finding::new(
            code,
            format!("the NS records of `{owner}` differ: {sides}"),
            "list the same servers in both zones",
        )
        .remark(above, "the parent's")
        .remark(beneath, "the child's")
        .example(
            owner,
            Rtype::NS,
            "has two answers, and the child's replaces the parent's in a cache",
        )
        .rfc("RFC 1034 section 4.2.2")
    });
}

fn compare_glue(catalog: &Catalog, zone: &Zone, glue: Node<'_>, findings: &mut Findings<'_>) {
    let Some((home, found)) = space::find(catalog, &FoldedName::new(glue.name())) else {
        return;
    };
    let own = space::source(found);
    let theirs = || own.into_iter().flat_map(space::addresses);
    let is_alias =
        matches!(found, Found::Dname(_)) || own.is_some_and(|node| node.cname().is_some());
    if is_alias
        || space::addresses(glue)
            .map(|r| r.data)
            .eq(theirs().map(|r| r.data))
    {
        return;
    }
    findings.warn("glue-mismatch", |code| {
        let (owner, brief) = (glue.name(), |record| Presentation::new(record).brief());
        let cause = format!(
            "the glue of `{owner}` is {}, but `{}` has {}",
            list(space::addresses(glue).map(brief)),
            home.origin(),
            list(theirs().map(brief))
        );
        let [here, there] = [Some(glue), own].map(|node| {
            HashSet::from_iter(
                node.into_iter()
                    .flat_map(space::addresses)
                    .map(|record| record.data),
            )
        });
        let stale = space::addresses(glue).find(|record| !there.contains(record.data));
        let fresh = theirs().find(|record| !here.contains(record.data));
        let child = match fresh.or(theirs().next()) {
            Some(record) => Site::record(home, record),
            None => Site::set(home, home.origin(), Rtype::SOA),
        };
        Finding::new(
            code,
            cause,
            "make the glue a copy of the host's own addresses",
        )
        .remark(
            stale.map_or_else(
                || Site::address(zone, glue),
                |record| Site::record(zone, record),
            ),
            "the glue",
        )
        .remark(child, "the host's own zone")
        .example(
            owner,
            stale.or(fresh).map_or(Rtype::A, |record| record.rtype),
            "contradicts the referral",
        )
        .rfc("RFC 1034 section 4.2.2")
    });
}

/// Asks a server that has only this zone, since one with the child would not refer.
fn check_sizes(zone: &Zone, findings: &mut Findings<'_>) {
    let (catalog, settings) = (
        Catalog::new([Served::new(zone.clone())]).0,
        Settings::default(),
    );
    let (authority, out) = (
        Authority::new(&catalog, &settings),
        &mut vec![0; MAX_MESSAGE],
    );
    let asking = Asking {
        dnssec: true,
        ..Asking::default()
    };
    for cut in space::cuts(zone) {
        let question = (cut.name(), Rtype::NS);
        let header = Header::parse(asking.reply(authority, question, out, &mut ()));
        if header.is_some_and(|header| header.flags.has(Flags::TC)) {
            findings.warn("large-referral", |code| {
                let size = asking.over_tcp().reply(authority, question, out, &mut ()).len();
                let cause = format!("the referral to `{}` takes {size} octets, and what is required does not fit 1232", cut.name());
                Finding::new(code, cause, "list fewer servers or addresses, or servers outside the zone")
                    .at(Site::set(zone, cut.name(), Rtype::NS))
                    .example(cut.name(), Rtype::NS, "is truncated, and must be asked again over TCP")
                    .rfc("RFC 9471 section 3.1")
            });
        }
    }
}
