//! Logs the refusals that an operator who is setting something up needs to see.

use std::sync::atomic::{AtomicU64, Ordering};

use tracing::warn;
use zonecut_authority::{Client, Observer, Refusal, Step};
use zonecut_wire::{Opcode, Query, Rtype};

/// Anybody can cause them, so there are at most this many lines in a second.
const PER_SECOND: u64 = 5;

/// The current second, times 256, and the number of lines in it.
static USED: AtomicU64 = AtomicU64::new(0);

pub struct RefusalLog<'c>(pub &'c Client);

impl Observer for RefusalLog<'_> {
    const ACTIVE: bool = false;

    #[inline(always)]
    fn step(&mut self, step: Step<'_>) {
        match step {
            Step::BadSignature { key, error } if self.has_room() => {
                warn!(
                    "a request from {} with key {key} is refused: {error}",
                    self.0.address
                );
            }
            Step::Refused { query, refusal } => self.refused(query, refusal),
            _ => {}
        }
    }
}

impl RefusalLog<'_> {
    #[cold]
    fn refused(&self, query: &Query<'_>, refusal: Refusal) {
        let (Some(question), Some(_)) = (query.question, refusal.error) else {
            return;
        };
        let what = match (query.header.flags.opcode(), question.qtype) {
            (Opcode::UPDATE, _) => "an update",
            (Opcode::NOTIFY, _) => "a NOTIFY",
            (_, Rtype::AXFR | Rtype::IXFR) => "a transfer",
            _ => return,
        };
        if self.has_room() {
            warn!(
                "{what} for {} from {} gets {refusal}",
                question.name, self.0.address
            );
        }
    }

    fn has_room(&self) -> bool {
        let start = self.0.time << 8;
        let take = |used: u64| Some(used.max(start) + 1).filter(|next| next & 0xff <= PER_SECOND);
        USED.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take)
            .is_ok()
    }
}
