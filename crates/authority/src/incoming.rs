//! Receiving a zone, whole (RFC 5936) or as its changes (RFC 1995).

use std::collections::BTreeSet;

use zonecut_dnssec::{TsigError, TsigKey};
use zonecut_wire::rdata::{Soa, serial_after};
use zonecut_wire::{Flags, Name, NameBuf, RecordBuf, Rtype, Section};
use zonecut_zone::{Builder, ChangeSet, TooLarge, Zone};
use zonecut_zonefile::{Problems, Severity};

use crate::{Exchange, ReplyError};

/// What a record costs in memory beside its wire form, while a transfer is under way.
const OVERHEAD: u64 = 40;

/// What a record of a change costs on top of that, until its step has been applied.
const STEP_OVERHEAD: u64 = 200;

/// A transfer that is being received. Until it is complete and valid, it has no effect.
#[derive(Debug)]
pub struct Incoming {
    exchange: Exchange,
    origin: NameBuf,
    /// Our copy, with the changes so far.
    current: Option<Zone>,
    /// The SOA that the transfer starts and ends with.
    soa: Option<RecordBuf>,
    state: State,
    steps: Vec<ChangeSet>,
    expire: Option<u32>,
    limit: u64,
    /// What the records so far have left of the limit.
    room: u64,
    checks_digest: bool,
}

#[derive(Debug)]
enum State {
    Start,
    Undecided,
    Whole(Builder, Problems),
    Removing(ChangeSet),
    Adding(ChangeSet),
    Done(Transferred),
}

/// What a transfer brought.
#[derive(Debug)]
pub enum Transferred {
    /// Nothing: the server has this serial, which is not later than ours.
    Nothing(u32),
    /// A new copy.
    Whole(Zone),
    /// Our copy with these changes made.
    Changed(Zone, Vec<ChangeSet>),
}

impl Incoming {
    /// Asks for the changes since `current`, or for the whole zone if there is none.
    /// `limit` bounds the memory that the records and the zone made from them take, which for
    /// changes includes `current`. Some old servers need `edns` off.
    pub fn new(
        origin: Name<'_>,
        current: Option<Zone>,
        key: Option<&TsigKey>,
        edns: bool,
        limit: u64,
        now: u64,
    ) -> Incoming {
        let ours = current
            .as_ref()
            .map(|zone| (Section::Authority, zone.soa_record()));
        let qtype = if ours.is_some() {
            Rtype::IXFR
        } else {
            Rtype::AXFR
        };
        Incoming {
            exchange: Exchange::new(Flags::default(), origin, qtype, ours, edns, key, now),
            origin: origin.to_buf(),
            current,
            soa: None,
            state: State::Start,
            steps: Vec::new(),
            expire: None,
            limit,
            room: limit,
            checks_digest: true,
        }
    }

    /// Takes the zone even if its ZONEMD record does not match it (RFC 8976).
    #[must_use]
    pub fn without_digest_check(self) -> Incoming {
        Incoming {
            checks_digest: false,
            ..self
        }
    }

    /// The message to send.
    pub fn request(&self) -> &[u8] {
        self.exchange.request()
    }

    /// The seconds that the server's own copy has left (RFC 7314).
    pub fn expire(&self) -> Option<u32> {
        self.expire
    }

    /// Takes the next message, and returns the result if it was the last.
    pub fn read(&mut self, reply: &[u8], now: u64) -> Result<Option<Transferred>, ReplyError> {
        let message = self.exchange.read(reply, now)?;
        self.expire = self.expire.or(message.expire());
        if message.answer.is_empty() {
            if let State::Start = self.state {
                return Err(invalid("a message of the transfer has no records"));
            }
            // Only the first message must have a record (RFC 5936 section 2.2). The charge ends
            // a stream of empty ones.
            self.charge(OVERHEAD)?;
        }
        for record in message.answer {
            let record = record
                .into_data()
                .ok_or_else(|| invalid("a record has a class or type that a zone cannot hold"))?;
            self.charge(cost(&record))?;
            if let State::Removing(changes) | State::Adding(changes) = &self.state
                && working_memory(changes) > self.room
            {
                return Err(ReplyError::TooLarge);
            }
            self.take(record)?;
            if let State::Done(Transferred::Nothing(_)) = self.state {
                break;
            }
        }
        match std::mem::replace(&mut self.state, State::Start) {
            State::Done(_) if !self.exchange.is_complete() => Err(TsigError::Missing.into()),
            State::Done(Transferred::Whole(zone) | Transferred::Changed(zone, _))
                if self.checks_digest && zone.verify_digest() == Some(false) =>
            {
                Err(invalid("the ZONEMD record does not match the zone"))
            }
            State::Done(result) => Ok(Some(result)),
            state => {
                self.state = state;
                Ok(None)
            }
        }
    }

    fn charge(&mut self, octets: u64) -> Result<(), ReplyError> {
        self.room = self.room.checked_sub(octets).ok_or(ReplyError::TooLarge)?;
        Ok(())
    }

    fn take(&mut self, record: RecordBuf) -> Result<(), ReplyError> {
        let is_soa = record.rtype == Rtype::SOA && record.owner == self.origin;
        let serial = is_soa
            .then(|| Soa::parse(&record.data).map(|soa| soa.serial))
            .flatten();
        let ours = self.current.as_ref().map(|zone| zone.soa().serial);
        match (&mut self.state, serial) {
            (State::Whole(builder, problems), None) => builder.add(record.record(), 0, problems),
            (State::Removing(changes), None) => changes.removed.push(record),
            (State::Adding(changes), None) => changes.added.push(record),
            (State::Start, None) => {
                return Err(invalid("the transfer does not start with the zone's SOA"));
            }
            (State::Start, Some(theirs))
                if ours.is_some_and(|ours| !serial_after(theirs, ours)) =>
            {
                self.state = State::Done(Transferred::Nothing(theirs));
            }
            (State::Start, Some(_)) => (self.state, self.soa) = (State::Undecided, Some(record)),
            // A second SOA with our serial starts a list of changes.
            (State::Undecided, Some(_)) if ours.is_some() => {
                self.begin_step(record, serial == ours)?
            }
            (State::Undecided, _) => {
                self.state = State::Whole(Builder::new(self.origin.name()), Problems::default());
                self.take(record)?;
            }
            (State::Removing(changes), Some(_)) => {
                changes.added.push(record);
                self.state = State::Adding(std::mem::take(changes));
            }
            (State::Adding(_) | State::Whole(..), Some(serial)) => self.end(record, serial)?,
            (State::Done(_), _) => return Err(invalid("records follow the end of the transfer")),
        }
        Ok(())
    }

    fn begin_step(&mut self, soa: RecordBuf, follows: bool) -> Result<(), ReplyError> {
        self.state = State::Removing(ChangeSet {
            removed: vec![soa],
            added: Vec::new(),
        });
        follows.then_some(()).ok_or(ReplyError::Mismatch)
    }

    /// Notes exactly what a step has changed. That is charged name by name, since one record
    /// with a new TTL changes its whole RRset.
    fn keep_step(&mut self, old: &Zone, new: &Zone, changes: &ChangeSet) -> Result<(), ReplyError> {
        let mut step = ChangeSet::default();
        for owner in changes.owners().collect::<BTreeSet<_>>() {
            let ChangeSet { removed, added } = old.difference_at(new, std::iter::once(owner));
            self.charge(removed.iter().chain(&added).map(cost).sum())?;
            if new.memory() > self.room {
                return Err(ReplyError::TooLarge);
            }
            step.removed.extend(removed);
            step.added.extend(added);
        }
        self.steps.push(step);
        Ok(())
    }

    /// Takes the SOA that ends the zone or one step of its changes.
    fn end(&mut self, soa: RecordBuf, serial: u32) -> Result<(), ReplyError> {
        let first = self.soa.as_ref().and_then(|first| Soa::parse(&first.data));
        let is_last = first.is_some() && first == Soa::parse(&soa.data);
        match (
            std::mem::replace(&mut self.state, State::Start),
            self.current.take(),
        ) {
            (State::Whole(mut builder, mut problems), _) if is_last => {
                builder.add(soa.record(), 0, &mut problems);
                let zone = builder
                    .finish_within(self.limit, &mut problems)
                    .map_err(|TooLarge| ReplyError::TooLarge)?;
                let zone = zone.ok_or_else(|| {
                    let error = problems
                        .into_vec()
                        .into_iter()
                        .find(|p| p.severity == Severity::Error);
                    ReplyError::Invalid(error.map(|problem| problem.message).unwrap_or_default())
                })?;
                self.state = State::Done(Transferred::Whole(zone));
            }
            (State::Adding(mut changes), Some(zone)) => {
                // Some servers send only the serial of the old SOA right.
                changes.removed[0] = zone.soa_record().to_buf();
                let has_all = changes
                    .removed
                    .iter()
                    .all(|record| zone.contains(record.record()));
                let room = self.room.saturating_sub(working_memory(&changes));
                let next = zone
                    .apply_within(&changes, room)
                    .map_err(|TooLarge| ReplyError::TooLarge)?
                    .ok()
                    .filter(|_| has_all)
                    .ok_or(ReplyError::Mismatch)?;
                self.keep_step(&zone, &next, &changes)?;
                let follows =
                    serial == next.soa().serial && serial_after(serial, zone.soa().serial);
                if is_last && follows {
                    self.state =
                        State::Done(Transferred::Changed(next, std::mem::take(&mut self.steps)));
                } else {
                    self.current = Some(next);
                    self.begin_step(soa, follows)?;
                }
            }
            _ => {
                return Err(invalid(
                    "the transfer ends with another SOA than it starts with",
                ));
            }
        }
        Ok(())
    }
}

fn cost(record: &RecordBuf) -> u64 {
    record.record().size() as u64 + OVERHEAD
}

fn working_memory(changes: &ChangeSet) -> u64 {
    (changes.removed.len() + changes.added.len()) as u64 * STEP_OVERHEAD
}

fn invalid(cause: &str) -> ReplyError {
    ReplyError::Invalid(cause.into())
}
