//! A primary zone: its file, and the changes that are made beside that file.

use std::sync::Arc;

use zonecut_authority::Refusal;
use zonecut_config::words::count;
use zonecut_config::{SerialPolicy, Source};
use zonecut_wire::rdata::serial_after;
use zonecut_wire::{ExtendedError, Rcode, Rtype};
use zonecut_zone::{ChangeSet, Delta, Zone};

use crate::context::Cx;
use crate::edits::{Evidence, lacks_some};
use crate::gate::{Gate, Keeping, Steps, Version};
use crate::host::{Host, Level};
use crate::ledger::Tie;
use crate::outcome::{Rejection, Taken};
use crate::patch::Revision;
use crate::problems::Topic;
use crate::serial::has_same_data;
use crate::signing::{Signing, finish, plain};
use crate::versions::Versions;
use crate::{Attempt, explain};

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
pub struct Primary {
    /// The file as it was last taken.
    source: Option<Zone>,
    /// Whether that is known not to begin as an export does.
    is_handmade: bool,
    /// Whether the zone may be without records that the file has, which each load then says.
    pub is_apart: bool,
    /// Whether what is stored for it cannot be read. It is then left as it is.
    pub is_shut_out: bool,
}

/// A new version of the file.
pub struct File {
    pub zone: Zone,
    pub how: How,
}

#[derive(Clone, Copy, PartialEq)]
pub enum How {
    /// Its edits count.
    Edited,
    /// It replaces the zone, whose serial goes forward.
    Replacing,
    /// It replaces a zone that has no claim on its serial.
    Afresh,
}

type Outcome = Result<Taken, Rejection>;

impl Primary {
    pub fn with(source: Option<Zone>) -> Primary {
        Primary {
            source,
            ..Primary::default()
        }
    }

    pub fn source(&self) -> Option<&Zone> {
        self.source.as_ref()
    }

    /// Where a version is kept that can be made from the file again.
    pub fn keeping<H: Host>(&self, cx: &Cx<'_, H>) -> Keeping<'_> {
        let source = self.source.as_ref().filter(|_| self.can_store(cx));
        source.map_or(Keeping::Loose, Keeping::Stored)
    }

    /// Where a version is kept that nothing else has.
    pub fn safe_keeping<H: Host>(&self, cx: &Cx<'_, H>) -> Attempt<Keeping<'_>> {
        match (&self.source, cx.shelf.fault()) {
            (_, Some(error)) => Err(cx.host.explain(&error)),
            (Some(source), None) if !self.is_shut_out => Ok(Keeping::Stored(source)),
            _ => Err("what is stored for the zone cannot be read; see `zonecut status`".into()),
        }
    }

    pub fn take<H: Host>(
        &mut self,
        cx: &mut Cx<'_, H>,
        gate: &mut Gate<H>,
        signing: Option<&mut Signing>,
        file: File,
    ) -> Outcome {
        let File {
            zone: mut file,
            how,
        } = file;
        let may_merge = gate.tie() == Tie::Updated || cx.config.takes_updates();
        let place = cx.config.file().filter(|_| may_merge);
        let is_export = place.is_some_and(|place| cx.host.is_export(place, &file));
        // The serial of a catalog that we make says nothing.
        if let Some(source) = self
            .source
            .as_ref()
            .filter(|_| cx.config.source == Source::Catalog)
        {
            file = file
                .with_serial(source.soa().serial)
                .map_err(|problem| Rejection::Other(explain(problem)))?;
        }
        // Secondaries may have other records under the current serial, which is ours to raise.
        let is_owed = gate.is_in_doubt() && !gate.is_made() && gate.tie() == Tie::File;
        let how = match how {
            How::Edited if is_owed && cx.config.serial != SerialPolicy::File => How::Replacing,
            how => how,
        };
        let is_same = |source: &Zone| match signing {
            Some(_) => source.soa().serial == file.soa().serial && has_same_data(source, &file),
            None => source.difference(&file, 0).is_some(),
        };
        let taken = match (gate.zone().cloned(), &self.source) {
            (Some(_), Some(source)) if how == How::Edited && is_same(source) => Taken::Same,
            (Some(live), Some(source)) if how == How::Edited && gate.tie() == Tie::Updated => self
                .merge(
                    cx,
                    gate,
                    signing.as_deref(),
                    (&live, source),
                    (&file, is_export),
                )?,
            (Some(live), Some(_)) if signing.is_some() && live.is_signed() && gate.is_made() => {
                let unsigned = live
                    .unsigned()
                    .map_err(|problem| Rejection::Keys(explain(problem)))?;
                let changes =
                    file.plain(unsigned.difference(&file, usize::MAX).unwrap_or_default());
                self.revise(cx, gate, signing.as_deref(), &live, changes, &file)?
            }
            _ => self.replace(cx, gate, signing, &file, how)?,
        };
        self.is_handmade = may_merge && !is_export;
        self.is_apart = match (gate.tie(), gate.zone()) {
            (Tie::Updated, Some(live)) => lacks_some(live, &file),
            (tie, _) => tie == Tie::RolledBack,
        };
        if taken != Taken::Same {
            self.source = Some(file);
            gate.note_export(cx, None);
        }
        Ok(taken)
    }

    /// The outcome of each update. If storing fails they all fail, since each saw those before it.
    pub fn update<H: Host, R: Revision>(
        &self,
        cx: &mut Cx<'_, H>,
        gate: &mut Gate<H>,
        signing: Option<&Signing>,
        updates: &[R],
    ) -> Result<Vec<Result<(), R::Error>>, Refusal> {
        let mut zone = gate.zone().cloned().ok_or(Refusal::UNAVAILABLE)?;
        let (mut deltas, acl, time) = (Vec::new(), &cx.config.access.update, cx.unix());
        let apply = |update: &R| {
            if signing.is_some() && !zone.is_signed() {
                return Err(NOT_SIGNED.into());
            }
            if let Some(step) = update.step(&zone, acl, signing.is_some())? {
                let (next, changes) =
                    finish(cx, gate, signing, &zone, step).map_err(|_| NOT_SIGNED)?;
                deltas.extend(Delta::new(&changes, time, &update.cause()).map(Arc::new));
                zone = next;
            }
            Ok(())
        };
        let outcomes = updates.iter().map(apply).collect();
        if !deltas.is_empty() {
            let text = format!(
                "serial {} after {}",
                zone.soa().serial,
                count(deltas.len(), "update")
            );
            let version = Version {
                zone,
                steps: Steps::Known(deltas),
                is_made: true,
                tie: Tie::Updated,
                file: None,
            };
            if let Err(cause) = self
                .safe_keeping(cx)
                .and_then(|keeping| gate.admit(cx, version, keeping))
            {
                cx.complain(Topic::Updates, &format!("updates get SERVFAIL: {cause}"));
                return Err(NOT_STORED);
            }
            cx.problems.clear(Topic::Updates);
            cx.log(Level::Info, &text);
        }
        Ok(outcomes)
    }

    /// Makes the records of an earlier version current again, under a new serial. `by` ends the
    /// cause in the history.
    pub fn roll_back<H: Host>(
        &self,
        cx: &mut Cx<'_, H>,
        gate: &mut Gate<H>,
        signing: Option<&Signing>,
        (serial, by): (u32, &str),
    ) -> Attempt {
        let live = gate.zone().cloned().ok_or("the zone is not loaded")?;
        if live.is_signed() && signing.is_none() {
            return Err("the zone is presigned, and a new serial would break its signature".into());
        }
        let mut undo = versions(gate, &live).undo(serial)?;
        // Signing has ended here since that version, and its signatures do not come back.
        if gate.is_made() && undo.added.iter().any(|it| it.rtype == Rtype::RRSIG) {
            undo = live.plain(undo);
        }
        let Some(step) = live.revise(plain(signing, &live, undo)).map_err(explain)? else {
            return Ok(());
        };
        let (zone, changes) = finish(cx, gate, signing, &live, step)?;
        if zone.is_signed() && signing.is_none() {
            return Err(
                "that version is signed, and a new serial would break its signature".into(),
            );
        }
        let steps = Steps::one(
            &changes,
            cx.unix(),
            &format!("rollback to serial {serial}{by}"),
        );
        // The version that comes back may have had updates, though the current one has none.
        let tie = match &self.source {
            Some(source) if has_same_data(source, &zone) => Tie::File,
            _ if cx.config.takes_updates()
                && gate
                    .history()
                    .iter()
                    .any(|it| it.cause.starts_with("update")) =>
            {
                Tie::Updated
            }
            _ if gate.tie() == Tie::Updated => Tie::Updated,
            _ => Tie::RolledBack,
        };
        let version = Version {
            zone,
            steps,
            is_made: true,
            tie,
            file: None,
        };
        gate.admit(cx, version, self.safe_keeping(cx)?)
    }

    /// Gives the current records a new serial, without signatures unless there is a signer.
    pub fn reissue<H: Host>(
        &self,
        cx: &mut Cx<'_, H>,
        gate: &mut Gate<H>,
        signing: Option<&mut Signing>,
        cause: &str,
    ) -> Attempt {
        let Some(live) = gate.zone() else {
            return Ok(());
        };
        let serial = gate.next_serial(cx, Some(live.soa().serial), None);
        let next = live.unsigned().and_then(|zone| zone.with_serial(serial));
        let zone = match signing {
            Some(signing) => signing.sign_whole(cx, gate, &next.map_err(explain)?)?,
            None => next.map_err(explain)?,
        };
        let version = Version {
            zone,
            steps: Steps::Whole(cause),
            is_made: true,
            tie: gate.tie(),
            file: None,
        };
        gate.admit(cx, version, self.keeping(cx))
    }

    /// Makes the edits of the file to a zone that has updates.
    fn merge<H: Host>(
        &self,
        cx: &mut Cx<'_, H>,
        gate: &mut Gate<H>,
        signing: Option<&Signing>,
        (live, source): (&Zone, &Zone),
        (file, is_export): (&Zone, bool),
    ) -> Outcome {
        let evidence = Evidence {
            source,
            live: &versions(gate, live),
            exported: gate.exported(),
            is_new_shape: self.is_handmade,
        };
        let export = is_export.then(|| evidence.base_of(file)).transpose();
        let export = export.map_err(Rejection::Other)?.flatten();
        let base = export.as_ref().unwrap_or(source);
        let edits = plain(
            signing,
            file,
            base.difference(file, usize::MAX).unwrap_or_default(),
        );
        let clashes = |all| Rejection::Clashes(cx.id.name.clone(), all, gate.history().clone());
        let changes = live.merge(base, file, &edits).map_err(clashes)?;
        if !file.is_signed() || signing.is_some() {
            return self.revise(cx, gate, signing, live, changes, file);
        }
        let rest = live
            .apply(&changes)
            .ok()
            .and_then(|merged| merged.difference(file, 4096));
        match rest.is_some_and(|rest| rest.removed.iter().all(|r| r.rtype == Rtype::SOA)) {
            true => self.replace(cx, gate, None, file, How::Replacing),
            false => Err(Rejection::Signed),
        }
    }

    /// Takes a file as a step from the live zone.
    fn revise<H: Host>(
        &self,
        cx: &mut Cx<'_, H>,
        gate: &mut Gate<H>,
        signing: Option<&Signing>,
        live: &Zone,
        changes: ChangeSet,
        file: &Zone,
    ) -> Outcome {
        let broken = |_| Rejection::Clashes(cx.id.name.clone(), Vec::new(), gate.history().clone());
        let Some(step) = live.revise(changes).map_err(broken)? else {
            let tie = if has_same_data(live, file) {
                Tie::File
            } else {
                Tie::Updated
            };
            return gate
                .retake(cx, file, tie)
                .map(|()| Taken::Merged)
                .map_err(Rejection::Other);
        };
        let (zone, changes) = finish(cx, gate, signing, live, step).map_err(Rejection::Keys)?;
        let is_file = gate.tie() != Tie::Updated || has_same_data(&zone, file);
        let version = Version {
            zone,
            steps: Steps::one(&changes, cx.unix(), cause(cx)),
            is_made: true,
            tie: if is_file { Tie::File } else { Tie::Updated },
            file: Some(file),
        };
        gate.admit(cx, version, self.keeping(cx))
            .map_err(Rejection::Other)?;
        Ok(Taken::Merged)
    }

    /// Makes a file the zone.
    fn replace<H: Host>(
        &self,
        cx: &mut Cx<'_, H>,
        gate: &mut Gate<H>,
        signing: Option<&mut Signing>,
        file: &Zone,
        how: How,
    ) -> Outcome {
        let (own, live) = (
            file.soa().serial,
            gate.zone().filter(|_| how != How::Afresh),
        );
        let old = live.map(|live| live.soa().serial);
        let is_raised =
            how == How::Replacing && gate.is_in_doubt() && !gate.is_made() && !file.is_signed();
        if signing.is_none()
            && !gate.is_overtaken()
            && !is_raised
            && live.is_some_and(|live| live.difference(file, 0).is_some())
        {
            return gate
                .retake(cx, file, Tie::File)
                .map(|()| Taken::Whole)
                .map_err(Rejection::Other);
        }
        let is_kept_here =
            cx.config.serial != SerialPolicy::File || cx.config.source == Source::Catalog;
        let serial = match &signing {
            // Secondaries may have the file's own serial without signatures.
            Some(_) => gate.next_serial(cx, old.or(Some(own)), Some(own)),
            None if file.is_signed() => own,
            None if !is_kept_here
                && old.is_some_and(|old| serial_after(own, old))
                && !gate.is_overtaken() =>
            {
                own
            }
            None if is_kept_here || gate.is_made() || how == How::Replacing => {
                gate.next_serial(cx, old, Some(own))
            }
            None => own,
        };
        let mut zone = match serial == own {
            true => file.clone(),
            false => file
                .with_serial(serial)
                .map_err(|problem| Rejection::Other(explain(problem)))?,
        };
        let is_made = serial != own || signing.is_some();
        if let Some(signing) = signing {
            zone = signing
                .sign_whole(cx, gate, &zone)
                .map_err(Rejection::Keys)?;
        }
        let keeping = match (is_made || is_kept_here) && self.can_store(cx) {
            true => Keeping::Stored(self.source.as_ref().unwrap_or(file)),
            false => Keeping::Loose,
        };
        let version = Version {
            zone,
            steps: Steps::Whole(cause(cx)),
            is_made,
            tie: Tie::File,
            file: Some(file),
        };
        gate.admit(cx, version, keeping).map_err(Rejection::Other)?;
        Ok(match old.is_some_and(|old| !serial_after(serial, old)) {
            true => Taken::WithOldSerial,
            false => Taken::Whole,
        })
    }

    fn can_store<H: Host>(&self, cx: &Cx<'_, H>) -> bool {
        !self.is_shut_out && cx.shelf.fault().is_none()
    }
}

/// What the history calls a new version of the zone's source.
fn cause<H: Host>(cx: &Cx<'_, H>) -> &'static str {
    match cx.config.source {
        Source::Store => "making anew through the API",
        Source::Catalog => "change of the members",
        _ => "edit of the file",
    }
}

fn versions<H: Host>(gate: &Gate<H>, live: &Zone) -> Versions {
    Versions {
        zone: live.clone(),
        history: gate.history().clone(),
    }
}
