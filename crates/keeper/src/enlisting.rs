//! Zones that come and go one at a time, between two loads.

use std::sync::Arc;

use zonecut_config::{Source, ZoneConfig};
use zonecut_zone::Zone;
use zonecut_zonefile::Report;

use crate::host::{Host, Loaded};
use crate::id::ZoneId;
use crate::keeper::{Keeper, Showing, Slot, Slots};
use crate::outcome::{Entry, Fate};
use crate::reload::Task;
use crate::{Attempt, lock};

impl<H: Host> Keeper<H> {
    /// Adds a zone that has no file. A primary gets `records`, or else goes on from what is stored.
    /// If it cannot be stored and served, nothing is published.
    pub fn enlist(&self, config: Arc<ZoneConfig>, records: Option<Zone>) -> Attempt<Vec<Entry>> {
        let _roster = lock(&self.roster);
        let id = ZoneId::of(&config).filter(|id| self.slot(id).is_none());
        let slot = Slot::new(id.ok_or("the zone is served already")?, config.clone());
        let is_new = records.is_some();
        let loaded = records.map(|zone| Loaded {
            origin: None,
            zone: Some(zone),
            report: Report::default(),
        });
        let task = Task::stale(slot.clone(), config.clone(), loaded);
        self.bring_up(&task, &[], is_new);
        let entry = task.into_entry();
        let is_stored = self.step(&slot, Showing::Later, |life, _| {
            life.gate().journal().is_some()
        });
        let trouble = match &entry.fate {
            Fate::Rejected { why, .. } => Some(format!("the zone was {why}")),
            _ if config.source != Source::Store || is_stored == Some(true) => None,
            _ => Some(lock(&slot.face).problem.as_deref().unwrap_or("").into()),
        };
        if let Some(cause) = trouble {
            self.retire(&slot);
            return Err(cause);
        }
        let mut slots = self.configured();
        slots.insert(slot.id.clone(), slot.clone());
        let others = self.rearrange(slots, vec![slot], &config);
        Ok([entry].into_iter().chain(others).collect())
    }

    /// Loads one zone with other settings.
    pub fn reconfigure(&self, id: &ZoneId, config: Arc<ZoneConfig>) -> Attempt<Entry> {
        let old = self.config(id).filter(|old| old.listing != config.listing);
        let entry = self.load_one(id, false, |_| config.clone())?;
        let _roster = lock(&self.roster);
        for member in old.iter().flat_map(|old| [&config, old]) {
            self.rearrange(self.configured(), Vec::new(), member);
        }
        Ok(entry)
    }

    /// Ends a zone. All that is stored for it stays.
    pub fn delist(&self, id: &ZoneId) -> Vec<Entry> {
        let _roster = lock(&self.roster);
        let mut slots = self.configured();
        let gone = slots.shift_remove(id);
        let config = gone.map(|slot| lock(&slot.face).config.clone());
        config.map_or_else(Vec::new, |it| self.rearrange(slots, Vec::new(), &it))
    }

    /// All but the members of catalogs that we follow.
    pub(crate) fn configured(&self) -> Slots<H> {
        let mut slots = Slots::clone(&self.slots.load());
        slots.retain(|_, slot| lock(&slot.face).membership.is_none());
        slots
    }

    /// Publishes `slots`, with new versions of the catalogs that are to list `member`, or no longer.
    fn rearrange(
        &self,
        slots: Slots<H>,
        mut changed: Vec<Arc<Slot<H>>>,
        member: &ZoneConfig,
    ) -> Vec<Entry> {
        let mut entries = Vec::new();
        if let Some(listing) = &member.listing {
            let wanted = |slot: &Arc<Slot<H>>| lock(&slot.face).wanted_config();
            let all = Vec::from_iter(slots.values().map(wanted));
            let catalogs = slots.values().zip(&all).filter(|(slot, config)| {
                config.source == Source::Catalog && slot.id.name == listing.catalog
            });
            for (slot, config) in catalogs {
                let task = Task::stale(slot.clone(), config.clone(), None);
                self.bring_up(&task, &all, false);
                entries.push(task.into_entry());
                changed.push(slot.clone());
            }
        }
        entries.extend(self.settle(slots, self.snapshot().rules.clone(), changed, false));
        entries
    }
}
