//! A zone's records, and what a change to them would do.

use serde::{Deserialize, Serialize};

#[derive(Debug, Serialize, Deserialize)]
pub struct Rrset {
    pub name: String,
    pub r#type: String,
    pub ttl: u32,
    /// The data of each record.
    pub records: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct RrsetPage {
    pub serial: u32,
    pub rrsets: Vec<Rrset>,
    /// What to give as `after` for more.
    pub next: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Lines {
    pub removed: Vec<String>,
    pub added: Vec<String>,
    pub omitted: usize,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Previewed {
    /// That of the version which was looked at.
    pub serial: u32,
    #[serde(flatten)]
    pub lines: Lines,
    /// Those that the zone does not have yet.
    pub findings: Vec<Finding>,
    pub effects: Vec<Effect>,
    /// Whether only the part around the change was examined.
    pub partial: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Findings {
    pub serial: u32,
    pub findings: Vec<Finding>,
    pub omitted: usize,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Finding {
    pub code: String,
    pub severity: String,
    pub message: String,
    pub help: String,
    pub rfc: Option<String>,
    pub record: Option<String>,
    pub example: Option<super::Example>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Effect {
    pub code: String,
    pub message: String,
    /// How many queries it concerns, of which only the first are given.
    pub total: usize,
    pub queries: Vec<Answers>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Answers {
    pub name: String,
    pub r#type: String,
    pub before: String,
    pub after: String,
}
