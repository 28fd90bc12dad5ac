//! The warning about records that other software refuses, where no file has a line to show.

use zonecut_wire::Record;
use zonecut_wire::rdata::{self, Flaw};
use zonecut_zone::{ChangeSet, Zone};

use crate::context::Cx;
use crate::host::{Host, Level};

/// Logs one line at most. With `changes`, only what they added is looked at.
pub fn report<H: Host>(cx: &Cx<'_, H>, what: &str, zone: &Zone, changes: Option<&[ChangeSet]>) {
    let Some(changes) = changes else {
        return log(cx, what, zone.flaws());
    };
    let added = changes.iter().flat_map(|step| &step.added);
    let flawed = added.filter_map(|new| Some((new.record(), rdata::flaw(new.rtype, &new.data)?)));
    log(cx, what, flawed);
}

fn log<'r, H: Host>(
    cx: &Cx<'_, H>,
    what: &str,
    mut flaws: impl Iterator<Item = (Record<'r>, Flaw)>,
) {
    let Some((Record { owner, rtype, .. }, flaw)) = flaws.next() else {
        return;
    };
    let more = match flaws.count() {
        0 => String::new(),
        others => format!(" (and {others} more)"),
    };
    let text = format!(
        "{what} has a record that other software may refuse{more}: `{owner}` {rtype}: {flaw}; \
         correct or delete it on the primary, since a secondary that refuses it gets none of the zone"
    );
    cx.log(Level::Warning, &text);
}
