//! The queries that are under way and the timers, as the tasks and the driver see them.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::pin::Pin;
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use foldhash::HashMap;
use zonecut_wire::{Flags, Message, Rcode};

use crate::crowds::Crowds;
use crate::mailbox::Mailbox;
use crate::packet::{self, Mishap, Route, Secret, Subject};
use crate::shared::Sharing;
use crate::trace::Trace;
use crate::{Resolver, Time};

/// A query that nobody waits for stays open this long, since its reply measures the server.
const LINGER: u64 = 4000;

/// When there is no room, so many of the oldest queries are searched for one that can be spared.
const SEARCH: usize = 16;

/// Names one query to another server.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct QueryId(u64);

/// What the driver of an [`Engine`](crate::Engine) must do.
#[derive(Debug)]
pub enum Event<T> {
    /// Send a query, from a random port that takes packets from this server alone, and pass on
    /// what comes back.
    Send {
        /// Names it.
        id: QueryId,
        /// Where to.
        server: SocketAddr,
        /// Whether over TCP.
        tcp: bool,
        /// The message.
        wire: Vec<u8>,
    },
    /// Stop listening for that query.
    Close(QueryId),
    /// Give a client its answer.
    Answer(T, crate::Resolution),
    /// Keep what [`Resolver::save_anchors`] gives now.
    AnchorsChanged,
}

/// A query as those who wait for it know it. The times are as [`Time::millis`].
#[derive(Clone, Copy, Debug)]
pub struct Ticket {
    pub id: QueryId,
    pub route: Route,
    pub sent: u64,
    /// From then on it counts as lost, though its reply is still taken.
    pub overdue: u64,
}

/// A query's reply, or why there is none.
pub type Arrival = (Ticket, Result<Rc<Message>, Mishap>);

struct Flight {
    subject: Rc<Subject>,
    ticket: Ticket,
    secret: Secret,
    alarm: u64,
    /// Whether a packet has come that was not taken. The waiters hear of only one.
    is_doubted: bool,
    waiters: Vec<Weak<Mailbox<Arrival>>>,
}

enum Alarm {
    Query,
    Wake(Waker),
}

pub struct Network {
    resolver: Arc<Resolver>,
    pub now: Time,
    pub events: VecDeque<Event<std::convert::Infallible>>,
    pub trace: Option<Trace>,
    pub sharing: Option<Sharing>,
    pub crowds: Crowds,
    /// For choices that an attacker gains nothing from guessing.
    pub dice: fastrand::Rng,
    last_id: u64,
    room: usize,
    flights: BTreeMap<QueryId, Flight>,
    by_subject: HashMap<Rc<Subject>, Vec<QueryId>>,
    alarms: BTreeMap<(u64, QueryId), Alarm>,
}

impl Network {
    /// For so many questions, and twice as many open queries.
    pub fn new(resolver: Arc<Resolver>, questions: usize, now: Time) -> Network {
        Network {
            resolver,
            now,
            events: VecDeque::new(),
            trace: None,
            sharing: None,
            crowds: Crowds::new(questions),
            dice: fastrand::Rng::with_seed(u64::from_ne_bytes(zonecut_dnssec::random())),
            last_id: 0,
            room: 2 * questions,
            flights: BTreeMap::new(),
            by_subject: HashMap::default(),
            alarms: BTreeMap::new(),
        }
    }

    /// Waits for a fresh query of another task, if one has the same subject and an `acceptable`
    /// route. A forger then does not have many to aim at (RFC 5452 section 5).
    pub fn join(
        &mut self,
        subject: &Subject,
        waiter: &Rc<Mailbox<Arrival>>,
        acceptable: impl Fn(Route) -> bool,
    ) -> Option<Ticket> {
        let waiter = Rc::downgrade(waiter);
        let suits = |flight: &Flight| {
            flight.ticket.overdue > self.now.millis
                && !flight.is_doubted
                && acceptable(flight.ticket.route)
                && !flight.waiters.iter().any(|other| other.ptr_eq(&waiter))
        };
        let mut same = self.by_subject.get(subject)?.iter();
        let id = same.find(|id| self.flights.get(id).is_some_and(suits))?;
        let flight = self.flights.get_mut(id)?;
        flight.waiters.push(waiter);
        Some(flight.ticket)
    }

    pub fn send(
        &mut self,
        subject: &Rc<Subject>,
        route: Route,
        waiter: &Rc<Mailbox<Arrival>>,
    ) -> Ticket {
        self.make_room();
        let (id, now) = (self.new_id(), self.now);
        let Resolver {
            servers, options, ..
        } = &*self.resolver;
        let health = servers.health(route.server, now);
        if health.wants_probe(now) {
            servers.update(route.server, now, |health| health.probed(now));
        }
        let (wire, secret) = packet::query(subject, route, &health.cookie, options);
        self.events.push_back(Event::Send {
            id,
            server: route.server,
            tcp: route.tcp,
            wire,
        });
        let ticket = Ticket {
            id,
            route,
            sent: now.millis,
            overdue: now.millis + health.timeout(route),
        };
        self.alarms.insert((ticket.overdue, id), Alarm::Query);
        self.by_subject.entry(subject.clone()).or_default().push(id);
        let flight = Flight {
            subject: subject.clone(),
            ticket,
            secret,
            alarm: ticket.overdue,
            is_doubted: false,
            waiters: vec![Rc::downgrade(waiter)],
        };
        self.flights.insert(id, flight);
        ticket
    }

    /// Whether a query that is not needed would crowd out those that are.
    pub fn is_crowded(&self) -> bool {
        self.flights.len() >= self.room - self.room / 4
    }

    pub fn receive(&mut self, id: QueryId, wire: &[u8]) {
        let Some(flight) = self.flights.get_mut(&id) else {
            return;
        };
        let route = flight.ticket.route;
        match packet::reply(&flight.subject, route, &flight.secret, wire) {
            None => {}
            Some(Err(mishap)) if mishap.leaves_hope(route) => flight.doubt(mishap),
            Some(Err(mishap)) => self.land(id, Err(mishap)),
            Some(Ok(message)) => {
                flight.learn(&message, &self.resolver, self.now);
                self.land(id, Ok(message.into()));
            }
        }
    }

    pub fn fail(&mut self, id: QueryId) {
        if let Some(flight) = self.flights.get(&id) {
            flight.miss(&self.resolver, self.now);
        }
        self.land(id, Err(Mishap::Unreachable));
    }

    pub fn ring_alarms(&mut self) {
        while let Some(alarm) = self
            .alarms
            .first_entry()
            .filter(|alarm| alarm.key().0 <= self.now.millis)
        {
            match alarm.remove_entry() {
                ((_, id), Alarm::Query) => self.check_on(id),
                (_, Alarm::Wake(waker)) => waker.wake(),
            }
        }
    }

    pub fn next_alarm(&self) -> Option<u64> {
        self.alarms.first_key_value().map(|(&(at, _), _)| at)
    }

    fn check_on(&mut self, id: QueryId) {
        let Some(flight) = self.flights.get_mut(&id) else {
            return;
        };
        if flight.alarm == flight.ticket.overdue {
            flight.miss(&self.resolver, self.now);
        }
        let end = flight.ticket.sent + LINGER;
        if self.now.millis >= end && flight.is_abandoned() {
            return self.land(id, Err(Mishap::Dropped));
        }
        flight.alarm = end.max(self.now.millis + LINGER / 4);
        self.alarms.insert((flight.alarm, id), Alarm::Query);
    }

    fn make_room(&mut self) {
        if self.flights.len() < self.room {
            return;
        }
        let mut oldest = self.flights.values().take(SEARCH);
        let spare = oldest.clone().find(|flight| flight.is_abandoned());
        if let Some(flight) = spare.or(oldest.next()) {
            self.land(flight.ticket.id, Err(Mishap::Dropped));
        }
    }

    fn land(&mut self, id: QueryId, result: Result<Rc<Message>, Mishap>) {
        let Some(flight) = self.flights.remove(&id) else {
            return;
        };
        self.alarms.remove(&(flight.alarm, id));
        if let Some(mut others) = self
            .by_subject
            .remove(&flight.subject)
            .filter(|ids| ids.len() > 1)
        {
            others.retain(|&other| other != id);
            self.by_subject.insert(flight.subject.clone(), others);
        }
        self.events.push_back(Event::Close(id));
        flight.tell(result);
    }

    pub fn new_id(&mut self) -> QueryId {
        self.last_id += 1;
        QueryId(self.last_id)
    }
}

impl Flight {
    fn is_abandoned(&self) -> bool {
        self.waiters.iter().all(|waiter| waiter.strong_count() == 0)
    }

    fn doubt(&mut self, mishap: Mishap) {
        if !std::mem::replace(&mut self.is_doubted, true) {
            self.tell(Err(mishap));
        }
    }

    fn tell(&self, result: Result<Rc<Message>, Mishap>) {
        for waiter in self.waiters.iter().filter_map(Weak::upgrade) {
            waiter.push((self.ticket, result.clone()));
        }
    }

    /// Whether it goes the way that the server is usually asked, and so shows its health.
    fn is_usual(&self) -> bool {
        !self.ticket.route.tcp || self.ticket.route.is_encrypted
    }

    fn miss(&self, resolver: &Resolver, now: Time) {
        let Ticket { route, sent, .. } = self.ticket;
        if self.is_usual() && !self.is_doubted {
            resolver.servers.missed(route.server, sent, now);
        }
    }

    fn learn(&self, reply: &Message, resolver: &Resolver, now: Time) {
        let Ticket { route, sent, .. } = self.ticket;
        let sample = now.millis.saturating_sub(sent).min(60_000) as u32;
        let is_whole = !reply.header.flags.has(Flags::TC);
        resolver.servers.heard(route.server);
        if !route.tcp && !route.is_forwarder && !self.is_abandoned() {
            resolver.servers.note_usual(sample);
        }
        resolver.servers.update(route.server, now, |health| {
            if self.is_usual() {
                health.measured(sample);
            }
            if is_whole && !self.secret.cookie.is_empty() {
                health.cookie = self.secret.renewed(reply).unwrap_or_default();
            }
            if is_whole && matches!(reply.rcode(), Rcode::NOERROR | Rcode::NXDOMAIN) {
                health.has_edns |= reply.opt().is_some();
                health.understood(route.form);
            }
        });
    }
}

/// A future that is ready from a given time on.
pub struct Sleep<'a> {
    network: &'a RefCell<Network>,
    key: (u64, QueryId),
}

impl<'a> Sleep<'a> {
    pub fn until(network: &'a RefCell<Network>, millis: u64) -> Self {
        let key = (millis, network.borrow_mut().new_id());
        Sleep { network, key }
    }
}

impl Future for Sleep<'_> {
    type Output = ();

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        let mut network = self.network.borrow_mut();
        if network.now.millis >= self.key.0 {
            return Poll::Ready(());
        }
        let alarm = Alarm::Wake(context.waker().clone());
        network.alarms.insert(self.key, alarm);
        Poll::Pending
    }
}

impl Drop for Sleep<'_> {
    fn drop(&mut self) {
        self.network.borrow_mut().alarms.remove(&self.key);
    }
}
