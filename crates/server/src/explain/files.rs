//! The account of an answer from zone files, with what a server would do differently.

use std::collections::BTreeSet;

use zonecut_authority::{Catalog, Served};
use zonecut_wire::{FoldedName, NameBuf, Rtype};
use zonecut_zone::HostNames;
use zonecut_zonefile::{Report, Sieve};

use super::account::Account;
use super::question::Question;
use crate::offline::gather::{Selection, gather};

const SIGNERS_TYPES: [Rtype; 7] = [
    Rtype::DNSKEY,
    Rtype::CDS,
    Rtype::CDNSKEY,
    Rtype::RRSIG,
    Rtype::NSEC,
    Rtype::NSEC3,
    Rtype::NSEC3PARAM,
];

pub struct FromFiles {
    /// Missing if not even the list of zones could be made.
    pub account: Option<Account>,
    /// The errors in the files.
    pub reports: Vec<Report>,
}

pub fn from_files(question: &Question, zones: &Selection) -> anyhow::Result<FromFiles> {
    let (name, qtype, _) = question.parts()?;
    let quiet = Sieve {
        allowed: zonecut_check::WARNINGS.into(),
        ..Sieve::default()
    };
    let gathered = match gather(zones, HostNames::Ignore, &quiet) {
        Ok(gathered) => gathered,
        Err(report) => {
            return Ok(FromFiles {
                account: None,
                reports: vec![report],
            });
        }
    };
    let unseen = gathered.unseen();
    // Of two files for one zone, the first counts.
    let served = gathered.zones.iter().rev().filter_map(|(_, opened)| {
        let missing = || Some(Served::unavailable(opened.origin.as_ref()?.name()));
        opened.zone.clone().map(Served::new).or_else(missing)
    });
    let (catalog, conflicts) =
        Catalog::new(served.chain(unseen.iter().map(|name| Served::unavailable(name.name()))));
    let zone_of = |origin: &NameBuf| {
        gathered
            .zones
            .iter()
            .find(|(_, opened)| opened.origin.as_ref() == Some(origin))
    };
    // An alias may lead into other zones.
    let mut visited = BTreeSet::new();
    let mut account = Account::authoritative(
        question,
        (&catalog, &gathered.config.settings),
        |origin, sought| {
            visited.insert(origin.clone());
            zone_of(origin)
                .map(|(_, opened)| opened.file.find(origin.name(), sought))
                .unwrap_or_default()
        },
    )?;

    let name = FoldedName::new(name.name());
    let origin = catalog
        .choose(&name, qtype)
        .map(|served| served.origin().to_buf());
    let config = origin.as_ref().and_then(zone_of).map(|(config, _)| config);
    let caveat = match config {
        _ if origin
            .as_ref()
            .is_some_and(|origin| unseen.contains(origin)) =>
        {
            "The zone has no file"
        }
        _ if gathered.config.resolver.is_some() && !catalog.is_authoritative(&name, qtype) => {
            "The server would resolve this for its own clients"
        }
        Some(config) if !config.access.update.is_empty() => {
            "The zone takes updates, and this is its file"
        }
        _ => "",
    };
    if !caveat.is_empty() {
        account.preface(
            format!("{caveat}; `--live` asks the server itself"),
            "RFC 1034 section 4.3",
        );
    }
    visited.extend(origin.clone());
    let is_signed =
        |zone: &&NameBuf| zone_of(zone).is_some_and(|(config, _)| config.sign.is_some());
    if question.dnssec || qtype == Rtype::ANY || SIGNERS_TYPES.contains(&qtype) {
        for zone in visited.iter().filter(is_signed) {
            account.preface(
                format!(
                    "The server signs {zone} and this is its file: the signer adds the DNSKEY, \
                     CDS, CDNSKEY and RRSIG records, and NSEC or else NSEC3 and NSEC3PARAM; \
                     `--live` shows them"
                ),
                "RFC 4035 section 2",
            );
        }
    }
    for conflict in conflicts
        .iter()
        .filter(|conflict| origin.as_ref() == Some(&conflict.zone))
    {
        let problem = conflict.problem::<()>();
        account.preface(problem.message, problem.rfc.unwrap_or_default());
    }
    let reports: Vec<_> = gathered
        .zones
        .into_iter()
        .map(|(_, opened)| opened.file.finish())
        .collect();
    Ok(FromFiles {
        account: Some(account),
        reports,
    })
}
