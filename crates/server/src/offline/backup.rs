//! Having a running server back up its state, into a folder that it may not be able to write itself.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::Path;

use anyhow::{Context, ensure};
use zonecut_config::words;

use crate::control;
use crate::operations::BackUp;
use crate::state_dir::copy_tree;

/// `target` must be missing or empty. It then serves as a state folder.
pub fn back_up(state_dir: &Path, target: &Path) -> anyhow::Result<()> {
    let shown = words::path(target);
    let is_free = match fs::read_dir(target) {
        Ok(mut entries) => entries.next().is_none(),
        Err(error) => error.kind() == ErrorKind::NotFound,
    };
    ensure!(
        is_free,
        "`{shown}` is in the way; name a folder that is new or empty"
    );
    // Two at once would take each other's copy.
    let turn = File::open(state_dir).and_then(|folder| folder.lock().map(|()| folder));
    let stage = state_dir.join(control::ask(state_dir, &BackUp)?);
    let parent = Path::new(".").join(target).with_file_name(".");
    let place = || {
        fs::create_dir_all(&parent)?;
        if fs::rename(&stage, target).is_err() {
            copy_tree(&stage, target)?;
        }
        File::open(&parent)?.sync_all()
    };
    let result = place();
    _ = fs::remove_dir_all(&stage);
    drop(turn);
    result.with_context(|| format!("cannot write `{shown}`, so it is no backup"))
}
