//! Looking up the addresses of a zone's servers, side by side and provider by provider, so that
//! a broken provider cannot starve a sound one.

use std::net::IpAddr;
use std::rc::Rc;

use zonecut_wire::{Name, NameBuf, Rtype};

use crate::budget::{Budget, Resource};
use crate::delegation::{Delegation, address_in, glue_in};
use crate::entry::Draft;
use crate::failure::{self, Attempt, Failure};
use crate::local::Local;
use crate::mailbox::Mailbox;
use crate::race::{Race, Said};
use crate::task::{Purpose, Task};
use crate::{Outcome, Security};

/// How many look-ups may fail for one zone, and how many for each provider whatever the others do.
const MAX_FAILURES: usize = 6;
const OWN_FAILURES: usize = 2;

/// How many look-ups run at once for one provider.
const SIDE_BY_SIDE: usize = 2;

/// A provider has at least one of so many parts of the budget.
const MAX_SHARES: usize = 3;

/// How an address is sought, from the first resort to the last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Way {
    /// Any address of a host in another zone, of which none is known.
    Glue,
    /// The glue that the parent has left out (RFC 9471 section 2.4).
    Parent,
    /// What the host's own zone says, beside the addresses that are known.
    Answer,
    /// The same for a host within the zone, so some server must be talking already.
    Inside,
}

pub struct Seek {
    host: NameBuf,
    rtype: Rtype,
    way: Way,
    provider: usize,
}

/// The addresses that look-ups have found.
pub type News = Mailbox<(Option<Seek>, Attempt<Vec<IpAddr>>)>;

#[derive(Default)]
pub struct Hosts {
    providers: Vec<Provider>,
    waiting: Vec<Seek>,
    running: usize,
    pub news: Option<Rc<News>>,
    /// Why the last one has failed.
    pub trouble: Option<Failure>,
}

/// The hosts whose names differ only in their first label.
struct Provider {
    domain: NameBuf,
    budget: Option<Rc<Budget>>,
    begun: usize,
    running: usize,
    failures: usize,
}

impl Hosts {
    pub fn provider_of(&mut self, host: Name<'_>) -> usize {
        let domain = host.parent().unwrap_or(host);
        let known = self
            .providers
            .iter()
            .position(|p| p.domain.name() == domain);
        known.unwrap_or_else(|| {
            self.providers.push(Provider {
                domain: domain.to_buf(),
                budget: None,
                begun: 0,
                running: 0,
                failures: 0,
            });
            self.providers.len() - 1
        })
    }

    pub fn add(&mut self, host: Name<'_>, rtype: Rtype, way: Way, provider: usize) {
        self.waiting.push(Seek {
            host: host.to_buf(),
            rtype,
            way,
            provider,
        });
    }

    pub fn shuffle(&mut self, dice: &mut fastrand::Rng) {
        dice.shuffle(&mut self.waiting);
    }

    pub fn is_busy(&self) -> bool {
        self.running > 0
    }

    pub fn expect(&mut self) -> Rc<News> {
        self.running += 1;
        self.news.get_or_insert_default().clone()
    }

    /// Takes the best look-up that goes no further than `last`, of the providers that are `wanted`.
    fn next(&mut self, last: Way, wanted: &impl Fn(usize) -> bool) -> Option<Seek> {
        let limit = (MAX_FAILURES / self.providers.len().max(1)).max(OWN_FAILURES);
        let open = self.waiting.iter().enumerate().filter(|(_, seek)| {
            let provider = &self.providers[seek.provider];
            seek.way <= last
                && provider.running
                    < if seek.way <= Way::Parent {
                        SIDE_BY_SIDE
                    } else {
                        1
                    }
                && provider.running + provider.failures < limit
                && wanted(seek.provider)
        });
        let best = open.min_by_key(|(_, seek)| (seek.way, self.providers[seek.provider].begun));
        best.map(|(at, _)| at).map(|at| self.waiting.remove(at))
    }
}

impl Task {
    /// Starts one look-up, and returns whether there was one. With `only_new`, it is for a
    /// provider of which no address is known or being sought.
    pub fn seek(&self, zone: &mut Delegation, last: Way, only_new: bool) -> bool {
        let Delegation {
            zone,
            servers,
            hosts,
            ..
        } = zone;
        let begun: Vec<_> = hosts.providers.iter().map(|p| p.begun > 0).collect();
        let is_wanted = |provider: usize| {
            !only_new || !begun[provider] && servers.iter().all(|s| s.provider != provider)
        };
        while let Some(seek) = hosts.next(last, &is_wanted) {
            if seek.way != Way::Parent && self.is_seeking(&seek.host) {
                let text = format!("the address of {} depends on itself", seek.host);
                hosts.trouble.get_or_insert_with(|| unreachable(text));
                continue;
            }
            let shares = hosts.providers.len().min(MAX_SHARES) as u32;
            let provider = &mut hosts.providers[seek.provider];
            let budget = provider
                .budget
                .get_or_insert_with(|| self.budget.share(shares));
            let (task, zone) = (self.limited(budget.clone()), zone.clone());
            provider.begun += 1;
            provider.running += 1;
            let news = hosts.expect();
            self.spawn(async move {
                let found = task.addresses(zone.name(), &seek).await;
                news.push((Some(seek), found));
            });
            return true;
        }
        false
    }

    /// Takes in the results that have come, and returns whether there were any.
    pub fn collect(&self, zone: &mut Delegation) -> bool {
        let before = zone.hosts.running;
        while let Some((seek, found)) = zone.hosts.news.as_ref().and_then(|news| news.pop()) {
            let hosts = &mut zone.hosts;
            hosts.running -= 1;
            if let Some(seek) = &seek {
                let provider = &mut hosts.providers[seek.provider];
                provider.running -= 1;
                if let Err(failure) = &found {
                    provider.failures += 1;
                    let is_moot =
                        |other: &Seek| other.host == seek.host && other.way != Way::Inside;
                    hosts.waiting.retain(|other| !is_moot(other));
                    hosts.trouble = Some(match failure.code {
                        _ if failure.is_final => failure.clone(),
                        failure::OTHER => failure.clone(),
                        _ => unreachable(format!("the address of {} cannot be found", seek.host)),
                    });
                }
            }
            let provider = seek.map_or(0, |seek| seek.provider);
            self.add_addresses(zone, found.into_iter().flatten(), provider, false);
        }
        zone.hosts.running < before
    }

    async fn addresses(&self, zone: Name<'_>, seek: &Seek) -> Attempt<Vec<IpAddr>> {
        let (host, takes_any) = (seek.host.name(), seek.way <= Way::Parent);
        // Another look-up may have brought it since.
        if let Some(entry) = self.usable(host, seek.rtype).filter(|_| !takes_any) {
            return Ok(entry.records().filter_map(address_in).collect());
        }
        self.spend(Resource::ServerLookups, 1, zone)?;
        for rtype in self.address_types() {
            let found = match seek.way {
                Way::Parent => self.ask_parent(zone, host, rtype).await?,
                Way::Glue => self.look_up_host(host, rtype, Purpose::Glue).await?,
                _ if rtype == seek.rtype => {
                    return self.look_up_host(host, rtype, Purpose::Address).await;
                }
                _ => continue,
            };
            if !found.is_empty() {
                return Ok(found);
            }
        }
        Err(unreachable(format!("{host} has no address")))
    }

    async fn look_up_host(
        &self,
        host: Name<'_>,
        rtype: Rtype,
        purpose: Purpose,
    ) -> Attempt<Vec<IpAddr>> {
        let steps = self.chain(host, rtype, purpose).await?;
        let last = steps
            .len()
            .checked_sub(2)
            .and_then(|at| steps[at].target(rtype));
        match steps.last() {
            Some(entry) if entry.is_referral() => {
                Ok(glue_in(entry, last.unwrap_or(host)).collect())
            }
            Some(entry)
                if entry.security != Security::Bogus && entry.outcome != Outcome::NameError =>
            {
                Ok(entry.records().filter_map(address_in).collect())
            }
            _ => Err(unreachable(format!("{host} has no address"))),
        }
    }

    /// Some parents give an address when they are asked for it, and in no referral.
    async fn ask_parent(
        &self,
        zone: Name<'_>,
        host: Name<'_>,
        rtype: Rtype,
    ) -> Attempt<Vec<IpAddr>> {
        let task = self.enter(host, rtype, Purpose::Glue)?;
        task.note("RFC 9471 section 2.4", || {
            format!("the referral to {zone} lacks this glue, so its parent is asked")
        });
        // The parent is the zone that has the DS.
        let start = match task.local(zone, Rtype::DS, Purpose::Client)? {
            Local::Answer(..) => return Ok(Vec::new()),
            Local::Delegated(entry) => Some(entry),
            Local::Nothing => None,
        };
        let cut = task.nearest_cut(zone, Rtype::DS).or(start);
        let mut parent = task.servers_at(cut.as_deref(), zone, Rtype::DS).await;
        let mut race = Race::new(&task, &mut parent, host, rtype, u64::MAX);
        let sets = match race.next().await?.said {
            Said::Step(draft) => draft.answer,
            Said::Referral(_, draft) => draft.support,
        };
        let glue: Vec<_> = sets.into_iter().filter(|set| set.is(host, rtype)).collect();
        let found = glue
            .iter()
            .flat_map(|set| set.records())
            .filter_map(address_in);
        let found: Vec<_> = found.collect();
        // It is kept as the glue that it is, and never as an answer.
        if let Some(referral) = self.referral_at(zone).filter(|_| !found.is_empty()) {
            let known = referral.to_draft(self.now());
            let others = known.support.into_iter().filter(|set| !set.is(host, rtype));
            let support = others.chain(glue).collect();
            self.keep_referral(zone, Draft { support, ..known });
        }
        Ok(found)
    }
}

fn unreachable(text: String) -> Failure {
    Failure::new(failure::NO_REACHABLE_AUTHORITY, text)
}
