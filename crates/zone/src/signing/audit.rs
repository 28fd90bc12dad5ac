//! Checking the signatures and the chain of a zone that any tool has signed.

use std::collections::BTreeMap;

use rayon::prelude::*;
use zonecut_dnssec::{Dnskey, Nsec3, Rrsig};
use zonecut_wire::rdata::serial_after;
use zonecut_wire::{Name, NameBuf, Rtype};

use super::links::hashed;
use super::{ChainKind, DAY, Standing, signatures};
use crate::denial::Method;
use crate::{Node, Rrset, Zone};

/// A signature with less than this left is worth a warning.
const SOON: u32 = 3 * DAY;

/// How many signatures of one set, and how many keys with one tag, are tried.
const TRIES: usize = 8;
const MAX_KEYS: usize = 256;

/// Of a zone with more records than this, [`audit_change`] verifies about this many records' worth.
const SAMPLE: usize = 20_000;

/// Something that a validator would object to.
#[derive(Debug)]
#[non_exhaustive]
pub struct Fault {
    /// A stable name for this kind of fault.
    pub code: &'static str,
    /// The owner of the set that it is best shown at.
    pub owner: NameBuf,
    /// The type of that set.
    pub rtype: Rtype,
    /// What is wrong, safe to show.
    pub cause: String,
}

/// The faults in a signed zone's signatures and chain, at `now` in seconds since 1970.
pub fn audit(zone: &Zone, now: u64) -> Vec<Fault> {
    audit_where(zone, now, |_, _| true)
}

/// As [`audit`], for a version that follows `old`, in far less time. Signatures are verified at the
/// apex, where the data has changed under them, and for a sample of the other names.
pub fn audit_change(old: &Zone, zone: &Zone, now: u64) -> Vec<Fault> {
    let stride = zone.record_count() / SAMPLE + 1;
    audit_where(zone, now, |(at, node), set| {
        let is_same =
            |was: Option<Rrset<'_>>, is: Rrset<'_>| was.is_some_and(|was| was.data().eq(is.data()));
        let before = || old.node(node.name());
        let is_stale = |made| {
            before().is_some_and(|was| {
                is_same(was.signatures(set.rtype()), made) && !is_same(was.rrset(set.rtype()), set)
            })
        };
        at % stride == 0 || node.signatures(set.rtype()).is_some_and(is_stale)
    })
}

/// `verifies` has each set with its node, and the number of that; the apex is the first.
fn audit_where(
    zone: &Zone,
    now: u64,
    verifies: impl Fn((usize, Node<'_>), Rrset<'_>) -> bool + Sync,
) -> Vec<Fault> {
    let all = zone
        .apex()
        .rrset(Rtype::DNSKEY)
        .into_iter()
        .flat_map(Rrset::data)
        .filter_map(Dnskey::parse);
    let keys: Vec<_> = all
        .filter(|key| key.has(Dnskey::ZONE))
        .take(MAX_KEYS)
        .collect();
    let nodes: Vec<_> = zone.nodes().collect();
    let mut faults: Vec<_> = nodes
        .par_iter()
        .enumerate()
        .flat_map_iter(|(at, &node)| {
            check_node(zone, node, &keys, now as u32, |set| {
                verifies((at, node), set)
            })
        })
        .collect();
    faults.extend(check_chain(zone, &nodes));
    faults
}

fn check_node(
    zone: &Zone,
    node: Node<'_>,
    keys: &[Dnskey<'_>],
    now: u32,
    verifies: impl Fn(Rrset<'_>) -> bool,
) -> Vec<Fault> {
    let (owner, standing) = (node.name(), Standing::of(zone, node.name()));
    let is_link = |rtype| rtype == Rtype::NSEC3 && owner.parent() == Some(zone.origin());
    let check = |set: Rrset<'_>| {
        let rtype = set.rtype();
        let fault = |code, what: &str| {
            Some(Fault {
                code,
                owner: owner.to_buf(),
                rtype,
                cause: format!("`{owner} {rtype}` {what}"),
            })
        };
        let made: Vec<_> = signatures(node, rtype)
            .filter_map(|r| Rrsig::parse(r.data))
            .take(TRIES)
            .collect();
        if made.is_empty() {
            return fault("unsigned-data", "has no signature");
        }
        let is_trusted = !verifies(set);
        let is_right = |made: &&Rrsig<'_>| {
            let is_by = |key| made.verifies(key, &made.signed_octets(owner, set.data()));
            // What cannot be checked here is not called wrong.
            let mut keys = keys.iter().filter(|&&key| made.names(key)).take(TRIES);
            made.signer == zone.origin()
                && usize::from(made.labels) <= owner.labels().count()
                && keys.any(|&key| is_trusted || !key.is_supported() || is_by(key))
        };
        let right: Vec<_> = made.iter().filter(is_right).collect();
        let lasts = |seconds: u32| {
            right.iter().any(|made| {
                !serial_after(made.inception, now)
                    && !serial_after(now.wrapping_add(seconds), made.expiration)
            })
        };
        match () {
            () if right.is_empty() => fault(
                "bad-signature",
                "has no signature that matches it and a key of the zone",
            ),
            () if lasts(SOON) => None,
            () if lasts(0) => fault(
                "signature-expiring",
                "has a signature that expires within three days",
            ),
            () if right.iter().all(|made| serial_after(made.inception, now)) => {
                fault("signature-time", "has a signature that is not valid yet")
            }
            () => fault("signature-time", "has a signature that has expired"),
        }
    };
    node.rrsets()
        .filter(|set| standing.signs(set.rtype()) || is_link(set.rtype()))
        .filter_map(check)
        .collect()
}

fn check_chain(zone: &Zone, nodes: &[Node<'_>]) -> Vec<Fault> {
    let fault = |owner: Name<'_>, rtype, cause| Fault {
        code: "broken-chain",
        owner: owner.to_buf(),
        rtype,
        cause,
    };
    let Some(method) = zone.denial.as_ref().map(|denial| &denial.method) else {
        return vec![fault(
            zone.origin(),
            Rtype::SOA,
            "the zone is signed, but its apex is in no NSEC or NSEC3 chain".into(),
        )];
    };
    let kind = if *method == Method::Nsec {
        ChainKind::Nsec
    } else {
        ChainKind::Nsec3
    };
    let (rtype, mut faults) = (kind.rtype(), Vec::new());
    let members = nodes
        .iter()
        .filter(|&&node| method.key(node, zone.origin()).is_some());
    let mut links: BTreeMap<_, _> = members
        .filter_map(|&node| Some((node.name().to_buf(), kind.read(zone, node)?)))
        .collect();
    for ((owner, (next, _)), actual) in links.iter().zip(links.keys().cycle().skip(1)) {
        if next != actual {
            faults.push(fault(
                owner.name(),
                rtype,
                format!("the {rtype} record of `{owner}` leads to `{next}`, and not to `{actual}`"),
            ));
        }
    }

    let is_opted_out = |name: Name<'_>| {
        let data = zone
            .link(name)
            .and_then(|link| link.node.rrset(Rtype::NSEC3)?.data().next());
        data.and_then(Nsec3::parse)
            .is_some_and(|record| record.opt_out)
    };
    let needs_link = |node: Node<'_>| {
        ChainKind::OptOut
            .types(node, Standing::of(zone, node.name()))
            .is_some_and(|types| !types.is_empty())
    };
    for &node in nodes {
        let name = node.name();
        let Some(types) = kind.types(node, Standing::of(zone, name)) else {
            continue;
        };
        let owner = match method {
            Method::Nsec => Some(name.to_buf()),
            Method::Nsec3(params) => hashed(params.hash(name), zone),
        };
        let shown = node.rrsets().next().map_or(rtype, Rrset::rtype);
        let may_lack = || {
            !zone.nodes_within(name).any(needs_link)
                && name
                    .ancestry()
                    .any(|up| up.size() > zone.origin().size() && is_opted_out(up))
        };
        match owner.and_then(|owner| links.remove(&owner)) {
            Some((_, listed)) if listed != types => faults.push(fault(
                name,
                shown,
                format!("the {rtype} record for `{name}` does not list the types that are there"),
            )),
            None if !may_lack() => faults.push(fault(
                name,
                shown,
                format!("`{name}` has no {rtype} record"),
            )),
            _ => {}
        }
    }
    faults.extend(links.keys().map(|owner| {
        fault(
            owner.name(),
            rtype,
            format!("the {rtype} record of `{owner}` is for no name of the zone"),
        )
    }));
    faults
}
