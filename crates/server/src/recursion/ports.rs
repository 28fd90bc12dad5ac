//! The UDP sockets of one engine's queries, one for each.
//!
//! They have a poller of their own. With a task on the runtime for each, a query would also take
//! two more system calls: a read that finds nothing, and the end of its registration.

use std::collections::HashMap;
use std::future::ready;
use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::time::Duration;

use mio::{Events, Interest, Poll, Token};
use socket2::{Domain, Socket, Type};
use tokio::io::unix::AsyncFd;
use zonecut_dnssec::random;
use zonecut_net::report_unreachable;
use zonecut_resolver::QueryId;

use super::source;

/// How many sockets are heard of at once.
const EVENTS: usize = 64;

pub struct Ports {
    poll: AsyncFd<Poll>,
    events: Events,
    open: HashMap<Token, (QueryId, mio::net::UdpSocket)>,
    last: usize,
    /// Those to be read in this round, and those that have been and may have more.
    due: Vec<Token>,
    read: Vec<Token>,
}

impl Ports {
    // It is deprecated for types that could change their descriptor, which a `Poll` cannot.
    #[allow(deprecated)]
    pub fn new() -> io::Result<Ports> {
        Ok(Ports {
            poll: AsyncFd::with_interest(Poll::new()?, tokio::io::Interest::READABLE)?,
            events: Events::with_capacity(EVENTS),
            open: HashMap::new(),
            last: 0,
            due: Vec::new(),
            read: Vec::new(),
        })
    }

    /// Sends a query. It waits for nothing.
    pub async fn send(
        &mut self,
        id: QueryId,
        (sources, server): (&[IpAddr], SocketAddr),
        wire: &[u8],
    ) -> io::Result<Token> {
        let open = |source| ready(connected(source, server));
        let socket = UdpSocket::from(source::open(sources, server, open).await?);
        report_unreachable(&socket, server.is_ipv4());
        socket.send(wire)?;
        self.last = self.last.wrapping_add(1);
        let (token, mut socket) = (Token(self.last), mio::net::UdpSocket::from_std(socket));
        let registry = self.poll.get_ref().registry();
        registry.register(&mut socket, token, Interest::READABLE)?;
        self.open.insert(token, (id, socket));
        Ok(token)
    }

    pub fn close(&mut self, token: Token) {
        self.open.remove(&token);
    }

    /// The size of the next packet, or none for an error such as ICMP brings. Nothing is lost if
    /// this is dropped.
    pub async fn receive(&mut self, packet: &mut [u8]) -> (QueryId, Option<usize>) {
        loop {
            while let Some(token) = self.due.pop() {
                let Some((id, socket)) = self.open.get(&token) else {
                    continue;
                };
                let size = match socket.recv(packet) {
                    Err(error) if error.kind() == io::ErrorKind::WouldBlock => continue,
                    result => result.ok(),
                };
                // A packet that is not the reply must not end the wait for it.
                self.read.push(token);
                return (*id, size);
            }
            self.begin_round().await;
        }
    }

    /// Each socket has one turn in a round, so that a flood on one holds up nothing else.
    async fn begin_round(&mut self) {
        self.read.retain(|token| self.open.contains_key(token));
        if !self.read.is_empty() {
            tokio::task::yield_now().await;
            _ = (self.poll.get_mut()).poll(&mut self.events, Some(Duration::ZERO));
        } else if let Ok(mut guard) = self.poll.readable_mut().await {
            let polled = (guard.get_inner_mut()).poll(&mut self.events, Some(Duration::ZERO));
            if polled.is_ok() && self.events.iter().count() < EVENTS {
                guard.clear_ready();
            }
        } else {
            // The runtime is ending.
            std::future::pending().await
        }
        self.due.append(&mut self.read);
        self.due.extend(self.events.iter().map(|it| it.token()));
        self.due.sort_unstable_by(|a, b| b.cmp(a));
        self.due.dedup();
    }
}

/// A socket that hears only this server, on any unprivileged port (RFC 5452 section 9.2).
fn connected(source: IpAddr, server: SocketAddr) -> io::Result<Socket> {
    #[cfg(target_os = "linux")]
    let socket = Socket::new(Domain::for_address(server), Type::DGRAM.nonblocking(), None)?;
    #[cfg(not(target_os = "linux"))]
    let socket = Socket::new(Domain::for_address(server), Type::DGRAM, None)
        .and_then(|socket| socket.set_nonblocking(true).map(|()| socket))?;

    let bind = |port| socket.bind(&SocketAddr::new(source, port).into());
    let dice = random::<8>();
    let ports = dice
        .as_chunks()
        .0
        .iter()
        .map(|&octets| u16::from_be_bytes(octets));
    // If all of these are taken, the system picks a port from its own, smaller range.
    if !ports
        .filter(|&port| port >= 1024)
        .any(|port| bind(port).is_ok())
    {
        bind(0)?;
    }
    socket.connect(&server.into())?;
    Ok(socket)
}
