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

/// How a socket is bound.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Binding {
    /// Whether the machine need not have the address yet. Only Linux allows that.
    pub is_free: bool,
    /// Whether several UDP sockets share the address.
    pub is_shared: bool,
    /// Whether an IPv6 socket takes IPv4 too.
    pub is_dual: bool,
}

impl Listener {
    /// Of sockets that are bound already.
    pub fn new(tcp: TcpListener, udp: Vec<UdpSocket>) -> io::Result<Listener> {
        let address = tcp.local_addr()?;
        Ok(Listener { address, tcp, udp })
    }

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

        let binding = Binding {
            is_shared: udp_sockets > 1,
            ..Binding::default()
        };
        let udp = (0..udp_sockets)
            .map(|_| binding.udp(address))
            .collect::<io::Result<_>>()?;
        Ok(Listener { address, tcp, udp })
    }
}

/// A socket for TCP, TLS or HTTP.
pub fn bind_tcp(address: SocketAddr) -> io::Result<TcpListener> {
    Binding::default().tcp(address)
}

/// A socket for QUIC.
pub fn bind_udp(address: SocketAddr) -> io::Result<UdpSocket> {
    Binding::default().udp(address)
}

/// A socket for both families gives IPv4 addresses in IPv6's form.
#[inline]
pub(crate) fn canonical(address: SocketAddr) -> SocketAddr {
    match address.ip().to_canonical() {
        ip if ip.is_ipv4() => (ip, address.port()).into(),
        _ => address,
    }
}

impl Binding {
    /// A socket for TCP, TLS or HTTP.
    pub fn tcp(self, address: SocketAddr) -> io::Result<TcpListener> {
        let tcp = self.open(address, Type::STREAM)?;
        tcp.set_reuse_address(true)?;
        tcp.bind(&address.into())?;
        tcp.listen(BACKLOG)?;
        Ok(tcp.into())
    }

    /// A socket for UDP or QUIC.
    pub fn udp(self, address: SocketAddr) -> io::Result<UdpSocket> {
        let socket = self.open(address, Type::DGRAM)?;
        socket.set_reuse_port(self.is_shared)?;
        _ = socket.set_recv_buffer_size(SOCKET_BUFFER);
        _ = socket.set_send_buffer_size(SOCKET_BUFFER);
        let udp = UdpSocket::from(socket);
        // The kernel notes the address that was asked as a datagram comes, which may be at once.
        #[cfg(target_os = "linux")]
        if address.ip().is_unspecified() {
            crate::udp::prepare(&udp)?;
        }
        socket2::SockRef::from(&udp).bind(&address.into())?;
        Ok(udp)
    }

    fn open(self, address: SocketAddr, kind: Type) -> io::Result<Socket> {
        let socket = Socket::new(Domain::for_address(address), kind, None)?;
        if address.is_ipv6() {
            socket.set_only_v6(!self.is_dual)?;
        }
        #[cfg(target_os = "linux")]
        match address {
            _ if !self.is_free => {}
            SocketAddr::V4(_) => socket.set_freebind_v4(true)?,
            SocketAddr::V6(_) => socket.set_freebind_v6(true)?,
        }
        Ok(socket)
    }
}
