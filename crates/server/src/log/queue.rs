//! The lines that wait for standard error, so that nothing else ever has to.

use std::io::{self, Write};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Condvar, Mutex};
use std::time::Duration;

use zonecut_zonefile::Report;

use crate::lock::lock;
use crate::terminal;

/// How many octets may wait, and what one finding of a report counts for.
const BACKLOG: usize = 8 << 20;
const FINDING: usize = 512;

/// Lines that come this soon after others wake nobody.
const PAUSE: Duration = Duration::from_millis(2);

/// How long the end of the process waits for the log's reader.
const PATIENCE: Duration = Duration::from_secs(1);

static QUEUE: Mutex<Queue> = Mutex::new(Queue {
    items: Vec::new(),
    size: 0,
    is_served: false,
    is_asleep: false,
});
static CHANGE: Condvar = Condvar::new();
static DROPPED: AtomicU64 = AtomicU64::new(0);

struct Queue {
    items: Vec<Item>,
    /// With those that are being written.
    size: usize,
    /// Whether there is a thread that writes, and whether that waits for a line.
    is_served: bool,
    is_asleep: bool,
}

enum Item {
    Text(Vec<u8>),
    Report(Report),
}

/// Each write is one line of the log.
pub struct Lines;

impl Write for Lines {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        push(line.len(), |items| match items.last_mut() {
            Some(Item::Text(text)) => text.extend(line),
            _ => items.push(Item::Text(line.into())),
        });
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub fn report(report: &Report) {
    let size = (FINDING * report.diagnostics.len()).clamp(1, BACKLOG / 8);
    push(size, |items| items.push(Item::Report(report.clone())));
}

/// How many lines there has been no room for.
pub fn dropped() -> u64 {
    DROPPED.load(Ordering::Relaxed)
}

/// Starts the thread that writes. It keeps the rights that the process has now.
pub fn serve() -> io::Result<()> {
    let work = || {
        let mut told = 0;
        loop {
            let mut queue = lock(&QUEUE);
            queue.is_asleep = true;
            drop(CHANGE.wait_while(queue, |queue| queue.items.is_empty()));
            write_all();
            let lost = dropped() - std::mem::replace(&mut told, dropped()).min(dropped());
            if lost > 0 {
                tracing::warn!(
                    "{lost} lines of the log are lost, since its reader did not keep up"
                );
            }
            std::thread::sleep(PAUSE);
        }
    };
    std::thread::Builder::new().name("log".into()).spawn(work)?;
    lock(&QUEUE).is_served = true;
    Ok(())
}

/// Waits a little for all to be written.
pub fn flush() {
    let queue = lock(&QUEUE);
    match queue.is_served {
        true => drop(CHANGE.wait_timeout_while(queue, PATIENCE, |queue| queue.size > 0)),
        false => {
            drop(queue);
            write_all();
        }
    }
}

fn push(size: usize, add: impl FnOnce(&mut Vec<Item>)) {
    let mut queue = lock(&QUEUE);
    if queue.size + size > BACKLOG {
        DROPPED.fetch_add(1, Ordering::Relaxed);
        return;
    }
    queue.size += size;
    add(&mut queue.items);
    if std::mem::take(&mut queue.is_asleep) {
        CHANGE.notify_all();
    }
}

fn write_all() {
    let (items, size) = {
        let mut queue = lock(&QUEUE);
        queue.is_asleep = false;
        (std::mem::take(&mut queue.items), queue.size)
    };
    for item in items {
        match item {
            Item::Text(text) => _ = io::stderr().write_all(&text),
            Item::Report(report) => terminal::report(&report),
        }
    }
    lock(&QUEUE).size -= size;
    CHANGE.notify_all();
}
