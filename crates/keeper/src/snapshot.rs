//! All that queries are answered from, as of one moment.

use std::sync::Arc;

use zonecut_authority::{Authority, Catalog, Served, Settings};
use zonecut_policy::{Policy, View};
use zonecut_wire::FoldedName;

use crate::id::ZoneId;

/// What the configuration says beside the zones. It is published together with them.
#[derive(Debug, Default)]
pub struct Rules {
    pub settings: Settings,
    pub policy: Policy,
}

#[derive(Debug, Default)]
pub struct Snapshot {
    /// As the clients without a view see it.
    pub catalog: Catalog,
    pub rules: Arc<Rules>,
    /// By the numbers of the views, for those that have zones of their own.
    views: Vec<Option<Catalog>>,
}

impl Rules {
    /// A zone of a view that is not known is seen by nobody.
    pub fn number_of(&self, view: Option<&str>) -> u16 {
        self.policy.named(view).map_or(u16::MAX, |view| view.number)
    }
}

impl Snapshot {
    pub fn new(catalog: Catalog, rules: Arc<Rules>) -> Snapshot {
        let own = |view: &View| view.has_zones.then(|| catalog.seen_from(view.number));
        Snapshot {
            views: rules.policy.views().iter().map(own).collect(),
            catalog,
            rules,
        }
    }

    /// For a client without a view.
    #[inline]
    pub fn authority(&self) -> Authority<'_> {
        Authority::new(&self.catalog, &self.rules.settings)
    }

    #[inline]
    pub fn zones_of(&self, view: &View) -> &Catalog {
        let own = self.views.get(usize::from(view.number));
        own.and_then(Option::as_ref).unwrap_or(&self.catalog)
    }

    /// The zones that are seen together with this one.
    pub fn zones_beside(&self, id: &ZoneId) -> &Catalog {
        let view = self.rules.policy.named(id.view.as_deref());
        view.map_or(&self.catalog, |view| self.zones_of(view))
    }

    pub fn get(&self, id: &ZoneId) -> Option<&Served> {
        let served = self
            .zones_beside(id)
            .get(FoldedName::new(id.name.name()).name());
        served.filter(|served| (served.view == 0) == id.view.is_none())
    }

    pub fn id_of(&self, name: &zonecut_wire::NameBuf, view: u16) -> ZoneId {
        let view = self.rules.policy.views().get(usize::from(view));
        ZoneId {
            name: name.clone(),
            view: view.and_then(|view| view.name.clone()),
        }
    }
}
