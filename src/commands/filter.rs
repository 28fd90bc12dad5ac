//! `zonecut filter`.

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Subcommand;
use zonecut_config::words;
use zonecut_server::operations::{RefreshFilters, ShowFilters};
use zonecut_server::results::FilterStatus;

use crate::remote::Remote;
use crate::render::{Out, print, status, write_json};

#[derive(Debug, Subcommand)]
pub enum FilterAction {
    /// Show each filter: its rules, its hits and what is wrong
    Status {
        #[command(flatten)]
        remote: Remote,
        /// Print one JSON array
        #[arg(long)]
        json: bool,
    },
    /// Read or fetch a filter's list now, and wait for that
    Refresh {
        /// The filter's name [default: every filter with a list]
        name: Option<String>,
        #[command(flatten)]
        remote: Remote,
    },
}

pub fn run(action: FilterAction) -> anyhow::Result<ExitCode> {
    match action {
        FilterAction::Status { remote, json } => {
            let rows = remote.ask(&ShowFilters)?;
            print(|out| match json {
                true => write_json(out, &rows),
                false => write_table(out, &rows),
            })?;
            Ok(ExitCode::SUCCESS)
        }
        FilterAction::Refresh { name, remote } => {
            let outcomes = remote.ask(&RefreshFilters { name })?;
            print(|out| outcomes.iter().try_for_each(|it| writeln!(out, "{it}")))?;
            Ok(status(outcomes.iter().all(|it| !it.has_failed)))
        }
    }
}

fn write_table(out: &mut Out, rows: &[FilterStatus]) -> io::Result<()> {
    let width = rows.iter().map(|row| row.name.len()).fold(6, usize::max);
    writeln!(out, "{:width$}     RULES        HITS  STATE", "FILTER")?;
    for row in rows {
        let skipped = row.skipped.zip(row.first_skipped);
        let notes = [
            Some(row.source.clone()),
            row.log_only.then(|| "only logs".into()),
            row.updated
                .map(|time| format!("current at {}", words::time(time))),
            skipped.map(|(count, first)| {
                format!(
                    "{} skipped, first line {first}",
                    words::count(count as usize, "line")
                )
            }),
            row.problem.clone(),
        ];
        let state = Vec::from_iter(notes.into_iter().flatten()).join("; ");
        let rules = row.rules.map_or("-".into(), |count| count.to_string());
        writeln!(
            out,
            "{:width$}  {rules:>8}  {:>10}  {state}",
            row.name, row.hits
        )?;
    }
    Ok(())
}
