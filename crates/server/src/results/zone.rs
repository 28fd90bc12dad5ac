//! A zone's state, and its changes.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};
use zonecut_zone::{ChangeSet, Delta};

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

/// A zone, as one token sees it.
#[derive(Debug, Serialize, Deserialize)]
pub struct ZoneFacts {
    #[serde(flatten)]
    pub status: ZoneStatus,
    pub origin: Origin,
    /// That of a zone of the API's, if it has one.
    pub template: Option<String>,
    /// Whether it is signed by this server.
    pub signed: bool,
    pub editable: bool,
    #[serde(skip)]
    pub settings: ZoneSettings,
}

#[derive(Debug, Default)]
pub struct ZoneSettings {
    pub primaries: Vec<SocketAddr>,
    pub notifies: bool,
    /// Whether it has signatures, by whomever.
    pub has_signatures: bool,
    /// The data of its NSEC3PARAM record.
    pub nsec3: Option<String>,
    /// The catalog that lists it.
    pub listing: Option<String>,
    pub labels: BTreeMap<String, String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Origin {
    Configuration,
    Api,
    Catalog,
    Deleted,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct ZonePage {
    pub zones: Vec<ZoneFacts>,
    /// How many match, on all pages.
    pub total: usize,
    pub next: Option<String>,
}

/// The newest first.
#[derive(Debug, Serialize, Deserialize)]
pub struct ChangePage {
    pub serial: u32,
    pub changes: Vec<Change>,
    pub next: Option<String>,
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

impl Change {
    /// `changes` are those of the delta that count.
    pub(crate) fn new(delta: &Delta, changes: &ChangeSet) -> Change {
        Change {
            time: delta.time,
            from: delta.from,
            to: delta.to,
            added: changes.added.len() - 1,
            removed: changes.removed.len() - 1,
            cause: delta.cause.to_string(),
        }
    }
}

/// A record that only one of two versions has, as a line of a zone file.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Difference {
    Removed(String),
    Added(String),
}
