//! What a load has to tell. Whatever is added to it goes to the log as well.

use std::fmt;

use serde::{Deserialize, Serialize};
use tracing::{error, info, warn};
use zonecut_config::words::count;
use zonecut_zonefile::Report;

use super::FilterOutcome;
use super::diagnostics::Diagnostics;
use crate::log;

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Reloaded {
    /// Whether the configuration as a whole was refused, so that no zone was looked at.
    pub is_refused: bool,
    pub zones: Vec<ZoneOutcome>,
    #[serde(default)]
    pub filters: Vec<FilterOutcome>,
    /// In the order that they arose.
    pub notices: Vec<Notice>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct ZoneOutcome {
    /// The zone's name, or the path of its file if it got no name.
    pub zone: String,
    pub outcome: Outcome,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Outcome {
    Unchanged,
    Secondary,
    Loaded {
        serial: u32,
        records: usize,
    },
    Merged {
        serial: u32,
        records: usize,
    },
    Removed,
    /// Why, and what is served instead.
    Failed(String),
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Notice {
    Report(Diagnostics),
    Warning(String),
}

impl Reloaded {
    pub fn is_success(&self) -> bool {
        let has_failed = |zone: &ZoneOutcome| matches!(zone.outcome, Outcome::Failed(_));
        !self.is_refused
            && !self.zones.iter().any(has_failed)
            && !self.filters.iter().any(|it| it.has_failed)
    }

    pub(crate) fn add(&mut self, zone: &impl fmt::Display, outcome: Outcome) {
        match outcome {
            Outcome::Unchanged | Outcome::Secondary => {}
            Outcome::Failed(_) => error!("{zone}: {outcome}"),
            _ => info!("{zone}: {outcome}"),
        }
        let zone = zone.to_string();
        self.zones.push(ZoneOutcome { zone, outcome });
    }

    pub(crate) fn report(&mut self, report: &Report) {
        if !report.diagnostics.is_empty() {
            log::report(report);
            self.notices.push(Notice::Report(report.into()));
        }
    }

    pub(crate) fn warn(&mut self, text: &str) {
        warn!("{text}");
        self.notices.push(Notice::Warning(text.into()));
    }
}

/// As the log has it.
impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (verb, serial, records) = match self {
            Outcome::Unchanged => return f.write_str("unchanged"),
            Outcome::Secondary => return f.write_str("secondary"),
            Outcome::Removed => return f.write_str("removed"),
            Outcome::Failed(text) => return f.write_str(text),
            Outcome::Loaded { serial, records } => ("loaded", serial, records),
            Outcome::Merged { serial, records } => ("merged", serial, records),
        };
        write!(f, "{verb}, serial {serial}, {}", count(*records, "record"))
    }
}
