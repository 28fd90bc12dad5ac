use zonecut_authority::Catalog;
use zonecut_wire::{Rcode, Rtype};

use crate::harness::*;
use crate::signer::Chain;

const DNAME: &str = "d 700 DNAME t\nwww.t A 192.0.2.1\n";
const CHAIN: &str = "d DNAME t, www.d CNAME www.t";

#[test]
fn s2_2_table_1() {
    for (qname, owner, target, result) in [
        ("com.", "example.com.", "example.net.", None),
        ("example.com.", "example.com.", "example.net.", None),
        (
            "a.example.com.",
            "example.com.",
            "example.net.",
            Some("a.example.net."),
        ),
        (
            "a.b.example.com.",
            "example.com.",
            "example.net.",
            Some("a.b.example.net."),
        ),
        ("ab.example.com.", "b.example.com.", "example.net.", None),
        (
            "foo.example.com.",
            "example.com.",
            "example.net.",
            Some("foo.example.net."),
        ),
        (
            "a.x.example.com.",
            "x.example.com.",
            "example.net.",
            Some("a.example.net."),
        ),
        (
            "a.example.com.",
            "example.com.",
            "y.example.net.",
            Some("a.y.example.net."),
        ),
        (
            "cyc.example.com.",
            "example.com.",
            "example.com.",
            Some("cyc.example.com."),
        ),
        (
            "cyc.example.com.",
            "example.com.",
            "c.example.com.",
            Some("cyc.c.example.com."),
        ),
        ("shortloop.x.x.", "x.", ".", Some("shortloop.x.")),
        ("shortloop.x.", "x.", ".", Some("shortloop.")),
    ] {
        let dname = format!("{owner} DNAME {target}");
        let server = Server::of([zone(".", &dname)]);
        let answer: Vec<_> = server.ask(&format!("{qname} A")).sections()[0]
            .iter()
            .take(2)
            .map(brief)
            .collect();
        let expected = result.map(|result| vec![dname.clone(), format!("{qname} CNAME {result}")]);
        assert_eq!(answer, expected.unwrap_or_default());
        server.expect(&format!("{owner} DNAME"), &format!("NOERROR aa | {dname}"));
    }
}

#[test]
fn s2_2_an_overflow_gives_yxdomain_with_the_dname_and_its_signature() {
    let target = format!("{0}.{0}.{0}.{1}.", "l".repeat(63), "l".repeat(56));
    let server = Server::signed(&format!("d DNAME {target}\nc CNAME fiver.d"), Chain::Nsec);
    assert_eq!(server.ask("four.d A").message.rcode(), Rcode::NOERROR);
    server.expect(
        "fiver.d A do",
        &format!("YXDOMAIN aa | d DNAME {target}, d RRSIG DNAME"),
    );
    server.expect(
        "c A",
        &format!("YXDOMAIN aa | c CNAME fiver.d, d DNAME {target}"),
    );
}

#[test]
fn s2_2_long_chains_are_followed_and_endless_ones_are_cut() {
    let server = Server::new("$GENERATE 0-99 d$ DNAME d${1}\nwww.d100 A 192.0.2.1");
    let within = server.ask("www.d37 A tcp");
    assert_eq!(
        (
            within.counts()[0],
            within.message.answer.last().unwrap().rtype
        ),
        (127, Rtype::A)
    );
    let beyond = server.ask("www.d0 A tcp");
    assert_eq!(
        (beyond.message.rcode(), beyond.counts()),
        (Rcode::NOERROR, [128, 0, 0])
    );
}

#[test]
fn s2_2_loops_end_without_a_repeated_record() {
    for (text, answer) in [
        ("d DNAME d", "d DNAME d, www.d CNAME www.d"),
        ("d DNAME c.d", "d DNAME c.d, www.d CNAME www.c.d"),
        (
            "d DNAME e\ne DNAME d",
            "d DNAME e, www.d CNAME www.e, e DNAME d, www.e CNAME www.d",
        ),
        (
            "d DNAME t\nwww.t CNAME WWW.d",
            "d DNAME t, www.d CNAME www.t, www.t CNAME WWW.d",
        ),
        ("*.d CNAME x.d", "www.d CNAME x.d, x.d CNAME x.d"),
    ] {
        Server::new(text).expect("www.d A", &format!("NOERROR aa | {answer}"));
    }
}

#[test]
fn s2_3_the_owner_is_not_redirected() {
    let server = Server::new("d DNAME t\nd A 192.0.2.1\nt TXT x");
    server.expect("d A", "NOERROR aa | d A 192.0.2.1");
    server.expect("d TXT", "NOERROR aa | | @ SOA");
}

#[test]
fn s2_3_a_dname_may_stand_at_the_apex() {
    let server = Server::new("@ DNAME net.");
    server.expect("@ NS", "NOERROR aa | @ NS ns.net.");
    server.expect("www A", "NOERROR aa | @ DNAME net., www CNAME www.net.");
}

#[test]
fn s2_3_a_dname_at_a_cut_is_ignored() {
    let server = Server::new("d NS ns.d\nd DNAME t\nns.d A 192.0.2.1");
    for question in ["www.d A", "d DNAME"] {
        server.expect(question, "NOERROR | | d NS ns.d | ns.d A 192.0.2.1");
    }
}

#[test]
fn s2_4_data_below_a_dname_is_occluded() {
    for below in [
        "www.d A 192.0.2.9",
        "*.d A 192.0.2.9",
        "www.d NS x",
        "www.d CNAME x",
    ] {
        let server = Server::new(&format!("{DNAME}{below}"));
        server.expect(
            "www.d A",
            &format!("NOERROR aa | {CHAIN}, www.t A 192.0.2.1"),
        );
    }
    let deep = Server::new("d DNAME net.\na.b.c.e.d A 192.0.2.9");
    deep.expect(
        "a.b.c.e.d A",
        "NOERROR aa | d DNAME net., a.b.c.e.d CNAME a.b.c.e.net.",
    );
}

#[test]
fn s2_4_a_zone_below_a_dname_is_refused() {
    let zones = || {
        [
            zone("sub.d", ""),
            zone("@", "d DNAME t\nc NS x\nc DNAME t"),
            zone("sub.c", ""),
        ]
    };
    let conflicts = Catalog::new(zones()).1;
    assert_eq!(
        conflicts
            .iter()
            .map(|c| (&c.zone, &c.dname))
            .collect::<Vec<_>>(),
        [(&name("sub.d"), &name("d"))]
    );
    Server::of(zones()).expect("sub.d SOA", "SERVFAIL");
    Server::of(zones()).expect("sub.c SOA", "NOERROR aa | sub.c SOA");
}

#[test]
fn s2_5_the_target_is_never_compressed() {
    for question in ["d DNAME", "www.d A"] {
        let reply = Server::new(DNAME).ask(question);
        assert!(
            reply
                .wire
                .windows(10)
                .any(|octets| octets == b"\0\x08\x01t\x04test\0")
        );
    }
}

#[test]
fn s3_1_the_cname_has_the_ttl_of_the_dname() {
    assert_eq!(Server::new(DNAME).ask("www.d A").ttls(), [700, 700, 3600]);
}

#[test]
fn s3_1_the_cname_can_be_asked_for() {
    for question in ["www.d CNAME", "www.d ANY"] {
        Server::new("d DNAME t").expect(question, &format!("NOERROR aa | {CHAIN}"));
    }
}

#[test]
fn s3_2_the_new_name_is_matched_from_the_start() {
    let expect = |more: &str, brief: String| {
        Server::new(&format!("d DNAME t\n{more}")).expect("www.d A", &brief)
    };
    expect("", format!("NXDOMAIN aa | {CHAIN} | @ SOA"));
    expect("www.t TXT x", format!("NOERROR aa | {CHAIN} | @ SOA"));
    expect(
        "*.t A 192.0.2.1",
        format!("NOERROR aa | {CHAIN}, www.t A 192.0.2.1"),
    );
    expect(
        "t NS ns.net.",
        format!("NOERROR aa | {CHAIN} | t NS ns.net."),
    );
}

#[test]
fn s3_2_a_chain_goes_on_in_another_served_zone() {
    let server = Server::of([zone("@", "d DNAME net."), zone("net.", "www A 192.0.2.1")]);
    server.expect(
        "www.d A",
        "NOERROR aa | d DNAME net., www.d CNAME www.net., www.net. A 192.0.2.1",
    );
    server.expect(
        "x.d A",
        "NXDOMAIN aa | d DNAME net., x.d CNAME x.net. | net. SOA",
    );
}

#[test]
fn s3_3_a_wildcard_dname_redirects_only_below_its_literal_name() {
    let server = Server::new("*.w DNAME net.");
    server.expect("b.a.w A", "NOERROR aa | | @ SOA");
    server.expect("b.*.w A", "NOERROR aa | *.w DNAME net., b.*.w CNAME b.net.");
}

#[test]
fn s5_1_a_target_below_a_dname_gets_no_addresses() {
    let server = Server::new(&format!("{DNAME}www.d A 192.0.2.9\n@ MX 1 www.d"));
    server.expect("@ MX", "NOERROR aa | @ MX 1 www.d");
}

#[test]
fn s5_3_1_the_dname_is_signed_and_the_cname_is_not() {
    let expected = "NOERROR aa | d DNAME t, d RRSIG DNAME, www.d CNAME www.t, www.t A 192.0.2.1, www.t RRSIG A";
    Server::signed(DNAME, Chain::Nsec3).expect("www.d A do", expected);
}
