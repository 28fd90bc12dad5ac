//! The `[[resolver.forward]]` tables.

use std::collections::HashMap;
use std::net::SocketAddr;

use zonecut_net::{Transport, Trust};
use zonecut_resolver::Options;
use zonecut_wire::NameBuf;

use super::table::Table;
use super::{address_with, domain_name, is_askable, tls};

const MAX_PATH: usize = 1024;

/// Each forwarder, and how it is asked unless that is in clear text.
pub type Forwarders = HashMap<SocketAddr, Option<Encryption>>;

#[derive(Clone, Debug, PartialEq)]
pub struct Encryption {
    pub trust: Trust,
    pub transport: Transport,
}

pub fn read(resolver: &mut Table<'_>, options: &mut Options, forwarders: &mut Forwarders) {
    let zones = resolver.names_having("forward", "tls-name", domain_name);
    let (zones, mut seen) = (zones.into_iter().collect(), HashMap::new());
    resolver.tables("forward", |table| {
        table.require("name", "name = \"corp.example\"");
        let name = table.string("name", "a domain name, or \".\" for all", domain_name);
        let servers = servers(table, options, forwarders);
        if is_stub(table) {
            options.stubs.extend(name.clone());
        }
        if has_fallback(table, name.as_ref(), &zones) {
            options.fallbacks.extend(name.clone());
        }
        options.private_reverse |= gets_private_reverse(table, name.as_ref());
        options.forwards.extend(name.zip(servers));
        table.unique("name", &mut seen, domain_name);
    });
}

fn servers(
    table: &mut Table<'_>,
    options: &mut Options,
    forwarders: &mut Forwarders,
) -> Option<Vec<SocketAddr>> {
    table.require("servers", "servers = [\"192.0.2.1\"]");
    let (trust, transport) = (tls::trust(table), transport(table));
    let port = match transport {
        _ if !table.has("tls-name") => 53,
        Transport::Https(_) => 443,
        Transport::Tls | Transport::Quic => 853,
    };
    let named = |text: &str| {
        let (address, name) = text
            .split_once('#')
            .map_or((text, None), |(it, name)| (it, Some(name)));
        let trust = match name {
            Some(name) => Some(trust.as_ref()?.for_name(name).ok()?),
            None => trust.clone(),
        };
        let transport = transport.clone();
        Some((
            address_with(port)(address)?,
            trust.map(|trust| Encryption { trust, transport }),
        ))
    };
    let expected = format!(
        "an address, with a port unless that is {port}; with `tls-name`, `#` and another name may follow"
    );
    let named = table.list("servers", &expected, named);
    let mut servers = named
        .as_ref()
        .map(|all| Vec::from_iter(all.iter().map(|it| it.0)));
    for (server, encryption) in named.into_iter().flatten() {
        if *forwarders
            .entry(server)
            .or_insert_with(|| encryption.clone())
            != encryption
        {
            table.refuse(
                "servers",
                &format!("another forward zone has other TLS settings for {server}"),
                "give both the same `tls-name`, `tls-ca`, `transport` and `path`",
            );
        }
        options
            .stream_only
            .extend(encryption.as_ref().map(|_| server));
    }
    if let Some(servers) = &mut servers {
        servers.retain(|server| is_askable(server, options));
        if servers.is_empty() {
            table.refuse(
                "servers",
                "there is no server to ask",
                "give an address of a family that `ipv4` and `ipv6` allow",
            );
        }
    }
    servers
}

fn transport(table: &mut Table<'_>) -> Transport {
    let kind = |text: &str| match text {
        "tls" => Some(Transport::Tls),
        "https" => Some(Transport::Https(None)),
        "quic" => Some(Transport::Quic),
        _ => None,
    };
    let transport = table.string("transport", "\"tls\", \"https\" or \"quic\"", kind);
    if transport.is_some() {
        table.require("tls-name", "tls-name = \"dns.example\"");
    }
    // RFC 3986 sections 3.3 and 3.4.
    let suits =
        |octet: u8| octet.is_ascii_alphanumeric() || b"-._~!$&'()*+,;=:@/?%".contains(&octet);
    let is_path =
        |text: &str| text.starts_with('/') && text.len() <= MAX_PATH && text.bytes().all(suits);
    let expected = "the part of the URL after the host, such as \"/dns-query\", without `{?dns}`";
    let path = table.string("path", expected, |text| {
        is_path(text).then(|| text.to_owned())
    });
    if let Some(Transport::Https(_)) = transport {
        // The default is the same setting whether or not it is written.
        return Transport::Https(path.filter(|path| path != "/dns-query"));
    }
    if path.is_some() {
        table.refuse(
            "path",
            "`path` has no effect without `transport = \"https\"`",
            "add that, or remove this key",
        );
    }
    transport.unwrap_or(Transport::Tls)
}

fn is_stub(table: &mut Table<'_>) -> bool {
    let is_stub = table.flag("stub") == Some(true);
    if is_stub && table.has("tls-name") {
        table.refuse(
            "stub",
            "a stub zone cannot be encrypted, since its referrals are followed in clear text",
            "remove `stub` or `tls-name`",
        );
    }
    is_stub
}

/// `zones` has every forward zone, and whether it is encrypted.
fn has_fallback(
    table: &mut Table<'_>,
    name: Option<&NameBuf>,
    zones: &HashMap<NameBuf, bool>,
) -> bool {
    let (has_fallback, is_knowing) = table
        .flag_or_word("fallback", "clear-text")
        .unwrap_or_default();
    let leaks = |name: &NameBuf| {
        let mut above = name.name().ancestry().skip(1);
        above.find_map(|name| zones.get(&name.to_buf())) != Some(&true)
    };
    if has_fallback && !is_knowing && table.has("tls-name") && name.is_some_and(leaks) {
        table.refuse(
            "fallback",
            "whoever blocks these encrypted servers would get their questions in clear text",
            "write `fallback = \"clear-text\"` to accept that, or remove the key",
        );
    }
    has_fallback
}

fn gets_private_reverse(table: &mut Table<'_>, name: Option<&NameBuf>) -> bool {
    let flag = table.flag("private-reverse");
    if flag.is_some() && name.is_some_and(|name| !name.name().is_root()) {
        table.refuse(
            "private-reverse",
            "`private-reverse` has an effect only in the forward zone \".\"",
            "remove the key; a forward zone such as \"10.in-addr.arpa\" is forwarded already",
        );
    }
    flag == Some(true)
}
