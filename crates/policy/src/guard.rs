//! The resolver as one client has it, behind all that shapes its answers.

use std::net::IpAddr;
use std::sync::atomic::Ordering;

use zonecut_authority::{Catalog, Records, Recursor, Resolved, Viewer};
use zonecut_resolver::{Ask, Cached, Memo, Resolution, Resolver, Time};
use zonecut_wire::{Flags, FoldedName, Name, Query, Rcode, Rtype, Section};

use crate::inquiry::{Attempt, Inquiry};
use crate::plan::{Cause, End, Plan, Verdict};
use crate::{View, filter};

/// How many questions one query may put to the resolver, and for how many milliseconds it may go on.
const MAX_QUESTIONS: usize = 100;
const TIME_LIMIT: u64 = 15_000;

/// One that may have recursion.
pub struct Client<'a> {
    pub address: IpAddr,
    /// Whether it can be told to ask again over TCP.
    pub is_datagram: bool,
    pub view: &'a View,
    pub viewer: &'a Viewer,
    /// As its view sees them.
    pub zones: &'a Catalog,
    pub resolver: &'a Resolver,
    pub now: Time,
}

/// What the resolver has found for one query so far.
#[derive(Debug, Default)]
pub struct Found {
    answers: Vec<(Ask, Resolution)>,
    /// When the first of them came.
    since: u64,
}

impl Found {
    pub const NOTHING: &Found = &Found {
        answers: Vec::new(),
        since: 0,
    };

    pub fn add(&mut self, ask: Ask, resolution: Resolution, now: Time) {
        if self.answers.is_empty() {
            self.since = now.millis;
        }
        self.answers.push((ask, resolution));
    }

    fn get(&self, name: Name<'_>, qtype: Rtype) -> Option<&Resolution> {
        let mut all = self.answers.iter();
        all.find(|(ask, _)| ask.qtype == qtype && ask.name.name() == name)
            .map(|(_, found)| found)
    }

    fn is_spent(&self, now: Time) -> bool {
        self.answers.len() >= MAX_QUESTIONS
            || !self.answers.is_empty() && now.millis > self.since + TIME_LIMIT
    }
}

/// For one query. If it gives no answer, it either [needs](Guard::need) one or drops the query.
pub struct Guard<'a> {
    client: &'a Client<'a>,
    found: &'a Found,
    cached: Cached<'a>,
    plan: Option<Attempt<Plan>>,
    is_rehearsal: bool,
    is_used: bool,
}

impl<'a> Guard<'a> {
    #[inline]
    pub fn new(client: &'a Client<'a>, found: &'a Found) -> Guard<'a> {
        Guard {
            client,
            found,
            cached: Cached::new(client.resolver, client.zones, client.now),
            plan: None,
            is_rehearsal: false,
            is_used: false,
        }
    }

    #[inline]
    pub fn remembering(&mut self, memo: &'a mut Memo) {
        self.cached.remembering(memo);
        self.cached
            .apart(self.client.view.audience, filter::generation());
    }

    /// For a query that is to be explained. It counts as no hit, and takes nothing from the cache.
    pub fn rehearse(&mut self) {
        self.is_rehearsal = true;
    }

    /// Whether the served zones have left the query to it.
    #[inline]
    pub fn is_used(&self) -> bool {
        self.is_used
    }

    #[inline]
    pub fn cached(&self) -> &Cached<'a> {
        &self.cached
    }

    /// The question for the resolver. With its answer among those found, the query is put again.
    pub fn need(&self) -> Option<&Ask> {
        self.plan.as_ref()?.as_ref().err()
    }

    #[inline]
    pub fn verdict(&self) -> Option<&Verdict> {
        let plan = self.plan.as_ref()?.as_ref().ok()?;
        Some(&plan.verdict).filter(|verdict| !verdict.is_empty())
    }

    /// Whether some policy zone has a rule for the client's address.
    #[inline]
    fn is_singled_out(&self) -> bool {
        let filters = self.client.view.shaping.filters.iter();
        let mut zones = filters.filter_map(|filter| self.client.policy_zone(filter));
        zones.any(|zone| self.client.own_rule(zone).is_some())
    }

    /// Also says whether the plan is just what the cache has for the question, for all clients.
    fn inquire(
        &mut self,
        query: &Query<'_>,
        name: Name<'_>,
        qtype: Rtype,
    ) -> (Attempt<Plan>, bool) {
        let Guard {
            client,
            found,
            cached,
            is_rehearsal,
            ..
        } = self;
        let mut is_cached = true;
        let source = &mut |other: Name<'_>, rtype| {
            let known = found.get(other, rtype).cloned();
            let may_look = known.is_none() && !*is_rehearsal;
            if may_look && (other, rtype) == (name, qtype) {
                return cached.find(name, qtype);
            }
            is_cached = false;
            match may_look {
                true => client
                    .resolver
                    .cached(other, rtype, client.zones, client.now),
                false => known,
            }
        };
        let mut inquiry = Inquiry::new(client, query, source);
        let plan = match inquiry.dns64.filter(|_| qtype == Rtype::AAAA) {
            Some(dns64) => {
                inquiry.plan_ipv6(name, dns64, query.edns.is_some_and(|it| it.dnssec_ok))
            }
            None => inquiry.plan(name, qtype),
        };
        let is_common = !inquiry.is_personal && plan.as_ref().is_ok_and(|it| it.verdict.is_empty());
        (plan, is_common && is_cached)
    }
}

impl Recursor for Guard<'_> {
    fn answer<'a>(
        &'a mut self,
        query: &Query<'_>,
        name: &mut FoldedName,
        out: &mut Records<'a, '_, '_>,
    ) -> Option<Resolved> {
        self.is_used = true;
        // The memo has only replies that nothing has shaped.
        if !self.is_singled_out()
            && let Some(known) = self.cached.recall(query, name, out)
        {
            return Some(known);
        }
        let (plan, is_common) = self.inquire(query, name.name(), query.question?.qtype);
        if is_common {
            return Some(self.cached.write(query, out));
        }
        let Client {
            view,
            resolver,
            now,
            ..
        } = *self.client;
        let plan = plan.or_else(|ask| self.found.is_spent(now).then(exhausted).ok_or(ask));
        let plan = self.plan.insert(plan).as_ref().ok()?;
        for hit in plan.verdict.hits.iter().filter(|_| !self.is_rehearsal) {
            let hits = (hit.place).map_or(&view.rulebook.hits, |at| &view.shaping.filters[at].hits);
            hits.fetch_add(1, Ordering::Relaxed);
        }
        let mut fits =
            (plan.answer.iter()).all(|it| out.push(Section::Answer, it.record()).is_ok());
        let mut resolved = match &plan.end {
            End::Dropped => return None,
            End::Chain(chain) if plan.answer.is_empty() => chain.write(resolver, query, now, out),
            End::Chain(chain) => {
                let resolved = chain.write(resolver, query, now, out);
                Resolved {
                    flags: resolved.flags & Flags::TC,
                    ..resolved
                }
            }
            End::Made(resolved, authority) => {
                fits &=
                    (authority.iter()).all(|it| out.push(Section::Authority, it.record()).is_ok());
                resolved.clone()
            }
        };
        if let Some(hit) = plan.verdict.hits.last().filter(|hit| hit.has_answered()) {
            resolved
                .error
                .get_or_insert_with(|| (crate::plan::FORGED, hit.filter.clone()));
        }
        resolved.flags = if fits { resolved.flags } else { Flags::TC };
        Some(resolved)
    }

    fn makes_up(&self, qtype: Rtype) -> bool {
        qtype == Rtype::AAAA && self.client.view.shaping.dns64.is_some()
    }
}

fn exhausted() -> Plan {
    let error = (
        0,
        "the policy zones need too many questions for this name".into(),
    );
    Plan {
        answer: Vec::new(),
        end: End::made(Rcode::SERVFAIL, Flags::default(), Some(error)),
        verdict: Verdict {
            hits: Vec::new(),
            causes: vec![Cause::Exhausted],
        },
    }
}
