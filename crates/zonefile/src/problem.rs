//! Errors and warnings: each with its place, its cause and its mend.

use std::fmt;

use zonecut_wire::{Name, Rtype};

use crate::source::Sources;
use crate::{Inputs, Place, Span, limits};

/// Whether a problem keeps a file from being used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    /// The file is refused.
    Error,
    /// The file is used.
    Warning,
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Severity::Error => "error",
            Severity::Warning => "warning",
        })
    }
}

/// Something wrong with a file. All of its text is safe to show.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Problem<At = Span> {
    /// Whether the file is refused.
    pub severity: Severity,
    /// A stable name for this kind of problem.
    pub code: &'static str,
    /// The cause.
    pub message: String,
    /// The mend.
    pub help: String,
    /// The rule behind it, such as `RFC 2181 section 5.2`.
    pub rfc: Option<&'static str>,
    /// Where it is, each place with a remark that may be empty. The main place comes first.
    pub places: Vec<(At, &'static str)>,
    /// A query that shows the harm.
    pub example: Option<Box<Example>>,
}

/// A query, and what goes wrong with it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Example {
    /// Its name and type, safe to show.
    pub query: String,
    /// The rest of a sentence that starts with the query.
    pub harm: &'static str,
}

/// A problem whose places have been looked up.
pub type Diagnostic = Problem<Place>;

impl<At> Problem<At> {
    /// An error with no place yet.
    pub fn new(code: &'static str, message: impl Into<String>, help: impl Into<String>) -> Self {
        Problem {
            severity: Severity::Error,
            code,
            message: message.into(),
            help: help.into(),
            rfc: None,
            places: Vec::new(),
            example: None,
        }
    }

    /// Adds a place.
    #[must_use]
    pub fn at(self, place: At) -> Self {
        self.remark(place, "")
    }

    /// Adds a place, with a few words on its part in the problem.
    #[must_use]
    pub fn remark(mut self, place: At, remark: &'static str) -> Self {
        self.places.push((place, remark));
        self
    }

    /// Adds a query that shows the harm.
    #[must_use]
    pub fn example(mut self, name: Name<'_>, rtype: Rtype, harm: &'static str) -> Self {
        let query = format!("{name} {rtype}");
        self.example = Some(Example { query, harm }.into());
        self
    }

    /// The same problem with its places looked up. Those that are not found are dropped.
    pub fn locate<To>(self, mut find: impl FnMut(At) -> Option<To>) -> Problem<To> {
        let places = self.places.into_iter();
        Problem {
            places: places
                .filter_map(|(at, remark)| Some((find(at)?, remark)))
                .collect(),
            severity: self.severity,
            code: self.code,
            message: self.message,
            help: self.help,
            rfc: self.rfc,
            example: self.example,
        }
    }

    /// Names the rule.
    #[must_use]
    pub fn rfc(mut self, section: &'static str) -> Self {
        self.rfc = Some(section);
        self
    }
}

/// Which warnings are wanted.
#[derive(Clone, Debug)]
pub struct Sieve {
    /// How many of each kind are kept. The rest are counted.
    pub limit: usize,
    /// The codes of those that are neither kept nor counted.
    pub allowed: Vec<&'static str>,
}

impl Default for Sieve {
    fn default() -> Sieve {
        Sieve {
            limit: limits::WARNINGS,
            allowed: Vec::new(),
        }
    }
}

/// Collects problems, up to the caps in [`limits`].
#[derive(Debug, Default)]
pub struct Problems {
    kept: Vec<Problem>,
    errors: usize,
    warnings: Vec<(&'static str, usize)>,
    pub(crate) sieve: Sieve,
}

impl Problems {
    /// Notes an error.
    pub fn error(&mut self, problem: Problem) {
        if !self.is_full() {
            self.kept.push(problem);
        }
        self.errors += 1;
    }

    /// Notes a warning. Past the cap it is only counted, and `make` is not called.
    pub fn warn(&mut self, code: &'static str, make: impl FnOnce(&'static str) -> Problem) {
        if self.admit(code) {
            let severity = Severity::Warning;
            self.kept.push(Problem {
                severity,
                ..make(code)
            });
        }
    }

    /// Counts a warning that the caller keeps, and says whether it is to be shown.
    pub fn admit(&mut self, code: &'static str) -> bool {
        if self.sieve.allowed.contains(&code) {
            return false;
        }
        let known = self.warnings.iter().position(|&(kind, _)| kind == code);
        let index = known.unwrap_or_else(|| {
            self.warnings.push((code, 0));
            self.warnings.len() - 1
        });
        self.warnings[index].1 += 1;
        self.warnings[index].1 <= self.sieve.limit
    }

    /// Whether there has been an error.
    pub fn has_errors(&self) -> bool {
        self.errors > 0
    }

    /// Whether there have been so many errors that looking for more is pointless.
    pub fn is_full(&self) -> bool {
        self.errors >= limits::ERRORS
    }

    /// The problems that were kept, in the order that they were found.
    pub fn into_vec(self) -> Vec<Problem> {
        self.kept
    }

    /// An empty one with the same sieve, for work on another thread.
    #[must_use]
    pub fn fork(&self) -> Problems {
        Problems {
            sieve: self.sieve.clone(),
            ..Problems::default()
        }
    }

    /// Takes in the problems of a [fork](Problems::fork), as if they were noted here now.
    pub fn absorb(&mut self, mut other: Problems) {
        for problem in other.kept {
            if problem.severity == Severity::Error {
                other.errors -= 1;
                self.error(problem);
            } else if let Some(known) = other.warnings.iter_mut().find(|it| it.0 == problem.code) {
                known.1 -= 1;
                self.warn(problem.code, |_| problem);
            }
        }
        self.errors += other.errors;
        for (code, omitted) in other.warnings {
            (0..omitted).for_each(|_| _ = self.admit(code));
        }
    }

    pub(crate) fn mark(&self) -> usize {
        self.kept.len()
    }

    /// Gives the problems that were noted since `mark` another place.
    pub(crate) fn move_since(&mut self, mark: usize, place: Span) {
        for problem in &mut self.kept[mark..] {
            problem.places = vec![(place, "")];
        }
    }

    /// Gives the query for a record to the warnings about the directives before it, which were
    /// noted from `directives` on, and to its own, from `own` on.
    #[inline]
    pub(crate) fn illustrate(
        &mut self,
        directives: usize,
        own: usize,
        owner: Name<'_>,
        rtype: Rtype,
    ) {
        for (index, problem) in (directives..).zip(&mut self.kept[directives..]) {
            let harm = match index < own {
                true => "is the query that gets the next record, as it was read",
                false => "is the query that gets this record, as it was read",
            };
            if problem.severity == Severity::Warning {
                *problem = problem.clone().example(owner, rtype, harm);
            }
        }
    }

    pub(crate) fn into_report(mut self, file: String, sources: Sources) -> Report {
        self.kept
            .sort_by_key(|problem| problem.places.first().map_or(usize::MAX, |p| p.0.start));
        let over = |&(_, count): &(_, usize)| count.saturating_sub(self.sieve.limit);
        Report {
            file,
            omitted_warnings: self.warnings.iter().map(over).sum(),
            stopped_early: self.is_full(),
            diagnostics: (self.kept.into_iter())
                .map(|problem| problem.locate(|span| sources.place(span)))
                .collect(),
            inputs: sources.inputs,
        }
    }
}

/// All that was found wrong with a file and the files that it includes.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Report {
    /// The file's path, safe to show.
    pub file: String,
    /// The problems, in the order of the text.
    pub diagnostics: Vec<Diagnostic>,
    /// How many warnings were left out as more of the same.
    pub omitted_warnings: usize,
    /// Whether the cap on errors was reached.
    pub stopped_early: bool,
    /// The files that were read.
    pub inputs: Inputs,
}

impl Report {
    /// A report on `file` that holds these problems.
    pub fn new(file: &std::path::Path, diagnostics: Vec<Diagnostic>) -> Report {
        let file = crate::printable(file.as_os_str().as_encoded_bytes());
        Report {
            file,
            diagnostics,
            ..Report::default()
        }
    }

    /// The number of problems of this severity that are in the report.
    pub fn count(&self, severity: Severity) -> usize {
        self.diagnostics
            .iter()
            .filter(|d| d.severity == severity)
            .count()
    }

    /// Whether the file is refused.
    pub fn has_errors(&self) -> bool {
        self.count(Severity::Error) > 0
    }
}
