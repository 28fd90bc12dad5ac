//! What the transports with connections share: accepting, limits, and the end.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::AsyncRead;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, watch};
use tokio::time::sleep;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use crate::connections::{Connections, Ticket};
use crate::listener::canonical;
use crate::proxy::{self, Ends, Proxies, Slip};
use crate::quic::UNPROVEN;

/// How long to wait when the process is out of file descriptors or memory.
const ACCEPT_PAUSE: Duration = Duration::from_millis(5);

/// How long a client that has connected may still take to ask, once the end has begun.
const LAST_CALL: Duration = Duration::from_secs(1);

/// A way to carry DNS.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    /// RFC 1035.
    Udp,
    /// RFC 7766.
    Tcp,
    /// RFC 7858.
    Tls,
    /// RFC 8484.
    Https,
    /// RFC 9250.
    Quic,
}

impl Protocol {
    /// In the order of their numbers.
    pub const ALL: [Protocol; 5] = [
        Protocol::Udp,
        Protocol::Tcp,
        Protocol::Tls,
        Protocol::Https,
        Protocol::Quic,
    ];

    /// In lower case.
    pub fn name(self) -> &'static str {
        ["udp", "tcp", "tls", "https", "quic"][self as usize]
    }
}

/// The other end of a request.
#[derive(Clone, Copy, Debug)]
pub struct Peer {
    /// Its address.
    pub address: SocketAddr,
    /// How it asks.
    pub protocol: Protocol,
    /// Whether a request may get several replies.
    pub carries_transfers: bool,
}

/// The bounds on the clients of one transport.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// How many connections may be open, over all addresses.
    pub connections: usize,
    /// How many requests one connection may have under way.
    pub streams: u32,
    /// How long a client may take over a handshake, to send a whole request, or to read a reply.
    pub idle_timeout: Duration,
}

/// Tells connections to finish what they have begun, and waits for that. Clones share one state.
#[derive(Clone, Debug)]
pub struct Drain(watch::Sender<bool>);

impl Default for Drain {
    fn default() -> Drain {
        Drain(watch::Sender::new(false))
    }
}

impl Drain {
    /// Whether the end has begun.
    pub fn has_begun(&self) -> bool {
        *self.0.borrow()
    }

    /// [`Drain::finish`] waits until this is dropped.
    pub fn hold(&self) -> impl Send + use<> {
        self.0.subscribe()
    }

    /// Begins the end, and waits until nothing is held.
    pub async fn finish(&self) {
        self.0.send_replace(true);
        self.0.closed().await;
    }

    pub(crate) async fn begun(&self) {
        _ = self.0.subscribe().wait_for(|&has_begun| has_begun).await;
    }

    /// Ends once a request that was on its way when the end began has had the time to come.
    pub(crate) async fn last_call(&self) {
        self.begun().await;
        sleep(LAST_CALL).await;
    }
}

/// The way in for one transport. Its sockets are served until the runtime or the [`Drain`] ends.
#[derive(Clone, Debug)]
pub struct Door {
    pub(crate) limits: Limits,
    pub(crate) drain: Drain,
    /// Ends the taking of new connections, and nothing else.
    pub(crate) closing: Drain,
    pub(crate) proxies: Proxies,
    /// The QUIC handshakes with addresses that may be forged, over all sockets.
    pub(crate) unproven: Arc<Semaphore>,
    connections: Arc<Connections>,
}

impl Door {
    /// With no sockets yet.
    pub fn new(limits: Limits, drain: &Drain) -> Door {
        Door {
            limits,
            drain: drain.clone(),
            closing: Drain::default(),
            proxies: Proxies::default(),
            unproven: Semaphore::new(UNPROVEN).into(),
            connections: Connections::new(limits.connections),
        }
    }

    /// The same door, for sockets that are let go of when `closing` is finished. What waits in them
    /// stays there, for any other process that has them. Connections go on, but for those of QUIC,
    /// which need their socket and get half a second to end.
    #[must_use]
    pub fn until(&self, closing: &Drain) -> Door {
        Door {
            closing: closing.clone(),
            ..self.clone()
        }
    }

    /// Has these senders name their clients: in a PROXY header over TCP and TLS, and in a field of
    /// each request over HTTPS. QUIC has no way to, and refuses them.
    #[must_use]
    pub fn behind(self, proxies: Proxies) -> Door {
        Door { proxies, ..self }
    }

    /// How many connections are open.
    pub fn connections(&self) -> usize {
        self.connections.count()
    }

    /// Makes room for a connection, and runs its task.
    pub(crate) fn admit<F>(&self, peer: SocketAddr, task: impl FnOnce(Door, Arc<Ticket>) -> F)
    where
        F: Future<Output = io::Result<()>> + Send + 'static,
    {
        self.connections.admit(peer.ip(), |ticket| {
            let (task, held) = (task(self.clone(), ticket.into()), self.drain.hold());
            async move {
                // Clients go away in many ways, none of which is news.
                _ = task.await;
                drop(held);
            }
        });
    }

    pub(crate) fn accept<F>(
        &self,
        listener: std::net::TcpListener,
        converse: impl Fn(Door, Arc<Ticket>, TcpStream, SocketAddr) -> F + Send + 'static,
    ) -> io::Result<()>
    where
        F: Future<Output = io::Result<()>> + Send + 'static,
    {
        listener.set_nonblocking(true)?;
        self.connections.use_files();
        let (door, listener) = (self.clone(), TcpListener::from_std(listener)?);
        let held = self.closing.hold();
        tokio::spawn(async move {
            let _held = held;
            loop {
                let accepted = tokio::select! {
                    biased;
                    () = door.closing.begun() => return,
                    () = door.drain.begun() => return,
                    accepted = listener.accept() => accepted,
                };
                match accepted {
                    Ok((stream, peer)) => {
                        _ = stream.set_nodelay(true);
                        let peer = canonical(peer);
                        door.admit(peer, |door, ticket| converse(door, ticket, stream, peer));
                        // Lets an evicted connection close, and this one be read, before the next comes.
                        tokio::task::yield_now().await;
                    }
                    Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                    Err(_) => {
                        Connections::shed();
                        sleep(ACCEPT_PAUSE).await;
                    }
                }
            }
        });
        Ok(())
    }

    /// The ends of a connection, as the header says that a proxy must begin with.
    pub(crate) async fn identify(
        &self,
        ticket: &Ticket,
        stream: &mut (impl AsyncRead + Unpin),
        own: Ends,
    ) -> io::Result<Ends> {
        if !self.proxies.has(own.client.ip()) {
            return Ok(own);
        }
        let header = self.patiently(proxy::read(stream)).await;
        // A check that only connects is no slip.
        if header
            .as_ref()
            .is_err_and(|it| it.kind() == io::ErrorKind::InvalidData)
        {
            self.proxies.report(Slip::NoHeader, own.client.ip());
        }
        let ends = header?.unwrap_or(own);
        ticket.reassign(ends.client.ip());
        Ok(ends)
    }

    /// Puts TLS on a connection. A PROXY header in its place is this slip.
    pub(crate) async fn secure(
        &self,
        acceptor: &TlsAcceptor,
        stream: TcpStream,
        (slip, sender): (Slip, SocketAddr),
    ) -> io::Result<TlsStream<TcpStream>> {
        self.patiently(async {
            let mut first = [0; Proxies::SIGNATURE.len()];
            stream.peek(&mut first).await?;
            if first == Proxies::SIGNATURE {
                self.proxies.report(slip, sender.ip());
            }
            acceptor.accept(stream).await
        })
        .await
    }

    /// Gives up on a handshake or a request that takes too long.
    pub(crate) async fn patiently<T, E: Into<io::Error>>(
        &self,
        work: impl IntoFuture<Output = Result<T, E>>,
    ) -> io::Result<T> {
        tokio::select! {
            biased;
            result = tokio::time::timeout(self.limits.idle_timeout, work) => result?.map_err(Into::into),
            () = self.drain.last_call() => Err(io::ErrorKind::Interrupted.into()),
        }
    }
}
