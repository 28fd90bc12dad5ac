//! The transports of DNS: thin loops around a service that does no I/O.
//!
//! The `unsafe` code is in `memory`, `os`, `udp::mmsg`, `udp::xdp::bpf` and `udp::xdp::socket`.

pub mod client;
mod connections;
mod door;
mod http;
mod later;
mod listener;
#[cfg(target_os = "linux")]
mod memory;
mod os;
mod quic;
mod session;
mod stream;
mod tls;
mod udp;

pub use door::{Door, Drain, Limits, Peer, Protocol};
pub use http::Page;
pub use later::Later;
pub use listener::{Binding, Listener, bind_tcp, bind_udp};
#[cfg(target_os = "linux")]
pub use memory::HugePages;
pub use os::{
    SIGXFSZ, host_name, limit_arenas, lower_priority, raise_file_limit, release_free_memory,
    report_unreachable,
};
pub use session::{Dialer, Fault, Session, Transport};
pub use stream::{Replies, StreamService};
pub use tls::{Certificate, Identity, Trust};
#[cfg(target_os = "linux")]
pub use udp::Xdp;
pub use udp::{Backend, Batch, DatagramService, MAX_DATAGRAM, Outbox, Pool, Requests, serve_udp};
