//! Opening the store, and checking that it is whole.

use std::collections::HashSet;
use std::fs::{DirBuilder, File};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use rusqlite::Connection;
use rusqlite::config::DbConfig;

use crate::commit::Waiting;
use crate::mark::Mark;
use crate::row::Row;
use crate::{Attempt, Error, Journal, damaged, unseal};

/// The version of the format, in SQLite's `user_version`.
/// It becomes 2 with the first zone that belongs to a view.
const FORMATS: std::ops::RangeInclusive<u32> = 1..=2;

pub const DATABASE: &str = "zones.db";

const SCHEMA: &str = "
    BEGIN;
    CREATE TABLE state (commits INTEGER NOT NULL, zones INTEGER NOT NULL);
    CREATE TABLE zones (id INTEGER PRIMARY KEY, data BLOB NOT NULL);
    CREATE TABLE images (image INTEGER, part INTEGER, data BLOB NOT NULL, PRIMARY KEY (image, part));
    CREATE TABLE deltas (zone INTEGER, number INTEGER, data BLOB NOT NULL, PRIMARY KEY (zone, number))
        WITHOUT ROWID;
    INSERT INTO state VALUES (0, 0);
    PRAGMA user_version = 1;
    COMMIT;";

/// One folder with the stored zones of one server. Clones share it.
#[derive(Clone, Debug)]
pub struct Store(pub(crate) Arc<Shared>);

#[derive(Debug)]
pub(crate) struct Shared {
    /// The database's file, for one backup at a time. Closing any descriptor of a file ends the
    /// process's POSIX locks on it, so this one stays open for as long as the connection.
    pub file: Mutex<File>,
    connection: Mutex<Connection>,
    pub waiting: Mutex<Vec<Waiting>>,
    pub mark: Mark,
    last_id: AtomicU64,
}

impl Store {
    /// Opens the store in `folder`, or makes one, and returns it with the zones that it has.
    pub fn open(folder: &Path) -> Result<(Store, Vec<Journal>), Error> {
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(folder)?;
        if !Mark::exists(folder) && !folder.join(DATABASE).exists() {
            Mark::create(folder, 0)?;
        }
        let (mark, marked) = Mark::open(folder)?;
        // SQLite would delete the log of a database that is empty.
        if marked > 0
            && folder
                .join(DATABASE)
                .metadata()
                .map_or(0, |meta| meta.len())
                == 0
        {
            return Err(damaged("its database is missing or empty"));
        }
        let connection = connect(&folder.join(DATABASE), marked)?;
        let rows = read_rows(&connection, marked)?;
        let ids = rows
            .iter()
            .flat_map(|(id, row)| [*id, row.source.id, row.live.id]);
        let last_id = ids.max().unwrap_or(0).max(sweep(&connection, &rows)?);
        let store = Store(Arc::new(Shared {
            file: Mutex::new(File::open(folder.join(DATABASE))?),
            connection: Mutex::new(connection),
            waiting: Mutex::default(),
            mark,
            last_id: last_id.into(),
        }));
        let journals = rows
            .into_iter()
            .map(|(id, row)| Journal::stored(&store, id, row))
            .collect();
        Ok((store, journals))
    }

    /// Lets go of the database, so that another process can open it. All that is then done with
    /// this store, its journals or its images fails.
    pub fn close(&self) -> Result<(), Error> {
        let mut file = self.0.file.lock().unwrap_or_else(PoisonError::into_inner);
        let (empty, nothing) = (
            Connection::open_in_memory().map_err(crate::Failure::from)?,
            File::open("/dev/null")?,
        );
        *self.connection() = empty;
        *file = nothing;
        Ok(())
    }

    pub(crate) fn connection(&self) -> MutexGuard<'_, Connection> {
        self.0
            .connection
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn admit_views(&self) -> Attempt {
        Ok(self.connection().execute_batch("PRAGMA user_version = 2")?)
    }

    /// A number that no zone and no image has.
    pub(crate) fn new_id(&self) -> u64 {
        self.0.last_id.fetch_add(1, Ordering::Relaxed) + 1
    }
}

fn connect(path: &Path, marked: u64) -> Attempt<Connection> {
    let connection = Connection::open(path)?;
    connection.busy_timeout(Duration::ZERO)?;
    // A damaged store is left as it was found.
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    connection.execute_batch(
        "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
         PRAGMA journal_size_limit = 8388608; PRAGMA temp_store = MEMORY;",
    )?;
    match connection.pragma_query_value(None, "user_version", |row| row.get(0))? {
        0 if marked == 0 => connection.execute_batch(SCHEMA)?,
        0 => return Err(damaged("its database has lost its contents").into()),
        known if FORMATS.contains(&known) => {}
        later => return Err(Error::TooNew(later).into()),
    }
    Ok(connection)
}

fn read_rows(connection: &Connection, marked: u64) -> Attempt<Vec<(u64, Row)>> {
    let verdict: String = connection.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
    if verdict != "ok" {
        return Err(damaged("its database fails SQLite's own check").into());
    }
    let (commits, zones): (u64, usize) =
        connection.query_row("SELECT commits, zones FROM state", [], |row| row.try_into())?;
    if commits < marked {
        return Err(damaged("changes that were acknowledged are missing from it").into());
    }
    let mut statement = connection.prepare("SELECT id, data FROM zones")?;
    let rows = statement.query_map([], |row| <(u64, Vec<u8>)>::try_from(row))?;
    let decode = |(id, data): (u64, Vec<u8>)| Some((id, Row::decode(unseal((id, 0), &data)?)?));
    let rows: Option<Vec<_>> = rows
        .collect::<Result<Vec<_>, _>>()?
        .into_iter()
        .map(decode)
        .collect();
    Ok(rows
        .filter(|rows| rows.len() == zones)
        .ok_or_else(|| damaged("its list of zones is changed"))?)
}

/// Removes the images that a crash left without a zone. Returns the highest image number.
fn sweep(connection: &Connection, rows: &[(u64, Row)]) -> Attempt<u64> {
    let used: HashSet<_> = rows
        .iter()
        .flat_map(|(_, row)| [row.source.id, row.live.id])
        .collect();
    let mut statement = connection.prepare("SELECT DISTINCT image FROM images")?;
    let all = statement
        .query_map([], |row| row.get(0))?
        .collect::<Result<Vec<u64>, _>>()?;
    for image in all.iter().filter(|image| !used.contains(image)) {
        // On a full disk this fails, and the store can still be read.
        _ = connection.execute("DELETE FROM images WHERE image = ?", [image]);
    }
    Ok(all.into_iter().max().unwrap_or(0))
}
