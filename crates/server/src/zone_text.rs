//! A zone as the text of a file.

use std::io::{self, Write};

use zonecut_wire::Rtype;
use zonecut_zone::Zone;
use zonecut_zonefile::Presentation;

/// Other servers want the SOA first.
pub fn lines(zone: &Zone) -> impl Iterator<Item = Presentation<'_>> {
    let others = zone.records().filter(|record| record.rtype != Rtype::SOA);
    [zone.soa_record()]
        .into_iter()
        .chain(others)
        .map(Presentation::new)
}

pub fn write(zone: &Zone, out: &mut impl Write) -> io::Result<()> {
    lines(zone).try_for_each(|line| writeln!(out, "{line}"))
}
