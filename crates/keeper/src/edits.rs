//! Which version an edited file was made from: the file before it, or an export of the live zone.
//!
//! It matters for each record that an update has added. If the file lacks one, the operator has
//! either never seen it, or deleted it.

use zonecut_wire::rdata::serial_after;
use zonecut_wire::{FoldedName, Record, Rtype};
use zonecut_zone::Zone;

use crate::Attempt;
use crate::versions::Versions;

/// An operator may edit so many of the updates' records that none is left. With more, a file that
/// shows none of them was not made from an export.
const FEW: usize = 4;

/// What is known of a file that begins as an export does.
pub struct Evidence<'a> {
    pub source: &'a Zone,
    pub live: &'a Versions,
    /// The version that has been exported since the source was taken.
    pub exported: Option<u32>,
    /// Whether the source is known not to have begun so, and cannot have been edited into this file.
    pub is_new_shape: bool,
}

impl Evidence<'_> {
    /// The exported version that `file` was made from, or `None` if that was the source.
    pub fn base_of(&self, file: &Zone) -> Attempt<Option<Zone>> {
        let serial = file.soa().serial;
        let noted = self
            .exported
            .filter(|&exported| !serial_after(exported, serial));
        // The serial of an export may have been raised by hand, to one that an update has had since.
        let base = match noted.or(self.is_new_shape.then_some(serial)) {
            Some(exported) => self.live.at(exported).ok(),
            None => None,
        };
        let Some(base) = base else {
            return Ok(None);
        };
        let mut updates = base.plain(
            self.source
                .difference(&base, usize::MAX)
                .unwrap_or_default(),
        );
        for list in [&mut updates.added, &mut updates.removed] {
            list.retain(|record| is_data(record.rtype));
        }
        let all = updates.added.len() + updates.removed.len();
        let shown = updates
            .added
            .iter()
            .filter(|record| has(file, record.record()))
            .count()
            + updates
                .removed
                .iter()
                .filter(|record| !has(file, record.record()))
                .count();
        match () {
            () if shown == 0 && all > FEW => Ok(None),
            () if 2 * shown >= all || self.is_new_shape && noted.is_some() => Ok(Some(base)),
            () if shown == 0 && noted.is_none() => Ok(None),
            () => Err(format!(
                "it may have been made from the export of serial {}, and then its edits undo updates; \
                 if so, `zonecut zone reset` makes the zone just this file, and if not, give the \
                 file an earlier serial",
                base.soa().serial
            )),
        }
    }
}

/// Whether the file shows a record that the live zone does not have.
pub fn lacks_some(live: &Zone, file: &Zone) -> bool {
    let is_data =
        |record: &Record<'_>| is_data(record.rtype) && !file.is_signers(record.owner, record.rtype);
    !file
        .records()
        .filter(is_data)
        .all(|record| has(live, record))
}

/// The others change with every version.
fn is_data(rtype: Rtype) -> bool {
    !matches!(rtype, Rtype::SOA | Rtype::ZONEMD)
}

fn has(zone: &Zone, record: Record<'_>) -> bool {
    let node = zone.node(FoldedName::new(record.owner).name());
    let set = node.and_then(|node| node.rrset(record.rtype));
    set.is_some_and(|set| {
        set.records(record.owner)
            .any(|own| (own.ttl, own.data) == (record.ttl, record.data))
    })
}
