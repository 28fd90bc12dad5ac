//! One query to another server: with a socket of its own, or through an encrypted forwarder's.

use std::collections::HashMap;
use std::future::ready;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use socket2::{Domain, Socket, Type};
use tokio::net::UdpSocket;
use tokio::sync::mpsc::Sender;
use zonecut_config::Routes;
use zonecut_dnssec::random;
use zonecut_net::{MAX_DATAGRAM, client, report_unreachable};
use zonecut_resolver::QueryId;

use super::forwarder::Forwarder;
use super::source;

/// A packet from the server, or that none will come.
pub type Arrival = (QueryId, Option<Vec<u8>>);

/// One engine's ways to other servers.
pub struct Upstream {
    sources: Vec<IpAddr>,
    encrypted: HashMap<SocketAddr, Arc<Forwarder>>,
    arrive: Sender<Arrival>,
}

impl Upstream {
    pub fn new(routes: &Routes, arrive: Sender<Arrival>) -> io::Result<Arc<Upstream>> {
        let mut encrypted = HashMap::new();
        for (&server, encryption) in &routes.forwarders {
            if let Some(encryption) = encryption {
                encrypted.insert(server, Forwarder::new(server, encryption, &routes.sources)?);
            }
        }
        Ok(Arc::new(Upstream {
            sources: routes.sources.clone(),
            encrypted,
            arrive,
        }))
    }

    /// Passes on what comes back, until the task is aborted or the server cannot be reached.
    pub async fn ask(self: Arc<Self>, id: QueryId, server: SocketAddr, tcp: bool, wire: Vec<u8>) {
        // The boxes keep the task of a query over UDP small.
        let reply = match self.encrypted.get(&server) {
            Some(forwarder) => Box::pin(forwarder.ask(&wire)).await,
            None if tcp => Box::pin(self.over_tcp(server, &wire)).await.ok(),
            None => self.over_udp(id, server, &wire).await.ok(),
        };
        if reply.is_some() {
            _ = self.arrive.send((id, reply)).await;
        }
        _ = self.arrive.send((id, None)).await;
    }

    /// Ends only with an error, such as the one that ICMP brings.
    async fn over_udp(&self, id: QueryId, server: SocketAddr, wire: &[u8]) -> io::Result<Vec<u8>> {
        let open = |source| ready(connected(source, server));
        let socket = source::open(&self.sources, server, open).await?.into();
        report_unreachable(&socket, server.is_ipv4());
        socket.send(wire)?;
        let socket = UdpSocket::from_std(socket)?;
        // A packet that is not the reply must not end the wait for it.
        loop {
            let mut packet = Vec::with_capacity(MAX_DATAGRAM);
            socket.recv_buf(&mut packet).await?;
            _ = self.arrive.send((id, Some(packet))).await;
        }
    }

    async fn over_tcp(&self, server: SocketAddr, wire: &[u8]) -> io::Result<Vec<u8>> {
        let open = |source| client::connect_from(source, server);
        let mut stream = source::open(&self.sources, server, open).await?;
        client::write_message(&mut stream, wire).await?;
        client::read_message(&mut stream).await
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
