//! The batches of one UDP worker.

use std::sync::Arc;

use zonecut_authority::{Batcher, Client, Response, Transport};
use zonecut_keeper::Snapshot;
use zonecut_net::{Batch, DatagramService, Outbox, Protocol, Proxies, Requests};
use zonecut_policy::{Found, Guard};
use zonecut_resolver::{Ask, Cached, Memo, Time};

use super::{Errand, Service, Ticket, errand};
use crate::clock::time;
use crate::metrics::counters;
use crate::query_log::Cause;
use crate::recursion::Running;
use crate::tap::Ends;
use crate::visit::{Arrival, Visit};
use crate::watch::Watch;

/// The service, with what one UDP worker keeps for itself.
pub struct Worker {
    service: Arc<Service>,
    batcher: Batcher,
    /// One for each resolver.
    memos: Vec<Option<Memo>>,
    /// How many there are.
    workers: usize,
    proxies: Proxies,
}

impl Service {
    pub fn worker(self: &Arc<Self>, workers: usize, proxies: &Proxies) -> Worker {
        Worker {
            service: self.clone(),
            batcher: Batcher::default(),
            memos: Vec::new(),
            workers,
            proxies: proxies.clone(),
        }
    }

    /// For a datagram that has no reply yet. A server that is ending begins nothing new.
    #[cold]
    fn defer(
        self: &Arc<Self>,
        errand: Errand,
        (client, ticket): (Client, Ticket),
        (requests, index): (&Requests, usize),
        replies: &mut Outbox,
    ) {
        if self.drain.has_begun() {
            return self.record(
                &ticket,
                requests.get(index),
                None,
                None,
                Cause::Word("stopping"),
            );
        }
        let (service, request) = (self.clone(), requests.get(index).to_vec());
        let arrival = Arrival::new(client, ticket.peer.server);
        replies.defer(index, move |later| {
            service.start(errand, request, arrival, ticket, later)
        });
    }
}

impl DatagramService for Worker {
    #[inline]
    fn wants_destinations(&self) -> bool {
        self.service.tap.is_some() || self.service.hub.has_destination_views()
    }

    fn serve(&mut self, Batch { requests, replies }: &mut Batch) {
        let service = &self.service;
        let (snapshot, running) = (service.hub.snapshot(), service.recursion.running.load());
        let policy = &snapshot.rules.policy;
        if !self.proxies.is_empty() {
            requests.see_through(&self.proxies);
        }
        let running = running.as_deref();
        self.memos
            .resize_with(running.map_or(0, |it| it.all().len()), || None);
        for memo in self
            .memos
            .iter_mut()
            .flatten()
            .take(1)
            .filter(|_| requests.iter().len() > 1)
        {
            memo.prefetch(requests.iter());
        }
        // In this order, no reply that has passed a new rule by is remembered as if it came after it.
        let generation = zonecut_policy::generation();
        let is_plain = policy.is_plain() && !snapshot.catalog.has_closed();
        let moment = (&*snapshot, running, time());
        let is_shown = (service.watching.live).wants(requests.iter().len(), moment.2.millis);
        match is_plain && service.query_log.is_none() && !is_shown {
            true => self.serve_alike(moment, generation, requests, replies),
            false => self.serve_each(moment, is_shown, requests, replies),
        }
    }
}

/// What holds for a whole batch.
type Moment<'m> = (&'m Arc<Snapshot>, Option<&'m Running>, Time);

impl Worker {
    /// What [`Worker::serve_each`] comes to while no setting tells clients apart.
    #[inline]
    fn serve_alike(
        &mut self,
        (snapshot, running, time): Moment<'_>,
        generation: u32,
        requests: &Requests,
        replies: &mut Outbox,
    ) {
        let (service, authority) = (&self.service, snapshot.authority());
        let (allowed, is_recorded) = (
            &snapshot.rules.policy.views()[0].recursion,
            service.is_recorded(),
        );
        let engines = running.map(Running::main);
        let mut memo = (engines.zip(self.memos.first_mut()))
            .map(|(engines, slot)| Memo::of(slot, &engines.resolver, self.workers));
        self.batcher
            .run(&snapshot.catalog, requests.iter(), |index, request| {
                let client = client_of(requests, index, time);
                let engines = engines.filter(|_| allowed.admits(&client.address.into()));
                // It is large, so it is made in place, and only for a client that may use it.
                let mut place;
                let mut cached = None;
                if let (Some(engines), Some(memo)) = (engines, &mut memo) {
                    place = Cached::new(&engines.resolver, &snapshot.catalog, time);
                    place.remembering(memo);
                    place.apart(0, generation);
                    cached = Some(&mut place);
                }
                let request = request.with(cached.as_mut().map(|cached| *cached as _));
                let (mut rest, watch) = (None, &mut Watch::new(&client, &service.hub));
                let ticket = || service.ticket(peer_of(requests, index), None, false);
                replies.reply(index, |out| {
                    match authority.respond_to(request, client, out, watch) {
                        Response::Message(size) => {
                            if is_recorded {
                                service.conclude(
                                    (&ticket(), requests.get(index), Some(&out[..size])),
                                    watch,
                                    None,
                                );
                            }
                            size
                        }
                        other => {
                            rest = Some(other);
                            0
                        }
                    }
                });
                if let Some(response) = rest {
                    let errand = match (response, engines) {
                        (Response::Recurse, Some(engines)) => Ask::of(requests.get(index))
                            .map(|ask| Errand::Resolve(engines.clone(), ask, snapshot.clone())),
                        (response, _) => errand(response, None, snapshot),
                    };
                    match errand {
                        Some(errand) => {
                            service.defer(errand, (client, ticket()), (requests, index), replies)
                        }
                        None => {
                            service.conclude((&ticket(), requests.get(index), None), watch, None)
                        }
                    }
                } else if let (Some(cached), Some(engines)) = (cached, engines) {
                    if service.counts && cached.is_used() {
                        counters().cache_hits.add(1);
                    }
                    if cached.is_due() {
                        engines.renew(requests.get(index), &snapshot.catalog);
                    }
                }
            });
    }

    #[inline(never)]
    fn serve_each(
        &mut self,
        (snapshot, running, time): Moment<'_>,
        is_shown: bool,
        requests: &Requests,
        replies: &mut Outbox,
    ) {
        let Worker {
            service,
            batcher,
            memos,
            workers,
            ..
        } = self;
        batcher.run(&snapshot.catalog, requests.iter(), |index, request| {
            let (client, peer, wire) = (
                client_of(requests, index, time),
                peer_of(requests, index),
                requests.get(index),
            );
            let visit = Visit::of(snapshot, wire, Arrival::new(client, peer.server));
            let ticket = service.ticket(peer, visit.as_ref(), is_shown);
            let Some(visit) = &visit else {
                return service.record(&ticket, wire, None, None, Cause::Word("blackhole"));
            };
            let (asker, mut place);
            let (mut guard, chosen) = (None, running.and_then(|it| it.of(visit)));
            if let Some((at, engines)) = chosen {
                asker = visit.at(&engines.resolver, time);
                place = Guard::new(&asker, Found::NOTHING);
                place.remembering(Memo::of(&mut memos[at], &engines.resolver, *workers));
                guard = Some(&mut place);
            }
            let (mut rest, watch) = (None, &mut Watch::new(&client, &service.hub));
            watch.visit = Some(visit);
            let engines = chosen.map(|(_, engines)| engines);
            replies.reply(index, |out| {
                let request = request.with(guard.as_mut().map(|guard| *guard as _));
                let response = visit.authority().respond_to(request, client, out, watch);
                let guard = guard.as_deref().zip(engines);
                let size = match response {
                    Response::Message(size) => Some(size),
                    other => {
                        rest = errand(other, guard, snapshot);
                        None
                    }
                };
                if rest.is_none() {
                    service.conclude((&ticket, wire, size.map(|size| &out[..size])), watch, guard);
                }
                size.unwrap_or(0)
            });
            if let Some(errand) = rest {
                service.defer(errand, (client, ticket), (requests, index), replies);
            }
        });
    }
}

#[inline]
fn client_of(requests: &Requests, index: usize, time: Time) -> Client {
    Client {
        address: requests.peer(index).ip(),
        transport: Transport::Datagram,
        time: time.unix,
    }
}

#[inline]
fn peer_of(requests: &Requests, index: usize) -> Ends {
    Ends {
        address: requests.peer(index),
        protocol: Protocol::Udp,
        server: requests.destination(index),
    }
}
