//! Local names, rebinding protection and DNS64.

use crate::harness::*;
use crate::visitor::*;

#[track_caller]
fn expect(visitor: Visitor, cases: &[(&str, &str)]) {
    for (question, expected) in cases {
        assert_eq!(
            [0; 3].map(|_| visitor.ask(question)),
            [*expected; 3],
            "{question}"
        );
    }
}

#[test]
fn local_names_have_reverse_names_and_aliases_and_are_read_again() {
    let world =
        World::new("www.test. A 192.0.2.1; in.test. CNAME nas.lan.; below.nas.lan. A 192.0.2.2");
    world.folder.write(
        "hosts",
        "\u{feff}# ours\r\n10.0.0.2 NAS.lan nas # box\r\nfe80::1%eth0 link.lan\r\n",
    );
    let records =
        r#"["out.lan 5 CNAME www.test.", "*.dev.lan. A 10.0.0.3", "loop.lan. CNAME loop.lan."]"#;
    let view =
        "[[view]]\nname = \"v\"\nclients = [\"127.0.0.2\"]\nrecords = [\"nas.lan. A 10.0.0.4\"]";
    let server = world.serve(
        "",
        &format!("hosts = [\"hosts\"]\nrecords = {records}\n{view}"),
    );
    let cases = [
        ("nas.LAN A", "10.0.0.2"),
        ("nas.lan AAAA", "NOERROR"),
        ("link.lan AAAA", "fe80::1"),
        ("2.0.0.10.in-addr.arpa PTR", "NAS.lan."),
        ("3.0.0.10.in-addr.arpa PTR", "NXDOMAIN"),
        ("a.b.dev.lan A", "10.0.0.3"),
        ("out.lan A", "www.test., 192.0.2.1"),
        ("loop.lan A", "SERVFAIL"),
    ];
    expect(server.from(1), &cases);
    assert!(!world.asked().contains("lan"));
    expect(
        server.from(1),
        &[
            ("in.test A", "nas.lan., 10.0.0.2"),
            ("below.nas.lan A", "192.0.2.2"),
        ],
    );
    expect(
        server.from(2),
        &[("nas.lan A", "10.0.0.4"), ("nas A", "10.0.0.2")],
    );

    world.folder.write("hosts", "10.0.0.7 nas.lan");
    assert_eq!(world.reload().status, 0);
    let run = world
        .folder
        .write("hosts", "\n10.0.0.256 nas.lan")
        .run("reload -c z.toml");
    assert!(run.status == 1 && run.err.contains("hosts:2"), "{run:?}");
    expect(server.from(1), &[("nas.lan A", "10.0.0.7")]);
}

#[test]
fn a_public_name_leads_to_no_private_address_by_any_record() {
    let world = World::new(
        "mixed.test. A 10.0.0.1; mixed.test. A 192.0.2.1; zero.test. A 0.0.0.0; six.test. AAAA fd00::1; \
         six.test. AAAA ::ffff:127.0.0.1; six.test. AAAA fe80::1; home.test. CNAME localhost.; \
         lan.test. CNAME nas.lan.; own.test. CNAME www.a.; *.plex. A 192.168.1.1; via.test. CNAME x.plex.; \
         svc.test. HTTPS 1 . mandatory=ipv6hint port=1 ipv4hint=172.16.0.1,192.0.2.1 ipv6hint=::1; x.corp. A 10.0.0.9",
    );
    world.folder.zone("a", 1, "www A 10.0.0.8");
    let forward = format!(
        "[[resolver.forward]]\nname = \"corp\"\nservers = [\"{}\"]\n",
        world.upstream.address
    );
    let keys = "private-addresses = \"drop\"\nprivate-domains = [\"plex\"]\nrecords = [\"nas.lan. A 10.0.0.2\"]\n";
    let view = "[[view]]\nname = \"v\"\nclients = [\"127.0.0.2\"]\nprivate-addresses = \"keep\"\n";
    let server = world.serve("", &[keys, view, &forward, &zone_table("a")].concat());
    expect(server.from(2), &[("mixed.test A", "10.0.0.1, 192.0.2.1")]);
    let cases = [
        ("mixed.test A", "192.0.2.1"),
        ("mixed.test ANY", "192.0.2.1"),
        ("zero.test A", "NOERROR"),
        ("six.test AAAA", "NOERROR"),
        ("svc.test HTTPS", "1 . port=1 ipv4hint=192.0.2.1"),
        ("home.test A", "localhost."),
        ("lan.test A", "nas.lan."),
        ("own.test A", "www.a."),
        ("via.test A", "x.plex., 192.168.1.1"),
        ("x.corp A", "10.0.0.9"),
        ("nas.lan A", "10.0.0.2"),
        ("www.a A", "10.0.0.8"),
        ("localhost A", "127.0.0.1"),
    ];
    expect(server.from(1), &cases);
    assert_eq!(error_of(&server.from(1).reply("zero.test A")), Some(15));
}

#[test]
fn rfc6147_5_addresses_are_made_only_where_there_are_none() {
    let world = World::new(
        "four.test. 999 A 198.51.99.1; both.test. A 192.0.2.2; both.test. AAAA 2001:db8::2; to.test. CNAME four.test.; \
         mapped.test. AAAA ::ffff:192.0.2.3; mapped.test. A 192.0.2.3; private.test. A 10.0.0.1; text.test. TXT t; \
         1.99.51.198.in-addr.arpa. PTR four.test.; ads.test. A 192.0.2.6",
    );
    world
        .folder
        .zone("a", 1, "www A 192.0.2.4")
        .write("ads", "ads.test");
    let keys = "dns64 = \"64:ff9b::/96\"\nrecords = [\"nas.lan. A 192.0.2.5\"]\n";
    let server = world.serve(
        "",
        &[
            keys,
            &zone_table("a"),
            &crate::filtering::filter("ads", "action = \"nodata\""),
        ]
        .concat(),
    );
    let reverse = format!(
        "1.0.3.6.3.3.6.c.{}b.9.f.f.4.6.0.0.ip6.arpa PTR",
        "0.".repeat(16)
    );
    let cases = [
        ("four.test AAAA", "64:ff9b::c633:6301"),
        ("to.test AAAA", "four.test., 64:ff9b::c633:6301"),
        ("both.test AAAA", "2001:db8::2"),
        ("mapped.test AAAA", "64:ff9b::c000:203"),
        ("www.a AAAA", "64:ff9b::c000:204"),
        ("nas.lan AAAA", "64:ff9b::c000:205"),
        ("private.test AAAA", "NOERROR"),
        ("text.test AAAA", "NOERROR"),
        ("ads.test AAAA", "NOERROR"),
        ("no.test AAAA", "NXDOMAIN"),
        (&reverse, "1.99.51.198.in-addr.arpa., four.test."),
    ];
    expect(server.from(1), &cases);
    assert!(server.from(1).reply("four.test AAAA").answer[0].ttl <= 60);

    let mut validating = recursive("four.test AAAA");
    let flags = validating.len() - 4;
    (validating[3], validating[flags]) = (0x10, 0x80);
    assert_eq!(brief(&server.over_udp(&validating)), "NOERROR");
}
