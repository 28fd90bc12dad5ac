//! One look-up among those of a question, and the chain of them that answers it
//! (RFC 6672 section 3.4.1).

use std::ops::Deref;
use std::rc::Rc;
use std::sync::Arc;

use futures_util::future::LocalBoxFuture;
use zonecut_authority::Catalog;
use zonecut_wire::{FoldedName, Name, NameBuf, Rtype};

use crate::answer::MAX_CHAIN;
use crate::budget::{Budget, Resource};
use crate::cached::follow;
use crate::engine::Matter;
use crate::entry::{Draft, Use};
use crate::failure::{self, Attempt, Failure};
use crate::local::Local;
use crate::reading::Reading;
use crate::realm::home;
use crate::scrub::Scrubbed;
use crate::trace::Place;
use crate::work::Work;
use crate::{Entry, Resolution, Security};

/// How deep look-ups for addresses may nest.
const MAX_DEPTH: usize = 24;

/// Why a look-up is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Client,
    /// For the chain of trust. What cannot be validated is a failure.
    Keys,
    /// For the address of a name server, which need not be validated.
    Address,
    /// As `Address`, but it ends at a referral that has the address as glue.
    Glue,
}

impl Purpose {
    pub fn is_address(self) -> bool {
        matches!(self, Purpose::Address | Purpose::Glue)
    }

    fn reason(self) -> &'static str {
        match self {
            Purpose::Client => "",
            Purpose::Keys => ", for the chain of trust",
            Purpose::Address | Purpose::Glue => ", to reach a name server",
        }
    }
}

/// The last reply in a chain, which may answer for the next name too.
pub type Carry = Option<Rc<Scrubbed>>;

/// One branch of the work on a question. Several may run side by side.
#[derive(Clone)]
pub struct Task {
    work: Rc<Work>,
    frame: Option<Rc<Frame>>,
    pub budget: Rc<Budget>,
    pub place: Place,
    /// The forward zones whose fallback this branch is.
    passed: Option<Rc<[NameBuf]>>,
}

/// A look-up, and the one that waits for it.
struct Frame {
    name: NameBuf,
    qtype: Rtype,
    purpose: Purpose,
    waiter: Option<Rc<Frame>>,
}

impl Deref for Task {
    type Target = Work;

    fn deref(&self) -> &Work {
        &self.work
    }
}

impl Task {
    pub fn new(work: Rc<Work>) -> Task {
        Task {
            budget: work.whole_budget.clone(),
            work,
            frame: None,
            place: Place::default(),
            passed: None,
        }
    }

    /// A branch that any look-up of the question may come to wait for.
    pub fn detached(&self) -> Task {
        Task {
            place: self.place.clone(),
            ..Task::new(self.work.clone())
        }
    }

    /// A branch with its own share of the budget.
    pub fn limited(&self, budget: Rc<Budget>) -> Task {
        Task {
            budget,
            ..self.clone()
        }
    }

    /// A branch that seeks the zone's names as if it were not forwarded.
    pub fn passing(&self, zone: &NameBuf) -> Task {
        Task {
            passed: Some(self.passed().iter().chain([zone]).cloned().collect()),
            ..self.clone()
        }
    }

    pub fn passed(&self) -> &[NameBuf] {
        self.passed.as_deref().unwrap_or_default()
    }

    pub fn work(&self) -> &Rc<Work> {
        &self.work
    }

    pub fn matter(&self) -> Matter {
        Matter {
            ask: self.ask.clone(),
            view: self.view.as_ref().and_then(Catalog::view_name).cloned(),
        }
    }

    pub async fn resolve(&self) -> Resolution {
        let key = self.matter();
        let known = self.resolver.cache.failure(&key, self.now());
        let is_known = known.is_some();
        if let Some(Failure { text, .. }) = &known {
            self.blame("RFC 9520 section 3", || {
                format!("For now clients get a cached failure, and this tries again: {text}")
            });
        }
        let result = match known.filter(|_| !self.is_traced()) {
            Some(failure) => Err(failure),
            None => {
                self.chain(self.ask.name.name(), self.ask.qtype, Purpose::Client)
                    .await
            }
        };
        self.note_trust(&result);
        self.note_links(&result);
        let resolution = result.map_or_else(|failure| self.failed(failure), Resolution::of);
        let Some(failure) = resolution.failure(self.ask.checking_disabled) else {
            return resolution;
        };
        if !is_known && !failure.is_untried {
            self.resolver.cache.fail(key, failure.clone(), self.now());
        }
        let note = |_: &_| {
            self.note("RFC 8767 section 4", || {
                "expired data is served instead".into()
            })
        };
        self.stale().inspect(note).unwrap_or(resolution)
    }

    /// With the aliases that are known to lead on from the question's name.
    fn failed(&self, mut failure: Failure) -> Resolution {
        if self.has_met_closed.get() && !self.is_traced() {
            let text = "the cause may lie in a zone that not all clients see".into();
            failure = Failure::reworded(failure.clone(), failure.code, text);
        }
        let (mut aliases, qtype) = (Vec::<Arc<Entry>>::new(), self.ask.qtype);
        let mut name = FoldedName::new(self.ask.name.name());
        while aliases.len() < MAX_CHAIN && aliases.iter().all(|it| it.name() != name.name()) {
            let annex = self.in_annex(name.name(), qtype);
            let task = annex.as_ref().unwrap_or(self);
            let step = match task.local(name.name(), qtype, Purpose::Client) {
                Ok(Local::Answer(draft, _)) => {
                    Some(draft.finish(name.name(), Use::Answer, self.now()).into())
                }
                _ => task.at_hand(name.name(), qtype),
            };
            let Some((step, target)) = step.as_ref().and_then(|it| Some((it, it.target(qtype)?)))
            else {
                break;
            };
            name.set(target);
            aliases.push(step.clone());
        }
        Resolution::failed(failure).after(aliases)
    }

    /// What the cache has for the question, if some of it has expired and may be served anyway.
    pub fn stale(&self) -> Option<Resolution> {
        let (now, qtype) = (self.now(), self.ask.qtype);
        let mut name = self
            .resolver
            .options
            .serve_stale
            .then(|| FoldedName::new(self.ask.name.name()))?;
        let zones = self.view.as_ref().unwrap_or(&self.zones);
        let steps = follow(
            &self.resolver,
            &mut name,
            qtype,
            zones,
            |cache, name, cut| cache.stale(name, qtype, cut, now),
        )?;
        steps
            .iter()
            .any(|step| step.remaining(now) == 0)
            .then(|| Resolution::stale(steps.to_vec()))
    }

    /// Follows aliases from `name`, and returns each step.
    pub async fn chain(
        &self,
        name: Name<'_>,
        qtype: Rtype,
        purpose: Purpose,
    ) -> Attempt<Vec<Arc<Entry>>> {
        let (mut steps, mut next, mut carry) = (Vec::<Arc<Entry>>::new(), name.to_buf(), None);
        let mut was_apart = false;
        loop {
            let annex = (purpose == Purpose::Client)
                .then(|| self.in_annex(next.name(), qtype))
                .flatten();
            if std::mem::replace(&mut was_apart, annex.is_some()) != annex.is_some() {
                carry = None;
            }
            let task = annex.as_ref().unwrap_or(self);
            let step = task.lookup(next.name(), qtype, purpose, &mut carry).await?;
            steps.push(step.clone());
            let Some(target) = step.target(qtype) else {
                return Ok(steps);
            };
            if steps.iter().any(|step| step.name() == target) {
                return Err(Failure::new(
                    failure::OTHER,
                    format!("the aliases from {name} loop at {target}"),
                ));
            }
            if steps.len() == MAX_CHAIN {
                return Err(Failure::new(
                    failure::OTHER,
                    format!("more than {MAX_CHAIN} aliases lead on from {name}"),
                ));
            }
            next = target.to_buf();
        }
    }

    /// One step: the data of a name, its alias or its denial.
    pub fn lookup<'a>(
        &'a self,
        name: Name<'a>,
        qtype: Rtype,
        purpose: Purpose,
        carry: &'a mut Carry,
    ) -> LocalBoxFuture<'a, Attempt<Arc<Entry>>> {
        Box::pin(async move {
            let name = FoldedName::new(name).name().to_buf();
            let task = self.enter(name.name(), qtype, purpose)?;
            let result = task.find(name.name(), qtype, purpose, carry).await;
            task.note_result(&result);
            result
        })
    }

    /// The branch for one look-up that this one waits for.
    pub fn enter(&self, name: Name<'_>, qtype: Rtype, purpose: Purpose) -> Attempt<Task> {
        if self.is_within(name, qtype, purpose) || self.frames().count() == MAX_DEPTH {
            return Err(Failure::new(
                failure::NO_REACHABLE_AUTHORITY,
                format!("{name} {qtype} depends on itself"),
            ));
        }
        let frame = Frame {
            name: name.to_buf(),
            qtype,
            purpose,
            waiter: self.frame.clone(),
        };
        Ok(Task {
            work: self.work.clone(),
            frame: Some(frame.into()),
            budget: self.budget.clone(),
            passed: self.passed.clone(),
            place: self.heading(|| format!("Look up {name} {qtype}{}", purpose.reason())),
        })
    }

    /// Whether this look-up, or one that waits for it, is that one.
    pub fn is_within(&self, name: Name<'_>, qtype: Rtype, purpose: Purpose) -> bool {
        self.frames().any(|frame| {
            (frame.qtype, frame.purpose) == (qtype, purpose) && frame.name.name() == name
        })
    }

    /// Whether this look-up, or one that waits for it, is for an address of `host`.
    pub fn is_seeking(&self, host: &NameBuf) -> bool {
        self.frames()
            .any(|frame| frame.purpose.is_address() && frame.name == *host)
    }

    pub fn spend(&self, resource: Resource, amount: u32, zone: Name<'_>) -> Attempt<()> {
        self.budget.spend(resource, amount, zone)
    }

    /// Validates a step, as far as its purpose needs.
    pub async fn check(
        &self,
        draft: &mut Draft,
        name: Name<'_>,
        qtype: Rtype,
        zone: Name<'_>,
        purpose: Purpose,
    ) -> Attempt<()> {
        if purpose.is_address() && self.anchor_for(name, qtype).is_some() {
            return Ok(());
        }
        self.validate(draft, name, qtype, zone).await
    }

    fn frames(&self) -> impl Iterator<Item = &Frame> {
        std::iter::successors(self.frame.as_deref(), |frame| frame.waiter.as_deref())
    }

    /// What [`Task::lookup`] gives, once that has entered its branch.
    pub async fn find(
        &self,
        name: Name<'_>,
        qtype: Rtype,
        purpose: Purpose,
        carry: &mut Carry,
    ) -> Attempt<Arc<Entry>> {
        let start = match self.local(name, qtype, purpose)? {
            Local::Answer(draft, zone) => {
                return self
                    .take_local(draft, name, qtype, zone.name(), purpose)
                    .await;
            }
            Local::Delegated(entry) => Some(entry),
            Local::Nothing => None,
        };
        let mut known = self.cached(name, qtype, purpose)?;
        if known.is_none() {
            if let Some(entry) = self.carried(name, qtype, purpose, carry).await {
                return Ok(entry);
            }
            if self.consult_shared(name, qtype).await {
                known = self.cached(name, qtype, purpose)?;
            }
        }
        if let Some(entry) = known {
            self.note_cached(&entry);
            return Ok(entry);
        }
        let fallbacks = &self.resolver.options.fallbacks;
        let result = match self.forward(name, qtype) {
            Some(forward)
                if fallbacks.contains(&forward.0) && !self.is_stale_better(name, qtype) =>
            {
                Box::pin(self.iterate_or_fall_back(forward, (name, qtype, purpose), start, carry))
                    .await
            }
            _ => self.iterate(name, qtype, purpose, start, carry).await,
        };
        if result.as_ref().is_ok_and(|entry| entry.reason.is_none()) {
            return result;
        }
        // What was to be renewed holds for the rest of its time.
        let old = self.at_hand(name, qtype).filter(|old| old.reason.is_none());
        old.map_or(result, Ok)
    }

    /// What the last reply says of the next name, if its sender has a say there.
    async fn carried(
        &self,
        name: Name<'_>,
        qtype: Rtype,
        purpose: Purpose,
        carry: &mut Carry,
    ) -> Option<Arc<Entry>> {
        let reply = carry.take()?;
        let zone = reply.zone.name();
        let forward = self.forward(name, qtype).map(|(top, _)| top.name().size());
        let nearest = forward.unwrap_or(self.served_cut(name, qtype)?.into());
        if !home(name, qtype).is_within(zone) || nearest > zone.size() {
            return None;
        }
        let Reading::Step(mut draft) = reply.read(name, qtype, false) else {
            return None;
        };
        self.note("RFC 1034 section 5.3.3", || {
            "the last reply has it too".into()
        });
        let checked = self.check(&mut draft, name, qtype, zone, purpose).await;
        (checked.is_ok() && draft.security != Security::Bogus).then(|| {
            *carry = Some(reply);
            self.keep(name, qtype, draft)
        })
    }
}
