//! `zonecut check`.

use std::io::Write;
use std::path::Path;
use std::process::ExitCode;

use zonecut_check::{Keys, Subject, judge};
use zonecut_config::ZoneConfig;
use zonecut_config::words::count;
use zonecut_zone::Zone;
use zonecut_zonefile::{Report, Severity, Sieve};

use crate::cli::Check;
use crate::render::{print, report, status};
use zonecut_server::loader::Opened;
use zonecut_server::offline::gather::gather;
use zonecut_server::{key_files, now};

pub fn run(args: &Check) -> anyhow::Result<ExitCode> {
    let mut sieve = Sieve {
        allowed: args.allow.clone(),
        ..Sieve::default()
    };
    if args.all || args.json {
        sieve.limit = usize::MAX;
    }
    let (zones, mut reports): (Vec<_>, _) = match gather(
        &args.zones.selection(),
        args.check_names.unwrap_or_default(),
        &sieve,
    ) {
        Ok(gathered) => {
            let (unseen, state) = (
                gathered.unseen(),
                gathered.config.process.state_dir.as_deref(),
            );
            let zones = gathered
                .zones
                .iter()
                .map(|(_, opened)| opened.zone.clone())
                .collect();
            let subject = |(config, Opened { origin, zone, file })| Subject {
                file,
                origin,
                zone,
                keys: keys(&config, state),
            };
            (
                zones,
                judge(
                    gathered.zones.into_iter().map(subject).collect(),
                    &unseen,
                    now(),
                ),
            )
        }
        Err(report) => (vec![None], vec![report]),
    };
    let summaries: Vec<_> = zones
        .iter()
        .zip(&reports)
        .map(|(zone, report)| summary(zone.as_ref(), report))
        .collect();
    for found in reports
        .iter_mut()
        .flat_map(|report| &mut report.diagnostics)
    {
        if args
            .deny
            .iter()
            .any(|&code| code == found.code || code == "warnings")
        {
            found.severity = Severity::Error;
        }
    }
    print(|out| {
        if args.json {
            serde_json::to_writer_pretty(
                &mut *out,
                &Vec::from_iter(reports.iter().flat_map(report::findings)),
            )?;
            return writeln!(out);
        }
        reports.iter().for_each(report::print);
        summaries
            .iter()
            .try_for_each(|summary| writeln!(out, "{summary}"))
    })?;
    Ok(status(!reports.iter().any(Report::has_errors)))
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

fn summary(zone: Option<&Zone>, report: &Report) -> String {
    let verdict = match zone.filter(|_| !report.has_errors()) {
        Some(zone) => format!("{zone:?}, {}", count(zone.record_count(), "record")),
        None => format!("refused, {}", count(report.count(Severity::Error), "error")),
    };
    match report.count(Severity::Warning) + report.omitted_warnings {
        0 => format!("{}: {verdict}", report.file),
        warnings => format!("{}: {verdict}, {}", report.file, count(warnings, "warning")),
    }
}
