//! The address that a query is sent from.

use std::io;
use std::net::{IpAddr, SocketAddr};

use tracing::warn;
use zonecut_dnssec::random;
use zonecut_net::client::any_address;

use crate::log::Throttle;

static LOG: Throttle = Throttle::new(1);

/// Opens a socket from one of the `sources` of the server's family, chosen at random (RFC 5452
/// section 9.2). The others stand in for one that cannot be used, and the system's choice never does.
pub async fn open<T, F: Future<Output = io::Result<T>>>(
    sources: &[IpAddr],
    server: SocketAddr,
    open: impl Fn(IpAddr) -> F,
) -> io::Result<T> {
    let suits = |source: &IpAddr| source.is_ipv4() == server.is_ipv4();
    let mut sources: Vec<_> = sources.iter().copied().filter(suits).collect();
    if sources.is_empty() {
        return open(any_address(server)).await;
    }
    loop {
        let source = sources.swap_remove(usize::from_ne_bytes(random()) % sources.len());
        let error = match open(source).await {
            Ok(socket) => return Ok(socket),
            Err(error) => error,
        };
        let cause = match error.kind() {
            io::ErrorKind::AddrNotAvailable => "this machine does not have that address",
            io::ErrorKind::InvalidInput if error.raw_os_error().is_some() => {
                "that address cannot reach it"
            }
            _ => return Err(error),
        };
        if LOG.has_room() {
            warn!(
                "cannot send from {source} to {server}: {cause}; correct `source` in `[resolver]`"
            );
        }
        if sources.is_empty() {
            return Err(error);
        }
    }
}
