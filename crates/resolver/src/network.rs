//! The queries that are under way and the timers, as the tasks and the driver see them.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;

use futures_channel::oneshot;
use zonecut_dnssec::random;
use zonecut_wire::{
    Class, Flags, Header, Message, MessageBuilder, NameBuf, Opcode, Opt, Question, Rcode, Rtype,
};

use crate::{Note, Resolver, Time};

const UDP_SIZE: u16 = 1232;
const TCP_TIMEOUT: u64 = 3000;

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

/// What is asked, and of which zone's servers. Tasks that ask the same share one packet, so that
/// a forger cannot have many to aim at (RFC 5452 section 5).
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Subject {
    pub zone: NameBuf,
    pub name: NameBuf,
    pub qtype: Rtype,
}

/// How one query is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route {
    pub server: SocketAddr,
    pub tcp: bool,
    pub edns: bool,
    pub recursive: bool,
}

/// The route that a query took, and its reply or why there is none.
pub type Arrival = (Route, Result<Rc<Message>, &'static str>);

struct Flight {
    subject: Subject,
    route: Route,
    message_id: u16,
    sent: u64,
    deadline: u64,
    waiters: Vec<oneshot::Sender<Arrival>>,
}

enum Alarm {
    Query,
    Sleep(oneshot::Sender<()>),
}

pub struct Network {
    resolver: Arc<Resolver>,
    pub now: Time,
    pub events: VecDeque<Event<std::convert::Infallible>>,
    pub trace: Option<Vec<Note>>,
    last_id: u64,
    flights: HashMap<QueryId, Flight>,
    by_subject: HashMap<Subject, Vec<QueryId>>,
    alarms: BTreeMap<(u64, QueryId), Alarm>,
}

impl Network {
    pub fn new(resolver: Arc<Resolver>, now: Time) -> Network {
        let (flights, by_subject, alarms) = Default::default();
        Network {
            resolver,
            now,
            events: VecDeque::new(),
            trace: None,
            last_id: 0,
            flights,
            by_subject,
            alarms,
        }
    }

    /// Sends a query, or joins one about the same subject whose route is `acceptable`.
    pub fn ask(
        &mut self,
        subject: &Subject,
        route: Route,
        acceptable: impl Fn(Route) -> bool,
    ) -> oneshot::Receiver<Arrival> {
        let (sender, receiver) = oneshot::channel();
        let mut same = self.by_subject.get(subject).into_iter().flatten();
        let joined = same.find(|id| {
            self.flights
                .get(id)
                .is_some_and(|flight| acceptable(flight.route))
        });
        if let Some(flight) = joined.and_then(|id| self.flights.get_mut(id)) {
            flight.waiters.push(sender);
            return receiver;
        }
        let (id, message_id, sent) = (self.new_id(), u16::from_be_bytes(random()), self.now.millis);
        let validates = !self.resolver.options.trust_anchors.is_empty();
        // A forwarder must not withhold what it finds bogus (RFC 6840 section 5.9).
        let flags = match (route.recursive, validates) {
            (true, true) => Flags::RD | Flags::CD,
            (true, false) => Flags::RD,
            (false, _) => Flags::default(),
        };
        let question = Question {
            name: subject.name.name(),
            qtype: subject.qtype,
            class: Class::IN,
        };
        let opt = route.edns.then(|| Opt::new(UDP_SIZE, true));
        let wire = MessageBuilder::new(message_id, flags, Some(question), 0).finish(opt.as_ref());
        self.events.push_back(Event::Send {
            id,
            server: route.server,
            tcp: route.tcp,
            wire,
        });

        let timeout = u64::from(
            self.resolver
                .servers
                .health(route.server, self.now)
                .timeout(),
        );
        // A forwarder may have a whole resolution to do.
        let deadline = sent
            + if route.tcp {
                TCP_TIMEOUT
            } else if route.recursive {
                timeout.max(1500)
            } else {
                timeout
            };
        self.alarms.insert((deadline, id), Alarm::Query);
        self.by_subject.entry(subject.clone()).or_default().push(id);
        let subject = subject.clone();
        self.flights.insert(
            id,
            Flight {
                subject,
                route,
                message_id,
                sent,
                deadline,
                waiters: vec![sender],
            },
        );
        receiver
    }

    pub fn sleep(&mut self, millis: u64) -> oneshot::Receiver<()> {
        let ((sender, receiver), id) = (oneshot::channel(), self.new_id());
        self.alarms
            .insert((self.now.millis + millis, id), Alarm::Sleep(sender));
        receiver
    }

    /// Takes a packet if its ID and question are the query's (RFC 5452 section 9.1).
    pub fn receive(&mut self, id: QueryId, wire: &[u8]) {
        let Some(Flight {
            subject,
            route,
            message_id,
            sent,
            ..
        }) = self.flights.get(&id)
        else {
            return;
        };
        let is_reply = |h: &Header| {
            h.id == *message_id && h.flags.has(Flags::QR) && h.flags.opcode() == Opcode::QUERY
        };
        let Some(header) = Header::parse(wire).filter(is_reply) else {
            return;
        };
        let asked = Question {
            name: subject.name.name(),
            qtype: subject.qtype,
            class: Class::IN,
        };
        let is_echoed = header.questions == 1
            && Question::split(&wire[Header::SIZE..]).is_some_and(|(q, _)| q == asked);
        // A server that cannot read the query cannot echo it, and such a reply carries no data.
        let is_refusal = header.questions == 0
            && !matches!(
                Rcode(header.flags.0 & 0xf),
                Rcode::NOERROR | Rcode::NXDOMAIN
            );
        if !is_echoed && !is_refusal {
            return;
        }
        if !route.tcp {
            let sample = (self.now.millis - sent).min(60_000) as u32;
            self.resolver
                .servers
                .answered(route.server, sample, self.now);
        }
        // The rest of a truncated reply is not read (RFC 2181 section 9).
        let bare = Header {
            questions: 0,
            records: [0; 3],
            ..header
        }
        .to_wire();
        let wire = if header.flags.has(Flags::TC) || is_refusal {
            &bare
        } else {
            wire
        };
        self.land(
            id,
            Message::parse(wire)
                .map(Rc::new)
                .map_err(|_| "sent a malformed reply"),
        );
    }

    pub fn fail(&mut self, id: QueryId, cause: &'static str) {
        if let Some(flight) = self.flights.get(&id).filter(|flight| !flight.route.tcp) {
            self.resolver.servers.missed(flight.route.server, self.now);
        }
        self.land(id, Err(cause));
    }

    pub fn ring_alarms(&mut self) {
        while let Some(alarm) = self
            .alarms
            .first_entry()
            .filter(|alarm| alarm.key().0 <= self.now.millis)
        {
            match alarm.remove_entry() {
                ((_, id), Alarm::Query) => self.fail(id, SILENT),
                (_, Alarm::Sleep(sender)) => _ = sender.send(()),
            }
        }
    }

    pub fn next_alarm(&self) -> Option<u64> {
        self.alarms.first_key_value().map(|(&(at, _), _)| at)
    }

    pub fn in_flight(&self) -> usize {
        self.flights.len()
    }

    /// Ends the queries that no task waits for any more.
    pub fn drop_abandoned(&mut self) {
        let abandoned = self
            .flights
            .iter()
            .filter(|(_, flight)| flight.waiters.iter().all(|w| w.is_canceled()));
        for id in abandoned.map(|(&id, _)| id).collect::<Vec<_>>() {
            self.land(id, Err(SILENT));
        }
    }

    fn land(&mut self, id: QueryId, result: Result<Rc<Message>, &'static str>) {
        let Some(flight) = self.flights.remove(&id) else {
            return;
        };
        self.alarms.remove(&(flight.deadline, id));
        if let Some(mut others) = self
            .by_subject
            .remove(&flight.subject)
            .filter(|ids| ids.len() > 1)
        {
            others.retain(|&other| other != id);
            self.by_subject.insert(flight.subject, others);
        }
        self.events.push_back(Event::Close(id));
        flight
            .waiters
            .into_iter()
            .for_each(|waiter| _ = waiter.send((flight.route, result.clone())));
    }

    fn new_id(&mut self) -> QueryId {
        self.last_id += 1;
        QueryId(self.last_id)
    }
}

pub const SILENT: &str = "did not reply";
