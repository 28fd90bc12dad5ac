//! Judging zones, each alone and all together.

use std::path::Path;

use zonecut_check::{Keys, Subject, judge};
use zonecut_zone::{HostNames, Zone};
use zonecut_zonefile::{Report, Severity, Sieve};

use super::gather::{Gathered, Selection, gather};
use super::rehearsal;
use crate::clock::now;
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
        Ok(gathered) => judge_all(gathered, selection.config.as_deref()),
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

/// The zones that have no file get a report only if they have errors.
fn judge_all(gathered: Gathered, config_file: Option<&Path>) -> Vec<(Option<Zone>, Report)> {
    let (unseen, config) = (gathered.unseen(), &gathered.config);
    let state_dir = config.process.state_dir.as_deref();
    let (mut zones, mut subjects, mut more) = (Vec::new(), Vec::new(), Vec::new());
    for (
        config,
        Opened {
            origin,
            zone,
            mut file,
        },
    ) in gathered.zones
    {
        let rehearse =
            |folder| rehearsal::signing(&config, folder, Some(&mut file).zip(zone.as_ref()));
        let (keys, found) = state_dir.map(rehearse).unwrap_or_default();
        let is_signed_here = !matches!(keys, Keys::InFile);
        zones.push(zone.clone());
        subjects.push(Subject {
            file,
            origin,
            zone,
            keys,
        });
        more.push((found, is_signed_here));
    }
    let mut reports = judge(subjects, &unseen, now());
    for (report, (found, is_signed_here)) in reports.iter_mut().zip(more) {
        // The signer makes the digest anew.
        (report.diagnostics).retain(|it| !is_signed_here || it.code != "zonemd-mismatch");
        report.diagnostics.extend(found);
    }
    let mut judged = Vec::from_iter(zones.into_iter().zip(reports));
    if let Some((folder, path)) = state_dir.zip(config_file) {
        let fileless = config.zones.iter().filter(|zone| zone.file().is_none());
        let mut found = rehearsal::storing(&config.zones, folder);
        found.extend(fileless.flat_map(|zone| rehearsal::signing(zone, folder, None).1));
        judged.extend((!found.is_empty()).then(|| (None, Report::new(path, found))));
    }
    judged
}
