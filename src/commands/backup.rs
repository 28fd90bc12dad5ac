//! `zonecut backup`.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use clap::Args;
use zonecut_config::words;
use zonecut_server::offline::backup::back_up;

use crate::remote::Remote;
use crate::render::print;

#[derive(Debug, Args)]
pub struct Backup {
    /// A folder that is new or empty. It can then be used as a `state-dir`
    folder: PathBuf,

    #[command(flatten)]
    remote: Remote,
}

pub fn run(Backup { folder, remote }: &Backup) -> anyhow::Result<ExitCode> {
    back_up(&remote.state_dir().context("no backup was made")?, folder)?;
    let shown = words::path(folder);
    print(|out| writeln!(out, "`{shown}` has the stored zones and the private keys"))?;
    Ok(ExitCode::SUCCESS)
}
