//! What the operations on the cache ask of the resolver.

use std::sync::Arc;

use anyhow::Context;
use tokio::runtime::Handle;
use zonecut_wire::Name;

use super::shared_cache::{Store, describe};
use super::{Recursion, Running};
use crate::clock::time;
use crate::results::{CacheEntry, Flushed};

impl Recursion {
    /// What is cached at and below a name. Each entry is put into words only when it is taken.
    pub fn cached(
        &self,
        name: Name<'_>,
    ) -> anyhow::Result<impl ExactSizeIterator<Item = CacheEntry> + use<>> {
        let (running, now) = (self.with_cache()?, time());
        let (snapshot, mut entries) = (self.hub.snapshot(), Vec::new());
        for engines in &running.all {
            let views = snapshot.rules.policy.views().iter();
            let users = views.filter(|view| engines.id != 0 && view.resolver == engines.id);
            let users = Arc::<[_]>::from_iter(users.filter_map(|view| view.name.clone()));
            let own = engines.resolver.entries_with_views(name).into_iter();
            entries.extend(own.map(|(entry, view)| {
                (entry, view.map_or_else(|| users.clone(), |it| [it].into()))
            }));
        }
        entries.retain(|(it, _)| it.remaining(now) > 0 || running.config.options.serve_stale);
        Ok(entries
            .into_iter()
            .map(move |(entry, views)| CacheEntry::new(&entry, &views, now)))
    }

    pub fn flush(&self, name: Name<'_>) -> anyhow::Result<Flushed> {
        let (running, entries) = (self.with_cache()?, self.cached(name)?.len());
        // The shared cache goes first, or it would fill this one again.
        let flush = |store: &Arc<Store>| {
            let prefixes = running.all.iter().map(|it| it.resolver.shared_prefix(name));
            let deleted = prefixes.map(|prefix| Handle::current().block_on(store.flush(&prefix)));
            deleted
                .sum::<Result<_, _>>()
                .map_err(|error| describe(&error))
        };
        let shared = running.store.as_ref().map(flush);
        running.all.iter().for_each(|it| it.resolver.flush(name));
        Ok(Flushed { entries, shared })
    }

    fn with_cache(&self) -> anyhow::Result<Arc<Running>> {
        self.running
            .load_full()
            .context("this server has no cache; add a `[resolver]` table, and reload")
    }
}
