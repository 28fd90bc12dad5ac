//! `zonecut serve`: opens the sockets, gives up its rights, loads the zones, and waits for signals.

mod explain;
mod privileges;
mod services;
mod sockets;
mod tap;
mod watch;

use std::process::ExitCode;
use std::sync::{Arc, Mutex};

use anyhow::{Context, ensure};
use sd_notify::NotifyState;
use tokio::runtime::{self, Handle};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::spawn_blocking;
use tracing::{info, warn};
use zonecut_config::{Config, Process, ZoneConfig};
use zonecut_net::{Drain, Identity};
use zonecut_zonefile::Report;

use self::services::Service;
use self::sockets::Sockets;
use self::tap::Tap;
use crate::cli::Serve;
use crate::control::{self, Output, Reply, Request};
use crate::recursion::Recursion;
use crate::state_dir::StateDir;
use crate::zones::{Hub, lock};
use crate::{loader, log, render};

/// A server that answers.
struct Server {
    args: Serve,
    process: Process,
    identity: Option<Arc<Identity>>,
    service: Arc<Service>,
    reloading: Mutex<()>,
}

pub fn run(args: Serve) -> anyhow::Result<ExitCode> {
    let Ok(config) = configure(&args).inspect_err(render::print) else {
        return Ok(ExitCode::FAILURE);
    };
    let process = &config.process;
    log::start(process.logs_json);
    let threads = process.threads.unwrap_or_else(loader::usable_cores);
    zonecut_net::limit_arenas(loader::usable_cores());
    // The lock is the clearest sign of a second server, but root must not write in a user's folder.
    let open_state = || process.state_dir.as_deref().map(StateDir::open).transpose();
    let early = process.user.is_none().then(open_state).transpose()?;
    // Binding comes before loading, so that a port in use does not show only after a long load.
    let sockets = Sockets::bind(process, threads, config.resolver.is_some())?;
    privileges::drop_to_user(process)?;
    let state = early.map_or_else(open_state, Ok)?;
    if process.landlock {
        let is_confined = privileges::confine(process)
            .context("cannot set Landlock up; `landlock = false` does without")?;
        match is_confined {
            true => info!("confined by Landlock"),
            false => info!("this kernel has no Landlock"),
        }
    }

    let runtime = runtime::Builder::new_multi_thread()
        .worker_threads(threads)
        .thread_name("tcp")
        .enable_all()
        .build()?;
    let result = runtime.block_on(async {
        let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let mut stop = async || tokio::select! {
            _ = terminate.recv() => info!("stopping on SIGTERM"),
            _ = interrupt.recv() => info!("stopping on SIGINT"),
        };
        let hangup = signal(SignalKind::hangup())?;
        // Passing the limit on file size is then an error like a full disk, and not the end.
        let _file_size = signal(SignalKind::from_raw(zonecut_net::SIGXFSZ))?;
        let server = tokio::select! {
            server = Server::start(args, config, sockets, threads, state.as_ref()) => server?,
            () = stop() => return Ok(()),
        };
        tokio::spawn(server.clone().reload_on(hangup));
        _ = sd_notify::notify(&[NotifyState::Ready]);
        stop().await;
        _ = sd_notify::notify(&[NotifyState::Stopping]);
        // A second signal ends the wait.
        tokio::select! {
            _ = tokio::time::timeout(server.process.drain_timeout, server.service.drain.finish()) => {}
            () = stop() => {}
        }
        server.service.tap.iter().for_each(Tap::finish);
        server.service.recursion.keep_cache();
        anyhow::Ok(())
    });
    state.inspect(control::unbind);
    // A load that is under way is of no more use.
    runtime.shutdown_background();
    result.map(|()| ExitCode::SUCCESS)
}

impl Server {
    async fn start(
        args: Serve,
        config: Config,
        sockets: Sockets,
        threads: usize,
        state: Option<&StateDir>,
    ) -> anyhow::Result<Arc<Server>> {
        let (process, identity) = (
            config.process.clone(),
            config.certificate.clone().map(Identity::new),
        );
        let control = state
            .map(control::bind)
            .transpose()
            .context("cannot make the control socket")?;
        let tap = process
            .tap
            .as_ref()
            .map(|tap| Tap::start(tap, &config.settings.identity))
            .transpose()?;
        let (folder, runtime, files) = (
            state.map(|state| state.path().to_owned()),
            Handle::current(),
            sockets.files(),
        );
        let counts = process.metrics.is_some();
        let load = move || {
            let hub = Hub::new(folder.as_deref(), runtime);
            let recursion = Recursion::new(hub.clone(), folder, threads, files);
            recursion.configure(config.resolver.as_ref())?;
            hub.load(config);
            recursion.restore_cache();
            anyhow::Ok(Arc::new(Service {
                hub,
                recursion,
                drain: Drain::default(),
                counts,
                tap,
            }))
        };
        let service = spawn_blocking(load).await??;
        let is_configured = args.config.is_some() || args.recursive;
        ensure!(
            is_configured || !service.hub.snapshot.load().catalog.is_empty(),
            "there is no zone to serve"
        );
        sockets.serve(&process, identity.as_ref(), &service)?;
        tokio::spawn(service.hub.clone().mind_signing());

        let server = Arc::new(Server {
            args,
            process,
            identity,
            service,
            reloading: Mutex::default(),
        });
        if let Some(control) = control {
            let (control, server) = (tokio::net::UnixListener::from_std(control)?, server.clone());
            tokio::spawn(control::serve(control, move |request, out| {
                server.handle(request, out)
            }));
        }
        Ok(server)
    }

    fn handle(&self, request: Request, out: &mut Output) -> Reply {
        let Service { hub, recursion, .. } = &*self.service;
        Reply::of(match request {
            Request::Reload => return self.reload(),
            Request::Status { json } => hub.status(json, out),
            Request::Zone(action) => hub.zone_command(&action, out),
            Request::Dnssec(action) => hub.dnssec_command(&action, out),
            Request::Explain(question) => self.service.explain(&question, out),
            Request::Cache(action) => recursion.cache_command(&action, out),
        })
    }

    async fn reload_on(self: Arc<Self>, mut hangup: Signal) {
        while hangup.recv().await.is_some() {
            let server = self.clone();
            _ = spawn_blocking(move || server.reload()).await;
        }
    }

    fn reload(&self) -> Reply {
        let _turn = lock(&self.reloading);
        info!("reloading");
        _ = NotifyState::monotonic_usec_now()
            .map(|now| sd_notify::notify(&[NotifyState::Reloading, now]));
        let reply = match configure(&self.args) {
            Ok(config) => self.take(config),
            Err(report) => {
                render::print(&report);
                warn!("the configuration is refused, and the last good one stays");
                Reply {
                    messages: render::styled(&report),
                    ..Reply::default()
                }
            }
        };
        _ = sd_notify::notify(&[NotifyState::Ready]);
        reply
    }

    fn take(&self, mut config: Config) -> Reply {
        let needs_restart = config.process != self.process;
        config.sources.listen.clone_from(self.process.listen());
        if let Err(error) = self.service.recursion.configure(config.resolver.as_ref()) {
            warn!("{error:#}; the last good configuration stays");
            return Reply::of(Err(error));
        }
        if let Some((identity, certificate)) = self.identity.as_ref().zip(config.certificate.take())
        {
            identity.renew(certificate);
        }
        let mut reply = self.service.hub.load(config);
        if needs_restart {
            let text = "changes to addresses, xdp, connections, threads, state-dir, user, landlock, logs and dnstap take effect at a restart";
            warn!("{text}");
            reply.messages += &format!("warning: {text}\n");
        }
        reply
    }
}

/// The configuration file, with the command line on top.
fn configure(args: &Serve) -> Result<Config, Report> {
    let mut config = args
        .config
        .as_deref()
        .map_or_else(|| Ok(Config::bare()), Config::read)?;
    let named = args
        .zones
        .iter()
        .map(|(name, file)| ZoneConfig::new(Some(name.clone()), file));
    config
        .zones
        .extend(named.chain(args.files.iter().map(|file| ZoneConfig::new(None, file))));
    if args.recursive {
        config.resolver.get_or_insert_default();
    }
    if !args.listen.is_empty() {
        config.process.doors[0].listen.clone_from(&args.listen);
    }
    config.process.threads = args.threads.or(config.process.threads);
    config.sources.listen.clone_from(config.process.listen());
    Ok(config)
}
