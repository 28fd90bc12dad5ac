//! The `[[zone]]` tables.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ipnet::IpNet;
use zonecut_authority::{Access, Acl, Grant};
use zonecut_wire::NameBuf;
use zonecut_zone::HostNames;

use super::access::{Keys, clients, transfer_grants, update_grants};
use super::peers::{Notify, PEER, Upstream};
use super::sign::SignConfig;
use super::table::Table;
use super::{Config, domain_name, peer_address};

const HISTORY_SIZE: u64 = 8 << 20;

const MAX_GROUPS: usize = 64;

const GROUP: &str = "the name of a group, of 1 to 255 octets";
const NAME: &str = "a domain name, such as \"example.com\"";

#[derive(Clone, Debug, PartialEq)]
pub struct ZoneConfig {
    /// If this is missing, the file must state it.
    pub name: Option<NameBuf>,
    /// Without one, it is seen in every view that has no zone of its name.
    pub view: Option<Arc<str>>,
    pub source: Source,
    pub access: Arc<Access>,
    /// Whether there is a token that may change any zone.
    pub has_admin: bool,
    pub notify: Option<Box<Notify>>,
    pub history_size: usize,
    /// Whether changes are asked for and offered, or only the whole zone.
    pub ixfr: bool,
    pub serial: SerialPolicy,
    pub listing: Option<Box<Listing>>,
    /// If it is a catalog whose zones become secondaries too: the settings of their groups.
    pub groups: Option<Arc<[(String, ZoneConfig)]>>,
    pub sign: Option<Box<SignConfig>>,
    /// The servers to ask for the zone's DS.
    pub parents: Box<[SocketAddr]>,
}

/// Who keeps a primary's serial, and how it rises.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum SerialPolicy {
    /// The operator does, in the file. Changes that are made here raise it by one.
    #[default]
    File,
    Increment,
    /// As in 2026122400.
    Date,
    UnixTime,
}

/// The name and the view of a catalog that we make.
pub(super) type Producer<'d> = (NameBuf, Option<&'d str>);

/// The catalog that we list a zone in, and its groups there.
#[derive(Clone, Debug, PartialEq)]
pub struct Listing {
    pub catalog: NameBuf,
    pub groups: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Source {
    File(FileConfig),
    Primaries(Box<Upstream>),
    /// It lists the zones that are members of it.
    Catalog,
    /// It is a primary without a file, and goes on from the version that is stored.
    Store,
}

#[derive(Clone, Debug, PartialEq)]
pub struct FileConfig {
    pub path: PathBuf,
    /// The last folder in which `$INCLUDE` looks.
    pub directory: Arc<Path>,
    pub host_names: HostNames,
}

impl SerialPolicy {
    pub fn parse(text: &str) -> Option<SerialPolicy> {
        match text {
            "file" => Some(SerialPolicy::File),
            "increment" => Some(SerialPolicy::Increment),
            "date" => Some(SerialPolicy::Date),
            "unixtime" => Some(SerialPolicy::UnixTime),
            _ => None,
        }
    }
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
            view: None,
            source: Source::File(FileConfig::new(path)),
            access: Arc::default(),
            has_admin: false,
            notify: None,
            history_size: HISTORY_SIZE as usize,
            ixfr: true,
            serial: SerialPolicy::File,
            listing: None,
            groups: None,
            sign: None,
            parents: Box::default(),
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

    pub fn takes_updates(&self) -> bool {
        self.has_admin || !self.access.update.is_empty()
    }

    pub fn is_catalog(&self) -> bool {
        self.is_consumer() || self.source == Source::Catalog
    }

    pub fn is_consumer(&self) -> bool {
        self.groups.is_some()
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

    /// Whether it is meant to have something in the state folder.
    pub fn has_state(&self) -> bool {
        self.file().is_none()
            || self.sign.is_some()
            || !self.access.update.is_empty()
            || self.serial != SerialPolicy::File
    }

    /// A member of this catalog has the settings of the first of its `groups` that has any, or
    /// else the catalog's own.
    pub fn for_member(&self, name: &NameBuf, groups: &[Box<[u8]>]) -> ZoneConfig {
        let mut known = self.groups.iter().flat_map(|all| all.iter());
        let group = known.find(|(group, _)| groups.iter().any(|own| **own == *group.as_bytes()));
        ZoneConfig {
            name: Some(name.clone()),
            view: self.view.clone(),
            listing: None,
            groups: None,
            ..group.map_or(self, |(_, config)| config).clone()
        }
    }

    /// The keys that a table may have depend on its kind, so that none is accepted and ignored.
    pub(super) fn read(
        table: &mut Table<'_>,
        keys: &Keys,
        producers: &[Producer<'_>],
        config: &Config,
    ) -> Option<ZoneConfig> {
        table.require("name", "name = \"example.com\"");
        let name = table.string("name", NAME, domain_name);
        let view = config.view_of(table);
        let (mut access, mut serial, mut consumer) = (Access::default(), SerialPolicy::File, None);
        let source = if table.has("primaries") {
            let upstream = Upstream::read(table, keys);
            let expected = "\"consumer\", or \"producer\" without `primaries`";
            consumer = table.string("catalog", expected, |text| {
                (text == "consumer").then_some(())
            });
            Some(Source::Primaries(upstream.into()))
        } else if table.has("catalog") {
            let expected = "\"producer\", or \"consumer\" together with `primaries`";
            table.string("catalog", expected, |text| {
                (text == "producer").then_some(Source::Catalog)
            })
        } else {
            access.update = update_grants(table, keys, name.as_ref());
            serial = serial_policy(table).unwrap_or_default();
            primary_source(table, config.include_dir.as_deref())
        };
        let listing = listing(table, producers, name.as_ref()).map(Box::new);
        let is_sound = source.is_some();
        let config = ZoneConfig::with_source(table, keys, source.unwrap_or(Source::Store), access);
        let upstream = consumer.and(config.upstream());
        let groups = upstream.map(|it| read_groups(table, keys, it, config.access.query.as_ref()));
        Some(ZoneConfig {
            name: Some(name.filter(|_| is_sound)?),
            view,
            serial,
            listing,
            groups,
            ..config
        })
    }

    /// Reads the keys that zones of every kind have.
    fn with_source(
        table: &mut Table<'_>,
        keys: &Keys,
        source: Source,
        access: Access,
    ) -> ZoneConfig {
        let mut zone = ZoneConfig::read_common(table, keys, source, access);
        if !table.has("catalog") {
            zone.sign = SignConfig::read(table).map(Box::new);
            zone.parents = ZoneConfig::read_parents(table);
        }
        zone
    }

    pub(super) fn read_parents(table: &mut Table<'_>) -> Box<[SocketAddr]> {
        let all = table.list("parent-servers", PEER, peer_address);
        all.unwrap_or_default().into()
    }

    /// As [`ZoneConfig::with_source`], without the keys for DNSSEC.
    pub(super) fn read_common(
        table: &mut Table<'_>,
        keys: &Keys,
        source: Source,
        mut access: Access,
    ) -> ZoneConfig {
        access.query = clients(table, "allow-query", keys).or(access.query);
        access.transfer = transfer_grants(table, keys);
        if let Source::Primaries(upstream) = &source {
            let others = clients(table, "allow-notify", keys).unwrap_or_default();
            let others = others.grants().iter().cloned();
            access.notify = others.chain(notifiers(upstream)).collect();
        }
        let history_size = table.size("history-size").unwrap_or(HISTORY_SIZE);
        ZoneConfig {
            source,
            access: access.into(),
            has_admin: keys.has_admin,
            notify: Notify::read(table, keys).map(Box::new),
            history_size: history_size.try_into().unwrap_or(usize::MAX),
            ixfr: table.flag("ixfr").unwrap_or(true),
            ..ZoneConfig::new(None, Path::new(""))
        }
    }
}

/// The primaries may send a NOTIFY, and so may whoever has their keys.
pub(super) fn notifiers(upstream: &Upstream) -> impl Iterator<Item = Grant> {
    let primaries = upstream.primaries.iter();
    let known = (primaries.clone()).map(|peer| IpNet::from(peer.address.ip()).into());
    let keys = primaries.flat_map(|peer| &peer.key);
    known.chain(keys.map(|key| Grant::key(key.name().to_buf())))
}

fn primary_source(table: &mut Table<'_>, include_dir: Option<&Path>) -> Option<Source> {
    if table.flag("stored") == Some(true) {
        return Some(Source::Store);
    }
    table.require(
        "file",
        "file = \"example.com.zone\"`, or for a secondary `primaries = [\"192.0.2.1\"]",
    );
    let expected = "\"ignore\", \"warn\" or \"refuse\"";
    let host_names = table.string("check-names", expected, host_names);
    Some(Source::File(FileConfig {
        path: table.path("file")?,
        directory: include_dir.unwrap_or(table.directory()).into(),
        host_names: host_names.unwrap_or_default(),
    }))
}

pub(super) fn serial_policy(table: &mut Table<'_>) -> Option<SerialPolicy> {
    let expected = "\"file\", \"increment\", \"date\" or \"unixtime\"";
    table.string("serial", expected, SerialPolicy::parse)
}

pub(super) fn listing(
    table: &mut Table<'_>,
    producers: &[Producer<'_>],
    own: Option<&NameBuf>,
) -> Option<Listing> {
    // A catalog that all views see must not tell of a zone that only one does.
    let view = table.peek("view");
    let fits = |catalog: &NameBuf| {
        let is_it =
            |(name, theirs): &Producer<'_>| name == catalog && (view.is_none() || view == *theirs);
        producers.iter().any(is_it) && Some(catalog) != own
    };
    let producer = |text: &str| domain_name(text).filter(fits);
    let expected = "the name of another zone that has `catalog = \"producer\"`, and the same `view` if this has one";
    let catalog = table.string("member-of", expected, producer);
    let groups = table.list("member-groups", GROUP, group_name);
    table.only_with("member-of", &["member-groups"]);
    if groups
        .as_ref()
        .is_some_and(|groups| groups.len() > MAX_GROUPS)
    {
        let help = format!("give {MAX_GROUPS} at most");
        table.refuse("member-groups", "these are too many groups", &help);
    }
    Some(Listing {
        catalog: catalog?,
        groups: groups.unwrap_or_default(),
    })
}

/// A group without `primaries` has all that the catalog says of its own, and one without
/// `allow-query` has the catalog's.
fn read_groups(
    table: &mut Table<'_>,
    keys: &Keys,
    catalogs: &Upstream,
    query: Option<&Acl>,
) -> Arc<[(String, ZoneConfig)]> {
    let (mut groups, mut seen) = (Vec::new(), HashMap::new());
    table.tables("group", |table| {
        table.require("name", "name = \"signed\"");
        let name = table.string("name", GROUP, group_name);
        let upstream = match table.has("primaries") {
            true => Upstream::read(table, keys),
            false => catalogs.clone(),
        };
        let source = Source::Primaries(upstream.into());
        let mut access = Access::default();
        access.query = query.cloned();
        let config = ZoneConfig::with_source(table, keys, source, access);
        groups.extend(name.map(|name| (name, config)));
        table.unique("name", &mut seen, group_name);
    });
    groups.into()
}

fn group_name(text: &str) -> Option<String> {
    (1..=255).contains(&text.len()).then(|| text.into())
}

pub fn host_names(text: &str) -> Option<HostNames> {
    match text {
        "ignore" => Some(HostNames::Ignore),
        "warn" => Some(HostNames::Warn),
        "refuse" => Some(HostNames::Refuse),
        _ => None,
    }
}
