//! Replies that are not ready when their request is read.

/// The way back to one client. Dropping it sends nothing.
pub struct Later(Option<Box<Deliver>>);

type Deliver = dyn FnOnce(Option<Vec<u8>>) + Send;

impl Later {
    /// Sends the reply, without waiting.
    pub fn send(mut self, message: Vec<u8>) {
        if let Some(send) = self.0.take() {
            send(Some(message));
        }
    }

    /// Has `see` called with the reply, or with none, just before it is passed on. What that
    /// returns is dropped afterwards.
    #[must_use]
    pub fn inspect<Held>(
        mut self,
        see: impl FnOnce(Option<&[u8]>) -> Held + Send + 'static,
    ) -> Later {
        let send = self.0.take();
        Later::new(move |reply| {
            let _held = see(reply.as_deref());
            send.into_iter()
                .zip([reply])
                .for_each(|(send, reply)| send(reply));
        })
    }

    /// `send` gets the reply, or nothing if this is dropped.
    pub fn new(send: impl FnOnce(Option<Vec<u8>>) + Send + 'static) -> Later {
        Later(Some(Box::new(send)))
    }
}

impl Drop for Later {
    fn drop(&mut self) {
        if let Some(send) = self.0.take() {
            send(None);
        }
    }
}

impl std::fmt::Debug for Later {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Later")
    }
}
