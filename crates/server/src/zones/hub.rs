//! What all zones share: the list of them, and the snapshot that queries are answered from.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use arc_swap::ArcSwap;
use tokio::runtime::Handle;
use tokio::sync::Semaphore;
use tracing::error;
use zonecut_authority::{Authority, Catalog, Conflict, Refusal, Settings, Task, Work};
use zonecut_config::{FileConfig, Sources};
use zonecut_net::Later;
use zonecut_wire::NameBuf;

use super::slot::Slot;
use super::storage::Storage;
use super::{lock, now};

/// How many SOA queries and NOTIFYs may be under way, and how many transfers coming in.
const QUERIES: usize = 128;
const TRANSFERS: usize = 16;

/// All that queries are answered from.
#[derive(Debug, Default)]
pub struct Snapshot {
    pub catalog: Catalog,
    pub settings: Arc<Settings>,
}

impl Snapshot {
    #[inline]
    pub fn authority(&self) -> Authority<'_> {
        Authority::new(&self.catalog, &self.settings)
    }
}

pub struct Hub {
    pub snapshot: ArcSwap<Snapshot>,
    pub(super) slots: ArcSwap<HashMap<NameBuf, Arc<Slot>>>,
    pub(super) sources: ArcSwap<Sources>,
    pub(super) state_dir: Option<PathBuf>,
    pub(super) storage: Storage,
    pub(super) runtime: Handle,
    pub(super) queries: Semaphore,
    pub(super) transfers: Semaphore,
    /// Held while zones come and go. It is taken before the lock of any slot.
    pub(super) roster: Mutex<()>,
    /// Held while the snapshot is replaced. It is taken after the lock of a slot.
    publishing: Mutex<()>,
}

impl Hub {
    /// How many files and sockets it may have open.
    pub const FILES: usize = QUERIES + TRANSFERS;

    pub fn new(state_dir: Option<&Path>, runtime: Handle) -> Arc<Hub> {
        Arc::new(Hub {
            snapshot: ArcSwap::default(),
            slots: ArcSwap::default(),
            sources: ArcSwap::default(),
            state_dir: state_dir.map(Path::to_owned),
            storage: Storage::new(state_dir),
            runtime,
            queries: Semaphore::new(QUERIES),
            transfers: Semaphore::new(TRANSFERS),
            roster: Mutex::default(),
            publishing: Mutex::default(),
        })
    }

    /// Starts on an update or a NOTIFY, without waiting.
    pub fn perform(self: &Arc<Self>, task: Task, later: Later) {
        let Task {
            zone,
            work,
            receipt,
            ..
        } = task;
        match (self.slot(&zone), work) {
            (Some(slot), Work::Update(update)) => self.enqueue(slot, update, receipt, later),
            (Some(slot), Work::Notify(sender)) => {
                slot.view().hint = Some(sender.address);
                slot.wake.notify_one();
                later.send(receipt.reply(Ok(()), now()));
            }
            (None, _) => later.send(receipt.reply(Err(Refusal::UNAVAILABLE), now())),
        }
    }

    /// The file that a zone is read from.
    pub fn file_of(&self, zone: &NameBuf) -> Option<FileConfig> {
        self.slot(zone)?.config().file().cloned()
    }

    pub(super) fn slot(&self, name: &NameBuf) -> Option<Arc<Slot>> {
        self.slots.load().get(name).cloned()
    }

    /// Lets queries and secondaries see the current version of one zone.
    pub(super) fn publish(self: &Arc<Self>, slot: &Arc<Slot>) {
        let publishing = lock(&self.publishing);
        if self
            .slot(&slot.name)
            .is_some_and(|listed| Arc::ptr_eq(&listed, slot))
        {
            let old = self.snapshot.load_full();
            let mut catalog = old.catalog.clone();
            for conflict in catalog.replace(slot.served()) {
                error!("{}", conflict.problem::<()>().message);
            }
            self.snapshot.store(Arc::new(Snapshot {
                catalog,
                settings: old.settings.clone(),
            }));
            drop(publishing);
            self.announce(slot);
        }
    }

    /// Makes these the zones, all at one moment, and starts what each has to do.
    pub(super) fn publish_all(
        self: &Arc<Self>,
        slots: HashMap<NameBuf, Arc<Slot>>,
        settings: Arc<Settings>,
    ) -> Vec<Conflict> {
        let (slots, publishing) = (Arc::new(slots), lock(&self.publishing));
        let (catalog, conflicts) = Catalog::new(slots.values().map(|slot| slot.served()));
        self.slots.store(slots.clone());
        self.snapshot
            .store(Arc::new(Snapshot { catalog, settings }));
        drop(publishing);
        for slot in slots.values() {
            self.announce(slot);
            self.follow(slot);
        }
        conflicts
    }
}
