//! Folding the current version's changes in, when [`Tidying`] says so.

use super::Gate;
use crate::context::Cx;
use crate::errand::{Errand, Job, Report};
use crate::explain;
use crate::host::{Host, Journal};
use crate::problems::Topic;
use crate::tidying::{self, Run, Tidying};

impl<H: Host> Gate<H> {
    /// Starts or plans the folding in of changes.
    pub fn tidy(&mut self, cx: &Cx<'_, H>) {
        let Some(zone) = &self.zone else {
            return;
        };
        let journal = self.vault.journal().filter(|_| !self.vault.is_behind());
        let wants_image = journal.is_some_and(Journal::wants_image);
        if self.tidying.is_due(zone, wants_image, cx.millis()) {
            let zone = zone.clone();
            self.tidying = Tidying::Running(Box::new(Run {
                ticket: cx.start(Job::Tidy { zone, wants_image }),
                position: journal.map_or(0, Journal::position),
                missed: Vec::new(),
            }));
        }
    }

    /// Puts the compacted zone in the place of the current one, which has the same records.
    pub fn hear_tidying(&mut self, cx: &mut Cx<'_, H>, errand: &Errand, report: Report<H::Image>) {
        let run = match std::mem::take(&mut self.tidying) {
            Tidying::Running(run) if errand.is(&run.ticket) => run,
            other => return self.tidying = other,
        };
        let result = match report {
            Report::Tidied(zone, image) => {
                let mut missed = run.missed.iter();
                let zone = missed.try_fold(zone, |zone, delta| zone.apply(&delta.changes()));
                zone.map_err(explain).and_then(|zone| {
                    self.set(zone);
                    image.map_or(Ok(()), |image| {
                        self.vault
                            .rebase(cx, image, run.position, self.history.len())
                    })
                })
            }
            other => Err(other.into_failure().cause),
        };
        if let Err(cause) = result {
            cx.complain(Topic::Store, &cause);
            self.tidying = Tidying::Resting(cx.millis() + tidying::DELAY);
        }
    }
}
