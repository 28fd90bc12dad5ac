//! From a chain of entries to the records and flags of a client's reply.

use std::sync::Arc;

use zonecut_authority::{Records, Recursor, Resolved};
use zonecut_dnssec::Ds;
use zonecut_wire::{Flags, FoldedName, Full, Name, Query, Rcode, Record, Rtype, Section, Ttl};

use crate::failure::{self, Failure};
use crate::weakness::Weakness;
use crate::{Entry, Outcome, Rank, Resolver, Security, Time};

/// How many steps an answer may have: its aliases, and what they lead to.
pub const MAX_CHAIN: usize = 32;

/// The TTL of data that has expired (RFC 8767 section 4).
const STALE_TTL: u32 = 30;

/// The result of a question: the steps of its answer, or why there is none.
#[derive(Clone, Debug)]
pub struct Resolution {
    steps: Arc<[Arc<Entry>]>,
    failure: Option<Failure>,
    is_stale: bool,
}

impl Resolution {
    pub(crate) fn of(steps: impl Into<Arc<[Arc<Entry>]>>) -> Resolution {
        Resolution {
            steps: steps.into(),
            failure: None,
            is_stale: false,
        }
    }

    pub(crate) fn stale(steps: Vec<Arc<Entry>>) -> Resolution {
        Resolution {
            is_stale: true,
            ..Resolution::of(steps)
        }
    }

    pub(crate) fn failed(failure: Failure) -> Resolution {
        Resolution {
            failure: Some(failure),
            ..Resolution::of([])
        }
    }

    pub(crate) fn after(self, aliases: Vec<Arc<Entry>>) -> Resolution {
        Resolution {
            steps: aliases.into(),
            ..self
        }
    }

    pub(crate) fn failure(&self, checking_disabled: bool) -> Option<&Failure> {
        (self.failure.as_ref()).or_else(|| bogus(&self.steps, checking_disabled))
    }

    /// Each alias, and then the data or the denial. After a failure, only the aliases that are known.
    pub fn steps(&self) -> &[Arc<Entry>] {
        &self.steps
    }

    /// The code of the extended error, if a client with this CD bit gets SERVFAIL.
    pub fn error(&self, checking_disabled: bool) -> Option<u16> {
        self.failure(checking_disabled).map(|failure| failure.code)
    }

    /// The TTL that a client gets for one of its steps.
    pub fn ttl(&self, step: &Entry, now: Time) -> Ttl {
        ttl(step, self.is_stale, now)
    }

    /// Adds its records to a reply, as [`Finished`] does.
    pub fn write<'a>(
        &'a self,
        resolver: &Resolver,
        query: &Query<'_>,
        now: Time,
        out: &mut Records<'a, '_, '_>,
    ) -> Resolved {
        match &self.failure {
            None => reply(resolver, &self.steps, self.is_stale, query, now, out),
            Some(failure) => servfail(failure),
        }
    }
}

/// Answers with what an [`Engine`](crate::Engine) has found.
pub struct Finished<'a> {
    /// The resolver that it came from.
    pub resolver: &'a Resolver,
    /// The result.
    pub resolution: &'a Resolution,
    /// The time.
    pub now: Time,
}

impl Recursor for Finished<'_> {
    fn answer<'a>(
        &'a mut self,
        query: &Query<'_>,
        _: &mut FoldedName,
        out: &mut Records<'a, '_, '_>,
    ) -> Option<Resolved> {
        Some(self.resolution.write(self.resolver, query, self.now, out))
    }
}

#[inline]
pub fn reply<'a>(
    resolver: &Resolver,
    steps: &'a [Arc<Entry>],
    is_stale: bool,
    query: &Query<'_>,
    now: Time,
    out: &mut Records<'a, '_, '_>,
) -> Resolved {
    let asked = query.header.flags;
    let (dnssec_ok, qtype) = (
        query.edns.is_some_and(|edns| edns.dnssec_ok),
        query.question.map_or(Rtype(0), |q| q.qtype),
    );
    if let Some(failure) = bogus(steps, asked.has(Flags::CD)) {
        return servfail(failure);
    }
    // A chain is as strong as its weakest link (RFC 6672 section 5.3.3).
    let is_secure = steps.iter().all(|step| step.security == Security::Secure);
    if is_secure
        && !asked.has(Flags::CD)
        && let Some(failure) = sentinel(resolver, query)
    {
        return servfail(&failure);
    }
    let rcode = match steps.last().map(|step| step.outcome) {
        Some(Outcome::NameError) => Rcode::NXDOMAIN,
        Some(Outcome::Overflow) => Rcode::YXDOMAIN,
        _ => Rcode::NOERROR,
    };
    // The ID differs from query to query, so the turn needs no counter that threads would share.
    let turn = match rotated(resolver, steps) {
        ..2 => 0,
        count => (usize::from(query.header.id) + now.millis as usize) % count,
    };
    let mut flags = Flags::default();
    for (flag, holds) in [
        // RFC 6840 section 5.8. The signatures on stale data may have expired.
        (
            Flags::AD,
            is_secure && !is_stale && (dnssec_ok || asked.has(Flags::AD)),
        ),
        (
            Flags::AA,
            steps
                .first()
                .is_some_and(|step| step.rank >= Rank::Transfer),
        ),
        (
            Flags::TC,
            write(steps, (qtype, turn), dnssec_ok, is_stale, now, out).is_err(),
        ),
    ] {
        flags = if holds { flags | flag } else { flags };
    }
    let code = match (is_stale, rcode) {
        (true, Rcode::NXDOMAIN) => Some(failure::STALE_NXDOMAIN),
        (true, _) => Some(failure::STALE),
        (false, _) => steps
            .iter()
            .find_map(|step| step.weakness)
            .map(Weakness::code),
    };
    Resolved {
        rcode,
        flags,
        error: code.map(|code| (code, Arc::default())),
    }
}

/// How many addresses at the end of an answer take turns in coming first (RFC 1794).
#[inline]
pub fn rotated(resolver: &Resolver, steps: &[Arc<Entry>]) -> usize {
    let is_address = |step: &&Arc<Entry>| matches!(step.rtype(), Rtype::A | Rtype::AAAA);
    let last = steps
        .last()
        .filter(|step| resolver.options.rotate && is_address(step));
    last.map_or(0, |step| step.data(step.rtype()).count())
}

/// The last step's records start with the one at `turn`.
#[inline]
fn write<'a>(
    steps: &'a [Arc<Entry>],
    (qtype, turn): (Rtype, usize),
    dnssec_ok: bool,
    is_stale: bool,
    now: Time,
    out: &mut Records<'a, '_, '_>,
) -> Result<(), Full> {
    for section in [Section::Answer, Section::Authority] {
        let records = |step: &'a Entry| {
            let (answer, support) = if section == Section::Answer {
                (Some(step.records()), None)
            } else {
                (None, Some(step.support()))
            };
            answer
                .into_iter()
                .flatten()
                .chain(support.into_iter().flatten())
        };
        for (index, step) in steps.iter().enumerate() {
            let ttl = ttl(step, is_stale, now);
            if turn > 0 && section == Section::Answer && index + 1 == steps.len() {
                write_turned(step, turn, dnssec_ok, ttl, out)?;
                continue;
            }
            for record in records(step) {
                let is_asked = record.rtype == qtype && section == Section::Answer;
                let is_dnssec = matches!(record.rtype, Rtype::RRSIG | Rtype::NSEC | Rtype::NSEC3);
                // One DNAME or one proof may serve several steps (RFC 2181 section 5.5).
                let is_same = |other: Record<'_>| {
                    other.rtype == record.rtype
                        && other.data == record.data
                        && other.owner == record.owner
                };
                let may_repeat = index > 0 && (is_dnssec || record.rtype == Rtype::DNAME);
                if is_dnssec && !dnssec_ok && !is_asked
                    || may_repeat && steps[..index].iter().any(|step| records(step).any(is_same))
                {
                    continue;
                }
                out.push(section, Record { ttl, ..record })?;
            }
        }
    }
    Ok(())
}

#[inline]
fn ttl(step: &Entry, is_stale: bool, now: Time) -> Ttl {
    Ttl::new(match step.remaining(now) {
        0 if is_stale => STALE_TTL,
        left => left,
    })
}

fn write_turned<'a>(
    step: &'a Entry,
    turn: usize,
    dnssec_ok: bool,
    ttl: Ttl,
    out: &mut Records<'a, '_, '_>,
) -> Result<(), Full> {
    let addresses = || step.records().filter(|record| record.rtype != Rtype::RRSIG);
    let signatures = step
        .records()
        .filter(|record| record.rtype == Rtype::RRSIG && dnssec_ok);
    (addresses()
        .skip(turn)
        .chain(addresses().take(turn))
        .chain(signatures))
    .try_for_each(|record| out.push(Section::Answer, Record { ttl, ..record }))
}

#[inline]
fn bogus(steps: &[Arc<Entry>], checking_disabled: bool) -> Option<&Failure> {
    steps
        .iter()
        .filter(|_| !checking_disabled)
        .find_map(|step| step.reason.as_deref())
}

fn servfail(failure: &Failure) -> Resolved {
    Resolved {
        rcode: Rcode::SERVFAIL,
        flags: Flags::default(),
        error: Some((failure.code, failure.text.clone())),
    }
}

/// Tells a client whether a root key is trusted here (RFC 8509 section 2.2).
fn sentinel(resolver: &Resolver, query: &Query<'_>) -> Option<Failure> {
    let question = query
        .question
        .filter(|question| matches!(question.qtype, Rtype::A | Rtype::AAAA))?;
    let (prefix, rest) = question.name.first_label().split_at_checked(18)?;
    let rest = prefix
        .eq_ignore_ascii_case(b"root-key-sentinel-")
        .then(|| rest.to_ascii_lowercase())?;
    let (digits, wants_trusted) = rest
        .strip_prefix(b"is-ta-")
        .map(|d| (d, true))
        .or(rest.strip_prefix(b"not-ta-").map(|d| (d, false)))?;
    let tag: u32 = str::from_utf8(digits)
        .ok()
        .filter(|d| d.len() == 5 && !d.starts_with('+'))?
        .parse()
        .ok()?;
    let digests = resolver.anchors.digests(Name::ROOT);
    let is_trusted = digests
        .iter()
        .filter_map(|ds| Ds::parse(ds))
        .any(|ds| u32::from(ds.tag()) == tag);
    let text = format!(
        "the root key {tag} is {}a trust anchor here",
        if is_trusted { "" } else { "not " }
    );
    (is_trusted != wants_trusted).then(|| Failure::new(failure::OTHER, text))
}
