//! `zonecut compare`, between two servers of ours.

use std::collections::HashSet;
use std::net::{SocketAddr, UdpSocket};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::harness::*;
use crate::visitor::KEY;

const RECORDS: &str = "www A 192.0.2.1\nalias CNAME www\n*.apps TXT x\nold DNAME apps\n\
                       deep.empty A 192.0.2.2\ncut NS ns.cut\nns.cut A 192.0.2.3\n\
                       $GENERATE 1-200 large A 192.0.2.$";

/// Serves the zone `a`, with more keys and tables after its own.
fn start(records: &str, more: &str) -> (Folder, Server) {
    let folder = Folder::new();
    let config = format!("{SERVER}{KEY}{}{more}", zone_table("a"));
    folder.zone("a", 1, records).write("z.toml", config);
    let server = folder.serve("-c z.toml");
    (folder, server)
}

fn run(folder: &Folder, old: SocketAddr, new: SocketAddr, more: &str) -> Run {
    folder.run(format!("compare @{old} @{new} -c z.toml --rate 20000 {more}").trim_end())
}

fn findings(folder: &Folder, old: SocketAddr, new: SocketAddr, more: &str) -> Value {
    let run = run(folder, old, new, &format!("--json --examples 99 {more}"));
    let found: Value = serde_json::from_str(&run.out).expect(&run.err);
    assert_eq!(run.status, i32::from(found["different"] != 0));
    found
}

/// `CODE NAME` for each example.
fn examples(found: &Value) -> Vec<String> {
    let mut all = Vec::new();
    for group in found["differences"].as_array().unwrap() {
        for query in group["queries"].as_array().unwrap() {
            all.push(format!("{} {}", group["code"], query["name"]).replace('"', ""));
        }
    }
    all
}

#[test]
fn the_same_zone_has_no_difference_and_the_rate_is_kept() {
    let ((folder, old), (_kept, new)) = (start(RECORDS, ""), start(RECORDS, ""));
    let run = run(&folder, old.address, new.address, "");
    assert!(
        run.status == 0 && run.out.starts_with("no difference in "),
        "{run:?}"
    );
    let (asked, began) = (run.out.split(' ').nth(3).unwrap(), Instant::now());
    folder.run(&format!(
        "compare @{} @{} -c z.toml --rate 100",
        old.address, new.address
    ));
    assert!(began.elapsed() >= Duration::from_millis(10) * asked.parse().unwrap());
}

#[test]
fn differences_are_found_around_the_names_and_grouped_by_cause() {
    let (folder, old) = start(RECORDS, "");
    for (from, to, expected) in [
        (
            "www A 192.0.2.1",
            "www A 192.0.2.9",
            &["changed alias.a.", "changed www.a."][..],
        ),
        ("www A", "www 61 A", &["ttl alias.a.", "ttl www.a."]),
        ("1-200", "1-199", &["removed large.a."]),
        (
            "deep.empty A 192.0.2.2",
            "",
            &["missing empty.a.", "missing deep.empty.a."],
        ),
        (
            "www A",
            "*.www A 192.0.2.9\nwww A",
            &["extra zonecut-absent.www.a."],
        ),
        (
            "192.0.2.3",
            "192.0.2.9",
            &[
                "glue cut.a.",
                "glue zonecut-absent.cut.a.",
                "glue ns.cut.a.",
            ],
        ),
    ] {
        let (_kept, new) = start(&RECORDS.replace(from, to), "");
        assert_eq!(
            examples(&findings(&folder, old.address, new.address, "")),
            expected
        );
    }
    let (_kept, new) = start(&RECORDS.replace("TXT x", "TXT \\027y"), "");
    let found = examples(&findings(&folder, old.address, new.address, ""));
    assert!(
        ["changed zonecut-absent.apps.a.", "changed *.old.a."]
            .iter()
            .all(|it| found.contains(&it.to_string()))
    );
    let text = run(&folder, old.address, new.address, "--examples 1").out;
    let example =
        "in a.\n  *.apps.a. TXT\n    - TXT \"x\"\n    + TXT \"\\027y\"\nthe answers differ for ";
    assert!(
        text.starts_with("the records differ") && text.contains(example),
        "{text}"
    );
}

#[test]
fn two_signers_differ_only_in_their_keys() {
    let ((folder, old), (_kept, new)) =
        (start(RECORDS, "sign = true"), start(RECORDS, "sign = true"));
    assert_eq!(
        examples(&findings(&folder, old.address, new.address, "")),
        ["keys a."]
    );
    let (_kept, unsigned) = start(RECORDS, "");
    let found = examples(&findings(&folder, old.address, unsigned.address, ""));
    assert!(found.contains(&"signatures www.a.".into()), "{found:?}");
}

#[test]
fn a_zone_without_a_file_is_transferred_or_named() {
    let (_kept, closed) = start("www A 192.0.2.1", "");
    let (folder, open) = start("www A 192.0.2.2", "allow-transfer = [\"key:k\"]");
    let zone =
        "[[zone]]\nname = \"a\"\nprimaries = [\"127.0.0.1:1\"]\nallow-transfer = [\"key:k\"]";
    folder.write("z.toml", format!("{KEY}{zone}"));
    for (old, new) in [(&closed, &open), (&open, &closed)] {
        assert_eq!(
            examples(&findings(&folder, old.address, new.address, "")),
            ["changed www.a."]
        );
    }
    let run = run(&folder, closed.address, closed.address, "");
    assert!(
        run.status == 0 && run.out.contains("a. is not covered: it has no file"),
        "{run:?}"
    );
}

#[test]
fn the_members_of_a_catalog_are_asked_about() {
    let open = "allow-transfer = [\"127.0.0.1\"]\n";
    let more = format!(
        "{open}member-of = \"cat\"\n[[zone]]\nname = \"cat\"\ncatalog = \"producer\"\n{open}"
    );
    let ((folder, old), (_kept, new)) = (start("www TXT x", &more), start("www TXT y", &more));
    folder.write(
        "z.toml",
        "[[zone]]\nname = \"cat\"\ncatalog = \"consumer\"\nprimaries = [\"127.0.0.1:1\"]",
    );
    let found = examples(&findings(&folder, old.address, new.address, ""));
    assert!(found.contains(&"changed www.a.".into()), "{found:?}");
}

#[test]
fn names_that_updates_have_added_are_missed() {
    let access = "allow-transfer = [\"127.0.0.1\"]\nallow-update = [\"127.0.0.1\"]";
    let ((_kept, old), (folder, new)) = (start("", access), start("", access));
    old.update("a", "+ added TXT x");
    let found = findings(&folder, old.address, new.address, "");
    assert_eq!(examples(&found), ["missing added.a.", "serial a."]);
}

#[test]
#[cfg(target_os = "linux")]
fn views_and_local_names_are_asked_about_as_their_clients() {
    let start = |address: &str| {
        let folder = Folder::new();
        let config = format!(
            "{SERVER}blackhole = [\"127.0.0.9\"]\n{KEY}[resolver]\nroot-hints = \"hints\"\n\
             [[view]]\nname = \"in\"\nclients = [\"127.0.0.2\", \"key:k\"]\nrecords = [\"printer.lan. TXT {address}\"]\n\
             {}view = \"in\"",
            zone_table("a")
        );
        // The resolver asks nobody on loopback, so no query leaves it.
        folder.write("hints", ". NS root.\nroot. A 127.0.0.1");
        folder
            .zone("a", 1, &format!("www A {address}"))
            .write("z.toml", config);
        let server = folder.serve("-c z.toml");
        (folder, server)
    };
    let ((folder, old), (_kept, new)) = (start("192.0.2.1"), start("192.0.2.2"));
    let ask = |more| findings(&folder, old.address, new.address, more);
    let outside = ask("");
    assert!(
        outside["different"] == 0 && outside["uncovered"][0]["zone"] == "a.",
        "{outside}"
    );
    for client in ["--source 127.0.0.3 --source 127.0.0.2", "--key k"] {
        let found = ask(client);
        assert_eq!(examples(&found), ["changed www.a.", "changed printer.lan."]);
        let query = &found["differences"][0]["queries"][0];
        assert!(query["source"] == "127.0.0.2" || query["key"] == "k.");
    }
    let dropped = ask("--source 127.0.0.9 --timeout 0.3");
    assert!(dropped["different"] == 0 && dropped["unanswered"] == dropped["asked"]);
}

/// Passes queries on, but for the first try of each and for all that hold the word `mute`.
fn lossy(server: SocketAddr) -> SocketAddr {
    let (front, back) = (
        UdpSocket::bind("127.0.0.1:0").unwrap(),
        UdpSocket::bind("127.0.0.1:0").unwrap(),
    );
    let (address, mut tried, mut buffer) = (front.local_addr().unwrap(), HashSet::new(), [0; 4096]);
    front.set_read_timeout(Some(PATIENCE)).unwrap();
    thread::spawn(move || {
        while let Ok((size, client)) = front.recv_from(&mut buffer) {
            let query = buffer[..size].to_vec();
            if !query.windows(4).any(|it| it == b"mute") && !tried.insert(query) {
                back.send_to(&buffer[..size], server).unwrap();
                let size = back.recv(&mut buffer).unwrap();
                _ = front.send_to(&buffer[..size], client);
            }
        }
    });
    address
}

#[test]
fn a_lost_query_is_sent_again_and_lasting_silence_is_a_difference() {
    let (folder, server) = start("mute A 192.0.2.1", "");
    let found = findings(
        &folder,
        server.address,
        lossy(server.address),
        "--timeout 0.4",
    );
    assert_eq!(
        examples(&found),
        ["silence mute.a.", "silence zonecut-absent.mute.a."]
    );
}

#[test]
fn logs_and_dnstap_files_are_replayed_with_each_question_once() {
    let ((folder, old), (_kept, new)) =
        (start("www A 192.0.2.1", ""), start("www A 192.0.2.2", ""));
    for format in ["text", "json"] {
        let logs =
            format!("query-log = \"{format}\"\nlog-format = \"{format}\"\ndnstap-file = \"tap\"\n");
        folder.write("logging.toml", format!("{SERVER}{logs}{}", zone_table("a")));
        let server = folder.serve("-c logging.toml");
        for question in ["www.a A", "WWW.a A", "a NS", "a AXFR"] {
            server.ask(question);
        }
        server.signal("TERM");
        server.wait();
    }
    let bind = |query| {
        format!(
            "24-Dec-2026 09:00:00.120 client @0x7f 192.0.2.7#5 (x): view v: query: {query} (::1)\n"
        )
    };
    let lines = [
        "www.a IN A -E(0)DC",
        "www.a IN A -E(0)TDCK",
        "a IN NS +",
        "version.bind CH TXT +",
    ];
    folder.write("bind", lines.map(bind).concat() + "reloading\n");
    let tap = std::fs::read(folder.path("tap")).unwrap();
    folder.write("torn", &tap[..tap.len() - 20]);
    for file in ["text", "json", "tap", "torn", "bind"] {
        let found = findings(
            &folder,
            old.address,
            new.address,
            &format!("--replay {file}"),
        );
        assert!(
            found["asked"] == 2 && found["skipped"] != 0,
            "{file}: {found}"
        );
        assert_eq!(examples(&found), ["changed www.a."]);
    }
}

#[test]
fn what_keeps_it_from_comparing_has_status_2() {
    let (folder, server) = start("", "");
    let deaf = UdpSocket::bind("127.0.0.1:0").unwrap();
    let (up, down) = (server.address, deaf.local_addr().unwrap());
    folder
        .write("packed", [0x1f, 0x8b])
        .write("huge", [[0; 4], [255; 4]].concat());
    for (new, more, cause) in [
        (down, "--timeout 0.3", "no reply from the new server"),
        (up, "--key other", "no key `other.`"),
        (up, "--source ::1", "its family"),
        (up, "--timeout NaN", "0.01 to 60"),
        (up, "--replay a.zone", "it has no query"),
        (up, "--replay absent", "cannot replay `absent`"),
        (up, "--replay packed", "gunzip"),
        (up, "--replay huge", "larger than 1 MiB"),
    ] {
        let run = run(&folder, up, new, more);
        assert!(
            run.status == 2 && run.err.contains(cause),
            "{more}: {run:?}"
        );
    }
    for config in ["[server]", "[nonsense]"] {
        assert_eq!(run(folder.write("z.toml", config), up, up, "").status, 2);
    }
}
