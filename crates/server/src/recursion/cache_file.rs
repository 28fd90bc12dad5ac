//! Carries the cache over a restart, in the state folder.

use std::fs::{self, File};
use std::io::{self, BufReader, BufWriter};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tracing::{info, warn};
use zonecut_config::words;
use zonecut_resolver::Resolver;

use super::Engines;
use crate::clock::time;

const NAME: &str = "cache";

/// Fills the caches of the resolvers that want that. The files go in any case, so that what is
/// flushed later cannot come back after a crash.
pub fn take(folder: &Path, keepers: &[Arc<Engines>]) {
    if keepers.is_empty() {
        take_one(&folder.join(NAME), None);
    }
    (keepers.iter()).for_each(|it| take_one(&path(folder, it), Some(&it.resolver)));
    remove(folder);
}

fn path(folder: &Path, engines: &Engines) -> PathBuf {
    match engines.id {
        0 => folder.join(NAME),
        id => folder.join(format!("{NAME}-{id:016x}")),
    }
}

fn take_one(path: &Path, resolver: Option<&Resolver>) {
    let file = match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return,
        opened => opened.map_err(|error| error.to_string()),
    };
    let result = file.and_then(|file| {
        let resolver = resolver.ok_or("`keep-cache` is off")?;
        resolver.load_cache(&mut BufReader::new(file), time())
    });
    let shown = words::path(path);
    match result {
        Ok(count) => info!("cache entries taken from `{shown}`: {count}"),
        Err(cause) => warn!("`{shown}` is dropped, and the cache starts empty: {cause}"),
    }
}

pub fn remove(folder: &Path) {
    let is_id = |rest: &str| rest.len() == 16 && rest.bytes().all(|it| it.is_ascii_hexdigit());
    let is_ours = |name: &str| name == NAME || name.strip_prefix("cache-").is_some_and(is_id);
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        if entry.file_name().to_str().is_some_and(is_ours) {
            _ = fs::remove_file(entry.path());
        }
    }
}

/// It is not synced, since its checksums show what a crash has damaged.
pub fn save(folder: &Path, engines: &Engines) {
    let (path, resolver) = (path(folder, engines), &engines.resolver);
    let new = path.with_extension("new");
    let write = || {
        let mut options = File::options();
        options.write(true).create(true).truncate(true).mode(0o600);
        let mut out = BufWriter::new(options.open(&new)?);
        let count = resolver.save_cache(&mut out, time())?;
        out.into_inner()?;
        fs::rename(&new, &path).map(|()| count)
    };
    let shown = words::path(&path);
    match write() {
        Ok(count) => info!("cache entries kept in `{shown}`: {count}"),
        Err(error) => {
            warn!("cannot write `{shown}`: {error}; the next start has an empty cache");
            _ = fs::remove_file(&new);
        }
    }
}
