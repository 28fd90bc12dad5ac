//! The files that hold a zone's private keys.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::anyhow;
use data_encoding::HEXLOWER;
use zonecut_config::read_small;
use zonecut_config::words;
use zonecut_dnssec::{Hash, KeyRing};
use zonecut_wire::{FoldedName, Name};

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

pub fn text(path: &Path) -> io::Result<String> {
    Ok(String::from_utf8_lossy(&read_small(path)?).into())
}
