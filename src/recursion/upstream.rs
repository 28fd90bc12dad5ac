//! One query to another server, with a socket of its own.

use std::io;
use std::net::SocketAddr;

use socket2::{Domain, Socket, Type};
use tokio::net::UdpSocket;
use tokio::sync::mpsc::Sender;
use zonecut_dnssec::random;
use zonecut_net::{MAX_DATAGRAM, client, report_unreachable};
use zonecut_resolver::QueryId;

/// A packet from the server, or that none will come.
pub type Arrival = (QueryId, Option<Vec<u8>>);

/// Passes on what comes back, until the task is aborted or the server cannot be reached.
pub async fn ask(
    id: QueryId,
    server: SocketAddr,
    tcp: bool,
    wire: Vec<u8>,
    arrive: Sender<Arrival>,
) {
    _ = if tcp {
        over_tcp(id, server, &wire, &arrive).await
    } else {
        over_udp(id, server, &wire, &arrive).await
    };
    _ = arrive.send((id, None)).await;
}

async fn over_udp(
    id: QueryId,
    server: SocketAddr,
    wire: &[u8],
    arrive: &Sender<Arrival>,
) -> io::Result<()> {
    let socket = connected(server)?.into();
    report_unreachable(&socket, server.is_ipv4());
    socket.send(wire)?;
    let socket = UdpSocket::from_std(socket)?;
    // A packet that is not the reply must not end the wait for it.
    loop {
        let mut packet = Vec::with_capacity(MAX_DATAGRAM);
        socket.recv_buf(&mut packet).await?;
        _ = arrive.send((id, Some(packet))).await;
    }
}

async fn over_tcp(
    id: QueryId,
    server: SocketAddr,
    wire: &[u8],
    arrive: &Sender<Arrival>,
) -> io::Result<()> {
    let mut stream = client::connect(server, None).await?;
    client::write_message(&mut stream, wire).await?;
    let message = client::read_message(&mut stream).await?;
    _ = arrive.send((id, Some(message))).await;
    Ok(())
}

/// A socket that hears only this server, on any unprivileged port (RFC 5452 section 9.2).
fn connected(server: SocketAddr) -> io::Result<Socket> {
    #[cfg(target_os = "linux")]
    let socket = Socket::new(Domain::for_address(server), Type::DGRAM.nonblocking(), None)?;
    #[cfg(not(target_os = "linux"))]
    let socket = Socket::new(Domain::for_address(server), Type::DGRAM, None)
        .and_then(|socket| socket.set_nonblocking(true).map(|()| socket))?;

    let any = client::any_address(server);
    let dice = random::<8>();
    let ports = dice
        .as_chunks()
        .0
        .iter()
        .map(|&octets| u16::from_be_bytes(octets));
    // If all of these are taken, the system picks a port from its own, smaller range.
    _ = ports
        .filter(|&port| port >= 1024)
        .find(|&port| socket.bind(&SocketAddr::new(any, port).into()).is_ok());
    socket.connect(&server.into())?;
    Ok(socket)
}
