//! The store, which is made only when a zone first needs it.

use std::collections::HashSet;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

use zonecut_config::words;
use zonecut_keeper::{Journal, Stored, ZoneId};
use zonecut_store::{Error, Image, Kind, Membership, Store};
use zonecut_zone::{Delta, Zone};

use crate::lock::lock;

pub const FOLDER: &str = "store";

/// A journal is not worth an image while it is smaller than this.
const JOURNAL_FLOOR: usize = 1 << 20;

pub struct Storage {
    folder: Option<PathBuf>,
    store: Mutex<Option<Store>>,
    /// The inode of the folder that it was opened in.
    inode: OnceLock<Option<u64>>,
    /// The zones that it has, or has had since the start.
    zones: Mutex<HashSet<ZoneId>>,
}

pub struct StoredZone(zonecut_store::Journal);

impl Storage {
    pub fn new(state_dir: Option<&Path>) -> Storage {
        Storage {
            folder: state_dir.map(|folder| folder.join(FOLDER)),
            store: Mutex::default(),
            inode: OnceLock::new(),
            zones: Mutex::default(),
        }
    }

    /// The zones of the store that is there, if one is.
    pub fn open(&self) -> Result<Vec<(ZoneId, StoredZone)>, Error> {
        let Some(folder) = self.folder.as_ref().filter(|folder| folder.exists()) else {
            return Ok(Vec::new());
        };
        let (store, journals) = Store::open(folder)?;
        *lock(&self.store) = Some(store);
        self.inode.get_or_init(|| self.inode());
        lock(&self.zones).extend(journals.iter().map(id_of));
        let named = |journal| (id_of(&journal), StoredZone(journal));
        Ok(journals.into_iter().map(named).collect())
    }

    pub fn add(&self, id: &ZoneId, kind: Kind, image: Image) -> Result<StoredZone, Error> {
        StoredZone::new(id, kind, image).inspect(|_| _ = lock(&self.zones).insert(id.clone()))
    }

    pub fn may_have(&self, id: &ZoneId) -> bool {
        lock(&self.zones).contains(id)
    }

    /// Nothing can be written until it is opened again.
    pub fn close(&self) {
        if let Some(Err(error)) = self.store().map(|store| store.close()) {
            tracing::error!("{}", self.explain(&error));
        }
    }

    pub fn store(&self) -> Option<Store> {
        lock(&self.store).clone()
    }

    pub fn sync(&self) -> anyhow::Result<()> {
        let result = self.store().map_or(Ok(()), |store| store.sync());
        result.map_err(|error| anyhow::anyhow!(self.explain(&error)))
    }

    pub fn is_there(&self) -> bool {
        self.folder.as_ref().is_some_and(|folder| folder.exists())
    }

    /// Whether the store that is open is not the one in the state folder any more.
    pub fn is_swapped(&self) -> bool {
        self.inode.get().is_some_and(|own| *own != self.inode())
    }

    fn inode(&self) -> Option<u64> {
        Some(self.folder.as_ref()?.metadata().ok()?.ino())
    }

    pub fn write(&self, zone: &Zone) -> Result<Image, Error> {
        let mut known = lock(&self.store);
        let store = match (&*known, &self.folder) {
            (Some(store), _) => store.clone(),
            (None, None) => return Err(Error::Io("there is no state folder".into())),
            (None, Some(folder)) => match Store::open(folder)? {
                (store, journals) if journals.is_empty() => known.insert(store).clone(),
                // The keeper does not know of its zones, and would store them twice.
                _ => {
                    return Err(Error::Io(
                        "it has appeared since the start, so restart the server".into(),
                    ));
                }
            },
        };
        drop(known);
        self.inode.get_or_init(|| self.inode());
        store.write(zone)
    }

    /// An error with its place and its mend.
    pub fn explain(&self, error: &Error) -> String {
        let folder = self.folder.as_deref().map(words::path).unwrap_or_default();
        // One that is open has zones that are in use.
        let then = if self.store().is_some() {
            "restart"
        } else {
            "reload"
        };
        match error {
            Error::Damaged(_) => format!(
                "{error}; restore `{folder}` from a backup, or move it away to give up its updates, and {then}"
            ),
            Error::Io(_) => format!("{error}; check the free space and the rights of `{folder}`"),
            _ => format!("{error}, in `{folder}`"),
        }
    }
}

pub fn id_of(journal: &zonecut_store::Journal) -> ZoneId {
    ZoneId {
        name: journal.name().clone(),
        view: journal.view().cloned(),
    }
}

impl StoredZone {
    fn new(id: &ZoneId, kind: Kind, image: Image) -> Result<StoredZone, Error> {
        zonecut_store::Journal::create_in(id.view.clone(), id.name.name(), kind, image, 0, None)
            .map(StoredZone)
    }
}

impl Journal<Image> for StoredZone {
    fn kind(&self) -> Kind {
        self.0.kind()
    }

    fn expires(&self) -> u64 {
        self.0.expires()
    }

    fn membership(&self) -> Option<&Membership> {
        self.0.membership()
    }

    fn position(&self) -> u64 {
        self.0.position()
    }

    fn wants_image(&self) -> bool {
        self.0.wants_image(JOURNAL_FLOOR)
    }

    fn load(&mut self, history_size: usize) -> Result<Stored, Error> {
        let contents = self.0.load(history_size)?;
        Ok(Stored {
            live: contents.live,
            source: contents.source,
            history: contents.history,
        })
    }

    fn append(
        &mut self,
        deltas: &[Arc<Delta>],
        source: Option<Image>,
        keep: usize,
    ) -> Result<(), Error> {
        self.0.append(deltas, source, keep)
    }

    fn rebase(&mut self, image: Image, position: u64, keep: usize) -> Result<(), Error> {
        self.0.rebase(image, position, keep)
    }

    fn replace(&mut self, image: Image) -> Result<(), Error> {
        self.0.replace(image)
    }

    fn replace_live(&mut self, image: Image) -> Result<(), Error> {
        self.0.replace_live(image)
    }

    fn renew(&mut self, expires: u64, membership: Option<Membership>) -> Result<(), Error> {
        self.0.renew(expires, membership)
    }

    fn erase(&mut self) -> Result<(), Error> {
        self.0.erase()
    }
}
