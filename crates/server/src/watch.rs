//! What the server itself wants to know of the steps of an answer.

use tracing::warn;
use zonecut_authority::{Client, Observer, Refusal, Step};
use zonecut_wire::{Opcode, Query, Rtype};

use crate::log::Throttle;
use crate::metrics::counters;
use crate::visit::Visit;
use crate::zones::Hub;

static LOG: Throttle = Throttle::new(5);

/// Logs the refusals that an operator who is setting something up needs to see.
pub struct Watch<'c> {
    client: &'c Client,
    hub: &'c Hub,
    /// Without one, the client has no view.
    pub visit: Option<&'c Visit<'c>>,
    /// Its code may be too large for the header.
    pub refusal: Option<Refusal>,
    pub is_limited: bool,
}

impl Observer for Watch<'_> {
    const ACTIVE: bool = false;

    #[inline(always)]
    fn step(&mut self, step: Step<'_>) {
        match step {
            Step::BadSignature { key, error } if LOG.has_room() => {
                warn!(
                    "a request from {} with key {key} is refused: {error}",
                    self.client.address
                );
            }
            Step::Refused { query, refusal } => self.refused(query, refusal),
            Step::Limited(how) => {
                self.is_limited = true;
                counters().limited(how)
            }
            _ => {}
        }
    }
}

impl<'c> Watch<'c> {
    #[inline]
    pub fn new(client: &'c Client, hub: &'c Hub) -> Self {
        Watch {
            client,
            hub,
            visit: None,
            refusal: None,
            is_limited: false,
        }
    }

    #[cold]
    fn refused(&mut self, query: &Query<'_>, refusal: Refusal) {
        self.refusal = Some(refusal);
        let (Some(question), Some(_)) = (query.question, refusal.error) else {
            return;
        };
        let what = match (query.header.flags.opcode(), question.qtype) {
            (Opcode::UPDATE, _) => "an update",
            (Opcode::NOTIFY, _) => "a NOTIFY",
            (_, Rtype::AXFR | Rtype::IXFR) => "a transfer",
            _ => return,
        };
        if LOG.has_room() {
            let (name, sender) = (question.name, self.client.address);
            let zone = self
                .visit
                .map_or_else(|| name.to_buf().into(), |it| it.zone(name));
            let text = format!("{what} for {zone} from {sender} gets {refusal}");
            warn!("{text}");
            self.hub.keeper.note_refusal(&zone, text);
        }
    }
}
