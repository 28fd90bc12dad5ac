//! The zones from a trust anchor down to a traced answer as data, as the cache has them.

use std::sync::Arc;

use zonecut_dnssec::Rrsig;
use zonecut_wire::{FoldedName, Name, NameBuf, Rtype};

use crate::entry::Use;
use crate::failure::Attempt;
use crate::realm::home;
use crate::task::Task;
use crate::weakness::Weakness;
use crate::{Entry, Outcome, Rank, Security};

/// One zone on the way from a trust anchor to an answer.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TrustLink {
    /// In lower case.
    pub zone: NameBuf,
    /// What validation found of its keys. It is unchecked if they are not at hand.
    pub security: Security,
    /// Why the chain ends or breaks here. Its text is safe to show.
    pub reason: Option<String>,
    /// Whether its DS records are those of a trust anchor.
    pub is_anchor: bool,
    /// The data of its DS records.
    pub digests: Vec<Box<[u8]>>,
    /// The data of its DNSKEY records.
    pub keys: Vec<Box<[u8]>>,
}

impl Task {
    pub fn note_links(&self, result: &Attempt<Vec<Arc<Entry>>>) {
        if !self.is_traced() {
            return;
        }
        let links = match result {
            Ok(steps) => (steps.iter().filter(|step| step.rank < Rank::Transfer))
                .flat_map(|step| {
                    let is_parents = step.used_for == Use::Parent;
                    let side = if is_parents { Rtype::DS } else { step.rtype() };
                    self.path(step.name(), side, Some(step))
                })
                .collect(),
            Err(_) => {
                let name = FoldedName::new(self.ask.name.name());
                self.path(name.name(), self.ask.qtype, None)
            }
        };
        if let Some(trace) = &mut self.network.borrow_mut().trace {
            trace.links.extend(links);
        }
    }

    /// From the top down.
    fn path(&self, name: Name<'_>, side: Rtype, step: Option<&Entry>) -> Vec<TrustLink> {
        let home = home(name, side);
        let own = step.and_then(zone_of);
        let forward = self.forward(name, side).map(|(zone, _)| zone.name());
        let is_cut = |zone| own == Some(zone) || self.referral_at(zone).is_some();
        let Some(anchor) = self.anchor_for(name, side) else {
            let mut listed = self.resolver.options.insecure.iter();
            let reason = match listed.find(|top| home.is_within(top.name())) {
                Some(top) => format!("it is not validated, since `insecure` lists {top}"),
                None => "it is not validated, since no trust anchor covers it".into(),
            };
            let zone = (home.ancestry()).find(|&it| is_cut(it) || forward == Some(it));
            let mut link = self.bare_link(zone.unwrap_or(Name::ROOT));
            (link.security, link.reason) = (Security::Insecure, Some(reason));
            return vec![link];
        };
        let way = home.ancestry().take_while(|it| it.is_within(anchor.name()));
        let mut links = Vec::<TrustLink>::new();
        for zone in Vec::from_iter(way).into_iter().rev() {
            let ds = (self.resolver.cache).get(zone, Rtype::DS, Use::Trust, self.now());
            let above = links.last().map(|it| it.security);
            let has_ended = matches!(above, Some(Security::Insecure | Security::Bogus));
            // The search for a hidden cut passes names that are no zones.
            let shows_cut = |ds: &Arc<Entry>| {
                ds.outcome == Outcome::Data || ds.security == Security::Insecure && !has_ended
            };
            if above.is_some() && !is_cut(zone) && !ds.as_ref().is_some_and(shows_cut) {
                continue;
            }
            let mut link = self.bare_link(zone);
            link.is_anchor = above.is_none();
            link.digests = match &ds {
                _ if link.is_anchor => self.resolver.anchors.digests(zone),
                ds => Vec::from_iter(ds.iter().flat_map(|it| it.data(Rtype::DS)).map(Box::from)),
            };
            match above.filter(|_| has_ended) {
                Some(above) => link.security = above,
                None => self.judge_link(&mut link, ds.as_deref(), step),
            }
            links.push(link);
        }
        links
    }

    fn bare_link(&self, zone: Name<'_>) -> TrustLink {
        let keys = self.at_hand(zone, Rtype::DNSKEY);
        let keys = keys.iter().flat_map(|it| it.data(Rtype::DNSKEY));
        TrustLink {
            zone: zone.to_buf(),
            security: Security::Unchecked,
            reason: None,
            is_anchor: false,
            digests: Vec::new(),
            keys: keys.map(Box::from).collect(),
        }
    }

    /// For a zone that the chain has reached.
    fn judge_link(&self, link: &mut TrustLink, ds: Option<&Entry>, step: Option<&Entry>) {
        let keys = self.at_hand(link.zone.name(), Rtype::DNSKEY);
        let ds = ds.filter(|it| !link.is_anchor && it.security != Security::Secure);
        let is_weak = Weakness::of_digests(link.digests.iter().map(|it| &**it)).is_some();
        (link.security, link.reason) = match ds.or(keys.as_deref()) {
            _ if link.is_anchor && is_weak => (
                Security::Insecure,
                Some("there is no support here for its trust anchor".into()),
            ),
            Some(entry) if entry.security == Security::Insecure => {
                let lack = (link.digests.is_empty()).then(|| "its parent has no DS for it".into());
                (Security::Insecure, self.why_insecure(entry).or(lack))
            }
            Some(entry) if entry.security == Security::Bogus => {
                (Security::Bogus, entry.reason().map(String::from))
            }
            Some(entry) if entry.outcome == Outcome::Data => (entry.security, None),
            // An answer may outlast the keys that it was checked with.
            _ if step.is_some_and(|it| it.security == Security::Secure) => (Security::Secure, None),
            _ => (Security::Unchecked, Some("its keys are not at hand".into())),
        };
    }
}

/// The zone that a step says it is from.
fn zone_of(step: &Entry) -> Option<Name<'_>> {
    step.records()
        .chain(step.support())
        .find_map(|it| match it.rtype {
            Rtype::RRSIG => Rrsig::parse(it.data).map(|it| it.signer),
            Rtype::SOA => Some(it.owner),
            _ => None,
        })
}
