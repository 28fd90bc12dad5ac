//! Telling secondaries of a new version (RFC 1996).

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;
use tracing::warn;
use zonecut_authority::{Exchange, ReplyError};
use zonecut_wire::RecordBuf;

use super::slot::Slot;
use super::{Hub, fetch, now};

/// How often a NOTIFY is sent. The wait starts at one second, and doubles.
const TRIES: u32 = 5;

/// A burst of changes leads to one NOTIFY in this time.
const PAUSE: Duration = Duration::from_millis(50);

#[derive(Default)]
pub struct Announcements {
    /// The serial that was last announced.
    serial: Option<u32>,
    /// The secondaries that are being told. Each has one task, which always sends the latest.
    busy: Vec<SocketAddr>,
}

impl Announcements {
    /// Has the current version announced again.
    pub fn forget(&mut self) {
        self.serial = None;
    }
}

impl Hub {
    /// Announces the version that queries see, unless that has been done.
    pub(super) fn announce(self: &Arc<Self>, slot: &Arc<Slot>) {
        let mut view = slot.view();
        let config = view.config.clone();
        if config.notify.is_empty() {
            return;
        }
        let serial = self.published_soa(slot).map(|(serial, _)| serial);
        if serial.is_none() || std::mem::replace(&mut view.announcements.serial, serial) == serial {
            return;
        }
        for &target in &config.notify {
            if !view.announcements.busy.contains(&target) {
                view.announcements.busy.push(target);
                self.runtime.spawn(self.clone().tell(slot.clone(), target));
            }
        }
    }

    async fn tell(self: Arc<Self>, slot: Arc<Slot>, target: SocketAddr) {
        let (mut told, mut tries) = (None, 0);
        loop {
            // With the view held, `announce` either sees this task end or has published already.
            let (serial, soa) = {
                let mut view = slot.view();
                match self.published_soa(&slot) {
                    Some((serial, soa))
                        if Some(serial) != told && view.config.notify.contains(&target) =>
                    {
                        (serial, soa)
                    }
                    _ => return view.announcements.busy.retain(|&busy| busy != target),
                }
            };
            let result = {
                let _permit = self.queries.acquire().await;
                let exchange =
                    Exchange::notify(soa.record(), slot.config().notify_key.as_ref(), now());
                fetch::over_udp(exchange, self.sources.load().notify(target), target).await
            };
            tries += 1;
            match result {
                Err(error) if tries < TRIES && !error.is::<ReplyError>() => {
                    sleep(Duration::from_secs(1 << (tries - 1))).await
                }
                result => {
                    if let Err(error) = result {
                        warn!("{}: could not notify {target}: {error:#}", slot.name);
                        sleep(Duration::from_secs(1)).await;
                    }
                    (told, tries) = (Some(serial), 0);
                    sleep(PAUSE).await;
                }
            }
        }
    }

    fn published_soa(&self, slot: &Slot) -> Option<(u32, RecordBuf)> {
        let snapshot = self.snapshot.load();
        let name = zonecut_wire::FoldedName::new(slot.name.name());
        let zone = snapshot.catalog.get(name.name())?.zone()?;
        Some((zone.soa().serial, zone.soa_record().to_buf()))
    }
}
