//! `zonecut zone`.

use std::io::Write;
use std::process::ExitCode;

use clap::Subcommand;
use zonecut_config::words;
use zonecut_server::operations::{
    Announce, Diff, Export, History, Purge, Refresh, Reset, Restore, Rollback,
};
use zonecut_server::results::{Change, Difference};

use super::reload;
use crate::remote::Target;
use crate::render::print;

const SEE: &str = "`zonecut status` will show how that went";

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
    /// Make the zone just what its file has now, without its updates or a rollback
    Reset {
        #[command(flatten)]
        target: Target,
    },
    /// Have a secondary ask its primaries for a later version now
    Refresh {
        #[command(flatten)]
        target: Target,
    },
    /// Have a secondary fetch the whole zone again, whatever its serial
    Retransfer {
        #[command(flatten)]
        target: Target,
    },
    /// Announce the current version to the secondaries once more
    Notify {
        #[command(flatten)]
        target: Target,
    },
    /// Serve a zone again that was deleted through the API
    Restore {
        #[command(flatten)]
        target: Target,
    },
    /// Delete the stored updates or the kept copy of a zone that no longer uses them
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
        ZoneAction::Reset { target } => {
            let (zone, remote) = target.parts();
            return reload::show(&remote.ask(&Reset { zone })?);
        }
        ZoneAction::Refresh { target } => refresh(target, false),
        ZoneAction::Retransfer { target } => refresh(target, true),
        ZoneAction::Notify { target } => notify(target),
        ZoneAction::Restore { target } => restore(target),
        ZoneAction::Purge { target } => purge(target),
    }?;
    Ok(ExitCode::SUCCESS)
}

fn export(target: Target, serial: Option<u32>) -> anyhow::Result<()> {
    let (zone, remote) = target.parts();
    remote.list(&Export { zone, serial }, |out, line| {
        line.map_or(Ok(()), |line| writeln!(out, "{line}"))
    })
}

fn history(target: Target) -> anyhow::Result<()> {
    let (zone, remote) = target.parts();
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

fn diff(target: Target, from: Option<u32>, to: Option<u32>) -> anyhow::Result<()> {
    let (zone, remote) = target.parts();
    remote.list(&Diff { zone, from, to }, |out, record| match record {
        Some(Difference::Removed(line)) => writeln!(out, "-{line}"),
        Some(Difference::Added(line)) => writeln!(out, "+{line}"),
        None => Ok(()),
    })
}

fn rollback(target: Target, serial: u32) -> anyhow::Result<()> {
    let (zone, remote) = target.parts();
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

fn refresh(target: Target, is_forced: bool) -> anyhow::Result<()> {
    let (zone, remote) = target.parts();
    remote.ask(&Refresh {
        zone: zone.clone(),
        is_forced,
    })?;
    print(|out| writeln!(out, "{zone}: its primaries are being asked; {SEE}"))
}

fn notify(target: Target) -> anyhow::Result<()> {
    let (zone, remote) = target.parts();
    remote.ask(&Announce { zone: zone.clone() })?;
    print(|out| writeln!(out, "{zone}: its secondaries are being told; {SEE}"))
}

fn restore(target: Target) -> anyhow::Result<()> {
    let (zone, remote) = target.parts();
    remote.ask(&Restore { zone: zone.clone() })?;
    print(|out| writeln!(out, "{zone}: it is served again"))
}

fn purge(target: Target) -> anyhow::Result<()> {
    let (zone, remote) = target.parts();
    remote.ask(&Purge { zone: zone.clone() })?;
    print(|out| writeln!(out, "{zone}: what was stored for it and not in use is gone"))
}
