//! Making, changing and deleting zones through the API. Each is one change of the register, as
//! a load is.

use std::collections::HashSet;

use anyhow::{anyhow, bail, ensure};
use zonecut_keeper::{Entry, Fate, ZoneId};
use zonecut_zone::Zone;

use super::{Hub, account};
use crate::clock::now;
use crate::operations::Refused;
use crate::register::{Listed, Register, Traits};

impl Hub {
    /// A primary needs `records`.
    pub fn make(&self, id: &ZoneId, listed: Listed, records: Option<Zone>) -> anyhow::Result<()> {
        self.register
            .change(|register| self.enlist(register, id, listed, records))
    }

    /// Serves a deleted zone again, or any other whose records are stored and not in use.
    pub fn restore(&self, id: &ZoneId) -> anyhow::Result<()> {
        self.register.change(|register| {
            let is_kept = || {
                let mut kept = self.keeper.kept().into_iter();
                kept.any(|it| it.id == *id && it.kind == zonecut_store::Kind::Primary)
            };
            let mut listed = register.get(id).cloned().unwrap_or_default();
            if self.keeper.config(id).is_none() && listed.traits.primaries.is_empty() && !is_kept()
            {
                bail!(Refused::Absent(format!("nothing is stored for `{id}`")));
            }
            let template = register.choose(id, listed.template.as_deref())?;
            (listed.template, listed.deleted) = (Some(template.name.to_string()), None);
            self.enlist(register, id, listed, None)
        })
    }

    pub fn delete(&self, id: &ZoneId) -> anyhow::Result<()> {
        self.register.change(|register| {
        let listed = register.get(id).filter(|it| it.is_served() && register.owns(id));
        let Some(listed) = listed.cloned() else {
            bail!("`{id}` was not made through the API; take it out of the configuration or its catalog");
        };
        let deleted = Some(now());
        register.set(id, Listed { deleted, ..listed }).map_err(unavailable)?;
        account::of(self.keeper.delist(id));
        Ok(())
        })
    }

    pub fn deleted(&self) -> HashSet<ZoneId> {
        let register = self.register.get();
        let all = register
            .deleted()
            .filter(|id| self.keeper.config(id).is_none());
        all.cloned().collect()
    }

    /// Whether it is the register that says if the zone is signed.
    pub fn decides_signing(&self, id: &ZoneId) -> bool {
        let (register, config) = (self.register.get(), self.keeper.config(id));
        register.get(id).is_some()
            && config.is_some_and(|it| !register.is_signed_by_config(id, &it))
    }

    /// Gives a served zone other traits. Of one that was not made here, only `sign` can change.
    pub fn revise(&self, id: &ZoneId, change: impl FnOnce(&mut Traits)) -> anyhow::Result<()> {
        self.register.change(|register| {
            let status = self
                .keeper
                .status_of(id)
                .ok_or_else(|| Refused::absent(id))?;
            let old = register.get(id).cloned().unwrap_or_default();
            let (mut new, current) = (old.clone(), &*status.config);
            change(&mut new.traits);
            if new == old {
                return Ok(());
            }
            let sign = old.traits.sign;
            let is_own = old.is_served() && register.owns(id);
            ensure!(
                status.membership.is_none() && !current.is_catalog(),
                "`{id}` is a catalog, or comes from one; change the configuration"
            );
            ensure!(
                is_own
                    || old.traits
                        == Traits {
                            sign,
                            ..new.traits.clone()
                        },
                "`{id}` has its settings from the configuration; change them there"
            );
            ensure!(
                new.traits.sign != Some(false) || !register.is_signed_by_config(id, current),
                "`{id}` has `sign = true` in the configuration; take that out first, and reload"
            );
            let config = register.config(id, &new, Some(current))?;
            if config != *current {
                let entry = self.keeper.reconfigure(id, config.into());
                if let Err(cause) = entry.map_err(anyhow::Error::msg).and_then(taken) {
                    _ = self.keeper.reconfigure(id, status.config.clone());
                    return Err(cause);
                }
            }
            register.set(id, new).map_err(|cause| {
                _ = self.keeper.reconfigure(id, status.config.clone());
                unavailable(cause)
            })
        })
    }

    /// Deletes what is stored for a zone and not in use, and with that the way to bring it back.
    pub fn purge(&self, id: &ZoneId) -> anyhow::Result<()> {
        self.register.change(|register| {
            let is_over = register.get(id).is_some_and(|it| !it.is_served());
            let is_over = is_over && self.keeper.config(id).is_none();
            if !is_over || self.keeper.kept().iter().any(|it| it.id == *id) {
                self.keeper.purge(id).map_err(anyhow::Error::msg)?;
            }
            match is_over {
                true => register.forget(id),
                false => Ok(()),
            }
        })
    }

    /// The register comes last, so that a crash leaves no zone that has no records.
    fn enlist(
        &self,
        register: &mut Register,
        id: &ZoneId,
        listed: Listed,
        records: Option<Zone>,
    ) -> anyhow::Result<()> {
        if self.keeper.config(id).is_some() {
            bail!(Refused::Conflict(format!("`{id}` is served already"), None));
        }
        let config = register.config(id, &listed, None)?;
        let entries = self.keeper.enlist(config.into(), records);
        let entries = entries.map_err(|cause| unavailable(anyhow!(cause)))?;
        let name = id.to_string();
        let is_hidden = |it: &Entry| it.subject == name && matches!(it.fate, Fate::Hidden);
        let result = match entries.iter().any(is_hidden) {
            true => Err(anyhow!(
                "`{id}` lies below a DNAME of a served zone; take that out first"
            )),
            false => (self.keeper.host().storage.sync())
                .and_then(|()| register.set(id, listed))
                .map_err(unavailable),
        };
        account::of(entries);
        result.inspect_err(|_| _ = account::of(self.keeper.delist(id)))
    }
}

fn taken(entry: Entry) -> anyhow::Result<()> {
    let cause = match &entry.fate {
        Fate::Rejected { why, .. } => Some(anyhow!("the zone was {why}")),
        _ => None,
    };
    account::of(vec![entry]);
    cause.map_or(Ok(()), Err)
}

fn unavailable(cause: anyhow::Error) -> anyhow::Error {
    Refused::Unavailable(format!("{cause:#}")).into()
}
