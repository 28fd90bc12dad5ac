//! A reply in the making, and the account of it.

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use zonecut_authority::Resolved;
use zonecut_resolver::{Entry, Outcome, Resolution, Time};
use zonecut_wire::{Flags, NameBuf, Rcode, Record, RecordBuf, Rtype};

use crate::Hit;

/// Extended errors (RFC 8914 section 4).
pub const FORGED: u16 = 4;
pub const BLOCKED: u16 = 15;

#[derive(Debug)]
pub struct Plan {
    /// The start of the answer section.
    pub answer: Vec<RecordBuf>,
    pub end: End,
    pub verdict: Verdict,
}

#[derive(Debug)]
pub enum End {
    /// The resolver has the rest.
    Chain(Resolution),
    /// Only this authority section follows.
    Made(Resolved, Vec<RecordBuf>),
    Dropped,
}

/// Why a reply is not just what the resolver has found.
#[derive(Clone, Debug, Default)]
pub struct Verdict {
    /// In order. Only the last can have had an effect.
    pub hits: Vec<Hit>,
    pub causes: Vec<Cause>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Cause {
    Local(NameBuf),
    /// An alias leads into this zone.
    Closed(NameBuf),
    Rebinding(NameBuf),
    Dns64,
    /// It would take too many steps.
    Exhausted,
}

impl End {
    pub fn made(rcode: Rcode, flags: Flags, error: Option<(u16, Arc<str>)>) -> End {
        End::Made(
            Resolved {
                rcode,
                flags,
                error,
            },
            Vec::new(),
        )
    }
}

impl Plan {
    /// Takes the records out of a chain that has not failed, so that they can be changed. The
    /// signatures and proofs stay behind.
    pub fn unfold(&mut self, now: Time) {
        let End::Chain(chain) = &self.end else {
            return;
        };
        extend(&mut self.answer, chain, chain.steps(), now);
        let last = chain.steps().last();
        let rcode = match last.map(|step| step.outcome) {
            Some(Outcome::NameError) => Rcode::NXDOMAIN,
            Some(Outcome::Overflow) => Rcode::YXDOMAIN,
            _ => Rcode::NOERROR,
        };
        let soa = last.into_iter().flat_map(|step| {
            let soa = step.support().filter(|record| record.rtype == Rtype::SOA);
            soa.map(|record| {
                Record {
                    ttl: chain.ttl(step, now),
                    ..record
                }
                .to_buf()
            })
        });
        let (flags, error) = (Flags::default(), None);
        self.end = End::Made(
            Resolved {
                rcode,
                flags,
                error,
            },
            soa.collect(),
        );
    }
}

/// Adds the records of some steps of a chain, without their signatures.
pub fn extend(answer: &mut Vec<RecordBuf>, chain: &Resolution, steps: &[Arc<Entry>], now: Time) {
    for step in steps {
        let ttl = chain.ttl(step, now);
        for record in step.records().filter(|record| record.rtype != Rtype::RRSIG) {
            // One DNAME may serve several steps (RFC 2181 section 5.5).
            let is_same =
                |it: &RecordBuf| it.rtype == Rtype::DNAME && it.owner.name() == record.owner;
            if record.rtype != Rtype::DNAME || !answer.iter().any(is_same) {
                answer.push(Record { ttl, ..record }.to_buf());
            }
        }
    }
}

pub fn address_in(record: Record<'_>) -> Option<IpAddr> {
    match record.rtype {
        Rtype::A => <[u8; 4]>::try_from(record.data).ok().map(IpAddr::from),
        Rtype::AAAA => <[u8; 16]>::try_from(record.data).ok().map(IpAddr::from),
        _ => None,
    }
}

impl Verdict {
    pub fn is_empty(&self) -> bool {
        self.hits.is_empty() && self.causes.is_empty()
    }

    /// Whether a rule has kept the client from what the resolver would find.
    pub fn is_blocked(&self) -> bool {
        self.hits.last().is_some_and(Hit::has_answered)
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let causes = self.causes.iter().map(|cause| match cause {
            Cause::Local(_) => "local",
            Cause::Closed(_) => "closed",
            Cause::Rebinding(_) => "rebinding",
            Cause::Dns64 => "dns64",
            Cause::Exhausted => "exhausted",
        });
        let mut all = Vec::from_iter(
            self.hits
                .iter()
                .map(Hit::to_string)
                .chain(causes.map(String::from)),
        );
        all.dedup();
        f.write_str(&all.join("; "))
    }
}
