//! `zonecut serve`: opens the sockets, loads the zones, and waits for signals.

mod explain;
mod refusals;
mod services;

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, anyhow, ensure};
use tokio::runtime::{self, Handle};
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::spawn_blocking;
use tracing::{info, warn};
use zonecut_net::{Backend, Listener, TcpLimits};
use zonecut_zonefile::Report;

use self::services::Service;

use crate::cli::Serve;
use crate::config::{Config, Process, ZoneConfig};
use crate::control::{self, Output, Reply, Request};
use crate::recursion::Recursion;
use crate::state_dir::StateDir;
use crate::zones::Hub;
use crate::{loader, render};

const DEFAULT_PORT: u16 = 5300;

/// File descriptors that TCP clients must leave for zone files and the like.
const SPARE_FILES: usize = 64 + Hub::FILES;

pub fn run(args: Serve) -> anyhow::Result<ExitCode> {
    tracing_subscriber::fmt()
        .with_writer(io::stderr)
        .with_target(false)
        .log_internal_errors(false)
        .init();
    let Ok(config) = configure(&args).inspect_err(render::print) else {
        return Ok(ExitCode::FAILURE);
    };
    let threads = config.process.threads.unwrap_or_else(loader::usable_cores);
    let state = config
        .process
        .state_dir
        .as_deref()
        .map(StateDir::open)
        .transpose()?;
    let runtime = runtime::Builder::new_multi_thread()
        .worker_threads(threads)
        .thread_name("tcp")
        .enable_all()
        .build()?;
    let result = runtime.block_on(async {
        let (mut terminate, mut interrupt) = (
            signal(SignalKind::terminate())?,
            signal(SignalKind::interrupt())?,
        );
        tokio::select! {
            result = serve(args, config, threads, state.as_ref()) => return result,
            _ = terminate.recv() => info!("stopping on SIGTERM"),
            _ = interrupt.recv() => info!("stopping on SIGINT"),
        }
        Ok(())
    });
    state.inspect(control::unbind);
    // A load that is under way is of no more use.
    runtime.shutdown_background();
    result.map(|()| ExitCode::SUCCESS)
}

/// Ends only with an error.
async fn serve(
    args: Serve,
    config: Config,
    threads: usize,
    state: Option<&StateDir>,
) -> anyhow::Result<()> {
    let mut hangup = signal(SignalKind::hangup())?;
    let process = config.process.clone();
    // Binding comes first, so that a port in use does not show only after a long load.
    let listeners = bind(&process.listen, threads)?;
    let control = state
        .map(control::bind)
        .transpose()
        .context("cannot make the control socket")?;

    // Passing the limit on file size is then an error like a full disk, and not the end.
    let _file_size = signal(SignalKind::from_raw(zonecut_net::SIGXFSZ))?;

    let (folder, runtime) = (
        state.map(|state| state.path().to_owned()),
        Handle::current(),
    );
    let files = SPARE_FILES + process.tcp.connections + (threads + 1) * listeners.len();
    let is_configured = args.config.is_some() || args.recursive;
    let start = move || {
        let hub = Hub::new(folder.as_deref(), runtime);
        let recursion = Recursion::new(hub.clone(), folder, threads, files);
        recursion.configure(config.resolver.as_ref())?;
        hub.load(config);
        anyhow::Ok(Service {
            hub,
            recursion: recursion.into(),
        })
    };
    let service = spawn_blocking(start).await??;
    ensure!(
        is_configured || !service.hub.snapshot.load().catalog.is_empty(),
        "there is no zone to serve"
    );
    answer_on(listeners, &process, threads, service.clone())?;

    tokio::spawn(service.hub.clone().mind_signing());

    let running = Arc::new((args, process, service));
    if let Some(control) = control {
        let running = running.clone();
        let handle = move |request, out: &mut Output| match (request, &*running) {
            (Request::Reload, (args, process, service)) => reload(args, process, service),
            (Request::Status { json }, (.., service)) => Reply::of(service.hub.status(json, out)),
            (Request::Zone(action), (.., service)) => {
                Reply::of(service.hub.zone_command(&action, out))
            }
            (Request::Dnssec(action), (.., service)) => {
                Reply::of(service.hub.dnssec_command(&action, out))
            }
            (Request::Explain(question), (.., service)) => {
                Reply::of(service.explain(&question, out))
            }
            (Request::Cache(action), (.., service)) => {
                Reply::of(service.recursion.cache_command(&action, out))
            }
        };
        tokio::spawn(control::serve(
            tokio::net::UnixListener::from_std(control)?,
            handle,
        ));
    }
    loop {
        hangup.recv().await;
        let running = running.clone();
        spawn_blocking(move || reload(&running.0, &running.1, &running.2)).await?;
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
        config.process.listen.clone_from(&args.listen);
    }
    config.process.threads = args.threads.or(config.process.threads);
    config.sources.listen.clone_from(&config.process.listen);
    Ok(config)
}

fn reload(args: &Serve, running: &Process, service: &Service) -> Reply {
    info!("reloading");
    match configure(args) {
        Ok(mut config) => {
            let needs_restart = config.process != *running;
            config.sources.listen.clone_from(&running.listen);
            if let Err(error) = service.recursion.configure(config.resolver.as_ref()) {
                warn!("{error:#}; the last good configuration stays");
                return Reply::of(Err(error));
            }
            let mut reply = service.hub.load(config);
            if needs_restart {
                let text =
                    "changes to listen, threads, state-dir and tcp-* take effect at a restart";
                warn!("{text}");
                reply.messages += &format!("warning: {text}\n");
            }
            reply
        }
        Err(report) => {
            render::print(&report);
            warn!("the configuration is refused, and the last good one stays");
            Reply {
                messages: render::styled(&report),
                ..Reply::default()
            }
        }
    }
}

fn bind(addresses: &[SocketAddr], threads: usize) -> anyhow::Result<Vec<Listener>> {
    let bind = |address| Listener::bind(address, threads, Backend::default());
    let explain = |address: SocketAddr, error: io::Error| {
        let mend = match error.kind() {
            io::ErrorKind::AddrInUse => "stop the program that has the port, or choose another",
            io::ErrorKind::PermissionDenied => {
                "a port below 1024 needs root or CAP_NET_BIND_SERVICE"
            }
            _ => "choose an address that this machine has",
        };
        anyhow!("cannot listen on {address}: {error}; {mend}")
    };
    zonecut_net::raise_file_limit(((threads + 1) * addresses.len().max(2) + SPARE_FILES) as u64);
    if !addresses.is_empty() {
        return addresses
            .iter()
            .map(|&address| bind(address).map_err(|e| explain(address, e)))
            .collect();
    }
    let (v4, v6) = (
        (Ipv4Addr::LOCALHOST, DEFAULT_PORT).into(),
        (Ipv6Addr::LOCALHOST, DEFAULT_PORT).into(),
    );
    let mut listeners = vec![bind(v4).map_err(|error| explain(v4, error))?];
    match bind(v6) {
        Ok(listener) => listeners.push(listener),
        Err(error) if error.kind() == io::ErrorKind::AddrInUse => return Err(explain(v6, error)),
        Err(error) => warn!("not listening on {v6}: {error}"),
    }
    Ok(listeners)
}

fn answer_on(
    listeners: Vec<Listener>,
    process: &Process,
    threads: usize,
    service: Service,
) -> io::Result<()> {
    let others = listeners
        .iter()
        .map(|listener| listener.udp.len() + 1)
        .sum::<usize>()
        + SPARE_FILES;
    let wanted = process.tcp.connections;
    let room =
        zonecut_net::raise_file_limit((wanted + others) as u64).saturating_sub(others as u64);
    let connections = room.clamp(1, wanted as u64) as usize;
    if connections < wanted {
        warn!("the limit on open files leaves room for only {connections} TCP connections");
    }

    let addresses: Vec<_> = listeners
        .iter()
        .map(|listener| listener.address.to_string())
        .collect();
    let (tcp, udp) = listeners
        .into_iter()
        .map(|listener| (listener.tcp, listener.udp))
        .unzip();
    let runtime = Handle::current();
    zonecut_net::serve_udp(Backend::default(), udp, threads, &runtime, || {
        service.worker()
    })?;
    zonecut_net::serve_tcp(
        tcp,
        TcpLimits {
            connections,
            ..process.tcp
        },
        &runtime,
        Arc::new(service),
    )?;
    info!("listening on {}", addresses.join(", "));
    Ok(())
}
