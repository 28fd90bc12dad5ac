//! dnstap: each request and its reply, as protocol buffers in a Frame Stream.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, BufWriter, Read, Write};
use std::net::{IpAddr, SocketAddr};
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant, SystemTime};

use anyhow::Context;
use prost::Message;
use tracing::warn;
use zonecut_config::TapConfig;
use zonecut_config::words;
use zonecut_net::Protocol;
use zonecut_wire::{Flags, Header};

use crate::metrics::counters;

const CONTENT_TYPE: &[u8] = b"protobuf:dnstap.Dnstap";

/// The kinds of control frame.
const ACCEPT: u32 = 1;
const START: u32 = 2;
const STOP: u32 = 3;
const READY: u32 = 4;

/// How many octets may wait for the writer. Queries never do.
const BACKLOG: usize = 16 << 20;

/// How long data may stay unwritten, how long a reader may take, and how soon it is tried again.
const FLUSH_TIME: Duration = Duration::from_millis(200);
const PATIENCE: Duration = Duration::from_secs(2);

#[derive(Message)]
struct Dnstap {
    #[prost(bytes, optional, tag = 1)]
    identity: Option<Vec<u8>>,
    #[prost(message, optional, tag = 14)]
    event: Option<Event>,
    #[prost(int32, required, tag = 15)]
    kind: i32,
}

#[derive(Clone, Message)]
struct Event {
    #[prost(int32, required, tag = 1)]
    kind: i32,
    #[prost(int32, required, tag = 2)]
    family: i32,
    #[prost(int32, required, tag = 3)]
    protocol: i32,
    #[prost(bytes, required, tag = 4)]
    address: Vec<u8>,
    #[prost(bytes, optional, tag = 5)]
    server_address: Option<Vec<u8>>,
    #[prost(uint32, required, tag = 6)]
    port: u32,
    #[prost(uint32, optional, tag = 7)]
    server_port: Option<u32>,
    #[prost(uint64, optional, tag = 8)]
    query_seconds: Option<u64>,
    #[prost(fixed32, optional, tag = 9)]
    query_nanos: Option<u32>,
    #[prost(bytes, optional, tag = 10)]
    query: Option<Vec<u8>>,
    #[prost(uint64, optional, tag = 12)]
    reply_seconds: Option<u64>,
    #[prost(fixed32, optional, tag = 13)]
    reply_nanos: Option<u32>,
    #[prost(bytes, optional, tag = 14)]
    reply: Option<Vec<u8>>,
}

/// Who has asked, how, and at which address.
#[derive(Clone, Copy)]
pub struct Ends {
    pub address: SocketAddr,
    pub protocol: Protocol,
    pub server: Option<SocketAddr>,
}

enum Job {
    Write(Vec<u8>),
    /// The sender is dropped once the stream has been ended.
    End(Sender<()>),
}

pub struct Tap {
    identity: Option<Vec<u8>>,
    jobs: Sender<Job>,
    waiting: Arc<AtomicUsize>,
}

type Output = BufWriter<Box<dyn Write + Send>>;

impl Tap {
    /// A file must open now. The reader of a socket or a pipe may come later, and is not waited for.
    pub fn start(config: &TapConfig, identity: &str) -> anyhow::Result<Tap> {
        let first = match config {
            TapConfig::File { path, .. } if !is_pipe(path) => {
                Some(open(config).with_context(|| {
                    format!(
                        "set `dnstap-file` to a place that this user may write; cannot use `{}`",
                        words::path(path)
                    )
                })?)
            }
            _ => None,
        };
        let ((jobs, queue), waiting) = (mpsc::channel(), Arc::<AtomicUsize>::default());
        let (config, counted) = (config.clone(), waiting.clone());
        std::thread::Builder::new()
            .name("dnstap".into())
            .spawn(move || write(&config, first, &queue, &counted))?;
        Ok(Tap {
            identity: (!identity.is_empty()).then(|| identity.into()),
            jobs,
            waiting,
        })
    }

    #[inline(never)]
    pub fn record(&self, peer: Ends, query: &[u8], reply: Option<&[u8]>) {
        if self.waiting.load(Ordering::Relaxed) > BACKLOG {
            return counters().tap_losses.add(1);
        }
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let (seconds, nanos) = (Some(now.as_secs()), Some(now.subsec_nanos()));
        let (family, address) = match peer.address.ip() {
            IpAddr::V4(address) => (1, address.octets().into()),
            IpAddr::V6(address) => (2, address.octets().into()),
        };
        // A message has one family, and behind a proxy the two ends may differ in theirs.
        let server_address = peer.server.and_then(|server| match (server.ip(), family) {
            (IpAddr::V4(address), 1) => Some(address.octets().into()),
            (IpAddr::V4(address), _) => Some(address.to_ipv6_mapped().octets().into()),
            (IpAddr::V6(_), 1) => None,
            (IpAddr::V6(address), _) => Some(address.octets().into()),
        });
        // AUTH_QUERY or CLIENT_QUERY. The kind of each one's response is the next.
        let is_recursive = reply
            .and_then(Header::parse)
            .is_some_and(|header| header.flags.has(Flags::RA) && header.flags.has(Flags::RD));
        let (kind, protocol) = (
            if is_recursive { 5 } else { 1 },
            [1, 2, 3, 4, 7][peer.protocol as usize],
        );
        let common = Event {
            kind,
            family,
            protocol,
            address,
            port: peer.address.port().into(),
            server_address,
            server_port: peer.server.map(|server| server.port().into()),
            ..Event::default()
        };
        let asked = Event {
            query_seconds: seconds,
            query_nanos: nanos,
            query: Some(query.into()),
            ..common.clone()
        };
        let answered = reply.map(|reply| Event {
            kind: kind + 1,
            reply_seconds: seconds,
            reply_nanos: nanos,
            reply: Some(reply.into()),
            ..common
        });
        let mut frames = Vec::new();
        for event in [asked].into_iter().chain(answered) {
            let frame = Dnstap {
                identity: self.identity.clone(),
                event: Some(event),
                kind: 1,
            };
            frames.extend((frame.encoded_len() as u32).to_be_bytes());
            _ = frame.encode(&mut frames);
        }
        self.waiting.fetch_add(frames.capacity(), Ordering::Relaxed);
        _ = self.jobs.send(Job::Write(frames));
    }

    /// Writes what is waiting, and ends the stream.
    pub fn finish(&self) {
        let (done, wait) = mpsc::channel();
        _ = self.jobs.send(Job::End(done));
        _ = wait.recv_timeout(PATIENCE);
    }
}

/// The query or the reply in a frame, if it is one between a client and the server.
pub fn clients_message(frame: &[u8]) -> Option<Vec<u8>> {
    let event = Dnstap::decode(frame).ok()?.event?;
    // AUTH_QUERY and CLIENT_QUERY, each with its response.
    let is_clients = matches!(event.kind, 1 | 2 | 5 | 6);
    event.query.or(event.reply).filter(|_| is_clients)
}

fn write(
    config: &TapConfig,
    mut output: Option<Output>,
    jobs: &Receiver<Job>,
    waiting: &AtomicUsize,
) {
    let limit = if let TapConfig::File { size, .. } = config {
        *size
    } else {
        u64::MAX
    };
    let (mut written, mut tried, mut is_told) = (0, None::<Instant>, false);
    if output.is_none() {
        output = open(config).ok();
    }
    let (mut flushed, mut own) = (Instant::now(), file_at(config));
    let end = |output: Option<Output>| {
        output.map(|mut output| {
            output
                .write_all(&control(STOP))
                .and_then(|()| output.flush())
        })
    };
    loop {
        let frames = match jobs.recv_timeout(FLUSH_TIME.saturating_sub(flushed.elapsed())) {
            Ok(Job::Write(frames)) => frames,
            Err(RecvTimeoutError::Timeout) => Vec::new(),
            Ok(Job::End(_done)) => return drop(end(output)),
            Err(RecvTimeoutError::Disconnected) => return drop(end(output)),
        };
        waiting.fetch_sub(frames.capacity(), Ordering::Relaxed);
        // A process that replaces this one has moved our file aside, and must keep its own.
        if written + frames.len() as u64 > limit && !is_taken_over(config, own) {
            end(output.take());
        }
        let mut result = Ok(());
        if output.is_none()
            && !frames.is_empty()
            && tried.is_none_or(|tried| tried.elapsed() > PATIENCE)
        {
            result = open(config)
                .map(|opened| (output, written, own) = (Some(opened), 0, file_at(config)));
        }
        match &mut output {
            Some(output) => result = output.write_all(&frames),
            None => counters().tap_losses.add((!frames.is_empty()).into()),
        }
        if flushed.elapsed() >= FLUSH_TIME {
            flushed = Instant::now();
            result = result.and_then(|()| output.as_mut().map_or(Ok(()), Write::flush));
        }
        written += frames.len() as u64;
        if let Err(error) = result {
            if !std::mem::replace(&mut is_told, true) {
                warn!("dnstap is not written, and is tried again: {error}");
            }
            (output, tried) = (None, Some(Instant::now()));
        }
    }
}

fn is_pipe(path: &Path) -> bool {
    path.metadata().is_ok_and(|meta| meta.file_type().is_fifo())
}

/// Whether a server has the file open for its stream.
fn is_in_use(path: &Path) -> bool {
    path.is_file()
        && File::open(path)
            .is_ok_and(|file| matches!(file.try_lock(), Err(TryLockError::WouldBlock)))
}

/// The inode that has the file's name now.
fn file_at(config: &TapConfig) -> Option<u64> {
    match config {
        TapConfig::File { path, .. } => Some(path.metadata().ok()?.ino()),
        TapConfig::Socket(_) => None,
    }
}

fn is_taken_over(config: &TapConfig, own: Option<u64>) -> bool {
    matches!(config, TapConfig::File { path, .. } if file_at(config) != own && is_in_use(path))
}

/// A file holds one stream, so the one that is there becomes `FILE.1`.
fn open(config: &TapConfig) -> io::Result<Output> {
    let mut output: Box<dyn Write + Send> = match config {
        TapConfig::File { path, .. } => {
            if path
                .metadata()
                .is_ok_and(|meta| meta.is_file() && meta.len() > control(START).len() as u64)
                || is_in_use(path)
            {
                let mut older = path.clone();
                older.as_mut_os_string().push(".1");
                fs::rename(path, older)?;
            }
            let file = OpenOptions::new()
                .write(true)
                .create(true)
                .truncate(true)
                .mode(0o600)
                .open(path)?;
            _ = file.try_lock();
            Box::new(file)
        }
        TapConfig::Socket(path) => {
            let mut socket = UnixStream::connect(path)?;
            socket.set_read_timeout(Some(PATIENCE))?;
            socket.set_write_timeout(Some(PATIENCE))?;
            socket.write_all(&control(READY))?;
            let mut reply = vec![0; control(ACCEPT).len()];
            socket.read_exact(&mut reply)?;
            if reply != control(ACCEPT) {
                return Err(io::Error::other("the reader does not accept dnstap"));
            }
            Box::new(socket)
        }
    };
    output.write_all(&control(START))?;
    Ok(BufWriter::with_capacity(64 << 10, output))
}

fn control(kind: u32) -> Vec<u8> {
    let field = [
        &1u32.to_be_bytes(),
        &(CONTENT_TYPE.len() as u32).to_be_bytes(),
        CONTENT_TYPE,
    ]
    .concat();
    let field = if kind == STOP { &[][..] } else { &field };
    [
        &[0; 4],
        &(4 + field.len() as u32).to_be_bytes(),
        &kind.to_be_bytes(),
        field,
    ]
    .concat()
}
