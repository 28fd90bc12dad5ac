//! Loads zone files, many at a time. `serve`, `check` and `dump` all come through here.

use std::fs::File;
use std::path::Path;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex};
use std::{io, thread};

use zonecut_config::FileConfig;
use zonecut_config::words;
pub use zonecut_keeper::Loaded;
use zonecut_wire::NameBuf;
use zonecut_zone::{Shelf, Zone, compile_on};
use zonecut_zonefile::ZoneFile;
pub use zonecut_zonefile::threads::on_threads;

use crate::lock::lock;
use crate::terminal;

/// Many files that are not in the page cache load sooner if this many are asked for at once.
const READERS: usize = 16;
const FILES_PER_READER: usize = 32;

/// Files, each with the name of its zone unless it must state that.
type Files<'a> = [(Option<&'a NameBuf>, &'a FileConfig)];

/// A zone's file after it has been compiled, with its text still at hand.
pub struct Opened {
    pub origin: Option<NameBuf>,
    pub zone: Option<Zone>,
    pub file: ZoneFile,
}

impl Opened {
    fn close(self) -> Loaded {
        Loaded {
            origin: self.origin,
            zone: self.zone,
            report: self.file.finish(),
        }
    }
}

/// Loads a file that was named at a prompt.
pub fn load_one(origin: Option<&NameBuf>, file: &FileConfig) -> Loaded {
    load_each(&[(origin, file)], open_any, Opened::close).remove(0)
}

/// Loads the zones that a server starts with, as fast as it can.
pub fn load_first(zones: &Files<'_>) -> Vec<Loaded> {
    let readers = READERS.min(zones.len() / FILES_PER_READER);
    let shelf = Mutex::new(Shelf::new(zones.len()));
    load_on(
        usable_cores().max(readers),
        zones,
        ZoneFile::open,
        |mut opened| {
            if let Some(zone) = &mut opened.zone {
                lock(&shelf).place(zone);
            }
            opened.close()
        },
    )
}

/// Loads for a server that answers, whose queries go first.
pub fn load_again(zones: &Files<'_>) -> Vec<Loaded> {
    lowered(|| load_each(zones, ZoneFile::open, Opened::close))
}

/// Does this on a thread that lets others go first.
pub fn lowered<T: Send>(work: impl Fn() -> T + Sync) -> T {
    let lowered = || {
        zonecut_net::lower_priority();
        work()
    };
    thread::scope(
        |scope| match thread::Builder::new().spawn_scoped(scope, lowered) {
            Ok(thread) => thread
                .join()
                .unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            // At the limit on tasks, this thread does it as it is.
            Err(_) => work(),
        },
    )
}

/// Loads on all usable cores, and `keep` says what is kept of each zone. The results are in order.
pub fn load_each<T: Send>(
    zones: &Files<'_>,
    open: impl Fn(&Path) -> ZoneFile + Sync,
    keep: impl Fn(Opened) -> T + Sync,
) -> Vec<T> {
    load_on(usable_cores(), zones, open, keep)
}

fn load_on<T: Send>(
    threads: usize,
    zones: &Files<'_>,
    open: impl Fn(&Path) -> ZoneFile + Sync,
    keep: impl Fn(Opened) -> T + Sync,
) -> Vec<T> {
    let done = Arc::new(AtomicU64::new(0));
    let total = || {
        zones
            .iter()
            .filter_map(|(_, file)| file.path.metadata().ok())
            .map(|m| m.len())
            .sum()
    };
    let what = format!("loading {}", words::count(zones.len(), "zone"));
    // Among many zones, a large one is still at work when the others are done.
    let each = usable_cores();
    let load = |&(name, config): &(Option<&NameBuf>, &FileConfig)| {
        let mut file = open(&config.path)
            .with_progress(done.clone())
            .with_directory(&config.directory);
        let origin = name.cloned().or_else(|| file.find_origin());
        let zone = origin
            .as_ref()
            .and_then(|origin| compile_on(each, &mut file, origin.name(), config.host_names));
        keep(Opened { origin, zone, file })
    };
    terminal::during(&what, &done, total, || on_threads(threads, zones, load))
}

/// Opens what a person names at a prompt, which may be standard input or another pipe.
pub fn open_any(path: &Path) -> ZoneFile {
    use std::os::unix::fs::FileTypeExt;
    if path == Path::new("-") {
        return ZoneFile::from_reader("<stdin>", io::stdin());
    }
    let is_pipe = path.metadata().is_ok_and(|meta| meta.file_type().is_fifo());
    match is_pipe.then(|| File::open(path)) {
        Some(Ok(pipe)) => ZoneFile::from_reader(path, pipe),
        _ => ZoneFile::open(path),
    }
}

pub fn usable_cores() -> usize {
    thread::available_parallelism().map_or(1, Into::into)
}

/// Maps `items` on all usable cores.
pub fn in_parallel<T: Sync, R: Send>(items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    on_threads(usable_cores(), items, work)
}
