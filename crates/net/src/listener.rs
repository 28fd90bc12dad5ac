//! Binding one address for both transports.

use std::io;
use std::net::{SocketAddr, TcpListener, UdpSocket};

use socket2::{Domain, Socket, Type};

use crate::Backend;

const BACKLOG: i32 = 1024;

/// Room for bursts. The system may grant less.
const SOCKET_BUFFER: usize = 2 << 20;

/// How often to look for a port that is free for both transports, when any port will do.
const PORT_TRIES: usize = 20;

/// The sockets of one address.
#[derive(Debug)]
#[non_exhaustive]
pub struct Listener {
    /// The address, with the port that was chosen if it was given as zero.
    pub address: SocketAddr,
    /// The TCP socket.
    pub tcp: TcpListener,
    /// The UDP sockets, among which the system spreads the clients.
    pub udp: Vec<UdpSocket>,
}

impl Listener {
    /// Binds the sockets that `workers` UDP workers of this back end need.
    pub fn bind(address: SocketAddr, workers: usize, backend: Backend) -> io::Result<Listener> {
        let sockets = if backend == Backend::Portable {
            1
        } else {
            workers
        };
        let mut tries = if address.port() == 0 { PORT_TRIES } else { 1 };
        loop {
            tries -= 1;
            match Listener::try_bind(address, sockets) {
                Err(error) if tries > 0 && error.kind() == io::ErrorKind::AddrInUse => {}
                result => return result,
            }
        }
    }

    fn try_bind(address: SocketAddr, udp_sockets: usize) -> io::Result<Listener> {
        // TCP goes first: it shows a second server on the port, which shared UDP would not.
        let tcp = bind_tcp(address)?;
        let address = tcp.local_addr()?;

        let udp = (0..udp_sockets)
            .map(|_| bind_shared(address, udp_sockets > 1))
            .collect::<io::Result<_>>()?;
        Ok(Listener { address, tcp, udp })
    }
}

/// A socket for TCP, TLS or HTTP.
pub fn bind_tcp(address: SocketAddr) -> io::Result<TcpListener> {
    let tcp = open(address, Type::STREAM)?;
    tcp.set_reuse_address(true)?;
    tcp.bind(&address.into())?;
    tcp.listen(BACKLOG)?;
    Ok(tcp.into())
}

/// A socket for QUIC.
pub fn bind_udp(address: SocketAddr) -> io::Result<UdpSocket> {
    bind_shared(address, false)
}

fn bind_shared(address: SocketAddr, is_shared: bool) -> io::Result<UdpSocket> {
    let udp = open(address, Type::DGRAM)?;
    udp.set_reuse_port(is_shared)?;
    _ = udp.set_recv_buffer_size(SOCKET_BUFFER);
    _ = udp.set_send_buffer_size(SOCKET_BUFFER);
    udp.bind(&address.into())?;
    Ok(udp.into())
}

fn open(address: SocketAddr, kind: Type) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    Ok(socket)
}
