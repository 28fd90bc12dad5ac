//! Taking over the keys that another server has signed a zone with.

use std::os::unix::fs::{MetadataExt, chown};
use std::path::{Path, PathBuf};

use anyhow::ensure;
use zonecut_config::words;
use zonecut_wire::NameBuf;

use crate::clock::now;
pub use crate::key_import::Imported;
use crate::{key_files, key_import};

/// Puts BIND's or Knot's keys into the state folder, unless the zone has keys there.
pub fn import(state_dir: &Path, zone: &NameBuf, files: &[PathBuf]) -> anyhow::Result<Imported> {
    let (keys, path) = (
        key_import::read(files, zone.name(), now())?,
        key_files::path(state_dir, zone.name()),
    );
    ensure!(
        key_files::read(&path)?.is_none(),
        "`{zone}` has keys already; to give those up, stop the server and move `{}` away",
        words::path(&path)
    );
    key_files::write(&path, &keys.ring)?;
    // Root may be doing this for the server's user.
    let owner = state_dir.metadata()?;
    for made in path.ancestors().take(2) {
        _ = chown(made, Some(owner.uid()), Some(owner.gid()));
    }
    Ok(keys)
}
