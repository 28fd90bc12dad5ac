//! The servers of the root: from the hints, and from what those say (RFC 8109).

use std::sync::Arc;

use futures_util::future::{poll_fn, select};
use zonecut_wire::{Name, RecordBuf, Rtype};

use crate::Outcome;
use crate::delegation::{Delegation, address_in};
use crate::entry::{Draft, Entry};
use crate::judging::BOGUS_TTL;
use crate::race::Race;
use crate::reading::Reading;
use crate::task::Task;

/// Priming has this many milliseconds to itself. Then the question goes to the hints beside it.
const HEAD_START: u64 = 100;

impl Task {
    pub async fn root_servers(&self) -> Delegation {
        let copy = self.resolver.root_copy(self.now());
        let mut known = self.cut_at(Name::ROOT);
        if known.is_none() && copy.is_none() {
            self.note("RFC 8109 section 3", || {
                "the root's servers are not cached, so the hints are used".into()
            });
            let (mut root, task) = (self.hinted(), self.limited(self.budget.share(3)));
            let news = root.expect_addresses();
            let primed = news.clone();
            self.spawn(async move {
                let entry = task.prime().await;
                let found = entry.support().filter_map(address_in).collect();
                primed.push((None, Ok(found)));
            });
            let is_primed = poll_fn(|context| match news.is_ready(context) {
                true => std::task::Poll::Ready(()),
                false => std::task::Poll::Pending,
            });
            select(is_primed, self.sleep(HEAD_START)).await;
            known = self.cut_at(Name::ROOT);
            if known.is_none() {
                return root;
            }
        }
        let mut root = match known.filter(|entry| entry.outcome == Outcome::Data) {
            Some(entry) => {
                let mut root = self.delegation_of(&entry);
                let hints = self.resolver.options.root_hints.iter();
                let addresses = hints.filter_map(|hint| address_in(hint.record()));
                self.add_addresses(&mut root, addresses, 0, true);
                root
            }
            None => self.hinted(),
        };
        root.copy = copy;
        root
    }

    fn hinted(&self) -> Delegation {
        let hints = self.resolver.options.root_hints.iter();
        self.delegation(Name::ROOT, hints.map(RecordBuf::record), 0)
            .without_lookups()
    }

    /// Asks the hinted servers which servers the root has now.
    async fn prime(&self) -> Arc<Entry> {
        let mut root = self.hinted();
        let mut race = Race::new(self, &mut root, Name::ROOT, Rtype::NS, u64::MAX);
        let primed = race.next().await.ok().and_then(|reply| {
            let reply = reply.message;
            let mut sets = reply.answer.iter();
            Some(reply.referral(sets.find(|set| set.is(Name::ROOT, Rtype::NS))?))
        });
        match (primed, self.referral_at(Name::ROOT)) {
            (Some(Reading::Referral(_, draft)), _) => self.keep_referral(Name::ROOT, draft),
            (_, Some(entry)) => entry,
            _ => self.keep_referral(Name::ROOT, Draft::no_cut(BOGUS_TTL)),
        }
    }
}
