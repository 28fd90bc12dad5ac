//! The questions that wait for each zone, so that a slow one cannot take the room of all others.

use std::cell::RefCell;
use std::rc::Rc;

use foldhash::HashMap;
use zonecut_wire::{Name, NameBuf};

use crate::delegation::Delegation;
use crate::failure::{self, Attempt, Failure};
use crate::network::Network;
use crate::task::Task;

/// A zone is slow once its questions have waited this many milliseconds on average.
const SLOW: u64 = 100;

/// A slow zone may have one question for so many places that are free. It stays slow until it has
/// a quarter of that, since new questions would otherwise make it look quick.
const FREE_FOR_EACH: usize = 2;
const RECOVERY: usize = 4;

/// The root's forwarders stand for all zones, which are then told apart by their last labels.
const FORWARDED_LABELS: usize = 2;

pub struct Crowds {
    zones: HashMap<Rc<NameBuf>, Crowd>,
    waiting: usize,
    room: usize,
}

#[derive(Default)]
struct Crowd {
    size: usize,
    /// The sum of the times at which its questions came.
    arrivals: u128,
    is_slow: bool,
}

/// One question's place in a crowd, which it leaves when this is dropped.
pub struct Stay<'a> {
    network: &'a RefCell<Network>,
    zone: Rc<NameBuf>,
    since: u64,
}

impl Crowds {
    pub fn new(room: usize) -> Crowds {
        Crowds {
            zones: HashMap::default(),
            waiting: 0,
            room,
        }
    }

    /// A quick zone may have all the room, so that a burst for it only waits.
    fn admit(&mut self, zone: &Rc<NameBuf>, now: u64) -> bool {
        let share = self.room.saturating_sub(self.waiting) / FREE_FOR_EACH;
        let crowd = self.zones.entry(zone.clone()).or_default();
        if crowd.size > share {
            let mean = (crowd.arrivals / crowd.size as u128) as u64;
            crowd.is_slow |= now.saturating_sub(mean) >= SLOW;
            if crowd.is_slow {
                return false;
            }
        }
        crowd.is_slow &= crowd.size > share / RECOVERY;
        crowd.size += 1;
        crowd.arrivals += u128::from(now);
        self.waiting += 1;
        true
    }

    fn release(&mut self, zone: &NameBuf, since: u64) {
        let Some(crowd) = self.zones.get_mut(zone) else {
            return;
        };
        self.waiting -= 1;
        crowd.size -= 1;
        crowd.arrivals -= u128::from(since);
        if crowd.size == 0 {
            self.zones.remove(zone);
        }
    }
}

impl Task {
    /// Joins those who wait for the servers that are to be asked about `name`.
    pub fn stay_at(&self, servers: &Delegation, name: Name<'_>) -> Attempt<Stay<'_>> {
        let mut above = name.ancestry().skip(1);
        let guess = (servers.is_forward && servers.zone.name().is_root())
            .then(|| above.find(|it| it.labels().count() <= FORWARDED_LABELS));
        let zone = Rc::new(guess.flatten().unwrap_or(servers.zone.name()).to_buf());
        let (network, since) = (&*self.network, self.now().millis);
        if network.borrow_mut().crowds.admit(&zone, since) {
            return Ok(Stay {
                network,
                zone,
                since,
            });
        }
        let text = format!("too many questions are waiting for the servers of {zone}");
        Err(Failure {
            is_untried: true,
            ..Failure::new(failure::NO_REACHABLE_AUTHORITY, text)
        })
    }
}

impl Drop for Stay<'_> {
    fn drop(&mut self) {
        let crowds = &mut self.network.borrow_mut().crowds;
        crowds.release(&self.zone, self.since);
    }
}
