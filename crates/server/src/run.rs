//! A server's life: it opens the sockets, gives up its rights, loads the zones, and waits for signals.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, ensure};
use sd_notify::NotifyState;
use tokio::runtime::{self, Handle};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::spawn_blocking;
use tracing::{info, warn};
use zonecut_config::Config;
use zonecut_net::{Drain, Identity};

use crate::operations::{Operation, Reload};
use crate::options::Options;
use crate::recursion::Recursion;
use crate::server::Server;
use crate::services::Service;
use crate::sockets::Sockets;
use crate::state_dir::StateDir;
use crate::tap::Tap;
use crate::zones::{self, Hub};
use crate::{control, loader, log, privileges};

/// Serves until a signal ends it. `config` is what [`Options::configure`] gave.
pub fn run(options: Options, config: Config) -> anyhow::Result<()> {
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
        // Threads that are kept are there when the system allows no new ones.
        .thread_keep_alive(Duration::from_secs(u32::MAX.into()))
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
            server = Server::start(options, config, sockets, threads, state.as_ref()) => server?,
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
    result
}

impl Server {
    async fn start(
        options: Options,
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
        let (counts, is_used) = (
            process.metrics.is_some(),
            state.is_some_and(|state| state.is_used),
        );
        let load = move || {
            folder
                .iter()
                .for_each(|folder| zones::warn_if_new(folder, &config));
            let hub = Hub::new(folder.as_deref(), is_used, runtime);
            let recursion = Recursion::new(hub.clone(), folder, threads, files);
            recursion.configure(config.resolver.as_ref())?;
            hub.load(config);
            recursion.restore_cache();
            recursion.review().iter().for_each(|text| warn!("{text}"));
            anyhow::Ok(Arc::new(Service {
                hub,
                recursion,
                drain: Drain::default(),
                counts,
                tap,
            }))
        };
        let service = spawn_blocking(load).await??;
        let is_configured = options.config.is_some() || options.recursive;
        ensure!(
            is_configured || !service.hub.snapshot().catalog.is_empty(),
            "there is no zone to serve"
        );
        sockets.serve(&process, identity.as_ref(), &service)?;

        let server = Arc::new(Server {
            options,
            process,
            identity,
            service,
            reloading: Mutex::default(),
        });
        if let Some(control) = control {
            let (control, server) = (tokio::net::UnixListener::from_std(control)?, server.clone());
            tokio::spawn(control::serve(control, server));
        }
        Ok(server)
    }

    async fn reload_on(self: Arc<Self>, mut hangup: Signal) {
        while hangup.recv().await.is_some() {
            let server = self.clone();
            _ = spawn_blocking(move || Reload.run(&server)).await;
        }
    }
}
