//! The one gate that every version of a zone passes, and the rules that it holds.
//!
//! - A serial stands for one content. Where that may not be so, no IXFR starts from it.
//! - A serial that is made here never goes back.
//! - A primary's version is stored before it is served, and no version can be transferred before
//!   the ledger has its serial.
//! - No version breaks the chain of trust, for any validator and whatever it has cached.
//! - Nothing that is stored is deleted, unless a newer version of the zone has taken its place.

mod book;
mod chain;
mod restore;
mod tidy;
mod vault;

use std::sync::Arc;

use zonecut_config::{SerialPolicy, Source};
use zonecut_store::{Kind, Membership};
use zonecut_wire::rdata::serial_after;
use zonecut_zone::{ChangeSet, Delta, History, Zone};

use self::book::Book;
use self::vault::Vault;
use crate::context::Cx;
use crate::host::Host;
use crate::ledger::{Mark, Tie};
use crate::sentry::Sentry;
use crate::tidying::Tidying;
use crate::{Attempt, explain, serial};

/// A version that wants to become current.
pub struct Version<'a> {
    pub zone: Zone,
    pub steps: Steps<'a>,
    pub is_made: bool,
    pub tie: Tie,
    /// A primary's file, if that has changed.
    pub file: Option<&'a Zone>,
}

pub enum Steps<'a> {
    /// These lead to it from the current version.
    Known(Vec<Arc<Delta>>),
    /// It is compared with the current version. This is its cause.
    Whole(&'a str),
}

/// Where a version is kept.
#[derive(Clone, Copy)]
pub enum Keeping<'a> {
    /// In the journal if there is one. Otherwise the file has it, or it can be made from that again.
    Loose,
    /// In the journal, which is started from this file if there is none.
    Stored(&'a Zone),
    /// As a copy, which is served even if it cannot be stored.
    Copy,
}

pub struct Gate<H: Host> {
    zone: Option<Zone>,
    /// It rises whenever `zone` is replaced.
    edition: u32,
    history: History,
    /// The end of the history, from which on no serial is in doubt.
    offered: History,
    is_made: bool,
    tie: Tie,
    book: Book,
    vault: Vault<H>,
    tidying: Tidying,
    sentry: Option<Box<Sentry>>,
}

impl Steps<'_> {
    pub fn one(changes: &ChangeSet, unix: u64, cause: &str) -> Steps<'static> {
        Steps::Known(Vec::from_iter(
            Delta::new(changes, unix, cause).map(Arc::new),
        ))
    }
}

impl<H: Host> Default for Gate<H> {
    fn default() -> Self {
        Gate {
            zone: None,
            edition: 0,
            history: History::default(),
            offered: History::default(),
            is_made: false,
            tie: Tie::File,
            book: Book::default(),
            vault: Vault::default(),
            tidying: Tidying::Idle,
            sentry: None,
        }
    }
}

impl<H: Host> Gate<H> {
    pub fn zone(&self) -> Option<&Zone> {
        self.zone.as_ref()
    }

    pub fn edition(&self) -> u32 {
        self.edition
    }

    pub fn history(&self) -> &History {
        &self.history
    }

    /// The changes that may be sent to secondaries, or `None` while no transfer may be.
    pub fn offered(&self) -> Option<&History> {
        self.book.allows_transfers().then_some(&self.offered)
    }

    pub fn journal(&self) -> Option<&H::Journal> {
        self.vault.journal()
    }

    pub fn tie(&self) -> Tie {
        self.tie
    }

    /// Whether the serial of the current version was made here, or with none, of the last one.
    pub fn is_made(&self) -> bool {
        self.is_made
    }

    /// Whether a later serial than that of the current version has been made and published.
    pub fn is_overtaken(&self) -> bool {
        let serial = self.zone.as_ref().map(|zone| zone.soa().serial);
        serial.is_some_and(|serial| self.book.has_made_since(serial, self.is_made))
    }

    /// The earliest and the latest version that have been exported since the file was taken.
    pub fn exported(&self) -> Option<(u32, u32)> {
        self.book.ledger()?.exported
    }

    pub fn note_export(&mut self, cx: &Cx<'_, H>, serial: Option<u32>) {
        self.book.note_export(cx, serial);
    }

    /// The serial that the primaries gave a copy which has one from here, as far as that is known.
    pub fn their_serial(&self) -> Option<u32> {
        self.book.ledger()?.theirs
    }

    pub fn note_their_serial(&mut self, cx: &Cx<'_, H>, serial: u32) {
        if self.is_made && self.tie == Tie::Copy {
            self.book.note_theirs(cx, serial);
        }
    }

    /// Whether the current serial may have stood for other records.
    pub fn is_in_doubt(&self) -> bool {
        let ledger = self.book.ledger();
        ledger.is_some_and(|ledger| ledger.is_in_doubt(ledger.last))
    }

    /// Whether the zone has gone on without a file, so that the next one is no edit of another.
    pub fn is_fileless(&self) -> bool {
        self.book.ledger().is_some_and(|ledger| ledger.is_fileless)
    }

    pub fn note_fileless(&mut self, cx: &mut Cx<'_, H>, is_fileless: bool) {
        if self.is_fileless() != is_fileless {
            self.note(cx);
            self.book.note_fileless(cx, is_fileless);
        }
    }

    /// A serial after `old`, and after all that have been made here.
    pub fn next_serial(&self, cx: &Cx<'_, H>, old: Option<u32>, wanted: Option<u32>) -> u32 {
        let policy = match cx.config.source {
            Source::Catalog => SerialPolicy::UnixTime,
            _ => cx.config.serial,
        };
        serial::next(policy, self.book.base(old), wanted, cx.unix())
    }

    /// Gives a step from `old` the serial that it must have.
    pub fn stamp(
        &self,
        cx: &Cx<'_, H>,
        old: &Zone,
        step: (Zone, ChangeSet),
    ) -> Attempt<(Zone, ChangeSet)> {
        let own = step.0.soa().serial;
        let serial = self.next_serial(cx, Some(old.soa().serial), Some(own));
        if serial == own {
            return Ok(step);
        }
        let next = step.0.with_serial(serial).map_err(explain)?;
        let changes = old.difference_at(&next, step.1.owners().chain([old.origin()]));
        Ok((next, changes))
    }

    /// Makes a version current, or leaves all as it was.
    pub fn admit(
        &mut self,
        cx: &mut Cx<'_, H>,
        version: Version<'_>,
        keeping: Keeping<'_>,
    ) -> Attempt {
        let Version {
            zone,
            steps,
            is_made,
            tie,
            file,
        } = version;
        let limit = cx.config.history_size;
        let is_known = matches!(steps, Steps::Known(_));
        let deltas = self.deltas_to(cx, &zone, steps);
        let pass = self.judge(
            cx,
            (&zone, is_made, tie),
            deltas.as_deref().filter(|_| is_known),
        )?;
        let mut history = deltas
            .as_ref()
            .map_or_else(History::default, |_| self.history.clone());
        (deltas.iter().flatten()).for_each(|delta| history.push(delta.clone(), limit));
        if let Keeping::Stored(source) = keeping {
            self.start_journal(cx, source)?;
        }
        let is_durable = !matches!(keeping, Keeping::Copy) && self.journal().is_some();
        let is_loose = matches!(keeping, Keeping::Loose) && !is_durable;
        let mark = Mark {
            serial: zone.soa().serial,
            is_made,
            tie,
            digest: (is_loose && self.book.is_kept(cx, is_made)).then(|| serial::digest(&zone)),
        };
        let (vault, keep) = (&mut self.vault, history.len());
        if is_durable {
            let write = |cx: &Cx<'_, H>| vault.write(cx, &zone, deltas.as_deref(), file, keep);
            self.book.enter_around(cx, mark, write)?;
        } else {
            // A stored copy must never pass for another content that its serial has had.
            let is_forward =
                (self.book.ledger()).is_none_or(|it| serial_after(mark.serial, it.last));
            if !is_forward {
                self.book.enter(cx, mark);
            }
            if !is_loose {
                vault.write_copy(cx, &zone, deltas.as_deref(), keep);
            }
            if is_forward {
                self.book.enter(cx, mark);
            }
        }
        self.tidying.note(deltas.as_deref());
        match (
            &deltas,
            self.book.ledger().filter(|ledger| ledger.has_doubts()),
        ) {
            (Some(deltas), Some(ledger)) => {
                deltas
                    .iter()
                    .for_each(|delta| match ledger.is_in_doubt(delta.from) {
                        true => self.offered = History::default(),
                        false => self.offered.push(delta.clone(), limit),
                    })
            }
            _ => self.offered = history.clone(),
        }
        self.set(zone);
        (self.history, self.is_made, self.tie) = (history, is_made, tie);
        self.pass(cx, pass);
        Ok(())
    }

    /// Without a journal the zone is what its file makes, so `source` is the current file.
    pub fn start_journal(&mut self, cx: &Cx<'_, H>, source: &Zone) -> Attempt {
        match self.journal() {
            Some(_) => Ok(()),
            None => self.vault.start(cx, source, self.zone.as_ref()),
        }
    }

    /// Notes when the current version, as a copy, expires. It is stored if it has not been.
    pub fn keep_copy(&mut self, cx: &mut Cx<'_, H>, expires: u64, membership: Option<&Membership>) {
        if let Some(zone) = &self.zone {
            self.vault.keep_copy(cx, zone, expires, membership);
        }
    }

    /// The current version of a primary stands in for a copy until `expires`.
    pub fn lend(&mut self, cx: &Cx<'_, H>, expires: u64) -> Attempt {
        self.vault.lend(cx, expires)
    }

    /// From now on, the current version is stored as a primary's.
    pub fn take_over(&mut self, cx: &mut Cx<'_, H>) -> Attempt {
        if let Some(zone) = &self.zone {
            self.vault.take_over(cx, zone)?;
            self.tidying.note(None);
        }
        if self.tie == Tie::Copy {
            self.retie(cx, Tie::File);
        }
        Ok(())
    }

    /// Takes a new file, which leaves the current version as it is.
    pub fn retake(&mut self, cx: &Cx<'_, H>, file: &Zone, tie: Tie) -> Attempt {
        if let Some(zone) = &self.zone {
            self.vault
                .write(cx, zone, Some(&[]), Some(file), self.history.len())?;
        }
        self.retie(cx, tie);
        Ok(())
    }

    fn retie(&mut self, cx: &Cx<'_, H>, tie: Tie) {
        self.tie = tie;
        self.book.retie(cx, tie);
    }

    /// The ledgers have been synced, or could not be.
    pub fn end_batch(&mut self, cx: &mut Cx<'_, H>, result: &Attempt) {
        self.book.end_batch(cx, result);
    }

    pub fn is_in_batch(&self) -> bool {
        self.book.is_in_batch()
    }

    /// Enters the current version in the ledger, if that lacks it.
    pub fn note(&mut self, cx: &mut Cx<'_, H>) {
        let Some(zone) = &self.zone else {
            return;
        };
        if !self.book.is_current() && !self.is_overtaken() && self.book.is_kept(cx, self.is_made) {
            let (serial, is_made, tie) = (zone.soa().serial, self.is_made, self.tie);
            let digest = self.journal().is_none().then(|| serial::digest(zone));
            self.book.enter(
                cx,
                Mark {
                    serial,
                    is_made,
                    tie,
                    digest,
                },
            );
        }
        self.book.tick(cx);
    }

    pub fn due(&self) -> Option<u64> {
        let is_untidy = self
            .zone
            .as_ref()
            .is_some_and(|zone| zone.changed_names() > 0);
        let unplanned = (is_untidy && matches!(self.tidying, Tidying::Idle)).then_some(0);
        [unplanned, self.tidying.due(), self.book.due()]
            .into_iter()
            .flatten()
            .min()
    }

    /// Hands all that is kept back, for whichever zone of this name comes next.
    pub fn close(self, cx: &Cx<'_, H>) {
        self.vault.close(cx);
        self.book.close(cx);
    }

    fn set(&mut self, zone: Zone) {
        (self.zone, self.edition) = (Some(zone), self.edition.wrapping_add(1));
    }

    /// The deltas from the current version, if that is the one that was last published.
    fn deltas_to(&self, cx: &Cx<'_, H>, next: &Zone, steps: Steps<'_>) -> Option<Vec<Arc<Delta>>> {
        let old = self.zone.as_ref()?;
        match steps {
            _ if self.is_overtaken() => None,
            Steps::Known(deltas) => Some(deltas),
            Steps::Whole(_) if !serial_after(next.soa().serial, old.soa().serial) => None,
            Steps::Whole(cause) => {
                let changes = old.difference(next, cx.config.history_size)?;
                Some(vec![Delta::new(&changes, cx.unix(), cause)?.into()])
            }
        }
    }
}

/// The kind of journal that a version is kept in.
pub fn kind_of(source: &Source) -> Kind {
    match source {
        Source::Primaries(_) => Kind::Secondary,
        _ => Kind::Primary,
    }
}
