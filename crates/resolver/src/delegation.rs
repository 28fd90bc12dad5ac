//! The servers of one zone, and getting a reply from one of them (RFC 1034 section 5.3.3).

use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;
use std::sync::Arc;

use zonecut_dnssec::random;
use zonecut_wire::{Flags, FoldedName, Name, NameBuf, Rcode, Record, Rtype};

use crate::entry::Use;
use crate::failure::{self, Attempt, Failure};
use crate::network::{Route, SILENT, Subject};
use crate::reading::Reading;
use crate::scrub::Scrubbed;
use crate::task::{Purpose, Resource, Task};
use crate::{Entry, Security};

/// How often a silent server is asked.
const TRIES: u8 = 3;

/// How many addresses of one zone are tried.
const MAX_ADDRESSES: usize = 64;

/// How many look-ups of its servers' names may fail before a zone is given up.
const MAX_FAILED_LOOKUPS: u8 = 6;

/// Servers whose round-trip times are this many milliseconds apart share the load.
const BAND: u32 = 16;

pub struct Delegation {
    pub zone: NameBuf,
    pub is_forward: bool,
    servers: Vec<Server>,
    /// The look-ups that could give more addresses, the next one last.
    lookups: Vec<(NameBuf, Rtype)>,
    failed_lookups: u8,
    /// The servers whose glue in other delegations has not been tried yet.
    hosts: Vec<NameBuf>,
    /// What went wrong last.
    trouble: Option<String>,
}

struct Server {
    address: SocketAddr,
    /// Whether better data contradicts this address, so that it is a last resort.
    is_doubtful: bool,
    tries: u8,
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

    fn is_open(&self, address: SocketAddr) -> bool {
        self.servers
            .iter()
            .any(|server| server.address == address && server.tries < TRIES)
    }

    fn note(&mut self, address: SocketAddr, trouble: &str, tries: u8) {
        self.trouble = Some(format!("{} {trouble}", address.ip()));
        self.servers
            .iter_mut()
            .filter(|server| server.address == address)
            .for_each(|server| server.tries += tries);
    }
}

impl Task {
    /// The servers that NS records and their glue name. What the zones themselves say of their
    /// servers and addresses goes first (RFC 2181 section 5.4.1).
    pub fn delegation<'a>(
        &self,
        zone: Name<'_>,
        records: impl Iterator<Item = Record<'a>>,
    ) -> Delegation {
        let (records, now): (Vec<_>, _) = (records.collect(), self.now());
        let known = |name: Name<'_>, rtype| {
            let entry =
                self.resolver
                    .cache
                    .get(FoldedName::new(name).name(), rtype, Use::Answer, now);
            entry.filter(|entry| entry.security != Security::Bogus)
        };
        let child = known(zone, Rtype::NS);
        let own: Vec<_> = child
            .iter()
            .flat_map(|entry| entry.data(Rtype::NS))
            .map(Name::from_checked)
            .take(32)
            .collect();
        let parents = records
            .iter()
            .filter(|r| r.rtype == Rtype::NS)
            .map(|r| Name::from_checked(r.data));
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
        self.delegation(entry.name(), entry.records().chain(entry.support()))
    }

    /// Asks the zone's servers until one says something of use. If `patient`, a silent server is
    /// asked again.
    pub async fn ask_zone(
        &self,
        zone: &mut Delegation,
        name: Name<'_>,
        qtype: Rtype,
        patient: bool,
    ) -> Attempt<(Rc<Scrubbed>, Reading)> {
        let subject = Subject {
            zone: zone.zone.clone(),
            name: name.to_buf(),
            qtype,
        };
        let mut second_best = None;
        while let Some((server, tries)) = self
            .next_server(zone, patient, second_best.is_none())
            .await?
        {
            let health = self.resolver.servers.health(server, self.now());
            // Something on the way may be dropping queries with EDNS.
            let edns = !health.lacks_edns && (tries + 1 < TRIES || health.has_answered());
            let route = Route {
                server,
                tcp: false,
                edns,
                recursive: zone.is_forward,
            };
            let Some((server, reply)) = self.exchange(zone, &subject, route).await? else {
                continue;
            };
            let reading = reply.read(name, qtype, true);
            let is_lame = matches!(reading, Reading::Useless(_))
                || matches!(reading, Reading::Step(_))
                    && !reply.is_authoritative
                    && !zone.is_forward;
            if !is_lame {
                return Ok((reply.into(), reading));
            }
            zone.note(
                server,
                if let Reading::Useless(cause) = reading {
                    cause
                } else {
                    "is not authoritative"
                },
                TRIES,
            );
            self.resolver
                .servers
                .set_lame(server, &zone.zone, self.now());
            // It may be a resolver that is listed as a server, and better than nothing.
            if let Reading::Step(_) = reading {
                second_best.get_or_insert((reply.into(), reading));
            }
        }
        second_best.ok_or_else(|| {
            let trouble = zone
                .trouble
                .as_deref()
                .unwrap_or("none has an address that may be asked");
            let text = format!(
                "no server of {} answered for {name} {qtype}: {trouble}",
                zone.zone
            );
            Failure::new(failure::NO_REACHABLE_AUTHORITY, text)
        })
    }

    /// One query, sent again over TCP or without EDNS if the reply asks for that.
    async fn exchange(
        &self,
        zone: &mut Delegation,
        subject: &Subject,
        mut route: Route,
    ) -> Attempt<Option<(SocketAddr, Scrubbed)>> {
        let mut is_first = true;
        loop {
            self.spend(Resource::Queries, 1, zone.zone.name())?;
            let acceptable = |other: Route| {
                if is_first {
                    zone.is_open(other.server)
                } else {
                    other == route
                }
            };
            let arrival = self.network.borrow_mut().ask(subject, route, acceptable);
            let result;
            (route, result) = arrival.await.unwrap_or((route, Err(SILENT)));
            let (server, message) = match result {
                Ok(message) => (route.server, message),
                Err(cause) => {
                    zone.note(
                        route.server,
                        cause,
                        if cause == SILENT && !route.tcp {
                            1
                        } else {
                            TRIES
                        },
                    );
                    return Ok(None);
                }
            };
            is_first = false;
            match message.rcode() {
                _ if message.header.flags.has(Flags::TC) && !route.tcp => route.tcp = true,
                Rcode::FORMERR | Rcode::NOTIMP | Rcode::BADVERS if route.edns => {
                    route.edns = false;
                    self.resolver.servers.update(server, self.now(), |health| {
                        health.lacks_edns = message.opt().is_none()
                    });
                }
                Rcode::NOERROR | Rcode::NXDOMAIN | Rcode::YXDOMAIN
                    if !message.header.flags.has(Flags::TC) =>
                {
                    let reply = Scrubbed::new(
                        &message,
                        zone.zone.name(),
                        Some(server.ip()),
                        &self.resolver.options,
                    );
                    return Ok(Some((
                        server,
                        Scrubbed {
                            is_forwarded: zone.is_forward,
                            ..reply
                        },
                    )));
                }
                rcode => {
                    zone.note(server, &format!("answered {rcode}"), TRIES);
                    self.resolver
                        .servers
                        .set_lame(server, &zone.zone, self.now());
                    return Ok(None);
                }
            }
        }
    }

    /// The best server that is left, and how often it has been tried. Those that are known and
    /// untried come first, then those that must be looked up, and then the silent ones again.
    async fn next_server(
        &self,
        zone: &mut Delegation,
        patient: bool,
        may_look_up: bool,
    ) -> Attempt<Option<(SocketAddr, u8)>> {
        loop {
            if self.is_late() {
                let trouble = zone.trouble.as_deref().unwrap_or("the time is up");
                let text = format!("the servers of {} took too long: {trouble}", zone.zone);
                return Err(Failure {
                    code: failure::NO_REACHABLE_AUTHORITY,
                    ..Failure::spent(text)
                });
            }
            let (now, servers, dice) = (
                self.now(),
                &self.resolver.servers,
                random::<MAX_ADDRESSES>(),
            );
            let open = zone
                .servers
                .iter()
                .zip(dice)
                .filter(|(server, _)| server.tries < if patient { TRIES } else { 1 });
            let best = open.min_by_key(|(server, die)| {
                let (health, is_lame) = (
                    servers.health(server.address, now),
                    servers.is_lame(server.address, &zone.zone, now),
                );
                (
                    server.tries,
                    is_lame || health.misses > 1,
                    server.is_doubtful,
                    health.cost() + u32::from(*die) % BAND,
                )
            });
            let best = best.map(|(server, _)| (server.address, server.tries));
            if best.is_some_and(|(_, tries)| tries == 0) || !may_look_up {
                return Ok(best);
            }
            let lookup = zone
                .lookups
                .pop()
                .filter(|_| zone.failed_lookups < MAX_FAILED_LOOKUPS);
            let Some((host, rtype)) = lookup else {
                if zone.hosts.is_empty() {
                    return Ok(best);
                }
                self.add_foreign_glue(zone);
                continue;
            };
            // Those servers have been asked already, and would be again to find this one.
            if host.name().is_within(zone.zone.name())
                && zone.servers.iter().all(|server| server.tries > 0)
                && !zone.servers.is_empty()
                && best.is_some()
            {
                continue;
            }
            if self.is_seeking(&host) {
                zone.trouble
                    .get_or_insert_with(|| format!("the address of {host} depends on itself"));
                continue;
            }
            self.spend(Resource::ServerLookups, 1, zone.zone.name())?;
            let before = zone.servers.len();
            match self.chain(host.name(), rtype, Purpose::Address).await {
                Ok(steps) => {
                    let sound = steps
                        .last()
                        .filter(|entry: &&Arc<Entry>| entry.security != Security::Bogus);
                    self.add_addresses(
                        zone,
                        sound.into_iter().flat_map(|entry| entry.data(rtype)),
                        false,
                    );
                }
                Err(failure) if failure.is_final => return Err(failure),
                Err(_) => {
                    _ = zone
                        .trouble
                        .get_or_insert_with(|| format!("the address of {host} cannot be found"))
                }
            }
            zone.failed_lookups += u8::from(zone.servers.len() == before);
        }
    }

    /// As a last resort, the addresses that the servers have as glue for the zones they lie in.
    fn add_foreign_glue(&self, zone: &mut Delegation) {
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
