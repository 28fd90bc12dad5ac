//! One client's way to one server: the rate, the retries, and the turn to TCP.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::Context;
use tokio::net::UdpSocket;
use tokio::time::{Instant, sleep_until, timeout};
use zonecut_dnssec::{Tsig, TsigKey};
use zonecut_net::client;
use zonecut_wire::{Flags, Header, MAX_MESSAGE, Message, Rcode};

use super::question::Question;
use crate::clock;
use crate::lock::lock;

/// A resolver may need longer, and its reply to an earlier try still counts.
const TRIES: u32 = 3;
const RECURSIVE_TRIES: u32 = 6;

/// After this many silences in a row, the server is down or drops this client, and one try will do.
const MUTE: u32 = 32;

pub enum Reply {
    Message(Message),
    Silence,
    /// What is wrong with it.
    Broken(&'static str),
}

/// Spaces all queries to one server.
pub struct Pace {
    gap: Duration,
    next: Mutex<Instant>,
}

pub struct Line {
    pub server: SocketAddr,
    /// It may be unspecified.
    pub source: IpAddr,
    pub key: Option<TsigKey>,
    pace: Arc<Pace>,
    timeout: Duration,
    /// Over UDP: how many questions in a row have got no reply, and whether any has got one.
    silences: AtomicU32,
    has_heard: AtomicBool,
}

impl Pace {
    pub fn new(rate: u32) -> Pace {
        Pace {
            gap: Duration::from_secs(1) / rate.max(1),
            next: Mutex::new(Instant::now()),
        }
    }

    pub async fn wait(&self) {
        let turn = {
            let mut next = lock(&self.next);
            let turn = Instant::now().max(*next);
            *next = turn + self.gap;
            turn
        };
        sleep_until(turn).await;
    }
}

impl Line {
    pub fn new(
        (server, pace): (SocketAddr, &Arc<Pace>),
        source: Option<IpAddr>,
        key: Option<TsigKey>,
        timeout: Duration,
    ) -> Line {
        Line {
            server,
            source: source.unwrap_or(client::any_address(server)),
            key,
            pace: pace.clone(),
            timeout,
            silences: AtomicU32::new(0),
            has_heard: AtomicBool::new(false),
        }
    }

    pub async fn wait_for_turn(&self) {
        self.pace.wait().await;
    }

    /// An error is this machine's, and says nothing of the server.
    pub async fn ask(&self, question: &Question) -> anyhow::Result<Reply> {
        let socket = UdpSocket::bind((self.source, 0)).await.with_context(|| {
            let source = self.source;
            format!("cannot send from {source}; `--source` takes addresses of this machine")
        })?;
        let server = self.server;
        (socket.connect(server).await).with_context(|| {
            format!("cannot send to {server}; check the address and `--source`")
        })?;
        let (mut query, mut tsig) = (question.query(), self.key.as_ref().map(Tsig::new));
        if let Some(tsig) = &mut tsig {
            tsig.sign(&mut query, clock::now());
        }
        let tries = match question.recurse {
            _ if self.silences.load(Ordering::Relaxed) >= MUTE => 1,
            true => RECURSIVE_TRIES,
            false => TRIES,
        };
        let datagram = self.persist(tries, || over_udp(&socket, &query)).await;
        drop(socket);
        if datagram.is_some() {
            self.silences.store(0, Ordering::Relaxed);
            self.has_heard.store(true, Ordering::Relaxed);
        } else {
            self.silences.fetch_add(1, Ordering::Relaxed);
        }
        let is_truncated = |wire| Header::parse(wire).is_some_and(|it| it.flags.has(Flags::TC));
        let over_tcp = |tries| self.persist(tries, || self.over_tcp(&query));
        let wire = match &datagram {
            Some(wire) if is_truncated(wire) => {
                let failure = Reply::Broken("truncated, and no reply over TCP");
                over_tcp(tries).await.ok_or(failure)
            }
            // A server that answers only some datagrams may be limiting their rate.
            None if self.has_heard.load(Ordering::Relaxed) => {
                over_tcp(1).await.ok_or(Reply::Silence)
            }
            _ => datagram.clone().ok_or(Reply::Silence),
        };
        let wire = match wire {
            Ok(wire) => wire,
            Err(failure) => return Ok(failure),
        };
        let Ok(message) = Message::parse_leniently(&wire) else {
            return Ok(Reply::Broken("a malformed reply"));
        };
        // A server that refuses the key cannot sign its refusal (RFC 8945 section 5.3.2).
        let is_forged = message.rcode() != Rcode::NOTAUTH
            && tsig.is_some_and(|mut tsig| tsig.verify(&wire, clock::now()).is_err());
        Ok(match is_forged {
            true => Reply::Broken("a reply without a good TSIG signature"),
            false => Reply::Message(message),
        })
    }

    async fn persist<F: Future<Output = io::Result<Vec<u8>>>>(
        &self,
        tries: u32,
        attempt: impl Fn() -> F,
    ) -> Option<Vec<u8>> {
        for _ in 0..tries {
            self.pace.wait().await;
            if let Ok(Ok(reply)) = timeout(self.timeout, attempt()).await {
                return Some(reply);
            }
        }
        None
    }

    async fn over_tcp(&self, query: &[u8]) -> io::Result<Vec<u8>> {
        let mut stream = client::connect_from(self.source, self.server).await?;
        client::write_message(&mut stream, query).await?;
        let reply = client::read_message(&mut stream).await?;
        let is_ours = client::answers(&reply, query);
        is_ours
            .then_some(reply)
            .ok_or(io::ErrorKind::InvalidData.into())
    }
}

async fn over_udp(socket: &UdpSocket, query: &[u8]) -> io::Result<Vec<u8>> {
    socket.send(query).await?;
    let mut reply = Vec::with_capacity(MAX_MESSAGE);
    while !client::answers(&reply, query) {
        reply.clear();
        socket.recv_buf(&mut reply).await?;
    }
    Ok(reply)
}
