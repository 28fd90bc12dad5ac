//! The servers of one zone, as far as they are known, and the ways to learn of more.

use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;
use std::sync::Arc;

use zonecut_authority::Catalog;
use zonecut_wire::{FoldedName, Name, NameBuf, Record, Rtype};

use crate::Entry;
use crate::hosts::{Hosts, News, Way};
use crate::reading::MAX_SERVERS;
use crate::realm::Forward;
use crate::task::Task;

/// How many addresses of one zone are tried.
const MAX_ADDRESSES: usize = 64;

pub struct Delegation {
    pub zone: NameBuf,
    /// Whether its servers are asked to recurse.
    pub is_forward: bool,
    /// A copy of the zone on this machine, which goes before its servers.
    pub copy: Option<Catalog>,
    pub servers: Vec<Server>,
    pub hosts: Hosts,
}

pub struct Server {
    pub address: SocketAddr,
    /// Whether better data contradicts this address, so that it is a last resort.
    pub is_doubtful: bool,
    /// Servers with the same number tend to fail together.
    pub provider: usize,
}

impl Delegation {
    /// Keeps to the addresses that are known already.
    pub fn without_lookups(self) -> Delegation {
        Delegation {
            hosts: Hosts::default(),
            ..self
        }
    }

    /// Where to put addresses that are being sought by other means.
    pub fn expect_addresses(&mut self) -> Rc<News> {
        self.hosts.expect()
    }

    fn empty(zone: Name<'_>) -> Delegation {
        Delegation {
            zone: zone.to_buf(),
            is_forward: false,
            copy: None,
            servers: Vec::new(),
            hosts: Hosts::default(),
        }
    }

    fn add(&mut self, address: SocketAddr, provider: usize, is_doubtful: bool) {
        if self.servers.len() < MAX_ADDRESSES
            && self.servers.iter().all(|server| server.address != address)
        {
            self.servers.push(Server {
                address,
                is_doubtful,
                provider,
            });
        }
    }
}

impl Task {
    /// The servers of a forward or stub zone.
    pub fn configured(&self, (zone, servers): &Forward) -> Delegation {
        let mut delegation = Delegation {
            is_forward: !self.resolver.options.stubs.contains(zone),
            ..Delegation::empty(zone.name())
        };
        self.note("RFC 2308 section 1", || match delegation.is_forward {
            true => format!("the zone {zone} is forwarded"),
            false => format!("the zone {zone} is a stub zone, whose servers are configured"),
        });
        for &server in servers {
            delegation.add(server, 0, false);
        }
        delegation
    }

    /// The servers that NS records and their glue name. What the zones themselves say of their
    /// servers and addresses goes first (RFC 2181 section 5.4.1). The records came at `since`.
    pub fn delegation<'a>(
        &self,
        zone: Name<'_>,
        records: impl Iterator<Item = Record<'a>>,
        since: u32,
    ) -> Delegation {
        let records: Vec<_> = records.collect();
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
        let child = self.usable(zone, Rtype::NS).filter(still_counts);
        let own: Vec<_> = child
            .iter()
            .flat_map(|entry| entry.data(Rtype::NS))
            .map(Name::from_checked)
            .take(MAX_SERVERS)
            .collect();
        let only_parents = parents.clone().filter(|host| !own.contains(host));
        let hosts = (own.iter().map(|&host| (host, false)))
            .chain(only_parents.map(|host| (host, !own.is_empty())));

        let mut delegation = Delegation::empty(zone);
        for (host, is_doubtful) in hosts {
            let is_parents = parents.clone().any(|listed| listed == host);
            self.add_host(&mut delegation, host, &records, is_doubtful, is_parents);
        }
        delegation
            .hosts
            .shuffle(&mut self.network.borrow_mut().dice);
        delegation
    }

    pub fn delegation_of(&self, entry: &Entry) -> Delegation {
        self.delegation(
            entry.name(),
            entry.records().chain(entry.support()),
            entry.received(),
        )
    }

    pub fn add_addresses(
        &self,
        zone: &mut Delegation,
        addresses: impl Iterator<Item = IpAddr>,
        provider: usize,
        is_doubtful: bool,
    ) {
        let options = &self.resolver.options;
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
            !is_odd && !address.is_multicast() && (options.query_loopback || !address.is_loopback())
        };
        for address in addresses.filter(is_allowed) {
            zone.add((address, 53).into(), provider, is_doubtful);
        }
    }

    pub fn address_types(&self) -> impl Iterator<Item = Rtype> {
        let options = &self.resolver.options;
        [
            options.ipv4.then_some(Rtype::A),
            options.ipv6.then_some(Rtype::AAAA),
        ]
        .into_iter()
        .flatten()
    }

    /// Adds what is known of one server's addresses, and notes how to learn the rest.
    fn add_host(
        &self,
        zone: &mut Delegation,
        host: Name<'_>,
        referral: &[Record<'_>],
        is_doubtful: bool,
        is_parents: bool,
    ) {
        let (host, is_inside) = (FoldedName::new(host), host.is_within(zone.zone.name()));
        let (host, provider) = (host.name(), zone.hosts.provider_of(host.name()));
        if self.served_cut(host, Rtype::A) != Some(0) {
            self.is_private.set(true);
        }
        let (mut is_known, mut has_answer) = (false, false);
        for rtype in self.address_types() {
            let answer = self.usable(host, rtype);
            let given = answer.iter().flat_map(|entry| entry.records());
            self.add_addresses(zone, given.filter_map(address_in), provider, is_doubtful);
            let glue = referral
                .iter()
                .filter(|r| r.rtype == rtype && r.owner == host);
            let glue = glue.copied().filter_map(address_in);
            is_known |= glue.clone().next().is_some()
                || answer
                    .as_ref()
                    .is_some_and(|entry| entry.records().next().is_some());
            self.add_addresses(zone, glue, provider, is_doubtful || answer.is_some());
            has_answer |= answer.is_some();
            if answer.is_none() {
                let way = if is_inside { Way::Inside } else { Way::Answer };
                zone.hosts.add(host, rtype, way, provider);
            }
        }
        // Whoever is at the glue of the host's own zone could name any address for it anyway.
        if !is_inside && let Some(entry) = self.own_glue(host, is_known && !has_answer) {
            self.add_addresses(
                zone,
                glue_in(&entry, host),
                provider,
                is_doubtful || has_answer,
            );
            is_known = true;
        }
        match self.address_types().next().filter(|_| !is_known) {
            Some(rtype) if !is_inside => zone.hosts.add(host, rtype, Way::Glue, provider),
            Some(rtype) if is_parents => zone.hosts.add(host, rtype, Way::Parent, provider),
            _ => {}
        }
    }

    /// The cached delegation of the zone that `host` lies in, if that has its address.
    fn own_glue(&self, host: Name<'_>, is_needless: bool) -> Option<Arc<Entry>> {
        (!is_needless)
            .then(|| self.nearest_cut(host, Rtype::A))?
            .filter(|entry| glue_in(entry, host).next().is_some())
    }
}

pub fn address_in(record: Record<'_>) -> Option<IpAddr> {
    match record.rtype {
        Rtype::A => <[u8; 4]>::try_from(record.data).ok().map(IpAddr::from),
        Rtype::AAAA => <[u8; 16]>::try_from(record.data).ok().map(IpAddr::from),
        _ => None,
    }
}

/// The addresses that a referral has for one of its servers.
pub fn glue_in(referral: &Entry, host: Name<'_>) -> impl Iterator<Item = IpAddr> {
    let own = referral
        .support()
        .filter(move |record| record.owner == host);
    own.filter_map(address_in)
}
