//! The configuration, as `docs/configuration.md` describes it.

mod keys;
mod resolver;
mod table;
mod zone;

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use zonecut_authority::Settings;
use zonecut_net::{MAX_DATAGRAM, TcpLimits};
use zonecut_wire::{MIN_UDP_SIZE, NameBuf};
use zonecut_zonefile::Report;

pub use self::resolver::ResolverConfig;
use self::table::{Document, Table};
pub use self::zone::{FileConfig, Source, Upstream, ZoneConfig, host_names};

pub const MAX_THREADS: u64 = 1024;

/// Leaves a 512-octet reply room for the longest question beside it.
const MAX_TEXT: usize = 200;

#[derive(Clone, Debug, Default)]
pub struct Config {
    pub process: Process,
    pub settings: Settings,
    pub sources: Sources,
    pub zones: Vec<ZoneConfig>,
    /// Without one, there is no recursion.
    pub resolver: Option<ResolverConfig>,
}

/// What is fixed when the server starts.
#[derive(Clone, Debug, PartialEq)]
pub struct Process {
    /// If this is empty, the default addresses are used.
    pub listen: Vec<SocketAddr>,
    pub threads: Option<usize>,
    /// Without a configuration file there is none.
    pub state_dir: Option<PathBuf>,
    pub tcp: TcpLimits,
}

/// The addresses that our own requests come from.
#[derive(Clone, Debug, Default)]
pub struct Sources {
    notify: Vec<IpAddr>,
    transfer: Vec<IpAddr>,
    pub listen: Vec<SocketAddr>,
}

impl Config {
    /// Reads a file, or reports all that is wrong with it.
    pub fn read(path: &Path) -> Result<Config, Report> {
        Document::read(path, |root| {
            let mut config = Config::bare();
            config.process.state_dir = Some(path.with_extension("state"));
            root.table("server", |table| config.read_server(table));
            root.table("resolver", |table| {
                config.resolver = Some(ResolverConfig::read(table))
            });
            let (mut keys, mut seen) = (HashMap::new(), HashMap::new());
            root.tables("key", |table| {
                keys.extend(keys::read(table));
                table.unique("name", &mut seen, domain_name);
            });
            let producers = root.names_where("zone", "catalog", "producer", domain_name);
            seen.clear();
            root.tables("zone", |table| {
                config
                    .zones
                    .extend(ZoneConfig::read(table, &keys, &producers));
                table.unique("name", &mut seen, domain_name);
            });
            config.settings.keys = keys
                .into_iter()
                .filter_map(|(name, key)| Some((name, key?)))
                .collect();
            config
        })
    }

    /// The defaults, with no zones.
    pub fn bare() -> Config {
        let mut config = Config::default();
        config.settings.version = "zonecut".into();
        let host = zonecut_net::host_name().filter(|name| name.len() <= MAX_TEXT);
        config.settings.identity = host.unwrap_or_default();
        config
    }

    fn read_server(&mut self, table: &mut Table<'_>) {
        let Config {
            process,
            settings,
            sources,
            ..
        } = self;
        let address = "an address with its port, such as \"192.0.2.1:53\" or \"[::]:53\"";
        if let Some(listen) = table.list("listen", address, |text| text.parse().ok()) {
            if listen.is_empty() {
                table.refuse(
                    "listen",
                    "`listen` is empty",
                    "give an address, or remove the key",
                );
            }
            process.listen = listen;
        }
        process.threads = table.number("threads", 1..=MAX_THREADS);
        process.state_dir = table.path("state-dir").or(process.state_dir.take());
        set(
            &mut process.tcp.connections,
            table.number("tcp-connections", 1..=100_000),
        );
        let seconds = table.number("tcp-idle-timeout", 1..=3600);
        set(
            &mut process.tcp.idle_timeout,
            seconds.map(Duration::from_secs),
        );

        let own = "an address of this machine, without a port";
        set(
            &mut sources.notify,
            table.list("notify-source", own, |text| text.parse().ok()),
        );
        set(
            &mut sources.transfer,
            table.list("transfer-source", own, |text| text.parse().ok()),
        );

        let sizes = MIN_UDP_SIZE.into()..=MAX_DATAGRAM as u64;
        set(
            &mut settings.max_udp_size,
            table.number("max-udp-size", sizes),
        );
        let expected = format!("a string of at most {MAX_TEXT} octets");
        let short = |text: &str| (text.len() <= MAX_TEXT).then(|| text.to_owned());
        set(
            &mut settings.identity,
            table.string("identity", &expected, short),
        );
        set(
            &mut settings.version,
            table.string("version", &expected, short),
        );
    }
}

impl Default for Process {
    fn default() -> Process {
        let tcp = TcpLimits {
            connections: 1000,
            idle_timeout: Duration::from_secs(10),
        };
        Process {
            listen: Vec::new(),
            threads: None,
            state_dir: None,
            tcp,
        }
    }
}

impl Sources {
    /// Secondaries know us by the address that they ask, so that is the default.
    pub fn notify(&self, peer: SocketAddr) -> SocketAddr {
        let listen = self
            .listen
            .iter()
            .map(SocketAddr::ip)
            .filter(|own| own.is_loopback() == peer.ip().is_loopback());
        first_for(peer, self.notify.iter().copied().chain(listen))
    }

    pub fn transfer(&self, peer: SocketAddr) -> SocketAddr {
        first_for(peer, self.transfer.iter().copied())
    }
}

/// The first address of the peer's family, or the one that lets the system choose.
fn first_for(peer: SocketAddr, mut addresses: impl Iterator<Item = IpAddr>) -> SocketAddr {
    let any: IpAddr = if peer.is_ipv4() {
        Ipv4Addr::UNSPECIFIED.into()
    } else {
        Ipv6Addr::UNSPECIFIED.into()
    };
    (
        addresses
            .find(|own| own.is_ipv4() == peer.is_ipv4())
            .unwrap_or(any),
        0,
    )
        .into()
}

/// A blank or a letter outside ASCII is a slip here, unless it is written as an escape.
fn domain_name(text: &str) -> Option<NameBuf> {
    text.parse()
        .ok()
        .filter(|_| text.bytes().all(|octet| octet.is_ascii_graphic()))
}

fn peer_address(text: &str) -> Option<SocketAddr> {
    text.parse()
        .ok()
        .or_else(|| Some((text.parse::<IpAddr>().ok()?, 53).into()))
}

fn set<T>(setting: &mut T, value: Option<T>) {
    if let Some(value) = value {
        *setting = value;
    }
}
