//! The servers of one zone, as far as they are known, and which of them have been tried.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use zonecut_dnssec::random;
use zonecut_wire::{FoldedName, Name, NameBuf, Record, Rtype};

use crate::entry::Use;
use crate::reading::MAX_SERVERS;
use crate::task::Task;
use crate::{Entry, Security};

/// How often a silent server is asked.
pub const TRIES: u8 = 3;

/// How many addresses of one zone are tried.
pub const MAX_ADDRESSES: usize = 64;

pub struct Delegation {
    pub zone: NameBuf,
    pub is_forward: bool,
    pub servers: Vec<Server>,
    /// The look-ups that could give more addresses, the next one last.
    pub lookups: Vec<(NameBuf, Rtype)>,
    pub failed_lookups: u8,
    /// The servers whose glue in other delegations has not been tried yet.
    pub hosts: Vec<NameBuf>,
    /// What went wrong last.
    pub trouble: Option<String>,
}

pub struct Server {
    pub address: SocketAddr,
    /// Whether better data contradicts this address, so that it is a last resort.
    pub is_doubtful: bool,
    pub tries: u8,
}

impl Delegation {
    pub fn forward(zone: &NameBuf, servers: &[SocketAddr]) -> Delegation {
        let mut delegation = Delegation::empty(zone.name());
        servers
            .iter()
            .for_each(|&server| delegation.add(server, false));
        Delegation {
            is_forward: true,
            ..delegation
        }
    }

    /// Keeps to the addresses that are known already.
    pub fn without_lookups(self) -> Delegation {
        Delegation {
            lookups: Vec::new(),
            ..self
        }
    }

    /// Makes every server worth asking again, for another question.
    pub fn reset(&mut self) {
        self.servers.iter_mut().for_each(|server| server.tries = 0);
    }

    pub fn give_up_on(&mut self, address: Option<IpAddr>) {
        self.servers
            .iter_mut()
            .filter(|server| Some(server.address.ip()) == address)
            .for_each(|server| server.tries = TRIES);
    }

    fn empty(zone: Name<'_>) -> Delegation {
        Delegation {
            zone: zone.to_buf(),
            is_forward: false,
            servers: Vec::new(),
            lookups: Vec::new(),
            failed_lookups: 0,
            hosts: Vec::new(),
            trouble: None,
        }
    }

    fn add(&mut self, address: SocketAddr, is_doubtful: bool) {
        if self.servers.len() < MAX_ADDRESSES
            && self.servers.iter().all(|server| server.address != address)
        {
            self.servers.push(Server {
                address,
                is_doubtful,
                tries: 0,
            });
        }
    }

    pub fn is_open(&self, address: SocketAddr) -> bool {
        self.servers
            .iter()
            .any(|server| server.address == address && server.tries < TRIES)
    }

    pub fn note(&mut self, address: SocketAddr, trouble: &str, tries: u8) {
        self.trouble = Some(format!("{} {trouble}", address.ip()));
        self.servers
            .iter_mut()
            .filter(|server| server.address == address)
            .for_each(|server| server.tries += tries);
    }
}

impl Task {
    /// The servers that NS records and their glue name. What the zones themselves say of their
    /// servers and addresses goes first (RFC 2181 section 5.4.1). The records came at `since`.
    pub fn delegation<'a>(
        &self,
        zone: Name<'_>,
        records: impl Iterator<Item = Record<'a>>,
        since: u64,
    ) -> Delegation {
        let (records, now): (Vec<_>, _) = (records.collect(), self.now());
        let known = |name: Name<'_>, rtype| {
            let entry =
                self.resolver
                    .cache
                    .get(FoldedName::new(name).name(), rtype, Use::Answer, now);
            entry.filter(|entry| entry.security != Security::Bogus)
        };
        let parents = records
            .iter()
            .filter(|r| r.rtype == Rtype::NS)
            .map(|r| Name::from_checked(r.data));
        // If the parent has since named all new servers, the old ones must not keep the zone.
        let still_counts = |child: &Arc<Entry>| {
            let is_listed = |host| {
                parents
                    .clone()
                    .any(|listed| listed == Name::from_checked(host))
            };
            child.received() >= since || child.data(Rtype::NS).any(is_listed)
        };
        let child = known(zone, Rtype::NS).filter(still_counts);
        let own: Vec<_> = child
            .iter()
            .flat_map(|entry| entry.data(Rtype::NS))
            .map(Name::from_checked)
            .take(MAX_SERVERS)
            .collect();
        let parents = parents
            .filter(|host| !own.contains(host))
            .map(|host| (host, !own.is_empty()));

        let mut delegation = Delegation::empty(zone);
        let (mut glueless, mut glued) = (Vec::new(), Vec::new());
        for (host, is_doubtful) in own.iter().map(|&host| (host, false)).chain(parents) {
            delegation.hosts.push(host.to_buf());
            for rtype in self.address_types() {
                let answer = known(host, rtype);
                self.add_addresses(
                    &mut delegation,
                    answer.iter().flat_map(|entry| entry.data(rtype)),
                    is_doubtful,
                );
                let glue = || {
                    records
                        .iter()
                        .filter(|r| r.rtype == rtype && r.owner == host)
                        .map(|r| r.data)
                };
                self.add_addresses(&mut delegation, glue(), is_doubtful || answer.is_some());
                if answer.is_none() {
                    if glue().next().is_some() {
                        &mut glued
                    } else {
                        &mut glueless
                    }
                    .push((host.to_buf(), rtype));
                }
            }
        }
        // A name within the zone can only be looked up once some server of it is known.
        let spin = u32::from(random::<1>()[0]);
        let order = |(host, rtype): &(NameBuf, Rtype)| {
            let mix = host
                .name()
                .wire()
                .iter()
                .fold(spin, |sum, &octet| sum.wrapping_mul(31) ^ u32::from(octet));
            (!host.name().is_within(zone), *rtype == Rtype::A, mix % 251)
        };
        glueless.sort_by_key(order);
        glued.retain(|(host, _)| !host.name().is_within(zone));
        delegation.lookups = [glued, glueless].concat();
        delegation
    }

    pub fn delegation_of(&self, entry: &Entry) -> Delegation {
        self.delegation(
            entry.name(),
            entry.records().chain(entry.support()),
            entry.received(),
        )
    }

    /// As a last resort, the addresses that the servers have as glue for the zones they lie in.
    pub fn add_foreign_glue(&self, zone: &mut Delegation) {
        for host in std::mem::take(&mut zone.hosts) {
            let (host, now) = (FoldedName::new(host.name()), self.now());
            let referral = |above| {
                self.resolver
                    .cache
                    .get(above, Rtype::NS, Use::Referral, now)
            };
            for entry in host.name().ancestry().filter_map(referral) {
                let glue = entry.support().filter(|r| {
                    matches!(r.rtype, Rtype::A | Rtype::AAAA) && r.owner == host.name()
                });
                self.add_addresses(zone, glue.map(|r| r.data), true);
            }
        }
    }

    pub fn add_addresses<'a>(
        &self,
        zone: &mut Delegation,
        data: impl Iterator<Item = &'a [u8]>,
        is_doubtful: bool,
    ) {
        let options = &self.resolver.options;
        for data in data {
            let address = <[u8; 4]>::try_from(data)
                .map(IpAddr::from)
                .or_else(|_| <[u8; 16]>::try_from(data).map(IpAddr::from));
            let is_allowed = |address: &IpAddr| {
                let is_odd = match *address {
                    IpAddr::V4(v4) => !options.ipv4 || v4.octets()[0] == 0 || v4.is_broadcast(),
                    IpAddr::V6(v6) => {
                        !options.ipv6
                            || v6.is_unspecified()
                            || v6.to_ipv4_mapped().is_some()
                            || v6.is_unicast_link_local()
                    }
                };
                !is_odd
                    && !address.is_multicast()
                    && (options.query_loopback || !address.is_loopback())
            };
            address
                .ok()
                .filter(is_allowed)
                .inspect(|&address| zone.add((address, 53).into(), is_doubtful));
        }
    }

    fn address_types(&self) -> impl Iterator<Item = Rtype> {
        let options = &self.resolver.options;
        [
            options.ipv4.then_some(Rtype::A),
            options.ipv6.then_some(Rtype::AAAA),
        ]
        .into_iter()
        .flatten()
    }
}
