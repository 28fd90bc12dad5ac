//! A [`Report`] in a form that another process can render.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use zonecut_zonefile::{Report, Severity};

#[derive(Debug, Serialize, Deserialize)]
pub struct Diagnostics {
    pub file: String,
    pub diagnostics: Vec<Diagnostic>,
    pub omitted_warnings: usize,
    pub stopped_early: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Diagnostic {
    pub is_error: bool,
    pub code: String,
    pub message: String,
    pub help: String,
    pub rfc: Option<String>,
    /// The main place comes first.
    pub places: Vec<Mark>,
    pub example: Option<Example>,
}

/// A part of a line, with a remark that may be empty.
#[derive(Debug, Serialize, Deserialize)]
pub struct Mark {
    pub file: String,
    pub line: usize,
    pub text: String,
    pub marked: Range<usize>,
    pub remark: String,
}

/// A query, and what goes wrong with it.
#[derive(Debug, Serialize, Deserialize)]
pub struct Example {
    pub query: String,
    pub harm: String,
}

impl From<&Report> for Diagnostics {
    fn from(report: &Report) -> Diagnostics {
        Diagnostics {
            file: report.file.clone(),
            diagnostics: report.diagnostics.iter().map(Diagnostic::from).collect(),
            omitted_warnings: report.omitted_warnings,
            stopped_early: report.stopped_early,
        }
    }
}

impl From<&zonecut_zonefile::Diagnostic> for Diagnostic {
    fn from(found: &zonecut_zonefile::Diagnostic) -> Diagnostic {
        let places = found.places.iter().map(|(place, remark)| Mark {
            file: place.file.clone(),
            line: place.line,
            text: place.text.clone(),
            marked: place.marked.clone(),
            remark: remark.to_string(),
        });
        Diagnostic {
            is_error: found.severity == Severity::Error,
            code: found.code.into(),
            message: found.message.clone(),
            help: found.help.clone(),
            rfc: found.rfc.map(String::from),
            places: places.collect(),
            example: found.example.as_deref().map(Example::from),
        }
    }
}

impl From<&zonecut_zonefile::Example> for Example {
    fn from(example: &zonecut_zonefile::Example) -> Example {
        Example {
            query: example.query.clone(),
            harm: example.harm.into(),
        }
    }
}
