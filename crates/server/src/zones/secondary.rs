//! Keeping a copy of a zone fresh (RFC 1034 section 4.3.5, RFC 1996, RFC 7314).

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use tokio::task::spawn_blocking;
use tokio::time::sleep;
use tracing::{info, warn};
use zonecut_authority::Transferred;
use zonecut_config::Upstream;
use zonecut_config::words::count;
use zonecut_store::{Error, Journal, Kind};
use zonecut_wire::rdata::serial_after;
use zonecut_zone::{Delta, Zone};

use super::slot::{Slot, State};
use super::{Hub, fetch, now};

/// The SOA's timers are kept within these bounds, in seconds.
const TIMER_RANGE: (u64, u64) = (1, 28 * 86_400);

/// Without a copy there is no retry time, so the wait doubles up to this.
const MAX_BACKOFF: u64 = 60;

/// A burst of NOTIFYs leads to one check in this time.
const PAUSE: Duration = Duration::from_millis(20);

impl Hub {
    /// Reads the stored copy. One that is damaged is dropped, and fetched again.
    pub(super) fn restore_copy(self: &Arc<Self>, slot: &Arc<Slot>) {
        let mut state = slot.state();
        self.restore(slot, &mut state);
        if let Some(error) = state.damage.take() {
            slot.complain(format!("the copy is fetched again, since {error}"));
            state.journal.take().map(Journal::remove);
        }
        self.find_keys(slot, &mut state);
        _ = self.keep_signed(slot, &mut state);
        slot.show(&state);
        drop(state);
        self.read_members(slot);
    }

    /// Starts the timers of a secondary, unless they run.
    pub(super) fn follow(self: &Arc<Self>, slot: &Arc<Slot>) {
        let mut view = slot.view();
        if slot.kind == Kind::Secondary && view.follower.is_none() {
            let (hub, slot) = (self.clone(), slot.clone());
            let timers = async move { tokio::join!(hub.refresh(&slot), hub.expire(&slot)) };
            view.follower = Some(self.runtime.spawn(timers).abort_handle());
        }
    }

    async fn refresh(self: &Arc<Self>, slot: &Arc<Slot>) {
        let mut backoff = 1;
        loop {
            let is_fresh = self.check(slot).await;
            let (zone, left) = {
                let view = slot.view();
                (view.zone.clone(), view.expires.saturating_sub(now()))
            };
            let seconds = match zone.as_ref().map(Zone::soa) {
                // A copy from another secondary may expire before its refresh time.
                Some(soa) if is_fresh => u64::from(soa.refresh).min(left / 2),
                Some(soa) if left > 0 => soa.retry.into(),
                soa => soa.map_or(backoff, |soa| backoff.min(soa.retry.into())),
            };
            drop(zone);
            backoff = if is_fresh {
                1
            } else {
                (backoff * 2).min(MAX_BACKOFF)
            };
            // Zones that started together should not stay together.
            let spread = 0.9 + f64::from(zonecut_dnssec::random::<1>()[0]) / 2550.0;
            let wait =
                Duration::from_secs(seconds.clamp(TIMER_RANGE.0, TIMER_RANGE.1)).mul_f64(spread);
            sleep(PAUSE).await;
            _ = tokio::time::timeout(wait, slot.wake.notified()).await;
        }
    }

    /// Stops answering from a copy when it expires, even while a transfer hangs.
    async fn expire(self: &Arc<Self>, slot: &Arc<Slot>) {
        loop {
            let (is_served, left) = {
                let view = slot.view();
                (view.is_valid, view.expires.saturating_sub(now()))
            };
            if is_served && left == 0 {
                slot.refresh(&mut slot.view());
                self.publish(slot);
                slot.complain(
                    "the copy has expired, and answers SERVFAIL until a primary is reached".into(),
                );
            }
            let wait = Duration::from_secs(if left == 0 {
                TIMER_RANGE.1
            } else {
                left.min(3600)
            });
            _ = tokio::time::timeout(wait, slot.renewed.notified()).await;
        }
    }

    /// Asks the primaries in turn. Returns whether one of them confirmed or renewed the copy.
    async fn check(self: &Arc<Self>, slot: &Arc<Slot>) -> bool {
        let (config, hint) = (slot.config(), slot.view().hint.take());
        let Some(upstream) = config.upstream() else {
            return false;
        };
        let mut primaries = upstream.primaries.clone();
        // Whoever sent a NOTIFY has the new version for sure (RFC 1996 section 3.11).
        primaries.sort_by_key(|primary| Some(primary.ip()) != hint);
        let (mut is_fresh, mut failures) = (false, Vec::new());
        for primary in primaries {
            match self.check_with(slot, upstream, primary).await {
                Ok(true) => return true,
                // Another primary may be further ahead.
                Ok(false) => is_fresh = true,
                Err(error) => failures.push(format!("{primary}: {error:#}")),
            }
        }
        if !is_fresh {
            slot.complain(format!("cannot refresh: {}", failures.join("; ")));
        }
        is_fresh
    }

    /// Returns whether a new version came.
    async fn check_with(
        self: &Arc<Self>,
        slot: &Arc<Slot>,
        upstream: &Upstream,
        primary: SocketAddr,
    ) -> anyhow::Result<bool> {
        let (current, source) = (
            slot.view().base.as_deref().cloned(),
            self.sources.load().transfer(primary),
        );
        let ours = current.as_ref().map(|zone| zone.soa().serial);
        let mut result = None;
        // Over TLS, the request for a transfer is the only question.
        if let Some(ours) = ours.filter(|_| upstream.trust.is_none()) {
            let _permit = self.queries.acquire().await;
            // If UDP does not get through, the request for a transfer asks the same thing.
            let answer = fetch::serial(slot.name.name(), upstream, source, primary)
                .await
                .ok();
            result = answer
                .filter(|&(theirs, _)| !serial_after(theirs, ours))
                .map(|(theirs, expire)| (Transferred::Nothing(theirs), expire));
        }
        let _permit = if result.is_none() {
            self.transfers.acquire().await.ok()
        } else {
            None
        };
        let (hub, slot, upstream) = (self.clone(), slot.clone(), upstream.clone());
        let work = move || {
            let fetch = || fetch::transfer(slot.name.name(), current, &upstream, source, primary);
            let (transferred, expire) = result.map_or_else(fetch, Ok)?;
            if let Transferred::Nothing(theirs) = transferred {
                ensure!(
                    Some(theirs) == ours,
                    "its serial {theirs} is not later than ours"
                );
            }
            let is_new = !matches!(transferred, Transferred::Nothing(_));
            hub.take_copy(&slot, transferred, expire, primary)?;
            if hub.read_members(&slot) {
                hub.follow_catalogs();
            }
            Ok(is_new)
        };
        spawn_blocking(work).await?
    }

    fn take_copy(
        self: &Arc<Self>,
        slot: &Arc<Slot>,
        transferred: Transferred,
        expire: Option<u32>,
        primary: SocketAddr,
    ) -> anyhow::Result<()> {
        let mut state = slot.state();
        ensure!(!state.is_retired, "the zone has been removed");
        let cause = format!("transfer from {}", primary.ip());
        let is_new = !matches!(transferred, Transferred::Nothing(_));
        let (zone, stored, how) = match self.sign_copy(slot, &mut state, transferred)? {
            Transferred::Nothing(_) => (
                state.zone.clone().context("there is no copy")?,
                Ok(()),
                None,
            ),
            Transferred::Whole(zone) => (
                zone.clone(),
                self.supersede(slot, &mut state, zone, &cause),
                Some("AXFR"),
            ),
            Transferred::Changed(zone, steps) => {
                let deltas: Vec<_> = steps
                    .iter()
                    .filter_map(|step| Delta::new(step, now(), &cause))
                    .map(Arc::new)
                    .collect();
                (
                    zone.clone(),
                    self.advance(slot, &mut state, zone, &deltas, None),
                    Some("IXFR"),
                )
            }
        };
        let whole = zone.soa().expire;
        // The clock shows whole seconds, and a copy must not expire early.
        let until = now()
            + expire
                .filter(|&left| left < whole)
                .map_or(u64::from(whole) + 1, u64::from);
        let expires = if is_new {
            until
        } else {
            until.max(slot.view().expires)
        };
        if stored.is_err() {
            state.journal.take().map(Journal::remove);
            state.upkeep.abandon();
            (state.zone, state.history) = (Some(zone.clone()), Default::default());
        }
        let stored = stored.and_then(|()| self.store_copy(slot, &mut state, &zone, expires));

        {
            let mut view = slot.view();
            (view.expires, view.problem) = (expires, None);
        }
        if !zone.is_signed() || slot.view().signing_due.is_none() {
            _ = self.keep_signed(slot, &mut state);
        }
        slot.show(&state);
        self.publish(slot);
        slot.renewed.notify_one();
        if let Some(how) = how {
            info!(
                "{}: serial {}, {}, by {how} from {primary}",
                slot.name,
                zone.soa().serial,
                count(zone.record_count(), "record")
            );
        }
        if let Err(error) = stored {
            let problem = format!(
                "the copy is served but not stored: {}",
                self.storage.explain(&error)
            );
            warn!("{}: {problem}", slot.name);
            slot.view().problem = Some(problem);
        }
        Ok(())
    }

    fn store_copy(
        &self,
        slot: &Slot,
        state: &mut State,
        zone: &Zone,
        expires: u64,
    ) -> Result<(), Error> {
        let membership = slot.view().membership.as_deref().cloned();
        if let Some(journal) = &mut state.journal {
            return journal.renew(expires, membership);
        }
        let image = self.storage.write(zone)?;
        state.journal = Some(Journal::create(
            slot.name.name(),
            Kind::Secondary,
            image,
            expires,
            membership,
        )?);
        Ok(())
    }
}
