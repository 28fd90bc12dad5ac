//! What a zone takes in memory, for callers that must bound it.

use zonecut_wire::Name;

use crate::Zone;
use crate::overlay::ENTRY;

/// The work was given up, because it would take more memory than was allowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TooLarge;

impl Zone {
    /// About how many octets this version takes, with its empty non-terminals and its changes.
    pub fn memory(&self) -> u64 {
        let changed = self.overlay.as_ref().map_or(0, |overlay| overlay.size);
        (self.store.octets().len() + changed) as u64
    }

    /// What the ancestors of a name in lower case would take, of those that have no node yet.
    pub(crate) fn missing_above(&self, folded: Name<'_>) -> usize {
        let above = folded.ancestry().skip(1);
        let missing = above.take_while(|&name| self.node(name).is_none());
        missing.map(|name| name.size() + ENTRY).sum()
    }
}
