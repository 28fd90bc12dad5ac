//! The keeper's host on a real machine.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, Weak};

use arc_swap::ArcSwap;
use tokio::runtime::Handle;
use tokio::sync::Semaphore;
use tracing::{error, info, warn};
use zonecut_config::{FileConfig, Sources, words};
use zonecut_keeper::{Attempt, Errand, Host, Ledger, Level, Loaded, Time, Trail, ZoneId};
use zonecut_store::{Error, Image, Kind};
use zonecut_wire::NameBuf;
use zonecut_zone::Zone;
use zonecut_zonefile::Inputs;

use super::alarms::Alarms;
use super::ledgers::{self, Ledgers};
use super::mail::{self, Event, Mail};
use super::peers::Peers;
use super::storage::{Storage, StoredZone};
use super::{Hub, errands};
use crate::lock::lock;
use crate::log::Throttle;
use crate::{clock, key_files, loader, trail_files, zone_text};

static REFUSALS: Throttle = Throttle::new(5);

/// How many zones are compacted at once, and how many names are looked up by the system.
const TIDYINGS: usize = 4;
const LOOKUPS: usize = 4;

const NO_FOLDER: &str = "there is no state folder for the keys";

pub struct Machine {
    hub: Weak<Hub>,
    runtime: Handle,
    pub state_dir: Option<PathBuf>,
    pub storage: Storage,
    pub ledgers: Ledgers,
    has_lost_ledgers: bool,
    trails: trail_files::List,
    pub sources: ArcSwap<Sources>,
    pub peers: Peers,
    pub tidyings: Semaphore,
    pub lookups: Semaphore,
    pub alarms: Alarms,
    pub mail: Mail,
    /// The files of the first load, if they have been read already.
    pub read_ahead: Mutex<Option<Vec<Loaded>>>,
}

impl Machine {
    pub fn new(
        hub: Weak<Hub>,
        state_dir: Option<&Path>,
        is_used: bool,
        runtime: Handle,
    ) -> Machine {
        Machine {
            hub,
            runtime,
            state_dir: state_dir.map(Path::to_owned),
            storage: Storage::new(state_dir),
            ledgers: Ledgers::new(state_dir),
            has_lost_ledgers: is_used
                && state_dir.is_some_and(|it| !it.join(ledgers::NAME).exists()),
            trails: state_dir.map(trail_files::List::new).unwrap_or_default(),
            sources: ArcSwap::default(),
            peers: Peers::default(),
            tidyings: Semaphore::new(TIDYINGS),
            lookups: Semaphore::new(LOOKUPS),
            alarms: Alarms::default(),
            mail: Mail::default(),
            read_ahead: Mutex::default(),
        }
    }

    /// Hands a zone an event, without waiting.
    pub fn post(&self, id: ZoneId, event: Event) {
        if self.mail.post(id, event)
            && let Some(hub) = self.hub.upgrade()
        {
            self.runtime.spawn_blocking(move || mail::deliver(&hub));
        }
    }

    fn key_path(&self, id: &ZoneId) -> Option<PathBuf> {
        Some(key_files::path(self.state_dir.as_ref()?, id))
    }
}

impl Host for Machine {
    type Image = Image;
    type Journal = StoredZone;

    fn now(&self) -> Time {
        let zonecut_resolver::Time { millis, unix } = clock::time();
        Time { millis, unix }
    }

    fn random(&self) -> u8 {
        zonecut_dnssec::random::<1>()[0]
    }

    fn log(&self, level: Level, text: &str) {
        match level {
            Level::Info => info!("{text}"),
            Level::Refusal if !REFUSALS.has_room() => {}
            Level::Warning | Level::Refusal => warn!("{text}"),
            Level::Error => error!("{text}"),
        }
    }

    fn in_parallel(&self, count: usize, work: &(dyn Fn(usize) + Sync)) {
        loader::in_parallel(&Vec::from_iter(0..count), |&at| work(at));
    }

    fn wake(&self, id: &ZoneId, millis: Option<u64>) {
        self.alarms.set(id, millis);
    }

    fn start(&self, errand: Errand) {
        if let Some(hub) = self.hub.upgrade() {
            self.runtime.spawn(errands::run(hub, errand));
        }
    }

    fn load(&self, files: &[(Option<&NameBuf>, &FileConfig)], is_first: bool) -> Vec<Loaded> {
        match is_first {
            true => (lock(&self.read_ahead).take()).unwrap_or_else(|| loader::load_first(files)),
            false => loader::load_again(files),
        }
    }

    fn is_export(&self, file: &FileConfig, zone: &Zone) -> bool {
        zone_text::is_export(&file.path, zone)
    }

    fn is_unchanged(&self, inputs: &Inputs) -> bool {
        inputs.unchanged()
    }

    fn open_store(&self) -> Result<Vec<(ZoneId, StoredZone)>, Error> {
        self.storage.open()
    }

    fn write_image(&self, zone: &Zone) -> Result<Image, Error> {
        self.storage.write(zone)
    }

    fn new_journal(&self, id: &ZoneId, kind: Kind, image: Image) -> Result<StoredZone, Error> {
        self.storage.add(id, kind, image)
    }

    fn explain(&self, error: &Error) -> String {
        self.storage.explain(error)
    }

    fn read_ledgers(&self) -> Vec<(ZoneId, Ledger)> {
        self.ledgers.read()
    }

    fn has_lost_ledgers(&self) -> bool {
        self.has_lost_ledgers
    }

    fn note_ledger(&self, id: &ZoneId, ledger: &Ledger) -> Attempt {
        self.ledgers.note(id, ledger)
    }

    fn sync_ledgers(&self) -> Attempt {
        self.ledgers.sync()
    }

    fn read_keys(&self, id: &ZoneId) -> Attempt<Option<String>> {
        (self.key_path(id)).map_or(Ok(None), |path| key_files::read_text(&path))
    }

    fn write_keys(&self, id: &ZoneId, text: &str) -> Attempt {
        let path = self.key_path(id).ok_or(NO_FOLDER)?;
        key_files::write(&path, text, true).map_err(|error| error.to_string())
    }

    fn set_keys_aside(&self, id: &ZoneId) -> Attempt<String> {
        let aside = key_files::set_aside(&self.key_path(id).ok_or(NO_FOLDER)?, clock::now());
        aside
            .map(|path| words::path(&path))
            .map_err(|error| error.to_string())
    }

    fn has_keys(&self, id: &ZoneId) -> bool {
        self.key_path(id).is_some_and(|path| path.exists())
    }

    fn keys_place(&self, id: &ZoneId) -> String {
        words::path(&self.key_path(id).unwrap_or_default())
    }

    fn has_trail(&self, id: &ZoneId) -> bool {
        self.trails.has(id)
    }

    fn read_trail(&self, id: &ZoneId) -> Option<Trail> {
        let trail = trail_files::read(self.state_dir.as_ref()?, id);
        trail
            .inspect_err(|cause| warn!("{id}: {cause}; it is made anew from the stored zone"))
            .ok()?
    }

    fn write_trail(&self, id: &ZoneId, trail: &Trail) -> Attempt {
        let Some(folder) = &self.state_dir else {
            return Ok(());
        };
        trail_files::write(folder, id, trail).map_err(|error| error.to_string())
    }
}
