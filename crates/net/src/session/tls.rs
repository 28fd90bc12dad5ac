//! Queries side by side on one stream, told apart by their IDs (RFC 7858 section 3.3).

use std::collections::HashMap;
use std::convert::Infallible;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;

use super::Fault;
use crate::client::{Stream, framed, read_message};

/// How many queries may wait for their replies, and how many are written at once.
const AWAITED: usize = 4096;
const BATCH: usize = 64;

pub struct Pipeline {
    output: mpsc::Sender<Vec<u8>>,
    awaited: Arc<Mutex<Awaited>>,
    /// Dropping it ends the task, which has the stream.
    _task: JoinSet<()>,
}

#[derive(Default)]
struct Awaited {
    /// By the ID that they have on this connection, since their own may be the same.
    queries: HashMap<u16, Option<oneshot::Sender<Vec<u8>>>>,
    last_id: u16,
    /// Why the connection has ended.
    end: Option<String>,
}

/// An ID, which is free again once this is dropped.
struct Place<'a>(&'a Mutex<Awaited>, u16);

impl Pipeline {
    pub fn new(stream: impl Stream + 'static) -> Pipeline {
        let (output, queries) = mpsc::channel(BATCH);
        let (awaited, mut task) = (Arc::<Mutex<Awaited>>::default(), JoinSet::new());
        let shared = awaited.clone();
        task.spawn(async move {
            let (reader, writer) = tokio::io::split(stream);
            let Err(error) = tokio::select! {
                biased;
                end = read(reader, &shared) => end,
                end = write(writer, queries) => end,
            };
            let mut awaited = lock(&shared);
            awaited.queries.clear();
            awaited.end = Some(match error.kind() {
                io::ErrorKind::UnexpectedEof => "the server has closed the connection".into(),
                _ => error.to_string(),
            });
        });
        Pipeline {
            output,
            awaited,
            _task: task,
        }
    }

    pub async fn ask(&self, mut query: Vec<u8>) -> Result<Vec<u8>, Fault> {
        let (sender, reply) = oneshot::channel();
        let place = Place(&self.awaited, lock(&self.awaited).admit(sender)?);
        query[..2].copy_from_slice(&place.1.to_be_bytes());
        // If this fails, the connection has ended, and so does the wait below.
        _ = self.output.send(framed(&query)).await;
        reply.await.map_err(|_| lock(&self.awaited).fault())
    }

    pub fn is_closed(&self) -> bool {
        self.output.is_closed()
    }
}

impl Awaited {
    fn admit(&mut self, sender: oneshot::Sender<Vec<u8>>) -> Result<u16, Fault> {
        if self.end.is_some() {
            return Err(self.fault());
        }
        if self.queries.len() >= AWAITED {
            return Err(Fault::Query(io::Error::other(
                "too many queries are under way",
            )));
        }
        loop {
            self.last_id = self.last_id.wrapping_add(1);
            if !self.queries.contains_key(&self.last_id) {
                self.queries.insert(self.last_id, Some(sender));
                return Ok(self.last_id);
            }
        }
    }

    fn fault(&self) -> Fault {
        Fault::Connection(io::Error::other(self.end.clone().unwrap_or_default()))
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        lock(self.0).queries.remove(&self.1);
    }
}

async fn read(
    mut stream: impl AsyncRead + Unpin,
    awaited: &Mutex<Awaited>,
) -> io::Result<Infallible> {
    loop {
        let reply = read_message(&mut stream).await?;
        let id = reply.first_chunk().map(|&id| u16::from_be_bytes(id));
        if let Some(waiter) = id.and_then(|id| lock(awaited).queries.get_mut(&id)?.take()) {
            _ = waiter.send(reply);
        }
    }
}

async fn write(
    mut stream: impl AsyncWrite + Unpin,
    mut queries: mpsc::Receiver<Vec<u8>>,
) -> io::Result<Infallible> {
    let mut batch = Vec::new();
    while queries.recv_many(&mut batch, BATCH).await > 0 {
        stream.write_all(&batch.concat()).await?;
        stream.flush().await?;
        batch.clear();
    }
    Err(io::ErrorKind::BrokenPipe.into())
}

fn lock(awaited: &Mutex<Awaited>) -> MutexGuard<'_, Awaited> {
    awaited.lock().unwrap_or_else(PoisonError::into_inner)
}
