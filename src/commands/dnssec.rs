//! `zonecut dnssec`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use clap::Subcommand;
use zonecut_server::offline::keys;
use zonecut_server::operations::{ConfirmDs, RollKsk, ShowKeys};
use zonecut_server::results::{KeyStatus, SigningStatus};

use crate::remote::{Remote, Target, name_text};
use crate::render::{Out, print, write_json};

#[derive(Debug, Subcommand)]
pub enum DnssecAction {
    /// Show each key, its state and its next event, and the DS for the registrar
    Status {
        /// The zone's name [default: every signed zone]
        #[arg(value_parser = name_text)]
        zone: Option<String>,
        #[command(flatten)]
        remote: Remote,
        /// Print one JSON array
        #[arg(long)]
        json: bool,
    },
    /// Start a roll-over of the KSK
    Roll {
        #[command(flatten)]
        target: Target,
    },
    /// Say that the parent has the DS which `status` shows
    Confirm {
        #[command(flatten)]
        target: Target,
    },
    /// Take over the keys that a zone is signed with
    Import {
        #[command(flatten)]
        target: Target,
        /// BIND's key files; either of a `.key` and `.private` pair will do
        #[arg(value_name = "KEYFILE", required = true)]
        files: Vec<PathBuf>,
    },
}

pub fn run(action: DnssecAction) -> anyhow::Result<ExitCode> {
    let (rows, json) = match action {
        DnssecAction::Status { zone, remote, json } => (remote.ask(&ShowKeys { zone })?, json),
        DnssecAction::Roll { target } => {
            (target.remote.ask(&RollKsk { zone: target.zone })?, false)
        }
        DnssecAction::Confirm { target } => {
            (target.remote.ask(&ConfirmDs { zone: target.zone })?, false)
        }
        DnssecAction::Import { target, files } => return import(&target, &files),
    };
    print(|out| match () {
        () if json => write_json(out, &rows),
        () if rows.is_empty() => writeln!(out, "no zone has `sign = true`"),
        () => rows.iter().try_for_each(|row| write(out, row)),
    })?;
    Ok(ExitCode::SUCCESS)
}

/// This needs no running server.
fn import(Target { zone, remote }: &Target, files: &[PathBuf]) -> anyhow::Result<ExitCode> {
    let state_dir = remote.state_dir().context("nothing was imported")?;
    let keys::Imported { ring, notes } = keys::import(&state_dir, &zone.parse()?, files)?;
    print(|out| {
        (notes.iter()).try_for_each(|note| writeln!(out, "{zone}: {note}"))?;
        ring.keys()
            .iter()
            .try_for_each(|k| writeln!(out, "{zone}: imported {:?}, {}", k.key, k.stage.name()))?;
        writeln!(out, "{zone}: set `sign = true`, and reload")
    })?;
    Ok(ExitCode::SUCCESS)
}

fn write(out: &mut Out, row: &SigningStatus) -> io::Result<()> {
    writeln!(
        out,
        "{}: {}",
        row.zone,
        row.algorithm.as_deref().unwrap_or("no keys")
    )?;
    for KeyStatus {
        tag,
        role,
        state,
        next,
        at,
    } in &row.keys
    {
        let when = at
            .as_ref()
            .map_or("later".into(), |at| format!("from {at}"));
        let next = next
            .as_ref()
            .map(|next| format!("  next, {when}: {next}"))
            .unwrap_or_default();
        writeln!(
            out,
            "{}",
            format!("  {role} {tag:5}  {state:9}{next}").trim_end()
        )?;
    }
    row.ds
        .iter()
        .try_for_each(|ds| writeln!(out, "  for the parent: {ds}"))?;
    row.problem
        .iter()
        .try_for_each(|problem| writeln!(out, "  problem: {problem}"))
}
