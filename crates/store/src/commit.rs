//! Group commit: whoever gets the database writes for all who wait, with one sync.

use std::sync::{Arc, OnceLock, PoisonError};

use rusqlite::{Connection, params};

use crate::{Attempt, Error, Store};

/// The change of one zone's rows.
#[derive(Debug)]
pub struct Write {
    pub zone: u64,
    /// Its sealed row, or none to remove it.
    pub row: Option<Vec<u8>>,
    /// How the number of zones changes.
    pub growth: i64,
    pub deltas: Vec<(u64, Vec<u8>)>,
    /// The deltas below this number go.
    pub first: u64,
    /// Whether it must outlive a power cut. Any write outlives the process.
    pub durable: bool,
}

#[derive(Debug)]
pub struct Waiting(Write, Arc<OnceLock<Result<(), Error>>>);

impl Store {
    /// Makes all that has been written outlive a power cut.
    pub fn sync(&self) -> Result<(), Error> {
        // No zone has this number.
        self.commit(Write {
            zone: 0,
            row: None,
            growth: 0,
            deltas: Vec::new(),
            first: 0,
            durable: true,
        })
    }

    pub(crate) fn commit(&self, write: Write) -> Result<(), Error> {
        let waiting = || {
            self.0
                .waiting
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
        };
        let outcome = Arc::new(OnceLock::new());
        waiting().push(Waiting(write, outcome.clone()));

        let mut connection = self.connection();
        if outcome.get().is_none() {
            let group = std::mem::take(&mut *waiting());
            let durable = group.iter().any(|Waiting(write, _)| write.durable);
            let result = write_group(&mut connection, &group, durable).map_err(Error::from);
            if let (Ok(commits), true) = (&result, durable) {
                self.0.mark.set(*commits);
            }
            group
                .iter()
                .for_each(|Waiting(_, outcome)| _ = outcome.set(result.clone().map(drop)));
        }
        outcome.wait().clone()
    }
}

/// Returns the number of the commit.
fn write_group(connection: &mut Connection, group: &[Waiting], durable: bool) -> Attempt<u64> {
    set_durable(connection, durable)?;
    let transaction = connection.transaction()?;
    let run =
        |sql, values: &[&dyn rusqlite::ToSql]| transaction.prepare_cached(sql)?.execute(values);
    for Waiting(
        Write {
            zone,
            row,
            deltas,
            first,
            ..
        },
        _,
    ) in group
    {
        match row {
            Some(row) => run(
                "INSERT OR REPLACE INTO zones VALUES (?, ?)",
                params![zone, row],
            )?,
            None => run("DELETE FROM zones WHERE id = ?", params![zone])?,
        };
        for (number, delta) in deltas {
            run(
                "INSERT OR REPLACE INTO deltas VALUES (?, ?, ?)",
                params![zone, number, delta],
            )?;
        }
        run(
            "DELETE FROM deltas WHERE zone = ? AND number < ?",
            params![zone, first],
        )?;
    }
    let growth: i64 = group.iter().map(|Waiting(write, _)| write.growth).sum();
    // `RETURNING` would build a table for its one row, which costs more than a second statement.
    run(
        "UPDATE state SET commits = commits + 1, zones = zones + ?",
        params![growth],
    )?;
    let commits = transaction
        .prepare_cached("SELECT commits FROM state")?
        .query_row([], |row| row.get(0))?;
    transaction.commit()?;
    Ok(commits)
}

/// With a write-ahead log, a commit is synced in mode FULL, and then all before it are too.
pub fn set_durable(connection: &Connection, durable: bool) -> rusqlite::Result<()> {
    connection.execute_batch(match durable {
        true => "PRAGMA synchronous = FULL",
        false => "PRAGMA synchronous = NORMAL",
    })
}
