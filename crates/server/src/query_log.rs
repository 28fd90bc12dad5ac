//! The query log: a line for each request, written by a thread that no query waits for.

use std::fs::{self, File};
use std::io::{self, Write};
use std::net::IpAddr;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver, SyncSender, TryRecvError};
use std::time::{Duration, SystemTime};

use anyhow::Context;
use ipnet::IpNet;
use time::OffsetDateTime;
use tracing::warn;
use zonecut_config::{QueryLogConfig, words};
use zonecut_policy::Verdict;
use zonecut_wire::{Header, NameBuf, Question, Rcode, Rtype};

use crate::metrics::counters;
use crate::services::Ticket;

/// How many lines may wait, and how long the writer sleeps when none does. Nothing has to wake it.
const BACKLOG: usize = 16_384;
const PAUSE: Duration = Duration::from_millis(10);

/// How many octets are written at once.
const BATCH: usize = 16 << 10;

/// How long the end of the process waits for the writer.
const PATIENCE: Duration = Duration::from_secs(1);

/// The bits of an IPv4 and of an IPv6 address that a mask leaves.
const MASKS: (u8, u8) = (24, 48);

pub struct QueryLog(SyncSender<Job>);

enum Job {
    Write(Box<Line>),
    /// The sender is dropped once all before it is written.
    Flush(mpsc::Sender<()>),
}

/// One exchange, for this log and for the live one.
#[derive(Clone)]
pub struct Line {
    pub ticket: Ticket,
    pub at: SystemTime,
    pub took: Duration,
    pub question: Option<(NameBuf, Rtype)>,
    pub rcode: Option<Rcode>,
    pub cause: String,
    pub is_blocked: bool,
}

/// What a reply has come from.
#[derive(Clone, Copy)]
pub enum Cause<'c> {
    Word(&'static str),
    Shaped(&'c Verdict),
}

struct Writer {
    config: QueryLogConfig,
    is_json: bool,
    file: Option<File>,
    has_failed: bool,
}

impl Line {
    pub fn new(ticket: &Ticket, request: &[u8], rcode: Option<Rcode>, cause: Cause<'_>) -> Line {
        let question = request.get(Header::SIZE..).and_then(Question::split);
        let (cause, is_blocked) = match cause {
            Cause::Word(word) => (word.into(), false),
            Cause::Shaped(verdict) => (verdict.to_string(), verdict.is_blocked()),
        };
        Line {
            ticket: ticket.clone(),
            at: SystemTime::now(),
            took: ticket.began.map_or(Duration::ZERO, |it| it.elapsed()),
            question: question.map(|(it, _)| (it.name.to_buf(), it.qtype)),
            rcode,
            cause,
            is_blocked,
        }
    }

    /// Its address, or as much of that as a mask leaves.
    pub fn client(&self, masks: bool) -> IpNet {
        let address = self.ticket.peer.address.ip().to_canonical();
        let network = IpNet::new(address, if address.is_ipv4() { MASKS.0 } else { MASKS.1 });
        (network.ok().filter(|_| masks)).map_or(address.into(), |it| it.trunc())
    }

    pub fn result(&self) -> String {
        self.rcode.map_or("none".into(), |it| it.to_string())
    }
}

impl QueryLog {
    /// A file must open now. The reader of a pipe may come later.
    pub fn start(config: &QueryLogConfig, is_json: bool) -> anyhow::Result<QueryLog> {
        let mut writer = Writer {
            config: config.clone(),
            is_json,
            file: None,
            has_failed: false,
        };
        if !config
            .path
            .metadata()
            .is_ok_and(|it| !it.is_file() && !it.is_dir())
        {
            writer.open().with_context(|| {
                let path = words::path(&config.path);
                format!("set `query-log` to a place that this user may write; cannot use `{path}`")
            })?;
        }
        let (jobs, queue) = mpsc::sync_channel(BACKLOG);
        std::thread::Builder::new()
            .name("query-log".into())
            .spawn(move || writer.run(&queue))?;
        Ok(QueryLog(jobs))
    }

    pub fn record(&self, line: Box<Line>) {
        if self.0.try_send(Job::Write(line)).is_err() {
            counters().query_log_losses.add(1);
        }
    }

    /// Waits a little for all to be written.
    pub fn finish(&self) {
        let (done, wait) = mpsc::channel();
        _ = self.0.try_send(Job::Flush(done));
        _ = wait.recv_timeout(PATIENCE);
    }
}

impl Writer {
    fn run(mut self, queue: &Receiver<Job>) {
        let (mut text, mut lines) = (Vec::new(), 0);
        loop {
            let job = queue.try_recv();
            if let Ok(Job::Write(line)) = &job {
                _ = self.format(line, &mut text);
                lines += 1;
                if text.len() < BATCH {
                    continue;
                }
            }
            if lines > 0 {
                self.put(&std::mem::take(&mut text), std::mem::take(&mut lines));
            }
            match job {
                Err(TryRecvError::Empty) => std::thread::sleep(PAUSE),
                Err(TryRecvError::Disconnected) => return,
                Ok(Job::Flush(done)) => drop(done),
                Ok(Job::Write(_)) => {}
            }
        }
    }

    fn put(&mut self, text: &[u8], lines: u64) {
        let result = self
            .make_room(text.len())
            .and_then(|mut file| file.write_all(text));
        if let Err(error) = &result {
            counters().query_log_losses.add(lines);
            self.file = None;
            if !self.has_failed {
                let path = words::path(&self.config.path);
                warn!(
                    "cannot write the query log `{path}`: {error}; check the free space and the rights"
                );
            }
        }
        self.has_failed = result.is_err();
    }

    /// The file may have been moved away, by logrotate or by the process that replaces this one.
    fn make_room(&mut self, size: usize) -> io::Result<&File> {
        let there = self.config.path.metadata().ok();
        if there.as_ref().is_some_and(|it| it.is_file() && it.len() + size as u64 > self.config.size)
            // `/dev/stdout` may lead to a file, which is not ours to move.
            && !self.config.path.is_symlink()
        {
            let mut older = self.config.path.clone().into_os_string();
            older.push(".1");
            fs::rename(&self.config.path, PathBuf::from(older))?;
            self.file = None;
        }
        let own = self.file.as_ref().and_then(|file| file.metadata().ok());
        if own.map(|it| it.ino()) != there.map(|it| it.ino()) || self.file.is_none() {
            self.open()?;
        }
        self.file.as_ref().ok_or(io::ErrorKind::NotFound.into())
    }

    fn open(&mut self) -> io::Result<()> {
        self.file = Some(
            File::options()
                .append(true)
                .create(true)
                .mode(0o640)
                .open(&self.config.path)?,
        );
        Ok(())
    }

    /// Names are written with their escapes, so a line has nothing but printable ASCII.
    fn format(&self, line: &Line, out: &mut Vec<u8>) -> io::Result<()> {
        let Line { ticket, cause, .. } = line;
        let (at, micros) = (
            OffsetDateTime::from_unix_timestamp_nanos(nanos(line.at)),
            line.took.as_micros() as u64,
        );
        let at = at.unwrap_or(OffsetDateTime::UNIX_EPOCH);
        let ((year, month, day), (hour, minute, second, milli)) =
            (at.to_calendar_date(), at.to_hms_milli());
        let month = month as u8;
        let time =
            format!("{year}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{milli:03}Z");
        let (client, transport) = (
            line.client(self.config.masks).network(),
            ticket.peer.protocol.name(),
        );
        let (name, qtype) = line
            .question
            .as_ref()
            .map(|(name, qtype)| (name.to_string(), qtype.to_string()))
            .unzip();
        let (view, result) = (ticket.view.as_deref(), line.result());
        if self.is_json {
            let fields = Fields {
                time: &time,
                client,
                view,
                transport,
                name,
                r#type: qtype,
                result,
                cause,
                micros,
            };
            serde_json::to_writer(&mut *out, &fields)?;
            return writeln!(out);
        }
        let [view, name, qtype] =
            [view, name.as_deref(), qtype.as_deref()].map(|it| it.unwrap_or("-"));
        writeln!(
            out,
            "{time} {client} {view} {transport} {name} {qtype} {result} {micros}us {cause}"
        )
    }
}

#[derive(serde::Serialize)]
struct Fields<'l> {
    time: &'l str,
    client: IpAddr,
    view: Option<&'l str>,
    transport: &'l str,
    name: Option<String>,
    r#type: Option<String>,
    result: String,
    cause: &'l str,
    micros: u64,
}

fn nanos(time: SystemTime) -> i128 {
    time.duration_since(SystemTime::UNIX_EPOCH)
        .map_or(0, |it| it.as_nanos() as i128)
}
