//! What the zone's operator and its registrar do, and what befalls the server.

use std::collections::BTreeMap;
use std::sync::Arc;

use zonecut_dnssec::{Algorithm, Handover, KeyRing, Presence};
use zonecut_keeper::KeyOrder;
use zonecut_wire::Rtype;
use zonecut_zone::ChainKind;
use zonecut_zonefile::Presentation;

use super::world::{DAY, HOUR, World, file};
use crate::setup::id;
use crate::{Verdict, network};

/// How often each thing has happened.
pub type Tally = BTreeMap<String, usize>;

const ALGORITHMS: [Algorithm; 2] = [Algorithm::EcdsaP256, Algorithm::Ed25519];

pub fn act(world: &mut World, tally: &mut Tally) -> Verdict {
    let is_tame = world.validator.is_strict;
    let done = match world.dice.u8(..40) {
        0..10 => follow_cds(world).map(|()| None),
        10..13 => edit(world).map(|()| None),
        13 | 14 => update(world).map(|()| None),
        15 | 16 => order(world, KeyOrder::Roll, "roll-overs of a KSK"),
        17 | 18 => order(world, KeyOrder::RollZsk, "roll-overs of a ZSK"),
        19 | 20 => {
            let other = ALGORITHMS
                .into_iter()
                .find(|&it| Some(it) != world.sign.algorithm);
            world.sign.algorithm = other;
            world.start()?;
            order(world, KeyOrder::Roll, "roll-overs of the algorithm")
        }
        21 | 22 => reconfigure(world).map(|()| None),
        23 if world.dice.bool() => order(world, KeyOrder::Unsign, "starts of going insecure"),
        23..26 => order(world, KeyOrder::CancelUnsign, "returns from going insecure"),
        26..29 => jump(world),
        29..33 => crash(world),
        _ if is_tame => follow_cds(world).map(|()| None),
        33..37 => restore(world),
        37 => import(world),
        _ => order(world, KeyOrder::ConfirmShared, "keys shared"),
    }?;
    if let Some(what) = done {
        *tally.entry(what.into()).or_default() += 1;
    }
    if world.dice.u8(..4) == 0 {
        let disk = world.machine.disk();
        world.key_backups.extend(disk.keys.get(&id("a.")).cloned());
        if world.dice.bool() {
            world.store_backup = Some(disk.store.now.clone());
        }
    }
    Ok(())
}

/// With a registrar that keeps up, the keys come to be just those of the configuration.
pub fn finish(world: &mut World) -> Verdict {
    world.sign.policy.zsk_life = None;
    world.start()?;
    for _ in 0..60 {
        order(world, KeyOrder::CancelUnsign, "")?;
        order(world, KeyOrder::ConfirmShared, "")?;
        if world.keys().map(|keys| keys.algorithm()) != world.sign.algorithm.or(Some(ALGORITHMS[0]))
        {
            world.sign.algorithm.get_or_insert_default();
            world.start()?;
            order(world, KeyOrder::Roll, "")?;
        }
        follow_cds(world)?;
        world.wait(DAY + HOUR)?;
    }
    let (keys, problem) = (
        world.keys().ok_or("there are no keys")?,
        world.status().unwrap().problem,
    );
    let is_settled = keys.keys().len() == 2 - usize::from(world.sign.policy.is_single)
        && !keys.awaits_parent()
        && !world.ds.0.is_empty();
    match is_settled && problem.is_none() {
        true => Ok(()),
        false => Err(format!(
            "the keys do not come to rest: {problem:?}\n{keys:?}"
        )),
    }
}

type Done = Result<Option<&'static str>, String>;

fn order(world: &mut World, order: KeyOrder, what: &'static str) -> Done {
    let result = world.call(|keeper| keeper.order_keys(&id("a."), order))?;
    if !what.is_empty() || result == Some(Ok(())) {
        world.machine.tell(&format!("{order:?}: {result:?}"));
    }
    Ok((result == Some(Ok(()))).then_some(what))
}

/// The registrar gives the parent what is asked for, and the operator may say so.
fn follow_cds(world: &mut World) -> Verdict {
    let Some(zone) = world.zone() else {
        return Ok(());
    };
    let mut asked = Vec::from_iter(
        zone.apex()
            .rrset(Rtype::CDS)
            .into_iter()
            .flat_map(|set| set.data().map(Vec::from)),
    );
    // A first DS waits for caches to lose the zone as it was before.
    let is_early = world
        .signed_since
        .is_none_or(|since| world.now() < since + 3 * DAY);
    if asked.is_empty() || world.ds.0.is_empty() && is_early {
        return Ok(());
    }
    asked.retain(|data| data[2] != 0);
    if asked != world.ds.0 {
        let tags = Vec::from_iter(
            asked
                .iter()
                .map(|data| u16::from_be_bytes([data[0], data[1]])),
        );
        world
            .machine
            .tell(&format!("the parent gets the DS of {tags:?}"));
        world.ds.0 = asked.clone();
        world
            .validator
            .see_ds(asked.clone(), world.ds.1, world.now())?;
    }
    let shown = |keys: KeyRing| {
        let mut all = Vec::from_iter(
            keys.ds(zone.origin())
                .into_iter()
                .map(|ds| ds.data.into_vec()),
        );
        all.sort();
        all
    };
    if !world.watches && world.dice.u8(..4) > 0 && world.keys().map(shown) == Some(asked) {
        order(world, KeyOrder::Confirm, "")?;
    }
    Ok(())
}

fn edit(world: &mut World) -> Verdict {
    let (ttl, www) = (
        [60, 3600, 86_400, 172_800][world.dice.usize(..4)],
        world.dice.u32(..),
    );
    let algorithm = world.sign.algorithm.unwrap_or_default();
    // The other signer has new keys each time.
    let theirs =
        (world.sign.has_others).then(|| KeyRing::new(algorithm).records(id("a.").name.name()));
    let lines = theirs
        .iter()
        .flatten()
        .map(|it| format!("{}\n", Presentation::new(it.record())));
    world
        .machine
        .tell(&format!("edits the file, with TTL {ttl}"));
    world.write(file(ttl, www, &String::from_iter(lines)));
    world.start()
}

fn update(world: &mut World) -> Verdict {
    let (label, is_added) = (format!("u{}", world.dice.u8(..2)), world.dice.bool());
    let outcome = world.call(|keeper| {
        let update = network::update(&keeper.snapshot(), &label, is_added)?;
        Some(keeper.update(&id("a."), &[update]))
    })?;
    world.machine.tell(&format!("updates: {outcome:?}"));
    Ok(())
}

fn reconfigure(world: &mut World) -> Verdict {
    let (sign, dice) = (&mut world.sign, &mut world.dice);
    match dice.u8(..7) {
        0 | 1 => sign.policy.is_single ^= true,
        2 => sign.policy.zsk_life = [None, Some(86_400), Some(30 * 86_400)][dice.usize(..3)],
        3 => sign.validity = [7, 28, 60][dice.usize(..3)] * 86_400,
        4 => sign.chain = [ChainKind::Nsec, ChainKind::Nsec3][dice.usize(..2)],
        5 => world.watches ^= true,
        _ => sign.has_others ^= !world.validator.is_strict,
    }
    world.machine.tell(&format!(
        "has {:?}, and watches: {}",
        world.sign, world.watches
    ));
    edit(world)
}

/// The date is wrong for up to five days, in which life goes on.
fn jump(world: &mut World) -> Done {
    let size = [600, 5 * HOUR, 2 * DAY, 30 * DAY, 3650 * DAY][world.dice.usize(..5)] as i64;
    let skew = if world.dice.bool() { size } else { -size };
    let is_at_start = size > DAY as i64 && world.dice.u8(..3) == 0;
    if is_at_start {
        // A server that starts ahead takes that for a long stop, in which caches have emptied.
        world.stop(false)?;
        world.wait(if skew > 0 { 2 * DAY + HOUR } else { 60 })?;
    }
    world.set_skew(skew)?;
    world.start()?;
    for _ in 0..world.dice.u8(..4) {
        match world.dice.u8(..5) {
            0 => update(world),
            1 => follow_cds(world),
            2 => order(world, KeyOrder::RollZsk, "").map(drop),
            3 => world.stop(false).and_then(|()| world.start()),
            _ => edit(world),
        }?;
        let wait = [60, 2 * HOUR, DAY + 12 * HOUR][world.dice.usize(..3)];
        world.wait(wait)?;
    }
    world.set_skew(0)?;
    Ok(Some(if is_at_start {
        "starts with a wrong date"
    } else {
        "jumps of the date"
    }))
}

fn crash(world: &mut World) -> Done {
    let (kind, cuts_power) = (world.dice.u8(..3), world.dice.bool());
    match kind {
        0 => world.stop(cuts_power)?,
        1 => world.machine.disk().fuse = Some(world.dice.u32(..6)),
        _ => {
            world.machine.tell("its disk is full");
            world.machine.disk().is_full = true;
        }
    }
    let orders = [KeyOrder::Roll, KeyOrder::RollZsk];
    let (chosen, waits) = (
        orders[world.dice.usize(..2)],
        [60, DAY, if kind == 0 { 70 * DAY } else { HOUR }],
    );
    order(world, chosen, "")?;
    follow_cds(world)?;
    let wait = waits[world.dice.usize(..3)];
    world.wait(wait)?;
    world.machine.tell("is mended");
    let mut disk = world.machine.disk();
    (disk.is_full, disk.fuse) = (false, None);
    drop(disk);
    world.start()?;
    Ok(Some(
        ["stops", "crashes at a write", "full disks"][usize::from(kind)],
    ))
}

/// Older keys come back, or an older store, or both. Keys that are refused give way to the right ones.
fn restore(world: &mut World) -> Done {
    let (kind, count) = (world.dice.u8(..6), world.key_backups.len());
    let Some(current) = world.keys().filter(|_| count > 0) else {
        return Ok(None);
    };
    let back = [1, 1, 2, 3, 8][world.dice.usize(..5)];
    let backup = world.key_backups[count.saturating_sub(back)].clone();
    world.stop(false)?;
    world.machine.tell(&format!("is restored, in way {kind}"));
    let mut disk = world.machine.disk();
    if kind > 0 {
        disk.keys.insert(id("a."), backup);
    }
    if let Some(rows) = world.store_backup.clone().filter(|_| kind < 2) {
        disk.store.now = rows;
        disk.store.sync();
    }
    disk.ledgers.sync();
    drop(disk);
    world.start()?;
    let wait = [0, HOUR, DAY][world.dice.usize(..3)];
    world.wait(wait)?;
    let problem = world.status().unwrap().problem.unwrap_or_default();
    if !problem.contains("would make the zone bogus") {
        return Ok(Some("restores that were taken"));
    }
    world.machine.tell("gets its own keys back");
    world.machine.disk().keys.insert(id("a."), current.save());
    world.start()?;
    Ok(Some("restores that were refused"))
}

/// The zone moves to a new server, which is told how far each key has got, and not since when.
fn import(world: &mut World) -> Done {
    let is_calm = world
        .status()
        .is_some_and(|status| status.problem.is_none());
    let Some(ring) = world.keys().filter(|ring| is_calm && !ring.is_ending()) else {
        return Ok(None);
    };
    let keys = ring.keys().to_vec();
    drop(ring);
    let hand = |k: zonecut_dnssec::ZoneKey| {
        let parts: (bool, Presence, Presence, Presence) =
            (k.stays(), k.dnskey(), k.signatures(), k.ds());
        let mut given = Handover::new(Arc::into_inner(k.key).unwrap());
        (given.stays, given.dnskey, given.signatures, given.ds) = parts;
        given
    };
    let ring = KeyRing::take_over(keys.into_iter().map(hand).collect())?;
    world.stop(false)?;
    world.machine.tell("is a new server, with imported keys");
    *world.machine.disk() = Default::default();
    world.machine.disk().keys.insert(id("a."), ring.save());
    (world.key_backups, world.store_backup) = (vec![ring.save()], None);
    world.start()?;
    Ok(Some("imports"))
}
