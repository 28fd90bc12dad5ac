//! The zones of the running server, and how a reload changes them.

use std::collections::HashMap;
use std::collections::hash_map::Entry as Slot;
use std::fmt::Write;

use tracing::{error, info};
use zonecut_authority::{Catalog, Served};
use zonecut_wire::NameBuf;
use zonecut_zone::Zone;
use zonecut_zonefile::{Diagnostic, Inputs, Report, ZoneFile};

use super::services::{Service, Snapshot};
use crate::config::{Config, ZoneConfig};
use crate::control::Reply;
use crate::loader::{self, Loaded};
use crate::render;

#[derive(Default)]
pub struct Zones {
    service: Service,
    entries: HashMap<NameBuf, Entry>,
}

struct Entry {
    config: ZoneConfig,
    /// The last version that was good.
    zone: Option<Zone>,
    /// The files as they were when they last loaded without an error.
    inputs: Inputs,
}

/// What one load has to tell, which goes to the log and to whoever asked for it.
struct Account(Reply);

impl Zones {
    pub fn start(config: Config) -> Zones {
        let mut zones = Zones::default();
        zones.load(config);
        zones
    }

    pub fn service(&self) -> Service {
        self.service.clone()
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Reads the files that may have changed, and publishes all the zones at once.
    pub fn load(&mut self, config: Config) -> Reply {
        let mut old = std::mem::take(&mut self.entries);
        let names: Vec<_> = config
            .zones
            .iter()
            .map(|zone| known_name(zone, &old))
            .collect();
        let is_current = |(zone, name): (&ZoneConfig, &Option<NameBuf>)| {
            let entry = name.as_ref().and_then(|name| old.get(name));
            entry.is_some_and(|entry| entry.config == *zone && entry.inputs.unchanged())
        };
        let current: Vec<_> = config.zones.iter().zip(&names).map(is_current).collect();
        let stale: Vec<_> = config
            .zones
            .iter()
            .zip(&current)
            .filter(|z| !z.1)
            .map(|z| z.0)
            .collect();
        let mut fresh = loader::load_all(&stale, ZoneFile::open).into_iter();

        let mut account = Account(Reply {
            success: true,
            ..Reply::default()
        });
        for ((config, name), current) in config.zones.into_iter().zip(names).zip(current) {
            let loaded = if current { None } else { fresh.next() };
            let stated = loaded.as_ref().and_then(|loaded| loaded.origin.clone());
            // A broken file may seem to be about another zone.
            let is_sound = loaded.as_ref().is_some_and(|loaded| loaded.zone.is_some());
            loaded
                .iter()
                .for_each(|loaded| account.report(&loaded.report));
            match if is_sound { stated } else { name.or(stated) } {
                Some(name) => {
                    let before = old.remove(&name);
                    self.take(name, config, before, loaded, &mut account);
                }
                None => account.failure(&render::path(&config.file), "refused"),
            }
        }
        let mut removed: Vec<_> = old.into_keys().collect();
        removed.sort();
        removed
            .iter()
            .for_each(|name| account.success(name, "removed"));

        let (catalog, conflicts) =
            Catalog::new(self.entries.iter().map(|(name, e)| e.served(name)));
        for conflict in &conflicts {
            let file = &self.entries[&conflict.zone].config.file;
            account.report(&Report::new(file, vec![loader::conflict_error(conflict)]));
            account.failure(&conflict.zone, "refused, and answers SERVFAIL");
        }
        self.service.publish(Snapshot {
            catalog,
            settings: config.settings,
        });
        zonecut_net::release_free_memory();
        account.0
    }

    fn take(
        &mut self,
        name: NameBuf,
        config: ZoneConfig,
        before: Option<Entry>,
        loaded: Option<Loaded>,
        account: &mut Account,
    ) {
        let Slot::Vacant(slot) = self.entries.entry(name.clone()) else {
            let error = Diagnostic::new(
                "duplicate",
                format!("`{name}` is given twice"),
                "give it once",
            );
            account.report(&Report::new(&config.file, vec![error]));
            return account.failure(&render::path(&config.file), "refused");
        };
        let (kept, inputs) = before
            .map(|entry| (entry.zone, entry.inputs))
            .unwrap_or_default();
        let serial = |zone: &Zone| format!("serial {}", zone.soa().serial);
        let (zone, inputs) = match loaded {
            Some(Loaded {
                zone: Some(zone),
                report,
                ..
            }) => {
                let records = render::count(zone.record_count(), "record");
                account.success(&name, &format!("loaded, {}, {records}", serial(&zone)));
                (Some(zone), report.inputs)
            }
            Some(_) => {
                let kept_text = kept.as_ref().map(|zone| format!("{} stays", serial(zone)));
                let fate = kept_text.unwrap_or_else(|| "answers SERVFAIL".into());
                account.failure(&name, &format!("refused, and {fate}"));
                (kept, Inputs::default())
            }
            None => {
                _ = writeln!(account.0.output, "{name}: unchanged");
                (kept, inputs)
            }
        };
        slot.insert(Entry {
            config,
            zone,
            inputs,
        });
    }
}

impl Entry {
    fn served(&self, name: &NameBuf) -> Served {
        let mut served = self
            .zone
            .clone()
            .map_or_else(|| Served::unavailable(name.name()), Served::new);
        served.allow_transfer = self.config.allow_transfer.clone();
        served
    }
}

impl Account {
    fn report(&mut self, report: &Report) {
        let text = render::styled(report);
        render::print_styled(&text);
        self.0.messages += &text;
    }

    fn success(&mut self, zone: &impl std::fmt::Display, result: &str) {
        info!("{zone}: {result}");
        _ = writeln!(self.0.output, "{zone}: {result}");
    }

    fn failure(&mut self, zone: &impl std::fmt::Display, result: &str) {
        error!("{zone}: {result}");
        _ = writeln!(self.0.output, "{zone}: {result}");
        self.0.success = false;
    }
}

/// The configured name, or the one that the file stated last time.
fn known_name(zone: &ZoneConfig, entries: &HashMap<NameBuf, Entry>) -> Option<NameBuf> {
    let earlier = || {
        entries
            .iter()
            .find(|(_, entry)| entry.config == *zone)
            .map(|(name, _)| name)
    };
    zone.name.as_ref().or_else(earlier).cloned()
}
