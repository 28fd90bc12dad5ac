//! Taking over the keys that another server has signed a zone with.

use std::os::unix::fs::{MetadataExt, chown};
use std::path::PathBuf;

use anyhow::{Context, anyhow, ensure};
use zonecut_config::{Config, ZoneConfig, words};
use zonecut_keeper::{Setting, Trail, ZoneId};

use crate::clock::now;
pub use crate::key_import::Imported;
use crate::operations::ZoneName;
use crate::{key_files, key_import, loader};

/// Puts BIND's or Knot's keys into the state folder, unless the zone has keys there, or its file
/// shows that it is signed with others.
pub fn import(config: &Config, target: &ZoneName, files: &[PathBuf]) -> anyhow::Result<Imported> {
    let id = &target.id()?;
    let zone = &id.name;
    let is_viewed = |it: &ZoneConfig| it.name.as_ref() == Some(zone) && it.view.is_some();
    let own = config
        .zones
        .iter()
        .find(|it| ZoneId::of(it).as_ref() == Some(id));
    ensure!(
        own.is_some() || id.view.is_none() && !config.zones.iter().any(is_viewed),
        "no `[[zone]]` is `{id}`; correct `--view`"
    );
    let state_dir = (config.process.state_dir.as_ref()).context("there is no state folder")?;
    let (mut keys, path) = (
        key_import::read(files, zone.name(), now())?,
        key_files::path(state_dir, id),
    );
    ensure!(
        key_files::read(&path)?.is_none(),
        "`{id}` has keys already; to give those up, stop the server and move `{}` away",
        words::path(&path)
    );
    let (sign, file) = (
        own.and_then(|it| it.sign.as_deref()),
        own.and_then(|it| it.file()),
    );
    let source = file.and_then(|file| loader::load_one(Some(zone), file).zone);
    let setting = Setting {
        sign,
        place: &words::path(&path),
        trail: &Trail::default(),
        source: source.as_ref(),
        is_overridden: false,
        now: now(),
    };
    (setting.admits_import(zone.name(), &keys.ring)).map_err(|cause| {
        anyhow!("nothing was imported: {cause}; give the keys that the zone is signed with now, or bring its file up to date")
    })?;
    let has_zsk = keys
        .ring
        .keys()
        .iter()
        .any(|k| k.stays() && !k.key.is_ksk());
    if !has_zsk && sign.is_none_or(|sign| !sign.policy.is_single) {
        keys.notes.push(
            "one key signs all, so a ZSK will be rolled in unless `single-key = true` is set"
                .into(),
        );
    }
    if sign.is_none() {
        keys.notes.push("give its `[[zone]]` `sign = true`".into());
    }
    key_files::write(&path, &keys.ring.save(), true)?;
    // Root may be doing this for the server's user.
    let owner = state_dir.metadata()?;
    for made in path.ancestors().take(2) {
        _ = chown(made, Some(owner.uid()), Some(owner.gid()));
    }
    Ok(keys)
}
