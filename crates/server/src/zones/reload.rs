//! Making the running zones agree with the configuration and the files.

use std::collections::HashMap;
use std::fmt::Display;
use std::sync::Arc;

use zonecut_authority::Member;
use zonecut_config::words;
use zonecut_config::{Config, Source, ZoneConfig};
use zonecut_store::Kind;
use zonecut_wire::NameBuf;
use zonecut_zonefile::{Diagnostic, Inputs, Report};

use super::primary::{Rejection, Taken};
use super::slot::Slot;
use super::{Hub, clashes, lock, now};
use crate::loader::{self, Loaded};
use crate::results::{Outcome, Reloaded};

pub type Slots = HashMap<NameBuf, Arc<Slot>>;

/// What one load has to tell, which goes to the log and to whoever asked for it.
struct Account(Reloaded);

impl Hub {
    /// Reads the files that may have changed, adds and removes zones, and publishes the result.
    pub fn load(self: &Arc<Self>, config: Config) -> Reloaded {
        let reply = self.take_config(config);
        zonecut_net::release_free_memory();
        reply
    }

    fn take_config(self: &Arc<Self>, config: Config) -> Reloaded {
        let _roster = lock(&self.roster);
        self.sources.store(config.sources.into());
        let old = self.slots.load_full();
        // The originals lie scattered over what parsing has freed, and would keep all of that.
        let configs: Vec<_> = config.zones.iter().cloned().map(Arc::new).collect();
        drop(config.zones);
        let known: Vec<_> = configs
            .iter()
            .map(|config| known_slot(config, &old))
            .collect();
        let is_stale = |(config, slot): &(&Arc<ZoneConfig>, &Option<Arc<Slot>>)| {
            let (before, inputs) = slot
                .as_ref()
                .map(|slot| slot.view())
                .map(|v| (v.config.clone(), v.inputs.clone()))
                .unzip();
            // Its keys may have been deleted, to end its signing.
            let has_keys = slot
                .as_ref()
                .is_some_and(|slot| slot.view().signing_due.is_some());
            let is_same =
                before.as_ref() == Some(config) && inputs.is_some_and(|inputs| inputs.unchanged());
            config.file().is_some() && (!is_same || has_keys && config.sign.is_none())
        };
        let stale: Vec<_> = configs
            .iter()
            .zip(&known)
            .map(|pair| is_stale(&pair))
            .collect();
        let files = configs.iter().zip(&stale).filter(|pair| *pair.1);
        let files: Vec<_> = files
            .filter_map(|(config, _)| Some((config.name.as_ref(), config.file()?)))
            .collect();
        let mut fresh = if old.is_empty() {
            loader::load_first(&files)
        } else {
            loader::load_again(&files)
        }
        .into_iter();

        let (mut slots, mut work) = (Slots::new(), Vec::new());
        let mut account = Account(Reloaded::default());
        for ((config, known), stale) in configs.iter().zip(known).zip(stale) {
            let loaded = if stale { fresh.next() } else { None };
            let Some(name) = account.name(config, known.as_deref(), loaded.as_ref(), &slots) else {
                continue;
            };
            let slot = known
                .filter(|slot| slot.name == name)
                .unwrap_or_else(|| Slot::new(name.clone(), config.clone()));
            slot.configure(config.clone());
            slot.view().membership = None;
            slots.insert(name, slot.clone());
            work.push((slot, loaded));
        }
        // A slot that is replaced must hand its journal back before the new one looks for it.
        let is_replaced = |slot: &&Arc<Slot>| {
            slots
                .get(&slot.name)
                .is_some_and(|new| !Arc::ptr_eq(new, slot))
        };
        old.values()
            .filter(is_replaced)
            .for_each(|slot| self.retire(slot));

        let outcomes = loader::in_parallel(&work, |(slot, loaded)| {
            self.bring_up(slot, loaded.as_ref(), &configs)
        });
        for ((slot, loaded), outcome) in work.into_iter().zip(outcomes) {
            account.outcome(self, &slot, loaded, outcome);
        }
        let mut removed = self.settle(slots, config.settings.into(), |conflict| {
            let file = self
                .slot(&conflict.zone)
                .and_then(|slot| Some(slot.config().file()?.path.clone()));
            account.0.report(&Report::new(
                &file.unwrap_or_default(),
                vec![conflict.problem()],
            ));
            account.failure(&conflict.zone, "refused, and answers SERVFAIL");
        });
        removed.sort();
        removed
            .iter()
            .for_each(|name| account.0.add(name, Outcome::Removed));
        account.0
    }

    /// Returns `None` if there was no file to take.
    fn bring_up(
        self: &Arc<Self>,
        slot: &Arc<Slot>,
        loaded: Option<&Loaded>,
        all: &[Arc<ZoneConfig>],
    ) -> Option<Result<Taken, Rejection>> {
        let file = match slot.config().source {
            Source::Primaries(_) => {
                self.restore_copy(slot);
                return None;
            }
            Source::File(_) => loaded?.zone.clone(),
            Source::Catalog => {
                let members = all
                    .iter()
                    .filter(|zone| zone.member_of.as_ref() == Some(&slot.name));
                Member::catalog(
                    slot.name.name(),
                    now() as u32,
                    members.filter_map(|zone| Some(zone.name.as_ref()?.name())),
                )
            }
        };
        slot.view().problem = None;
        Some(self.take_file(slot, file))
    }
}

impl Account {
    /// The name to serve a zone under, unless it has none or is given twice.
    fn name(
        &mut self,
        config: &ZoneConfig,
        known: Option<&Slot>,
        loaded: Option<&Loaded>,
        taken: &Slots,
    ) -> Option<NameBuf> {
        let stated = loaded.and_then(|loaded| loaded.origin.as_ref());
        // A broken file may seem to be about another zone.
        let sound = stated.filter(|_| loaded.is_some_and(|loaded| loaded.zone.is_some()));
        let name = config
            .name
            .as_ref()
            .or(sound)
            .or(known.map(|slot| &slot.name))
            .or(stated);
        let path = config
            .file()
            .map(|file| file.path.clone())
            .unwrap_or_default();
        match name {
            Some(name) if !taken.contains_key(name) => return Some(name.clone()),
            Some(name) => {
                let error = Diagnostic::new(
                    "duplicate",
                    format!("`{name}` is given twice"),
                    "give it once",
                );
                self.0.report(&Report::new(&path, vec![error]));
            }
            None => loaded
                .iter()
                .for_each(|loaded| self.0.report(&loaded.report)),
        }
        self.failure(&words::path(&path), "refused");
        None
    }

    fn outcome(
        &mut self,
        hub: &Hub,
        slot: &Slot,
        loaded: Option<Loaded>,
        outcome: Option<Result<Taken, Rejection>>,
    ) {
        let (name, config) = (&slot.name, slot.config());
        let (zone, history) = {
            let view = slot.view();
            (view.zone.clone(), view.history.clone())
        };
        let is_sound = loaded
            .as_ref()
            .map_or(zone.is_some(), |loaded| loaded.zone.is_some());
        loaded
            .iter()
            .for_each(|loaded| self.0.report(&loaded.report));
        let cause = match (outcome, &zone) {
            (None, _) => {
                let outcome = match slot.kind == Kind::Secondary {
                    true => Outcome::Secondary,
                    false => Outcome::Unchanged,
                };
                self.0.add(name, outcome);
                return;
            }
            (Some(Ok(taken)), Some(zone)) if is_sound => {
                let (serial, records) = (zone.soa().serial, zone.record_count());
                let outcome = match taken {
                    Taken::Merged => Outcome::Merged { serial, records },
                    _ => Outcome::Loaded { serial, records },
                };
                self.0.add(name, outcome);
                if let Taken::WithOldSerial = taken {
                    self.0.warn(&format!("`{name}` has changed but its serial has not risen, so secondaries will not notice"));
                }
                // A copy, for the reason that the configurations are copied.
                slot.view().inputs = (loaded.as_ref())
                    .map(|loaded| loaded.report.inputs.clone())
                    .unwrap_or_default();
                return;
            }
            (Some(Ok(_)), _) => "refused".into(),
            (Some(Err(Rejection::Store(error))), _) => {
                format!("not taken: {}", hub.storage.explain(&error))
            }
            (Some(Err(Rejection::Keys(error))), _) => format!("not signed: {error:#}"),
            (Some(Err(rejection)), _) => {
                config.file().inspect(|file| {
                    self.0.report(&match &rejection {
                        Rejection::Clashes(all) if !all.is_empty() => {
                            clashes::report(name.name(), file, all, &history)
                        }
                        Rejection::Signed => clashes::whole_file(
                            &file.path,
                            "the file is signed, and lacks updates that the zone has had",
                        ),
                        _ => clashes::whole_file(
                            &file.path,
                            "the file's changes and the updates together break a rule",
                        ),
                    });
                });
                "refused for a conflict with updates".into()
            }
        };
        let fate = zone.map_or("answers SERVFAIL".into(), |zone| {
            format!("serial {} stays", zone.soa().serial)
        });
        self.failure(name, &format!("{cause}, and {fate}"));
        let mut view = slot.view();
        (view.inputs, view.problem) = (Inputs::default(), Some(format!("the file was {cause}")));
    }

    fn failure(&mut self, zone: &impl Display, result: &str) {
        self.0.add(zone, Outcome::Failed(result.into()));
    }
}

/// The slot of this name and kind, or the one that had this file and took its name from it.
fn known_slot(config: &Arc<ZoneConfig>, slots: &Slots) -> Option<Arc<Slot>> {
    let slot = match &config.name {
        Some(name) => slots.get(name),
        None => slots.values().find(|slot| slot.config() == *config),
    };
    slot.filter(|slot| slot.kind == Slot::kind_of(config))
        .cloned()
}
