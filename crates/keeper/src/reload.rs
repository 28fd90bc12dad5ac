//! Making the running zones agree with the configuration and the files.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::sync::{Arc, Mutex};

use zonecut_authority::Member;
use zonecut_config::{Source, ZoneConfig, words};
use zonecut_store::Kind;
use zonecut_zone::Zone;
use zonecut_zonefile::{Diagnostic, Inputs, Report};

use crate::host::{Host, Loaded};
use crate::id::ZoneId;
use crate::keeper::{Keeper, Showing, Slot, Slots, read_members};
use crate::ledger::Tie;
use crate::life::Order;
use crate::outcome::{Entry, Fate, Rejection, Taken};
use crate::problems::Topic;
use crate::snapshot::Rules;
use crate::{Attempt, lock};

/// A zone, its slot if it has one, whether it is stale, and then its file.
type Survey<'c, H> = (
    &'c Arc<ZoneConfig>,
    Option<Arc<Slot<H>>>,
    bool,
    Option<Loaded>,
);

/// One configured zone in one load.
pub(crate) struct Task<H: Host> {
    slot: Arc<Slot<H>>,
    config: Arc<ZoneConfig>,
    /// Whether anything about it may have changed.
    is_stale: bool,
    loaded: Option<Loaded>,
    result: Mutex<Option<Done>>,
}

struct Done {
    result: Result<Taken, Rejection>,
    warnings: Vec<String>,
}

impl<H: Host> Keeper<H> {
    /// Reads the files that may have changed, adds and removes zones, and publishes the result.
    pub fn load(&self, configs: &[Arc<ZoneConfig>], rules: Arc<Rules>) -> Vec<Entry> {
        let _roster = lock(&self.roster);
        let (old, has_new_store) = (self.slots.load_full(), self.shelf.open(&self.host));
        let mut moved = self.follow_moves(configs, &old);
        let (mut slots, mut tasks, mut entries) = (Slots::new(), Vec::new(), Vec::new());
        for (config, known, is_stale, loaded) in self.read_files(configs, &old, has_new_store) {
            match name_of(config, known.as_deref(), loaded.as_ref()) {
                Some(id) if !slots.contains_key(&id) => {
                    let slot = old
                        .get(&id)
                        .cloned()
                        .unwrap_or_else(|| Slot::new(id.clone(), config.clone()));
                    slots.insert(id, slot.clone());
                    tasks.push(Task {
                        slot,
                        config: config.clone(),
                        is_stale,
                        loaded,
                        result: None.into(),
                    });
                }
                id => entries.push(nameless(config, id, loaded)),
            }
        }
        self.host
            .in_parallel(tasks.len(), &|at| self.bring_up(&tasks[at], configs, false));
        let changed = tasks
            .iter()
            .filter(|task| task.is_stale)
            .map(|task| task.slot.clone())
            .collect();
        entries.extend(tasks.into_iter().map(|task| {
            let (warning, mut entry) = (moved.remove(&task.slot.id), task.into_entry());
            entry.warnings.extend(warning);
            entry
        }));
        entries.extend(self.settle(slots, rules, changed, has_new_store));
        entries
    }

    /// Makes a zone just what its file has now, without its updates or a rollback.
    pub fn reset(&self, id: &ZoneId) -> Attempt<Entry> {
        self.load_again(id, true)
    }

    /// Loads one zone, with the configuration that it has.
    pub(crate) fn load_again(&self, id: &ZoneId, is_reset: bool) -> Attempt<Entry> {
        self.load_one(id, is_reset, |config| config)
    }

    pub(crate) fn load_one(
        &self,
        id: &ZoneId,
        is_reset: bool,
        configure: impl FnOnce(Arc<ZoneConfig>) -> Arc<ZoneConfig>,
    ) -> Attempt<Entry> {
        let _roster = lock(&self.roster);
        let slot = self.listed(id)?;
        let config = configure(lock(&slot.face).wanted_config());
        if is_reset && config.file().is_none() {
            return Err("the zone has no file to go back to".into());
        }
        if config.source == Source::Catalog {
            return Err(
                "a catalog is made from all zones, so `zonecut reload` does the rest".into(),
            );
        }
        let files = Vec::from_iter(config.file().map(|file| (Some(&id.name), file)));
        let loaded = self.host.load(&files, false).pop();
        let task = Task::stale(slot.clone(), config, loaded);
        let membership = lock(&slot.face).membership.clone();
        match membership {
            Some(membership) => self.enrol(&slot, &task.config, &membership),
            None => self.bring_up(&task, &[], is_reset),
        }
        let (slots, rules) = (
            Slots::clone(&self.slots.load()),
            self.snapshot().rules.clone(),
        );
        self.publish_all(slots, rules, &[slot]);
        Ok(task.into_entry())
    }

    fn read_files<'c>(
        &self,
        configs: &'c [Arc<ZoneConfig>],
        old: &Slots<H>,
        is_all_stale: bool,
    ) -> impl Iterator<Item = Survey<'c, H>> {
        // A zone that took its name from its file is known by that file.
        let by_path = |slot: &Arc<Slot<H>>| {
            let config = lock(&slot.face).config.clone();
            Some((
                config
                    .file()
                    .filter(|_| config.name.is_none())?
                    .path
                    .clone(),
                slot.clone(),
            ))
        };
        let by_path: HashMap<_, _> = old.values().filter_map(by_path).collect();
        let survey = |config: &'c Arc<ZoneConfig>| {
            let slot = match ZoneId::of(config) {
                Some(id) => old.get(&id),
                None => config.file().and_then(|file| by_path.get(&file.path)),
            };
            let inputs = slot.filter(|_| !is_all_stale).and_then(|slot| {
                let face = lock(&slot.face);
                let is_same =
                    face.config == *config && !face.wants_reload && face.membership.is_none();
                is_same.then(|| face.inputs.clone())
            });
            let is_stale = inputs.is_none_or(|inputs| match config.source {
                Source::File(_) => !self.host.is_unchanged(&inputs),
                Source::Catalog => true,
                Source::Primaries(_) | Source::Store => false,
            });
            (config, slot.cloned(), is_stale)
        };
        let all: Vec<_> = configs.iter().map(survey).collect();
        let stale = all.iter().filter(|(.., is_stale)| *is_stale);
        let files: Vec<_> = stale
            .filter_map(|(config, ..)| Some((config.name.as_ref(), config.file()?)))
            .collect();
        let mut fresh = self.host.load(&files, old.is_empty()).into_iter();
        all.into_iter().map(move |(config, slot, is_stale)| {
            let loaded = config
                .file()
                .filter(|_| is_stale)
                .and_then(|_| fresh.next());
            (config, slot, is_stale, loaded)
        })
    }

    pub(crate) fn bring_up(&self, task: &Task<H>, all: &[Arc<ZoneConfig>], is_reset: bool) {
        let Task {
            slot,
            config,
            loaded,
            is_stale: true,
            ..
        } = task
        else {
            return;
        };
        let file = match config.source {
            Source::Catalog => catalog(&slot.id, all),
            _ => (loaded.as_ref()).and_then(|loaded| loaded.zone.clone()),
        };
        *lock(&task.result) = self.step(slot, Showing::Later, |life, cx| {
            let old = std::mem::replace(&mut cx.config, config.clone());
            let result = life.configure(
                cx,
                Order {
                    file,
                    is_reset,
                    membership: None,
                },
            );
            let has_failed = life.is_secondary() && config.upstream().is_none();
            if has_failed && old.upstream().is_some() {
                cx.config = old;
            }
            if *cx.config != *lock(&slot.face).config {
                life.forget_announcements(cx);
            }
            match &result {
                Ok(_) => cx.problems.clear(Topic::File),
                Err(why) => {
                    let subject = config.file().map_or("it", |_| "the file");
                    let detail = why.detail(loaded.as_ref().map(|it| &it.report));
                    let text = format!("{subject} was {why}{}", detail.unwrap_or_default());
                    cx.problems.set(Topic::File, &text);
                }
            }
            read_members(slot, life, cx);
            let mut face = lock(&slot.face);
            (face.membership, face.wanted) = (None, has_failed.then(|| config.clone()));
            let warning = result.as_ref().ok().filter(|_| config.file().is_some());
            let warning =
                warning.and_then(|&taken| caveat(cx.id, taken, life.gate().tie(), life.is_apart()));
            let remarks = life.signing().into_iter().flat_map(|it| &it.remarks);
            let remarks = remarks.filter(|_| config.file().is_some() && result.is_ok());
            let remarks = remarks.map(|remark| format!("`{}`: {remark}", cx.id));
            let warnings = warning.into_iter().chain(remarks).collect();
            Done { result, warnings }
        });
    }
}

impl<H: Host> Task<H> {
    pub fn stale(slot: Arc<Slot<H>>, config: Arc<ZoneConfig>, loaded: Option<Loaded>) -> Task<H> {
        Task {
            slot,
            config,
            is_stale: true,
            loaded,
            result: None.into(),
        }
    }

    pub fn into_entry(self) -> Entry {
        let (id, mut face) = (&self.slot.id, lock(&self.slot.face));
        let done = lock(&self.result)
            .take()
            .map(|done| (done.result, done.warnings));
        let (result, warnings) = done.unzip();
        let fate = match (result, &face.zone) {
            (None | Some(Ok(_)), _)
                if face.kind == Kind::Secondary && self.config.upstream().is_some() =>
            {
                Fate::Secondary
            }
            (None, _) => Fate::Unchanged,
            (Some(Ok(how)), Some(zone)) => Fate::Taken {
                how,
                serial: zone.soa().serial,
                records: zone.record_count(),
            },
            (Some(result), zone) => Fate::Rejected {
                why: result.err().unwrap_or(Rejection::Broken),
                file: self.config.file().cloned().map(Box::new),
                stays: zone
                    .as_ref()
                    .filter(|_| face.is_valid)
                    .map(|zone| zone.soa().serial),
            },
        };
        let mut report = self.loaded.map(|loaded| loaded.report);
        // The signer makes the digest anew.
        for report in report.iter_mut().filter(|_| face.is_signed_here) {
            report
                .diagnostics
                .retain(|found| found.code != "zonemd-mismatch");
        }
        if self.is_stale {
            // A copy, since the original lies among what parsing has freed, and would keep all that.
            face.inputs = report
                .as_ref()
                .map_or_else(Inputs::default, |report| report.inputs.clone());
        }
        let reports = Vec::from_iter(report.filter(|report| !report.diagnostics.is_empty()));
        Entry {
            subject: id.to_string(),
            fate,
            reports,
            warnings: warnings.unwrap_or_default(),
        }
    }
}

/// Why a zone whose file has been taken is not just that file, to queries or to secondaries.
fn caveat(id: &ZoneId, taken: Taken, tie: Tie, is_apart: bool) -> Option<String> {
    let cause = match (taken, tie) {
        (Taken::WithOldSerial, _) => {
            return Some(format!(
                "`{id}` has changed but its serial has not risen, so secondaries will not notice"
            ));
        }
        (_, Tie::RolledBack) => "has been rolled back",
        (_, Tie::Updated) if is_apart => {
            "lacks records of its file, since updates or a rollback have taken them away"
        }
        (Taken::Merged, Tie::Updated) => "keeps updates that its file lacks",
        _ => return None,
    };
    Some(format!(
        "`{id}` {cause}; `zonecut zone diff` shows how it differs, and `zonecut zone reset` makes it just the file"
    ))
}

/// The zone that lists the members of a catalog. Its serial is given later.
fn catalog(id: &ZoneId, all: &[Arc<ZoneConfig>]) -> Option<Zone> {
    let is_own = |zone: &&Arc<ZoneConfig>| id.view.is_some() && zone.view == id.view;
    let own = HashSet::<_>::from_iter(all.iter().filter(is_own).map(|zone| &zone.name));
    let seen = all
        .iter()
        .filter(|it| is_own(it) || it.view.is_none() && !own.contains(&it.name));
    let members = seen.filter_map(|zone| {
        let listing = zone.listing.as_ref().filter(|it| it.catalog == id.name)?;
        Some((zone.name.as_ref()?.name(), &listing.groups[..]))
    });
    Member::catalog_with_groups(id.name.name(), 1, members)
}

fn name_of<H: Host>(
    config: &ZoneConfig,
    known: Option<&Slot<H>>,
    loaded: Option<&Loaded>,
) -> Option<ZoneId> {
    let stated = loaded.and_then(|loaded| loaded.origin.as_ref());
    // A broken file may seem to be about another zone.
    let sound = stated.filter(|_| loaded.is_some_and(|loaded| loaded.zone.is_some()));
    let name = (config.name.as_ref().or(sound)).or(known.map(|slot| &slot.id.name));
    Some(ZoneId {
        name: name.or(stated)?.clone(),
        view: config.view.clone(),
    })
}

/// The entry of a file whose zone has no name, or one that is `taken`.
fn nameless(config: &ZoneConfig, taken: Option<ZoneId>, loaded: Option<Loaded>) -> Entry {
    let path = config.file().map_or(Path::new(""), |file| &file.path);
    let twice = |id| {
        Diagnostic::new(
            "duplicate",
            format!("`{id}` is given twice"),
            "give it once",
        )
    };
    let report = taken.map(|id| Report::new(path, vec![twice(id)]));
    Entry {
        subject: words::path(path),
        fate: Fate::Nameless,
        reports: Vec::from_iter(report.or(loaded.map(|loaded| loaded.report))),
        warnings: Vec::new(),
    }
}
