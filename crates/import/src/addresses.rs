//! Sets of addresses, since other servers have exceptions in their lists and we have none.

use std::net::IpAddr;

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

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn covers(&self, other: &Addresses) -> bool {
        other.without(self).is_empty()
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

    /// Each network, as the configuration has it.
    pub fn texts(&self) -> impl Iterator<Item = String> {
        let text = |network: &IpNet| match network.prefix_len() == network.max_prefix_len() {
            true => network.addr().to_string(),
            false => network.to_string(),
        };
        self.0.iter().map(text)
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
