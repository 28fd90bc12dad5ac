//! The DS set that a zone asks its parent for, with CDS and CDNSKEY (RFC 7344, RFC 8078).

use foldhash::HashSet;
use zonecut_dnssec::{Dnskey, Ds};
use zonecut_wire::Rtype;
use zonecut_zone::Zone;

use crate::finding::{Finding, Findings, Site};
use crate::keyset::{KeySet, Lead, Link, Signing, working_algorithms};
use crate::trust::{self, Trust};
use crate::{Keys, space};

const SHA256: u8 = 2;

/// The data of each DS that the zone asks for.
pub fn announced(zone: &Zone) -> impl Iterator<Item = Vec<u8>> {
    [Rtype::CDS, Rtype::CDNSKEY]
        .into_iter()
        .flat_map(|rtype| digests(zone, rtype))
}

pub fn check(trust: &Trust<'_>, zone: &Zone, findings: &mut Findings<'_>) {
    let (origin, apex) = (zone.origin(), zone.apex());
    let sets = Vec::from_iter(
        [Rtype::CDS, Rtype::CDNSKEY]
            .into_iter()
            .filter_map(|rtype| apex.rrset(rtype)),
    );
    let Some(keys) = sets
        .first()
        .and_then(|_| KeySet::new(zone, &Keys::InFile, trust.now))
    else {
        return;
    };
    let mut warn = |rtype, cause: String, mend, harm, rfc| {
        findings.warn("bad-cds", |code| {
            Finding::new(code, cause, mend)
                .at(Site::set(zone, origin, rtype))
                .example(origin, Rtype::DS, harm)
                .rfc(rfc)
        })
    };
    let current = trust
        .cut(origin)
        .into_iter()
        .flat_map(|(_, cut)| trust::digests(cut));
    let current = HashSet::from_iter(current.filter_map(|data| Some(keys.key_of(data)?.data())));
    let mut is_sound = true;
    for &set in &sets {
        let (rtype, wanted) = (set.rtype(), digests(zone, set.rtype()));
        let links = keys.links(wanted.iter().map(Vec::as_slice));
        let signers = keys.signers(apex, set);
        // One that is unsigned or has run out has a finding for that.
        let is_ignored = !current.is_empty()
            && signers
                .iter()
                .any(|(_, signing)| *signing == Signing::Valid)
            && !signers
                .iter()
                .any(|(key, signing)| *signing == Signing::Valid && current.contains(key.data()));
        if set.count() > 1 && set.data().any(|data| is_delete(rtype, data)) {
            warn(
                rtype,
                format!(
                    "the {rtype} set of `{origin}` asks both for keys and for the end of all DS \
                     records"
                ),
                "keep either the record with algorithm 0 or the others",
                "cannot be made from it, so a parent will ignore it or guess",
                "RFC 8078 section 4",
            );
        } else if let Some((link, harm)) = breaking(&links) {
            warn(
                rtype,
                format!(
                    "the {rtype} record of `{origin}` for key {} {}",
                    link.tag,
                    keys.trouble(link)
                ),
                "publish it for a key that signs the DNSKEY set, or remove it",
                harm,
                "RFC 7344 section 4.1",
            );
        } else if is_ignored {
            warn(
                rtype,
                format!("the {rtype} set of `{origin}` is signed by no key that has a DS"),
                "sign it with the KSK that the parent knows",
                "stays as it is, since the parent must ignore the request",
                "RFC 7344 section 4.1",
            );
        } else {
            continue;
        }
        is_sound = false;
    }
    if is_sound && sets.len() == 2 && !agree(zone) {
        warn(
            Rtype::CDS,
            format!("the CDS and CDNSKEY records of `{origin}` do not ask for the same keys"),
            "make both sets from the same keys",
            "depends on which of them the parent reads, and a parent that reads both may ignore \
             them",
            "RFC 7344 section 4",
        );
    }
}

/// The record by which a DS set would break the chain, and the harm.
fn breaking<'l, 'd>(links: &'l [Link<'d>]) -> Option<(&'l Link<'d>, &'static str)> {
    // Signatures that are wrong or out of their time are no fault of the request.
    let is_meant = |link: &&Link<'_>| {
        link.counts && matches!(link.lead, Lead::Key(signing) if signing != Signing::Missing)
    };
    let mut working = working_algorithms(links);
    working.extend(links.iter().filter(is_meant).map(|link| link.algorithm));
    let link = links
        .iter()
        .find(|link| link.counts && !working.contains(&link.algorithm))?;
    Some((
        link,
        match working.is_empty() {
            true => {
                "would break the chain of trust if the parent followed the request, so a careful \
                 parent refuses it"
            }
            false => {
                "would promise an algorithm that does not sign the keys if the parent followed \
                 the request"
            }
        },
    ))
}

/// Whether CDS and CDNSKEY ask for the same. A digest that cannot be made here goes by its tag.
fn agree(zone: &Zone) -> bool {
    let data = |rtype| space::records(zone.apex(), rtype).map(|record| record.data);
    let [by_digest, by_key] = [Rtype::CDS, Rtype::CDNSKEY].map(|rtype| {
        HashSet::from_iter(
            digests(zone, rtype)
                .iter()
                .filter_map(|ds| ds.first_chunk::<3>().copied()),
        )
    });
    let keys = data(Rtype::CDNSKEY).filter_map(Dnskey::parse);
    let made = HashSet::from_iter(
        keys.flat_map(|key| [1, SHA256, 4].map(|kind| key.ds(zone.origin(), kind)))
            .flatten(),
    );
    by_digest == by_key
        && data(Rtype::CDS)
            .all(|data| made.contains(data) || !Ds::parse(data).is_some_and(Ds::is_supported))
}

/// What a parent would make of the records of one of the two types.
fn digests(zone: &Zone, rtype: Rtype) -> Vec<Vec<u8>> {
    let all = space::records(zone.apex(), rtype).filter(|record| !is_delete(rtype, record.data));
    all.filter_map(|record| match rtype {
        Rtype::CDS => Some(record.data.to_vec()),
        _ => Dnskey::parse(record.data)?.ds(zone.origin(), SHA256),
    })
    .collect()
}

/// Algorithm 0 asks for no DS at all (RFC 8078 section 4).
fn is_delete(rtype: Rtype, data: &[u8]) -> bool {
    data.get(if rtype == Rtype::CDS { 2 } else { 3 }) == Some(&0)
}
