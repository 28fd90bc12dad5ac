//! The requests on connections.

use std::cell::RefCell;
use std::io;
use std::sync::Arc;

use tracing::{info, warn};
use zonecut_authority::{Channel, Client, Response, Transfer, Transport};
use zonecut_net::{Peer, Protocol, Replies, StreamService};
use zonecut_policy::{Found, Guard};
use zonecut_wire::MAX_MESSAGE;

use super::{Service, Ticket, errand};
use crate::clock::{now, time};
use crate::log::Throttle;
use crate::query_log::Cause;
use crate::tap::Ends;
use crate::visit::{Arrival, Visit};
use crate::watch::Watch;

static TRANSFER_LOG: Throttle = Throttle::new(50);

pub struct Streams(pub Arc<Service>);

thread_local! {
    /// One for each thread, since one for each connection would let idle clients hold memory.
    static BUFFER: RefCell<Box<[u8]>> = RefCell::new(vec![0; MAX_MESSAGE].into());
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
        let arrival = Arrival::new(client, peer.server);
        let visit = Visit::of(&snapshot, request, arrival);
        let is_shown = service.watching.live.wants(1, time.millis);
        let ticket = service.ticket(peer, visit.as_ref(), is_shown);
        let Some(visit) = &visit else {
            service.record(&ticket, request, None, None, Cause::Word("blackhole"));
            // It is not to hold one of the connections either.
            return Err(io::ErrorKind::PermissionDenied.into());
        };
        let (certified, mut channel) = (replies.certified(), Channel::default());
        channel.certified = certified.as_deref().unwrap_or_default();
        channel.keepalive = replies.keepalive();
        let credentials = replies.credentials();
        let transfer = BUFFER.with_borrow_mut(|out| {
            let running = service.recursion.running.load();
            let engines = running
                .as_ref()
                .and_then(|it| it.of(visit))
                .map(|(_, engines)| engines);
            let asker = engines.map(|engines| visit.at(&engines.resolver, time));
            let mut guard = asker
                .as_ref()
                .map(|asker| Guard::new(asker, Found::NOTHING));
            let watch = &mut Watch::new(&client, &service.hub);
            watch.visit = Some(visit);
            watch.credentials = Some(&credentials);
            let recursor = guard.as_mut().map(|guard| guard as _);
            let response = (visit.authority().over(channel))
                .respond_with(recursor, request, client, out, watch);
            let guard = guard.as_ref().zip(engines);
            let reply = match response {
                Response::Transfer(transfer) => return Ok(Some(transfer)),
                Response::Message(size) => Some(&out[..size]),
                other => match errand(other, guard, &snapshot) {
                    Some(errand) => {
                        service.start(
                            errand,
                            request.to_vec(),
                            arrival,
                            ticket.clone(),
                            replies.later(),
                        );
                        return Ok(None);
                    }
                    None => None,
                },
            };
            service.conclude((&ticket, request, reply), watch, guard);
            reply
                .map_or(Ok(()), |reply| replies.push(reply))
                .map(|()| None)
        })?;
        match transfer {
            Some(transfer) => Box::pin(self.transfer(transfer, request, &ticket, replies)).await,
            None => Ok(()),
        }
    }
}

impl Streams {
    async fn transfer(
        &self,
        mut transfer: Box<Transfer<'_>>,
        request: &[u8],
        ticket: &Ticket,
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
        let peer = ticket.peer;
        self.0.record(
            ticket,
            request,
            next.as_deref(),
            None,
            Cause::Word("transfer"),
        );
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
