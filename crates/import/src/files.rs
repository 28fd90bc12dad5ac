//! Reading a configuration's files, within bounds.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, ensure};
use zonecut_config::words;
use zonecut_zonefile::decode_text;

/// How much text and how many files are read, and how deep blocks and includes nest.
const MAX_TEXT: u64 = 256 << 20;
const MAX_FILES: usize = 1 << 20;
pub const MAX_DEPTH: usize = 32;

pub struct Files {
    pub main: PathBuf,
    /// Where relative paths start.
    pub folder: PathBuf,
    /// That of the main file.
    home: PathBuf,
    room: u64,
    count: usize,
}

impl Files {
    pub fn new(main: &Path) -> anyhow::Result<Files> {
        let folder: PathBuf = std::path::absolute(main)?
            .parent()
            .map(Path::to_owned)
            .unwrap_or_default();
        Ok(Files {
            main: main.into(),
            home: folder.clone(),
            folder,
            room: MAX_TEXT,
            count: 0,
        })
    }

    pub fn read(&mut self, path: &Path) -> anyhow::Result<String> {
        let mut text = Vec::new();
        let mut read = || {
            ensure!(path.metadata()?.is_file(), "it is not a regular file");
            std::fs::File::open(path)?
                .take(self.room)
                .read_to_end(&mut text)?;
            (self.room, self.count) = (self.room - text.len() as u64, self.count + 1);
            ensure!(
                self.room > 0 && self.count < MAX_FILES,
                "the files are too large or too many"
            );
            Ok(())
        };
        read().with_context(|| format!("cannot read `{}`", words::path(path)))?;
        Ok(String::from_utf8_lossy(&decode_text(text).map_err(|cause| anyhow!(cause))?).into())
    }

    /// The files that an include names, which may be a pattern.
    pub fn included(&self, pattern: &str) -> anyhow::Result<Vec<PathBuf>> {
        if !pattern.contains(['*', '?', '[']) {
            // A configuration that has been copied here has its own files beside it.
            let [there, beside] = [&self.folder, &self.home].map(|folder| folder.join(pattern));
            return Ok(vec![if !there.exists() && beside.exists() {
                beside
            } else {
                there
            }]);
        }
        let pattern =
            Path::new(&glob::Pattern::escape(&self.folder.to_string_lossy())).join(pattern);
        Ok(glob::glob(&pattern.to_string_lossy())?.collect::<Result<_, _>>()?)
    }
}

/// The place for our own log, since both servers run for a while.
pub fn beside(log: &Path) -> PathBuf {
    match log.starts_with("/dev") {
        true => log.into(),
        false => format!("{}.zonecut", log.display()).into(),
    }
}
