//! The live query log.

use super::*;
use crate::filtering::filter;
use crate::harness::*;
use crate::transports::{ENCRYPTED, KINDS, certify};

/// A query is recorded before its reply is sent, so there is nothing to wait for.
fn seen(http: &Http, wish: &str, fields: &str) -> Vec<String> {
    rows(&get(http, &format!("queries?{wish}"))["queries"], fields)
}

#[test]
fn queries_are_collected_only_for_a_watcher_and_each_has_its_cause() {
    let (_world, server, http) = resolver(&zone_table("a"));
    server.from(1).ask("early.test A");
    let first = get(&http, "queries");
    assert_eq!(first.to_string(), r#"{"last":0,"queries":[],"skipped":0}"#);
    for question in ["www.a A", "x.test A", "x.test A", "\\060b\\062\\010.a TXT"] {
        server.from(2).ask(question);
    }
    server
        .from(3)
        .connect()
        .send(&recursive("y.test A"))
        .receive();
    assert_eq!(
        seen(
            &http,
            "after=0",
            "id client view transport name type result cause blocked"
        ),
        [
            "1 127.0.0.2 null udp www.a. A NOERROR zone false",
            "2 127.0.0.2 null udp x.test. A NOERROR resolved false",
            "3 127.0.0.2 null udp x.test. A NOERROR cache false",
            "4 127.0.0.2 null udp <b>\\010.a. TXT NXDOMAIN zone false",
            "5 127.0.0.3 null tcp y.test. A NOERROR resolved false",
        ]
    );
    assert_eq!(seen(&http, "after=3", "id"), ["4", "5"]);
    assert_eq!(seen(&http, "after=99&limit=1", "id"), ["5"]);
    let short = get(&http, "queries?after=0&limit=2");
    assert_eq!((&short["last"], &short["skipped"]), (&5.into(), &3.into()));
}

#[test]
fn each_watcher_has_its_own_filter() {
    let view = "[[view]]\nname = \"kids\"\nclients = [\"127.0.0.2\"]\n";
    let (_world, server, http) = resolver(&[view, &filter("ads", "views = [\"kids\"]")].concat());
    get(&http, "queries");
    for (host, question) in [
        (1, "Ads.test A"),
        (2, "ads.test A"),
        (2, "cloak.example A"),
        (5, "no.such A"),
    ] {
        server.from(host).ask(question);
    }
    let cause = "kids filter ads, rule ads.test. in line 1: nxdomain";
    assert_eq!(seen(&http, "result=blocked", "view cause"), [cause; 2]);
    for (wish, ids) in [
        ("client=127.0.0.2", "2 3"),
        ("client=127.0.0.4/30", "4"),
        ("name=ADS.", "1 2"),
        ("result=nxdomain", "2 3 4"),
        ("result=NXDOMAIN&name=a&client=", "2 3"),
    ] {
        assert_eq!(seen(&http, wish, "id").join(" "), ids, "{wish}");
    }
    for wish in ["client=x", "result=fine", "after=-1"] {
        assert_eq!(call(&http, &format!("GET queries?{wish}"), "").status, 422);
    }
}

#[test]
fn every_transport_shows_and_a_mask_holds_for_the_filter_too() {
    let (folder, log) = (
        Folder::new(),
        "query-log = \"log\"\nquery-log-mask = true\n",
    );
    certify(&folder, false);
    let config = [SERVER, ENCRYPTED, log, API, &zone_table("a")].concat();
    let server = folder
        .zone("a", 1, "")
        .write("z.toml", config)
        .serve("-c z.toml");
    let http = server.http("reader");
    get(&http, "queries");
    server.from(7).ask("a SOA");
    for kind in KINDS {
        let (address, kind) = (server.address_of(kind), kind.to_lowercase());
        folder.run(&format!(
            "query @{address} --{kind} --tls-name ns.test --tls-ca cert.pem a."
        ));
    }
    assert_eq!(
        seen(&http, "client=127.0.0.99", "client transport"),
        ["udp", "tls", "https", "quic"].map(|it| format!("127.0.0.0 {it}"))
    );
    eventually(|| {
        std::fs::read_to_string(folder.path("log"))
            .unwrap()
            .lines()
            .count()
            == 4
    });
}

#[test]
fn every_query_of_a_flood_is_shown_or_counted_as_skipped() {
    let (_world, server, http) = resolver(&zone_table("a"));
    let (mut connection, request, mut last, mut total) = (server.connect(), query("www.a A"), 0, 0);
    get(&http, "queries");
    for _ in 0..20 {
        (0..500).for_each(|_| _ = connection.send(&request));
        (0..500).for_each(|_| _ = connection.receive());
        let news = get(&http, &format!("queries?after={last}"));
        total += rows(&news["queries"], "id").len() as u64 + news["skipped"].as_u64().unwrap();
        last = news["last"].as_u64().unwrap();
    }
    assert_eq!((last, total), (10_000, 10_000));
}
