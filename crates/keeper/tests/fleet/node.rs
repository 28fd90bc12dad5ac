//! The keeper's host in the simulation.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard};

use zonecut_config::FileConfig;
use zonecut_keeper::{Attempt, Errand, Host, Ledger, Level, Loaded, Time, Trail, ZoneId};
use zonecut_store::{Error, Kind};
use zonecut_wire::NameBuf;
use zonecut_zone::{HostNames, Zone, load};
use zonecut_zonefile::{Inputs, Presentation, ZoneFile};

use crate::disk::{Disk, Handle};

/// All of a machine that outlives its server.
#[derive(Clone)]
pub struct Machine {
    pub name: char,
    pub disk: Arc<Mutex<Disk>>,
    pub state: Arc<Mutex<State>>,
    pub story: Arc<Mutex<Vec<String>>>,
}

#[derive(Default)]
pub struct State {
    pub now: Time,
    pub files: BTreeMap<PathBuf, String>,
    /// Whether a file has been written since the server last read them.
    pub has_new_files: bool,
    pub alarms: BTreeMap<ZoneId, u64>,
    pub errands: Vec<Errand>,
}

impl Machine {
    pub fn disk(&self) -> MutexGuard<'_, Disk> {
        self.disk.lock().unwrap()
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub fn tell(&self, text: &str) {
        let line = format!(
            "{:9.3} {}: {text}",
            self.now().millis as f64 / 1000.0,
            self.name
        );
        self.story.lock().unwrap().push(line);
    }

    fn write(&self) -> Attempt {
        self.disk().write().map_err(|error| error.to_string())
    }
}

impl Host for Machine {
    type Image = Zone;
    type Journal = Handle;

    fn now(&self) -> Time {
        self.state().now
    }

    fn random(&self) -> u8 {
        self.now().millis as u8
    }

    fn log(&self, _: Level, text: &str) {
        self.tell(&format!("  {text}"));
    }

    fn in_parallel(&self, count: usize, work: &(dyn Fn(usize) + Sync)) {
        (0..count).for_each(work);
    }

    fn wake(&self, id: &ZoneId, millis: Option<u64>) {
        match millis {
            Some(at) => self.state().alarms.insert(id.clone(), at),
            None => self.state().alarms.remove(id),
        };
    }

    fn start(&self, errand: Errand) {
        self.state().errands.push(errand);
    }

    fn load(&self, files: &[(Option<&NameBuf>, &FileConfig)], _: bool) -> Vec<Loaded> {
        let read = |(name, file): &(Option<&NameBuf>, &FileConfig)| {
            let text = self
                .state()
                .files
                .get(&file.path)
                .cloned()
                .unwrap_or_default();
            let file = ZoneFile::from_text("file", text);
            let (zone, report, ..) = load(file, name.unwrap().name(), HostNames::Ignore);
            Loaded {
                origin: name.cloned(),
                zone,
                report,
            }
        };
        files.iter().map(read).collect()
    }

    fn is_export(&self, file: &FileConfig, zone: &Zone) -> bool {
        self.state().files[&file.path]
            .starts_with(&Presentation::new(zone.soa_record()).to_string())
    }

    fn is_unchanged(&self, _: &Inputs) -> bool {
        !self.state().has_new_files
    }

    fn open_store(&self) -> Result<Vec<(ZoneId, Handle)>, Error> {
        if self.disk().is_damaged {
            return Err(Error::Damaged("it is noise".into()));
        }
        Ok(Handle::all(&self.disk))
    }

    fn write_image(&self, zone: &Zone) -> Result<Zone, Error> {
        self.disk().write().map(|()| zone.clone())
    }

    fn new_journal(&self, id: &ZoneId, kind: Kind, image: Zone) -> Result<Handle, Error> {
        Handle::new(&self.disk, id, kind, image)
    }

    fn explain(&self, error: &Error) -> String {
        error.to_string()
    }

    fn read_ledgers(&self) -> Vec<(ZoneId, Ledger)> {
        let all = self.disk().ledgers.now.clone().into_iter();
        all.map(|(id, text)| (id, text.parse().unwrap())).collect()
    }

    fn has_lost_ledgers(&self) -> bool {
        false
    }

    fn note_ledger(&self, id: &ZoneId, ledger: &Ledger) -> Attempt {
        self.write()?;
        self.tell(&format!("    ledger of {id}: {ledger}"));
        self.disk()
            .ledgers
            .now
            .insert(id.clone(), ledger.to_string());
        Ok(())
    }

    fn sync_ledgers(&self) -> Attempt {
        self.write().map(|()| self.disk().ledgers.sync())
    }

    fn read_keys(&self, id: &ZoneId) -> Attempt<Option<String>> {
        Ok(self.disk().keys.get(id).cloned())
    }

    fn write_keys(&self, id: &ZoneId, text: &str) -> Attempt {
        self.write()
            .map(|()| _ = self.disk().keys.insert(id.clone(), text.into()))
    }

    fn set_keys_aside(&self, id: &ZoneId) -> Attempt<String> {
        self.write()?;
        self.disk().keys.remove(id);
        Ok(format!("{id}keys-old"))
    }

    fn has_keys(&self, id: &ZoneId) -> bool {
        self.disk().keys.contains_key(id)
    }

    fn keys_place(&self, id: &ZoneId) -> String {
        format!("{id}keys")
    }

    fn has_trail(&self, id: &ZoneId) -> bool {
        self.disk().trails.now.contains_key(id)
    }

    fn read_trail(&self, id: &ZoneId) -> Option<Trail> {
        Some(self.disk().trails.now.get(id)?.parse().unwrap())
    }

    fn write_trail(&self, id: &ZoneId, trail: &Trail) -> Attempt {
        self.write()?;
        let trails = &mut self.disk().trails;
        trails.now.insert(id.clone(), trail.to_string());
        if trail.has_history() {
            trails.sync();
        }
        Ok(())
    }
}
