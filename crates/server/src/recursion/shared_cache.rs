//! One engine's connection to the Redis or Valkey server that a fleet shares.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, RedisResult, cmd};
use tokio::net::{TcpStream, UnixStream};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tracing::{info, warn};
use zonecut_config::{Address, SharedCache};
use zonecut_net::client::{self, Stream};
use zonecut_resolver::{QueryId, SharedRequest};
use zonecut_zonefile::printable;

use crate::log::Throttle;
use crate::metrics::counters;

/// A server that owes a reply for this long counts as down, and is then left alone for as long.
const PATIENCE: Duration = Duration::from_secs(1);
const CONNECT_TIME: Duration = Duration::from_secs(3);

/// How many requests may wait to be sent, and how many for their replies.
const QUEUE: usize = 1024;

/// How long a flush may take.
const FLUSH_TIME: Duration = Duration::from_secs(60);

static LOG: Throttle = Throttle::new(1);

/// The values that a request has found.
pub type Found = (QueryId, Vec<Vec<u8>>);

/// The way to the server, and what carries its octets until it closes.
type Connection = (
    MultiplexedConnection,
    Pin<Box<dyn Future<Output = ()> + Send>>,
);

/// The server, and whether the log has said that it is down. All engines have the same one.
pub struct Store {
    pub config: SharedCache,
    is_reported: AtomicBool,
}

/// Its task ends when it is dropped.
pub struct Link {
    requests: mpsc::Sender<SharedRequest>,
    /// Not known until the first attempt has ended.
    is_up: watch::Receiver<Option<bool>>,
}

impl Link {
    pub fn start(store: Arc<Store>, found: mpsc::Sender<Found>) -> Link {
        let ((requests, mut queue), (state, is_up)) = (mpsc::channel(QUEUE), watch::channel(None));
        tokio::spawn(async move {
            while let Err(error) = store.converse(&mut queue, &found, &state).await {
                let was_up = state.send_replace(Some(false)) == Some(true);
                while queue.try_recv().is_ok() {}
                counters().shared_cache_failures.add(1);
                // A server may close a connection that is idle.
                if !was_up && !store.is_reported.swap(true, Relaxed) {
                    let (at, cause) = (&store.config.address, describe(&error));
                    warn!("cannot use the shared cache at {at}: {cause}; resolving without it");
                }
                if !was_up {
                    sleep(PATIENCE).await;
                }
                if queue.is_closed() {
                    return;
                }
                sleep(PATIENCE / 20).await;
            }
        });
        Link { requests, is_up }
    }

    /// Returns once the first attempt to connect has ended.
    pub async fn settled(&mut self) {
        _ = self.is_up.wait_for(Option::is_some).await;
    }

    /// Never waits. If the server cannot be asked, gives the request that must not wait for it.
    pub fn send(&self, request: SharedRequest) -> Option<QueryId> {
        let waiting = match request {
            SharedRequest::Get { id, .. } => Some(id),
            _ => None,
        };
        let is_sent = *self.is_up.borrow() == Some(true) && self.requests.try_send(request).is_ok();
        waiting.filter(|_| !is_sent)
    }
}

impl Store {
    pub fn new(config: SharedCache) -> Arc<Store> {
        Arc::new(Store {
            config,
            is_reported: AtomicBool::new(false),
        })
    }

    /// Deletes the keys that start with `prefix`, and counts them.
    pub async fn flush(&self, prefix: &str) -> anyhow::Result<usize> {
        let (mut connection, carrier) = self.connect().await?;
        let delete = async {
            let (mut cursor, mut count) = (0, 0);
            loop {
                let mut scan = cmd("SCAN");
                scan.arg(cursor).arg("MATCH").arg(format!("{prefix}*"));
                let (next, keys): (u64, Vec<Vec<u8>>) =
                    (scan.arg("COUNT").arg(1000).query_async(&mut connection)).await?;
                if !keys.is_empty() {
                    cmd("UNLINK").arg(&keys).exec_async(&mut connection).await?;
                }
                (cursor, count) = (next, count + keys.len());
                if cursor == 0 {
                    return Ok(count);
                }
            }
        };
        tokio::select! {
            result = timeout(FLUSH_TIME, delete) => result.context("it takes too long")?,
            () = carrier => bail!("it has closed the connection"),
        }
    }

    /// Ends without an error once there will be no more requests.
    async fn converse(
        &self,
        queue: &mut mpsc::Receiver<SharedRequest>,
        found: &mpsc::Sender<Found>,
        state: &watch::Sender<Option<bool>>,
    ) -> anyhow::Result<()> {
        let (connection, mut carrier) = self.connect().await?;
        state.send_replace(Some(true));
        if self.is_reported.swap(false, Relaxed) {
            info!("the shared cache at {} is in use", self.config.address);
        }
        let (mut open, mut is_asked) = (JoinSet::<RedisResult<()>>::new(), true);
        while is_asked || !open.is_empty() {
            tokio::select! {
                Some(result) = open.join_next() => match result? {
                    Ok(()) => {}
                    // A server that is full, or a replica, can still be read.
                    Err(error) if error.code().is_some() => self.note_refusal(&error.into()),
                    Err(error) => return Err(error.into()),
                },
                request = queue.recv(), if is_asked && open.len() < QUEUE => match request {
                    Some(request) => drop(open.spawn(perform(request, connection.clone(), found.clone()))),
                    None => is_asked = false,
                },
                () = &mut carrier => bail!("it has closed the connection"),
            }
        }
        Ok(())
    }

    fn note_refusal(&self, error: &anyhow::Error) {
        counters().shared_cache_failures.add(1);
        if LOG.has_room() {
            let (at, cause) = (&self.config.address, describe(error));
            warn!("the shared cache at {at} has refused a request: {cause}");
        }
    }

    async fn connect(&self) -> anyhow::Result<Connection> {
        let SharedCache {
            address,
            trust,
            login,
        } = &self.config;
        let open = async {
            let stream: Box<dyn Stream> = match address {
                Address::Socket(path) => Box::new(UnixStream::connect(path).await?),
                Address::Host(host, port) => {
                    let stream = TcpStream::connect((&**host, *port)).await?;
                    stream.set_nodelay(true)?;
                    match trust {
                        Some(trust) => client::with_tls(stream, trust).await?,
                        None => Box::new(stream),
                    }
                }
            };
            let config = AsyncConnectionConfig::new().set_response_timeout(Some(PATIENCE));
            let (mut connection, carrier) =
                MultiplexedConnection::new_with_config(login, stream, config).await?;
            let mut carrier = Box::pin(carrier);
            // This shows a missing password, and a server that only accepts connections.
            let mut probe = cmd("MGET");
            tokio::select! {
                reply = probe.arg("zonecut:").exec_async(&mut connection) => reply?,
                () = &mut carrier => bail!("it has closed the connection"),
            }
            Ok((connection, carrier as _))
        };
        let opened = timeout(CONNECT_TIME, open).await;
        opened.map_err(|_| anyhow!("it does not reply"))?
    }
}

async fn perform(
    request: SharedRequest,
    mut connection: MultiplexedConnection,
    found: mpsc::Sender<Found>,
) -> RedisResult<()> {
    match request {
        SharedRequest::Get { id, keys } => {
            let values: Vec<Option<Vec<u8>>> =
                cmd("MGET").arg(keys).query_async(&mut connection).await?;
            let values: Vec<_> = values.into_iter().flatten().collect();
            counters().shared_cache_entries.add(values.len() as u64);
            _ = found.send((id, values)).await;
            Ok(())
        }
        SharedRequest::Put {
            key,
            value,
            seconds,
            replaces,
        } => {
            let mut set = cmd("SET");
            set.arg(key).arg(value).arg("EX").arg(seconds);
            let set = set.arg((!replaces).then_some("NX"));
            set.exec_async(&mut connection).await
        }
        _ => Ok(()),
    }
}

/// The text may be the server's.
pub fn describe(error: &anyhow::Error) -> String {
    printable(error.to_string().trim_end_matches('.').as_bytes())
}
