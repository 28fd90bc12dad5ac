//! DNS over QUIC (RFC 9250): one stream for each request.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use quinn::crypto::rustls::QuicServerConfig;
use quinn::{
    Connection, Endpoint, EndpointConfig, Incoming, ReadExactError, RecvStream, SendStream,
    ServerConfig, TokioRuntime, TransportConfig, VarInt,
};
use rustls::pki_types::CertificateDer;
use tokio::io::AsyncWrite;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;
use zonecut_wire::Query;

use crate::backlog::Backlog;
use crate::connections::Ticket;
use crate::http::GRACE;
use crate::listener::canonical;
use crate::progress::Gauge;
use crate::stream::Line;
use crate::{Door, Identity, Peer, Protocol, Replies, Slip, StreamService};

pub const ALPN: &[u8] = b"doq";

const NO_ERROR: VarInt = VarInt::from_u32(0);
const INTERNAL_ERROR: VarInt = VarInt::from_u32(1);
pub const PROTOCOL_ERROR: VarInt = VarInt::from_u32(2);
const EXCESSIVE_LOAD: VarInt = VarInt::from_u32(4);

/// How many handshakes with addresses that may be forged are under way. Others must retry.
pub const UNPROVEN: usize = 32;

/// How many connections of a socket may be closing, which takes three of their client's round trips.
const CLOSING: usize = 1024;

/// How long connections may keep a socket that is to be let go of. Nobody else is served meanwhile,
/// and a new client repeats its first packet after a second.
const RELEASE: Duration = Duration::from_millis(500);

/// How often an endpoint that is to end looks whether it can.
const RELEASE_PAUSE: Duration = Duration::from_millis(10);

/// How many first packets may wait to be looked at.
const BACKLOG: usize = 1024;

/// What a connection may have unread, and unacknowledged, in octets.
pub const WINDOW: u32 = 256 << 10;

impl Door {
    /// Starts serving QUIC on the current runtime.
    pub fn serve_quic(
        &self,
        socket: UdpSocket,
        identity: &Arc<Identity>,
        service: Arc<impl StreamService>,
    ) -> io::Result<()> {
        let mut transport = TransportConfig::default();
        transport
            .max_concurrent_bidi_streams(self.limits.streams.into())
            .max_concurrent_uni_streams(0u8.into())
            .max_idle_timeout((self.limits.idle_timeout + GRACE).try_into().ok())
            .datagram_receive_buffer_size(None)
            .receive_window(WINDOW.into())
            .send_window(WINDOW.into())
            // RFC 9250 section 5.4.
            .pad_to_mtu(true);
        let crypto = QuicServerConfig::try_from(identity.config(&[ALPN], true)?)
            .map_err(io::Error::other)?;
        let mut config = ServerConfig::with_crypto(Arc::new(crypto));
        // Access is granted to an address, so a connection keeps the one that it has proved.
        config
            .transport_config(transport.into())
            .migration(false)
            .max_incoming(BACKLOG)
            .incoming_buffer_size(16 << 10)
            .incoming_buffer_size_total(1 << 20);
        let own = socket.local_addr()?;
        let endpoint = Endpoint::new(
            EndpointConfig::default(),
            Some(config),
            socket,
            Arc::new(TokioRuntime),
        )?;
        let (door, identity) = (self.clone(), identity.clone());
        let held = self.closing.hold();
        tokio::spawn(async move {
            let greet = async {
                while let Some(incoming) = endpoint.accept().await {
                    let is_full = endpoint.open_connections()
                        >= door.limits.connections.saturating_add(UNPROVEN + CLOSING);
                    let sender = incoming.remote_address().ip();
                    let is_proxy = door.proxies.has(sender);
                    if is_proxy {
                        door.proxies.report(Slip::OverQuic, sender);
                    }
                    if is_full || is_proxy {
                        incoming.refuse();
                        continue;
                    }
                    let server =
                        SocketAddr::new(incoming.local_ip().unwrap_or(own.ip()), own.port());
                    door.greet(
                        incoming,
                        canonical(server),
                        identity.clone(),
                        service.clone(),
                    );
                }
            };
            tokio::select! {
                () = greet => {}
                () = door.closing.begun() => {}
            }
            door.release(&endpoint).await;
            drop(held);
        });
        Ok(())
    }

    /// Gives the connections a moment to end, and stops reading the socket. A client whose first packet
    /// is lost meanwhile sends it again.
    async fn release(&self, endpoint: &Endpoint) {
        let ended = async {
            while self.connections() > 0 {
                tokio::time::sleep(RELEASE_PAUSE).await;
            }
        };
        _ = timeout(RELEASE, ended).await;
        endpoint.close(NO_ERROR, &[]);
        _ = timeout(RELEASE_PAUSE, endpoint.wait_idle()).await;
        // An endpoint goes on reading the socket before its last.
        for _ in 0..2 {
            let own = endpoint.local_addr().map(|address| address.ip());
            _ = own.and_then(|ip| endpoint.rebind(UdpSocket::bind((ip, 0))?));
        }
    }

    /// Only a client that has proved its address can push another out.
    fn greet(
        &self,
        incoming: Incoming,
        server: SocketAddr,
        identity: Arc<Identity>,
        service: Arc<impl StreamService>,
    ) {
        let address = canonical(incoming.remote_address());
        let begin = move |door, ticket, connection| {
            converse(
                Shared::new(door, ticket, connection, server, &identity),
                service,
            )
        };
        if self.drain.has_begun() {
            incoming.refuse();
        } else if incoming.remote_address_validated() {
            self.admit(address, |door, ticket| async move {
                let connection = door.patiently(incoming).await?;
                begin(door, ticket, connection).await
            });
        } else if let Ok(permit) = self.unproven.clone().try_acquire_owned() {
            let door = self.clone();
            tokio::spawn(async move {
                if let Ok(connection) = door.patiently(incoming).await {
                    door.admit(address, |door, ticket| begin(door, ticket, connection));
                }
                drop(permit);
            });
        } else {
            _ = incoming.retry();
        }
    }
}

/// What the streams of a connection have in common.
struct Shared {
    door: Door,
    ticket: Arc<Ticket>,
    connection: Connection,
    line: Line,
    /// The octets that are left for requests. The window is no bound, since reading opens it again.
    requests: Semaphore,
    replies: Backlog,
}

impl Shared {
    fn new(
        door: Door,
        ticket: Arc<Ticket>,
        connection: Connection,
        server: SocketAddr,
        identity: &Identity,
    ) -> Arc<Shared> {
        let chain = connection
            .peer_identity()
            .and_then(|any| any.downcast::<Vec<CertificateDer<'static>>>().ok());
        let line = Line {
            server: Some(server),
            // Section 5.5.2.
            keepalive: None,
            credentials: identity.judge(chain.as_deref().map(Vec::as_slice)),
            gauge: Gauge::Quic(connection.clone()),
        };
        Arc::new(Shared {
            door,
            ticket,
            connection,
            line,
            requests: Semaphore::new(WINDOW as usize),
            replies: Backlog::new(),
        })
    }

    /// The one message of a stream, or the code that it is refused with.
    async fn read(&self, input: &mut RecvStream) -> Result<(Vec<u8>, SemaphorePermit<'_>), VarInt> {
        let code = |error| match error {
            ReadExactError::FinishedEarly(_) => PROTOCOL_ERROR,
            ReadExactError::ReadError(_) => INTERNAL_ERROR,
        };
        let mut size = [0; 2];
        input.read_exact(&mut size).await.map_err(code)?;
        let size = u16::from_be_bytes(size);
        // To wait for room would fill the window, and starve the requests that have some.
        let room = self
            .requests
            .try_acquire_many(size.into())
            .map_err(|_| EXCESSIVE_LOAD)?;
        let mut request = vec![0; size.into()];
        input.read_exact(&mut request).await.map_err(code)?;
        match input.read(&mut [0]).await {
            Ok(None) => Ok((request, room)),
            Ok(Some(_)) => Err(PROTOCOL_ERROR),
            Err(_) => Err(INTERNAL_ERROR),
        }
    }
}

async fn converse(shared: Arc<Shared>, service: Arc<impl StreamService>) -> io::Result<()> {
    let Shared {
        door,
        ticket,
        connection,
        line,
        ..
    } = &*shared;
    // In one task, the replies that are ready together share their packets.
    let mut streams = FuturesUnordered::new();
    let mut end = pin!(door.drain.begun());
    let mut idle = pin!(line.gauge.idle(ticket, door.limits.idle_timeout));
    loop {
        tokio::select! {
            biased;
            Some(()) = streams.next() => {}
            () = &mut end => break,
            () = &mut idle => break,
            // A stream that the client resets is no longer counted by QUIC, but may still be worked on.
            stream = connection.accept_bi(), if streams.len() < door.limits.streams as usize => {
                streams.push(exchange(&shared, stream?, &*service));
            }
        }
    }
    _ = timeout(GRACE, streams.count()).await;
    connection.close(NO_ERROR, &[]);
    Ok(())
}

async fn exchange(
    shared: &Shared,
    (output, mut input): (SendStream, RecvStream),
    service: &impl StreamService,
) {
    let Shared {
        door,
        ticket,
        connection,
        line,
        ..
    } = shared;
    let (mut output, patience) = (Output::new(output), door.limits.idle_timeout);
    // Section 4.3.3.
    let (request, _room) = match timeout(patience, shared.read(&mut input)).await {
        Ok(Ok(request)) => request,
        Ok(Err(code)) if code != PROTOCOL_ERROR => {
            _ = (input.stop(code), output.stream.reset(code));
            return;
        }
        _ => return connection.close(PROTOCOL_ERROR, &[]),
    };
    let query = Query::parse(&request);
    let Some(query) = query
        .filter(|query| query.header.id == 0 && !query.edns.is_some_and(|edns| edns.keepalive))
    else {
        return connection.close(PROTOCOL_ERROR, &[]);
    };
    let peer = Peer {
        address: canonical(connection.remote_address()),
        protocol: Protocol::Quic,
        carries_transfers: true,
    };
    let mut replies = Replies::new(door, ticket.clone(), Some(Box::new(output)), line.clone());
    replies.backlog = Some(shared.replies.share());
    shared.replies.room().await;
    if service.serve(query.wire, peer, &mut replies).await.is_ok() {
        _ = replies.finish().await;
    }
}

type Acknowledged = Pin<Box<dyn Future<Output = ()> + Send>>;

/// The sending half of a stream. It is reset if it is dropped unfinished or empty (section 4.3.2).
struct Output {
    stream: SendStream,
    is_empty: bool,
    acknowledged: Option<Acknowledged>,
}

impl Output {
    fn new(stream: SendStream) -> Output {
        Output {
            stream,
            is_empty: true,
            acknowledged: None,
        }
    }
}

impl AsyncWrite for Output {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        octets: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.is_empty = false;
        AsyncWrite::poll_write(Pin::new(&mut self.stream), context, octets)
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    /// Waits for the client, since closing the connection would discard what it has not acknowledged.
    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let Output {
            stream,
            is_empty,
            acknowledged,
        } = self.get_mut();
        if *is_empty {
            return Poll::Ready(Ok(()));
        }
        let acknowledged = acknowledged.get_or_insert_with(|| {
            _ = stream.finish();
            let stopped = stream.stopped();
            Box::pin(async { _ = stopped.await })
        });
        acknowledged.as_mut().poll(context).map(Ok)
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        _ = self.stream.reset(INTERNAL_ERROR);
    }
}
