//! `zonecut dnssec`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use clap::Subcommand;
use zonecut_server::offline::keys;
use zonecut_server::operations::{ChangeKeys, KeyOrder, Override, ShowKeys, ZoneName};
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
        /// The view that has the zone as its own
        #[arg(long, value_name = "NAME", requires = "zone")]
        view: Option<String>,
        #[command(flatten)]
        remote: Remote,
        /// Print one JSON array
        #[arg(long)]
        json: bool,
    },
    /// Start a roll-over of the KSK, or of all keys if `sign-algorithm` has changed
    Roll {
        #[command(flatten)]
        target: Target,
        /// Replace the ZSK instead
        #[arg(long)]
        zsk: bool,
    },
    /// Say that the parent has just the DS records which `status` shows
    Confirm {
        #[command(flatten)]
        target: Target,
        /// Say instead that the zone's other signers publish its new keys
        #[arg(long)]
        other_signers: bool,
    },
    /// Have the DS removed, wait for caches to lose it, and stop signing
    Unsign {
        #[command(flatten)]
        target: Target,
        /// Keep the zone signed after all, or sign it anew
        #[arg(long)]
        cancel: bool,
    },
    /// Publish what is held back because it would make the zone bogus
    Override {
        #[command(flatten)]
        target: Target,
    },
    /// Take over the keys that a zone is signed with
    Import {
        #[command(flatten)]
        target: Target,
        /// BIND's key files or their folder, or the folder of Knot's key database
        #[arg(value_name = "KEYFILE", required = true)]
        files: Vec<PathBuf>,
    },
}

pub fn run(action: DnssecAction) -> anyhow::Result<ExitCode> {
    let change = |target: Target, order| {
        let (zone, remote) = target.parts();
        remote
            .ask(&ChangeKeys { zone, order })
            .map(|rows| (rows, false))
    };
    let (rows, json) = match action {
        DnssecAction::Status {
            zone,
            view,
            remote,
            json,
        } => {
            let zone = zone.map(|name| ZoneName { name, view });
            (remote.ask(&ShowKeys { zone })?, json)
        }
        DnssecAction::Roll { target, zsk: false } => change(target, KeyOrder::Roll)?,
        DnssecAction::Roll { target, .. } => change(target, KeyOrder::RollZsk)?,
        DnssecAction::Confirm {
            target,
            other_signers: false,
        } => change(target, KeyOrder::Confirm)?,
        DnssecAction::Confirm { target, .. } => change(target, KeyOrder::ConfirmShared)?,
        DnssecAction::Unsign {
            target,
            cancel: false,
        } => change(target, KeyOrder::Unsign)?,
        DnssecAction::Unsign { target, .. } => change(target, KeyOrder::CancelUnsign)?,
        DnssecAction::Override { target } => {
            let (zone, remote) = target.parts();
            return super::reload::show(&remote.ask(&Override { zone })?);
        }
        DnssecAction::Import { target, files } => return import(target, &files),
    };
    print(|out| match () {
        () if json => write_json(out, &rows),
        () if rows.is_empty() => writeln!(out, "no zone is signed here"),
        () => rows.iter().try_for_each(|row| write(out, row)),
    })?;
    Ok(ExitCode::SUCCESS)
}

/// This needs no running server.
fn import(target: Target, files: &[PathBuf]) -> anyhow::Result<ExitCode> {
    let (zone, remote) = target.parts();
    let config = remote.read().context("nothing was imported")?;
    let keys::Imported { ring, notes } = keys::import(&config, &zone, files)?;
    print(|out| {
        (notes.iter()).try_for_each(|note| writeln!(out, "{zone}: {note}"))?;
        ring.keys()
            .iter()
            .try_for_each(|k| writeln!(out, "{zone}: imported {:?}, {}", k.key, k.stage.name()))?;
        writeln!(
            out,
            "{zone}: the keys are used from the next reload or start"
        )
    })?;
    Ok(ExitCode::SUCCESS)
}

fn write(out: &mut Out, row: &SigningStatus) -> io::Result<()> {
    let (name, view) = (row.zone.clone(), row.view.clone());
    let target = view
        .iter()
        .fold(name.clone(), |name, view| format!("{name} --view {view}"));
    let (zone, algorithm) = (ZoneName { name, view }, row.algorithm.as_deref());
    match row.goal.as_str() {
        "secure" => writeln!(out, "{zone}: {}", algorithm.unwrap_or("no keys")),
        goal => writeln!(out, "{zone}: {}", goal.replace('-', " ")),
    }?;
    let is_mixed = row
        .keys
        .iter()
        .any(|key| Some(&*key.algorithm) != algorithm);
    for key in &row.keys {
        let KeyStatus {
            tag,
            role,
            state,
            algorithm,
            ..
        } = key;
        let when = (key.at.as_ref()).map_or("later".into(), |at| format!("from {at}"));
        let next = key
            .next
            .as_ref()
            .map(|next| format!("  next, {when}: {next}"));
        let algorithm = is_mixed.then(|| format!("  {algorithm:15}"));
        let [algorithm, next] = [algorithm, next].map(Option::unwrap_or_default);
        let line = format!("  {role} {tag:5}{algorithm}  {state:9}{next}");
        writeln!(out, "{}", line.trim_end())?;
    }
    let waits = match row.ds.is_empty() {
        true => "the parent must remove every DS",
        false => "the parent must have just the DS records below",
    };
    let waits = row
        .awaits_parent
        .then(|| format!("{waits}; then run `zonecut dnssec confirm {target}`"));
    let lists = [
        ("waiting", waits.as_slice()),
        ("for the other signers", &row.shared),
        ("for the parent", &row.ds),
        ("warning", &row.warnings),
        ("problem", row.problem.as_slice()),
    ];
    for (label, lines) in lists {
        (lines.iter()).try_for_each(|line| writeln!(out, "  {label}: {line}"))?;
    }
    Ok(())
}
