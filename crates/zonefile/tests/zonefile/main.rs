//! Master files: their syntax, their record types, and what is said about their mistakes.

mod directives;
mod large;
mod mistakes;
mod syntax;
mod types;

use zonecut_wire::{NameBuf, RecordBuf};
use zonecut_zonefile::{Diagnostic, Presentation, Report, Severity, ZoneFile};

fn read_file(mut file: ZoneFile) -> (Vec<RecordBuf>, Report) {
    let mut records = Vec::new();
    let origin: NameBuf = "example.com".parse().unwrap();
    file.read(origin.name(), |record, _, _| records.push(record.to_buf()));
    (records, file.finish())
}

fn read(text: impl AsRef<[u8]>) -> (Vec<RecordBuf>, Report) {
    read_file(ZoneFile::from_text("zone", text))
}

/// The records without their class, and with the names of the zone made short.
fn brief((records, report): (Vec<RecordBuf>, Report)) -> Vec<String> {
    assert!(!report.has_errors(), "{report:#?}");
    let line = |record: &RecordBuf| Presentation::new(record.record()).to_string();
    let short = |line: String| {
        line.replace(".example.com.", "")
            .replace("example.com.", "@")
    };
    records
        .iter()
        .map(|record| short(line(record)).replacen(" IN ", " ", 1))
        .collect()
}

#[track_caller]
fn loads(text: impl AsRef<[u8]>) -> Vec<String> {
    brief(read(text))
}

/// The one problem that the text has, which follows a `$TTL` line.
#[track_caller]
fn only(severity: Severity, text: impl AsRef<[u8]>) -> Diagnostic {
    let (_, mut report) = read([b"$TTL 1\n", text.as_ref()].concat());
    assert_eq!(report.diagnostics.len(), 1, "{report:#?}");
    assert_eq!(report.diagnostics[0].severity, severity);
    report.diagnostics.remove(0)
}

#[track_caller]
fn error(text: impl AsRef<[u8]>) -> Diagnostic {
    only(Severity::Error, text)
}

/// The line of a problem, and the text that it marks.
fn marked(diagnostic: &Diagnostic) -> (usize, &str) {
    let (place, _) = &diagnostic.places[0];
    (place.line, &place.text[place.marked.clone()])
}
