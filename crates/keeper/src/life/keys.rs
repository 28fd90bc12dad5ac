//! The events of a zone's keys, and of its parent's DS.

use zonecut_dnssec::{Algorithm, KeyRing};

use super::{Life, Role};
use crate::Attempt;
use crate::context::Cx;
use crate::gate::Keeping;
use crate::host::{Host, Level};
use crate::problems::Topic;
use crate::sentry::{Cause, Sighting};
use crate::signing::Signing;

const NOT_SIGNED: &str = "the zone is not signed here";

/// What an operator can have done to a zone's keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyOrder {
    /// Replace the KSK, or all keys if they are not of the algorithm that they should be.
    Roll,
    RollZsk,
    /// The parent has the DS records that are asked for.
    Confirm,
    /// The other signers publish the new keys.
    ConfirmShared,
    Unsign,
    CancelUnsign,
}

impl<H: Host> Life<H> {
    pub fn order_keys(&mut self, cx: &mut Cx<'_, H>, order: KeyOrder) -> Attempt {
        let wanted = cx.config.sign.as_ref().and_then(|sign| sign.algorithm);
        if order == KeyOrder::Confirm {
            return self.confirm(cx, false);
        }
        // An answer from before this may not hold any more.
        self.gate.ask_parent_again();
        self.change_keys(cx, |ring| {
            let is_sha1 = matches!(
                ring.algorithm(),
                Algorithm::RsaSha1 | Algorithm::RsaSha1Nsec3
            );
            let wanted = wanted.or(is_sha1.then(Algorithm::default));
            let is_unshared = ring.keys().iter().any(|k| k.is_unshared());
            match (order, wanted.filter(|&it| ring.algorithms() != [it])) {
                (KeyOrder::Roll, Some(algorithm)) => ring.roll_algorithm(algorithm)?,
                (KeyOrder::Roll, None) => ring.roll_ksk()?,
                (KeyOrder::RollZsk, _) => ring.roll_zsk()?,
                (KeyOrder::ConfirmShared, _) if is_unshared => ring.confirm_shared(),
                (KeyOrder::Unsign, _) if !ring.is_ending() => ring.set_ending(true),
                (KeyOrder::CancelUnsign, _) if ring.is_ending() => ring.set_ending(false),
                (KeyOrder::Unsign, _) => Err("the zone is going insecure already")?,
                (KeyOrder::CancelUnsign, _) => Err("the zone is not going insecure")?,
                _ => Err("no key waits for another signer; see `zonecut dnssec status`")?,
            }
            Ok(())
        })
    }

    /// Whether it has gone insecure, and stays so though it has `sign`.
    pub fn has_ended(&self) -> bool {
        self.has_ended
    }

    /// Finds the keys, if the zone is to be signed here.
    pub(super) fn find_keys(&mut self, cx: &mut Cx<'_, H>) {
        self.signing = Signing::find(cx, self.signing.take(), self.gate.zone());
        cx.problems.clear(Topic::Signing);
        let is_own = self.gate.is_made() && self.gate.zone().is_some_and(|zone| zone.is_signed());
        if self.signing.is_some() || is_own {
            self.gate.recall(cx);
        }
        self.gate.ask_parent_again();
        self.has_ended = false;
        // Keys that have ended must pass the gate first, if the last version was signed here.
        if self.signing.is_some()
            && !(self.gate.is_made() && self.gate.sentry(cx).trail().is_signed())
        {
            self.end_signing(cx);
        }
    }

    pub(super) fn sign(&mut self, cx: &mut Cx<'_, H>) -> Attempt {
        let Some(signing) = &mut self.signing else {
            return Ok(());
        };
        let keeping = match &mut self.role {
            Role::Primary(primary) => primary.keeping(cx),
            Role::Secondary(secondary) if secondary.own_file.is_some() => Keeping::Loose,
            Role::Secondary(secondary) => {
                secondary.remember(&self.gate);
                Keeping::Copy
            }
            Role::Unborn => return Ok(()),
        };
        signing.renew(cx, &mut self.gate, keeping)?;
        if self.end_signing(cx) {
            cx.log(
                Level::Info,
                "no cache has its DS any more, and it is no longer signed",
            );
        }
        Ok(())
    }

    /// Looks at the parent if that is due, and at the chain.
    pub(super) fn guard(&mut self, cx: &mut Cx<'_, H>) {
        if self.gate.is_guarded(cx) {
            let is_eager = self.is_eager(cx);
            let sighting = self.gate.sentry(cx).watch(cx, is_eager);
            self.see_parent(cx, sighting);
            self.gate.guard(cx);
        }
    }

    /// Whether something waits for the parent.
    pub(super) fn is_eager(&self, cx: &Cx<'_, H>) -> bool {
        self.held().is_some_and(KeyRing::awaits_parent) || cx.problems.causes().next().is_some()
    }

    pub(super) fn see_parent(&mut self, cx: &mut Cx<'_, H>, sighting: Option<Sighting>) {
        let (Some(sighting), Some(zone)) = (sighting, self.gate.zone().cloned()) else {
            return;
        };
        if self.gate.sentry(cx).note_seen(cx, &zone, &sighting) {
            self.signing.iter_mut().for_each(|signing| signing.prod());
        }
        let is_met = |ring: &KeyRing| {
            sighting.iter().all(|records| {
                let data = Vec::from_iter(records.iter().map(|record| &*record.data));
                ring.is_met_by(zone.origin(), &data)
            })
        };
        if self
            .held()
            .is_some_and(|ring| ring.awaits_parent() && is_met(ring))
        {
            match self.confirm(cx, true) {
                Ok(()) => cx.log(
                    Level::Info,
                    "the parent has the DS records that were asked for",
                ),
                Err(cause) => cx.complain(Topic::Signing, &format!("signing: {cause}")),
            }
        }
    }

    fn held(&self) -> Option<&KeyRing> {
        self.signing()?.held()
    }

    fn confirm(&mut self, cx: &mut Cx<'_, H>, is_seen: bool) -> Attempt {
        let signing = self.signing.as_mut().ok_or(NOT_SIGNED)?;
        signing.prepare(cx, &mut self.gate, None)?;
        let is_disputed = cx.problems.has_cause(Cause::Ds);
        let ring = signing
            .held()
            .filter(|ring| ring.awaits_parent() || is_disputed);
        let ring = ring.ok_or("no KSK is waiting for its DS; see `zonecut dnssec status`")?;
        let sentry = self.gate.sentry(cx);
        let ttl = sentry.note_met(cx, ring, is_seen);
        sentry.store(cx)?;
        if !is_seen {
            sentry.ask_again();
        }
        self.change_keys(cx, |ring| {
            ring.confirm_ds(Some(ttl));
            Ok(())
        })
    }

    fn change_keys(
        &mut self,
        cx: &mut Cx<'_, H>,
        change: impl FnOnce(&mut KeyRing) -> Attempt,
    ) -> Attempt {
        let signing = self.signing.as_mut().ok_or(NOT_SIGNED)?;
        signing.change(cx, &mut self.gate, change)?;
        self.sign(cx)
    }

    /// Lets go of keys that have ended. Their file stays while the zone has `sign`, so that no new
    /// ones are made. Returns whether there were such keys.
    fn end_signing(&mut self, cx: &mut Cx<'_, H>) -> bool {
        let has_ended = |signing: &mut Box<Signing>| signing.ring().is_some_and(KeyRing::has_ended);
        if self.signing.take_if(has_ended).is_none() {
            return false;
        }
        self.has_ended = cx.config.sign.is_some();
        match self.has_ended {
            true => cx.complain(Topic::Signing, &format!(
                "the zone has gone insecure; remove `sign`, or sign it anew with `zonecut dnssec unsign {} --cancel`",
                cx.id
            )),
            // If this fails, it is tried again at the next load.
            false => _ = cx.host.set_keys_aside(cx.id),
        }
        true
    }
}
