//! The sockets of one address: taken from those that the process was given, or else bound.

use std::io;
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::os::fd::OwnedFd;
use std::sync::Arc;

use anyhow::anyhow;
use serde::{Deserialize, Serialize};
use socket2::{SockRef, Type};
use tracing::warn;
use zonecut_net::Binding;

/// How often to look for a port that is free for both transports, when any port will do.
const PORT_TRIES: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Plain,
    Tls,
    Https,
    Quic,
    Metrics,
}

pub struct Post {
    pub role: Role,
    /// With the port that was chosen, if it was given as zero.
    pub address: SocketAddr,
    pub tcp: Option<TcpListener>,
    pub udp: Vec<Arc<UdpSocket>>,
    pub origin: Origin,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    Configured,
    /// It is an address of an interface, and goes with that.
    Followed,
    /// The service manager has made it, and it is served though it is not configured.
    Given,
}

/// The sockets that have come from a service manager or from the server before this one.
#[derive(Default)]
pub struct Pile(Vec<Spare>);

struct Spare {
    socket: OwnedFd,
    address: SocketAddr,
    is_stream: bool,
    /// What it has been for, unless it is a service manager's.
    role: Option<Role>,
}

impl Pile {
    pub fn add(&mut self, socket: OwnedFd, role: Option<Role>) -> io::Result<()> {
        let view = SockRef::from(&socket);
        let address = view.local_addr()?.as_socket();
        let address = address.ok_or_else(|| io::Error::other("it is no IP socket"))?;
        let is_stream = view.r#type()? == Type::STREAM;
        self.0.push(Spare {
            socket,
            address,
            is_stream,
            role,
        });
        Ok(())
    }

    /// The addresses of the service manager's sockets that nothing has taken.
    pub fn given(&self) -> Vec<SocketAddr> {
        let given = self.0.iter().filter(|spare| spare.role.is_none());
        let mut all = Vec::from_iter(given.map(|spare| spare.address));
        all.sort();
        all.dedup();
        all
    }

    /// With `workers` UDP sockets if it is for plain DNS. An address that is not up yet is served
    /// once it is. Gives nothing if this machine lacks its family.
    pub fn post(
        &mut self,
        role: Role,
        wanted: SocketAddr,
        workers: usize,
    ) -> anyhow::Result<Option<Post>> {
        let mut binding = Binding::default();
        let result = match self.bind(role, wanted, workers, binding) {
            Err(error) if error.kind() == io::ErrorKind::AddrNotAvailable => {
                binding.is_free = true;
                let post = self.bind(role, wanted, workers, binding).map_err(|_| error);
                post.inspect(|_| {
                    warn!(
                        "{} is not an address of this machine now, and is served once it is",
                        wanted.ip()
                    )
                })
            }
            result => result,
        };
        match result {
            Err(error) if error.raw_os_error() == Some(nix::errno::Errno::EAFNOSUPPORT as i32) => {
                warn!("not listening on {wanted}, since this machine lacks its address family");
                Ok(None)
            }
            result => result.map(Some).map_err(|error| explain(wanted, &error)),
        }
    }

    pub fn bind(
        &mut self,
        role: Role,
        wanted: SocketAddr,
        workers: usize,
        binding: Binding,
    ) -> io::Result<Post> {
        // Any port will do, so the one that it has had stays.
        let is_like = |it: &&Spare| (it.role, it.address.ip()) == (Some(role), wanted.ip());
        let before = self.0.iter().find(is_like).filter(|_| wanted.port() == 0);
        let wanted = before.map_or(wanted, |spare| spare.address);
        let mut tries = if wanted.port() == 0 { PORT_TRIES } else { 1 };
        loop {
            tries -= 1;
            match self.try_bind(role, wanted, workers, binding) {
                Err(error) if tries > 0 && error.kind() == io::ErrorKind::AddrInUse => {}
                result => return result,
            }
        }
    }

    fn try_bind(
        &mut self,
        role: Role,
        wanted: SocketAddr,
        workers: usize,
        mut binding: Binding,
    ) -> io::Result<Post> {
        let is_given = self
            .0
            .iter()
            .any(|it| it.role.is_none() && it.address == wanted);
        // TCP goes first: it shows a second server on the port, which shared UDP would not.
        let tcp = (role != Role::Quic).then(|| match self.take(wanted, true).next() {
            Some(socket) => Ok(socket.into()),
            None => binding.tcp(wanted),
        });
        let tcp: Option<TcpListener> = tcp.transpose()?;
        let mut address = tcp.as_ref().map_or(Ok(wanted), TcpListener::local_addr)?;
        let count = match role {
            Role::Plain => workers,
            _ => usize::from(role == Role::Quic),
        };
        let mut udp = Vec::from_iter(
            (count > 0)
                .then(|| self.take(address, false))
                .into_iter()
                .flatten()
                .map(UdpSocket::from),
        );
        let is_inherited = !udp.is_empty();
        binding.is_shared = count > 1;
        if let Some(lone) = udp.first().filter(|_| binding.is_shared && !is_given) {
            _ = SockRef::from(lone).set_reuse_port(true);
        }
        while udp.len() < count && !(is_given && is_inherited) {
            match binding.udp(address) {
                Ok(socket) => udp.push(socket),
                // The workers share those that there are.
                Err(_) if is_inherited => break,
                Err(error) => return Err(error),
            }
            address = udp[0].local_addr()?;
        }
        Ok(Post {
            role,
            address,
            tcp,
            udp: udp.into_iter().map(Arc::new).collect(),
            origin: if is_given {
                Origin::Given
            } else {
                Origin::Configured
            },
        })
    }

    fn take(
        &mut self,
        address: SocketAddr,
        is_stream: bool,
    ) -> impl Iterator<Item = OwnedFd> + use<> {
        let taken =
            (self.0).extract_if(.., |it| (it.address, it.is_stream) == (address, is_stream));
        Vec::from_iter(taken.map(|spare| spare.socket)).into_iter()
    }
}

pub fn explain(address: SocketAddr, error: &io::Error) -> anyhow::Error {
    let mend = match error.kind() {
        io::ErrorKind::AddrInUse if address.ip().is_unspecified() && address.port() == 53 => {
            "stop the program that has the port, or to run beside systemd-resolved, write \"*:53\""
        }
        io::ErrorKind::AddrInUse => "stop the program that has the port, or choose another",
        io::ErrorKind::PermissionDenied => "a port below 1024 needs root or CAP_NET_BIND_SERVICE",
        _ => "choose an address that this machine has",
    };
    anyhow!("cannot listen on {address}: {error}; {mend}")
}
