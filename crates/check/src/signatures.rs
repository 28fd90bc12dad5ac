//! The signatures and the chain in a zone's file, and whom their faults harm.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use zonecut_dnssec::Dnskey;
use zonecut_wire::{Name, Rtype};
use zonecut_zone::{Fault, Zone, audit};

use crate::digests::ONE_ALGORITHM;
use crate::finding::{Finding, Findings, Site};
use crate::keyset::{KeySet, Signing};
use crate::trust::{self, DORMANT, Trust};
use crate::{Keys, space};

const SIGN_AGAIN: &str = "sign the zone again, or let the server do so with `sign = true`";

pub fn check(trust: &Trust<'_>, zone: &Zone, findings: &mut Findings<'_>) {
    if !trust::is_signed(zone) {
        return;
    }
    check_faults(trust, zone, findings);
    if let Some(keys) = KeySet::new(zone, &Keys::InFile, trust.now) {
        check_signers(trust, zone, &keys, findings);
    }
}

fn check_faults(trust: &Trust<'_>, zone: &Zone, findings: &mut Findings<'_>) {
    let faults = audit(zone, trust.now);
    if faults.is_empty() {
        return;
    }
    let (is_reached, cuts) = (trust.is_reached(zone), vouched_cuts(zone));
    // Signatures that were made together grow old together, and one finding says it all.
    let mut ageing = BTreeMap::from([("signature-time", 0), ("signature-expiring", 0)]);
    faults
        .iter()
        .for_each(|fault| _ = ageing.get_mut(fault.code).map(|count| *count += 1));
    for Fault {
        code,
        owner,
        rtype,
        mut cause,
        ..
    } in faults
    {
        match ageing.get_mut(code).map(std::mem::take) {
            Some(0) => continue,
            Some(count @ 2..) => cause += &format!(", and {} more RRsets are like it", count - 1),
            _ => {}
        }
        let owner = owner.name();
        let child = match code {
            "broken-chain" => zone
                .node(owner)
                .filter(|node| node.is_cut() && node.rrset(Rtype::DS).is_none())
                .filter(|_| rtype != Rtype::NSEC3 && !trust::denies_ds(zone, owner))
                .map(|_| owner),
            _ => cuts.get(&(owner, rtype)).copied(),
        };
        if let Some(child) = child.filter(|_| rtype != Rtype::DS && !ageing.contains_key(code)) {
            cause += &format!(", so nothing proves that `{child}` has no DS");
        }
        let harm = match (code, child) {
            ("broken-chain", None) => "lies in a part of the zone whose denials may not validate",
            _ if !is_reached => DORMANT,
            ("signature-expiring", _) => "will soon get SERVFAIL from validating resolvers",
            (_, Some(_)) => {
                "gets SERVFAIL from validating resolvers, as does every name in that zone"
            }
            _ => "gets SERVFAIL from validating resolvers",
        };
        let (name, qtype) = child.map_or((owner, rtype), |child| (child, Rtype::SOA));
        findings.warn(code, |code| {
            Finding::new(code, cause, SIGN_AGAIN)
                .at(Site::set(zone, owner, rtype))
                .example(name, qtype, harm)
                .rfc("RFC 4035 section 2")
        });
    }
}

/// For each RRset that tells a validator whether a child is signed, that child.
fn vouched_cuts(zone: &Zone) -> HashMap<(Name<'_>, Rtype), Name<'_>> {
    let vouchers = space::cuts(zone).filter_map(|cut| {
        if cut.rrset(Rtype::DS).is_some() {
            return Some(((cut.name(), Rtype::DS), cut.name()));
        }
        let link = zone.link_of(cut)?;
        let rtype = if link.node == cut {
            Rtype::NSEC
        } else {
            Rtype::NSEC3
        };
        Some(((link.node.name(), rtype), cut.name()))
    });
    vouchers.collect()
}

/// Finds what the audit passes since some key signs it: RRsets that only revoked keys sign, and
/// algorithms that do not sign everything (RFC 4035 section 2.2).
fn check_signers(trust: &Trust<'_>, zone: &Zone, keys: &KeySet<'_>, findings: &mut Findings<'_>) {
    let may_sign = |key: &Dnskey<'_>| key.has(Dnskey::ZONE) && !key.has(Dnskey::REVOKED);
    let algorithms = BTreeSet::from_iter(
        keys.keys
            .iter()
            .copied()
            .filter(may_sign)
            .map(Dnskey::algorithm),
    );
    if algorithms.len() < 2 && !keys.keys.iter().any(|key| key.has(Dnskey::REVOKED)) {
        return;
    }
    let is_reached = trust.is_reached(zone);
    let mut gaps = BTreeMap::new();
    for (node, set) in zone
        .nodes()
        .flat_map(|node| node.rrsets().map(move |set| (node, set)))
    {
        let (owner, rtype, mut signers) = (node.name(), set.rtype(), keys.signers(node, set));
        signers.retain(|(key, signing)| *signing == Signing::Valid && key.has(Dnskey::ZONE));
        let Some(&(first, _)) = signers.first() else {
            continue;
        };
        signers.retain(|(key, _)| may_sign(key));
        if signers.is_empty() {
            findings.warn("bad-signature", |code| {
                let cause = format!(
                    "`{owner} {rtype}` is signed only by key {}, which is revoked",
                    first.tag()
                );
                let harm = match is_reached {
                    true => {
                        "gets SERVFAIL from validators that refuse a revoked key, as zonecut does"
                    }
                    false => DORMANT,
                };
                Finding::new(code, cause, "sign the zone with a key that is not revoked")
                    .at(Site::set(zone, owner, rtype))
                    .example(owner, rtype, harm)
                    .rfc("RFC 5011 section 2.1")
            });
            continue;
        }
        for &algorithm in &algorithms {
            if signers.iter().all(|(key, _)| key.algorithm() != algorithm) {
                gaps.entry(algorithm).or_insert((owner, rtype, 0)).2 += 1;
            }
        }
    }

    let promised = trust.cut(zone.origin()).map(|(_, cut)| {
        BTreeSet::from_iter(trust::digests(cut).filter_map(|data| data.get(2).copied()))
    });
    for (algorithm, (owner, rtype, count)) in gaps {
        let harm = match promised.as_ref().map(|all| all.contains(&algorithm)) {
            Some(true) if is_reached => ONE_ALGORITHM,
            Some(_) => {
                "is not refused by validators while no trusted DS has that algorithm, but zone \
                 checkers such as `dnssec-verify` object"
            }
            None => {
                "gets SERVFAIL from some validators if the parent has a DS of that algorithm, \
                 and zone checkers such as `dnssec-verify` object"
            }
        };
        findings.warn("missing-algorithm", |code| {
            let mut cause = format!(
                "`{}` has a key of algorithm {algorithm}, but `{owner} {rtype}` has no valid \
                 signature of it",
                zone.origin()
            );
            if count > 1 {
                cause += &format!(", and {} more RRsets are like it", count - 1);
            }
            let mend = "sign the whole zone with that algorithm too, or withdraw its DS and then \
             its keys";
            Finding::new(code, cause, mend)
                .at(Site::set(zone, owner, rtype))
                .remark(Site::set(zone, zone.origin(), Rtype::DNSKEY), "the keys")
                .example(owner, rtype, harm)
                .rfc("RFC 6840 section 5.11")
        });
    }
}
