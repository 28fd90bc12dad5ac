//! The configuration of another server, as ours.
//!
//! Two rules hold throughout. What cannot be said exactly is said more narrowly, or is left out with
//! all that it guards. And a statement counts as carried over only if some code takes it, so the
//! list of the others is complete.
//!
//! This crate is part of the program's insides. Its items may change in any release.

#![allow(missing_docs)]

mod addresses;
mod anchors;
mod bind;
mod clauses;
mod clients;
mod detect;
mod draft;
mod files;
mod knot;
mod note;
mod nsd;
mod statement;
mod table;
mod unbound;

use std::fs::OpenOptions;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use zonecut_config::words;

use self::draft::Draft;
use self::files::Files;
pub use self::note::{Effect, Note};

/// Whose configuration a file is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Origin {
    Bind,
    Nsd,
    Unbound,
    Knot,
}

pub struct Imported {
    /// Our configuration, with the notes as comments.
    pub text: String,
    /// What is lost comes first.
    pub notes: Vec<Note>,
    /// How many zones were carried over.
    pub zones: usize,
    pub keys: Vec<Keys>,
}

/// Where the old server has the keys that it signs a zone with.
pub struct Keys {
    pub zone: String,
    pub view: Option<String>,
    pub folder: PathBuf,
}

/// Without an origin, the file's content tells it. `takes_keys` says that the caller will put
/// [`Imported::keys`] into the state folder.
pub fn import(file: &Path, origin: Option<Origin>, takes_keys: bool) -> anyhow::Result<Imported> {
    let origin = origin.map_or_else(|| detect::origin(file), Ok)?;
    let (files, mut draft) = (&mut Files::new(file)?, Draft::new(file, takes_keys));
    let (statements, words) = match origin {
        Origin::Bind => (bind::parse(files)?, bind::WORDS),
        Origin::Nsd => (clauses::parse(files, nsd::CLAUSES)?, nsd::WORDS),
        Origin::Unbound => (clauses::parse(files, unbound::CLAUSES)?, unbound::WORDS),
        Origin::Knot => (knot::parse(files)?, knot::WORDS),
    };
    // Taken at its word, an empty named.conf would give a resolver and no zones.
    ensure!(
        !statements.is_empty(),
        "`{}` has no statement; give the server's main configuration file",
        words::path(file)
    );
    match origin {
        Origin::Bind => bind::convert(&statements, files, &mut draft),
        Origin::Nsd => nsd::convert(&statements, files, &mut draft),
        Origin::Unbound => unbound::convert(&statements, files, &mut draft),
        Origin::Knot => knot::convert(&statements, files, &mut draft),
    }
    let mut notes = std::mem::take(&mut draft.notes);
    (statements.iter()).for_each(|statement| statement.list_notes(&words, &mut notes));
    notes.sort_by_key(|note| note.effect);
    Ok(Imported {
        text: draft.to_toml(&notes),
        notes,
        zones: draft.zones.len(),
        keys: draft.signed,
    })
}

impl Imported {
    /// It may hold secrets, and must not take the place of a configuration that works.
    pub fn save(&self, path: &Path) -> anyhow::Result<()> {
        OpenOptions::new()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(path)
            .and_then(|mut file| file.write_all(self.text.as_bytes()))
            .with_context(|| {
                format!(
                    "give `--output` a new file; cannot write `{}`",
                    words::path(path)
                )
            })
    }
}
