//! Who may ask, the order of addresses, and the query log.

use std::collections::HashSet;
use std::io::Read;

use zonecut_wire::Rcode;

use crate::harness::*;
use crate::visitor::*;

fn serve(server: &str, zones: &[(&str, &str, &str)]) -> (Folder, Server) {
    let (folder, mut text) = (Folder::new(), format!("{KEY}{SERVER}{server}\n"));
    for (name, records, keys) in zones {
        folder.zone(name, 1, &records.replace("; ", "\n"));
        text += &format!("{}{keys}\n", zone_table(name));
    }
    let server = folder.write("z.toml", text).serve("-c z.toml");
    (folder, server)
}

#[test]
fn a_zones_list_replaces_the_servers_and_a_key_admits_only_with_its_secret() {
    let zones = [
        ("a", "@ TXT a", ""),
        ("b", "@ TXT b", r#"allow-query = ["127.0.0.3"]"#),
    ];
    let (_folder, server) = serve(r#"allow-query = ["127.0.0.2", "key:k"]"#, &zones);
    let got = |host| ["a TXT", "b TXT", "c TXT"].map(|it| server.from(host).ask(it));
    assert_eq!(got(2), ["\"a\"", "REFUSED", "REFUSED"]);
    assert_eq!(got(3), ["REFUSED", "\"b\"", "REFUSED"]);
    let stranger = server.from(4);
    assert_eq!(error_of(&stranger.reply("a TXT")), Some(18));
    assert_eq!(
        brief(&stranger.connect().send(&query("a TXT")).receive()),
        "REFUSED"
    );
    assert_eq!(brief(&stranger.send(&signed(query("a TXT")))), "\"a\"");
    assert_eq!(
        brief(&stranger.send(&signed_with("guess", query("a TXT")))),
        "NOTAUTH"
    );
}

#[test]
fn exclusions_hold_in_any_place_and_local_networks_has_loopback() {
    for (list, expected) in [
        (r#""!127.0.0.3", "127.0.0.0/8""#, [true, false, true]),
        (r#""127.0.0.0/8", "!127.0.0.3""#, [true, false, true]),
        (r#""local-networks", "!127.0.0.2/31""#, [false, false, true]),
        (
            r#""127.0.0.3", "!127.0.0.2/31", "any""#,
            [false, true, true],
        ),
        (
            r#""any", "127.0.0.3", "!127.0.0.2/31""#,
            [false, true, true],
        ),
        (r#""!local-networks", "any""#, [false; 3]),
    ] {
        let keys = format!("allow-query = [{list}]\nallow-update = [{list}]");
        let (_folder, server) = serve("", &[("a", "@ TXT a", &keys)]);
        let asks = [2, 3, 4].map(|host| server.from(host).ask("a TXT") != "REFUSED");
        let updates = [2, 3, 4].map(|host| {
            server.from(host).send(&update("a", "+ x TXT x")).rcode() == Rcode::NOERROR
        });
        assert_eq!((asks, updates), (expected, expected), "{list}");
    }
    let folder = Folder::new();
    let run = folder
        .write("z.toml", "[server]\nallow-query = [\"!10.0.0.1\"]")
        .run("check -c z.toml");
    assert!(
        run.status == 1 && run.err.contains("only exclusions"),
        "{run:?}"
    );
}

#[test]
fn a_secondary_gets_the_serial_of_a_closed_zone_and_nothing_else() {
    let keys = "allow-query = []\nallow-transfer = [\"127.0.0.2\"]";
    let (_folder, server) = serve("", &[("a", "@ TXT a", keys)]);
    assert!(server.from(2).ask("a SOA").starts_with("ns.a. h.a. 1"));
    let others = [(2, "a TXT"), (2, "x.a SOA"), (3, "a SOA")];
    assert_eq!(
        others.map(|(host, it)| server.from(host).ask(it)),
        ["REFUSED"; 3]
    );
}

#[test]
fn the_blackhole_gets_no_reply_over_udp_or_tcp() {
    let (_folder, server) = serve(r#"blackhole = ["127.0.0.2"]"#, &[("a", "", "")]);
    assert!(server.from(2).is_ignored(&query("a SOA")) && server.from(2).is_ignored(&[0; 12]));
    let mut connection = server.from(2).connect();
    assert_eq!(
        connection
            .send(&query("a SOA"))
            .0
            .read(&mut [0; 2])
            .unwrap_or(0),
        0
    );
    assert_eq!(server.from(3).ask("a NS"), "ns.net.");
}

#[test]
fn each_address_of_a_zone_comes_first_in_turn_unless_that_is_off() {
    let records =
        "$GENERATE 1-3 w A 192.0.2.$; $GENERATE 1-2 w AAAA ::$; @ MX 1 w; w TXT 1; w TXT 2";
    for (keys, expected) in [("", [3, 2, 1, 3]), ("rotate = false", [1; 4])] {
        let (_folder, server) = serve(keys, &[("a", records, "")]);
        let mut orders = [const { Vec::new() }; 4];
        for _ in 0..100 {
            for (at, question) in ["w.a A", "w.a AAAA", "w.a TXT"].iter().enumerate() {
                orders[at].push(server.ask(question));
            }
            orders[3].push(format!(
                "{:?}",
                server.over_udp(&query("a MX")).additional[0].data
            ));
        }
        assert_eq!(
            orders
                .each_ref()
                .map(|it| HashSet::<_>::from_iter(it).len()),
            expected
        );
        assert!(orders[0].iter().all(|it| {
            [".1", ".2", ".3"]
                .iter()
                .all(|end| it.contains(&format!(".2{end}")))
        }));
    }
}

#[test]
fn the_query_log_says_who_asked_what_with_which_result_and_why() {
    let world = World::new("www.test. A 192.0.2.1");
    world.folder.write("ads", "\nads.test").zone("a", 1, "");
    let keys = "query-log = \"q.log\"\nlog-format = \"json\"\nblackhole = [\"127.0.0.9\"]";
    let tables = "[[view]]\nname = \"in\"\nclients = [\"127.0.0.2\"]\n[[filter]]\nname = \"ads\"\nfile = \"ads\"\n";
    let server = world.serve(keys, &[tables, &zone_table("a")].concat());
    for question in [
        "www.test A",
        "www.test A",
        "x.ads.test A",
        "\\010\\027\".a TXT",
    ] {
        server.from(2).ask(question);
    }
    server.from(3).send(&query("www.test A"));
    assert!(server.from(9).is_ignored(&query("a NS")));
    server.signal("TERM");
    server.wait();
    let text = std::fs::read_to_string(world.folder.path("q.log")).unwrap();
    let row = |line| {
        let line: serde_json::Value = serde_json::from_str(line).unwrap();
        assert!(line["micros"].is_u64() && line["time"].as_str().unwrap().ends_with('Z'));
        let fields = ["client", "view", "name", "type", "result", "cause"];
        fields.map(|it| line[it].as_str().unwrap_or("-")).join(" ")
    };
    let rows = Vec::from_iter(text.lines().map(row));
    for expected in [
        "127.0.0.2 in www.test. A NOERROR resolved",
        "127.0.0.2 in www.test. A NOERROR cache",
        "127.0.0.2 in x.ads.test. A NXDOMAIN filter ads, rule ads.test. in line 2: nxdomain",
        "127.0.0.2 in \\010\\027\\\".a. TXT NXDOMAIN zone",
        "127.0.0.3 - www.test. A REFUSED no-zone",
        "127.0.0.9 - a. NS none blackhole",
    ] {
        assert!(
            rows.iter().any(|row| row == expected),
            "{expected} in {rows:#?}"
        );
    }
}

#[test]
fn the_query_log_is_bounded_masks_and_may_be_moved_away() {
    let keys = "query-log = \"q.log\"\nquery-log-size = \"64KiB\"\nquery-log-mask = true";
    let (folder, server) = serve(keys, &[("a", "", "")]);
    let read = |name| std::fs::read_to_string(folder.path(name)).unwrap_or_default();
    let ask = |name: &str| {
        server.from(77).ask(&format!("{name}.a A"));
        eventually(|| read("q.log").contains(&format!(" 127.0.0.0 - udp {name}.a. A NXDOMAIN ")));
    };
    (0..3000).for_each(|n| _ = server.from(77).ask(&format!("{n}.a A")));
    ask("last");
    assert!(
        [read("q.log"), read("q.log.1")]
            .iter()
            .all(|it| it.len() <= 64 << 10 && it.ends_with("zone\n"))
    );
    std::fs::rename(folder.path("q.log"), folder.path("moved")).unwrap();
    ask("after");
}

#[test]
fn the_ds_of_a_closed_zone_is_the_public_parents_for_a_client_with_recursion() {
    let world = World::new(&format!("a. NS ns.net.; a. DS 1 13 2 {}", "ab".repeat(32)));
    world.folder.zone("a", 1, "").zone("kid.a", 1, "");
    let closed = ["a", "kid.a"].map(|name| zone_table(name) + "allow-query = []\n");
    let server = world.serve("", &closed.concat());
    let client = server.from(2);
    for _ in 0..2 {
        assert!(client.ask("a DS").starts_with("1 13 2 "));
    }
    assert_eq!(client.send(&query("a DS")).rcode(), Rcode::REFUSED);
    assert_eq!(
        ["a NS", "x.a DS", "kid.a DS"].map(|it| client.ask(it)),
        ["REFUSED"; 3]
    );
}
