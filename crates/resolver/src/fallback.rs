//! Asking a zone's forwarders first, and if they fail the way that the name would take without them.

use std::pin::pin;
use std::sync::Arc;

use futures_util::future::{Either, select};
use zonecut_wire::{Name, Rtype};

use crate::failure::Attempt;
use crate::realm::Forward;
use crate::task::{Carry, Purpose, Task};
use crate::{Entry, Resolver};

/// How long the forwarders have to themselves, in milliseconds, and how long once they have been
/// silent for that long.
const HEAD_START: u64 = 4000;
const SHORT_HEAD_START: u64 = 300;

impl Task {
    /// Forwarders that are only slow stay in the race, since there may be no other way out.
    pub async fn iterate_or_fall_back(
        &self,
        forward: &Forward,
        (name, qtype, purpose): (Name<'_>, Rtype, Purpose),
        start: Option<Arc<Entry>>,
        carry: &mut Carry,
    ) -> Attempt<Arc<Entry>> {
        let zone = &forward.0;
        let (other, other_carry) = (self.passing(zone), &mut None);
        let mut first = pin!(self.iterate(name, qtype, purpose, start, carry));
        let failed = match select(&mut first, self.sleep(self.head_start(forward))).await {
            Either::Left((result, _)) if self.settles(&result) => return result,
            Either::Left((result, _)) => Some(result),
            Either::Right(_) => None,
        };
        self.blame("RFC 1034 section 5.3.3", || match failed {
            Some(_) => format!("the servers for {zone} have failed, so the fallback is taken"),
            None => {
                format!("the servers for {zone} are slow, so the fallback is taken beside them")
            }
        });
        self.doubted.borrow_mut().push(zone.clone());
        let second = Box::pin(other.find(name, qtype, purpose, other_carry));
        if failed.is_some() {
            return second.await;
        }
        match select(first, second).await {
            Either::Left((result, _)) if self.settles(&result) && result.is_ok() => result,
            Either::Left((_, second)) => second.await,
            Either::Right((Ok(entry), _)) if entry.reason.is_none() => Ok(entry),
            Either::Right((result, first)) => first.await.or(result),
        }
    }

    /// Whether a private zone's own word is at hand. Expired, it is still better than a stranger's.
    pub fn is_stale_better(&self, name: Name<'_>, qtype: Rtype) -> bool {
        let Resolver { cache, options, .. } = &*self.resolver;
        let is_private = |(zone, _): &Forward| !zone.name().is_root();
        let cut = self.served_cut(name, qtype).filter(|_| options.serve_stale);
        let stale = cut.and_then(|cut| cache.stale(name, qtype, cut, self.now()));
        self.forward(name, qtype).is_some_and(is_private)
            && stale.is_some_and(|entry| !entry.realm.is_fallback)
    }

    fn head_start(&self, (zone, servers): &Forward) -> u64 {
        let now = self.now();
        let silence = |&server| self.resolver.servers.health(server, now).silence(now);
        match () {
            () if self.doubted.borrow().contains(zone) => 0,
            () if servers.iter().all(|server| silence(server) >= HEAD_START) => SHORT_HEAD_START,
            () => HEAD_START,
        }
    }

    /// Whether no other way could do better. If one could, bogus data is forgotten for its sake.
    fn settles(&self, result: &Attempt<Arc<Entry>>) -> bool {
        let trouble = match result {
            Ok(entry) => entry.reason.as_deref(),
            Err(failure) => Some(failure),
        };
        let is_settled = trouble.is_none_or(|trouble| trouble.is_final || trouble.is_inherited);
        if let (Ok(entry), false) = (result, is_settled) {
            self.resolver.cache.retract(entry);
        }
        is_settled
    }
}
