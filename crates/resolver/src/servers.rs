//! What is known of other servers: how fast they are, and what they cannot do.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

use quick_cache::sync::Cache;
use zonecut_wire::{Name, NameBuf};

use crate::Time;
use crate::packet::{Cookie, Form, Route};

/// The time-out for a server that has never answered, and the bounds of any, in milliseconds.
const FIRST_TIMEOUT: u32 = 400;
const TIMEOUT_RANGE: (u32, u32) = (200, 3000);

/// The least time-out of a forwarder, which may have a whole resolution to do, and over TCP.
const FORWARDER_TIMEOUT: u32 = 1000;
const TCP_TIMEOUT: u32 = 2000;

/// The round trip that is expected before any has been measured.
const FIRST_GUESS: u32 = 100;

/// How long a server's record counts, and how long it stays lame for a zone.
const MEMORY: u64 = 900_000;
const LAME_FOR: u64 = 120_000;

/// A silent server is left alone for a second, doubled with each time-out up to this many times.
const MAX_REST_DOUBLINGS: u32 = 7;

/// After this many failures in a row, a whole address family is shunned for so many milliseconds.
const FAMILY_MISSES: u64 = 3;
const FAMILY_REST: u64 = 60_000;

/// So many replies in a row must show that a server needs plainer queries.
const DOUBTS: u8 = 2;

/// What is known of one server and one lameness together takes about this much.
const SIZE: u64 = 700;

pub struct Servers {
    known: Cache<SocketAddr, Health>,
    lame: Cache<(SocketAddr, NameBuf), u64>,
    /// IPv4 and IPv6. A machine often has a route for only one.
    families: [Family; 2],
    /// The smoothed round trip of the replies that were used, in sixteenths of a millisecond.
    usual: AtomicU32,
}

#[derive(Default)]
struct Family {
    misses: AtomicU64,
    last_miss: AtomicU64,
}

#[derive(Clone, Debug, Default)]
pub struct Health {
    /// The smoothed round-trip time and its variation, once it has answered (RFC 6298).
    rtt: Option<(u32, u32)>,
    /// Time-outs in a row, and when the first of those queries was sent.
    pub misses: u32,
    silent_since: u64,
    /// Before this time, no query goes to it just to measure it.
    next_probe: u64,
    /// What its first query looks like.
    pub form: Form,
    doubts: u8,
    pub has_edns: bool,
    pub cookie: Cookie,
    expires: u64,
}

impl Health {
    /// How long until a query counts as lost.
    pub fn timeout(&self, route: Route) -> u64 {
        let base = self
            .rtt
            .map_or(FIRST_TIMEOUT, |(rtt, variation)| rtt + 4 * variation);
        let least = match route {
            _ if route.is_forwarder || route.is_encrypted => FORWARDER_TIMEOUT,
            _ if route.tcp => TCP_TIMEOUT,
            _ => 0,
        };
        let backed_off = base.max(TIMEOUT_RANGE.0) << self.misses.min(4);
        backed_off.clamp(least, TIMEOUT_RANGE.1).into()
    }

    pub fn rtt(&self) -> Option<u32> {
        self.rtt.map(|(rtt, _)| rtt)
    }

    /// The time within which most of its replies come.
    pub fn expectation(&self) -> Option<u32> {
        self.rtt
            .map(|(rtt, variation)| rtt + (2 * variation).max(rtt / 4))
    }

    /// One lost packet does not make it so for a server that has answered.
    pub fn is_silent(&self) -> bool {
        self.misses > u32::from(self.rtt.is_some())
    }

    /// For how long nothing has come from a silent server.
    pub fn silence(&self, now: Time) -> u64 {
        u64::from(self.is_silent()) * now.millis.saturating_sub(self.silent_since)
    }

    pub fn wants_probe(&self, now: Time) -> bool {
        (self.rtt.is_none() || self.is_silent()) && self.next_probe <= now.millis
    }

    pub fn probed(&mut self, now: Time) {
        self.next_probe = now.millis + (1000 << self.misses.clamp(1, MAX_REST_DOUBLINGS));
    }

    /// Notes that a query of this form has had a proper answer.
    pub fn understood(&mut self, form: Form) {
        self.doubts = if form > self.form { self.doubts + 1 } else { 0 };
        if self.doubts >= DOUBTS {
            self.form = if self.has_edns { Form::Bare } else { form };
            (self.doubts, self.cookie) = (0, Cookie::new());
        }
    }

    pub fn measured(&mut self, sample: u32) {
        let smooth = |(rtt, variation): (u32, u32)| {
            (
                (7 * rtt + sample + 4) / 8,
                (3 * variation + rtt.abs_diff(sample)) / 4,
            )
        };
        (self.rtt, self.misses) = (Some(self.rtt.map_or((sample, sample / 4), smooth)), 0);
    }
}

impl Servers {
    pub fn new(size: u64) -> Servers {
        let count = ((size / SIZE) as usize).max(1);
        Servers {
            known: Cache::new(count),
            lame: Cache::new(count),
            families: Default::default(),
            usual: AtomicU32::new(0),
        }
    }

    pub fn health(&self, server: SocketAddr, now: Time) -> Health {
        let known = self
            .known
            .get(&server)
            .filter(|health| health.expires > now.millis);
        known.unwrap_or_else(|| Health {
            expires: now.millis + MEMORY,
            ..Health::default()
        })
    }

    pub fn update(&self, server: SocketAddr, now: Time, change: impl FnOnce(&mut Health)) {
        let mut health = self.health(server, now);
        change(&mut health);
        self.known.insert(server, health);
    }

    /// The round trip to expect of a server that is not known, on this machine's link.
    pub fn usual_rtt(&self) -> u32 {
        match self.usual.load(Relaxed) {
            0 => FIRST_GUESS,
            sixteenths => sixteenths / 16,
        }
    }

    pub fn note_usual(&self, sample: u32) {
        let new = match self.usual.load(Relaxed) {
            0 => 16 * sample,
            old => old - old / 16 + sample,
        };
        self.usual.store(new.max(1), Relaxed);
    }

    /// Whether nothing has come over this server's address family of late.
    pub fn is_shunned(&self, server: SocketAddr, now: Time) -> bool {
        let Family { misses, last_miss } = self.family(server);
        misses.load(Relaxed) >= FAMILY_MISSES && last_miss.load(Relaxed) + FAMILY_REST > now.millis
    }

    pub fn heard(&self, server: SocketAddr) {
        self.family(server).misses.store(0, Relaxed);
    }

    pub fn missed(&self, server: SocketAddr, sent: u64, now: Time) {
        self.family(server).misses.fetch_add(1, Relaxed);
        self.family(server).last_miss.store(now.millis, Relaxed);
        self.update(server, now, |health| {
            if health.misses == 0 {
                health.silent_since = sent;
            }
            health.misses = health.misses.saturating_add(1);
            health.probed(now);
        });
    }

    pub fn is_lame(&self, server: SocketAddr, zone: &NameBuf, now: Time) -> bool {
        !self.lame.is_empty()
            && self
                .lame
                .get(&(server, zone.clone()))
                .is_some_and(|until| until > now.millis)
    }

    /// A lame server goes behind the others, and is still asked when those fail.
    pub fn set_lame(&self, server: SocketAddr, zone: &NameBuf, now: Time) {
        self.lame
            .insert((server, zone.clone()), now.millis + LAME_FOR);
    }

    pub fn clear_lame(&self, server: SocketAddr, zone: &NameBuf) {
        if !self.lame.is_empty() {
            self.lame.remove(&(server, zone.clone()));
        }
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
