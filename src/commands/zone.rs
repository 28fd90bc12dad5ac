//! `zonecut zone`.

use std::io::Write;
use std::process::ExitCode;

use clap::Subcommand;
use zonecut_config::words;
use zonecut_server::operations::{Diff, Export, History, Purge, Rollback};
use zonecut_server::results::{Change, Difference};

use crate::remote::Target;
use crate::render::print;

#[derive(Debug, Subcommand)]
pub enum ZoneAction {
    /// Print the zone as it is served, as a zone file
    Export {
        #[command(flatten)]
        target: Target,
        /// Print this earlier version
        #[arg(long)]
        serial: Option<u32>,
    },
    /// List the recent changes, the oldest first
    History {
        #[command(flatten)]
        target: Target,
    },
    /// Show what differs between two serials, or between the zone's file and the live zone
    Diff {
        #[command(flatten)]
        target: Target,
        /// The earlier serial [default: the file]
        from: Option<u32>,
        /// The later serial [default: the current one]
        to: Option<u32>,
    },
    /// Bring back the records of an earlier version, under a new serial
    Rollback {
        #[command(flatten)]
        target: Target,
        /// The version to return to
        serial: u32,
    },
    /// Delete the stored updates of a zone that is no longer configured
    Purge {
        #[command(flatten)]
        target: Target,
    },
}

pub fn run(action: ZoneAction) -> anyhow::Result<ExitCode> {
    match action {
        ZoneAction::Export { target, serial } => export(target, serial),
        ZoneAction::History { target } => history(target),
        ZoneAction::Diff { target, from, to } => diff(target, from, to),
        ZoneAction::Rollback { target, serial } => rollback(target, serial),
        ZoneAction::Purge { target } => purge(target),
    }?;
    Ok(ExitCode::SUCCESS)
}

fn export(Target { zone, remote }: Target, serial: Option<u32>) -> anyhow::Result<()> {
    remote.list(&Export { zone, serial }, |out, line| {
        line.map_or(Ok(()), |line| writeln!(out, "{line}"))
    })
}

fn history(Target { zone, remote }: Target) -> anyhow::Result<()> {
    remote.list(&History { zone }, |out, change| {
        let Some(Change {
            time,
            from,
            to,
            added,
            removed,
            cause,
        }) = change
        else {
            return Ok(());
        };
        let time = words::time(time);
        writeln!(out, "{time}  {from} -> {to}  +{added} -{removed}  {cause}")
    })
}

fn diff(Target { zone, remote }: Target, from: Option<u32>, to: Option<u32>) -> anyhow::Result<()> {
    remote.list(&Diff { zone, from, to }, |out, record| match record {
        Some(Difference::Removed(line)) => writeln!(out, "-{line}"),
        Some(Difference::Added(line)) => writeln!(out, "+{line}"),
        None => Ok(()),
    })
}

fn rollback(Target { zone, remote }: Target, serial: u32) -> anyhow::Result<()> {
    let current = remote.ask(&Rollback {
        zone: zone.clone(),
        serial,
    })?;
    print(|out| {
        writeln!(
            out,
            "{zone}: serial {current} has the records of serial {serial}"
        )
    })
}

fn purge(Target { zone, remote }: Target) -> anyhow::Result<()> {
    remote.ask(&Purge { zone: zone.clone() })?;
    print(|out| writeln!(out, "{zone}: its stored updates are gone"))
}
