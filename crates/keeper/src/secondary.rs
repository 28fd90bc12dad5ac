//! Keeping a copy of a zone fresh (RFC 1034 section 4.3.5, RFC 1996, RFC 7314).

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use zonecut_authority::Transferred;
use zonecut_config::words::count;
use zonecut_store::Membership;
use zonecut_wire::rdata::serial_after;
use zonecut_wire::{RecordBuf, Rtype};
use zonecut_zone::{ChangeSet, Delta, Zone};

use crate::context::Cx;
use crate::errand::{Errand, Report};
use crate::gate::{Gate, Keeping, Steps, Version};
use crate::host::{Host, Level, Time};
use crate::ledger::Tie;
use crate::problems::Topic;
use crate::refresh::{Holding, News, Round};
use crate::signing::{Signing, finish};
use crate::tidying::is_much;
use crate::{Attempt, explain};

/// The SOA's timers are kept within these bounds, in seconds.
const TIMER_RANGE: (u64, u64) = (1, 28 * 86_400);

/// Without a copy there is no retry time, so the wait doubles up to this.
const MAX_BACKOFF: u64 = 60;

/// A burst of NOTIFYs leads to one round in this many milliseconds.
const PAUSE: u64 = 20;

const EXPIRED: &str = "the copy has expired, and answers SERVFAIL until a primary is reached";

pub struct Secondary {
    /// When the copy expires by the date, and by the other clock in case the date is set back.
    expires: u64,
    limit: u64,
    pub standing: Standing,
    /// The catalog that it is from.
    pub membership: Option<Box<Membership>>,
    /// The primary's own version, if the one that is served has a serial that was made here.
    theirs: Option<Zone>,
    /// Until the first transfer, the file that the zone last had as a primary.
    pub own_file: Option<Zone>,
    round: Option<Box<Round>>,
    /// When the last round ended, and when the next one is due.
    ended: u64,
    next: u64,
    backoff: u64,
    /// Whether a round is wanted that starts from now on, and who has said so.
    is_prodded: bool,
    hint: Option<IpAddr>,
}

/// How far the current version can be taken for one of the primaries'.
#[derive(Clone, Copy, PartialEq)]
pub enum Standing {
    Confirmed,
    /// It is from the zone's time as a primary.
    Inherited,
    /// It is served only until they send any other.
    Disowned,
}

impl Secondary {
    pub fn new(expires: u64, standing: Standing, membership: Option<Membership>) -> Secondary {
        Secondary {
            expires,
            limit: u64::MAX,
            standing,
            membership: membership.map(Box::new),
            theirs: None,
            own_file: None,
            round: None,
            ended: 0,
            next: 0,
            backoff: 1,
            is_prodded: false,
            hint: None,
        }
    }

    /// When the copy expires, in seconds since 1970.
    pub fn expiry(&self, now: Time) -> u64 {
        match self.limit.checked_sub(now.millis).filter(|&left| left > 0) {
            None => self.expires.min(now.unix),
            // The two clocks do not turn to the next second together.
            Some(left) if now.unix + left / 1000 + 2 < self.expires => {
                now.unix + left.div_ceil(1000)
            }
            Some(_) => self.expires,
        }
    }

    pub fn is_expired(&self, now: Time) -> bool {
        self.expiry(now) <= now.unix
    }

    /// The version that came from the primaries, as far as it is known.
    pub fn theirs<'a, H: Host>(&'a self, gate: &'a Gate<H>) -> Option<&'a Zone> {
        self.theirs.as_ref().or(gate.zone())
    }

    /// Has the primaries asked soon.
    pub fn prod(&mut self, hint: Option<IpAddr>) {
        (self.is_prodded, self.hint) = (true, hint.or(self.hint));
    }

    /// The same, and what is under way is called off.
    pub fn restart(&mut self) {
        (self.round, self.backoff, self.is_prodded) = (None, 1, true);
    }

    /// Has the whole zone fetched again, if the current version was made here.
    pub fn forget_theirs(&mut self) {
        self.theirs = None;
    }

    pub fn due(&self, now: Time, has_upstream: bool) -> Option<u64> {
        let round = (has_upstream && self.round.is_none()).then(|| self.next_round());
        let expiry = (!self.is_expired(now)).then(|| now.millis_at(self.expires).min(self.limit));
        round.into_iter().chain(expiry).min()
    }

    pub fn tick<H: Host>(&mut self, cx: &mut Cx<'_, H>, gate: &mut Gate<H>) {
        if let Some(theirs) = &self.theirs {
            gate.note_their_serial(cx, theirs.soa().serial);
        }
        let now = cx.host.now();
        self.limit = self.limit.min(now.millis + 1000 * life(gate));
        let is_expired = self.is_expired(now);
        if !is_expired || gate.zone().is_none() {
            cx.problems.clear(Topic::Expiry);
        } else if cx.problems.set(Topic::Expiry, EXPIRED) {
            cx.log(Level::Error, EXPIRED);
            self.prod(None);
        }
        let Some(upstream) = cx.config.upstream() else {
            return;
        };
        if self.round.is_none() && self.next_round() <= now.millis {
            let own = gate.zone().filter(|_| !gate.is_made());
            let holding = match (self.standing, self.theirs.as_ref().or(own), gate.zone()) {
                // An expired copy is void (RFC 1034 section 4.3.5).
                _ if is_expired => Holding::Nothing,
                (Standing::Confirmed, Some(zone), _) => Holding::Version(zone.clone()),
                (Standing::Inherited, _, Some(zone)) => Holding::Unconfirmed(zone.soa().serial),
                (Standing::Confirmed, None, Some(_)) => gate
                    .their_serial()
                    .map_or(Holding::Nothing, Holding::Unconfirmed),
                _ => Holding::Nothing,
            };
            self.round = Round::start(cx, upstream, holding, self.hint.take()).map(Box::new);
            (self.is_prodded, self.next) = (false, now.millis + MAX_BACKOFF * 1000);
        }
    }

    pub fn hear<H: Host>(
        &mut self,
        cx: &mut Cx<'_, H>,
        gate: &mut Gate<H>,
        signing: Option<&mut Signing>,
        (errand, report): (&Errand, Report<H::Image>),
    ) {
        let config = cx.config.clone();
        let (Some(mut round), Some(upstream)) = (self.round.take(), config.upstream()) else {
            return;
        };
        let peer = round.peer().map(|peer| peer.address);
        let (Some(news), Some(peer)) = (round.hear(cx, upstream, errand, report), peer) else {
            return self.round = Some(round);
        };
        let result = match news {
            News::Failure(cause) => Err(cause),
            News::Same(left) => Ok((left, false)),
            News::Version(version, left) => self
                .take(cx, gate, signing, version, peer)
                .map(|()| (left, true)),
        };
        match &result {
            Ok((left, is_new)) => {
                self.renew(cx, gate, *left, *is_new);
                round.is_fresh = true;
            }
            Err(cause) => round.failures.push(format!("{peer}: {cause}")),
        }
        match !result.is_ok_and(|(_, is_new)| is_new) && round.go_on(cx, upstream) {
            true => self.round = Some(round),
            false => self.end(cx, gate, &round),
        }
    }

    fn next_round(&self) -> u64 {
        match self.is_prodded {
            true => self.next.min(self.ended + PAUSE),
            false => self.next,
        }
    }

    fn end<H: Host>(&mut self, cx: &mut Cx<'_, H>, gate: &Gate<H>, round: &Round) {
        let (now, failures) = (cx.host.now(), round.failures.join("; "));
        match (failures.is_empty(), round.is_fresh) {
            (true, _) => cx.problems.clear(Topic::Refresh),
            (false, true) => cx.complain(
                Topic::Refresh,
                &format!("cannot refresh from every primary: {failures}"),
            ),
            (false, false) => cx.complain(Topic::Refresh, &format!("cannot refresh: {failures}")),
        }
        let left = self.expiry(now).saturating_sub(now.unix);
        let seconds = match gate.zone().map(Zone::soa) {
            // A primary that has failed may have a later version.
            Some(soa) if left > 0 && !failures.is_empty() => {
                u64::from(soa.retry.min(soa.refresh)).min(left)
            }
            // A copy from another secondary may expire before its refresh time.
            Some(soa) if round.is_fresh => u64::from(soa.refresh).min(left / 2),
            soa => soa.map_or(self.backoff, |soa| self.backoff.min(soa.retry.into())),
        };
        self.backoff = if round.is_fresh {
            1
        } else {
            (self.backoff * 2).min(MAX_BACKOFF)
        };
        // Zones that started together should not stay together.
        let second = 900 + u64::from(cx.host.random()) * 100 / 255;
        self.ended = now.millis;
        self.next = now.millis + seconds.clamp(TIMER_RANGE.0, TIMER_RANGE.1) * second;
    }

    fn renew<H: Host>(
        &mut self,
        cx: &mut Cx<'_, H>,
        gate: &mut Gate<H>,
        left: Option<u32>,
        is_new: bool,
    ) {
        let (now, whole) = (cx.host.now(), life(gate));
        let left = left.map(u64::from).filter(|&left| left + 1 < whole);
        let had = if is_new { 0 } else { self.expiry(now) };
        self.expires = had.max(now.unix + left.unwrap_or(whole));
        self.limit = now.millis_at(self.expires);
        gate.keep_copy(cx, self.expires, self.membership.as_deref());
    }

    fn take<H: Host>(
        &mut self,
        cx: &mut Cx<'_, H>,
        gate: &mut Gate<H>,
        signing: Option<&mut Signing>,
        transferred: Transferred,
        peer: SocketAddr,
    ) -> Attempt {
        let (theirs, changes, how) = match transferred {
            Transferred::Whole(zone) => (zone, None, "AXFR"),
            Transferred::Changed(zone, changes) => (zone, Some(changes), "IXFR"),
            Transferred::Nothing(_) => return Ok(()),
        };
        let cause = format!("transfer from {}", peer.ip());
        crate::flaws::report(cx, &format!("the {cause}"), &theirs, changes.as_deref());
        let signing = signing.filter(|_| cx.config.sign.is_some() || !theirs.is_signed());
        // After signing has ended here, their serial has yet to catch up with ours.
        let is_ahead = |live: &Zone| !serial_after(theirs.soa().serial, live.soa().serial);
        let goes_on = self.standing == Standing::Confirmed && gate.is_made() && !theirs.is_signed();
        let is_made = signing.is_some() || goes_on && gate.zone().is_none_or(is_ahead);
        let next = match is_made {
            true => self.derive(cx, gate, signing, (&theirs, changes.as_deref()), &cause)?,
            false => self.copy(cx, gate, (&theirs, changes.as_deref()), &cause),
        };
        if let Some((zone, steps)) = next {
            let version = Version {
                zone,
                steps,
                is_made,
                tie: Tie::Copy,
                file: None,
            };
            gate.admit(cx, version, Keeping::Copy)?;
        }
        self.theirs = match is_made && is_much(theirs.changed_names(), &theirs) {
            true => theirs.compact().ok(),
            false => is_made.then_some(theirs),
        };
        (self.standing, self.own_file) = (Standing::Confirmed, None);
        if let Some(zone) = gate.zone() {
            let (serial, records) = (zone.soa().serial, count(zone.record_count(), "record"));
            cx.log(
                Level::Info,
                &format!("serial {serial}, {records}, by {how} from {peer}"),
            );
        }
        Ok(())
    }

    /// Their version as it is, unless that is the current one.
    fn copy<'c, H: Host>(
        &self,
        cx: &Cx<'_, H>,
        gate: &Gate<H>,
        (theirs, changes): (&Zone, Option<&[ChangeSet]>),
        cause: &'c str,
    ) -> Option<(Zone, Steps<'c>)> {
        let is_same = |live: &Zone| {
            gate.tie() == Tie::Copy && !gate.is_made() && live.difference(theirs, 0).is_some()
        };
        let steps = match changes.filter(|_| self.theirs.is_none()) {
            Some(changes) => {
                let deltas = changes
                    .iter()
                    .filter_map(|step| Delta::new(step, cx.unix(), cause));
                Steps::Known(deltas.map(Arc::new).collect())
            }
            None if gate.zone().is_some_and(is_same) => return None,
            None => Steps::Whole(cause),
        };
        Some((theirs.clone(), steps))
    }

    /// Their records under a serial that is made here, and signed if there is a signer.
    fn derive<'c, H: Host>(
        &self,
        cx: &mut Cx<'_, H>,
        gate: &mut Gate<H>,
        mut signing: Option<&mut Signing>,
        (theirs, changes): (&Zone, Option<&[ChangeSet]>),
        cause: &'c str,
    ) -> Attempt<Option<(Zone, Steps<'c>)>> {
        if let Some(signing) = &mut signing {
            signing.prepare(cx, gate, Some(theirs))?;
            let is_apex = |record: &RecordBuf| {
                record.owner.name() == theirs.origin()
                    && record.rtype != Rtype::SOA
                    && record.rtype != Rtype::RRSIG
            };
            let touches_apex = |all: &[ChangeSet]| all.iter().flat_map(|it| &it.added).any(is_apex);
            if changes.is_none_or(touches_apex) && signing.review(cx, theirs) {
                (signing.remarks.iter())
                    .for_each(|remark| cx.log(Level::Warning, &remark.to_string()));
            }
        }
        let is_fit = |live: &&Zone| {
            gate.is_made()
                && gate.tie() == Tie::Copy
                && !gate.is_overtaken()
                && live.is_signed() == signing.is_some()
        };
        let Some(live) = &gate.zone().filter(is_fit).cloned() else {
            let own = theirs.soa().serial;
            let old = gate.zone().map_or(own, |live| live.soa().serial);
            let serial = gate.next_serial(cx, Some(old), Some(own));
            let mut zone = theirs
                .unsigned()
                .and_then(|zone| zone.with_serial(serial))
                .map_err(explain)?;
            if let Some(signing) = signing {
                zone = signing.sign_whole(cx, gate, &zone)?;
            }
            return Ok(Some((zone, Steps::Whole(cause))));
        };
        let changes = match changes {
            Some(changes) => live.difference_at(theirs, changes.iter().flat_map(ChangeSet::owners)),
            None => (live
                .unsigned()
                .map_err(explain)?
                .difference(theirs, usize::MAX))
            .unwrap_or_default(),
        };
        let step = live.revise(live.plain(changes)).map_err(explain)?;
        let step = step
            .map(|step| finish(cx, gate, signing.as_deref(), live, step))
            .transpose()?;
        Ok(step.map(|(zone, changes)| (zone, Steps::one(&changes, cx.unix(), cause))))
    }

    /// Notes the version that is about to get signatures and a serial from here.
    pub fn remember<H: Host>(&mut self, gate: &Gate<H>) {
        if !gate.is_made() && self.standing == Standing::Confirmed {
            self.theirs = gate.zone().cloned();
        }
    }
}

/// The seconds that a copy lives. The date shows whole ones, and a copy must not expire early.
pub fn life<H: Host>(gate: &Gate<H>) -> u64 {
    gate.zone()
        .map_or(0, |zone| u64::from(zone.soa().expire) + 1)
}
