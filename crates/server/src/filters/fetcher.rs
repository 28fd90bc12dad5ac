//! The threads that fetch the lists of URLs when they are due.

use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use tracing::{info, warn};
use zonecut_config::Origin;

use super::Source;
use crate::lock::lock;

/// How many lists are fetched at once. Each may take memory for its `max-size`.
pub const AT_ONCE: usize = 8;

/// The wait after a failure. It doubles each time, up to an hour.
const RETRY: Duration = Duration::from_secs(5);
const HOUR: Duration = Duration::from_secs(3600);

/// A reload has a list fetched, unless that has been fetched this often within the last hour.
const HOURLY: usize = 6;

/// The list's host may be found only through this very server.
const FIRST_WAIT: Duration = Duration::from_secs(3);

#[derive(Default)]
pub struct Fetcher(Arc<(Mutex<Schedule>, Condvar)>);

#[derive(Default)]
struct Schedule {
    entries: Vec<Entry>,
    threads: usize,
}

struct Entry {
    source: Arc<Source>,
    refresh: Duration,
    due: Instant,
    failures: u32,
    is_taken: bool,
    /// When it has been fetched within the last hour.
    recent: Vec<Instant>,
}

impl Fetcher {
    pub fn follow(&self, sources: Vec<Arc<Source>>) -> std::io::Result<()> {
        let (mut schedule, now) = (lock(&self.0.0), Instant::now());
        let Schedule { entries, threads } = &mut *schedule;
        entries.retain(|entry| sources.iter().any(|it| Arc::ptr_eq(it, &entry.source)));
        for source in sources {
            match (
                entries
                    .iter_mut()
                    .find(|it| Arc::ptr_eq(&it.source, &source)),
                &source.origin,
            ) {
                (Some(entry), _)
                    if entry.recent.iter().filter(|it| now - **it < HOUR).count() < HOURLY =>
                {
                    entry.due = now
                }
                (None, Origin::Url(download)) => entries.push(Entry {
                    refresh: Duration::from_secs(download.refresh),
                    source,
                    due: now,
                    failures: 0,
                    is_taken: false,
                    recent: Vec::new(),
                }),
                _ => {}
            }
        }
        self.0.1.notify_all();
        while *threads < entries.len().min(AT_ONCE) {
            let own = Fetcher(self.0.clone());
            std::thread::Builder::new()
                .name("lists".into())
                .spawn(move || own.run())?;
            *threads += 1;
        }
        Ok(())
    }

    pub fn await_first(&self) {
        let is_awaited = |it: &Entry| it.failures == 0 && it.source.slot.get().is_none();
        let waits = |schedule: &mut Schedule| schedule.entries.iter().any(is_awaited);
        drop(
            self.0
                .1
                .wait_timeout_while(lock(&self.0.0), FIRST_WAIT, waits),
        );
    }

    fn run(&self) {
        zonecut_net::lower_priority();
        loop {
            let source = self.next();
            let result = source.renew();
            match result {
                Ok(false) => {}
                Ok(true) => info!("{}: {}", source.origin, source.account(&result)),
                Err(_) => warn!("{}", source.account(&result)),
            }
            let mut schedule = lock(&self.0.0);
            if let Some(entry) = schedule
                .entries
                .iter_mut()
                .find(|it| Arc::ptr_eq(&it.source, &source))
            {
                entry.is_taken = false;
                entry.failures = if result.is_ok() {
                    0
                } else {
                    entry.failures + 1
                };
                if result.is_err() {
                    let wait = (RETRY * (1 << (entry.failures - 1).min(10))).min(HOUR);
                    entry.due = entry.due.min(Instant::now() + wait);
                }
            }
            self.0.1.notify_all();
        }
    }

    /// Waits for the first that is due.
    fn next(&self) -> Arc<Source> {
        let mut schedule = lock(&self.0.0);
        loop {
            let now = Instant::now();
            let free = schedule.entries.iter_mut().filter(|entry| !entry.is_taken);
            let wait = match free.min_by_key(|entry| entry.due) {
                Some(entry) if entry.due <= now => {
                    (entry.due, entry.is_taken) = (now + entry.refresh, true);
                    entry.recent.retain(|&it| now - it < HOUR);
                    entry.recent.push(now);
                    return entry.source.clone();
                }
                first => first.map_or(HOUR, |entry| entry.due - now),
            };
            schedule = (self.0.1.wait_timeout(schedule, wait))
                .unwrap_or_else(PoisonError::into_inner)
                .0;
        }
    }
}
