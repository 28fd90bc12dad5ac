//! The way from a question to the plan of its reply, name by name along the chain of aliases.
//!
//! It never waits. Where it needs an answer that is not at hand it ends with that question, and is
//! run again from the start once the answer has come.

use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::Arc;

use zonecut_resolver::{Ask, Entry, Resolution, Security};
use zonecut_wire::{Flags, FoldedName, Name, NameBuf, Query, Rcode, Record, RecordBuf, Rtype, Ttl};
use zonecut_zone::Node;

use crate::plan::{self, BLOCKED, Cause, End, FORGED, Plan, Verdict};
use crate::{Action, Client, Dns64, Hit, rpz};

/// How many aliases of our own making one answer may have.
const MAX_DETOURS: usize = 16;

/// The TTL of `0.0.0.0` and `::`, which is how long a client may miss that a name is let through.
const NULL_TTL: u32 = 10;

pub type Attempt<T> = Result<T, Ask>;

/// Gives the resolver's answer to a question, if that is at hand.
pub type Source<'s> = &'s mut dyn FnMut(Name<'_>, Rtype) -> Option<Resolution>;

pub struct Inquiry<'a, 's> {
    pub client: &'a Client<'a>,
    pub qtype: Rtype,
    pub checking_disabled: bool,
    /// There is none for a client that validates for itself (RFC 6147 section 5.5).
    pub dns64: Option<Dns64>,
    pub verdict: Verdict,
    /// Whether another client of the view may get another reply.
    pub is_personal: bool,
    /// Whether the answer so far has an alias from the public tree.
    pub has_public_alias: bool,
    source: Source<'s>,
    answer: Vec<RecordBuf>,
    /// The first rule that has an effect is the last.
    is_filtering: bool,
}

/// Where the way leaves the resolver's chain.
enum Turn {
    To(NameBuf),
    End(End),
}

/// A name in the chain, and the resolver's answer for the chain's start once that has been needed.
pub struct Place<'p> {
    pub name: &'p FoldedName,
    chain: &'p mut Option<Resolution>,
    index: usize,
}

impl<'a, 's> Inquiry<'a, 's> {
    pub fn new(client: &'a Client<'a>, query: &Query<'_>, source: Source<'s>) -> Self {
        let checking_disabled = query.header.flags.has(Flags::CD);
        let validates = checking_disabled && query.edns.is_some_and(|edns| edns.dnssec_ok);
        Inquiry {
            client,
            qtype: Rtype::A,
            checking_disabled,
            dns64: client.view.shaping.dns64.filter(|_| !validates),
            verdict: Verdict::default(),
            is_personal: false,
            has_public_alias: false,
            source,
            answer: Vec::new(),
            is_filtering: true,
        }
    }

    pub fn plan(&mut self, name: Name<'_>, qtype: Rtype) -> Attempt<Plan> {
        (self.qtype, self.is_filtering, self.has_public_alias) = (qtype, true, false);
        let mut name = FoldedName::new(name);
        for _ in 0..MAX_DETOURS {
            match self.follow(&mut name)? {
                Turn::To(target) => name.set(target.name()),
                Turn::End(end) => return Ok(self.finish(end)),
            }
        }
        self.verdict.causes.push(Cause::Exhausted);
        self.answer.clear();
        let error = (0, "local aliases loop, or are too many".into());
        Ok(self.finish(End::made(Rcode::SERVFAIL, Flags::default(), Some(error))))
    }

    pub fn look_up(&mut self, name: Name<'_>, qtype: Rtype) -> Attempt<Resolution> {
        (self.source)(name, qtype).ok_or_else(|| Ask {
            name: name.to_buf(),
            qtype,
            checking_disabled: self.checking_disabled,
        })
    }

    /// What the resolver has for this place, unless it has failed there.
    pub fn step(&mut self, place: &mut Place<'_>) -> Attempt<Option<Arc<Entry>>> {
        if place.chain.is_none() {
            *place.chain = Some(self.look_up(place.name.name(), self.qtype)?);
        }
        let step = place
            .chain
            .as_ref()
            .and_then(|it| it.steps().get(place.index));
        Ok(step
            .filter(|it| self.checking_disabled || it.security != Security::Bogus)
            .cloned())
    }

    fn finish(&mut self, end: End) -> Plan {
        let mut plan = Plan {
            answer: std::mem::take(&mut self.answer),
            end,
            verdict: std::mem::take(&mut self.verdict),
        };
        if self.repeats_dname(&plan) {
            plan.unfold(self.client.now);
        }
        if let Some(rebinding) = &self.client.view.shaping.rebinding {
            self.drop_private(&mut plan, rebinding);
        }
        plan
    }

    /// Whether the chain at the end has a DNAME that the answer has already (RFC 2181 section 5.5).
    fn repeats_dname(&self, plan: &Plan) -> bool {
        let End::Chain(chain) = &plan.end else {
            return false;
        };
        let mut dnames = plan.answer.iter().filter(|it| it.rtype == Rtype::DNAME);
        let comes_again = |own: &RecordBuf| {
            let mut later = chain.steps().iter().flat_map(|step| step.records());
            later.any(|it| it.rtype == Rtype::DNAME && it.owner == own.owner.name())
        };
        dnames.any(comes_again) && chain.error(self.checking_disabled).is_none()
    }

    /// Goes along the resolver's chain from `name`, for as long as nothing else has a say.
    fn follow(&mut self, name: &mut FoldedName) -> Attempt<Turn> {
        let (mut chain, mut index, start) = (None, 0, self.answer.len());
        loop {
            let place = &mut Place {
                name,
                chain: &mut chain,
                index,
            };
            if let Break(turn) = self.judge(place)? {
                self.add_aliases(chain.as_ref(), index, start);
                return Ok(turn);
            }
            let step = self.step(place)?;
            // A rule's alias may lead back to its name, which cannot have a second one.
            let is_alias = step
                .as_ref()
                .is_some_and(|it| it.target(self.qtype).is_some());
            if is_alias && self.answer.iter().any(|it| it.owner.name() == name.name()) {
                self.add_aliases(chain.as_ref(), index, start);
                return Ok(Turn::End(End::made(Rcode::NOERROR, Flags::default(), None)));
            }
            match (step.as_ref().and_then(|it| it.target(self.qtype)), chain) {
                (None, Some(chain)) => return Ok(Turn::End(End::Chain(chain))),
                (target, kept) => {
                    name.set(target.unwrap_or(Name::ROOT));
                    (chain, index) = (kept, index + 1);
                }
            }
        }
    }

    /// Puts the first steps of a chain at this place in the answer.
    fn add_aliases(&mut self, chain: Option<&Resolution>, count: usize, at: usize) {
        if let Some(chain) = chain {
            let (aliases, later) = (&chain.steps()[..count], self.answer.split_off(at));
            self.has_public_alias |= aliases.iter().any(|it| self.client.resolver.is_public(it));
            plan::extend(&mut self.answer, chain, aliases, self.client.now);
            self.answer.extend(later);
        }
    }

    /// Served zones come first, then local names, and then the filters.
    fn judge(&mut self, place: &mut Place<'_>) -> Attempt<ControlFlow<Turn>> {
        let (
            Client {
                zones,
                view,
                viewer,
                ..
            },
            name,
        ) = (self.client, place.name.name());
        if let Some(served) = zones.choose_for_resolver(place.name, self.qtype) {
            self.is_personal |= served.access.query.is_some();
            if !viewer.may_see(served) {
                self.verdict
                    .causes
                    .push(Cause::Closed(served.origin().to_buf()));
                return Ok(Break(Turn::End(End::made(
                    Rcode::NOERROR,
                    Flags::default(),
                    None,
                ))));
            }
            if zones.is_authoritative(place.name, self.qtype) {
                return Ok(Continue(()));
            }
        }
        if let Some(records) = view.shaping.local.iter().find_map(|local| local.find(name)) {
            self.verdict.causes.push(Cause::Local(name.to_buf()));
            let is_first = place.index == 0 && self.answer.is_empty();
            let flags = if is_first {
                Flags::AA
            } else {
                Flags::default()
            };
            let end = End::made(Rcode::NOERROR, flags, None);
            return Ok(Break(self.give(
                name,
                records.iter().map(RecordBuf::record),
                end,
            )));
        }
        if let Some(alias) = self.reverse_alias(name) {
            self.verdict.causes.push(Cause::Dns64);
            let end = End::made(Rcode::NOERROR, Flags::default(), None);
            return Ok(Break(self.give(name, [alias.record()].into_iter(), end)));
        }
        if self.is_filtering
            && let Some((hit, rule)) = self.consult_filters(place)?
        {
            self.is_filtering = false;
            let turn = self.obey(&hit, rule);
            self.verdict.hits.push(hit);
            return Ok(turn);
        }
        Ok(Continue(()))
    }

    fn obey(&mut self, hit: &Hit, rule: Option<Node<'_>>) -> ControlFlow<Turn> {
        let name = hit.name.name();
        let end =
            |rcode, code| End::made(rcode, Flags::default(), Some((code, hit.filter.clone())));
        Break(match (hit.action, rule) {
            (Action::TcpOnly, _) if self.client.is_datagram => {
                Turn::End(End::made(Rcode::NOERROR, Flags::TC, None))
            }
            (Action::Allow | Action::TcpOnly, _) => return Continue(()),
            (Action::Drop, _) => Turn::End(End::Dropped),
            (Action::NxDomain, _) => Turn::End(end(Rcode::NXDOMAIN, BLOCKED)),
            (Action::Refuse, _) => Turn::End(end(Rcode::REFUSED, BLOCKED)),
            (Action::NoData, _) | (Action::Rewrite, None) => {
                Turn::End(end(Rcode::NOERROR, BLOCKED))
            }
            (Action::Null, _) => {
                let null = [(Rtype::A, 4), (Rtype::AAAA, 16)].map(|(rtype, size)| Record {
                    owner: name,
                    ttl: Ttl::new(NULL_TTL),
                    rtype,
                    data: &[0; 16][..size],
                });
                self.give(name, null.into_iter(), end(Rcode::NOERROR, BLOCKED))
            }
            (Action::Rewrite, Some(rule)) => {
                // `*.garden.example` stands for the whole name, and then `garden.example`.
                let garden = rpz::alias(rule)
                    .filter(|it| it.is_wildcard())
                    .and_then(Name::parent);
                let target = match garden.map(|garden| rpz::joined(name.labels(), garden)) {
                    Some(None) => return Break(Turn::End(end(Rcode::YXDOMAIN, BLOCKED))),
                    target => target.flatten(),
                };
                let records = rpz::data(rule).flat_map(|set| set.records(name));
                let records = records.map(|record| Record {
                    data: target.as_ref().map_or(record.data, |it| it.name().wire()),
                    ..record
                });
                self.give(name, records, end(Rcode::NOERROR, FORGED))
            }
        })
    }

    /// Answers for a name from all the records that it has.
    fn give<'r>(
        &mut self,
        owner: Name<'_>,
        records: impl Iterator<Item = Record<'r>>,
        end: End,
    ) -> Turn {
        let mut turn = Turn::End(end);
        for record in records {
            let is_asked = record.rtype == self.qtype || self.qtype == Rtype::ANY;
            if is_asked || record.rtype == Rtype::CNAME {
                self.answer.push(Record { owner, ..record }.to_buf());
            }
            if !is_asked && record.rtype == Rtype::CNAME {
                turn = Turn::To(Name::from_checked(record.data).to_buf());
            }
        }
        turn
    }
}
