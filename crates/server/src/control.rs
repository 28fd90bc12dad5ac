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
    Announce, BackUp, ChangeKeys, Diff, Export, FlushCache, History, Identify, Listing, Operation,
    Override, Purge, Refresh, RefreshFilters, Reload, Reset, Restore, Rollback, ShowCache,
    ShowFilters, ShowKeys, Status,
};
use crate::server::Server;
use crate::state_dir::StateDir;
use crate::{succession, upgrade};

const SOCKET: &str = "control.sock";
const DRAFT: &str = "control.new";
const MAX_REQUEST: u64 = 64 << 10;
const PART: usize = 64 << 10;
const PATIENCE: Duration = Duration::from_secs(5);

const BROKEN_OFF: &str = "the server stopped before the end of its reply";
pub(crate) const REPLACED: &str = "the server is being replaced; try again in a moment";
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
    let stream = open(state_dir, name, request).with_context(|| {
        let socket = words::path(&state_dir.join(SOCKET));
        format!("cannot reach a server at `{socket}`; is one running with this configuration, as this user?")
    })?;
    Ok(Reply {
        stream: BufReader::with_capacity(PART, stream),
        line: String::new(),
        item: PhantomData,
    })
}

/// Sends a request, and leaves the rest to the caller.
pub(crate) fn open(
    state_dir: &Path,
    name: &str,
    request: &impl Serialize,
) -> io::Result<UnixStream> {
    let mut stream = with_address(state_dir, SOCKET, UnixStream::connect)?;
    stream.write_all((serde_json::to_string(&(name, request))? + "\n").as_bytes())?;
    Ok(stream)
}

/// Makes the socket, for the owner alone.
pub(crate) fn bind(state: &StateDir) -> io::Result<UnixListener> {
    // By the folder's lock, one that is there is a dead server's or a predecessor's. No command
    // must come between the two.
    let draft = state.path().join(DRAFT);
    _ = fs::remove_file(&draft);
    let listener = with_address(state.path(), DRAFT, UnixListener::bind)?;
    fs::set_permissions(&draft, fs::Permissions::from_mode(0o600))?;
    fs::rename(draft, state.path().join(SOCKET))?;
    listener.set_nonblocking(true)?;
    Ok(listener)
}

pub(crate) fn unbind(state: &StateDir) {
    _ = fs::remove_file(state.path().join(SOCKET));
}

/// Answers requests for as long as the runtime runs.
pub(crate) async fn serve(mut listener: tokio::net::UnixListener, server: Arc<Server>) {
    loop {
        tokio::select! {
            biased;
            accepted = listener.accept() => match accepted {
                Ok((stream, _)) => drop(tokio::spawn(converse(stream, server.clone()))),
                Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
            },
            // A successor that has failed may have put its own in this one's place.
            () = server.reclaim.notified() => {
                let again = server.state.iter().flat_map(|state| bind(state));
                listener = again.flat_map(tokio::net::UnixListener::from_std).next().unwrap_or(listener);
            }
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
        succession::NAME => {
            return succession::yield_to(server, &request, out.get_ref().try_clone()?);
        }
        upgrade::LOG => return Ok(upgrade::give_log(out.get_ref().try_clone()?)?),
        Identify::NAME => whole::<Identify>,
        Status::NAME => whole::<Status>,
        _ if server.service.relay.is_closed() => bail!(REPLACED),
        Reload::NAME => whole::<Reload>,
        Export::NAME => in_parts::<Export>,
        History::NAME => in_parts::<History>,
        Diff::NAME => in_parts::<Diff>,
        Rollback::NAME => whole::<Rollback>,
        Restore::NAME => whole::<Restore>,
        Purge::NAME => whole::<Purge>,
        Refresh::NAME => whole::<Refresh>,
        Announce::NAME => whole::<Announce>,
        Reset::NAME => whole::<Reset>,
        BackUp::NAME => whole::<BackUp>,
        ShowKeys::NAME => whole::<ShowKeys>,
        ChangeKeys::NAME => whole::<ChangeKeys>,
        Override::NAME => whole::<Override>,
        ShowFilters::NAME => whole::<ShowFilters>,
        RefreshFilters::NAME => whole::<RefreshFilters>,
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
fn with_address<T>(folder: &Path, name: &str, open: fn(PathBuf) -> io::Result<T>) -> io::Result<T> {
    match open(folder.join(name)) {
        Err(error) if cfg!(target_os = "linux") && error.kind() == io::ErrorKind::InvalidInput => {
            let folder = fs::File::open(folder)?;
            open(
                format!(
                    "/proc/self/fd/{}/{name}",
                    std::os::fd::AsRawFd::as_raw_fd(&folder)
                )
                .into(),
            )
        }
        result => result,
    }
}
