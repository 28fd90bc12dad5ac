//! A zone as the text of a file.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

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

/// Whether the file that a zone was read from begins as [`lines`] would.
pub fn is_export(path: &Path, zone: &Zone) -> bool {
    let line = Presentation::new(zone.soa_record()).to_string();
    let mut start = vec![0; line.len()];
    File::open(path).is_ok_and(|mut file| file.read_exact(&mut start).is_ok())
        && start == line.as_bytes()
}
