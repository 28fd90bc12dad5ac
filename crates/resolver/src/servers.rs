//! What is known of other servers: how fast they are, and what they cannot do.

use std::net::SocketAddr;

use quick_cache::sync::Cache;
use zonecut_wire::{Name, NameBuf};

use crate::Time;

/// The time-out for a server that has never answered, and the bounds of any, in milliseconds.
const FIRST_TIMEOUT: u32 = 400;
const TIMEOUT_RANGE: (u32, u32) = (200, 3000);

/// How long a server's record counts, and how long it stays lame for a zone.
const MEMORY: u64 = 900_000;
const LAME_FOR: u64 = 120_000;

/// What is known of one server and one lameness together takes about this much.
const SIZE: u64 = 600;

pub struct Servers {
    known: Cache<SocketAddr, Health>,
    lame: Cache<(SocketAddr, NameBuf), u64>,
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

    /// Lower is better. A server that is not known yet looks fast, so that each gets measured.
    pub fn cost(self) -> u32 {
        self.rtt.map_or(0, |(rtt, _)| rtt) + 1000 * self.misses.min(8)
    }

    pub fn has_answered(self) -> bool {
        self.rtt.is_some()
    }

    pub fn answered(&mut self, sample: u32) {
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
}
