//! `zonecut diff`.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::ensure;
use serde_json::{Value, json};
use zonecut_check::{Answers, Effect, Side};
use zonecut_config::FileConfig;
use zonecut_zonefile::{Place, Severity};

use crate::cli::Diff;
use crate::render::{BAD, FAINT, GOOD, STRONG, print, report, status};
use zonecut_server::loader;

const SHOWN: usize = 20;

pub fn run(args: &Diff) -> anyhow::Result<ExitCode> {
    let files = [&args.old, &args.new].map(|path| FileConfig::new(path));
    let opened = loader::load_each(
        &files.each_ref().map(|file| (args.origin.as_ref(), file)),
        loader::open_any,
        |opened| opened,
    );
    let (Some(old), Some(new)) = (&opened[0].zone, &opened[1].zone) else {
        for mut report in opened.into_iter().map(|opened| opened.file.finish()) {
            report
                .diagnostics
                .retain(|found| found.severity == Severity::Error);
            report::print(&report);
        }
        return Ok(ExitCode::FAILURE);
    };
    let (origin, other) = (old.origin(), new.origin());
    ensure!(
        origin == other,
        "the files are for two zones, `{origin}` and `{other}`; give two versions of one"
    );

    let effects = zonecut_check::diff(old, new);
    let places = [Side::Old, Side::New].map(|side| {
        let causes = effects.iter().filter_map(|effect| effect.cause.as_ref());
        opened[side as usize].file.find(
            origin,
            causes.filter(|cause| cause.0 == side).map(|cause| &cause.1),
        )
    });
    let place = |effect: &Effect| {
        effect
            .cause
            .as_ref()
            .and_then(|(side, sought)| places[*side as usize].get(sought))
    };
    print(|out| {
        if args.json {
            serde_json::to_writer_pretty(
                &mut *out,
                &Vec::from_iter(effects.iter().map(|one| as_json(one, place(one)))),
            )?;
            return writeln!(out);
        }
        if effects.is_empty() {
            writeln!(out, "no answer changes")?;
        }
        let limit = if args.all { usize::MAX } else { SHOWN };
        effects
            .iter()
            .try_for_each(|effect| write(out, effect, place(effect), limit))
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
