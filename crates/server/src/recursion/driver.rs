//! One thread that gives an engine its questions, its packets and the time.

use std::collections::HashMap;
use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use mio::Token;
use tokio::sync::{mpsc, oneshot};
use tokio::task::AbortHandle;
use tokio::time::{Instant, MissedTickBehavior, interval_at, sleep};
use zonecut_authority::Catalog;
use zonecut_config::Routes;
use zonecut_net::MAX_DATAGRAM;
use zonecut_resolver::{Ask, Engine, Event, Note, QueryId, Resolution, Resolver, TrustLink};
use zonecut_wire::MAX_MESSAGE;

use super::Waiting;
use super::anchor_file::AnchorFile;
use super::ports::Ports;
use super::shared_cache::{Link, Store};
use super::upstream::{Arrival, Upstream};
use crate::clock::time;
use crate::metrics::counters;
use crate::zones::Hub;

const ANCHOR_CHECK: Duration = Duration::from_secs(3600);

/// A query that is closed sooner than this has only lost a race, and is no failure.
const OVERDUE: Duration = Duration::from_secs(1);

/// How many packets may wait for the engine.
const ARRIVALS: usize = 256;

pub struct Job {
    pub ask: Ask,
    /// As the client's view sees them.
    pub zones: Catalog,
    pub waiter: Option<Waiter>,
}

pub enum Waiter {
    Client(Box<Waiting>),
    /// The only one of its engine, since it is told of all that happens there.
    Tracer(oneshot::Sender<Traced>),
}

/// A result with its story, and with the zones that vouch for it.
pub type Traced = (Resolution, Vec<Note>, Vec<TrustLink>);

/// What listens for the reply to a query.
enum Ear {
    Port(Token),
    Task(AbortHandle),
}

/// Each has the time that it was sent until it gets a reply or fails.
type Queries = HashMap<QueryId, (Ear, Option<Instant>)>;

pub struct Driver {
    pub resolver: Arc<Resolver>,
    pub hub: Arc<Hub>,
    pub anchor_file: Option<Arc<AnchorFile>>,
    pub routes: Routes,
    pub store: Option<Arc<Store>>,
}

impl Driver {
    pub fn spawn(
        self,
        jobs: mpsc::Receiver<Job>,
        limit: usize,
        minds_anchors: bool,
    ) -> io::Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let (arrive, arrivals) = mpsc::channel(ARRIVALS);
        let upstream = Upstream::new(&self.routes, arrive)?;
        let ports = {
            let _within = runtime.enter();
            Ports::new()?
        };
        let run = move || {
            zonecut_net::keep_spares();
            runtime.block_on(self.run(jobs, (upstream, ports), arrivals, limit, minds_anchors))
        };
        std::thread::Builder::new()
            .name("resolver".into())
            .spawn(run)
            .map(drop)
    }

    async fn run(
        self,
        mut jobs: mpsc::Receiver<Job>,
        (upstream, mut ports): (Arc<Upstream>, Ports),
        mut arrivals: mpsc::Receiver<Arrival>,
        limit: usize,
        minds_anchors: bool,
    ) {
        let mut engine = Engine::new(self.resolver.clone(), limit, time());
        let (find, mut found) = mpsc::channel(ARRIVALS);
        let mut link = self.store.clone().map(|store| Link::start(store, find));
        link.iter().for_each(|_| engine.use_shared_cache());
        let (mut queries, mut packet) = (Queries::new(), vec![0; MAX_DATAGRAM]);
        let mut anchor_check = interval_at(Instant::now() + ANCHOR_CHECK, ANCHOR_CHECK);
        anchor_check.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let (mut alarm, mut alarm_at) = (pin!(sleep(Duration::ZERO)), None);
        let (mut out, mut is_open, mut is_full) = (vec![0; MAX_MESSAGE], true, false);
        while is_open || engine.pending() > 0 {
            tokio::select! {
                // Work that has begun goes before new work.
                biased;
                (id, size) = ports.receive(&mut packet) => {
                    hear(&mut engine, &mut queries, id, size.map(|size| &packet[..size]));
                }
                Some((id, wire)) = arrivals.recv() => {
                    hear(&mut engine, &mut queries, id, wire.as_deref());
                }
                Some((id, values)) = found.recv(), if link.is_some() => {
                    engine.handle_shared(id, &values, time());
                }
                () = &mut alarm, if alarm_at.is_some() => {
                    alarm_at = None;
                    engine.handle_timeout(time());
                }
                _ = anchor_check.tick(), if minds_anchors => {
                    engine.refresh_anchors(&self.hub.snapshot().catalog, time());
                }
                job = jobs.recv(), if is_open && !is_full => match job {
                    Some(Job { ask, zones, waiter }) => {
                        if let Some(Waiter::Tracer(_)) = waiter {
                            engine.start_trace();
                            // The server's own engines have had the time to connect.
                            if let Some(link) = &mut link {
                                link.settled().await;
                            }
                        }
                        engine.ask(ask, waiter, &zones, time());
                    }
                    None => is_open = false,
                },
            }
            loop {
                while let Some(link) = &link
                    && let Some(request) = engine.poll_shared()
                {
                    if let Some(id) = link.send(request) {
                        engine.handle_no_shared(id, time());
                    }
                }
                let Some(event) = engine.poll_event() else {
                    break;
                };
                match event {
                    Event::Send {
                        id,
                        server,
                        tcp,
                        wire,
                    } if tcp || upstream.is_encrypted(server) => {
                        let task = tokio::spawn(upstream.clone().ask(id, server, wire));
                        queries.insert(id, (Ear::Task(task.abort_handle()), Some(Instant::now())));
                    }
                    Event::Send {
                        id, server, wire, ..
                    } => match ports.send(id, (&upstream.sources, server), &wire).await {
                        Ok(token) => {
                            _ = queries.insert(id, (Ear::Port(token), Some(Instant::now())))
                        }
                        Err(_) => {
                            counters().upstream_failures.add(1);
                            engine.handle_error(id, time());
                        }
                    },
                    Event::Close(id) => {
                        let Some((ear, unanswered)) = queries.remove(&id) else {
                            continue;
                        };
                        match ear {
                            Ear::Port(token) => ports.close(token),
                            Ear::Task(task) => task.abort(),
                        }
                        if unanswered.is_some_and(|sent| sent.elapsed() >= OVERDUE) {
                            counters().upstream_failures.add(1);
                        }
                    }
                    Event::Answer(Waiter::Tracer(tracer), resolution) => {
                        let links = engine.traced_links();
                        _ = tracer.send((resolution, engine.take_trace(), links))
                    }
                    Event::Answer(Waiter::Client(waiting), resolution) => {
                        if let Some(next) = waiting.go_on(resolution, &self.resolver, &mut out) {
                            engine.ask(next.ask, next.waiter, &next.zones, time());
                        }
                    }
                    Event::AnchorsChanged => self
                        .anchor_file
                        .iter()
                        .for_each(|file| file.save(&self.resolver)),
                }
            }
            let now = time().millis;
            let room = Some(engine.full_until()).filter(|&until| until > now);
            is_full = room.is_some();
            let next = engine.poll_timeout().into_iter().chain(room).min();
            // An alarm that rings early does no harm, and moving one costs more.
            if let Some(next) = next.filter(|&next| alarm_at.is_none_or(|at| next < at)) {
                let wait = Duration::from_millis(next.saturating_sub(now));
                alarm.as_mut().reset(Instant::now() + wait);
                alarm_at = Some(next);
            }
        }
    }
}

/// Gives the engine a packet, or word that none will come.
fn hear(engine: &mut Engine<Waiter>, queries: &mut Queries, id: QueryId, wire: Option<&[u8]>) {
    let sent = queries.get_mut(&id).and_then(|query| query.1.take());
    if let Some(wire) = wire {
        sent.inspect(|sent| counters().upstream(sent.elapsed()));
        engine.handle_reply(id, wire, time());
    } else {
        sent.inspect(|_| counters().upstream_failures.add(1));
        engine.handle_error(id, time());
    }
}
