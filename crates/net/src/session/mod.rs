//! An encrypted connection to a resolver, which many queries share. The caller bounds the time.

mod https;
mod quic;
mod tls;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use rustls::ClientConfig;
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use crate::{Trust, client};

/// How queries are carried.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Transport {
    /// RFC 7858.
    Tls,
    /// RFC 8484, by POST over HTTP/2, to `/dns-query` unless there is another path.
    Https(Option<String>),
    /// RFC 9250.
    Quic,
}

/// Why a query has no reply.
#[derive(Debug)]
pub enum Fault {
    /// The connection takes no more queries. A new one may.
    Connection(io::Error),
    /// The server has turned this query down, and the connection is sound.
    Query(io::Error),
}

/// Opens sessions with one server. Later ones resume earlier ones where the server lets them.
pub struct Dialer {
    server: SocketAddr,
    trust: Trust,
    transport: Transport,
    config: Arc<ClientConfig>,
}

/// One connection. It is closed when this is dropped.
pub struct Session(Kind);

enum Kind {
    Tls(tls::Pipeline),
    Https(https::Poster),
    Quic(quic::Streams),
}

impl Dialer {
    /// Sends nothing yet.
    pub fn new(server: SocketAddr, trust: Trust, transport: Transport) -> io::Result<Dialer> {
        let config = match transport {
            Transport::Tls => trust.config(b"dot", true),
            Transport::Https(_) => trust.config(https::ALPN, true),
            Transport::Quic => trust.config(crate::quic::ALPN, false),
        }?;
        Ok(Dialer {
            server,
            trust,
            transport,
            config,
        })
    }

    /// Connects from `source`, which may be unspecified, and checks the server's certificate.
    pub async fn dial(&self, source: IpAddr) -> io::Result<Session> {
        Ok(Session(match &self.transport {
            Transport::Tls => Kind::Tls(tls::Pipeline::new(self.secure(source).await?)),
            Transport::Https(path) => {
                let uri = client::uri(self.server, &self.trust, path.as_deref())?;
                Kind::Https(https::Poster::new(self.secure(source).await?, uri).await?)
            }
            Transport::Quic => Kind::Quic(quic::Streams::new(self, source).await?),
        }))
    }

    async fn secure(&self, source: IpAddr) -> io::Result<TlsStream<TcpStream>> {
        let stream = client::connect_from(source, self.server).await?;
        stream.set_nodelay(true)?;
        let connector = TlsConnector::from(self.config.clone());
        connector.connect(self.trust.name.clone(), stream).await
    }
}

impl Session {
    /// The reply, with the query's ID. Dropping the future cancels the query.
    pub async fn ask(&self, query: &[u8]) -> Result<Vec<u8>, Fault> {
        let (id, rest) = query.split_first_chunk::<2>().ok_or_else(too_short)?;
        // RFC 8484 section 4.1, and RFC 9250 section 4.2.1.
        let query = [&[0, 0], rest].concat();
        let mut reply = match &self.0 {
            Kind::Tls(pipeline) => pipeline.ask(query).await,
            Kind::Https(poster) => poster.ask(query).await,
            Kind::Quic(streams) => streams.ask(query).await,
        }?;
        *reply.first_chunk_mut().ok_or_else(too_short)? = *id;
        Ok(reply)
    }

    /// Whether it is known to have ended.
    pub fn is_closed(&self) -> bool {
        match &self.0 {
            Kind::Tls(pipeline) => pipeline.is_closed(),
            Kind::Https(poster) => poster.is_closed(),
            Kind::Quic(streams) => streams.is_closed(),
        }
    }
}

fn too_short() -> Fault {
    Fault::Query(io::Error::other("the message is too short for DNS"))
}
