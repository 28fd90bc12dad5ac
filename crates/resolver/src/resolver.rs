//! What all engines share.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use zonecut_authority::Catalog;
use zonecut_wire::Name;

use crate::aggressive::Chains;
use crate::anchors::Anchors;
use crate::annex::Annexes;
use crate::cache::Cache;
use crate::root_copy::RootCopy;
use crate::servers::Servers;
use crate::{Entry, Options, Rank};

/// The time, by two clocks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Time {
    /// Milliseconds from any start, by a clock that is never set. TTLs and time-outs use it.
    pub millis: u64,
    /// Seconds since 1970, for signatures.
    pub unix: u64,
}

impl Time {
    #[inline]
    pub(crate) fn seconds(self) -> u32 {
        self.unix.min(u32::MAX.into()) as u32
    }
}

/// The options, the caches and the trust anchors.
pub struct Resolver {
    pub(crate) options: Options,
    pub(crate) cache: Cache,
    pub(crate) chains: Chains,
    pub(crate) servers: Arc<Servers>,
    pub(crate) anchors: Arc<Anchors>,
    /// The zones that never leave this machine.
    pub(crate) special: Catalog,
    pub(crate) root: Arc<RootCopy>,
    pub(crate) annexes: Annexes,
    /// The version of the served zones at the last [`Resolver::follow_zones`].
    pub(crate) loaded: AtomicU32,
    /// A digest of the options that decide what is cached.
    pub(crate) identity: [u8; 16],
}

impl Resolver {
    /// Starts with empty caches.
    pub fn new(options: Options) -> Arc<Resolver> {
        let anchors = Anchors::new(&options.trust_anchors).into();
        Resolver::with(options, anchors, Arc::default()).into()
    }

    /// One with empty caches and other forward zones. It shares this one's trust anchors and its
    /// copy of the root, whatever `options` says of anchors.
    pub fn sibling(&self, options: Options) -> Arc<Resolver> {
        self.beside(options).into()
    }

    pub(crate) fn beside(&self, options: Options) -> Resolver {
        Resolver::with(options, self.anchors.clone(), self.root.clone())
    }

    fn with(options: Options, anchors: Arc<Anchors>, root: Arc<RootCopy>) -> Resolver {
        let part = options.cache_size / 32;
        Resolver {
            cache: Cache::new(part * 27, part),
            chains: Chains::new(part * 2),
            servers: Servers::new(part).into(),
            anchors,
            special: crate::local::special_zones(),
            root,
            annexes: Annexes::default(),
            loaded: AtomicU32::new(0),
            identity: crate::stored::identity(&options),
            options,
        }
    }

    /// The options that it was made with.
    pub fn options(&self) -> &Options {
        &self.options
    }

    /// What is cached at and below `name`, in canonical order. Some of it may have expired.
    pub fn entries(&self, name: Name<'_>) -> Vec<Arc<Entry>> {
        let all = self.entries_with_views(name).into_iter();
        all.map(|(entry, _)| entry).collect()
    }

    /// The same, each with the view whose own zone has led to it, if there is one.
    pub fn entries_with_views(&self, name: Name<'_>) -> Vec<(Arc<Entry>, Option<Arc<str>>)> {
        let own = self.cache.entries().filter(|it| it.name().is_within(name));
        let mut entries = Vec::from_iter(own.map(|entry| (entry, None)));
        for (view, annex) in self.annexes.named() {
            let theirs = annex.entries(name).into_iter();
            entries.extend(theirs.map(|entry| (entry, Some(view.clone()))));
        }
        entries.sort_by(|(a, x), (b, y)| (a.name(), a.rtype(), x).cmp(&(b.name(), b.rtype(), y)));
        entries
    }

    /// Forgets all that is known at and below `name`.
    pub fn flush(&self, name: Name<'_>) {
        self.cache.flush(name);
        self.chains.flush(name);
        self.servers.flush(name);
        self.annexes.all().iter().for_each(|it| it.flush(name));
    }

    /// Forgets which questions have failed, for when their cause may have been mended, and what
    /// the views' own zones have led to.
    pub fn forget_failures(&self) {
        self.annexes.clear();
        self.cache.forget_failures();
    }

    /// For when the served zones have been loaded anew. What their delegations have led to is
    /// forgotten, since those may lead elsewhere now, or be for some clients only.
    pub fn follow_zones(&self, zones: &Catalog) {
        self.loaded.store(zones.version(), Ordering::SeqCst);
        self.cache.forget_delegated();
        self.chains.forget_delegated();
    }

    /// Whether these zones are from before the last load.
    pub(crate) fn has_outlived(&self, zones: &Catalog) -> bool {
        // Versions wrap, and no question lasts for this many.
        const RECENT: u32 = 1 << 24;
        let loaded = self.loaded.load(Ordering::SeqCst);
        loaded != 0 && (1..RECENT).contains(&loaded.wrapping_sub(zones.version()))
    }

    /// The octets that cached records take, as they count towards the limit.
    pub fn cache_size(&self) -> u64 {
        let annexes = self.annexes.all();
        self.cache.size() + annexes.iter().map(|it| it.cache.size()).sum::<u64>()
    }

    /// Whether a step is the word of the public tree, and not that of a zone which is served,
    /// delegated or forwarded here.
    pub fn is_public(&self, step: &Entry) -> bool {
        let forward = self.options.forward(step.name(), &[]);
        let is_forwarded = forward.is_some_and(|(zone, _)| !zone.name().is_root());
        step.rank < Rank::Transfer
            && step.realm.cut == 0
            && (!is_forwarded || step.realm.is_fallback)
    }

    /// The part of the cache's size that is left for the memos of all threads.
    pub(crate) fn memo_size(&self) -> usize {
        (self.options.cache_size / 32) as usize
    }

    /// What has been learnt about the trust anchors (RFC 5011), as text to keep.
    pub fn save_anchors(&self) -> String {
        self.anchors.save()
    }

    /// Takes what [`Resolver::save_anchors`] gave, for the zones whose anchors are configured as
    /// they were then. On an error, which names the line, nothing is taken.
    pub fn load_anchors(&self, text: &str) -> Result<(), String> {
        self.anchors.load(text)
    }
}
