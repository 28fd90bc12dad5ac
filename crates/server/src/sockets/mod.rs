//! The server's sockets: bound while it has the right to, and served once the zones are loaded.

mod interfaces;
mod pages;
mod post;
mod serving;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use anyhow::ensure;
use tokio::runtime::Handle;
use tracing::warn;
use zonecut_config::Process;
use zonecut_net::{Backend, Binding, Door, Identity, Limits, Pool, Protocol, raise_file_limit};

use self::interfaces::Follower;
use self::post::Post;
pub use self::post::{Pile, Role, is_own};
#[cfg(target_os = "linux")]
use self::serving::Fast;
pub use self::serving::Serving;
use crate::log::proxy_slip;
use crate::recursion::Recursion;
use crate::services::Service;
use crate::zones::Hub;

const DEFAULT_PORT: u16 = 5300;

/// File descriptors that clients must leave for zone files and the like.
const SPARE_FILES: usize = 64 + Hub::FILES + METRICS.connections;

/// How many addresses that interfaces get later have files set aside for them, and how many they
/// may have at the start.
const LATER_ADDRESSES: usize = 8;
const MANY_ADDRESSES: usize = 1024;

const METRICS: Limits = Limits {
    connections: 16,
    streams: 4,
    idle_timeout: Duration::from_secs(30),
};

const API: Limits = Limits {
    connections: 128,
    streams: 1,
    idle_timeout: Duration::from_secs(60),
};

pub struct Sockets {
    posts: Vec<Post>,
    follower: Follower,
    #[cfg(target_os = "linux")]
    xdp: Vec<zonecut_net::Xdp>,
    threads: usize,
    /// How many files are needed without clients, how many more they may want, and how many they get.
    own_files: usize,
    client_files: usize,
    client_room: usize,
}

impl Sockets {
    pub fn bind(
        process: &Process,
        mut pile: Pile,
        threads: usize,
        resolves: bool,
    ) -> anyhow::Result<Sockets> {
        let [plain, tls, https, _] = &process.doors;
        let mut follower = Follower::new(&process.interfaces, threads);
        let count = process
            .doors
            .iter()
            .map(|door| door.listen.len())
            .sum::<usize>();
        let count = count
            + if follower.is_idle() {
                2
            } else {
                MANY_ADDRESSES
            };
        raise_file_limit((count * (threads + 2) + SPARE_FILES) as u64);
        let was_served = pile.has_served();
        let mut posts = bind_all(process, &mut pile, threads)?;
        let followed = follower.look(posts.iter(), &mut pile).1;
        posts.extend(followed);
        let is_served = |post: &Post| post.role == Role::Plain && is_own(post.address);
        let has_rival = pile.vacant.is_some() && follower.has_failed();
        ensure!(
            !(was_served || has_rival) || posts.iter().any(is_served),
            "no address in `listen` can be served now, so the running server goes on; see the warnings above, and correct `listen`"
        );
        let files = |post: &Post| 2 + post.udp.len();
        let later = if follower.is_idle() {
            0
        } else {
            LATER_ADDRESSES * (threads + 2)
        };
        let api = process.api.map_or(0, |_| API.connections);
        let own_files = posts.iter().map(files).sum::<usize>() + later + api + SPARE_FILES;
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
        Ok(Sockets {
            #[cfg(target_os = "linux")]
            xdp: attach(&process.xdp, &posts)?,
            posts,
            follower,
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

    /// Starts the workers, which have no socket until the result is resumed.
    pub fn prepare(
        self,
        process: &Process,
        identity: Option<Arc<Identity>>,
        service: &Arc<Service>,
    ) -> anyhow::Result<Serving> {
        let room = self.client_room;
        if room < self.client_files {
            warn!(
                "the limit on open files leaves room for only {} TCP connections; raise it with `ulimit -n` or `LimitNOFILE`",
                room.max(1)
            );
        }
        let proxies = process.proxies.clone().reporting(proxy_slip);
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
            .behind(proxies.clone())
        });
        let workers = self.threads * if process.xdp.is_empty() { 1 } else { 2 };
        let own = service.clone();
        let worker = move || own.worker(workers, &proxies);
        Ok(Serving {
            #[cfg(target_os = "linux")]
            xdp: {
                let (all, threads, worker) = (self.xdp, self.threads, worker.clone());
                let start = move || zonecut_net::Xdp::start(all, threads, worker);
                (!process.xdp.is_empty()).then(|| Fast::Attached(Box::new(start)))
            },
            posts: self.posts.into_iter().map(|post| (post, None)).collect(),
            follower: self.follower,
            pool: Pool::new(Backend::default(), self.threads, &Handle::current(), worker)?,
            doors,
            metrics: Door::new(METRICS, &service.drain),
            api: Door::new(API, &service.drain),
            site: None,
            identity,
            service: service.clone(),
            is_paused: true,
        })
    }
}

/// A question takes two files and a connection one, so a third leaves room for as many of each.
/// What either does not want goes to the other.
fn clients_share(spare: usize, clients: usize, resolver: usize) -> usize {
    clients.min((spare / 3).max(spare.saturating_sub(resolver)))
}

/// A socket of the service manager's has the role that its address is configured for, or else is
/// for plain DNS.
fn bind_all(process: &Process, pile: &mut Pile, threads: usize) -> anyhow::Result<Vec<Post>> {
    let roles = [Role::Plain, Role::Tls, Role::Https, Role::Quic].into_iter();
    let lists = roles.zip(process.doors.iter().map(|door| &door.listen[..]));
    let mut posts = Vec::new();
    let api = process.api.map(|api| api.address);
    let pages = [
        (Role::Metrics, process.metrics.as_slice()),
        (Role::Api, api.as_slice()),
    ];
    for (role, addresses) in lists.chain(pages) {
        for &address in addresses {
            let address = pile.stand_in(role, address);
            let is_there = |post: &Post| (post.role, post.address) == (role, address);
            if !posts.iter().any(is_there) {
                posts.extend(pile.post(role, address, threads)?);
            }
        }
    }
    for address in pile.given() {
        posts.extend(pile.post(Role::Plain, address, threads)?);
    }
    let has_plain = |posts: &[Post]| posts.iter().any(|post| post.role == Role::Plain);
    if process.listen().is_empty() && !has_plain(&posts) {
        let [v4, v6] = [
            IpAddr::from(Ipv4Addr::LOCALHOST),
            Ipv6Addr::LOCALHOST.into(),
        ]
        .map(|ip| SocketAddr::new(ip, DEFAULT_PORT));
        posts.extend(pile.post(Role::Plain, v4, threads)?);
        match pile.bind(Role::Plain, v6, threads, Binding::default()) {
            Ok(post) => posts.push(post),
            Err(error) if error.kind() == std::io::ErrorKind::AddrInUse => {
                return Err(pile.explain(v6, &error));
            }
            Err(error) => warn!("not listening on {v6}: {error}"),
        }
    }
    ensure!(
        has_plain(&posts) || !process.interfaces.is_empty(),
        "this machine has the family of no address in `listen`; add one of the other"
    );
    Ok(posts)
}

#[cfg(target_os = "linux")]
fn attach(interfaces: &[String], posts: &[Post]) -> anyhow::Result<Vec<zonecut_net::Xdp>> {
    use anyhow::Context;
    use zonecut_net::{Listener, Xdp};

    let mut listeners = Vec::new();
    for post in posts
        .iter()
        .filter(|post| post.role == Role::Plain && !interfaces.is_empty())
    {
        for (tcp, udp) in post.tcp.iter().zip(&post.udp) {
            listeners.push(Listener::new(tcp.try_clone()?, vec![udp.try_clone()?])?);
        }
    }
    let attach = |name: &String| {
        let xdp = Xdp::attach(name, &listeners).with_context(|| format!("XDP on `{name}`"))?;
        let queues = zonecut_config::words::count(xdp.queues(), "queue");
        tracing::info!("XDP is attached to {name}, with {queues}");
        Ok(xdp)
    };
    interfaces.iter().map(attach).collect()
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
