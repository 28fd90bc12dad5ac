//! The lists that say who may do what, and the keys that they name.

use std::collections::HashMap;
use std::net::IpAddr;

use ipnet::IpNet;
use zonecut_authority::{Acl, Grant, Names};
use zonecut_dnssec::TsigKey;
use zonecut_wire::{Name, NameBuf, Rtype};

use super::domain_name;
use super::table::Table;

const KEY: &str = "the name of a `[[key]]` table";
const GRANT: &str =
    "an address, a network such as \"2001:db8::/32\", or \"key:\" and the name of a `[[key]]`";

/// A key that has a mistake of its own is known, and has no value.
pub type Keys = HashMap<NameBuf, Option<TsigKey>>;

pub fn key(table: &mut Table<'_>, word: &'static str, keys: &Keys) -> Option<TsigKey> {
    table
        .string(word, KEY, |text| keys.get(&domain_name(text)?).cloned())
        .flatten()
}

pub fn grants(table: &mut Table<'_>, word: &'static str, keys: &Keys) -> Vec<Grant> {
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

pub fn update_grants(table: &mut Table<'_>, keys: &Keys, zone: Option<&NameBuf>) -> Acl {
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

pub fn network(text: &str) -> Option<IpNet> {
    text.parse()
        .ok()
        .or_else(|| Some(text.parse::<IpAddr>().ok()?.into()))
}
