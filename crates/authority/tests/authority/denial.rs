//! Wildcards, empty non-terminals and negative answers, with and without their proofs.

use zonecut_authority::Served;
use zonecut_wire::Rtype;

use crate::harness::*;
use crate::signer::{self, Chain};

const ZONE: &str = "a.empty A 192.0.2.1\n*.w A 192.0.2.2\nm.w TXT x\nsafe NS ns.net.\nsafe DS 1 13 9 00\nopen.x NS ns.net.\n";

/// The NSEC records in the reply, each with its next name.
fn nsecs(server: &Server, question: &str) -> Vec<String> {
    let authority = &server.ask(&format!("{question} do")).sections()[1];
    authority
        .iter()
        .filter(|record| record.rtype == Rtype::NSEC)
        .map(brief)
        .collect()
}

/// Checks that the NSEC3 records of the reply are those that match and cover these names.
#[track_caller]
fn expect_nsec3(server: &Server, question: &str, matched: &[&str], covered: &[&str]) {
    let zone = server.zone();
    let chain: Vec<_> = zone
        .records()
        .filter(|r| r.rtype == Rtype::NSEC3)
        .map(|r| r.owner.to_buf())
        .collect();
    let hash = |text: &&str| signer::hashed(name(text).name(), &name("@"));
    let cover = |text| {
        chain
            .iter()
            .rfind(|owner| **owner < hash(text))
            .or(chain.last())
            .unwrap()
            .clone()
    };
    let mut expected: Vec<_> = matched
        .iter()
        .map(hash)
        .chain(covered.iter().map(cover))
        .collect();
    expected.sort();
    expected.dedup();
    let [_, authority, _] = server.ask(&format!("{question} do")).sections();
    let mut sent: Vec<_> = authority
        .into_iter()
        .filter(|r| r.rtype == Rtype::NSEC3)
        .map(|r| r.owner)
        .collect();
    sent.sort();
    assert_eq!(sent, expected, "{question}");
}

#[test]
fn rfc8020_an_empty_non_terminal_exists() {
    Server::new(ZONE).expect("empty A", "NOERROR aa | | @ SOA");
    Server::new(ZONE).expect("b.empty A", "NXDOMAIN aa | | @ SOA");
}

#[test]
fn rfc4592_a_wildcard_answers_only_below_the_closest_encloser() {
    let server = Server::new(&format!("{ZONE}x.*.e TXT x"));
    server.expect("a.b.w A", "NOERROR aa | a.b.w A 192.0.2.2");
    server.expect("*.w A", "NOERROR aa | *.w A 192.0.2.2");
    for question in ["a.w TXT", "m.w A", "w A", "a.e TXT"] {
        server.expect(question, "NOERROR aa | | @ SOA");
    }
    for question in ["a.m.w A", "a.*.w A"] {
        server.expect(question, "NXDOMAIN aa | | @ SOA");
    }
}

#[test]
fn rfc4592_names_in_wildcard_data_are_not_expanded() {
    Server::new("*.w MX 1 *.w").expect("a.w MX", "NOERROR aa | a.w MX 1 *.w");
}

#[test]
fn rfc6604_the_first_name_decides_aa_and_the_last_the_rcode() {
    let server = Server::of([
        zone("@", "a CNAME b\nout CNAME org.\nbad CNAME net."),
        Served::unavailable(name("net.").name()),
    ]);
    server.expect("a A", "NXDOMAIN aa | a CNAME b | @ SOA");
    server.expect("out A", "NOERROR aa | out CNAME org.");
    server.expect("bad A", "NOERROR aa | bad CNAME net.");
}

#[test]
fn rfc3225_dnssec_records_are_sent_only_with_do() {
    let server = Server::signed(ZONE, Chain::Nsec);
    server.expect("absent A", "NXDOMAIN aa | | @ SOA");
    server.expect("safe A", "NOERROR | | safe NS ns.net.");
    server.expect(
        "safe A do",
        "NOERROR | | safe NS ns.net., safe DS, safe RRSIG DS",
    );
}

#[test]
fn rfc4035_3_1_1_additional_addresses_have_signatures_and_glue_has_none() {
    let server = Server::signed(
        "@ NS h\n@ NS ns.c\nh A 192.0.2.1\nc NS ns.c\nns.c A 192.0.2.2",
        Chain::Nsec,
    );
    assert!(
        server
            .ask("@ NS do")
            .brief()
            .ends_with("| | h A 192.0.2.1, h RRSIG A, ns.c A 192.0.2.2")
    );
}

#[test]
fn rfc4035_3_1_3_nsec_proofs() {
    let server = Server::signed(ZONE, Chain::Nsec);
    assert_eq!(nsecs(&server, "a.empty TXT"), ["a.empty NSEC safe"]);
    assert_eq!(nsecs(&server, "empty A"), ["@ NSEC a.empty"]);
    assert_eq!(nsecs(&server, "b A"), ["@ NSEC a.empty"]);
    assert_eq!(nsecs(&server, "z A"), ["open.x NSEC @", "@ NSEC a.empty"]);
    assert_eq!(nsecs(&server, "z.w A"), ["m.w NSEC open.x"]);
    assert_eq!(
        nsecs(&server, "z.w TXT"),
        ["m.w NSEC open.x", "*.w NSEC m.w"]
    );
    assert_eq!(nsecs(&server, "www.open.x A"), ["open.x NSEC @"]);
}

#[test]
fn rfc5155_7_2_nsec3_proofs() {
    let server = Server::signed(ZONE, Chain::Nsec3);
    expect_nsec3(&server, "a.b.empty A", &["empty"], &["b.empty", "*.empty"]);
    expect_nsec3(&server, "absent A", &["@"], &["absent", "*"]);
    expect_nsec3(&server, "empty A", &["empty"], &[]);
    expect_nsec3(&server, "a.b.w A", &[], &["b.w"]);
    expect_nsec3(&server, "a.b.w TXT", &["w", "*.w"], &["b.w"]);
    expect_nsec3(&server, "www.open.x A", &["open.x"], &[]);
}

#[test]
fn rfc5155_7_2_opt_out_proves_the_closest_provable_encloser() {
    let server = Server::signed(ZONE, Chain::OptOut);
    for question in ["www.open.x A", "open.x DS", "x A"] {
        expect_nsec3(&server, question, &["@"], &["x"]);
    }
    expect_nsec3(&server, "absent.x A", &["@"], &["x", "*"]);
}

#[test]
fn rfc5155_7_2_8_the_owner_of_an_nsec3_record_does_not_exist() {
    let owner = signer::hashed(name("@").name(), &name("@"));
    Server::signed(ZONE, Chain::Nsec3).expect(&format!("{owner} NSEC3"), "NXDOMAIN aa | | @ SOA");
}

#[test]
fn rfc5155_7_2_9_a_hash_that_matches_an_absent_name_gives_servfail() {
    let mut all = signer::sign(
        &name("@"),
        records("@", &format!("{APEX}gone TXT x")),
        Chain::Nsec3,
    );
    all.retain(|record| record.owner != name("gone"));
    Server::of([Served::new(compile("@", &all))]).expect("gone A do", "SERVFAIL");
}

#[test]
fn rfc9077_a_proof_lives_no_longer_than_the_negative_answer() {
    for chain in [Chain::Nsec, Chain::Nsec3] {
        let all = signer::sign(
            &name("@"),
            records("@", "@ 60 SOA a b 1 1 1 1 300\n@ NS a"),
            chain,
        );
        let server = Server::of([Served::new(compile("@", &all))]);
        assert_eq!(server.ask("absent A do").ttls(), [60; 4]);
    }
}
