//! Walking down from the nearest known zone to the one that has the answer, telling each server
//! no more of the name than it needs (RFC 9156).

use std::sync::Arc;

use zonecut_wire::{Name, Rtype};

use crate::delegation::{Delegation, glue_in};
use crate::entry::Draft;
use crate::failure::Attempt;
use crate::judging::Progress;
use crate::race::{Race, Said};
use crate::realm::home;
use crate::task::{Carry, Purpose, Task};
use crate::{Entry, Outcome, Rank};

/// How many minimised queries one name gets, and how many of them add one label (section 2.3).
const MAX_MINIMISED: usize = 10;
const SINGLE_LABELS: usize = 4;

/// A minimised query is waited for this many milliseconds, and a question that is this old sends
/// no more of them. The rest of its time is for the answer.
const MINIMISING_TIME: u64 = 3000;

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
            // What is looked up for a client's question has that question's place.
            let _stay = (purpose == Purpose::Client)
                .then(|| self.stay_at(&zone, name))
                .transpose()?;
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
            let reply = Race::new(self, zone, short, Rtype::A, until).next().await;
            match reply.map(|reply| reply.said) {
                Ok(Said::Referral(cut, draft)) if home(name, qtype).is_within(cut.name()) => {
                    return Ok(Some(self.keep_referral(cut.name(), draft)));
                }
                Ok(Said::Step(draft))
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
}
