//! The addresses that a query goes to.

use std::net::{IpAddr, SocketAddr, ToSocketAddrs};

use anyhow::{Context, ensure};
use zonecut_net::Protocol;
use zonecut_zonefile::printable;

use super::Query;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    V4,
    V6,
}

impl Query {
    pub(super) fn may_use(&self, address: IpAddr) -> bool {
        self.family
            .is_none_or(|family| address.is_ipv4() == (family == Family::V4))
    }

    pub(super) fn addresses(&self) -> anyhow::Result<Vec<SocketAddr>> {
        let mut all = self.all_addresses()?;
        all.retain(|address| self.may_use(address.ip()));
        Ok(all)
    }

    fn all_addresses(&self) -> anyhow::Result<Vec<SocketAddr>> {
        let usual = match self.protocol {
            Protocol::Https => 443,
            Protocol::Tls | Protocol::Quic => 853,
            _ => 53,
        };
        let Some(server) = &self.server else {
            let text = std::fs::read_to_string("/etc/resolv.conf").unwrap_or_default();
            let servers = text.lines().filter_map(|line| {
                line.strip_prefix("nameserver")?
                    .split_whitespace()
                    .next()?
                    .parse()
                    .ok()
            });
            let servers: Vec<_> = servers
                .map(|address| SocketAddr::new(address, self.port.unwrap_or(usual)))
                .collect();
            ensure!(
                !servers.is_empty(),
                "/etc/resolv.conf names no server; give one, as in `@127.0.0.1:5300`"
            );
            return Ok(servers);
        };
        let (host, own) = split_port(server);
        let found = (host, self.port.or(own).unwrap_or(usual)).to_socket_addrs();
        Ok(found
            .with_context(|| format!("cannot find the server `{}`", printable(host.as_bytes())))?
            .collect())
    }
}

/// Takes `HOST`, `HOST:PORT`, `HOST#PORT` and `[ADDRESS]:PORT`.
pub fn split_port(server: &str) -> (&str, Option<u16>) {
    let split = server
        .rsplit_once([':', '#'])
        .filter(|_| server.parse::<IpAddr>().is_err());
    let (host, port) = split
        .and_then(|(host, port)| Some((host, Some(port.parse().ok()?))))
        .unwrap_or((server, None));
    (host.trim_matches(['[', ']']), port)
}
