//! Telling the operator why an edited file cannot be merged with the updates since.

use std::path::Path;

use zonecut_config::FileConfig;
use zonecut_config::words;
use zonecut_wire::{Name, RecordBuf};
use zonecut_zone::{Clash, History};
use zonecut_zonefile::{Presentation, Problem, Report, Sought, ZoneFile, limits};

const CODE: &str = "update-conflict";

/// How many records of each side are shown.
const SHOWN: usize = 4;

/// Reads the file once more, to point at the lines.
pub fn report(
    origin: Name<'_>,
    config: &FileConfig,
    clashes: &[Clash],
    history: &History,
) -> Report {
    let clashes = &clashes[..clashes.len().min(limits::ERRORS)];
    let sought = Vec::from_iter(
        clashes
            .iter()
            .map(|clash| Sought::set(clash.owner.name(), clash.rtype)),
    );
    let file = ZoneFile::open(&config.path).with_directory(&config.directory);
    let (places, mut problems) = (file.find(origin, &sought), Vec::new());
    for (clash, sought) in clashes.iter().zip(&sought) {
        let Clash { owner, rtype, .. } = clash;
        let touches = |delta: &&zonecut_zone::Delta| {
            delta
                .records()
                .any(|r| r.owner == owner.name() && r.rtype != zonecut_wire::Rtype::SOA)
        };
        let last = history.iter().rev().find(touches).map(|delta| {
            format!(
                ", since serial {} ({}, {})",
                delta.to,
                delta.cause,
                words::time(delta.time)
            )
        });
        let help = format!(
            "the file has:{}\nthe live zone has{}:{}\n\
             make the file agree with the live zone or undo that edit, then reload; \
             `zonecut zone export` prints the live zone",
            list(&clash.file),
            last.unwrap_or_default(),
            list(&clash.live),
        );
        let cause = format!("the file's change to `{owner}` {rtype} conflicts with an update");
        let mut problem = Problem::new(CODE, cause, help);
        problem
            .places
            .extend(places.get(sought).map(|place| (place.clone(), "")));
        problems.push(problem);
    }
    // In the order of the text, with those that have no line last.
    problems.sort_by_key(|problem| {
        problem
            .places
            .first()
            .map_or(usize::MAX, |(place, _)| place.line)
    });
    let mut report = Report::new(&config.path, problems);
    report.stopped_early = clashes.len() == limits::ERRORS;
    report
}

pub fn whole_file(path: &Path, cause: &str) -> Report {
    let help = "start from what `zonecut zone export` prints, so that no update is lost";
    Report::new(path, vec![Problem::new(CODE, cause, help)])
}

fn list(records: &[RecordBuf]) -> String {
    let line = |record: &RecordBuf| {
        format!(
            "\n  {:.200}",
            Presentation::new(record.record()).to_string()
        )
    };
    match records.len() {
        0 => " no such record".into(),
        count => {
            records.iter().take(SHOWN).map(line).collect::<String>()
                + if count > SHOWN { "\n  ..." } else { "" }
        }
    }
}
