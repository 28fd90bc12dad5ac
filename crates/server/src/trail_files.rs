//! The files with what validators may still hold of each signed zone.

use std::collections::HashSet;
use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use zonecut_config::words;
use zonecut_keeper::{Trail, ZoneId};

use crate::key_files;

/// It is not beside the keys, so that it stays when they are put back from a backup.
pub const FOLDER: &str = "trails";

/// Returns `None` if there is no such file.
pub fn read(state_dir: &Path, zone: &ZoneId) -> Result<Option<Trail>, String> {
    let path = path(state_dir, zone);
    let parse = |text: String| {
        text.parse()
            .map_err(|()| "it is damaged, or is of a later release".to_owned())
    };
    let trail = key_files::read_text(&path).and_then(|text| text.map(parse).transpose());
    trail.map_err(|cause| format!("cannot read `{}`: {cause}", words::path(&path)))
}

/// Tells which zones have one, without asking the disk for each.
#[derive(Default)]
pub struct List(HashSet<OsString>);

impl List {
    pub fn new(state_dir: &Path) -> List {
        let entries = fs::read_dir(state_dir.join(FOLDER))
            .into_iter()
            .flatten()
            .flatten();
        List(entries.map(|entry| entry.file_name()).collect())
    }

    pub fn has(&self, zone: &ZoneId) -> bool {
        !self.0.is_empty() && self.0.contains(&OsString::from(name(zone)))
    }
}

pub fn write(state_dir: &Path, zone: &ZoneId, trail: &Trail) -> anyhow::Result<()> {
    key_files::write(
        &path(state_dir, zone),
        &trail.to_string(),
        trail.has_history(),
    )
}

fn path(state_dir: &Path, zone: &ZoneId) -> PathBuf {
    state_dir.join(FOLDER).join(name(zone))
}

fn name(zone: &ZoneId) -> String {
    key_files::stem(zone) + "trail"
}
