//! The account of an answer from zone files, with what a server would do differently.

use std::collections::BTreeSet;

use zonecut_authority::{Catalog, Conflict, Served};
use zonecut_keeper::{Rules, Snapshot, ZoneId};
use zonecut_policy::{Policy, Rulebook};
use zonecut_resolver::Resolver;
use zonecut_wire::{FoldedName, Rtype};
use zonecut_zone::HostNames;
use zonecut_zonefile::{Report, Sieve, ZoneFile};

use super::account::{Account, Finder, Step};
use super::client::receive;
use super::question::Question;
use super::shaping::Rehearsal;
use crate::filters::Filters;
use crate::offline::gather::{Gathered, Selection, gather};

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
    let Gathered { config, zones } = &gathered;
    let filters = Filters::new(config.process.state_dir.as_deref());
    let (snapshot, conflicts) = snapshot(&gathered, filters.load(config, &Policy::default()).0);
    let (visit, mut first) = receive(&snapshot, question, config.resolver.is_some())?;
    let Some(visit) = &visit else {
        return Ok(FromFiles::of(
            Account {
                steps: first,
                ..Account::silent()
            },
            gathered,
        ));
    };
    let zone_of = |id: &ZoneId| {
        let mut all = zones.iter();
        all.find(|(zone, opened)| opened.origin.as_ref() == Some(&id.name) && zone.view == id.view)
    };
    // An alias may lead into other zones.
    let mut visited = BTreeSet::new();
    let find: Finder<'_> = &mut |id, sought| {
        visited.insert(id.clone());
        zone_of(id)
            .map(|(_, opened)| opened.file.find(id.name.name(), sought))
            .unwrap_or_default()
    };
    let mut account = Account::authoritative(question, (visit, &config.settings), find)?;
    let mut is_whole = true;
    if let Some(resolver) = config.resolver.as_ref().filter(|_| visit.may_recurse) {
        let resolver = &Resolver::new(resolver.options.clone());
        let rehearsal = Rehearsal {
            question,
            visit,
            resolver,
            filters: &filters,
        };
        (account, is_whole) = rehearsal.run(account, &mut |_| Ok(None), find)?;
        let is_used = |name: &str| {
            name == Rulebook::NAME
                || (visit.view.shaping.filters.iter()).any(|it| *it.name == *name)
        };
        let missing = filters
            .status(&snapshot)
            .into_iter()
            .filter(|it| it.rules.is_none() && is_used(&it.name));
        let text = |name| {
            format!(
                "The rules of the filter {name} are not at hand; `--live` asks the server itself"
            )
        };
        first.extend(missing.map(|it| Step::new(text(it.name), "RFC 1034 section 4.3")));
    }

    let origin = visit.zones.choose(&FoldedName::new(name.name()), qtype);
    let origin = origin.map(|served| visit.zone(served.origin()));
    let caveat = match origin.as_ref().map(zone_of) {
        Some(None) => "The zone has no file",
        _ if !is_whole => "The server would resolve this for its own clients",
        Some(Some((zone, _))) if !zone.access.update.is_empty() => {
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
    let is_signed = |zone: &&ZoneId| zone_of(zone).is_some_and(|(config, _)| config.sign.is_some());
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
        .filter(|conflict| origin == Some(snapshot.id_of(&conflict.zone, conflict.view)))
    {
        let problem = conflict.problem::<()>();
        account.preface(problem.message, problem.rfc.unwrap_or_default());
    }
    account.steps.splice(0..0, first);
    Ok(FromFiles::of(account, gathered))
}

impl FromFiles {
    fn of(account: Account, gathered: Gathered) -> FromFiles {
        let files = gathered.zones.into_iter().map(|(_, opened)| opened.file);
        FromFiles {
            account: Some(account),
            reports: files.map(ZoneFile::finish).collect(),
        }
    }
}

/// What a server would answer from, if it had nothing but the files.
fn snapshot(Gathered { config, zones }: &Gathered, policy: Policy) -> (Snapshot, Vec<Conflict>) {
    let rules = Rules {
        settings: config.settings.clone(),
        policy,
    };
    // Of two files for one zone, the first counts.
    let read = zones
        .iter()
        .rev()
        .map(|(zone, it)| (zone, it.origin.as_ref(), it.zone.clone()));
    let unseen = config.zones.iter().filter(|zone| zone.file().is_none());
    let served = read.chain(unseen.map(|zone| (zone, zone.name.as_ref(), None)));
    let served = served.filter_map(|(config, name, zone)| {
        let mut served = zone
            .map(Served::new)
            .or(name.map(|it| Served::unavailable(it.name())))?;
        (served.access, served.view) = (
            config.access.clone(),
            rules.number_of(config.view.as_deref()),
        );
        Some(served)
    });
    let (catalog, conflicts) = Catalog::with_views(rules.policy.names().clone(), served);
    (Snapshot::new(catalog, rules.into()), conflicts)
}
