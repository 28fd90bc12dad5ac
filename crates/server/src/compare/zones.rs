//! The questions that a configuration gives rise to. One zone at a time is in memory.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::ensure;
use zonecut_authority::Member;
use zonecut_check::{absent_below, around};
use zonecut_config::{Config, FileConfig, ZoneConfig, words};
use zonecut_wire::{NameBuf, Rtype};
use zonecut_zone::{HostNames, Zone, compile};
use zonecut_zonefile::ZoneFile;

use super::asker::Asker;
use super::question::{Question, Seen};
use super::transfer::{NEW_FIRST, OLD_ONLY, transfer};

/// What a zone without a file counts for in the progress, as if its file had this size.
const WEIGHT: u64 = 4096;

struct Survey<'s> {
    asker: &'s mut Asker,
    config: &'s Config,
    done: &'s AtomicU64,
    /// For one zone's name, since its views have most names in common.
    seen: Seen,
    members: Vec<ZoneConfig>,
}

/// A zone's share of the progress.
pub fn weight(zone: &ZoneConfig) -> u64 {
    let size = zone.file().and_then(|file| file.path.metadata().ok());
    size.map_or(WEIGHT, |it| it.len())
}

pub fn ask(asker: &mut Asker, config: &Config, done: &AtomicU64) -> anyhow::Result<()> {
    let resolved = resolved(config);
    ensure!(
        !config.zones.is_empty() || !resolved.is_empty(),
        "the configuration has no zones, local names or forward zones to ask about; give a query log with `--replay`"
    );
    let mut survey = Survey {
        asker,
        config,
        done,
        seen: Seen::default(),
        members: Vec::new(),
    };
    survey.zones(&config.zones, weight)?;
    let members = std::mem::take(&mut survey.members);
    members.iter().for_each(|it| survey.asker.known.add(it));
    survey.zones(&members, |_| 0)?;
    resolved.into_iter().try_for_each(|(name, rtype)| {
        survey.ask(Question {
            recurse: true,
            ..Question::plain(name, rtype)
        })
    })
}

impl Survey<'_> {
    fn zones(
        &mut self,
        zones: &[ZoneConfig],
        weight: fn(&ZoneConfig) -> u64,
    ) -> anyhow::Result<()> {
        let mut by_name = BTreeMap::<_, Vec<_>>::new();
        for zone in zones {
            by_name.entry(&zone.name).or_default().push(zone);
        }
        for (name, versions) in by_name {
            let Some(name) = name else { continue };
            self.seen = Seen::default();
            self.asker.tally.expect_served(name);
            for rtype in [Rtype::SOA, Rtype::NS] {
                self.ask(Question::plain(name.clone(), rtype))?;
            }
            for zone in versions {
                self.zone(name, zone, weight(zone))?;
            }
        }
        Ok(())
    }

    fn zone(&mut self, name: &NameBuf, zone: &ZoneConfig, mut weight: u64) -> anyhow::Result<()> {
        let mut lack = Some("it has no file".to_owned());
        match zone.file().map(|file| load(name, file)) {
            Some(Ok(loaded)) => {
                self.names(&loaded, std::mem::take(&mut weight))?;
                // The old server may have names from updates, which the file lacks.
                if zone.access.update.is_empty() {
                    return Ok(());
                }
                lack = None;
            }
            Some(Err(cause)) => lack = Some(cause),
            None => {}
        }
        let (mut refusal, mut has_copy) = (String::new(), false);
        let order = if lack.is_some() { NEW_FIRST } else { OLD_ONLY };
        for client in self.asker.clients.clone() {
            match self
                .asker
                .runtime
                .block_on(transfer(&client, order, name, zone, self.config))
            {
                Ok(copy) => {
                    self.names(&copy, std::mem::take(&mut weight))?;
                    if zone.is_consumer() {
                        let members = Member::list(&copy).unwrap_or_default().into_iter();
                        self.members
                            .extend(members.map(|it| zone.for_member(&it.zone, &it.groups)));
                    }
                    has_copy = true;
                }
                Err(cause) => refusal = cause,
            }
            // Each client may get another view's copy.
            if has_copy && zone.view.is_none() {
                break;
            }
        }
        self.done.fetch_add(weight, Ordering::Relaxed);
        if let Some(lack) = lack.filter(|_| !has_copy) {
            let message = format!(
                "{lack}, and neither server transfers it ({refusal}); allow this client to, or use `--replay`"
            );
            self.asker.tally.not_covered(name, message);
        }
        Ok(())
    }

    fn names(&mut self, zone: &Zone, weight: u64) -> anyhow::Result<()> {
        let (start, all) = (self.done.load(Ordering::Relaxed), around(zone).count());
        for (asked, (name, rtype)) in (1..).zip(around(zone)) {
            self.ask(Question::plain(name, rtype))?;
            let share = u128::from(weight) * asked / all as u128;
            self.done.store(start + share as u64, Ordering::Relaxed);
        }
        Ok(())
    }

    /// Without DO, and with it.
    fn ask(&mut self, mut question: Question) -> anyhow::Result<()> {
        if self.seen.is_new(&question) {
            self.asker.ask(&question)?;
            question.dnssec = true;
            self.asker.ask(&question)?;
        }
        Ok(())
    }
}

/// The error is the cause.
fn load(name: &NameBuf, config: &FileConfig) -> Result<Zone, String> {
    let mut file = ZoneFile::open(&config.path).with_directory(&config.directory);
    compile(&mut file, name.name(), HostNames::Ignore).ok_or_else(|| {
        format!(
            "`{}` does not load, as `zonecut check` shows",
            words::path(&config.path)
        )
    })
}

/// The local names, and the apexes of the forward zones.
fn resolved(config: &Config) -> BTreeSet<(NameBuf, Rtype)> {
    let mut all = BTreeSet::new();
    for record in config.local_names().flat_map(|names| names.records()) {
        let owner = record.owner.name();
        let matched = owner
            .parent()
            .filter(|_| owner.is_wildcard())
            .and_then(absent_below);
        let name = matched.unwrap_or_else(|| record.owner.clone());
        // A host must not get the other family's address from elsewhere.
        if matches!(record.rtype, Rtype::A | Rtype::AAAA) {
            all.extend([Rtype::A, Rtype::AAAA].map(|rtype| (name.clone(), rtype)));
        }
        all.insert((name, record.rtype));
    }
    if let Some(resolver) = &config.resolver {
        let views = resolver.variants.iter().map(|it| &it.options);
        let forwards = views.chain([&resolver.options]).flat_map(|it| &it.forwards);
        all.extend(forwards.map(|(apex, _)| (apex.clone(), Rtype::SOA)));
    }
    all
}
