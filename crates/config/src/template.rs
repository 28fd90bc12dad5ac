//! The `[[template]]` tables: the settings of zones that are made through the API.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use zonecut_authority::{Access, Acl};
use zonecut_dnssec::TsigKey;
use zonecut_wire::NameBuf;

use super::access::{Keys, key, update_grants};
use super::table::Table;
use super::view::{NAME, short_name};
use super::zone::{Producer, listing, notifiers, serial_policy};
use super::{Config, Peer, SignConfig, Source, Upstream, ZoneConfig, domain_name};

#[derive(Clone, Debug)]
pub struct Template {
    pub name: Arc<str>,
    /// Those of a primary, without its name.
    pub zone: ZoneConfig,
    /// Those of a new zone that comes without any.
    pub nameservers: Vec<NameBuf>,
    /// How a zone is signed, if it is.
    signing: SignConfig,
    /// What a secondary signs its requests with.
    key: Option<TsigKey>,
}

/// The template that a zone has if the configuration has none.
impl Default for Template {
    fn default() -> Template {
        Template {
            name: "".into(),
            zone: ZoneConfig {
                source: Source::Store,
                ..ZoneConfig::new(None, Path::new(""))
            },
            nameservers: Vec::new(),
            signing: SignConfig::default(),
            key: None,
        }
    }
}

impl Template {
    pub const DEFAULT: &str = "default";

    pub(super) fn read(
        table: &mut Table<'_>,
        keys: &Keys,
        producers: &[Producer<'_>],
        config: &Config,
    ) -> Template {
        let name = table.string("name", NAME, short_name);
        let name = name.unwrap_or(Template::DEFAULT.into());
        if config.templates.iter().any(|it| it.name == name) {
            let cause = format!("an earlier template has the name `{name}`");
            table.refuse("name", &cause, "give each its own `name`");
        }
        let mut access = Access::default();
        access.update = update_grants(table, keys, None);
        let (is_signed, signing) = (table.flag("sign"), SignConfig::read_manner(table));
        let zone = ZoneConfig {
            view: config.view_of(table),
            serial: serial_policy(table).unwrap_or_default(),
            listing: listing(table, producers, None).map(Box::new),
            sign: (is_signed == Some(true)).then(|| signing.clone().into()),
            parents: ZoneConfig::read_parents(table),
            ..ZoneConfig::read_common(table, keys, Source::Store, access)
        };
        let nameservers = table.list("nameservers", "a host's name", domain_name);
        Template {
            name,
            zone,
            nameservers: nameservers.unwrap_or_default(),
            signing,
            key: key(table, "key", keys),
        }
    }

    /// A primary, or with `primaries` a secondary. `is_signed` overrides the template's word.
    pub fn fill(
        &self,
        name: &NameBuf,
        primaries: &[SocketAddr],
        is_signed: Option<bool>,
    ) -> ZoneConfig {
        let mut zone = ZoneConfig {
            name: Some(name.clone()),
            ..self.zone.clone()
        };
        if !primaries.is_empty() {
            let peer = |&address| Peer {
                address,
                key: self.key.clone(),
            };
            let upstream = Upstream::new(primaries.iter().map(peer).collect());
            let access = Arc::make_mut(&mut zone.access);
            (access.update, access.notify) = (Acl::default(), notifiers(&upstream).collect());
            // Its primaries sign it, if anybody does.
            (zone.source, zone.sign) = (Source::Primaries(upstream.into()), None);
        }
        if let Some(is_signed) = is_signed {
            zone.sign = is_signed.then(|| self.signing.clone().into());
        }
        zone
    }
}
