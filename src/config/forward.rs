//! The `[[resolver.forward]]` tables.

use std::collections::HashMap;
use std::net::SocketAddr;

use zonecut_net::Trust;
use zonecut_resolver::Options;

use super::table::Table;
use super::{address_with, domain_name, tls};

/// Each forwarder, and what it must prove if it is asked over TLS.
pub type Forwarders = HashMap<SocketAddr, Option<Trust>>;

pub fn read(resolver: &mut Table<'_>, options: &mut Options, forwarders: &mut Forwarders) {
    let mut seen = HashMap::new();
    resolver.tables("forward", |table| {
        read_forward(table, options, forwarders);
        table.unique("name", &mut seen, domain_name);
    });
}

fn read_forward(table: &mut Table<'_>, options: &mut Options, forwarders: &mut Forwarders) {
    table.require("name", "name = \"corp.example\"");
    table.require("servers", "servers = [\"192.0.2.1\"]");
    let name = table.string("name", "a domain name, or \".\" for all", domain_name);
    let (trust, port) = (
        tls::trust(table),
        if table.has("tls-name") { 853 } else { 53 },
    );
    let mut servers = table.list(
        "servers",
        &format!("an address, with a port unless that is {port}"),
        address_with(port),
    );
    for &server in servers.iter().flatten() {
        if *forwarders.entry(server).or_insert_with(|| trust.clone()) != trust {
            table.refuse(
                "servers",
                &format!("another forward zone has other TLS settings for {server}"),
                "give both the same `tls-name` and `tls-ca`",
            );
        }
        options.stream_only.extend(trust.as_ref().map(|_| server));
    }
    if let Some(servers) = &mut servers {
        servers.retain(|server| {
            if server.is_ipv4() {
                options.ipv4
            } else {
                options.ipv6
            }
        });
        if servers.is_empty() {
            table.refuse(
                "servers",
                "there is no server to ask",
                "give an address of a family that `ipv4` and `ipv6` allow",
            );
        }
    }
    options.forwards.extend(name.zip(servers));
}
