//! Which rule of which filter a name meets, in the order that BIND has.

use zonecut_resolver::Outcome;
use zonecut_wire::{FoldedName, Name, NameBuf, Rtype};
use zonecut_zone::{Node, Zone};

use crate::inquiry::{Attempt, Inquiry, Place};
use crate::plan::address_in;
use crate::rpz::{self, Branch};
use crate::{Action, Client, Filter, Hit, Rules};

/// How many of a zone's name servers are looked at.
const MAX_SERVERS: usize = 16;

/// With the rule itself, if it is in a policy zone.
pub type Met<'z> = Option<(Hit, Option<Node<'z>>)>;

impl<'a> Client<'a> {
    pub(crate) fn policy_zone(&self, filter: &Filter) -> Option<&'a Zone> {
        match &filter.rules {
            Rules::Zone(name) => self.zones.get(name.name())?.zone(),
            Rules::List(_) => None,
        }
    }

    /// The rule for the client's own address.
    pub(crate) fn own_rule(&self, zone: &'a Zone) -> Option<Node<'a>> {
        Branch::of(zone, rpz::CLIENT)?.for_addresses([self.address].into_iter())
    }
}

impl<'a> Inquiry<'a, '_> {
    /// The operator's own rule decides, or else the first filter that has one for this place.
    pub fn consult_filters(&mut self, place: &mut Place<'_>) -> Attempt<Met<'a>> {
        let (filters, name) = (&self.client.view.shaping.filters, place.name);
        if let Some(hit) = self.client.view.rulebook.find(name) {
            return Ok(Some((hit, None)));
        }
        // Nothing is sent upstream for a listed name, even if an earlier zone could use the answer.
        let is_listed = |at: usize| {
            let later = filters
                .iter()
                .enumerate()
                .skip(at)
                .filter(|(_, it)| !it.logs_only);
            let mut hits = later.filter_map(|(at, filter)| listed(filter, at, name));
            hits.next().is_some_and(|hit| hit.action != Action::Allow)
        };
        for (at, filter) in filters.iter().enumerate() {
            let met = match self.client.policy_zone(filter) {
                None => listed(filter, at, name).map(|hit| (hit, None)),
                Some(zone) => {
                    let rule = self.rule_in(zone, place, || is_listed(at))?;
                    rule.map(|rule| {
                        let action = filter
                            .action
                            .unwrap_or_else(|| rpz::action(zone, rule, name.name()));
                        (hit(filter, at, name, rule.name(), action), Some(rule))
                    })
                }
            };
            match met {
                Some((hit, _)) if hit.logs_only => self.verdict.hits.push(hit),
                Some(met) => return Ok(Some(met)),
                None => {}
            }
        }
        Ok(None)
    }

    /// By the client, the name, its addresses, and then its name servers.
    fn rule_in(
        &mut self,
        zone: &'a Zone,
        place: &mut Place<'_>,
        is_listed: impl Fn() -> bool,
    ) -> Attempt<Option<Node<'a>>> {
        let name = place.name.name();
        let known = self
            .client
            .own_rule(zone)
            .or_else(|| Branch::for_question(zone, name));
        if known.is_some() {
            return Ok(known);
        }
        let has_addresses = matches!(self.qtype, Rtype::A | Rtype::AAAA | Rtype::ANY);
        let addresses = Branch::of(zone, rpz::ADDRESS).filter(|_| has_addresses);
        let servers = [rpz::SERVER_NAME, rpz::SERVER_ADDRESS].map(|kind| Branch::of(zone, kind));
        let has_servers = servers.iter().any(Option::is_some);
        if addresses.is_none() && !has_servers || is_listed() {
            return Ok(None);
        }
        let Some(step) = self.step(place)? else {
            return Ok(None);
        };
        match addresses.and_then(|it| it.for_addresses(step.records().filter_map(address_in))) {
            None if has_servers => self.rule_for_servers(servers, name),
            rule => Ok(rule),
        }
    }

    /// Looks at the servers of each zone on the way to a name, but for the root and its children.
    fn rule_for_servers(
        &mut self,
        [by_name, by_address]: [Option<Branch<'a>>; 2],
        name: Name<'_>,
    ) -> Attempt<Option<Node<'a>>> {
        let (mut hosts, mut next) = (Vec::new(), Some(name));
        while let Some(above) = next.filter(|it| it.labels().count() > 1) {
            let found = self.look_up(above, Rtype::NS)?;
            let step = found.steps().first();
            let servers = step
                .into_iter()
                .flat_map(|step| step.records())
                .filter(|it| it.rtype == Rtype::NS);
            let servers = servers
                .take(MAX_SERVERS)
                .map(|it| FoldedName::new(Name::from_checked(it.data)));
            hosts.extend(servers.map(|host| host.name().to_buf()));
            // A denial names its zone, so the labels between need no questions.
            let denial = step.filter(|step| step.outcome != Outcome::Data);
            let soa = denial.and_then(|step| step.support().find(|it| it.rtype == Rtype::SOA));
            next = above
                .ancestry()
                .skip(1)
                .find(|it| soa.is_none_or(|soa| it.size() <= soa.owner.size()));
        }
        hosts.sort();
        hosts.dedup();
        let named = by_name.and_then(|branch| {
            let rules = hosts
                .iter()
                .filter_map(|host| Some((host, branch.for_name(host.name())?)));
            rules.max_by_key(|&(host, _)| host).map(|(_, rule)| rule)
        });
        match by_address.filter(|_| named.is_none()) {
            Some(branch) => Ok(branch.for_addresses(self.addresses_of(&hosts)?.into_iter())),
            None => Ok(named),
        }
    }

    fn addresses_of(&mut self, hosts: &[NameBuf]) -> Attempt<Vec<std::net::IpAddr>> {
        let mut all = Vec::new();
        for (host, qtype) in hosts
            .iter()
            .flat_map(|it| [(it, Rtype::A), (it, Rtype::AAAA)])
        {
            let found = self.look_up(host.name(), qtype)?;
            let records = found.steps().iter().flat_map(|step| step.records());
            all.extend(records.filter_map(address_in));
        }
        Ok(all)
    }
}

fn listed(filter: &Filter, place: usize, name: &FoldedName) -> Option<Hit> {
    let Rules::List(slot) = &filter.rules else {
        return None;
    };
    let found = slot.0.load().as_ref()?.find(name)?;
    let action = match found.is_exception {
        true => Action::Allow,
        false => filter.action.unwrap_or(Action::NxDomain),
    };
    Some(Hit {
        line: Some(found.line),
        ..hit(filter, place, name, name.ancestor(found.depth), action)
    })
}

fn hit(filter: &Filter, place: usize, name: &FoldedName, rule: Name<'_>, action: Action) -> Hit {
    Hit {
        filter: filter.name.clone(),
        name: name.name().to_buf(),
        rule: rule.to_buf(),
        line: None,
        action,
        logs_only: filter.logs_only,
        place: Some(place),
    }
}
