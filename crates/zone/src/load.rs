//! From a master file to a zone.

use std::collections::HashMap;

use zonecut_wire::{Name, Rtype};
use zonecut_zonefile::{Problem, Report, Span, ZoneFile};

use crate::signing::audit;
use crate::{Builder, HostNames, Zone};

/// Reads and compiles `file`. There is a zone if, and only if, the report has no error.
pub fn load(mut file: ZoneFile, origin: Name<'_>, host_names: HostNames) -> (Option<Zone>, Report) {
    (compile(&mut file, origin, host_names), file.finish())
}

/// As [`load`], with a warning for each fault in a signed zone's signatures and chain at `now`.
pub fn load_and_audit(
    mut file: ZoneFile,
    origin: Name<'_>,
    host_names: HostNames,
    now: u64,
) -> (Option<Zone>, Report) {
    let zone = compile(&mut file, origin, host_names);
    let faults = zone
        .as_ref()
        .filter(|zone| zone.is_signed() || zone.denial().is_some())
        .map_or(Vec::new(), |zone| audit(zone, now));
    let mut lines: HashMap<_, _> = faults
        .iter()
        .map(|fault| ((fault.owner.clone(), fault.rtype), None))
        .collect();
    if !faults.is_empty() {
        // The zone does not know its lines. What a second reading finds wrong is known already.
        let known = std::mem::take(file.problems());
        file.read(origin, |record, at, _| {
            lines
                .get_mut(&(record.owner.to_buf(), record.rtype))
                .map(|line| line.get_or_insert(at));
        });
        *file.problems() = known;
    }
    for fault in faults {
        file.problems().warn(fault.code, |code| {
            let problem = Problem::new(
                code,
                fault.cause,
                "sign the zone again, or let the server do so with `sign = true`",
            );
            lines[&(fault.owner, fault.rtype)]
                .into_iter()
                .map(Span::line)
                .fold(problem, Problem::at)
                .rfc("RFC 4035 section 2")
        });
    }
    (zone, file.finish())
}

fn compile(file: &mut ZoneFile, origin: Name<'_>, host_names: HostNames) -> Option<Zone> {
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
            problem.at(Span::line(digest_at)).rfc("RFC 8976 section 4")
        });
    }
    zone
}
