//! From a master file to a zone.

use zonecut_wire::{Name, Rtype};
use zonecut_zonefile::{Problem, Report, Span, ZoneFile};

use crate::{Builder, HostNames, Zone};

/// With more, each would have too few of the parts that a zone is sorted in.
const MAX_THREADS: usize = 8;

/// Reads and compiles `file`. There is a zone if, and only if, the report has no error.
pub fn load(mut file: ZoneFile, origin: Name<'_>, host_names: HostNames) -> (Option<Zone>, Report) {
    (compile(&mut file, origin, host_names), file.finish())
}

/// As [`load`], for a caller that has more to ask of the file.
pub fn compile(file: &mut ZoneFile, origin: Name<'_>, host_names: HostNames) -> Option<Zone> {
    compile_on(1, file, origin, host_names)
}

/// As [`compile`], with the same result. A large file gets up to so many threads.
pub fn compile_on(
    threads: usize,
    file: &mut ZoneFile,
    origin: Name<'_>,
    host_names: HostNames,
) -> Option<Zone> {
    let (threads, start) = (threads.clamp(1, MAX_THREADS), || (Builder::new(origin), 0));
    let parts = file.read_on(
        threads,
        origin,
        start,
        |(builder, digest_at), record, at, problems| {
            if record.rtype == Rtype::ZONEMD && record.owner == origin {
                *digest_at = at;
            }
            host_names.check(record, at, problems);
            builder.add_valid(record, at, problems);
        },
    );
    let (builder, digest_at) = parts.into_iter().reduce(|(mut all, at), (more, later)| {
        all.append(more);
        (all, at.max(later))
    })?;
    let zone = (builder.finish_on(threads, u64::MAX, file.problems())).unwrap_or(None);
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
