//! The configuration of another server, as ours.
//!
//! Two rules hold throughout. What cannot be said exactly is said more narrowly, or is left out with
//! all that it guards. And a statement counts as carried over only if some code takes it, so the
//! list of the others is complete.
//!
//! This crate is part of the program's insides. Its items may change in any release.

#![allow(missing_docs)]

mod addresses;
mod bind;
mod bind_access;
mod bind_syntax;
mod draft;
mod nsd;
mod statement;

use std::fs::OpenOptions;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::{Context, ensure};
use zonecut_config::words;

use self::statement::Files;

/// Whose configuration a file is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Origin {
    Bind,
    Nsd,
}

pub struct Imported {
    /// Our configuration, with the notes as comments.
    pub text: String,
    /// What was left out or narrowed.
    pub notes: Vec<String>,
    /// How many zones were carried over.
    pub zones: usize,
}

/// Without an origin, the file's syntax tells it.
pub fn import(file: &Path, origin: Option<Origin>) -> anyhow::Result<Imported> {
    let mut files = Files::new(file)?;
    let is_nsd = match origin {
        Some(origin) => origin == Origin::Nsd,
        None => nsd::is_likely(&files.peek()?),
    };
    let (statements, draft);
    if is_nsd {
        statements = nsd::parse(&mut files)?;
        draft = nsd::convert(&statements, &files.folder);
    } else {
        statements = bind_syntax::parse(&mut files)?;
        draft = bind::convert(&statements, &files.folder);
    }
    // Taken at its word, an empty named.conf would give a resolver and no zones.
    ensure!(
        !statements.is_empty(),
        "`{}` has no statement; give the server's main configuration file",
        words::path(file)
    );
    let mut notes = draft.notes.clone();
    statements
        .iter()
        .for_each(|statement| statement.list_left(&mut notes));
    Ok(Imported {
        text: draft.to_toml(&notes),
        notes,
        zones: draft.zones.len(),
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
