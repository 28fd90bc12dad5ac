//! DNS over UDP. A reply leaves from the address and port that were asked (RFC 2181 section 4).

#[cfg(target_os = "linux")]
mod batched;
#[cfg(target_os = "linux")]
mod mmsg;
mod portable;

use std::io;
use std::net::{SocketAddr, UdpSocket};

use tokio::runtime::Handle;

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
    /// Calls [`Batch::answer`].
    fn serve(&mut self, batch: &mut Batch);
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
    match backend {
        #[cfg(target_os = "linux")]
        Backend::Batched => batched::start(addresses, service),
        Backend::Portable => portable::start(addresses, workers, runtime, service),
    }
}

#[derive(Clone, Copy)]
struct Exchange {
    peer: SocketAddr,
    /// Where the request starts and ends in the inbox.
    request: (usize, usize),
    /// Where the reply starts and ends in the outbox.
    reply: (usize, usize),
}

/// The requests that arrived together, and room for their replies.
pub struct Batch {
    inbox: Box<[u8]>,
    /// The replies lie close together, so that they stay in the cache.
    outbox: Box<[u8]>,
    exchanges: Vec<Exchange>,
}

impl Batch {
    /// Every request, for looking ahead.
    #[inline]
    pub fn requests(&self) -> impl Iterator<Item = &[u8]> {
        self.exchanges
            .iter()
            .map(|e| &self.inbox[e.request.0..e.request.1])
    }

    /// Hands `answer` each request, its sender and a buffer of [`MAX_DATAGRAM`] octets.
    /// It returns the size of the reply, or zero for none.
    #[inline]
    pub fn answer(&mut self, mut answer: impl FnMut(&[u8], SocketAddr, &mut [u8]) -> usize) {
        let mut at = 0;
        // Nothing can be sent to port zero.
        for exchange in self
            .exchanges
            .iter_mut()
            .filter(|exchange| exchange.peer.port() != 0)
        {
            let request = &self.inbox[exchange.request.0..exchange.request.1];
            let size = answer(
                request,
                exchange.peer,
                &mut self.outbox[at..at + MAX_DATAGRAM],
            );
            exchange.reply = (at, at + size.min(MAX_DATAGRAM));
            at = exchange.reply.1.next_multiple_of(64);
        }
    }

    fn new() -> Batch {
        Batch {
            inbox: vec![0; BATCH * STRIDE].into(),
            outbox: vec![0; BATCH * MAX_DATAGRAM].into(),
            exchanges: Vec::with_capacity(BATCH),
        }
    }

    #[inline]
    fn push(&mut self, peer: SocketAddr, start: usize, size: usize) {
        self.exchanges.push(Exchange {
            peer,
            request: (start, start + size),
            reply: (0, 0),
        });
    }

    /// The replies that were made, each with the index of its request.
    #[inline]
    fn replies(&self) -> impl Iterator<Item = (usize, &[u8])> {
        let replies = self
            .exchanges
            .iter()
            .map(|e| &self.outbox[e.reply.0..e.reply.1]);
        replies.enumerate().filter(|(_, reply)| !reply.is_empty())
    }
}
