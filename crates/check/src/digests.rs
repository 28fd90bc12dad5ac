//! The DS records of a delegation, held against the child's keys (RFC 4035 section 5.2).

use foldhash::HashSet;
use zonecut_wire::{Record, Rtype};
use zonecut_zone::{Node, Zone};

use crate::cds;
use crate::finding::{Finding, Findings, Site};
use crate::keyset::{KeySet, Lead, Link, Signing, working_algorithms};
use crate::trust::{self, DORMANT, Trust};

/// The harm of an algorithm that is promised and does not work (RFC 6840 section 5.11).
pub const ONE_ALGORITHM: &str = "gets SERVFAIL from validators that know no other of the zone's \
    algorithms, or that demand each, as Unbound does with `harden-algo-downgrade`";

pub fn check(
    trust: &Trust<'_>,
    zone: &Zone,
    cut: Node<'_>,
    child: &Zone,
    findings: &mut Findings<'_>,
) {
    let keys = cut
        .rrset(Rtype::DS)
        .and_then(|_| KeySet::new(child, trust.keys_of(child.origin()), trust.now));
    let Some(keys) = keys else {
        return;
    };
    let (owner, links) = (cut.name(), keys.links(trust::digests(cut)));
    let finding = |code, link: &Link<'_>, trouble: &str, mend: &str, harm| {
        let cause = format!("the DS record of `{owner}` for key {} {trouble}", link.tag);
        let record = Record {
            owner,
            rtype: Rtype::DS,
            data: link.data,
            ..zone.soa_record()
        };
        let shown = child
            .apex()
            .rrset(Rtype::DNSKEY)
            .map_or(Rtype::SOA, |_| Rtype::DNSKEY);
        Finding::new(code, cause, mend)
            .at(Site::record(zone, record))
            .remark(Site::set(child, owner, shown), "the child")
            .example(owner, Rtype::SOA, harm)
            .rfc("RFC 4035 section 5.2")
    };

    let mut counted = links.iter().filter(|link| link.counts);
    if counted.all(|link| link.lead == Lead::TooShort) {
        for link in links
            .iter()
            .filter(|link| matches!(link.lead, Lead::Unsupported | Lead::TooShort))
        {
            findings.warn("ds-unusable", |code| {
                let trouble = match link.lead {
                    Lead::TooShort => keys.trouble(link),
                    _ => format!(
                        "has algorithm {} with digest type {}, which zonecut does not support",
                        link.algorithm, link.data[3]
                    ),
                };
                let mend = "give the child a key of algorithm 13 or 15, and the parent its DS \
                 with SHA-256";
                let harm = "is not validated by resolvers that lack support for it, since no \
                 other DS is of use";
                finding(code, link, &trouble, mend, harm)
            });
        }
        return;
    }

    let (working, is_secured) = (working_algorithms(&links), trust.is_secured(zone));
    let is_broken = working.is_empty();
    let has_sha1 = links.iter().any(|link| !link.counts && link.holds());
    let has_revoked = links.iter().any(|link| link.lead == Lead::Revoked);
    let announced = HashSet::from_iter(cds::announced(child));
    for link in links.iter().filter(|link| !link.holds()) {
        let is_stray =
            link.lead == Lead::Stray || link.lead == Lead::Unsupported && !keys.has_tag(link);
        let is_needed = link.counts && !working.contains(&link.algorithm);
        // A key that waits for its turn, or a DS that the child asks for, is part of a roll-over.
        if !is_needed && (!is_stray || announced.contains(link.data)) {
            continue;
        }
        let harm = match () {
            () if !is_needed && !is_broken => {
                "does not need this DS, which is of use only for a roll-over or for another signer"
            }
            () if !is_secured => DORMANT,
            () if !is_broken => ONE_ALGORITHM,
            () if has_sha1 => {
                "gets SERVFAIL from validators that ignore the right SHA-1 DS beside a stronger \
                 digest, as RFC 4509 asks and zonecut does"
            }
            () if has_revoked => {
                "gets SERVFAIL from validators that refuse a revoked key, as RFC 5011 asks and \
                 zonecut does"
            }
            () => "gets SERVFAIL from every validating resolver",
        };
        let mend = match link.lead {
            _ if !is_needed && !is_broken => {
                "remove it, unless a roll-over or another signer needs it"
            }
            _ if keys.is_unsigned() => {
                "sign the child so that a key with a DS signs its keys, or remove the DS"
            }
            Lead::Key(Signing::Missing) => {
                "sign the child's DNSKEY set with this key too, or replace the DS with that of \
                 the KSK that signs"
            }
            Lead::Key(_) => "sign the child again",
            _ => "replace it with the DS of the KSK that signs the child's keys, or remove it",
        };
        let code = if is_stray {
            "ds-mismatch"
        } else {
            "ds-not-signing"
        };
        findings.warn(code, |code| {
            finding(code, link, &keys.trouble(link), mend, harm)
        });
    }
}
