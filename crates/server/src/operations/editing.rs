//! Changing a zone's records through the API, and going back.

use std::collections::HashSet;

use anyhow::{Context, anyhow, bail, ensure};
use serde::{Deserialize, Serialize};
use tracing::warn;
use zonecut_config::{Source, TokenRole};
use zonecut_keeper::{Manner, Patch, PatchError, SetChange, Status};
use zonecut_wire::{RecordBuf, Rtype, Ttl};
use zonecut_zone::{ChangeSet, Zone};
use zonecut_zonefile::Presentation;

use super::caller::{Caller, Refused};
use super::request::Operation;
use super::zone::{ZoneName, told};
use crate::log::Throttle;
use crate::record_text::{self, quoted};
use crate::results::{Change, ChangePage, Lines, Rrset};
use crate::server::Server;

/// How many lines of a difference are given.
const LINES: usize = 1000;

static REFUSALS: Throttle = Throttle::new(5);

/// One RRset's change, as text.
#[derive(Debug, Serialize, Deserialize)]
pub struct Edit {
    pub name: String,
    pub r#type: String,
    #[serde(with = "How")]
    pub how: Manner,
    pub ttl: Option<u64>,
    pub records: Vec<String>,
    /// The TTL and the records that it must have now.
    pub was: Option<(u64, Vec<String>)>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Manner")]
enum How {
    Replace,
    Add,
    Remove,
}

/// Makes all the changes or none. The result is a serial that has them.
#[derive(Debug, Serialize, Deserialize)]
pub struct EditZone {
    pub caller: Caller,
    pub zone: ZoneName,
    pub edits: Vec<Edit>,
}

impl Operation for EditZone {
    const NAME: &str = "zone-edit";
    type Output = u32;

    fn run(self, server: &Server) -> anyhow::Result<u32> {
        let (hub, (status, patch)) = (&server.service.hub, self.prepare(server)?);
        server.must_have_zones()?;
        hub.patch(status.id.clone(), patch).map_err(|error| {
            if let PatchError::Forbidden(cause) = &error {
                let text = format!(
                    "a change to {} from {} is refused: {cause}",
                    status.id, self.caller.address
                );
                if REFUSALS.has_room() {
                    warn!("{text}");
                }
                hub.keeper.note_refusal(&status.id, text);
            }
            refusal(error, &hub.keeper.status_of(&status.id).unwrap_or(status))
        })
    }
}

impl EditZone {
    pub(super) fn prepare(&self, server: &Server) -> anyhow::Result<(Status, Patch)> {
        let (caller, status) = (&self.caller, self.caller.open(server, &self.zone)?);
        if !caller.is_named_by(&status.config) {
            caller.require(TokenRole::Admin)?;
        }
        match status.config.source {
            Source::Primaries(_) => bail!(
                "`{}` is a secondary here; change it at its primary",
                status.id
            ),
            Source::Catalog => bail!(
                "`{}` is a catalog, which is made from its members",
                status.id
            ),
            Source::File(_) | Source::Store => {}
        }
        let patch = Patch {
            sets: self
                .edits
                .iter()
                .map(Edit::parse)
                .collect::<Result<_, _>>()?,
            token: caller.token.clone(),
            sender: caller.sender(),
            is_admin: caller.role == Some(TokenRole::Admin),
        };
        let mut seen = HashSet::new();
        for set in patch.sets.iter().filter(|it| it.how == Manner::Replace) {
            let SetChange { owner, rtype, .. } = set;
            ensure!(
                seen.insert((owner, *rtype, set.records.is_empty())),
                "Duplicate RRset {owner} IN {rtype}; give all its records in one"
            );
        }
        for set in patch.sets.iter().filter(|it| it.rtype == Rtype::DNAME) {
            let is_new = |it: &RecordBuf| {
                !status
                    .zone
                    .as_ref()
                    .is_some_and(|zone| zone.contains(it.record()))
            };
            ensure!(
                !set.records.iter().any(is_new)
                    || !server.service.hub.keeper.has_zone_below(set.owner.name()),
                "RRset {} IN DNAME: it would hide another zone that is served here",
                set.owner
            );
        }
        Ok((status, patch))
    }
}

impl Edit {
    pub(super) fn parse(&self) -> anyhow::Result<SetChange> {
        let (owner, rtype) = (
            record_text::name(&self.name)?,
            record_text::rtype(&self.r#type)?,
        );
        let all = |ttl, texts: &[String]| {
            let one = |text: &String| record_text::record(&owner, rtype, ttl, text);
            texts.iter().map(one).collect::<anyhow::Result<Vec<_>>>()
        };
        let ttl = match self.records.is_empty() || self.how == Manner::Remove {
            true => Ttl::ZERO,
            false => record_text::ttl(
                self.ttl
                    .with_context(|| format!("RRset {owner} IN {rtype} has no `ttl`; give one"))?,
            )?,
        };
        let (records, mut seen) = (all(ttl, &self.records)?, HashSet::new());
        if let Some(at) = records.iter().position(|it| !seen.insert(&it.data)) {
            let text = quoted(&self.records[at]);
            bail!("Duplicate record in RRset {owner} IN {rtype} with content \"{text}\"");
        }
        let was = self
            .was
            .as_ref()
            .map(|(ttl, texts)| all(record_text::ttl(*ttl)?, texts));
        Ok(SetChange {
            was: was.transpose()?,
            owner,
            rtype,
            how: self.how,
            records,
        })
    }
}

pub(super) fn refusal(error: PatchError, status: &Status) -> anyhow::Error {
    match error {
        PatchError::Unfit(text) => anyhow!(text),
        PatchError::Forbidden(text) => Refused::Forbidden(text).into(),
        PatchError::Refused(refusal) => {
            let cause = refusal
                .error
                .map_or("the zone takes no change", |it| it.text);
            let more = status.problem.as_ref().map(|it| format!(": {it}"));
            Refused::Unavailable(cause.to_owned() + &more.unwrap_or_default()).into()
        }
        PatchError::Stale(sets) => {
            let current = sets
                .iter()
                .map(|(owner, rtype, records)| match &records[..] {
                    [] => Rrset {
                        name: owner.to_string().to_ascii_lowercase(),
                        r#type: rtype.to_string(),
                        ttl: 0,
                        records: Vec::new(),
                    },
                    all => Rrset::of(&Vec::from_iter(all.iter().map(RecordBuf::record))),
                });
            let text = "somebody has changed these records meanwhile; look at them, and save again";
            Refused::Conflict(
                text.into(),
                serde_json::to_value(Vec::from_iter(current)).ok(),
            )
            .into()
        }
    }
}

/// One page of the history. The signer's records are not counted.
#[derive(Debug, Serialize, Deserialize)]
pub struct RecentChanges {
    pub caller: Caller,
    pub zone: ZoneName,
    /// The serial that the first change led to.
    pub after: Option<u32>,
    pub limit: usize,
}

impl Operation for RecentChanges {
    const NAME: &str = "zone-changes";
    type Output = ChangePage;

    fn run(self, server: &Server) -> anyhow::Result<ChangePage> {
        let status = self.caller.open(server, &self.zone)?;
        let versions = told(server.service.hub.keeper.versions(&status.id))?;
        let all = versions.history.iter().rev();
        let mut all = all.skip_while(|it| self.after.is_some_and(|after| it.to != after));
        let change =
            |delta: &zonecut_zone::Delta| Change::new(delta, &versions.zone.plain(delta.changes()));
        Ok(ChangePage {
            serial: versions.zone.soa().serial,
            changes: all.by_ref().take(self.limit).map(change).collect(),
            next: all.next().map(|delta| delta.to.to_string()),
        })
    }
}

/// The start of what differs between two versions, without the signer's records.
#[derive(Debug, Serialize, Deserialize)]
pub struct BriefDiff {
    pub caller: Caller,
    pub zone: ZoneName,
    pub from: u32,
    /// Without it, the current serial.
    pub to: Option<u32>,
}

impl Operation for BriefDiff {
    const NAME: &str = "zone-brief-diff";
    type Output = Lines;

    fn run(self, server: &Server) -> anyhow::Result<Lines> {
        let status = self.caller.open(server, &self.zone)?;
        let versions = told(server.service.hub.keeper.versions(&status.id))?;
        let to = self.to.unwrap_or(versions.zone.soa().serial);
        Ok(Lines::new(
            &versions.zone,
            told(versions.between(self.from, to))?,
        ))
    }
}

impl Lines {
    pub(super) fn new(zone: &Zone, changes: ChangeSet) -> Lines {
        let ChangeSet { removed, added } = zone.plain(changes);
        let first = |all: &[RecordBuf], others: usize| {
            let some = all.iter().take(LINES - others.min(LINES / 2));
            Vec::from_iter(some.map(|it| Presentation::new(it.record()).to_string()))
        };
        let shown = (first(&removed, added.len()), first(&added, removed.len()));
        Lines {
            omitted: removed.len() + added.len() - shown.0.len() - shown.1.len(),
            removed: shown.0,
            added: shown.1,
        }
    }
}

/// A rollback by somebody who has `seen` that version. The result is the new serial.
#[derive(Debug, Serialize, Deserialize)]
pub struct GoBack {
    pub caller: Caller,
    pub zone: ZoneName,
    pub serial: u32,
    pub seen: u32,
}

impl Operation for GoBack {
    const NAME: &str = "zone-go-back";
    type Output = u32;

    fn run(self, server: &Server) -> anyhow::Result<u32> {
        let (caller, status) = (&self.caller, self.caller.open(server, &self.zone)?);
        caller.require(TokenRole::Admin)?;
        server.must_have_zones()?;
        let (keeper, serials) = (&server.service.hub.keeper, (self.seen, self.serial));
        let text = "somebody has changed the zone meanwhile; look at its history again";
        told(keeper.roll_back_from(&status.id, serials, &caller.token))?
            .ok_or_else(|| Refused::Conflict(text.into(), None).into())
    }
}
