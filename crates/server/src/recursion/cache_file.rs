//! Carries the cache over a restart, in the state folder.

use std::fs::{self, File};
use std::io::{self, BufReader, BufWriter};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use tracing::{info, warn};
use zonecut_config::words;
use zonecut_resolver::Resolver;

use crate::clock::time;

const NAME: &str = "cache";

/// Fills the cache of a resolver that wants it. The file goes in any case, so that what is flushed
/// later cannot come back after a crash.
pub fn take(folder: &Path, resolver: Option<&Resolver>) {
    let path = folder.join(NAME);
    let file = match File::open(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return,
        opened => opened.map_err(|error| error.to_string()),
    };
    let result = file.and_then(|file| {
        let resolver = resolver.ok_or("`keep-cache` is off")?;
        resolver.load_cache(&mut BufReader::new(file), time())
    });
    let shown = words::path(&path);
    match result {
        Ok(count) => info!("cache entries taken from `{shown}`: {count}"),
        Err(cause) => warn!("`{shown}` is dropped, and the cache starts empty: {cause}"),
    }
    remove(folder);
}

pub fn remove(folder: &Path) {
    _ = fs::remove_file(folder.join(NAME));
}

/// It is not synced, since its checksums show what a crash has damaged.
pub fn save(folder: &Path, resolver: &Resolver) {
    let path = folder.join(NAME);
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
