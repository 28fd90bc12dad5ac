//! `zonecut cache`.

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{Args, Subcommand};
use zonecut_server::operations::{FlushCache, ShowCache};
use zonecut_server::results::{CacheEntry, Flushed};

use crate::remote::{Remote, name_text};
use crate::render::{Out, print, print_styled, status};

#[derive(Debug, Subcommand)]
pub enum CacheAction {
    /// Print each cached RRset and denial with its rank, its security and its origin
    Show {
        #[command(flatten)]
        tree: Tree,
        /// Print one JSON array
        #[arg(long)]
        json: bool,
    },
    /// Forget what is cached
    Flush {
        #[command(flatten)]
        tree: Tree,
    },
}

#[derive(Debug, Args)]
pub struct Tree {
    /// Only this name and those below it
    #[arg(default_value = ".", value_parser = name_text)]
    pub name: String,

    #[command(flatten)]
    pub remote: Remote,
}

pub fn run(action: CacheAction) -> anyhow::Result<ExitCode> {
    match action {
        CacheAction::Show { tree, json } => show(tree, json),
        CacheAction::Flush { tree } => flush(tree),
    }
}

fn show(Tree { name, remote }: Tree, json: bool) -> anyhow::Result<ExitCode> {
    // The array is opened late, so that a request which fails prints nothing.
    let mut is_open = false;
    remote.list(&ShowCache { name }, |out, entry| match entry {
        Some(entry) if json => {
            writeln!(out, "{}", if is_open { "," } else { "[" })?;
            is_open = true;
            Ok(serde_json::to_writer(out, &entry)?)
        }
        Some(entry) => write(out, &entry),
        None if json => writeln!(out, "{}\n]", if is_open { "" } else { "[" }),
        None => Ok(()),
    })?;
    Ok(ExitCode::SUCCESS)
}

fn flush(Tree { name, remote }: Tree) -> anyhow::Result<ExitCode> {
    let Flushed { entries, shared } = remote.ask(&FlushCache { name: name.clone() })?;
    if let Some(Err(cause)) = &shared {
        print_styled(&format!(
            "error: the shared cache is not flushed: {cause}; flush again once it is mended\n"
        ));
    }
    print(|out| {
        writeln!(out, "entries flushed at and below {name}: {entries}")?;
        match shared {
            Some(Ok(count)) => writeln!(out, "keys deleted from the shared cache: {count}"),
            _ => Ok(()),
        }
    })?;
    Ok(status(shared.is_none_or(|shared| shared.is_ok())))
}

fn write(out: &mut Out, entry: &CacheEntry) -> io::Result<()> {
    let CacheEntry {
        name,
        kind,
        rank,
        security,
        ..
    } = entry;
    write!(out, "; {name}")?;
    entry
        .r#type
        .iter()
        .try_for_each(|rtype| write!(out, " {rtype}"))?;
    write!(out, ": {kind}, rank {rank}, {security}")?;
    entry
        .origin
        .iter()
        .try_for_each(|origin| write!(out, ", from {origin}"))?;
    if !entry.views.is_empty() {
        write!(out, ", for the view {}", entry.views.join(" and the view "))?;
    }
    writeln!(out, "{}", if entry.ttl == 0 { ", stale" } else { "" })?;
    entry
        .reason
        .iter()
        .try_for_each(|reason| writeln!(out, "; {reason}"))?;
    entry
        .records
        .iter()
        .try_for_each(|record| writeln!(out, "{record}"))
}
