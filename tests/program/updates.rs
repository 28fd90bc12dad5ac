//! A primary that takes updates: what it keeps, and how its file is edited.

use std::fs;
use std::net::UdpSocket;

use zonecut_wire::{Message, Rcode};

use crate::harness::*;

fn updatable(records: &str) -> Folder {
    let folder = Folder::new();
    let access = "allow-update = [\"127.0.0.1\"]\nallow-transfer = [\"127.0.0.1\"]\n";
    folder
        .zone("a", 1, records)
        .write("z.toml", [SERVER, &zone_table("a"), access].concat());
    folder
}

#[test]
fn a_kill_9_loop_loses_no_acknowledged_update_and_keeps_none_in_part() {
    let (folder, mut acknowledged, mut sent) = (updatable(""), Vec::new(), 0);
    for round in 0..12 {
        let server = folder.serve("-c z.toml");
        let export = folder.run("zone export a -c z.toml").out;
        assert!(
            acknowledged
                .iter()
                .all(|n| export.contains(&format!("\nx{n}.a. ")))
        );
        assert_eq!(export.matches("\nx").count(), export.matches("\ny").count());

        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut reply = [0; 512];
        for count in 0..30 + round * 13 {
            sent += 1u16;
            let mut wire = update("a", &format!("+ x{sent} TXT x; + y{sent} TXT y"));
            wire[..2].copy_from_slice(&sent.to_be_bytes());
            socket.send_to(&wire, server.address).unwrap();
            // The last ten are under way when the server dies.
            if count >= 10 {
                let size = socket.recv(&mut reply).unwrap();
                let reply = Message::parse(&reply[..size]).unwrap();
                assert_eq!(reply.rcode(), Rcode::NOERROR);
                acknowledged.push(reply.header.id);
            }
        }
    }
}

#[test]
fn updates_go_on_while_the_zone_is_compacted_and_its_journal_folded() {
    let folder = updatable("");
    let server = folder.serve("-c z.toml");
    let mut connection = server.connect();
    for batch in 0..40 {
        (0..100).for_each(|n| {
            _ = connection.send(&update(
                "a",
                &format!("+ h{batch}-{n} TXT {}", "x".repeat(250)),
            ))
        });
        assert!((0..100).all(|_| connection.receive().rcode() == Rcode::NOERROR));
    }
    let export = folder.run("zone export a -c z.toml").out;
    assert_eq!((export.lines().count(), server.serial("a")), (4002, 4001));
    drop(server);
    let _server = folder.serve("-c z.toml");
    assert!(folder.run("zone export a -c z.toml").out == export);
}

#[test]
fn a_full_disk_gives_servfail_and_loses_nothing() {
    let folder = updatable("");
    let server = folder.serve_limited("-c z.toml", "ulimit -f 400");
    let done = (0..1000)
        .take_while(|n| server.update("a", &format!("+ h{n} TXT x")) == Rcode::NOERROR)
        .count();
    assert_eq!(
        (server.update("a", "+ late TXT x"), server.serial("a")),
        (Rcode::SERVFAIL, 1 + done as u32)
    );
    server.await_log("check the free space");
    assert!(
        done > 0
            && folder
                .run("status -c z.toml")
                .out
                .contains("updates get SERVFAIL")
    );
    drop(server);
    let server = folder.serve("-c z.toml");
    assert_eq!(
        (server.serial("a"), server.update("a", "+ late TXT x")),
        (1 + done as u32, Rcode::NOERROR)
    );
}

#[test]
fn a_damaged_store_gives_servfail_until_it_is_moved_away() {
    let folder = updatable("");
    let config = fs::read_to_string(folder.path("z.toml")).unwrap() + &zone_table("b");
    folder
        .zone("b", 1, "")
        .write("z.toml", config)
        .serve("-c z.toml")
        .update("a", "+ new TXT x");
    folder.write("z.state/store/zones.db-wal", "");
    let server = folder.serve("-c z.toml");
    assert_eq!(
        (
            &server.ask("a SOA")[..],
            server.update("a", "+ x TXT x"),
            server.serial("b")
        ),
        ("SERVFAIL", Rcode::SERVFAIL, 1)
    );
    assert!(server.log().contains("the store is damaged") && server.log().contains("move it away"));
    drop(server);
    fs::rename(folder.path("z.state/store"), folder.path("broken")).unwrap();
    let server = folder.serve("-c z.toml");
    assert!(server.ask("new.a TXT") == "NXDOMAIN" && server.serial("a") > 2);
}

#[test]
fn a_zone_without_updates_makes_no_store() {
    let folder = Folder::new();
    folder
        .zone("a", 1, "")
        .write("z.toml", SERVER.to_owned() + &zone_table("a"))
        .serve("-c z.toml");
    assert!(!folder.path("z.state/store").exists());
}

#[test]
fn edits_of_the_file_are_merged_on_reload_and_on_restart() {
    let folder = updatable("old TXT 1");
    let server = folder.serve("-c z.toml");
    server.update("a", "+ dynamic TXT 1");
    let run = folder.zone("a", 1, "first TXT 1").run("reload -c z.toml");
    assert_eq!(run.out, "a.: merged, serial 3, 4 records\n");
    drop(server);

    let server = folder
        .zone("a", 50, "first TXT 1\nsecond TXT 1")
        .serve("-c z.toml");
    let found =
        ["old", "dynamic", "first", "second"].map(|name| server.ask(&format!("{name}.a TXT")));
    assert_eq!(
        (found.join(" "), server.serial("a")),
        (r#"NXDOMAIN "1" "1" "1""#.into(), 50)
    );
    assert_eq!(
        fs::read_to_string(folder.path("a.zone")).unwrap(),
        zone_text("a", 50, "first TXT 1\nsecond TXT 1")
    );
}

#[test]
fn a_conflict_names_both_sides_and_the_zone_keeps_serving() {
    let folder = updatable("www A 192.0.2.1");
    let server = folder.serve("-c z.toml");
    server.update("a", "- www A 192.0.2.1; + www A 192.0.2.2");
    let run = folder
        .zone("a", 2, "www A 192.0.2.3\nother TXT 1")
        .run("reload -c z.toml");
    assert_eq!(run.status, 1);
    for part in [
        "a.zone:5",
        "IN A 192.0.2.3",
        "IN A 192.0.2.2",
        "serial 2 (update from 127.0.0.1",
    ] {
        assert!(run.err.contains(part), "{}", run.err);
    }
    drop(server);

    let server = folder.serve("-c z.toml");
    assert_eq!(
        [server.ask("www.a A"), server.ask("other.a TXT")],
        ["192.0.2.2", "NXDOMAIN"]
    );
    assert_eq!(server.update("a", "+ more TXT 1"), Rcode::NOERROR);
    assert_eq!(
        folder
            .zone("a", 2, "www A 192.0.2.2\nother TXT 1")
            .run("reload -c z.toml")
            .status,
        0
    );
    assert_eq!(
        [server.ask("other.a TXT"), server.ask("more.a TXT")],
        ["\"1\""; 2]
    );
}

#[test]
fn a_broken_file_at_a_restart_leaves_the_stored_zone_serving() {
    let folder = updatable("");
    folder.serve("-c z.toml").update("a", "+ new TXT 1");
    assert_eq!(
        folder
            .write("a.zone", "")
            .serve("-c z.toml")
            .ask("new.a TXT"),
        "\"1\""
    );
}

#[test]
fn a_signed_file_is_taken_only_if_it_has_every_update() {
    let folder = updatable("");
    let server = folder.serve("-c z.toml");
    server.update("a", "+ new TXT 1");
    let signature = "@ RRSIG SOA 13 1 60 2 1 7 @ AA==\n";
    assert!(
        folder
            .zone("a", 9, signature)
            .run("reload -c z.toml")
            .err
            .contains("lacks updates")
    );
    assert_eq!(
        folder
            .zone("a", 9, &format!("{signature}new TXT 1"))
            .run("reload -c z.toml")
            .status,
        0
    );
    assert_eq!(
        (server.serial("a"), server.update("a", "- new TXT 1")),
        (9, Rcode::REFUSED)
    );
}

#[test]
fn history_diff_export_and_rollback_agree() {
    let folder = updatable("www TXT 1");
    let server = folder.serve("-c z.toml");
    let zone = |command: &str| folder.run(&format!("zone {command} -c z.toml"));
    let first = zone("export a").out;
    server.update("a", "+ new TXT 1");
    server.update("a", "- www TXT 1");

    let history: Vec<_> = zone("history a")
        .out
        .lines()
        .map(|line| line[22..].to_owned())
        .collect();
    assert_eq!(
        history,
        [
            "1 -> 2  +1 -0  update from 127.0.0.1",
            "2 -> 3  +0 -1  update from 127.0.0.1"
        ]
    );
    assert!(
        zone("diff a")
            .out
            .ends_with("+new.a. 60 IN TXT \"1\"\n-www.a. 60 IN TXT \"1\"\n")
    );
    assert_eq!(
        (zone("diff a 1").out, zone("diff a 1 2").out.lines().count()),
        (zone("diff a").out, 3)
    );
    assert_eq!(zone("export a --serial 1").out, first);
    for wrong in ["diff a 3 2", "rollback a 99", "export b", "purge a"] {
        assert_eq!(zone(wrong).status, 1, "{wrong}");
    }

    assert_eq!(
        zone("rollback a 1").out,
        "a.: serial 4 has the records of serial 1\n"
    );
    drop(server);
    let _server = folder.serve("-c z.toml");
    assert_eq!(
        (zone("export a").out, zone("history a").out.lines().count()),
        (first.replace(" 1 3600", " 4 3600"), 3)
    );
}

#[test]
fn a_removed_zones_updates_stay_until_they_are_purged() {
    let folder = updatable("");
    let (server, with_zone) = (
        folder.serve("-c z.toml"),
        fs::read(folder.path("z.toml")).unwrap(),
    );
    server.update("a", "+ new TXT 1");
    let reload = |config: &[u8]| {
        assert_eq!(
            folder
                .write("z.toml", config)
                .run("reload -c z.toml")
                .status,
            0
        )
    };
    reload(SERVER.as_bytes());
    assert!(
        folder
            .run("status -c z.toml")
            .out
            .contains("updates are stored")
    );
    reload(&with_zone);
    assert_eq!(server.ask("new.a TXT"), "\"1\"");
    reload(SERVER.as_bytes());
    assert_eq!(folder.run("zone purge a -c z.toml").status, 0);
    reload(&with_zone);
    assert_eq!(server.ask("new.a TXT"), "NXDOMAIN");
}

#[test]
fn a_transfer_is_of_one_version_while_updates_go_on() {
    let folder = updatable("$GENERATE 1-200000 h$ TXT $");
    let server = folder.serve("-c z.toml");
    let mut connection = server.connect();
    let mut records = connection.send(&query("a AXFR")).receive().answer;
    assert_eq!(
        server.update("a", "+ zzz TXT 1; - h99999 TXT 99999"),
        Rcode::NOERROR
    );
    while records.last().unwrap().rtype != zonecut_wire::Rtype::SOA {
        records.extend(connection.receive().answer);
    }
    assert_eq!((records.len(), records.first()), (200_003, records.last()));
    assert_eq!(records[200_001].owner.to_string(), "h99999.a.");
}
