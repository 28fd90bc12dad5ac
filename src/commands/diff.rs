//! `zonecut diff`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use serde_json::{Value, json};
use zonecut_check::{Answers, Effect};
use zonecut_server::offline::diff::{Compared, diff};
use zonecut_wire::NameBuf;
use zonecut_zonefile::Place;

use crate::render::{BAD, FAINT, GOOD, STRONG, print, report, status, write_json};

const SHOWN: usize = 20;

#[derive(Debug, Args)]
pub struct Diff {
    /// The zone file before the change; `-` is standard input
    old: PathBuf,

    /// The zone file after it
    new: PathBuf,

    /// The zone's name, if the files do not state it
    #[arg(long, value_name = "NAME")]
    origin: Option<NameBuf>,

    /// Show every query, and not only the first 20 of each effect
    #[arg(long)]
    all: bool,

    /// Exit with 1 if any answer changes
    #[arg(long)]
    exit_code: bool,

    /// Print all effects as one JSON array
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Diff) -> anyhow::Result<ExitCode> {
    let effects = match diff(&args.old, &args.new, args.origin.as_ref())? {
        Compared::Effects(effects) => effects,
        Compared::Refused(reports) => {
            reports.iter().for_each(report::print);
            return Ok(ExitCode::FAILURE);
        }
    };
    print(|out| {
        if args.json {
            let all = effects
                .iter()
                .map(|(effect, place)| as_json(effect, place.as_ref()));
            return write_json(out, &Vec::from_iter(all));
        }
        if effects.is_empty() {
            writeln!(out, "no answer changes")?;
        }
        let limit = if args.all { usize::MAX } else { SHOWN };
        effects
            .iter()
            .try_for_each(|(effect, place)| write(out, effect, place.as_ref(), limit))
    })?;
    Ok(status(effects.is_empty() || !args.exit_code))
}

fn write(
    out: &mut impl Write,
    effect: &Effect,
    place: Option<&Place>,
    limit: usize,
) -> io::Result<()> {
    let place = place
        .map(|place| format!("  {FAINT}{place}{FAINT:#}"))
        .unwrap_or_default();
    writeln!(out, "{STRONG}{}{STRONG:#}{place}", effect.text)?;
    for Answers {
        name,
        rtype,
        before,
        after,
        ..
    } in effect.answers.iter().take(limit)
    {
        writeln!(out, "  {name} {rtype}")?;
        if before != after {
            writeln!(
                out,
                "    {BAD}- {before}{BAD:#}\n    {GOOD}+ {after}{GOOD:#}"
            )?;
        }
    }
    match effect.answers.len().saturating_sub(limit) {
        0 => Ok(()),
        more => writeln!(out, "  and {more} more, which `--all` shows"),
    }
}

fn as_json(effect: &Effect, place: Option<&Place>) -> Value {
    let query = |Answers {
                     name,
                     rtype,
                     before,
                     after,
                     ..
                 }: &Answers| {
        json!({"name": name.to_string(), "type": rtype.to_string(), "before": before, "after": after})
    };
    json!({
        "code": effect.code,
        "message": effect.text,
        "file": place.map(|place| &place.file),
        "line": place.map(|place| place.line),
        "queries": Vec::from_iter(effect.answers.iter().map(query)),
    })
}
