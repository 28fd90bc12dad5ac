//! All zones, and the way that an event takes through one of them.

use std::collections::HashSet;
use std::net::IpAddr;
use std::sync::{Arc, Mutex};

use arc_swap::{ArcSwap, Guard};
use indexmap::IndexMap;
use zonecut_authority::{Catalog, Conflict, Member, Refusal, Update};
use zonecut_config::ZoneConfig;
use zonecut_wire::{FoldedName, Name, Rcode, Rtype};
use zonecut_zone::{Delta, Zone};

use crate::context::Cx;
use crate::errand::{Errand, Job, Report};
use crate::face::Face;
use crate::host::{Host, Level};
use crate::id::ZoneId;
use crate::life::Life;
use crate::lock;
use crate::patch::{Patch, PatchError};
use crate::problems::{Problems, Topic};
use crate::shelf::Shelf;
use crate::snapshot::{Rules, Snapshot};

pub type Slots<H> = IndexMap<ZoneId, Arc<Slot<H>>>;

/// Its calls may take as long as the host's do. Those for different zones can run side by side.
pub struct Keeper<H: Host> {
    pub(crate) host: H,
    pub(crate) shelf: Shelf<H>,
    pub(crate) slots: ArcSwap<Slots<H>>,
    snapshot: ArcSwap<Snapshot>,
    /// Held while zones come and go. It is taken before the lock of any slot.
    pub(crate) roster: Mutex<()>,
    /// Held while the snapshot is replaced. It is taken after the lock of a slot.
    publishing: Mutex<()>,
}

pub struct Slot<H: Host> {
    pub id: ZoneId,
    /// Held for as long as an event takes. There is none once the zone has been removed.
    inner: Mutex<Option<Inner<H>>>,
    /// Held for moments only.
    pub face: Mutex<Face>,
}

struct Inner<H: Host> {
    life: Life<H>,
    problems: Problems,
    /// When the host is to wake it.
    alarm: Option<u64>,
}

/// When the outcome of an event is published.
#[derive(Clone, Copy, PartialEq)]
pub enum Showing {
    Now,
    /// With all other zones, at the end of a load.
    Later,
}

impl<H: Host> Slot<H> {
    pub fn new(id: ZoneId, config: Arc<ZoneConfig>) -> Arc<Slot<H>> {
        let slot = Slot {
            id,
            inner: None.into(),
            face: Face::new(config).into(),
        };
        slot.revive();
        Arc::new(slot)
    }

    pub fn is_just_its_file(&self) -> bool {
        (lock(&self.inner).as_ref()).is_some_and(|inner| inner.life.is_just_its_file())
    }

    /// A zone that has been ended begins anew at the next load, and shows what it did until then.
    pub fn revive(&self) {
        lock(&self.inner).get_or_insert_with(|| {
            lock(&self.face).wants_reload = true;
            Inner {
                life: Life::default(),
                problems: Problems::default(),
                alarm: None,
            }
        });
    }
}

impl<H: Host> Keeper<H> {
    /// It has no zones until [`Keeper::load`].
    pub fn new(host: H) -> Keeper<H> {
        Keeper {
            shelf: Shelf::new(&host),
            host,
            slots: ArcSwap::default(),
            snapshot: ArcSwap::default(),
            roster: Mutex::default(),
            publishing: Mutex::default(),
        }
    }

    pub fn host(&self) -> &H {
        &self.host
    }

    /// What queries are answered from. This takes no lock.
    #[inline]
    pub fn snapshot(&self) -> Guard<Arc<Snapshot>> {
        self.snapshot.load()
    }

    /// Carries out updates with one write, and gives the outcome of each.
    pub fn update(&self, id: &ZoneId, updates: &[Update]) -> Vec<Result<(), Refusal>> {
        let Some((slot, outcomes)) = self.slot(id).and_then(|slot| {
            let outcomes = self.step(&slot, Showing::Now, |life, cx| life.update(cx, updates))?;
            Some((slot, outcomes))
        }) else {
            return vec![Err(Refusal::UNAVAILABLE); updates.len()];
        };
        for (update, refusal) in updates
            .iter()
            .zip(&outcomes)
            .filter_map(|(it, outcome)| Some((it, outcome.err()?)))
        {
            // A prerequisite that does not hold is an answer, and no refusal.
            if !matches!(
                refusal.rcode,
                Rcode::YXDOMAIN | Rcode::YXRRSET | Rcode::NXDOMAIN | Rcode::NXRRSET
            ) {
                let text = format!("an update for {id} from {} gets {refusal}", update.sender);
                self.host.log(Level::Refusal, &text);
                lock(&slot.face).refusal = Some(Box::new((self.host.now().unix, text)));
            }
        }
        outcomes
    }

    /// The same for changes through the API, with the serial after them all.
    pub fn patch(&self, id: &ZoneId, patches: &[Patch]) -> Vec<Result<u32, PatchError>> {
        let outcomes = self.step_at(id, |life, cx| {
            let outcomes = life.update(cx, patches).into_iter();
            let serial = life.gate().zone().map_or(0, |zone| zone.soa().serial);
            outcomes.map(|it| it.map(|()| serial)).collect()
        });
        outcomes.unwrap_or_else(|| vec![Err(Refusal::UNAVAILABLE.into()); patches.len()])
    }

    /// Shows in the status that a request about the zone was refused before it came here.
    pub fn note_refusal(&self, id: &ZoneId, text: String) {
        if let Some(slot) = self.slot(id) {
            lock(&slot.face).refusal = Some(Box::new((self.host.now().unix, text)));
        }
    }

    /// A NOTIFY has come from a sender that may send one.
    pub fn notified(&self, id: &ZoneId, sender: IpAddr) {
        self.step_at(id, |life, cx| life.refresh(cx, Some(sender), false));
    }

    /// The time that was given to [`Host::wake`] has come.
    pub fn wake(&self, id: &ZoneId) {
        if let Some(slot) = self.slot(id) {
            lock(&slot.inner)
                .iter_mut()
                .for_each(|inner| inner.alarm = None);
            self.step(&slot, Showing::Now, |_, _| {});
        }
    }

    /// An errand has ended.
    pub fn hear(&self, errand: &Errand, report: Report<H::Image>) {
        let Some(slot) = self.slot(&errand.id).filter(|_| errand.is_wanted()) else {
            return;
        };
        let is_transfer = matches!(errand.job, Job::Transfer { .. });
        let has_new_members = self.step(&slot, Showing::Now, |life, cx| {
            life.hear(cx, errand, report);
            is_transfer && read_members(&slot, life, cx)
        });
        if has_new_members == Some(true) {
            self.follow_catalogs();
        }
    }

    /// The date has been set, so what is due by it must be worked out again.
    pub fn note_new_date(&self) {
        let now = self.host.now().millis;
        for slot in self.slots.load().values() {
            let face = lock(&slot.face);
            if face.is_guarded || face.config.file().is_none() || face.expires > 0 {
                self.host.wake(&slot.id, Some(now));
            }
        }
    }

    /// Deletes the kept copies that have expired. It should be called now and then.
    pub fn sweep(&self) {
        let _roster = lock(&self.roster);
        self.shelf.sweep(&self.host, |id| self.slot(id).is_some());
    }

    pub(crate) fn slot(&self, id: &ZoneId) -> Option<Arc<Slot<H>>> {
        self.slots.load().get(id).cloned()
    }

    pub(crate) fn step_at<T>(
        &self,
        id: &ZoneId,
        event: impl FnOnce(&mut Life<H>, &mut Cx<'_, H>) -> T,
    ) -> Option<T> {
        self.step(&*self.slot(id)?, Showing::Now, event)
    }

    /// Hands a zone one event and does what is due. The result is published, and then announced.
    pub(crate) fn step<T>(
        &self,
        slot: &Slot<H>,
        showing: Showing,
        event: impl FnOnce(&mut Life<H>, &mut Cx<'_, H>) -> T,
    ) -> Option<T> {
        let mut inner = lock(&slot.inner);
        let Inner {
            life,
            problems,
            alarm,
        } = inner.as_mut()?;
        let cx = &mut self.context(slot, problems, showing);
        let result = event(life, cx);
        life.tick(cx);
        life.show(cx, &mut lock(&slot.face));
        if showing == Showing::Now {
            if std::mem::take(&mut lock(&slot.face).is_news) {
                self.publish(slot);
            }
            life.announce(cx);
            lock(&slot.face).problem = cx.problems.text();
            let due = life.due(cx, self.host.now());
            if std::mem::replace(alarm, due) != due {
                self.host.wake(&slot.id, due);
            }
        }
        Some(result)
    }

    /// Makes these the zones, all at one moment. Those that have `changed` since they were last
    /// published get their alarms.
    pub(crate) fn publish_all(
        &self,
        slots: Slots<H>,
        rules: Arc<Rules>,
        changed: &[Arc<Slot<H>>],
    ) -> Vec<Conflict> {
        let (mut synced, mut alarms) = (None, Vec::new());
        for slot in changed {
            if let Some(Inner {
                life,
                problems,
                alarm,
            }) = &mut *lock(&slot.inner)
            {
                let cx = &mut self.context(slot, problems, Showing::Later);
                if life.gate().is_in_batch() {
                    life.gate()
                        .end_batch(cx, synced.get_or_insert_with(|| self.host.sync_ledgers()));
                    life.show(cx, &mut lock(&slot.face));
                }
                // The first step is its announcement, and asks for any other alarm.
                *alarm = None;
                alarms.extend(life.due(cx, self.host.now()).map(|_| &slot.id));
            }
        }
        let (slots, publishing) = (Arc::new(slots), lock(&self.publishing));
        let served = slots.values().map(|slot| {
            let mut face = lock(&slot.face);
            face.is_news = false;
            face.served(&slot.id, &rules)
        });
        let (catalog, conflicts) = Catalog::with_views(rules.policy.names().clone(), served);
        let snapshot = Snapshot::new(catalog, rules);
        let some = changed.iter().filter(|_| changed.len() < slots.len());
        let children = children_of(
            &some.map(|slot| slot.id.name.name()).collect(),
            &slots,
            &snapshot,
        );
        self.slots.store(slots);
        self.snapshot.store(snapshot.into());
        drop(publishing);
        let now = self.host.now().millis;
        alarms
            .into_iter()
            .chain(&children)
            .for_each(|id| self.host.wake(id, Some(now)));
        conflicts
    }

    /// Ends a zone that is no longer listed.
    pub(crate) fn retire(&self, slot: &Slot<H>) {
        if let Some(Inner {
            life, mut problems, ..
        }) = lock(&slot.inner).take()
        {
            life.close(&self.context(slot, &mut problems, Showing::Later));
            self.host.wake(&slot.id, None);
        }
    }

    fn context<'a>(
        &'a self,
        slot: &'a Slot<H>,
        problems: &'a mut Problems,
        showing: Showing,
    ) -> Cx<'a, H> {
        Cx {
            host: &self.host,
            shelf: &self.shelf,
            snapshot: &self.snapshot,
            id: &slot.id,
            config: lock(&slot.face).config.clone(),
            problems,
            is_batch: showing == Showing::Later,
        }
    }

    /// Lets queries and secondaries see the current version of one zone.
    fn publish(&self, slot: &Slot<H>) {
        let _publishing = lock(&self.publishing);
        let old = self.snapshot.load_full();
        let (mut catalog, served) = (
            old.catalog.clone(),
            lock(&slot.face).served(&slot.id, &old.rules),
        );
        for conflict in catalog.replace(served) {
            self.host
                .log(Level::Error, &conflict.problem::<()>().message);
        }
        self.snapshot
            .store(Snapshot::new(catalog, old.rules.clone()).into());
        let before = old.get(&slot.id);
        self.wake_children(slot, before.and_then(|it| Some(it.zone()?.soa().serial)));
    }

    /// Has the zones whose DS may have changed since that serial of their parent look at it.
    fn wake_children(&self, parent: &Slot<H>, since: Option<u32>) {
        let (slots, face) = (self.slots.load(), lock(&parent.face));
        let is_new = |zone: &Zone| slots.len() > 1 && Some(zone.soa().serial) != since;
        let (Some(zone), history) = (face.zone.clone().filter(is_new), face.history.clone()) else {
            return;
        };
        drop(face);
        let children = match since.and_then(|serial| history.since(serial)) {
            Some(deltas) => {
                let records = deltas.into_iter().flat_map(Delta::records);
                let changed = records.filter(|record| record.rtype == Rtype::DS);
                let (snapshot, names) = (
                    self.snapshot(),
                    Vec::from_iter(changed.map(|it| it.owner.to_buf())),
                );
                let views = 0..snapshot.rules.policy.views().len() as u16;
                let ids = views.flat_map(|view| names.iter().map(move |name| (name, view)));
                ids.map(|(name, view)| snapshot.id_of(name, view)).collect()
            }
            None if !zone.is_signed() || !zone.nodes().any(|node| node.is_cut()) => return,
            None => children_of(&[zone.origin()].into(), &slots, &self.snapshot()),
        };
        let now = self.host.now().millis;
        (children.iter().filter(|&id| slots.contains_key(id)))
            .for_each(|id| self.host.wake(id, Some(now)));
    }
}

/// The zones with a chain of trust whose DS may have changed with these.
fn children_of<H: Host>(
    names: &HashSet<Name<'_>>,
    all: &Slots<H>,
    snapshot: &Snapshot,
) -> Vec<ZoneId> {
    if names.is_empty() {
        return Vec::new();
    }
    let is_child = |slot: &&Arc<Slot<H>>| {
        let parent = || {
            snapshot
                .zones_beside(&slot.id)
                .choose(&FoldedName::new(slot.id.name.name()), Rtype::DS)
        };
        lock(&slot.face).is_guarded && parent().is_some_and(|it| names.contains(&it.origin()))
    };
    all.values()
        .filter(is_child)
        .map(|slot| slot.id.clone())
        .collect()
}

/// Notes the members of the current version, if the zone is a catalog. Returns whether they have
/// changed. A broken version leaves the members as they are.
pub fn read_members<H: Host>(slot: &Slot<H>, life: &mut Life<H>, cx: &mut Cx<'_, H>) -> bool {
    let zone = life.gate().zone().filter(|_| cx.config.is_consumer());
    match zone.map(Member::list) {
        Some(Ok(members)) => {
            cx.problems.clear(Topic::Catalog);
            let old = lock(&slot.face).members.replace(members.clone().into());
            old.is_none_or(|old| *old != *members)
        }
        Some(Err(cause)) => {
            let text = format!("the catalog is broken, and its members stay as they are: {cause}");
            cx.complain(Topic::Catalog, &text);
            false
        }
        None => false,
    }
}
