//! Whether a server answers.

use std::io::ErrorKind;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use anyhow::{Context, anyhow};
use zonecut_net::Proxies;
use zonecut_net::client::{answers, any_address};
use zonecut_wire::{Class, Flags, MessageBuilder, NameBuf, Question, Rtype};

use crate::operations::Identified;
use crate::sockets::is_own;

const TRIES: usize = 3;
const PATIENCE: Duration = Duration::from_secs(1);

/// The rest of a PROXY header by which a proxy speaks for itself.
const LOCAL: &[u8] = &[0x20, 0, 0, 0];

/// Asks a server of this machine, at the first of its addresses that is up. Another machine may
/// have the others.
pub fn probe_own(running: &Identified) -> anyhow::Result<SocketAddr> {
    let mut addresses = running.addresses.iter().copied().map(reachable);
    let server = (addresses.find(|&address| is_own(address)))
        .context("this machine has none of the server's addresses now")?;
    let proxies = running.proxies.iter().filter_map(|text| text.parse().ok());
    ask(server, Some(&proxies.collect()))
}

/// Any reply will do, since the question may be refused.
pub fn probe(server: SocketAddr) -> anyhow::Result<SocketAddr> {
    ask(reachable(server), None)
}

/// A wildcard stands for loopback.
fn reachable(mut server: SocketAddr) -> SocketAddr {
    match server {
        _ if !server.ip().is_unspecified() => {}
        SocketAddr::V4(_) => server.set_ip(Ipv4Addr::LOCALHOST.into()),
        SocketAddr::V6(_) => server.set_ip(Ipv6Addr::LOCALHOST.into()),
    }
    server
}

/// If its proxies are not known, the last try is made as one of them.
fn ask(server: SocketAddr, proxies: Option<&Proxies>) -> anyhow::Result<SocketAddr> {
    let name: NameBuf = "version.server".parse()?;
    let question = Question {
        name: name.name(),
        qtype: Rtype::TXT,
        class: Class::CH,
    };
    let id = std::process::id() as u16;
    let query = MessageBuilder::new(id, Flags::default(), Some(question), 512).finish(None);
    let attempt = |is_last: bool| {
        let (socket, mut reply) = (UdpSocket::bind((any_address(server), 0))?, [0; 512]);
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.connect(server)?;
        let own = socket.local_addr()?.ip();
        match proxies.map_or(is_last, |proxies| proxies.has(own)) {
            true => socket.send(&[Proxies::SIGNATURE, LOCAL, &query].concat())?,
            false => socket.send(&query)?,
        };
        let size = socket
            .recv(&mut reply)
            .map_err(|error| match error.kind() {
                ErrorKind::WouldBlock | ErrorKind::TimedOut => {
                    anyhow!(
                        "nothing came in three seconds; check the address, and the server's log"
                    )
                }
                ErrorKind::ConnectionRefused => {
                    anyhow!("nothing listens there; check the address and the port")
                }
                _ => error.into(),
            })?;
        anyhow::ensure!(
            answers(&reply[..size], &query),
            "its reply is not for the question"
        );
        Ok(server)
    };
    let again = |result: anyhow::Result<_>, count| result.or_else(|_| attempt(count == TRIES));
    let result = (2..=TRIES).fold(attempt(false), again);
    result.with_context(|| format!("{server} does not answer"))
}
