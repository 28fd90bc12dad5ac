//! A zone's state, and its changes.

use serde::{Deserialize, Serialize};

#[derive(Debug, Serialize, Deserialize)]
pub struct ZoneStatus {
    pub zone: String,
    pub view: Option<String>,
    pub role: Role,
    pub serving: bool,
    pub serial: Option<u32>,
    pub records: Option<usize>,
    pub expires: Option<String>,
    pub catalog: Option<String>,
    pub problem: Option<String>,
    pub refusal: Option<Refusal>,
}

/// The last update, transfer or NOTIFY that was refused.
#[derive(Debug, Serialize, Deserialize)]
pub struct Refusal {
    pub at: String,
    pub text: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Primary,
    Secondary,
    /// Stored, and not in use.
    Stored,
}

/// The step from one serial to the next.
#[derive(Debug, Serialize, Deserialize)]
pub struct Change {
    /// Seconds since 1970.
    pub time: u64,
    pub from: u32,
    pub to: u32,
    /// The SOA record is counted neither here nor in `removed`.
    pub added: usize,
    pub removed: usize,
    pub cause: String,
}

/// A record that only one of two versions has, as a line of a zone file.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Difference {
    Removed(String),
    Added(String),
}
