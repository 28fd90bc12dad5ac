//! Records that are served as they are, though other software refuses to read them.

use zonecut_wire::Record;
use zonecut_wire::rdata::{self, Flaw};
use zonecut_zonefile::{Problem, Problems, Span};

use crate::Zone;

impl Zone {
    /// The records that have a [flaw](rdata::flaw). A zone that never had one is not searched.
    pub fn flaws(&self) -> impl Iterator<Item = (Record<'_>, Flaw)> {
        let records = self.may_have_flaws.then(|| self.records());
        (records.into_iter().flatten())
            .filter_map(|record| Some((record, rdata::flaw(record.rtype, record.data)?)))
    }
}

#[cold]
pub fn warn(record: Record<'_>, flaw: Flaw, at: usize, problems: &mut Problems) {
    let Record { owner, rtype, .. } = record;
    problems.warn("unreadable-data", |code| {
        let cause = format!("other software may refuse the {rtype} record of `{owner}`: {flaw}");
        let help = "correct the record or remove it, since a secondary that refuses it gets none of the zone";
        Problem::new(code, cause, help)
            .at(Span::line(at))
            .example(owner, rtype, "gets a reply that strict clients discard")
            .rfc(flaw.rfc)
    });
}
