//! Folding a zone's changes in, in the background: into a new block in memory, so that queries
//! are as fast as they can be, and into a new image on disk, so that the journal stays short.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::AbortHandle;

use zonecut_zone::{Delta, Zone};

use super::Hub;
use super::slot::{Slot, State};

/// A zone is compiled anew once this many names have changed, and one for each so many records.
const CHANGED_NAMES: usize = 1000;
const RECORDS_PER_NAME: usize = 32;

/// Or this long after a change, and a second more for each so many records.
const DELAY: Duration = Duration::from_secs(10);
const RECORDS_PER_SECOND: usize = 10_000;

/// The journal is not worth an image while it is smaller than this.
const JOURNAL_FLOOR: usize = 1 << 20;

#[derive(Default)]
pub struct Upkeep {
    timer: Option<AbortHandle>,
    is_running: bool,
    /// The deltas since the version that is being compiled, while that work is of use.
    missed: Option<Vec<Arc<Delta>>>,
}

/// Whether so many changed names are worth making the zone anew.
pub fn is_much(names: usize, zone: &Zone) -> bool {
    names > CHANGED_NAMES + zone.record_count() / RECORDS_PER_NAME
}

impl Upkeep {
    pub fn note(&mut self, deltas: &[Arc<Delta>]) {
        self.missed
            .iter_mut()
            .for_each(|missed| missed.extend_from_slice(deltas));
    }

    pub fn abandon(&mut self) {
        self.missed = None;
    }
}

impl Hub {
    pub(super) fn plan_upkeep(self: &Arc<Self>, slot: &Arc<Slot>, state: &mut State) {
        let Some(zone) = state.zone.as_ref().filter(|_| !state.upkeep.is_running) else {
            return;
        };
        let (changed, records) = (zone.changed_names(), zone.record_count());
        let wants_image = state
            .journal
            .as_ref()
            .is_some_and(|journal| journal.wants_image(JOURNAL_FLOOR));
        let (hub, slot) = (self.clone(), slot.clone());
        if wants_image || is_much(changed, zone) {
            state.upkeep.timer.take().inspect(AbortHandle::abort);
            state.upkeep.is_running = true;
            self.runtime.spawn_blocking(move || hub.keep_up(&slot));
        } else if changed > 0 && state.upkeep.timer.is_none() {
            let timer = self.runtime.spawn(async move {
                tokio::time::sleep(
                    DELAY + Duration::from_secs((records / RECORDS_PER_SECOND) as u64),
                )
                .await;
                let _permit = hub.transfers.acquire().await;
                let hub = hub.clone();
                let start = move || {
                    if !std::mem::replace(&mut slot.state().upkeep.is_running, true) {
                        hub.keep_up(&slot);
                    }
                };
                _ = tokio::task::spawn_blocking(start).await;
            });
            state.upkeep.timer = Some(timer.abort_handle());
        }
    }

    fn keep_up(self: &Arc<Self>, slot: &Arc<Slot>) {
        let mut state = slot.state();
        (state.upkeep.timer, state.upkeep.missed) = (None, Some(Vec::new()));
        let zone = state.zone.clone();
        let position = state
            .journal
            .as_ref()
            .filter(|j| j.wants_image(JOURNAL_FLOOR))
            .map(|j| j.position());
        drop(state);

        let mut zone = zone.and_then(|zone| zone.compact().ok());
        let image = zone
            .as_ref()
            .filter(|_| position.is_some())
            .map(|zone| self.storage.write(zone));
        let catch_up = |zone: Option<Zone>, missed: Option<Vec<Arc<Delta>>>| {
            missed?
                .iter()
                .try_fold(zone?, |zone, delta| zone.apply(&delta.changes()).ok())
        };
        // Most of what was missed is made up for without the lock.
        let missed = slot.state().upkeep.missed.as_mut().map(std::mem::take);
        zone = catch_up(zone, missed);

        let mut state = slot.state();
        let mut stored = Ok(());
        if let Some(zone) = catch_up(zone, state.upkeep.missed.take()) {
            state.zone = Some(zone);
            slot.show(&state);
            self.publish(slot);
            let keep = state.history.len();
            if let (Some(journal), Some(image), Some(position)) =
                (&mut state.journal, image, position)
            {
                stored = image.and_then(|image| journal.rebase(image, position, keep));
            }
        }
        drop(state);
        zonecut_net::release_free_memory();
        if let Err(error) = stored {
            slot.complain(self.storage.explain(&error));
            // The next change would start it all again, and fail in the same way.
            std::thread::sleep(DELAY);
        }
        let mut state = slot.state();
        state.upkeep.is_running = false;
        self.plan_upkeep(slot, &mut state);
    }
}
