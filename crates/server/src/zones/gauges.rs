//! The metrics of each zone.

use std::collections::HashMap;
use std::sync::Mutex;

use zonecut_dnssec::Rrsig;
use zonecut_keeper::{Status, ZoneId};
use zonecut_wire::Rtype;
use zonecut_zone::Zone;

use super::Hub;
use crate::clock::now;
use crate::lock::lock;
use crate::metrics::Scrape;

/// A zone that keeps changing has its signatures looked through this often, in seconds.
const INTERVAL: u64 = 60;

/// For each signed zone, as of the last scrape.
pub type Expiries = Mutex<HashMap<ZoneId, Expiry>>;

/// The first time that a signature of a zone expires, and the serial and time that this is of.
#[derive(Clone, Copy)]
pub struct Expiry {
    first: u64,
    serial: u32,
    found: u64,
}

impl Hub {
    pub fn add_gauges(&self, scrape: &mut Scrape) {
        let zones = self.keeper.status().into_iter();
        let mut zones: Vec<_> = zones.map(|zone| (zone.id.name.to_string(), zone)).collect();
        zones.sort_by(|a, b| (&a.0, &a.1.id.view).cmp(&(&b.0, &b.1.id.view)));
        let mut expiries = lock(&self.expiries);
        let expiry = |(_, status): &(_, Status)| {
            let zone = status.zone.as_ref().filter(|zone| zone.is_signed())?;
            Some((
                status.id.clone(),
                first_expiry(zone, expiries.get(&status.id))?,
            ))
        };
        *expiries = zones.iter().filter_map(expiry).collect();
        let mut family = |name, help, value: &dyn Fn(&Status) -> Option<i64>| {
            scrape.family(name, help);
            for (zone, status) in &zones {
                value(status)
                    .into_iter()
                    .for_each(|value| scrape.sample(&labels(zone, status), value));
            }
        };
        let left = |until: u64| until as i64 - now() as i64;
        family(
            "zone_serving",
            "Whether the zone is answered from.",
            &|zone| Some(zone.is_serving.into()),
        );
        family(
            "zone_problem",
            "Whether `zonecut status` shows a problem.",
            &|zone| Some(zone.problem.is_some().into()),
        );
        family("zone_serial", "The serial of the zone.", &|status| {
            Some(status.zone.as_ref()?.soa().serial.into())
        });
        family(
            "zone_expiry_seconds",
            "The time until a secondary's copy expires.",
            &|zone| zone.expires.map(left),
        );
        family(
            "zone_signature_expiry_seconds",
            "The time until the first signature expires.",
            &|zone| Some(left(expiries.get(&zone.id)?.first)),
        );
        scrape.family(
            "zone_dnssec_problem",
            "Why the chain of trust is or would be broken, and the mend.",
        );
        for (zone, status) in &zones {
            for cause in status.causes.iter() {
                let own = [("cause", cause.code()), ("mend", cause.mend())];
                scrape.sample(&[&labels(zone, status), &own[..]].concat(), 1);
            }
        }
    }
}

fn labels<'z>(zone: &'z str, status: &'z Status) -> Vec<(&'z str, &'z str)> {
    let view = status.id.view.as_deref().map(|view| ("view", view));
    [("zone", zone)].into_iter().chain(view).collect()
}

fn first_expiry(zone: &Zone, known: Option<&Expiry>) -> Option<Expiry> {
    let (serial, found) = (zone.soa().serial, now());
    let life = |known: &Expiry| {
        if known.serial == serial {
            10 * INTERVAL
        } else {
            INTERVAL
        }
    };
    if let Some(known) =
        known.filter(|known| (known.found..known.found + life(known)).contains(&found))
    {
        return Some(*known);
    }
    let signatures = zone.records().filter(|record| record.rtype == Rtype::RRSIG);
    let signatures = signatures.filter_map(|record| Rrsig::parse(record.data));
    let left = signatures
        .map(|made| made.expiration.wrapping_sub(found as u32) as i32)
        .min()?;
    Some(Expiry {
        first: found.saturating_add_signed(left.into()),
        serial,
        found,
    })
}
