//! What the resolver's cache holds.

use std::net::IpAddr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use zonecut_resolver::{Entry, Outcome, Time};
use zonecut_wire::{Record, Ttl};
use zonecut_zonefile::Presentation;

/// One RRset or denial.
#[derive(Debug, Serialize, Deserialize)]
pub struct CacheEntry {
    pub name: String,
    /// A name error has none.
    pub r#type: Option<String>,
    pub kind: String,
    pub ttl: u32,
    pub rank: String,
    pub security: String,
    pub origin: Option<IpAddr>,
    pub reason: Option<String>,
    pub records: Vec<String>,
    /// The views that have it for themselves. With none, it is in the common cache.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub views: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Flushed {
    pub entries: usize,
    /// If there is a shared cache: how many keys were deleted from it, or why it is not flushed.
    pub shared: Option<Result<usize, String>>,
}

impl CacheEntry {
    pub(crate) fn new(entry: &Entry, views: &[Arc<str>], now: Time) -> CacheEntry {
        let ttl = entry.remaining(now);
        let line = |record| {
            Presentation::new(Record {
                ttl: Ttl::new(ttl),
                ..record
            })
            .to_string()
        };
        CacheEntry {
            name: entry.name().to_string(),
            r#type: (entry.outcome != Outcome::NameError).then(|| entry.rtype().to_string()),
            kind: match entry.outcome {
                Outcome::NameError => "nxdomain",
                Outcome::NoData => "nodata",
                _ if entry.is_referral() => "referral",
                _ => "data",
            }
            .into(),
            ttl,
            rank: entry.rank.to_string(),
            security: entry.security.to_string(),
            origin: entry.origin,
            reason: entry.reason().map(String::from),
            records: entry.records().chain(entry.support()).map(line).collect(),
            views: views.iter().map(ToString::to_string).collect(),
        }
    }
}
