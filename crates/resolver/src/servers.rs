//! What is known of other servers: how fast they are, and what they cannot do.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use quick_cache::sync::Cache;
use zonecut_wire::{Name, NameBuf};

use crate::Time;

/// The time-out for a server that has never answered, and the bounds of any, in milliseconds.
const FIRST_TIMEOUT: u32 = 400;
const TIMEOUT_RANGE: (u32, u32) = (200, 3000);

/// How long a server's record counts, and how long it stays lame for a zone.
const MEMORY: u64 = 900_000;
const LAME_FOR: u64 = 120_000;

/// After this many failures in a row, a whole address family is shunned for so many milliseconds.
const FAMILY_MISSES: u64 = 3;
const FAMILY_REST: u64 = 60_000;

/// What one time-out adds to a server's cost.
const MISS_COST: u32 = 1000;

/// What is known of one server and one lameness together takes about this much.
const SIZE: u64 = 600;

pub struct Servers {
    known: Cache<SocketAddr, Health>,
    lame: Cache<(SocketAddr, NameBuf), u64>,
    /// IPv4 and IPv6. A machine often has a route for only one.
    families: [Family; 2],
}

#[derive(Default)]
struct Family {
    misses: AtomicU64,
    last_miss: AtomicU64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Health {
    /// The smoothed round-trip time and its variation, once it has answered (RFC 6298).
    rtt: Option<(u32, u32)>,
    /// Time-outs in a row.
    pub misses: u32,
    pub lacks_edns: bool,
    expires: u64,
}

impl Health {
    pub fn timeout(self) -> u32 {
        let base = self
            .rtt
            .map_or(FIRST_TIMEOUT, |(rtt, variation)| rtt + 4 * variation);
        (base.max(TIMEOUT_RANGE.0) << self.misses.min(4)).min(TIMEOUT_RANGE.1)
    }

    pub fn has_answered(self) -> bool {
        self.rtt.is_some()
    }

    fn answered(&mut self, sample: u32) {
        let smooth = |(rtt, variation): (u32, u32)| {
            (
                (7 * rtt + sample) / 8,
                (3 * variation + rtt.abs_diff(sample)) / 4,
            )
        };
        (self.rtt, self.misses) = (Some(self.rtt.map_or((sample, sample / 2), smooth)), 0);
    }
}

impl Servers {
    pub fn new(size: u64) -> Servers {
        let count = ((size / SIZE) as usize).max(1);
        Servers {
            known: Cache::new(count),
            lame: Cache::new(count),
            families: Default::default(),
        }
    }

    pub fn health(&self, server: SocketAddr, now: Time) -> Health {
        let known = self
            .known
            .get(&server)
            .filter(|health| health.expires > now.millis);
        known.unwrap_or(Health {
            expires: now.millis + MEMORY,
            ..Health::default()
        })
    }

    /// Lower is better. A server that is not known yet looks fast, so that each gets measured.
    pub fn cost(&self, server: SocketAddr, health: Health, now: Time) -> u32 {
        let Family { misses, last_miss } = self.family(server);
        let is_shunned = misses.load(Relaxed) >= FAMILY_MISSES
            && last_miss.load(Relaxed) + FAMILY_REST > now.millis;
        let unknown = if is_shunned { MISS_COST / 2 } else { 0 };
        health.rtt.map_or(unknown, |(rtt, _)| rtt) + MISS_COST * health.misses.min(8)
    }

    pub fn answered(&self, server: SocketAddr, round_trip: u32, now: Time) {
        self.family(server).misses.store(0, Relaxed);
        self.update(server, now, |health| health.answered(round_trip));
    }

    pub fn missed(&self, server: SocketAddr, now: Time) {
        self.family(server).misses.fetch_add(1, Relaxed);
        self.family(server).last_miss.store(now.millis, Relaxed);
        self.update(server, now, |health| health.misses += 1);
    }

    pub fn update(&self, server: SocketAddr, now: Time, change: impl FnOnce(&mut Health)) {
        let mut health = self.health(server, now);
        change(&mut health);
        self.known.insert(server, health);
    }

    pub fn is_lame(&self, server: SocketAddr, zone: &NameBuf, now: Time) -> bool {
        !self.lame.is_empty()
            && self
                .lame
                .get(&(server, zone.clone()))
                .is_some_and(|until| until > now.millis)
    }

    pub fn set_lame(&self, server: SocketAddr, zone: &NameBuf, now: Time) {
        self.lame
            .insert((server, zone.clone()), now.millis + LAME_FOR);
    }

    pub fn flush(&self, name: Name<'_>) {
        self.lame
            .retain(|(_, zone), _| !zone.name().is_within(name));
        if name.is_root() {
            self.known.clear();
        }
    }

    fn family(&self, server: SocketAddr) -> &Family {
        &self.families[usize::from(server.is_ipv6())]
    }
}
