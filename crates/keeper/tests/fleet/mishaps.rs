//! What goes wrong by itself.

use crate::Verdict;
use crate::fleet::Fleet;

pub fn strike(fleet: &mut Fleet) -> Verdict {
    let node = [fleet.owner, fleet.owner, 0, 1, 2][fleet.dice.usize(..5)];
    let machine = fleet.nodes[node].machine.clone();
    match fleet.dice.u8(..14) {
        0..4 => {
            let cuts_power = fleet.dice.bool();
            fleet.stop(node, cuts_power);
            return fleet.start(node);
        }
        4 => fleet.stop(node, false),
        5 | 6 => machine.disk().fuse = Some(fleet.dice.u32(..8)),
        7 => {
            machine.tell("its disk is full");
            machine.disk().is_full = true;
        }
        8 | 9 => {
            machine.tell("is cut off");
            fleet.nodes[node].is_cut_off = true;
        }
        10 => {
            let skew = [-86_400 * 400, -3600, 300, 86_400 * 20][fleet.dice.usize(..4)];
            machine.tell(&format!("its date is {skew} seconds off"));
            fleet.set_skew(node, skew);
        }
        11 => return lose_store(fleet, node),
        _ => return end(fleet),
    }
    Ok(())
}

/// Everything works again.
pub fn end(fleet: &mut Fleet) -> Verdict {
    for node in 0..3 {
        let machine = fleet.nodes[node].machine.clone();
        machine.tell("is mended");
        let mut disk = machine.disk();
        (disk.is_full, disk.is_damaged, disk.fuse) = (false, false, None);
        disk.has_lost_notes = false;
        drop(disk);
        fleet.nodes[node].is_cut_off = false;
        fleet.set_skew(node, 0);
        fleet.start(node)?;
    }
    Ok(())
}

/// The store is unreadable for a while, is moved away, or is restored from an earlier copy.
fn lose_store(fleet: &mut Fleet, node: usize) -> Verdict {
    let (machine, kind) = (fleet.nodes[node].machine.clone(), fleet.dice.u8(..3));
    // A store that is restored just after a power cut cannot be told from one that is whole.
    let cuts_power = kind < 2 && fleet.dice.bool();
    fleet.stop(node, cuts_power);
    machine.tell(
        [
            "its store is damaged",
            "its store is moved away",
            "its store is restored",
        ][usize::from(kind)],
    );
    let mut disk = machine.disk();
    // Nor can it later, if the disk has been full ever since.
    if kind == 2 && disk.is_full && disk.has_lost_notes {
        fleet.nodes[node].backup = None;
    }
    let current = disk.store.now.clone();
    match kind {
        0 => disk.is_damaged = true,
        1 => disk.store.now.clear(),
        _ => disk.store.now = fleet.nodes[node].backup.take().unwrap_or(current.clone()),
    }
    fleet.nodes[node].backup = Some(current);
    disk.store.sync();
    disk.ledgers.sync();
    drop(disk);
    if kind > 0 {
        fleet.rules.forget_stored(node);
        fleet.rules.forget_updates(node);
    }
    fleet.start(node)
}
