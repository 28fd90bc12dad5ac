use zonecut_authority::{Catalog, Served, Settings};
use zonecut_check::{Asking, explain};
use zonecut_dnssec::{Algorithm, KeyRing};
use zonecut_wire::{NameBuf, Rtype};
use zonecut_zone::{ChainKind, Signer, Zone};

use crate::zone;

#[track_caller]
fn assert_says(zone: &Zone, name: &str, size: u16, phrases: &[&str]) {
    let (catalog, mut asking) = (
        Catalog::new([Served::new(zone.clone())]).0,
        Asking::default(),
    );
    (asking.udp_size, asking.dnssec) = (Some(size), zone.is_signed());
    let steps = explain(
        &catalog,
        &Settings::default(),
        name.parse::<NameBuf>().unwrap().name(),
        Rtype::A,
        asking,
    )
    .steps;
    assert!(
        steps
            .iter()
            .all(|step| step.rfc.starts_with("RFC ") && !step.text.is_empty())
    );
    let mut rest = steps.iter();
    for phrase in phrases {
        assert!(
            rest.any(|step| step.text.contains(phrase)),
            "{phrase}: {steps:#?}"
        );
    }
}

#[test]
fn each_alias_cut_and_hidden_record_is_a_step() {
    let zone = zone(
        "a: x CNAME y.d; d DNAME w; y.d A 192.0.2.1; *.w CNAME z.c; c NS n.out.; l CNAME l; o CNAME o.out.",
    );
    let phrases = [
        "alias of y.d.a.",
        "DNAME leads to w.a.",
        "DNAME keeps that out",
        "CNAME from y.d.a. to y.w.a.",
        "wildcard *.w.a.",
        "cut at c.a.",
        "TC is not set",
    ];
    assert_says(&zone, "x.a", 1232, &phrases);
    assert_says(&zone, "l.a", 1232, &["leads back into the chain"]);
    assert_says(&zone, "o.a", 1232, &["must follow the alias itself"]);
    assert_says(
        &zone,
        "w.a",
        4096,
        &[
            "only because there are names below",
            "no A records",
            "`max-udp-size`",
        ],
    );
    assert_says(&zone, "b", 1232, &["No zone here", "REFUSED"]);
}

#[test]
fn rfc9471_glue_is_told_apart_with_what_does_not_fit() {
    let many = "$GENERATE 1-40 n.c A 192.0.2.$";
    let servers = "a: b NS n.b; b NS n.c; b NS n.d; n.b A 192.0.2.1; n.d A 192.0.2.1";
    let sibling = zone(&format!("{servers}; c NS n.out.; d NS n.b; {many}"));
    assert_says(
        &sibling,
        "b.a",
        1232,
        &[
            "n.b.a. A is in-domain",
            "n.c.a. A is sibling",
            "n.d.a. A is cyclic",
            "nothing is left out",
        ],
    );
    assert_says(
        &sibling,
        "b.a",
        512,
        &[
            "Not all sibling",
            "n.d.a. A is cyclic",
            "n.c.a. A is sibling glue, which is optional, and is left out",
            "TC is not set",
        ],
    );
    let cyclic = zone(&format!("{servers}; c NS n.b; d NS n.out.; {many}"));
    assert_says(
        &cyclic,
        "b.a",
        512,
        &[
            "does not fit",
            "no room for the cyclic sibling glue n.c.a. A in the 512",
        ],
    );
    assert_says(
        &zone(&format!("a: {many}")),
        "n.c.a",
        512,
        &["TC is set and no records are sent, since there is no room for n.c.a. A"],
    );
}

#[test]
fn each_proof_says_what_it_proves() {
    let (plain, keys) = (
        zone("a: t TXT t; *.w A 192.0.2.1; c NS n.out."),
        KeyRing::new(Algorithm::default()),
    );
    let signed = |kind| {
        Signer::new(&keys, kind, 1 << 30)
            .sign_zone(&plain, &0.into())
            .unwrap()
    };
    let [nsec, nsec3, opt_out] = [ChainKind::Nsec, ChainKind::Nsec3, ChainKind::OptOut].map(signed);
    assert_says(
        &nsec,
        "d.a",
        1232,
        &["NSEC record of c.a. covers d.a.", "covers the wildcard"],
    );
    assert_says(&nsec, "t.a", 1232, &["lists neither A nor CNAME"]);
    assert_says(&nsec, "w.a", 1232, &["leads to a name below"]);
    assert_says(
        &nsec,
        "x.w.a",
        1232,
        &["covers x.w.a.", "with its signature"],
    );
    assert_says(
        &nsec3,
        "x.y.t.a",
        1232,
        &[
            "matches t.a., the closest encloser",
            "next name towards",
            "covers the wildcard",
        ],
    );
    assert_says(&nsec3, "x.c.a", 1232, &["lists no DS, so c.a."]);
    assert_says(&opt_out, "x.c.a", 1232, &["matches a.", "has opt-out"]);
}
