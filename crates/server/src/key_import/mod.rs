//! Reading the keys of another signer, with how far each has got in its roll-over.
//!
//! In doubt, a key that goes is kept for longer, and a key that comes waits for longer.

mod bind;
mod bind_fields;
mod keymgr;
mod knot;
mod listing;
mod succession;
#[cfg(test)]
mod tests;

use std::path::PathBuf;

use anyhow::{anyhow, ensure};
use zonecut_dnssec::{Handover, KeyRing};
use zonecut_wire::Name;

/// The most keys that are looked at, counting those that left the zone long ago.
const MAX_LISTED: usize = 1000;

/// Dates do not tell when caches have a change, so it counts as new for this many seconds.
const SETTLING: u64 = 2 * 86_400;

/// By a clock that is behind the signer's, keys that are in use would seem not to be yet.
const SKEW: u64 = 600;
const AHEAD: &str = "it was written later than it is now; correct this machine's clock";

pub struct Imported {
    pub ring: KeyRing,
    /// Each key that was left out or goes another way than it would have, and why.
    pub notes: Vec<String>,
}

struct Found {
    state: Handover,
    /// When it came into use, in any unit that puts one signer's keys in order.
    since: u64,
}

/// `paths` are BIND's key files or folders, or Knot's database, or its listing and PEM folder,
/// or a key file of our own.
pub fn read(paths: &[PathBuf], zone: Name<'_>, now: u64) -> anyhow::Result<Imported> {
    let mut notes = Vec::new();
    if let [path] = paths
        && path.extension().is_some_and(|ending| ending == "keys")
        && path.is_file()
        && let Some(ring) = crate::key_files::read(path)?
    {
        return Ok(Imported { ring, notes });
    }
    let keys = match knot::Source::among(paths)? {
        Some(source) => knot::read(&source, zone, now, &mut notes)?,
        None => bind::read(paths, zone, now, &mut notes)?,
    };
    match take_over(keys, zone, &mut notes) {
        Ok(ring) => Ok(Imported { ring, notes }),
        // A key that was left out may be the cause.
        Err(error) => Err(anyhow!(
            [vec![error.to_string()], notes].concat().join("\n")
        )),
    }
}

fn take_over(
    mut keys: Vec<Found>,
    zone: Name<'_>,
    notes: &mut Vec<String>,
) -> anyhow::Result<KeyRing> {
    for Handover { key, ds, .. } in keys.iter().map(|found| &found.state) {
        ensure!(
            key.can_sign() || !ds.is_out(),
            "{key:?} cannot sign here, where RSA keys need 1024 to 4096 bits; roll it over first"
        );
    }
    succession::settle(&mut keys, notes)?;
    KeyRing::take_over(keys.into_iter().map(|found| found.state).collect())
        .map_err(|cause| anyhow!("{cause}; give all the keys that `{zone}` is signed with now"))
}

/// zonecut tells the two kinds of key apart by their SEP flag alone.
const WRONG_FLAG: &str =
    "its SEP flag does not fit its role; roll over to a key with the usual flags first";

const REVOKED: &str = "it is revoked, and zonecut does not publish revoked keys (RFC 5011)";

/// The note on a key that has no private half.
fn fading(name: &str) -> String {
    format!(
        "{name} cannot sign here, and is published until caches have lost its signatures; if it is another signer's, put its DNSKEY record in the zone's file"
    )
}
