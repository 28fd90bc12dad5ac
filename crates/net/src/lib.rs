//! The transports of DNS: thin loops around a service that does no I/O.
//!
//! The `unsafe` code is in `memory`, `os`, `progress`, `spares`, `udp::mmsg`, `udp::xdp::bpf` and `udp::xdp::socket`.

mod backlog;
pub mod client;
mod client_certificate;
mod connections;
mod door;
mod forwarded;
mod freshness;
mod http;
mod http2;
mod later;
mod listener;
#[cfg(target_os = "linux")]
mod memory;
mod os;
mod progress;
mod proxy;
mod quic;
mod session;
/// For the program's own API. Its items may change in any release.
#[doc(hidden)]
pub mod site;
#[cfg_attr(not(target_os = "linux"), allow(dead_code))]
mod spares;
mod stream;
mod tls;
mod udp;

pub use client_certificate::Credentials;
pub use door::{Door, Drain, Limits, Peer, Protocol};
pub use http::Page;
pub use later::Later;
pub use listener::{Binding, Listener, bind_tcp, bind_udp};
#[cfg(target_os = "linux")]
pub use memory::HugePages;
pub use os::{
    SIGXFSZ, has_interface, host_name, limit_arenas, lower_priority, raise_file_limit,
    release_free_memory, report_unreachable,
};
pub use proxy::{Proxies, Slip};
pub use session::{Dialer, Fault, Session, Transport};
#[doc(hidden)]
pub use spares::keep_spares;
pub use stream::{Replies, StreamService};
pub use tls::{Certificate, Identity, Trust};
pub use udp::{Backend, Batch, DatagramService, MAX_DATAGRAM, Outbox, Pool, Requests, serve_udp};
#[cfg(target_os = "linux")]
pub use udp::{Xdp, XdpWorkers};
