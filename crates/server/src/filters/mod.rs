//! The filters of the running server: their lists, from files and URLs, and their counts.

mod copy;
mod download;
mod fetcher;
mod rule_file;
mod rules;
mod source;

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};

use anyhow::{bail, ensure};
use zonecut_config::{Config, FilterConfig, Origin, words};
use zonecut_keeper::Snapshot;
use zonecut_policy::{Filter, Policy, Rulebook, Rules};

pub use self::copy::FOLDER;
use self::fetcher::{AT_ONCE, Fetcher};
use self::rules::OwnRules;
pub use self::rules::RULES_FILE;
pub use self::source::Source;
use crate::loader::on_threads;
use crate::lock::lock;
use crate::metrics::Scrape;
use crate::results::{FilterOutcome, FilterStatus};

#[derive(Default)]
pub struct Filters {
    state_dir: Option<PathBuf>,
    /// The filters of the last configuration, each with its list unless it has a zone.
    known: Mutex<Vec<(FilterConfig, Option<Arc<Source>>)>>,
    fetcher: Fetcher,
    pub own: OwnRules,
}

impl Filters {
    pub fn new(state_dir: Option<&Path>) -> Filters {
        Filters {
            state_dir: state_dir.map(Path::to_owned),
            own: OwnRules::new(state_dir),
            ..Filters::default()
        }
    }

    /// Reads the files that have changed, and the kept copies of URLs that are new. A filter that
    /// `old` has goes on counting.
    pub fn load(&self, config: &Config, old: &Policy) -> (Policy, Vec<FilterOutcome>) {
        let before = Vec::from_iter(lock(&self.known).iter().filter_map(|it| it.1.clone()));
        let (mut known, mut outcomes) = (
            Vec::<(FilterConfig, Option<Arc<Source>>)>::new(),
            Vec::from_iter(self.own.read_again()),
        );
        let hits = HashMap::<_, _>::from_iter(old.filters().iter().map(|it| (&it.name, &it.hits)));
        let policy = config.policy(|filter| {
            let (rules, source) = match &filter.origin {
                Origin::Zone(name) => (Rules::Zone(name.clone()), None),
                origin => {
                    let mut all = known.iter().filter_map(|it| it.1.as_ref()).chain(&before);
                    let same = all.find(|it| it.origin == *origin).cloned();
                    let source = same
                        .unwrap_or_else(|| Source::new(origin, self.state_dir.as_deref()).into());
                    outcomes.push(source.read_again(&filter.name));
                    (Rules::List(source.slot.clone()), Some(source))
                }
            };
            known.push((filter.clone(), source));
            Filter {
                name: filter.name.clone(),
                rules,
                action: filter.action,
                logs_only: filter.logs_only,
                hits: hits
                    .get(&filter.name)
                    .map_or_else(Arc::default, |&it| it.clone()),
            }
        });
        *lock(&self.known) = known;
        (policy.with_rulebook(&self.own.book), outcomes)
    }

    /// Has the URLs fetched soon, and from then on by their timers.
    pub fn follow(&self) -> std::io::Result<()> {
        let sources = Vec::from_iter(lock(&self.known).iter().filter_map(|it| it.1.clone()));
        (self.state_dir.iter()).for_each(|folder| copy::sweep(folder, &sources));
        self.fetcher.follow(sources)
    }

    /// Waits a little for the lists that have never been fetched.
    pub fn await_first(&self) {
        self.fetcher.await_first();
    }

    /// Reads or fetches the lists of one filter, or of all, and waits for that.
    pub fn refresh(&self, name: Option<&str>) -> anyhow::Result<Vec<FilterOutcome>> {
        let mut all = lock(&self.known).clone();
        all.retain(|(filter, _)| name.is_none_or(|name| *filter.name == *name));
        let has_own = name.is_none_or(|name| name == Rulebook::NAME);
        let mut outcomes = Vec::from_iter(has_own.then(|| self.own.read_again()).flatten());
        ensure!(
            !all.is_empty() || !outcomes.is_empty(),
            "there is no such filter; `zonecut filter status` lists them"
        );
        if let (Some(_), [(filter, None)]) = (name, &all[..]) {
            let zone = &filter.origin;
            bail!("this filter has a zone; see `zonecut zone refresh {zone}`");
        }
        let lists = all
            .iter()
            .filter_map(|(filter, source)| Some((filter, source.as_ref()?)));
        outcomes.extend(on_threads(
            AT_ONCE,
            &Vec::from_iter(lists),
            |(filter, source)| source.refresh(&filter.name),
        ));
        Ok(outcomes)
    }

    pub fn origin_of(&self, name: &str) -> Option<Origin> {
        let known = lock(&self.known);
        Some(
            known
                .iter()
                .find(|it| *it.0.name == *name)?
                .0
                .origin
                .clone(),
        )
    }

    pub fn status(&self, snapshot: &Snapshot) -> Vec<FilterStatus> {
        let (known, policy) = (lock(&self.known).clone(), &snapshot.rules.policy);
        let row = |(config, source): &(FilterConfig, Option<Arc<Source>>)| {
            let filter = policy.filters().iter().find(|it| it.name == config.name)?;
            let mut row = FilterStatus {
                name: config.name.to_string(),
                source: config.origin.to_string(),
                hits: filter.hits.load(Ordering::Relaxed),
                log_only: filter.logs_only,
                ..FilterStatus::default()
            };
            source.iter().for_each(|source| source.describe(&mut row));
            if let Rules::Zone(name) = &filter.rules {
                let views = policy
                    .views()
                    .iter()
                    .filter(|view| config.is_for(view.name.as_ref()));
                let zones = views.map(|view| snapshot.zones_of(view).get(name.name())?.zone());
                // Its SOA and NS records are no rules.
                let sizes =
                    zones.map(|zone| Some(zone?.record_count() - zone?.apex().records().count()));
                row.rules = sizes.min().flatten();
                row.problem = row
                    .rules
                    .is_none()
                    .then(|| "its zone is not served; see `zonecut status`".into());
            }
            Some(row)
        };
        let own = self.own.status().into_iter();
        own.chain(known.iter().filter_map(row)).collect()
    }

    pub fn add_metrics(&self, snapshot: &Snapshot, scrape: &mut Scrape) {
        let rows = self.status(snapshot);
        let mut family = |name, help, value: fn(&FilterStatus) -> Option<u64>| {
            scrape.family(name, help);
            for (row, value) in rows.iter().filter_map(|row| Some((row, value(row)?))) {
                scrape.sample(&[("filter", &row.name)], value);
            }
        };
        family(
            "filter_hits_total",
            "Queries that have met a rule of the filter.",
            |it| Some(it.hits),
        );
        family("filter_rules", "The rules that it has.", |it| {
            Some(it.rules.unwrap_or(0) as u64)
        });
        family(
            "filter_skipped_lines",
            "The lines of its list that are no rules for DNS.",
            |it| it.skipped,
        );
        family(
            "filter_problem",
            "Whether `zonecut filter status` shows a problem.",
            |it| Some(it.problem.is_some().into()),
        );
        family(
            "filter_updated_seconds",
            "When its list was last found to be current, since 1970.",
            |it| it.updated,
        );
    }
}

/// The error for a file that a server cannot start with.
pub fn demand_files(config: &Config, outcomes: &[FilterOutcome]) -> anyhow::Result<()> {
    let is_file = |name: &str| {
        config
            .filters
            .iter()
            .any(|it| *it.name == *name && matches!(it.origin, Origin::File(_)))
    };
    let is_own = |name: &str| name == Rulebook::NAME && config.resolver.is_some();
    let mut failed = outcomes
        .iter()
        .filter(|it| it.has_failed && (is_file(&it.name) || is_own(&it.name)));
    failed
        .next()
        .map_or(Ok(()), |it| Err(anyhow::anyhow!("{it}")))
}

fn rules(count: usize) -> String {
    words::count(count, "rule")
}
