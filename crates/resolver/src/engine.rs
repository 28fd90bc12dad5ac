//! The state machine. Each question is an `async` function, run by an executor that does no I/O.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;

use futures_executor::LocalPool;
use futures_util::future::{AbortHandle, Either, abortable, select};
use futures_util::task::LocalSpawnExt;
use zonecut_authority::Catalog;
use zonecut_wire::{Flags, FoldedName, NameBuf, Query, Question, Rtype};

use crate::entry::Use;
use crate::failure::{self, Failure};
use crate::network::Network;
use crate::task::Task;
use crate::{Event, Note, QueryId, Resolution, Resolver, Time};

/// How many clients may wait for each pending question, and how many more on average.
const OWN_WAITERS: usize = 4;
const SHARED_WAITERS: usize = 8;

/// A question is not worth ending for a new one until it is this many milliseconds old.
const GRACE: u64 = 200;

/// How long a client waits before it gets stale data, in milliseconds (RFC 8767 section 5).
const STALE_AFTER: u64 = 1800;

/// A question for an [`Engine`].
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Ask {
    /// The name.
    pub name: NameBuf,
    /// The type.
    pub qtype: Rtype,
    /// The CD bit: the client takes bogus data, and validates for itself.
    pub checking_disabled: bool,
}

impl Ask {
    /// The question in a client's request.
    pub fn of(request: &[u8]) -> Option<Ask> {
        let query = Query::parse(request)?;
        let Question { name, qtype, .. } = query.question?;
        Some(Ask {
            name: name.to_buf(),
            qtype,
            checking_disabled: query.header.flags.has(Flags::CD),
        })
    }
}

/// Resolves questions for clients of type `T`. After each call that takes the time, call
/// [`Engine::poll_event`] until it has no more.
pub struct Engine<T> {
    resolver: Arc<Resolver>,
    network: Rc<RefCell<Network>>,
    pool: LocalPool,
    /// What the tasks have to tell, and whether that is their last word.
    results: Rc<RefCell<VecDeque<(Ask, Resolution, bool)>>>,
    pending: HashMap<Ask, Pending<T>>,
    /// By the time of their start, and their number.
    by_age: BTreeMap<(u64, u64), Ask>,
    started: u64,
    waiters: usize,
    limit: usize,
    answers: VecDeque<(T, Resolution)>,
}

struct Pending<T> {
    age: (u64, u64),
    task: AbortHandle,
    waiters: Vec<T>,
    /// What clients get at once, since the first of them has waited long enough.
    stale: Option<Resolution>,
}

impl<T> Engine<T> {
    /// At most `limit` questions are pending, and twice as many queries. One more question ends
    /// the oldest, so that servers which are slow to answer cannot hold up the rest.
    pub fn new(resolver: Arc<Resolver>, limit: usize, now: Time) -> Self {
        Engine {
            network: Rc::new(Network::new(resolver.clone(), now).into()),
            resolver,
            pool: LocalPool::new(),
            results: Rc::default(),
            pending: HashMap::new(),
            by_age: BTreeMap::new(),
            started: 0,
            waiters: 0,
            limit: limit.max(1),
            answers: VecDeque::new(),
        }
    }

    /// Starts on a question, or joins the same one. With no client, only the cache is renewed.
    /// `zones` are the served zones, which are used before anything else.
    pub fn ask(&mut self, mut ask: Ask, client: Option<T>, zones: &Catalog, now: Time) {
        self.network.borrow_mut().now = now;
        ask.name = FoldedName::new(ask.name.name()).name().to_buf();
        if !self.pending.contains_key(&ask) {
            self.make_room();
            self.start(ask.clone(), zones, now);
        }
        if let (Some(pending), Some(client)) = (self.pending.get_mut(&ask), client) {
            match &pending.stale {
                Some(stale) => self.answers.push_back((client, stale.clone())),
                None if pending.waiters.len() >= OWN_WAITERS
                    && self.waiters >= SHARED_WAITERS * self.limit =>
                {
                    self.answers.push_back((client, busy(&ask)))
                }
                None => {
                    pending.waiters.push(client);
                    self.waiters += 1;
                }
            }
        }
        self.run();
    }

    /// Looks at the keys of each trust anchor that is due for it (RFC 5011 section 2.3).
    /// One engine should do this about once an hour.
    pub fn refresh_anchors(&mut self, zones: &Catalog, now: Time) {
        for name in self.resolver.anchors.due(now) {
            self.resolver
                .cache
                .forget(name.name(), Rtype::DNSKEY, Use::Answer);
            self.ask(
                Ask {
                    name,
                    qtype: Rtype::DNSKEY,
                    checking_disabled: false,
                },
                None,
                zones,
                now,
            );
        }
    }

    /// A packet has come from the server that a query went to.
    pub fn handle_reply(&mut self, id: QueryId, wire: &[u8], now: Time) {
        self.with_network(now, |network| network.receive(id, wire));
    }

    /// A query could not be sent, or its connection has failed.
    pub fn handle_error(&mut self, id: QueryId, now: Time) {
        self.with_network(now, |network| network.fail(id, "is unreachable"));
    }

    /// The time that [`Engine::poll_timeout`] gave has come.
    pub fn handle_timeout(&mut self, now: Time) {
        self.with_network(now, Network::ring_alarms);
    }

    /// When to call [`Engine::handle_timeout`], as [`Time::millis`].
    pub fn poll_timeout(&self) -> Option<u64> {
        self.network.borrow().next_alarm()
    }

    /// The next thing to do.
    pub fn poll_event(&mut self) -> Option<Event<T>> {
        let event = self
            .network
            .borrow_mut()
            .events
            .pop_front()
            .map(|event| match event {
                Event::Send {
                    id,
                    server,
                    tcp,
                    wire,
                } => Event::Send {
                    id,
                    server,
                    tcp,
                    wire,
                },
                Event::Close(id) => Event::Close(id),
                Event::AnchorsChanged => Event::AnchorsChanged,
            });
        event.or_else(|| {
            self.answers
                .pop_front()
                .map(|(client, answer)| Event::Answer(client, answer))
        })
    }

    /// Before this time, as [`Time::millis`], a new question would end one that has only just
    /// begun. A driver that can let questions wait should do so.
    pub fn full_until(&self) -> u64 {
        let oldest = self
            .by_age
            .first_key_value()
            .filter(|_| self.pending.len() >= self.limit);
        oldest.map_or(0, |((since, _), _)| since + GRACE)
    }

    /// From now on, notes all that is done, and tries again what is known to have failed.
    pub fn start_trace(&mut self) {
        self.network.borrow_mut().trace = Some(Vec::new());
    }

    /// Ends that, and returns the notes.
    pub fn take_trace(&mut self) -> Vec<Note> {
        self.network.borrow_mut().trace.take().unwrap_or_default()
    }

    /// The number of questions that are being resolved.
    pub fn pending(&self) -> usize {
        self.pending.len()
    }

    fn start(&mut self, ask: Ask, zones: &Catalog, now: Time) {
        let task = Task::new(
            self.resolver.clone(),
            self.network.clone(),
            zones.clone(),
            ask.clone(),
        );
        let results = self.results.clone();
        let (work, handle) = abortable(async move {
            let tell = |resolution, is_last| {
                results
                    .borrow_mut()
                    .push_back((task.ask.clone(), resolution, is_last))
            };
            let mut resolving = pin!(task.resolve());
            if let Some(stale) = task.stale() {
                let patience = task.network.borrow_mut().sleep(STALE_AFTER);
                match select(&mut resolving, patience).await {
                    Either::Left((resolution, _)) => return tell(resolution, true),
                    Either::Right(_) => tell(stale, false),
                }
            }
            tell(resolving.await, true);
        });
        // Spawning fails only once the pool is gone.
        _ = self.pool.spawner().spawn_local(async { _ = work.await });
        self.started += 1;
        let age = (now.millis, self.started);
        self.by_age.insert(age, ask.clone());
        self.pending.insert(
            ask,
            Pending {
                age,
                task: handle,
                waiters: Vec::new(),
                stale: None,
            },
        );
    }

    fn make_room(&mut self) {
        if self.pending.len() >= self.limit
            && let Some((_, oldest)) = self.by_age.first_key_value()
        {
            self.results
                .borrow_mut()
                .push_back((oldest.clone(), busy(oldest), true));
            self.run();
            self.pool.run_until_stalled();
        }
        let mut network = self.network.borrow_mut();
        if network.in_flight() >= 2 * self.limit {
            network.drop_abandoned();
        }
    }

    fn with_network(&mut self, now: Time, act: impl FnOnce(&mut Network)) {
        let mut network = self.network.borrow_mut();
        network.now = now;
        act(&mut network);
        drop(network);
        self.run();
    }

    fn run(&mut self) {
        self.pool.run_until_stalled();
        for (ask, resolution, is_last) in self.results.take() {
            let Some(pending) = self.pending.get_mut(&ask) else {
                continue;
            };
            self.waiters -= pending.waiters.len();
            self.answers.extend(
                pending
                    .waiters
                    .drain(..)
                    .map(|client| (client, resolution.clone())),
            );
            pending.stale = Some(resolution);
            if is_last && let Some(pending) = self.pending.remove(&ask) {
                pending.task.abort();
                self.by_age.remove(&pending.age);
            }
        }
    }
}

fn busy(ask: &Ask) -> Resolution {
    Resolution::failed(Failure::new(
        failure::OTHER,
        format!("too many questions are pending to wait for {}", ask.name),
    ))
}
