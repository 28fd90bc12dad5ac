//! `zonecut check`.

use std::io::Write;
use std::process::ExitCode;

use clap::Args;
use zonecut_check::WARNINGS;
use zonecut_config::words::count;
use zonecut_server::offline::check::{Checked, check};
use zonecut_zone::HostNames;
use zonecut_zonefile::{Report, Sieve};

use crate::arguments::Zones;
use crate::render::{print, report, status, write_json};

#[derive(Debug, Args)]
pub struct Check {
    #[command(flatten)]
    zones: Zones,

    /// What to do about hosts whose names are not host names: ignore, warn or refuse
    #[arg(long, value_name = "ACTION", value_parser = host_names, conflicts_with = "config")]
    check_names: Option<HostNames>,

    /// Leave out the warnings with this code; may be repeated
    #[arg(long, short = 'A', value_name = "CODE", value_parser = warning, value_delimiter = ',')]
    allow: Vec<&'static str>,

    /// Make errors of the warnings with this code, or with `warnings` of all; may be repeated
    #[arg(long, short = 'D', value_name = "CODE", value_delimiter = ',')]
    #[arg(value_parser = |text: &str| if text == "warnings" { Ok("warnings") } else { warning(text) })]
    deny: Vec<&'static str>,

    /// Show every warning, and not only the first 20 of each kind in a zone
    #[arg(long)]
    all: bool,

    /// Print all findings as one JSON array
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Check) -> anyhow::Result<ExitCode> {
    let mut sieve = Sieve {
        allowed: args.allow.clone(),
        ..Sieve::default()
    };
    if args.all || args.json {
        sieve.limit = usize::MAX;
    }
    let host_names = args.check_names.unwrap_or_default();
    let checked = check(&args.zones.selection(), host_names, &sieve, &args.deny);
    let reports = || checked.iter().map(|one| &one.report);
    print(|out| {
        if args.json {
            return write_json(out, &Vec::from_iter(reports().flat_map(report::findings)));
        }
        reports().for_each(report::print);
        checked
            .iter()
            .try_for_each(|one| writeln!(out, "{}", summary(one)))
    })?;
    Ok(status(!reports().any(Report::has_errors)))
}

fn summary(checked: &Checked) -> String {
    let verdict = match &checked.zone {
        Some(zone) => format!("{zone:?}, {}", count(zone.record_count(), "record")),
        None if checked.errors == 0 => "accepted".into(),
        None => format!("refused, {}", count(checked.errors, "error")),
    };
    let file = &checked.report.file;
    match checked.warnings {
        0 => format!("{file}: {verdict}"),
        warnings => format!("{file}: {verdict}, {}", count(warnings, "warning")),
    }
}

fn warning(text: &str) -> Result<&'static str, String> {
    let nearest = WARNINGS
        .iter()
        .copied()
        .min_by_key(|code| strsim::levenshtein(code, text));
    match nearest {
        Some(code) if code == text => Ok(code),
        Some(code) if strsim::levenshtein(code, text) <= 4 => {
            Err(format!("no warning has this code; did you mean `{code}`?"))
        }
        _ => Err(format!(
            "no warning has this code; they are {}",
            WARNINGS.join(", ")
        )),
    }
}

fn host_names(text: &str) -> Result<HostNames, &'static str> {
    zonecut_config::host_names(text).ok_or("write ignore, warn or refuse")
}
