//! `zonecut cache show` and `zonecut cache flush`.

use std::fmt::{self, Write};
use std::net::IpAddr;
use std::sync::Arc;

use anyhow::{Context, bail};
use serde::Serialize;
use tokio::runtime::Handle;
use zonecut_resolver::{Entry, Outcome, Time};
use zonecut_wire::{NameBuf, Record, Ttl};
use zonecut_zonefile::Presentation;

use super::shared_cache::{Store, describe};
use super::{Recursion, time};
use crate::cli::CacheAction;

/// One RRset or denial, as it is shown.
#[derive(Serialize)]
struct Shown {
    name: String,
    /// A name error has none.
    r#type: Option<String>,
    kind: &'static str,
    ttl: u32,
    rank: String,
    security: String,
    origin: Option<IpAddr>,
    reason: Option<String>,
    records: Vec<String>,
}

impl Recursion {
    pub fn cache_command(&self, action: &CacheAction, out: &mut impl Write) -> anyhow::Result<()> {
        let running = self
            .running
            .load_full()
            .context("this server has no cache; add a `[resolver]` table, and reload")?;
        let (resolver, name, now) = (
            &running.resolver,
            action.tree().name.parse::<NameBuf>()?,
            time(),
        );
        let mut entries = resolver.entries(name.name());
        entries.retain(|entry| entry.remaining(now) > 0 || resolver.options().serve_stale);
        let mut shown = entries.iter().map(|entry| Shown::new(entry, now));
        match action {
            CacheAction::Show { json: false, .. } => {
                shown.try_for_each(|entry| write!(out, "{entry}"))?
            }
            CacheAction::Show { json: true, .. } => {
                write!(out, "[")?;
                for (index, entry) in shown.enumerate() {
                    write!(
                        out,
                        "{}\n{}",
                        if index == 0 { "" } else { "," },
                        serde_json::to_string(&entry)?
                    )?;
                }
                writeln!(out, "\n]")?;
            }
            CacheAction::Flush { .. } => {
                // The shared cache goes first, or it would fill this one again.
                let prefix = resolver.shared_prefix(name.name());
                let flush = |store: &Arc<Store>| Handle::current().block_on(store.flush(&prefix));
                let shared = running.store.as_ref().map(flush);
                resolver.flush(name.name());
                writeln!(
                    out,
                    "entries flushed at and below {name}: {}",
                    entries.len()
                )?;
                match shared {
                    Some(Ok(count)) => {
                        writeln!(out, "keys deleted from the shared cache: {count}")?
                    }
                    Some(Err(error)) => bail!(
                        "the shared cache is not flushed: {}; flush again once it is mended",
                        describe(&error)
                    ),
                    None => {}
                }
            }
        }
        Ok(())
    }
}

impl Shown {
    fn new(entry: &Entry, now: Time) -> Shown {
        let ttl = entry.remaining(now);
        let line = |record| {
            Presentation::new(Record {
                ttl: Ttl::new(ttl),
                ..record
            })
            .to_string()
        };
        Shown {
            name: entry.name().to_string(),
            r#type: (entry.outcome != Outcome::NameError).then(|| entry.rtype().to_string()),
            kind: match entry.outcome {
                Outcome::NameError => "nxdomain",
                Outcome::NoData => "nodata",
                _ if entry.is_referral() => "referral",
                _ => "data",
            },
            ttl,
            rank: entry.rank.to_string(),
            security: entry.security.to_string(),
            origin: entry.origin,
            reason: entry.reason().map(String::from),
            records: entry.records().chain(entry.support()).map(line).collect(),
        }
    }
}

impl fmt::Display for Shown {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Shown {
            name,
            kind,
            rank,
            security,
            ..
        } = self;
        write!(f, "; {name}")?;
        self.r#type
            .iter()
            .try_for_each(|rtype| write!(f, " {rtype}"))?;
        write!(f, ": {kind}, rank {rank}, {security}")?;
        self.origin
            .iter()
            .try_for_each(|origin| write!(f, ", from {origin}"))?;
        writeln!(f, "{}", if self.ttl == 0 { ", stale" } else { "" })?;
        self.reason
            .iter()
            .try_for_each(|reason| writeln!(f, "; {reason}"))?;
        self.records
            .iter()
            .try_for_each(|record| writeln!(f, "{record}"))
    }
}
