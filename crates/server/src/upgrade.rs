//! Having the running server replaced by this program, as a service manager's reload can.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, bail};

use crate::control;
use crate::operations::Identify;
use crate::server::Program;

const PAUSE: Duration = Duration::from_millis(20);

/// Starts a server that takes over, unless the running one is this very program. Returns its
/// process ID once it has. It outlives this process, and logs where this one does.
pub fn replace_if_other(config: &Path, state_dir: &Path) -> anyhow::Result<Option<u32>> {
    if control::ask(state_dir, &Identify)?.program == Program::own() {
        return Ok(None);
    }
    let mut command = Command::new(std::env::current_exe()?);
    command.args(["serve", "--replace", "--config"]).arg(config);
    let mut child = (command.stdin(Stdio::null()).stdout(Stdio::null()).spawn())
        .context("cannot start a new server")?;
    while !control::ask(state_dir, &Identify).is_ok_and(|running| running.pid == child.id()) {
        if child.try_wait()?.is_some() {
            bail!("the new server has not taken over, and the old one goes on");
        }
        std::thread::sleep(PAUSE);
    }
    Ok(Some(child.id()))
}
