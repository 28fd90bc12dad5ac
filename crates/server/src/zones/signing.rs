//! Keeping zones signed. The signed zone is the one that is stored, so each change is signed before
//! it is stored, and nothing is ever served half-signed. Keys are stored before they are used.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use anyhow::{Context, anyhow, bail};
use tracing::info;
use zonecut_authority::Transferred;
use zonecut_config::words;
use zonecut_dnssec::KeyRing;
use zonecut_store::Kind;
use zonecut_wire::{NameBuf, Rtype};
use zonecut_zone::{ChainKind, ChangeSet, Delta, History, Signer, Zone};

use super::slot::{Slot, State};
use super::upkeep::is_much;
use super::{Hub, now};
use crate::key_files;
use crate::problem::as_error;

/// How often a zone's signatures are looked at, and how soon after a failure, in seconds.
const INTERVAL: u64 = 3600;
const RETRY: u64 = 60;

const PROBLEM: &str = "signing: ";

/// The keys of a zone that is to be signed.
#[derive(Clone)]
pub enum Keys {
    Absent,
    Unreadable(String),
    Held(KeyRing),
}

impl Hub {
    /// Finds out whether a zone is to be signed. One that has keys stays signed without `sign`,
    /// since its parent may have a DS.
    pub(super) fn find_keys(&self, slot: &Slot, state: &mut State) {
        let is_wanted = slot.config().sign.is_some();
        let Some(path) = self
            .key_path(slot)
            .filter(|_| !(is_wanted && matches!(state.keys, Some(Keys::Held(_)))))
        else {
            return;
        };
        state.keys = match key_files::read(&path) {
            Ok(Some(ring)) => Some(Keys::Held(ring)),
            Ok(None) => is_wanted.then_some(Keys::Absent),
            // A folder that cannot be searched is no reason to stop the zones that need no keys.
            Err(_)
                if !is_wanted
                    && !path.exists()
                    && !state.zone.as_ref().is_some_and(Zone::is_signed) =>
            {
                None
            }
            Err(error) => Some(Keys::Unreadable(error.to_string())),
        };
    }

    /// Fails if the zone is to be signed, and that cannot be done for this version of it.
    pub(super) fn require_keys(
        &self,
        slot: &Slot,
        state: &State,
        zone: Option<&Zone>,
    ) -> anyhow::Result<()> {
        let has_keys = |zone: &Zone| zone.is_signed() || zone.apex().rrset(Rtype::DNSKEY).is_some();
        match &state.keys {
            Some(Keys::Unreadable(cause)) => bail!("{cause}"),
            Some(Keys::Absent) if state.zone.iter().chain(zone).any(has_keys) => bail!(
                "the zone has been signed before, but `{}` is missing; restore it, or use `zonecut dnssec import`",
                words::path(&self.key_path(slot).unwrap_or_default())
            ),
            _ => Ok(()),
        }
    }

    /// Signs a step from `old`, if that is a zone which is kept signed.
    pub(super) fn sign_step(
        &self,
        slot: &Slot,
        state: &State,
        old: &Zone,
        (next, changes): (Zone, ChangeSet),
    ) -> anyhow::Result<(Zone, ChangeSet)> {
        self.require_keys(slot, state, None)?;
        match &state.keys {
            Some(Keys::Held(ring)) if old.is_signed() && !changes.is_empty() => {
                let signer = Signer::new(ring, ChainKind::default(), now());
                signer
                    .sign_changes(old, &next, changes.owners())
                    .map_err(as_error)
            }
            _ => Ok((next, changes)),
        }
    }

    /// Turns what a primary has sent into the next version of a secondary that is signed here.
    /// The primary's own version is kept as the source, for the next incremental transfer.
    pub(super) fn sign_copy(
        &self,
        slot: &Slot,
        state: &mut State,
        transferred: Transferred,
    ) -> anyhow::Result<Transferred> {
        let (theirs, steps) = match transferred {
            Transferred::Whole(zone) if state.keys.is_some() => (zone, None),
            Transferred::Changed(zone, steps) if state.keys.is_some() => (zone, Some(steps)),
            other => return Ok(other),
        };
        self.require_keys(slot, state, Some(&theirs))?;
        let result = match state.zone.as_ref().filter(|live| live.is_signed()) {
            None => Transferred::Whole(theirs.unsigned().map_err(as_error)?),
            Some(live) => {
                let changes = match &steps {
                    Some(steps) => {
                        live.difference_at(&theirs, steps.iter().flat_map(ChangeSet::owners))
                    }
                    None => live
                        .unsigned()
                        .map_err(as_error)?
                        .difference(&theirs, usize::MAX)
                        .unwrap_or_default(),
                };
                match live.revise(live.plain(changes)).map_err(as_error)? {
                    Some(step) => self
                        .sign_step(slot, state, live, step)
                        .map(|(zone, changes)| Transferred::Changed(zone, vec![changes]))?,
                    None => Transferred::Nothing(live.soa().serial),
                }
            }
        };
        let is_stale = is_much(theirs.changed_names(), &theirs);
        state.source = Some(if is_stale {
            theirs.compact().map_err(as_error)?
        } else {
            theirs
        });
        Ok(result)
    }

    /// Takes the steps of a roll-over that are due, and signs whatever needs it.
    pub(super) fn keep_signed(
        self: &Arc<Self>,
        slot: &Arc<Slot>,
        state: &mut State,
    ) -> anyhow::Result<()> {
        if state.keys.is_none() {
            slot.view().signing_due = None;
            return Ok(());
        }
        let result = self.renew(slot, state);
        let (mut next, mut trouble) = (now() + INTERVAL, None);
        if let Some(Keys::Held(ring)) = &state.keys {
            next = ring
                .keys()
                .iter()
                .filter_map(|k| k.until)
                .filter(|&until| until > now())
                .fold(next, u64::min);
            trouble = self.mismatch(slot, ring);
        }
        slot.view().signing_due = Some(if result.is_ok() { next } else { now() + RETRY });
        match result
            .as_ref()
            .err()
            .map(|error| format!("{error:#}"))
            .or(trouble)
        {
            Some(problem) => slot.complain(format!("{PROBLEM}{problem}")),
            None => {
                _ = slot
                    .view()
                    .problem
                    .take_if(|problem| problem.starts_with(PROBLEM))
            }
        }
        result
    }

    /// Stores the keys if `change` changes them, and only then takes them into use.
    pub(super) fn change_keys(
        &self,
        slot: &Slot,
        state: &mut State,
        change: impl FnOnce(&mut KeyRing) -> anyhow::Result<()>,
    ) -> anyhow::Result<KeyRing> {
        self.require_keys(slot, state, None)?;
        let old = if let Some(Keys::Held(ring)) = &state.keys {
            Some(ring)
        } else {
            None
        };
        let sign = slot.config().sign.clone();
        let fresh = || sign.map(|sign| KeyRing::new(sign.algorithm.unwrap_or_default()));
        let mut ring = old
            .cloned()
            .or_else(fresh)
            .context("the zone is not signed here; set `sign = true`, and reload")?;
        change(&mut ring)?;
        let path = self
            .key_path(slot)
            .context("there is no state folder for the keys")?;
        // While the zone asks to be signed, a file that has gone is put back.
        if old.is_none_or(|old| old.save() != ring.save())
            || slot.config().sign.is_some() && !path.exists()
        {
            key_files::write(&path, &ring)?;
            let stages = |ring: &KeyRing| {
                Vec::from_iter(
                    ring.keys()
                        .iter()
                        .map(|k| format!("{:?} {}", k.key, k.stage.name())),
                )
            };
            if old.map(stages) != Some(stages(&ring)) {
                info!("{}: {}", slot.name, stages(&ring).join(", "));
            }
        }
        state.keys = Some(Keys::Held(ring.clone()));
        Ok(ring)
    }

    /// Takes the signatures out of a zone whose keys and `sign` have both been removed.
    pub(super) fn stop_signing(
        self: &Arc<Self>,
        slot: &Arc<Slot>,
        state: &mut State,
    ) -> anyhow::Result<()> {
        if let (None, Some(live), Some(source)) = (&state.keys, &state.zone, &state.source)
            && live.is_signed()
            && !(source.is_signed() && source.soa().serial == live.soa().serial)
        {
            let next = live
                .unsigned()
                .and_then(|zone| zone.with_next_serial())
                .map_err(as_error)?;
            self.take_signed(slot, state, next, "end of signing")?;
        }
        Ok(())
    }

    fn renew(self: &Arc<Self>, slot: &Arc<Slot>, state: &mut State) -> anyhow::Result<()> {
        let (Some(zone), time) = (state.zone.clone(), now()) else {
            return self.require_keys(slot, state, None);
        };
        let ring = self.change_keys(slot, state, |ring| {
            ring.advance(time);
            Ok(())
        })?;
        let chain = slot
            .config()
            .sign
            .as_ref()
            .map(|sign| sign.chain)
            .or(ChainKind::of(&zone));
        let signer = Signer::new(&ring, chain.unwrap_or_default(), time);
        // Signatures that came with a file may be of other data.
        let is_ours =
            ring.has_signed() && (state.journal.is_some() || slot.kind == Kind::Secondary);
        let survey = (is_ours && signer.fits(&zone)).then(|| signer.survey(&zone));
        let survey = match survey.filter(|survey| !is_much(survey.due.len(), &zone)) {
            Some(survey) if survey.due.is_empty() => survey,
            some => {
                let next = zone.with_next_serial().map_err(as_error)?;
                if let Some(survey) = some {
                    let (next, changes) = signer
                        .sign_changes(&zone, &next, survey.due.iter().map(NameBuf::name))
                        .map_err(as_error)?;
                    let deltas =
                        Vec::from_iter(Delta::new(&changes, time, "signing").map(Arc::new));
                    self.advance(slot, state, next, &deltas, None)
                        .map_err(|error| anyhow!(self.storage.explain(&error)))?;
                } else {
                    let next = signer
                        .sign_zone(&next, &AtomicU64::new(0))
                        .map_err(as_error)?;
                    info!(
                        "{}: signed in full, as serial {}",
                        slot.name,
                        next.soa().serial
                    );
                    self.take_signed(slot, state, next, "signing")?;
                }
                slot.show(state);
                self.publish(slot);
                signer.survey(state.zone.as_ref().unwrap_or(&zone))
            }
        };
        let start = |ring: &mut KeyRing| {
            ring.start_waits(now(), survey.max_ttl, &survey.in_use);
            Ok(())
        };
        self.change_keys(slot, state, start).map(drop)
    }

    /// Stores a whole new version, and leaves the zone's file as it is known.
    fn take_signed(
        self: &Arc<Self>,
        slot: &Arc<Slot>,
        state: &mut State,
        next: Zone,
        cause: &str,
    ) -> anyhow::Result<()> {
        // A file that was never stored may have been taken unsigned, which no IXFR may show.
        let old = state.zone.as_ref().filter(|_| state.journal.is_some());
        let changes = old.and_then(|old| old.difference(&next, slot.config().history_size));
        let store = || {
            if slot.kind == Kind::Primary {
                self.start_journal(slot, state)?;
            }
            if let Some(delta) = changes.and_then(|changes| Delta::new(&changes, now(), cause)) {
                return self.advance(slot, state, next, &[delta.into()], None);
            }
            if let Some(journal) = &mut state.journal {
                journal.replace_live(self.storage.write(&next)?)?;
            }
            (state.zone, state.history) = (Some(next), History::default());
            state.upkeep.abandon();
            Ok(())
        };
        store().map_err(|error| anyhow!(self.storage.explain(&error)))
    }

    /// Where the configuration asks for what the keys do not allow.
    fn mismatch(&self, slot: &Slot, ring: &KeyRing) -> Option<String> {
        let (path, algorithm) = (words::path(&self.key_path(slot)?), ring.algorithm());
        match &slot.config().sign {
            None => Some(format!("the zone has keys, and stays signed; set `sign = true`, or once its DS has gone, delete `{path}` and reload")),
            Some(sign) => sign.algorithm.filter(|&wanted| wanted != algorithm).map(|_| {
                format!("the zone stays signed with {}, since its algorithm cannot be changed; remove `sign-algorithm`", algorithm.name())
            }),
        }
    }

    fn key_path(&self, slot: &Slot) -> Option<std::path::PathBuf> {
        Some(key_files::path(self.state_dir.as_ref()?, slot.name.name()))
    }
}
