//! Zones that have been put into a view, or taken out of one.
//!
//! To the keeper that is one zone gone and another new, but secondaries see the same zone go on. So
//! the new one goes on from the old one's serials. It gets none of its records, which may not be
//! meant for its clients. One that comes back has its own records, and skips the serials since.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use zonecut_config::ZoneConfig;
use zonecut_wire::rdata::serial_after;

use crate::host::Host;
use crate::id::ZoneId;
use crate::keeper::{Keeper, Slots};
use crate::ledger::{Ledger, Tie};
use crate::lock;

impl<H: Host> Keeper<H> {
    /// Returns a warning for each new zone that lacks updates which the old one has had.
    pub(crate) fn follow_moves(
        &self,
        configs: &[Arc<ZoneConfig>],
        old: &Slots<H>,
    ) -> HashMap<ZoneId, String> {
        let has_views =
            configs.iter().any(|it| it.view.is_some()) || old.keys().any(|id| id.view.is_some());
        let mut warnings = HashMap::new();
        if !has_views && !self.shelf.has_ledgers_of_views() {
            return warnings;
        }
        let listed = HashSet::<_>::from_iter(configs.iter().filter_map(|it| ZoneId::of(it)));
        let new = configs.iter().filter_map(|it| Some((ZoneId::of(it)?, it)));
        let new = Vec::from_iter(new.filter(|(id, _)| !old.contains_key(id)));
        if new.is_empty() {
            return warnings;
        }
        let stored = HashMap::<_, _>::from_iter(self.shelf.memberships());
        let is_member = |id: &ZoneId| match old.get(id) {
            Some(slot) => lock(&slot.face).membership.is_some(),
            None => stored.contains_key(id),
        };
        let mut all = self.host.read_ledgers();
        all.retain(|(id, _)| !listed.contains(id) && !is_member(id));
        all.sort_by(|a, b| a.0.cmp(&b.0));
        // Of several, the one that has got furthest counts.
        let mut gone = HashMap::<_, &(ZoneId, Ledger)>::new();
        for each @ (id, ledger) in &all {
            let best = gone.entry(&id.name).or_insert(each);
            if serial_after(ledger.ceiling, best.1.ceiling) {
                *best = each;
            }
        }
        for (id, config) in new {
            let Some((former, theirs)) = gone.get(&id.name) else {
                continue;
            };
            let ledger = match self.shelf.ledger(&id) {
                None => theirs.for_heir(),
                Some(own) if serial_after(own.last, theirs.ceiling) => continue,
                Some(own) if own.is_made || theirs.is_made && config.upstream().is_none() => {
                    own.overtaken_by(theirs)
                }
                // Its serial is the operator's, or a primary's.
                Some(_) => continue,
            };
            if theirs.tie == Tie::Updated {
                let text = format!(
                    "`{id}` lacks the updates of `{former}`, which stay stored; to have them, put `view` back, \
                     save `zonecut zone export` as the file, and change `view` again"
                );
                warnings.insert(id.clone(), text);
            }
            self.shelf.put_ledger(&id, ledger);
        }
        warnings
    }
}
