//! The zones of the running server: a [`Keeper`], and the disks, clocks and sockets that it asks for.

mod account;
mod alarms;
mod backup;
mod clashes;
mod errands;
mod gauges;
mod ledgers;
mod machine;
mod mail;
mod making;
mod peers;
mod storage;

use std::net::IpAddr;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak, mpsc};
use std::time::Duration;

use arc_swap::Guard;
use tokio::runtime::Handle;
use tracing::{info, warn};
use zonecut_authority::{Refusal, Task, Work};
use zonecut_config::{Config, FileConfig, words};
use zonecut_keeper::{Keeper, Loaded, Patch, PatchError, Rules, Snapshot, ZoneId};
use zonecut_net::Later;
use zonecut_policy::Policy;
use zonecut_wire::FoldedName;

pub use self::backup::STAGE;
use self::gauges::Expiries;
use self::machine::Machine;
use self::mail::Event;
pub use self::storage::id_of;
use crate::clock::now;
use crate::lock::lock;
use crate::results::Reloaded;
use crate::{key_files, loader, register};

pub struct Hub {
    pub keeper: Keeper<Machine>,
    pub register: register::Shared,
    expiries: Expiries,
    has_destination_views: AtomicBool,
}

impl Hub {
    /// How many files and sockets it may have open.
    pub const FILES: usize = peers::SOCKETS;

    /// `is_used` says that a server has had the state folder before. `files` is what
    /// [`read_ahead`] gave for the first configuration.
    pub fn new(
        state_dir: Option<&Path>,
        is_used: bool,
        runtime: Handle,
        files: Option<Vec<Loaded>>,
    ) -> Arc<Hub> {
        let hub = Arc::new_cyclic(|own: &Weak<Hub>| Hub {
            keeper: Keeper::new(Machine::new(
                own.clone(),
                state_dir,
                is_used,
                runtime.clone(),
            )),
            register: Default::default(),
            expiries: Expiries::default(),
            has_destination_views: false.into(),
        });
        *lock(&hub.keeper.host().read_ahead) = files;
        runtime.spawn(alarms::ring(hub.clone()));
        hub
    }

    /// What queries are answered from.
    #[inline]
    pub fn snapshot(&self) -> Guard<Arc<Snapshot>> {
        self.keeper.snapshot()
    }

    /// Whether a view has ever looked at the address that is asked. This is so before that view is
    /// published.
    #[inline]
    pub fn has_destination_views(&self) -> bool {
        self.has_destination_views.load(Ordering::Relaxed)
    }

    /// Reads the files that may have changed, adds and removes zones, and publishes the result.
    pub fn load(&self, config: Config, policy: Policy) -> Reloaded {
        self.share_keys(&config);
        let slips = config.keys_without_views();
        (self.has_destination_views).fetch_or(policy.looks_at_destinations(), Ordering::Relaxed);
        self.keeper.host().sources.store(config.sources.into());
        // The originals lie scattered over what parsing has freed, and would keep all of that.
        let configs: Vec<_> = config.zones.iter().cloned().map(Arc::new).collect();
        drop(config.zones);
        let settings = config.settings;
        let mut reloaded = account::of(
            self.keeper
                .load(&configs, Rules { settings, policy }.into()),
        );
        for (cause, help) in slips {
            reloaded.warn(&format!("{cause}; {help}"));
        }
        if self.keeper.host().storage.is_swapped() {
            reloaded.warn("the store has been moved or replaced, and updates still go to the old one; restart the server");
        }
        zonecut_net::release_free_memory();
        reloaded
    }

    /// Finishes the updates that have come, and then leaves the state folder to another process.
    pub fn let_go(&self) {
        let machine = self.keeper.host();
        while machine.mail.has_updates() {
            std::thread::sleep(Duration::from_micros(200));
        }
        self.keeper.let_go();
        machine.ledgers.set_lent(true);
        machine.storage.close();
    }

    /// The other process has ended, though it may not have closed the store yet.
    pub fn take_back(&self) {
        self.keeper.host().ledgers.set_lent(false);
        let attempt = |left: u8| {
            std::thread::sleep(Duration::from_millis(50));
            self.keeper.take_back(left == 0).ok()
        };
        account::of((0..20).rev().find_map(attempt).unwrap_or_default());
    }

    /// Makes a zone just what its file has now.
    pub fn reset(&self, id: &ZoneId) -> anyhow::Result<Reloaded> {
        Ok(account::of(vec![
            self.keeper.reset(id).map_err(anyhow::Error::msg)?,
        ]))
    }

    /// Lets through what is held back for the sake of a zone's chain of trust.
    pub fn overrule(&self, id: &ZoneId) -> anyhow::Result<Reloaded> {
        let entry = self.keeper.overrule(id).map_err(anyhow::Error::msg)?;
        Ok(account::of(vec![entry]))
    }

    /// Starts on an update or a NOTIFY, without waiting.
    pub fn perform(&self, task: Task, later: Later) {
        let Task {
            zone,
            view,
            work,
            receipt,
            ..
        } = task;
        let id = ZoneId { name: zone, view };
        let event = match work {
            Work::Update(update) => Event::Update(Box::new((update, receipt, later))),
            Work::Notify(sender) => {
                later.send(receipt.reply(Ok(()), now()));
                let config = self.keeper.config(&id);
                let primaries = config
                    .iter()
                    .flat_map(|it| it.upstream())
                    .flat_map(|it| &it.primaries);
                for peer in primaries.filter(|peer| peer.address.ip() == sender.address) {
                    self.keeper.host().peers.revive(peer.address);
                }
                self.notify_copies(&id, sender.address);
                Event::Notified(sender.address)
            }
        };
        self.keeper.host().post(id, event);
    }

    /// Waits until the change is stored and published, and gives the serial that has it.
    pub fn patch(&self, id: ZoneId, patch: Patch) -> Result<u32, PatchError> {
        let (reply, outcome) = mpsc::sync_channel(1);
        let event = Event::Patch(Box::new((patch, reply)));
        self.keeper.host().post(id, event);
        outcome.recv().unwrap_or(Err(Refusal::UNAVAILABLE.into()))
    }

    /// A view's catalog lists common zones too, whose NOTIFY comes only for the common copy.
    fn notify_copies(&self, id: &ZoneId, sender: IpAddr) {
        let (snapshot, name) = (self.snapshot(), FoldedName::new(id.name.name()));
        if id.view.is_some() || !snapshot.catalog.varies_at(name.name()) {
            return;
        }
        for view in snapshot
            .rules
            .policy
            .views()
            .iter()
            .filter(|it| it.has_zones)
        {
            let copy = snapshot.id_of(&id.name, view.number);
            let config = self.keeper.config(&copy);
            let upstream = config.as_ref().and_then(|it| it.upstream());
            if upstream.is_some_and(|it| it.primaries.iter().any(|it| it.address.ip() == sender)) {
                self.keeper.host().post(copy, Event::Notified(sender));
            }
        }
    }

    /// Whether a new server could have a zone from nowhere but its file.
    pub fn is_loose(&self, id: &ZoneId) -> bool {
        !self.keeper.host().storage.may_have(id)
    }

    /// The file that a zone is read from.
    pub fn file_of(&self, id: &ZoneId) -> Option<FileConfig> {
        self.keeper.config(id)?.file().cloned()
    }

    /// Gives each signed zone that is new the keys which its name has in another view.
    fn share_keys(&self, config: &Config) {
        let Some(folder) = &self.keeper.host().state_dir else {
            return;
        };
        let signed = config.zones.iter().filter(|zone| zone.sign.is_some());
        let siblings = key_files::Siblings::new(folder, &config.zones);
        for (id, from) in signed
            .filter_map(ZoneId::of)
            .filter_map(|id| siblings.of(&id).map(|it| (id, it)))
        {
            let copy = || {
                key_files::write(
                    &key_files::path(folder, &id),
                    &key_files::text(&from)?,
                    true,
                )
            };
            match copy() {
                Ok(()) => info!("{id}: starts with the keys in `{}`", words::path(&from)),
                Err(error) => warn!("{id}: {error:#}"),
            }
        }
        siblings.note_who_has_left();
    }
}

/// Reads the files of all zones, without hindering a server that answers on this machine.
pub fn read_ahead(config: &Config) -> Vec<Loaded> {
    let files = (config.zones.iter()).filter_map(|zone| Some((zone.name.as_ref(), zone.file()?)));
    let files = Vec::from_iter(files);
    loader::lowered(|| loader::load_first(&files))
}

/// A renamed configuration, a new working folder or a missing mount would otherwise go unnoticed.
pub fn warn_if_new(folder: &Path, config: &Config) {
    let count = config.zones.iter().filter(|zone| zone.has_state()).count();
    let parts = [storage::FOLDER, "keys", ledgers::NAME];
    if count > 0 && !parts.iter().any(|part| folder.join(part).exists()) {
        warn!(
            "the state folder `{}` is new, so there are no updates, copies or keys for {}; \
             unless this is their first start, stop the server and correct `state-dir`",
            words::path(folder),
            words::count(count, "zone"),
        );
    }
}
