//! `zonecut reload`.

use std::io::Write;
use std::process::ExitCode;

use anyhow::Context;
use clap::Args;
use zonecut_server::operations;
use zonecut_server::results::{Notice, Reloaded, ZoneOutcome};
use zonecut_server::upgrade::replace_if_other;

use crate::remote::Remote;
use crate::render::{print, print_styled, report, status};

#[derive(Debug, Args)]
pub struct Reload {
    #[command(flatten)]
    remote: Remote,

    /// If the server is not this program, start `serve --replace` instead, and wait for that
    #[arg(long)]
    upgrade: bool,
}

pub fn run(Reload { remote, upgrade }: &Reload) -> anyhow::Result<ExitCode> {
    if *upgrade {
        let state_dir = remote.state_dir().context("the server goes on as it is")?;
        if let Some(pid) = replace_if_other(&remote.config, &state_dir)? {
            print(|out| writeln!(out, "process {pid} has taken over"))?;
            return Ok(ExitCode::SUCCESS);
        }
    }
    show(&remote.ask(&operations::Reload)?)
}

pub fn show(reloaded: &Reloaded) -> anyhow::Result<ExitCode> {
    for notice in &reloaded.notices {
        print_styled(&match notice {
            Notice::Report(found) => report::styled(found),
            Notice::Warning(text) => format!("warning: {text}\n"),
        });
    }
    print(|out| {
        reloaded
            .zones
            .iter()
            .try_for_each(|ZoneOutcome { zone, outcome }| writeln!(out, "{zone}: {outcome}"))?;
        (reloaded.filters.iter()).try_for_each(|outcome| writeln!(out, "{outcome}"))
    })?;
    Ok(status(reloaded.is_success()))
}
