use zonecut_authority::{Role, Served};
use zonecut_wire::Flags;

use crate::harness::*;
use crate::signer::Chain;

const CUT: &str = "sub NS ns.sub\nns.sub A 192.0.2.1\n";
const REFERRAL: &str = "NOERROR | | sub NS ns.sub | ns.sub A 192.0.2.1";

#[test]
fn s5_1_an_rrset_is_sent_whole_or_with_tc() {
    let server = Server::new(&addresses("www", 50));
    for size in 512..=1232 {
        let reply = server.ask(&format!("www A {size}"));
        let fits = size >= 12 + 14 + 50 * 16 + 11;
        assert_eq!(
            (reply.has(Flags::TC), reply.counts()[0]),
            (!fits, if fits { 50 } else { 0 })
        );
    }
    assert_eq!(server.ask("www A noedns tcp").counts(), [50, 0, 0]);
}

#[test]
fn s5_3_1_a_signature_has_the_ttl_of_what_it_covers() {
    let server = Server::signed("www 100 A 192.0.2.1\nwww 900 TXT x", Chain::Nsec);
    assert_eq!(server.ask("www A do").ttls(), [100, 100]);
    assert_eq!(server.ask("www RRSIG").ttls(), [100, 900, 300]);

    let server = Server::new("www 100 A 192.0.2.1\nwww 900 RRSIG A 13 2 100 2 1 7 @ AA==");
    assert_eq!(server.ask("www A do").ttls(), [100, 100]);
    assert_eq!(server.ask("www RRSIG").ttls(), [100]);
}

#[test]
fn s5_3_2_nsec_records_on_the_two_sides_of_a_cut_stay_apart() {
    let child = signed_zone("sub", "www A 192.0.2.1", Chain::Nsec);
    let server = Server::of([signed_zone("@", "sub NS ns.net.", Chain::Nsec), child]);
    server.expect("sub NSEC", "NOERROR aa | sub NSEC www.sub");
    server.expect(
        "sub DS do",
        "NOERROR aa | | @ SOA, @ RRSIG SOA, sub NSEC @, sub RRSIG NSEC",
    );
}

#[test]
fn s5_4_1_authoritative_data_beats_glue() {
    let parent = format!("{CUT}ns.sub AAAA ::66\n@ MX 1 ns.sub\nother NS ns.sub");
    let server = Server::of([zone("@", &parent), zone("sub", "ns A 192.0.2.2")]);
    server.expect("ns.sub A", "NOERROR aa | ns.sub A 192.0.2.2");
    server.expect("@ MX", "NOERROR aa | @ MX 1 ns.sub | | ns.sub A 192.0.2.2");
    server.expect(
        "other A",
        "NOERROR | | other NS ns.sub | ns.sub A 192.0.2.2",
    );
}

#[test]
fn s5_4_1_a_primarys_glue_beats_a_secondarys() {
    let with_role = |mut served: Served, role| {
        served.role = role;
        served
    };
    for (above, below, winner) in [
        (Role::Primary, Role::Secondary, 1),
        (Role::Secondary, Role::Primary, 2),
        (Role::Primary, Role::Primary, 2),
    ] {
        let server = Server::of([
            with_role(
                zone("@", "b NS ns.c.b\nns.c.b A 192.0.2.1\nx NS ns.c.b"),
                above,
            ),
            with_role(zone("b", "c NS ns.c\nns.c A 192.0.2.2"), below),
        ]);
        for cut in ["c.b", "x"] {
            let expected = format!("NOERROR | | {cut} NS ns.c.b | ns.c.b A 192.0.2.{winner}");
            server.expect(&format!("{cut} A"), &expected);
        }
    }
}

#[test]
fn s5_4_1_glue_is_never_an_answer() {
    let server = Server::new(&format!("{CUT}alias CNAME ns.sub\n@ MX 1 ns.sub"));
    server.expect("ns.sub A", REFERRAL);
    server.expect(
        "alias A",
        "NOERROR aa | alias CNAME ns.sub | sub NS ns.sub | ns.sub A 192.0.2.1",
    );
    server.expect("@ MX", "NOERROR aa | @ MX 1 ns.sub");
}

#[test]
fn s5_5_no_rrset_is_sent_twice() {
    let server = Server::new("@ MX 1 www\n@ MX 2 WWW\nwww A 192.0.2.1\nd DNAME @");
    assert_eq!(server.ask("@ MX").counts(), [2, 0, 1]);
    server.expect(
        "www.d.d A",
        "NOERROR aa | d DNAME @, www.d.d CNAME www.d, www.d CNAME www, www A 192.0.2.1",
    );
    server.expect("d.d DNAME", "NOERROR aa | d DNAME @, d.d CNAME d");
}

#[test]
fn s6_1_there_is_no_aa_at_or_below_a_cut_and_stray_data_is_ignored() {
    let server = Server::new(&format!(
        "{CUT}sub TXT x\nsub A 192.0.2.9\n*.sub A 192.0.2.9\nc.sub CNAME @\nn.sub NS x"
    ));
    for question in [
        "sub NS",
        "sub A",
        "sub TXT",
        "sub ANY",
        "a.sub A",
        "c.sub A",
        "x.n.sub A",
        "a.sub DS",
    ] {
        server.expect(question, REFERRAL);
    }
}

#[test]
fn s6_1_a_child_on_the_same_server_answers_for_itself() {
    let server = Server::of([zone("@", CUT), zone("sub", "")]);
    server.expect("sub NS", "NOERROR aa | sub NS ns.net.");
    server.expect("ns.sub A", "NXDOMAIN aa | | sub SOA");
}

#[test]
fn s6_2_ds_comes_from_the_parent() {
    let parent = || zone("@", "a NS ns.net.\na DS 1 13 9 00\nb NS ns.net.");
    let server = Server::of([parent(), zone("a", "@ DS 2 13 9 00"), zone("b", "")]);
    server.expect("a DS", "NOERROR aa | a DS");
    server.expect("b DS", "NOERROR aa | | @ SOA");
    // Without the parent, even beside a grandparent, the child says that it has none.
    Server::of([zone("a", "@ DS 2 13 9 00")]).expect("a DS", "NOERROR aa | | a SOA");
    Server::of([parent(), zone("c.b", "")]).expect("c.b DS", "NOERROR aa | | c.b SOA");
}

#[test]
fn s7_the_soa_of_a_negative_answer_is_in_the_authority_section_with_the_lower_ttl() {
    for (ttl, minimum, negative) in [(3600, 300, 300), (60, 300, 60), (60, 1u32 << 31, 0)] {
        let text = format!("@ {ttl} SOA a b 1 1 1 1 {minimum}\n@ NS a");
        let server = Server::of([Served::new(compile("@", &records("@", &text)))]);
        server.expect("@ A", "NOERROR aa | | @ SOA");
        assert_eq!(server.ask("absent A").ttls(), [negative]);
        assert_eq!(server.ask("@ SOA").ttls(), [ttl]);
    }
}

#[test]
fn s8_ttls_run_from_zero_to_the_top_of_31_bits() {
    let server = Server::new("a 0 TXT x\nb 2147483647 TXT x\nc 2147483648 TXT x");
    let ttl = |name| server.ask(&format!("{name} TXT")).message.answer[0].ttl;
    assert_eq!(["a", "b", "c"].map(ttl), [0, 2147483647, 0]);
}

#[test]
fn s9_optional_rrsets_are_left_out_whole_without_tc() {
    let hosts = [addresses("a", 20), addresses("b", 40), addresses("c", 3)].concat();
    let reply = Server::new(&format!("@ MX 1 a\n@ MX 2 b\n@ MX 3 c\n{hosts}")).ask("@ MX noedns");
    assert_eq!((reply.has(Flags::TC), reply.counts()), (false, [3, 0, 23]));
}

#[test]
fn s9_required_data_that_does_not_fit_sets_tc() {
    let servers: String = ('a'..'k')
        .map(|c| format!("sub NS {}.net.\n", c.to_string().repeat(60)))
        .collect();
    let text = format!(
        "{servers}alias CNAME big\n{}{}",
        addresses("big", 40),
        addresses("www", 25)
    );
    let server = Server::signed(&text, Chain::Nsec);
    server.expect("sub A 512", "NOERROR tc");
    server.expect("alias A 512", "NOERROR aa tc");
    server.expect("www A 512 do", "NOERROR aa tc");
    assert!(!server.ask("www A 512").has(Flags::TC));
}

#[test]
fn s10_1_a_cname_is_followed_unless_it_or_its_dnssec_records_are_asked_for() {
    let server = Server::signed("alias CNAME www\nwww A 192.0.2.1", Chain::Nsec);
    server.expect("alias A", "NOERROR aa | alias CNAME www, www A 192.0.2.1");
    server.expect("alias CNAME", "NOERROR aa | alias CNAME www");
    server.expect("alias ANY", "NOERROR aa | alias CNAME www");
    server.expect("alias NSEC", "NOERROR aa | alias NSEC www");
    server.expect(
        "alias RRSIG",
        "NOERROR aa | alias RRSIG CNAME, alias RRSIG NSEC",
    );
}

#[test]
fn s10_2_a_name_may_have_several_ptr_records_behind_an_alias() {
    let server = Server::new("1 PTR a.net.\n1 PTR b.net.\n2 CNAME 1");
    server.expect(
        "2 PTR",
        "NOERROR aa | 2 CNAME 1, 1 PTR a.net., 1 PTR b.net.",
    );
}

#[test]
fn s10_3_ns_mx_and_srv_answers_carry_addresses() {
    let text = "@ NS h\n@ MX 1 h\n@ SRV 0 0 1 h\nh A 192.0.2.1\nh AAAA ::1\nw MX 1 x.w\n*.w A 192.0.2.2\no MX 1 h.net.";
    let server = Server::of([zone("@", text), zone("net.", "h A 192.0.2.3")]);
    for question in ["@ NS", "@ MX", "@ SRV"] {
        assert!(
            server
                .ask(question)
                .brief()
                .ends_with("| | h A 192.0.2.1, h AAAA ::1")
        );
    }
    server.expect("w MX", "NOERROR aa | w MX 1 x.w | | x.w A 192.0.2.2");
    server.expect("o MX", "NOERROR aa | o MX 1 h.net. | | h.net. A 192.0.2.3");
}

#[test]
fn s10_3_no_alias_is_followed_for_addresses() {
    let server = Server::new("@ MX 1 alias\nsub NS alias\nalias CNAME h\nh A 192.0.2.1");
    server.expect("@ MX", "NOERROR aa | @ MX 1 alias");
    server.expect("sub A", "NOERROR | | sub NS alias");
}

#[test]
fn s11_any_binary_label_is_served_and_stays_apart() {
    let longest = format!("{0}.{0}.{0}.{1}", "l".repeat(63), "l".repeat(56));
    let names = [
        r"a\.b", "a.b", r"a\000b", r"a\000", "a", r"\192", r"\224", "[", "{", &longest,
    ];
    let text: String = names
        .iter()
        .enumerate()
        .map(|(n, name)| format!("{name} TXT {n}\n"))
        .collect();
    let server = Server::new(&text);
    for (n, name) in names.iter().enumerate() {
        server.expect(
            &format!("{name} TXT"),
            &format!("NOERROR aa | {name} TXT \"{n}\""),
        );
    }
}
