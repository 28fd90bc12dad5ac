//! Carrying out updates. Those that arrive while one is being synced share the next sync.

use std::sync::Arc;

use tracing::info;
use zonecut_authority::{Receipt, Refusal, Update};
use zonecut_config::words::count;
use zonecut_net::Later;
use zonecut_wire::{ExtendedError, Rcode};
use zonecut_zone::Delta;

use super::slot::Slot;
use super::{Hub, now};

/// How many updates may wait for one zone.
const MAX_WAITING: usize = 4096;

const BUSY: Refusal = Refusal::new(
    Rcode::SERVFAIL,
    ExtendedError::OTHER,
    "too many updates are waiting",
);
const NOT_STORED: Refusal = Refusal::new(
    Rcode::SERVFAIL,
    ExtendedError::OTHER,
    "the update could not be written to disk",
);

const NOT_SIGNED: Refusal = Refusal::new(
    Rcode::SERVFAIL,
    ExtendedError::OTHER,
    "the zone cannot be signed",
);

#[derive(Default)]
pub struct Queue {
    waiting: Vec<(Update, Receipt, Later)>,
    has_worker: bool,
}

impl Hub {
    pub(super) fn enqueue(
        self: &Arc<Self>,
        slot: Arc<Slot>,
        update: Update,
        receipt: Receipt,
        later: Later,
    ) {
        let mut view = slot.view();
        if view.queue.waiting.len() == MAX_WAITING {
            return later.send(receipt.reply(Err(BUSY), now()));
        }
        view.queue.waiting.push((update, receipt, later));
        if !std::mem::replace(&mut view.queue.has_worker, true) {
            let (hub, slot) = (self.clone(), slot.clone());
            self.runtime.spawn_blocking(move || hub.drain(&slot));
        }
    }

    fn drain(self: &Arc<Self>, slot: &Arc<Slot>) {
        loop {
            let mut view = slot.view();
            let batch = std::mem::take(&mut view.queue.waiting);
            view.queue.has_worker = !batch.is_empty();
            drop(view);
            if batch.is_empty() {
                return;
            }
            let outcomes = self.update(slot, batch.iter().map(|(update, ..)| update));
            for (index, (_, receipt, later)) in batch.into_iter().enumerate() {
                let outcome = outcomes
                    .as_ref()
                    .map_or_else(|refusal| Err(*refusal), |all| all[index]);
                later.send(receipt.reply(outcome, now()));
            }
        }
    }

    /// The outcome of each update. If storing fails they all fail, since each saw those before it.
    fn update<'u>(
        self: &Arc<Self>,
        slot: &Arc<Slot>,
        updates: impl Iterator<Item = &'u Update>,
    ) -> Result<Vec<Result<(), Refusal>>, Refusal> {
        let (mut state, config) = (slot.state(), slot.config());
        let mut zone = state.zone.clone().ok_or(Refusal::UNAVAILABLE)?;
        let (mut deltas, time) = (Vec::new(), now());
        let apply = |update: &Update| {
            let step = match state.keys {
                None => update.apply(&zone, &config.access.update)?,
                Some(_) if !zone.is_signed() => return Err(NOT_SIGNED),
                Some(_) => update.apply_before_signing(&zone, &config.access.update)?,
            };
            if let Some(step) = step {
                let (next, changes) = self
                    .sign_step(slot, &state, &zone, step)
                    .map_err(|_| NOT_SIGNED)?;
                deltas.extend(
                    Delta::new(&changes, time, &format!("update from {}", update.sender))
                        .map(Arc::new),
                );
                zone = next;
            }
            Ok(())
        };
        let outcomes = updates.map(apply).collect();
        if let Some(last) = deltas.last() {
            self.commit(slot, &mut state, zone, &deltas, None)
                .map_err(|error| {
                    slot.complain(format!(
                        "updates get SERVFAIL: {}",
                        self.storage.explain(&error)
                    ));
                    NOT_STORED
                })?;
            slot.view()
                .problem
                .take_if(|problem| problem.starts_with("updates get"));
            info!(
                "{}: serial {} after {}",
                slot.name,
                last.to,
                count(deltas.len(), "update")
            );
        }
        Ok(outcomes)
    }
}
