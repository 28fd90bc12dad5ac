//! The threads that serve AF_XDP, and their end.

use std::io::{self, PipeReader, PipeWriter, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use super::claim::Claim;
use crate::udp::mmsg::Poller;

/// How often the machine's addresses are looked at, in milliseconds.
const REVIEW: i32 = 500;

/// The running workers. If this is dropped, they go on until the process ends.
pub struct XdpWorkers {
    claims: Vec<Arc<Claim>>,
    threads: Vec<JoinHandle<()>>,
    end: Arc<(PipeReader, PipeWriter)>,
}

impl XdpWorkers {
    /// Detaches the filters, so that queries go to the ordinary sockets, and waits until the workers
    /// have answered what they hold and closed their queues. Another process can then attach.
    pub fn stop(self) {
        self.claims.iter().for_each(|claim| claim.detach());
        _ = (&self.end.1).write_all(&[0]);
        self.threads
            .into_iter()
            .for_each(|thread| _ = thread.join());
    }

    pub(super) fn new(claims: Vec<Arc<Claim>>) -> io::Result<XdpWorkers> {
        let mut workers = XdpWorkers {
            claims: claims.clone(),
            threads: Vec::new(),
            end: io::pipe()?.into(),
        };
        if !claims.is_empty() {
            workers.spawn("xdp-addresses".into(), move |end| review(&claims, end))?;
        }
        Ok(workers)
    }

    /// `work` gets a descriptor that becomes readable when it is to end.
    pub(super) fn spawn(
        &mut self,
        name: String,
        work: impl FnOnce(RawFd) + Send + 'static,
    ) -> io::Result<()> {
        let end = self.end.clone();
        let thread = thread::Builder::new()
            .name(name)
            .spawn(move || work(end.0.as_raw_fd()))?;
        self.threads.push(thread);
        Ok(())
    }
}

fn review(claims: &[Arc<Claim>], end: RawFd) {
    let mut poller = Poller::new([end].into_iter());
    while poller.wait(REVIEW).next().is_none() {
        for claim in claims {
            // Older kernels keep a process without capabilities from its own maps.
            if claim.renew().is_err() {
                claim.detach();
            }
        }
    }
}
