//! DNS over UDP. A reply leaves from the address and port that were asked (RFC 2181 section 4).

#[cfg(target_os = "linux")]
mod batched;
#[cfg(target_os = "linux")]
mod mmsg;
mod pool;
mod portable;
#[cfg(target_os = "linux")]
mod xdp;

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::ops::Range;
use std::sync::Arc;

use tokio::runtime::Handle;

#[cfg(target_os = "linux")]
pub(crate) use self::mmsg::{prepare, set_option};
pub use self::pool::Pool;
#[cfg(target_os = "linux")]
pub use self::xdp::{Xdp, XdpWorkers};
use crate::{Later, Proxies, Slip, proxy};

/// The largest request that is read whole, and the largest reply.
pub const MAX_DATAGRAM: usize = 4096;

/// How many datagrams are read with one system call.
const BATCH: usize = 64;

/// The distance between two requests. A power of two would put them all in one cache set.
const STRIDE: usize = MAX_DATAGRAM + 192;

/// How datagrams get to and from the kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backend {
    /// A thread and a socket for each worker, with `recvmmsg` and `sendmmsg`.
    #[cfg(target_os = "linux")]
    Batched,
    /// Tasks that share one socket, for any system.
    Portable,
}

/// The fastest that this system has.
impl Default for Backend {
    fn default() -> Backend {
        #[cfg(target_os = "linux")]
        return Backend::Batched;
        #[cfg(not(target_os = "linux"))]
        return Backend::Portable;
    }
}

/// Answers datagrams. Each worker has one of its own.
pub trait DatagramService: Send + 'static {
    /// Puts the replies to `batch.requests` into `batch.replies`.
    fn serve(&mut self, batch: &mut Batch);

    /// Whether it needs [`Requests::destination`] for the batch that has just come.
    fn wants_destinations(&self) -> bool {
        true
    }
}

/// Starts the workers, which run until the process ends. `addresses` has the sockets of each
/// [`Listener`](crate::Listener), and `service` makes one service for each worker.
pub fn serve_udp<S: DatagramService>(
    backend: Backend,
    addresses: Vec<Vec<UdpSocket>>,
    workers: usize,
    runtime: &Handle,
    service: impl FnMut() -> S,
) -> io::Result<()> {
    let shared = |all: Vec<UdpSocket>| Vec::from_iter(all.into_iter().map(Arc::new));
    let addresses = Vec::from_iter(addresses.into_iter().map(shared));
    let addresses = Vec::from_iter(addresses.iter().map(Vec::as_slice));
    match backend {
        #[cfg(target_os = "linux")]
        Backend::Batched => {
            let workers = addresses.iter().map(|all| all.len()).max().unwrap_or(0);
            batched::Threads::start(workers, service)?.serve(&addresses)
        }
        Backend::Portable => portable::start(&addresses, workers, runtime, service).map(drop),
    }
}

/// The requests that arrived together, and room for their replies.
pub struct Batch {
    /// What came.
    pub requests: Requests,
    /// What will go back.
    pub replies: Outbox,
}

/// The requests of a [`Batch`].
pub struct Requests {
    octets: Box<[u8]>,
    entries: Vec<(SocketAddr, Range<usize>)>,
    /// The address that each one went to, unless the service has no use for that.
    destinations: Vec<SocketAddr>,
}

type Deferred = Box<dyn FnOnce(Later) + Send>;

/// The replies of a [`Batch`]. They lie close together, so that they stay in the cache.
pub struct Outbox {
    octets: Box<[u8]>,
    /// The index of each one's request, and where it is.
    entries: Vec<(usize, Range<usize>)>,
    deferred: Vec<(usize, Deferred)>,
}

impl Batch {
    fn new() -> Batch {
        Batch {
            requests: Requests {
                octets: vec![0; BATCH * STRIDE].into(),
                entries: Vec::with_capacity(BATCH),
                destinations: Vec::new(),
            },
            replies: Outbox {
                octets: vec![0; BATCH * MAX_DATAGRAM].into(),
                entries: Vec::with_capacity(BATCH),
                deferred: Vec::new(),
            },
        }
    }

    fn clear(&mut self) {
        self.requests.destinations.clear();
        self.requests.entries.clear();
        self.replies.entries.clear();
    }

    /// Hands each deferred request the way back that `later` makes for its index.
    #[inline]
    fn hand_over(&mut self, mut later: impl FnMut(usize) -> Later) {
        let known = self
            .replies
            .deferred
            .drain(..)
            .filter(|(index, _)| *index < self.requests.entries.len());
        known.for_each(|(index, then)| then(later(index)));
    }

    /// The replies, each with the index of its request.
    #[inline]
    fn outgoing(&self) -> impl Iterator<Item = (usize, &[u8])> {
        let Outbox {
            octets, entries, ..
        } = &self.replies;
        let known = entries
            .iter()
            .filter(|(index, _)| *index < self.requests.entries.len());
        known.map(|(index, range)| (*index, &octets[range.clone()]))
    }
}

impl Requests {
    /// The messages, in the order of their indexes.
    #[inline]
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        self.entries
            .iter()
            .map(|(_, range)| &self.octets[range.clone()])
    }

    /// The message with this index.
    pub fn get(&self, index: usize) -> &[u8] {
        &self.octets[self.entries[index].1.clone()]
    }

    /// Who sent the request with this index.
    #[inline]
    pub fn peer(&self, index: usize) -> SocketAddr {
        self.entries[index].0
    }

    /// The address that the request with this index went to.
    pub fn destination(&self, index: usize) -> Option<SocketAddr> {
        self.destinations.get(index).copied()
    }

    /// Takes the header off each request from a proxy, and gives it the addresses in there. One
    /// without a sound header becomes empty. Replies still go to the proxy.
    pub fn see_through(&mut self, proxies: &Proxies) {
        let entries = self.entries.iter_mut().enumerate();
        for (index, (peer, range)) in entries.filter(|(_, (peer, _))| proxies.has(peer.ip())) {
            let (size, ends) = proxy::parse(&self.octets[range.clone()]).unwrap_or_else(|| {
                proxies.report(Slip::NoHeader, peer.ip());
                (range.len(), None)
            });
            range.start += size;
            if let Some(ends) = ends {
                *peer = ends.client;
                if let Some(destination) = self.destinations.get_mut(index) {
                    *destination = ends.server;
                }
            }
        }
    }

    /// For a batch that is complete.
    #[inline]
    fn note_destinations(&mut self, of: impl FnMut(usize) -> Option<SocketAddr>) {
        self.destinations
            .extend((0..self.entries.len()).map_while(of));
    }

    #[inline]
    fn push(&mut self, peer: SocketAddr, start: usize, size: usize) {
        self.entries.push((peer, start..start + size));
    }
}

impl Outbox {
    /// Has `then` called with the way back to a request's sender, once the batch has gone out.
    pub fn defer(&mut self, index: usize, then: impl FnOnce(Later) + Send + 'static) {
        self.deferred.push((index, Box::new(then)));
    }
    /// Replies to the request with this index; indexes must rise from call to call. `write` gets
    /// [`MAX_DATAGRAM`] octets, and returns the size of the reply or zero for none.
    #[inline]
    pub fn reply(&mut self, index: usize, write: impl FnOnce(&mut [u8]) -> usize) {
        let (next, start) = self
            .entries
            .last()
            .map_or((0, 0), |(i, last)| (i + 1, last.end.next_multiple_of(64)));
        if (next..BATCH).contains(&index) {
            let size = write(&mut self.octets[start..start + MAX_DATAGRAM]).min(MAX_DATAGRAM);
            if size > 0 {
                self.entries.push((index, start..start + size));
            }
        }
    }
}
