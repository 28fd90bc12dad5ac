//! The resolver of the running server: who may use it, and the threads that run its engines.

mod anchor_file;
mod driver;
mod forwarder;
mod inspect;
mod source;
mod upstream;

use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use anyhow::Context;
use arc_swap::ArcSwapOption;
use ipnet::IpNet;
use tokio::sync::{mpsc, oneshot};
use tracing::{info, warn};
use zonecut_authority::Client;
use zonecut_net::Later;
use zonecut_resolver::{Ask, Note, Options, Resolution, Resolver, Time};

use self::anchor_file::AnchorFile;
use self::driver::{Driver, Job, Waiter};
use crate::config::{ResolverConfig, Routes};
use crate::zones::{Hub, now};

/// How many engines there are at most, and how many questions each works on at once.
const MAX_ENGINES: usize = 16;
const PENDING: usize = 1024;

/// The files of an engine's runtime.
const ENGINE_FILES: usize = 4;

/// How many questions may wait for an engine's thread. More are dropped, as by a full socket.
const QUEUE: usize = 4096;

pub struct Recursion {
    pub running: ArcSwapOption<Running>,
    hub: Arc<Hub>,
    anchor_file: Option<Arc<AnchorFile>>,
    threads: usize,
    /// How many files the rest of the server may have open.
    other_files: usize,
}

/// A resolver. Its threads end once it is dropped and their last question is answered.
#[derive(Clone)]
pub struct Running {
    pub resolver: Arc<Resolver>,
    allow: Vec<IpNet>,
    routes: Routes,
    engines: Vec<mpsc::Sender<Job>>,
    hasher: RandomState,
}

impl Recursion {
    /// Recursion is off until [`Recursion::configure`] turns it on.
    pub fn new(
        hub: Arc<Hub>,
        state_dir: Option<PathBuf>,
        threads: usize,
        other_files: usize,
    ) -> Recursion {
        let anchor_file = state_dir.map(|folder| AnchorFile::new(folder).into());
        Recursion {
            running: ArcSwapOption::empty(),
            hub,
            anchor_file,
            threads: threads.min(MAX_ENGINES),
            other_files,
        }
    }

    /// How many files it can use. Each question may have two queries, each with a socket.
    pub fn files(threads: usize) -> usize {
        threads.min(MAX_ENGINES) * (ENGINE_FILES + 2 * PENDING)
    }

    /// The cache stays, unless something other than `allow` has changed.
    pub fn configure(&self, config: Option<&ResolverConfig>) -> anyhow::Result<()> {
        let Some(ResolverConfig {
            allow,
            options,
            routes,
        }) = config
        else {
            self.running.store(None);
            return Ok(());
        };
        let running = match self
            .running
            .load_full()
            .filter(|old| old.resolver.options() == options && old.routes == *routes)
        {
            Some(old) => Running::clone(&old),
            None => self
                .start(options, routes)
                .context("cannot start the resolver")?,
        };
        self.running.store(Some(
            Running {
                allow: allow.clone(),
                ..running
            }
            .into(),
        ));
        Ok(())
    }

    /// Resolves one request on an engine of its own, and waits for the result and the story.
    pub fn trace(
        &self,
        running: &Running,
        request: &[u8],
        is_fresh: bool,
    ) -> anyhow::Result<(Resolution, Vec<Note>)> {
        let (mut resolver, mut anchor_file) = (running.resolver.clone(), self.anchor_file.clone());
        if is_fresh {
            (resolver, anchor_file) = (Resolver::new(resolver.options().clone()), None);
            resolver
                .load_anchors(&running.resolver.save_anchors())
                .map_err(anyhow::Error::msg)?;
        }
        let ((sender, jobs), (tracer, result)) = (mpsc::channel(1), oneshot::channel());
        Driver {
            resolver,
            hub: self.hub.clone(),
            anchor_file,
            routes: running.routes.clone(),
        }
        .spawn(jobs, PENDING, false)?;
        let ask = Ask::of(request).context("the query is malformed")?;
        _ = sender.try_send(Job {
            ask,
            waiter: Some(Waiter::Tracer(tracer)),
        });
        Ok(result.blocking_recv()?)
    }

    /// How many questions an engine has files for, beside this many connections that it keeps.
    fn room(&self, connections: usize) -> usize {
        let wanted = self.other_files + Self::files(self.threads) + self.threads * connections;
        let files = zonecut_net::raise_file_limit(wanted as u64).min(wanted as u64) as usize;
        let each = files.saturating_sub(self.other_files) / self.threads;
        let pending = (each.saturating_sub(ENGINE_FILES + connections) / 2).clamp(16, PENDING);
        if pending < PENDING {
            warn!(
                "the limit on open files leaves room for only {} pending questions; \
                 raise it with `ulimit -n` or `LimitNOFILE`, and restart",
                pending * self.threads
            );
        }
        pending
    }

    fn start(&self, options: &Options, routes: &Routes) -> std::io::Result<Running> {
        let resolver = Resolver::new(options.clone());
        self.anchor_file
            .iter()
            .for_each(|file| file.load(&resolver));
        // A connection that has been replaced lives only for queries, which have their own share.
        let pending = self.room(routes.forwarders.values().flatten().count());
        let engine = |index| {
            let (sender, jobs) = mpsc::channel(QUEUE);
            let driver = Driver {
                resolver: resolver.clone(),
                hub: self.hub.clone(),
                anchor_file: self.anchor_file.clone(),
                routes: routes.clone(),
            };
            driver.spawn(jobs, pending, index == 0).map(|()| sender)
        };
        let engines = (0..self.threads).map(engine).collect::<Result<_, _>>()?;
        info!(
            "resolving, {} validation",
            if options.trust_anchors.is_empty() {
                "without"
            } else {
                "with"
            }
        );
        Ok(Running {
            resolver,
            allow: Vec::new(),
            routes: routes.clone(),
            engines,
            hasher: RandomState::new(),
        })
    }
}

impl Running {
    #[inline]
    pub fn admits(&self, client: IpAddr) -> bool {
        let client = client.to_canonical();
        self.allow.iter().any(|network| network.contains(&client))
    }

    /// Starts on a request, without waiting. With no way back, only the cache is renewed.
    pub fn resolve(&self, request: Vec<u8>, client: Client, later: Option<Later>) {
        if let Some(ask) = Ask::of(&request) {
            // The same name always goes to the same engine, which can then merge the questions.
            let engine =
                &self.engines[self.hasher.hash_one(&ask.name) as usize % self.engines.len()];
            _ = engine.try_send(Job {
                ask,
                waiter: later.map(|later| Waiter::Client {
                    request,
                    client,
                    later,
                }),
            });
        }
    }
}

pub fn time() -> Time {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    Time {
        millis: START.elapsed().as_millis() as u64,
        unix: now(),
    }
}
