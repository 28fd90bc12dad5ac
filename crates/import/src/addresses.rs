//! Sets of addresses, and addresses as other servers write them.

use std::net::{IpAddr, SocketAddr};

use ipnet::{IpNet, IpSubnets, Ipv4Subnets, Ipv6Subnets};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Addresses(Vec<IpNet>);

impl Addresses {
    pub fn all() -> Addresses {
        Addresses::parse_all(&["0.0.0.0/0", "::/0"])
    }

    pub fn loopback() -> Addresses {
        Addresses::parse_all(&["127.0.0.1", "::1"])
    }

    /// An address, `10/8`, `ADDRESS/LENGTH`, `ADDRESS&MASK` or `FIRST-LAST`.
    pub fn parse(text: &str) -> Option<Addresses> {
        if let Some((first, last)) = text.split_once('-') {
            let networks = match (first.parse().ok()?, last.parse().ok()?) {
                (IpAddr::V4(first), IpAddr::V4(last)) => {
                    IpSubnets::from(Ipv4Subnets::new(first, last, 0))
                }
                (IpAddr::V6(first), IpAddr::V6(last)) => Ipv6Subnets::new(first, last, 0).into(),
                _ => return None,
            };
            return Some(Addresses(networks.collect()));
        }
        let network = if let Some((address, mask)) = text.split_once('&') {
            IpNet::with_netmask(address.parse().ok()?, mask.parse().ok()?).ok()?
        } else if let Some((address, length)) = text.split_once('/') {
            let address = (0..4)
                .find_map(|missing| format!("{address}{}", ".0".repeat(missing)).parse().ok())?;
            IpNet::new(address, length.parse().ok()?).ok()?
        } else {
            text.parse::<IpAddr>().ok()?.into()
        };
        Some(Addresses(vec![network.trunc()]))
    }

    /// Those of this machine's interfaces.
    pub fn own() -> Addresses {
        let all = if_addrs::get_if_addrs().unwrap_or_default();
        Addresses(
            all.iter()
                .filter(|it| !it.is_link_local())
                .map(|it| it.ip().into())
                .collect(),
        )
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn covers(&self, other: &Addresses) -> bool {
        other.without(self).is_empty()
    }

    /// Adds them, each network by itself.
    pub fn push(&mut self, other: &Addresses) {
        self.0.extend(&other.0);
    }

    pub fn with(&self, other: &Addresses) -> Addresses {
        Addresses(IpNet::aggregate(&[&self.0[..], &other.0].concat()))
    }

    pub fn within(&self, other: &Addresses) -> Addresses {
        self.without(&self.without(other))
    }

    pub fn without(&self, other: &Addresses) -> Addresses {
        let (mut kept, mut open) = (Vec::new(), self.0.clone());
        while let Some(network) = open.pop() {
            if other.0.iter().any(|hole| hole.contains(&network)) {
                continue;
            }
            match other.0.iter().any(|hole| network.contains(hole)) {
                true => open.extend(
                    network
                        .subnets(network.prefix_len() + 1)
                        .into_iter()
                        .flatten(),
                ),
                false => kept.push(network),
            }
        }
        kept.sort();
        Addresses(kept)
    }

    pub fn networks(&self) -> &[IpNet] {
        &self.0
    }

    fn parse_all(texts: &[&str]) -> Addresses {
        Addresses(
            texts
                .iter()
                .filter_map(|text| Addresses::parse(text))
                .flat_map(|one| one.0)
                .collect(),
        )
    }
}

impl From<IpNet> for Addresses {
    fn from(network: IpNet) -> Addresses {
        Addresses(vec![network])
    }
}

/// `ADDRESS` or `ADDRESS@PORT`.
pub fn peer(text: &str, usual: u16) -> Option<SocketAddr> {
    let (address, port) = text
        .split_once('@')
        .map_or(Some((text, usual)), |(address, port)| {
            Some((address, port.parse().ok()?))
        })?;
    Some(SocketAddr::new(address.parse().ok()?, port))
}

/// An entry for `listen`: as [`peer`] has it, or with the name of an interface.
pub fn place(text: &str, usual: u16) -> Option<String> {
    let (name, port) = text
        .split_once('@')
        .map_or((text, Some(usual)), |(it, port)| (it, port.parse().ok()));
    let is_name = name.starts_with(|c: char| c.is_ascii_lowercase())
        && name.len() < 16
        && name
            .bytes()
            .all(|it| it.is_ascii_alphanumeric() || b"-_.".contains(&it));
    peer(text, usual).map(|it| it.to_string()).or(port
        .filter(|_| is_name)
        .map(|port| format!("{name}:{port}")))
}

/// Leaves out the addresses that a wildcard on their port has, which could not be bound beside it.
pub fn without_covered(mut places: Vec<String>) -> Vec<String> {
    let all = Vec::from_iter(places.iter().filter_map(|it| it.parse::<SocketAddr>().ok()));
    let is_covered = |own: SocketAddr| {
        let covers = |it: &SocketAddr| {
            (it.port(), it.is_ipv4()) == (own.port(), own.is_ipv4()) && it.ip().is_unspecified()
        };
        !own.ip().is_unspecified() && all.iter().any(covers)
    };
    places.retain(|it| !it.parse().is_ok_and(is_covered));
    places
}
