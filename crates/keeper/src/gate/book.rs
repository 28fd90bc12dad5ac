//! Keeping one zone's [`Ledger`] ahead of what is published, with few syncs.

use zonecut_config::Source;
use zonecut_wire::rdata::serial_after;
use zonecut_zone::Zone;

use crate::context::Cx;
use crate::host::Host;
use crate::ledger::{Ledger, Mark, Tie, later};
use crate::problems::Topic;
use crate::{Attempt, serial};

/// The ceiling is set 2^n serials ahead. Each time that it is reached, n rises within these bounds.
const LEAD: (u8, u8) = (3, 10);

/// How many milliseconds pass before a ledger that could not be written is tried again.
const RETRY: u64 = 10_000;

/// A zone that makes no serials and cannot be transferred needs no ledger.
#[derive(Default)]
pub struct Book(Option<Box<Open>>);

struct Open {
    ledger: Ledger,
    /// Whether its last version is the gate's current one.
    is_current: bool,
    disk: Disk,
    lead: u8,
}

#[derive(Clone, Copy, PartialEq)]
enum Disk {
    Safe,
    InBatch,
    /// It is tried again at this time.
    Failed(u64),
}

impl Book {
    pub fn with(ledger: Ledger) -> Book {
        Book(Some(Box::new(Open {
            ledger,
            is_current: false,
            disk: Disk::Safe,
            lead: LEAD.0,
        })))
    }

    pub fn ledger(&self) -> Option<&Ledger> {
        self.0.as_ref().map(|open| &open.ledger)
    }

    pub fn is_kept<H: Host>(&self, cx: &Cx<'_, H>, is_made: bool) -> bool {
        self.0.is_some()
            || is_made
            || !cx.config.access.transfer.is_empty()
            || cx.config.source == Source::Store
    }

    pub fn is_current(&self) -> bool {
        self.0.as_ref().is_some_and(|open| open.is_current)
    }

    pub fn is_in_batch(&self) -> bool {
        self.0
            .as_ref()
            .is_some_and(|open| open.disk == Disk::InBatch)
    }

    pub fn allows_transfers(&self) -> bool {
        (self.0.as_ref()).is_none_or(|open| open.is_current && open.disk == Disk::Safe)
    }

    /// Whether a stored version is the last one, which makes that current.
    pub fn recognises(&mut self, zone: &Zone) -> bool {
        let Some(Open {
            ledger, is_current, ..
        }) = self.0.as_deref_mut()
        else {
            return false;
        };
        *is_current = zone.soa().serial == ledger.last
            && ledger
                .digest
                .is_none_or(|digest| digest == serial::digest(zone));
        *is_current
    }

    /// Whether a version with this serial, which is not the last one, would be a step back.
    pub fn has_made_since(&self, serial: u32, is_made: bool) -> bool {
        let ledger = self.ledger().filter(|_| !self.is_current());
        ledger.is_some_and(|ledger| {
            ledger.is_made && !serial_after(serial, ledger.last)
                || is_made
                    && ledger
                        .floor
                        .is_some_and(|floor| serial_after(floor, serial))
        })
    }

    /// What a serial that is made now must come after, beside `old`.
    pub fn base(&self, old: Option<u32>) -> Option<u32> {
        let Some(Open {
            ledger, is_current, ..
        }) = self.0.as_deref()
        else {
            return old;
        };
        let unseen = (!is_current).then_some(ledger.ceiling);
        [old, ledger.floor, unseen]
            .into_iter()
            .flatten()
            .reduce(later)
    }

    /// Enters a version that is served whether or not that works.
    pub fn enter<H: Host>(&mut self, cx: &mut Cx<'_, H>, mark: Mark) {
        if !self.is_kept(cx, mark.is_made) {
            return;
        }
        let is_known = |ledger: &Ledger| {
            mark.digest.is_some() && (ledger.last, ledger.digest) == (mark.serial, mark.digest)
        };
        if !self.ledger().is_some_and(is_known) {
            let mut ledger = self.after(mark);
            // Only a journal shows that this is the content which the serial has had all along.
            if self.0.is_none() && mark.digest.is_some() && cx.host.has_lost_ledgers() {
                ledger.doubt(mark.serial, mark.serial);
            }
            let result = cx.host.note_ledger(cx.id, &ledger);
            self.set(ledger);
            match result {
                Ok(()) if cx.is_batch && !mark.is_made => self.set_disk(Disk::InBatch),
                result => self.settle(cx, &result.and_then(|()| cx.host.sync_ledgers())),
            }
        }
        self.0.iter_mut().for_each(|open| open.is_current = true);
    }

    /// Enters a version that `write` stores durably. If either fails, neither has happened.
    pub fn enter_around<H: Host>(
        &mut self,
        cx: &mut Cx<'_, H>,
        mark: Mark,
        write: impl FnOnce(&Cx<'_, H>) -> Attempt,
    ) -> Attempt {
        if !self.is_kept(cx, mark.is_made) {
            return write(cx);
        }
        let (mut ledger, old) = (self.after(mark), self.0.as_deref());
        if old.is_some_and(|old| old.disk == Disk::Safe && ledger.is_foreseen_by(&old.ledger)) {
            write(cx)?;
            // The journal has the serial, and the ceiling stands in for it if the journal is lost.
            _ = cx.host.note_ledger(cx.id, &ledger);
            self.set(ledger);
            return Ok(());
        }
        let lead = old.map_or(LEAD.0, |old| old.lead);
        if mark.is_made {
            ledger.ceiling = later(ledger.ceiling, mark.serial.wrapping_add(1 << lead));
        }
        let noted = cx.host.note_ledger(cx.id, &ledger);
        if let Err(cause) = noted
            .and_then(|()| cx.host.sync_ledgers())
            .and_then(|()| write(cx))
        {
            // If this fails too, the next start skips some serials.
            old.inspect(|old| _ = cx.host.note_ledger(cx.id, &old.ledger));
            return Err(cause);
        }
        self.set(ledger).lead = (lead + 1).min(LEAD.1);
        self.settle(cx, &Ok(()));
        Ok(())
    }

    pub fn retie<H: Host>(&mut self, cx: &Cx<'_, H>, tie: Tie) {
        self.amend(cx, |ledger| ledger.tie = tie);
    }

    pub fn note_export<H: Host>(&mut self, cx: &Cx<'_, H>, serial: Option<u32>) {
        let widen = |(low, high), serial| match serial_after(low, serial) {
            true => (serial, high),
            false => (low, later(high, serial)),
        };
        self.amend(cx, |ledger| {
            ledger.exported = serial.map(|new| widen(ledger.exported.unwrap_or((new, new)), new))
        });
    }

    pub fn note_theirs<H: Host>(&mut self, cx: &Cx<'_, H>, serial: u32) {
        if self
            .ledger()
            .is_some_and(|ledger| ledger.theirs != Some(serial))
        {
            self.amend(cx, |ledger| ledger.theirs = Some(serial));
        }
    }

    pub fn note_fileless<H: Host>(&mut self, cx: &Cx<'_, H>, is_fileless: bool) {
        self.amend(cx, |ledger| ledger.is_fileless = is_fileless);
        // If it is lost, the next file is merged with the zone.
        _ = cx.host.sync_ledgers();
    }

    pub fn end_batch<H: Host>(&mut self, cx: &mut Cx<'_, H>, result: &Attempt) {
        if self.is_in_batch() {
            self.settle(cx, result);
        }
    }

    pub fn tick<H: Host>(&mut self, cx: &mut Cx<'_, H>) {
        if let Some(ledger) = self.ledger()
            && self
                .due()
                .is_some_and(|at| at <= cx.millis() || cx.is_batch)
        {
            let result = cx.host.note_ledger(cx.id, ledger);
            self.settle(cx, &result.and_then(|()| cx.host.sync_ledgers()));
        }
    }

    pub fn due(&self) -> Option<u64> {
        match self.0.as_ref()?.disk {
            Disk::Failed(at) => Some(at),
            Disk::Safe | Disk::InBatch => None,
        }
    }

    /// If it has not reached the disk, no version may count as its last one.
    pub fn close<H: Host>(self, cx: &Cx<'_, H>) {
        if let Some(mut open) = self.0 {
            if open.disk != Disk::Safe {
                open.ledger.digest = Some(0);
            }
            cx.shelf.put_ledger(cx.id, open.ledger);
        }
    }

    fn after(&self, mark: Mark) -> Ledger {
        let Some(open) = &self.0 else {
            return Ledger::new(mark);
        };
        let mut ledger = open.ledger.clone();
        ledger.advance(mark, open.is_current);
        ledger
    }

    fn set(&mut self, ledger: Ledger) -> &mut Open {
        let open = match self.0.take() {
            Some(mut open) => {
                (open.ledger, open.is_current) = (ledger, true);
                open
            }
            None => Box::new(Open {
                ledger,
                is_current: true,
                disk: Disk::Safe,
                lead: LEAD.0,
            }),
        };
        self.0.insert(open)
    }

    fn set_disk(&mut self, disk: Disk) {
        self.0.iter_mut().for_each(|open| open.disk = disk);
    }

    /// For what does no harm if it is lost.
    fn amend<H: Host>(&mut self, cx: &Cx<'_, H>, change: impl FnOnce(&mut Ledger)) {
        if let Some(Open { ledger, .. }) = self.0.as_deref_mut() {
            let before = ledger.clone();
            change(ledger);
            if *ledger != before {
                _ = cx.host.note_ledger(cx.id, ledger);
            }
        }
    }

    fn settle<H: Host>(&mut self, cx: &mut Cx<'_, H>, result: &Attempt) {
        match result {
            Ok(()) => {
                self.set_disk(Disk::Safe);
                cx.problems.clear(Topic::Serial);
            }
            Err(cause) => {
                self.set_disk(Disk::Failed(cx.millis() + RETRY));
                let text = format!("transfers are refused until its serial can be noted: {cause}");
                cx.complain(Topic::Serial, &text);
            }
        }
    }
}
