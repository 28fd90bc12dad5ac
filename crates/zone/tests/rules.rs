//! What a zone must be like to load, and what it is warned of.

use zonecut_wire::{NameBuf, Record, RecordBuf, Rtype, Ttl};
use zonecut_zone::{Builder, ChangeSet, HostNames, Zone, load};
use zonecut_zonefile::{Presentation, Problems, Report, ZoneFile};

const APEX: &str = "$TTL 60\n@ SOA ns.net. h.net. 1 1 1 1 1\n@ NS ns.net.\n";

fn origin() -> NameBuf {
    "test".parse().unwrap()
}

fn load_text(text: &str, host_names: HostNames) -> (Option<Zone>, Report) {
    load(
        ZoneFile::from_text("zone", text),
        origin().name(),
        host_names,
    )
}

fn lines(zone: &Zone) -> Vec<String> {
    let records = zone
        .records()
        .filter(|record| record.owner != origin().name());
    records
        .map(|record| Presentation::new(record).to_string().replace(".test.", ""))
        .collect()
}

fn problems(report: &Report) -> Vec<String> {
    let problems = report.diagnostics.iter().map(|problem| {
        let lines = problem
            .places
            .iter()
            .map(|(place, _)| format!(" {}", place.line));
        format!(
            "{} {}{}",
            problem.severity,
            problem.code,
            lines.collect::<String>()
        )
    });
    problems.collect()
}

/// Checks the problems of `text`, which starts at line 4, and returns the records below the apex.
#[track_caller]
fn expect(text: &str, expected: &[&str]) -> Vec<String> {
    let (zone, report) = load_text(&format!("{APEX}{text}"), HostNames::Ignore);
    assert_eq!(problems(&report), expected);
    assert_eq!(zone.is_none(), report.has_errors());
    zone.as_ref().map(lines).unwrap_or_default()
}

fn records(text: &str) -> Vec<RecordBuf> {
    let mut records = Vec::new();
    ZoneFile::from_text("zone", text).read(origin().name(), |r, _, _| records.push(r.to_buf()));
    records
}

#[test]
fn rfc2181_5_duplicates_are_dropped_by_their_canonical_form() {
    let text = "a MX 1 Mx.net.\nA MX 1 mx.NET.\na TXT x\na TXT X\na TXT x";
    assert_eq!(
        expect(text, &[]),
        [
            "a 60 IN MX 1 Mx.net.",
            "a 60 IN TXT \"X\"",
            "a 60 IN TXT \"x\""
        ]
    );
    expect("@ SOA ns.net. h.net. 1 1 1 1 1\nc CNAME a\nc CNAME A", &[]);
}

#[test]
fn rfc2181_5_2_an_rrset_gets_its_lowest_ttl_with_a_warning() {
    let records = expect(
        "a 9 A 0.0.0.1\nb A 0.0.0.1\na 5 A 0.0.0.2",
        &["warning mixed-ttl 4 6"],
    );
    assert_eq!(records[..2], ["a 5 IN A 0.0.0.1", "a 5 IN A 0.0.0.2"]);
}

#[test]
fn rfc2181_5_3_1_signatures_of_different_types_keep_their_ttls() {
    let text = "a 5 A 0.0.0.1\na 5 RRSIG A 13 2 5 1 0 1 @ AA==\na 9 TXT x\na 9 RRSIG TXT 13 2 9 1 0 1 @ AA==";
    let records = expect(text, &[]);
    assert!(records[2].starts_with("a 5 IN RRSIG A") && records[3].starts_with("a 9 IN RRSIG TXT"));
    expect(
        "a 5 A 0.0.0.1\na 9 RRSIG A 13 2 5 1 0 1 @ AA==",
        &["warning mixed-ttl 5 4"],
    );
}

#[test]
fn rfc2181_6_1_soa_and_ns_are_mandatory() {
    let refusal = |text| problems(&load_text(text, HostNames::Ignore).1);
    assert_eq!(refusal(""), ["error no-soa"]);
    assert_eq!(refusal("a 1 NS b"), ["error no-soa"]);
    assert_eq!(refusal("@ 1 SOA a b 1 1 1 1 1"), ["error no-ns 1"]);
    expect("@ SOA a b 2 1 1 1 1", &["error multiple-soa 4 2"]);
    expect("a SOA a b 2 1 1 1 1", &["error soa-not-at-apex 4"]);
}

#[test]
fn rfc2181_6_1_stray_data_at_and_below_a_cut_gets_a_warning_and_glue_does_not() {
    expect("a NS ns.a\na A 0.0.0.1\nns.a AAAA ::1\na DS 1 1 9 00", &[]);
    let warnings = ["warning occluded-data 5 4", "warning occluded-data 6 4"];
    assert_eq!(expect("a NS ns.a\na TXT x\nb.c.a NS x", &warnings).len(), 3);
}

#[test]
fn rfc2181_10_1_a_cname_stands_alone_but_for_dnssec() {
    expect("a TXT x\na CNAME b", &["error cname-and-other 5 4"]);
    expect("@ CNAME b", &["error cname-and-other 4 3"]);
    expect("a CNAME b\na CNAME c", &["error multiple-cname 5 4"]);
    expect(
        "a CNAME b\na NSEC b CNAME\na KEY 0 3 13 AA==\na RRSIG CNAME 13 2 5 1 0 1 @ AA==",
        &[],
    );
}

#[test]
fn rfc2181_11_host_name_checks_are_opt_in() {
    let text = format!("{APEX}a_b A 0.0.0.1\n@ MX 1 -mx\n*.ok A 0.0.0.1\n_any TXT x");
    let found = |action| problems(&load_text(&text, action).1);
    assert!(found(HostNames::Ignore).is_empty());
    assert_eq!(
        found(HostNames::Warn),
        ["warning host-name 4", "warning host-name 5"]
    );
    assert_eq!(
        found(HostNames::Refuse),
        ["error host-name 4", "error host-name 5"]
    );
}

#[test]
fn rfc6672_2_4_two_dnames_or_a_dname_beside_a_cname_are_refused() {
    expect("a DNAME b\na DNAME c", &["error multiple-dname 5 4"]);
    expect("a DNAME b\na CNAME c", &["error cname-and-other 5 4"]);
}

#[test]
fn rfc6672_occluded_ignored_and_wildcard_dnames_get_warnings() {
    expect("x.a A 0.0.0.1\na DNAME b", &["warning occluded-data 4 5"]);
    expect("a NS b\na DNAME b", &["warning occluded-data 5 4"]);
    expect("*.a DNAME b", &["warning wildcard-dname 4"]);
    expect("@ DNAME net.\n@ A 0.0.0.1", &[]);
}

#[test]
fn data_outside_the_zone_is_left_out_with_a_warning() {
    assert!(
        expect(
            "ns.net. A 0.0.0.1\n A 0.0.0.2",
            &["warning out-of-zone 4", "warning out-of-zone 5"]
        )
        .is_empty()
    );
}

#[test]
fn syntax_errors_and_broken_rules_come_in_one_report() {
    expect(
        "a CNAME b\na TXT x\nb A x",
        &["error cname-and-other 5 4", "error bad-data 6"],
    );
}

#[test]
fn an_rrset_too_large_for_tcp_and_too_many_iterations_are_refused() {
    let addresses = |count| format!("$GENERATE 1-{count} a AAAA ::${{0,0,x}}");
    assert_eq!(expect(&addresses(2321), &[]).len(), 2321);
    expect(&addresses(2322), &["error limit 4"]);
    expect("@ NSEC3PARAM 1 0 2501 -", &["error limit 4"]);
}

#[test]
fn records_come_in_canonical_order_with_the_case_of_their_owner() {
    let owners = [
        "a",
        r"\000.a",
        r"\001.a",
        r"\002.a",
        "Z.a",
        r"a\000",
        "aa",
        "Long-Label-Of-Many-1",
        "long-label-of-many-2",
    ];
    let text: String = owners
        .iter()
        .rev()
        .map(|owner| format!("{owner} A 0.0.0.1\n"))
        .collect();
    assert_eq!(
        expect(&text, &[]),
        owners.map(|owner| format!("{owner} 60 IN A 0.0.0.1"))
    );
}

#[test]
fn the_builder_checks_records_that_no_parser_has_seen() {
    let (origin, mut problems) = (origin(), Problems::default());
    let record = Record {
        owner: origin.name(),
        ttl: Ttl::ZERO,
        rtype: Rtype::NS,
        data: b"\x05",
    };
    Builder::new(origin.name()).add(record, 0, &mut problems);
    assert_eq!(problems.into_vec()[0].code, "bad-data");
}

#[test]
fn a_change_makes_a_new_version_and_leaves_the_old_one() {
    let old = load_text(
        &format!("{APEX}a A 0.0.0.1\nb A 0.0.0.1"),
        HostNames::Ignore,
    )
    .0
    .unwrap();
    let changes = ChangeSet {
        removed: records("b 1 A 0.0.0.1"),
        added: records("a 7 A 0.0.0.2"),
    };
    let new = old.apply(&changes).unwrap();
    assert_eq!(lines(&old), ["a 60 IN A 0.0.0.1", "b 60 IN A 0.0.0.1"]);
    assert_eq!(lines(&new), ["a 7 IN A 0.0.0.1", "a 7 IN A 0.0.0.2"]);
    let compact = new.compact().unwrap();
    assert_eq!((lines(&compact), compact.changed_names()), (lines(&new), 0));
}

#[test]
fn a_change_that_breaks_a_rule_is_refused() {
    let zone = load_text(&format!("{APEX}a A 0.0.0.1"), HostNames::Ignore)
        .0
        .unwrap();
    for (removed, added, code) in [
        ("", "a 1 CNAME b", "cname-and-other"),
        ("@ 1 NS ns.net.", "", "no-ns"),
        ("", "a.net. 1 NS b", "out-of-zone"),
    ] {
        let changes = ChangeSet {
            removed: records(removed),
            added: records(added),
        };
        assert_eq!(zone.apply(&changes).unwrap_err().code, code);
    }
}
