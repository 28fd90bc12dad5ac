//! Walking down from the nearest known zone to the one that has the answer, telling each server
//! no more of the name than it needs (RFC 9156).

use std::sync::Arc;

use zonecut_wire::{FoldedName, Name, Rtype};

use crate::delegation::{Delegation, glue_in};
use crate::entry::{Draft, Use};
use crate::failure::Attempt;
use crate::race::{Race, Said};
use crate::reading::ds_in;
use crate::realm::home;
use crate::scrub::Scrubbed;
use crate::task::{Carry, Purpose, Task};
use crate::{Entry, Outcome, Rank, Security};

/// How many minimised queries one name gets, and how many of them add one label (section 2.3).
const MAX_MINIMISED: usize = 10;
const SINGLE_LABELS: usize = 4;

/// A minimised query is waited for this many milliseconds, and a question that is this old sends
/// no more of them. The rest of its time is for the answer.
const MINIMISING_TIME: u64 = 3000;

/// How many servers are asked for an answer that validates.
const VALIDATION_TRIES: usize = 12;

/// How long bogus data, and the hints after priming has failed, are kept (RFC 9520 section 3.2).
pub const BOGUS_TTL: u32 = 10;

/// What asking one zone about the whole name leads to.
enum Progress {
    Answer(Arc<Entry>),
    Cut(Arc<Entry>),
}

impl Task {
    /// `start` is a delegation in a served zone, above which nothing is asked.
    pub async fn iterate(
        &self,
        name: Name<'_>,
        qtype: Rtype,
        purpose: Purpose,
        start: Option<Arc<Entry>>,
        carry: &mut Carry,
    ) -> Attempt<Arc<Entry>> {
        let mut minimised = match self.resolver.options.minimise {
            true => 0,
            false => MAX_MINIMISED,
        };
        let mut cut = self.nearest_cut(name, qtype).or(start);
        cut.iter().for_each(|entry| self.note_cached(entry));
        loop {
            if let Some(entry) = cut.as_ref().filter(|_| purpose == Purpose::Glue)
                && glue_in(entry, name).next().is_some()
            {
                return Ok(entry.clone());
            }
            if !purpose.is_address() {
                self.foresee(name, qtype, cut.as_deref());
            }
            let mut zone = self.servers_at(cut.as_deref(), name, qtype).await;
            cut = self
                .find_cut(&mut zone, name, qtype, &mut minimised)
                .await?;
            if cut.is_none() {
                match self
                    .ask_whole(&mut zone, name, qtype, purpose, carry)
                    .await?
                {
                    Progress::Answer(entry) => return Ok(entry),
                    Progress::Cut(entry) => cut = Some(entry),
                }
            }
        }
    }

    /// Step 2: the nearest cached delegation that lies below what is configured or served.
    pub fn nearest_cut(&self, name: Name<'_>, qtype: Rtype) -> Option<Arc<Entry>> {
        let floor = match self.forward(name, qtype) {
            Some((zone, _)) if !self.resolver.options.stubs.contains(zone) => return None,
            Some((zone, _)) => zone.name().size(),
            None => self.served_cut(name, qtype)?.max(1).into(),
        };
        let ancestry = home(name, qtype).ancestry();
        ancestry
            .take_while(|above| above.size() > floor)
            .find_map(|above| self.referral_at(above))
    }

    /// The servers of a delegation, or else those that the walk towards `name` starts with.
    pub async fn servers_at(
        &self,
        cut: Option<&Entry>,
        name: Name<'_>,
        qtype: Rtype,
    ) -> Delegation {
        let forward = self
            .forward(name, qtype)
            .filter(|(zone, _)| cut.is_none_or(|cut| cut.name().size() <= zone.name().size()));
        match (forward, cut) {
            (Some(forward), _) => self.configured(forward),
            (None, Some(cut)) => self.delegation_of(cut),
            (None, None) => self.root_servers().await,
        }
    }

    /// Asks until a server gives a referral, or an answer that is not bogus.
    async fn ask_whole(
        &self,
        zone: &mut Delegation,
        name: Name<'_>,
        qtype: Rtype,
        purpose: Purpose,
        carry: &mut Carry,
    ) -> Attempt<Progress> {
        let mut race = Race::new(self, zone, name, qtype, u64::MAX);
        let (mut first_bogus, mut unchecked) = (None, None);
        for _ in 0..VALIDATION_TRIES {
            let (reply, mut draft) = match race.next().await {
                Ok((reply, Said::Step(draft))) => (reply, draft),
                Ok((_, Said::Referral(cut, draft))) if home(name, qtype).is_within(cut.name()) => {
                    return Ok(Progress::Cut(self.keep_referral(cut.name(), draft)));
                }
                // Some parents answer a question for DS with the referral.
                Ok((reply, Said::Referral(_, draft))) => (reply, ds_in(draft)),
                Err(failure) if first_bogus.is_none() && unchecked.is_none() => {
                    return Err(failure);
                }
                Err(_) => break,
            };
            // Another question may have shared the reply, and validated it already.
            if purpose == Purpose::Keys
                && let Some(entry) = self.at_hand(name, qtype).filter(|e| e.reason.is_none())
            {
                return Ok(Progress::Answer(entry));
            }
            let checked = self.check(&mut draft, name, qtype, reply.zone.name(), purpose);
            let failure = match checked.await {
                Ok(()) if draft.security != Security::Bogus => {
                    self.learn_servers(&reply);
                    *carry = Some(reply);
                    return Ok(Progress::Answer(self.keep(name, qtype, draft)));
                }
                Ok(()) => {
                    let reason = draft.reason.clone();
                    first_bogus.get_or_insert(draft);
                    reason
                }
                Err(failure) => {
                    unchecked.get_or_insert((draft, failure.clone()));
                    Some(failure)
                }
            };
            match failure {
                Some(failure) if !failure.is_final && !failure.is_inherited => {
                    race.reject(&failure)
                }
                _ => break,
            }
        }
        Ok(Progress::Answer(match (first_bogus, unchecked) {
            // The data is there for a client that validates for itself, but it is not kept.
            (_, Some((draft, failure))) if purpose == Purpose::Client => {
                let draft = Draft {
                    security: Security::Bogus,
                    reason: Some(failure),
                    ..draft
                };
                draft.finish(name, Use::of(qtype), self.now()).into()
            }
            (_, Some((_, failure))) => return Err(failure),
            (Some(mut draft), None) => {
                draft.ttl = draft.ttl.min(BOGUS_TTL);
                self.keep(name, qtype, draft)
            }
            (None, None) => return Err(race.failure()),
        }))
    }

    /// Asks about ever longer ancestors of the name, and returns the first that is a zone cut.
    /// After any odd reply the whole name is asked, since many servers get short names wrong.
    async fn find_cut(
        &self,
        zone: &mut Delegation,
        name: Name<'_>,
        qtype: Rtype,
        asked: &mut usize,
    ) -> Attempt<Option<Arc<Entry>>> {
        let (labels, mut depth) = (name.labels().count(), zone.zone.name().labels().count());
        while *asked < MAX_MINIMISED && !zone.is_forward {
            depth += if *asked < SINGLE_LABELS {
                1
            } else {
                ((labels - depth) / (MAX_MINIMISED - *asked)).max(1)
            };
            let short = name.ancestry().nth(labels.saturating_sub(depth));
            let Some(short) = short.filter(|_| depth < labels) else {
                break;
            };
            if self.is_no_cut(short, zone) {
                continue;
            }
            if self.now().millis >= self.began + MINIMISING_TIME {
                self.note("RFC 9156 section 2.3", || {
                    "time is short, so the whole name is asked".into()
                });
                break;
            }
            *asked += 1;
            let until = self.now().millis + MINIMISING_TIME;
            match Race::new(self, zone, short, Rtype::A, until).next().await {
                Ok((_, Said::Referral(cut, draft))) if home(name, qtype).is_within(cut.name()) => {
                    return Ok(Some(self.keep_referral(cut.name(), draft)));
                }
                Ok((_, Said::Step(draft)))
                    if draft.outcome != Outcome::NameError && draft.answer.len() < 2 =>
                {
                    self.keep_referral(short, Draft::no_cut(draft.lifetime()));
                }
                Err(failure) if failure.is_final => return Err(failure),
                _ => break,
            }
        }
        Ok(None)
    }

    fn is_no_cut(&self, name: Name<'_>, zone: &Delegation) -> bool {
        // An answer that these servers have given shows the same (RFC 9156 section 3, step 5).
        let is_theirs = |entry: Arc<Entry>| {
            entry.rank >= Rank::Answer
                && entry.outcome == Outcome::Data
                && zone
                    .servers
                    .iter()
                    .any(|server| Some(server.address.ip()) == entry.origin)
        };
        self.cut_at(name)
            .is_some_and(|entry| entry.outcome == Outcome::NoData)
            || self.usable(name, Rtype::A).is_some_and(is_theirs)
    }

    /// Notes the zone's own NS records. They count only while the parent's delegation lasts, so
    /// a zone cannot keep itself alive.
    fn learn_servers(&self, reply: &Scrubbed) {
        let zone = reply.zone.name();
        let own = reply.authority.iter().find(|set| set.is(zone, Rtype::NS));
        let is_new = || {
            self.usable(FoldedName::new(zone).name(), Rtype::NS)
                .is_none()
        };
        if let Some(set) = own.filter(|_| reply.is_authoritative && is_new()) {
            let draft = Draft {
                rank: Rank::Authority,
                origin: reply.origin,
                ..Draft::new(Rtype::NS, Outcome::Data, vec![set.clone()], Vec::new())
            };
            self.keep(zone, Rtype::NS, draft);
        }
    }
}
