//! What is stored for one zone, and the atomic steps that change it.

use std::sync::Arc;

use zonecut_wire::{Name, NameBuf};
use zonecut_zone::{Delta, History, Zone};

use crate::commit::Write;
use crate::row::{Extent, Row, decode_delta, encode_delta};
use crate::{Attempt, Error, Image, Store, damaged, seal, unseal};

/// The number of a journal that has been erased. No stored zone has it.
const ERASED: u64 = 0;

/// Whose zone it is. One name can be stored as both.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    /// Ours. Its deltas are synced to disk, since nobody else has them.
    Primary,
    /// A copy, which can be fetched again.
    Secondary,
}

/// How a secondary zone came to be configured (RFC 9432).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Membership {
    /// The catalog zone.
    pub catalog: NameBuf,
    /// The owner of the PTR record in it.
    pub node: NameBuf,
}

/// A zone as it is read back.
#[derive(Debug)]
#[non_exhaustive]
pub struct Contents {
    /// The zone with every delta applied.
    pub live: Zone,
    /// A primary's file, as it was last taken.
    pub source: Option<Zone>,
    /// The latest deltas.
    pub history: History,
}

/// One stored zone. After an error, it and the store are as they were.
#[derive(Debug)]
pub struct Journal {
    store: Store,
    id: u64,
    /// Boxed, since a server has room for a journal in every zone.
    row: Box<Row>,
    /// The octets of the deltas that came after the live image.
    backlog: u64,
}

impl Journal {
    /// Starts to keep a zone. For a primary, `image` is also its file.
    pub fn create(
        name: Name<'_>,
        kind: Kind,
        image: Image,
        expires: u64,
        membership: Option<Membership>,
    ) -> Result<Journal, Error> {
        Journal::create_in(None, name, kind, image, expires, membership)
    }

    /// As [`Journal::create`], for the zone of this name that one view has. Releases that know no
    /// views cannot open the store from then on.
    pub fn create_in(
        view: Option<Arc<str>>,
        name: Name<'_>,
        kind: Kind,
        image: Image,
        expires: u64,
        membership: Option<Membership>,
    ) -> Result<Journal, Error> {
        let (store, live) = (image.store.clone(), image.extent);
        match &view {
            Some(view) if view.len() > 255 => {
                return Err(Error::Io("the view's name is too long".into()));
            }
            Some(_) => store.admit_views()?,
            None => {}
        }
        let source = if kind == Kind::Primary {
            live
        } else {
            Extent::default()
        };
        let row = Row {
            name: name.to_buf(),
            view,
            kind,
            source,
            live,
            first: 0,
            replay: 0,
            next: 0,
            expires,
            membership,
        };
        let mut journal = Journal::stored(&store, store.new_id(), row.clone());
        journal.commit(row, &[], Some(image), 1)?;
        Ok(journal)
    }

    /// The zone's name.
    pub fn name(&self) -> &NameBuf {
        &self.row.name
    }

    /// The view that has it as its own.
    pub fn view(&self) -> Option<&Arc<str>> {
        self.row.view.as_ref()
    }

    /// Whose zone it is.
    pub fn kind(&self) -> Kind {
        self.row.kind
    }

    /// When a secondary's copy expires, in seconds since 1970.
    pub fn expires(&self) -> u64 {
        self.row.expires
    }

    /// The catalog that a secondary came from.
    pub fn membership(&self) -> Option<&Membership> {
        self.row.membership.as_ref()
    }

    /// The number that the next delta will get.
    pub fn position(&self) -> u64 {
        self.row.next
    }

    /// Whether the deltas since the last image outweigh both `floor` octets and half of it.
    pub fn wants_image(&self, floor: usize) -> bool {
        self.backlog > (self.row.live.size / 2).max(floor as u64)
    }

    /// Reads the zone, with up to `history_size` octets of its history.
    pub fn load(&mut self, history_size: usize) -> Result<Contents, Error> {
        self.check_not_erased()?;
        let Row {
            ref name,
            source,
            live,
            first,
            replay,
            next,
            ..
        } = *self.row;
        let image = self.store.read(name.name(), live)?;
        let source = match source.id {
            0 => None,
            id if id == live.id => Some(image.clone()),
            _ => Some(self.store.read(name.name(), source)?),
        };
        let broken = || damaged(&format!("the journal of `{name}` is changed or incomplete"));
        let (mut live, mut history, mut backlog) = (image, History::default(), 0);
        for number in first..next {
            let delta = self.read_delta(number)?.ok_or_else(broken)?;
            if number >= replay {
                live = live.apply(&delta.changes()).map_err(|_| broken())?;
                backlog += delta.size() as u64;
            }
            history.push(Arc::new(delta), history_size);
        }
        self.backlog = backlog;
        Ok(Contents {
            live,
            source,
            history,
        })
    }

    /// Adds deltas and, if there is one, takes `source` as the zone's file. Of the deltas that the
    /// live image covers, only those among the last `keep` stay.
    pub fn append(
        &mut self,
        deltas: &[Arc<Delta>],
        source: Option<Image>,
        keep: usize,
    ) -> Result<(), Error> {
        let mut row = Row::clone(&self.row);
        row.source = source.as_ref().map_or(row.source, |image| image.extent);
        row.next += deltas.len() as u64;
        row.first = row
            .next
            .saturating_sub(keep as u64)
            .clamp(row.first, row.replay);
        self.commit(row, deltas, source, 0)?;
        self.backlog += deltas.iter().map(|delta| delta.size() as u64).sum::<u64>();
        Ok(())
    }

    /// Takes an image of the version that was current at an earlier [`Journal::position`].
    pub fn rebase(&mut self, image: Image, position: u64, keep: usize) -> Result<(), Error> {
        if !(self.row.replay..=self.row.next).contains(&position) {
            return Ok(());
        }
        let first = self
            .row
            .next
            .saturating_sub(keep as u64)
            .clamp(self.row.first, position);
        let row = Row {
            live: image.extent,
            replay: position,
            first,
            ..Row::clone(&self.row)
        };
        self.commit(row, &[], Some(image), 0)?;
        self.backlog = 0;
        Ok(())
    }

    /// Takes an image of a version that no delta leads to, and forgets the history.
    /// For a primary it is also the zone's file.
    pub fn replace(&mut self, image: Image) -> Result<(), Error> {
        let is_source = self.row.kind == Kind::Primary;
        self.restart(image, is_source)
    }

    /// As [`Journal::replace`], but a primary's file stays as it is.
    pub fn replace_live(&mut self, image: Image) -> Result<(), Error> {
        self.restart(image, false)
    }

    fn restart(&mut self, image: Image, is_source: bool) -> Result<(), Error> {
        // The gap makes a rebase to an earlier position do nothing.
        let (next, live) = (self.row.next + 1, image.extent);
        let source = if is_source { live } else { self.row.source };
        let row = Row {
            source,
            live,
            first: next,
            replay: next,
            next,
            ..Row::clone(&self.row)
        };
        self.commit(row, &[], Some(image), 0)?;
        self.backlog = 0;
        Ok(())
    }

    /// Notes when a secondary's copy expires, and which catalog it is from.
    pub fn renew(&mut self, expires: u64, membership: Option<Membership>) -> Result<(), Error> {
        self.commit(
            Row {
                expires,
                membership,
                ..Row::clone(&self.row)
            },
            &[],
            None,
            0,
        )
    }

    /// Removes all that is stored for the zone.
    pub fn remove(mut self) -> Result<(), Error> {
        self.delete(false)
    }

    /// As [`Journal::remove`], but synced to disk, and after an error the journal can be used on.
    /// Once it has succeeded, loading or changing the zone gives [`Error::Erased`].
    pub fn erase(&mut self) -> Result<(), Error> {
        self.delete(true)
    }

    fn delete(&mut self, durable: bool) -> Result<(), Error> {
        if self.id == ERASED {
            return Ok(());
        }
        let (zone, first) = (self.id, self.row.next);
        self.store.commit(Write {
            zone,
            row: None,
            growth: -1,
            deltas: Vec::new(),
            first,
            durable,
        })?;
        self.id = ERASED;
        self.store.discard(self.row.source.id);
        self.store.discard(self.row.live.id);
        Ok(())
    }

    /// A write after the erasure would bring back a row whose images are gone.
    fn check_not_erased(&self) -> Result<(), Error> {
        (self.id != ERASED).then_some(()).ok_or(Error::Erased)
    }

    pub(crate) fn stored(store: &Store, id: u64, row: Row) -> Journal {
        Journal {
            store: store.clone(),
            id,
            row: row.into(),
            backlog: 0,
        }
    }

    fn commit(
        &mut self,
        row: Row,
        deltas: &[Arc<Delta>],
        image: Option<Image>,
        growth: i64,
    ) -> Result<(), Error> {
        self.check_not_erased()?;
        let sealed = |(number, delta): (u64, &Arc<Delta>)| {
            (number, seal((self.id, number), encode_delta(delta)))
        };
        self.store.commit(Write {
            zone: self.id,
            row: Some(seal((self.id, 0), row.encode())),
            growth,
            deltas: (self.row.next..).zip(deltas).map(sealed).collect(),
            first: row.first,
            durable: row.kind == Kind::Primary && row.next > self.row.next,
        })?;
        if let Some(mut image) = image {
            image.extent = Extent::default();
        }
        let old = std::mem::replace(&mut *self.row, row);
        for image in [old.source.id, old.live.id]
            .into_iter()
            .filter(|&id| !self.row.uses(id))
        {
            self.store.discard(image);
        }
        Ok(())
    }

    fn read_delta(&self, number: u64) -> Attempt<Option<Delta>> {
        let connection = self.store.connection();
        let mut statement =
            connection.prepare_cached("SELECT data FROM deltas WHERE zone = ? AND number = ?")?;
        let sealed: Option<Vec<u8>> = statement
            .query([self.id, number])?
            .next()?
            .map(|row| row.get(0))
            .transpose()?;
        Ok(sealed.and_then(|sealed| decode_delta(unseal((self.id, number), &sealed)?)))
    }
}
