//! Deciding which keys stay. zonecut ends up with one KSK and one ZSK, of one algorithm.
//!
//! Dates do not say that a key has an heir until that has taken over, and an operator may keep
//! spare keys. So the newest key of each kind stays, and the others are rolled over to it.

use anyhow::Context;
use zonecut_dnssec::Presence::{Absent, Going, Present};

use super::Found;

/// Also puts the oldest key first.
pub fn settle(keys: &mut [Found], notes: &mut Vec<String>) -> anyhow::Result<()> {
    // Of keys from the same second, one that is not in use yet is the newer.
    keys.sort_by_key(|Found { state, since }| {
        let is_used = match state.key.is_ksk() {
            true => state.ds == Present,
            false => state.signatures.is_out(),
        };
        (*since, !is_used, state.key.algorithm() as u8)
    });
    let candidates = |is_ksk| {
        let all = keys.iter().enumerate();
        all.filter(move |(_, k)| k.state.stays && k.state.key.is_ksk() == is_ksk)
    };
    let (ksk, newest) = candidates(true)
        .max_by_key(|(_, k)| !k.state.key.is_weak())
        .context(
            "no KSK that was given is meant to stay and has its private half; give the one that takes over too, or if the zone is going insecure, let that finish first",
        )?;
    let algorithm = newest.state.key.algorithm();
    let zsk = candidates(false).rfind(|(_, k)| k.state.key.algorithm() == algorithm);
    let zsk = zsk.map(|(at, _)| at);

    // While an older KSK is in full use, nothing shows that the parent has moved on.
    let is_early = candidates(true).any(|(_, k)| k.state.ds == Present && k.since < newest.since);
    if is_early && newest.state.ds == Present {
        keys[ksk].state.ds = Absent;
    }

    let (heir, has_ds) = (keys[ksk].state.key.tag(), keys[ksk].state.ds == Present);
    let zsk_heir = zsk.map(|at| keys[at].state.key.tag());
    for (at, Found { state, .. }) in keys.iter_mut().enumerate() {
        let is_ksk = state.key.is_ksk();
        if state.stays && at != ksk && Some(at) != zsk {
            state.stays = false;
            // Its DS may be at the parent, though nobody has said so.
            if is_ksk && state.dnskey.is_out() {
                state.ds = Present;
            }
            let heir = match zsk_heir {
                _ if state.key.algorithm() != algorithm => algorithm.name().into(),
                Some(tag) if !is_ksk => format!("ZSK {tag}"),
                _ => format!("KSK {heir}"),
            };
            notes.push(format!("{:?} will be rolled over to {heir}", state.key));
        }
        // An old DS is not given up before the new one is known to be there.
        if state.ds == Going && state.dnskey.is_out() && !has_ds {
            state.ds = Present;
        }
    }
    Ok(())
}
