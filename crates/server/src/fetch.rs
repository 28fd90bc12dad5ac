//! Asking other servers: the sockets around an [`Exchange`] or an [`Incoming`] transfer.

use std::cell::Cell;
use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use socket2::{Domain, Socket, Type};
use tokio::net::UdpSocket;
use zonecut_authority::{Exchange, Incoming, ReplyError, Transferred};
use zonecut_config::Upstream;
use zonecut_net::client;
use zonecut_wire::rdata::Soa;
use zonecut_wire::{Flags, Message, Name, Rcode, Rtype};
use zonecut_zone::Zone;

use crate::clock::now;

const REPLY_TIME: Duration = Duration::from_secs(2);
const CONNECT_TIME: Duration = Duration::from_secs(3);

/// How long a primary may take over one message of a transfer.
const MESSAGE_TIME: Duration = Duration::from_secs(30);

/// Sends one request over UDP, from a port of its own.
pub async fn over_udp(
    mut exchange: Exchange,
    source: SocketAddr,
    server: SocketAddr,
) -> anyhow::Result<Message> {
    let socket = UdpSocket::bind(source).await?;
    socket.connect(server).await?;
    socket.send(exchange.request()).await?;
    let listen = async {
        let mut reply = vec![0; zonecut_net::MAX_DATAGRAM];
        loop {
            let size = socket.recv(&mut reply).await?;
            match exchange.read(&reply[..size], now()) {
                Err(ReplyError::Unrelated) => {}
                result => return Ok(result?),
            }
        }
    };
    tokio::time::timeout(REPLY_TIME, listen)
        .await
        .context("no reply")?
}

/// The primary's serial, and the seconds that its own copy has left.
pub async fn serial(
    zone: Name<'_>,
    upstream: &Upstream,
    source: SocketAddr,
    primary: SocketAddr,
) -> anyhow::Result<(u32, Option<u32>)> {
    let reply = over_udp(
        Exchange::soa(zone, upstream.key.as_ref(), now()),
        source,
        primary,
    )
    .await?;
    let soa = reply
        .answer
        .iter()
        .find(|record| record.rtype == Rtype::SOA && record.owner.name() == zone);
    let soa = soa
        .filter(|_| reply.header.flags.has(Flags::AA))
        .and_then(|soa| Soa::parse(&soa.data));
    Ok((
        soa.context("it does not have the zone")?.serial,
        reply.expire(),
    ))
}

/// Tries IXFR if there is a copy, then AXFR, and then AXFR without EDNS if that is the trouble.
pub fn transfer(
    zone: Name<'_>,
    mut current: Option<Zone>,
    upstream: &Upstream,
    source: SocketAddr,
    primary: SocketAddr,
) -> anyhow::Result<(Transferred, Option<u32>)> {
    let (ours, mut edns) = (current.as_ref().map(|zone| zone.soa().serial), true);
    loop {
        let was_incremental = current.is_some();
        let mut incoming = Incoming::new(
            zone,
            current.take(),
            upstream.key.as_ref(),
            edns,
            upstream.max_size,
            now(),
        );
        let stream = connect(source, primary).context("cannot connect")?;
        match receive(stream, &mut incoming, upstream) {
            Ok(Transferred::Whole(zone))
                if ours.is_some_and(|ours| {
                    !zonecut_wire::rdata::serial_after(zone.soa().serial, ours)
                }) =>
            {
                return Ok((Transferred::Nothing(zone.soa().serial), incoming.expire()));
            }
            Ok(transferred) => return Ok((transferred, incoming.expire())),
            Err(error) => match error.downcast_ref() {
                Some(ReplyError::Mismatch | ReplyError::Invalid(_) | ReplyError::Rcode(_))
                    if was_incremental => {}
                Some(ReplyError::Rcode(Rcode::FORMERR | Rcode::NOTIMP)) if edns => edns = false,
                _ => return Err(error),
            },
        }
    }
}

fn connect(source: SocketAddr, primary: SocketAddr) -> io::Result<TcpStream> {
    let socket = Socket::new(Domain::for_address(primary), Type::STREAM, None)?;
    if !source.ip().is_unspecified() {
        socket.bind(&source.into())?;
    }
    socket.connect_timeout(&primary.into(), CONNECT_TIME)?;
    socket.set_write_timeout(Some(MESSAGE_TIME))?;
    Ok(socket.into())
}

fn receive(
    stream: TcpStream,
    incoming: &mut Incoming,
    upstream: &Upstream,
) -> anyhow::Result<Transferred> {
    let end = Instant::now() + upstream.max_time;
    let deadline = &Cell::new(end.min(Instant::now() + MESSAGE_TIME));
    let stream = Timed { stream, deadline };
    let mut read = |stream: &mut dyn Duplex| {
        let (request, mut message) = (incoming.request(), Vec::new());
        stream.write_all(&client::framed(request))?;
        stream.flush()?;
        loop {
            let mut len = [0; 2];
            let result = stream.read_exact(&mut len).and_then(|()| {
                message.resize(u16::from_be_bytes(len).into(), 0);
                stream.read_exact(&mut message)
            });
            match result {
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                    bail!("the connection closed before the end of the transfer")
                }
                result => result?,
            }
            if let Some(transferred) = incoming.read(&message, now())? {
                return Ok(transferred);
            }
            deadline.set(end.min(Instant::now() + MESSAGE_TIME));
        }
    };
    match &upstream.trust {
        Some(trust) => read(&mut client::secure_blocking(stream, trust)?),
        None => read(&mut { stream }),
    }
}

trait Duplex: Read + Write {}

impl<T: Read + Write> Duplex for T {}

/// Reads by a deadline that no trickle of octets can move.
struct Timed<'d> {
    stream: TcpStream,
    deadline: &'d Cell<Instant>,
}

impl Read for Timed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        use io::ErrorKind::{Interrupted, TimedOut, WouldBlock};
        loop {
            let left = self
                .deadline
                .get()
                .checked_duration_since(Instant::now())
                .filter(|left| !left.is_zero());
            self.stream.set_read_timeout(Some(
                left.ok_or_else(|| io::Error::other("the transfer takes too long"))?,
            ))?;
            match self.stream.read(buffer) {
                Err(error) if matches!(error.kind(), Interrupted | TimedOut | WouldBlock) => {}
                result => return result,
            }
        }
    }
}

impl Write for Timed<'_> {
    fn write(&mut self, octets: &[u8]) -> io::Result<usize> {
        self.stream.write(octets)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream.flush()
    }
}
