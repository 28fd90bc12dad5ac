//! The store, which is made only when a zone first needs it.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard};

use tracing::error;
use zonecut_config::words;
use zonecut_store::{Error, Image, Journal, Kind, Store};
use zonecut_wire::NameBuf;
use zonecut_zone::Zone;

use super::lock;

pub struct Storage {
    folder: Option<PathBuf>,
    /// `None` until there is a store.
    store: Mutex<Option<Result<Store, Error>>>,
    idle: Mutex<HashMap<(NameBuf, Kind), Journal>>,
}

impl Storage {
    pub fn new(state_dir: Option<&Path>) -> Storage {
        let folder = state_dir.map(|folder| folder.join("store"));
        let storage = Storage {
            folder,
            store: Mutex::default(),
            idle: Mutex::default(),
        };
        if storage
            .folder
            .as_ref()
            .is_some_and(|folder| folder.exists())
        {
            let store = storage
                .open()
                .inspect_err(|error| error!("{}", storage.explain(error)));
            *lock(&storage.store) = Some(store);
        }
        storage
    }

    /// Why the store that was there at the start could not be opened.
    pub fn fault(&self) -> Option<Error> {
        lock(&self.store).clone()?.err()
    }

    /// The stored zones that no slot has.
    pub fn idle(&self) -> MutexGuard<'_, HashMap<(NameBuf, Kind), Journal>> {
        lock(&self.idle)
    }

    pub fn write(&self, zone: &Zone) -> Result<Image, Error> {
        let mut known = lock(&self.store);
        let store = match &*known {
            Some(store) => store.clone(),
            None => known.insert(Ok(self.open()?)).clone(),
        };
        drop(known);
        store?.write(zone)
    }

    /// An error with its place and its mend.
    pub fn explain(&self, error: &Error) -> String {
        let folder = self.folder.as_deref().map(words::path).unwrap_or_default();
        match error {
            Error::Damaged(_) => format!(
                "{error}; restore `{folder}` from a backup, or move it away to give up its updates"
            ),
            Error::Io(_) => format!("{error}; check the free space and the rights of `{folder}`"),
            _ => format!("{error}, in `{folder}`"),
        }
    }

    fn open(&self) -> Result<Store, Error> {
        let folder = self
            .folder
            .as_ref()
            .ok_or_else(|| Error::Io("there is no state folder".into()))?;
        let (store, journals) = Store::open(folder)?;
        self.idle().extend(
            journals
                .into_iter()
                .map(|journal| ((journal.name().clone(), journal.kind()), journal)),
        );
        Ok(store)
    }
}
