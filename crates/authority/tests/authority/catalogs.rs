//! The contents of catalog zones (RFC 9432).

use zonecut_authority::Member;

use crate::harness::*;

fn members(text: &str) -> Result<Vec<String>, String> {
    let line = |m: &Member| format!("{} {:?}", m.zone, m.successor);
    Member::list(Server::new(text).zone()).map(|members| members.iter().map(line).collect())
}

#[test]
fn rfc9432_4_members_are_read_and_unknown_records_ignored() {
    let text = "version TXT 2\na.zones PTR x.\nb.zones PTR y.\ncoo.b.zones PTR z.\ngroup.a.zones TXT g\nc.zones TXT x\nd.other PTR w.";
    assert_eq!(members(text).unwrap(), ["x. None", "y. Some(z.)"]);
}

#[test]
fn rfc9432_5_1_a_broken_catalog_gives_no_members() {
    for text in [
        "a.zones PTR x.",
        "version TXT 1",
        "version TXT 2\nversion TXT 3",
        "version TXT 2\na.zones PTR x.\na.zones PTR y.",
        "version TXT 2\na.zones PTR x.\nb.zones PTR X.",
        "version TXT 2\na.zones PTR x.\ncoo.a.zones PTR y.\ncoo.a.zones PTR z.",
    ] {
        assert!(members(text).is_err(), "{text}");
    }
}

#[test]
fn rfc9432_a_produced_catalog_keeps_each_members_label() {
    let produce = |zones: &[&str]| {
        let zones: Vec<_> = zones.iter().map(|zone| name(zone)).collect();
        Member::list(
            &Member::catalog(name("@").name(), 1, zones.iter().map(|zone| zone.name())).unwrap(),
        )
        .unwrap()
    };
    assert!(produce(&["a", r"\;\032."]).contains(&produce(&["A"])[0]));
}

#[test]
fn rfc9432_4_3_2_a_members_groups_are_read_in_order() {
    let text = "version TXT 2\na.zones PTR x.\nb.zones PTR y.\ngroup.a.zones TXT z\nGroup.A.zones TXT one two\ngroup.b.zones A 192.0.2.1\ngroup.c.zones TXT stray";
    let members = Member::list(Server::new(text).zone()).unwrap();
    assert_eq!(members[0].groups, [b"onetwo"[..].into(), b"z"[..].into()]);
    assert!(members[1].groups.is_empty());
}

#[test]
fn rfc9432_4_3_2_any_group_comes_back_from_a_produced_catalog() {
    let (origin, zone) = (name("@"), name("a"));
    let produce = |groups: &[String]| {
        Member::catalog_with_groups(origin.name(), 1, [(zone.name(), groups)].into_iter())
    };
    let groups = ["", "a \"b\" \\;\n$é", &"x".repeat(255), &"y".repeat(600)].map(String::from);
    let members = Member::list(&produce(&groups).unwrap()).unwrap();
    assert_eq!(
        members[0].groups,
        groups.map(|group| group.into_bytes().into_boxed_slice())
    );
    assert!(produce(&["x".repeat(70_000)]).is_none());
}
