//! The `[[zone]]` tables.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use zonecut_authority::{Access, Acl, Grant, Names};
use zonecut_dnssec::{Algorithm, TsigKey};
use zonecut_net::Trust;
use zonecut_wire::{Name, NameBuf, Rtype};
use zonecut_zone::{ChainKind, HostNames};

use super::table::Table;
use super::{address_with, domain_name, peer_address, tls};

const HISTORY_SIZE: u64 = 8 << 20;
const TRANSFER_SIZE: u64 = 2 << 30;
const TRANSFER_SECONDS: u64 = 3600;

const NAME: &str = "a domain name, such as \"example.com\"";
const KEY: &str = "the name of a `[[key]]` table";
const PEER: &str = "an address, such as \"192.0.2.1\" or \"[2001:db8::1]:5300\"";
const GRANT: &str =
    "an address, a network such as \"2001:db8::/32\", or \"key:\" and the name of a `[[key]]`";

/// A key that has a mistake of its own is known, and has no value.
pub type Keys = HashMap<NameBuf, Option<TsigKey>>;

#[derive(Clone, Debug, PartialEq)]
pub struct ZoneConfig {
    /// If this is missing, the file must state it.
    pub name: Option<NameBuf>,
    pub source: Source,
    pub access: Arc<Access>,
    pub notify: Vec<SocketAddr>,
    pub notify_key: Option<TsigKey>,
    pub history_size: usize,
    /// The catalog that we list it in.
    pub member_of: Option<NameBuf>,
    pub sign: Option<Box<SignConfig>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct SignConfig {
    /// If this is missing, any will do.
    pub algorithm: Option<Algorithm>,
    pub chain: ChainKind,
    /// The servers to ask for the zone's DS.
    pub parents: Vec<SocketAddr>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Source {
    File(FileConfig),
    Primaries(Box<Upstream>),
    /// It lists the zones that are members of it.
    Catalog,
}

#[derive(Clone, Debug, PartialEq)]
pub struct FileConfig {
    pub path: PathBuf,
    /// The last folder in which `$INCLUDE` looks.
    pub directory: Arc<Path>,
    pub host_names: HostNames,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Upstream {
    pub primaries: Vec<SocketAddr>,
    pub key: Option<TsigKey>,
    /// With this, they are asked over TLS alone.
    pub trust: Option<Trust>,
    pub max_size: u64,
    pub max_time: Duration,
    /// Whether the zones that it lists become secondaries too.
    pub is_catalog: bool,
}

impl FileConfig {
    /// A file that was named on the command line.
    pub fn new(path: &Path) -> FileConfig {
        FileConfig {
            path: path.into(),
            directory: Path::new("").into(),
            host_names: HostNames::Ignore,
        }
    }
}

impl ZoneConfig {
    /// A zone that was named on the command line.
    pub fn new(name: Option<NameBuf>, path: &Path) -> ZoneConfig {
        ZoneConfig {
            name,
            source: Source::File(FileConfig::new(path)),
            access: Arc::default(),
            notify: Vec::new(),
            notify_key: None,
            history_size: HISTORY_SIZE as usize,
            sign: None,
            member_of: None,
        }
    }

    pub fn file(&self) -> Option<&FileConfig> {
        if let Source::File(file) = &self.source {
            Some(file)
        } else {
            None
        }
    }

    pub fn upstream(&self) -> Option<&Upstream> {
        if let Source::Primaries(upstream) = &self.source {
            Some(upstream)
        } else {
            None
        }
    }

    pub fn is_consumer(&self) -> bool {
        self.upstream().is_some_and(|upstream| upstream.is_catalog)
    }

    /// Many zones in a row have the same rules and folder, and one copy will do.
    pub(super) fn share_with(&mut self, last: &ZoneConfig) {
        if self.access == last.access {
            self.access = last.access.clone();
        }
        if let (Source::File(file), Some(last)) = (&mut self.source, last.file())
            && file.directory == last.directory
        {
            file.directory = last.directory.clone();
        }
    }

    /// A member of this catalog has its primaries, its keys and its access rules.
    pub fn for_member(&self, name: &NameBuf) -> ZoneConfig {
        let mut config = ZoneConfig {
            name: Some(name.clone()),
            member_of: None,
            ..self.clone()
        };
        if let Source::Primaries(upstream) = &mut config.source {
            upstream.is_catalog = false;
        }
        config
    }

    /// The keys that a table may have depend on its kind, so that none is accepted and ignored.
    pub(super) fn read(
        table: &mut Table<'_>,
        keys: &Keys,
        producers: &[NameBuf],
    ) -> Option<ZoneConfig> {
        table.require("name", "name = \"example.com\"");
        let name = table.string("name", NAME, domain_name);
        let mut access = Access::default();
        access.transfer = grants(table, "allow-transfer", keys).into_iter().collect();
        let sign = (!table.has("catalog"))
            .then(|| SignConfig::read(table))
            .flatten()
            .map(Box::new);
        let source = if table.has("primaries") {
            let upstream = Upstream::read(table, keys);
            let known = upstream
                .primaries
                .iter()
                .map(|primary| IpNet::from(primary.ip()).into());
            let key = upstream
                .key
                .iter()
                .map(|key| Grant::key(key.name().to_buf()));
            access.notify = known
                .chain(key)
                .chain(grants(table, "allow-notify", keys))
                .collect();
            Some(Source::Primaries(upstream.into()))
        } else if table.has("catalog") {
            let expected = "\"producer\", or \"consumer\" together with `primaries`";
            table.string("catalog", expected, |text| {
                (text == "producer").then_some(Source::Catalog)
            })
        } else {
            table.require(
                "file",
                "file = \"example.com.zone\"`, or for a secondary `primaries = [\"192.0.2.1\"]",
            );
            access.update = update_grants(table, keys, name.as_ref());
            let host_names = table.string(
                "check-names",
                "\"ignore\", \"warn\" or \"refuse\"",
                host_names,
            );
            let (directory, host_names) =
                (table.directory().into(), host_names.unwrap_or_default());
            table.path("file").map(|path| {
                Source::File(FileConfig {
                    path,
                    directory,
                    host_names,
                })
            })
        };
        let producer = |text: &str| {
            domain_name(text)
                .filter(|catalog| producers.contains(catalog) && Some(catalog) != name.as_ref())
        };
        let member_of = table.string(
            "member-of",
            "the name of another zone that has `catalog = \"producer\"`",
            producer,
        );
        let (notify, notify_key) = (
            table.list("notify", PEER, peer_address),
            key(table, "notify-key", keys),
        );

        let history_size = table.size("history-size").unwrap_or(HISTORY_SIZE);
        Some(ZoneConfig {
            name: Some(name?),
            source: source?,
            access: access.into(),
            notify: notify.unwrap_or_default(),
            notify_key,
            history_size: history_size.try_into().unwrap_or(usize::MAX),
            member_of,
            sign,
        })
    }
}

impl SignConfig {
    fn read(table: &mut Table<'_>) -> Option<SignConfig> {
        let chain = |text: &str| match text {
            "nsec" => Some(ChainKind::Nsec),
            "nsec3" => Some(ChainKind::Nsec3),
            "nsec3-opt-out" => Some(ChainKind::OptOut),
            _ => None,
        };
        let sign = table.flag("sign");
        let config = SignConfig {
            algorithm: table.string(
                "sign-algorithm",
                "\"ecdsap256sha256\", \"ed25519\" or \"rsasha256\"",
                Algorithm::parse,
            ),
            chain: table
                .string("denial", "\"nsec\", \"nsec3\" or \"nsec3-opt-out\"", chain)
                .unwrap_or_default(),
            parents: table
                .list("parent-servers", PEER, peer_address)
                .unwrap_or_default(),
        };
        if sign == Some(false) || !table.has("sign") {
            for key in ["sign-algorithm", "denial", "parent-servers"]
                .into_iter()
                .filter(|key| table.has(key))
            {
                table.refuse(
                    key,
                    &format!("`{key}` has no effect on a zone that is not signed"),
                    "add `sign = true`, or remove the key",
                );
            }
        }
        sign?.then_some(config)
    }
}

impl Upstream {
    fn read(table: &mut Table<'_>, keys: &Keys) -> Upstream {
        let port = if table.has("tls-name") { 853 } else { 53 };
        let primaries = table.list("primaries", PEER, address_with(port));
        if primaries.as_ref().is_some_and(Vec::is_empty) {
            table.refuse(
                "primaries",
                "`primaries` is empty",
                "give the address of a server that has the zone",
            );
        }
        let consumer = "\"consumer\", or \"producer\" without `primaries`";
        Upstream {
            primaries: primaries.unwrap_or_default(),
            key: key(table, "key", keys),
            trust: tls::trust(table),
            max_size: table.size("max-transfer-size").unwrap_or(TRANSFER_SIZE),
            max_time: Duration::from_secs(
                table
                    .number("max-transfer-time", 1..=86_400)
                    .unwrap_or(TRANSFER_SECONDS),
            ),
            is_catalog: table
                .string("catalog", consumer, |text| {
                    (text == "consumer").then_some(())
                })
                .is_some(),
        }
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

fn key(table: &mut Table<'_>, word: &'static str, keys: &Keys) -> Option<TsigKey> {
    table
        .string(word, KEY, |text| keys.get(&domain_name(text)?).cloned())
        .flatten()
}

fn grants(table: &mut Table<'_>, word: &'static str, keys: &Keys) -> Vec<Grant> {
    table.mixed_list(
        word,
        GRANT,
        |text| grant(text, keys),
        |table| conditions(table, keys),
    )
}

/// A grant whose conditions must all hold.
fn conditions(table: &mut Table<'_>, keys: &Keys) -> Grant {
    if !table.has("from") {
        table.require("key", "key = \"NAME\"`, or `from = \"ADDRESS\"");
    }
    let mut grant = Grant::default();
    grant.key = table.string("key", KEY, |text| key_name(text, keys));
    grant.network = table.string("from", "an address or a network", network);
    grant.encrypted = table.flag("encrypted").unwrap_or(false);
    grant
}

fn grant(text: &str, keys: &Keys) -> Option<Grant> {
    match text.strip_prefix("key:") {
        Some(key) => key_name(key, keys).map(Grant::key),
        None => network(text).map(Grant::from),
    }
}

fn update_grants(table: &mut Table<'_>, keys: &Keys, zone: Option<&NameBuf>) -> Acl {
    let confined = |table: &mut Table<'_>| {
        let mut grant = conditions(table, keys);
        let expected = "a whole name within the zone, \"*.NAME\" for all below it, or \"LABEL.*\"";
        grant.names = table.list("names", expected, |text| {
            names(text, zone.map_or(Name::ROOT, NameBuf::name))
        });
        let rtype = |text: &str| Rtype::parse(text.as_bytes()).filter(|rtype| rtype.is_data());
        grant.types = table.list("types", "a record type, such as \"TXT\"", rtype);
        grant
    };
    table
        .mixed_list("allow-update", GRANT, |text| grant(text, keys), confined)
        .into_iter()
        .collect()
}

fn names(text: &str, zone: Name<'_>) -> Option<Names> {
    let inside = |text| domain_name(text).filter(|name| name.name().is_within(zone));
    match (text.strip_prefix("*."), text.strip_suffix(".*")) {
        (Some(top), _) => inside(top).map(Names::Below),
        (_, Some(label)) => {
            let name = domain_name(label).filter(|name| name.name().labels().count() == 1)?;
            Some(Names::Starting(name.name().first_label().into()))
        }
        _ => inside(text).map(Names::Exact),
    }
}

fn key_name(text: &str, keys: &Keys) -> Option<NameBuf> {
    domain_name(text).filter(|name| keys.contains_key(name))
}

pub(super) fn network(text: &str) -> Option<IpNet> {
    text.parse()
        .ok()
        .or_else(|| Some(text.parse::<IpAddr>().ok()?.into()))
}
