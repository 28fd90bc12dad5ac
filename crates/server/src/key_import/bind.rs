//! BIND's key files.

use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, ensure};
use data_encoding::BASE64;
use zonecut_config::words;
use zonecut_dnssec::{KeyRing, SigningKey, Stage};
use zonecut_wire::{Name, Rtype, Ttl};
use zonecut_zonefile::ZoneFile;

use crate::key_files::text;

/// Reads pairs of `.key` and `.private` files, given either one of each.
pub fn read_bind(files: &[PathBuf], zone: Name<'_>, now: u64) -> anyhow::Result<KeyRing> {
    let stem = |file: &PathBuf| {
        let text = file.to_string_lossy();
        text.strip_suffix(".key")
            .or(text.strip_suffix(".private"))
            .unwrap_or(&text)
            .to_owned()
    };
    let mut keys = Vec::new();
    for stem in files
        .iter()
        .map(stem)
        .collect::<std::collections::BTreeSet<_>>()
    {
        let key = read_pair(&stem, zone, now);
        keys.extend(
            key.with_context(|| format!("cannot use the key `{}`", words::path(Path::new(&stem))))?,
        );
    }
    KeyRing::adopt(keys).map_err(|cause| {
        anyhow!("{cause}; give all the keys that `{zone}` is signed with now, of one algorithm")
    })
}

/// Returns `None` for a key that has been deleted from its zone.
fn read_pair(stem: &str, zone: Name<'_>, now: u64) -> anyhow::Result<Option<(SigningKey, Stage)>> {
    let private = text(Path::new(&format!("{stem}.private")))
        .context("its `.private` file cannot be read")?;
    let (mut file, mut records) = (
        ZoneFile::open(Path::new(&format!("{stem}.key"))).with_default_ttl(Ttl::ZERO),
        Vec::new(),
    );
    file.read(zone, |record, _, _| records.push(record.to_buf()));
    if let Some(problem) = file
        .finish()
        .diagnostics
        .first()
        .filter(|_| records.is_empty())
    {
        return Err(anyhow!("{}", problem.message));
    }
    ensure!(
        records.len() == 1 && records[0].rtype == Rtype::DNSKEY,
        "its `.key` file must have one DNSKEY record"
    );
    ensure!(
        records[0].owner.name() == zone,
        "it is a key of `{}`, and not of `{zone}`",
        records[0].owner
    );

    let field = |name: &str| {
        private
            .lines()
            .find_map(|line| Some(line.strip_prefix(name)?.strip_prefix(':')?.trim()))
    };
    // Both are digits from the year down to the second, so they compare as text.
    let today: String = words::time(now)
        .chars()
        .filter(char::is_ascii_digit)
        .collect();
    let has_passed = |name| field(name).map(|time| *time <= *today);
    let stage = match (
        has_passed("Delete"),
        has_passed("Inactive"),
        has_passed("Activate"),
    ) {
        (Some(true), ..) => return Ok(None),
        (_, Some(true), _) => Stage::Retired,
        (.., Some(false)) => Stage::Published,
        _ => Stage::Active,
    };
    let key = SigningKey::from_bind(&records[0].data, |name| {
        BASE64.decode(field(name)?.as_bytes()).ok()
    });
    Ok(Some((key.map_err(anyhow::Error::msg)?, stage)))
}
