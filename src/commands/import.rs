//! `zonecut import`.

use std::io::Write;
use std::process::ExitCode;

use zonecut_config::words::count;

use crate::cli::{Import, Origin};
use crate::render::{print, print_styled};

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
