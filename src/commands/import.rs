//! `zonecut import`.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ValueEnum};
use zonecut_config::words::count;

use crate::render::{print, print_styled};

#[derive(Debug, Args)]
pub struct Import {
    /// A named.conf or an nsd.conf
    file: PathBuf,

    /// Whose it is [default: told by its syntax]
    #[arg(long, value_name = "SERVER")]
    from: Option<Origin>,

    /// Write this new file, for its owner alone [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Origin {
    Bind,
    Nsd,
}

pub fn run(args: &Import) -> anyhow::Result<ExitCode> {
    let origin = args.from.map(|origin| match origin {
        Origin::Bind => zonecut_import::Origin::Bind,
        Origin::Nsd => zonecut_import::Origin::Nsd,
    });
    let imported = zonecut_import::import(&args.file, origin)?;
    match &args.output {
        Some(path) => imported.save(path)?,
        None => print(|out| out.write_all(imported.text.as_bytes()))?,
    }
    for note in &imported.notes {
        print_styled(&format!("{note}\n"));
    }
    print_styled(&format!(
        "{} carried over, and {} to read\n",
        count(imported.zones, "zone"),
        count(imported.notes.len(), "note")
    ));
    Ok(ExitCode::SUCCESS)
}
