//! The files with what validators may still hold of each zone that is signed here.

use std::path::{Path, PathBuf};

use zonecut_config::words;
use zonecut_keeper::Trail;
use zonecut_wire::Name;

use crate::key_files;

/// It is not beside the keys, so that it stays when they are put back from a backup.
pub const FOLDER: &str = "trails";

/// Returns `None` if there is no such file.
pub fn read(state_dir: &Path, zone: Name<'_>) -> Result<Option<Trail>, String> {
    let path = path(state_dir, zone);
    let parse = |text: String| {
        text.parse()
            .map_err(|()| "it is damaged, or is of a later release".to_owned())
    };
    let trail = key_files::read_text(&path).and_then(|text| text.map(parse).transpose());
    trail.map_err(|cause| format!("cannot read `{}`: {cause}", words::path(&path)))
}

pub fn write(state_dir: &Path, zone: Name<'_>, trail: &Trail) -> anyhow::Result<()> {
    key_files::write(
        &path(state_dir, zone),
        &trail.to_string(),
        trail.has_history(),
    )
}

fn path(state_dir: &Path, zone: Name<'_>) -> PathBuf {
    state_dir.join(FOLDER).join(key_files::stem(zone) + "trail")
}
