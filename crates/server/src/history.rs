//! Earlier versions of a zone, worked out from the current one and its history.

use anyhow::{Context, anyhow};
use zonecut_config::words::count;
use zonecut_zone::{ChangeSet, Delta, History, Zone};

/// The version with this serial, or else the current one.
pub fn version(zone: &Zone, history: &History, serial: Option<u32>) -> anyhow::Result<Zone> {
    let later = since(zone, history, serial.unwrap_or(zone.soa().serial))?;
    zone.apply(&ChangeSet::sum(later).inverse())
        .map_err(|problem| anyhow!(problem.message))
}

/// What changed from one serial to another, or else to the current one.
pub fn between(
    zone: &Zone,
    history: &History,
    from: u32,
    to: Option<u32>,
) -> anyhow::Result<ChangeSet> {
    let all = since(zone, history, from)?;
    let later = since(zone, history, to.unwrap_or(zone.soa().serial))?;
    let steps = all
        .len()
        .checked_sub(later.len())
        .context("give the earlier serial first")?;
    Ok(ChangeSet::sum(all.into_iter().take(steps)))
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
