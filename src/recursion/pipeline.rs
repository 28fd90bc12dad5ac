//! One TLS connection to a forwarder, which many queries share (RFC 7858 section 3.3).

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::io::AsyncReadExt;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until, timeout};
use tracing::warn;
use zonecut_net::{Trust, client};
use zonecut_resolver::QueryId;

use super::upstream::Arrival;
use crate::log::Throttle;

/// How many queries may wait to be sent, and how many for their replies.
const QUEUE: usize = 4096;

/// How long the forwarder may be silent while it owes replies, and how long while it owes none.
const PATIENCE: Duration = Duration::from_secs(5);
const IDLE: Duration = Duration::from_secs(30);

static LOG: Throttle = Throttle::new(1);

pub type Query = (QueryId, Vec<u8>);

struct Pipeline {
    queries: mpsc::Receiver<Query>,
    arrive: mpsc::Sender<Arrival>,
    /// By the ID that they have on this connection, since their own may be the same.
    awaited: HashMap<u16, (Query, Instant)>,
    last_id: u16,
    has_answered: bool,
}

/// The task ends when the sender is dropped.
pub fn start(
    server: SocketAddr,
    trust: Trust,
    arrive: mpsc::Sender<Arrival>,
) -> mpsc::Sender<Query> {
    let (sender, queries) = mpsc::channel(QUEUE);
    let mut pipeline = Pipeline {
        queries,
        arrive,
        awaited: HashMap::new(),
        last_id: 0,
        has_answered: false,
    };
    tokio::spawn(async move {
        while let Some(first) = pipeline.queries.recv().await {
            let mut unsent = vec![first];
            while !unsent.is_empty() {
                let result = pipeline.converse(server, &trust, &mut unsent).await;
                unsent.extend(pipeline.awaited.drain().map(|(_, (query, _))| query));
                // A server may close a connection that has worked at any time.
                if std::mem::take(&mut pipeline.has_answered) {
                    continue;
                }
                if let Some(error) = result.err().filter(|_| LOG.has_room()) {
                    warn!("cannot forward to {server} over TLS: {error}");
                }
                unsent.extend(std::iter::from_fn(|| pipeline.queries.try_recv().ok()));
                for (id, _) in unsent.drain(..) {
                    _ = pipeline.arrive.send((id, None)).await;
                }
            }
        }
    });
    sender
}

impl Pipeline {
    async fn converse(
        &mut self,
        server: SocketAddr,
        trust: &Trust,
        unsent: &mut Vec<Query>,
    ) -> io::Result<()> {
        let mut stream = timeout(PATIENCE, client::connect(server, Some(trust))).await??;
        let (mut input, mut heard) = (Vec::new(), Instant::now());
        loop {
            while let Some(query) = unsent.pop() {
                if self.awaited.is_empty() {
                    heard = Instant::now();
                }
                let wire = self.number(query);
                timeout(PATIENCE, client::write_message(&mut stream, &wire)).await??;
            }
            input.reserve(QUEUE);
            tokio::select! {
                biased;
                read = stream.read_buf(&mut input) => if read? == 0 {
                    return Err(io::ErrorKind::UnexpectedEof.into());
                },
                query = self.queries.recv() => match query {
                    Some(query) => unsent.push(query),
                    None => return Ok(()),
                },
                () = sleep_until(heard + if self.awaited.is_empty() { IDLE } else { PATIENCE }) => {
                    // The engine has given these up by now.
                    self.awaited.clear();
                    return Err(io::ErrorKind::TimedOut.into());
                }
            }
            let mut rest = &input[..];
            while let Some((reply, tail)) = client::split_message(rest) {
                let id = reply.first_chunk().map(|&id| u16::from_be_bytes(id));
                if let Some(((id, query), _)) = id.and_then(|id| self.awaited.remove(&id)) {
                    (heard, self.has_answered) = (Instant::now(), true);
                    _ = self
                        .arrive
                        .send((id, Some([&query[..2], &reply[2..]].concat())))
                        .await;
                }
                rest = tail;
            }
            input.drain(..input.len() - rest.len());
        }
    }

    fn number(&mut self, query: Query) -> Vec<u8> {
        self.last_id = self.last_id.wrapping_add(1);
        if usize::from(self.last_id) % QUEUE == 0 {
            self.awaited
                .retain(|_, (_, sent)| sent.elapsed() < PATIENCE);
        }
        let wire = [&self.last_id.to_be_bytes(), &query.1[2..]].concat();
        self.awaited.insert(self.last_id, (query, Instant::now()));
        wire
    }
}
