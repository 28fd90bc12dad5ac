//! From a master file to a zone.

use zonecut_wire::Name;
use zonecut_zonefile::{Report, ZoneFile};

use crate::{Builder, HostNames, Zone};

/// Reads and compiles `file`. There is a zone if, and only if, the report has no error.
pub fn load(mut file: ZoneFile, origin: Name<'_>, host_names: HostNames) -> (Option<Zone>, Report) {
    let mut builder = Builder::new(origin);
    file.read(origin, |record, at, problems| {
        host_names.check(record, at, problems);
        builder.add_valid(record, at, problems);
    });
    let zone = builder.finish(file.problems());
    (zone, file.finish())
}
