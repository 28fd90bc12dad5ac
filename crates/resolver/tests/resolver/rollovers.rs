//! A zone that is kept signed for a year, seen through a validator's cache.

use std::collections::BTreeSet;
use std::sync::atomic::AtomicU64;

use zonecut_authority::{Catalog, Served};
use zonecut_dnssec::{Algorithm, KeyRing};
use zonecut_wire::NameBuf;
use zonecut_zone::{ChainKind, Signer, Zone};
use zonecut_zonefile::Presentation;

use crate::world::*;

const HOUR: u64 = 3600;

fn tend(zone: &Zone, keys: &mut KeyRing, now: u64) -> Zone {
    keys.advance(now);
    let signer = Signer::new(keys, ChainKind::Nsec3, now);
    let due = signer.survey(zone).due;
    let next = match signer.fits(zone) {
        false => signer.sign_zone(zone, &AtomicU64::new(0)).unwrap(),
        true if due.is_empty() => zone.clone(),
        true => {
            signer
                .sign_changes(
                    zone,
                    &zone.with_next_serial().unwrap(),
                    due.iter().map(NameBuf::name),
                )
                .unwrap()
                .0
        }
    };
    let survey = signer.survey(&next);
    keys.start_waits(now, survey.max_ttl, &survey.in_use);
    next
}

fn give_ds(world: &mut World, keys: &KeyRing) {
    let ds = &keys.ds(name("a").name())[0];
    let ds = Presentation::new(ds.record())
        .to_string()
        .replace(" 3600 ", " 172800 ");
    let root = catalog(
        &[zone(
            ".",
            &format!("a NS ns1.a; a NS ns2.a; ns1.a A 10.0.1.1; ns2.a A 10.0.1.2; {ds}"),
        )
        .signed(Chain::Nsec)],
        0,
    );
    world
        .servers
        .extend([1, 2].map(|n| (address(0, n), root.clone())));
}

#[test]
fn a_year_of_roll_overs_and_restarts_is_never_bogus() {
    let specs = [
        zone(".", "").signed(Chain::Nsec),
        zone(
            "a.",
            "$GENERATE 0-9 n$ 86400 A 192.0.2.1; short 60 A 192.0.2.1",
        ),
    ];
    let (mut world, mut rng) = (World::new(&specs), fastrand::Rng::with_seed(7));
    let mut zone = catalog(&specs, 1)
        .get(name("a").name())
        .unwrap()
        .zone()
        .unwrap()
        .clone();
    let (mut keys, mut seen) = (KeyRing::new(Algorithm::Ed25519), BTreeSet::new());
    give_ds(&mut world, &keys);
    let mut stopped_until = 0;
    for hour in 0..365 * 24 {
        // The secondaries are nearly an hour behind, and answer on while the signer is stopped.
        let earlier = zone.clone();
        if hour >= stopped_until {
            if hour % 2500 == 500 {
                keys.roll_ksk().unwrap();
            }
            if keys.ready().is_some() && rng.u8(..24) == 0 {
                give_ds(&mut world, &keys);
                keys.confirm_ds(rng.bool().then_some(172_800));
            }
            zone = tend(&zone, &mut keys, world.now.unix);
            keys = KeyRing::load(&keys.save()).unwrap();
            stopped_until = if hour % 2500 != 499 && rng.u16(..300) == 0 {
                hour + rng.u64(..240)
            } else {
                0
            };
        }
        seen.extend(keys.keys().iter().map(|k| (k.key.is_ksk(), k.key.tag())));
        for served in [earlier, zone.clone()].into_iter().filter(Zone::is_signed) {
            let zones = Catalog::new([Served::new(served)]).0;
            world
                .servers
                .extend([1, 2].map(|n| (address(1, n), zones.clone())));
            for question in [format!("n{}.a A", rng.u8(..12)), "short.a A".into()] {
                assert!(
                    world.ask(&question).contains(" ad"),
                    "hour {hour}: {}",
                    world.error(&question).1
                );
            }
            world.wait(HOUR / 2 - 1);
        }
    }
    let count = |kind| seen.iter().filter(|(is_ksk, _)| *is_ksk == kind).count();
    assert!(
        count(true) >= 4 && count(false) >= 4 && keys.keys().len() <= 4,
        "{seen:?}"
    );
}
