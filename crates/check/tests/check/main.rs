//! Findings, explanations and differences, on zones that are written on one line.

mod diff;
mod explain;
mod findings;
mod signer;
mod trust;

use zonecut_wire::NameBuf;
use zonecut_zone::{HostNames, Zone, compile};
use zonecut_zonefile::ZoneFile;

/// From `ORIGIN: RECORD; RECORD`. The records start on line 4, after an SOA and an NS record.
fn open(text: &str) -> (NameBuf, ZoneFile, Option<Zone>) {
    let (origin, records) = text.split_once(':').unwrap();
    let lines: Vec<_> = records.split(';').map(str::trim).collect();
    let own = |start| lines.iter().any(|line| line.starts_with(start));
    let soa = if own("@ SOA") {
        ""
    } else {
        "@ SOA ns.out. h.out. 1 60 60 60 60"
    };
    let ns = if own("@ NS ") { "" } else { "@ NS ns.out." };
    let mut file = ZoneFile::from_text(
        origin,
        format!("$TTL 60\n{soa}\n{ns}\n{}", lines.join("\n")),
    );
    let origin: NameBuf = origin.parse().unwrap();
    let zone = compile(&mut file, origin.name(), HostNames::Ignore);
    (origin, file, zone)
}

fn zone(text: &str) -> Zone {
    open(text).2.unwrap()
}
