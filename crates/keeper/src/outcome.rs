//! What a load makes of each zone.

use std::fmt;

use zonecut_config::FileConfig;
use zonecut_wire::NameBuf;
use zonecut_zone::{Clash, History};
use zonecut_zonefile::{Report, Severity};

/// What became of a zone's file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Taken {
    /// It is the zone now.
    Whole,
    /// It is the zone now, but secondaries will not notice.
    WithOldSerial,
    /// Its edits were made to a zone that is stored.
    Merged,
    /// It has no edits.
    Same,
}

#[derive(Debug)]
pub enum Rejection {
    /// It has errors, which its report shows.
    Broken,
    /// In this zone, its edits and the updates conflict at these names, or with none, in some other way.
    Clashes(NameBuf, Vec<Clash>, History),
    /// It is signed, and so cannot take the updates that it lacks.
    Signed,
    /// It cannot be stored, or must not be taken.
    Other(String),
    /// It cannot be signed.
    Keys(String),
}

/// One line of the account of a load.
#[derive(Debug)]
pub struct Entry {
    /// The zone's name, or the path of a file that has none.
    pub subject: String,
    pub fate: Fate,
    /// What was found in its file, and in what the zones are together.
    pub reports: Vec<Report>,
    /// Why the zone is not just what its file shows, and what else is worth knowing.
    pub warnings: Vec<String>,
}

#[derive(Debug)]
pub enum Fate {
    Unchanged,
    Secondary,
    Removed,
    Taken {
        how: Taken,
        serial: u32,
        records: usize,
    },
    /// The serial is that of the version which is served instead.
    Rejected {
        why: Rejection,
        file: Option<Box<FileConfig>>,
        stays: Option<u32>,
    },
    /// It has no name, or one that another has.
    Nameless,
    /// It lies below a DNAME.
    Hidden,
}

impl Rejection {
    /// What a status adds to it, whose reader has not seen the report of the load.
    pub(crate) fn detail(&self, report: Option<&Report>) -> Option<String> {
        const EXPORT: &str =
            "; give the file the updates that `zonecut zone diff` shows, and reload";
        match self {
            Rejection::Broken => {
                let mut all = report?.diagnostics.iter();
                let error = all.find(|it| it.severity == Severity::Error)?;
                let place = error.places.first();
                let place = place.map(|(at, _)| format!(" at {}:{}", at.file, at.line));
                Some(format!("{}: {}", place.unwrap_or_default(), error.message))
            }
            Rejection::Clashes(_, all, _) => Some(all.first().map_or(EXPORT.into(), |first| {
                format!(
                    " at `{}` {}; make the file agree with the live zone or undo that edit, and reload",
                    first.owner, first.rtype
                )
            })),
            Rejection::Signed => Some(EXPORT.into()),
            Rejection::Other(_) | Rejection::Keys(_) => None,
        }
    }
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Rejection::Broken => write!(f, "refused"),
            Rejection::Clashes(..) | Rejection::Signed => {
                write!(f, "refused for a conflict with updates")
            }
            Rejection::Other(cause) => write!(f, "not taken: {cause}"),
            Rejection::Keys(cause) => write!(f, "not signed: {cause}"),
        }
    }
}
