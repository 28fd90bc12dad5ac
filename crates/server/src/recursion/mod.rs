//! The resolver of the running server: one for each set of forward zones that its views have.

mod anchor_file;
mod cache_file;
mod driver;
mod engines;
mod forwarder;
mod inspect;
mod local_root;
mod ports;
mod shared_cache;
mod source;
mod upstream;
mod waiting;

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;
use arc_swap::ArcSwapOption;
use tokio::sync::{mpsc, oneshot};
use tracing::{info, warn};
use zonecut_authority::Catalog;
use zonecut_config::{ResolverConfig, Routes, Variant};
use zonecut_resolver::{Ask, Options, Resolver};
use zonecut_wire::{FoldedName, NameBuf, Rtype};

use self::anchor_file::AnchorFile;
pub use self::driver::Traced;
use self::driver::{Driver, Job, Waiter};
pub use self::engines::Engines;
use self::local_root::LocalRoot;
use self::shared_cache::Store;
pub use self::waiting::Waiting;
use crate::clock::time;
use crate::visit::Visit;
use crate::zones::Hub;

/// How many engines there are at most, and how many questions each works on at once.
const MAX_ENGINES: usize = 16;
const PENDING: usize = 1024;

/// The files of an engine's runtime, and its poller.
const ENGINE_FILES: usize = 5;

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

#[derive(Clone)]
pub struct Running {
    /// The server's own comes first.
    all: Vec<Arc<Engines>>,
    config: Arc<ResolverConfig>,
    store: Option<Arc<Store>>,
    local_root: Option<Arc<LocalRoot>>,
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
        // Those that only the views of the last configuration had have been of use until now.
        let mut running = Running::clone(&running);
        running.all.truncate(1 + running.config.variants.len());
        self.running.store(Some(running.clone().into()));
        for engines in &running.all {
            engines.resolver.forget_failures();
            engines.resolver.follow_zones(&snapshot.catalog);
        }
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
            cache_file::take(folder, &self.keepers(is_handed_over));
        }
    }

    /// Leaves the cache for the next process.
    pub fn keep_cache(&self, is_handed_over: bool) {
        if let Some(folder) = &self.state_dir {
            self.keepers(is_handed_over)
                .iter()
                .for_each(|it| cache_file::save(folder, it));
        }
    }

    /// The next process has not come.
    pub fn drop_kept_cache(&self) {
        self.state_dir
            .iter()
            .for_each(|folder| cache_file::remove(folder));
    }

    /// Resolves one question on an engine of its own, and waits for the result and the story.
    pub fn trace(
        &self,
        engines: &Engines,
        (ask, zones): (Ask, &Catalog),
        is_fresh: bool,
    ) -> anyhow::Result<Traced> {
        let store = self.running.load().as_ref().and_then(|it| it.store.clone());
        let mut driver = self.driver(&engines.resolver, &engines.routes, &store);
        if is_fresh {
            let resolver = Resolver::new(engines.resolver.options().clone());
            resolver
                .load_anchors(&engines.resolver.save_anchors())
                .map_err(anyhow::Error::msg)?;
            if let Some((zone, expires)) = engines.resolver.root() {
                // A copy whose signatures have ended is of no use to the server's own cache either.
                _ = resolver.set_root(zone, expires, time());
            }
            (driver.resolver, driver.anchor_file, driver.store) = (resolver, None, None);
        }
        let ((sender, jobs), (tracer, result)) = (mpsc::channel(1), oneshot::channel());
        driver.spawn(jobs, PENDING, false)?;
        _ = sender.try_send(Job {
            ask,
            zones: zones.clone(),
            waiter: Some(Waiter::Tracer(tracer)),
        });
        Ok(result.blocking_recv()?)
    }

    /// How many questions each of so many engines has files for, beside the connections that it keeps.
    fn room(&self, engines: usize, connections: usize) -> usize {
        let wanted = self.other_files + engines * (Self::files(1) + connections);
        let files = zonecut_net::raise_file_limit(wanted as u64).min(wanted as u64) as usize;
        let each = files.saturating_sub(self.other_files) / engines;
        let pending = (each.saturating_sub(ENGINE_FILES + connections) / 2).clamp(16, PENDING);
        if pending < PENDING {
            warn!(
                "the limit on open files leaves room for only {} pending questions; \
                 raise it with `ulimit -n` or `LimitNOFILE`, and restart",
                pending * engines
            );
        }
        pending
    }

    /// Those whose caches are to outlast the process.
    fn keepers(&self, is_handed_over: bool) -> Vec<Arc<Engines>> {
        let running = self
            .running
            .load_full()
            .filter(|it| is_handed_over || it.config.keeps_cache);
        running.map(|it| it.all.clone()).unwrap_or_default()
    }

    /// Takes over what it can from the one that is running.
    fn start(&self, config: &ResolverConfig) -> std::io::Result<Running> {
        let old = self.running.load_full();
        let former = old.as_ref().map_or(&[][..], |old| &old.all);
        let same = old
            .as_ref()
            .filter(|old| old.config.shared_cache == config.shared_cache);
        let store = same.map_or_else(
            || config.shared_cache.clone().map(Store::new),
            |old| old.store.clone(),
        );
        let own = Variant {
            id: 0,
            options: config.options.clone(),
            routes: config.routes.clone(),
        };
        // All views with other forward zones together have as many engines as the server itself.
        let share = (self.threads / config.variants.len().max(1)).max(1);
        let total = self.threads + share * config.variants.len();
        let mut all = Vec::<Arc<Engines>>::new();
        for Variant {
            id,
            options,
            routes,
        } in [&own].into_iter().chain(&config.variants)
        {
            // A sibling shares the anchors of the first, and goes with it.
            let is_akin = all.first().is_none_or(|main| {
                former
                    .first()
                    .is_some_and(|it| Arc::ptr_eq(&it.resolver, &main.resolver))
            });
            let old = former
                .iter()
                .find(|it| is_akin && it.id == *id && it.resolver.options() == options);
            if let Some(old) = old.filter(|old| old.routes == *routes && same.is_some()) {
                all.push(old.clone());
                continue;
            }
            let resolver = match (old, all.first()) {
                (Some(old), _) => old.resolver.clone(),
                (None, Some(main)) => main.resolver.sibling(options.clone()),
                (None, None) => self.new_resolver(options),
            };
            // A connection that has been replaced lives only for queries, which have their own share.
            let pending = self.room(
                total,
                routes.forwarders.values().flatten().count() + store.iter().len(),
            );
            let engine = |index| {
                let (sender, jobs) = mpsc::channel(QUEUE);
                let driver = self.driver(&resolver, routes, &store);
                driver
                    .spawn(jobs, pending, index == 0 && *id == 0)
                    .map(|()| sender)
            };
            let queues = (0..if *id == 0 { self.threads } else { share })
                .map(engine)
                .collect::<Result<_, _>>()?;
            all.push(Engines::new(*id, resolver, routes.clone(), queues).into());
        }
        let is_same = |old: &&Arc<Running>| {
            Arc::ptr_eq(&old.main().resolver, &all[0].resolver)
                && (&old.config.routes, &old.config.local_root)
                    == (&config.routes, &config.local_root)
        };
        let local_root = match old.as_ref().filter(is_same) {
            Some(old) => old.local_root.clone(),
            None => LocalRoot::start(all[0].resolver.clone(), config).map(Arc::new),
        };
        let is_gone = |old: &&Arc<Engines>| all.iter().all(|it| it.id != old.id);
        all.extend(Vec::from_iter(former.iter().filter(is_gone).cloned()));
        Ok(Running {
            all,
            config: config.clone().into(),
            store,
            local_root,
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
    pub fn main(&self) -> &Arc<Engines> {
        &self.all[0]
    }

    #[inline]
    pub fn all(&self) -> &[Arc<Engines>] {
        &self.all
    }

    /// The resolver of a client's view with its place among all, if that client may use it.
    #[inline]
    pub fn of(&self, visit: &Visit<'_>) -> Option<(usize, &Arc<Engines>)> {
        let mut all = self.all.iter().enumerate();
        all.find(|(_, it)| it.id == visit.view.resolver)
            .filter(|_| visit.may_recurse)
    }
}
