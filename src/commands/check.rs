//! `zonecut check`.

use std::collections::HashMap;
use std::io::Write;
use std::process::ExitCode;

use zonecut_authority::{Catalog, Served};
use zonecut_zonefile::{Report, Severity, ZoneFile};

use super::{print, status};
use crate::cli::Check;
use crate::config::{Config, FileConfig};
use crate::loader::{self, Loaded};
use crate::render::{self, count};
use crate::zones::now;

pub fn check(args: &Check) -> anyhow::Result<ExitCode> {
    let mut results = match args.config.as_deref().map(Config::read) {
        Some(Ok(config)) => {
            let files = config
                .zones
                .iter()
                .filter_map(|zone| Some((zone.name.as_ref(), zone.file()?)));
            loader::load_each(&Vec::from_iter(files), ZoneFile::open, Some(now()))
        }
        Some(Err(report)) => vec![Loaded {
            origin: None,
            zone: None,
            report,
        }],
        None => {
            let host_names = args.check_names.unwrap_or_default();
            let files: Vec<_> = args
                .files
                .iter()
                .map(|path| FileConfig {
                    host_names,
                    ..FileConfig::new(path)
                })
                .collect();
            loader::load_each(
                &Vec::from_iter(files.iter().map(|file| (args.origin.as_ref(), file))),
                loader::open_any,
                Some(now()),
            )
        }
    };
    add_conflicts(&mut results);

    print(|out| {
        if args.json {
            let findings = results
                .iter()
                .flat_map(|result| render::findings(&result.report));
            serde_json::to_writer_pretty(&mut *out, &Vec::from_iter(findings))?;
            return writeln!(out);
        }
        results
            .iter()
            .for_each(|result| render::print(&result.report));
        results
            .iter()
            .try_for_each(|result| writeln!(out, "{}", summary(result)))
    })?;
    Ok(status(
        results.iter().all(|result| !result.report.has_errors()),
    ))
}

/// Refuses what a server would refuse if it had all of these zones.
fn add_conflicts(results: &mut [Loaded]) {
    let (_, conflicts) = Catalog::new(
        results
            .iter()
            .filter_map(|r| r.zone.clone())
            .map(Served::new),
    );
    let conflicts: HashMap<_, _> = conflicts
        .iter()
        .map(|conflict| (&conflict.zone, conflict))
        .collect();
    for result in results {
        if let Some(conflict) = result
            .origin
            .as_ref()
            .and_then(|origin| conflicts.get(origin))
        {
            result
                .report
                .diagnostics
                .push(loader::conflict_error(conflict));
            result.zone = None;
        }
    }
}

fn summary(Loaded { zone, report, .. }: &Loaded) -> String {
    let verdict = match zone {
        Some(zone) => format!("{zone:?}, {}", count(zone.record_count(), "record")),
        None => format!("refused, {}", count(report.count(Severity::Error), "error")),
    };
    match warnings(report) {
        0 => format!("{}: {verdict}", report.file),
        warnings => format!("{}: {verdict}, {}", report.file, count(warnings, "warning")),
    }
}

fn warnings(report: &Report) -> usize {
    report.count(Severity::Warning) + report.omitted_warnings
}
