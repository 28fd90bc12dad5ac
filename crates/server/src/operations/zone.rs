//! The operations on zones.

use anyhow::Context;
use serde::{Deserialize, Serialize};
use zonecut_config::words;
use zonecut_keeper::{Attempt, Kept, ZoneId};
use zonecut_store::Kind;
use zonecut_zonefile::Presentation;

use super::request::{Listing, Operation};
use crate::results::{Change, Difference, Refusal, Reloaded, Role, ZoneStatus};
use crate::server::Server;
use crate::zone_text;
use crate::zones::STAGE;

/// One zone, as a person names it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ZoneName {
    pub name: String,
    pub view: Option<String>,
}

impl ZoneName {
    pub(crate) fn id(&self) -> anyhow::Result<ZoneId> {
        Ok(ZoneId {
            name: self.name.parse().context("the zone's name is not valid")?,
            view: self.view.as_deref().map(Into::into),
        })
    }
}

impl std::fmt::Display for ZoneName {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.name)?;
        (self.view.iter()).try_for_each(|view| write!(f, " in the view {view}"))
    }
}

/// The state of each zone.
#[derive(Debug, Serialize, Deserialize)]
pub struct Status;

impl Operation for Status {
    const NAME: &str = "status";
    type Output = Vec<ZoneStatus>;

    fn run(self, server: &Server) -> anyhow::Result<Vec<ZoneStatus>> {
        let keeper = &server.service.hub.keeper;
        let gone = server.service.hub.deleted();
        let listed = keeper
            .status()
            .into_iter()
            .map(|zone| (zone.id.clone(), listed(zone)));
        let kept = keeper
            .kept()
            .into_iter()
            .filter(|zone| !gone.contains(&zone.id))
            .map(|zone| (zone.id.clone(), kept(zone)));
        let gone = gone.iter().map(|id| (id.clone(), deleted(id)));
        let mut rows: Vec<_> = listed.chain(kept).chain(gone).collect();
        rows.sort_by(|a, b| a.0.cmp(&b.0));
        Ok(rows.into_iter().map(|(_, row)| row).collect())
    }
}

pub(super) fn listed(status: zonecut_keeper::Status) -> ZoneStatus {
    ZoneStatus {
        zone: status.id.name.to_string(),
        view: status.id.view.as_deref().map(String::from),
        role: match status.kind {
            Kind::Primary => Role::Primary,
            Kind::Secondary => Role::Secondary,
        },
        serving: status.is_serving,
        serial: status.zone.as_ref().map(|zone| zone.soa().serial),
        records: status.zone.as_ref().map(|zone| zone.record_count()),
        expires: status.expires.map(words::time),
        catalog: status.membership.map(|it| it.catalog.to_string()),
        problem: status.problem,
        refusal: (status.refusal).map(|(time, text)| Refusal {
            at: words::time(time),
            text,
        }),
    }
}

pub(super) fn deleted(id: &ZoneId) -> ZoneStatus {
    let problem = "deleted through the API; `zonecut zone restore` brings it back, and `zonecut zone purge` ends that";
    let nothing = Kept {
        id: id.clone(),
        kind: Kind::Primary,
        expires: 0,
        is_listed: false,
    };
    ZoneStatus {
        problem: Some(problem.into()),
        ..kept(nothing)
    }
}

fn kept(
    Kept {
        id,
        kind,
        expires,
        is_listed,
    }: Kept,
) -> ZoneStatus {
    let problem = match (kind, is_listed) {
        (Kind::Primary, false) => "not configured, but its updates are stored",
        (Kind::Primary, true) => "what it had as a primary is stored, and not in use",
        (Kind::Secondary, false) => "not configured, but its copy is kept until it expires",
        (Kind::Secondary, true) => "its stored copy is not in use",
    };
    ZoneStatus {
        zone: id.name.to_string(),
        view: id.view.as_deref().map(String::from),
        role: Role::Stored,
        serving: false,
        serial: None,
        records: None,
        expires: (kind == Kind::Secondary).then(|| words::time(expires)),
        catalog: None,
        problem: Some(format!("{problem}; see `zonecut zone purge`")),
        refusal: None,
    }
}

/// A zone as the lines of a file.
#[derive(Debug, Serialize, Deserialize)]
pub struct Export {
    pub zone: ZoneName,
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
        let zone = told(
            server
                .service
                .hub
                .keeper
                .export(&self.zone.id()?, self.serial),
        )?;
        zone_text::lines(&zone)
            .map(|line| line.to_string())
            .try_for_each(each)
    }
}

/// The recent changes, the oldest first.
#[derive(Debug, Serialize, Deserialize)]
pub struct History {
    pub zone: ZoneName,
}

impl Listing for History {
    const NAME: &str = "zone-history";
    type Item = Change;

    fn run(
        self,
        server: &Server,
        each: impl FnMut(Change) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let history = told(server.service.hub.keeper.versions(&self.zone.id()?))?.history;
        let mut changes = history
            .iter()
            .map(|delta| Change::new(delta, &delta.changes()));
        changes.try_for_each(each)
    }
}

/// What differs between two versions, by owner and type.
#[derive(Debug, Serialize, Deserialize)]
pub struct Diff {
    pub zone: ZoneName,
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
        let (keeper, id) = (&server.service.hub.keeper, self.zone.id()?);
        let changes = told(match self.from {
            Some(from) => (keeper.versions(&id))
                .and_then(|all| all.between(from, self.to.unwrap_or(all.zone.soa().serial))),
            None => keeper.changes_since_file(&id),
        })?;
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
    pub zone: ZoneName,
    pub serial: u32,
}

impl Operation for Rollback {
    const NAME: &str = "zone-rollback";
    type Output = u32;

    fn run(self, server: &Server) -> anyhow::Result<u32> {
        told(
            server
                .service
                .hub
                .keeper
                .roll_back(&self.zone.id()?, self.serial),
        )
    }
}

/// Deletes what is stored for a zone and not in use.
#[derive(Debug, Serialize, Deserialize)]
pub struct Purge {
    pub zone: ZoneName,
}

impl Operation for Purge {
    const NAME: &str = "zone-purge";
    type Output = ();

    fn run(self, server: &Server) -> anyhow::Result<()> {
        server.service.hub.purge(&self.zone.id()?)
    }
}

/// Has a secondary ask its primaries now. It returns before they have replied.
#[derive(Debug, Serialize, Deserialize)]
pub struct Refresh {
    pub zone: ZoneName,
    /// Whether the whole zone is taken, whatever its serial.
    pub is_forced: bool,
}

impl Operation for Refresh {
    const NAME: &str = "zone-refresh";
    type Output = ();

    fn run(self, server: &Server) -> anyhow::Result<()> {
        told(
            server
                .service
                .hub
                .keeper
                .refresh(&self.zone.id()?, self.is_forced),
        )
    }
}

/// Has the current version announced once more. It returns before anybody has replied.
#[derive(Debug, Serialize, Deserialize)]
pub struct Announce {
    pub zone: ZoneName,
}

impl Operation for Announce {
    const NAME: &str = "zone-notify";
    type Output = ();

    fn run(self, server: &Server) -> anyhow::Result<()> {
        told(server.service.hub.keeper.notify(&self.zone.id()?))
    }
}

/// Makes a zone just what its file has now, without its updates or a rollback.
#[derive(Debug, Serialize, Deserialize)]
pub struct Reset {
    pub zone: ZoneName,
}

impl Operation for Reset {
    const NAME: &str = "zone-reset";
    type Output = Reloaded;

    fn run(self, server: &Server) -> anyhow::Result<Reloaded> {
        server.service.hub.reset(&self.zone.id()?)
    }
}

/// Copies all that is stored. The result is the copy's name within the state folder.
#[derive(Debug, Serialize, Deserialize)]
pub struct BackUp;

impl Operation for BackUp {
    const NAME: &str = "backup";
    type Output = String;

    fn run(self, server: &Server) -> anyhow::Result<String> {
        server.service.hub.back_up().map(|()| STAGE.into())
    }
}

pub(crate) fn told<T>(attempt: Attempt<T>) -> anyhow::Result<T> {
    attempt.map_err(anyhow::Error::msg)
}
