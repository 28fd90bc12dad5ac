//! The control socket: a line of JSON in and some out, between two runs of the same program.

use std::io::{BufReader, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fmt, fs, io};

use anyhow::Context;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncBufReadExt, AsyncReadExt};
use zonecut_config::words;

use crate::cli::{CacheAction, DnssecAction, Question, ZoneAction};
use crate::state_dir::StateDir;

const SOCKET: &str = "control.sock";
const MAX_REQUEST: u64 = 64 << 10;
const PART: usize = 64 << 10;
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Request {
    Reload,
    Status { json: bool },
    Zone(ZoneAction),
    Cache(CacheAction),
    Dnssec(DnssecAction),
    Explain(Question),
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Reply {
    pub success: bool,
    /// For standard output.
    pub output: String,
    /// For standard error, with colour codes.
    pub messages: String,
    /// Whether another reply follows.
    pub more: bool,
}

/// Standard output of the program that asked, sent in parts so that it can be of any size.
pub struct Output {
    stream: UnixStream,
    text: String,
}

impl Reply {
    pub fn of(result: anyhow::Result<()>) -> Reply {
        let messages = result
            .as_ref()
            .err()
            .map(|error| format!("error: {error:#}\n"));
        Reply {
            success: result.is_ok(),
            messages: messages.unwrap_or_default(),
            ..Reply::default()
        }
    }
}

impl Output {
    fn send(&mut self, mut reply: Reply) -> io::Result<()> {
        reply.output.insert_str(0, &std::mem::take(&mut self.text));
        self.stream.write_all(&serde_json::to_vec(&reply)?)
    }
}

impl fmt::Write for Output {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.text += text;
        if self.text.len() < PART {
            return Ok(());
        }
        self.send(Reply {
            more: true,
            ..Reply::default()
        })
        .map_err(|_| fmt::Error)
    }
}

/// Sends a request to the server that has this state folder, and returns its replies.
pub fn ask(
    state_dir: &Path,
    request: &Request,
) -> anyhow::Result<impl Iterator<Item = serde_json::Result<Reply>> + use<>> {
    let mut stream = with_address(state_dir, UnixStream::connect).with_context(|| {
        let socket = words::path(&state_dir.join(SOCKET));
        format!("cannot reach a server at `{socket}`; is one running with this configuration, as this user?")
    })?;
    writeln!(stream, "{}", serde_json::to_string(request)?)?;
    Ok(serde_json::Deserializer::from_reader(BufReader::new(stream)).into_iter())
}

/// Makes the socket, for the owner alone.
pub fn bind(state: &StateDir) -> io::Result<UnixListener> {
    // The folder's lock shows that a socket which is there is a dead server's.
    let path = state.path().join(SOCKET);
    _ = fs::remove_file(&path);
    let listener = with_address(state.path(), UnixListener::bind)?;
    fs::set_permissions(&path, fs::Permissions::from_mode(0o600))?;
    listener.set_nonblocking(true)?;
    Ok(listener)
}

pub fn unbind(state: &StateDir) {
    _ = fs::remove_file(state.path().join(SOCKET));
}

/// Answers requests for as long as the runtime runs. `handle` may block.
pub async fn serve(
    listener: tokio::net::UnixListener,
    handle: impl Fn(Request, &mut Output) -> Reply + Clone + Send + 'static,
) {
    loop {
        match listener.accept().await {
            Ok((stream, _)) => drop(tokio::spawn(converse(stream, handle.clone()))),
            Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
        }
    }
}

async fn converse(
    mut stream: tokio::net::UnixStream,
    handle: impl FnOnce(Request, &mut Output) -> Reply + Send + 'static,
) -> anyhow::Result<()> {
    // The socket's mode is set a moment after it appears, and some systems ignore it.
    let (own, peer) = (
        tokio::net::UnixStream::pair()?.0.peer_cred()?.uid(),
        stream.peer_cred()?.uid(),
    );
    anyhow::ensure!(peer == own || peer == 0);

    let mut line = String::new();
    let mut reader = tokio::io::BufReader::new((&mut stream).take(MAX_REQUEST));
    tokio::time::timeout(PATIENCE, reader.read_line(&mut line)).await??;
    let stream = stream.into_std()?;
    stream.set_nonblocking(false)?;
    let mut output = Output {
        stream,
        text: String::new(),
    };
    let answer = move || {
        let reply = match serde_json::from_str(&line) {
            Ok(request) => handle(request, &mut output),
            Err(_) => Reply::of(Err(anyhow::anyhow!(
                "the server is another version of zonecut; restart it"
            ))),
        };
        output.send(reply)
    };
    Ok(tokio::task::spawn_blocking(answer).await??)
}

/// A socket's path has room for about 100 octets. Linux has a short name for any open folder.
fn with_address<T>(folder: &Path, open: fn(PathBuf) -> io::Result<T>) -> io::Result<T> {
    match open(folder.join(SOCKET)) {
        Err(error) if cfg!(target_os = "linux") && error.kind() == io::ErrorKind::InvalidInput => {
            let folder = fs::File::open(folder)?;
            open(
                format!(
                    "/proc/self/fd/{}/{SOCKET}",
                    std::os::fd::AsRawFd::as_raw_fd(&folder)
                )
                .into(),
            )
        }
        result => result,
    }
}
