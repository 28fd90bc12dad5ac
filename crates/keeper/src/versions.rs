//! The current version of a zone, and the earlier ones that its history leads back to.

use zonecut_config::words::count;
use zonecut_wire::Rtype;
use zonecut_zone::{ChangeSet, Delta, History, Zone};

use crate::{Attempt, explain};

#[derive(Clone, Debug)]
pub struct Versions {
    pub zone: Zone,
    pub history: History,
}

impl Versions {
    /// The deltas from `serial` to the current version.
    pub fn since(&self, serial: u32) -> Attempt<Vec<&Delta>> {
        let deltas = match serial == self.zone.soa().serial {
            true => Some(Vec::new()),
            false => self.history.since(serial),
        };
        deltas.ok_or_else(|| {
            let kept = count(self.history.len(), "change");
            format!("serial {serial} is not in the history, which has {kept}; see `zonecut zone history`")
        })
    }

    /// The change from the current version back to that one.
    pub fn undo(&self, serial: u32) -> Attempt<ChangeSet> {
        Ok(ChangeSet::sum(self.since(serial)?).inverse())
    }

    /// Whether that version has the current records, but for the serial and the signer's.
    pub fn is_like(&self, serial: u32) -> bool {
        let Ok(ChangeSet {
            mut removed,
            mut added,
        }) = self.undo(serial).map(|it| self.zone.plain(it))
        else {
            return false;
        };
        for list in [&mut removed, &mut added] {
            list.retain(|record| record.rtype != Rtype::ZONEMD);
            let soas = list.iter_mut().filter(|record| record.rtype == Rtype::SOA);
            (soas.filter_map(|soa| soa.data.last_chunk_mut::<20>())).for_each(|it| it[..4].fill(0));
        }
        removed == added
    }

    pub fn at(&self, serial: u32) -> Attempt<Zone> {
        self.zone.apply(&self.undo(serial)?).map_err(explain)
    }

    pub fn between(&self, from: u32, to: u32) -> Attempt<ChangeSet> {
        let (all, later) = (self.since(from)?, self.since(to)?);
        let steps = all
            .len()
            .checked_sub(later.len())
            .ok_or("give the earlier serial first")?;
        Ok(ChangeSet::sum(all.into_iter().take(steps)))
    }
}
