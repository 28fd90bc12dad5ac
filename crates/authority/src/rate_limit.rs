//! Response rate limiting, so that forged queries cannot turn the server against their victim.
//!
//! Replies are counted for each second, network and subject, in a table of a fixed size that has no
//! keys. Two streams that meet in one counter are held to one limit, but only for that second,
//! since the second is part of a keyed hash. So nothing can be evicted, and no flood resets a count.

use std::hash::BuildHasher;
use std::net::IpAddr;
use std::sync::atomic::{AtomicU32, Ordering};

use foldhash::quality::RandomState;
use ipnet::IpNet;
use zonecut_wire::Flags;

use crate::caller::Caller;
use crate::outcome::Outcome;
use crate::{Acl, Authority, Client, Observer, Step, Transport};

const COUNTERS: usize = 1 << 17;

/// A counter has its count in this many bits, and above them the end of its second.
const COUNT_BITS: u32 = 22;
const COUNT: u32 = (1 << COUNT_BITS) - 1;

/// The limit, and the counts of all threads.
pub struct RateLimit {
    rate: u32,
    slip: u32,
    exempt: Acl,
    hasher: RandomState,
    counters: Box<[AtomicU32]>,
}

/// What becomes of a reply beyond the limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limited {
    /// It is sent empty and with TC, so that a real client can turn to TCP.
    Slipped,
    /// It is not sent.
    Dropped,
}

impl RateLimit {
    /// The highest rate.
    pub const MAX_RATE: u32 = 1_000_000;

    /// Each IPv4 /24 and IPv6 /56 gets `rate` like replies in a second. Of the rest, one in `slip`
    /// is slipped, or none if that is 0.
    pub fn new(rate: u32, slip: u32, exempt: Vec<IpNet>) -> RateLimit {
        let counters = (0..COUNTERS).map(|_| AtomicU32::new(0)).collect();
        RateLimit {
            rate: rate.min(Self::MAX_RATE),
            slip,
            exempt: exempt.into_iter().collect(),
            hasher: RandomState::default(),
            counters,
        }
    }

    /// Exempts those whom the list admits by their address, in place of any others.
    #[must_use]
    pub fn exempting(self, exempt: Acl) -> RateLimit {
        RateLimit { exempt, ..self }
    }

    /// Counts a reply. `subject` is the same for all that are alike.
    #[inline]
    pub(crate) fn count(&self, client: &Client, subject: usize) -> Option<Limited> {
        let address = client.address.to_canonical();
        let network = match address {
            IpAddr::V4(address) => u64::from(address.to_bits() >> 8) | 1 << 63,
            IpAddr::V6(address) => (address.to_bits() >> 72) as u64,
        };
        let hash = self.hasher.hash_one((network, subject, client.time));
        let (counter, second) = (
            &self.counters[hash as usize % COUNTERS],
            (client.time as u32) << COUNT_BITS,
        );
        // Threads that race lose a count now and then, which costs less than a locked instruction.
        let old = counter.load(Ordering::Relaxed);
        let count = if old & !COUNT == second {
            old & COUNT
        } else {
            0
        };
        counter.store(
            second | if count == COUNT { self.rate } else { count + 1 },
            Ordering::Relaxed,
        );
        if count < self.rate || self.exempt.admits(&address.into()) {
            return None;
        }
        Some(if (count - self.rate).checked_rem(self.slip) == Some(0) {
            Limited::Slipped
        } else {
            Limited::Dropped
        })
    }
}

impl Authority<'_> {
    /// The stage that holds back a reply which may be going to somebody who has not asked.
    #[inline(always)]
    pub(crate) fn limit(
        &self,
        caller: &Caller<'_>,
        outcome: &mut Outcome,
        observer: &mut impl Observer,
    ) -> Option<Limited> {
        let (limit, subject) = (self.settings.rate_limit.as_ref()?, outcome.subject?);
        if caller.client.transport != Transport::Datagram || caller.is_proven() {
            return None;
        }
        let limited = limit.count(caller.client, subject)?;
        observer.step(Step::Limited(limited));
        (outcome.flags, outcome.is_slipped) = (outcome.flags | Flags::TC, true);
        Some(limited)
    }
}

impl std::fmt::Debug for RateLimit {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} a second, slip {}", self.rate, self.slip)
    }
}
