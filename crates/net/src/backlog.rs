//! The memory that the replies of one QUIC connection hold until its client takes them.

use tokio::sync::watch;

/// No request is begun while this many octets wait.
const LIMIT: usize = 256 << 10;

/// One stream's share of a sum that the connection's streams have in common.
pub struct Backlog {
    sum: watch::Sender<usize>,
    own: usize,
}

impl Backlog {
    pub fn new() -> Backlog {
        Backlog {
            sum: watch::Sender::new(0),
            own: 0,
        }
    }

    /// Another share of the same sum.
    pub fn share(&self) -> Backlog {
        Backlog {
            sum: self.sum.clone(),
            own: 0,
        }
    }

    pub fn hold(&mut self, size: usize) {
        let before = std::mem::replace(&mut self.own, size);
        self.sum.send_if_modified(|sum| {
            *sum = *sum - before + size;
            size < before
        });
    }

    pub async fn room(&self) {
        _ = self.sum.subscribe().wait_for(|&sum| sum < LIMIT).await;
    }

    /// Holds a reply that was not ready, if it can. Those come whether there is room or not, so they
    /// have a limit of their own.
    pub fn admits(&mut self, size: usize) -> bool {
        self.hold(size);
        *self.sum.borrow() <= 2 * LIMIT
    }
}

impl Drop for Backlog {
    fn drop(&mut self) {
        self.hold(0);
    }
}
