//! `zonecut status`.

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Args;
use zonecut_server::operations;
use zonecut_server::results::{Role, ZoneStatus};

use crate::remote::Remote;
use crate::render::{Out, print, write_json};

#[derive(Debug, Args)]
pub struct Status {
    #[command(flatten)]
    remote: Remote,

    /// Print one JSON array
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Status) -> anyhow::Result<ExitCode> {
    let rows = args.remote.ask(&operations::Status)?;
    // A server of an earlier release has no filters.
    let filters = args
        .remote
        .ask(&operations::ShowFilters)
        .unwrap_or_default();
    print(|out| match args.json {
        true => write_json(out, &rows),
        false => {
            write_table(out, rows)?;
            let mut troubled = filters
                .iter()
                .filter_map(|it| Some((&it.name, it.problem.as_ref()?)));
            troubled.try_for_each(|(name, problem)| writeln!(out, "filter {name}: {problem}"))
        }
    })?;
    Ok(ExitCode::SUCCESS)
}

fn write_table(out: &mut Out, mut rows: Vec<ZoneStatus>) -> io::Result<()> {
    for row in &mut rows {
        row.zone
            .extend(row.view.as_ref().map(|view| format!(" ({view})")));
    }
    let width = rows.iter().map(|row| row.zone.len()).fold(4, usize::max);
    writeln!(
        out,
        "{:width$}  ROLE           SERIAL   RECORDS  STATE",
        "ZONE"
    )?;
    for ZoneStatus {
        zone,
        role,
        serving,
        serial,
        records,
        expires,
        catalog,
        problem,
        refusal,
        ..
    } in rows
    {
        let role = match role {
            Role::Primary => "primary",
            Role::Secondary => "secondary",
            Role::Stored => "stored",
        };
        let notes = [
            Some(if serving { "serving" } else { "not serving" }.into()),
            catalog.map(|catalog| format!("from {catalog}")),
            expires.map(|time| format!("expiry {time}")),
            problem,
            refusal.map(|refusal| format!("at {}, {}", refusal.at, refusal.text)),
        ];
        let serial = serial.map_or("-".into(), |n| n.to_string());
        let records = records.map_or("-".into(), |n| n.to_string());
        let state = notes
            .into_iter()
            .flatten()
            .collect::<Vec<String>>()
            .join("; ");
        writeln!(
            out,
            "{zone:width$}  {role:9}  {serial:>10}  {records:>8}  {state}"
        )?;
    }
    Ok(())
}
