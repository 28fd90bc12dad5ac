//! Joins the transports to the algorithm.

use std::cell::RefCell;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use arc_swap::ArcSwap;
use tracing::{info, warn};
use zonecut_authority::{
    Authority, Batcher, Catalog, Client, Response, Settings, Transfer, Transport,
};
use zonecut_net::{Batch, DatagramService, Replies, StreamService};
use zonecut_wire::MAX_MESSAGE;

/// All that queries are answered from. A reload replaces it whole.
#[derive(Debug, Default)]
pub struct Snapshot {
    pub catalog: Catalog,
    pub settings: Settings,
}

#[derive(Clone, Debug, Default)]
pub struct Service(Arc<ArcSwap<Snapshot>>);

thread_local! {
    /// One for each thread, since one for each connection would let idle clients hold memory.
    static BUFFER: RefCell<Box<[u8]>> = RefCell::new(vec![0; MAX_MESSAGE].into());
}

impl Service {
    pub fn worker(&self) -> Worker {
        Worker(self.clone(), Batcher::default())
    }
    pub fn publish(&self, snapshot: Snapshot) {
        self.0.store(Arc::new(snapshot));
    }
}

impl Snapshot {
    fn authority(&self) -> Authority<'_> {
        Authority::new(&self.catalog, &self.settings)
    }
}

/// The service, with what one UDP worker keeps for itself.
pub struct Worker(Service, Batcher);

impl DatagramService for Worker {
    fn serve(&mut self, batch: &mut Batch) {
        let (Worker(service, batcher), Batch { requests, replies }) = (self, batch);
        let snapshot = service.0.load();
        let authority = snapshot.authority();
        batcher.run(&snapshot.catalog, requests.iter(), |index, request| {
            let client = Client {
                address: requests.peer(index).ip(),
                transport: Transport::Datagram,
            };
            replies.reply(index, |out| {
                match authority.respond_to(request, client, out, &mut ()) {
                    Response::Message(size) => size,
                    Response::Silence | Response::Transfer(_) => 0,
                }
            });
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
        let snapshot = self.0.load_full();
        let client = Client {
            address: peer.ip(),
            transport: Transport::Stream,
        };
        let transfer = BUFFER.with_borrow_mut(|out| {
            match snapshot.authority().respond(request, client, out, &mut ()) {
                Response::Silence => Ok(None),
                Response::Message(size) => replies.push(&out[..size]).map(|()| None),
                Response::Transfer(transfer) => Ok(Some(transfer)),
            }
        })?;
        let Some(transfer) = transfer else {
            return Ok(());
        };
        let zone = transfer.zone();
        let result = send(transfer, replies).await;
        match &result {
            Ok(()) => info!("sent {zone:?} to {peer}"),
            Err(error) => warn!("could not send {zone:?} to {peer}: {error}"),
        }
        result
    }
}

async fn send(transfer: Box<Transfer<'_>>, replies: &mut Replies) -> io::Result<()> {
    for message in transfer {
        replies.push(&message)?;
        replies.make_room().await?;
        // Other connections have their turn, however fast this client reads.
        tokio::task::yield_now().await;
    }
    replies.flush().await
}
