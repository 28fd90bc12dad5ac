//! A server's life: it opens the sockets, gives up its rights, loads the zones, and waits for signals.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, ensure};
use arc_swap::ArcSwap;
use sd_notify::NotifyState;
use tokio::runtime::{self, Handle};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::spawn_blocking;
use tracing::{info, warn};
use zonecut_config::{Config, follow_local_networks, uses_local_networks};
use zonecut_net::site::Site;
use zonecut_net::{Drain, Identity};
use zonecut_policy::Policy;

use crate::filters::{Filters, demand_files};
use crate::lock::lock;
use crate::operations::{Operation, Reload};
use crate::options::Options;
use crate::query_log::QueryLog;
use crate::recursion::Recursion;
use crate::register::Register;
use crate::results::FilterOutcome;
use crate::server::{Program, Server};
use crate::services::Service;
use crate::sockets::{Pile, Sockets};
use crate::state_dir::StateDir;
use crate::succession::{Heir, Relay};
use crate::tap::Tap;
use crate::zones::{self, Hub};
use crate::{control, loader, log, manager, privileges, signals, upgrade};

/// How often the addresses of the interfaces are looked at.
const FOLLOW: Duration = Duration::from_secs(1);

/// Makes what answers at the address of the API.
pub type MakeSite = fn(Arc<Server>) -> Site;

/// All that a server has before it loads anything.
struct Start {
    options: Options,
    config: Config,
    program: Program,
    sockets: Sockets,
    threads: usize,
    state: Option<Arc<StateDir>>,
    heir: Option<Heir>,
}

/// Serves until a signal or a successor ends it. `config` is what [`Options::configure`] gave.
pub fn run(options: Options, config: Config, api: MakeSite) -> anyhow::Result<()> {
    log::start(config.process.logs_json);
    if options.is_detached {
        upgrade::leave_session();
    }
    if !config.warnings.diagnostics.is_empty() {
        log::report(&config.warnings);
    }
    let result = Start::prepare(options, config).and_then(|start| {
        log::serve()?;
        let runtime = runtime::Builder::new_multi_thread()
            .worker_threads(start.threads)
            .thread_name("tcp")
            // Only the workers come here, and not the threads that load zones.
            .on_thread_unpark(zonecut_net::keep_spares)
            // Threads that are kept are there when the system allows no new ones.
            .thread_keep_alive(Duration::from_secs(u32::MAX.into()))
            .enable_all()
            .build()?;
        let result = runtime.block_on(serve(start, api));
        // A load that is under way is of no more use.
        runtime.shutdown_background();
        result
    });
    log::flush();
    result
}

async fn serve(start: Start, api: MakeSite) -> anyhow::Result<()> {
    let (mut terminate, mut interrupt) = (
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
    );
    let mut stop = async || {
        tokio::select! {
            _ = terminate.recv() => info!("stopping on SIGTERM"),
            _ = interrupt.recv() => info!("stopping on SIGINT"),
        }
    };
    let (hangup, has_hung_up) = (signal(SignalKind::hangup())?, signals::hand_over());
    let server = tokio::select! {
        server = spawn_blocking(move || start.finish(api)) => server??,
        () = stop() => return Ok(()),
    };
    tokio::spawn(reload_on(server.clone(), hangup, has_hung_up));
    tokio::spawn(follow(server.clone()));
    if server.process.api.is_some() {
        tokio::spawn(crate::watching::tick(server.service.clone()));
    }
    tokio::select! {
        () = stop() => manager::tell(&[NotifyState::Stopping]),
        () = server.replaced.notified() => info!("stopping, since a new process has taken over"),
    }
    // A second signal ends the wait.
    tokio::select! {
        _ = tokio::time::timeout(server.process.drain_timeout, server.service.drain.finish()) => {}
        () = stop() => {}
    }
    server.service.tap.iter().for_each(Tap::finish);
    server.service.query_log.iter().for_each(QueryLog::finish);
    if !server.service.relay.is_closed() {
        server.service.recursion.keep_cache(false);
        server
            .state
            .as_deref()
            .inspect(|state| control::unbind(state));
    }
    Ok(())
}

impl Start {
    /// Takes the steps that need its rights, and gives those up. There is no second thread yet.
    fn prepare(options: Options, config: Config) -> anyhow::Result<Start> {
        let (process, mut pile) = (&config.process, Pile::default());
        let threads = process.threads.unwrap_or_else(loader::usable_cores);
        zonecut_net::limit_arenas(loader::usable_cores());
        manager::take_sockets(&mut pile)?;
        let folder = process.state_dir.as_deref();

        // A server with many addresses hands over many files.
        zonecut_net::raise_file_limit(if options.replaces { 1 << 16 } else { 0 });
        let met = folder
            .filter(|_| options.replaces)
            .map(|folder| Heir::meet(folder, process, &mut pile));
        let (heir, shared) = met.transpose()?.flatten().unzip();
        // The lock is the clearest sign of a second server, but root must not write in a user's folder.
        let open_state = || folder.map(StateDir::open).transpose();
        let early = match shared {
            None => process.user.is_none().then(open_state).transpose()?,
            shared => Some(shared),
        };
        // Binding comes before loading, so that a port in use does not show only after a long load.
        let sockets = Sockets::bind(process, pile, threads, config.resolver.is_some())?;
        let program = Program::own();
        privileges::drop_to_user(process)?;
        let state = early.map_or_else(open_state, Ok)?.map(Arc::new);
        if let Some((heir, folder)) = heir.as_ref().zip(folder) {
            heir.may_use(folder)?;
        }
        options
            .closed_files()
            .iter()
            .for_each(|text| warn!("{text}"));
        if process.landlock {
            let is_confined = privileges::confine(process)
                .context("cannot set Landlock up; `landlock = false` does without")?;
            match is_confined {
                true => info!("confined by Landlock"),
                false => info!("this kernel has no Landlock"),
            }
        }
        Ok(Start {
            options,
            config,
            program,
            sockets,
            threads,
            state,
            heir,
        })
    }

    /// Loads everything, and starts to answer.
    fn finish(mut self, api: MakeSite) -> anyhow::Result<Arc<Server>> {
        let process = self.config.process.clone();
        let identity = self.config.certificate.clone().map(Identity::new);
        let is_configured = self.options.config.is_some() || self.config.resolver.is_some();
        // Commands wait in it until the zones are loaded. Those for a running server go to that.
        let bind = |state: &Option<Arc<StateDir>>| {
            (state.as_deref().map(control::bind).transpose())
                .context("cannot make the control socket")
        };
        let early = self.heir.is_none().then(|| bind(&self.state)).transpose()?;
        let api_rules = ArcSwap::from_pointee(self.config.api.clone());
        let service = self.load()?;
        ensure!(
            is_configured || !service.hub.snapshot().catalog.is_empty(),
            "there is no zone to serve"
        );
        let mut serving = self.sockets.prepare(&process, identity.clone(), &service)?;
        match &mut self.heir {
            Some(heir) => heir.stop()?,
            None => serving.serve_quic()?,
        }
        serving.resume()?;
        let control = early.map_or_else(|| bind(&self.state), Ok)?;
        if self.options.is_detached {
            upgrade::take_log();
        }
        serving.announce();

        let server = Arc::new(Server {
            options: self.options,
            process,
            program: self.program,
            identity,
            api_rules,
            service,
            serving: Arc::new(serving.into()),
            state: self.state,
            reloading: Mutex::default(),
            replacing: Mutex::default(),
            replaced: Arc::default(),
            reclaim: Default::default(),
        });
        if let Some(config) = server.process.api {
            lock(&server.serving).serve_api(api(server.clone()), config.has_tls)?;
        }
        if let Some(control) = control {
            let control = tokio::net::UnixListener::from_std(control)?;
            tokio::spawn(control::serve(control, server.clone()));
        }
        let own = self
            .heir
            .as_ref()
            .map(|_| NotifyState::MainPid(std::process::id()));
        manager::tell(&Vec::from_iter(own.into_iter().chain([NotifyState::Ready])));
        if let Some(heir) = self.heir {
            let server = server.clone();
            spawn_blocking(move || heir.succeed(&server));
        }
        Ok(server)
    }

    fn load(&mut self) -> anyhow::Result<Arc<Service>> {
        let mut config = std::mem::take(&mut self.config);
        let (process, identity) = (config.process.clone(), config.settings.identity.clone());
        let tap = || {
            process
                .tap
                .as_ref()
                .map(|tap| Tap::start(tap, &identity))
                .transpose()
        };
        // The old server has its file for as long as it may have to go on.
        let early = self.heir.is_none().then(tap).transpose()?;
        let query_log =
            (process.query_log.as_ref()).map(|it| QueryLog::start(it, process.logs_json));
        let query_log = query_log.transpose()?;
        let filters = Filters::new(self.state.as_ref().map(|state| state.path()));
        let (policy, outcomes) = filters.load(&config, &Policy::default());
        demand_files(&config, &outcomes)?;
        outcomes.iter().for_each(FilterOutcome::log);
        filters
            .follow()
            .context("cannot start to fetch the lists")?;
        filters.await_first();
        // Files take longest, and can be read while the old server still takes updates.
        let (mut files, folder) = (None, self.state.as_ref().map(|it| it.path().to_owned()));
        if let Some(heir) = &mut self.heir {
            Register::read(folder.as_deref())?.add_to(&mut config.clone())?;
            heir.may_take(&config, files.insert(zones::read_ahead(&config)))?;
            heir.freeze()?;
            // The old server may have made files of its own meanwhile.
            (self.state.iter()).try_for_each(|state| heir.may_use(state.path()))?;
            filters.own.read_again().iter().for_each(FilterOutcome::log);
        }
        let mut register = Register::read(folder.as_deref())?;
        register.add_to(&mut config)?;
        folder
            .iter()
            .for_each(|folder| zones::warn_if_new(folder, &config));
        let is_used = self.state.as_ref().is_some_and(|state| state.is_used);
        let hub = Hub::new(folder.as_deref(), is_used, Handle::current(), files);
        hub.register.change(|own| *own = register);
        let recursion = Recursion::new(hub.clone(), folder, self.threads, self.sockets.files());
        recursion.configure(config.resolver.as_ref())?;
        hub.load(config, policy);
        if let Some(heir) = &self.heir {
            let unserved = hub
                .keeper
                .status()
                .into_iter()
                .filter(|zone| !zone.is_serving);
            heir.may_lack(unserved.map(|zone| zone.id.to_string()))?;
        }
        (hub.register.change(|it| hub.review(it)).iter()).for_each(|text| warn!("{text}"));
        recursion.restore_cache(self.heir.is_some());
        recursion.review().iter().for_each(|text| warn!("{text}"));
        Ok(Arc::new(Service {
            hub,
            recursion,
            filters,
            query_log,
            relay: Relay::default(),
            drain: Drain::default(),
            watching: Default::default(),
            counts: process.metrics.is_some() || process.api.is_some(),
            tap: early.map_or_else(tap, Ok)?,
        }))
    }
}

async fn reload_on(server: Arc<Server>, mut hangup: Signal, mut is_due: bool) {
    while std::mem::take(&mut is_due) || hangup.recv().await.is_some() {
        let server = server.clone();
        let reload = move || {
            if Reload.run(&server).is_err() && server.service.relay.is_closed() {
                info!("the reload is left to the new process");
            }
        };
        _ = spawn_blocking(reload).await;
    }
}

async fn follow(server: Arc<Server>) {
    while !server.service.drain.has_begun() {
        if !server.process.interfaces.is_empty() || uses_local_networks() {
            let serving = server.serving.clone();
            let look = move || {
                follow_local_networks();
                lock(&serving).follow();
            };
            _ = spawn_blocking(look).await;
        }
        tokio::time::sleep(FOLLOW).await;
    }
}
