//! `zonecut import`: the configuration of another server, as ours.
//!
//! Two rules hold throughout. What cannot be said exactly is said more narrowly, or is left out with
//! all that it guards. And a statement counts as carried over only if some code takes it, so the
//! list of the others is complete.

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
use std::process::ExitCode;

use anyhow::{Context, ensure};

use crate::cli::{Import, Origin};
use crate::commands::print;
use crate::render;
use statement::Files;
use zonecut_config::words;
use zonecut_config::words::count;

pub fn import(args: &Import) -> anyhow::Result<ExitCode> {
    let mut files = Files::new(&args.file)?;
    let is_nsd = match args.from {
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
        words::path(&args.file)
    );
    let mut notes = draft.notes.clone();
    statements
        .iter()
        .for_each(|statement| statement.list_left(&mut notes));
    let text = draft.to_toml(&notes);
    match &args.output {
        // It may hold secrets, and must not take the place of a configuration that works.
        Some(path) => OpenOptions::new()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(path)
            .and_then(|mut file| file.write_all(text.as_bytes()))
            .with_context(|| {
                format!(
                    "give `--output` a new file; cannot write `{}`",
                    words::path(path)
                )
            })?,
        None => print(|out| out.write_all(text.as_bytes()))?,
    }
    notes
        .iter()
        .for_each(|note| render::print_styled(&format!("{note}\n")));
    render::print_styled(&format!(
        "{} carried over, and {} to read\n",
        count(draft.zones.len(), "zone"),
        count(notes.len(), "note")
    ));
    Ok(ExitCode::SUCCESS)
}
