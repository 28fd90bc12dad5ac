//! One server's state folder, which can fill, be damaged, and lose what was not synced.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use zonecut_keeper::{Journal, Stored, ZoneId};
use zonecut_store::{Error, Kind, Membership};
use zonecut_zone::{Delta, History, Zone};

#[derive(Default)]
pub struct Disk {
    pub store: Synced<Rows>,
    pub ledgers: Synced<BTreeMap<ZoneId, String>>,
    pub keys: BTreeMap<ZoneId, String>,
    pub trails: Synced<BTreeMap<ZoneId, String>>,
    pub is_full: bool,
    /// Whether a power cut has cost ledgers that cannot be written again, since it is full.
    pub has_lost_notes: bool,
    pub is_damaged: bool,
    /// The server dies at the write after this many.
    pub fuse: Option<u32>,
    pub is_dead: bool,
    pub has_changed: bool,
}

pub type Rows = BTreeMap<(ZoneId, bool), Row>;

#[derive(Default)]
pub struct Synced<T> {
    pub now: T,
    pub safe: T,
}

#[derive(Clone)]
pub struct Row {
    pub live: Zone,
    source: Option<Zone>,
    deltas: Vec<Arc<Delta>>,
    position: u64,
    imaged: u64,
    pub expires: u64,
    membership: Option<Membership>,
}

pub struct Handle {
    disk: Arc<Mutex<Disk>>,
    /// The zone, and whether it is a secondary's.
    key: (ZoneId, bool),
    row: Row,
}

impl<T: Clone> Synced<T> {
    pub fn sync(&mut self) {
        self.safe = self.now.clone();
    }

    pub fn cut_power(&mut self) {
        self.now = self.safe.clone();
    }
}

impl Disk {
    /// Whether one more write works.
    pub fn write(&mut self) -> Result<(), Error> {
        self.has_changed = true;
        self.is_dead |= self.fuse == Some(0);
        self.fuse = self.fuse.and_then(|left| left.checked_sub(1));
        match self.is_dead || self.is_full {
            true => Err(Error::Io("the disk is full".into())),
            false => Ok(()),
        }
    }
}

impl Handle {
    pub fn all(disk: &Arc<Mutex<Disk>>) -> Vec<(ZoneId, Handle)> {
        let rows = disk.lock().unwrap().store.now.clone();
        let handle = |(key, row): ((ZoneId, bool), Row)| {
            (
                key.0.clone(),
                Handle {
                    disk: disk.clone(),
                    key,
                    row,
                },
            )
        };
        rows.into_iter().map(handle).collect()
    }

    pub fn new(
        disk: &Arc<Mutex<Disk>>,
        id: &ZoneId,
        kind: Kind,
        image: Zone,
    ) -> Result<Handle, Error> {
        let key = (id.clone(), kind == Kind::Secondary);
        assert!(
            !disk.lock().unwrap().store.now.contains_key(&key),
            "{id} is stored twice"
        );
        let row = Row {
            source: (!key.1).then(|| image.clone()),
            live: image,
            deltas: Vec::new(),
            position: 0,
            imaged: 0,
            expires: 0,
            membership: None,
        };
        let mut handle = Handle {
            disk: disk.clone(),
            key,
            row,
        };
        handle.commit(|_| {}).map(|()| handle)
    }

    fn commit(&mut self, change: impl FnOnce(&mut Row)) -> Result<(), Error> {
        let (mut disk, before) = (self.disk.lock().unwrap(), self.row.position);
        disk.write()?;
        change(&mut self.row);
        disk.store.now.insert(self.key.clone(), self.row.clone());
        if !self.key.1 && self.row.position > before {
            disk.store.sync();
        }
        Ok(())
    }
}

impl Journal<Zone> for Handle {
    fn kind(&self) -> Kind {
        if self.key.1 {
            Kind::Secondary
        } else {
            Kind::Primary
        }
    }

    fn expires(&self) -> u64 {
        self.row.expires
    }

    fn membership(&self) -> Option<&Membership> {
        self.row.membership.as_ref()
    }

    fn position(&self) -> u64 {
        self.row.position
    }

    fn wants_image(&self) -> bool {
        self.row.position > self.row.imaged + 3
    }

    fn load(&mut self, history_size: usize) -> Result<Stored, Error> {
        let (
            Row {
                live,
                source,
                deltas,
                ..
            },
            mut history,
        ) = (self.row.clone(), History::default());
        deltas
            .into_iter()
            .for_each(|delta| history.push(delta, history_size));
        Ok(Stored {
            live,
            source,
            history,
        })
    }

    fn append(
        &mut self,
        deltas: &[Arc<Delta>],
        source: Option<Zone>,
        keep: usize,
    ) -> Result<(), Error> {
        self.commit(|row| {
            for delta in deltas {
                assert_eq!(
                    delta.from,
                    row.live.soa().serial,
                    "a delta does not fit the journal"
                );
                row.live = row.live.apply(&delta.changes()).unwrap();
                row.deltas.push(delta.clone());
                row.position += 1;
            }
            row.deltas.drain(..row.deltas.len().saturating_sub(keep));
            row.source = source.or(row.source.take());
        })
    }

    fn rebase(&mut self, image: Zone, position: u64, _: usize) -> Result<(), Error> {
        let is_latest = position == self.row.position;
        assert!(
            !is_latest || image.difference(&self.row.live, 0).is_some(),
            "an image is of another version"
        );
        self.commit(|row| row.imaged = position)
    }

    fn replace(&mut self, image: Zone) -> Result<(), Error> {
        let source = (!self.key.1).then(|| image.clone());
        self.commit(|row| {
            row.source = source;
            row.restart(image);
        })
    }

    fn replace_live(&mut self, image: Zone) -> Result<(), Error> {
        self.commit(|row| row.restart(image))
    }

    fn renew(&mut self, expires: u64, membership: Option<Membership>) -> Result<(), Error> {
        self.commit(|row| (row.expires, row.membership) = (expires, membership))
    }

    fn erase(&mut self) -> Result<(), Error> {
        let mut disk = self.disk.lock().unwrap();
        disk.write()?;
        disk.store.now.remove(&self.key);
        disk.store.sync();
        Ok(())
    }
}

impl Row {
    fn restart(&mut self, image: Zone) {
        self.position += 1;
        (self.live, self.deltas, self.imaged) = (image, Vec::new(), self.position);
    }
}
