//! The resolver of the running server: who may use it, and the threads that run its engines.

mod anchor_file;
mod cache_file;
mod driver;
mod forwarder;
mod inspect;
mod local_root;
mod shared_cache;
mod source;
mod upstream;

use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;
use arc_swap::ArcSwapOption;
use tokio::sync::{mpsc, oneshot};
use tracing::{info, warn};
use zonecut_authority::Client;
use zonecut_config::{ResolverConfig, Routes};
use zonecut_net::Later;
use zonecut_resolver::{Ask, Note, Options, Resolution, Resolver};
use zonecut_wire::{FoldedName, NameBuf, Rtype};

use self::anchor_file::AnchorFile;
use self::driver::{Driver, Job, Waiter};
use self::local_root::LocalRoot;
use self::shared_cache::Store;
use crate::clock::time;
use crate::zones::Hub;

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
    state_dir: Option<PathBuf>,
    anchor_file: Option<Arc<AnchorFile>>,
    threads: usize,
    /// How many files the rest of the server may have open.
    other_files: usize,
}

/// A resolver. Its threads end once it is dropped and their last question is answered.
pub struct Running {
    pub resolver: Arc<Resolver>,
    config: ResolverConfig,
    store: Option<Arc<Store>>,
    local_root: Option<Arc<LocalRoot>>,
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
        let anchor_file = state_dir
            .clone()
            .map(|folder| AnchorFile::new(folder).into());
        Recursion {
            running: ArcSwapOption::empty(),
            hub,
            state_dir,
            anchor_file,
            threads: threads.min(MAX_ENGINES),
            other_files,
        }
    }

    /// How many files it can use. Each question may have two queries, each with a socket.
    pub fn files(threads: usize) -> usize {
        threads.min(MAX_ENGINES) * (ENGINE_FILES + 2 * PENDING)
    }

    /// The cache stays, unless the engines' own options have changed.
    pub fn configure(&self, config: Option<&ResolverConfig>) -> anyhow::Result<()> {
        let running = config.map(|config| self.start(config)).transpose();
        let running = running.context("cannot start the resolver")?;
        self.running.store(running.map(Arc::new));
        Ok(())
    }

    /// Follows each load of the zones, which may have mended failures or hidden a forward zone.
    /// Returns the warnings.
    pub fn review(&self) -> Vec<String> {
        let (Some(running), snapshot) = (self.running.load_full(), self.hub.snapshot()) else {
            return Vec::new();
        };
        running.resolver.forget_failures();
        let hidden = |(zone, _): &(NameBuf, _)| {
            let name = FoldedName::new(zone.name());
            let is_ours = snapshot.catalog.is_authoritative(&name, Rtype::A);
            let served = snapshot
                .catalog
                .choose(&name, Rtype::A)
                .filter(|_| is_ours)?
                .origin();
            let mend = match served == zone.name() {
                true => "remove one of the two",
                false => "delegate it there with an NS record",
            };
            Some(format!(
                "the forward zone {zone} is not used, since the served zone {served} answers for it; {mend}"
            ))
        };
        running
            .config
            .options
            .forwards
            .iter()
            .filter_map(hidden)
            .collect()
    }

    /// Takes the cache that the last process has left. This must come before any question.
    pub fn restore_cache(&self, is_handed_over: bool) {
        if let Some(folder) = &self.state_dir {
            cache_file::take(folder, self.keeper(is_handed_over).as_deref());
        }
    }

    /// Leaves the cache for the next process.
    pub fn keep_cache(&self, is_handed_over: bool) {
        if let Some((folder, resolver)) = self.state_dir.as_ref().zip(self.keeper(is_handed_over)) {
            cache_file::save(folder, &resolver);
        }
    }

    /// The next process has not come.
    pub fn drop_kept_cache(&self) {
        self.state_dir
            .iter()
            .for_each(|folder| cache_file::remove(folder));
    }

    /// Resolves one request on an engine of its own, and waits for the result and the story.
    pub fn trace(
        &self,
        running: &Running,
        request: &[u8],
        is_fresh: bool,
    ) -> anyhow::Result<(Resolution, Vec<Note>)> {
        let mut driver = self.driver(&running.resolver, &running.config.routes, &running.store);
        if is_fresh {
            let resolver = Resolver::new(running.resolver.options().clone());
            resolver
                .load_anchors(&running.resolver.save_anchors())
                .map_err(anyhow::Error::msg)?;
            if let Some((zone, expires)) = running.resolver.root() {
                // A copy whose signatures have ended is of no use to the server's own cache either.
                _ = resolver.set_root(zone, expires, time());
            }
            (driver.resolver, driver.anchor_file, driver.store) = (resolver, None, None);
        }
        let ((sender, jobs), (tracer, result)) = (mpsc::channel(1), oneshot::channel());
        driver.spawn(jobs, PENDING, false)?;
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

    /// The resolver, if its cache is to outlast the process.
    fn keeper(&self, is_handed_over: bool) -> Option<Arc<Resolver>> {
        let running = self.running.load_full()?;
        (is_handed_over || running.config.keeps_cache).then(|| running.resolver.clone())
    }

    /// Takes over what it can from the one that is running.
    fn start(&self, config: &ResolverConfig) -> std::io::Result<Running> {
        let old = self.running.load_full();
        let old = old.filter(|old| old.config.options == config.options);
        let resolver = match &old {
            Some(old) => old.resolver.clone(),
            None => self.new_resolver(&config.options),
        };
        let old = old.filter(|old| old.config.routes == config.routes);
        let same = old
            .as_ref()
            .filter(|old| old.config.shared_cache == config.shared_cache);
        let (store, engines, hasher) = match same {
            Some(old) => (old.store.clone(), old.engines.clone(), old.hasher.clone()),
            None => {
                let store = config.shared_cache.clone().map(Store::new);
                let engines = self.start_engines(&resolver, &config.routes, &store)?;
                (store, engines, RandomState::new())
            }
        };
        let local_root = match old.filter(|old| old.config.local_root == config.local_root) {
            Some(old) => old.local_root.clone(),
            None => LocalRoot::start(resolver.clone(), config).map(Arc::new),
        };
        Ok(Running {
            resolver,
            config: config.clone(),
            store,
            local_root,
            engines,
            hasher,
        })
    }

    fn new_resolver(&self, options: &Options) -> Arc<Resolver> {
        let resolver = Resolver::new(options.clone());
        self.anchor_file
            .iter()
            .for_each(|file| file.load(&resolver));
        match options.trust_anchors.is_empty() {
            true => info!("resolving, without validation"),
            false => info!("resolving, with validation"),
        }
        resolver
    }

    fn start_engines(
        &self,
        resolver: &Arc<Resolver>,
        routes: &Routes,
        store: &Option<Arc<Store>>,
    ) -> std::io::Result<Vec<mpsc::Sender<Job>>> {
        // A connection that has been replaced lives only for queries, which have their own share.
        let pending = self.room(routes.forwarders.values().flatten().count() + store.iter().len());
        let engine = |index| {
            let (sender, jobs) = mpsc::channel(QUEUE);
            let driver = self.driver(resolver, routes, store);
            driver.spawn(jobs, pending, index == 0).map(|()| sender)
        };
        (0..self.threads).map(engine).collect()
    }

    fn driver(
        &self,
        resolver: &Arc<Resolver>,
        routes: &Routes,
        store: &Option<Arc<Store>>,
    ) -> Driver {
        Driver {
            resolver: resolver.clone(),
            hub: self.hub.clone(),
            anchor_file: self.anchor_file.clone(),
            routes: routes.clone(),
            store: store.clone(),
        }
    }
}

impl Running {
    #[inline]
    pub fn admits(&self, client: IpAddr) -> bool {
        let client = client.to_canonical();
        self.config
            .allow
            .iter()
            .any(|network| network.contains(&client))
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
