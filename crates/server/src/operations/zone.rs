//! The operations on zones.

use anyhow::Context;
use serde::{Deserialize, Serialize};
use tracing::info;
use zonecut_wire::NameBuf;
use zonecut_zonefile::Presentation;

use super::request::{Listing, Operation};
use crate::results::{Change, Difference, ZoneStatus};
use crate::server::Server;
use crate::{history, zone_text};

/// The state of each zone.
#[derive(Debug, Serialize, Deserialize)]
pub struct Status;

impl Operation for Status {
    const NAME: &str = "status";
    type Output = Vec<ZoneStatus>;

    fn run(self, server: &Server) -> anyhow::Result<Vec<ZoneStatus>> {
        Ok(server.service.hub.statuses())
    }
}

/// A zone as the lines of a file.
#[derive(Debug, Serialize, Deserialize)]
pub struct Export {
    pub zone: String,
    /// An earlier version.
    pub serial: Option<u32>,
}

impl Listing for Export {
    const NAME: &str = "zone-export";
    type Item = String;

    fn run(
        self,
        server: &Server,
        each: impl FnMut(String) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let (zone, history) = server.service.hub.current(&name(&self.zone)?)?;
        let zone = history::version(&zone, &history, self.serial)?;
        zone_text::lines(&zone)
            .map(|line| line.to_string())
            .try_for_each(each)
    }
}

/// The recent changes, the oldest first.
#[derive(Debug, Serialize, Deserialize)]
pub struct History {
    pub zone: String,
}

impl Listing for History {
    const NAME: &str = "zone-history";
    type Item = Change;

    fn run(
        self,
        server: &Server,
        each: impl FnMut(Change) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let (_, history) = server.service.hub.current(&name(&self.zone)?)?;
        let mut changes = history.iter().map(|delta| {
            let changes = delta.changes();
            Change {
                time: delta.time,
                from: delta.from,
                to: delta.to,
                added: changes.added.len() - 1,
                removed: changes.removed.len() - 1,
                cause: delta.cause.to_string(),
            }
        });
        changes.try_for_each(each)
    }
}

/// What differs between two versions, by owner and type.
#[derive(Debug, Serialize, Deserialize)]
pub struct Diff {
    pub zone: String,
    /// Without it, the zone's file is compared with the live zone.
    pub from: Option<u32>,
    /// Without it, the current serial.
    pub to: Option<u32>,
}

impl Listing for Diff {
    const NAME: &str = "zone-diff";
    type Item = Difference;

    fn run(
        self,
        server: &Server,
        each: impl FnMut(Difference) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let (hub, name) = (&server.service.hub, name(&self.zone)?);
        let changes = match self.from {
            Some(from) => {
                let (zone, history) = hub.current(&name)?;
                history::between(&zone, &history, from, self.to)?
            }
            None => hub.changes_since_file(&name)?,
        };
        let removed = changes.removed.iter().map(|record| (false, record));
        let added = changes.added.iter().map(|record| (true, record));
        let mut records: Vec<_> = removed.chain(added).collect();
        records.sort_by_key(|(_, record)| (&record.owner, record.rtype));
        let mut differences = records.into_iter().map(|(is_added, record)| {
            let line = Presentation::new(record.record()).to_string();
            match is_added {
                true => Difference::Added(line),
                false => Difference::Removed(line),
            }
        });
        differences.try_for_each(each)
    }
}

/// Brings back the records of an earlier version. The result is the new serial.
#[derive(Debug, Serialize, Deserialize)]
pub struct Rollback {
    pub zone: String,
    pub serial: u32,
}

impl Operation for Rollback {
    const NAME: &str = "zone-rollback";
    type Output = u32;

    fn run(self, server: &Server) -> anyhow::Result<u32> {
        let (name, serial) = (name(&self.zone)?, self.serial);
        let current = server.service.hub.return_to(&name, serial)?;
        info!("{name}: serial {current}, with the records of serial {serial}");
        Ok(current)
    }
}

/// Deletes the stored updates of a zone that is no longer configured.
#[derive(Debug, Serialize, Deserialize)]
pub struct Purge {
    pub zone: String,
}

impl Operation for Purge {
    const NAME: &str = "zone-purge";
    type Output = ();

    fn run(self, server: &Server) -> anyhow::Result<()> {
        server.service.hub.purge(&name(&self.zone)?)
    }
}

fn name(text: &str) -> anyhow::Result<NameBuf> {
    text.parse().context("the zone's name is not valid")
}
