//! The control socket: a line of JSON in and some out, between two runs of the same program.

use std::io::{BufRead, BufReader, BufWriter, Write};
use std::marker::PhantomData;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use std::{fs, io};

use anyhow::{Context, anyhow, bail};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncReadExt};
use zonecut_config::words;

use crate::explain::Question;
use crate::operations::{
    Announce, BackUp, ChangeKeys, Diff, Export, FlushCache, History, Listing, Operation, Override,
    Purge, Refresh, Reload, Reset, Rollback, ShowCache, ShowKeys, Status,
};
use crate::server::Server;
use crate::state_dir::StateDir;

const SOCKET: &str = "control.sock";
const MAX_REQUEST: u64 = 64 << 10;
const PART: usize = 64 << 10;
const PATIENCE: Duration = Duration::from_secs(5);

const BROKEN_OFF: &str = "the server stopped before the end of its reply";
const OTHER_VERSION: &str = "the server is another version of zonecut; restart it";

type Output = BufWriter<UnixStream>;

/// One line of a reply. An operation has one, and a listing has its items first.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Line<T> {
    Item(T),
    End,
    Failed(String),
}

/// A server's reply, which is read as it is needed.
pub struct Reply<T> {
    stream: BufReader<UnixStream>,
    line: String,
    item: PhantomData<T>,
}

/// Has the server with this state folder carry out an operation.
pub fn ask<O: Operation>(state_dir: &Path, request: &O) -> anyhow::Result<O::Output> {
    send(state_dir, O::NAME, request)?
        .read()?
        .context(BROKEN_OFF)
}

/// Has the server with this state folder start on a listing.
pub fn list<L: Listing>(state_dir: &Path, request: &L) -> anyhow::Result<Reply<L::Item>> {
    send(state_dir, L::NAME, request)
}

impl<T: DeserializeOwned> Reply<T> {
    /// The next item, or `None` after the last.
    pub fn read(&mut self) -> anyhow::Result<Option<T>> {
        self.line.clear();
        self.stream
            .read_line(&mut self.line)
            .map_err(|_| anyhow!(BROKEN_OFF))?;
        match serde_json::from_str(&self.line) {
            Ok(Line::Item(item)) => Ok(Some(item)),
            Ok(Line::End) => Ok(None),
            Ok(Line::Failed(text)) => bail!(text),
            Err(error) if error.is_eof() => bail!(BROKEN_OFF),
            Err(_) => bail!(OTHER_VERSION),
        }
    }
}

fn send<T>(state_dir: &Path, name: &str, request: &impl Serialize) -> anyhow::Result<Reply<T>> {
    let mut stream = with_address(state_dir, UnixStream::connect).with_context(|| {
        let socket = words::path(&state_dir.join(SOCKET));
        format!("cannot reach a server at `{socket}`; is one running with this configuration, as this user?")
    })?;
    writeln!(stream, "{}", serde_json::to_string(&(name, request))?)?;
    Ok(Reply {
        stream: BufReader::with_capacity(PART, stream),
        line: String::new(),
        item: PhantomData,
    })
}

/// Makes the socket, for the owner alone.
pub(crate) fn bind(state: &StateDir) -> io::Result<UnixListener> {
    // The folder's lock shows that a socket which is there is a dead server's.
    let path = state.path().join(SOCKET);
    _ = fs::remove_file(&path);
    let listener = with_address(state.path(), UnixListener::bind)?;
    fs::set_permissions(&path, fs::Permissions::from_mode(0o600))?;
    listener.set_nonblocking(true)?;
    Ok(listener)
}

pub(crate) fn unbind(state: &StateDir) {
    _ = fs::remove_file(state.path().join(SOCKET));
}

/// Answers requests for as long as the runtime runs.
pub(crate) async fn serve(listener: tokio::net::UnixListener, server: Arc<Server>) {
    loop {
        match listener.accept().await {
            Ok((stream, _)) => drop(tokio::spawn(converse(stream, server.clone()))),
            Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
        }
    }
}

async fn converse(mut stream: tokio::net::UnixStream, server: Arc<Server>) -> anyhow::Result<()> {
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
    let mut out = BufWriter::with_capacity(PART, stream);
    let reply = move || {
        let last: Line<()> = match answer(&server, &line, &mut out) {
            Ok(()) => Line::End,
            Err(error) => Line::Failed(format!("{error:#}")),
        };
        write_line(&mut out, &last)?;
        Ok(out.flush()?)
    };
    tokio::task::spawn_blocking(reply).await?
}

fn answer(server: &Server, line: &str, out: &mut Output) -> anyhow::Result<()> {
    let (name, request): (String, Value) =
        serde_json::from_str(line).map_err(|_| anyhow!(OTHER_VERSION))?;
    let handle = match &*name {
        Reload::NAME => whole::<Reload>,
        Status::NAME => whole::<Status>,
        Export::NAME => in_parts::<Export>,
        History::NAME => in_parts::<History>,
        Diff::NAME => in_parts::<Diff>,
        Rollback::NAME => whole::<Rollback>,
        Purge::NAME => whole::<Purge>,
        Refresh::NAME => whole::<Refresh>,
        Announce::NAME => whole::<Announce>,
        Reset::NAME => whole::<Reset>,
        BackUp::NAME => whole::<BackUp>,
        ShowKeys::NAME => whole::<ShowKeys>,
        ChangeKeys::NAME => whole::<ChangeKeys>,
        Override::NAME => whole::<Override>,
        ShowCache::NAME => in_parts::<ShowCache>,
        FlushCache::NAME => whole::<FlushCache>,
        Question::NAME => whole::<Question>,
        _ => bail!(OTHER_VERSION),
    };
    handle(server, request, out)
}

fn whole<O: Operation>(server: &Server, request: Value, out: &mut Output) -> anyhow::Result<()> {
    write_line(out, &Line::Item(parse::<O>(request)?.run(server)?))
}

fn in_parts<L: Listing>(server: &Server, request: Value, out: &mut Output) -> anyhow::Result<()> {
    parse::<L>(request)?.run(server, |item| write_line(out, &Line::Item(item)))
}

fn parse<T: DeserializeOwned>(request: Value) -> anyhow::Result<T> {
    serde_json::from_value(request).map_err(|_| anyhow!(OTHER_VERSION))
}

fn write_line(out: &mut Output, line: &Line<impl Serialize>) -> anyhow::Result<()> {
    serde_json::to_writer(&mut *out, line)?;
    Ok(out.write_all(b"\n")?)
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
