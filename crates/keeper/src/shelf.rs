//! What is stored and noted for zones that do not have it in hand.

use std::sync::Mutex;

use indexmap::IndexMap;
use zonecut_store::{Error, Kind, Membership};

use crate::host::{Host, Journal, Level};
use crate::id::ZoneId;
use crate::ledger::Ledger;
use crate::{Attempt, lock};

/// A copy lies here for at least this many milliseconds, so that a wrong date cannot end it at once.
const GRACE: u64 = 3_600_000;

/// Each with the time that it came.
type Journals<J> = IndexMap<(ZoneId, Kind), (J, u64)>;

pub struct Shelf<H: Host> {
    journals: Mutex<Journals<H::Journal>>,
    ledgers: Mutex<IndexMap<ZoneId, Ledger>>,
    /// `None` until the store has been looked for.
    store: Mutex<Option<Result<(), Error>>>,
}

impl<H: Host> Shelf<H> {
    pub fn new(host: &H) -> Shelf<H> {
        Shelf {
            journals: Mutex::default(),
            ledgers: Mutex::new(host.read_ledgers().into_iter().collect()),
            store: Mutex::default(),
        }
    }

    /// Opens the store, unless that has been done. Returns whether it has been done only now.
    pub fn open(&self, host: &H) -> bool {
        let mut store = lock(&self.store);
        if *store == Some(Ok(())) {
            return false;
        }
        let opened = host.open_store().map(|journals| {
            for (id, journal) in journals {
                self.put(host, &id, journal);
            }
        });
        if let Err(error) = &opened {
            host.log(Level::Error, &host.explain(error));
        }
        store.insert(opened).is_ok()
    }

    /// Lets go of all that lies here.
    pub fn close(&self) {
        lock(&self.journals).clear();
        *lock(&self.store) = None;
    }

    /// Reads it all again. Returns whether the store has opened.
    pub fn reopen(&self, host: &H) -> bool {
        *lock(&self.ledgers) = host.read_ledgers().into_iter().collect();
        self.open(host)
    }

    /// Why the store cannot be opened.
    pub fn fault(&self) -> Option<Error> {
        lock(&self.store).clone()?.err()
    }

    pub fn put(&self, host: &H, id: &ZoneId, journal: H::Journal) {
        let key = (id.clone(), journal.kind());
        lock(&self.journals).insert(key, (journal, host.now().millis));
    }

    pub fn take(&self, id: &ZoneId, kind: Kind) -> Option<H::Journal> {
        let mut journals = lock(&self.journals);
        let key = (!journals.is_empty()).then(|| (id.clone(), kind))?;
        journals.swap_remove(&key).map(|(journal, _)| journal)
    }

    pub fn put_ledger(&self, id: &ZoneId, ledger: Ledger) {
        lock(&self.ledgers).insert(id.clone(), ledger);
    }

    pub fn ledger(&self, id: &ZoneId) -> Option<Ledger> {
        lock(&self.ledgers).get(id).cloned()
    }

    pub fn has_ledgers_of_views(&self) -> bool {
        lock(&self.ledgers).keys().any(|id| id.view.is_some())
    }

    pub fn take_ledger(&self, id: &ZoneId) -> Option<Ledger> {
        lock(&self.ledgers).swap_remove(id)
    }

    /// Each zone, its kind, and when a copy expires.
    pub fn list(&self) -> Vec<(ZoneId, Kind, u64)> {
        let journals = lock(&self.journals);
        let row = |((id, kind), (journal, _)): (&(ZoneId, Kind), &(H::Journal, _))| {
            (id.clone(), *kind, journal.expires())
        };
        journals.iter().map(row).collect()
    }

    pub fn memberships(&self) -> Vec<(ZoneId, Membership)> {
        let journals = lock(&self.journals);
        let all = journals.iter();
        all.filter_map(|((id, _), (journal, _))| Some((id.clone(), journal.membership()?.clone())))
            .collect()
    }

    /// Notes that a copy is no member of its catalog any more.
    pub fn disown(&self, id: &ZoneId) {
        if let Some((journal, _)) = lock(&self.journals).get_mut(&(id.clone(), Kind::Secondary)) {
            // At worst it is served again until the catalog has been fetched.
            _ = journal.renew(journal.expires(), None);
        }
    }

    /// Deletes what lies here for a zone, and returns whether there was anything. The older goes
    /// first, so that a failure cannot leave it as the newest.
    pub fn purge(&self, host: &H, id: &ZoneId) -> Attempt<bool> {
        let mut has_any = false;
        for kind in [Kind::Primary, Kind::Secondary] {
            if let Some(mut journal) = self.take(id, kind) {
                if let Err(error) = journal.erase() {
                    self.put(host, id, journal);
                    return Err(host.explain(&error));
                }
                has_any = true;
            }
        }
        Ok(has_any)
    }

    /// Deletes the copies that have expired, but not one that shows a primary's updates to be older.
    pub fn sweep(&self, host: &H, is_in_use: impl Fn(&ZoneId) -> bool) {
        let (now, journals) = (host.now(), lock(&self.journals));
        let over = journals.iter().filter(|((id, kind), (journal, since))| {
            *kind == Kind::Secondary
                && journal.expires() <= now.unix
                && since + GRACE <= now.millis
                && !is_in_use(id)
                && !journals.contains_key(&(id.clone(), Kind::Primary))
        });
        let over: Vec<_> = over.map(|((id, _), _)| id.clone()).collect();
        drop(journals);
        for id in over {
            match self.purge(host, &id) {
                Ok(_) => host.log(
                    Level::Info,
                    &format!("{id}: the kept copy has expired, and is deleted"),
                ),
                Err(cause) => {
                    return host.log(
                        Level::Error,
                        &format!("{id}: its expired copy stays: {cause}"),
                    );
                }
            }
        }
    }
}
