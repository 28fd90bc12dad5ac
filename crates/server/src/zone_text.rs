//! A zone as the text of a file.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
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

/// Whether the file that a zone was read from begins as [`lines`] would, after any comments.
pub fn is_export(path: &Path, zone: &Zone) -> bool {
    let Ok(file) = File::open(path) else {
        return false;
    };
    let mut lines = BufReader::new(file.take(64 << 10))
        .split(b'\n')
        .map_while(Result::ok);
    let first = lines.find(|line| {
        line.trim_ascii()
            .first()
            .is_some_and(|&octet| octet != b';')
    });
    first.is_some_and(|line| {
        line.starts_with(Presentation::new(zone.soa_record()).to_string().as_bytes())
    })
}
