//! The story of one question, for whoever asks why it got its answer.

use std::rc::Rc;
use std::sync::Arc;

use zonecut_wire::{Flags, Message, Name, Rtype};

use crate::failure::Attempt;
use crate::network::Ticket;
use crate::packet::{Form, Subject};
use crate::reading::Reading;
use crate::scrub::{Scrubbed, objection};
use crate::task::Task;
use crate::{Entry, Outcome, TrustLink};

/// How many notes are kept, and how many of them for the records that one reply loses.
const MAX_NOTES: usize = 10_000;
const MAX_DROPPED: usize = 16;

/// One thing that the resolver did or found. Its text is safe to show.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Note {
    /// It is a part of the last note with a lower depth.
    pub depth: usize,
    /// What happened.
    pub text: String,
    /// The rule behind it.
    pub rfc: &'static str,
    /// Whether something went wrong.
    pub is_fault: bool,
}

/// The numbers of the notes that a look-up stands below. Look-ups run side by side, and the story
/// tells of each in one piece.
pub type Place = Option<Rc<[usize]>>;

#[derive(Default)]
pub struct Trace {
    /// Each with its place and its own number.
    notes: Vec<(Vec<usize>, Note)>,
    pub links: Vec<TrustLink>,
}

impl Trace {
    pub fn into_notes(mut self) -> Vec<Note> {
        self.notes.sort_by(|a, b| a.0.cmp(&b.0));
        self.notes.into_iter().map(|(_, note)| note).collect()
    }
}

impl Task {
    /// Notes the start of a look-up, and returns the place for its own notes.
    #[inline]
    pub fn heading(&self, text: impl FnOnce() -> String) -> Place {
        self.is_traced().then(|| {
            self.push_note(0, false, "RFC 1034 section 5.3.3", text())
                .into()
        })
    }

    #[inline]
    pub fn is_traced(&self) -> bool {
        self.network.borrow().trace.is_some()
    }

    #[inline]
    pub fn note(&self, rfc: &'static str, text: impl FnOnce() -> String) {
        if self.is_traced() {
            self.push_note(0, false, rfc, text());
        }
    }

    #[inline]
    pub fn blame(&self, rfc: &'static str, text: impl FnOnce() -> String) {
        if self.is_traced() {
            self.push_note(0, true, rfc, text());
        }
    }

    pub fn note_cached(&self, entry: &Entry) {
        self.note("RFC 2181 section 5.4.1", || {
            let from = entry
                .origin
                .map(|origin| format!(", from {origin}"))
                .unwrap_or_default();
            let how = match entry.realm.is_fallback {
                true => ", which the fallback gave when the forwarders had failed",
                false => "",
            };
            format!(
                "known: {}, rank {}, TTL {}{from}{how}",
                summary(entry),
                entry.rank,
                entry.remaining(self.now())
            )
        });
    }

    pub fn note_result(&self, result: &Attempt<Arc<Entry>>) {
        const RFC: &str = "RFC 4035 section 4.3";
        match result.as_deref().map(|entry| (entry, entry.reason())) {
            Ok((entry, None)) => self.note(RFC, || {
                format!("result: {}, {}", summary(entry), entry.security)
            }),
            Ok((entry, Some(reason))) => self.blame(RFC, || {
                format!("result: {}, bogus: {reason}", summary(entry))
            }),
            Err(failure) => {
                self.blame("RFC 8914 section 2", || format!("failed: {}", failure.text))
            }
        }
    }

    /// Says why a query is sent, if an `earlier` one may still be answered.
    pub fn note_sending(
        &self,
        Subject { zone, .. }: &Subject,
        new: Ticket,
        earlier: Option<&Ticket>,
    ) {
        let Some(earlier) = earlier else {
            return;
        };
        self.note("RFC 1035 section 7.2", || {
            let (server, other) = (new.route.server.ip(), earlier.route.server.ip());
            match self.now().millis - earlier.sent {
                0 => format!("{server} (for {zone}) is asked beside {other}, to measure it"),
                millis if server == other => format!("after {millis} ms, {server} is asked again"),
                millis => format!("{other} has had {millis} ms, so {server} is asked too"),
            }
        });
    }

    pub fn note_query(&self, subject: &Subject, ticket: Ticket, outcome: &str, is_fault: bool) {
        if !self.is_traced() {
            return;
        }
        let (Subject { zone, name, qtype }, route) = (subject, ticket.route);
        let how = [
            (route.is_encrypted, ", encrypted"),
            (route.tcp && !route.is_encrypted, " over TCP"),
            (route.form == Form::Bare, ", without EDNS options"),
            (route.form == Form::Plain, ", without EDNS"),
        ];
        let how = how.map(|(is, text)| if is { text } else { "" }).concat();
        let (server, millis) = (route.server.ip(), self.now().millis - ticket.sent);
        let text =
            format!("ask {server} (for {zone}) about {name} {qtype}{how}: {outcome}, {millis} ms");
        self.push_note(0, is_fault, "RFC 1034 section 5.3.3", text);
    }

    pub fn note_reply(&self, subject: &Subject, ticket: Ticket, message: &Message) {
        if !self.is_traced() {
            return;
        }
        let (zone, is_late) = (&subject.zone, self.now().millis > ticket.overdue);
        let rcode = message.rcode().to_string();
        let outcome = [
            match message.header.flags.has(Flags::TC) {
                true => "truncated, and dropped",
                false => &rcode,
            },
            message.cookie().map_or("", |_| ", with a cookie"),
            if is_late { ", late" } else { "" },
        ]
        .concat();
        self.note_query(subject, ticket, &outcome, false);
        let records = [&message.answer, &message.authority, &message.additional].into_iter();
        let records = records
            .flatten()
            .filter(|record| record.rtype != Rtype::OPT);
        for (record, why) in records
            .filter_map(|r| Some((r, objection(r, zone.name())?)))
            .take(MAX_DROPPED)
        {
            self.push_note(
                1,
                false,
                "RFC 5452 section 6",
                format!("scrubbed {} {}: {why}", record.owner, record.rtype),
            );
        }
    }

    pub fn note_reading(&self, reply: &Scrubbed, reading: &Reading, doubt: Option<&str>) {
        if !self.is_traced() {
            return;
        }
        let (rfc, text) = match reading {
            Reading::Useless(cause) => {
                self.push_note(1, true, "RFC 1034 section 5.3.3", format!("it {cause}"));
                return;
            }
            Reading::Step(_) if doubt.is_some() => (
                "RFC 2181 section 5.4.1",
                format!("it {}, so this is a last resort", doubt.unwrap_or_default()),
            ),
            Reading::Step(draft) if reply.min_ttl > 0 && draft.lifetime() == reply.min_ttl => (
                "RFC 2181 section 8",
                format!(
                    "the TTL is no less than `min-ttl`, which is {}",
                    reply.min_ttl
                ),
            ),
            Reading::Step(draft) if draft.answer.is_empty() && draft.support.is_empty() => (
                "RFC 2308 section 2.2",
                "it is a denial without the zone's SOA, which is not cached".into(),
            ),
            Reading::Step(draft)
                if draft
                    .answer
                    .first()
                    .is_some_and(|set| set.rtype == Rtype::DNAME)
                    && draft.rtype != Rtype::DNAME =>
            {
                let text = format!(
                    "the DNAME at {} is applied here, and any CNAME that came with it is ignored",
                    draft.answer[0].owner
                );
                ("RFC 6672 section 3.4.1", text)
            }
            Reading::Step(draft) if draft.answer.iter().any(|set| set.is_mixed) => (
                "RFC 2181 section 5.2",
                "the TTLs differ, and the lowest is taken".into(),
            ),
            Reading::Step(_) => return,
            Reading::Referral(cut, draft) => {
                let glue = draft
                    .support
                    .iter()
                    .filter(|set| matches!(set.rtype, Rtype::A | Rtype::AAAA));
                let (servers, glue) = (
                    draft.answer[0].data.len(),
                    glue.map(|set| set.data.len()).sum::<usize>(),
                );
                (
                    "RFC 9471 section 2",
                    format!("referred to {cut} (servers: {servers}, glue addresses: {glue})"),
                )
            }
        };
        self.push_note(1, false, rfc, text);
    }

    /// Returns the note's place, with its own number last.
    #[cold]
    pub fn push_note(
        &self,
        deeper: usize,
        is_fault: bool,
        rfc: &'static str,
        text: String,
    ) -> Vec<usize> {
        let mut place = self.place.as_deref().unwrap_or_default().to_vec();
        let note = Note {
            depth: place.len() + deeper,
            text,
            rfc,
            is_fault,
        };
        if let Some(Trace { notes, .. }) = &mut self.network.borrow_mut().trace {
            place.push(notes.len());
            if notes.len() < MAX_NOTES {
                notes.push((place.clone(), note));
            }
        }
        place
    }
}

pub fn summary(entry: &Entry) -> String {
    let (name, rtype) = (entry.name(), entry.rtype());
    match (entry.outcome, entry.data(Rtype::CNAME).next()) {
        (Outcome::NameError, _) => format!("{name} does not exist"),
        (Outcome::NoData, _) => format!("{name} has no {rtype}"),
        (Outcome::Overflow, _) => format!("a DNAME makes {name} too long"),
        _ if entry.is_referral() => format!("the servers of {name}"),
        (_, Some(target)) => format!("{name} is an alias of {}", Name::from_checked(target)),
        _ => format!("{name} {rtype}"),
    }
}
