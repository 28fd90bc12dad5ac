//! The latest queries, which are collected only while somebody asks for them.
//!
//! A query leaves its line in a queue, without a lock. Whoever polls moves the lines to a ring,
//! and selects from that, so neither the number of watchers nor their filters cost a query anything.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

use super::budget::Budget;
use super::selection::Selection;
use crate::lock::lock;
use crate::metrics::{counters, unshown};
use crate::query_log::Line;
use crate::results::LiveQueries;

/// How many lines the queue and the ring each hold. That is more than a second's whole budget.
const ROOM: usize = 32_768;

/// For how long after a poll queries are collected.
const LINGER: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct Live {
    is_watched: AtomicBool,
    budget: Budget,
    /// It is made for the first watcher.
    queue: OnceLock<SyncSender<Box<Line>>>,
    ring: Mutex<Ring>,
}

/// Those that are not shown use up numbers too, so a gap tells each watcher what it has missed.
#[derive(Default)]
struct Ring {
    queue: Option<Receiver<Box<Line>>>,
    lines: VecDeque<(u64, Box<Line>)>,
    /// The last number that has been used, and the last before the current watch.
    last: u64,
    start: u64,
    /// How many that were not shown have had their numbers.
    unshown: u64,
    polled: Option<Instant>,
}

impl Live {
    /// Whether so many queries, which have come together, are to be recorded.
    #[inline]
    pub fn wants(&self, count: usize, millis: u64) -> bool {
        self.is_watched.load(Ordering::Relaxed) && self.has_room(count, millis)
    }

    #[inline(never)]
    fn has_room(&self, count: usize, millis: u64) -> bool {
        let has_room = self.budget.take(count, millis, unshown);
        if !has_room {
            counters().unshown.add(count as u64);
        }
        has_room
    }

    pub fn record(&self, line: Box<Line>) {
        if (self.queue.get()).is_none_or(|queue| queue.try_send(line).is_err()) {
            counters().unshown.add(1);
        }
    }

    pub fn poll(&self, after: Option<u64>, selection: &Selection, limit: usize) -> LiveQueries {
        let ring = &mut *lock(&self.ring);
        self.queue.get_or_init(|| {
            let (sender, receiver) = mpsc::sync_channel(ROOM);
            ring.queue = Some(receiver);
            sender
        });
        ring.polled = Some(Instant::now());
        self.is_watched.store(true, Ordering::Relaxed);
        ring.fill();

        // A number to come is one that an earlier process has given.
        let after = after.filter(|&after| after <= ring.last);
        let first = ring.lines.partition_point(|it| Some(it.0) <= after);
        let (new, mut text) = (ring.lines.range(first..), String::new());
        let missed = after.map_or(0, |after| {
            (ring.last - after.max(ring.start)).saturating_sub(new.len() as u64)
        });
        let mut matching = new.rev().filter(|it| selection.has(&it.1, &mut text));
        let newest = matching.by_ref().take(limit);
        let mut queries = Vec::from_iter(newest.map(|(id, line)| selection.show(*id, line)));
        queries.reverse();
        LiveQueries {
            queries,
            last: ring.last,
            skipped: missed + after.map_or(0, |_| matching.count() as u64),
        }
    }

    /// Keeps the queue from filling up, and forgets all once the last watcher has left.
    pub fn tidy(&self) {
        let ring = &mut *lock(&self.ring);
        ring.fill();
        if ring.polled.is_some_and(|it| it.elapsed() > LINGER) {
            self.is_watched.store(false, Ordering::Relaxed);
            (ring.lines, ring.start) = (VecDeque::new(), ring.last);
        }
    }
}

impl Ring {
    fn fill(&mut self) {
        let Some(queue) = &self.queue else {
            return;
        };
        let unshown = unshown();
        self.last += unshown.saturating_sub(std::mem::replace(&mut self.unshown, unshown));
        for line in queue.try_iter().take(ROOM) {
            if self.lines.len() == ROOM {
                self.lines.pop_front();
            }
            self.last += 1;
            self.lines.push_back((self.last, line));
        }
    }
}
