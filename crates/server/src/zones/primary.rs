//! A primary zone: its file, and the changes that have been made beside that file.

use std::sync::Arc;

use anyhow::{Context, anyhow, ensure};
use zonecut_config::Source;
use zonecut_store::{Error, Image, Journal, Kind};
use zonecut_wire::Rtype;
use zonecut_wire::rdata::serial_after;
use zonecut_zone::{ChangeSet, Clash, Delta, Zone};

use super::signing::Keys;
use super::slot::{Slot, State};
use super::{Hub, now};

/// What became of a new version of the file.
pub enum Taken {
    /// It is the zone now.
    Whole,
    /// It is the zone now, but secondaries will not notice.
    WithOldSerial,
    /// Its edits were made to a zone that is stored.
    Merged,
    /// It has no edits.
    Same,
}

pub enum Rejection {
    Clashes(Vec<Clash>),
    /// It is signed, and so cannot take the updates that it lacks.
    Signed,
    Store(Error),
    /// It cannot be signed.
    Keys(anyhow::Error),
}

impl From<Error> for Rejection {
    fn from(error: Error) -> Rejection {
        Rejection::Store(error)
    }
}

impl Hub {
    /// Takes a version of the zone's file, or only restores the zone if there is none.
    pub(super) fn take_file(
        self: &Arc<Self>,
        slot: &Arc<Slot>,
        file: Option<Zone>,
    ) -> Result<Taken, Rejection> {
        let (mut state, config) = (slot.state(), slot.config());
        let changes_alone = !config.access.update.is_empty() || config.source == Source::Catalog;
        self.restore(slot, &mut state);
        self.find_keys(slot, &mut state);
        // Its file alone might lack updates that were acknowledged.
        if let Some(error) = state.damage.as_deref().cloned().or(self
            .storage
            .fault()
            .filter(|_| changes_alone || state.keys.is_some()))
        {
            return Err(error.into());
        }
        let ready = self
            .require_keys(slot, &state, file.as_ref())
            .and_then(|()| self.stop_signing(slot, &mut state));
        let result = ready
            .map_err(Rejection::Keys)
            .and_then(|()| file.map_or(Ok(Taken::Same), |file| self.take(slot, &mut state, file)));
        let signed = match result {
            // Keys that are wanting must not be made now.
            Err(Rejection::Keys(_)) if !matches!(state.keys, Some(Keys::Held(_))) => Ok(()),
            _ => self.keep_signed(slot, &mut state).map_err(Rejection::Keys),
        };
        let result = result.and_then(|taken| signed.map(|()| taken));
        slot.show(&state);
        if changes_alone && state.zone.as_ref().is_some_and(|zone| !zone.is_signed()) {
            // Now, so that the first update need not wait for it. It is tried again then.
            if let Err(error) = self.start_journal(slot, &mut state) {
                slot.complain(format!(
                    "updates get SERVFAIL: {}",
                    self.storage.explain(&error)
                ));
            }
        }
        result
    }

    /// Stores and publishes a version that is not the file's.
    pub(super) fn commit(
        self: &Arc<Self>,
        slot: &Arc<Slot>,
        state: &mut State,
        next: Zone,
        deltas: &[Arc<Delta>],
        source: Option<Image>,
    ) -> Result<(), Error> {
        self.start_journal(slot, state)?;
        self.advance(slot, state, next, deltas, source)?;
        slot.show(state);
        self.publish(slot);
        Ok(())
    }

    /// Makes the records of an earlier version current again, under a new serial.
    pub(super) fn roll_back(
        self: &Arc<Self>,
        slot: &Arc<Slot>,
        serial: u32,
    ) -> anyhow::Result<u32> {
        ensure!(
            slot.config().file().is_some(),
            "only a primary zone with a file can be rolled back"
        );
        let mut state = slot.state();
        let zone = state.zone.clone().context("the zone is not loaded")?;
        ensure!(
            !zone.is_signed() || state.keys.is_some(),
            "the zone is presigned, and a new serial would break its signature"
        );
        let changes =
            ChangeSet::sum(crate::history::since(&zone, &state.history, serial)?).inverse();
        let Some(step) = zone
            .revise(state.plain(&zone, changes))
            .map_err(|problem| anyhow!(problem.message))?
        else {
            return Ok(zone.soa().serial);
        };
        let (next, changes) = self.sign_step(slot, &state, &zone, step)?;
        ensure!(
            !next.is_signed() || state.keys.is_some(),
            "that version is presigned, and a new serial would break its signature"
        );
        let (to, delta) = (
            next.soa().serial,
            Delta::new(&changes, now(), &format!("rollback to serial {serial}")),
        );
        let stored = self.commit(
            slot,
            &mut state,
            next,
            &Vec::from_iter(delta.map(Arc::new)),
            None,
        );
        stored
            .map(|()| to)
            .map_err(|error| anyhow!(self.storage.explain(&error)))
    }

    fn take(
        self: &Arc<Self>,
        slot: &Arc<Slot>,
        state: &mut State,
        file: Zone,
    ) -> Result<Taken, Rejection> {
        let (Some(live), Some(source), true) = (
            state.zone.clone(),
            state.source.clone(),
            state.journal.is_some(),
        ) else {
            return self.take_whole(slot, state, file);
        };
        let mut edits = state.plain(
            &file,
            source.difference(&file, usize::MAX).unwrap_or_default(),
        );
        // The serial of a catalog that we make is the time, and says nothing.
        if slot.config().source == Source::Catalog && edits.added.len() + edits.removed.len() == 2 {
            edits.added.retain(|record| record.rtype != Rtype::SOA);
            edits.removed.retain(|record| record.rtype != Rtype::SOA);
        }
        if edits.is_empty() {
            return Ok(Taken::Same);
        }
        let changes = live
            .merge(&source, &file, &edits)
            .map_err(Rejection::Clashes)?;
        if file.is_signed() && state.keys.is_none() {
            let rest = live
                .apply(&changes)
                .ok()
                .and_then(|merged| merged.difference(&file, 4096));
            let is_complete =
                rest.is_some_and(|rest| rest.removed.iter().all(|r| r.rtype == Rtype::SOA));
            return if is_complete {
                self.take_whole(slot, state, file)
            } else {
                Err(Rejection::Signed)
            };
        }
        let revised = live
            .revise(changes)
            .map_err(|_| Rejection::Clashes(Vec::new()))?;
        let step = revised.unwrap_or((live.clone(), ChangeSet::default()));
        let (next, changes) = self
            .sign_step(slot, state, &live, step)
            .map_err(Rejection::Keys)?;
        let deltas = Vec::from_iter(Delta::new(&changes, now(), "edit of the file").map(Arc::new));
        self.commit(slot, state, next, &deltas, Some(self.storage.write(&file)?))?;
        state.source = Some(file);
        Ok(Taken::Merged)
    }

    fn take_whole(
        self: &Arc<Self>,
        slot: &Arc<Slot>,
        state: &mut State,
        file: Zone,
    ) -> Result<Taken, Rejection> {
        let taken = match &state.zone {
            Some(old) if serial_after(file.soa().serial, old.soa().serial) => Taken::Whole,
            Some(old) if old.difference(&file, 0).is_some() => return Ok(Taken::Same),
            // Signing gives it the next serial.
            Some(_) if state.keys.is_some() => Taken::Whole,
            Some(_) => Taken::WithOldSerial,
            None => Taken::Whole,
        };
        self.supersede(slot, state, file.clone(), "edit of the file")?;
        state.source = Some(file);
        Ok(taken)
    }

    /// Without a journal the zone is its file, so one image serves as both.
    pub(super) fn start_journal(&self, slot: &Slot, state: &mut State) -> Result<(), Error> {
        if let (None, Some(zone)) = (&state.journal, &state.zone) {
            let image = self.storage.write(zone)?;
            state.journal = Some(Journal::create(
                slot.name.name(),
                Kind::Primary,
                image,
                0,
                None,
            )?);
        }
        Ok(())
    }
}
