//! When to fold a zone's changes in: into a new block in memory, so that queries are as fast as they
//! can be, and into a new image on disk, so that the journal stays short.

use std::sync::Arc;

use zonecut_zone::{Delta, Zone};

use crate::errand::Ticket;

/// A zone is compiled anew once this many names have changed, and one for each so many records.
const CHANGED_NAMES: usize = 1000;
const RECORDS_PER_NAME: usize = 32;

/// Or this many milliseconds after a change, and one more for each so many records.
pub const DELAY: u64 = 10_000;
const RECORDS_PER_MILLI: usize = 10;

#[derive(Default)]
pub enum Tidying {
    #[default]
    Idle,
    /// It is due at this time, or sooner if there is much to do.
    Planned(u64),
    /// It has failed, and would fail in the same way if it were tried before this time.
    Resting(u64),
    Running(Box<Run>),
}

pub struct Run {
    pub ticket: Ticket,
    /// Where the journal stood at the version that is being compiled, and the deltas since.
    pub position: u64,
    pub missed: Vec<Arc<Delta>>,
}

/// Whether so many changed names are worth making the zone anew.
pub fn is_much(names: usize, zone: &Zone) -> bool {
    names > CHANGED_NAMES + zone.record_count() / RECORDS_PER_NAME
}

impl Tidying {
    pub fn due(&self) -> Option<u64> {
        match *self {
            Tidying::Planned(at) | Tidying::Resting(at) => Some(at),
            Tidying::Idle | Tidying::Running(_) => None,
        }
    }

    /// Returns whether it is to start now, and otherwise plans it.
    pub fn is_due(&mut self, zone: &Zone, wants_image: bool, now: u64) -> bool {
        let changed = zone.changed_names();
        match *self {
            Tidying::Running(_) => return false,
            Tidying::Resting(until) if now < until => return false,
            _ if wants_image || is_much(changed, zone) => return true,
            _ if changed == 0 => *self = Tidying::Idle,
            Tidying::Planned(at) | Tidying::Resting(at) => return at <= now,
            Tidying::Idle => {
                let longer = zone.record_count() / RECORDS_PER_MILLI;
                *self = Tidying::Planned(now + DELAY + longer as u64);
            }
        }
        false
    }

    /// With no deltas to the new version, work on the old one is of no use.
    pub fn note(&mut self, deltas: Option<&[Arc<Delta>]>) {
        match (&mut *self, deltas) {
            (Tidying::Running(run), Some(deltas)) => run.missed.extend_from_slice(deltas),
            (_, Some(_)) => {}
            (_, None) => *self = Tidying::Idle,
        }
    }
}
