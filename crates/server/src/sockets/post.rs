//! The sockets of one address: taken from those that the process was given, or else bound.

use std::io;
use std::net::{Ipv6Addr, SocketAddr, TcpListener, UdpSocket};
use std::os::fd::OwnedFd;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::anyhow;
use serde::{Deserialize, Serialize};
use socket2::{SockRef, Type};
use tracing::warn;
use zonecut_config::words;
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
    Api,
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
pub struct Pile {
    spares: Vec<Spare>,
    /// The ports on which a service manager's IPv6 wildcard takes IPv4 too, and whether over TCP.
    dual: Vec<(u16, bool)>,
    /// The state folder, if a server was to be replaced and none has that.
    pub vacant: Option<PathBuf>,
}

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
        if address.ip() == Ipv6Addr::UNSPECIFIED && !view.only_v6()? {
            self.dual.push((address.port(), is_stream));
        }
        self.spares.push(Spare {
            socket,
            address,
            is_stream,
            role,
        });
        Ok(())
    }

    /// Whether the server before this one answers plain DNS at an address that the machine has.
    pub fn has_served(&self) -> bool {
        let mut plain = self.spares.iter().filter(|it| it.role == Some(Role::Plain));
        plain.any(|spare| is_own(spare.address))
    }

    /// The address of the socket that takes what comes to `wanted`.
    pub fn stand_in(&self, role: Role, wanted: SocketAddr) -> SocketAddr {
        match wanted.ip().is_unspecified() && self.is_dual(role, wanted.port()) {
            true => (Ipv6Addr::UNSPECIFIED, wanted.port()).into(),
            false => wanted,
        }
    }

    fn is_dual(&self, role: Role, port: u16) -> bool {
        let has = |is_stream| self.dual.contains(&(port, is_stream));
        match role {
            Role::Plain => has(true) || has(false),
            _ => has(role != Role::Quic),
        }
    }

    /// The addresses of the service manager's sockets that nothing has taken.
    pub fn given(&self) -> Vec<SocketAddr> {
        let given = self.spares.iter().filter(|spare| spare.role.is_none());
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
            result => result
                .map(Some)
                .map_err(|error| self.explain(wanted, &error)),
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
        let before = self
            .spares
            .iter()
            .find(is_like)
            .filter(|_| wanted.port() == 0);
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
            .spares
            .iter()
            .any(|it| it.role.is_none() && it.address == wanted);
        // The manager may have given only one of the two transports.
        binding.is_dual =
            is_given && wanted.ip().is_unspecified() && self.is_dual(role, wanted.port());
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

    pub fn explain(&self, address: SocketAddr, error: &io::Error) -> anyhow::Error {
        let mend = match error.kind() {
            io::ErrorKind::AddrInUse => &self.mend_of_collision(address),
            io::ErrorKind::PermissionDenied => {
                "a port below 1024 needs root or CAP_NET_BIND_SERVICE"
            }
            _ => "choose an address that this machine has",
        };
        anyhow!("cannot listen on {address}: {error}; {mend}")
    }

    fn mend_of_collision(&self, address: SocketAddr) -> String {
        let is_dual = !address.ip().is_unspecified() && self.is_dual(Role::Plain, address.port());
        let collides = |Spare { address: other, .. }: &&Spare| {
            let is_any = address.ip().is_unspecified() || other.ip().is_unspecified();
            other.port() == address.port() && is_any && other.is_ipv4() == address.is_ipv4()
        };
        let rival = self
            .spares
            .iter()
            .find(|it| it.address != address && collides(it));
        match (rival.map(|it| (it.address, it.role)), &self.vacant) {
            _ if is_dual => "the service manager's socket has that port for all addresses, so write a wildcard, or name the address in its unit".into(),
            (Some((other, None)), _) => format!(
                "the service manager's socket for {other} has the port, so write that address, or change its unit"
            ),
            (Some((other, Some(_))), _) => format!(
                "the running server has {other}, and `--replace` cannot change to or from a wildcard, so restart it"
            ),
            (None, Some(folder)) => format!(
                "there is no server with the state folder `{}` to replace, so to change `state-dir`, stop the server and move its folder; otherwise stop the program that has the port",
                words::path(folder)
            ),
            _ if address.ip().is_unspecified() && address.port() == 53 => {
                "stop the program that has the port, or to run beside systemd-resolved, write \"*:53\"".into()
            }
            _ => "stop the program that has the port, or choose another".into(),
        }
    }

    fn take(
        &mut self,
        address: SocketAddr,
        is_stream: bool,
    ) -> impl Iterator<Item = OwnedFd> + use<> {
        let taken =
            (self.spares).extract_if(.., |it| (it.address, it.is_stream) == (address, is_stream));
        Vec::from_iter(taken.map(|spare| spare.socket)).into_iter()
    }
}

/// Whether the machine has this address now.
pub fn is_own(mut address: SocketAddr) -> bool {
    address.set_port(0);
    UdpSocket::bind(address).is_ok()
}
