//! `zonecut reload`.

use std::io::Write;
use std::process::ExitCode;

use zonecut_server::operations::Reload;
use zonecut_server::results::{Notice, Reloaded, ZoneOutcome};

use crate::remote::Remote;
use crate::render::{print, print_styled, report, status};

pub fn run(remote: &Remote) -> anyhow::Result<ExitCode> {
    show(&remote.ask(&Reload)?)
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
            .try_for_each(|ZoneOutcome { zone, outcome }| writeln!(out, "{zone}: {outcome}"))
    })?;
    Ok(status(reloaded.is_success()))
}
