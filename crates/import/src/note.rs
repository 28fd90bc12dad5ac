//! What the operator is told of a statement, or of a default.

use std::fmt;

use serde::Serialize;

pub const ALL_REVERSE: &str = "sends the reverse names of all private addresses to the forwarders";

pub const SERIAL_APART: &str = "has been served under serials that its file lacks; raise the file's past them, or secondaries will not follow";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Effect {
    /// Some client would get another answer, or a log that was asked for is gone.
    Lost,
    /// The same end is reached another way, or a default is safer here.
    Changed,
    /// Tuning.
    Harmless,
}

/// Its texts are safe to show.
#[derive(Clone, Debug, Serialize)]
pub struct Note {
    pub file: String,
    /// A default has none.
    pub line: Option<usize>,
    pub message: String,
    pub effect: Effect,
}

/// What it means that one server's statement is not carried over. Any other is lost.
///
/// Each list has keywords with blanks between them. One may end in `*`, and `keyword=value` counts
/// only for that value.
#[derive(Clone, Copy)]
pub struct Words {
    pub harmless: &'static str,
    pub others: &'static [(Effect, &'static str, &'static str)],
}

impl Words {
    /// With the reason, if there is one to give.
    pub fn judge(&self, keyword: &str, value: &str) -> (Effect, Option<&'static str>) {
        let has = |list: &str| {
            list.split_ascii_whitespace()
                .any(|word| match word.split_once('=') {
                    Some((word, only)) => word == keyword && only == value,
                    None => word
                        .strip_suffix('*')
                        .map_or(word == keyword, |start| keyword.starts_with(start)),
                })
        };
        match self.others.iter().find(|(_, list, _)| has(list)) {
            _ if has(self.harmless) => (Effect::Harmless, None),
            Some(&(effect, _, reason)) => (effect, Some(reason)),
            None => (Effect::Lost, None),
        }
    }
}

impl fmt::Display for Effect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Effect::Lost => "lost",
            Effect::Changed => "changed",
            Effect::Harmless => "harmless",
        })
    }
}

impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.effect, self.file)?;
        (self.line.iter()).try_for_each(|line| write!(f, ":{line}"))?;
        write!(f, ": {}", self.message)
    }
}
