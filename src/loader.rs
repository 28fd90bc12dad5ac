//! Loads zone files, many at a time. `serve`, `check` and `dump` all come through here.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::{io, thread};

use zonecut_authority::Conflict;
use zonecut_wire::NameBuf;
use zonecut_zone::Zone;
use zonecut_zonefile::{Diagnostic, Report, ZoneFile};

use crate::config::FileConfig;
use crate::{progress, render};

/// The result of reading one zone's file.
pub struct Loaded {
    /// Missing only if neither the configuration nor the file gives it.
    pub origin: Option<NameBuf>,
    pub zone: Option<Zone>,
    pub report: Report,
}

/// Loads on all usable cores. A zone without a name must state it. The results are in order.
pub fn load_all(
    zones: &[(Option<&NameBuf>, &FileConfig)],
    open: fn(&Path) -> ZoneFile,
) -> Vec<Loaded> {
    load_each(zones, open, None)
}

/// As [`load_all`]. With a time, the signatures of signed zones are checked for that time.
pub fn load_each(
    zones: &[(Option<&NameBuf>, &FileConfig)],
    open: fn(&Path) -> ZoneFile,
    audit: Option<u64>,
) -> Vec<Loaded> {
    let done = Arc::new(AtomicU64::new(0));
    let total = || {
        zones
            .iter()
            .filter_map(|(_, file)| file.path.metadata().ok())
            .map(|m| m.len())
            .sum()
    };
    let what = format!("loading {}", render::count(zones.len(), "zone"));
    progress::during(&what, &done, total, || {
        in_parallel(zones, |&(name, file)| {
            load(
                name,
                file,
                open(&file.path).with_progress(done.clone()),
                audit.filter(|_| !file.is_signed_here),
            )
        })
    })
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

/// The error for a zone that lies below a DNAME of another.
pub fn conflict_error(
    Conflict {
        zone,
        dname,
        parent,
        ..
    }: &Conflict,
) -> Diagnostic {
    let cause = format!("`{zone}` lies below the DNAME at `{dname}` in the zone `{parent}`");
    let help = "remove the DNAME, or serve this data at the DNAME's target";
    Diagnostic::new("zone-below-dname", cause, help).rfc("RFC 6672 section 2.4")
}

pub fn usable_cores() -> usize {
    thread::available_parallelism().map_or(1, Into::into)
}

/// Maps `items` on all usable cores.
pub fn in_parallel<T: Sync, R: Send>(items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    let next = AtomicUsize::new(0);
    let worker = || {
        let take =
            || Some(next.fetch_add(1, Ordering::Relaxed)).filter(|&index| index < items.len());
        std::iter::from_fn(take)
            .map(|index| (index, work(&items[index])))
            .collect::<Vec<_>>()
    };
    let mut results = thread::scope(|scope| {
        let helpers: Vec<_> = (1..usable_cores().min(items.len()))
            .map(|_| scope.spawn(worker))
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

fn load(name: Option<&NameBuf>, config: &FileConfig, file: ZoneFile, audit: Option<u64>) -> Loaded {
    let mut file = file.with_directory(&config.directory);
    let origin = name.cloned().or_else(|| file.find_origin());
    let (zone, report) = match (&origin, audit) {
        (Some(origin), None) => zonecut_zone::load(file, origin.name(), config.host_names),
        (Some(origin), Some(now)) => {
            zonecut_zone::load_and_audit(file, origin.name(), config.host_names, now)
        }
        (None, _) => (None, file.finish()),
    };
    Loaded {
        origin,
        zone,
        report,
    }
}
