//! `zonecut status` and `zonecut zone`.

use std::fmt::Write;
use std::sync::Arc;

use anyhow::{Context, anyhow, ensure};
use serde::Serialize;
use zonecut_config::words;
use zonecut_config::words::count;
use zonecut_store::Kind;
use zonecut_wire::{FoldedName, NameBuf};
use zonecut_zone::{ChangeSet, Delta, History, Zone};
use zonecut_zonefile::Presentation;

use super::slot::Slot;
use super::{Hub, lock};
use crate::cli::ZoneAction;
use crate::control::Output;
use crate::render;

/// One element of `status --json`.
#[derive(Serialize)]
struct Status {
    zone: String,
    role: &'static str,
    serving: bool,
    serial: Option<u32>,
    records: Option<usize>,
    expires: Option<String>,
    catalog: Option<String>,
    problem: Option<String>,
}

impl Hub {
    pub fn status(&self, json: bool, out: &mut Output) -> anyhow::Result<()> {
        let mut rows: Vec<_> = self
            .slots
            .load()
            .values()
            .map(|slot| (slot.name.clone(), self.status_of(slot)))
            .collect();
        rows.extend(
            self.storage
                .idle()
                .keys()
                .filter(|(_, kind)| *kind == Kind::Primary)
                .map(|(name, _)| {
                    let problem = Some(
                        "not configured, but its updates are stored; see `zonecut zone purge`"
                            .into(),
                    );
                    let (serial, records, expires, catalog) = Default::default();
                    let zone = name.to_string();
                    (
                        name.clone(),
                        Status {
                            zone,
                            role: "stored",
                            serving: false,
                            serial,
                            records,
                            expires,
                            catalog,
                            problem,
                        },
                    )
                }),
        );
        rows.sort_by(|a, b| a.0.cmp(&b.0));
        let rows: Vec<_> = rows.into_iter().map(|(_, status)| status).collect();
        if json {
            return Ok(writeln!(out, "{}", serde_json::to_string_pretty(&rows)?)?);
        }
        let width = rows.iter().map(|row| row.zone.len()).fold(4, usize::max);
        writeln!(
            out,
            "{:width$}  ROLE           SERIAL   RECORDS  STATE",
            "ZONE"
        )?;
        for Status {
            zone,
            role,
            serving,
            serial,
            records,
            expires,
            catalog,
            problem,
        } in rows
        {
            let notes = [
                Some(if serving { "serving" } else { "not serving" }.into()),
                catalog.map(|catalog| format!("from {catalog}")),
                expires.map(|time| format!("expiry {time}")),
                problem,
            ];
            let serial = serial.map_or("-".into(), |n| n.to_string());
            let records = records.map_or("-".into(), |n| n.to_string());
            let state = notes
                .into_iter()
                .flatten()
                .collect::<Vec<String>>()
                .join("; ");
            writeln!(
                out,
                "{zone:width$}  {role:9}  {serial:>10}  {records:>8}  {state}"
            )?;
        }
        Ok(())
    }

    pub fn zone_command(
        self: &Arc<Self>,
        action: &ZoneAction,
        out: &mut Output,
    ) -> anyhow::Result<()> {
        let name: NameBuf = action
            .target()
            .zone
            .parse()
            .context("the zone's name is not valid")?;
        let slot = || {
            self.slot(&name).with_context(|| {
                format!("`{name}` is not served; `zonecut status` lists the zones")
            })
        };
        let current = || {
            let slot = slot()?;
            let view = slot.view();
            anyhow::Ok((
                view.zone.clone().context("the zone is not loaded")?,
                view.history.clone(),
            ))
        };
        match *action {
            ZoneAction::Export { serial, .. } => {
                let (zone, history) = current()?;
                let undo =
                    ChangeSet::sum(since(&zone, &history, serial.unwrap_or(zone.soa().serial))?)
                        .inverse();
                let zone = zone
                    .apply(&undo)
                    .map_err(|problem| anyhow!(problem.message))?;
                render::zone(&zone).try_for_each(|line| writeln!(out, "{line}"))?;
            }
            ZoneAction::History { .. } => {
                for delta in current()?.1.iter() {
                    let (
                        Delta {
                            from,
                            to,
                            time,
                            cause,
                            ..
                        },
                        changes,
                    ) = (delta, delta.changes());
                    let (added, removed) = (changes.added.len() - 1, changes.removed.len() - 1);
                    writeln!(
                        out,
                        "{}  {from} -> {to}  +{added} -{removed}  {cause}",
                        words::time(*time)
                    )?;
                }
            }
            ZoneAction::Diff {
                from: Some(from),
                to,
                ..
            } => {
                let (zone, history) = current()?;
                let (all, later) = (
                    since(&zone, &history, from)?,
                    since(&zone, &history, to.unwrap_or(zone.soa().serial))?,
                );
                let steps = all
                    .len()
                    .checked_sub(later.len())
                    .context("give the earlier serial first")?;
                write_changes(&ChangeSet::sum(all.into_iter().take(steps)), out)?;
            }
            ZoneAction::Diff { .. } => {
                let slot = slot()?;
                let versions = {
                    let state = slot.state();
                    state.source.clone().zip(state.zone.clone())
                };
                let (file, live) =
                    versions.context("the zone has no file to compare with; give a serial")?;
                write_changes(
                    &slot.state().plain(
                        &live,
                        file.difference(&live, usize::MAX).unwrap_or_default(),
                    ),
                    out,
                )?;
            }
            ZoneAction::Rollback { serial, .. } => {
                let current = self.roll_back(&slot()?, serial)?;
                tracing::info!("{name}: serial {current}, with the records of serial {serial}");
                writeln!(
                    out,
                    "{name}: serial {current} has the records of serial {serial}"
                )?;
            }
            ZoneAction::Purge { .. } => {
                let _roster = lock(&self.roster);
                let is_primary = slot().is_ok_and(|slot| slot.kind == Kind::Primary);
                ensure!(
                    !is_primary,
                    "`{name}` is served; take it out of the configuration and reload first"
                );
                let journal = self.storage.idle().remove(&(name.clone(), Kind::Primary));
                journal
                    .with_context(|| format!("nothing is stored for `{name}`"))?
                    .remove()?;
                writeln!(out, "{name}: its stored updates are gone")?;
            }
        }
        Ok(())
    }

    fn status_of(&self, slot: &Slot) -> Status {
        let (view, snapshot) = (slot.view(), self.snapshot.load());
        let served = snapshot
            .catalog
            .get(FoldedName::new(slot.name.name()).name());
        let serving = served.is_some_and(|served| served.zone().is_some());
        let hidden = (!serving && view.is_valid).then(|| "it lies below a DNAME".into());
        let is_secondary = slot.kind == Kind::Secondary;
        Status {
            zone: slot.name.to_string(),
            role: if is_secondary { "secondary" } else { "primary" },
            serving,
            serial: view.zone.as_ref().map(|zone| zone.soa().serial),
            records: view.zone.as_ref().map(Zone::record_count),
            expires: (is_secondary && view.zone.is_some()).then(|| words::time(view.expires)),
            catalog: view
                .membership
                .as_ref()
                .map(|membership| membership.catalog.to_string()),
            problem: view.problem.clone().or(hidden),
        }
    }
}

/// The deltas from `serial` to the current version.
pub fn since<'h>(zone: &Zone, history: &'h History, serial: u32) -> anyhow::Result<Vec<&'h Delta>> {
    let deltas = if serial == zone.soa().serial {
        Some(Vec::new())
    } else {
        history.since(serial)
    };
    deltas.with_context(|| {
        let kept = count(history.len(), "change");
        format!(
            "serial {serial} is not in the history, which has {kept}; see `zonecut zone history`"
        )
    })
}

fn write_changes(changes: &ChangeSet, out: &mut Output) -> std::fmt::Result {
    let mut lines: Vec<_> = changes
        .removed
        .iter()
        .map(|r| ('-', r))
        .chain(changes.added.iter().map(|r| ('+', r)))
        .collect();
    lines.sort_by_key(|(_, record)| (&record.owner, record.rtype));
    lines.into_iter().try_for_each(|(sign, record)| {
        writeln!(out, "{sign}{}", Presentation::new(record.record()))
    })
}
