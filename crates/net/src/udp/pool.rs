//! UDP workers whose sockets can change.

use std::io;
use std::net::UdpSocket;
use std::sync::Arc;

use tokio::runtime::Handle;

#[cfg(target_os = "linux")]
use super::batched;
use super::{Backend, DatagramService, portable};

/// The workers of one server. They serve no socket until they are given some.
pub struct Pool(Workers);

enum Workers {
    #[cfg(target_os = "linux")]
    Threads(batched::Threads),
    Tasks(portable::Tasks),
}

impl Pool {
    /// `service` makes one service for each worker.
    pub fn new<S: DatagramService>(
        backend: Backend,
        workers: usize,
        runtime: &Handle,
        service: impl FnMut() -> S + Send + 'static,
    ) -> io::Result<Pool> {
        Ok(Pool(match backend {
            #[cfg(target_os = "linux")]
            Backend::Batched => Workers::Threads(batched::Threads::start(workers, service)?),
            Backend::Portable => Workers::Tasks(portable::Tasks::new(workers, runtime, service)),
        }))
    }

    /// Makes these the sockets, with any number for each address. Once it returns, no other is
    /// read any more, though none is closed by this. It blocks for as long as a batch takes.
    pub fn serve(&mut self, addresses: &[&[Arc<UdpSocket>]]) -> io::Result<()> {
        match &mut self.0 {
            #[cfg(target_os = "linux")]
            Workers::Threads(threads) => threads.serve(addresses),
            Workers::Tasks(tasks) => tasks.serve(addresses),
        }
    }
}

impl std::fmt::Debug for Pool {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Pool")
    }
}
