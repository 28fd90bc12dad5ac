//! The clock that signing runs by, the watch for a parent's DS, and `zonecut dnssec`.

use std::fmt::Write;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use serde::Serialize;
use tokio::task::spawn_blocking;
use tracing::{info, warn};
use zonecut_authority::Exchange;
use zonecut_config::words;
use zonecut_dnssec::{Ds, KeyRing, Stage, ZoneKey};
use zonecut_wire::{Flags, FoldedName, Name, NameBuf, RecordBuf, Rtype};
use zonecut_zonefile::Presentation;

use super::signing::Keys;
use super::slot::{Slot, State};
use super::{Hub, fetch, now};
use crate::cli::DnssecAction;
use crate::control::Output;

/// The wall clock is looked at this often, since it may jump.
const TICK: Duration = Duration::from_secs(5);

/// How often a parent's servers are asked for a DS, in seconds.
const PARENT_INTERVAL: u64 = 300;

/// One element of `dnssec status --json`.
#[derive(Serialize)]
struct Status {
    zone: String,
    algorithm: Option<&'static str>,
    keys: Vec<KeyStatus>,
    ds: Vec<String>,
    problem: Option<String>,
}

#[derive(Serialize)]
struct KeyStatus {
    tag: u16,
    role: &'static str,
    state: &'static str,
    next: Option<&'static str>,
    at: Option<String>,
}

impl Hub {
    /// Runs for as long as the server does.
    pub async fn mind_signing(self: Arc<Self>) {
        loop {
            tokio::time::sleep(TICK).await;
            let is_signed = |slot: &&Arc<Slot>| slot.view().signing_due.is_some();
            let slots: Vec<_> = self
                .slots
                .load()
                .values()
                .filter(is_signed)
                .cloned()
                .collect();
            for slot in slots {
                self.watch_parent(&slot);
                if slot.view().signing_due.is_some_and(|due| due <= now()) {
                    let hub = self.clone();
                    _ = spawn_blocking(move || hub.keep_signed(&slot, &mut slot.state())).await;
                }
            }
        }
    }

    pub fn dnssec_command(
        self: &Arc<Self>,
        action: &DnssecAction,
        out: &mut Output,
    ) -> anyhow::Result<()> {
        let slot = |name: &str| {
            let slot = self
                .slot(&name.parse()?)
                .filter(|slot| slot.view().signing_due.is_some());
            slot.with_context(|| {
                format!(
                    "`{name}` is not signed here; give its `[[zone]]` `sign = true`, and reload"
                )
            })
        };
        let (mut slots, json) = match action {
            DnssecAction::Status {
                zone: Some(zone),
                json,
                ..
            } => (vec![slot(zone)?], *json),
            DnssecAction::Status { json, .. } => {
                (self.slots.load().values().cloned().collect(), *json)
            }
            DnssecAction::Roll { target } => {
                let slot = slot(&target.zone)?;
                self.turn_keys(&slot, &mut slot.state(), |ring| {
                    ring.roll_ksk().map_err(anyhow::Error::msg)
                })?;
                (vec![slot], false)
            }
            DnssecAction::Confirm { target } => {
                let slot = slot(&target.zone)?;
                self.turn_keys(&slot, &mut slot.state(), |ring| {
                    ensure!(
                        ring.ready().is_some(),
                        "no KSK is waiting for its DS; see `zonecut dnssec status`"
                    );
                    ring.confirm_ds(None);
                    Ok(())
                })?;
                (vec![slot], false)
            }
            DnssecAction::Import { .. } => {
                anyhow::bail!("keys are not imported through the server")
            }
        };
        slots.sort_by(|a, b| a.name.cmp(&b.name));
        let rows: Vec<_> = slots.iter().filter_map(|slot| Status::of(slot)).collect();
        match () {
            () if json => writeln!(out, "{}", serde_json::to_string_pretty(&rows)?)?,
            () if rows.is_empty() => writeln!(out, "no zone has `sign = true`")?,
            () => rows.iter().try_for_each(|row| row.write(out))?,
        }
        Ok(())
    }

    fn turn_keys(
        self: &Arc<Self>,
        slot: &Arc<Slot>,
        state: &mut State,
        change: impl FnOnce(&mut KeyRing) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        ensure!(state.zone.is_some(), "the zone is not loaded");
        self.change_keys(slot, state, change)?;
        self.keep_signed(slot, state)
    }

    /// Looks for the DS of a KSK that is ready: at all of `parent-servers`, or else in a served zone.
    fn watch_parent(self: &Arc<Self>, slot: &Arc<Slot>) {
        let Some(Keys::Held(ring)) = slot.try_state().and_then(|state| state.keys.clone()) else {
            return;
        };
        let Some(key) = ring.ready().cloned() else {
            return;
        };
        let servers = slot
            .config()
            .sign
            .as_ref()
            .map(|sign| sign.parents.clone())
            .unwrap_or_default();
        let served = servers
            .is_empty()
            .then(|| self.served_ds(&slot.name))
            .and_then(|set| ttl_of(&key, slot.name.name(), &set));
        if served.is_none()
            && (servers.is_empty() || slot.view().parent_asked + PARENT_INTERVAL > now())
        {
            return;
        }
        slot.view().parent_asked = now();
        let (hub, slot) = (self.clone(), slot.clone());
        self.runtime.spawn(async move {
            let mut ttl = served.unwrap_or(0);
            for server in servers {
                let _permit = hub.queries.acquire().await;
                let reply = fetch::over_udp(
                    Exchange::ds(slot.name.name(), now()),
                    hub.sources.load().transfer(server),
                    server,
                )
                .await;
                let reply = reply
                    .inspect_err(|error| {
                        warn!("{}: cannot ask {server} for the DS: {error}", slot.name)
                    })
                    .ok()?;
                let set: Vec<_> = reply
                    .answer
                    .into_iter()
                    .filter_map(|record| record.into_data())
                    .collect();
                ttl = ttl.max(
                    ttl_of(&key, slot.name.name(), &set)
                        .filter(|_| reply.header.flags.has(Flags::AA))?,
                );
            }
            let confirm = move || {
                hub.turn_keys(&slot, &mut slot.state(), |ring| {
                    if ring
                        .ready()
                        .is_some_and(|ready| ready.key.tag() == key.key.tag())
                    {
                        info!("{}: the parent has the DS of {:?}", slot.name, key.key);
                        ring.confirm_ds(Some(ttl));
                    }
                    Ok(())
                })
            };
            spawn_blocking(confirm).await.ok()
        });
    }

    fn served_ds(&self, zone: &NameBuf) -> Vec<RecordBuf> {
        let (snapshot, name) = (self.snapshot.load(), FoldedName::new(zone.name()));
        let parent = snapshot
            .catalog
            .choose(&name, Rtype::DS)
            .filter(|parent| parent.origin() != zone.name());
        let cut = parent.and_then(|parent| parent.zone()?.node(name.name()));
        cut.into_iter()
            .flat_map(|cut| cut.records())
            .map(|record| record.to_buf())
            .collect()
    }
}

/// The TTL of the DS for this key, if it is among the records.
fn ttl_of(key: &ZoneKey, zone: Name<'_>, records: &[RecordBuf]) -> Option<u32> {
    let is_it = |r: &&RecordBuf| {
        r.rtype == Rtype::DS
            && r.owner.name() == zone
            && Ds::parse(&r.data).is_some_and(|ds| ds.matches(zone, key.key.dnskey()))
    };
    records.iter().find(is_it).map(|ds| ds.ttl.seconds())
}

impl Status {
    fn of(slot: &Slot) -> Option<Status> {
        let ring = if let Keys::Held(ring) = slot.state().keys.clone()? {
            Some(ring)
        } else {
            None
        };
        let key = |k: &ZoneKey| KeyStatus {
            tag: k.key.tag(),
            role: if k.key.is_ksk() { "KSK" } else { "ZSK" },
            state: k.stage.name(),
            next: match (k.stage, k.key.is_ksk()) {
                (Stage::Published, true) => Some("its DS is asked for"),
                (Stage::Published, false) => Some("it starts to sign"),
                (Stage::Ready, _) => Some("the parent may have its DS"),
                (Stage::Active, true) => None,
                (Stage::Active, false) => Some("its roll-over starts"),
                (Stage::Retired, _) if k.until.is_none() => Some("its last signature is replaced"),
                (Stage::Retired, _) => Some("it is removed"),
            },
            at: k.until.map(words::time),
        };
        let ds = ring.iter().flat_map(|ring| ring.ds(slot.name.name()));
        Some(Status {
            zone: slot.name.to_string(),
            algorithm: ring.as_ref().map(|ring| ring.algorithm().name()),
            keys: ring.iter().flat_map(KeyRing::keys).map(key).collect(),
            ds: ds
                .map(|ds| Presentation::new(ds.record()).to_string())
                .collect(),
            problem: slot.view().problem.clone(),
        })
    }

    fn write(&self, out: &mut Output) -> std::fmt::Result {
        writeln!(
            out,
            "{}: {}",
            self.zone,
            self.algorithm.unwrap_or("no keys")
        )?;
        for KeyStatus {
            tag,
            role,
            state,
            next,
            at,
        } in &self.keys
        {
            let when = at
                .as_ref()
                .map_or("later".into(), |at| format!("from {at}"));
            let next = next
                .map(|next| format!("  next, {when}: {next}"))
                .unwrap_or_default();
            writeln!(
                out,
                "{}",
                format!("  {role} {tag:5}  {state:9}{next}").trim_end()
            )?;
        }
        self.ds
            .iter()
            .try_for_each(|ds| writeln!(out, "  for the parent: {ds}"))?;
        self.problem
            .iter()
            .try_for_each(|problem| writeln!(out, "  problem: {problem}"))
    }
}
