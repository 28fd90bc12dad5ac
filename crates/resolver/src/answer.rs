//! From a chain of entries to the records and flags of a client's reply.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use arrayvec::ArrayVec;
use zonecut_authority::{Catalog, Records, Recursor, Resolved};
use zonecut_dnssec::Ds;
use zonecut_wire::{Flags, FoldedName, Full, Name, Query, Rcode, Record, Rtype, Section, Ttl};

use crate::failure::{self, Failure};
use crate::memo::{Key, Stripes};
use crate::realm::served_cut;
use crate::weakness::Weakness;
use crate::{Entry, Memo, Outcome, Rank, Resolver, Security, Time};

/// How many steps an answer may have: its aliases, and what they lead to.
pub const MAX_CHAIN: usize = 32;

/// The TTL of data that has expired (RFC 8767 section 4).
const STALE_TTL: u32 = 30;

/// Data that lives at least this many seconds is fetched again in the last tenth of its life.
const PREFETCH_TTL: u32 = 10;

type Steps = ArrayVec<Arc<Entry>, MAX_CHAIN>;

/// The result of a question: the steps of its answer, or why there is none.
#[derive(Clone, Debug)]
pub struct Resolution {
    steps: Result<Arc<[Arc<Entry>]>, Failure>,
    is_stale: bool,
}

impl Resolution {
    pub(crate) fn of(steps: Vec<Arc<Entry>>) -> Resolution {
        Resolution {
            steps: Ok(steps.into()),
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
            steps: Err(failure),
            is_stale: false,
        }
    }

    pub(crate) fn failure(&self, checking_disabled: bool) -> Option<&Failure> {
        self.steps
            .as_ref()
            .map_or_else(Some, |steps| bogus(steps, checking_disabled))
    }
}

/// Answers from the cache, if all of the answer is there. It waits for nothing.
pub struct Cached<'a> {
    resolver: &'a Resolver,
    zones: &'a Catalog,
    now: Time,
    steps: Steps,
    memo: Option<&'a mut Memo>,
    is_used: bool,
    is_due: bool,
}

impl<'a> Cached<'a> {
    /// For one question.
    #[inline]
    pub fn new(resolver: &'a Resolver, zones: &'a Catalog, now: Time) -> Self {
        Cached {
            resolver,
            zones,
            now,
            steps: Steps::new(),
            memo: None,
            is_used: false,
            is_due: false,
        }
    }

    /// Uses and fills a thread's memo, which must be of the same resolver.
    #[inline]
    pub fn remembering(&mut self, memo: &'a mut Memo) {
        self.memo = Some(memo);
    }

    /// Whether it has given an answer.
    #[inline]
    pub fn is_used(&self) -> bool {
        self.is_used
    }

    /// Whether the answer that was given is about to expire. The question should then be put to
    /// an [`Engine`](crate::Engine), with no client.
    #[inline]
    pub fn is_due(&self) -> bool {
        self.is_due
    }
}

impl Recursor for Cached<'_> {
    fn answer<'a>(
        &'a mut self,
        query: &Query<'_>,
        name: &mut FoldedName,
        out: &mut Records<'a, '_, '_>,
    ) -> Option<Resolved> {
        let (resolver, now, qtype) = (self.resolver, self.now, query.question?.qtype);
        let (cache, version) = (&resolver.cache, self.zones.version());
        let stamp = |stripes: [u16; 4]| {
            stripes.iter().fold(version, |sum, &stripe| {
                sum.wrapping_add(cache.changes(stripe))
            })
        };
        let known = self
            .memo
            .as_mut()
            .and_then(|memo| memo.recall(&Key::new(name.name(), qtype, query), stamp, now, out));
        if known.is_some() {
            self.is_used = true;
            return known;
        }
        // Each counter is read before its entry, so that no change can fall between the two.
        let (mut stripes, mut sum) = (Stripes::new(), version);
        follow_into(&mut self.steps, name, qtype, self.zones, |name, cut| {
            if self.memo.is_some() && stripes.try_push(cache.stripe(name)).is_ok() {
                sum = sum.wrapping_add(cache.changes(stripes[stripes.len() - 1]));
            }
            cache.answer(name, qtype, cut, now)
        })?;
        for step in &self.steps {
            let is_late =
                step.ttl >= PREFETCH_TTL && step.expires - now.millis < u64::from(step.ttl) * 100;
            let is_wanted =
                is_late && resolver.options.prefetch && step.security != Security::Bogus;
            self.is_due |= is_wanted && !step.is_being_refreshed.swap(true, Ordering::Relaxed);
        }
        let resolved = reply(resolver, &self.steps, false, query, now, out);
        if let Some(memo) = self
            .memo
            .as_mut()
            .filter(|_| stripes.len() == self.steps.len())
        {
            let stripes = std::array::from_fn(|at| stripes.get(at).copied().unwrap_or(0));
            memo.keep(
                &Key::new(self.steps[0].name(), qtype, query),
                (stripes, sum),
                &self.steps,
                (&resolved, rotated(resolver, &self.steps)),
                now,
                out,
            );
        }
        self.is_used = true;
        Some(resolved)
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
        Some(match &self.resolution.steps {
            Ok(steps) => reply(
                self.resolver,
                steps,
                self.resolution.is_stale,
                query,
                self.now,
                out,
            ),
            Err(failure) => servfail(failure),
        })
    }
}

/// The whole chain from `name`, if `find` has every step and no served zone has a say.
pub fn follow(
    name: &mut FoldedName,
    qtype: Rtype,
    zones: &Catalog,
    find: impl Fn(Name<'_>, u8) -> Option<Arc<Entry>>,
) -> Option<Steps> {
    let mut steps = Steps::new();
    follow_into(&mut steps, name, qtype, zones, find).map(|()| steps)
}

#[inline]
fn follow_into(
    steps: &mut Steps,
    name: &mut FoldedName,
    qtype: Rtype,
    zones: &Catalog,
    mut find: impl FnMut(Name<'_>, u8) -> Option<Arc<Entry>>,
) -> Option<()> {
    while let Some(cut) = served_cut(zones, name, qtype) {
        steps.try_push(find(name.name(), cut)?).ok()?;
        match steps.last()?.target(qtype) {
            Some(target) => name.set(target),
            None => return Some(()),
        }
    }
    None
}

#[inline]
fn reply<'a>(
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
fn rotated(resolver: &Resolver, steps: &[Arc<Entry>]) -> usize {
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
            let ttl = match step.remaining(now) {
                0 if is_stale => STALE_TTL,
                left => left,
            };
            if turn > 0 && section == Section::Answer && index + 1 == steps.len() {
                write_turned(step, turn, dnssec_ok, Ttl::new(ttl), out)?;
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
                out.push(
                    section,
                    Record {
                        ttl: Ttl::new(ttl),
                        ..record
                    },
                )?;
            }
        }
    }
    Ok(())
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
