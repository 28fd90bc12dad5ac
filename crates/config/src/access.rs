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

const TRANSFER_GRANT: &str = "an address, a network such as \"2001:db8::/32\", \"key:\" and the name of a `[[key]]`, or \"cert:\" and a host name";
const HOST: &str = "a DNS name in the client's certificate, without a wildcard";

/// What a client may prove itself with.
#[derive(Default)]
pub struct Keys {
    /// A key that has a mistake of its own is known, and has no value.
    pub tsig: HashMap<NameBuf, Option<TsigKey>>,
    pub has_client_ca: bool,
}

pub fn key(table: &mut Table<'_>, word: &'static str, keys: &Keys) -> Option<TsigKey> {
    table
        .string(word, KEY, |text| {
            keys.tsig.get(&domain_name(text)?).cloned()
        })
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

/// As [`grants`], and by certificates too.
pub fn transfer_grants(table: &mut Table<'_>, keys: &Keys) -> Acl {
    let host = |text: &str| domain_name(text).filter(|_| !text.contains('*'));
    let plain = |text: &str| match text.strip_prefix("cert:") {
        Some(name) => {
            let mut grant = Grant::default();
            grant.certificate = Some(host(name)?);
            Some(grant)
        }
        None => grant(text, keys),
    };
    let certified = |table: &mut Table<'_>| {
        let mut grant = match table.has("cert") {
            true => optional_conditions(table, keys),
            false => conditions(table, keys),
        };
        grant.certificate = table.string("cert", HOST, host);
        grant
    };
    let grants = table.mixed_list("allow-transfer", TRANSFER_GRANT, plain, certified);
    if !keys.has_client_ca && grants.iter().any(|grant| grant.certificate.is_some()) {
        table.refuse(
            "allow-transfer",
            "no client is asked for a certificate",
            "set `tls-client-ca` in `[server]` to a PEM file with the authority of the clients' certificates",
        );
    }
    grants.into_iter().collect()
}

/// A grant whose conditions must all hold.
fn conditions(table: &mut Table<'_>, keys: &Keys) -> Grant {
    if !table.has("from") {
        table.require("key", "key = \"NAME\"`, or `from = \"ADDRESS\"");
    }
    optional_conditions(table, keys)
}

fn optional_conditions(table: &mut Table<'_>, keys: &Keys) -> Grant {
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
    domain_name(text).filter(|name| keys.tsig.contains_key(name))
}

pub fn network(text: &str) -> Option<IpNet> {
    text.parse()
        .ok()
        .or_else(|| Some(text.parse::<IpAddr>().ok()?.into()))
}
