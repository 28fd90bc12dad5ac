//! The part of an account that is the resolver's: its questions, and what is done to their answers.

use std::sync::Arc;

use zonecut_authority::Response;
use zonecut_config::Origin;
use zonecut_policy::{Action, Cause, Found, Guard, Hit, Rulebook, Verdict};
use zonecut_resolver::{Ask, Note, Resolution, Resolver};
use zonecut_wire::{Flags, FoldedName, MAX_MESSAGE};
use zonecut_zonefile::Sought;

use super::account::{Account, Finder, Step};
use super::question::Question;
use crate::clock::time;
use crate::filters::Filters;
use crate::visit::Visit;

/// Resolves one question, if that can be done here.
pub type Tracer<'t> = &'t mut dyn FnMut(Ask) -> anyhow::Result<Option<(Resolution, Vec<Note>)>>;

pub struct Rehearsal<'r> {
    pub question: &'r Question,
    pub visit: &'r Visit<'r>,
    pub resolver: &'r Arc<Resolver>,
    pub filters: &'r Filters,
}

impl Rehearsal<'_> {
    /// `own` is the account of the served zones. It stays if they have all the say, or if `trace`
    /// cannot help. The client is taken to ask for recursion. Also says whether that is the whole story.
    pub fn run(
        &self,
        own: Account,
        trace: Tracer<'_>,
        find: Finder<'_>,
    ) -> anyhow::Result<(Account, bool)> {
        let (name, qtype, mut asking) = self.question.parts()?;
        asking.flags = Flags::RD | Flags::AD;
        let (request, out) = (asking.query(name.name(), qtype), &mut vec![0; MAX_MESSAGE]);
        let (mut found, mut notes, visit) = (Found::default(), Vec::new(), self.visit);
        loop {
            let asker = visit.at(self.resolver, time());
            let mut guard = Guard::new(&asker, &found);
            guard.rehearse();
            let reply = match visit.authority().respond_with(
                Some(&mut guard),
                &request,
                visit.client,
                out,
                &mut (),
            ) {
                _ if !guard.is_used() => return Ok((own, true)),
                Response::Message(size) => Some(&out[..size]),
                _ => None,
            };
            let Some(ask) = guard.need().cloned() else {
                let is_ours = visit
                    .zones
                    .choose(&FoldedName::new(name.name()), qtype)
                    .is_some();
                let mut account = Account::recursive(is_ours.then_some(own), reply, notes)?;
                account.steps.extend(
                    guard
                        .verdict()
                        .into_iter()
                        .flat_map(|it| self.steps(it, find)),
                );
                return Ok((account, true));
            };
            drop(guard);
            let Some((resolution, more)) = trace(ask.clone())? else {
                return Ok((own, false));
            };
            notes.extend(more);
            found.add(ask, resolution, time());
        }
    }

    fn steps(&self, verdict: &Verdict, find: Finder<'_>) -> Vec<Step> {
        let cause = |cause: &Cause| match cause {
            Cause::Local(name) => Step::new(
                format!("{name} is a local name, from `hosts` or `records`"),
                "RFC 1034 section 5.3.3",
            ),
            Cause::Closed(zone) => Step::new(
                format!(
                    "The alias leads into {zone}, which this client may not see, so the chain ends here"
                ),
                "RFC 1035 section 4.1.1",
            ),
            Cause::Rebinding(name) => Step::new(
                format!(
                    "A public name leads to a private address of {name}, which is dropped; `private-domains` would let it pass"
                ),
                "RFC 8914 section 4.16",
            ),
            Cause::Dns64 => Step::new(
                "`dns64` makes the answer from what IPv4 has".into(),
                "RFC 6147 section 5",
            ),
            Cause::Exhausted => Step::new(
                "The answer would take too many aliases or questions".into(),
                "RFC 1034 section 5.3.3",
            ),
        };
        let hits = verdict.hits.iter().map(|hit| self.step(hit, find));
        hits.chain(verdict.causes.iter().map(cause)).collect()
    }

    fn step(&self, hit: &Hit, find: Finder<'_>) -> Step {
        let effect = match hit.action {
            Action::Allow => "lets it pass, so no other rule is looked at",
            Action::NxDomain => "blocks it with NXDOMAIN",
            Action::NoData => "blocks it with an empty answer",
            Action::Null => "blocks it with the address 0.0.0.0 or ::",
            Action::Refuse => "blocks it with REFUSED",
            Action::Drop => "drops the query",
            Action::TcpOnly => "lets it pass only over TCP",
            Action::Rewrite => "answers with its own records",
        };
        let (file, line) = match self.filters.origin_of(&hit.filter) {
            Some(Origin::Zone(zone)) => {
                let node = self
                    .visit
                    .zones
                    .get(zone.name())
                    .and_then(|it| it.zone()?.node(hit.rule.name()));
                let sought = node
                    .and_then(|it| it.records().next())
                    .map(|it| Sought::set(it.owner, it.rtype));
                let places = find(&self.visit.zone(zone.name()), Vec::from_iter(&sought));
                places
                    .into_values()
                    .next()
                    .map(|place| (place.file, place.line))
                    .unzip()
            }
            None if *hit.filter == *Rulebook::NAME => (self.filters.own.source(), None),
            origin => (
                origin.map(|it| it.to_string()),
                hit.line.map(|line| line as usize),
            ),
        };
        let Hit {
            filter, name, rule, ..
        } = hit;
        let caveat = if hit.logs_only {
            "; but this filter only logs"
        } else {
            ""
        };
        let text = format!(
            "{name} meets the rule for {rule} in the filter {filter}, which {effect}{caveat}"
        );
        Step {
            file,
            line,
            ..Step::new(text, "RFC 8914 section 4.16")
        }
    }
}
