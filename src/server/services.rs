//! Joins the transports to the algorithm.

use std::cell::RefCell;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use tracing::{info, warn};
use zonecut_authority::{Batcher, Client, Response, Transfer, Transport};
use zonecut_net::{Batch, DatagramService, Replies, StreamService};
use zonecut_resolver::Cached;
use zonecut_wire::MAX_MESSAGE;

use super::refusals::RefusalLog;
use crate::recursion::{Recursion, time};
use crate::zones::{Hub, now};

#[derive(Clone)]
pub struct Service {
    pub hub: Arc<Hub>,
    pub recursion: Arc<Recursion>,
}

/// The service, with what one UDP worker keeps for itself.
pub struct Worker(Service, Batcher);

thread_local! {
    /// One for each thread, since one for each connection would let idle clients hold memory.
    static BUFFER: RefCell<Box<[u8]>> = RefCell::new(vec![0; MAX_MESSAGE].into());
}

impl Service {
    pub fn worker(&self) -> Worker {
        Worker(self.clone(), Batcher::default())
    }
}

impl DatagramService for Worker {
    fn serve(&mut self, Batch { requests, replies }: &mut Batch) {
        let Worker(Service { hub, recursion }, batcher) = self;
        let (snapshot, running, time) = (hub.snapshot.load(), recursion.running.load(), time());
        let authority = snapshot.authority();
        batcher.run(&snapshot.catalog, requests.iter(), |index, request| {
            let client = Client {
                address: requests.peer(index).ip(),
                transport: Transport::Datagram,
                time: time.unix,
            };
            let running = running
                .as_ref()
                .filter(|running| running.admits(client.address));
            let mut cached =
                running.map(|running| Cached::new(&running.resolver, &snapshot.catalog, time));
            let request = request.with(cached.as_mut().map(|cached| cached as _));
            let mut rest = None;
            replies.reply(index, |out| {
                match authority.respond_to(request, client, out, &mut RefusalLog(&client)) {
                    Response::Message(size) => size,
                    other => {
                        rest = Some(other);
                        0
                    }
                }
            });
            match (rest, running) {
                (Some(Response::Task(task)), _) => {
                    let hub = hub.clone();
                    replies.defer(index, move |later| hub.perform(*task, later));
                }
                (Some(Response::Recurse), Some(running)) => {
                    let (running, wire) = (running.clone(), requests.get(index).to_vec());
                    replies.defer(index, move |later| {
                        running.resolve(wire, client, Some(later))
                    });
                }
                (_, Some(running)) if cached.is_some_and(|cached| cached.is_due()) => {
                    running.resolve(requests.get(index).to_vec(), client, None);
                }
                _ => {}
            }
        });
    }
}

impl StreamService for Service {
    async fn serve(
        &self,
        request: &[u8],
        peer: SocketAddr,
        replies: &mut Replies,
    ) -> io::Result<()> {
        let (snapshot, time) = (self.hub.snapshot.load_full(), time());
        let client = Client {
            address: peer.ip(),
            transport: Transport::Stream,
            time: time.unix,
        };
        let transfer = BUFFER.with_borrow_mut(|out| {
            let running = self.recursion.running.load();
            let running = running
                .as_ref()
                .filter(|running| running.admits(client.address));
            let mut cached =
                running.map(|running| Cached::new(&running.resolver, &snapshot.catalog, time));
            let recursor = cached.as_mut().map(|cached| cached as _);
            let later = match snapshot.authority().respond_with(
                recursor,
                request,
                client,
                out,
                &mut RefusalLog(&client),
            ) {
                Response::Silence => None,
                Response::Message(size) => replies.push(&out[..size]).map(|()| None)?,
                Response::Recurse => Some(replies.later()),
                Response::Transfer(transfer) => return Ok(Some(transfer)),
                Response::Task(task) => {
                    self.hub.perform(*task, replies.later());
                    None
                }
            };
            if let Some(running) =
                running.filter(|_| later.is_some() || cached.is_some_and(|cached| cached.is_due()))
            {
                running.resolve(request.to_vec(), client, later);
            }
            io::Result::Ok(None)
        })?;
        let Some(transfer) = transfer else {
            return Ok(());
        };
        let (zone, how) = (
            transfer.zone(),
            if transfer.since().is_some() {
                "IXFR"
            } else {
                "AXFR"
            },
        );
        let result = send(transfer, replies).await;
        match &result {
            Ok(()) => info!("sent {zone:?} by {how} to {peer}"),
            Err(error) => warn!("could not send {zone:?} to {peer}: {error}"),
        }
        result
    }
}

async fn send(mut transfer: Box<Transfer<'_>>, replies: &mut Replies) -> io::Result<()> {
    while let Some(message) = transfer.next_message(now()) {
        replies.push(&message)?;
        replies.make_room().await?;
        // Other connections have their turn, however fast this client reads.
        tokio::task::yield_now().await;
    }
    replies.flush().await
}
