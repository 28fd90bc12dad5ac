//! The part of the gate that keeps a zone's chain of trust whole: it judges each version as a
//! validator with a warm cache would, and reports one that is served and goes bad.

mod breach;
mod dates;
mod ds;
mod parent;
mod report;
mod rules;
mod shape;
mod trail;

use std::sync::Arc;

use zonecut_config::words;
use zonecut_dnssec::Rrsig;
use zonecut_wire::{FoldedName, Record, Rtype};
use zonecut_zone::{Delta, Fault, Zone, audit_change};

pub use self::breach::{Breach, Cause, Causes};
pub use self::parent::Sighting;
use self::parent::Watch;
pub use self::rules::Maker;
pub use self::shape::Shape;
use self::shape::{Kind, Set, Span};
pub use self::trail::Trail;
use crate::context::Cx;
use crate::host::{Host, Level, Time};
use crate::{Attempt, serial};

/// The command that every refusal names.
pub const OVERRIDE: &str = "zonecut dnssec override";

const DAY: u32 = 86_400;

/// How many milliseconds an override waits for a version.
const GRACE: u64 = 600_000;

/// Only a zone that is signed, has been, or has `parent-servers` needs one.
#[derive(Default)]
pub struct Sentry {
    trail: Trail,
    /// It may be too narrow while the sentry is rough.
    span: Option<Span>,
    /// The keys that its CDS set names.
    asked: Option<Set>,
    /// When all of the current version was last looked through, if it has been.
    scanned: Option<u64>,
    /// Whether it has changed since.
    is_rough: bool,
    /// Whether the zone is signed here.
    is_own: bool,
    /// Whether it comes from a file that another tool signs. The trail of either kind is stored.
    is_filed: bool,
    /// Whether the current version has come with a start, after another, and has yet to be judged.
    is_unjudged: bool,
    /// Why it would not have passed. It is served for want of the other, and is not in the trail.
    objection: Option<Breach>,
    /// The date in the stored trail, unless that lacks something.
    stored: Option<u64>,
    /// Until this time, nothing is refused.
    overridden: Option<u64>,
    watch: Watch,
}

impl Sentry {
    /// Takes the trail that an earlier process has left, unless it knows more than that already.
    pub fn recall<H: Host>(&mut self, cx: &Cx<'_, H>, live: Option<&Zone>) {
        if std::mem::replace(&mut self.is_own, true) || self.trail.is_signed() {
            return;
        }
        if let Some(trail) = cx.host.read_trail(cx.id) {
            (self.stored, self.trail) = (Some(trail.dates.noted), trail);
            self.scanned = None;
        }
        // The last signature that was made shows a date that has been reached.
        let signatures = live.and_then(|zone| zone.apex().signatures(Rtype::SOA));
        let made = signatures.and_then(|set| Rrsig::parse(set.data().next()?));
        let dates = &mut self.trail.dates;
        if let Some(made) = made.filter(|_| dates.millis.is_none()) {
            let reached = u64::from(made.inception) + 3600;
            dates.noted = (dates.noted.max(reached)).max((reached + dates.ahead).min(cx.unix()));
        }
    }

    /// For a file that comes with no version before it in this process.
    pub fn recall_file<H: Host>(&mut self, cx: &Cx<'_, H>) {
        self.is_filed = true;
        let trail = cx
            .host
            .read_trail(cx.id)
            .filter(|trail| trail.digest != 0 && !self.is_own);
        if let Some(trail) = trail {
            (self.stored, self.trail, self.is_unjudged) = (Some(trail.dates.noted), trail, true);
        }
    }

    /// Notes a version that is a file which is not signed here, or with none, that it is no such.
    pub fn note_file(&mut self, file: Option<&Zone>) {
        self.is_filed |= file.is_some();
        let digest = file
            .filter(|file| file.is_signed())
            .map_or(0, |file| serial::digest(file).max(1));
        if std::mem::replace(&mut self.trail.digest, digest) != digest {
            self.stored = None;
        }
    }

    pub fn trail(&self) -> &Trail {
        &self.trail
    }

    /// The latest that the date may really be, and how many seconds before that the earliest.
    pub fn date<H: Host>(&mut self, cx: &Cx<'_, H>) -> (u64, u32) {
        self.look(cx);
        let dates = &self.trail.dates;
        (
            dates.noted + dates.behind,
            (dates.ahead + dates.behind) as u32,
        )
    }

    /// Looks through all of the current version, unless it knows that exactly, or with `is_lazy` at all.
    pub fn scan<H: Host>(&mut self, cx: &Cx<'_, H>, zone: &Zone, is_made: bool, is_lazy: bool) {
        self.look(cx);
        if self.scanned.is_none() || self.is_rough && !is_lazy {
            let shape = Shape::of(zone, zone.nodes(), is_made, cx.unix());
            if std::mem::take(&mut self.is_unjudged) && !is_made {
                self.objection = self.object(cx, zone, &shape).err();
            }
            if self.objection.is_some() {
                (self.span, self.scanned) = (shape.span, Some(cx.millis()));
                return;
            }
            if self.is_filed && self.scanned.is_none() {
                self.note_file(Some(zone).filter(|_| !is_made));
            }
            self.note(cx, &shape, false, is_made);
        }
    }

    /// Only a file that has changed since the last process is verified.
    fn object<H: Host>(&self, cx: &Cx<'_, H>, zone: &Zone, shape: &Shape) -> Result<(), Breach> {
        if serial::digest(zone).max(1) == self.trail.digest || self.trail.is_insecure() {
            return Ok(());
        }
        self.trail.judge(shape, Maker::Other, false)?;
        let faults = zone
            .is_signed()
            .then(|| audit_change(zone, zone, cx.unix()));
        let mut faults = faults.into_iter().flatten();
        let fault =
            faults.find(|fault| !matches!(fault.code, "signature-expiring" | "signature-time"));
        fault.map_or(Ok(()), |fault| {
            Err(Breach::new(Cause::Signatures, fault.cause))
        })
    }

    /// Judges the version that follows `old`. The result is for [`Sentry::pass`].
    pub fn judge<H: Host>(
        &mut self,
        cx: &mut Cx<'_, H>,
        (old, new): (Option<&Zone>, &Zone),
        deltas: Option<&[Arc<Delta>]>,
        maker: Option<Maker>,
    ) -> Attempt<(Shape, bool)> {
        let is_made = maker == Some(Maker::Here);
        let shape = match deltas {
            Some(deltas) => {
                let records = deltas.iter().flat_map(|delta| delta.records());
                let signatures = records.filter(|record| record.rtype == Rtype::RRSIG);
                let node = |record: Record<'_>| new.node(FoldedName::new(record.owner).name());
                Shape::of(new, signatures.filter_map(node), is_made, cx.unix())
            }
            None => Shape::of(new, new.nodes(), is_made, cx.unix()),
        };
        if let Some(maker) = maker {
            let verdict = self.foresee(cx, &shape, maker).and_then(|()| match old {
                Some(old) if maker == Maker::Other => self.audit(cx, old, new),
                _ => Ok(()),
            });
            verdict.map_err(|breach| refuse(cx, "it would make the zone bogus", &breach))?;
        }
        Ok((shape, deltas.is_some()))
    }

    /// Judges a version of which only the shape is known.
    pub fn foresee<H: Host>(
        &mut self,
        cx: &Cx<'_, H>,
        shape: &Shape,
        maker: Maker,
    ) -> Result<(), Breach> {
        self.look(cx);
        match self.is_overridden(cx) {
            true => Ok(()),
            false => self.trail.judge(shape, maker, self.has_expired(cx)),
        }
    }

    /// The version that was judged has become the current one.
    pub fn pass<H: Host>(
        &mut self,
        cx: &Cx<'_, H>,
        (shape, is_part): (Shape, bool),
        is_made: bool,
    ) {
        let is_forced =
            self.is_overridden(cx) && self.trail.judge(&shape, Maker::Step, false).is_err();
        if is_forced || self.trail.is_mended_by(&shape) {
            // What was cached before is past saving, and must not hold up what comes next.
            let is_seen = self.trail.is_ds_seen;
            (self.trail.entries)
                .retain(|it| is_seen && it.set.kind == Kind::Ds && it.until.is_none());
            self.scanned = None;
        }
        (self.overridden, self.objection, self.is_unjudged) = (None, None, false);
        self.note(cx, &shape, is_part, is_made);
    }

    /// The current version has been replaced by one that was not judged.
    pub fn lose_sight(&mut self) {
        (self.scanned, self.objection) = (None, None);
    }

    /// Lets the next version pass, whatever it breaks.
    pub fn stand_aside(&mut self, now: Time) {
        match self.objection.take() {
            // That version is served already, and starts the trail anew.
            Some(_) => (self.trail, self.scanned) = (Trail::default(), None),
            None => self.overridden = Some(now.millis + GRACE),
        }
    }

    pub fn is_overridden<H: Host>(&self, cx: &Cx<'_, H>) -> bool {
        self.overridden.is_some_and(|until| cx.millis() < until)
    }

    pub fn store<H: Host>(&mut self, cx: &Cx<'_, H>) -> Attempt {
        let noted = self.trail.dates.noted;
        let is_old = |date: u64| self.is_own && date.abs_diff(noted) > DAY.into();
        if (self.is_own || self.is_filed) && self.stored.is_none_or(is_old) {
            cx.host.write_trail(cx.id, &self.trail)?;
            self.stored = Some(noted);
        }
        Ok(())
    }

    fn look<H: Host>(&mut self, cx: &Cx<'_, H>) {
        let is_start = self.trail.dates.millis.is_none();
        let jump = self.trail.look(cx.host.now());
        self.stored = self.stored.filter(|_| jump == 0);
        // A step forward at the start is only the guess that an earlier one has been undone.
        if self.is_own && (jump < 0 || jump > 0 && !is_start) {
            let way = if jump > 0 { "forward" } else { "back" };
            let text = format!(
                "the date has jumped {way} by {} seconds; until {}, signatures are made to hold by the old date too",
                jump.unsigned_abs(),
                words::time(self.trail.dates.believed)
            );
            cx.log(Level::Refusal, &text);
        }
    }

    fn note<H: Host>(&mut self, cx: &Cx<'_, H>, shape: &Shape, is_part: bool, is_made: bool) {
        self.asked = shape.sets(Kind::Asked).next().cloned();
        if self.trail.note(shape, is_part, is_made) {
            self.stored = None;
        }
        self.span = match (self.span.filter(|_| is_part), shape.span) {
            (Some(old), Some(new)) => Some(old.and(new)),
            (_, new) => new,
        };
        self.is_rough = is_part;
        if !is_part {
            self.scanned = Some(cx.millis());
        }
    }

    /// By every date that may be the true one.
    fn has_expired<H: Host>(&self, cx: &Cx<'_, H>) -> bool {
        let earliest = cx.unix().saturating_sub(if self.is_own {
            self.trail.dates.ahead
        } else {
            0
        });
        self.span.is_some_and(|span| span.keys_until <= earliest)
    }

    /// Finds the faults that another signer's version has, and that the one before it had not.
    fn audit<H: Host>(&self, cx: &Cx<'_, H>, old: &Zone, new: &Zone) -> Result<(), Breach> {
        let is_moot = self.is_overridden(cx) || self.trail.is_insecure() || self.has_expired(cx);
        if is_moot || !old.is_signed() || !new.is_signed() {
            return Ok(());
        }
        let mut faults = audit_change(old, new, cx.unix());
        faults.retain(|fault| fault.code != "signature-expiring");
        if !faults.is_empty() {
            let id = |fault: &Fault| (fault.code, fault.owner.clone(), fault.rtype);
            let known = std::collections::HashSet::<_>::from_iter(
                audit_change(old, old, cx.unix()).iter().map(id),
            );
            faults.retain(|fault| !known.contains(&id(fault)));
        }
        match faults.into_iter().next() {
            Some(fault) => Err(Breach::new(Cause::Signatures, fault.cause)),
            None => Ok(()),
        }
    }
}

/// The words for something that is held back, which the status then knows the cause of.
pub fn refuse<H: Host>(cx: &mut Cx<'_, H>, what: &str, breach: &Breach) -> String {
    let text = format!(
        "{what}: {breach} (`{OVERRIDE} {}` goes ahead regardless)",
        cx.id
    );
    cx.problems.blame(breach.cause, &text);
    text
}
