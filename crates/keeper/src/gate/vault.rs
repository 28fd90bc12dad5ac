//! One zone's journal, in an order of writes that no crash can turn into a loss.
//!
//! A zone can have a journal as a primary and one as a secondary. If it has both, the secondary's
//! is the newer.

use std::sync::Arc;

use zonecut_store::{Error, Kind, Membership};
use zonecut_zone::{Delta, Zone};

use crate::Attempt;
use crate::context::Cx;
use crate::host::{Host, Journal};
use crate::problems::Topic;

pub struct Vault<H: Host> {
    journal: Option<H::Journal>,
    /// Whether the journal of a copy lacks the current version.
    is_behind: bool,
}

impl<H: Host> Default for Vault<H> {
    fn default() -> Self {
        Vault {
            journal: None,
            is_behind: false,
        }
    }
}

impl<H: Host> Vault<H> {
    pub fn with(journal: H::Journal) -> Self {
        Vault {
            journal: Some(journal),
            is_behind: false,
        }
    }

    pub fn behind(journal: H::Journal) -> Self {
        Vault {
            journal: Some(journal),
            is_behind: true,
        }
    }

    pub fn journal(&self) -> Option<&H::Journal> {
        self.journal.as_ref()
    }

    pub fn is_behind(&self) -> bool {
        self.is_behind
    }

    /// Starts a primary's journal, or starts one that could not be read afresh.
    pub fn start(&mut self, cx: &Cx<'_, H>, source: &Zone, live: Option<&Zone>) -> Attempt {
        let facts = |zone: &Zone| (zone.soa().serial, zone.is_signed());
        let start = || {
            let mut journal = renewed(cx, Kind::Primary, source)?;
            let other = live.filter(|live| facts(live) != facts(source));
            match other.map_or(Ok(()), |live| {
                journal.replace_live(cx.host.write_image(live)?)
            }) {
                Ok(()) => Ok(journal),
                Err(error) => {
                    cx.shelf.put(cx.host, cx.id, journal);
                    Err(error)
                }
            }
        };
        self.journal = Some(told(cx, start())?);
        Ok(())
    }

    /// Stores a primary's next version, with the `deltas` that lead to it if there are any.
    pub fn write(
        &mut self,
        cx: &Cx<'_, H>,
        zone: &Zone,
        deltas: Option<&[Arc<Delta>]>,
        file: Option<&Zone>,
        keep: usize,
    ) -> Attempt {
        let Some(journal) = &mut self.journal else {
            return Ok(());
        };
        let image = |zone| cx.host.write_image(zone);
        let is_file = |file: &&Zone| {
            file.soa().serial == zone.soa().serial && file.difference(zone, 0).is_some()
        };
        let mut write = || match (deltas, file) {
            (Some(deltas), _) => journal.append(deltas, file.map(image).transpose()?, keep),
            (None, Some(file)) if is_file(&file) => journal.replace(image(file)?),
            (None, _) => {
                let file = file.map(image).transpose()?;
                journal.replace_live(image(zone)?)?;
                // Without this the file is taken once more, to the same end.
                _ = file.map(|file| journal.append(&[], Some(file), 0));
                Ok(())
            }
        };
        told(cx, write())
    }

    /// Stores a copy's next version, if deltas will do. Else [`Vault::keep_copy`] stores it whole.
    pub fn write_copy(
        &mut self,
        cx: &mut Cx<'_, H>,
        zone: &Zone,
        deltas: Option<&[Arc<Delta>]>,
        keep: usize,
    ) {
        let journal = self
            .journal
            .as_mut()
            .filter(|it| it.kind() == Kind::Secondary);
        let result = match (journal, deltas.filter(|_| !self.is_behind)) {
            (Some(journal), Some(deltas)) => journal.append(deltas, None, keep),
            (Some(journal), None) => {
                (cx.host.write_image(zone)).and_then(|image| journal.replace(image))
            }
            (None, _) => return self.is_behind = true,
        };
        self.is_behind = result.is_err();
        report(cx, result);
    }

    pub fn keep_copy(
        &mut self,
        cx: &mut Cx<'_, H>,
        zone: &Zone,
        expires: u64,
        membership: Option<&Membership>,
    ) {
        let mut keep = || {
            match &mut self.journal {
                Some(journal) if journal.kind() == Kind::Secondary && self.is_behind => {
                    journal.replace(cx.host.write_image(zone)?)?
                }
                Some(journal) if journal.kind() == Kind::Secondary => {}
                _ => {
                    let old = self.journal.replace(renewed(cx, Kind::Secondary, zone)?);
                    old.into_iter()
                        .for_each(|old| cx.shelf.put(cx.host, cx.id, old));
                }
            }
            self.is_behind = false;
            (self.journal.iter_mut())
                .try_for_each(|journal| journal.renew(expires, membership.cloned()))
        };
        let result = keep();
        report(cx, result);
    }

    pub fn lend(&mut self, cx: &Cx<'_, H>, expires: u64) -> Attempt {
        let mut journals = self.journal.iter_mut();
        told(
            cx,
            journals.try_for_each(|journal| journal.renew(expires, None)),
        )
    }

    /// Until the copy's journal is erased, a crash leaves the zone a secondary.
    pub fn take_over(&mut self, cx: &Cx<'_, H>, zone: &Zone) -> Attempt {
        let mut take = || {
            match &mut self.journal {
                Some(own) if own.kind() == Kind::Primary => {
                    if self.is_behind {
                        own.replace(cx.host.write_image(zone)?)?;
                    }
                    own.renew(0, None)?;
                }
                copy => {
                    let mut own = renewed(cx, Kind::Primary, zone)?;
                    let erased = own
                        .renew(0, None)
                        .and_then(|()| copy.iter_mut().try_for_each(Journal::erase));
                    if let Err(error) = erased {
                        cx.shelf.put(cx.host, cx.id, own);
                        return Err(error);
                    }
                    *copy = Some(own);
                }
            }
            self.is_behind = false;
            Ok(())
        };
        told(cx, take())
    }

    pub fn rebase(
        &mut self,
        cx: &mut Cx<'_, H>,
        image: H::Image,
        position: u64,
        keep: usize,
    ) -> Attempt {
        if let Some(journal) = self.journal.as_mut().filter(|_| !self.is_behind) {
            told(cx, journal.rebase(image, position, keep))?;
            cx.problems.clear(Topic::Store);
        }
        Ok(())
    }

    pub fn close(self, cx: &Cx<'_, H>) {
        (self.journal.into_iter()).for_each(|journal| cx.shelf.put(cx.host, cx.id, journal));
    }
}

/// A journal with just this version. One of that kind which lies on the shelf is older, and is used.
fn renewed<H: Host>(cx: &Cx<'_, H>, kind: Kind, zone: &Zone) -> Result<H::Journal, Error> {
    cx.shelf.fault().map_or(Ok(()), Err)?;
    let image = cx.host.write_image(zone)?;
    let Some(mut journal) = cx.shelf.take(cx.id, kind) else {
        return cx.host.new_journal(cx.id, kind, image);
    };
    match journal.replace(image) {
        Ok(()) => Ok(journal),
        Err(error) => {
            cx.shelf.put(cx.host, cx.id, journal);
            Err(error)
        }
    }
}

fn told<H: Host, T>(cx: &Cx<'_, H>, result: Result<T, Error>) -> Attempt<T> {
    result.map_err(|error| cx.host.explain(&error))
}

fn report<H: Host>(cx: &mut Cx<'_, H>, result: Result<(), Error>) {
    match told(cx, result) {
        Ok(()) => cx.problems.clear(Topic::Store),
        Err(cause) => cx.complain(
            Topic::Store,
            &format!("the copy is served but not stored: {cause}"),
        ),
    }
}
