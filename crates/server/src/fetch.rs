//! Asking other servers: the sockets around an [`Exchange`] or an [`Incoming`] transfer.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::io::BufReader;
use tokio::net::UdpSocket;
use tokio::task::spawn_blocking;
use tokio::time::{Instant, timeout, timeout_at};
use zonecut_authority::{Exchange, Incoming, ReplyError, Transferred};
use zonecut_config::{Peer, Upstream};
use zonecut_keeper::Failure;
use zonecut_net::client::{self, Stream};
use zonecut_wire::rdata::Soa;
use zonecut_wire::{Flags, MAX_MESSAGE, Message, Name, Rcode, Rtype};
use zonecut_zone::Zone;

use crate::clock::now;

const REPLY_TIME: Duration = Duration::from_secs(2);
const CONNECT_TIME: Duration = Duration::from_secs(3);

/// How long a primary may take over one message of a transfer.
const MESSAGE_TIME: Duration = Duration::from_secs(30);

/// A zone or its changes, and the seconds that the primary's own copy has left.
type Received = (Transferred, Option<u32>);

/// Sends one request over UDP, from a port of its own.
pub async fn over_udp(
    mut exchange: Exchange,
    source: SocketAddr,
    server: SocketAddr,
) -> Result<Message, Failure> {
    let ask = async {
        let socket = UdpSocket::bind(source).await?;
        socket.connect(server).await?;
        socket.send(exchange.request()).await?;
        let mut reply = vec![0; zonecut_net::MAX_DATAGRAM];
        loop {
            let size = socket.recv(&mut reply).await?;
            match exchange.read(&reply[..size], now()) {
                Err(ReplyError::Unrelated) => {}
                result => return io::Result::Ok(result),
            }
        }
    };
    let result = timeout(REPLY_TIME, ask)
        .await
        .map_err(|_| Failure::silence("no reply"))?;
    result.map_err(Failure::silence)?.map_err(Failure::new)
}

/// The serial in the reply to a question for the SOA, and the seconds that the sender's copy has left.
pub fn serial_in(reply: &Message, zone: Name<'_>) -> Result<(u32, Option<u32>), Failure> {
    let mut records = reply.answer.iter();
    let soa = records.find(|record| record.rtype == Rtype::SOA && record.owner.name() == zone);
    let soa = soa
        .filter(|_| reply.header.flags.has(Flags::AA))
        .and_then(|soa| Soa::parse(&soa.data));
    let soa = soa.ok_or_else(|| Failure::new("it does not have the zone"))?;
    Ok((soa.serial, reply.expire()))
}

pub struct Transfer<'a> {
    pub zone: Name<'a>,
    pub peer: &'a Peer,
    pub upstream: &'a Upstream,
    pub source: SocketAddr,
    /// Whether any message has come.
    pub has_heard: bool,
}

impl Transfer<'_> {
    /// Asks for the changes since `base`, or else for the whole zone, without EDNS if that is the trouble.
    pub async fn run(&mut self, base: Option<Zone>) -> Result<Received, Failure> {
        let is_whole = base.is_none();
        match self.attempt(base, true).await? {
            Err(ReplyError::Rcode(Rcode::FORMERR | Rcode::NOTIMP)) if is_whole => {
                self.attempt(None, false).await?
            }
            result => result,
        }
        .map_err(Failure::new)
    }

    async fn attempt(
        &mut self,
        base: Option<Zone>,
        edns: bool,
    ) -> Result<Result<Received, ReplyError>, Failure> {
        let (key, limit) = (self.peer.key.as_ref(), self.upstream.max_size);
        let end = Instant::now() + self.upstream.max_time;
        let mut stream = BufReader::with_capacity(MAX_MESSAGE, self.connect(end).await?);
        let mut incoming = Incoming::new(self.zone, base, key, edns, limit, now());
        if !self.upstream.checks_digest {
            incoming = incoming.without_digest_check();
        }
        in_time(end, client::write_message(&mut stream, incoming.request())).await?;
        loop {
            let mut messages = vec![in_time(end, client::read_message(&mut stream)).await?];
            self.has_heard = true;
            while client::split_message(stream.buffer()).is_some() {
                messages.push(in_time(end, client::read_message(&mut stream)).await?);
            }
            // The last message has the whole zone compiled, which the threads for sockets must not wait for.
            let read = move || {
                let mut results = messages.iter().map(|message| incoming.read(message, now()));
                (results.find_map(Result::transpose), incoming)
            };
            let result;
            (result, incoming) = spawn_blocking(read).await.map_err(Failure::new)?;
            if let Some(result) = result {
                return Ok(result.map(|transferred| (transferred, incoming.expire())));
            }
        }
    }

    async fn connect(&self, end: Instant) -> Result<Box<dyn Stream>, Failure> {
        let connecting = timeout(
            CONNECT_TIME,
            client::connect_from(self.source.ip(), self.peer.address),
        );
        let stream = connecting
            .await
            .unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()));
        let stream =
            stream.map_err(|error| Failure::silence(format!("cannot connect: {error}")))?;
        match &self.upstream.trust {
            Some(trust) => in_time(end, client::secure_transfer(stream, trust)).await,
            None => Ok(Box::new(stream)),
        }
    }
}

/// One step of a transfer, by a deadline that no trickle of octets can move.
async fn in_time<T>(end: Instant, step: impl Future<Output = io::Result<T>>) -> Result<T, Failure> {
    // A step that is ready at once is not timed out.
    let is_late = Instant::now() >= end;
    match timeout_at(end.min(Instant::now() + MESSAGE_TIME), step).await {
        Ok(Ok(value)) if !is_late => Ok(value),
        Ok(Err(error)) if error.kind() == io::ErrorKind::UnexpectedEof => Err(Failure::new(
            "the connection closed before the end of the transfer",
        )),
        Ok(Err(error)) => Err(Failure::new(error)),
        Ok(Ok(_)) | Err(_) => Err(Failure::new("the transfer takes too long")),
    }
}
