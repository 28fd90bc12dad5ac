//! Merging a file's edits into a live zone, and the history of changes.

use zonecut_wire::{NameBuf, Rtype};
use zonecut_zone::{ChangeSet, Delta, History, HostNames, Zone, load};
use zonecut_zonefile::{Presentation, ZoneFile};

/// A zone from lines separated by `;`.
fn zone(serial: u32, lines: &str) -> Zone {
    let text = format!(
        "$TTL 60\n@ SOA a b {serial} 1 1 1 1\n@ NS a\n{}",
        lines.replace("; ", "\n")
    );
    let origin: NameBuf = "test".parse().unwrap();
    load(
        ZoneFile::from_text("zone", text),
        origin.name(),
        HostNames::Ignore,
    )
    .0
    .unwrap()
}

/// The live zone after the file went from `base` to `file`, or the types that clash.
fn merged(base: &str, live: &str, file: (u32, &str)) -> Result<Zone, Vec<Rtype>> {
    let (base, live, file) = (zone(1, base), zone(5, live), zone(file.0, file.1));
    let changes = live.merge(&base, &file, &base.difference(&file, usize::MAX).unwrap());
    let changes =
        changes.map_err(|clashes| clashes.iter().map(|clash| clash.rtype).collect::<Vec<_>>())?;
    Ok(live.revise(changes).unwrap().map_or(live, |(next, _)| next))
}

fn lines(zone: &Zone) -> Vec<String> {
    zone.records()
        .filter(|r| r.rtype != Rtype::SOA)
        .map(|r| Presentation::new(r).to_string())
        .collect()
}

#[test]
fn edits_and_updates_that_can_both_hold_are_merged() {
    for (base, live, file, expected) in [
        (
            "a TXT 1",
            "a TXT 1; u TXT 1",
            "a TXT 2; f TXT 1",
            "a TXT 2; f TXT 1; u TXT 1",
        ),
        ("a TXT 1; b TXT 1", "b TXT 1", "a TXT 1", ""),
        (
            "a TXT 1",
            "a TXT 1; a TXT 2",
            "a TXT 1; a TXT 3",
            "a TXT 1; a TXT 2; a TXT 3",
        ),
        ("a TXT 1", "a TXT 1; a TXT 2", "", "a TXT 2"),
        ("a TXT 1", "a TXT 2", "a TXT 2; a TXT 3", "a TXT 2; a TXT 3"),
        ("a TXT 1", "a TXT 2", "a 9 TXT 1", "a 9 TXT 2"),
        ("a TXT 1", "", "a 9 TXT 1", ""),
        ("", "a 7 TXT 1", "a 9 TXT 2", "a 7 TXT 1; a 7 TXT 2"),
    ] {
        assert_eq!(
            lines(&merged(base, live, (1, file)).unwrap()),
            lines(&zone(1, expected)),
            "{base} | {live} | {file}"
        );
    }
}

#[test]
fn edits_and_updates_that_cannot_both_hold_clash() {
    for (base, live, file, rtype) in [
        ("a TXT 1", "a TXT 2", "a TXT 3", Rtype::TXT),
        ("a TXT 1", "", "a TXT 3", Rtype::TXT),
        ("a TXT 1", "a TXT 2", "", Rtype::TXT),
        ("a TXT 1", "a 7 TXT 1", "a 9 TXT 1", Rtype::TXT),
        ("", "a TXT 1", "a CNAME b", Rtype::CNAME),
        ("", "a DNAME b", "a DNAME c", Rtype::DNAME),
    ] {
        assert_eq!(
            merged(base, live, (1, file)).unwrap_err(),
            [rtype],
            "{base} | {live} | {file}"
        );
    }
}

#[test]
fn a_merge_takes_the_files_serial_only_if_that_is_later() {
    let serial = |file| merged("", "u TXT 1", file).unwrap().soa().serial;
    assert_eq!(
        [
            (1, "f TXT 1"),
            (3, "f TXT 1"),
            (9, "f TXT 1"),
            (9, ""),
            (3, "")
        ]
        .map(serial),
        [6, 6, 9, 9, 5]
    );
}

#[test]
fn the_history_is_bounded_and_its_sum_leads_back() {
    let versions: Vec<_> = (1..=20)
        .map(|n| zone(n, &format!("a TXT {}; n{n} TXT x", n % 3)))
        .collect();
    let mut history = History::default();
    for pair in versions.windows(2) {
        let delta = Delta::new(&pair[0].difference(&pair[1], usize::MAX).unwrap(), 0, "").unwrap();
        history.push(delta.into(), 2000);
    }
    assert!(history.iter().map(Delta::size).sum::<usize>() <= 2000 && history.since(2).is_none());
    let undo = ChangeSet::sum(history.since(17).unwrap()).inverse();
    assert_eq!((undo.removed.len(), undo.added.len()), (2, 2));
    assert!(
        versions[19]
            .apply(&undo)
            .unwrap()
            .records()
            .eq(versions[16].records())
    );
}

#[test]
fn any_serial_can_be_set_and_only_the_apex_changes() {
    let old = zone(5, "a TXT x; b TXT y");
    for serial in [0, 4, 5, 6, u32::MAX] {
        let new = old.with_serial(serial).unwrap();
        assert_eq!((new.soa().serial, new.changed_names()), (serial, 1));
        assert_eq!(lines(&new), lines(&old));
    }
}

#[test]
fn rfc8976_the_digest_stays_true_under_another_serial() {
    let old = zone(5, &format!("@ ZONEMD 5 1 1 {}", "00".repeat(48)));
    assert_eq!(old.with_serial(2).unwrap().verify_digest(), Some(true));
}
