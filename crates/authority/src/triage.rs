//! What a request asks for, and whether it may have it.

use zonecut_wire::rdata::{Soa, serial_after};
use zonecut_wire::{Class, Edns, FoldedName, Message, Opcode, Query, Question, Rcode, Rtype};
use zonecut_zone::{Delta, Zone};

use crate::caller::Caller;
use crate::cookie::Cookie;
use crate::{Authority, Refusal, Role, Sender, Served, Transport, Update, Work};

pub enum Wish<'a> {
    Cookie,
    Answer(Question<'a>),
    Text(Question<'a>, &'a str),
    Transfer(&'a Zone, Option<Vec<&'a Delta>>),
    Work(Question<'a>, Box<Work>),
}

type Verdict<'a> = Result<Wish<'a>, Refusal>;

/// Whether a query only wishes for an answer, with no signature and no option that we know.
#[inline]
pub fn is_plain(query: &Query<'_>) -> bool {
    let is_usual = |question: Question<'_>| {
        question.class == Class::IN && question.qtype < Rtype(128) && question.qtype != Rtype::OPT
    };
    let has_more = |edns: Edns| edns.version > 0 || edns.nsid || edns.expire || edns.padding;
    query.well_formed
        && !query.signed
        && query.cookie.is_none()
        && query.header.flags.opcode() == Opcode::QUERY
        && query.header.records[..2] == [0, 0]
        && query.question.is_some_and(is_usual)
        && !query.edns.is_some_and(has_more)
}

impl<'a> Authority<'a> {
    #[inline(always)]
    pub(crate) fn triage<const PLAIN: bool>(
        &self,
        query: &Query<'a>,
        caller: &Caller<'_>,
    ) -> Verdict<'a> {
        debug_assert!(!PLAIN || matches!(self.sort(query, caller), Ok(Wish::Answer(_))));
        match PLAIN {
            true => query.question.map(Wish::Answer).ok_or(Refusal::MALFORMED),
            false => self.sort(query, caller),
        }
    }

    #[inline]
    fn sort(&self, query: &Query<'a>, caller: &Caller<'_>) -> Verdict<'a> {
        let (tsig, cookie) = (caller.tsig.as_deref(), caller.cookie);
        if query.well_formed && query.edns.is_some_and(|edns| edns.version > 0) {
            return Err(Refusal::bare(Rcode::BADVERS));
        }
        let opcode = query.header.flags.opcode();
        // Other opcodes may have other layouts, so nothing is called malformed in them.
        if !matches!(opcode, Opcode::QUERY | Opcode::NOTIFY | Opcode::UPDATE) {
            return Err(Refusal::UNSUPPORTED);
        }
        let is_sound =
            query.well_formed && query.signed == tsig.is_some() && cookie != Cookie::Malformed;
        // A query for a cookie alone (RFC 7873 section 5.4).
        if cookie != Cookie::Absent
            && is_sound
            && query.header.questions == 0
            && opcode == Opcode::QUERY
            && tsig.is_none()
        {
            return if cookie == Cookie::Invalid {
                Err(Refusal::bare(Rcode::BADCOOKIE))
            } else {
                Ok(Wish::Cookie)
            };
        }
        let question = query
            .question
            .filter(|_| is_sound)
            .ok_or(Refusal::MALFORMED)?;
        if tsig.is_some_and(|tsig| tsig.refusal().is_some()) {
            return Err(Refusal::bare(Rcode::NOTAUTH));
        }
        if opcode != Opcode::QUERY {
            return self.work(query, question, caller.sender());
        }
        if query.header.records[..2] != [0, (question.qtype == Rtype::IXFR).into()] {
            return Err(Refusal::MALFORMED);
        }
        match (question.class, question.qtype) {
            (_, Rtype::OPT | Rtype::TSIG) => Err(Refusal::MALFORMED),
            (Class::IN, Rtype::AXFR | Rtype::IXFR) => {
                self.transfer(query, question, caller.client.transport, caller.sender())
            }
            (_, Rtype(128..255)) => Err(Refusal::UNSUPPORTED),
            (Class::IN | Class::ANY, _) => Ok(Wish::Answer(question)),
            (Class::CH, Rtype::TXT | Rtype::ANY) => self.describe(question),
            _ => Err(Refusal::NO_ZONE),
        }
    }

    /// Questions about the server itself (RFC 4892 section 2).
    #[cold]
    fn describe(&self, question: Question<'a>) -> Verdict<'a> {
        let text = match FoldedName::new(question.name).name().wire() {
            b"\x07version\x04bind\0" | b"\x07version\x06server\0" => &self.settings.version,
            b"\x08hostname\x04bind\0" | b"\x02id\x06server\0" => &self.settings.identity,
            _ => "",
        };
        if text.is_empty() {
            Err(Refusal::NO_ZONE)
        } else {
            Ok(Wish::Text(question, text))
        }
    }

    #[cold]
    fn transfer(
        &self,
        query: &Query<'a>,
        question: Question<'a>,
        transport: Transport,
        sender: Sender,
    ) -> Verdict<'a> {
        let is_stream = transport.carries_transfers();
        // RFC 5936 section 4.2.
        if question.qtype == Rtype::AXFR && !is_stream {
            return Err(Refusal::UNSUPPORTED);
        }
        let served = self.named(question)?;
        if !served
            .access
            .transfer
            .admits_certified(&sender, self.channel.certified)
        {
            return Err(Refusal::PROHIBITED);
        }
        let zone = served.zone().ok_or(Refusal::UNAVAILABLE)?;
        if question.qtype == Rtype::AXFR {
            return Ok(Wish::Transfer(zone, None));
        }
        let message = Message::parse(query.wire).map_err(|_| Refusal::MALFORMED)?;
        let soa = message
            .authority
            .first()
            .filter(|record| record.rtype == Rtype::SOA);
        let theirs = soa
            .and_then(|soa| Soa::parse(&soa.data))
            .ok_or(Refusal::MALFORMED)?
            .serial;
        // The SOA alone says "you are up to date" or "ask over TCP" (RFC 1995 section 2).
        if !is_stream || theirs == zone.soa().serial || serial_after(theirs, zone.soa().serial) {
            return Ok(Wish::Answer(Question {
                qtype: Rtype::SOA,
                ..question
            }));
        }
        Ok(Wish::Transfer(zone, served.history.since(theirs)))
    }

    /// RFC 2136 section 3.1, and RFC 1996 section 3.10.
    #[cold]
    fn work(&self, query: &Query<'a>, question: Question<'a>, sender: Sender) -> Verdict<'a> {
        if question.qtype != Rtype::SOA {
            return Err(Refusal::MALFORMED);
        }
        let served = self.named(question)?;
        let work = match (query.header.flags.opcode(), served.role) {
            (Opcode::NOTIFY, Role::Secondary) if served.access.notify.admits(&sender) => {
                Work::Notify(sender)
            }
            (Opcode::UPDATE, Role::Primary) if served.access.update.admits(&sender) => {
                let message = Message::parse(query.wire).map_err(|_| Refusal::MALFORMED)?;
                Work::Update(Update::new(message, sender))
            }
            (Opcode::UPDATE, Role::Secondary) => {
                return Err(Refusal::prohibited("send updates to the primary"));
            }
            _ => return Err(Refusal::PROHIBITED),
        };
        Ok(Wish::Work(question, work.into()))
    }

    fn named(&self, question: Question<'_>) -> Result<&'a Served, Refusal> {
        let served = self.catalog.get(FoldedName::new(question.name).name());
        served
            .filter(|_| question.class == Class::IN)
            .ok_or(Refusal::NOT_OURS)
    }
}
