//! Fetching the links of the chain of trust beside the answer, each once for a question.
//!
//! A link waits only for links above it, and a zone's keys for its DS, so none can wait for itself
//! unless the shared cache has given a damaged entry. The question's deadline ends that.

use std::cell::RefCell;
use std::pin::pin;

use futures_channel::oneshot;
use futures_util::FutureExt;
use futures_util::future::{Either, Shared, select};
use zonecut_dnssec::Ds;
use zonecut_wire::{FoldedName, Name, NameBuf, Rtype};

use crate::Entry;
use crate::failure::{Attempt, Failure};
use crate::realm::home;
use crate::task::{Purpose, Task};
use crate::trust::Trust;

type Promise = Shared<oneshot::Receiver<Attempt<Trust>>>;

/// The DS and DNSKEY sets that a question has begun to fetch.
#[derive(Default)]
pub struct Links(RefCell<Vec<(NameBuf, Rtype, Promise)>>);

impl Task {
    /// How the chain of trust stands at the DS or DNSKEY of a name in lower case.
    pub async fn link(&self, name: Name<'_>, rtype: Rtype) -> Attempt<Trust> {
        let end = pin!(async {
            self.sleep(self.deadline().saturating_sub(self.now().millis) + 1)
                .await
        });
        let Either::Left((result, _)) = select(self.begin_link(name, rtype), end).await else {
            return Err(Failure::spent(format!(
                "the {rtype} of {name} was not checked in time"
            )));
        };
        result.unwrap_or_else(|_| Err(Failure::spent("the question was ended".into())))
    }

    /// Starts on the keys that the next reply will need. It comes from the servers of `cut`, or
    /// else from a forwarder or the root.
    pub fn foresee(&self, name: Name<'_>, qtype: Rtype, cut: Option<&Entry>) {
        let Some(anchor) = self.anchor_for(name, qtype) else {
            return;
        };
        let anchor = FoldedName::new(anchor.name());
        let anchor = anchor.name();
        if let Some((zone, _)) = self.forward(name, qtype).filter(|_| cut.is_none()) {
            // No referral will show the way, so the chain is begun from its top.
            let mut way = home(name, qtype).ancestry();
            let top = way.find(|above| above.parent() == Some(anchor));
            let top = top.filter(|top| *top != name || *top == zone.name());
            self.foresee_keys(anchor);
            if let Some(top) = top.filter(|&top| self.known_trust(top).is_none()) {
                drop(self.begin_link(top, Rtype::DS));
            }
            return;
        }
        let zone = cut.map_or(Name::ROOT, Entry::name);
        let has_ds = |cut: &Entry| {
            let mut digests = cut.support().filter(|record| record.rtype == Rtype::DS);
            digests.any(|record| Ds::parse(record.data).is_some_and(Ds::is_supported))
        };
        if zone == anchor || zone.is_within(anchor) && cut.is_some_and(has_ds) {
            self.foresee_keys(zone);
        } else if zone.is_within(anchor)
            && cut.is_some_and(|cut| cut.support().all(|record| record.rtype != Rtype::RRSIG))
            && self.known_trust(zone).is_none()
        {
            // The referral proves nothing, so the DS may take a query of its own.
            drop(self.begin_link(zone, Rtype::DS));
        }
    }

    pub fn foresee_keys(&self, zone: Name<'_>) {
        if self.at_hand(zone, Rtype::DNSKEY).is_none() {
            drop(self.begin_link(zone, Rtype::DNSKEY));
        }
    }

    fn begin_link(&self, name: Name<'_>, rtype: Rtype) -> Promise {
        let mut links = self.links.0.borrow_mut();
        let known = links
            .iter()
            .find(|link| link.1 == rtype && link.0.name() == name);
        if let Some((.., promise)) = known {
            return promise.clone();
        }
        let ((sender, receiver), task, name) = (oneshot::channel(), self.detached(), name.to_buf());
        let promise = receiver.shared();
        links.push((name.clone(), rtype, promise.clone()));
        self.spawn(async move {
            _ = sender.send(match rtype {
                Rtype::DS => task.find_trust(name.name()).await,
                _ => (task
                    .lookup(name.name(), rtype, Purpose::Keys, &mut None)
                    .await)
                    .map(Trust::of),
            });
        });
        promise
    }
}
