//! The names that an operator has allowed or blocked on the running server. They come before all filters.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use arc_swap::ArcSwap;
use zonecut_wire::{FoldedName, Name};

use crate::{Action, Hit, filter};

#[derive(Debug, Default)]
pub struct Rulebook {
    /// By the names in lower case.
    rules: ArcSwap<HashMap<Box<[u8]>, Action, foldhash::fast::RandomState>>,
    has_rules: AtomicBool,
    pub hits: AtomicU64,
}

impl Rulebook {
    /// What it is called among the filters, none of which can have this name.
    pub const NAME: &str = "(rules)";

    /// Replaces all rules. They hold for every query that comes afterwards.
    pub fn set<'n>(&self, rules: impl Iterator<Item = (Name<'n>, Action)>) {
        let key = |name| FoldedName::new(name).name().wire().into();
        let rules = Arc::new(HashMap::from_iter(rules.map(|(name, it)| (key(name), it))));
        self.rules.store(rules.clone());
        self.has_rules.store(!rules.is_empty(), Ordering::Release);
        filter::raise_generation();
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        !self.has_rules.load(Ordering::Acquire)
    }

    /// The rule for the name itself, or else for its nearest ancestor.
    #[inline]
    pub(crate) fn find(&self, name: &FoldedName) -> Option<Hit> {
        if self.is_empty() {
            return None;
        }
        let (rules, name) = (self.rules.load(), name.name());
        let (rule, &action) = (name.ancestry()).find_map(|it| Some((it, rules.get(it.wire())?)))?;
        Some(Hit {
            filter: Rulebook::NAME.into(),
            name: name.to_buf(),
            rule: rule.to_buf(),
            line: None,
            action,
            logs_only: false,
            place: None,
        })
    }
}
