//! The configuration, as `docs/configuration.md` describes it.

mod table;

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use ipnet::IpNet;
use zonecut_authority::{Acl, Settings};
use zonecut_net::{MAX_DATAGRAM, TcpLimits};
use zonecut_wire::{MIN_UDP_SIZE, NameBuf};
use zonecut_zone::HostNames;
use zonecut_zonefile::Report;

use self::table::{Document, Table};

pub const MAX_THREADS: u64 = 1024;

/// Leaves a 512-octet reply room for the longest question beside it.
const MAX_TEXT: usize = 200;

#[derive(Clone, Debug, Default)]
pub struct Config {
    pub process: Process,
    pub settings: Settings,
    pub zones: Vec<ZoneConfig>,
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

#[derive(Clone, Debug, PartialEq)]
pub struct ZoneConfig {
    /// If this is missing, the file must state it.
    pub name: Option<NameBuf>,
    pub file: PathBuf,
    /// The last folder in which `$INCLUDE` looks.
    pub directory: PathBuf,
    pub host_names: HostNames,
    pub allow_transfer: Acl,
}

impl Config {
    /// Reads a file, or reports all that is wrong with it.
    pub fn read(path: &Path) -> Result<Config, Report> {
        Document::read(path, |root| {
            let mut config = Config::bare();
            config.process.state_dir = Some(path.with_extension("state"));
            root.table("server", |table| config.read_server(table));
            let mut names = HashMap::new();
            root.tables("zone", |table| {
                config.zones.extend(ZoneConfig::read(table));
                table.unique("name", &mut names, |text| text.parse::<NameBuf>().ok());
            });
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
            process, settings, ..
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

impl ZoneConfig {
    /// A zone that was named on the command line.
    pub fn new(name: Option<NameBuf>, file: &Path) -> ZoneConfig {
        ZoneConfig {
            name,
            file: file.into(),
            directory: PathBuf::new(),
            host_names: HostNames::Ignore,
            allow_transfer: Acl::default(),
        }
    }

    fn read(table: &mut Table<'_>) -> Option<ZoneConfig> {
        table.require("name", "name = \"example.com\"");
        table.require("file", "file = \"example.com.zone\"");
        let name = table.string("name", "a domain name, such as \"example.com\"", zone_name);
        let file = table.path("file");
        let networks = "an address or a network, such as \"192.0.2.1\" or \"2001:db8::/32\"";
        let allow_transfer = table.list("allow-transfer", networks, network);
        let host_names = table.string(
            "check-names",
            "\"ignore\", \"warn\" or \"refuse\"",
            host_names,
        );
        Some(ZoneConfig {
            name: Some(name?),
            file: file?,
            directory: table.directory().into(),
            host_names: host_names.unwrap_or_default(),
            allow_transfer: allow_transfer.into_iter().flatten().collect(),
        })
    }
}

pub fn host_names(text: &str) -> Option<HostNames> {
    match text {
        "ignore" => Some(HostNames::Ignore),
        "warn" => Some(HostNames::Warn),
        "refuse" => Some(HostNames::Refuse),
        _ => None,
    }
}

/// A blank or a letter outside ASCII is a slip here, unless it is written as an escape.
fn zone_name(text: &str) -> Option<NameBuf> {
    text.parse()
        .ok()
        .filter(|_| text.bytes().all(|octet| octet.is_ascii_graphic()))
}

fn network(text: &str) -> Option<IpNet> {
    text.parse()
        .ok()
        .or_else(|| Some(text.parse::<IpAddr>().ok()?.into()))
}

fn set<T>(setting: &mut T, value: Option<T>) {
    if let Some(value) = value {
        *setting = value;
    }
}
