//! The `[[view]]` tables.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use zonecut_authority::{Acl, Grant};
use zonecut_resolver::Options;

use super::access::{Keys, addresses, clients};
use super::forward;
use super::resolver::{ResolverConfig, Routes, Variant};
use super::shaping::{self, ShapingConfig};
use super::table::Table;

pub const NAME: &str = "a name of up to 32 letters, digits, `-` and `_`";

#[derive(Clone, Debug)]
pub struct ViewConfig {
    pub name: Arc<str>,
    pub(crate) clients: Acl,
    pub(crate) destinations: Option<Acl>,
    pub(crate) query: Option<Acl>,
    pub(crate) recursion: Option<Acl>,
    pub(crate) shaping: ShapingConfig,
    /// The [`Variant::id`] of its resolver, or 0.
    pub(crate) resolver: u64,
}

impl ViewConfig {
    /// A view with forward zones of its own adds a variant to `resolver`.
    pub(super) fn read(
        table: &mut Table<'_>,
        keys: &Keys,
        resolver: Option<&mut ResolverConfig>,
    ) -> Option<ViewConfig> {
        table.require("name", "name = \"inside\"");
        if !table.has("destinations") {
            table.require("clients", "clients = [\"local-networks\"]");
        }
        for key in ["clients", "destinations"]
            .into_iter()
            .filter(|key| table.is_empty_list(key))
        {
            table.refuse(
                key,
                "no client would have this view",
                "add an entry, or remove the view",
            );
        }
        let own = shaping::KEYS.iter().chain(&["allow-recursion", "forward"]);
        for key in own.filter(|key| resolver.is_none() && table.has(key)) {
            let cause = format!("`{key}` is for the resolver, and there is none");
            table.refuse(key, &cause, "add a `[resolver]` table, or remove the key");
        }
        let name = table.string("name", NAME, short_name);
        let mut absent = ResolverConfig::default();
        let resolver = resolver.unwrap_or(&mut absent);
        let view = ViewConfig {
            name: name.clone().unwrap_or_default(),
            clients: clients(table, "clients", keys)
                .unwrap_or_else(|| Acl::from_iter([Grant::default()])),
            destinations: addresses(table, "destinations"),
            query: clients(table, "allow-query", keys),
            recursion: clients(table, "allow-recursion", keys),
            shaping: ShapingConfig::read(table, resolver.shaping.drops_private()),
            resolver: forwards(table, resolver),
        };
        name.map(|_| view)
    }

    /// Whether it leaves no client for a later view.
    pub(super) fn takes_all(&self) -> bool {
        let is_all = |list: &Acl| {
            let open = Vec::from_iter(list.grants().iter().take_while(|it| !it.excludes));
            let has = |text: &str| {
                text.parse::<ipnet::IpNet>()
                    .is_ok_and(|it| open.contains(&&it.into()))
            };
            open.contains(&&Grant::default()) || has("0.0.0.0/0") && has("::/0")
        };
        is_all(&self.clients) && self.destinations.as_ref().is_none_or(is_all)
    }
}

/// Its forward zones take the places of those of the same names.
fn forwards(table: &mut Table<'_>, resolver: &mut ResolverConfig) -> u64 {
    let (base, mut routes) = (&resolver.options, Routes::clone(&resolver.routes));
    let mut own = Options::clone(base);
    (own.forwards, own.stubs, own.fallbacks, own.private_reverse) = Default::default();
    forward::read(table, &mut own, &mut routes.forwarders);
    if own.forwards.is_empty() {
        return 0;
    }
    let replaced = Vec::from_iter(own.forwards.iter().map(|(zone, _)| zone.clone()));
    for forward @ (zone, _) in base
        .forwards
        .iter()
        .filter(|(zone, _)| !replaced.contains(zone))
    {
        own.forwards.push(forward.clone());
        own.stubs
            .extend(base.stubs.contains(zone).then(|| zone.clone()));
        own.fallbacks
            .extend(base.fallbacks.contains(zone).then(|| zone.clone()));
        own.private_reverse |= base.private_reverse && zone.name().is_root();
    }
    let mut hasher = DefaultHasher::new();
    (
        &own.forwards,
        &own.stubs,
        &own.fallbacks,
        own.private_reverse,
        &own.stream_only,
    )
        .hash(&mut hasher);
    let id = hasher.finish() | 1;
    match resolver.variants.iter().find(|it| it.id == id) {
        Some(other) if other.routes != routes => {
            let cause = "another view has the same forwarders with other TLS settings";
            table.refuse(
                "forward",
                cause,
                "give both the same `tls-name`, `tls-ca`, `transport` and `path`",
            );
        }
        Some(_) => {}
        None => resolver.variants.push(Variant {
            id,
            options: own,
            routes,
        }),
    }
    id
}

/// It becomes part of the names of files.
pub fn short_name(text: &str) -> Option<Arc<str>> {
    let suits = |octet| matches!(octet, b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'-' | b'_');
    ((1..=32).contains(&text.len()) && text.bytes().all(suits)).then(|| text.into())
}
