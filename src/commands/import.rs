//! `zonecut import`.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Args, ValueEnum};
use zonecut_config::Config;
use zonecut_config::words::count;
use zonecut_import::{Effect, Imported, Keys};
use zonecut_server::offline::keys;
use zonecut_server::operations::ZoneName;

use crate::render::{print, print_styled, report, status, write_json};

#[derive(Debug, Args)]
pub struct Import {
    /// A named.conf, nsd.conf, unbound.conf or knot.conf
    file: PathBuf,

    /// Whose it is [default: told by its content]
    #[arg(long, value_name = "SERVER")]
    from: Option<Origin>,

    /// Write this new file, for its owner alone, and copy the keys of signed zones into its state
    /// folder [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,

    /// Print one JSON object, with the configuration and the notes
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Origin {
    Bind,
    Nsd,
    Unbound,
    Knot,
}

pub fn run(args: &Import) -> anyhow::Result<ExitCode> {
    let origin = args.from.map(|origin| match origin {
        Origin::Bind => zonecut_import::Origin::Bind,
        Origin::Nsd => zonecut_import::Origin::Nsd,
        Origin::Unbound => zonecut_import::Origin::Unbound,
        Origin::Knot => zonecut_import::Origin::Knot,
    });
    let imported = zonecut_import::import(&args.file, origin, args.output.is_some())?;
    if let Some(path) = &args.output {
        imported.save(path)?;
    }
    if args.json {
        let whole = serde_json::json!({ "config": imported.text, "notes": imported.notes });
        print(|out| write_json(out, &whole))?;
    } else {
        if args.output.is_none() {
            print(|out| out.write_all(imported.text.as_bytes()))?;
        }
        summarise(&imported);
    }
    let has_keys = |path: &PathBuf| imported.keys.is_empty() || copy_keys(path, &imported.keys);
    Ok(status(args.output.as_ref().is_none_or(has_keys)))
}

/// What is harmless is only counted, since the new file has it all.
fn summarise(Imported { notes, zones, .. }: &Imported) {
    let [lost, changed, harmless] = [Effect::Lost, Effect::Changed, Effect::Harmless]
        .map(|effect| notes.iter().filter(|it| it.effect == effect).count());
    let lost = if lost == 0 {
        "nothing".into()
    } else {
        lost.to_string()
    };
    let zones = count(*zones, "zone");
    print_styled(&format!(
        "{lost} lost, {changed} changed, {harmless} harmless; {zones} carried over\n"
    ));
    for note in notes.iter().filter(|it| it.effect != Effect::Harmless) {
        print_styled(&format!("{note}\n"));
    }
}

/// Returns whether all zones have got theirs.
fn copy_keys(path: &Path, all: &[Keys]) -> bool {
    const MEND: &str = "mend that, and run `zonecut dnssec import` before the first start, or the zone gets new keys";
    let Ok(config) = Config::read(path).inspect_err(report::print) else {
        print_styled(&format!("error: no keys are copied; {MEND}\n"));
        return false;
    };
    let copy = |Keys { zone, view, folder }: &Keys| {
        let zone = ZoneName {
            name: zone.clone(),
            view: view.clone(),
        };
        let copied = keys::import(&config, &zone, std::slice::from_ref(folder));
        copied
            .inspect_err(|error| print_styled(&format!("error: {error:#}; {MEND}\n")))
            .is_ok()
    };
    all.iter().filter(|keys| !copy(keys)).count() == 0
}
