use zonecut_check::diff;

use crate::zone;

/// The new version has a later serial.
#[track_caller]
fn assert_effects(old: &str, new: &str, expected: &[&str]) {
    let new = zone(&format!("a: @ SOA ns.out. h.out. 2 60 60 60 60; {new}"));
    let effects = diff(&zone(&format!("a: {old}")), &new);
    let lines = effects.iter().flat_map(|effect| {
        effect.answers.iter().map(|one| {
            format!(
                "{} {} {}: {} -> {}",
                effect.code, one.name, one.rtype, one.before, one.after
            )
        })
    });
    assert_eq!(Vec::from_iter(lines), expected);
}

#[test]
fn a_dname_or_a_cut_hides_names_and_its_removal_reveals_them() {
    let (names, dname) = ("x.d TXT t", "x.d TXT t; d DNAME out.");
    assert_effects(
        names,
        dname,
        &[
            "hidden x.d.a. TXT: TXT \"t\" -> DNAME out., CNAME x.out.",
            "added d.a. DNAME: no data -> DNAME out.",
        ],
    );
    assert_effects(
        "d A 192.0.2.1; d NS n.out.",
        "d A 192.0.2.1",
        &[
            "revealed d.a. A: a referral to NS n.out. -> A 192.0.2.1",
            "removed d.a. NS: a referral to NS n.out. -> no data",
        ],
    );
    let many = "a: $GENERATE 1-14 h$.d A 192.0.2.$";
    let effects = diff(&zone(many), &zone(&format!("{many}; d DNAME out.")));
    assert_eq!(
        effects[0].text,
        "adding the DNAME at d.a. hides these 14 names"
    );
    assert_eq!(effects.last().unwrap().code, "serial");
}

#[test]
fn names_whose_own_records_stay_are_found_too() {
    assert_effects(
        "* A 192.0.2.1",
        "* A 192.0.2.1; x.y TXT t",
        &[
            "wildcard y.a. A: A 192.0.2.1 -> no data",
            "wildcard x.y.a. A: A 192.0.2.1 -> no data",
            "added x.y.a. TXT: no data -> TXT \"t\"",
        ],
    );
    assert_effects(
        "w CNAME h; h A 192.0.2.1; h TXT t",
        "w CNAME h; h TXT t",
        &[
            "removed h.a. A: A 192.0.2.1 -> no data",
            "indirect w.a. A: CNAME h.a., A 192.0.2.1 -> CNAME h.a., no data",
        ],
    );
    assert_effects(
        "c NS c; c A 192.0.2.1",
        "c NS c; c A 192.0.2.2",
        &[
            "indirect c.a. NS: a referral to NS c.a., with c.a. A 192.0.2.1 -> a referral to NS c.a., with c.a. A 192.0.2.2",
        ],
    );
}

#[test]
fn only_what_a_client_can_see_counts() {
    assert_effects(
        "x TXT a; x TXT b; m CNAME X",
        "X.a. TXT b; x TXT a; x TXT a; m CNAME x",
        &[],
    );
    assert_effects(
        "x TXT a",
        "x 5 TXT a",
        &["changed x.a. TXT: TXT \"a\" (TTL 60) -> TXT \"a\" (TTL 5)"],
    );
    assert_effects(
        "c NS n.out.",
        "c NS n.out.; x.c A 192.0.2.1",
        &["unseen x.c.a. A: a referral to NS n.out. -> a referral to NS n.out."],
    );
}
