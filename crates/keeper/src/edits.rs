//! Which version an edited file was made from: the file before it, or an export of the live zone.
//!
//! It matters for each record that an update has added. If the file lacks one, the operator has
//! either never seen it, or deleted it.

use zonecut_wire::rdata::serial_after;
use zonecut_wire::{FoldedName, Record, Rtype};
use zonecut_zone::{ChangeSet, Zone};

use crate::Attempt;
use crate::versions::Versions;

/// An operator may edit so many of the updates' records that none is left. With more, a file that
/// shows none of them was not made from an export.
const FEW: usize = 4;

/// What is known of a file that begins as an export does.
pub struct Evidence<'a> {
    pub source: &'a Zone,
    pub live: &'a Versions,
    /// The earliest and the latest version that have been exported since the source was taken.
    pub exported: Option<(u32, u32)>,
    /// Whether the source is known not to have begun so, and cannot have been edited into this file.
    pub is_new_shape: bool,
}

impl Evidence<'_> {
    /// The exported version that `file` was made from, or `None` if that was the source.
    pub fn base_of(&self, file: &Zone) -> Attempt<Option<Zone>> {
        let serial = file.soa().serial;
        let exported = self
            .exported
            .filter(|&(first, _)| !serial_after(first, serial));
        // Its serial may have been raised by hand.
        let noted = exported.map(|(_, last)| {
            if serial_after(serial, last) {
                last
            } else {
                serial
            }
        });
        let base = match noted.or(self.is_new_shape.then_some(serial)) {
            Some(exported) => self.live.at(exported).ok(),
            None => None,
        };
        let Some(base) = base else {
            return Ok(None);
        };
        // Raised from an earlier export's serial, it would lack all that the last step has brought.
        let step = self
            .live
            .history
            .iter()
            .find(|delta| delta.to == base.soa().serial);
        let is_unsure = exported.is_some_and(|(first, _)| first != base.soa().serial)
            && step
                .is_some_and(|step| matches!(shown_in(file, base.plain(step.changes())), (0, 1..)));
        let updates = self
            .source
            .difference(&base, usize::MAX)
            .unwrap_or_default();
        let (shown, all) = shown_in(file, base.plain(updates));
        match () {
            () if shown == 0 && all > FEW => Ok(None),
            () if !is_unsure && (2 * shown >= all || self.is_new_shape && noted.is_some()) => {
                Ok(Some(base))
            }
            () if shown == 0 && noted.is_none() => Ok(None),
            () => Err(format!(
                "it cannot be told whether it was made from the export of serial {}, and so deletes \
                 updates; give it the serial of the version that it was made from, or have \
                 `zonecut zone reset` make the zone just this file",
                base.soa().serial
            )),
        }
    }
}

/// How many of these changes a file has, and how many there are.
fn shown_in(file: &Zone, changes: ChangeSet) -> (usize, usize) {
    let added = changes.added.iter().map(|record| (record, true));
    let all = added.chain(changes.removed.iter().map(|record| (record, false)));
    let all = all.filter(|(record, _)| is_data(record.rtype));
    let shown = all
        .clone()
        .filter(|(record, is_added)| has(file, record.record()) == *is_added);
    (shown.count(), all.count())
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
