//! Where the gate calls on its [`Sentry`].

use std::sync::Arc;

use zonecut_zone::{Delta, Zone};

use super::Gate;
use crate::Attempt;
use crate::context::Cx;
use crate::host::Host;
use crate::ledger::Tie;
use crate::sentry::{Maker, Sentry, Shape};

/// The shape of a version that may pass, and whether it is only that of the names which changed.
pub type Pass = Option<(Shape, bool)>;

impl<H: Host> Gate<H> {
    /// The sentry, which knows the current version, if that is the one that was last published.
    pub fn sentry(&mut self, cx: &Cx<'_, H>) -> &mut Sentry {
        self.scanned(cx, true)
    }

    /// Has the sentry look through all of the current version, unless it knows that exactly.
    pub fn scan(&mut self, cx: &Cx<'_, H>) {
        self.scanned(cx, false);
    }

    /// Takes what earlier processes knew, for a zone that is or was signed here.
    pub fn recall(&mut self, cx: &Cx<'_, H>) {
        (self.sentry.get_or_insert_default()).recall(cx, self.zone.as_ref());
    }

    pub fn ask_parent_again(&mut self) {
        self.sentry.iter_mut().for_each(|sentry| sentry.ask_again());
    }

    /// Whether there is a chain of trust to watch over, or a parent to ask for one.
    pub fn is_guarded(&self, cx: &Cx<'_, H>) -> bool {
        self.zone.as_ref().is_some_and(|zone| {
            (zone.is_signed() || self.sentry.is_some() || !cx.config.parents.is_empty())
                && !self.is_overtaken()
        })
    }

    /// Reports what is wrong with the chain of the current version.
    pub fn guard(&mut self, cx: &mut Cx<'_, H>) {
        if let Some(zone) = &self.zone {
            let sentry = self.sentry.get_or_insert_default();
            sentry.tick(cx, zone, self.is_made);
            if !sentry.is_needed(cx) && !zone.is_signed() {
                self.sentry = None;
            }
        }
    }

    pub fn guard_due(&self, cx: &Cx<'_, H>, is_eager: bool) -> Option<u64> {
        match &self.sentry {
            _ if !self.is_guarded(cx) => None,
            Some(sentry) => sentry.due(cx, self.is_made, is_eager),
            None => Some(0),
        }
    }

    /// A secondary must serve what its primaries do, and may have missed the steps that led there,
    /// so their versions are only reported. So is a file with no version before it.
    pub(super) fn judge(
        &mut self,
        cx: &mut Cx<'_, H>,
        (zone, is_made, tie): (&Zone, bool, Tie),
        deltas: Option<&[Arc<Delta>]>,
    ) -> Attempt<Pass> {
        let old = self.zone.clone();
        let is_first_file = old.is_none() && !is_made && tie != Tie::Copy;
        if is_first_file && (zone.is_signed() || cx.host.has_trail(cx.id)) {
            self.sentry.get_or_insert_default().recall_file(cx);
        }
        if !zone.is_signed() && self.sentry.is_none() && !old.as_ref().is_some_and(Zone::is_signed)
        {
            return Ok(None);
        }
        let maker = match zone.is_signed() {
            true if is_made => Some(Maker::Here),
            false if self.is_made && (tie != Tie::Copy || self.tie == Tie::Copy) => {
                Some(Maker::Here)
            }
            _ => (tie != Tie::Copy && old.is_some()).then_some(Maker::Other),
        };
        if maker.is_none() && deltas.is_none() {
            return Ok(None);
        }
        let sentry = self.sentry(cx);
        sentry
            .judge(cx, (old.as_ref(), zone), deltas, maker)
            .map(Some)
    }

    pub(super) fn pass(&mut self, cx: &Cx<'_, H>, pass: Pass) {
        match (&mut self.sentry, pass) {
            (Some(sentry), Some(pass)) => {
                sentry.pass(cx, pass, self.is_made);
                sentry.note_file(
                    self.zone
                        .as_ref()
                        .filter(|_| !self.is_made && self.tie != Tie::Copy),
                );
            }
            (Some(sentry), None) => sentry.lose_sight(),
            (None, _) => {}
        }
    }

    fn scanned(&mut self, cx: &Cx<'_, H>, is_lazy: bool) -> &mut Sentry {
        let is_overtaken = self.is_overtaken();
        let sentry = self.sentry.get_or_insert_default();
        if let Some(zone) = self.zone.as_ref().filter(|_| !is_overtaken) {
            sentry.scan(cx, zone, self.is_made, is_lazy);
        }
        sentry
    }
}
