//! The state machine. Each question is an `async` function, run by an executor that does no I/O.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::pin::pin;
use std::rc::{Rc, Weak};
use std::sync::Arc;

use foldhash::HashMap;
use futures_executor::LocalPool;
use futures_util::future::{Either, select};
use zonecut_authority::Catalog;
use zonecut_wire::{Flags, FoldedName, NameBuf, Query, Question, Rtype};

use crate::entry::Use;
use crate::failure::{self, Failure};
use crate::network::Network;
use crate::shared::Sharing;
use crate::task::Task;
use crate::trace::Trace;
use crate::work::Work;
use crate::{Event, Note, QueryId, Resolution, Resolver, SharedRequest, Time, TrustLink};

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

/// A question, and the view whose own zones may have a say in it.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Matter {
    pub ask: Ask,
    pub view: Option<Arc<str>>,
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
    results: Rc<RefCell<VecDeque<(Matter, Resolution, bool)>>>,
    pending: HashMap<Matter, Pending<T>>,
    /// By the time of their start, and their number.
    by_age: BTreeMap<(u64, u64), Matter>,
    /// The questions that are answered and still have errands, the oldest first.
    lingering: VecDeque<Weak<Work>>,
    started: u64,
    waiters: usize,
    limit: usize,
    answers: VecDeque<(T, Resolution)>,
}

struct Pending<T> {
    age: (u64, u64),
    work: Rc<Work>,
    waiters: Vec<T>,
    /// What clients get at once, since the first of them has waited long enough.
    stale: Option<Resolution>,
}

impl<T> Engine<T> {
    /// At most `limit` questions are pending, and twice as many queries. One more question ends
    /// the oldest, so that servers which are slow to answer cannot hold up the rest. A slow zone
    /// gets a third of the room, and further questions for it fail at once.
    pub fn new(resolver: Arc<Resolver>, limit: usize, now: Time) -> Self {
        Engine {
            network: Rc::new(Network::new(resolver.clone(), limit.max(1), now).into()),
            resolver,
            pool: LocalPool::new(),
            results: Rc::default(),
            pending: HashMap::default(),
            by_age: BTreeMap::new(),
            lingering: VecDeque::new(),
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
        let view = zones.view_name().cloned();
        let ask = Matter { ask, view };
        if !self.pending.contains_key(&ask) {
            self.make_room();
            self.start(ask.clone(), client.is_none(), zones, now);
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
        self.with_network(now, |network| network.fail(id));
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
        self.network.borrow_mut().trace = Some(Trace::default());
    }

    /// The zones from the trust anchors down to each answer since then. A zone may come again.
    pub fn traced_links(&self) -> Vec<TrustLink> {
        let trace = &self.network.borrow().trace;
        trace.as_ref().map_or(Vec::new(), |it| it.links.clone())
    }

    /// Ends the trace, and returns the notes.
    pub fn take_trace(&mut self) -> Vec<Note> {
        let trace = self.network.borrow_mut().trace.take();
        trace.unwrap_or_default().into_notes()
    }

    /// The number of questions that are being resolved.
    pub fn pending(&self) -> usize {
        self.pending.len()
    }

    /// Makes the choice among servers repeatable, for simulations. IDs and cookies stay random.
    pub fn set_seed(&mut self, seed: u64) {
        self.network.borrow_mut().dice.seed(seed);
    }

    /// From now on, a cache that other resolvers share stands behind this one's. After each call
    /// that takes the time, call [`Engine::poll_shared`] too.
    pub fn use_shared_cache(&mut self) {
        self.network.borrow_mut().sharing = Some(Sharing::default());
    }

    /// The next thing to ask of the shared cache.
    pub fn poll_shared(&mut self) -> Option<SharedRequest> {
        self.network
            .borrow_mut()
            .sharing
            .as_mut()?
            .requests
            .pop_front()
    }

    /// The values that the shared cache has for a [`SharedRequest::Get`], in any order. A
    /// question waits only a few milliseconds for this call.
    pub fn handle_shared(&mut self, id: QueryId, values: &[Vec<u8>], now: Time) {
        let resolver = self.resolver.clone();
        self.with_network(now, |network| {
            if let Some(sharing) = &mut network.sharing {
                sharing.receive(id, values, &resolver, now);
            }
        });
    }

    /// The shared cache cannot be asked, so the question goes on without it at once.
    pub fn handle_no_shared(&mut self, id: QueryId, now: Time) {
        self.with_network(now, |network| {
            network
                .sharing
                .iter_mut()
                .for_each(|sharing| sharing.fail(id));
        });
    }

    fn start(&mut self, ask: Matter, is_renewal: bool, zones: &Catalog, now: Time) {
        let work = Work::new(
            self.resolver.clone(),
            self.network.clone(),
            self.pool.spawner(),
            zones.clone(),
            (ask.ask.clone(), is_renewal),
        );
        let (task, results) = (Task::new(work.clone()), self.results.clone());
        work.spawn(async move {
            let tell = |resolution, is_last| {
                results
                    .borrow_mut()
                    .push_back((task.matter(), resolution, is_last))
            };
            let mut resolving = pin!(task.resolve());
            if let Some(stale) = task.stale() {
                match select(&mut resolving, task.sleep(STALE_AFTER)).await {
                    Either::Left((resolution, _)) => return tell(resolution, true),
                    Either::Right(_) => {
                        task.note("RFC 8767 section 5", || {
                            format!("after {STALE_AFTER} ms, expired data is served meanwhile")
                        });
                        tell(stale, false)
                    }
                }
            }
            tell(resolving.await, true);
        });
        self.started += 1;
        let age = (now.millis, self.started);
        self.by_age.insert(age, ask.clone());
        self.pending.insert(
            ask,
            Pending {
                age,
                work,
                waiters: Vec::new(),
                stale: None,
            },
        );
    }

    fn make_room(&mut self) {
        if self.pending.len() >= self.limit
            && let Some((_, oldest)) = self.by_age.first_key_value()
        {
            self.pending
                .get(oldest)
                .inspect(|pending| pending.work.abort());
            self.results
                .borrow_mut()
                .push_back((oldest.clone(), busy(oldest), true));
            self.run();
        }
    }

    /// Lets the errands of an answered question go on, as far as there is room.
    fn linger(&mut self, work: Rc<Work>) {
        if Rc::strong_count(&work) > 1 {
            self.lingering.push_back(Rc::downgrade(&work));
        }
        while let Some(oldest) = self.lingering.front().map(Weak::upgrade)
            && (oldest.is_none() || self.lingering.len() > self.limit.div_ceil(4))
        {
            oldest.inspect(|work| work.abort());
            self.lingering.pop_front();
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
                self.by_age.remove(&pending.age);
                self.linger(pending.work);
            }
        }
    }
}

fn busy(Matter { ask, .. }: &Matter) -> Resolution {
    Resolution::failed(Failure::new(
        failure::OTHER,
        format!("too many questions are pending to wait for {}", ask.name),
    ))
}
