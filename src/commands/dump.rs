//! `zonecut dump`.

use std::io::Write;
use std::process::ExitCode;

use zonecut_config::FileConfig;
use zonecut_zonefile::Presentation;

use crate::cli::Dump;
use crate::render::{print, report, status};
use zonecut_server::loader;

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
