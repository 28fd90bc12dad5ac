//! The stage that answers: from the served zones, or else from the resolver.

use std::sync::Arc;

use zonecut_wire::{Class, ExtendedError, Flags, Query, Question, Rcode};

use crate::answer::{Answer, Halt};
use crate::reply::{Reply, Spelling};
use crate::{Authority, Observer, Records, Refusal, Request, Served, Step, Viewer};

const COLLISION: Refusal = Refusal::new(
    Rcode::SERVFAIL,
    ExtendedError::INVALID_DATA,
    "NSEC3 record for an absent name",
);

/// All of a reply but its records.
pub struct Outcome {
    pub rcode: Rcode,
    pub flags: Flags,
    /// A refusal has no records.
    pub refusal: Option<Refusal>,
    /// The resolver's extended error.
    pub explanation: Option<(u16, Arc<str>)>,
    /// What the rate limit counts it under. The resolver's replies are not limited.
    pub subject: Option<usize>,
    /// Whether it is beyond that limit, and so must be as small as it can.
    pub is_slipped: bool,
}

impl Outcome {
    #[inline(always)]
    pub fn of(rcode: Rcode, flags: Flags) -> Outcome {
        Outcome {
            rcode,
            flags,
            refusal: None,
            explanation: None,
            subject: Some(0),
            is_slipped: false,
        }
    }

    #[inline(always)]
    pub fn refused(query: &Query<'_>, refusal: Refusal, observer: &mut impl Observer) -> Outcome {
        observer.step(Step::Refused { query, refusal });
        Outcome {
            refusal: Some(refusal),
            ..Outcome::of(refusal.rcode, Flags::default())
        }
    }

    pub fn text(question: Question<'_>, text: &str, reply: &mut Reply<'_>) -> Outcome {
        let owner = Spelling::within(question.name, Reply::question(question.name));
        match reply.chaos_text(owner, text.as_bytes()) {
            Ok(()) => Outcome::of(Rcode::NOERROR, Flags::AA),
            Err(_) => Outcome::of(Rcode::NOERROR, Flags::AA | Flags::TC),
        }
    }

    #[inline(always)]
    pub fn error(&self) -> Option<ExtendedError<'_>> {
        match (self.refusal, &self.explanation) {
            (Some(refusal), _) => refusal.error,
            (_, Some((code, text))) => Some(ExtendedError { code: *code, text }),
            _ => None,
        }
    }
}

impl<'a> Authority<'a> {
    /// Gives nothing if the resolver must find the answer first.
    #[inline(always)]
    pub(crate) fn answer<const PLAIN: bool>(
        &self,
        question: Question<'_>,
        request: Request<'a, '_>,
        viewer: Option<&Viewer>,
        reply: &mut Reply<'_>,
        observer: &mut impl Observer,
    ) -> Option<Outcome> {
        let Request {
            query,
            name,
            likely,
            recursor,
        } = request;
        let likely = likely.and_then(|(of, zone)| std::ptr::eq(of, self.catalog).then_some(zone));
        // The SOA that stands in for a transfer is always our own.
        let is_wanted = || query.header.flags.has(Flags::RD) && query.question == Some(question);
        let recursor = recursor.filter(|_| !PLAIN && is_wanted() && question.class == Class::IN);
        if recursor.is_none() || self.catalog.is_authoritative(name, question.qtype) {
            let empty = reply.mark();
            let dnssec = query.edns.is_some_and(|edns| edns.dnssec_ok);
            let mut answer =
                Answer::new(self.catalog, reply, observer, name, question.qtype, dnssec);
            answer.viewer = viewer;
            let outcome = look_up(&mut answer, likely, query, question.class);
            let is_final = recursor.as_ref().is_none_or(|recursor| {
                !(answer.is_partial || answer.has_no_data && recursor.makes_up(question.qtype))
            });
            if is_final {
                return Some(outcome);
            }
            drop(answer);
            reply.rewind(empty);
            name.set(question.name);
        }
        let resolved = recursor?.answer(query, name, &mut Records::new(reply, question.name))?;
        Some(Outcome {
            explanation: resolved.error,
            subject: None,
            ..Outcome::of(resolved.rcode, resolved.flags)
        })
    }
}

#[inline(always)]
fn look_up<'z, O: Observer>(
    answer: &mut Answer<'z, '_, '_, O>,
    likely: Option<&'z Served>,
    query: &Query<'_>,
    class: Class,
) -> Outcome {
    let result = answer.run(likely);
    // No server can speak for every class (RFC 1034 section 3.7.1).
    let flags = match answer.authoritative && class == Class::IN {
        true => Flags::AA,
        false => Flags::default(),
    };
    let mut outcome = match result {
        Ok(()) => Outcome::of(answer.rcode, flags),
        Err(Halt::Full) => {
            answer.observer.step(Step::Truncated);
            Outcome::of(answer.rcode, flags | Flags::TC)
        }
        Err(Halt::NoZone) => Outcome::refused(query, Refusal::NO_ZONE, answer.observer),
        Err(Halt::Unavailable) => Outcome::refused(query, Refusal::UNAVAILABLE, answer.observer),
        Err(Halt::Collision) => Outcome::refused(query, COLLISION, answer.observer),
    };
    outcome.subject = Some(answer.subject);
    outcome
}
