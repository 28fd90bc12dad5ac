//! A copy of the state folder, made while the server runs.

use std::fs::{self, DirBuilder};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use anyhow::{Context, anyhow, bail};
use zonecut_config::words;

use super::{Hub, storage};
use crate::state_dir::copy_tree;
use crate::trail_files;

/// A confined server can write nowhere else, so the copy is made within the state folder.
pub const STAGE: &str = "backup.new";

impl Hub {
    /// Fills [`STAGE`], which whoever has asked is to move away.
    pub fn back_up(&self) -> anyhow::Result<()> {
        let folder = self.keeper.host().state_dir.as_ref();
        let folder = folder.context("this server has no state folder")?;
        let stage = folder.join(STAGE);
        _ = fs::remove_dir_all(&stage);
        // No zone is made between the copies of the store and of the register.
        let result = self.register.change(|_| self.fill(folder, &stage));
        result.inspect_err(|_| _ = fs::remove_dir_all(&stage))
    }

    /// Serials and keys are stored before the versions that have them, and so are copied after those.
    fn fill(&self, folder: &Path, stage: &Path) -> anyhow::Result<()> {
        let machine = self.keeper.host();
        let failed = || {
            format!(
                "cannot write `{}`; check the free space",
                words::path(stage)
            )
        };
        DirBuilder::new()
            .mode(0o700)
            .create(stage)
            .with_context(failed)?;
        match machine.storage.store() {
            Some(store) => (store.back_up(&stage.join(storage::FOLDER)))
                .map_err(|error| anyhow!(machine.storage.explain(&error)))?,
            None if machine.storage.is_there() => {
                bail!("the store cannot be read; `zonecut reload` says why")
            }
            None => {}
        }
        machine.ledgers.copy_to(stage).with_context(failed)?;
        for part in [
            "keys",
            crate::register::FOLDER,
            trail_files::FOLDER,
            crate::filters::FOLDER,
            crate::filters::RULES_FILE,
            "trust-anchors",
        ] {
            match copy_tree(&folder.join(part), &stage.join(part)) {
                Err(error)
                    if error.kind() == io::ErrorKind::NotFound && !folder.join(part).exists() => {}
                result => result.with_context(failed)?,
            }
        }
        Ok(())
    }
}
