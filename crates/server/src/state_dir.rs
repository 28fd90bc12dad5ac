//! The folder for what a server keeps, which only one server may use at a time.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, chown};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use nix::errno::Errno;
use nix::unistd::{AccessFlags, Uid, access};
use zonecut_config::words;

#[derive(Debug)]
pub struct StateDir {
    path: PathBuf,
    /// Whether a server has had it before.
    pub is_used: bool,
    /// The system lets go of the lock when the process ends, however it ends, and any
    /// other that has been given it has ended too.
    lock: File,
}

impl StateDir {
    pub fn open(path: &Path) -> anyhow::Result<StateDir> {
        let shown = words::path(path);
        let unusable = || {
            format!("set `state-dir` to a folder that this user may write; cannot use `{shown}`")
        };
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(path)
            .with_context(unusable)?;
        let is_used = path.join("lock").exists();
        let lock = File::create(path.join("lock")).with_context(unusable)?;
        match lock.try_lock() {
            Ok(()) => Ok(StateDir {
                path: path.into(),
                is_used,
                lock,
            }),
            Err(TryLockError::WouldBlock) => {
                bail!(
                    "another server uses `{shown}`; stop it, add `--replace`, or give this one its own `state-dir`"
                )
            }
            Err(TryLockError::Error(error)) => Err(error).with_context(unusable),
        }
    }

    /// With the lock of the server that has it now.
    pub fn with_lock(path: &Path, lock: File) -> StateDir {
        StateDir {
            path: path.into(),
            is_used: true,
            lock,
        }
    }

    pub fn lock(&self) -> BorrowedFd<'_> {
        self.lock.as_fd()
    }

    pub fn path(&self) -> &Path {
        &self.path
    }
}

/// The first file or folder at or below `path` that is another user's, and closed to this one.
pub fn first_closed(path: &Path) -> Option<PathBuf> {
    let is_own = path
        .metadata()
        .is_ok_and(|it| it.uid() == Uid::effective().as_raw());
    if !is_own && access(path, AccessFlags::R_OK | AccessFlags::W_OK) == Err(Errno::EACCES) {
        return Some(path.into());
    }
    // A link could lead round in a circle, and a socket is made anew.
    let is_kept = |kind: fs::FileType| kind.is_dir() || kind.is_file();
    let entries = fs::read_dir(path).ok()?.flatten();
    let mut kept = entries.filter(|entry| entry.file_type().is_ok_and(is_kept));
    kept.find_map(|entry| first_closed(&entry.path()))
}

/// Copies a file, or a folder with all in it, with their modes and if possible their owners, and syncs them.
pub fn copy_tree(from: &Path, to: &Path) -> io::Result<()> {
    let facts = from.metadata()?;
    if facts.is_dir() {
        DirBuilder::new().recursive(true).mode(0o700).create(to)?;
        for name in fs::read_dir(from)?.map(|entry| entry.map(|entry| entry.file_name())) {
            let name = name?;
            match copy_tree(&from.join(&name), &to.join(&name)) {
                // It was about to be renamed into place.
                Err(_) if !from.join(&name).exists() => {}
                result => result?,
            }
        }
    } else {
        fs::copy(from, to)?;
    }
    _ = chown(to, Some(facts.uid()), Some(facts.gid()));
    File::open(to)?.sync_all()
}
