//! Walking down from the nearest known zone to the one that has the answer, telling each server
//! no more of the name than it needs (RFC 9156).

use std::sync::Arc;

use zonecut_wire::{FoldedName, Name, RecordBuf, Rtype};

use crate::delegation::Delegation;
use crate::entry::{Draft, Use};
use crate::failure::{self, Attempt, Failure};
use crate::reading::Reading;
use crate::scrub::Scrubbed;
use crate::task::{Carry, Purpose, Task};
use crate::{Entry, Outcome, Rank, Security};

/// How many minimised queries one name gets, and how many of them add one label (section 2.3).
const MAX_MINIMISED: usize = 10;
const SINGLE_LABELS: usize = 4;

/// How many servers are asked for an answer that validates.
const VALIDATION_TRIES: usize = 3;

/// How long bogus data, and the hints after priming has failed, are kept (RFC 9520 section 3.2).
pub const BOGUS_TTL: u32 = 10;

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
        // A DS record is on the parent's side of a cut (RFC 4035 section 4.2).
        let home = name.parent().filter(|_| qtype == Rtype::DS).unwrap_or(name);
        let (folded, floor) = (FoldedName::new(name), start.clone());
        let mut zone = self.nearest_zone(home, start).await?;
        let (mut minimised, mut bogus) = (
            if self.resolver.options.minimise {
                0
            } else {
                MAX_MINIMISED
            },
            Vec::new(),
        );
        loop {
            if let Some(cut) = self
                .find_cut(&mut zone, &folded, home, &mut minimised)
                .await?
            {
                zone = self.delegation_of(&cut);
                continue;
            }
            let (reply, reading) = match self.ask_zone(&mut zone, name, qtype, true).await {
                Err(failure) if failure.is_final || bogus.is_empty() => return Err(failure),
                Err(_) => break,
                Ok(result) => result,
            };
            let mut draft = match reading {
                Reading::Step(draft) => draft,
                Reading::Referral(cut, draft) if home.is_within(cut.name()) => {
                    zone = self.delegation_of(&self.keep_referral(cut.name(), &draft));
                    continue;
                }
                // Some parents answer a question for DS with the referral.
                Reading::Referral(_, draft) => ds_in(draft),
                Reading::Useless(cause) => {
                    return Err(Failure::new(
                        failure::OTHER,
                        format!("a server of {} {cause}", zone.zone),
                    ));
                }
            };
            // Another question may have shared the reply, and validated it already.
            if purpose == Purpose::Keys
                && let Some(entry) =
                    self.cached(name, qtype, purpose, floor.as_ref().map(|e| e.name()))?
            {
                return Ok(entry);
            }
            match self
                .check(&mut draft, name, qtype, zone.zone.name(), purpose)
                .await
            {
                // The data is there for a client that validates for itself, but it is not kept.
                Err(failure) if purpose == Purpose::Client => {
                    let draft = Draft {
                        security: Security::Bogus,
                        reason: Some(failure),
                        ..draft
                    };
                    return Ok(draft.finish(name, Use::Answer, self.now()).into());
                }
                result => result?,
            }
            if draft.security != Security::Bogus {
                self.learn_servers(&reply);
                *carry = Some(reply);
                return Ok(self.keep(name, &draft));
            }
            self.blame("RFC 4035 section 5.5", || {
                "that is bogus, so another server is tried if there is one".into()
            });
            zone.give_up_on(reply.origin);
            bogus.push(draft);
            if bogus.len() == VALIDATION_TRIES {
                break;
            }
        }
        let mut draft = bogus.swap_remove(0);
        draft.ttl = draft.ttl.min(BOGUS_TTL);
        Ok(self.keep(name, &draft))
    }

    /// Asks about ever longer ancestors of the name, and returns the first that is a zone cut.
    /// After any odd reply the whole name is asked, since many servers get short names wrong.
    async fn find_cut(
        &self,
        zone: &mut Delegation,
        name: &FoldedName,
        home: Name<'_>,
        asked: &mut usize,
    ) -> Attempt<Option<Arc<Entry>>> {
        let (cache, mut depth) = (&self.resolver.cache, zone.zone.name().labels().count());
        while *asked < MAX_MINIMISED && !zone.is_forward {
            let left = name.depth() - depth;
            depth += if *asked < SINGLE_LABELS {
                1
            } else {
                (left / (MAX_MINIMISED - *asked)).max(1)
            };
            let short = name.ancestor(depth);
            if depth >= name.depth() || !home.is_within(short) {
                break;
            }
            if cache
                .get(short, Rtype::NS, Use::Referral, self.now())
                .is_some_and(|e| e.outcome == Outcome::NoData)
            {
                continue;
            }
            // An answer that these servers have given shows the same (RFC 9156 section 3, step 5).
            let is_theirs = |entry: Arc<Entry>| {
                entry.rank >= Rank::Answer
                    && entry.outcome == Outcome::Data
                    && zone
                        .servers
                        .iter()
                        .any(|server| Some(server.address.ip()) == entry.origin)
            };
            if cache
                .get(short, Rtype::A, Use::Answer, self.now())
                .is_some_and(is_theirs)
            {
                continue;
            }
            *asked += 1;
            let result = self.ask_zone(zone, short, Rtype::A, false).await;
            zone.reset();
            match result {
                Ok((_, Reading::Referral(cut, draft))) => {
                    return Ok(Some(self.keep_referral(cut.name(), &draft)));
                }
                Ok((_, Reading::Step(draft)))
                    if draft.outcome != Outcome::NameError && draft.answer.len() < 2 =>
                {
                    let no_cut = Draft {
                        ttl: draft.lifetime(),
                        ..Draft::new(Rtype::NS, Outcome::NoData, Vec::new(), Vec::new())
                    };
                    self.keep_referral(short, &no_cut);
                }
                Err(failure) if failure.is_final => return Err(failure),
                _ => break,
            }
        }
        Ok(None)
    }

    /// Step 2: a forward zone, a cached or served delegation, or the root.
    async fn nearest_zone(&self, name: Name<'_>, start: Option<Arc<Entry>>) -> Attempt<Delegation> {
        let floor = start.as_ref().map_or(0, |entry| entry.name().size());
        if let Some((zone, servers)) = self
            .resolver
            .options
            .forward(name)
            .filter(|(zone, _)| zone.name().size() >= floor)
        {
            self.note("RFC 2308 section 1", || {
                format!("the zone {zone} is forwarded")
            });
            return Ok(Delegation::forward(zone, servers));
        }
        let now = self.now();
        let cut = |above| {
            self.resolver
                .cache
                .get(above, Rtype::NS, Use::Referral, now)
                .filter(|e| e.outcome == Outcome::Data)
        };
        let known = name
            .ancestry()
            .take_while(|above| above.size() > floor)
            .find_map(cut)
            .or(start);
        known.iter().for_each(|entry| self.note_cached(entry));
        let entry = match known {
            Some(entry) if !entry.name().is_root() => return Ok(self.delegation_of(&entry)),
            Some(entry) => Some(entry),
            None => self.prime().await?,
        };
        let hints = self
            .resolver
            .options
            .root_hints
            .iter()
            .map(RecordBuf::record);
        let Some(entry) = entry else {
            return Ok(self.delegation(Name::ROOT, hints, 0));
        };
        let mut root = self.delegation_of(&entry);
        self.add_addresses(
            &mut root,
            hints.filter(|r| r.rtype != Rtype::NS).map(|r| r.data),
            true,
        );
        Ok(root)
    }

    /// Asks the hinted servers which servers the root has now (RFC 8109).
    async fn prime(&self) -> Attempt<Option<Arc<Entry>>> {
        let (cache, hints) = (&self.resolver.cache, &self.resolver.options.root_hints);
        if cache
            .get(Name::ROOT, Rtype::NS, Use::Referral, self.now())
            .is_some()
        {
            return Ok(None);
        }
        self.note("RFC 8109 section 3", || {
            "the root's servers are not cached, so the hints are used".into()
        });
        let mut root = self
            .delegation(Name::ROOT, hints.iter().map(RecordBuf::record), 0)
            .without_lookups();
        let primed = match self.ask_zone(&mut root, Name::ROOT, Rtype::NS, false).await {
            Err(failure) if failure.is_final => return Err(failure),
            Ok((reply, _)) => reply
                .answer
                .iter()
                .find(|set| set.is(Name::ROOT, Rtype::NS))
                .map(|set| reply.referral(set)),
            Err(_) => None,
        };
        if let Some(Reading::Referral(_, draft)) = primed {
            return Ok(Some(self.keep_referral(Name::ROOT, &draft)));
        }
        let failed = Draft {
            ttl: BOGUS_TTL,
            ..Draft::new(Rtype::NS, Outcome::NoData, Vec::new(), Vec::new())
        };
        self.keep_referral(Name::ROOT, &failed);
        Ok(None)
    }

    fn keep_referral(&self, cut: Name<'_>, draft: &Draft) -> Arc<Entry> {
        self.resolver
            .cache
            .put(draft.finish(cut, Use::Referral, self.now()), self.now())
    }

    /// Notes the zone's own NS records. They count only while the parent's delegation lasts, so
    /// a zone cannot keep itself alive.
    fn learn_servers(&self, reply: &Scrubbed) {
        let own = reply
            .authority
            .iter()
            .find(|set| set.is(reply.zone.name(), Rtype::NS));
        let is_new = || {
            self.resolver
                .cache
                .get(
                    FoldedName::new(reply.zone.name()).name(),
                    Rtype::NS,
                    Use::Answer,
                    self.now(),
                )
                .is_none()
        };
        if let Some(set) = own.filter(|_| reply.is_authoritative && is_new()) {
            let draft = Draft::new(Rtype::NS, Outcome::Data, vec![set.clone()], Vec::new());
            self.keep(
                reply.zone.name(),
                &Draft {
                    rank: Rank::Authority,
                    origin: reply.origin,
                    ..draft
                },
            );
        }
    }
}

/// What a referral says about the DS records at its cut.
pub fn ds_in(referral: Draft) -> Draft {
    let ttl = referral.lifetime();
    let (ds, rest): (Vec<_>, Vec<_>) = referral
        .support
        .into_iter()
        .partition(|set| set.rtype == Rtype::DS);
    let proofs = rest
        .into_iter()
        .filter(|set| ds.is_empty() && matches!(set.rtype, Rtype::NSEC | Rtype::NSEC3))
        .collect();
    let outcome = if ds.is_empty() {
        Outcome::NoData
    } else {
        Outcome::Data
    };
    Draft {
        ttl,
        rank: Rank::NonAuthoritative,
        origin: referral.origin,
        ..Draft::new(Rtype::DS, outcome, ds, proofs)
    }
}
