//! Judging zones, each alone and all together.

use std::path::Path;

use zonecut_check::{Keys, Subject, judge};
use zonecut_config::ZoneConfig;
use zonecut_zone::{HostNames, Zone};
use zonecut_zonefile::{Report, Severity, Sieve};

use super::gather::{Gathered, Selection, gather};
use crate::clock::now;
use crate::key_files;
use crate::loader::Opened;

/// The verdict on one file.
pub struct Checked {
    /// In it, the denied warnings are errors.
    pub report: Report,
    /// The zone, if a server would load it. Like the counts, this takes no heed of what is denied.
    pub zone: Option<Zone>,
    pub errors: usize,
    pub warnings: usize,
}

/// `denied` has the codes of the warnings that are made errors, or `warnings` for all.
pub fn check(
    selection: &Selection,
    host_names: HostNames,
    sieve: &Sieve,
    denied: &[&str],
) -> Vec<Checked> {
    let judged = match gather(selection, host_names, sieve) {
        Ok(gathered) => judge_all(gathered),
        Err(report) => vec![(None, report)],
    };
    judged
        .into_iter()
        .map(|(zone, report)| Checked::new(zone, report, denied))
        .collect()
}

impl Checked {
    fn new(zone: Option<Zone>, mut report: Report, denied: &[&str]) -> Checked {
        let errors = report.count(Severity::Error);
        let warnings = report.count(Severity::Warning) + report.omitted_warnings;
        for found in &mut report.diagnostics {
            if denied.contains(&found.code) || denied.contains(&"warnings") {
                found.severity = Severity::Error;
            }
        }
        Checked {
            report,
            zone: zone.filter(|_| errors == 0),
            errors,
            warnings,
        }
    }
}

fn judge_all(gathered: Gathered) -> Vec<(Option<Zone>, Report)> {
    let unseen = gathered.unseen();
    let state_dir = gathered.config.process.state_dir.as_deref();
    let zones: Vec<_> = gathered
        .zones
        .iter()
        .map(|(_, opened)| opened.zone.clone())
        .collect();
    let subject = |(config, Opened { origin, zone, file })| Subject {
        file,
        origin,
        zone,
        keys: keys(&config, state_dir),
    };
    let subjects = gathered.zones.into_iter().map(subject).collect();
    zones
        .into_iter()
        .zip(judge(subjects, &unseen, now()))
        .collect()
}

fn keys(config: &ZoneConfig, state_dir: Option<&Path>) -> Keys {
    let (Some(_), Some(name), Some(state_dir)) = (&config.sign, &config.name, state_dir) else {
        return Keys::InFile;
    };
    match key_files::read(&key_files::path(state_dir, name.name())) {
        Ok(Some(ring)) => Keys::Held(
            ring.keys()
                .iter()
                .map(|k| k.key.dnskey().data().into())
                .collect(),
        ),
        _ => Keys::Unknown,
    }
}
