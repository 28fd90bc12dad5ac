//! One client question: its budget, and the chain of look-ups that answers it
//! (RFC 6672 section 3.4.1).

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use futures_util::future::LocalBoxFuture;
use zonecut_authority::Catalog;
use zonecut_wire::{FoldedName, Name, NameBuf, Rtype};

use crate::answer::{MAX_CHAIN, follow};
use crate::entry::{Draft, EVERY_TYPE, Use};
use crate::failure::{self, Attempt, Failure};
use crate::local::Local;
use crate::network::Network;
use crate::reading::{Reading, substitute};
use crate::scrub::Scrubbed;
use crate::{Ask, Entry, Outcome, Resolution, Resolver, Security, Time};

/// How long one question may take, in milliseconds.
const TIME_LIMIT: u64 = 10_000;

/// How deep look-ups for addresses and keys may nest.
const MAX_DEPTH: usize = 24;

/// What one question may use up, whatever the zones on its way are like.
#[derive(Clone, Copy, Debug)]
pub enum Resource {
    Queries,
    ServerLookups,
    Signatures,
    BadSignatures,
    Hashes,
}

const BUDGET: [(u32, &str); 5] = [
    (128, "queries"),
    (24, "look-ups of name servers"),
    (128, "signature checks"),
    (16, "failed signature checks"),
    // Rounds of SHA-1.
    (40_000, "NSEC3 hashes"),
];

/// Why a look-up is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Client,
    /// For the chain of trust. What cannot be validated is a failure.
    Keys,
    /// For the address of a name server, which need not be validated.
    Address,
}

impl Purpose {
    fn reason(self) -> &'static str {
        match self {
            Purpose::Client => "",
            Purpose::Keys => ", for the chain of trust",
            Purpose::Address => ", to reach a name server",
        }
    }
}

/// The last reply in a chain, which may answer for the next name too.
pub type Carry = Option<Rc<Scrubbed>>;

pub struct Task {
    pub resolver: Arc<Resolver>,
    pub network: Rc<RefCell<Network>>,
    pub zones: Catalog,
    pub ask: Ask,
    deadline: u64,
    used: [Cell<u32>; BUDGET.len()],
    /// The look-ups that wait for the current one.
    pub stack: RefCell<Vec<(NameBuf, Rtype, Purpose)>>,
}

impl Task {
    pub fn new(
        resolver: Arc<Resolver>,
        network: Rc<RefCell<Network>>,
        zones: Catalog,
        ask: Ask,
    ) -> Task {
        let deadline = network.borrow().now.millis + TIME_LIMIT;
        Task {
            resolver,
            network,
            zones,
            ask,
            deadline,
            used: Default::default(),
            stack: RefCell::default(),
        }
    }

    pub async fn resolve(&self) -> Resolution {
        let key = (
            self.ask.name.clone(),
            self.ask.qtype,
            self.ask.checking_disabled,
        );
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
        let resolution = result.map_or_else(Resolution::failed, Resolution::of);
        let Some(failure) = resolution.failure(self.ask.checking_disabled) else {
            return resolution;
        };
        if !is_known {
            self.resolver.cache.fail(key, failure.clone(), self.now());
        }
        self.stale().unwrap_or(resolution)
    }

    /// What the cache has for the question, if some of it has expired and may be served anyway.
    pub fn stale(&self) -> Option<Resolution> {
        let (now, qtype) = (self.now(), self.ask.qtype);
        let mut name = self
            .resolver
            .options
            .serve_stale
            .then(|| FoldedName::new(self.ask.name.name()))?;
        let steps = follow(&mut name, qtype, &self.zones, |name| {
            self.resolver.cache.stale(name, qtype, now)
        })?;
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
        loop {
            let step = self.lookup(next.name(), qtype, purpose, &mut carry).await?;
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
            let frame = (name.clone(), qtype, purpose);
            if self.stack.borrow().contains(&frame) || self.stack.borrow().len() == MAX_DEPTH {
                return Err(Failure::new(
                    failure::NO_REACHABLE_AUTHORITY,
                    format!("{name} {qtype} depends on itself"),
                ));
            }
            self.note("RFC 1034 section 5.3.3", || {
                format!("Look up {name} {qtype}{}", purpose.reason())
            });
            self.stack.borrow_mut().push(frame);
            let result = self.find(name.name(), qtype, purpose, carry).await;
            self.note_result(&result);
            self.stack.borrow_mut().pop();
            result
        })
    }

    /// Whether some look-up that waits for this one is for an address of `host`.
    pub fn is_seeking(&self, host: &NameBuf) -> bool {
        self.stack
            .borrow()
            .iter()
            .any(|(name, _, purpose)| name == host && *purpose == Purpose::Address)
    }

    pub fn now(&self) -> Time {
        self.network.borrow().now
    }

    /// Takes from the budget. `zone` is the one to blame if it is spent.
    pub fn spend(&self, resource: Resource, amount: u32, zone: Name<'_>) -> Attempt<()> {
        let ((limit, what), used) = (BUDGET[resource as usize], &self.used[resource as usize]);
        used.set(used.get().saturating_add(amount));
        if used.get() > limit {
            return Err(Failure::spent(format!("too many {what} at {zone}")));
        }
        Ok(())
    }

    pub fn is_late(&self) -> bool {
        self.now().millis >= self.deadline
    }

    /// Caches a step. Some are used once, whatever their TTL.
    pub fn keep(&self, name: Name<'_>, draft: &Draft) -> Arc<Entry> {
        let (cache, now) = (&self.resolver.cache, self.now());
        let entry = draft.finish(name, Use::Answer, now);
        // Signatures are not one RRset with one TTL (RFC 2181 section 5.3.1).
        if draft.rtype == Rtype::RRSIG || draft.outcome == Outcome::Overflow {
            return entry.into();
        }
        if draft.security == Security::Secure {
            self.keep_proven(name, draft);
        }
        cache.put(entry, now)
    }

    async fn find(
        &self,
        name: Name<'_>,
        qtype: Rtype,
        purpose: Purpose,
        carry: &mut Carry,
    ) -> Attempt<Arc<Entry>> {
        let start = match self.local(name, qtype)? {
            Local::Answer(mut draft, zone) => {
                self.note("RFC 6672 section 3.2", || {
                    format!("the zone {zone} is served here")
                });
                // A signed zone that is served here can be a link in the chain of trust.
                if purpose == Purpose::Keys
                    && draft
                        .answer
                        .iter()
                        .chain(&draft.support)
                        .any(|set| !set.signatures.is_empty())
                {
                    self.validate(&mut draft, name, qtype, zone.name()).await?;
                }
                return Ok(draft.finish(name, Use::Answer, self.now()).into());
            }
            Local::Delegated(entry) => Some(entry),
            Local::Nothing => None,
        };
        if let Some(entry) = self.cached(
            name,
            qtype,
            purpose,
            start.as_ref().map(|entry| entry.name()),
        )? {
            self.note_cached(&entry);
            return Ok(entry);
        }
        let is_near = |reply: &Rc<Scrubbed>| {
            let zone = reply.zone.name();
            let is_elsewhere = |other: Name<'_>| other.size() > zone.size();
            name.is_within(zone)
                && !start
                    .as_ref()
                    .is_some_and(|entry| is_elsewhere(entry.name()))
                && !self
                    .resolver
                    .options
                    .forward(name)
                    .is_some_and(|(other, _)| is_elsewhere(other.name()))
        };
        if let Some(reply) = carry.take().filter(is_near)
            && let Reading::Step(mut draft) = reply.read(name, qtype, false)
        {
            self.note("RFC 1034 section 5.3.3", || {
                "the last reply has it too".into()
            });
            let checked = self
                .check(&mut draft, name, qtype, reply.zone.name(), purpose)
                .await;
            if checked.is_ok() && draft.security != Security::Bogus {
                *carry = Some(reply);
                return Ok(self.keep(name, &draft));
            }
        }
        self.iterate(name, qtype, purpose, start, carry).await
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
        if purpose == Purpose::Address && self.anchor_for(name, qtype).is_some() {
            return Ok(());
        }
        self.validate(draft, name, qtype, zone).await
    }

    /// Step 1. What is cached about names above `floor`, a cut in a served zone, does not count.
    pub fn cached(
        &self,
        name: Name<'_>,
        qtype: Rtype,
        purpose: Purpose,
        floor: Option<Name<'_>>,
    ) -> Attempt<Option<Arc<Entry>>> {
        let (cache, now) = (&self.resolver.cache, self.now());
        let is_due = |entry: &Arc<Entry>| {
            purpose == Purpose::Client && entry.is_being_refreshed.load(Ordering::Relaxed)
        };
        match cache.answer(name, qtype, now) {
            Some(entry) => return Ok(Some(entry).filter(|entry| !is_due(entry))),
            None if purpose == Purpose::Address
                && cache.get(name, qtype, Use::Answer, now).is_some() =>
            {
                return Ok(cache.get(name, qtype, Use::Answer, now));
            }
            None => {}
        }
        // A forward zone, or a name that is not validated, need not exist in the public tree.
        let options = &self.resolver.options;
        let unvalidated = options
            .insecure
            .iter()
            .map(NameBuf::name)
            .filter(|top| name.is_within(*top));
        let floors = floor
            .into_iter()
            .chain(options.forward(name).map(|(zone, _)| zone.name()))
            .chain(unvalidated);
        let floor = floors.map(Name::size).max().unwrap_or(0);

        for above in name
            .ancestry()
            .skip(1)
            .take_while(|above| above.size() >= floor)
        {
            // Only a validated DNAME speaks for other names (RFC 6672 section 3.4).
            let is_secure = |entry: &Arc<Entry>| {
                entry.security == Security::Secure && entry.outcome == Outcome::Data
            };
            if let Some(entry) = cache
                .get(above, Rtype::DNAME, Use::Answer, now)
                .filter(is_secure)
            {
                let known = entry.to_draft(now);
                let Draft {
                    rtype,
                    outcome,
                    answer,
                    ..
                } = substitute(known.answer[0].clone(), name);
                let mut alias = Draft {
                    rtype,
                    outcome,
                    answer,
                    ..known
                }
                .finish(name, Use::Answer, now);
                alias.expires = entry.expires;
                return Ok(Some(if outcome == Outcome::Data {
                    cache.put(alias, now)
                } else {
                    alias.into()
                }));
            }
            let is_sound = |entry: &Arc<Entry>| {
                entry.outcome == Outcome::NameError && entry.security >= Security::Insecure
            };
            if let Some(entry) = cache
                .get(above, EVERY_TYPE, Use::Answer, now)
                .filter(is_sound)
            {
                // Below a trust anchor of its own, a name needs its own proof.
                if self.anchor_for(name, qtype) == self.anchor_for(above, qtype) {
                    return Ok(Some(entry));
                }
            }
        }
        if purpose == Purpose::Client && self.ask.checking_disabled {
            return Ok(None);
        }
        self.synthesise(name, qtype, floor)
    }
}
