//! The lists that say who may do what, and the keys that they name.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;
use zonecut_authority::{Acl, Grant, Names, Networks};
use zonecut_dnssec::TsigKey;
use zonecut_wire::{Name, NameBuf, Rtype};

use super::domain_name;
use super::local_networks::{local_addresses, local_networks};
use super::table::Table;

const KEY: &str = "the name of a `[[key]]` table";
const NETWORK: &str = "an address, a network such as \"2001:db8::/32\", \"local-networks\" or \"any\", with `!` before it to exclude it";
const GRANT: &str = "an address, a network such as \"2001:db8::/32\", \"local-networks\", \"any\", or \"key:\" and the name of a `[[key]]`, with `!` before it to exclude it";
const TRANSFER_GRANT: &str = "an address, a network such as \"2001:db8::/32\", \"local-networks\", \"any\", \"key:\" and the name of a `[[key]]`, or \"cert:\" and a host name, with `!` before it to exclude it";
const UPDATE_GRANT: &str = "an address, a network such as \"2001:db8::/32\", \"local-networks\", \"any\", \"key:\" and the name of a `[[key]]`, or \"token:\" and the name of a `[[token]]`, with `!` before it to exclude it";
const HOST: &str = "a DNS name in the client's certificate, without a wildcard";

/// What a client may prove itself with.
#[derive(Default)]
pub struct Keys {
    /// A key that has a mistake of its own is known, and has no value.
    pub tsig: HashMap<NameBuf, Option<TsigKey>>,
    pub tokens: Vec<Arc<str>>,
    pub has_admin: bool,
    pub has_client_ca: bool,
}

pub fn key(table: &mut Table<'_>, word: &'static str, keys: &Keys) -> Option<TsigKey> {
    table
        .string(word, KEY, |text| {
            keys.tsig.get(&domain_name(text)?).cloned()
        })
        .flatten()
}

/// Gives nothing if the table lacks the key.
pub fn clients(table: &mut Table<'_>, word: &'static str, keys: &Keys) -> Option<Acl> {
    let plain = |text: &str| signed(text, |text| grant(text, keys));
    let all = table.mixed_list(word, GRANT, plain, |table| conditions(table, keys));
    table.has(word).then(|| ordered(table, word, all))
}

/// As [`clients`], by their addresses alone.
pub fn addresses(table: &mut Table<'_>, word: &'static str) -> Option<Acl> {
    let all = table.list(word, NETWORK, |text| signed(text, place))?;
    Some(ordered(table, word, all))
}

/// The networks that a list of addresses admits now.
pub fn flattened(list: &Acl) -> Vec<IpNet> {
    let mut all = Vec::new();
    for grant in list.grants().iter().rev() {
        let own = match (grant.network, &grant.networks) {
            (Some(network), _) => vec![network],
            (_, Some(networks)) => networks.get().to_vec(),
            _ => vec![IpNet::V4(Default::default()), IpNet::V6(Default::default())],
        };
        for network in own {
            match grant.excludes {
                true => {
                    all = all
                        .into_iter()
                        .flat_map(|it| without(it, network))
                        .collect()
                }
                false => all.push(network),
            }
        }
    }
    all
}

fn without(network: IpNet, hole: IpNet) -> Vec<IpNet> {
    match network.subnets(network.prefix_len() + 1) {
        _ if hole.contains(&network) => Vec::new(),
        Ok(halves) if network.contains(&hole) => halves.flat_map(|it| without(it, hole)).collect(),
        _ => vec![network],
    }
}

/// The first entry that matches decides. An exclusion behind a wider entry would never be reached,
/// and so that entry is put behind it.
fn ordered(table: &Table<'_>, word: &str, grants: Vec<Grant>) -> Acl {
    if !grants.is_empty() && grants.iter().all(|grant| grant.excludes) {
        let help = "add \"any\" at its end, or the networks that it is to admit";
        table.refuse(
            word,
            &format!("`{word}` has only exclusions, and so admits nobody"),
            help,
        );
    }
    let mut all = Vec::<Grant>::new();
    for grant in grants {
        let is_wider = |other: &Grant| {
            let has_credential =
                |it: &Grant| it.key.is_some() || it.certificate.is_some() || it.token.is_some();
            let covers = match (other.network, grant.network) {
                (Some(outer), Some(inner)) => outer.contains(&inner),
                (outer, _) => outer.is_none() || has_credential(&grant),
            };
            covers && !other.excludes && !has_credential(other)
        };
        let Some(start) = grant
            .excludes
            .then(|| all.iter().position(is_wider))
            .flatten()
        else {
            all.push(grant);
            continue;
        };
        // Entries that admit can change places among themselves.
        let size = all[start..].iter().take_while(|it| !it.excludes).count();
        let run = &mut all[start..start + size];
        run.sort_by_key(is_wider);
        let at = start + run.iter().take_while(|it| !is_wider(it)).count();
        all.insert(at, grant);
    }
    all.into_iter().collect()
}

fn signed(text: &str, read: impl Fn(&str) -> Option<Grant>) -> Option<Grant> {
    let excluded = text.strip_prefix('!');
    let mut grant = read(excluded.map_or(text, str::trim_start))?;
    grant.excludes = excluded.is_some();
    Some(grant)
}

fn place(text: &str) -> Option<Grant> {
    match text {
        "any" => Some(Grant::default()),
        "local-networks" => Some(local()),
        "local-addresses" => Some(among(local_addresses())),
        _ => network(text).map(Grant::from),
    }
}

/// Admits the networks of this machine's interfaces.
pub fn local() -> Grant {
    among(local_networks())
}

fn among(networks: Networks) -> Grant {
    let mut grant = Grant::default();
    grant.networks = Some(networks);
    grant
}

/// As [`clients`], and by certificates too.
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
    let plain = |text: &str| signed(text, plain);
    let grants = table.mixed_list("allow-transfer", TRANSFER_GRANT, plain, certified);
    if !keys.has_client_ca && grants.iter().any(|grant| grant.certificate.is_some()) {
        table.refuse(
            "allow-transfer",
            "no client is asked for a certificate",
            "set `tls-client-ca` in `[server]` to a PEM file with the authority of the clients' certificates",
        );
    }
    ordered(table, "allow-transfer", grants)
}

/// A grant whose conditions must all hold.
fn conditions(table: &mut Table<'_>, keys: &Keys) -> Grant {
    if !table.has("from") {
        table.require("key", "key = \"NAME\"`, or `from = \"ADDRESS\"");
    }
    optional_conditions(table, keys)
}

fn optional_conditions(table: &mut Table<'_>, keys: &Keys) -> Grant {
    let from = table.string("from", "an address, a network or \"local-networks\"", place);
    let mut grant = from.unwrap_or_default();
    grant.key = table.string("key", KEY, |text| key_name(text, keys));
    grant.encrypted = table.flag("encrypted").unwrap_or(false);
    grant
}

fn grant(text: &str, keys: &Keys) -> Option<Grant> {
    match text.strip_prefix("key:") {
        Some(key) => key_name(key, keys).map(Grant::key),
        None => place(text),
    }
}

pub fn update_grants(table: &mut Table<'_>, keys: &Keys, zone: Option<&NameBuf>) -> Acl {
    let token = |text: &str| keys.tokens.iter().find(|it| ***it == *text).cloned();
    let confined = |table: &mut Table<'_>| {
        let mut grant = match table.has("token") {
            true => optional_conditions(table, keys),
            false => conditions(table, keys),
        };
        grant.token = table.string("token", "the name of a `[[token]]` table", token);
        table.not_both("key", "token");
        let expected = "a whole name within the zone, \"*.NAME\" for all below it, or \"LABEL.*\"";
        grant.names = table.list("names", expected, |text| {
            names(text, zone.map_or(Name::ROOT, NameBuf::name))
        });
        let rtype = |text: &str| Rtype::parse(text.as_bytes()).filter(|rtype| rtype.is_data());
        grant.types = table.list("types", "a record type, such as \"TXT\"", rtype);
        grant
    };
    let plain = |text: &str| match text.strip_prefix("token:") {
        Some(name) => {
            let mut grant = Grant::default();
            grant.token = Some(token(name)?);
            Some(grant)
        }
        None => grant(text, keys),
    };
    let plain = |text: &str| signed(text, plain);
    let grants = table.mixed_list("allow-update", UPDATE_GRANT, plain, confined);
    ordered(table, "allow-update", grants)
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
