//! Joins the transports to the algorithm.

use std::cell::RefCell;
use std::io;
use std::sync::Arc;

use tracing::{info, warn};
use zonecut_authority::{Batcher, Client, Response, Transfer, Transport};
use zonecut_net::{Batch, DatagramService, Drain, Later, Peer, Protocol, Replies, StreamService};
use zonecut_resolver::{Cached, Memo};
use zonecut_wire::{Flags, Header, MAX_MESSAGE, Rcode};

use super::tap::Tap;
use super::watch::Watch;
use crate::log::Throttle;
use crate::metrics::counters;
use crate::recursion::{Recursion, time};
use crate::zones::{Hub, now};

static TRANSFER_LOG: Throttle = Throttle::new(50);

pub struct Service {
    pub hub: Arc<Hub>,
    pub recursion: Recursion,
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
}

/// The service, for the transports with connections.
pub struct Streams(pub Arc<Service>);

thread_local! {
    /// One for each thread, since one for each connection would let idle clients hold memory.
    static BUFFER: RefCell<Box<[u8]>> = RefCell::new(vec![0; MAX_MESSAGE].into());
}

impl Service {
    pub fn worker(self: &Arc<Self>, workers: usize) -> Worker {
        Worker {
            service: self.clone(),
            batcher: Batcher::default(),
            memo: None,
            workers,
        }
    }

    /// Tells the metrics and dnstap of an exchange.
    #[inline]
    fn record(&self, peer: Peer, request: &[u8], reply: Option<&[u8]>, refusal: Option<Rcode>) {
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

    #[inline]
    fn record_cache(&self, cached: Option<&Cached<'_>>, response: &Response<'_>) {
        match response {
            _ if !self.counts => {}
            Response::Recurse => counters().cache_misses.add(1),
            _ if cached.is_some_and(Cached::is_used) => counters().cache_hits.add(1),
            _ => {}
        }
    }

    /// Records a reply when it comes, and has the server wait for it before it ends.
    fn expect(self: &Arc<Self>, peer: Peer, request: &[u8], later: Later) -> Later {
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

impl DatagramService for Worker {
    fn serve(&mut self, Batch { requests, replies }: &mut Batch) {
        let Worker {
            service,
            batcher,
            memo,
            workers,
        } = self;
        let (snapshot, running, time) = (
            service.hub.snapshot.load(),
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
        batcher.run(&snapshot.catalog, requests.iter(), |index, request| {
            let (wire, address) = (requests.get(index), requests.peer(index));
            let peer = Peer {
                address,
                protocol: Protocol::Udp,
                carries_transfers: false,
            };
            let client = Client {
                address: address.ip(),
                transport: Transport::Datagram,
                time: time.unix,
            };
            let running = running
                .as_ref()
                .filter(|running| running.admits(client.address));
            let mut cached =
                running.map(|running| Cached::new(&running.resolver, &snapshot.catalog, time));
            if let (Some(cached), Some(memo)) = (&mut cached, &mut memo) {
                cached.remembering(memo);
            }
            let request = request.with(cached.as_mut().map(|cached| cached as _));
            let (mut response, watch) = (Response::Silence, &mut Watch::new(&client));
            replies.reply(index, |out| {
                response = authority.respond_to(request, client, out, watch);
                let Response::Message(size) = response else {
                    return 0;
                };
                service.record(peer, wire, Some(&out[..size]), watch.refusal);
                size
            });
            service.record_cache(cached.as_ref(), &response);
            match (response, running) {
                (Response::Message(_), Some(running))
                    if cached.is_some_and(|cached| cached.is_due()) =>
                {
                    running.resolve(wire.to_vec(), client, None);
                }
                (Response::Message(_), _) => {}
                // A server that is ending begins nothing that it would have to wait for.
                (Response::Task(task), _) if !service.drain.has_begun() => {
                    let (service, wire) = (service.clone(), wire.to_vec());
                    replies.defer(index, move |later| {
                        service
                            .hub
                            .perform(*task, service.expect(peer, &wire, later))
                    });
                }
                (Response::Recurse, Some(running)) if !service.drain.has_begun() => {
                    let (service, running, wire) =
                        (service.clone(), running.clone(), wire.to_vec());
                    replies.defer(index, move |later| {
                        let later = service.expect(peer, &wire, later);
                        running.resolve(wire, client, Some(later));
                    });
                }
                _ => service.record(peer, wire, None, None),
            }
        });
    }
}

impl StreamService for Streams {
    async fn serve(&self, request: &[u8], peer: Peer, replies: &mut Replies) -> io::Result<()> {
        let Streams(service) = self;
        let (snapshot, time) = (service.hub.snapshot.load_full(), time());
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
        let transfer = BUFFER.with_borrow_mut(|out| {
            let running = service.recursion.running.load();
            let running = running
                .as_ref()
                .filter(|running| running.admits(client.address));
            let mut cached =
                running.map(|running| Cached::new(&running.resolver, &snapshot.catalog, time));
            let (recursor, watch) = (
                cached.as_mut().map(|cached| cached as _),
                &mut Watch::new(&client),
            );
            let response = snapshot
                .authority()
                .respond_with(recursor, request, client, out, watch);
            service.record_cache(cached.as_ref(), &response);
            let mut later = None;
            match response {
                Response::Silence => service.record(peer, request, None, None),
                Response::Message(size) => {
                    service.record(peer, request, Some(&out[..size]), watch.refusal);
                    replies.push(&out[..size])?;
                }
                Response::Recurse => later = Some(service.expect(peer, request, replies.later())),
                Response::Transfer(transfer) => return Ok(Some(transfer)),
                Response::Task(task) => service
                    .hub
                    .perform(*task, service.expect(peer, request, replies.later())),
            }
            if let Some(running) =
                running.filter(|_| later.is_some() || cached.is_some_and(|cached| cached.is_due()))
            {
                running.resolve(request.to_vec(), client, later);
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
        peer: Peer,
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
