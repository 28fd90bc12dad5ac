//! All that the keeper needs of the world.

use std::sync::Arc;

use zonecut_config::FileConfig;
use zonecut_store::{Error, Kind, Membership};
use zonecut_wire::NameBuf;
use zonecut_zone::{Delta, History, Zone};
use zonecut_zonefile::{Inputs, Report};

use crate::Attempt;
use crate::errand::Errand;
use crate::id::ZoneId;
use crate::ledger::Ledger;
use crate::sentry::Trail;

/// The time, by two clocks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Time {
    /// Milliseconds by a clock that is never set. Timers use it.
    pub millis: u64,
    /// Seconds since 1970, for what must outlast the process.
    pub unix: u64,
}

impl Time {
    /// When that date comes by the other clock, unless the date is set meanwhile.
    pub(crate) fn millis_at(self, unix: u64) -> u64 {
        let wait = unix.saturating_sub(self.unix).saturating_mul(1000);
        self.millis.saturating_add(wait)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Info,
    Warning,
    Error,
    /// A warning that a client can cause, as often as it likes.
    Refusal,
}

/// The result of reading one zone's file.
pub struct Loaded {
    /// Missing only if neither the configuration nor the file gives it.
    pub origin: Option<NameBuf>,
    pub zone: Option<Zone>,
    pub report: Report,
}

/// A zone as it is read back.
pub struct Stored {
    pub live: Zone,
    /// A primary's file, as it was last taken.
    pub source: Option<Zone>,
    pub history: History,
}

/// Calls that keep data return once it is kept. The keeper may make them from several threads at
/// once, but for one zone from only one.
pub trait Host: Send + Sync + Sized {
    /// A zone that has been written, and that no journal uses yet.
    type Image: Send;
    type Journal: Journal<Self::Image>;

    fn now(&self) -> Time;
    fn random(&self) -> u8;
    fn log(&self, level: Level, text: &str);
    /// Calls `work` with each number below `count`, in any order.
    fn in_parallel(&self, count: usize, work: &(dyn Fn(usize) + Sync));

    /// Asks for a call of [`Keeper::wake`](crate::Keeper::wake) at this time, in place of any other.
    fn wake(&self, id: &ZoneId, millis: Option<u64>);
    /// Starts an errand. It must end with a call of [`Keeper::hear`](crate::Keeper::hear).
    fn start(&self, errand: Errand);

    /// Reads files, each with the name of its zone unless it must state that.
    fn load(&self, files: &[(Option<&NameBuf>, &FileConfig)], is_first: bool) -> Vec<Loaded>;
    /// Whether the file that this zone was read from begins as an export of it does.
    fn is_export(&self, file: &FileConfig, zone: &Zone) -> bool;
    /// Whether reading those files again is sure to give the same.
    fn is_unchanged(&self, inputs: &Inputs) -> bool;

    /// The stored zones, of which there are none if there is no store yet. It is called again
    /// only after an error.
    fn open_store(&self) -> Result<Vec<(ZoneId, Self::Journal)>, Error>;
    fn write_image(&self, zone: &Zone) -> Result<Self::Image, Error>;
    /// For a primary, `image` is also its file.
    fn new_journal(
        &self,
        id: &ZoneId,
        kind: Kind,
        image: Self::Image,
    ) -> Result<Self::Journal, Error>;
    /// An error of the store, with its place and its mend.
    fn explain(&self, error: &Error) -> String;

    /// The last ledger that was noted for each zone.
    fn read_ledgers(&self) -> Vec<(ZoneId, Ledger)>;
    /// Whether a server has run here before, and no notes of it are there.
    fn has_lost_ledgers(&self) -> bool;
    /// What is noted outlives the process, and once it is synced a power cut.
    fn note_ledger(&self, id: &ZoneId, ledger: &Ledger) -> Attempt;
    fn sync_ledgers(&self) -> Attempt;

    /// The text of the zone's file of keys, or `None` only if it has none.
    fn read_keys(&self, id: &ZoneId) -> Attempt<Option<String>>;
    fn write_keys(&self, id: &ZoneId, text: &str) -> Attempt;
    /// Gives that file a name under which it is not read, and returns that for messages.
    fn set_keys_aside(&self, id: &ZoneId) -> Attempt<String>;
    fn has_keys(&self, id: &ZoneId) -> bool;
    /// Where they are kept, for messages.
    fn keys_place(&self, id: &ZoneId) -> String;

    /// Whether it had one when the process started. This is asked of every zone, and must be quick.
    fn has_trail(&self, id: &ZoneId) -> bool;
    fn read_trail(&self, id: &ZoneId) -> Option<Trail>;
    /// It need outlive a power cut only if it [has a history](Trail::has_history).
    fn write_trail(&self, id: &ZoneId, trail: &Trail) -> Attempt;
}

/// One stored zone, as [`zonecut_store::Journal`] describes it. Each step is atomic. For a primary,
/// those that add a delta or replace the live zone outlive a power cut, with all before them.
pub trait Journal<Image>: Send {
    fn kind(&self) -> Kind;
    fn expires(&self) -> u64;
    fn membership(&self) -> Option<&Membership>;
    fn position(&self) -> u64;
    fn wants_image(&self) -> bool;
    fn load(&mut self, history_size: usize) -> Result<Stored, Error>;
    fn append(
        &mut self,
        deltas: &[Arc<Delta>],
        source: Option<Image>,
        keep: usize,
    ) -> Result<(), Error>;
    fn rebase(&mut self, image: Image, position: u64, keep: usize) -> Result<(), Error>;
    fn replace(&mut self, image: Image) -> Result<(), Error>;
    fn replace_live(&mut self, image: Image) -> Result<(), Error>;
    fn renew(&mut self, expires: u64, membership: Option<Membership>) -> Result<(), Error>;
    fn erase(&mut self) -> Result<(), Error>;
}
