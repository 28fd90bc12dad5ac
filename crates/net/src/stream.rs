//! DNS over TCP (RFC 7766) and TLS (RFC 7858): messages with their lengths, pipelined.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::os::fd::AsRawFd;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use rustls::ProtocolVersion;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio_rustls::TlsAcceptor;
use zonecut_wire::{Header, NameBuf};

use crate::backlog::Backlog;
use crate::client::split_message;
use crate::connections::Ticket;
use crate::listener::canonical;
use crate::progress::Gauge;
use crate::proxy::Ends;
use crate::{Credentials, Door, Identity, Later, Peer, Protocol, Proxies, Slip};

/// Replies are gathered up to about this size before they are written.
const FLUSH_SIZE: usize = 32 << 10;

/// Once the end has begun, a connection is closed when it has been quiet for this long.
const LULL: Duration = Duration::from_millis(100);

const READ_SIZE: usize = 4096;

/// The first octet of a TLS handshake.
const HANDSHAKE: u8 = 22;

const ENDED_BY_PROXY: &str = "does not get past the proxy; have that pass TLS on";

/// Answers the requests of all connections.
pub trait StreamService: Send + Sync + 'static {
    /// Sends any number of replies to one request. An error closes the connection.
    fn serve(
        &self,
        request: &[u8],
        peer: Peer,
        replies: &mut Replies,
    ) -> impl Future<Output = io::Result<()>> + Send;
}

/// What a transport knows of a connection, beside its [`Peer`].
#[derive(Clone, Default)]
pub struct Line {
    pub server: Option<SocketAddr>,
    pub keepalive: Option<Duration>,
    pub credentials: Credentials,
    pub gauge: Gauge,
}

/// What a [`Later`] gives, and its share of the backlog until it is queued.
type Delivery = (Option<Vec<u8>>, Option<Backlog>);

/// The sending side of a connection.
pub struct Replies {
    /// Without one, the replies stay in `pending`.
    stream: Option<Box<dyn AsyncWrite + Send + Unpin>>,
    pub(crate) pending: Vec<u8>,
    /// Counts `pending`, where one connection has many of these.
    pub(crate) backlog: Option<Backlog>,
    line: Line,
    patience: Duration,
    ticket: Arc<Ticket>,
    /// How many [`Later`]s are out, and where they deliver.
    awaited: usize,
    post: Option<(UnboundedSender<Delivery>, UnboundedReceiver<Delivery>)>,
}

impl Replies {
    /// The address that the client has asked.
    pub fn destination(&self) -> Option<SocketAddr> {
        self.line.server
    }

    /// The idle timeout, on the transports that may tell it: TCP and TLS (RFC 7828).
    pub fn keepalive(&self) -> Option<Duration> {
        self.line.keepalive
    }

    /// The DNS names in the client's certificate, if it has shown one that is trusted.
    pub fn certified(&self) -> Option<Arc<[NameBuf]>> {
        match &self.line.credentials {
            Credentials::Names(names) => Some(names.clone()),
            _ => None,
        }
    }

    /// What has come of the client's certificate.
    pub fn credentials(&self) -> Credentials {
        self.line.credentials.clone()
    }

    /// Queues a message. It goes out with its length in one piece (RFC 7766 section 8).
    pub fn push(&mut self, message: &[u8]) -> io::Result<()> {
        let len = u16::try_from(message.len()).map_err(io::Error::other)?;
        if let Some(backlog) = &mut self.backlog {
            self.pending.reserve_exact(2 + message.len());
            backlog.hold(self.pending.capacity());
        }
        self.pending.reserve(2 + message.len());
        self.pending.extend_from_slice(&len.to_be_bytes());
        self.pending.extend_from_slice(message);
        Ok(())
    }

    /// The way back for a reply that is not ready. Those to later requests may overtake it
    /// (RFC 7766 section 7).
    pub fn later(&mut self) -> Later {
        self.awaited += 1;
        let deliver = self.post.get_or_insert_with(unbounded_channel).0.clone();
        let mut share = self.backlog.as_ref().map(Backlog::share);
        Later::new(move |reply| {
            let reply =
                reply.filter(|reply| share.as_mut().is_none_or(|share| share.admits(reply.len())));
            let share = share.filter(|_| reply.is_some());
            _ = deliver.send((reply, share));
        })
        .with_keepalive(self.line.keepalive)
    }

    /// Waits while too much is queued. Call it between the messages of a long reply.
    pub async fn make_room(&mut self) -> io::Result<()> {
        if self.pending.len() >= FLUSH_SIZE || self.backlog.is_some() {
            self.flush().await
        } else {
            Ok(())
        }
    }

    /// Writes all that is queued. It fails if the client takes nothing for the idle timeout.
    pub async fn flush(&mut self) -> io::Result<()> {
        if let Some(stream) = self.stream.as_mut().filter(|_| !self.pending.is_empty()) {
            let write = async {
                let mut rest = &self.pending[..];
                while !rest.is_empty() {
                    if stream.write_buf(&mut rest).await? == 0 {
                        return Err(io::ErrorKind::WriteZero.into());
                    }
                    self.ticket.note_progress();
                }
                stream.flush().await
            };
            self.line
                .gauge
                .watch(&self.ticket, self.patience, write)
                .await?;
            self.pending.clear();
        }
        self.ticket.note_progress();
        Ok(())
    }

    pub(crate) fn new(
        door: &Door,
        ticket: Arc<Ticket>,
        stream: Option<Box<dyn AsyncWrite + Send + Unpin>>,
        line: Line,
    ) -> Replies {
        Replies {
            stream,
            pending: Vec::new(),
            backlog: None,
            line,
            patience: door.limits.idle_timeout,
            ticket,
            awaited: 0,
            post: None,
        }
    }

    /// Waits for a reply that was not ready, and takes any others that have come.
    async fn collect(&mut self) -> io::Result<()> {
        let mut next = self
            .post
            .get_or_insert_with(unbounded_channel)
            .1
            .recv()
            .await;
        while let Some((reply, _share)) = next {
            self.awaited -= 1;
            reply.map_or(Ok(()), |reply| self.push(&reply))?;
            next = self.post.as_mut().and_then(|post| post.1.try_recv().ok());
        }
        Ok(())
    }

    /// Sends all that is still to come, and ends the stream.
    pub(crate) async fn finish(&mut self) -> io::Result<()> {
        self.flush().await?;
        while self.awaited > 0 {
            self.collect().await?;
            self.flush().await?;
        }
        match &mut self.stream {
            Some(stream) => {
                self.line
                    .gauge
                    .watch(&self.ticket, self.patience, stream.shutdown())
                    .await
            }
            None => Ok(()),
        }
    }
}

impl Door {
    /// Starts serving TCP on the current runtime.
    pub fn serve_tcp(
        &self,
        listener: TcpListener,
        service: Arc<impl StreamService>,
    ) -> io::Result<()> {
        self.accept(listener, move |door, ticket, mut stream, client| {
            let service = service.clone();
            async move {
                let (server, socket) = (canonical(stream.local_addr()?), stream.as_raw_fd());
                let ends = door
                    .identify(&ticket, &mut stream, Ends { client, server })
                    .await?;
                let (input, output) = stream.into_split();
                let line = door.line(ends, Gauge::Tcp(socket));
                let replies = Replies::new(&door, ticket, Some(Box::new(output)), line);
                let peer = Peer {
                    address: ends.client,
                    protocol: Protocol::Tcp,
                    carries_transfers: true,
                };
                converse(door, input, replies, peer, service).await
            }
        })
    }

    /// Starts serving TLS on the current runtime.
    pub fn serve_tls(
        &self,
        listener: TcpListener,
        identity: &Arc<Identity>,
        service: Arc<impl StreamService>,
    ) -> io::Result<()> {
        let acceptor = TlsAcceptor::from(identity.config(&[b"dot"], true)?);
        let identity = identity.clone();
        self.accept(listener, move |door, ticket, mut stream, client| {
            let (acceptor, identity, service) =
                (acceptor.clone(), identity.clone(), service.clone());
            async move {
                let (server, socket) = (canonical(stream.local_addr()?), stream.as_raw_fd());
                let (mut ends, mut first) = (Ends { client, server }, [0]);
                // A proxy that passes TLS on has its header before it, and one that speaks TLS within.
                if door.proxies.has(client.ip()) {
                    door.patiently(stream.peek(&mut first)).await?;
                }
                let is_proxys_own = first == [HANDSHAKE];
                if !is_proxys_own {
                    ends = door.identify(&ticket, &mut stream, ends).await?;
                }
                let mut stream = door
                    .secure(&acceptor, stream, (Slip::Unlisted, ends.client))
                    .await?;
                if is_proxys_own {
                    ends = door.identify(&ticket, &mut stream, ends).await?;
                }
                ticket.note_progress();
                let (session, mut line) = (stream.get_ref().1, door.line(ends, Gauge::Tcp(socket)));
                // A proxy's certificate says nothing of its clients.
                line.credentials = match is_proxys_own && ends.client != client {
                    true => Credentials::Distrusted(ENDED_BY_PROXY),
                    false => identity.judge(session.peer_certificates()),
                };
                let peer = Peer {
                    address: ends.client,
                    protocol: Protocol::Tls,
                    // RFC 9103 section 7.2.
                    carries_transfers: session.protocol_version() != Some(ProtocolVersion::TLSv1_2),
                };
                let (input, output) = tokio::io::split(stream);
                let replies = Replies::new(&door, ticket, Some(Box::new(output)), line);
                converse(door, input, replies, peer, service).await
            }
        })
    }

    fn line(&self, ends: Ends, gauge: Gauge) -> Line {
        Line {
            server: Some(ends.server),
            keepalive: Some(self.limits.idle_timeout),
            credentials: Credentials::Unasked,
            gauge,
        }
    }
}

async fn converse(
    door: Door,
    mut stream: impl AsyncRead + Unpin,
    mut replies: Replies,
    peer: Peer,
    service: Arc<impl StreamService>,
) -> io::Result<()> {
    let (mut input, mut is_open, limit, ticket) = (
        Vec::new(),
        true,
        door.limits.streams as usize,
        replies.ticket.clone(),
    );
    let gauge = replies.line.gauge.clone();
    // Part of a message does not count as a sign of life (RFC 7766 section 6.2.3).
    let (mut idle, mut end) = (
        pin!(gauge.idle(&ticket, replies.patience)),
        pin!(door.drain.begun()),
    );
    // A client that has yet to ask, or is in the middle of that, could not know to ask elsewhere.
    let (mut last_call, mut is_new, mut is_ending) = (pin!(door.drain.last_call()), true, false);
    while is_open || replies.awaited > 0 {
        input.reserve(READ_SIZE);
        let (mut moved, awaited) = (false, replies.awaited);
        tokio::select! {
            biased;
            result = replies.collect(), if awaited > 0 => moved = result.map(|()| true)?,
            () = &mut end, if !is_ending => is_ending = true,
            () = &mut last_call, if is_open && is_ending => is_open = false,
            () = &mut idle, if awaited == 0 => break,
            () = ticket.idle(LULL), if is_open && is_ending && !is_new && input.is_empty() && awaited == 0 => is_open = false,
            read = stream.read_buf(&mut input), if is_open && awaited < limit => is_open = read.is_ok_and(|size| size > 0),
        }
        // Its first octets would pass for the length of a message that never comes.
        if is_new && input.starts_with(Proxies::SIGNATURE) {
            door.proxies.report(Slip::Unlisted, peer.address.ip());
            break;
        }
        let mut rest = &input[..];
        while let Some((request, tail)) = split_message(rest).filter(|_| replies.awaited < limit) {
            // What is shorter than a header is not DNS, and must not keep the connection open.
            if request.len() < Header::SIZE {
                return replies.finish().await;
            }
            service.serve(request, peer, &mut replies).await?;
            replies.make_room().await?;
            (rest, moved) = (tail, true);
        }
        input.drain(..input.len() - rest.len());
        is_new &= !moved;
        if moved {
            replies.flush().await?;
        }
    }
    replies.finish().await
}
