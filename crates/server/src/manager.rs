//! What a service manager such as systemd gives the server, and is told by it.

use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use anyhow::Context;
use listenfd::ListenFd;
use sd_notify::NotifyState;

use crate::sockets::Pile;

/// Adds the sockets of `LISTEN_FDS` (sd_listen_fds(3)). There must be no second thread yet.
pub fn take_sockets(pile: &mut Pile) -> anyhow::Result<()> {
    let mut given = ListenFd::from_env();
    for index in 0..given.len() {
        let tcp = given
            .take_tcp_listener(index)
            .map(|it| it.map(OwnedFd::from));
        let socket = tcp.or_else(|_| given.take_udp_socket(index).map(|it| it.map(OwnedFd::from)));
        let added =
            socket.and_then(|socket| socket.map_or(Ok(()), |socket| pile.add(socket, None)));
        added.with_context(|| {
            format!(
                "socket {} of the service manager is not for TCP or UDP; correct its unit",
                index + 1
            )
        })?;
    }
    Ok(())
}

/// As sd_notify(3) does it, whose crate does not know the abstract namespace.
pub fn tell(states: &[NotifyState<'_>]) {
    let Some(name) = std::env::var_os("NOTIFY_SOCKET") else {
        return;
    };
    let address = match name.as_bytes() {
        #[cfg(target_os = "linux")]
        [b'@', rest @ ..] => {
            <SocketAddr as std::os::linux::net::SocketAddrExt>::from_abstract_name(rest)
        }
        _ => SocketAddr::from_pathname(&name),
    };
    let text = String::from_iter(states.iter().map(|state| format!("{state}\n")));
    _ = address
        .and_then(|address| UnixDatagram::unbound()?.send_to_addr(text.as_bytes(), &address));
}
