//! Letting another process have all that is stored, and taking it back if that fails.

use crate::host::Host;
use crate::keeper::Keeper;
use crate::outcome::Entry;
use crate::{Attempt, lock};

impl<H: Host> Keeper<H> {
    /// Ends every zone that has or may come to have something stored. Queries are answered as before.
    pub fn let_go(&self) {
        let _roster = lock(&self.roster);
        for slot in self.slots.load().values() {
            if !slot.is_just_its_file() {
                self.retire(slot);
            }
        }
        self.shelf.close();
    }

    /// Goes on from what is stored now, as a restart would, which the other process may have added
    /// to. It can be tried again until the store opens.
    pub fn take_back(&self, is_last_try: bool) -> Attempt<Vec<Entry>> {
        let mut configs = Vec::new();
        {
            let _roster = lock(&self.roster);
            if !self.shelf.reopen(&self.host) && !is_last_try {
                return Err("the store does not open".into());
            }
            for slot in self.slots.load().values() {
                slot.revive();
                let face = lock(&slot.face);
                configs.extend(face.membership.is_none().then(|| face.wanted_config()));
            }
        }
        Ok(self.load(&configs, self.snapshot().rules.clone()))
    }
}
