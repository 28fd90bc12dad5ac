//! The configuration, as `docs/configuration.md` describes it.
//!
//! This crate is part of the program's insides. Its items may change in any release.

#![allow(missing_docs)]

mod access;
mod anchors;
mod api;
mod bind_anchors;
mod client_certificate;
mod filter;
mod forward;
mod kept;
mod keys;
mod listen;
mod local_networks;
mod pasted;
mod peers;
mod policy;
mod query_log;
mod resolver;
mod server;
mod shaping;
mod shared_cache;
mod sign;
mod table;
mod template;
mod tls;
mod view;
pub mod words;
mod zone;

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};

use zonecut_authority::{Acl, Settings};
use zonecut_net::Certificate;
use zonecut_net::client::any_address;
use zonecut_policy::MAX_VIEWS;
use zonecut_resolver::Options;
use zonecut_wire::NameBuf;
use zonecut_zonefile::Report;

pub use self::anchors::anchors_in;
pub use self::api::{ApiConfig, ApiRules, Digest, Token, TokenRole};
pub use self::filter::{Download, FilterConfig, Origin};
pub use self::forward::Encryption;
pub use self::kept::Kept;
pub use self::listen::Interfaces;
pub use self::local_networks::{follow_local_networks, uses_local_networks, word_for};
pub use self::peers::{Notify, Peer, Upstream};
pub use self::query_log::QueryLogConfig;
pub use self::resolver::{ResolverConfig, Routes, Variant};
pub use self::server::{Process, TapConfig};
pub use self::shaping::one_record;
pub use self::shared_cache::{Address, SharedCache};
pub use self::sign::SignConfig;
use self::table::{Document, Table};
pub use self::template::Template;
pub use self::tls::read_small;
pub use self::view::{ViewConfig, short_name};
pub use self::zone::{FileConfig, Listing, SerialPolicy, Source, ZoneConfig, host_names};

pub const MAX_THREADS: u64 = 1024;

#[derive(Clone, Debug, Default)]
pub struct Config {
    pub process: Process,
    pub settings: Settings,
    pub sources: Sources,
    pub certificate: Option<Certificate>,
    pub zones: Vec<ZoneConfig>,
    pub templates: Vec<Template>,
    pub api: ApiRules,
    /// Without one, there is no recursion.
    pub resolver: Option<ResolverConfig>,
    /// Without a list, everybody may ask.
    pub allow_query: Option<Acl>,
    pub blackhole: Acl,
    pub views: Vec<ViewConfig>,
    pub filters: Vec<FilterConfig>,
    /// The last folder in which `$INCLUDE` looks, unless that is the configuration's own.
    pub include_dir: Option<std::path::PathBuf>,
    /// What is accepted, but should be changed.
    pub warnings: Report,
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
            config.warnings = Report::new(path, Vec::new());
            let (mut keys, mut seen) = (access::Keys::default(), HashMap::new());
            root.tables("key", |table| {
                keys.tsig
                    .extend(keys::read(table, &mut config.warnings.diagnostics));
                table.unique("name", &mut seen, domain_name);
            });
            (config.api.tokens, keys.tokens) = api::read_tokens(root);
            keys.has_admin = (config.api.tokens.iter()).any(|it| it.role == Some(TokenRole::Admin));
            root.table("server", |table| {
                keys.has_client_ca = table.has("tls-client-ca");
                config.read_server(table);
                config.allow_query = access::clients(table, "allow-query", &keys);
                config.include_dir = table.path("include-dir");
                config.blackhole = access::addresses(table, "blackhole").unwrap_or_default();
            });
            config.warn_of_idle_api(root);
            let has_views = root.has("view");
            root.table("resolver", |table| {
                let resolver = ResolverConfig::read(table, &keys, has_views);
                config.resolver.insert(resolver).options.rotate = config.settings.rotate;
            });
            config.read_views(root, &keys);
            config.read_zones(root, &keys);
            let mut seen = HashMap::new();
            root.tables("filter", |table| {
                let filter = FilterConfig::read(table, &config);
                config.filters.extend(filter);
                table.unique("name", &mut seen, view::short_name);
            });
            config.settings.keys = keys
                .tsig
                .into_iter()
                .filter_map(|(name, key)| Some((name, key?)))
                .collect();
            config
        })
    }

    /// The state folder that a file seems to name. Nothing else in it need be sound or readable.
    pub fn state_dir(path: &Path) -> PathBuf {
        match table::glance(path, "server", "state-dir") {
            Some(folder) => path.parent().unwrap_or(Path::new("")).join(folder),
            None => path.with_extension("state"),
        }
    }

    fn read_views(&mut self, root: &mut Table<'_>, keys: &access::Keys) {
        let mut seen = HashMap::new();
        root.tables("view", |table| {
            if let Some(last) = self.views.last().filter(|view| view.takes_all()) {
                let cause = format!(
                    "no client gets this view, since `{}` takes them all",
                    last.name
                );
                table.refuse("name", &cause, "put this view before that one");
            }
            if self.views.len() == MAX_VIEWS {
                return table.refuse(
                    "name",
                    "these are too many views",
                    &format!("keep {MAX_VIEWS} at most"),
                );
            }
            self.views
                .extend(ViewConfig::read(table, keys, self.resolver.as_mut()));
            // Some file systems do not tell the names of their key files apart.
            table.unique("name", &mut seen, |text| Some(text.to_ascii_lowercase()));
        });
    }

    fn read_zones(&mut self, root: &mut Table<'_>, keys: &access::Keys) {
        let (producers, mut seen) = (
            root.names_where("zone", "catalog", "producer", "view", domain_name),
            HashMap::new(),
        );
        root.tables("zone", |table| {
            let view = table.peek("view");
            if let Some(mut zone) = ZoneConfig::read(table, keys, &producers, self) {
                if let Some(last) = self.zones.last() {
                    zone.share_with(last);
                }
                self.zones.push(zone);
            }
            let view = view.map(String::from);
            table.unique("name", &mut seen, |text| Some((domain_name(text)?, view)));
        });
        root.tables("template", |table| {
            let template = Template::read(table, keys, &producers, self);
            self.templates.push(template);
        });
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

pub fn peer_address(text: &str) -> Option<SocketAddr> {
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
