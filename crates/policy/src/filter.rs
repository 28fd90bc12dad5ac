//! A filter: a block list or a policy zone, and what is done with the names that it has.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};

use arc_swap::ArcSwapOption;
use zonecut_wire::NameBuf;

use crate::List;

/// Rises after any list has changed, so that no reply outlives the list that has let it pass.
static GENERATION: AtomicU32 = AtomicU32::new(0);

#[derive(Debug)]
pub struct Filter {
    pub name: Arc<str>,
    pub rules: Rules,
    /// Without one, a policy zone's rules say what is done, and a list's names get NXDOMAIN.
    pub action: Option<Action>,
    pub logs_only: bool,
    pub hits: Arc<AtomicU64>,
}

#[derive(Debug)]
pub enum Rules {
    List(Arc<Slot>),
    /// The name of a served zone, in lower case.
    Zone(NameBuf),
}

/// The current copy of a list, if there is one yet.
#[derive(Debug, Default)]
pub struct Slot(pub(crate) ArcSwapOption<List>);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Allow,
    NxDomain,
    NoData,
    /// The addresses `0.0.0.0` and `::`.
    Null,
    Refuse,
    Drop,
    TcpOnly,
    /// The records that a policy zone has for it.
    Rewrite,
}

/// A rule that a query has met.
#[derive(Clone, Debug)]
pub struct Hit {
    pub filter: Arc<str>,
    /// The name in the answer's chain that it has met it at.
    pub name: NameBuf,
    /// The name in the list, or the owner in the policy zone.
    pub rule: NameBuf,
    /// Only a list has lines.
    pub line: Option<u32>,
    pub action: Action,
    pub logs_only: bool,
    /// Its filter's place among those of the view, unless the rule is the operator's own.
    pub(crate) place: Option<usize>,
}

impl Slot {
    pub fn get(&self) -> Option<Arc<List>> {
        self.0.load_full()
    }

    pub fn set(&self, list: List) {
        self.0.store(Some(list.into()));
        raise_generation();
    }
}

pub(crate) fn raise_generation() {
    GENERATION.fetch_add(1, Ordering::Release);
}

/// For [`Cached::apart`](zonecut_resolver::Cached::apart).
#[inline]
pub fn generation() -> u32 {
    GENERATION.load(Ordering::Acquire)
}

impl Action {
    pub fn word(self) -> &'static str {
        match self {
            Action::Allow => "allow",
            Action::NxDomain => "nxdomain",
            Action::NoData => "nodata",
            Action::Null => "null",
            Action::Refuse => "refuse",
            Action::Drop => "drop",
            Action::TcpOnly => "tcp-only",
            Action::Rewrite => "rewrite",
        }
    }
}

impl Hit {
    /// Whether the reply is the filter's, from this name on.
    pub fn has_answered(&self) -> bool {
        !self.logs_only && !matches!(self.action, Action::Allow | Action::TcpOnly)
    }
}

impl fmt::Display for Hit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "filter {}, rule {}", self.filter, self.rule)?;
        (self.line.iter()).try_for_each(|line| write!(f, " in line {line}"))?;
        let caveat = if self.logs_only { ", only logged" } else { "" };
        write!(f, ": {}{caveat}", self.action.word())
    }
}
