//! Judging zones, each alone and all together.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use zonecut_check::{Keys, Subject, judge};
use zonecut_config::{Config, ZoneConfig};
use zonecut_zone::{HostNames, Zone};
use zonecut_zonefile::{Diagnostic, Report, Severity, Sieve};

use super::gather::{Gathered, Selection, gather};
use super::{filtering, rehearsal};
use crate::clock::now;
use crate::key_files::Siblings;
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
        Ok(mut gathered) => {
            let warnings = &mut gathered.config.warnings.diagnostics;
            warnings.retain(|it| !sieve.allowed.contains(&it.code));
            judge_all(gathered, selection.config.as_deref(), sieve)
        }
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

/// The zones that have no file get a report only if they have errors. It is the configuration's.
fn judge_all(
    Gathered { config, zones }: Gathered,
    config_file: Option<&Path>,
    sieve: &Sieve,
) -> Vec<(Option<Zone>, Report)> {
    let state_dir = config.process.state_dir.as_deref();
    let siblings = state_dir.map(|folder| Siblings::new(folder, &config.zones));
    let state = state_dir.zip(siblings.as_ref());
    let mut by_view = BTreeMap::<_, Vec<_>>::new();
    for (at, (zone, opened)) in zones.into_iter().enumerate() {
        by_view
            .entry(zone.view.clone())
            .or_default()
            .push((at, (zone, opened)));
    }
    let mut judged = Vec::new();
    for (view, zones) in by_view {
        let (places, zones): (Vec<_>, _) = zones.into_iter().unzip();
        judged.extend(
            places
                .into_iter()
                .zip(judge_view(&config, view.as_ref(), zones, state)),
        );
    }
    judged.sort_by_key(|(at, _)| *at);
    let mut judged = Vec::from_iter(judged.into_iter().map(|(_, it)| it));
    if let Some((state, path)) = state.zip(config_file) {
        let fileless = config.zones.iter().filter(|zone| zone.file().is_none());
        let mut found = config.warnings.diagnostics.clone();
        found.extend(rehearsal::storing(&config.zones, state.0));
        found.extend(fileless.flat_map(|zone| rehearsal::signing(zone, state, None).1));
        found.extend(filtering::lists(&config));
        let slips = absent_interfaces(&config).chain(keys_without_views(&config));
        found.extend(slips.filter(|it| !sieve.allowed.contains(&it.code)));
        judged.extend((!found.is_empty()).then(|| (None, Report::new(path, found))));
    }
    judged
}

fn absent_interfaces(config: &Config) -> impl Iterator<Item = Diagnostic> {
    let absent = config.process.interfaces.iter().filter(|it| it.is_absent());
    absent.filter_map(|it| it.name.as_ref()).map(|name| {
        let mut found = Diagnostic::new(
            "no-interface",
            format!("`listen` has the interface `{name}`, which this machine lacks now"),
            "correct the name, unless the interface comes later; `ip link` lists them",
        );
        found.severity = Severity::Warning;
        found
    })
}

fn keys_without_views(config: &Config) -> impl Iterator<Item = Diagnostic> {
    (config.keys_without_views().into_iter()).map(|(cause, help)| {
        let mut found = Diagnostic::new("key-without-view", cause, help);
        found.severity = Severity::Warning;
        found
    })
}

/// A view's own zones are held against each other. Those that it shares are only known to be there.
fn judge_view(
    config: &Config,
    view: Option<&Arc<str>>,
    own: Vec<(ZoneConfig, Opened)>,
    state: Option<(&Path, &Siblings<'_>)>,
) -> Vec<(Option<Zone>, Report)> {
    let is_unseen = |zone: &&ZoneConfig| match zone.view.as_ref() == view {
        true => zone.file().is_none(),
        false => zone.view.is_none(),
    };
    let unseen = Vec::from_iter(
        config
            .zones
            .iter()
            .filter(is_unseen)
            .filter_map(|it| it.name.clone()),
    );
    let (mut zones, mut subjects, mut more) = (Vec::new(), Vec::new(), Vec::new());
    for (
        own,
        Opened {
            origin,
            zone,
            mut file,
        },
    ) in own
    {
        let rehearse = |state| rehearsal::signing(&own, state, Some(&mut file).zip(zone.as_ref()));
        let (keys, mut found) = state.map(rehearse).unwrap_or_default();
        found.extend(
            zone.iter()
                .flat_map(|zone| filtering::rules(config, zone, &mut file)),
        );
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
    zones.into_iter().zip(reports).collect()
}
