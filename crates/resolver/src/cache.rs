//! The ranked cache (RFC 2181 section 5.4), and the cache of failures (RFC 9520).

use std::hash::{BuildHasher, Hash, Hasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use quick_cache::sync::DefaultLifecycle;
use quick_cache::{Equivalent, Weighter};
use zonecut_wire::{Name, Rtype};

use crate::engine::Matter;
use crate::entry::{EVERY_TYPE, Use};
use crate::failure::Failure;
use crate::{Entry, Outcome, Security, Time};

/// How long expired data may be served, in seconds (RFC 8767 section 5).
const MAX_STALE: u64 = 86_400;

/// A failure is remembered for this many seconds, doubled each time that it comes again.
const FAILURE_TTL: (u64, u64) = (2, 60);

/// What one remembered failure takes, at most.
const FAILURE_SIZE: u64 = 700;

/// How many counters of changes the names share.
const STRIPES: usize = 4096;

pub struct Cache {
    entries: quick_cache::sync::Cache<Key, Arc<Entry>, BySize, RandomState>,
    failures: quick_cache::sync::Cache<Matter, Failed>,
    /// Each rises after an answer has come or gone at one of its names. The first stands for none.
    changes: Box<[AtomicU32; STRIPES]>,
    stripe_hasher: foldhash::fast::RandomState,
}

#[derive(Clone)]
struct Failed {
    failure: Failure,
    seconds: u64,
    expires: u64,
}

/// Points to the entry's octets itself, so that a hit can load those and the entry side by side.
#[derive(Clone)]
struct Key {
    octets: Arc<[u8]>,
    name_size: u8,
    rtype: Rtype,
    used_for: Use,
}

/// A name in lower case, a type and a use.
#[derive(PartialEq)]
struct Sought<'a>(&'a [u8], Rtype, Use);

#[derive(Clone)]
struct BySize;

impl Cache {
    pub fn new(size: u64, failures_size: u64) -> Cache {
        // The estimate sizes the shards, and their tables grow as they fill.
        let (items, lifecycle) = ((size / 400) as usize, DefaultLifecycle::default());
        Cache {
            changes: Box::new([const { AtomicU32::new(0) }; STRIPES]),
            stripe_hasher: Default::default(),
            entries: quick_cache::sync::Cache::with(
                items.max(1),
                size,
                BySize,
                RandomState::new(),
                lifecycle,
            ),
            failures: quick_cache::sync::Cache::new(
                ((failures_size / FAILURE_SIZE) as usize).max(1),
            ),
        }
    }

    /// The entry for a name in lower case, unless it has expired.
    #[inline]
    pub fn get(
        &self,
        folded: Name<'_>,
        rtype: Rtype,
        used_for: Use,
        now: Time,
    ) -> Option<Arc<Entry>> {
        self.entries
            .get(&Sought(folded.wire(), rtype, used_for))
            .filter(|entry| entry.is_alive(now))
    }

    /// What answers a question about the name itself: its data, its alias, or that it is absent.
    /// `cut` is the served delegation that the name lies below, as in [`Realm`](crate::realm::Realm).
    #[inline]
    pub fn answer(&self, folded: Name<'_>, qtype: Rtype, cut: u8, now: Time) -> Option<Arc<Entry>> {
        filed_under(qtype).find_map(|rtype| {
            self.get(folded, rtype, Use::of(qtype), now)
                .filter(|entry| answers(entry, qtype, cut))
        })
    }

    /// As [`Cache::answer`], for the latest that is known even if it has expired.
    pub fn stale(&self, folded: Name<'_>, qtype: Rtype, cut: u8, now: Time) -> Option<Arc<Entry>> {
        let known = filed_under(qtype)
            .filter_map(|rtype| self.get(folded, rtype, Use::of(qtype), stale_limit(now)));
        let usable =
            known.filter(|entry| answers(entry, qtype, cut) && entry.security != Security::Bogus);
        usable.max_by_key(|entry| (entry.received(), entry.expires))
    }

    /// Keeps an entry whole, unless one that is trusted more is there. A TTL of zero is used
    /// once, and not kept (RFC 2181 section 8).
    pub fn put(&self, entry: Entry, now: Time) -> Arc<Entry> {
        let entry = Arc::new(entry);
        let key = Key {
            octets: entry.octets.clone(),
            name_size: entry.name().size() as u8,
            rtype: entry.rtype(),
            used_for: entry.used_for,
        };
        let old = self.entries.peek(&key.sought());
        let is_better = |old: &Arc<Entry>| {
            let standing = |entry: &Entry| {
                (
                    entry.security != Security::Bogus,
                    entry.security != Security::Unchecked,
                    entry.rank,
                )
            };
            let is_due = old.is_being_refreshed.load(Ordering::Relaxed)
                && entry.security >= Security::Insecure;
            let makes_way = old.security == Security::Bogus
                || entry.security == Security::Bogus && old.security == Security::Unchecked;
            let stands = old.is_alive(now) && old.realm == entry.realm;
            stands && !is_due && !makes_way && standing(old) > standing(&entry)
        };
        if old.as_ref().is_some_and(is_better) {
            return entry;
        }
        // The old key would keep the old entry alive.
        if old.is_some() {
            self.entries.remove(&key.sought());
        }
        if entry.ttl > 0 {
            self.entries.insert(key, entry.clone());
        }
        self.note_change(entry.name(), entry.used_for);
        entry
    }

    /// Forgets this entry, unless another has taken its place.
    pub fn retract(&self, entry: &Arc<Entry>) {
        let (name, rtype, used_for) = (entry.name(), entry.rtype(), entry.used_for);
        let kept = self.entries.peek(&Sought(name.wire(), rtype, used_for));
        if kept.is_some_and(|kept| Arc::ptr_eq(&kept, entry)) {
            self.forget(name, rtype, used_for);
        }
    }

    pub fn forget(&self, folded: Name<'_>, rtype: Rtype, used_for: Use) {
        self.entries.remove(&Sought(folded.wire(), rtype, used_for));
        self.note_change(folded, used_for);
    }

    #[inline]
    pub fn stripe(&self, folded: Name<'_>) -> u16 {
        (self.stripe_hasher.hash_one(folded.wire()) as u16 % STRIPES as u16).max(1)
    }

    #[inline]
    pub fn changes(&self, stripe: u16) -> u32 {
        self.changes[usize::from(stripe) % STRIPES].load(Ordering::Acquire)
    }

    fn note_change(&self, folded: Name<'_>, used_for: Use) {
        if used_for.is_answer() {
            self.changes[usize::from(self.stripe(folded))].fetch_add(1, Ordering::Release);
        }
    }

    pub fn failure(&self, key: &Matter, now: Time) -> Option<Failure> {
        self.failures
            .get(key)
            .filter(|failed| failed.expires > now.millis)
            .map(|failed| failed.failure)
    }

    pub fn fail(&self, key: Matter, failure: Failure, now: Time) {
        let recent = self
            .failures
            .peek(&key)
            .filter(|old| old.expires + FAILURE_TTL.1 * 1000 > now.millis);
        let seconds = recent.map_or(FAILURE_TTL.0, |old| (old.seconds * 2).min(FAILURE_TTL.1));
        self.failures.insert(
            key,
            Failed {
                failure,
                seconds,
                expires: now.millis + seconds * 1000,
            },
        );
    }

    pub fn forget_failures(&self) {
        self.failures.clear();
    }

    /// The entries that hold records or denials of their own.
    pub fn entries(&self) -> impl Iterator<Item = Arc<Entry>> {
        let is_own = |e: &Arc<Entry>| {
            e.used_for.is_answer() || e.is_referral() && e.outcome == Outcome::Data
        };
        self.all().filter(is_own)
    }

    pub fn all(&self) -> impl Iterator<Item = Arc<Entry>> {
        self.entries.iter().map(|(_, entry)| entry)
    }

    /// A name error above the name hides it, and goes too.
    pub fn flush(&self, name: Name<'_>) {
        let hides =
            |entry: &Entry| entry.outcome == Outcome::NameError && name.is_within(entry.name());
        self.entries
            .retain(|_, entry| !entry.name().is_within(name) && !hides(entry));
        self.failures
            .retain(|failed, _| !failed.ask.name.name().is_within(name));
        self.note_all_changed();
    }

    /// Forgets what lies below the delegations in served zones.
    pub fn forget_delegated(&self) {
        self.entries.retain(|_, entry| entry.realm.cut == 0);
        self.note_all_changed();
    }

    fn note_all_changed(&self) {
        self.changes[1..]
            .iter()
            .for_each(|count| _ = count.fetch_add(1, Ordering::Release));
    }

    pub fn size(&self) -> u64 {
        self.entries.weight()
    }
}

/// What was alive at this time may still be served stale.
pub fn stale_limit(now: Time) -> Time {
    Time {
        millis: now.millis.saturating_sub(MAX_STALE * 1000),
        unix: now.unix.saturating_sub(MAX_STALE),
    }
}

/// The types that an answer may be filed under.
#[inline]
pub fn filed_under(qtype: Rtype) -> impl Iterator<Item = Rtype> {
    let alias = (!qtype.may_share_with_cname()).then_some(Rtype::CNAME);
    [Some(qtype), alias, Some(EVERY_TYPE)].into_iter().flatten()
}

/// Glue and additional data never become answers (RFC 2181 section 5.4.1).
#[inline]
fn answers(entry: &Entry, qtype: Rtype, cut: u8) -> bool {
    let is_about_it = entry.rtype() == qtype || entry.outcome != Outcome::NoData;
    is_about_it && entry.security != Security::Unchecked && entry.realm.cut == cut
}

impl Key {
    #[inline]
    fn sought(&self) -> Sought<'_> {
        Sought(
            &self.octets[..self.name_size.into()],
            self.rtype,
            self.used_for,
        )
    }
}

impl Hash for Sought<'_> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write(self.0);
        state.write_u32(u32::from(self.1.0) << 8 | self.2 as u32);
    }
}

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.sought().hash(state);
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Key) -> bool {
        self.sought() == other.sought()
    }
}

impl Eq for Key {}

impl Equivalent<Key> for Sought<'_> {
    #[inline]
    fn equivalent(&self, key: &Key) -> bool {
        *self == key.sought()
    }
}

impl Weighter<Key, Arc<Entry>> for BySize {
    fn weight(&self, _: &Key, entry: &Arc<Entry>) -> u64 {
        entry.size()
    }
}
