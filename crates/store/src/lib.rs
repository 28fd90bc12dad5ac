//! What a server keeps across a restart: for each zone, an image and the changes since.
//!
//! The format is described in `docs/store.md`.

mod backup;
mod commit;
mod database;
mod image;
mod journal;
mod mark;
mod row;

pub use database::Store;
pub use image::Image;
pub use journal::{Contents, Journal, Kind, Membership};

/// Why the store cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// What is there is not what was written.
    #[error("the store is damaged: {0}")]
    Damaged(String),
    /// A later release wrote it.
    #[error("the store has format {0}, which needs a later release of zonecut")]
    TooNew(u32),
    /// Another process has it open.
    #[error("another process has the store open")]
    InUse,
    /// The system refused to read or write, as when the disk is full.
    #[error("the store cannot be read or written: {0}")]
    Io(String),
    /// The journal was used after [`Journal::erase`].
    #[error("the zone has been erased from the store")]
    Erased,
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Error {
        Error::Io(error.to_string())
    }
}

/// A private wrapper, so that SQLite stays out of the public interface.
struct Failure(Error);

type Attempt<T = ()> = Result<T, Failure>;

impl From<rusqlite::Error> for Failure {
    fn from(error: rusqlite::Error) -> Failure {
        use rusqlite::ErrorCode::*;
        let text = zonecut_zonefile::printable(error.to_string().as_bytes());
        Failure(match error.sqlite_error_code() {
            Some(DatabaseBusy | DatabaseLocked) => Error::InUse,
            Some(
                DiskFull | SystemIoFailure | CannotOpen | ReadOnly | PermissionDenied | OutOfMemory,
            ) => Error::Io(text),
            _ => Error::Damaged(text),
        })
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Failure {
        Failure(error)
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Error {
        failure.0
    }
}

fn damaged(what: &str) -> Error {
    Error::Damaged(what.into())
}

/// Appends the CRC-32 of the octets and of the row that they belong in.
fn seal(row: (u64, u64), mut octets: Vec<u8>) -> Vec<u8> {
    let sum = checksum(row, &octets);
    octets.extend(sum);
    octets
}

fn unseal(row: (u64, u64), sealed: &[u8]) -> Option<&[u8]> {
    let (octets, sum) = sealed.split_last_chunk()?;
    (checksum(row, octets) == *sum).then_some(octets)
}

fn checksum((owner, number): (u64, u64), octets: &[u8]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new();
    [&owner.to_be_bytes(), &number.to_be_bytes(), octets]
        .iter()
        .for_each(|part| hasher.update(part));
    hasher.finalize().to_be_bytes()
}
