//! A copy of the store, made while it is in use.
//!
//! With a write-ahead log, only a checkpoint writes to the database's file. So after one
//! checkpoint, and until the next, that file is a whole version which can be copied with no lock.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Read, Seek};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::Path;
use std::sync::PoisonError;

use crate::database::DATABASE;
use crate::mark::Mark;
use crate::{Attempt, Error, Store};

/// The copy is synced in steps, since a commit's sync may have to wait for one of them.
const STEP: u64 = 8 << 20;

impl Store {
    /// Copies the store into `folder`, which must not exist yet, and syncs the copy. It has every
    /// commit that was made before the call. After an error, no copy is left.
    ///
    /// Other threads go on committing, and the store's log grows by what they write meanwhile.
    pub fn back_up(&self, folder: &Path) -> Result<(), Error> {
        DirBuilder::new().mode(0o700).create(folder)?;
        self.copy_into(folder)
            .inspect_err(|_| _ = fs::remove_dir_all(folder))
    }

    fn copy_into(&self, folder: &Path) -> Result<(), Error> {
        let file = self.0.file.lock().unwrap_or_else(PoisonError::into_inner);
        let frozen = Frozen::new(self)?;
        copy(&file, &folder.join(DATABASE))?;
        // The mark comes last, so that a copy which a crash cut off does not open.
        Ok(Mark::create(folder, frozen.commits)?)
    }
}

/// While this lives, there is no checkpoint.
struct Frozen<'s> {
    store: &'s Store,
    /// The number of the last commit in the database's file.
    commits: u64,
    /// How many pages of log bring a checkpoint at other times.
    interval: u32,
}

impl<'s> Frozen<'s> {
    fn new(store: &'s Store) -> Attempt<Frozen<'s>> {
        let connection = store.connection();
        let checkpoint = "PRAGMA wal_checkpoint(TRUNCATE)";
        let is_blocked: bool = connection.query_row(checkpoint, [], |row| row.get(0))?;
        if is_blocked {
            return Err(Error::InUse.into());
        }
        let commits = connection.query_row("SELECT commits FROM state", [], |row| row.get(0))?;
        let interval =
            connection.pragma_query_value(None, "wal_autocheckpoint", |row| row.get(0))?;
        connection.pragma_update(None, "wal_autocheckpoint", 0)?;
        Ok(Frozen {
            store,
            commits,
            interval,
        })
    }
}

impl Drop for Frozen<'_> {
    fn drop(&mut self) {
        let connection = self.store.connection();
        _ = connection.pragma_update(None, "wal_autocheckpoint", self.interval);
    }
}

fn copy(mut from: &File, to: &Path) -> io::Result<()> {
    let mut to = File::options()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(to)?;
    from.rewind()?;
    while io::copy(&mut from.take(STEP), &mut to)? == STEP {
        to.sync_data()?;
    }
    to.sync_all()
}
