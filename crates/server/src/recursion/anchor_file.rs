//! Keeps what has been learnt about the trust anchors in the state folder (RFC 5011).

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use tracing::{error, info};
use zonecut_config::words;
use zonecut_resolver::Resolver;

use crate::clock::now;

const NAME: &str = "trust-anchors";
const MAX_SIZE: u64 = 64 << 20;

pub struct AnchorFile {
    folder: PathBuf,
    /// Any engine may write.
    writing: Mutex<()>,
}

impl AnchorFile {
    pub fn new(folder: PathBuf) -> AnchorFile {
        AnchorFile {
            folder,
            writing: Mutex::default(),
        }
    }

    /// A file that cannot be used is set aside, and the configured anchors hold.
    pub fn load(&self, resolver: &Resolver) {
        let (path, mut text) = (self.folder.join(NAME), String::new());
        let result = match File::open(&path)
            .and_then(|file| file.take(MAX_SIZE).read_to_string(&mut text))
        {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return,
            Err(error) => Err(error.to_string()),
            Ok(_) => resolver.load_anchors(&text),
        };
        if let Err(cause) = result {
            let aside = path.with_extension(format!("unread-{}", now()));
            let kept = if fs::rename(&path, &aside).is_ok() {
                &aside
            } else {
                &path
            };
            error!(
                "cannot use `{}`: {cause}; the configured trust anchors hold, so check that they are current",
                words::path(kept)
            );
        }
    }

    pub fn save(&self, resolver: &Resolver) {
        let _writing = self.writing.lock().unwrap_or_else(PoisonError::into_inner);
        let path = self.folder.join(NAME);
        let write = || {
            let new = path.with_extension("new");
            let mut file = File::create(&new)?;
            file.write_all(resolver.save_anchors().as_bytes())?;
            file.sync_all()?;
            fs::rename(new, &path)?;
            File::open(&self.folder)?.sync_all()
        };
        let shown = words::path(&path);
        match write() {
            Ok(()) => info!("the keys of a trust anchor have changed, as `{shown}` shows"),
            Err(error) => error!(
                "cannot write `{shown}`: {error}; a restart will lose a change of trust anchors"
            ),
        }
    }
}
