//! Whether a server answers.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use anyhow::Context;
use zonecut_net::client::{answers, any_address};
use zonecut_wire::{Class, Flags, MessageBuilder, NameBuf, Question, Rtype};

const TRIES: usize = 3;
const PATIENCE: Duration = Duration::from_secs(1);

/// Any reply will do, since the question may be refused. A wildcard stands for loopback.
pub fn probe(mut server: SocketAddr) -> anyhow::Result<SocketAddr> {
    match server {
        _ if !server.ip().is_unspecified() => {}
        SocketAddr::V4(_) => server.set_ip(Ipv4Addr::LOCALHOST.into()),
        SocketAddr::V6(_) => server.set_ip(Ipv6Addr::LOCALHOST.into()),
    }
    let name: NameBuf = "version.server".parse()?;
    let question = Question {
        name: name.name(),
        qtype: Rtype::TXT,
        class: Class::CH,
    };
    let id = std::process::id() as u16;
    let query = MessageBuilder::new(id, Flags::default(), Some(question), 512).finish(None);
    let ask = || {
        let (socket, mut reply) = (UdpSocket::bind((any_address(server), 0))?, [0; 512]);
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.connect(server)?;
        socket.send(&query)?;
        let size = socket.recv(&mut reply)?;
        anyhow::ensure!(
            answers(&reply[..size], &query),
            "its reply is not for the question"
        );
        Ok(server)
    };
    let result = (1..TRIES).fold(ask(), |result, _| result.or_else(|_| ask()));
    result.with_context(|| format!("{server} does not answer"))
}
