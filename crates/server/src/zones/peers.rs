//! Sharing out the sockets for requests to other servers, so that a dead one delays only its own zones.
//!
//! Each server has a few turns of its own. Those that answer, those that are not known yet and those
//! that are down also have separate lanes, and nobody waits in line for one that is down.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use zonecut_keeper::Failure;

use crate::lock::lock;

/// The sockets of each lane, and all of them.
const LANES: [usize; 3] = [80, 40, 24];
pub const SOCKETS: usize = LANES[0] + LANES[1] + LANES[2];

/// How many requests one server gets at once over each transport.
const TURNS: usize = 16;

/// After so many silences in a row, a server is down.
const SILENCES: u32 = 3;

/// Beyond this many, the servers that are not being asked are forgotten.
const MAX_KNOWN: usize = 65_536;

pub struct Peers {
    /// By address, and by whether that is over TCP.
    known: Mutex<HashMap<(SocketAddr, bool), Arc<Peer>>>,
    lanes: [Arc<Semaphore>; 3],
}

struct Peer {
    turns: Arc<Semaphore>,
    health: watch::Sender<Health>,
}

#[derive(Default)]
struct Health {
    has_answered: bool,
    silences: u32,
    last: Option<Failure>,
}

/// Leave to send one request.
pub struct Turn {
    peer: Arc<Peer>,
    _permits: [OwnedSemaphorePermit; 2],
}

impl Default for Peers {
    fn default() -> Peers {
        Peers {
            known: Mutex::default(),
            lanes: LANES.map(|size| Semaphore::new(size).into()),
        }
    }
}

impl Peers {
    /// If the server is down and is being tried already, gives its last failure instead.
    pub async fn turn(&self, address: SocketAddr, is_tcp: bool) -> Result<Turn, Failure> {
        let peer = self.peer(address, is_tcp);
        let own = peer.wait_for(peer.turns.clone()).await?;
        let lane = match *peer.health.borrow() {
            Health {
                silences: SILENCES..,
                ..
            } => 2,
            Health {
                silences: 0,
                has_answered: true,
                ..
            } => 0,
            _ => 1,
        };
        let shared = peer.wait_for(self.lanes[lane].clone()).await?;
        Ok(Turn {
            peer,
            _permits: [own, shared],
        })
    }

    /// Something has come from this host, so it is worth waiting for again.
    pub fn revive(&self, address: SocketAddr) {
        let known = lock(&self.known);
        for peer in [false, true]
            .iter()
            .filter_map(|&is_tcp| known.get(&(address, is_tcp)))
        {
            peer.health
                .send_modify(|health| health.silences = health.silences.min(SILENCES - 1));
        }
    }

    fn peer(&self, address: SocketAddr, is_tcp: bool) -> Arc<Peer> {
        let mut known = lock(&self.known);
        if known.len() >= MAX_KNOWN && known.len() == known.capacity() {
            known.retain(|_, peer| Arc::strong_count(peer) > 1);
        }
        let new = || Peer {
            turns: Semaphore::new(TURNS).into(),
            health: watch::Sender::default(),
        };
        known
            .entry((address, is_tcp))
            .or_insert_with(|| new().into())
            .clone()
    }
}

impl Peer {
    async fn wait_for(&self, semaphore: Arc<Semaphore>) -> Result<OwnedSemaphorePermit, Failure> {
        let mut health = self.health.subscribe();
        let down = async {
            let health = health.wait_for(|health| health.silences >= SILENCES).await;
            health.ok().and_then(|health| health.last.clone())
        };
        tokio::select! {
            biased;
            Ok(permit) = semaphore.acquire_owned() => Ok(permit),
            Some(failure) = down => Err(failure),
        }
    }
}

impl Turn {
    /// `silence` is the failure, if nothing at all has come.
    pub fn end(self, silence: Option<&Failure>) {
        // Those who wait are woken only when it goes down, since there may be thousands.
        self.peer.health.send_if_modified(|health| {
            health.has_answered |= silence.is_none();
            health.silences = silence.map_or(0, |_| health.silences.saturating_add(1));
            health.last = silence.cloned().or(health.last.take());
            health.silences == SILENCES
        });
    }
}
