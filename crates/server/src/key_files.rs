//! The files that hold a zone's private keys: ours, and BIND's.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, ensure};
use data_encoding::{BASE64, HEXLOWER};
use zonecut_config::read_small;
use zonecut_config::words;
use zonecut_dnssec::{Hash, KeyRing, SigningKey, Stage};
use zonecut_wire::{FoldedName, Name, Rtype, Ttl};
use zonecut_zonefile::ZoneFile;

/// Where a server keeps the keys of a zone.
pub fn path(state_dir: &Path, zone: Name<'_>) -> PathBuf {
    let zone = FoldedName::new(zone);
    let octet = |&octet: &u8| match octet {
        b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_' => char::from(octet).to_string(),
        _ => format!("%{octet:02x}"),
    };
    let mut stem: String = zone
        .name()
        .labels()
        .map(|label| label.iter().map(octet).collect::<String>() + ".")
        .collect();
    if stem.len() > 200 {
        stem = format!(
            "={}.",
            HEXLOWER.encode(&Hash::Sha256.digest(|feed| feed(zone.name().wire())))
        );
    }
    state_dir.join("keys").join(stem + "keys")
}

/// Returns `None` only if there is no such file.
pub fn read(path: &Path) -> anyhow::Result<Option<KeyRing>> {
    if path
        .symlink_metadata()
        .is_err_and(|error| error.kind() == io::ErrorKind::NotFound)
    {
        return Ok(None);
    }
    let keys = text(path)
        .map_err(|error| error.to_string())
        .and_then(|text| KeyRing::load(&text));
    keys.map(Some).map_err(|cause| {
        anyhow!(
            "cannot read the keys in `{}`: {cause}; check its owner, or restore it from a backup",
            words::path(path)
        )
    })
}

/// Replaces the file whole or not at all, for the owner alone.
pub fn write(path: &Path, keys: &KeyRing) -> anyhow::Result<()> {
    let folder = path
        .parent()
        .filter(|folder| *folder != Path::new(""))
        .unwrap_or(Path::new("."));
    let write = || {
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(folder)?;
        let new = path.with_extension("keys-new");
        _ = fs::remove_file(&new);
        let mut file = OpenOptions::new()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(&new)?;
        file.write_all(keys.save().as_bytes())?;
        file.sync_all()?;
        fs::rename(new, path)?;
        _ = File::open(folder.join("..")).and_then(|above| above.sync_all());
        File::open(folder)?.sync_all()
    };
    write().map_err(|error| {
        anyhow!(
            "cannot write `{}`: {error}; check the free space and the rights",
            words::path(path)
        )
    })
}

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

fn text(path: &Path) -> io::Result<String> {
    Ok(String::from_utf8_lossy(&read_small(path)?).into())
}
