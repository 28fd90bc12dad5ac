//! Getting a reply from one of a zone's servers (RFC 1034 section 5.3.3).

use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;

use zonecut_dnssec::random;
use zonecut_wire::{Flags, Name, Rcode, Rtype};

use crate::delegation::{Delegation, MAX_ADDRESSES, TRIES};
use crate::failure::{self, Attempt, Failure};
use crate::network::{Route, SILENT, Subject};
use crate::reading::Reading;
use crate::scrub::Scrubbed;
use crate::task::{Purpose, Resource, Task};
use crate::{Entry, Security};

/// How many look-ups of its servers' names may fail before a zone is given up.
const MAX_FAILED_LOOKUPS: u8 = 6;

/// Servers whose round-trip times are this many milliseconds apart share the load.
const BAND: u32 = 16;

impl Task {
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
                tcp: self.resolver.options.stream_only.contains(&server),
                edns,
                recursive: zone.is_forward,
            };
            let Some((server, reply)) = self.exchange(zone, &subject, route).await? else {
                continue;
            };
            let reading = reply.read(name, qtype, true);
            self.note_reading(&reply, &reading);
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
            let (began, result) = (self.now(), arrival.await);
            let (taken, result) = result.unwrap_or((route, Err(SILENT)));
            route = taken;
            self.note_exchange(
                subject,
                route,
                began,
                result.as_deref().map_err(|cause| *cause),
            );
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
                    servers.cost(server.address, health, now) + u32::from(*die) % BAND,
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
}
