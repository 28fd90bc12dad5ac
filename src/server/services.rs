//! Joins the transports to the algorithm.

use std::cell::RefCell;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use tracing::{info, warn};
use zonecut_authority::{Authority, Batcher, Client, Response, Transfer, Transport};
use zonecut_net::{Batch, DatagramService, Replies, StreamService};
use zonecut_wire::MAX_MESSAGE;

use super::refusals::RefusalLog;
use crate::zones::{Hub, Snapshot, now};

#[derive(Clone)]
pub struct Service(pub Arc<Hub>);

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

fn authority(snapshot: &Snapshot) -> Authority<'_> {
    Authority::new(&snapshot.catalog, &snapshot.settings)
}

impl DatagramService for Worker {
    fn serve(&mut self, Batch { requests, replies }: &mut Batch) {
        let Worker(Service(hub), batcher) = self;
        let (snapshot, time) = (hub.snapshot.load(), now());
        let authority = authority(&snapshot);
        batcher.run(&snapshot.catalog, requests.iter(), |index, request| {
            let client = Client {
                address: requests.peer(index).ip(),
                transport: Transport::Datagram,
                time,
            };
            let mut task = None;
            replies.reply(index, |out| {
                match authority.respond_to(request, client, out, &mut RefusalLog(&client)) {
                    Response::Message(size) => size,
                    Response::Task(new) => {
                        task = Some(new);
                        0
                    }
                    Response::Silence | Response::Transfer(_) => 0,
                }
            });
            if let Some(task) = task {
                let hub = hub.clone();
                replies.defer(index, move |later| hub.perform(*task, later));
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
        let snapshot = self.0.snapshot.load_full();
        let client = Client {
            address: peer.ip(),
            transport: Transport::Stream,
            time: now(),
        };
        let transfer = BUFFER.with_borrow_mut(|out| {
            match authority(&snapshot).respond(request, client, out, &mut RefusalLog(&client)) {
                Response::Silence => {}
                Response::Message(size) => replies.push(&out[..size])?,
                Response::Task(task) => self.0.perform(*task, replies.later()),
                Response::Transfer(transfer) => return Ok(Some(transfer)),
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
