//! The server's sockets: bound while it has the right to, and served once the zones are loaded.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow};
use tokio::runtime::Handle;
use tracing::{info, warn};
use zonecut_config::Process;
use zonecut_config::words;
use zonecut_net::{
    Backend, Door, Identity, Limits, Listener, Page, Protocol, bind_tcp, bind_udp, raise_file_limit,
};

use crate::metrics::Scrape;
use crate::recursion::Recursion;
use crate::services::{Service, Streams};
use crate::zones::Hub;

const DEFAULT_PORT: u16 = 5300;

/// File descriptors that clients must leave for zone files and the like.
const SPARE_FILES: usize = 64 + Hub::FILES + METRICS.connections;

const METRICS: Limits = Limits {
    connections: 16,
    streams: 4,
    idle_timeout: Duration::from_secs(30),
};

pub struct Sockets {
    plain: Vec<Listener>,
    tls: Vec<TcpListener>,
    https: Vec<TcpListener>,
    quic: Vec<UdpSocket>,
    metrics: Option<TcpListener>,
    #[cfg(target_os = "linux")]
    xdp: Vec<zonecut_net::Xdp>,
    threads: usize,
    /// How many files are needed without clients, how many more they may want, and how many they get.
    own_files: usize,
    client_files: usize,
    client_room: usize,
}

impl Sockets {
    pub fn bind(process: &Process, threads: usize, resolves: bool) -> anyhow::Result<Sockets> {
        let [plain, tls, https, quic] = &process.doors;
        let own_files = (threads + 1) * plain.listen.len().max(2)
            + tls.listen.len()
            + https.listen.len()
            + quic.listen.len()
            + SPARE_FILES;
        let encrypted = [tls, https]
            .into_iter()
            .filter(|door| !door.listen.is_empty());
        let client_files = encrypted
            .chain([plain])
            .map(|door| door.limits.connections)
            .sum();
        let resolver_files = if resolves {
            Recursion::files(threads)
        } else {
            0
        };
        let limit = raise_file_limit((own_files + client_files + resolver_files) as u64);
        let spare = usize::try_from(limit)
            .unwrap_or(usize::MAX)
            .saturating_sub(own_files);
        let listeners = bind_plain(&plain.listen, threads)?;
        #[cfg(target_os = "linux")]
        let attach = |name: &String| {
            let xdp = zonecut_net::Xdp::attach(name, &listeners)
                .with_context(|| format!("XDP on `{name}`"))?;
            info!(
                "XDP is attached to {name}, with {}",
                words::count(xdp.queues(), "queue")
            );
            anyhow::Ok(xdp)
        };
        Ok(Sockets {
            #[cfg(target_os = "linux")]
            xdp: process.xdp.iter().map(attach).collect::<Result<_, _>>()?,
            plain: listeners,
            tls: bind_each(&tls.listen, bind_tcp)?,
            https: bind_each(&https.listen, bind_tcp)?,
            quic: bind_each(&quic.listen, bind_udp)?,
            metrics: bind_each(process.metrics.as_slice(), bind_tcp)?.pop(),
            threads,
            own_files,
            client_files,
            client_room: clients_share(spare, client_files, resolver_files),
        })
    }

    /// How many files the server may have open, beside the resolver's.
    pub fn files(&self) -> usize {
        self.own_files + self.client_room
    }

    pub fn serve(
        self,
        process: &Process,
        identity: Option<&Arc<Identity>>,
        service: &Arc<Service>,
    ) -> anyhow::Result<()> {
        let room = self.client_room;
        if room < self.client_files {
            warn!(
                "the limit on open files leaves room for only {} TCP connections; raise it with `ulimit -n` or `LimitNOFILE`",
                room.max(1)
            );
        }
        let doors = process.doors.each_ref().map(|door| {
            let share = if door.protocol == Protocol::Quic {
                self.client_files
            } else {
                room
            };
            let connections = (door.limits.connections * share / self.client_files).max(1);
            Door::new(
                Limits {
                    connections,
                    ..door.limits
                },
                &service.drain,
            )
            .behind(process.proxies.clone())
        });
        let ([tcp, tls, https, quic], streams) = (&doors, Arc::new(Streams(service.clone())));
        let identity = || identity.context("there is no certificate");
        for listener in self.tls {
            info!("serving TLS on {}", listener.local_addr()?);
            tls.serve_tls(listener, identity()?, streams.clone())?;
        }
        for listener in self.https {
            info!("serving HTTPS on {}", listener.local_addr()?);
            https.serve_https(listener, identity()?, streams.clone())?;
        }
        for socket in self.quic {
            info!("serving QUIC on {}", socket.local_addr()?);
            quic.serve_quic(socket, identity()?, streams.clone())?;
        }
        let workers = self.threads * if process.xdp.is_empty() { 1 } else { 2 };
        let (mut addresses, mut udp) = (Vec::new(), Vec::new());
        for listener in self.plain {
            tcp.serve_tcp(listener.tcp, streams.clone())?;
            addresses.push(listener.address.to_string());
            udp.push(listener.udp);
        }
        zonecut_net::serve_udp(
            Backend::default(),
            udp,
            self.threads,
            &Handle::current(),
            || service.worker(workers, &process.proxies),
        )?;
        #[cfg(target_os = "linux")]
        zonecut_net::Xdp::serve(self.xdp, self.threads, || {
            service.worker(workers, &process.proxies)
        })?;
        if let Some(listener) = self.metrics {
            info!("serving metrics on {}", listener.local_addr()?);
            let service = service.clone();
            Door::new(METRICS, &service.drain)
                .serve_pages(listener, move |path| page(path, &service, &doors))?;
        }
        info!("listening on {}", addresses.join(", "));
        Ok(())
    }
}

/// A question takes two files and a connection one, so a third leaves room for as many of each.
/// What either does not want goes to the other.
fn clients_share(spare: usize, clients: usize, resolver: usize) -> usize {
    clients.min((spare / 3).max(spare.saturating_sub(resolver)))
}

fn page(path: &str, service: &Service, doors: &[Door; 4]) -> Option<Page> {
    if path != "/metrics" {
        return (path == "/healthz").then(|| Page {
            kind: "text/plain",
            text: "ok\n".into(),
        });
    }
    let mut scrape = Scrape::default();
    scrape
        .family("build_info", "The version of the program.")
        .sample(&[("version", env!("CARGO_PKG_VERSION"))], 1);
    scrape.add_counters();
    scrape.family("connections", "The connections that are open.");
    for (door, protocol) in doors.iter().zip(&Protocol::ALL[1..]) {
        scrape.sample(&[("transport", protocol.name())], door.connections());
    }
    let size = service
        .recursion
        .running
        .load()
        .as_ref()
        .map_or(0, |running| running.resolver.cache_size());
    scrape
        .family("cache_bytes", "The memory that cached records take.")
        .sample(&[], size);
    service.hub.add_gauges(&mut scrape);
    Some(Page {
        kind: "text/plain; version=0.0.4; charset=utf-8",
        text: scrape.text,
    })
}

fn bind_plain(addresses: &[SocketAddr], threads: usize) -> anyhow::Result<Vec<Listener>> {
    let bind = |address| Listener::bind(address, threads, Backend::default());
    if !addresses.is_empty() {
        return bind_each(addresses, bind);
    }
    let (v4, v6) = (
        (Ipv4Addr::LOCALHOST, DEFAULT_PORT).into(),
        (Ipv6Addr::LOCALHOST, DEFAULT_PORT).into(),
    );
    let mut listeners = bind_each(&[v4], bind)?;
    match bind(v6) {
        Ok(listener) => listeners.push(listener),
        Err(error) if error.kind() == io::ErrorKind::AddrInUse => return Err(explain(v6, &error)),
        Err(error) => warn!("not listening on {v6}: {error}"),
    }
    Ok(listeners)
}

fn bind_each<T>(
    addresses: &[SocketAddr],
    bind: impl Fn(SocketAddr) -> io::Result<T>,
) -> anyhow::Result<Vec<T>> {
    addresses
        .iter()
        .map(|&address| bind(address).map_err(|error| explain(address, &error)))
        .collect()
}

fn explain(address: SocketAddr, error: &io::Error) -> anyhow::Error {
    let mend = match error.kind() {
        io::ErrorKind::AddrInUse => "stop the program that has the port, or choose another",
        io::ErrorKind::PermissionDenied => "a port below 1024 needs root or CAP_NET_BIND_SERVICE",
        _ => "choose an address that this machine has",
    };
    anyhow!("cannot listen on {address}: {error}; {mend}")
}

#[cfg(test)]
mod tests {
    use super::clients_share;

    #[test]
    fn clients_get_a_third_of_the_files_and_what_the_resolver_leaves() {
        assert_eq!(clients_share(900, 1000, 4096), 300);
        assert_eq!(clients_share(900, 100, 4096), 100);
        assert_eq!(clients_share(900, 1000, 0), 900);
        assert_eq!(clients_share(2900, 4000, 1000), 1900);
    }
}
