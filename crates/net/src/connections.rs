//! The limit on open connections, which slow clients cannot use up (RFC 7766 section 10).
//!
//! A new connection is always taken. If there is no room, the client that holds the most gives up
//! the one on which it has made no progress for the longest.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

use tokio::task::AbortHandle;

/// The time for a last reply to leave.
const LINGER: Duration = Duration::from_millis(250);

/// File descriptors belong to the whole process.
static WITH_FILES: Mutex<Vec<Weak<Connections>>> = Mutex::new(Vec::new());

#[derive(Debug)]
pub struct Connections {
    limit: usize,
    epoch: Instant,
    table: Mutex<Table>,
}

#[derive(Debug, Default)]
struct Table {
    next_id: u64,
    clients: HashMap<IpAddr, HashMap<u64, Open>>,
    /// Whose share each one is in.
    owners: HashMap<u64, IpAddr>,
}

#[derive(Debug)]
struct Open {
    progress: Arc<AtomicU64>,
    task: Option<AbortHandle>,
}

/// A connection's place in the table, which it gives up when this is dropped.
#[derive(Debug)]
pub struct Ticket {
    connections: Arc<Connections>,
    id: u64,
    progress: Arc<AtomicU64>,
    reading: AtomicU64,
}

impl Connections {
    pub fn new(limit: usize) -> Arc<Connections> {
        Arc::new(Connections {
            limit,
            epoch: Instant::now(),
            table: Mutex::default(),
        })
    }

    /// Makes room if that is needed, and runs a connection's task.
    pub fn admit<F>(self: &Arc<Self>, address: IpAddr, task: impl FnOnce(Ticket) -> F)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let (client, progress) = (client_of(address), Arc::<AtomicU64>::default());
        let mut table = self.lock();
        let evicted = (table.owners.len() >= self.limit)
            .then(|| table.evict())
            .flatten();
        let id = table.next_id;
        table.next_id += 1;
        table.insert(
            client,
            id,
            Open {
                progress: progress.clone(),
                task: None,
            },
        );
        // Starting or ending a task can drop a ticket, which takes the lock.
        drop(table);
        evicted.inspect(AbortHandle::abort);

        let ticket = Ticket {
            connections: self.clone(),
            id,
            progress,
            reading: AtomicU64::new(0),
        };
        ticket.note_progress();
        let task = tokio::spawn(task(ticket)).abort_handle();
        match self.lock().get_mut(id) {
            Some(open) => open.task = Some(task),
            None => task.abort(),
        }
    }

    /// How many are open.
    pub fn count(&self) -> usize {
        self.lock().owners.len()
    }

    /// Notes that each of these connections has a file descriptor.
    pub fn use_files(self: &Arc<Self>) {
        let mut all = WITH_FILES.lock().unwrap_or_else(PoisonError::into_inner);
        all.retain(|other| other.strong_count() > 0);
        all.push(Arc::downgrade(self));
    }

    /// Frees a file descriptor, from the transport that holds the most.
    pub fn shed() {
        let all = WITH_FILES
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .clone();
        let fullest = all
            .iter()
            .filter_map(Weak::upgrade)
            .max_by_key(|one| one.count());
        fullest
            .and_then(|fullest| fullest.lock().evict())
            .inspect(AbortHandle::abort);
    }

    fn lock(&self) -> MutexGuard<'_, Table> {
        self.table.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Table {
    fn evict(&mut self) -> Option<AbortHandle> {
        let candidates = self.clients.values().flat_map(|all| {
            let rank = |open: &Open| (Reverse(all.len()), open.progress.load(Ordering::Relaxed));
            all.iter().map(move |(id, open)| (rank(open), *id))
        });
        let (_, id) = candidates.min()?;
        self.remove(id)?.task
    }

    fn insert(&mut self, client: IpAddr, id: u64, open: Open) {
        self.owners.insert(id, client);
        self.clients.entry(client).or_default().insert(id, open);
    }

    fn get_mut(&mut self, id: u64) -> Option<&mut Open> {
        self.clients.get_mut(self.owners.get(&id)?)?.get_mut(&id)
    }

    fn remove(&mut self, id: u64) -> Option<Open> {
        let client = self.owners.remove(&id)?;
        let all = self.clients.get_mut(&client)?;
        let open = all.remove(&id)?;
        if all.is_empty() {
            self.clients.remove(&client);
        }
        Some(open)
    }
}

impl Ticket {
    /// A whole message has come or gone.
    pub fn note_progress(&self) {
        let now = self.connections.epoch.elapsed().as_micros() as u64;
        self.progress.store(now, Ordering::Relaxed);
    }

    /// It is progress if the connection's [`Gauge`](crate::progress::Gauge) has moved.
    pub fn note_reading(&self, reading: u64) {
        if self.reading.swap(reading, Ordering::Relaxed) != reading {
            self.note_progress();
        }
    }

    /// Moves the connection into the share of the client that a proxy has named.
    pub fn reassign(&self, address: IpAddr) {
        let mut table = self.connections.lock();
        if let Some(open) = table.remove(self.id) {
            table.insert(client_of(address), self.id, open);
        }
    }

    /// Ends a little after the connection's last request has let go of its ticket.
    pub async fn unshared(self: &Arc<Self>) {
        let mut was_shared = true;
        while std::mem::replace(&mut was_shared, Arc::strong_count(self) > 1) || was_shared {
            tokio::time::sleep(LINGER).await;
        }
    }

    /// Ends once nothing has come or gone for this long.
    pub async fn idle(&self, patience: Duration) {
        loop {
            let last = self.connections.epoch
                + Duration::from_micros(self.progress.load(Ordering::Relaxed));
            if last.elapsed() >= patience {
                return;
            }
            tokio::time::sleep_until((last + patience).into()).await;
        }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.connections.lock().remove(self.id);
    }
}

/// Whoever has one IPv6 address has a whole /64.
fn client_of(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() >> 64 << 64).into(),
        v4 => v4,
    }
}
