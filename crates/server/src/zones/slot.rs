//! One zone of the running server.

use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard};

use tokio::sync::Notify;
use tokio::task::AbortHandle;
use tracing::error;
use zonecut_authority::{Member, Role, Served};
use zonecut_config::ZoneConfig;
use zonecut_store::{Error, Image, Journal, Kind, Membership};
use zonecut_wire::NameBuf;
use zonecut_wire::rdata::serial_after;
use zonecut_zone::{ChangeSet, Delta, History, Zone};
use zonecut_zonefile::Inputs;

use super::gauges::Expiry;
use super::notify::Announcements;
use super::signing::Keys;
use super::updates::Queue;
use super::upkeep::Upkeep;
use super::{Hub, lock, now};

/// A server may have a million, so what few zones need is boxed.
pub struct Slot {
    pub name: NameBuf,
    pub kind: Kind,
    state: Mutex<State>,
    view: Mutex<View>,
    /// Tells a secondary to look for a new version now.
    pub wake: Notify,
    /// Tells it that the time when its copy expires has changed.
    pub renewed: Notify,
}

/// Held for as long as a change takes, so only by threads that may block.
#[derive(Default)]
pub struct State {
    pub zone: Option<Zone>,
    /// A primary's file as it was last taken, or what a secondary that is signed here was sent.
    pub source: Option<Zone>,
    pub history: History,
    pub journal: Option<Journal>,
    /// Why what was stored cannot be read. A primary then serves nothing.
    pub damage: Option<Box<Error>>,
    /// Only a zone that is signed here has any.
    pub keys: Option<Keys>,
    pub upkeep: Upkeep,
    pub is_restored: bool,
    pub is_retired: bool,
}

impl State {
    /// A change without what is the signer's to make, if there is a signer.
    pub fn plain(&self, zone: &Zone, changes: ChangeSet) -> ChangeSet {
        if self.keys.is_some() {
            zone.plain(changes)
        } else {
            changes
        }
    }
}

/// Held for moments only.
pub struct View {
    pub config: Arc<ZoneConfig>,
    /// The current version, even if it has expired, and the changes that led to it.
    pub zone: Option<Zone>,
    pub history: History,
    /// Whether queries are to see it.
    pub is_valid: bool,
    /// The files, as they were when they were last taken.
    pub inputs: Inputs,
    /// What is wrong now, for `status`.
    pub problem: Option<String>,
    /// The catalog that it came from.
    pub membership: Option<Box<Membership>>,
    /// If it is a catalog: the members in the last version that was sound.
    pub members: Option<Arc<[Member]>>,
    /// When a secondary's copy expires, and who last said that there is a new version.
    pub expires: u64,
    pub hint: Option<IpAddr>,
    /// The version that a secondary's primaries know it to have.
    pub base: Option<Box<Zone>>,
    /// If it is signed here: when that needs looking at, and when its DS was last asked for.
    pub signing_due: Option<u64>,
    pub parent_asked: u64,
    pub signature_expiry: Option<Box<Expiry>>,
    pub follower: Option<AbortHandle>,
    pub announcements: Announcements,
    pub queue: Queue,
}

impl Slot {
    pub fn new(name: NameBuf, config: Arc<ZoneConfig>) -> Arc<Slot> {
        let view = View {
            zone: None,
            history: History::default(),
            is_valid: false,
            inputs: Inputs::default(),
            problem: None,
            membership: None,
            members: None,
            expires: 0,
            hint: None,
            base: None,
            signing_due: None,
            parent_asked: 0,
            signature_expiry: None,
            follower: None,
            announcements: Announcements::default(),
            queue: Queue::default(),
            config,
        };
        let kind = Slot::kind_of(&view.config);
        Arc::new(Slot {
            name,
            kind,
            state: Mutex::default(),
            view: view.into(),
            wake: Notify::new(),
            renewed: Notify::new(),
        })
    }

    pub fn kind_of(config: &ZoneConfig) -> Kind {
        if config.upstream().is_some() {
            Kind::Secondary
        } else {
            Kind::Primary
        }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    pub fn try_state(&self) -> Option<MutexGuard<'_, State>> {
        self.state.try_lock().ok()
    }

    pub fn view(&self) -> MutexGuard<'_, View> {
        lock(&self.view)
    }

    pub fn config(&self) -> Arc<ZoneConfig> {
        self.view().config.clone()
    }

    /// Brings the view up to date, ready to be published.
    pub fn show(&self, state: &State) {
        let mut view = self.view();
        if self.kind == Kind::Secondary {
            let theirs = if state.keys.is_some() {
                &state.source
            } else {
                &state.zone
            };
            view.base = theirs.clone().map(Box::new);
        }
        // A zone that is to be signed waits for that.
        if state.keys.is_some() && state.zone.as_ref().is_some_and(|zone| !zone.is_signed()) {
            return;
        }
        view.zone.clone_from(&state.zone);
        view.history = state.history.clone();
        self.refresh(&mut view);
    }

    /// Works out whether queries are to see the zone.
    pub fn refresh(&self, view: &mut View) {
        view.is_valid = view.zone.is_some() && (self.kind == Kind::Primary || view.expires > now());
    }

    /// What queries are to see.
    pub fn served(&self) -> Served {
        let view = self.view();
        let zone = view.zone.clone().filter(|_| view.is_valid);
        let mut served = zone.map_or_else(|| Served::unavailable(self.name.name()), Served::new);
        served.role = if self.kind == Kind::Primary {
            Role::Primary
        } else {
            Role::Secondary
        };
        (served.access, served.expires) = (view.config.access.clone(), view.expires);
        served.history = view.history.clone();
        served
    }

    /// Takes a new configuration.
    pub fn configure(&self, config: Arc<ZoneConfig>) {
        let mut view = self.view();
        if view.config != config {
            view.announcements.forget();
            self.wake.notify_one();
        }
        (view.config, view.parent_asked) = (config, 0);
        self.refresh(&mut view);
    }

    /// Logs a problem, unless it is the one that was logged last.
    pub fn complain(&self, problem: String) {
        let mut view = self.view();
        if view.problem.as_ref() != Some(&problem) {
            error!("{}: {problem}", self.name);
            view.problem = Some(problem);
        }
    }
}

impl Hub {
    /// Reads what is stored for a zone, the first time that it is needed.
    pub(super) fn restore(self: &Arc<Self>, slot: &Arc<Slot>, state: &mut State) {
        if std::mem::replace(&mut state.is_restored, true) {
            return;
        }
        state.journal = self.storage.idle().remove(&(slot.name.clone(), slot.kind));
        match state
            .journal
            .as_mut()
            .map(|journal| journal.load(slot.config().history_size))
        {
            Some(Ok(contents)) => {
                (state.zone, state.source, state.history) =
                    (Some(contents.live), contents.source, contents.history);
                slot.view().expires = state.journal.as_ref().map_or(0, Journal::expires);
                self.plan_upkeep(slot, state);
            }
            Some(Err(error)) => state.damage = Some(error.into()),
            None => {}
        }
    }

    /// Stores the deltas that lead to `next`, if the zone is stored, and makes that current.
    pub(super) fn advance(
        self: &Arc<Self>,
        slot: &Arc<Slot>,
        state: &mut State,
        next: Zone,
        deltas: &[Arc<Delta>],
        source: Option<Image>,
    ) -> Result<(), Error> {
        let (mut history, limit) = (state.history.clone(), slot.config().history_size);
        deltas
            .iter()
            .for_each(|delta| history.push(delta.clone(), limit));
        if let Some(journal) = &mut state.journal {
            journal.append(deltas, source, history.len())?;
        }
        (state.zone, state.history) = (Some(next), history);
        state.upkeep.note(deltas);
        self.plan_upkeep(slot, state);
        Ok(())
    }

    /// Makes a whole new version current. Its difference from the old one goes into the history,
    /// if its serial is later and the history has room.
    pub(super) fn supersede(
        self: &Arc<Self>,
        slot: &Arc<Slot>,
        state: &mut State,
        next: Zone,
        cause: &str,
    ) -> Result<(), Error> {
        let old = state
            .zone
            .as_ref()
            .filter(|old| serial_after(next.soa().serial, old.soa().serial));
        let changes = old.and_then(|old| old.difference(&next, slot.config().history_size));
        let delta = changes.and_then(|changes| Delta::new(&changes, now(), cause));
        let needs_image =
            state.journal.is_some() && (slot.kind == Kind::Primary || delta.is_none());
        let image = needs_image.then(|| self.storage.write(&next)).transpose()?;
        if let Some(delta) = delta {
            self.advance(slot, state, next, &[delta.into()], image)?;
        } else {
            state
                .journal
                .as_mut()
                .zip(image)
                .map(|(journal, image)| journal.replace(image))
                .transpose()?;
            (state.zone, state.history) = (Some(next), History::default());
        }
        state.upkeep.abandon();
        Ok(())
    }

    /// Ends a zone that is no longer listed. A primary's updates stay in the store.
    pub(super) fn retire(&self, slot: &Slot) {
        slot.view().follower.take().inspect(AbortHandle::abort);
        let old = std::mem::replace(
            &mut *slot.state(),
            State {
                is_retired: true,
                ..State::default()
            },
        );
        match old.journal {
            Some(journal) if slot.kind == Kind::Primary => {
                self.storage
                    .idle()
                    .insert((slot.name.clone(), slot.kind), journal);
            }
            Some(journal) => _ = journal.remove(),
            None => {}
        }
    }
}
