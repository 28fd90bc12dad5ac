//! The clock that signing runs by, the watch for a parent's DS, and the operations on keys.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use tokio::task::spawn_blocking;
use tracing::{info, warn};
use zonecut_authority::Exchange;
use zonecut_dnssec::{Ds, KeyRing, ZoneKey};
use zonecut_wire::{Flags, FoldedName, Name, NameBuf, RecordBuf, Rtype};

use super::signing::Keys;
use super::slot::{Slot, State};
use super::{Hub, fetch, now};
use crate::results::SigningStatus;

/// The wall clock is looked at this often, since it may jump.
const TICK: Duration = Duration::from_secs(5);

/// How often a parent's servers are asked for a DS, in seconds.
const PARENT_INTERVAL: u64 = 300;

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

    /// The keys of one zone, or else of every signed zone in canonical order.
    pub fn signing_statuses(&self, zone: Option<&NameBuf>) -> anyhow::Result<Vec<SigningStatus>> {
        let mut slots = match zone {
            Some(zone) => vec![self.signed_slot(zone)?],
            None => self.slots.load().values().cloned().collect(),
        };
        slots.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(slots.iter().filter_map(|slot| status_of(slot)).collect())
    }

    /// Changes a zone's keys, stores them, and signs accordingly.
    pub fn edit_keys(
        self: &Arc<Self>,
        zone: &NameBuf,
        change: impl FnOnce(&mut KeyRing) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let slot = self.signed_slot(zone)?;
        self.turn_keys(&slot, &mut slot.state(), change)
    }

    fn signed_slot(&self, name: &NameBuf) -> anyhow::Result<Arc<Slot>> {
        let slot = self
            .slot(name)
            .filter(|slot| slot.view().signing_due.is_some());
        slot.with_context(|| {
            format!("`{name}` is not signed here; give its `[[zone]]` `sign = true`, and reload")
        })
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

fn status_of(slot: &Slot) -> Option<SigningStatus> {
    let ring = match slot.state().keys.clone()? {
        Keys::Held(ring) => Some(ring),
        _ => None,
    };
    let problem = slot.view().problem.clone();
    Some(SigningStatus::new(slot.name.name(), ring.as_ref(), problem))
}
