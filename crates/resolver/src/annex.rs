//! What a view's own zones lead to. It is resolved and cached apart, so that no other view gets it.
//!
//! Every other name is resolved as if the view had no zones. So the cache that all share has
//! nothing which one of them would not have got for itself.

use std::collections::HashMap;
use std::sync::{Arc, PoisonError, RwLock};

use zonecut_authority::Catalog;
use zonecut_wire::{FoldedName, Name, Rtype};

use crate::task::Task;
use crate::{Options, Resolver};

/// An annex may take the cache's size divided by this.
const SHARE: u64 = 32;

/// By the names of their views.
#[derive(Default)]
pub struct Annexes(RwLock<HashMap<Arc<str>, Arc<Resolver>>>);

impl Annexes {
    pub fn all(&self) -> Vec<Arc<Resolver>> {
        let all = self.0.read().unwrap_or_else(PoisonError::into_inner);
        all.values().cloned().collect()
    }

    pub fn named(&self) -> HashMap<Arc<str>, Arc<Resolver>> {
        (self.0.read().unwrap_or_else(PoisonError::into_inner)).clone()
    }

    pub fn clear(&self) {
        (self.0.write().unwrap_or_else(PoisonError::into_inner)).clear();
    }
}

impl Resolver {
    /// The one for a name, if a zone of the catalog's own view has the say about that.
    #[inline]
    pub(crate) fn annex(
        &self,
        zones: &Catalog,
        name: &FoldedName,
        qtype: Rtype,
    ) -> Option<Arc<Resolver>> {
        let view = zones.view_name()?;
        zones.choose(name, qtype).filter(|it| it.view != 0)?;
        Some(self.annex_of(view))
    }

    #[cold]
    fn annex_of(&self, view: &Arc<str>) -> Arc<Resolver> {
        let all = &self.annexes.0;
        let known = all
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .get(view)
            .cloned();
        known.unwrap_or_else(|| {
            let options = Options {
                cache_size: self.options.cache_size / SHARE,
                ..self.options.clone()
            };
            let new = Resolver {
                servers: self.servers.clone(),
                ..self.beside(options)
            };
            let mut all = all.write().unwrap_or_else(PoisonError::into_inner);
            all.entry(view.clone()).or_insert(new.into()).clone()
        })
    }
}

impl Task {
    /// The branch for one step of a client's answer, unless that is this one.
    pub fn in_annex(&self, name: Name<'_>, qtype: Rtype) -> Option<Task> {
        let zones = self.view.as_ref()?;
        let annex = self.resolver.annex(zones, &FoldedName::new(name), qtype)?;
        let mut task = Task::new(self.work().beside(annex, zones.clone()));
        task.place = self.place.clone();
        Some(task)
    }
}
