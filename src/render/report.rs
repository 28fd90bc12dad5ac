//! Reports as people read them, and as JSON.

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};
use serde::Serialize;
use zonecut_config::words::count;
use zonecut_server::results::{Diagnostic, Diagnostics};
use zonecut_zonefile::{Report, limits};

use super::output::print_styled;

/// Writes a report to standard error, in colour if that is a terminal that wants it.
pub fn print(report: &Report) {
    if !report.diagnostics.is_empty() {
        print_styled(&styled(&report.into()));
    }
}

/// The text of a report, with colour codes.
pub fn styled(report: &Diagnostics) -> String {
    let renderer = Renderer::styled().term_width(400);
    let one = |diagnostic| renderer.render(&[group(diagnostic, &report.file)]) + "\n\n";
    let mut text: String = report.diagnostics.iter().map(one).collect();
    if report.omitted_warnings > 0 {
        let more = count(report.omitted_warnings, "more warning");
        text += &format!("note: {} has {more} of these kinds\n\n", report.file);
    }
    if report.stopped_early {
        text += &format!(
            "note: stopped after {} errors in {}\n\n",
            limits::ERRORS,
            report.file
        );
    }
    text
}

/// One element of `check --json`.
#[derive(Serialize)]
pub struct Finding<'a> {
    code: &'a str,
    severity: String,
    file: &'a str,
    line: Option<usize>,
    message: &'a str,
    help: &'a str,
    rfc: Option<&'a str>,
    query: Option<&'a str>,
    related: Vec<Related<'a>>,
}

/// Another place that a finding concerns.
#[derive(Serialize)]
struct Related<'a> {
    file: &'a str,
    line: usize,
}

pub fn findings(report: &Report) -> impl Iterator<Item = Finding<'_>> {
    report.diagnostics.iter().map(|diagnostic| {
        let place = diagnostic.places.first().map(|(place, _)| place);
        Finding {
            code: diagnostic.code,
            severity: diagnostic.severity.to_string(),
            file: place.map_or(&report.file, |place| &place.file),
            line: place.map(|place| place.line),
            message: &diagnostic.message,
            help: &diagnostic.help,
            rfc: diagnostic.rfc,
            query: diagnostic.example.as_ref().map(|example| &*example.query),
            related: diagnostic
                .places
                .iter()
                .skip(1)
                .map(|(place, _)| Related {
                    file: &place.file,
                    line: place.line,
                })
                .collect(),
        }
    })
}

fn group<'a>(diagnostic: &'a Diagnostic, file: &'a str) -> Group<'a> {
    let level = match diagnostic.is_error {
        true => Level::ERROR,
        false => Level::WARNING,
    };
    let snippets = diagnostic.places.iter().enumerate().map(|(index, place)| {
        let kind = if index == 0 {
            AnnotationKind::Primary
        } else {
            AnnotationKind::Context
        };
        let mark = kind
            .span(place.marked.clone())
            .label((!place.remark.is_empty()).then_some(&place.remark));
        Snippet::source(&place.text)
            .path(&place.file)
            .line_start(place.line)
            .annotation(mark)
    });
    Group::with_title(
        level
            .primary_title(&diagnostic.message)
            .id(&diagnostic.code),
    )
    .elements(diagnostic.places.is_empty().then(|| Origin::path(file)))
    .elements(snippets)
    .elements(diagnostic.example.as_ref().map(|example| {
        Level::NOTE
            .with_name("example")
            .message(format!("`{}` {}", example.query, example.harm))
    }))
    .element(Level::HELP.message(&diagnostic.help))
    .elements(diagnostic.rfc.as_ref().map(|rfc| Level::NOTE.message(rfc)))
}
