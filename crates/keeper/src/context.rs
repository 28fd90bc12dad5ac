//! What every part of a zone is handed while it deals with one event.

use std::sync::Arc;

use arc_swap::ArcSwap;
use zonecut_config::ZoneConfig;

use crate::errand::{Errand, Job, Ticket};
use crate::host::{Host, Level};
use crate::id::ZoneId;
use crate::problems::{Problems, Topic};
use crate::shelf::Shelf;
use crate::snapshot::Snapshot;

pub struct Cx<'a, H: Host> {
    pub host: &'a H,
    pub shelf: &'a Shelf<H>,
    /// What is published of all zones.
    pub snapshot: &'a ArcSwap<Snapshot>,
    pub id: &'a ZoneId,
    pub config: Arc<ZoneConfig>,
    pub problems: &'a mut Problems,
    /// Whether many zones are being loaded, whose ledgers share one sync at the end.
    pub is_batch: bool,
}

impl<H: Host> Cx<'_, H> {
    pub fn unix(&self) -> u64 {
        self.host.now().unix
    }

    pub fn millis(&self) -> u64 {
        self.host.now().millis
    }

    pub fn log(&self, level: Level, text: &str) {
        self.host.log(level, &format!("{}: {text}", self.id));
    }

    /// Shows a problem in the status, and logs it unless it is there already.
    pub fn complain(&mut self, topic: Topic, text: &str) {
        if self.problems.set(topic, text) {
            self.log(Level::Error, text);
        }
    }

    pub fn start(&self, job: Job) -> Ticket {
        let (errand, ticket) = Errand::new(self.id, job);
        self.host.start(errand);
        ticket
    }
}
