//! IPv6 addresses for names that have only IPv4 ones, which a translator serves (RFC 6147).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::Ipv6Net;
use zonecut_resolver::Security;
use zonecut_wire::{Flags, Name, Rcode, Record, RecordBuf, Rtype, Ttl};

use crate::Action;
use crate::inquiry::{Attempt, Inquiry};
use crate::local::reverse_name;
use crate::plan::{Cause, End, Plan, address_in};
use crate::rebinding::is_private;

/// For a denial without an SOA record (section 5.1.7).
const DEFAULT_TTL: u32 = 600;

const WELL_KNOWN: Ipv6Addr = Ipv6Addr::new(0x64, 0xff9b, 0, 0, 0, 0, 0, 0);

/// The extended errors of validation, which must not be got round (section 5.5).
const BOGUS: std::ops::RangeInclusive<u16> = 5..=12;

/// A translator's prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dns64(Ipv6Net);

impl Dns64 {
    /// Gives nothing unless the prefix is as RFC 6052 section 2.2 has it.
    pub fn new(prefix: Ipv6Net) -> Option<Dns64> {
        let is_fit = matches!(prefix.prefix_len(), 32 | 40 | 48 | 56 | 64 | 96);
        (is_fit && prefix == prefix.trunc() && prefix.addr().octets()[8] == 0)
            .then_some(Dns64(prefix))
    }

    /// The well-known prefix is not for private addresses (RFC 6052 section 3.1).
    pub fn embed(self, address: Ipv4Addr) -> Option<Ipv6Addr> {
        let mut octets = self.0.addr().octets();
        (self.places().zip(address.octets())).for_each(|(at, octet)| octets[at] = octet);
        let is_fit = self.0.addr() != WELL_KNOWN || !is_private(address.into());
        (is_fit && !address.is_unspecified()).then(|| octets.into())
    }

    pub fn extract(self, address: Ipv6Addr) -> Option<Ipv4Addr> {
        let octets = self.places().map(|at| u32::from(address.octets()[at]));
        (self.0.contains(&address)).then(|| octets.fold(0, |all, octet| all << 8 | octet).into())
    }

    fn places(self) -> impl Iterator<Item = usize> {
        (usize::from(self.0.prefix_len() / 8)..)
            .filter(|&at| at != 8)
            .take(4)
    }
}

impl Inquiry<'_, '_> {
    /// The plan for a question for AAAA (section 5.1).
    pub fn plan_ipv6(&mut self, name: Name<'_>, dns64: Dns64, wants_ad: bool) -> Attempt<Plan> {
        let mut plan = self.plan(name, Rtype::AAAA)?;
        let (is_secure, now) = (wants_ad && is_secure(&plan), self.client.now);
        let is_mapped =
            |record: Record<'_>| address_in(record).is_some_and(|it| it.to_canonical().is_ipv4());
        let error = self.error(&plan);
        let is_blocked = |plan: &Plan| {
            let last = plan.verdict.hits.last();
            last.is_some_and(|hit| hit.has_answered() && hit.action != Action::Rewrite)
        };
        if error.is_some_and(|code| BOGUS.contains(&code)) || is_blocked(&plan) {
            return Ok(plan);
        }
        if error.is_none() && records(&plan).any(is_mapped) {
            plan.unfold(now);
            plan.answer.retain(|record| !is_mapped(record.record()));
            plan.verdict.causes.push(Cause::Dns64);
        }
        let negative_ttl = match &plan.end {
            _ if records(&plan).any(|record| record.rtype == Rtype::AAAA) => return Ok(plan),
            End::Chain(chain) => match chain.steps().last().filter(|_| error.is_none()) {
                Some(last) if last.outcome != zonecut_resolver::Outcome::NoData => return Ok(plan),
                last => last.map(|last| chain.ttl(last, now)),
            },
            End::Made(end, _) if end.rcode == Rcode::NOERROR && !end.flags.has(Flags::TC) => None,
            _ => return Ok(plan),
        };

        let mut other = self.plan(name, Rtype::A)?;
        if self.error(&other).is_some() {
            return Ok(if error.is_some() {
                plan
            } else {
                Plan {
                    answer: Vec::new(),
                    ..other
                }
            });
        }
        let is_secure = is_secure && self::is_secure(&other);
        other.unfold(now);
        let ttl = negative_ttl.unwrap_or(Ttl::new(DEFAULT_TTL));
        other
            .answer
            .retain_mut(|record| translate(record, dns64, ttl));
        if !is_blocked(&other) && other.answer.iter().all(|it| it.rtype != Rtype::AAAA) {
            return Ok(plan);
        }
        if let End::Made(end, _) = &mut other.end {
            end.flags = if is_secure {
                Flags::AD
            } else {
                end.flags & Flags::TC
            };
        }
        other.verdict.causes.push(Cause::Dns64);
        Ok(other)
    }

    /// The alias from the reverse name of a translated address to that of its own (section 5.3.1).
    pub fn reverse_alias(&self, name: Name<'_>) -> Option<RecordBuf> {
        let dns64 = self.dns64.filter(|_| self.qtype == Rtype::PTR)?;
        let nibble = |label: &[u8]| char::from(*label.first()?).to_digit(16);
        let nibbles: Vec<_> = name.labels().take(32).map(nibble).collect::<Option<_>>()?;
        let bits = nibbles
            .iter()
            .rev()
            .fold(0, |all, &it| all << 4 | u128::from(it));
        let address =
            Some(Ipv6Addr::from(bits)).filter(|&it| reverse_name(it.into()).name() == name)?;
        Some(RecordBuf {
            owner: name.to_buf(),
            rtype: Rtype::CNAME,
            data: reverse_name(dns64.extract(address)?.into())
                .name()
                .wire()
                .into(),
            ttl: Ttl::new(DEFAULT_TTL),
        })
    }

    fn error(&self, plan: &Plan) -> Option<u16> {
        match &plan.end {
            End::Chain(chain) => chain.error(self.checking_disabled),
            _ => None,
        }
    }
}

/// Makes an A record an AAAA record. Returns whether the record stays.
fn translate(record: &mut RecordBuf, dns64: Dns64, ttl: Ttl) -> bool {
    let Some(IpAddr::V4(address)) = address_in(record.record()) else {
        return true;
    };
    let embedded = dns64.embed(address).inspect(|address| {
        (record.rtype, record.data) = (Rtype::AAAA, address.octets().into());
        record.ttl = record.ttl.min(ttl);
    });
    embedded.is_some()
}

fn records(plan: &Plan) -> impl Iterator<Item = Record<'_>> {
    let steps = match &plan.end {
        End::Chain(chain) => chain.steps(),
        _ => &[],
    };
    (plan.answer.iter().map(RecordBuf::record)).chain(steps.iter().flat_map(|step| step.records()))
}

fn is_secure(plan: &Plan) -> bool {
    let End::Chain(chain) = &plan.end else {
        return false;
    };
    let is_whole = plan.answer.is_empty() && chain.error(false).is_none();
    is_whole
        && chain
            .steps()
            .iter()
            .all(|it| it.security == Security::Secure)
}
