//! Each query on a stream of its own, on one QUIC connection (RFC 9250).

use std::io;
use std::net::IpAddr;
use std::sync::Arc;

use quinn::crypto::rustls::QuicClientConfig;
use quinn::{ClientConfig, Connection, Endpoint, RecvStream, SendStream, TransportConfig, VarInt};
use zonecut_wire::MAX_MESSAGE;

use super::{Dialer, Fault};
use crate::client::{framed, split_message};
use crate::quic::{PROTOCOL_ERROR, WINDOW};

const REQUEST_CANCELLED: VarInt = VarInt::from_u32(3);

pub struct Streams(Connection);

/// A query that is dropped is cancelled, and must not look finished (section 4.3.1).
struct Exchange {
    output: SendStream,
    input: RecvStream,
    is_sent: bool,
}

impl Streams {
    pub async fn new(dialer: &Dialer, source: IpAddr) -> io::Result<Streams> {
        let mut transport = TransportConfig::default();
        // A server opens no streams (section 4.3.3).
        transport
            .max_concurrent_bidi_streams(0u8.into())
            .max_concurrent_uni_streams(0u8.into())
            .datagram_receive_buffer_size(None)
            .receive_window(WINDOW.into());
        let crypto = QuicClientConfig::try_from(dialer.config.clone()).map_err(io::Error::other)?;
        let mut config = ClientConfig::new(Arc::new(crypto));
        config.transport_config(transport.into());
        let endpoint = Endpoint::client((source, 0).into())?;
        let connecting = endpoint.connect_with(config, dialer.server, &dialer.trust.name.to_str());
        Ok(Streams(connecting.map_err(io::Error::other)?.await?))
    }

    pub async fn ask(&self, query: Vec<u8>) -> Result<Vec<u8>, Fault> {
        let exchange = self.exchange(&query).await;
        let octets = exchange.map_err(|error| match self.0.close_reason() {
            Some(reason) => Fault::Connection(reason.into()),
            None => Fault::Query(error),
        })?;
        match split_message(&octets) {
            Some((reply @ [0, 0, ..], [])) => Ok(reply.into()),
            _ => {
                self.0.close(PROTOCOL_ERROR, &[]);
                let cause = "a stream does not hold exactly one reply with an ID of 0";
                Err(Fault::Query(io::Error::other(cause)))
            }
        }
    }

    pub fn is_closed(&self) -> bool {
        self.0.close_reason().is_some()
    }

    async fn exchange(&self, query: &[u8]) -> io::Result<Vec<u8>> {
        let (output, input) = self.0.open_bi().await?;
        let mut exchange = Exchange {
            output,
            input,
            is_sent: false,
        };
        exchange.output.write_all(&framed(query)).await?;
        exchange.output.finish()?;
        exchange.is_sent = true;
        let octets = exchange.input.read_to_end(2 + MAX_MESSAGE).await;
        octets.map_err(io::Error::other)
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        if !self.is_sent {
            _ = self.output.reset(REQUEST_CANCELLED);
        }
        _ = self.input.stop(REQUEST_CANCELLED);
    }
}
