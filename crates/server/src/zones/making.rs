//! Making, changing and deleting zones through the API. Each is one change of the register, as
//! a load is.

use std::collections::HashSet;

use anyhow::{anyhow, bail, ensure};
use zonecut_keeper::{Entry, Fate, KeyOrder, ZoneId};
use zonecut_store::Kind;
use zonecut_wire::{FoldedName, Rtype};
use zonecut_zone::{Found, Zone};

use super::{Hub, account};
use crate::clock::now;
use crate::operations::{Refused, told};
use crate::register::{Listed, Register, Traits};

impl Hub {
    /// A primary needs `records`.
    pub fn make(&self, id: &ZoneId, listed: Listed, records: Option<Zone>) -> anyhow::Result<()> {
        let is_primary = records.is_some();
        self.register.change(|register| {
            let (is_kept, was_deleted) = (self.is_kept(id), register.get(id).is_some_and(|it| it.deleted.is_some()));
            if is_kept && !was_deleted && self.keeper.config(id).is_none() {
                let text = format!(
                    "`{id}` is not served, but its records are stored; put its `[[zone]]` back, or run `zonecut zone restore` or `zonecut zone purge`"
                );
                bail!(Refused::Conflict(text, None));
            }
            // What a failure has stored would stand in the way of the next try.
            (self.enlist(register, id, listed, records)).inspect_err(|_| {
                if !is_kept && self.is_kept(id) {
                    _ = self.keeper.purge(id);
                }
            })
        })?;
        // A deleted zone of this name may have left a later serial, or keys.
        let is_wanted = self.keeper.config(id).is_some_and(|it| it.sign.is_some());
        match self.keeper.signing_status(id).map(|keys| keys.is_ending()) {
            _ if !is_primary => told(self.keeper.refresh(id, true)),
            Ok(true) if is_wanted => told(self.keeper.order_keys(id, KeyOrder::CancelUnsign)),
            Ok(false) if !is_wanted => self.revise(id, None, |it| it.sign = Some(true)),
            _ => Ok(()),
        }
    }

    /// After a load: lets go of the zones that a `[[zone]]` has taken over. Returns the warnings.
    pub fn review(&self, register: &mut Register) -> Vec<String> {
        let mut warnings = register.faults.clone();
        for (id, listed) in register.contested() {
            let status = self.keeper.status_of(&id);
            let template = register.choose(&id, listed.template.as_deref());
            if let Some(listing) = template.ok().and_then(|it| it.zone.listing)
                && (status.as_ref()).is_some_and(|it| it.config.listing.is_none())
            {
                warnings.push(format!(
                    "`{id}` has left the catalog `{0}`, so its secondaries drop it; give its `[[zone]]` `member-of = \"{0}\"` if they are to keep it",
                    listing.catalog
                ));
            }
            if status.is_some_and(|it| it.is_serving && it.problem.is_none()) {
                let released = Listed {
                    released: true,
                    ..listed
                };
                warnings.push(match register.set(&id, released) {
                    Ok(()) => format!(
                        "`{id}` was made through the API, and now has the settings and the records of its `[[zone]]`; `zonecut zone history` shows what has gone"
                    ),
                    Err(cause) => format!("{cause:#}"),
                });
            }
        }
        warnings
    }

    /// Serves a deleted zone again, or any other whose records are stored and not in use.
    pub fn restore(&self, id: &ZoneId) -> anyhow::Result<()> {
        self.register.change(|register| {
            let mut listed = register.get(id).cloned().unwrap_or_default();
            if self.keeper.config(id).is_none()
                && listed.traits.primaries.is_empty()
                && !self.is_kept(id)
            {
                bail!(Refused::Absent(format!("nothing is stored for `{id}`")));
            }
            let template = register.choose(id, listed.template.as_deref())?;
            listed.template = Some(template.name.to_string());
            (listed.deleted, listed.released) = (None, false);
            self.enlist(register, id, listed, None)
        })
    }

    pub fn delete(&self, id: &ZoneId) -> anyhow::Result<()> {
        self.register.change(|register| {
        let listed = register.get(id).filter(|it| it.is_served() && register.owns(id));
        let Some(listed) = listed.cloned() else {
            bail!("`{id}` has a `[[zone]]`, or comes from a catalog; take it out of the configuration, or of that");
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

    /// Gives a served zone other traits, or another template, which is the usual one if its name is
    /// empty. Of one that was not made here, only `sign` can change.
    pub fn revise(
        &self,
        id: &ZoneId,
        template: Option<&str>,
        change: impl FnOnce(&mut Traits),
    ) -> anyhow::Result<()> {
        self.register.change(|register| {
            let status = self
                .keeper
                .status_of(id)
                .ok_or_else(|| Refused::absent(id))?;
            let old = register.get(id).cloned().unwrap_or_default();
            let (mut new, current) = (old.clone(), &*status.config);
            change(&mut new.traits);
            if let Some(name) = template {
                let name = Some(name).filter(|it| !it.is_empty());
                new.template = Some(register.choose(id, name)?.name.to_string());
            }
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
                is_own || template.is_none() && old.traits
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
            ensure!(
                status.zone.is_some() || current.upstream().is_none() || !new.traits.primaries.is_empty() || !is_own,
                "`{id}` has had no transfer to go on from; wait for one, or delete it and make it anew"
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
            ensure!(
                !(register.owns(id) && register.get(id).is_some_and(Listed::is_served)),
                "`{id}` is served; delete it through the API first"
            );
            let is_over = register.get(id).is_some();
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
        let (snapshot, name) = (self.snapshot().clone(), FoldedName::new(id.name.name()));
        let parent = snapshot.zones_beside(id).choose(&name, Rtype::DS);
        let parent = parent.and_then(|it| it.zone());
        ensure!(
            !parent.is_some_and(|it| matches!(it.find(&name), Found::Dname(_))),
            "`{id}` lies below a DNAME of a served zone; take that out first"
        );
        let config = register.config(id, &listed, None)?;
        let entries = self.keeper.enlist(config.into(), records);
        account::of(entries.map_err(|cause| unavailable(anyhow!(cause)))?);
        let stored = (self.keeper.host().storage.sync()).and_then(|()| register.set(id, listed));
        (stored.map_err(unavailable)).inspect_err(|_| _ = account::of(self.keeper.delist(id)))
    }

    /// Whether it has a primary's records that are not in use.
    fn is_kept(&self, id: &ZoneId) -> bool {
        let mut kept = self.keeper.kept().into_iter();
        kept.any(|it| it.id == *id && it.kind == Kind::Primary)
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
