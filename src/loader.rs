//! Loads zone files, many at a time. `serve`, `check` and `dump` all come through here.

use std::cell::Cell;
use std::fs::File;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::{io, thread};

use zonecut_wire::NameBuf;
use zonecut_zone::{Zone, compile};
use zonecut_zonefile::{Report, ZoneFile};

use crate::config::FileConfig;
use crate::{progress, render};

/// Many files that are not in the page cache load sooner if this many are asked for at once.
const READERS: usize = 16;
const FILES_PER_READER: usize = 32;

thread_local! {
    /// Whether this thread works for [`gently`].
    static IS_GENTLE: Cell<bool> = const { Cell::new(false) };
}

/// The result of reading one zone's file.
pub struct Loaded {
    /// Missing only if neither the configuration nor the file gives it.
    pub origin: Option<NameBuf>,
    pub zone: Option<Zone>,
    pub report: Report,
}

/// A zone's file after it has been compiled, with its text still at hand.
pub struct Opened {
    pub origin: Option<NameBuf>,
    pub zone: Option<Zone>,
    pub file: ZoneFile,
}

/// Loads on all usable cores. A zone without a name must state it. The results are in order.
pub fn load_all(
    zones: &[(Option<&NameBuf>, &FileConfig)],
    open: fn(&Path) -> ZoneFile,
) -> Vec<Loaded> {
    load_each(zones, open, |Opened { origin, zone, file }| Loaded {
        origin,
        zone,
        report: file.finish(),
    })
}

/// As [`load_all`], and `keep` says what is kept of each zone.
pub fn load_each<T: Send>(
    zones: &[(Option<&NameBuf>, &FileConfig)],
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
    let what = format!("loading {}", render::count(zones.len(), "zone"));
    let load = |&(name, config): &(Option<&NameBuf>, &FileConfig)| {
        let mut file = open(&config.path)
            .with_progress(done.clone())
            .with_directory(&config.directory);
        let origin = name.cloned().or_else(|| file.find_origin());
        let zone = origin
            .as_ref()
            .and_then(|origin| compile(&mut file, origin.name(), config.host_names));
        keep(Opened { origin, zone, file })
    };
    let readers = READERS.min(zones.len() / FILES_PER_READER);
    let threads = usable_cores().max(if IS_GENTLE.get() { 1 } else { readers });
    progress::during(&what, &done, total, || on_threads(threads, zones, load))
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

/// Runs work that must not hold up queries.
pub fn gently<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let lowered = || {
        zonecut_net::lower_priority();
        IS_GENTLE.set(true);
        work()
    };
    thread::scope(|scope| scope.spawn(lowered).join())
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

pub fn usable_cores() -> usize {
    thread::available_parallelism().map_or(1, Into::into)
}

/// Maps `items` on all usable cores.
pub fn in_parallel<T: Sync, R: Send>(items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    on_threads(usable_cores(), items, work)
}

fn on_threads<T: Sync, R: Send>(
    threads: usize,
    items: &[T],
    work: impl Fn(&T) -> R + Sync,
) -> Vec<R> {
    let next = AtomicUsize::new(0);
    let worker = || {
        let take =
            || Some(next.fetch_add(1, Ordering::Relaxed)).filter(|&index| index < items.len());
        std::iter::from_fn(take)
            .map(|index| (index, work(&items[index])))
            .collect::<Vec<_>>()
    };
    let mut results = thread::scope(|scope| {
        // If the system allows fewer threads, those do all the work.
        let helpers: Vec<_> = (1..threads.min(items.len()))
            .map_while(|_| thread::Builder::new().spawn_scoped(scope, worker).ok())
            .collect();
        let mut results = worker();
        for helper in helpers {
            results.extend(
                helper
                    .join()
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            );
        }
        results
    });
    results.sort_unstable_by_key(|&(index, _)| index);
    results.into_iter().map(|(_, result)| result).collect()
}
