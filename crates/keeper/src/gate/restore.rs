//! Going on from what an earlier process has stored.

use std::sync::Arc;

use zonecut_zone::{History, Zone};

use super::Gate;
use super::book::Book;
use super::vault::Vault;
use crate::context::Cx;
use crate::host::{Host, Stored};
use crate::ledger::Tie;
use crate::serial;
use crate::tidying::Tidying;

impl<H: Host> Gate<H> {
    /// Takes what the ledger says of the versions before this process.
    pub fn open(&mut self, cx: &Cx<'_, H>) {
        if let Some(ledger) = cx.shelf.take_ledger(cx.id) {
            (self.is_made, self.tie) = (ledger.is_made, ledger.tie);
            self.book = Book::with(ledger);
        }
    }

    /// Makes a stored version current. It need not be the one that was last published.
    pub fn restore(&mut self, cx: &mut Cx<'_, H>, journal: H::Journal, stored: Stored) {
        let Stored {
            live,
            source,
            history,
        } = stored;
        crate::flaws::report(cx, "the stored zone", &live, None);
        // A crash can part a tie from the file that it was noted for.
        let is_untied = |source| {
            matches!(self.tie, Tie::File | Tie::Copy) && !serial::has_same_data(&live, source)
        };
        if !self.book.recognises(&live) || source.as_ref().is_some_and(is_untied) {
            (self.is_made, self.tie) = match &source {
                Some(source) => standing(&live, source, &history, self.tie),
                None => (self.is_made && self.tie == Tie::Copy, Tie::Copy),
            };
        }
        self.offered = history.clone();
        if let Some(ledger) = self.book.ledger().filter(|ledger| ledger.has_doubts()) {
            let sound = history
                .iter()
                .rev()
                .take_while(|delta| !ledger.is_in_doubt(delta.from));
            self.offered = History::default();
            for delta in Vec::from_iter(sound).into_iter().rev() {
                self.offered
                    .push(Arc::new(delta.clone()), cx.config.history_size);
            }
        }
        self.set(live);
        self.pass(cx, None);
        (self.history, self.tidying) = (history, Tidying::Idle);
        self.vault = Vault::with(journal);
        if !self.book.is_current() {
            self.offered = History::default();
        }
    }

    /// Takes the journal of a copy that has been fetched again since.
    pub fn adopt(&mut self, journal: H::Journal) {
        self.vault = Vault::behind(journal);
    }
}

/// Whether the serial of a stored version was made here, and its tie, where no ledger says so.
/// In doubt it has updates, since those must not be lost.
fn standing(live: &Zone, source: &Zone, history: &History, noted: Tie) -> (bool, Tie) {
    let has = |word| history.iter().any(|delta| delta.cause.starts_with(word));
    let tie = match noted {
        _ if serial::has_same_data(live, source) => Tie::File,
        Tie::Updated => noted,
        _ if has("update") => Tie::Updated,
        Tie::RolledBack => noted,
        _ if has("rollback") => Tie::RolledBack,
        _ => Tie::Updated,
    };
    let facts = |zone: &Zone| (zone.soa().serial, zone.is_signed());
    (facts(live) != facts(source), tie)
}
