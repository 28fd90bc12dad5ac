//! The configuration, as `docs/configuration.md` describes it.
//!
//! This crate is part of the program's insides. Its items may change in any release.

#![allow(missing_docs)]

mod access;
mod client_certificate;
mod forward;
mod kept;
mod keys;
mod listen;
mod peers;
mod resolver;
mod server;
mod shared_cache;
mod sign;
mod table;
mod tls;
pub mod words;
mod zone;

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;

use zonecut_authority::Settings;
use zonecut_net::Certificate;
use zonecut_net::client::any_address;
use zonecut_resolver::Options;
use zonecut_wire::NameBuf;
use zonecut_zonefile::Report;

pub use self::forward::Encryption;
pub use self::kept::Kept;
pub use self::listen::Interfaces;
pub use self::peers::{Notify, Peer, Upstream};
pub use self::resolver::{ResolverConfig, Routes};
pub use self::server::{Process, TapConfig};
pub use self::shared_cache::{Address, SharedCache};
pub use self::sign::SignConfig;
use self::table::Document;
pub use self::tls::read_small;
pub use self::zone::{FileConfig, Listing, SerialPolicy, Source, ZoneConfig, host_names};

pub const MAX_THREADS: u64 = 1024;

#[derive(Clone, Debug, Default)]
pub struct Config {
    pub process: Process,
    pub settings: Settings,
    pub sources: Sources,
    pub certificate: Option<Certificate>,
    pub zones: Vec<ZoneConfig>,
    /// Without one, there is no recursion.
    pub resolver: Option<ResolverConfig>,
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
        Config::read_keeping(path, &Kept::default())
    }

    /// The same, with the files that may not be read any more as they were before.
    pub fn read_keeping(path: &Path, kept: &Kept) -> Result<Config, Report> {
        kept.begin();
        Document::read(path, kept, |root| {
            let mut config = Config::bare();
            config.process.state_dir = Some(path.with_extension("state"));
            let (resolves, mut rotate) = (root.has("resolver"), None);
            let mut keys = access::Keys::default();
            root.table("server", |table| {
                keys.has_client_ca = table.has("tls-client-ca");
                config.read_server(table);
                rotate = server::rotate(table, resolves);
            });
            root.table("resolver", |table| {
                let resolver = config.resolver.insert(ResolverConfig::read(table));
                set(&mut resolver.options.rotate, rotate);
            });
            let mut seen = HashMap::new();
            root.tables("key", |table| {
                keys.tsig.extend(keys::read(table));
                table.unique("name", &mut seen, domain_name);
            });
            let producers = root.names_where("zone", "catalog", "producer", domain_name);
            seen.clear();
            root.tables("zone", |table| {
                if let Some(mut zone) = ZoneConfig::read(table, &keys, &producers) {
                    if let Some(last) = config.zones.last() {
                        zone.share_with(last);
                    }
                    config.zones.push(zone);
                }
                table.unique("name", &mut seen, domain_name);
            });
            config.settings.keys = keys
                .tsig
                .into_iter()
                .filter_map(|(name, key)| Some((name, key?)))
                .collect();
            config
        })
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
pub fn first_for(peer: SocketAddr, mut addresses: impl Iterator<Item = IpAddr>) -> SocketAddr {
    (
        addresses
            .find(|own| own.is_ipv4() == peer.is_ipv4())
            .unwrap_or(any_address(peer)),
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

/// Whether the resolver may send to this server's family.
fn is_askable(server: &SocketAddr, options: &Options) -> bool {
    if server.is_ipv4() {
        options.ipv4
    } else {
        options.ipv6
    }
}

fn peer_address(text: &str) -> Option<SocketAddr> {
    address_with(53)(text)
}

/// Reads an address whose port may be left out.
fn address_with(port: u16) -> impl Fn(&str) -> Option<SocketAddr> {
    move |text| {
        text.parse()
            .ok()
            .or_else(|| Some((text.parse::<IpAddr>().ok()?, port).into()))
    }
}

fn set<T>(setting: &mut T, value: Option<T>) {
    if let Some(value) = value {
        *setting = value;
    }
}
