//! The last good copy of each list that comes from a URL, in the state folder.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use data_encoding::HEXLOWER;
use tempfile::NamedTempFile;
use tracing::warn;
use zonecut_config::words;
use zonecut_dnssec::Hash;
use zonecut_policy::{List, ListError};

use super::Source;

pub const FOLDER: &str = "lists";

/// The list follows, as it was sent.
const HEADER: &[u8] = b"# zonecut list, format 1\n";

/// How long one stays after its URL has left the configuration.
const KEPT_FOR: Duration = Duration::from_secs(30 * 86_400);

pub fn path(state_dir: &Path, url: &str) -> PathBuf {
    let digest = Hash::Sha256.digest(|feed| feed(url.as_bytes()));
    state_dir.join(FOLDER).join(HEXLOWER.encode(&digest[..16]))
}

/// With the time at which it was last found to be current.
pub fn read(path: &Path) -> Option<(List, u64)> {
    let read = || {
        let (mut file, mut header) = (File::open(path)?, [0; HEADER.len()]);
        file.read_exact(&mut header)?;
        if header != HEADER {
            return Err(ListError::Unfit(
                "it is damaged, or has the format of a later release",
            ));
        }
        let updated = file.metadata()?.mtime() as u64;
        Ok((List::read(file)?, updated))
    };
    let passed = |error: &ListError| warn!("`{}` is not used: {error}", words::path(path));
    path.exists().then(read)?.inspect_err(passed).ok()
}

pub fn touch(path: &Path) {
    _ = File::open(path).and_then(|file| file.set_modified(SystemTime::now()));
}

/// Deletes those that have long been out of use, and what a crash has left.
pub fn sweep(state_dir: &Path, in_use: &[Arc<Source>]) {
    for entry in fs::read_dir(state_dir.join(FOLDER))
        .into_iter()
        .flatten()
        .flatten()
    {
        let age = entry
            .metadata()
            .and_then(|it| it.modified())
            .ok()
            .and_then(|it| it.elapsed().ok());
        let is_partial = entry.file_name().as_encoded_bytes().starts_with(b".");
        let limit = if is_partial { KEPT_FOR / 30 } else { KEPT_FOR };
        if age > Some(limit) && in_use.iter().all(|it| it.copy != Some(entry.path())) {
            _ = fs::remove_file(entry.path());
        }
    }
}

/// Writes what is read through it into a new copy. A full disk does not stop the reading.
pub struct Tee<'p, R> {
    from: R,
    to: Option<(&'p Path, io::Result<NamedTempFile>)>,
}

impl<'p, R: Read> Tee<'p, R> {
    pub fn new(from: R, path: Option<&'p Path>) -> Self {
        let begin = |path: &Path| {
            let folder = path.with_file_name("");
            DirBuilder::new()
                .recursive(true)
                .mode(0o700)
                .create(&folder)?;
            let mut file = NamedTempFile::new_in(folder)?;
            file.write_all(HEADER).map(|()| file)
        };
        Tee {
            from,
            to: path.map(|path| (path, begin(path))),
        }
    }

    /// Puts the new copy in the old one's place.
    pub fn keep(self) {
        let Some((path, file)) = self.to else {
            return;
        };
        let keep = || {
            let file = file?;
            file.as_file().sync_all()?;
            io::Result::Ok(file.persist(path)?)
        };
        if let Err(error) = keep() {
            let path = words::path(path);
            warn!("cannot keep a list in `{path}`: {error}; check the free space and the rights");
        }
    }
}

impl<R: Read> Read for Tee<'_, R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let size = self.from.read(out)?;
        if let Some((_, result)) = &mut self.to
            && let Ok(file) = result
            && let Err(error) = file.write_all(&out[..size])
        {
            *result = Err(error);
        }
        Ok(size)
    }
}
