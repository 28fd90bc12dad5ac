//! What an operator does, slips and all.

use zonecut_config::SerialPolicy;
use zonecut_dnssec::KeyRing;
use zonecut_keeper::Keeper;
use zonecut_wire::Rtype;
use zonecut_zone::Zone;
use zonecut_zonefile::Presentation;

use crate::fleet::Fleet;
use crate::setup::{EXPIRE, file, id};
use crate::{Verdict, network, rules};

pub fn act(fleet: &mut Fleet) -> Verdict {
    let (owner, any) = (fleet.owner, fleet.dice.usize(..3));
    match fleet.dice.u8(..32) {
        0..7 => edit(fleet),
        7 | 8 => {
            let text = fleet.dice.choice(&fleet.texts).unwrap().clone();
            fleet.tell(owner, &format!("goes back to the file {text:.60?}"));
            fleet.write(owner, "a.", text);
            take(fleet, owner)
        }
        9 => {
            fleet.write(owner, "a.", "@ SOA broken".into());
            take(fleet, owner)
        }
        10..17 => update(fleet),
        17 | 18 => roll_back(fleet),
        19 => reset(fleet),
        20 | 21 => edit_export(fleet),
        22 => fail_over(fleet),
        23 => {
            let (serial, www) = (fleet.dice.u32(1..5), fleet.dice.u32(..));
            fleet.write(0, "m.", file(serial, www));
            take(fleet, 0)
        }
        24 => {
            let is_forced = fleet.dice.bool();
            fleet.tell(any, &format!("refreshes, with force: {is_forced}"));
            fleet.call(any, |keeper| {
                (
                    keeper.refresh(&id("a."), is_forced),
                    keeper.notify(&id("a.")),
                )
            });
            fleet.call(any, Keeper::sweep);
            rules::check(fleet, any)
        }
        25 if fleet.dice.bool() => overrule(fleet, any).map(drop),
        25..28 => mistype(fleet, any),
        _ => reconfigure(fleet),
    }
}

/// Undoes the slips, and makes one last edit that every secondary can tell from what it has.
pub fn tidy_up(fleet: &mut Fleet) -> Verdict {
    for node in 0..3 {
        fleet.rules.forget_updates(node);
        let setup = &mut fleet.nodes[node].setup;
        (
            setup.has_typo,
            setup.has_catalog_typo,
            setup.lacks_member,
            setup.has_no_file,
        ) = Default::default();
        // A zone that comes signed is signed here only with keys that the operator brings.
        if setup.signs {
            let ring = KeyRing::new(Default::default()).save();
            fleet.nodes[node]
                .machine
                .disk()
                .keys
                .entry(id("a."))
                .or_insert(ring);
        }
        fleet.reload(node)?;
        overrule(fleet, node)?;
    }
    fleet.write(0, "m.", file(9, 0));
    fleet.reload(0)?;
    fleet.wait(5000)?;
    let mut serial = fleet
        .zone(fleet.owner, "a.")
        .map_or(1, |zone| zone.soa().serial);
    for www in 0..50 {
        serial = serial.wrapping_add(3);
        fleet.write(fleet.owner, "a.", file(serial, u32::MAX - www));
        reset(fleet)?;
        if overrule(fleet, fleet.owner)? {
            reset(fleet)?;
        }
        let zone = fleet
            .zone(fleet.owner, "a.")
            .ok_or("a reset has left the zone unserved")?;
        serial = zone.soa().serial;
        if fleet.rules.contents_of(serial) == 1 {
            break;
        }
    }
    // No server can know that another has used a serial for other records.
    if fleet.rules.has_fork() {
        for node in [0, 1, 2] {
            fleet.wait(5000)?;
            fleet.call(node, |keeper| keeper.refresh(&id("a."), true));
        }
    }
    // A secondary with a later serial gives way once its copy has expired.
    for _ in 0..2 * EXPIRE / 50 + 4 {
        if rules::all_agree(fleet).is_ok() {
            break;
        }
        overrule(fleet, 2)?;
        fleet.wait(50_000)?;
    }
    Ok(())
}

/// NOTIFY takes an edit to all, long before any timer would.
pub fn edit_in_calm(fleet: &mut Fleet) -> Verdict {
    fleet.wait(5000)?;
    let owner = fleet.owner;
    let mut serials = (1..).map(|step| {
        fleet
            .zone(owner, "a.")
            .unwrap()
            .soa()
            .serial
            .wrapping_add(step)
    });
    let serial = serials
        .find(|&serial| fleet.rules.contents_of(serial) == 0)
        .unwrap();
    fleet.tell(owner, "makes a last edit");
    fleet.write(owner, "a.", file(serial, 1 << 30));
    fleet.reload(owner)?;
    fleet.wait(15_000)?;
    rules::all_agree(fleet).map_err(|fault| format!("after the last edit, {fault}"))
}

/// No zone here has a DS, so whatever is held back for its sake may go ahead.
fn overrule(fleet: &mut Fleet, node: usize) -> Result<bool, String> {
    let entry = fleet.call(node, |keeper| keeper.overrule(&id("a.")).ok());
    let Some(entry) = entry.flatten() else {
        return Ok(false);
    };
    fleet.tell(node, &format!("has overridden: {:?}", entry.fate));
    rules::check(fleet, node).map(|()| true)
}

/// Reloads, restarts, or forgets to.
fn take(fleet: &mut Fleet, node: usize) -> Verdict {
    match fleet.dice.u8(..8) {
        0 => return Ok(()),
        1 | 2 => fleet.stop(node, false),
        _ => {}
    }
    fleet.start(node)
}

fn edit(fleet: &mut Fleet) -> Verdict {
    let (owner, www) = (fleet.owner, fleet.texts.len() as u32);
    let old = rules::parse(&fleet.read(owner, "a.")).map_or(1, |zone| zone.soa().serial);
    let step = [0, 0, 1, 1, 1, 1, 1, 20, u32::MAX][fleet.dice.usize(..9)];
    let serial = old.wrapping_add(step);
    fleet.tell(owner, &format!("edits the file: serial {serial}, v{www}"));
    fleet.write(owner, "a.", file(serial, www));
    take(fleet, owner)
}

fn update(fleet: &mut Fleet) -> Verdict {
    let owner = fleet.owner;
    let wish = |_| (format!("u{}", fleet.dice.u8(..6)), fleet.dice.u8(..3) > 0);
    let wishes: Vec<_> = (0..1 + fleet.texts.len() % 2).map(wish).collect();
    let serial = |fleet: &Fleet| fleet.zone(owner, "a.").map(|zone| zone.soa().serial);
    let before = serial(fleet);
    let outcomes = fleet.call(owner, |keeper| {
        let make = |(label, is_added): &(String, bool)| {
            network::update(&keeper.snapshot(), label, *is_added)
        };
        let updates: Option<Vec<_>> = wishes.iter().map(make).collect();
        updates
            .map(|updates| keeper.update(&id("a."), &updates))
            .unwrap_or_default()
    });
    fleet.tell(owner, &format!("updates {wishes:?}: {outcomes:?}"));
    for (at, (label, is_added)) in wishes.iter().enumerate() {
        match outcomes.as_ref().map(|all| all.get(at)) {
            Some(Some(Ok(()))) if serial(fleet) != before => {
                fleet.rules.note_update(owner, label, Some(*is_added));
            }
            // One that changes nothing leaves the records to whoever has put them there.
            Some(_) => {}
            None => fleet.rules.note_update(owner, label, None),
        }
    }
    rules::check(fleet, owner)
}

fn roll_back(fleet: &mut Fleet) -> Verdict {
    let owner = fleet.owner;
    let versions = fleet
        .call(owner, |keeper| keeper.versions(&id("a.")).ok())
        .flatten();
    let serials = Vec::from_iter(
        versions
            .iter()
            .flat_map(|all| all.history.iter())
            .map(|delta| delta.from),
    );
    let Some(serial) = fleet.dice.choice(serials) else {
        return Ok(());
    };
    let result = fleet.call(owner, |keeper| keeper.roll_back(&id("a."), serial));
    fleet.tell(owner, &format!("rolls back to {serial}: {result:?}"));
    if !matches!(result, Some(Err(_))) {
        fleet.rules.forget_updates(owner);
        fleet.rules.note_rollback(owner);
    }
    if let (Some(Ok(_)), Some(zone)) = (result, fleet.zone(owner, "a.")) {
        rules::same_data(
            &zone,
            &versions.unwrap().at(serial)?,
            "the version that was rolled back to",
        )?;
    }
    rules::check(fleet, owner)
}

fn reset(fleet: &mut Fleet) -> Verdict {
    let owner = fleet.owner;
    fleet.tell(owner, "resets");
    fleet.rules.forget_updates(owner);
    match fleet.call(owner, |keeper| keeper.reset(&id("a."))) {
        Some(Ok(entry)) => {
            rules::is_file_if_taken(fleet, owner, &entry).and(fleet.account(owner, vec![entry]))
        }
        _ => Ok(()),
    }
}

fn export(fleet: &mut Fleet, node: usize) -> Option<String> {
    let zone: Zone = fleet
        .call(node, |keeper| keeper.export(&id("a."), None))?
        .ok()?;
    let is_data = |record: &zonecut_wire::Record<'_>| {
        record.rtype != Rtype::SOA && !zone.is_signers(record.owner, record.rtype)
    };
    let records = [zone.soa_record()]
        .into_iter()
        .chain(zone.records().filter(is_data));
    Some(
        records
            .map(|record| format!("{}\n", Presentation::new(record)))
            .collect(),
    )
}

/// Changes `www` in an export, and deletes the first record that an update has added.
fn edit_export(fleet: &mut Fleet) -> Verdict {
    let (owner, www) = (fleet.owner, fleet.texts.len());
    let Some(text) = export(fleet, owner).filter(|_| !fleet.nodes[owner].setup.has_no_file) else {
        return Ok(());
    };
    let deleted = text
        .lines()
        .find(|line| line.starts_with('u'))
        .filter(|_| fleet.dice.bool());
    let kept = text
        .lines()
        .filter(|line| Some(*line) != deleted && !line.starts_with("www"));
    let text =
        kept.map(|line| format!("{line}\n")).collect::<String>() + &format!("www 60 TXT v{www}\n");
    fleet.tell(owner, &format!("edits an export, without {deleted:?}"));
    fleet.write(owner, "a.", text);
    fleet.rules.overrule_updates(owner);
    deleted.inspect(|line| fleet.rules.note_deletion(line));
    let before = fleet.zone(owner, "a.").map(|zone| zone.soa().serial);
    fleet.rules.exported = before.map(|_| owner);
    let result = fleet.reload(owner);
    fleet.rules.exported = None;
    result
}

/// A and B swap roles. The new primary gets an export, no file, or whatever file it had.
fn fail_over(fleet: &mut Fleet) -> Verdict {
    let (old, new) = (fleet.owner, 1 - fleet.owner);
    if fleet.nodes[old].setup.signs || fleet.nodes[old].machine.disk().keys.contains_key(&id("a."))
    {
        return Ok(());
    }
    fleet.tell(new, "is to be the primary");
    let way = fleet.dice.u8(..4);
    if let Some(text) = export(fleet, new).filter(|_| way < 2) {
        fleet.write(new, "a.", text);
    }
    fleet.nodes[new].setup.has_no_file = way == 2;
    (
        fleet.nodes[new].setup.primaries,
        fleet.nodes[old].setup.primaries,
    ) = (Vec::new(), vec![new]);
    fleet.owner = new;
    fleet.rules.forget_updates(old);
    match way {
        2 => fleet.rules.forget_updates(new),
        _ => fleet.rules.overrule_updates(new),
    }
    let copy = fleet
        .zone(new, "a.")
        .filter(|_| way < 3 && !fleet.nodes[new].setup.has_typo);
    fleet.start(new)?;
    if let (Some(copy), Some(zone)) = (copy, fleet.zone(new, "a.")) {
        rules::same_data(&zone, &copy, "the copy that was promoted")?;
    }
    fleet.start(old)
}

/// A zone leaves the configuration, and perhaps comes back at once.
fn mistype(fleet: &mut Fleet, node: usize) -> Verdict {
    let (kind, is_undone) = (fleet.dice.u8(..4), fleet.dice.bool());
    for _ in 0..1 + usize::from(is_undone) {
        let setup = &mut fleet.nodes[node].setup;
        match kind {
            0 => setup.has_catalog_typo ^= true,
            1 => setup.lacks_member ^= true,
            _ => setup.has_typo ^= true,
        }
        take(fleet, node)?;
        fleet.wait(300)?;
    }
    Ok(())
}

fn reconfigure(fleet: &mut Fleet) -> Verdict {
    use SerialPolicy::*;
    let (kind, policy) = (
        fleet.dice.u8(..5),
        [File, File, Increment, Date, UnixTime][fleet.dice.usize(..5)],
    );
    let node = if kind == 4 { 2 } else { fleet.owner };
    let setup = &mut fleet.nodes[node].setup;
    let had_no_file = setup.has_no_file;
    match kind {
        0 => setup.takes_updates ^= true,
        1 => (setup.serial, setup.has_no_file) = (policy, false),
        _ => setup.signs ^= true,
    }
    // A first file replaces all that the zone had when it was promoted.
    if had_no_file {
        fleet.rules.overrule_updates(node);
    }
    if !setup.signs
        && fleet.nodes[node]
            .machine
            .disk()
            .keys
            .contains_key(&id("a."))
    {
        // A zone that has keys stays signed, so they go once the server knows that it is not to be.
        fleet.start(node)?;
        fleet.tell(node, "deletes the keys");
        fleet.nodes[node].machine.disk().keys.clear();
        fleet.start(node)?;
        // A store with signatures whose keys are gone is of no more use.
        fleet.nodes[node].backup = None;
        return Ok(());
    }
    fleet.start(node)
}
