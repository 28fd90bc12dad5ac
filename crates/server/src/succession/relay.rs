//! The way of updates and NOTIFYs to the zones, which leads to another process in the end.

use std::collections::HashMap;
use std::sync::Mutex;
use std::sync::mpsc::Sender;
use std::time::SystemTime;

use zonecut_authority::{Refusal, Task, Transport};
use zonecut_net::Later;
use zonecut_wire::{ExtendedError, Rcode};

use super::channel::Word;
use crate::clock::now;
use crate::lock::lock;
use crate::visit::Arrival;
use crate::zones::Hub;

/// How many may wait while the zones change hands.
const MAX_HELD: usize = 4096;

const BUSY: Refusal = Refusal::new(
    Rcode::SERVFAIL,
    ExtendedError::OTHER,
    "the server is being replaced",
);

pub const TRANSPORTS: [Transport; 4] = [
    Transport::Datagram,
    Transport::Stream,
    Transport::Encrypted,
    Transport::EncryptedSingle,
];

#[derive(Default)]
pub struct Relay {
    way: Mutex<Way>,
    /// When a reload was last asked for.
    reload: Mutex<Option<SystemTime>>,
}

#[derive(Default)]
enum Way {
    #[default]
    Open,
    Holding(Vec<Held>),
    /// The last number that has been used, and those that await their replies.
    Passing(Sender<Word>, u64, HashMap<u64, Later>),
}

type Held = (Task, Vec<u8>, Arrival, Later);

impl Relay {
    /// Starts on a task, which was made of this request, without waiting.
    pub fn perform(
        &self,
        hub: &Hub,
        task: Task,
        (request, arrival): (&[u8], Arrival),
        later: Later,
    ) {
        match &mut *lock(&self.way) {
            Way::Open => hub.perform(task, later),
            Way::Holding(held) if held.len() < MAX_HELD => {
                held.push((task, request.into(), arrival, later))
            }
            Way::Passing(out, last, awaited) if awaited.len() < 2 * MAX_HELD => {
                *last += 1;
                let Arrival {
                    client,
                    destination,
                } = arrival;
                awaited.insert(*last, later);
                let transport = TRANSPORTS.iter().position(|&it| it == client.transport);
                _ = out.send(Word::Request {
                    id: *last,
                    wire: request.into(),
                    address: client.address,
                    destination,
                    transport: transport.unwrap_or(0) as u8,
                    time: client.time,
                });
            }
            _ => later.send(task.receipt.reply(Err(BUSY), now())),
        }
    }

    /// Whether the zones are not this process's to change.
    pub fn is_closed(&self) -> bool {
        !matches!(*lock(&self.way), Way::Open)
    }

    /// Has the successor reload too, if there is one or one is under way.
    pub fn note_reload(&self) {
        let at = SystemTime::now();
        match &*lock(&self.way) {
            Way::Passing(out, ..) => _ = out.send(Word::Reload { at }),
            _ => *lock(&self.reload) = Some(at),
        }
    }

    pub(super) fn last_reload(&self) -> Option<SystemTime> {
        *lock(&self.reload)
    }

    pub(super) fn hold(&self) {
        *lock(&self.way) = Way::Holding(Vec::new());
    }

    /// Those that have been held go on, to the successor if there is one.
    pub(super) fn release(&self, hub: &Hub, successor: Option<Sender<Word>>) {
        let way = successor.map_or(Way::Open, |out| Way::Passing(out, 0, HashMap::new()));
        let old = std::mem::replace(&mut *lock(&self.way), way);
        if let Way::Holding(held) = old {
            for (task, request, arrival, later) in held {
                self.perform(hub, task, (&request, arrival), later);
            }
        }
    }

    pub(super) fn deliver(&self, id: u64, reply: Option<Vec<u8>>) {
        let later = match &mut *lock(&self.way) {
            Way::Passing(_, _, awaited) => awaited.remove(&id),
            _ => None,
        };
        if let Some((later, reply)) = later.zip(reply) {
            later.send(reply);
        }
    }
}
