//! The number of the last durable commit, kept outside the database.
//!
//! SQLite takes a damaged or shortened log for a write that a crash cut off, and drops its end
//! without a word. The mark shows when that end had been acknowledged. It is written after the
//! commit and never synced, so it may lag but is never ahead.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use crate::{Error, damaged, seal, unseal};

const NAME: &str = "mark";

#[derive(Debug)]
pub struct Mark(File);

impl Mark {
    /// Makes the mark of a new store, whole or not at all.
    pub fn create(folder: &Path, commits: u64) -> io::Result<()> {
        let draft = folder.join("mark.new");
        let mut file = File::create(&draft)?;
        file.write_all(&encode(commits))?;
        file.sync_all()?;
        fs::rename(draft, folder.join(NAME))?;
        [Some(folder), folder.parent()]
            .into_iter()
            .flatten()
            .try_for_each(|folder| File::open(Path::new(".").join(folder))?.sync_all())
    }

    pub fn exists(folder: &Path) -> bool {
        folder.join(NAME).exists()
    }

    pub fn open(folder: &Path) -> Result<(Mark, u64), Error> {
        let unreadable = || damaged("its file `mark` is missing or changed");
        if !Mark::exists(folder) {
            return Err(unreadable());
        }
        let file = File::options()
            .read(true)
            .write(true)
            .open(folder.join(NAME))?;
        let mut octets = [0; 12];
        file.read_exact_at(&mut octets, 0)
            .map_err(|_| unreadable())?;
        let commits = unseal((0, 0), &octets)
            .and_then(<[u8]>::first_chunk)
            .ok_or_else(unreadable)?;
        Ok((Mark(file), u64::from_be_bytes(*commits)))
    }

    /// A mark that cannot be written merely lags.
    pub fn set(&self, commits: u64) {
        _ = self.0.write_all_at(&encode(commits), 0);
    }
}

fn encode(commits: u64) -> Vec<u8> {
    seal((0, 0), commits.to_be_bytes().into())
}
