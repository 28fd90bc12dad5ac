//! The addresses that are listened on, and those among them that no machine could bind.

use std::net::{IpAddr, SocketAddr};

use super::server::Process;
use super::table::Table;

/// Each address of one interface, or of all, as they come and go.
#[derive(Clone, Debug, PartialEq)]
pub struct Interfaces {
    pub name: Option<String>,
    pub port: u16,
}

impl Interfaces {
    /// Whether it names an interface that this machine lacks now.
    pub fn is_absent(&self) -> bool {
        (self.name.as_deref()).is_some_and(|name| !zonecut_net::has_interface(name))
    }
}

pub enum Entry {
    Address(SocketAddr),
    Interfaces(Interfaces),
}

impl Entry {
    /// `*:53` and `eth0:53` stand for interfaces. A slip in an address must not pass for a name.
    pub fn parse(text: &str) -> Option<Entry> {
        if let Ok(address) = text.parse() {
            return Some(Entry::Address(address));
        }
        let (name, port) = text.split_once(':')?;
        let is_part = |octet: u8| octet.is_ascii_alphanumeric() || b"-_.".contains(&octet);
        let is_name = name.len() < 16
            && name != "localhost"
            && name.starts_with(|first: char| first.is_ascii_alphabetic())
            && name.bytes().all(is_part);
        let port = port.parse().ok().filter(|&port| port > 0)?;
        let name = is_name
            .then(|| name.into())
            .map(Some)
            .or((name == "*").then_some(None))?;
        Some(Entry::Interfaces(Interfaces { name, port }))
    }
}

pub fn check(process: &Process, table: &Table<'_>) {
    let absent = process.interfaces.iter().filter(|it| it.is_absent());
    for name in absent.filter_map(|it| it.name.as_deref().filter(|it| is_host_name(it))) {
        table.refuse(
            "listen",
            &format!("`{name}` looks like a host name, and is no interface of this machine"),
            "write the host's address, as in \"192.0.2.1:53\"",
        );
    }
    let [plain, tls, https, quic] = process.doors.each_ref().map(|door| &door.listen[..]);
    let api = process.api.map(|api| api.address);
    // Whether each key takes TCP and UDP.
    let keys = [
        ("listen", plain, [true, true]),
        ("listen-tls", tls, [true, false]),
        ("listen-https", https, [true, false]),
        ("listen-quic", quic, [false, true]),
        ("metrics", process.metrics.as_slice(), [true, false]),
        ("api", api.as_slice(), [true, false]),
    ];
    let mut seen = Vec::<(&str, SocketAddr, [bool; 2])>::new();
    for (key, addresses, [tcp, udp]) in keys {
        for &address in addresses {
            let collides = |(_, other, uses): &&(&str, SocketAddr, [bool; 2])| {
                let is_any = address.ip().is_unspecified() || other.ip().is_unspecified();
                (tcp && uses[0] || udp && uses[1])
                    && (other.port(), other.is_ipv4()) == (address.port(), address.is_ipv4())
                    && (is_any || *other == address)
            };
            let is_followed = process
                .interfaces
                .iter()
                .any(|it| it.port == address.port());
            match (flaw(address), seen.iter().find(collides)) {
                (Some((cause, mend)), _) => table.refuse(key, &format!("{address} {cause}"), mend),
                (_, Some((other_key, other, _))) if address.port() > 0 => table.refuse(
                    key,
                    &format!("{address} and {other} in `{other_key}` would both need that port"),
                    "remove one of the two, or choose another port",
                ),
                _ if is_followed && (key != "listen" || address.ip().is_unspecified()) => table
                    .refuse(
                        key,
                        &format!(
                            "{address} and the interfaces in `listen` would both need that port"
                        ),
                        "remove one of the two, or choose another port",
                    ),
                _ => {}
            }
            seen.push((key, address, [tcp, udp]));
        }
    }
}

/// A VLAN, such as `eth0.100`, has only numbers after its dots.
fn is_host_name(name: &str) -> bool {
    let mut rest = name.split('.').skip(1);
    rest.any(|part| part.parse::<u16>().is_err())
}

fn flaw(address: SocketAddr) -> Option<(&'static str, &'static str)> {
    match address {
        _ if address.ip().is_multicast() || address.ip() == IpAddr::from([255; 4]) => Some((
            "is no address of a single machine",
            "write one of this machine's own",
        )),
        SocketAddr::V6(v6) if v6.ip().to_ipv4_mapped().is_some() => Some((
            "is an IPv4 address in IPv6's form",
            "write it as an IPv4 address",
        )),
        SocketAddr::V6(v6) if v6.ip().is_unicast_link_local() && v6.scope_id() == 0 => Some((
            "is link-local, and names no interface",
            "add the interface's number, as in \"[fe80::1%2]:53\", or write its name, as in \"eth0:53\"",
        )),
        _ => None,
    }
}
