//! The keeper's account of a load, for the log and for whoever asked for it.

use zonecut_keeper::{Entry, Fate, Rejection, Taken};

use super::clashes;
use crate::results::{Outcome, Reloaded};

pub fn of(entries: Vec<Entry>) -> Reloaded {
    let mut reloaded = Reloaded::default();
    for Entry {
        subject,
        fate,
        reports,
        warnings,
    } in entries
    {
        reports.iter().for_each(|report| reloaded.report(report));
        if let Fate::Rejected {
            why,
            file: Some(file),
            ..
        } = &fate
        {
            let whole = |cause| Some(clashes::whole_file(&file.path, cause));
            let report = match why {
                Rejection::Clashes(origin, all, history) if !all.is_empty() => {
                    Some(clashes::report(origin.name(), file, all, history))
                }
                Rejection::Clashes(..) => {
                    whole("the file's changes and the updates together break a rule")
                }
                Rejection::Signed => {
                    whole("the file is signed, and lacks updates that the zone has had")
                }
                _ => None,
            };
            report.iter().for_each(|report| reloaded.report(report));
        }
        let outcome = match fate {
            Fate::Unchanged => Outcome::Unchanged,
            Fate::Secondary => Outcome::Secondary,
            Fate::Removed => Outcome::Removed,
            Fate::Taken {
                how: Taken::Merged,
                serial,
                records,
            } => Outcome::Merged { serial, records },
            Fate::Taken {
                serial, records, ..
            } => Outcome::Loaded { serial, records },
            Fate::Nameless => Outcome::Failed("refused".into()),
            Fate::Hidden => Outcome::Failed("refused, and answers SERVFAIL".into()),
            Fate::Rejected {
                why,
                stays: Some(serial),
                ..
            } => Outcome::Failed(format!("{why}, and serial {serial} stays")),
            Fate::Rejected { why, .. } => Outcome::Failed(format!("{why}, and answers SERVFAIL")),
        };
        reloaded.add(&subject, outcome);
        warnings.iter().for_each(|text| reloaded.warn(text));
    }
    reloaded
}
