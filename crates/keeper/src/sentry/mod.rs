//! The part of the gate that keeps a zone's chain of trust whole: it judges each version as a
//! validator with a warm cache would, and reports one that is served and goes bad.

mod breach;
mod dates;
mod parent;
mod rules;
mod shape;
mod trail;

use std::sync::Arc;

use zonecut_config::words;
use zonecut_dnssec::{KeyRing, Presence, Rrsig};
use zonecut_wire::{FoldedName, Record, RecordBuf, Rtype};
use zonecut_zone::{Delta, Fault, Zone, audit_change};

pub use self::breach::{Breach, Cause, Causes};
pub use self::parent::Sighting;
use self::parent::Watch;
pub use self::rules::Maker;
pub use self::shape::Shape;
use self::shape::{KeyId, Kind, Set, Span, keys_of};
pub use self::trail::Trail;
use self::trail::{PROPAGATION, UNKNOWN_TTL};
use crate::Attempt;
use crate::context::Cx;
use crate::errand::{Errand, Report};
use crate::host::{Host, Level, Time};
use crate::problems::Topic;

/// The command that every refusal names.
pub const OVERRIDE: &str = "zonecut dnssec override";

const DAY: u32 = 86_400;

/// Signatures with less than this left, or a quarter of their life if that is less, are reported.
const SOON: u32 = 3 * DAY;

/// In milliseconds: how long an override waits for a version, how often a zone that has a fault and
/// keeps changing is looked through, and how often one that has none.
const GRACE: u64 = 600_000;
const RESCAN: u64 = 5000;
const ROUTINE: u64 = 3_600_000;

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
    /// Whether the zone is signed here, so that the trail is stored.
    is_own: bool,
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
            self.note(cx, &shape, false, is_made);
        }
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
        self.overridden = None;
        self.note(cx, &shape, is_part, is_made);
    }

    /// The current version has been replaced by one that was not judged.
    pub fn lose_sight(&mut self) {
        self.scanned = None;
    }

    /// Lets the next version pass, whatever it breaks.
    pub fn stand_aside(&mut self, now: Time) {
        self.overridden = Some(now.millis + GRACE);
    }

    pub fn is_overridden<H: Host>(&self, cx: &Cx<'_, H>) -> bool {
        self.overridden.is_some_and(|until| cx.millis() < until)
    }

    /// Has the parent asked again now, and forgets an answer that is on its way.
    pub fn ask_again(&mut self) {
        self.watch = Watch::default();
    }

    /// Asks the parent if that is due, and gives what it has if it is served here.
    pub fn watch<H: Host>(&mut self, cx: &mut Cx<'_, H>, is_eager: bool) -> Option<Sighting> {
        self.watch.tick(cx, is_eager)
    }

    pub fn hear<H: Host>(
        &mut self,
        cx: &mut Cx<'_, H>,
        errand: &Errand,
        report: Report<H::Image>,
    ) -> Option<Sighting> {
        self.watch.hear(cx, errand, report)
    }

    /// Takes the DS records that the parent's servers have.
    pub fn note_seen<H: Host>(&mut self, cx: &Cx<'_, H>, zone: &Zone, sighting: &Sighting) {
        let keys = keys_of(zone);
        let set = |records: &Vec<RecordBuf>| {
            let ttl = records.iter().map(|record| record.ttl.seconds()).max();
            let data = records.iter().map(|record| &*record.data);
            Set::of_digests(Kind::Ds, zone.origin(), (data, ttl.unwrap_or(0)), &keys)
        };
        let sets = Vec::from_iter(sighting.iter().map(set));
        let ttl = sets.iter().map(|set| set.ttl).max().filter(|&ttl| ttl > 0);
        if let Some(ttl) = ttl.filter(|_| !self.trail.is_ds_seen) {
            let told = (self.trail.entries.iter_mut()).filter(|it| it.set.kind == Kind::Ds);
            told.for_each(|entry| entry.set.ttl = ttl);
        }
        self.note_ds(cx, &sets, true);
    }

    /// The parent has what these keys ask for, by a sighting or else by the operator's word.
    /// Returns for how many seconds its DS may be cached.
    pub fn note_met<H: Host>(&mut self, cx: &Cx<'_, H>, ring: &KeyRing, is_seen: bool) -> u32 {
        let known = self.trail.all(Kind::Ds).map(|entry| entry.set.ttl).max();
        let ttl = known.filter(|&ttl| ttl > 0).unwrap_or(UNKNOWN_TTL);
        let keys = Vec::from_iter(ring.keys().iter().map(|k| k.key.dnskey()));
        let (zone, records) = (cx.id.name.name(), ring.ds(cx.id.name.name()));
        let told = Set::of_digests(
            Kind::Ds,
            zone,
            (records.iter().map(|it| &*it.data), ttl),
            &keys,
        );
        let sets = match is_seen {
            true => self.trail.current(Kind::Ds).cloned().collect(),
            false => vec![told],
        };
        // Nobody may have looked while the parent had these.
        let goes = ring
            .keys()
            .iter()
            .filter(|k| ring.is_ending() || !k.stays());
        let goes = goes.filter(|k| matches!(k.ds(), Presence::Coming | Presence::Present));
        let before =
            Vec::from_iter(goes.map(|k| Set::new(Kind::Ds, [KeyId::of(k.key.dnskey())], ttl)));
        self.note_ds(cx, &before, is_seen);
        self.note_ds(cx, &sets, is_seen);
        ttl
    }

    /// Takes the word of keys that are coming into use for what the trail cannot know.
    pub fn note_believed(&mut self, ring: &KeyRing) {
        if self.trail.believe(ring) {
            self.stored = None;
        }
    }

    /// Reports what is wrong with the current version, and stores the trail.
    pub fn tick<H: Host>(&mut self, cx: &mut Cx<'_, H>, zone: &Zone, is_made: bool) {
        let has_rested = |pause| self.scanned.is_none_or(|at| at + pause <= cx.millis());
        let is_news = !cx.problems.has(Topic::Chain) || has_rested(RESCAN);
        let is_due = has_rested(ROUTINE) || is_news && self.fault(cx, is_made).is_some();
        self.scan(cx, zone, is_made, !is_due);
        match self.fault(cx, is_made) {
            Some(breach) => {
                let harm = if breach.cause == Cause::Expiring {
                    "will be"
                } else {
                    "is"
                };
                let text = format!("the zone {harm} bogus: {breach}");
                cx.problems.blame(breach.cause, &text);
                cx.complain(Topic::Chain, &text);
            }
            None => cx.problems.clear(Topic::Chain),
        }
        match self.store(cx) {
            Ok(()) => cx.problems.clear(Topic::Trail),
            Err(cause) => cx.complain(Topic::Trail, &cause),
        }
    }

    pub fn store<H: Host>(&mut self, cx: &Cx<'_, H>) -> Attempt {
        let noted = self.trail.dates.noted;
        if self.is_own
            && self
                .stored
                .is_none_or(|date| date.abs_diff(noted) > DAY.into())
        {
            cx.host.write_trail(cx.id, &self.trail)?;
            self.stored = Some(noted);
        }
        Ok(())
    }

    pub fn due<H: Host>(&self, cx: &Cx<'_, H>, is_made: bool, is_eager: bool) -> Option<u64> {
        let now = cx.host.now();
        let turns = self
            .span
            .into_iter()
            .flat_map(|span| [span.from, warning(cx, span, is_made), span.until]);
        let turn = turns.filter(|&date| date > now.unix).min();
        let pause = if cx.problems.has(Topic::Chain) {
            RESCAN
        } else {
            ROUTINE
        };
        let scan = match self.scanned {
            Some(at) => self.is_rough.then_some(at + pause),
            None => Some(0),
        };
        let is_unstored = self.is_own && self.stored.is_none() && !cx.problems.has(Topic::Trail);
        let all = [
            turn.map(|date| now.millis_at(date)),
            scan,
            is_unstored.then_some(0),
            self.watch.due(cx, is_eager),
        ];
        all.into_iter().flatten().min()
    }

    /// Whether it has anything to watch over.
    pub fn is_needed<H: Host>(&self, cx: &Cx<'_, H>) -> bool {
        self.is_own
            || self.trail.is_signed()
            || !cx.config.parents.is_empty()
            || cx.problems.has(Topic::Chain)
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

    fn note_ds<H: Host>(&mut self, cx: &Cx<'_, H>, sets: &[Set], is_seen: bool) {
        self.look(cx);
        let lag = if self.is_own { PROPAGATION } else { 0 };
        let is_kept = |set: &Set| match set.kind {
            Kind::Ds => sets.is_empty(),
            Kind::Asked => self.asked.as_ref().is_some_and(|asked| asked.is_like(set)),
            _ => true,
        };
        // The parent may have had those that were asked for before, with the TTL of its own.
        let ttl = sets.iter().map(|set| set.ttl).max().unwrap_or(0);
        for entry in (self.trail.entries.iter_mut())
            .filter(|it| it.set.kind == Kind::Asked && !is_kept(&it.set))
        {
            entry.set.ttl = entry.set.ttl.max(ttl);
        }
        let is_new = self.trail.replace(sets, is_kept, lag);
        if std::mem::replace(&mut self.trail.is_ds_seen, is_seen) != is_seen || is_new {
            self.stored = None;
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

    fn fault<H: Host>(&self, cx: &Cx<'_, H>, is_made: bool) -> Option<Breach> {
        let breach =
            |cause, what, date| Some(Breach::new(cause, format!("{what} {}", words::time(date))));
        match (self.span, cx.unix()) {
            (Some(span), now) if span.until <= now => breach(
                Cause::Expired,
                "it has signatures that expired at",
                span.until,
            ),
            (Some(span), now) if now < span.from => breach(
                Cause::NotYetValid,
                "it has signatures that are not valid before",
                span.from,
            ),
            (Some(span), now) if warning(cx, span, is_made) <= now => {
                (self.trail.fault()).or_else(|| {
                    breach(
                        Cause::Expiring,
                        "it has signatures that expire at",
                        span.until,
                    )
                })
            }
            _ => self.trail.fault(),
        }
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

/// The date from which the end of the signatures is reported.
fn warning<H: Host>(cx: &Cx<'_, H>, span: Span, is_made: bool) -> u64 {
    let own = cx.config.sign.as_ref().filter(|_| is_made);
    let length = own.map_or(span.length, |sign| sign.validity);
    span.until.saturating_sub(SOON.min(length / 4).into())
}
