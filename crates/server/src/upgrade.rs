//! Having the running server replaced by this program, as a service manager's reload can.

use std::ffi::OsString;
use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, bail};
use serde::{Deserialize, Serialize};

use crate::operations::Identify;
use crate::options::Options;
use crate::server::Program;
use crate::succession::Channel;
use crate::{control, log};

/// The request on the control socket for the server's standard error.
pub(crate) const LOG: &str = "log";

const PAUSE: Duration = Duration::from_millis(20);

/// What a server's command line adds to its configuration. These are no plain arguments, since
/// root must not run whatever a server with fewer rights names.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Launch {
    /// Where its relative paths start.
    folder: OsString,
    files: Vec<OsString>,
    /// Each as `NAME=FILE`.
    zones: Vec<OsString>,
    listen: Vec<SocketAddr>,
    threads: Option<usize>,
    recursive: bool,
    blocks: Vec<String>,
}

impl Launch {
    pub(crate) fn of(options: &Options) -> Launch {
        let zones = (options.zones.iter()).map(|(name, file)| joined(&format!("{name}="), file));
        Launch {
            folder: std::env::current_dir().unwrap_or_default().into(),
            files: options.files.iter().map(Into::into).collect(),
            zones: zones.collect(),
            listen: options.listen.clone(),
            threads: options.threads,
            recursive: options.recursive,
            blocks: options.blocks.clone(),
        }
    }

    fn apply(&self, command: &mut Command) {
        // A server can stay in a folder that is gone, or that its user may not enter.
        let folder = Path::new(&self.folder);
        if folder.is_absolute() && folder.join(".").is_dir() {
            command.current_dir(folder);
        }
        command
            .args(self.zones.iter().map(|it| joined("--zone=", it)))
            .args(self.listen.iter().map(|it| format!("--listen={it}")))
            .args(self.threads.map(|it| format!("--threads={it}")))
            .args(self.recursive.then_some("--recursive"))
            .args(self.blocks.iter().map(|it| format!("--block={it}")))
            .arg("--")
            .args(&self.files);
    }
}

/// Starts a server that takes over, unless the running one is this very program. Returns its
/// process ID once it has. Until then it logs where this process does, and then where that one did.
pub fn replace_if_other(config: &Path, state_dir: &Path) -> anyhow::Result<Option<u32>> {
    let running = control::ask(state_dir, &Identify)?;
    if running.program == Program::own() {
        return Ok(None);
    }
    let mut command = Command::new(std::env::current_exe()?);
    command.args(["serve", "--replace", "--detached", "--config"]);
    running
        .launch
        .apply(command.arg(std::path::absolute(config)?));
    let log = log_of(state_dir).map_or_else(|_| io::stderr().into(), Stdio::from);
    let mut child =
        (command.stdin(Stdio::null()).stdout(log).spawn()).context("cannot start a new server")?;
    while !control::ask(state_dir, &Identify).is_ok_and(|running| running.pid == child.id()) {
        if child.try_wait()?.is_some() {
            bail!("the new server has not taken over, and the old one goes on");
        }
        std::thread::sleep(PAUSE);
    }
    Ok(Some(child.id()))
}

fn log_of(state_dir: &Path) -> io::Result<OwnedFd> {
    Channel::new(control::open(state_dir, LOG, &())?).take()
}

/// The running server's reply to [`LOG`].
pub(crate) fn give_log(stream: UnixStream) -> io::Result<()> {
    Channel::new(stream).give(io::stderr().as_fd())
}

/// Keeps the signals for the caller's terminal and process group from the new server.
pub(crate) fn leave_session() {
    _ = nix::unistd::setsid();
}

/// Lets go of the caller's standard error, whose reader may wait for its end.
pub(crate) fn take_log() {
    log::flush();
    _ = nix::unistd::dup2_stderr(io::stdout());
}

fn joined(start: &str, rest: impl Into<OsString>) -> OsString {
    OsString::from_iter([start.into(), rest.into()])
}
