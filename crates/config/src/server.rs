//! The `[server]` table.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::sync::LazyLock;
use std::time::Duration;

use data_encoding::HEXLOWER_PERMISSIVE;
use zonecut_authority::{RateLimit, Settings};
use zonecut_net::{Limits, MAX_DATAGRAM, Protocol, Proxies};
use zonecut_wire::MIN_UDP_SIZE;

use super::access::{addresses, flattened};
use super::listen::{self, Entry, Interfaces};
use super::table::Table;
use super::{ApiConfig, Config, MAX_THREADS, QueryLogConfig, set, tls};

/// Leaves a 512-octet reply room for the longest question beside it.
const MAX_TEXT: usize = 200;

const TAP_SIZE: u64 = 1 << 30;
const MIN_TAP_SIZE: u64 = 1 << 20;

pub(super) const ADDRESS: &str =
    "an address with its port, such as \"192.0.2.1:53\" or \"[::]:53\"";
const PLACE: &str = "an address with its port, such as \"192.0.2.1:53\" or \"[::]:53\", or \"*:53\" or \"eth0:53\" for those of interfaces";
const COOKIE_SECRET: &str = "32 hex digits, as `openssl rand -hex 16` prints them";

/// The keys of TCP, TLS, HTTPS and QUIC.
const DOOR_KEYS: [[&str; 4]; 4] = [
    [
        "listen",
        "tcp-connections",
        "tcp-streams",
        "tcp-idle-timeout",
    ],
    [
        "listen-tls",
        "tls-connections",
        "tls-streams",
        "tls-idle-timeout",
    ],
    [
        "listen-https",
        "https-connections",
        "https-streams",
        "https-idle-timeout",
    ],
    [
        "listen-quic",
        "quic-connections",
        "quic-streams",
        "quic-idle-timeout",
    ],
];

/// What is fixed when the server starts.
#[derive(Clone, Debug, PartialEq)]
pub struct Process {
    /// TCP, TLS, HTTPS and QUIC. UDP has the addresses of TCP, and if those are empty, the defaults.
    pub doors: [DoorConfig; 4],
    /// Where else UDP and TCP are taken.
    pub interfaces: Vec<Interfaces>,
    pub metrics: Option<SocketAddr>,
    pub api: Option<ApiConfig>,
    /// Interfaces on which queries are also taken through AF_XDP.
    pub xdp: Vec<String>,
    pub proxies: Proxies,
    pub threads: Option<usize>,
    /// Without a configuration file there is none.
    pub state_dir: Option<PathBuf>,
    pub user: Option<String>,
    pub landlock: bool,
    pub logs_json: bool,
    pub tap: Option<TapConfig>,
    pub query_log: Option<QueryLogConfig>,
    pub drain_timeout: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub struct DoorConfig {
    pub protocol: Protocol,
    pub listen: Vec<SocketAddr>,
    pub limits: Limits,
}

/// Where dnstap goes.
#[derive(Clone, Debug, PartialEq)]
pub enum TapConfig {
    File { path: PathBuf, size: u64 },
    Socket(PathBuf),
}

impl Default for Process {
    fn default() -> Process {
        let door = |protocol| {
            let streams = if matches!(protocol, Protocol::Tcp | Protocol::Tls) {
                256
            } else {
                100
            };
            let limits = Limits {
                connections: 1000,
                streams,
                idle_timeout: Duration::from_secs(10),
            };
            DoorConfig {
                protocol,
                listen: Vec::new(),
                limits,
            }
        };
        Process {
            doors: [
                Protocol::Tcp,
                Protocol::Tls,
                Protocol::Https,
                Protocol::Quic,
            ]
            .map(door),
            interfaces: Vec::new(),
            metrics: None,
            api: None,
            xdp: Vec::new(),
            proxies: Proxies::default(),
            threads: None,
            state_dir: None,
            user: None,
            landlock: true,
            logs_json: false,
            tap: None,
            query_log: None,
            drain_timeout: Duration::from_secs(3),
        }
    }
}

impl Process {
    /// The addresses for UDP and TCP, with wildcards for those of interfaces.
    pub fn listen(&self) -> Vec<SocketAddr> {
        let any = |it: &Interfaces| {
            [IpAddr::from([0; 4]), IpAddr::from([0; 16])].map(|ip| SocketAddr::new(ip, it.port))
        };
        let own = self.doors[0].listen.iter().copied();
        own.chain(self.interfaces.iter().flat_map(any)).collect()
    }

    fn read(&mut self, table: &mut Table<'_>) {
        for (door, [listen, connections, streams, idle]) in self.doors.iter_mut().zip(DOOR_KEYS) {
            let addresses = match door.protocol {
                Protocol::Tcp => table.list(listen, PLACE, Entry::parse),
                _ => table.list(listen, ADDRESS, |text| {
                    text.parse().ok().map(Entry::Address)
                }),
            };
            if addresses.as_ref().is_some_and(Vec::is_empty) {
                table.refuse(
                    listen,
                    &format!("`{listen}` is empty"),
                    "give an address, or remove the key",
                );
            }
            for entry in addresses.into_iter().flatten() {
                match entry {
                    Entry::Address(address) => door.listen.push(address),
                    Entry::Interfaces(interfaces) => self.interfaces.push(interfaces),
                }
            }
            set(
                &mut door.limits.connections,
                table.number(connections, 1..=100_000),
            );
            set(&mut door.limits.streams, table.number(streams, 1..=10_000));
            set(
                &mut door.limits.idle_timeout,
                table.number(idle, 1..=3600).map(Duration::from_secs),
            );
            if door.protocol != Protocol::Tcp {
                table.only_with(listen, &[connections, streams, idle]);
            }
        }
        self.metrics = table.string("metrics", ADDRESS, |text| text.parse().ok());
        listen::check(self, table);
        self.threads = table.number("threads", 1..=MAX_THREADS);
        self.state_dir = table.path("state-dir").or(self.state_dir.take());
        let is_name =
            |text: &str| !text.is_empty() && text.bytes().all(|octet| octet.is_ascii_graphic());
        self.user = table.string("user", "the name of a user", |text| {
            is_name(text).then(|| text.into())
        });
        set(
            &mut self.xdp,
            table.list("xdp", "the name of a network interface", |text| {
                is_name(text).then(|| text.into())
            }),
        );
        if table.has("xdp") && !cfg!(target_os = "linux") {
            table.refuse("xdp", "only Linux has XDP", "remove the key");
        }
        let proxies = addresses(table, "proxy-from");
        self.proxies = proxies.iter().flat_map(flattened).collect();
        self.query_log = QueryLogConfig::read(table);
        set(&mut self.landlock, table.flag("landlock"));
        let format = |text: &str| matches!(text, "text" | "json").then_some(text == "json");
        set(
            &mut self.logs_json,
            table.string("log-format", "\"text\" or \"json\"", format),
        );
        set(
            &mut self.drain_timeout,
            table
                .number("drain-timeout", 0..=3600)
                .map(Duration::from_secs),
        );

        let (file, size) = (
            table.path("dnstap-file"),
            table.size("dnstap-size").unwrap_or(TAP_SIZE),
        );
        self.tap = table
            .path("dnstap-socket")
            .map(TapConfig::Socket)
            .or(file.map(|path| TapConfig::File { path, size }));
        table.only_with("dnstap-file", &["dnstap-size"]);
        table.not_both("dnstap-file", "dnstap-socket");
        if size < MIN_TAP_SIZE {
            table.refuse(
                "dnstap-size",
                "this is too small",
                "write at least \"1MiB\"",
            );
        }
    }
}

impl Config {
    /// The defaults, with no zones.
    pub fn bare() -> Config {
        // One for the life of the process, so that a reload does not void the clients' cookies.
        static COOKIE_SECRET: LazyLock<[u8; 16]> = LazyLock::new(|| {
            // The library's own generator takes 40 ms to start.
            let mut secret = [0; 16];
            getrandom::fill(&mut secret).map_or_else(|_| zonecut_dnssec::random(), |()| secret)
        });
        let mut config = Config::default();
        config.settings.version = "zonecut".into();
        config.settings.rotate = true;
        config.settings.cookie_secrets = vec![*COOKIE_SECRET];
        let host = zonecut_net::host_name().filter(|name| name.len() <= MAX_TEXT);
        config.settings.identity = host.unwrap_or_default();
        config
    }

    pub(super) fn read_server(&mut self, table: &mut Table<'_>) {
        let Config {
            process,
            settings,
            sources,
            certificate,
            api,
            ..
        } = self;
        process.api = ApiConfig::read(table, api);
        process.read(table);
        let is_encrypted = DOOR_KEYS[1..].iter().any(|keys| table.has(keys[0]));
        let has_tls = is_encrypted || process.api.is_some_and(|api| api.has_tls);
        *certificate = tls::certificate(table, has_tls);
        *certificate = super::client_certificate::authorities(table, certificate.take());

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

        set(&mut settings.rotate, table.flag("rotate"));
        read_cookies(table, settings);
        let rate = table.number("rate-limit", 1..=RateLimit::MAX_RATE.into());
        let slip = table.number("rate-limit-slip", 0..=100).unwrap_or(2);
        let exempt = addresses(table, "rate-limit-exempt").unwrap_or_default();
        settings.rate_limit = rate.map(|rate| {
            RateLimit::new(rate, slip, Vec::new())
                .exempting(exempt)
                .into()
        });
        table.only_with("rate-limit", &["rate-limit-slip", "rate-limit-exempt"]);
    }
}

fn read_cookies(table: &mut Table<'_>, settings: &mut Settings) {
    let secret =
        |text: &str| <[u8; 16]>::try_from(HEXLOWER_PERMISSIVE.decode(text.as_bytes()).ok()?).ok();
    let mut secrets = Vec::from_iter(table.string("cookie-secret", COOKIE_SECRET, secret));
    secrets.extend(table.string("other-cookie-secret", COOKIE_SECRET, secret));
    if let Some(text) = tls::file(table, "cookie-secret-file") {
        let all: Option<Vec<_>> = String::from_utf8_lossy(&text)
            .split_whitespace()
            .map(secret)
            .collect();
        match all.filter(|all| (1..=2).contains(&all.len())) {
            Some(all) => secrets = all,
            None => table.refuse(
                "cookie-secret-file",
                "this file is not a secret",
                &format!("put one or two lines of {COOKIE_SECRET} in it"),
            ),
        }
    }
    table.only_with("cookie-secret", &["other-cookie-secret"]);
    table.not_both("cookie-secret", "cookie-secret-file");
    match table.flag("cookies") {
        Some(false) if secrets.is_empty() => settings.cookie_secrets.clear(),
        Some(false) => table.refuse(
            "cookies",
            "the cookie secret would have no effect",
            "remove one of the two",
        ),
        _ if secrets.is_empty() => {}
        _ => settings.cookie_secrets = secrets,
    }
}
