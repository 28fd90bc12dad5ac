//! A filter's state, and what has become of its list.

use std::fmt;

use serde::{Deserialize, Serialize};
use tracing::{error, info};

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct FilterStatus {
    pub name: String,
    /// The file, the URL or the zone.
    pub source: String,
    pub rules: Option<usize>,
    pub skipped: Option<u64>,
    /// The number of the first line that was skipped.
    pub first_skipped: Option<u32>,
    pub hits: u64,
    pub log_only: bool,
    /// When the list was last found to be current, in seconds since 1970.
    pub updated: Option<u64>,
    pub problem: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct FilterOutcome {
    pub name: String,
    pub text: String,
    pub is_news: bool,
    pub has_failed: bool,
}

impl FilterOutcome {
    pub(crate) fn new(name: &str, text: String) -> FilterOutcome {
        FilterOutcome {
            name: name.into(),
            text,
            is_news: true,
            has_failed: false,
        }
    }

    pub(crate) fn log(&self) {
        match (self.has_failed, self.is_news) {
            (true, _) => error!("{self}"),
            (_, true) => info!("{self}"),
            _ => {}
        }
    }
}

impl fmt::Display for FilterOutcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "filter {}: {}", self.name, self.text)
    }
}
