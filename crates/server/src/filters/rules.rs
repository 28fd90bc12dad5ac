//! The operator's own rules, which are kept in the state folder.

use std::fs::File;
use std::io::{self, Read};
use std::ops::Bound;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};

use anyhow::{Context, bail, ensure};
use zonecut_config::words;
use zonecut_policy::{Action, Rulebook};
use zonecut_wire::NameBuf;

use super::rule_file::{self, MAX_RULES, MAX_SIZE, Table};
use crate::clock::now;
use crate::control::REPLACED;
use crate::key_files;
use crate::lock::lock;
use crate::operations::Refused;
use crate::results::{FilterOutcome, FilterStatus, Rule, RuleAction, RulePage};
use crate::succession::Relay;

pub const RULES_FILE: &str = "rules";

#[derive(Default)]
pub struct OwnRules {
    path: Option<PathBuf>,
    /// What queries look at.
    pub book: Arc<Rulebook>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    table: Table,
    /// Why the file could not be read the last time.
    problem: Option<String>,
}

impl OwnRules {
    pub fn new(state_dir: Option<&Path>) -> OwnRules {
        OwnRules {
            path: state_dir.map(|folder| folder.join(RULES_FILE)),
            ..OwnRules::default()
        }
    }

    /// If the file cannot be read, the rules stay as they are. It has nothing to say of no rules.
    pub fn read_again(&self) -> Option<FilterOutcome> {
        let state = &mut *lock(&self.state);
        let result = self.take_file(state);
        let text = match &result {
            Ok(true) => format!("loaded, {}", super::rules(state.table.len())),
            Ok(false) if state.table.is_empty() => return None,
            Ok(false) => "unchanged".into(),
            Err(problem) => problem.clone(),
        };
        Some(FilterOutcome {
            is_news: result != Ok(false),
            has_failed: result.is_err(),
            ..FilterOutcome::new(Rulebook::NAME, text)
        })
    }

    /// Sets the rule for a name, or without an action removes it, and returns once that is synced.
    /// `was` is what the rule must be now, if that matters.
    pub fn change(
        &self,
        (name, action): (&NameBuf, Option<RuleAction>),
        was: Option<Option<RuleAction>>,
        token: &str,
        relay: &Relay,
    ) -> anyhow::Result<Option<Rule>> {
        let path = (self.path.as_ref())
            .context("this server has no state folder for rules; set `state-dir`")?;
        let state = &mut *lock(&self.state);
        if relay.is_closed() {
            bail!(Refused::Unavailable(REPLACED.into()));
        }
        // So nothing is overwritten that has been edited or damaged meanwhile.
        self.take_file(state).map_err(Refused::Unavailable)?;
        let current = state.table.get(name);
        let before = current.map(|it| it.action);
        if was.is_some_and(|was| was != before) {
            let text = format!("the rule for {name} has been changed meanwhile; look at it again");
            bail!(Refused::Conflict(
                text,
                Some(serde_json::to_value(current)?)
            ));
        }
        if before == action {
            return Ok(current.cloned());
        }
        let (mut table, rule) = (
            state.table.clone(),
            action.map(|action| rule_file::rule(name, action, now(), token)),
        );
        table.remove(name);
        table.extend(rule.clone().map(|rule| (name.clone(), rule)));
        ensure!(
            table.len() <= MAX_RULES,
            "there are {MAX_RULES} rules, which is the limit; remove some, or move them to the file of a `[[filter]]`"
        );
        key_files::write(path, &rule_file::text(&table), true)
            .map_err(|error| Refused::Unavailable(error.to_string()))?;
        self.put_in_force(state, table);
        Ok(rule)
    }

    /// Waits for a change that is under way. Once the relay is closed, no other begins.
    pub fn settle(&self) {
        drop(lock(&self.state));
    }

    /// In canonical order. `search` is in lower case.
    pub fn page(&self, search: &str, after: Option<NameBuf>, limit: usize) -> RulePage {
        let state = lock(&self.state);
        let start = after.map_or(Bound::Unbounded, Bound::Excluded);
        let all = state.table.range((start, Bound::Unbounded));
        let mut all = (all.map(|(_, rule)| rule)).filter(|rule| rule.name.contains(search));
        let rules = Vec::from_iter(all.by_ref().take(limit).cloned());
        let next = all.next().and(rules.last()).map(|it| it.name.clone());
        RulePage { rules, next }
    }

    /// There is no row while there is neither a rule nor a problem.
    pub fn status(&self) -> Option<FilterStatus> {
        let State { table, problem } = &*lock(&self.state);
        (!table.is_empty() || problem.is_some()).then(|| FilterStatus {
            name: Rulebook::NAME.into(),
            source: self.source().unwrap_or_default(),
            rules: Some(table.len()).filter(|&count| count > 0),
            hits: self.book.hits.load(Ordering::Relaxed),
            problem: problem.clone(),
            ..FilterStatus::default()
        })
    }

    pub fn source(&self) -> Option<String> {
        self.path.as_ref().map(|path| words::path(path).to_string())
    }

    /// Says whether the rules have changed.
    fn take_file(&self, state: &mut State) -> Result<bool, String> {
        let table = self.path.as_deref().map_or(Ok(Table::new()), read);
        state.problem = table.as_ref().err().cloned();
        let table = table?;
        let is_news = table != state.table;
        if is_news {
            self.put_in_force(state, table);
        }
        Ok(is_news)
    }

    fn put_in_force(&self, state: &mut State, table: Table) {
        let action = |rule: &Rule| match rule.action {
            RuleAction::Allow => Action::Allow,
            RuleAction::Block => Action::NxDomain,
        };
        (self.book).set(table.iter().map(|(name, it)| (name.name(), action(it))));
        state.table = table;
    }
}

fn read(path: &Path) -> Result<Table, String> {
    let mut text = String::new();
    let table = match path.metadata() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Table::new()),
        // A pipe would never open.
        Ok(facts) if !facts.is_file() => Err("it is no file".into()),
        _ => (File::open(path).and_then(|file| file.take(MAX_SIZE).read_to_string(&mut text)))
            .map_err(|error| error.to_string())
            .and_then(|_| rule_file::parse(&text)),
    };
    table.map_err(|cause| {
        format!(
            "cannot use `{}`: {cause}; correct it, restore it from a backup, or move it away to do without its rules",
            words::path(path)
        )
    })
}
