use zonecut_check::{Keys, Subject, WARNINGS, judge};
use zonecut_wire::NameBuf;
use zonecut_zonefile::{Diagnostic, Severity};

use crate::open;

/// The zones are separated by `|`.
fn judged(zones: &str) -> Vec<Diagnostic> {
    judged_with(zones, |_| Keys::InFile)
}

/// `keys` is given each zone's name. The time is 0.
pub fn judged_with(zones: &str, keys: impl Fn(&str) -> Keys) -> Vec<Diagnostic> {
    let subject = |(origin, file, zone): (NameBuf, _, _)| Subject {
        keys: keys(&origin.to_string()),
        file,
        origin: Some(origin),
        zone,
    };
    let subjects = zones.split(" | ").map(open).map(subject).collect();
    let reports = judge(subjects, &["secondary.a".parse().unwrap()], 0);
    let all: Vec<_> = reports
        .into_iter()
        .flat_map(|report| report.diagnostics)
        .collect();
    for found in all
        .iter()
        .filter(|found| found.severity == Severity::Warning)
    {
        assert!(
            WARNINGS.contains(&found.code) && found.example.is_some() && found.rfc.is_some(),
            "{found:?}"
        );
    }
    all
}

#[track_caller]
fn assert_finds(cases: &[(&str, &str)]) {
    for (zones, expected) in cases {
        let brief = |found: &Diagnostic| {
            found
                .places
                .iter()
                .fold(found.code.to_owned(), |text, (place, _)| {
                    format!("{text} {place}")
                })
        };
        let all = judged(zones);
        assert_eq!(
            Vec::from_iter(all.iter().map(brief)).join(", "),
            *expected,
            "{zones}\n{all:#?}"
        );
    }
}

#[test]
fn rfc2181_10_a_target_is_no_alias_in_any_zone() {
    assert_finds(&[
        (
            "a: @ MX 1 m; m CNAME h; h A 192.0.2.1",
            "target-is-alias a:4 a:5",
        ),
        (
            "a: @ MX 1 M.b. | b: m CNAME h.out.",
            "target-is-alias a:4 b:4",
        ),
        (
            "a: s SRV 0 0 1 x.d; d DNAME out.",
            "target-is-alias a:4 a:5",
        ),
        ("a: p PTR x.w; *.w CNAME h.out.", "target-is-alias a:4 a:5"),
        (
            "a: c NS n; c NS n.out.; n CNAME h.out.",
            "target-is-alias a:4 a:6",
        ),
        ("a: @ MX 1 d; d DNAME out.; d A 192.0.2.1", ""),
        ("a: @ MX 1 m", "no-address a:4"),
        (
            "a: @ MX 0 .; s SRV 0 0 0 .; p PTR gone; m MX 1 x.c; c NS n.out.; n MX 1 x.secondary",
            "",
        ),
    ]);
}

#[test]
fn rfc9471_glue_is_there_and_agrees_with_the_child() {
    let child = "c.a: @ NS n; n A 192.0.2.1";
    assert_finds(&[
        ("a: c NS n.out.; c NS n.c", "missing-glue a:5"),
        ("a: c NS c; c A 192.0.2.1; d NS n.c", ""),
        (&format!("a: c NS N.c; n.c A 192.0.2.1 | {child}"), ""),
        (&format!("a: c NS n.c | {child}"), "missing-glue a:4"),
        (
            &format!("a: c NS n.c; n.c A 192.0.2.2 | {child}"),
            "glue-mismatch a:5 c.a:5",
        ),
        (
            &format!("a: c NS n.c; n.c A 192.0.2.1 | {child}; n AAAA ::1"),
            "glue-mismatch a:5 c.a:6",
        ),
        (
            &format!("a: c NS n.c; c NS x.out.; n.c A 192.0.2.1 | {child}"),
            "ns-mismatch a:5 c.a:4",
        ),
        (&format!("a: | {child}"), "missing-delegation c.a:4 a:2"),
        ("a: c NS n.out.; www.c A 192.0.2.1", "occluded-data a:5 a:4"),
        (
            "a: c NS n.out.; c A 192.0.2.1; c TXT t",
            "occluded-data a:6 a:4",
        ),
        (
            "a: $GENERATE 1-30 c NS n$.c; $GENERATE 1-30 n$.c AAAA ::$",
            "large-referral a:4",
        ),
        (
            "a: $GENERATE 1-30 c NS n$.d; $GENERATE 1-30 n$.d AAAA ::$; d NS n.out.",
            "",
        ),
    ]);
}

#[test]
fn rfc9471_2_3_a_cycle_is_found_with_whether_glue_breaks_it() {
    let cycle = "a: b NS n.c; c NS n.b";
    assert_finds(&[
        (cycle, "cyclic-delegation a:4 a:5"),
        (&format!("{cycle}; c NS n.out."), ""),
        (&format!("{cycle}; c NS n.c; n.c A 192.0.2.1"), ""),
        (&format!("{cycle}; d NS n.b"), "cyclic-delegation a:4 a:5"),
        (
            "a: b NS n.c.z. | z: c NS n.b.a.",
            "cyclic-delegation a:4 z:4",
        ),
        (
            "a: @ NS n.z.; n A 192.0.2.1 | z: @ NS n.a.; n A 192.0.2.1",
            "cyclic-delegation a:4 z:4",
        ),
        (
            "a: b NS n.x.c; c NS n.b | c.a: @ NS n.b.a.; x NS n.out.",
            "cyclic-delegation a:4 a:5",
        ),
    ]);
    assert!(judged(cycle)[0].message.contains("no sibling glue breaks"));
    assert!(
        judged(&format!("{cycle}; n.b A 192.0.2.1"))[0]
            .message
            .contains("and sibling glue breaks")
    );
}

#[test]
fn aliases_end_somewhere() {
    assert_finds(&[
        ("a: x CNAME x", "alias-loop a:4"),
        (
            "a: w CNAME x; x CNAME y.b. | b: y CNAME x.a.",
            "alias-loop a:5 b:4",
        ),
        ("a: *.w CNAME x.w", "alias-loop a:4"),
        ("a: x CNAME x.d; d DNAME a.", "alias-loop a:4"),
        ("a: d DNAME b. | b: @ DNAME d.a.", "alias-loop a:4 b:4"),
        ("a: d DNAME x.d; c CNAME y.d", "alias-loop a:4"),
        ("a: d DNAME d.e; e DNAME a.", "alias-loop a:4 a:5"),
        ("a: d DNAME a.; e DNAME d.d.d", ""),
        ("a: w CNAME x; x CNAME gone.b. | b:", "dangling-alias a:5"),
        ("a: x CNAME empty; y.empty TXT t", "dangling-alias a:4"),
        ("a: d DNAME gone", "dangling-alias a:4"),
        (
            "a: x CNAME y.w; *.w TXT t; z CNAME z.c; c NS n.out.; _acme-challenge CNAME later",
            "",
        ),
        ("a: x CNAME gone.b. | b: broken", "syntax b:4"),
    ]);
}

#[test]
fn rfc6672_2_2_no_name_grows_too_long_across_a_dname() {
    let [long, half] = [3, 1].map(|labels| vec!["x".repeat(63); labels].join("."));
    assert_finds(&[
        (
            &format!("a: d DNAME {long}.out.; c CNAME {half}.d"),
            "dname-overflow a:5 a:4",
        ),
        (
            &format!("a: d DNAME {long}.out.; {half}.d TXT t"),
            "dname-overflow a:4 a:5, occluded-data a:5 a:4",
        ),
        (
            &format!("a: {long} DNAME b. | b: {half} TXT t"),
            "dname-overflow a:4 b:4",
        ),
        (&format!("a: {long} DNAME b. | b: short TXT t"), ""),
    ]);
}

#[test]
fn a_forgotten_dot_is_reported_once_and_as_that() {
    assert_finds(&[
        ("a.test: x CNAME y.a.test", "missing-dot a.test:4"),
        ("a.test: x CNAME shop.example.net", "missing-dot a.test:4"),
        (
            "a.test: @ MX 1 mail.b.test | b.test:",
            "missing-dot a.test:4",
        ),
        (
            "a.test: * TXT t; @ MX 1 mx.example.com",
            "missing-dot a.test:5",
        ),
        (
            "2.0.192.in-addr.arpa: 1 PTR host.corp.lan",
            "missing-dot 2.0.192.in-addr.arpa:4",
        ),
        (
            "a.test: * TXT t; x CNAME app.eu; y CNAME db.net; db.net TXT t",
            "",
        ),
    ]);
}

#[test]
fn rfc2181_7_3_the_mname_is_a_server_and_zones_do_not_clash() {
    assert_finds(&[
        ("a: @ SOA @ h 1 1 1 1 1", "mname-is-zone a:4"),
        ("a: @ SOA @ h 1 1 1 1 1; @ NS @; @ A 192.0.2.1", ""),
        (
            "a: x TXT t | a: y CNAME x",
            "duplicate-zone a:2, dangling-alias a:4",
        ),
        ("a: d DNAME out. | x.d.a:", "zone-below-dname x.d.a:2 a:4"),
        (
            "a: x 1 TXT a; x 2 TXT b; *.w DNAME out.",
            "mixed-ttl a:5 a:4, wildcard-dname a:6",
        ),
    ]);
}
