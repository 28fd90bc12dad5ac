//! The metrics of each zone.

use std::sync::Arc;

use zonecut_dnssec::Rrsig;
use zonecut_store::Kind;
use zonecut_wire::Rtype;
use zonecut_zone::Zone;

use super::slot::Slot;
use super::{Hub, now};
use crate::metrics::Scrape;

/// A zone that keeps changing has its signatures looked through this often, in seconds.
const INTERVAL: u64 = 60;

/// The first time that a signature of a zone expires, and the serial and time that this is of.
#[derive(Clone, Copy)]
pub struct Expiry {
    first: u64,
    serial: u32,
    found: u64,
}

impl Hub {
    pub fn add_gauges(&self, scrape: &mut Scrape) {
        let mut slots: Vec<_> = self
            .slots
            .load()
            .values()
            .map(|slot| (slot.name.to_string(), slot.clone()))
            .collect();
        slots.sort_by(|a, b| a.0.cmp(&b.0));
        let mut family = |name, help, value: &dyn Fn(&Arc<Slot>) -> Option<i64>| {
            scrape.family(name, help);
            for (zone, slot) in &slots {
                value(slot)
                    .into_iter()
                    .for_each(|value| scrape.sample(&[("zone", zone)], value));
            }
        };
        let (snapshot, left) = (self.snapshot.load_full(), |until: u64| {
            until as i64 - now() as i64
        });
        family(
            "zone_serving",
            "Whether the zone is answered from.",
            &|slot| {
                Some(
                    snapshot
                        .catalog
                        .get(slot.name.name())?
                        .zone()
                        .is_some()
                        .into(),
                )
            },
        );
        family(
            "zone_problem",
            "Whether `zonecut status` shows a problem.",
            &|slot| Some(slot.view().problem.is_some().into()),
        );
        family("zone_serial", "The serial of the zone.", &|slot| {
            Some(slot.view().zone.as_ref()?.soa().serial.into())
        });
        family(
            "zone_expiry_seconds",
            "The time until a secondary's copy expires.",
            &|slot| {
                let view = slot.view();
                (slot.kind == Kind::Secondary && view.zone.is_some()).then(|| left(view.expires))
            },
        );
        family(
            "zone_signature_expiry_seconds",
            "The time until the first signature expires.",
            &|slot| first_expiry(slot).map(left),
        );
    }
}

fn first_expiry(slot: &Slot) -> Option<u64> {
    let (zone, known) = {
        let view = slot.view();
        (
            view.zone.clone().filter(Zone::is_signed)?,
            view.signature_expiry.as_deref().copied(),
        )
    };
    let (serial, time) = (zone.soa().serial, now());
    let holds = |known: &Expiry| {
        time < known.found
            + if known.serial == serial {
                10 * INTERVAL
            } else {
                INTERVAL
            }
    };
    if let Some(known) = known.filter(holds) {
        return Some(known.first);
    }
    let signatures = zone
        .records()
        .filter(|record| record.rtype == Rtype::RRSIG)
        .filter_map(|record| Rrsig::parse(record.data));
    let first = time.saturating_add_signed(
        signatures
            .map(|made| made.expiration.wrapping_sub(time as u32) as i32)
            .min()?
            .into(),
    );
    slot.view().signature_expiry = Some(Box::new(Expiry {
        first,
        serial,
        found: time,
    }));
    Some(first)
}
