//! Zones that have been put into a view, or taken out of one.
//!
//! To the keeper that is one zone gone and another new, but secondaries see the same zone go on. So
//! the new one goes on from the old one's serials. It gets none of its records, which may not be
//! meant for its clients.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use zonecut_config::ZoneConfig;

use crate::host::Host;
use crate::id::ZoneId;
use crate::keeper::{Keeper, Slots};
use crate::ledger::Tie;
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
        let is_new = |id: &&ZoneId| !old.contains_key(*id) && !self.shelf.has_ledger(id);
        let new = Vec::from_iter(listed.iter().filter(is_new));
        if new.is_empty() {
            return warnings;
        }
        let is_member = |id: &ZoneId| {
            old.get(id)
                .is_some_and(|it| lock(&it.face).membership.is_some())
        };
        let mut gone = self.host.read_ledgers();
        gone.retain(|(id, _)| !listed.contains(id) && !is_member(id));
        // Of several, the one that has got furthest counts.
        gone.sort_by_key(|(_, ledger)| ledger.last);
        let gone =
            HashMap::<_, _>::from_iter(gone.iter().map(|(id, ledger)| (&id.name, (id, ledger))));
        for (id, (former, ledger)) in new
            .into_iter()
            .filter_map(|id| Some((id, gone.get(&id.name)?)))
        {
            if ledger.tie == Tie::Updated {
                let text = format!(
                    "`{id}` lacks the updates of `{former}`, which stay stored; to have them, put `view` back, \
                     save `zonecut zone export` as the file, and change `view` again"
                );
                warnings.insert(id.clone(), text);
            }
            self.shelf.put_ledger(id, ledger.for_heir());
        }
        warnings
    }
}
