//! Runs every check on a set of zones, and finds the lines of what they report.

use std::collections::HashMap;

use zonecut_authority::{Catalog, Served};
use zonecut_wire::{Name, NameBuf, Rtype};
use zonecut_zone::Zone;
use zonecut_zonefile::{Diagnostic, Report, ZoneFile};

use crate::aliases::Aliases;
use crate::finding::{Finding, Findings, Site};
use crate::trust::Trust;
use crate::{cds, cycles, delegations, signatures, targets};

/// A file, and the zone that was compiled from it unless it was refused.
#[derive(Debug)]
pub struct Subject {
    /// The file, with the loader's problems in it.
    pub file: ZoneFile,
    /// The zone's name, if it is known.
    pub origin: Option<NameBuf>,
    /// The zone.
    pub zone: Option<Zone>,
    /// The keys that it is served with.
    pub keys: Keys,
}

/// Where a zone's keys and signatures come from.
#[derive(Debug, Default)]
pub enum Keys {
    /// From its file, if it has any.
    #[default]
    InFile,
    /// The server signs it, with the keys in this DNSKEY data.
    Held(Vec<Vec<u8>>),
    /// The server signs it, with keys that are not at hand.
    Unknown,
}

/// Judges the zones as one name space, and returns each file's report in order. `unseen` names
/// zones that are part of it but have no file, and `now` is in seconds since 1970.
pub fn judge(subjects: Vec<Subject>, unseen: &[NameBuf], now: u64) -> Vec<Report> {
    let split = |subject: Subject| ((subject.origin, subject.zone, subject.keys), subject.file);
    let (data, mut files): (Vec<_>, Vec<_>) = subjects.into_iter().map(split).unzip();
    // Of several files for one zone, the first is the one that other zones are held against.
    let mut firsts = HashMap::new();
    for (at, (origin, ..)) in data.iter().enumerate() {
        origin
            .as_ref()
            .map(|origin| firsts.entry(origin.name()).or_insert(at));
    }
    let served = |(&origin, &at): (_, &usize)| {
        data[at]
            .1
            .clone()
            .map_or_else(|| Served::unavailable(origin), Served::new)
    };
    let unseen = unseen
        .iter()
        .map(|origin| Served::unavailable(origin.name()));
    let (catalog, conflicts) = Catalog::new(unseen.chain(firsts.iter().map(served)));
    let conflicts = HashMap::<_, _>::from_iter(conflicts.iter().map(|one| (one.zone.name(), one)));

    let is_first = |at, zone: &Zone| firsts[&zone.origin()] == at;
    let zones = data
        .iter()
        .enumerate()
        .filter_map(|(at, (_, zone, _))| Some((at, zone.as_ref()?)));
    let shared = zones
        .clone()
        .filter(|&(at, zone)| is_first(at, zone) && !conflicts.contains_key(&zone.origin()));
    let shared = Vec::from_iter(shared.map(|(_, zone)| zone));
    let (mut aliases, mut cycles) = (Aliases::new(&catalog, &shared), HashMap::<_, Vec<_>>::new());
    for (origin, finding) in cycles::find(&catalog, &shared) {
        cycles.entry(origin).or_default().push(finding);
    }

    let keys = HashMap::from_iter(firsts.iter().map(|(&origin, &at)| (origin, &data[at].2)));
    let mut found = vec![Vec::new(); files.len()];
    for (at, zone) in zones {
        let mut findings = Findings {
            kept: Vec::new(),
            problems: files[at].problems(),
        };
        let (origin, own);
        origin = zone.origin();
        let (catalog, cycles) = if let Some(conflict) = conflicts.get(&origin) {
            let parent = Site::set(
                data[firsts[&conflict.parent.name()]]
                    .1
                    .as_ref()
                    .unwrap_or(zone),
                conflict.dname.name(),
                Rtype::DNAME,
            );
            found[at].push(
                conflict
                    .problem()
                    .at(Site::set(zone, origin, Rtype::SOA))
                    .remark(parent, "the DNAME"),
            );
            continue;
        } else if is_first(at, zone) {
            aliases.check(zone, &mut findings);
            (&catalog, cycles.remove(&origin).unwrap_or_default())
        } else {
            findings.warn("duplicate-zone", |code| duplicate(code, zone));
            own = Catalog::new([Served::new(zone.clone())]).0;
            Aliases::new(&own, &[zone]).check(zone, &mut findings);
            (
                &own,
                cycles::find(&own, &[zone])
                    .into_iter()
                    .map(|(_, cycle)| cycle)
                    .collect(),
            )
        };
        cycles
            .into_iter()
            .for_each(|cycle| findings.warn(cycle.code, |_| cycle));
        targets::check(catalog, zone, &mut findings);
        let trust = Trust {
            catalog,
            keys: &keys,
            now,
        };
        delegations::check(&trust, zone, &mut findings);
        if matches!(data[at].2, Keys::InFile) {
            signatures::check(&trust, zone, &mut findings);
            cds::check(&trust, zone, &mut findings);
        }
        found[at] = findings.kept;
    }

    // A zone does not know its lines, so the files that have findings are read once more.
    let file_of = |at: usize, site: &Site| {
        if data[at].0.as_ref() == Some(&site.zone) {
            at
        } else {
            firsts[&site.zone.name()]
        }
    };
    let mut sought = vec![Vec::new(); files.len()];
    for (at, findings) in found.iter().enumerate() {
        for (site, _) in findings.iter().flat_map(|finding| &finding.places) {
            sought[file_of(at, site)].push(site.sought.clone());
        }
    }
    let find = |((file, sought), (origin, ..)): ((&ZoneFile, _), &(Option<NameBuf>, _, _))| {
        file.find(origin.as_ref().map_or(Name::ROOT, NameBuf::name), sought)
    };
    let places: Vec<_> = files.iter().zip(&sought).zip(&data).map(find).collect();
    let report = |(at, (file, findings)): (usize, (ZoneFile, Vec<Finding>))| {
        let place = |site: Site| places[file_of(at, &site)].get(&site.sought).cloned();
        merge(
            file.finish(),
            findings.into_iter().map(|finding| finding.locate(place)),
        )
    };
    files
        .into_iter()
        .zip(found)
        .enumerate()
        .map(report)
        .collect()
}

/// Adds findings to the loader's, less those that it has too.
fn merge(mut report: Report, more: impl Iterator<Item = Diagnostic>) -> Report {
    let key = |found: &Diagnostic| {
        found
            .places
            .first()
            .map(|(place, _)| (place.file != report.file, place.file.clone(), place.line))
    };
    let known = foldhash::HashSet::from_iter(
        report
            .diagnostics
            .iter()
            .map(|found| (found.code, key(found))),
    );
    let before = report.diagnostics.len();
    report
        .diagnostics
        .extend(more.filter(|found| !known.contains(&(found.code, key(found)))));
    if report.diagnostics.len() > before {
        report.diagnostics.sort_by_cached_key(key);
    }
    report
}

fn duplicate(code: &'static str, zone: &Zone) -> Finding {
    let cause = format!(
        "an earlier file has the zone `{}` too, so this one is judged alone",
        zone.origin()
    );
    Finding::new(
        code,
        cause,
        "check the two in separate runs, or correct the zone's name",
    )
    .at(Site::set(zone, zone.origin(), Rtype::SOA))
    .example(
        zone.origin(),
        Rtype::SOA,
        "can be answered from only one of them",
    )
    .rfc("RFC 1034 section 4.2")
}
