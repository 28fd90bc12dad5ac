//! Reporting what is wrong with the version that is served, as time passes.

use zonecut_config::words;
use zonecut_zone::Zone;

use super::shape::Span;
use super::{Breach, Cause, DAY, Sentry, refuse};
use crate::context::Cx;
use crate::host::Host;
use crate::problems::Topic;

/// Signatures with less than this left, or a quarter of their life if that is less, are reported.
const SOON: u32 = 3 * DAY;

/// How often a zone that keeps changing is looked through, with a fault and without, in milliseconds.
const RESCAN: u64 = 5000;
const ROUTINE: u64 = 3_600_000;

impl Sentry {
    /// Reports what is wrong with the current version, and stores the trail.
    pub fn tick<H: Host>(&mut self, cx: &mut Cx<'_, H>, zone: &Zone, is_made: bool) {
        let has_rested = |pause| self.scanned.is_none_or(|at| at + pause <= cx.millis());
        let is_news = !cx.problems.has(Topic::Chain) || has_rested(RESCAN);
        let is_due = has_rested(ROUTINE) || is_news && self.fault(cx, is_made).is_some();
        self.scan(cx, zone, is_made, !is_due);
        match self.fault(cx, is_made) {
            _ if let Some(breach) = &self.objection => {
                let text = refuse(
                    cx,
                    "its file may have made the zone bogus at the start, and a reload would not have taken it",
                    breach,
                );
                cx.complain(Topic::Chain, &text);
            }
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
        let is_unstored = (self.is_own || self.is_filed)
            && self.stored.is_none()
            && !cx.problems.has(Topic::Trail);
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
            || self.objection.is_some()
            || self.trail.is_signed()
            || !cx.config.parents.is_empty()
            || cx.problems.has(Topic::Chain)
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
}

/// The date from which the end of the signatures is reported.
fn warning<H: Host>(cx: &Cx<'_, H>, span: Span, is_made: bool) -> u64 {
    let own = cx.config.sign.as_ref().filter(|_| is_made);
    let length = own.map_or(span.length, |sign| sign.validity);
    span.until.saturating_sub(SOON.min(length / 4).into())
}
