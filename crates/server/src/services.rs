//! Joins the transports to the algorithm.

use std::cell::RefCell;
use std::io;
use std::sync::Arc;

use tracing::{info, warn};
use zonecut_authority::{Batcher, Channel, Client, Response, Transfer, Transport};
use zonecut_net::{
    Batch, DatagramService, Drain, Later, Outbox, Peer, Protocol, Proxies, Replies, Requests,
    StreamService,
};
use zonecut_resolver::{Cached, Memo};
use zonecut_wire::{Flags, Header, MAX_MESSAGE, Rcode};

use crate::clock::{now, time};
use crate::log::Throttle;
use crate::metrics::counters;
use crate::recursion::{Recursion, Running};
use crate::succession::Relay;
use crate::tap::{Ends, Tap};
use crate::watch::Watch;
use crate::zones::Hub;

static TRANSFER_LOG: Throttle = Throttle::new(50);

pub struct Service {
    pub hub: Arc<Hub>,
    pub recursion: Recursion,
    pub relay: Relay,
    pub drain: Drain,
    /// Whether anybody can ask for the metrics.
    pub counts: bool,
    pub tap: Option<Tap>,
}

/// The service, with what one UDP worker keeps for itself.
pub struct Worker {
    service: Arc<Service>,
    batcher: Batcher,
    memo: Option<Memo>,
    /// How many there are.
    workers: usize,
    /// Goes with the first batch if there are none, so that the others pay one test.
    proxies: Option<Proxies>,
}

/// The service, for the transports with connections.
pub struct Streams(pub Arc<Service>);

thread_local! {
    /// One for each thread, since one for each connection would let idle clients hold memory.
    static BUFFER: RefCell<Box<[u8]>> = RefCell::new(vec![0; MAX_MESSAGE].into());
}

impl Service {
    pub fn worker(self: &Arc<Self>, workers: usize, proxies: &Proxies) -> Worker {
        Worker {
            service: self.clone(),
            batcher: Batcher::default(),
            memo: None,
            workers,
            proxies: Some(proxies.clone()),
        }
    }

    /// Tells the metrics and dnstap of an exchange.
    #[inline]
    fn record(&self, peer: Ends, request: &[u8], reply: Option<&[u8]>, refusal: Option<Rcode>) {
        if self.counts {
            let (flags, counters) = (
                reply.and_then(Header::parse).map(|header| header.flags),
                counters(),
            );
            counters.query(
                peer.protocol,
                flags.map(|flags| refusal.unwrap_or(Rcode(flags.0 & 0xf))),
            );
            if flags.is_some_and(|flags| flags.has(Flags::TC)) {
                counters.truncated.add(1);
            }
        }
        if let Some(tap) = &self.tap {
            tap.record(peer, request, reply);
        }
    }

    /// Counts a cache hit, and has what is about to expire fetched again.
    #[inline]
    fn follow_up(&self, cached: &Cached<'_>, running: &Running, request: &[u8], client: Client) {
        if self.counts && cached.is_used() {
            counters().cache_hits.add(1);
        }
        if cached.is_due() {
            running.resolve(request.to_vec(), client, None);
        }
    }

    fn resolve(
        self: &Arc<Self>,
        running: &Running,
        peer: Ends,
        request: Vec<u8>,
        client: Client,
        later: Later,
    ) {
        counters().cache_misses.add(1);
        let later = self.expect(peer, &request, later);
        running.resolve(request, client, Some(later));
    }

    /// For a datagram that has no reply yet. A server that is ending begins nothing new.
    #[cold]
    fn defer(
        self: &Arc<Self>,
        response: Response<'_>,
        running: Option<&Arc<Running>>,
        client: Client,
        (requests, index): (&Requests, usize),
        replies: &mut Outbox,
    ) {
        let (peer, wire) = (peer_of(requests, index), requests.get(index));
        match (response, running) {
            (Response::Task(task), _) if !self.drain.has_begun() => {
                let (service, wire) = (self.clone(), wire.to_vec());
                replies.defer(index, move |later| {
                    let later = service.expect(peer, &wire, later);
                    service
                        .relay
                        .perform(&service.hub, *task, (&wire, client), later)
                });
            }
            (Response::Recurse, Some(running)) if !self.drain.has_begun() => {
                let (service, running, wire) = (self.clone(), running.clone(), wire.to_vec());
                replies.defer(index, move |later| {
                    service.resolve(&running, peer, wire, client, later)
                });
            }
            _ => self.record(peer, wire, None, None),
        }
    }

    /// Records a reply when it comes, and has the server wait for it before it ends.
    fn expect(self: &Arc<Self>, peer: Ends, request: &[u8], later: Later) -> Later {
        let (service, held) = (self.clone(), self.drain.hold());
        let request = self
            .tap
            .as_ref()
            .map(|_| request.to_vec())
            .unwrap_or_default();
        later.inspect(move |reply| {
            service.record(peer, &request, reply, None);
            held
        })
    }
}

impl Worker {
    #[cold]
    fn prepare(&mut self, requests: &mut Requests) {
        if self.service.tap.is_none() {
            requests.forgo_destinations();
        }
        self.proxies.take_if(|proxies| proxies.is_empty());
        if let Some(proxies) = &self.proxies {
            requests.see_through(proxies);
        }
    }
}

impl DatagramService for Worker {
    fn serve(&mut self, Batch { requests, replies }: &mut Batch) {
        if self.proxies.is_some() {
            self.prepare(requests);
        }
        let Worker {
            service,
            batcher,
            memo,
            workers,
            ..
        } = self;
        let (snapshot, running, time) = (
            service.hub.snapshot(),
            service.recursion.running.load(),
            time(),
        );
        let authority = snapshot.authority();
        let mut memo = running
            .as_ref()
            .map(|running| Memo::of(memo, &running.resolver, *workers));
        if let Some(memo) = memo.as_mut().filter(|_| requests.iter().len() > 1) {
            memo.prefetch(requests.iter());
        }
        let is_recorded = service.counts || service.tap.is_some();
        batcher.run(&snapshot.catalog, requests.iter(), |index, request| {
            let client = Client {
                address: requests.peer(index).ip(),
                transport: Transport::Datagram,
                time: time.unix,
            };
            let running = running
                .as_ref()
                .filter(|running| running.admits(client.address));
            // It is large, so it is made in place, and only for a client that may use it.
            let mut place;
            let mut cached = None;
            if let (Some(running), Some(memo)) = (running, &mut memo) {
                place = Cached::new(&running.resolver, &snapshot.catalog, time);
                place.remembering(memo);
                cached = Some(&mut place);
            }
            let request = request.with(cached.as_mut().map(|cached| *cached as _));
            let (mut rest, watch) = (None, &mut Watch::new(&client, &service.hub));
            replies.reply(index, |out| {
                match authority.respond_to(request, client, out, watch) {
                    Response::Message(size) => {
                        if is_recorded {
                            service.record(
                                peer_of(requests, index),
                                requests.get(index),
                                Some(&out[..size]),
                                watch.refusal,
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
                service.defer(response, running, client, (requests, index), replies);
            } else if let (Some(cached), Some(running)) = (cached, running) {
                service.follow_up(cached, running, requests.get(index), client);
            }
        });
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

impl StreamService for Streams {
    async fn serve(&self, request: &[u8], peer: Peer, replies: &mut Replies) -> io::Result<()> {
        let Streams(service) = self;
        let (snapshot, time) = (service.hub.snapshot().clone(), time());
        let transport = match peer.protocol {
            Protocol::Tcp => Transport::Stream,
            _ if peer.carries_transfers => Transport::Encrypted,
            _ => Transport::EncryptedSingle,
        };
        let client = Client {
            address: peer.address.ip(),
            transport,
            time: time.unix,
        };
        let peer = Ends {
            address: peer.address,
            protocol: peer.protocol,
            server: replies.destination(),
        };
        let (certified, mut channel) = (replies.certified(), Channel::default());
        channel.certified = certified.as_deref().unwrap_or_default();
        channel.keepalive = replies.keepalive();
        let transfer = BUFFER.with_borrow_mut(|out| {
            let running = service.recursion.running.load();
            let running = running
                .as_ref()
                .filter(|running| running.admits(client.address));
            let mut cached =
                running.map(|running| Cached::new(&running.resolver, &snapshot.catalog, time));
            let (recursor, watch) = (
                cached.as_mut().map(|cached| cached as _),
                &mut Watch::new(&client, &service.hub),
            );
            let response = snapshot
                .authority()
                .over(channel)
                .respond_with(recursor, request, client, out, watch);
            match response {
                Response::Silence => service.record(peer, request, None, None),
                Response::Message(size) => {
                    service.record(peer, request, Some(&out[..size]), watch.refusal);
                    replies.push(&out[..size])?;
                }
                Response::Recurse => {
                    running.inspect(|running| {
                        service.resolve(running, peer, request.to_vec(), client, replies.later())
                    });
                }
                Response::Transfer(transfer) => return Ok(Some(transfer)),
                Response::Task(task) => {
                    let later = service.expect(peer, request, replies.later());
                    service
                        .relay
                        .perform(&service.hub, *task, (request, client), later)
                }
            }
            if let (Some(cached), Some(running)) = (&cached, running) {
                service.follow_up(cached, running, request, client);
            }
            io::Result::Ok(None)
        })?;
        match transfer {
            Some(transfer) => Box::pin(self.transfer(transfer, request, peer, replies)).await,
            None => Ok(()),
        }
    }
}

impl Streams {
    async fn transfer(
        &self,
        mut transfer: Box<Transfer<'_>>,
        request: &[u8],
        peer: Ends,
        replies: &mut Replies,
    ) -> io::Result<()> {
        let (zone, how) = (
            transfer.zone(),
            if transfer.since().is_some() {
                "IXFR"
            } else {
                "AXFR"
            },
        );
        let mut next = transfer.next_message(now());
        self.0.record(peer, request, next.as_deref(), None);
        let send = async {
            while let Some(message) = next {
                replies.push(&message)?;
                drop(message);
                replies.make_room().await?;
                // Other connections have their turn, however fast this client reads.
                tokio::task::yield_now().await;
                next = transfer.next_message(now());
            }
            replies.flush().await
        };
        let result = send.await;
        match &result {
            _ if !TRANSFER_LOG.has_room() => {}
            Ok(()) => info!("sent {zone:?} by {how} to {}", peer.address),
            Err(error) => warn!(
                "could not send {zone:?} to {}: {}",
                peer.address,
                error.kind()
            ),
        }
        result
    }
}
