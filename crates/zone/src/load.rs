//! From a master file to a zone.

use zonecut_wire::{Name, Rtype};
use zonecut_zonefile::{Problem, Report, Span, ZoneFile};

use crate::{Builder, HostNames, Zone};

/// Reads and compiles `file`. There is a zone if, and only if, the report has no error.
pub fn load(mut file: ZoneFile, origin: Name<'_>, host_names: HostNames) -> (Option<Zone>, Report) {
    (compile(&mut file, origin, host_names), file.finish())
}

/// As [`load`], for a caller that has more to ask of the file.
pub fn compile(file: &mut ZoneFile, origin: Name<'_>, host_names: HostNames) -> Option<Zone> {
    let (mut builder, mut digest_at) = (Builder::new(origin), 0);
    file.read(origin, |record, at, problems| {
        if record.rtype == Rtype::ZONEMD && record.owner == origin {
            digest_at = at;
        }
        host_names.check(record, at, problems);
        builder.add_valid(record, at, problems);
    });
    let zone = builder.finish(file.problems());
    if zone.as_ref().and_then(Zone::verify_digest) == Some(false) {
        file.problems().warn("zonemd-mismatch", |code| {
            let cause = "the ZONEMD record does not match the zone, so secondaries may refuse it";
            let problem = Problem::new(
                code,
                cause,
                "compute the digest again, or remove the record",
            );
            problem
                .at(Span::line(digest_at))
                .example(
                    origin,
                    Rtype::AXFR,
                    "gives a zone that fails its own digest",
                )
                .rfc("RFC 8976 section 4")
        });
    }
    zone
}
