//! The events that wait for each zone, and the threads that hand them to the keeper.
//!
//! One zone's events are handled in turn, so a zone that is busy holds up one thread at most.
//! Updates that arrive while one is being synced share the next sync.

use std::collections::{HashMap, VecDeque};
use std::net::IpAddr;
use std::sync::Mutex;
use std::sync::mpsc::SyncSender;

use zonecut_authority::{Receipt, Refusal, Update};
use zonecut_keeper::{Errand, Patch, PatchError, Report, ZoneId};
use zonecut_net::Later;
use zonecut_store::Image;
use zonecut_wire::{ExtendedError, Rcode};

use super::Hub;
use crate::clock::now;
use crate::lock::lock;

/// How many updates may wait for one zone.
const MAX_UPDATES: usize = 4096;

/// How many threads there are at most, and how many of them may be busy with timers alone.
const WORKERS: usize = 32;
const TIMER_WORKERS: usize = 4;

const BUSY: Refusal = Refusal::new(
    Rcode::SERVFAIL,
    ExtendedError::OTHER,
    "too many updates are waiting",
);

/// With where its outcome goes. The API's connections bound how many wait.
type Patching = (Patch, SyncSender<Result<u32, PatchError>>);

pub enum Event {
    Update(Box<(Update, Receipt, Later)>),
    Patch(Box<Patching>),
    Notified(IpAddr),
    Heard(Box<(Errand, Report<Image>)>),
    Wake,
}

#[derive(Default)]
pub struct Mail(Mutex<Office>);

#[derive(Default)]
struct Office {
    /// A zone has one from its first event until a thread finds it empty.
    boxes: HashMap<ZoneId, Inbox>,
    /// The zones that wait for a thread: with news, and with only an alarm.
    urgent: VecDeque<ZoneId>,
    timed: VecDeque<ZoneId>,
    workers: usize,
    timer_workers: usize,
    /// How many updates have been posted and have no reply yet.
    updates: usize,
}

#[derive(Default)]
struct Inbox {
    updates: Vec<(Update, Receipt, Later)>,
    patches: Vec<Patching>,
    reports: Vec<(Errand, Report<Image>)>,
    notifier: Option<IpAddr>,
    is_woken: bool,
    is_taken: bool,
}

impl Mail {
    /// Returns whether one more thread is to call [`deliver`].
    pub fn post(&self, id: ZoneId, event: Event) -> bool {
        let office = &mut *lock(&self.0);
        let inbox = office.boxes.entry(id.clone()).or_default();
        let (was_urgent, was_woken) = (inbox.is_urgent(), inbox.is_woken);
        match event {
            Event::Update(update) if inbox.updates.len() == MAX_UPDATES => {
                let (_, receipt, later) = *update;
                later.send(receipt.reply(Err(BUSY), now()));
            }
            Event::Update(update) => {
                inbox.updates.push(*update);
                office.updates += 1;
            }
            Event::Patch(patch) => {
                inbox.patches.push(*patch);
                office.updates += 1;
            }
            Event::Notified(sender) => inbox.notifier = Some(sender),
            Event::Heard(report) => inbox.reports.push(*report),
            Event::Wake => inbox.is_woken = true,
        }
        let limit = match inbox.is_urgent() {
            _ if inbox.is_taken || was_urgent => return false,
            true => {
                office.urgent.push_back(id);
                WORKERS
            }
            false if was_woken => return false,
            false => {
                office.timed.push_back(id);
                TIMER_WORKERS
            }
        };
        let wants_worker = office.workers < limit;
        office.workers += usize::from(wants_worker);
        wants_worker
    }

    pub fn has_updates(&self) -> bool {
        lock(&self.0).updates > 0
    }

    /// Ends a thread's work on a zone, and gives it the next. With none, the thread is to end.
    fn next(&self, done: Option<(ZoneId, bool)>) -> Option<(ZoneId, Inbox)> {
        let office = &mut *lock(&self.0);
        if let Some((id, was_urgent)) = done
            && let Some(mut inbox) = office.boxes.remove(&id)
        {
            office.timer_workers -= usize::from(!was_urgent);
            inbox.is_taken = false;
            let queue = if inbox.is_urgent() {
                &mut office.urgent
            } else {
                &mut office.timed
            };
            if inbox.is_urgent() || inbox.is_woken {
                queue.push_back(id.clone());
                office.boxes.insert(id, inbox);
            }
        }
        let has_room = office.timer_workers < TIMER_WORKERS;
        while let Some(id) =
            (office.urgent.pop_front()).or_else(|| has_room.then(|| office.timed.pop_front())?)
        {
            // A zone may be in both queues.
            if let Some(inbox) = office.boxes.get_mut(&id).filter(|inbox| !inbox.is_taken) {
                let taken = std::mem::replace(
                    inbox,
                    Inbox {
                        is_taken: true,
                        ..Inbox::default()
                    },
                );
                office.timer_workers += usize::from(!taken.is_urgent());
                return Some((id, taken));
            }
        }
        office.workers -= 1;
        None
    }
}

impl Inbox {
    fn is_urgent(&self) -> bool {
        !self.updates.is_empty()
            || !self.patches.is_empty()
            || !self.reports.is_empty()
            || self.notifier.is_some()
    }
}

/// Works until nothing waits.
pub fn deliver(hub: &Hub) {
    let (keeper, mut done) = (&hub.keeper, None);
    while let Some((id, inbox)) = keeper.host().mail.next(done) {
        let is_urgent = inbox.is_urgent();
        if !inbox.updates.is_empty() {
            let updates = inbox.updates.into_iter();
            let (updates, replies): (Vec<_>, Vec<_>) = updates
                .map(|(update, receipt, later)| (update, (receipt, later)))
                .unzip();
            for (outcome, (receipt, later)) in keeper.update(&id, &updates).into_iter().zip(replies)
            {
                later.send(receipt.reply(outcome, now()));
            }
            lock(&keeper.host().mail.0).updates -= updates.len();
        }
        if !inbox.patches.is_empty() {
            let (patches, replies): (Vec<_>, Vec<_>) = inbox.patches.into_iter().unzip();
            for (outcome, reply) in keeper.patch(&id, &patches).into_iter().zip(replies) {
                _ = reply.send(outcome);
            }
            lock(&keeper.host().mail.0).updates -= patches.len();
        }
        for (errand, report) in inbox.reports {
            let frees_much = matches!(report, Report::Tidied(..));
            keeper.hear(&errand, report);
            drop(errand);
            if frees_much {
                zonecut_net::release_free_memory();
            }
        }
        inbox
            .notifier
            .into_iter()
            .for_each(|sender| keeper.notified(&id, sender));
        if inbox.is_woken {
            keeper.wake(&id);
        }
        done = Some((id, is_urgent));
    }
}
