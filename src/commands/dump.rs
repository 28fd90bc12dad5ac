//! `zonecut dump`.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use zonecut_config::FileConfig;
use zonecut_server::loader;
use zonecut_wire::NameBuf;
use zonecut_zonefile::Presentation;

use crate::render::{print, report, status};

#[derive(Debug, Args)]
pub struct Dump {
    /// The zone file; `-` is standard input
    file: PathBuf,

    /// The zone's name, if the file does not state it
    #[arg(long, value_name = "NAME")]
    origin: Option<NameBuf>,

    /// Print every record in the form of RFC 3597
    #[arg(long)]
    generic: bool,
}

pub fn run(args: &Dump) -> anyhow::Result<ExitCode> {
    let config = FileConfig::new(&args.file);
    let loaded = loader::load_one(args.origin.as_ref(), &config);
    report::print(&loaded.report);
    let records = loaded.zone.iter().flat_map(|zone| zone.records());
    let mut lines = records.map(|record| match args.generic {
        true => Presentation::generic(record),
        false => Presentation::new(record),
    });
    print(|out| lines.try_for_each(|line| writeln!(out, "{line}")))?;
    Ok(status(loaded.zone.is_some()))
}
