//! UDP and TCP transports for a DNS server: thin loops around a service that does no I/O.
//!
//! This is the only crate of zonecut with `unsafe` code, which is in `udp::mmsg` and `os`.

mod connections;
mod later;
mod listener;
mod os;
mod tcp;
mod udp;

pub use later::Later;
pub use listener::Listener;
pub use os::{SIGXFSZ, host_name, raise_file_limit, release_free_memory};
pub use tcp::{Replies, StreamService, TcpLimits, serve_tcp};
pub use udp::{Backend, Batch, DatagramService, MAX_DATAGRAM, Outbox, Requests, serve_udp};
