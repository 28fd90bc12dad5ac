//! DNS over QUIC (RFC 9250): one stream for each request.

use std::io;
use std::net::UdpSocket;
use std::sync::Arc;
use std::time::Duration;

use quinn::crypto::rustls::QuicServerConfig;
use quinn::{
    Connection, Endpoint, EndpointConfig, Incoming, RecvStream, SendStream, ServerConfig,
    TokioRuntime, TransportConfig, VarInt,
};
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::timeout;
use zonecut_wire::{MAX_MESSAGE, Query};

use crate::client::split_message;
use crate::connections::Ticket;
use crate::http::GRACE;
use crate::{Door, Identity, Peer, Protocol, Replies, StreamService};

pub const ALPN: &[u8] = b"doq";

const NO_ERROR: VarInt = VarInt::from_u32(0);
const INTERNAL_ERROR: VarInt = VarInt::from_u32(1);
pub const PROTOCOL_ERROR: VarInt = VarInt::from_u32(2);

/// How many handshakes with addresses that may be forged are under way. Others must retry.
const UNPROVEN: usize = 32;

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
        let crypto =
            QuicServerConfig::try_from(identity.config(&[ALPN])?).map_err(io::Error::other)?;
        let mut config = ServerConfig::with_crypto(Arc::new(crypto));
        // Access is granted to an address, so a connection keeps the one that it has proved.
        config
            .transport_config(transport.into())
            .migration(false)
            .max_incoming(BACKLOG)
            .incoming_buffer_size(16 << 10);
        let endpoint = Endpoint::new(
            EndpointConfig::default(),
            Some(config),
            socket,
            Arc::new(TokioRuntime),
        )?;
        let (door, unproven) = (self.clone(), Arc::new(Semaphore::new(UNPROVEN)));
        let held = self.closing.hold();
        tokio::spawn(async move {
            let greet = async {
                while let Some(incoming) = endpoint.accept().await {
                    door.greet(incoming, &unproven, service.clone());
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

    /// Waits for the connections to end, and stops reading the socket. A client whose first packet
    /// is lost meanwhile sends it again.
    async fn release(&self, endpoint: &Endpoint) {
        while self.connections() > 0 {
            tokio::time::sleep(RELEASE_PAUSE).await;
        }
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
        unproven: &Arc<Semaphore>,
        service: Arc<impl StreamService>,
    ) {
        let address = incoming.remote_address();
        if self.drain.has_begun() {
            incoming.refuse();
        } else if incoming.remote_address_validated() {
            self.admit(address, |door, ticket| async move {
                let connection = door.patiently(incoming).await?;
                converse(door, ticket, connection, service).await
            });
        } else if let Ok(permit) = unproven.clone().try_acquire_owned() {
            let door = self.clone();
            tokio::spawn(async move {
                if let Ok(connection) = door.patiently(incoming).await {
                    door.admit(address, |door, ticket| {
                        converse(door, ticket, connection, service)
                    });
                }
                drop(permit);
            });
        } else {
            _ = incoming.retry();
        }
    }
}

async fn converse(
    door: Door,
    ticket: Arc<Ticket>,
    connection: Connection,
    service: Arc<impl StreamService>,
) -> io::Result<()> {
    let mut streams = JoinSet::new();
    loop {
        tokio::select! {
            biased;
            Some(_) = streams.join_next() => {}
            () = door.drain.begun() => break,
            () = ticket.idle(door.limits.idle_timeout) => break,
            // A stream that the client resets is no longer counted by QUIC, but may still be worked on.
            stream = connection.accept_bi(), if streams.len() < door.limits.streams as usize => {
                streams.spawn(exchange(door.clone(), ticket.clone(), connection.clone(), stream?, service.clone()));
            }
        }
    }
    _ = timeout(GRACE, streams.join_all()).await;
    connection.close(NO_ERROR, &[]);
    Ok(())
}

async fn exchange(
    door: Door,
    ticket: Arc<Ticket>,
    connection: Connection,
    (output, mut input): (SendStream, RecvStream),
    service: Arc<impl StreamService>,
) {
    let request = match timeout(door.limits.idle_timeout, input.read_to_end(2 + MAX_MESSAGE)).await
    {
        Ok(Err(quinn::ReadToEndError::Read(_))) => return drop(Output(output)),
        Ok(request) => request.unwrap_or_default(),
        Err(_) => Vec::new(),
    };
    // Section 4.3.3.
    let query = split_message(&request)
        .filter(|(_, rest)| rest.is_empty())
        .and_then(|(wire, _)| Query::parse(wire));
    let Some(query) = query
        .filter(|query| query.header.id == 0 && !query.edns.is_some_and(|edns| edns.keepalive))
    else {
        return connection.close(PROTOCOL_ERROR, &[]);
    };
    let peer = Peer {
        address: connection.remote_address(),
        protocol: Protocol::Quic,
        carries_transfers: true,
    };
    let (mut output, mut pipe) = (Output(output), tokio::io::duplex(MAX_MESSAGE));
    let mut replies = Replies::new(&door, ticket, Some(Box::new(pipe.1)));
    let serve = async {
        service.serve(query.wire, peer, &mut replies).await?;
        replies.finish().await
    };
    if let Ok(((), 1..)) = tokio::try_join!(serve, tokio::io::copy(&mut pipe.0, &mut output.0))
        && output.0.finish().is_ok()
    {
        // Closing the connection would discard what the client has not acknowledged.
        _ = timeout(door.limits.idle_timeout, output.0.stopped()).await;
    }
}

/// A stream that is dropped must not look finished (section 4.3.2).
struct Output(SendStream);

impl Drop for Output {
    fn drop(&mut self) {
        _ = self.0.reset(INTERNAL_ERROR);
    }
}
