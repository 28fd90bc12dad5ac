//! One query to one server, for `zonecut query`.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpStream, UdpSocket};
use tokio::time::timeout;
use zonecut_wire::{Flags, Header, MAX_MESSAGE, Question};

use crate::config::Sources;

/// How long a datagram is waited for before it is sent again.
const RETRY: Duration = Duration::from_secs(2);

pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// Sends until a reply to this query comes.
pub async fn over_udp(server: SocketAddr, query: &[u8]) -> io::Result<Vec<u8>> {
    let socket = UdpSocket::bind(Sources::default().transfer(server)).await?;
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

pub async fn over_tcp(server: SocketAddr, query: &[u8]) -> io::Result<Box<dyn Stream>> {
    let mut stream = TcpStream::connect(server).await?;
    write_message(&mut stream, query).await?;
    Ok(Box::new(stream))
}

/// With its length before it (RFC 1035 section 4.2.2).
pub async fn write_message(stream: &mut (impl AsyncWrite + Unpin), wire: &[u8]) -> io::Result<()> {
    stream
        .write_all(&[&(wire.len() as u16).to_be_bytes(), wire].concat())
        .await?;
    stream.flush().await
}

pub async fn read_message(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    let mut message = vec![0; stream.read_u16().await?.into()];
    stream.read_exact(&mut message).await?;
    Ok(message)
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
