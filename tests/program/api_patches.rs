//! PowerDNS's PATCH, and reading a zone back.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use serde_json::{Value, json};

use crate::http::{ZONES, rrset, start};

#[test]
fn a_patch_is_one_durable_update_that_the_file_is_merged_with() {
    let (folder, server) = start("");
    let lines = [
        "www.a. A",
        "www.a. CNAME x.a.",
        "x.a. A 192.0.2.2|192.0.2.3",
        "a. NS n.b.",
    ];
    server.http("admin").patch("A", &lines).is(204, "");
    drop(server);
    let server = folder.serve("-c z.toml");
    assert_eq!(
        (server.ask("www.a CNAME"), server.ask("a NS")),
        ("x.a.".into(), "n.b.".into())
    );
    assert_eq!(server.serial("a"), 2);
    let history = folder.run("zone history a -c z.toml").out;
    assert!(
        history.contains("update from 127.0.0.1 with token admin"),
        "{history}"
    );

    folder.zone("a", 2, "www A 192.0.2.1\nnew TXT t");
    assert_eq!(folder.run("reload -c z.toml").status, 0);
    assert_eq!(
        (server.ask("new.a TXT"), server.ask("www.a CNAME")),
        ("\"t\"".into(), "x.a.".into())
    );
    let serial = server.serial("a");
    server.http("admin").patch("a.", &lines[1..]).is(204, "");
    assert_eq!(server.serial("a"), serial);
}

#[test]
fn a_zone_that_has_had_patches_is_not_served_without_them() {
    let (folder, server) = start("");
    server.http("admin").patch("a.", &["www.a. A"]).is(204, "");
    drop(server);
    let server = folder
        .write("z.state/store/zones.db", "")
        .serve("-c z.toml");
    assert_eq!(server.ask("www.a A"), "SERVFAIL");
    let admin = server.http("admin");
    admin.patch("a.", &["www.a. A"]).is(503, "damaged");
    admin
        .call(&format!("GET {ZONES}/a."), "")
        .is(503, "damaged");
}

#[test]
fn what_cannot_be_done_is_refused_whole_and_by_name() {
    let (_folder, server) = start("");
    let admin = server.http("admin");
    for (line, words) in [
        ("www.a. CNAME b.", "CNAME"),
        ("c.a. CNAME b.|c.", "CNAME"),
        ("c.a. CNAME b", "with a dot"),
        ("c.a ANY", "not canonical"),
        ("c.a. ANY", "no type"),
        ("c.b. A 192.0.2.1", "out of zone"),
        ("a. ALIAS b.", "no ALIAS"),
        ("a. NS", "NS"),
        ("a. SOA", "exactly one SOA"),
        ("c.a. SOA a. b. 1 1 1 1 1", "own name"),
        ("a. DNAME b.", "records below it"),
        ("a. DS 1 13 200 00", "parent"),
        ("@.a. A 192.0.2.1", "starts with `@`"),
        ("*.a. NS b.", "wildcard"),
        ("c.a. NSEC d.a. A", "signer's"),
        ("c.a. A 192.0.2.1|192.0.2.1", "Duplicate record"),
        ("ok.a. A 192.0.2.2", "Duplicate RRset"),
        ("c.a. A 300.0.2.1", "Record c.a./A '300.0.2.1'"),
        ("c.a. A \u{1b}[2J", "\\\\027[2J"),
    ] {
        admin
            .patch("a.", &["ok.a. A 192.0.2.1", line])
            .is(422, words);
    }
    for (key, value, words) in [
        ("/records/0/disabled", json!(true), "no disabled"),
        (
            "/records/0",
            json!({"content": "192.0.2.1", "set-ptr": true}),
            "no set-ptr",
        ),
        ("/records", Value::Null, "No change"),
        ("/ttl", Value::Null, "ttl"),
        ("/ttl", json!(1u64 << 31), "RFC 2181"),
        ("/ttl", json!(-1), "no number of seconds"),
        ("/changetype", json!("ADD"), "not understood"),
        ("/comments", json!([{"content": "c"}]), "no comments"),
    ] {
        let mut set = rrset("c.a. A 192.0.2.1");
        set["comments"] = Value::Null;
        *set.pointer_mut(key).unwrap() = value;
        admin
            .call(&format!("PATCH {ZONES}/a."), json!({"rrsets": [set]}))
            .is(422, words);
    }
    admin
        .call(&format!("PATCH {ZONES}/a."), "{")
        .is(400, "not JSON");
    admin
        .call(&format!("PATCH {ZONES}/a."), "{}")
        .is(422, "No rrsets");
    admin.patch("b.", &["b. ALIAS a."]).is(404, "");
    admin.call(&format!("POST {ZONES}/a."), "").is(405, "");
    admin
        .call("GET /api/v1/servers/localhost/tsigkeys", "")
        .is(422, "[[key]]");
    assert_eq!(server.serial("a"), 1);
}

#[test]
fn records_can_be_added_and_taken_out_one_by_one() {
    let (_folder, server) = start("");
    for (how, address, left) in [
        ("EXTEND", "192.0.2.2", 2),
        ("extend", "192.0.2.2", 2),
        ("PRUNE", "192.0.2.1", 1),
    ] {
        let mut set = rrset(&format!("www.a. A {address}"));
        set["changetype"] = how.into();
        let line = format!("PATCH {ZONES}/a.");
        server
            .http("admin")
            .call(&line, json!({"rrsets": [set]}))
            .is(204, "");
        assert_eq!(server.ask("www.a A").split(", ").count(), left);
    }
    assert_eq!(server.ask("www.a A"), "192.0.2.2");
}

#[test]
fn a_signed_zone_is_read_without_its_signatures_in_the_order_that_scripts_expect() {
    let (_folder, server) = start("sign = true");
    let admin = server.http("admin");
    admin
        .patch("a.", &["_P.a. TXT \"<b>\"", "a. SOA n.a. h.a. 0 1 2 3 4"])
        .is(204, "");
    admin.patch("a.", &["a. DNSKEY"]).is(422, "signer's");
    assert!(server.ask("_p.a RRSIG").contains("TXT 13 2 60"));
    assert!(
        server
            .ask("a SOA")
            .ends_with(&format!("{} 1 2 3 4", server.serial("a")))
    );
    let zone = admin.call(&format!("GET {ZONES}/a."), "");
    let set = r#"{"comments":[],"name":"_p.a.","records":[{"content":"\"<b>\"","disabled":false}],"ttl":60,"type":"TXT"}"#;
    let zone = zone.is(200, set);
    assert_eq!(
        (zone["rrsets"].as_array().unwrap().len(), &zone["dnssec"]),
        (4, &json!(true))
    );
    let one = admin.get(&format!("{ZONES}/a.?rrset_name=WWW.a.&rrset_type=A"));
    assert_eq!(one["rrsets"].as_array().unwrap().len(), 1);
    assert!(
        admin
            .get(&format!("{ZONES}/a.?rrsets=false"))
            .get("rrsets")
            .is_none()
    );
    let mut asker = server.http("reader");
    let text = asker.call(&format!("GET {ZONES}/a./export"), "").text;
    asker.fields += "Accept: application/json\r\n";
    assert_eq!(asker.get(&format!("{ZONES}/a./export"))["zone"], text);
    assert!(text.starts_with("a. 60 IN SOA n.a.") && text.contains("RRSIG"));
}

#[test]
fn no_request_fails_while_the_server_is_replaced() {
    let (folder, first) = start("sign = true");
    let (admin, is_over) = (first.http("admin"), AtomicBool::new(false));
    let (counts, last) = thread::scope(|scope| {
        let more = |count: &u32| *count == 0 || !is_over.load(Ordering::Relaxed);
        let admin = &admin;
        let patch = |n: &u32| {
            _ = admin
                .patch("a.", &[&format!("u{n}.a. TXT \"t\"")])
                .is(204, "")
        };
        let make = |n: &u32| {
            let zone = json!({"name": format!("z{n}."), "kind": "Native"});
            admin.call(&format!("POST {ZONES}"), zone).is(201, "");
        };
        let patches = scope.spawn(move || (0..).take_while(more).inspect(patch).count());
        let zones = scope.spawn(move || (0..).take_while(more).inspect(make).count());
        let last = (0..4).fold(first, |old, _| {
            let new = folder.serve("-c z.toml --replace");
            assert_eq!(old.wait(), Some(0));
            new
        });
        is_over.store(true, Ordering::Relaxed);
        ([patches, zones].map(|it| it.join().unwrap()), last)
    });
    let sizes = [
        &admin.get(&format!("{ZONES}/a."))["rrsets"],
        &admin.get(ZONES),
    ]
    .map(|it| it.as_array().unwrap().len());
    assert_eq!(sizes, [counts[0] + 3, counts[1] + 1]);
    assert_eq!(last.ask("u0.a TXT"), "\"t\"");
}
