//! Joins the transports to the algorithm.

mod datagrams;
mod streams;

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use tracing::info;
use zonecut_authority::{Refusal, Response, Task, Work};
use zonecut_keeper::Snapshot;
use zonecut_net::{Drain, Later};
use zonecut_policy::{Guard, Verdict};
use zonecut_resolver::Ask;
use zonecut_wire::{ExtendedError, Flags, Header, Rcode};

pub use self::streams::Streams;
use crate::filters::Filters;
use crate::log::Throttle;
use crate::metrics::counters;
use crate::query_log::{Cause, Line, QueryLog};
use crate::recursion::{Engines, Recursion, Waiting};
use crate::succession::Relay;
use crate::tap::{Ends, Tap};
use crate::visit::{Arrival, Visit};
use crate::watch::Watch;
use crate::watching::Watching;
use crate::zones::Hub;

static FILTER_LOG: Throttle = Throttle::new(20);

pub struct Service {
    pub hub: Arc<Hub>,
    pub recursion: Recursion,
    pub filters: Filters,
    pub relay: Relay,
    pub drain: Drain,
    /// Whether anybody can ask for the counts.
    pub counts: bool,
    pub tap: Option<Tap>,
    pub query_log: Option<QueryLog>,
    pub watching: Watching,
}

/// What the records of an exchange need beside its messages.
#[derive(Clone)]
pub struct Ticket {
    pub peer: Ends,
    /// Whether the live log is to have it.
    pub is_shown: bool,
    /// These two are only for that and for the query log.
    pub view: Option<Arc<str>>,
    pub began: Option<Instant>,
}

/// What is still to be done for a request that has no reply yet.
enum Errand {
    Perform(Box<Task>),
    Resolve(Arc<Engines>, Ask, Arc<Snapshot>),
}

impl Service {
    #[inline]
    fn ticket(&self, peer: Ends, visit: Option<&Visit<'_>>, is_shown: bool) -> Ticket {
        let log = (is_shown || self.query_log.is_some()).then_some(());
        Ticket {
            peer,
            is_shown,
            view: log.and(visit).and_then(|visit| visit.view.name.clone()),
            began: log.map(|_| Instant::now()),
        }
    }

    /// Tells the metrics, dnstap and the logs of an exchange. The code of a refusal may be too
    /// large for the header.
    #[inline]
    fn record(
        &self,
        ticket: &Ticket,
        request: &[u8],
        reply: Option<&[u8]>,
        refusal: Option<Refusal>,
        cause: Cause<'_>,
    ) {
        let flags = reply.and_then(Header::parse).map(|header| header.flags);
        let rcode = flags.map(|flags| refusal.map_or(Rcode(flags.0 & 0xf), |it| it.rcode));
        if self.counts {
            let counters = counters();
            counters.query(ticket.peer.protocol, rcode);
            if flags.is_some_and(|flags| flags.has(Flags::TC)) {
                counters.truncated.add(1);
            }
        }
        if let Some(tap) = &self.tap {
            tap.record(ticket.peer, request, reply);
        }
        if ticket.began.is_some() {
            self.log(ticket, request, rcode, cause);
        }
    }

    #[inline(never)]
    fn log(&self, ticket: &Ticket, request: &[u8], rcode: Option<Rcode>, cause: Cause<'_>) {
        let line = Box::new(Line::new(ticket, request, rcode, cause));
        match &self.query_log {
            Some(log) if !ticket.is_shown => return log.record(line),
            Some(log) => log.record(line.clone()),
            None => {}
        }
        self.watching.live.record(line);
    }

    #[inline]
    fn is_recorded(&self) -> bool {
        self.counts || self.tap.is_some() || self.query_log.is_some()
    }

    /// For a request that is settled at once, with a reply or without.
    #[inline]
    fn conclude(
        &self,
        (ticket, request, reply): (&Ticket, &[u8], Option<&[u8]>),
        watch: &Watch<'_>,
        guard: Option<(&Guard<'_>, &Arc<Engines>)>,
    ) {
        let guard = guard.filter(|(guard, _)| guard.is_used());
        if let (Some((guard, engines)), Some(visit)) = (guard, watch.visit) {
            if self.counts {
                counters().cache_hits.add(1);
            }
            if guard.cached().is_due() {
                engines.renew(request, visit.zones);
            }
            note_hits(guard, visit);
        }
        if !self.is_recorded() {
            return;
        }
        let word = match watch.refusal.map(|it| it.error.map(|error| error.code)) {
            _ if watch.is_limited => "rate-limit",
            Some(Some(ExtendedError::PROHIBITED)) => "not-allowed",
            Some(Some(ExtendedError::NOT_AUTHORITATIVE)) => "no-zone",
            Some(Some(ExtendedError::INVALID_DATA)) => "zone-not-loaded",
            Some(_) => "bad-request",
            None if guard.is_some() => "cache",
            None if reply.is_some() => "zone",
            None => "bad-request",
        };
        let verdict = guard.and_then(|(guard, _)| guard.verdict());
        let cause = verdict.map_or(Cause::Word(word), Cause::Shaped);
        self.record(ticket, request, reply, watch.refusal, cause);
    }

    /// Starts on it, records the reply when that comes, and has the server wait for it before it ends.
    fn start(
        self: &Arc<Self>,
        errand: Errand,
        request: Vec<u8>,
        arrival: Arrival,
        ticket: Ticket,
        later: Later,
    ) {
        let (service, held) = (self.clone(), self.drain.hold());
        let is_kept = self.tap.is_some() || ticket.began.is_some();
        let copy = if is_kept { request.clone() } else { Vec::new() };
        let cause = ticket.began.map(|_| Arc::<OnceLock<Verdict>>::default());
        let waits_since = (self.counts && matches!(errand, Errand::Resolve(..))).then(Instant::now);
        let word = match &errand {
            Errand::Perform(task) if matches!(task.work, Work::Update(_)) => "update",
            Errand::Perform(_) => "notify",
            Errand::Resolve(..) => "resolved",
        };
        let told = cause.clone();
        let later = later.inspect(move |reply| {
            waits_since.inspect(|since| counters().waited(since.elapsed()));
            let verdict = told.as_ref().and_then(|it| it.get());
            service.record(
                &ticket,
                &copy,
                reply,
                None,
                verdict.map_or(Cause::Word(word), Cause::Shaped),
            );
            held
        });
        match errand {
            Errand::Perform(task) => {
                self.relay
                    .perform(&self.hub, *task, (&request, arrival), later)
            }
            Errand::Resolve(engines, ask, snapshot) => {
                counters().cache_misses.add(1);
                engines.resolve(Waiting::new(
                    ask,
                    (request, arrival),
                    snapshot,
                    cause,
                    later,
                ));
            }
        }
    }
}

/// Counts a query that is blocked, and tells of the rules of filters that only log.
#[inline]
pub fn note_hits(guard: &Guard<'_>, visit: &Visit<'_>) {
    let Some(verdict) = guard.verdict() else {
        return;
    };
    if verdict.is_blocked() {
        counters().blocked.add(1);
    }
    let hits = verdict.hits.iter();
    for hit in hits.filter(|hit| hit.logs_only && FILTER_LOG.has_room()) {
        info!("{} from {}: {hit}", hit.name, visit.client.address);
    }
}

/// What a response leaves to be done.
#[cold]
fn errand(
    response: Response<'_>,
    guard: Option<(&Guard<'_>, &Arc<Engines>)>,
    snapshot: &Arc<Snapshot>,
) -> Option<Errand> {
    match response {
        Response::Task(task) => Some(Errand::Perform(task)),
        _ => guard.and_then(|(guard, engines)| {
            Some(Errand::Resolve(
                engines.clone(),
                guard.need()?.clone(),
                snapshot.clone(),
            ))
        }),
    }
}
