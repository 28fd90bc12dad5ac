//! What the operations on zones ask of the hub.

use std::sync::Arc;

use anyhow::{Context, ensure};
use zonecut_config::words;
use zonecut_store::Kind;
use zonecut_wire::{FoldedName, NameBuf};
use zonecut_zone::{ChangeSet, History, Zone};

use super::slot::Slot;
use super::{Hub, lock};
use crate::results::{Role, ZoneStatus};

impl Hub {
    /// Each zone that is served or stored, in canonical order.
    pub fn statuses(&self) -> Vec<ZoneStatus> {
        let mut rows: Vec<_> = self
            .slots
            .load()
            .values()
            .map(|slot| (slot.name.clone(), self.status_of(slot)))
            .collect();
        rows.extend(
            self.storage
                .idle()
                .keys()
                .filter(|(_, kind)| *kind == Kind::Primary)
                .map(|(name, _)| {
                    let problem = Some(
                        "not configured, but its updates are stored; see `zonecut zone purge`"
                            .into(),
                    );
                    let (serial, records, expires, catalog) = Default::default();
                    let zone = name.to_string();
                    (
                        name.clone(),
                        ZoneStatus {
                            zone,
                            role: Role::Stored,
                            serving: false,
                            serial,
                            records,
                            expires,
                            catalog,
                            problem,
                        },
                    )
                }),
        );
        rows.sort_by(|a, b| a.0.cmp(&b.0));
        rows.into_iter().map(|(_, status)| status).collect()
    }

    /// The current version, and the changes that led to it.
    pub fn current(&self, name: &NameBuf) -> anyhow::Result<(Zone, History)> {
        let slot = self.served_slot(name)?;
        let view = slot.view();
        Ok((
            view.zone.clone().context("the zone is not loaded")?,
            view.history.clone(),
        ))
    }

    /// What leads from the zone's file to the live zone, without what signing has added.
    pub fn changes_since_file(&self, name: &NameBuf) -> anyhow::Result<ChangeSet> {
        let slot = self.served_slot(name)?;
        let versions = {
            let state = slot.state();
            state.source.clone().zip(state.zone.clone())
        };
        let (file, live) =
            versions.context("the zone has no file to compare with; give a serial")?;
        let changes = file.difference(&live, usize::MAX).unwrap_or_default();
        Ok(slot.state().plain(&live, changes))
    }

    /// Brings back the records of `serial`, and returns the new serial.
    pub fn return_to(self: &Arc<Self>, name: &NameBuf, serial: u32) -> anyhow::Result<u32> {
        self.roll_back(&self.served_slot(name)?, serial)
    }

    /// Deletes the stored updates of a zone that is not served.
    pub fn purge(&self, name: &NameBuf) -> anyhow::Result<()> {
        let _roster = lock(&self.roster);
        let is_primary = self
            .slot(name)
            .is_some_and(|slot| slot.kind == Kind::Primary);
        ensure!(
            !is_primary,
            "`{name}` is served; take it out of the configuration and reload first"
        );
        let journal = self.storage.idle().remove(&(name.clone(), Kind::Primary));
        journal
            .with_context(|| format!("nothing is stored for `{name}`"))?
            .remove()?;
        Ok(())
    }

    fn served_slot(&self, name: &NameBuf) -> anyhow::Result<Arc<Slot>> {
        self.slot(name)
            .with_context(|| format!("`{name}` is not served; `zonecut status` lists the zones"))
    }

    fn status_of(&self, slot: &Slot) -> ZoneStatus {
        let (view, snapshot) = (slot.view(), self.snapshot.load());
        let served = snapshot
            .catalog
            .get(FoldedName::new(slot.name.name()).name());
        let serving = served.is_some_and(|served| served.zone().is_some());
        let hidden = (!serving && view.is_valid).then(|| "it lies below a DNAME".into());
        let is_secondary = slot.kind == Kind::Secondary;
        ZoneStatus {
            zone: slot.name.to_string(),
            role: if is_secondary {
                Role::Secondary
            } else {
                Role::Primary
            },
            serving,
            serial: view.zone.as_ref().map(|zone| zone.soa().serial),
            records: view.zone.as_ref().map(Zone::record_count),
            expires: (is_secondary && view.zone.is_some()).then(|| words::time(view.expires)),
            catalog: view
                .membership
                .as_ref()
                .map(|membership| membership.catalog.to_string()),
            problem: view.problem.clone().or(hidden),
        }
    }
}
