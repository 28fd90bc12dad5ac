//! The views and filters of a configuration, put together.

use std::collections::HashMap;
use std::sync::Arc;

use zonecut_authority::Acl;
use zonecut_policy::{Filter, LocalNames, Policy, Roster, Shaping, View};

use super::shaping::ShapingConfig;
use super::table::Table;
use super::{Config, FilterConfig, ZoneConfig};

impl Config {
    /// `filter` gives each filter its rules.
    pub fn policy(&self, filter: impl FnMut(&FilterConfig) -> Filter) -> Policy {
        let filters = Vec::from_iter(self.filters.iter().map(filter).map(Arc::new));
        let (nothing, roster) = (ShapingConfig::default(), |list: &Acl| {
            Arc::new(Roster::of(list.clone()))
        });
        let common = self.resolver.as_ref().map_or(&nothing, |it| &it.shaping);
        let shaping = |own: &ShapingConfig, view: Option<&Arc<str>>| {
            let all = self.filters.iter().zip(&filters);
            Shaping {
                filters: all
                    .filter(|it| it.0.is_for(view))
                    .map(|it| it.1.clone())
                    .collect(),
                ..own.over(common)
            }
        };
        let fallback = View {
            query: self.allow_query.as_ref().map(roster),
            recursion: self
                .resolver
                .as_ref()
                .map(|it| roster(&it.allow))
                .unwrap_or_default(),
            shaping: shaping(&nothing, None),
            ..View::default()
        };
        let owners = std::collections::HashSet::<_>::from_iter(
            (self
                .zones
                .iter()
                .chain(self.templates.iter().map(|it| &it.zone)))
            .filter_map(|it| it.view.as_ref()),
        );
        let named = self.views.iter().map(|it| {
            let view = View {
                name: Some(it.name.clone()),
                query: it.query.as_ref().map(roster).or(fallback.query.clone()),
                recursion: it
                    .recursion
                    .as_ref()
                    .map_or(fallback.recursion.clone(), roster),
                has_zones: owners.contains(&it.name),
                resolver: it.resolver,
                shaping: shaping(&it.shaping, Some(&it.name)),
                ..View::default()
            };
            (view, it.clients.clone(), it.destinations.clone())
        });
        let named = named.collect();
        Policy::new(fallback, named, self.blackhole.clone(), filters.clone())
    }

    /// Those of the resolver, and those of each view.
    pub fn local_names(&self) -> impl Iterator<Item = &LocalNames> {
        let common = self.resolver.iter().map(|it| &it.shaping);
        let all = common.chain(self.views.iter().map(|it| &it.shaping));
        all.filter_map(ShapingConfig::local)
    }

    /// For each common secondary that everybody may see, and whose key selects a view: the cause
    /// and the help. A primary with the same views would give it that view's zone.
    pub fn keys_without_views(&self) -> Vec<(String, String)> {
        let mut selected = HashMap::new();
        for view in &self.views {
            let grants = view.clients.grants().iter().filter(|it| !it.excludes);
            for key in grants.filter_map(|it| it.key.as_ref()) {
                selected.entry(key).or_insert(&view.name);
            }
        }
        let slip = |zone: &ZoneConfig| {
            let groups = zone
                .groups
                .iter()
                .flat_map(|it| it.iter().map(|(_, it)| it));
            let open = groups.chain([zone]).filter(|it| it.access.query.is_none());
            let peers = open
                .filter_map(ZoneConfig::upstream)
                .flat_map(|it| &it.primaries);
            let mut keys = peers.filter_map(|peer| Some(peer.key.as_ref()?.name().to_buf()));
            let (key, view) = keys.find_map(|key| selected.get_key_value(&key))?;
            let name = zone.name.as_ref()?;
            Some((
                format!(
                    "`{name}` is fetched with the key `{key}`, which selects the view `{view}`, but is served outside that view too"
                ),
                format!("add `view = \"{view}\"` to the zone, or fetch it with another key"),
            ))
        };
        let common = self
            .zones
            .iter()
            .filter(|it| it.view.is_none() && !selected.is_empty());
        common.filter_map(slip).collect()
    }

    pub(super) fn view_of(&self, table: &mut Table<'_>) -> Option<Arc<str>> {
        table.string("view", "the name of a `[[view]]`", |text| {
            self.view_named(text)
        })
    }

    pub(super) fn view_named(&self, name: &str) -> Option<Arc<str>> {
        let mut names = self.views.iter().map(|view| &view.name);
        names.find(|it| ***it == *name).cloned()
    }
}
