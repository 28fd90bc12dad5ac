//! What the server does now, and what is wrong with it.

use std::collections::BTreeMap;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};

/// Times are seconds since 1970.
#[derive(Debug, Serialize, Deserialize)]
pub struct Stats {
    pub now: u64,
    pub started: u64,
    pub samples: Vec<Sample>,
}

/// The counts of one second.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sample {
    pub time: u64,
    pub queries: u64,
    /// Those that have come up. A request without a reply has `none`.
    pub rcodes: BTreeMap<String, u64>,
    pub cache_hits: u64,
    pub cache_misses: u64,
    pub blocked: u64,
    /// The queries whose wait for the resolver has ended, and the sum of those waits.
    pub waits: u64,
    pub wait_micros: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct LiveQueries {
    /// The oldest comes first.
    pub queries: Vec<LiveQuery>,
    /// Where the next call goes on.
    pub last: u64,
    /// How many were not looked at, or had no room.
    pub skipped: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct LiveQuery {
    pub id: u64,
    /// Milliseconds since 1970.
    pub time: u64,
    pub client: IpAddr,
    pub view: Option<String>,
    pub transport: String,
    pub name: Option<String>,
    pub r#type: Option<String>,
    pub result: String,
    pub cause: String,
    pub blocked: bool,
    pub micros: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Problems {
    pub problems: Vec<Problem>,
    pub omitted: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Problem {
    pub kind: ProblemKind,
    pub subject: String,
    pub view: Option<String>,
    pub cause: String,
    pub mend: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ProblemKind {
    Zone,
    Filter,
    Server,
}
