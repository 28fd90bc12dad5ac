//! Answering from the cache, on any thread.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use arrayvec::ArrayVec;
use zonecut_authority::{Catalog, Records, Recursor, Resolved};
use zonecut_wire::{FoldedName, Name, Query, Rtype};

use crate::answer::{MAX_CHAIN, reply, rotated};
use crate::cache::Cache;
use crate::memo::{Key, Stripes};
use crate::realm::served_cut;
use crate::{Entry, Memo, Resolution, Resolver, Security, Time};

/// Data that lives at least this many seconds is fetched again in the last tenth of its life.
const PREFETCH_TTL: u32 = 10;

type Steps = ArrayVec<Arc<Entry>, MAX_CHAIN>;

/// Answers from the cache, if all of the answer is there. It waits for nothing.
///
/// As a [`Recursor`] it takes three steps, which whoever vets the answers can take one by one:
/// [`Cached::recall`], [`Cached::find`] and [`Cached::write`].
pub struct Cached<'a> {
    resolver: &'a Resolver,
    zones: &'a Catalog,
    now: Time,
    steps: Steps,
    memo: Option<&'a mut Memo>,
    audience: u16,
    /// What a remembered reply depends on beside the cache.
    version: u32,
    /// The counters of changes for the steps, and their sum when the steps were found.
    stripes: Stripes,
    changes: u32,
    is_used: bool,
    is_due: bool,
}

impl<'a> Cached<'a> {
    /// For one question.
    #[inline]
    pub fn new(resolver: &'a Resolver, zones: &'a Catalog, now: Time) -> Self {
        Cached {
            resolver,
            zones,
            now,
            steps: Steps::new(),
            memo: None,
            audience: 0,
            version: zones.version(),
            stripes: Stripes::new(),
            changes: 0,
            is_used: false,
            is_due: false,
        }
    }

    /// Uses and fills a thread's memo, which must be of the same resolver.
    #[inline]
    pub fn remembering(&mut self, memo: &'a mut Memo) {
        self.memo = Some(memo);
    }

    /// What it remembers is only for this audience, a number below 1024, and only until the
    /// generation rises.
    #[inline]
    pub fn apart(&mut self, audience: u16, generation: u32) {
        self.audience = audience;
        self.version = self.zones.version().wrapping_add(generation);
    }

    /// Whether it has given an answer.
    #[inline]
    pub fn is_used(&self) -> bool {
        self.is_used
    }

    /// Whether the answer that was given is about to expire. The question should then be put to
    /// an [`Engine`](crate::Engine), with no client.
    #[inline]
    pub fn is_due(&self) -> bool {
        self.is_due
    }

    /// Writes the reply that it remembers, if one still holds.
    #[inline]
    pub fn recall(
        &mut self,
        query: &Query<'_>,
        name: &FoldedName,
        out: &mut Records<'_, '_, '_>,
    ) -> Option<Resolved> {
        let (cache, version) = (&self.resolver.cache, self.version);
        let add = |sum: u32, stripe| sum.wrapping_add(cache.changes(stripe));
        let stamp = |stripes: [u16; 4]| stripes.into_iter().fold(version, add);
        let key = Key::new(name.name(), query.question?.qtype, query, self.audience);
        let known = self.memo.as_mut()?.recall(&key, stamp, self.now, out)?;
        self.is_used = true;
        Some(known)
    }

    /// The answer to its question, which [`Cached::write`] can then write.
    pub fn find(&mut self, name: Name<'_>, qtype: Rtype) -> Option<Resolution> {
        self.follow(&mut FoldedName::new(name), qtype)?;
        Some(Resolution::of(&self.steps[..]))
    }

    /// Writes what has been found, and remembers the reply.
    #[inline]
    pub fn write<'s>(&'s mut self, query: &Query<'_>, out: &mut Records<'s, '_, '_>) -> Resolved {
        let (resolver, steps) = (self.resolver, &self.steps);
        let resolved = reply(resolver, steps, false, query, self.now, out);
        if let (Some(memo), Some(first), Some(question)) =
            (&mut self.memo, steps.first(), query.question)
            && self.stripes.len() == steps.len()
        {
            let stripes = std::array::from_fn(|at| self.stripes.get(at).copied().unwrap_or(0));
            memo.keep(
                &Key::new(first.name(), question.qtype, query, self.audience),
                (stripes, self.version.wrapping_add(self.changes)),
                steps,
                (&resolved, rotated(resolver, steps)),
                self.now,
                out,
            );
        }
        resolved
    }

    #[inline]
    fn follow(&mut self, name: &mut FoldedName, qtype: Rtype) -> Option<()> {
        let (resolver, zones, now) = (self.resolver, self.zones, self.now);
        self.steps.clear();
        self.stripes.clear();
        self.changes = 0;
        follow_into(
            &mut self.steps,
            resolver,
            name,
            qtype,
            zones,
            |cache, name, cut| {
                // Each counter is read before its entry, so that no change can fall between the two.
                if self.memo.is_some() && !self.stripes.is_full() && !zones.varies_at(name) {
                    let stripe = cache.stripe(name);
                    self.stripes.push(stripe);
                    self.changes = self.changes.wrapping_add(cache.changes(stripe));
                }
                cache.answer(name, qtype, cut, now)
            },
        )?;
        for step in &self.steps {
            let is_late =
                step.ttl >= PREFETCH_TTL && step.expires - now.millis < u64::from(step.ttl) * 100;
            let is_wanted =
                is_late && resolver.options.prefetch && step.security != Security::Bogus;
            self.is_due |= is_wanted && !step.is_being_refreshed.swap(true, Ordering::Relaxed);
        }
        self.is_used = true;
        Some(())
    }
}

impl Recursor for Cached<'_> {
    fn answer<'a>(
        &'a mut self,
        query: &Query<'_>,
        name: &mut FoldedName,
        out: &mut Records<'a, '_, '_>,
    ) -> Option<Resolved> {
        if let Some(known) = self.recall(query, name, out) {
            return Some(known);
        }
        self.follow(name, query.question?.qtype)?;
        Some(self.write(query, out))
    }
}

impl Resolver {
    /// The answer to a question, if all of it is in the cache.
    pub fn cached(
        &self,
        name: Name<'_>,
        qtype: Rtype,
        zones: &Catalog,
        now: Time,
    ) -> Option<Resolution> {
        let steps = follow(
            self,
            &mut FoldedName::new(name),
            qtype,
            zones,
            |cache, name, cut| cache.answer(name, qtype, cut, now),
        );
        Some(Resolution::of(&steps?[..]))
    }
}

/// The whole chain from `name`, if `find` has every step and no served zone has a say.
pub fn follow(
    resolver: &Resolver,
    name: &mut FoldedName,
    qtype: Rtype,
    zones: &Catalog,
    find: impl Fn(&Cache, Name<'_>, u8) -> Option<Arc<Entry>>,
) -> Option<Steps> {
    let mut steps = Steps::new();
    follow_into(&mut steps, resolver, name, qtype, zones, find).map(|()| steps)
}

#[inline]
fn follow_into(
    steps: &mut Steps,
    resolver: &Resolver,
    name: &mut FoldedName,
    qtype: Rtype,
    zones: &Catalog,
    mut find: impl FnMut(&Cache, Name<'_>, u8) -> Option<Arc<Entry>>,
) -> Option<()> {
    while let Some(cut) = served_cut(zones, name, qtype) {
        let annex = resolver.annex(zones, name, qtype);
        let cache = &annex.as_deref().unwrap_or(resolver).cache;
        steps.try_push(find(cache, name.name(), cut)?).ok()?;
        match steps.last()?.target(qtype) {
            Some(target) => name.set(target),
            None => return Some(()),
        }
    }
    None
}
