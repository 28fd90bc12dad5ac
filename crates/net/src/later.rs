//! Replies that are not ready when their request is read.

use std::time::Duration;

/// The way back to one client. Dropping it sends nothing.
pub struct Later {
    send: Option<Box<Deliver>>,
    keepalive: Option<Duration>,
}

type Deliver = dyn FnOnce(Option<Vec<u8>>) + Send;

impl Later {
    /// Sends the reply, without waiting.
    pub fn send(mut self, message: Vec<u8>) {
        if let Some(send) = self.send.take() {
            send(Some(message));
        }
    }

    /// As [`Replies::keepalive`](crate::Replies::keepalive).
    pub fn keepalive(&self) -> Option<Duration> {
        self.keepalive
    }

    /// Has `see` called with the reply, or with none, just before it is passed on. What that
    /// returns is dropped afterwards.
    #[must_use]
    pub fn inspect<Held>(
        mut self,
        see: impl FnOnce(Option<&[u8]>) -> Held + Send + 'static,
    ) -> Later {
        let send = self.send.take();
        Later::new(move |reply| {
            let _held = see(reply.as_deref());
            send.into_iter()
                .zip([reply])
                .for_each(|(send, reply)| send(reply));
        })
        .with_keepalive(self.keepalive)
    }

    /// `send` gets the reply, or nothing if this is dropped.
    pub fn new(send: impl FnOnce(Option<Vec<u8>>) + Send + 'static) -> Later {
        Later {
            send: Some(Box::new(send)),
            keepalive: None,
        }
    }

    pub(crate) fn with_keepalive(mut self, keepalive: Option<Duration>) -> Later {
        self.keepalive = keepalive;
        self
    }
}

impl Drop for Later {
    fn drop(&mut self) {
        if let Some(send) = self.send.take() {
            send(None);
        }
    }
}

impl std::fmt::Debug for Later {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Later")
    }
}
