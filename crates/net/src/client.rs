//! Asking another server, over any transport. The caller bounds the time.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use http_body_util::{BodyExt, Full, Limited};
use hyper::body::Bytes;
use hyper::header::{ACCEPT, CONTENT_TYPE};
use hyper::{Request, Uri};
use hyper_util::rt::{TokioExecutor, TokioIo};
use quinn::crypto::rustls::QuicClientConfig;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream, UdpSocket};
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use zonecut_wire::{Flags, Header, MAX_MESSAGE, Question};

use crate::http::{MEDIA_TYPE, PATH};
use crate::{Trust, quic};

/// How long a datagram is waited for before it is sent again.
const RETRY: Duration = Duration::from_secs(2);

/// A connection on which each message has its length before it.
pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// The address that lets the system choose, in the peer's family.
pub fn any_address(peer: SocketAddr) -> IpAddr {
    if peer.is_ipv4() {
        Ipv4Addr::UNSPECIFIED.into()
    } else {
        Ipv6Addr::UNSPECIFIED.into()
    }
}

/// Sends until a reply to this query comes.
pub async fn over_udp(server: SocketAddr, query: &[u8]) -> io::Result<Vec<u8>> {
    let socket = UdpSocket::bind((any_address(server), 0)).await?;
    socket.connect(server).await?;
    let receive = async || loop {
        let mut reply = Vec::with_capacity(MAX_MESSAGE);
        socket.recv_buf(&mut reply).await?;
        if answers(&reply, query) {
            return Ok(reply);
        }
    };
    loop {
        socket.send(query).await?;
        if let Ok(result) = timeout(RETRY, receive()).await {
            return result;
        }
    }
}

/// Over TCP, or with `trust` over TLS.
pub async fn connect(server: SocketAddr, trust: Option<&Trust>) -> io::Result<Box<dyn Stream>> {
    match trust {
        Some(trust) => secure(server, trust, b"dot").await,
        None => Ok(Box::new(TcpStream::connect(server).await?)),
    }
}

/// Over TCP from `source`, which may be unspecified.
pub async fn connect_from(source: IpAddr, server: SocketAddr) -> io::Result<TcpStream> {
    let socket = match server {
        SocketAddr::V4(_) => TcpSocket::new_v4(),
        SocketAddr::V6(_) => TcpSocket::new_v6(),
    }?;
    // A socket that is not bound can share its port with those to other servers.
    if !source.is_unspecified() {
        socket.bind((source, 0).into())?;
    }
    socket.connect(server).await
}

/// Puts TLS on a connection, for a protocol that is not DNS.
pub async fn with_tls(stream: TcpStream, trust: &Trust) -> io::Result<Box<dyn Stream>> {
    let mut config = trust.config(b"", true)?;
    Arc::make_mut(&mut config).alpn_protocols.clear();
    let connecting = TlsConnector::from(config).connect(trust.name.clone(), stream);
    Ok(Box::new(connecting.await?))
}

/// Puts TLS 1.3 on a connection, for a zone transfer (RFC 9103 section 7).
pub async fn secure_transfer(stream: TcpStream, trust: &Trust) -> io::Result<Box<dyn Stream>> {
    let connecting =
        TlsConnector::from(trust.config(b"dot", false)?).connect(trust.name.clone(), stream);
    Ok(Box::new(connecting.await?))
}

/// Puts TLS 1.3 on a blocking stream, for a zone transfer (RFC 9103 section 7).
pub fn secure_blocking<S: io::Read + io::Write>(
    stream: S,
    trust: &Trust,
) -> io::Result<impl io::Read + io::Write + use<S>> {
    let connection =
        rustls::ClientConnection::new(trust.config(b"dot", false)?, trust.name.clone());
    Ok(rustls::StreamOwned::new(
        connection.map_err(io::Error::other)?,
        stream,
    ))
}

/// Posts a query over HTTP/2, to `/dns-query` unless there is another path.
pub async fn over_https(
    server: SocketAddr,
    trust: &Trust,
    path: Option<&str>,
    query: &[u8],
) -> io::Result<Vec<u8>> {
    let stream = TokioIo::new(secure(server, trust, b"h2").await?);
    let (mut sender, connection) =
        hyper::client::conn::http2::handshake(TokioExecutor::new(), stream)
            .await
            .map_err(io::Error::other)?;
    tokio::spawn(connection);
    let request = post(uri(server, trust, path)?, Bytes::copy_from_slice(query))?;
    let response = sender
        .send_request(request)
        .await
        .map_err(io::Error::other)?;
    if !response.status().is_success() {
        return Err(io::Error::other(format!(
            "the HTTP status is {}",
            response.status()
        )));
    }
    let body = Limited::new(response.into_body(), MAX_MESSAGE)
        .collect()
        .await
        .map_err(io::Error::other)?;
    Ok(body.to_bytes().into())
}

pub(crate) fn uri(server: SocketAddr, trust: &Trust, path: Option<&str>) -> io::Result<Uri> {
    let host = match &trust.name {
        ServerName::IpAddress(address) => {
            SocketAddr::new((*address).into(), server.port()).to_string()
        }
        name => format!("{}:{}", name.to_str(), server.port()),
    };
    Uri::try_from(format!("https://{host}{}", path.unwrap_or(PATH))).map_err(io::Error::other)
}

pub(crate) fn post(uri: Uri, query: Bytes) -> io::Result<Request<Full<Bytes>>> {
    Request::post(uri)
        .header(CONTENT_TYPE, MEDIA_TYPE)
        .header(ACCEPT, MEDIA_TYPE)
        .body(Full::new(query))
        .map_err(io::Error::other)
}

/// Sends a query with an ID of 0 on a connection of its own, and returns the stream of its replies.
pub async fn over_quic(
    server: SocketAddr,
    trust: &Trust,
    query: &[u8],
) -> io::Result<Box<dyn Stream>> {
    let crypto =
        QuicClientConfig::try_from(trust.config(quic::ALPN, false)?).map_err(io::Error::other)?;
    let endpoint = quinn::Endpoint::client((any_address(server), 0).into())?;
    let connecting = endpoint.connect_with(
        quinn::ClientConfig::new(Arc::new(crypto)),
        server,
        &trust.name.to_str(),
    );
    let (mut output, input) = connecting
        .map_err(io::Error::other)?
        .await?
        .open_bi()
        .await?;
    write_message(&mut output, query).await?;
    output.finish()?;
    Ok(Box::new(tokio::io::join(input, output)))
}

async fn secure(server: SocketAddr, trust: &Trust, protocol: &[u8]) -> io::Result<Box<dyn Stream>> {
    let stream = TcpStream::connect(server).await?;
    stream.set_nodelay(true)?;
    Ok(Box::new(
        TlsConnector::from(trust.config(protocol, true)?)
            .connect(trust.name.clone(), stream)
            .await?,
    ))
}

/// A message with its length before it (RFC 1035 section 4.2.2).
pub fn framed(wire: &[u8]) -> Vec<u8> {
    [&(wire.len() as u16).to_be_bytes(), wire].concat()
}

/// Sends one message, with its length.
pub async fn write_message(stream: &mut (impl AsyncWrite + Unpin), wire: &[u8]) -> io::Result<()> {
    stream.write_all(&framed(wire)).await?;
    stream.flush().await
}

/// The next message. Its length is taken off.
pub async fn read_message(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    let mut message = vec![0; stream.read_u16().await?.into()];
    stream.read_exact(&mut message).await?;
    Ok(message)
}

/// The first message, if all of it is there, and what follows it.
#[inline]
pub fn split_message(input: &[u8]) -> Option<(&[u8], &[u8])> {
    let (len, rest) = input.split_first_chunk()?;
    rest.split_at_checked(u16::from_be_bytes(*len).into())
}

/// Whether it has the query's ID and, if it has a question, the query's.
pub fn answers(reply: &[u8], query: &[u8]) -> bool {
    fn question(wire: &[u8]) -> Option<Question<'_>> {
        Some(Question::split(wire.get(Header::SIZE..)?)?.0)
    }
    Header::parse(reply).is_some_and(|header| {
        header.flags.has(Flags::QR)
            && reply[..2] == query[..2]
            && (header.questions == 0 || question(reply) == question(query))
    })
}
