//! Wakes each zone at the time that it has asked for, and all of them when the date is set.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::task::spawn_blocking;
use zonecut_keeper::ZoneId;

use super::Hub;
use super::mail::Event;
use crate::clock::time;
use crate::lock::lock;

/// The date is looked at this often, and kept copies that have expired this often, in milliseconds.
const TICK: u64 = 1000;
const SWEEP: u64 = 600_000;

#[derive(Default)]
pub struct Alarms {
    set: Mutex<Set>,
    is_sooner: Notify,
}

#[derive(Default)]
struct Set {
    by_time: BTreeSet<(u64, ZoneId)>,
    by_zone: HashMap<ZoneId, u64>,
}

impl Alarms {
    pub fn set(&self, id: &ZoneId, millis: Option<u64>) {
        let mut set = lock(&self.set);
        if let Some((id, old)) = set.by_zone.remove_entry(id) {
            set.by_time.remove(&(old, id));
        }
        if let Some(at) = millis {
            if set.by_time.first().is_none_or(|(first, _)| at < *first) {
                self.is_sooner.notify_one();
            }
            set.by_zone.insert(id.clone(), at);
            set.by_time.insert((at, id.clone()));
        }
    }

    /// A zone whose time has come, or else the next time.
    fn pop(&self, now: u64) -> Result<ZoneId, u64> {
        let mut set = lock(&self.set);
        let first = set.by_time.first().map_or(u64::MAX, |(at, _)| *at);
        let (_, id) = (first <= now)
            .then(|| set.by_time.pop_first())
            .flatten()
            .ok_or(first)?;
        set.by_zone.remove(&id);
        Ok(id)
    }
}

/// Runs for as long as the server does.
pub async fn ring(hub: Arc<Hub>) {
    let (machine, start) = (hub.keeper.host(), time());
    let (mut epoch, mut swept) = (start.unix.wrapping_sub(start.millis / 1000), start.millis);
    loop {
        let now = time();
        let next = loop {
            match machine.alarms.pop(now.millis) {
                Ok(id) => machine.post(id, Event::Wake),
                Err(next) => break next,
            }
            tokio::task::consume_budget().await;
        };
        // The two clocks do not turn to the next second together.
        let own = now.unix.wrapping_sub(now.millis / 1000);
        if (own.wrapping_sub(epoch) as i64).unsigned_abs() > 1 {
            let hub = hub.clone();
            spawn_blocking(move || hub.keeper.note_new_date());
            epoch = own;
        }
        if now.millis >= swept + SWEEP {
            let hub = hub.clone();
            spawn_blocking(move || hub.keeper.sweep());
            swept = now.millis;
        }
        let wait = Duration::from_millis((next - now.millis).min(TICK));
        _ = tokio::time::timeout(wait, machine.alarms.is_sooner.notified()).await;
    }
}
