//! The questions of a query log or a dnstap file.

mod frames;
mod lines;

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Context, bail, ensure};
use zonecut_config::words;
use zonecut_wire::Rtype;

use super::asker::Asker;
use super::question::{Question, Seen};

const KINDS: &str = "give a query log of zonecut's or BIND's, or a dnstap file";

/// The most octets in a line or a frame.
const MAX_ENTRY: u64 = 1 << 20;

/// Counts the octets that are read.
struct Counted<'c, R>(R, &'c AtomicU64);

pub fn ask(asker: &mut Asker, path: &Path, done: &AtomicU64) -> anyhow::Result<()> {
    let cannot = || format!("cannot replay `{}`", words::path(path));
    let file = File::open(path).with_context(cannot)?;
    // The log may be that of a server which is being asked, and would then never end.
    let size = file
        .metadata()
        .ok()
        .filter(|it| it.is_file())
        .map(|it| it.len());
    let mut input = BufReader::new(Counted(file.take(size.unwrap_or(u64::MAX)), done));
    let read = match input.fill_buf().with_context(cannot)? {
        [0, 0, 0, 0, ..] => frames::read,
        [0x1f, 0x8b, ..] => bail!("{}: it is compressed; unpack it with `gunzip`", cannot()),
        _ => lines::read,
    };
    let (mut seen, mut has_any) = (Seen::default(), false);
    while !input.fill_buf().with_context(cannot)?.is_empty() {
        let entry = read(&mut input).with_context(cannot)?;
        match entry {
            Entry::Question(it) if it.rtype.is_data() || it.rtype == Rtype::ANY => {
                has_any = true;
                if seen.is_new(&it) {
                    asker.ask(&it)?;
                }
            }
            Entry::Question(_) | Entry::Other => asker.tally.skip(),
            Entry::Nothing => {}
        }
    }
    ensure!(has_any, "{}: it has no query; {KINDS}", cannot());
    Ok(())
}

#[derive(Debug, PartialEq)]
enum Entry {
    Question(Question),
    /// Such as an update, a query of another class, or what cannot be read.
    Other,
    /// An empty line, or a frame that starts or ends a stream.
    Nothing,
}

impl<R: Read> Read for Counted<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let size = self.0.read(buffer)?;
        self.1.fetch_add(size as u64, Ordering::Relaxed);
        Ok(size)
    }
}
