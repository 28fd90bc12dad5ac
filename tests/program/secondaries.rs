//! Two servers: transfers, timers, NOTIFY and catalog zones.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::thread;

use zonecut_wire::*;

use crate::harness::*;

const KEY: &str = "[[key]]\nname = \"k\"\nalgorithm = \"hmac-sha256\"\nsecret = \"c2VjcmV0\"\n";
const OPEN: &str = "allow-transfer = [\"key:k\"]\nallow-update = [\"127.0.0.1\"]\n";

fn secondary(name: &str, primaries: &[SocketAddr], more: &str) -> String {
    let primaries: Vec<_> = primaries.iter().map(ToString::to_string).collect();
    format!(
        "{SERVER}{KEY}[[zone]]\nname = \"{name}\"\nprimaries = {primaries:?}\nkey = \"k\"\n{more}"
    )
}

/// A primary for `a`, in `p.toml`.
fn primary(folder: &Folder, more: &str) {
    folder.write(
        "p.toml",
        [SERVER, KEY, &zone_table("a"), OPEN, more].concat(),
    );
}

fn reload(folder: &Folder, config: &str) {
    let run = folder.run(&format!("reload -c {config}"));
    assert_eq!(run.status, 0, "{run:?}");
}

#[test]
fn changes_flow_by_notify_and_ixfr_and_the_copy_outlives_a_restart() {
    let folder = Folder::new();
    primary(folder.zone("a", 1, "www TXT 1"), "");
    let first = folder.serve("-c p.toml");
    let second = folder
        .write("s.toml", secondary("a", &[first.address], ""))
        .serve("-c s.toml");
    second.await_answer("www.a TXT", "\"1\"");
    assert_eq!(second.update("a", "+ x TXT x"), Rcode::REFUSED);

    primary(
        &folder,
        &format!("notify = [\"{}\"]\nnotify-key = \"k\"", second.address),
    );
    reload(&folder, "p.toml");
    first.update("a", "+ new TXT 2");
    second.await_answer("new.a TXT", "\"2\"");
    reload(folder.zone("a", 7, "www TXT 3"), "p.toml");
    second.await_log("serial 7, 4 records, by IXFR");
    assert_eq!(
        folder.run("zone history a -c s.toml").out.lines().count(),
        2
    );

    drop((first, second));
    let second = folder.serve("-c s.toml");
    assert_eq!(
        (&second.ask("www.a TXT")[..], second.serial("a")),
        ("\"3\"", 7)
    );
    second.await_log("cannot refresh");
    let status: serde_json::Value =
        serde_json::from_str(&folder.run("status --json -c s.toml").out).unwrap();
    assert_eq!(
        ["role", "serving", "serial"].map(|field| status[0][field].to_string()),
        ["\"secondary\"", "true", "7"]
    );
}

#[test]
fn a_reloaded_file_without_updates_goes_out_as_its_difference() {
    let folder = Folder::new();
    let config = [
        SERVER,
        KEY,
        &zone_table("a"),
        "allow-transfer = [\"key:k\"]",
    ]
    .concat();
    let file = |serial| format!("@ 1 SOA a b {serial} 1 1 60 1\n NS a\nv{serial} TXT x");
    let first = folder
        .write("a.zone", file(u32::MAX))
        .write("p.toml", config)
        .serve("-c p.toml");
    let second = folder
        .write("s.toml", secondary("a", &[first.address], ""))
        .serve("-c s.toml");
    second.await_log("by AXFR");
    reload(folder.write("a.zone", file(5)), "p.toml");
    second.await_log("serial 5, 3 records, by IXFR");
    assert!(
        folder
            .write("a.zone", file(4))
            .run("reload -c p.toml")
            .err
            .contains("serial has not risen")
    );
}

#[test]
fn a_copy_expires_without_a_primary_and_returns_with_the_next_one() {
    let folder = Folder::new();
    primary(folder.write("a.zone", "@ 1 SOA a b 1 1 1 2 1\n NS a"), "");
    let first = folder.serve("-c p.toml");
    let second = folder
        .write("s.toml", secondary("a", &[first.address], ""))
        .serve("-c s.toml");
    second.await_answer("a NS", "a.a.");
    let dead = first.address;
    drop(first);
    second.await_answer("a NS", "SERVFAIL");
    drop(second);

    let second = folder.serve("-c s.toml");
    assert_eq!(second.ask("a NS"), "SERVFAIL");
    let first = folder.serve("-c p.toml");
    reload(
        folder.write("s.toml", secondary("a", &[dead, first.address], "")),
        "s.toml",
    );
    second.await_answer("a NS", "a.a.");
}

#[test]
fn a_notify_is_sent_at_the_start_and_again_until_it_is_answered() {
    let (folder, socket) = (Folder::new(), UdpSocket::bind("127.0.0.1:0").unwrap());
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    primary(
        folder.zone("a", 1, ""),
        &format!("notify = [\"{}\"]", socket.local_addr().unwrap()),
    );
    let _server = folder.serve("-c p.toml");
    for _ in 0..2 {
        let mut wire = [0; 512];
        let size = socket.recv(&mut wire).unwrap();
        let notify = Message::parse(&wire[..size]).unwrap();
        assert_eq!(
            (notify.header.flags, notify.answer[0].rtype),
            (Flags::of(Opcode::NOTIFY) | Flags::AA, Rtype::SOA)
        );
    }
}

/// A primary that starts a transfer of serial 9 and then sends `count` more messages.
fn endless_primary(count: usize, pause: std::time::Duration) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let records = records("a", "@ SOA a b 9 1 1 60 1\nwww TXT forged");
    thread::spawn(move || {
        for mut stream in listener.incoming().take(5).flatten() {
            let mut request = [0; 512];
            _ = stream.read(&mut request);
            _ = (0..=count).try_for_each(|n| {
                let mut message = MessageBuilder::new(
                    u16::from_be_bytes([request[2], request[3]]),
                    Flags::QR,
                    None,
                    512,
                );
                message
                    .push(Section::Answer, records[n.min(1)].record())
                    .unwrap();
                let wire = message.finish(None);
                thread::sleep(pause);
                stream.write_all(&[&(wire.len() as u16).to_be_bytes(), &wire[..]].concat())
            });
        }
    });
    address
}

#[test]
fn a_broken_endless_or_oversized_transfer_leaves_the_old_copy() {
    let folder = Folder::new();
    primary(folder.zone("a", 1, "www TXT 1"), "");
    let first = folder.serve("-c p.toml");
    let second = folder
        .write("s.toml", secondary("a", &[first.address], ""))
        .serve("-c s.toml");
    second.await_answer("www.a TXT", "\"1\"");
    let (quick, slow) = (
        std::time::Duration::ZERO,
        std::time::Duration::from_millis(20),
    );
    for (count, pause, limit, cause) in [
        (3, quick, "", "closed before the end"),
        (
            100_000,
            quick,
            "max-transfer-size = \"64KiB\"",
            "larger than",
        ),
        (1000, slow, "max-transfer-time = 1", "takes too long"),
        (3, quick, "key = \"k\"", "TSIG record is missing"),
    ] {
        let config =
            secondary("a", &[endless_primary(count, pause)], "").replace("key = \"k\"\n", limit);
        reload(folder.write("s.toml", config), "s.toml");
        second.await_log(cause);
        assert_eq!(second.ask("www.a TXT"), "\"1\"");
    }
}

#[test]
fn rfc9432_a_catalog_adds_and_removes_secondaries() {
    let folder = Folder::new();
    let produce = |members: &[&str], notify: &str| {
        let member = |name: &&str| format!("{}{OPEN}member-of = \"cat\"\n", zone_table(name));
        let catalog = format!(
            "[[zone]]\nname = \"cat\"\ncatalog = \"producer\"\nallow-transfer = [\"key:k\"]\n{notify}\n"
        );
        folder.write(
            "p.toml",
            [
                SERVER,
                KEY,
                &catalog,
                &members.iter().map(member).collect::<String>(),
            ]
            .concat(),
        );
    };
    ["a", "b", "c"]
        .iter()
        .for_each(|name| _ = folder.zone(name, 1, "@ TXT x"));
    produce(&["a", "b"], "");
    let first = folder.serve("-c p.toml");
    let second = folder
        .write(
            "s.toml",
            secondary("cat", &[first.address], "catalog = \"consumer\""),
        )
        .serve("-c s.toml");
    ["a TXT", "b TXT"]
        .iter()
        .for_each(|question| second.await_answer(question, "\"x\""));

    produce(&["b", "c"], &format!("notify = [\"{}\"]", second.address));
    reload(&folder, "p.toml");
    second.await_answer("c TXT", "\"x\"");
    assert_eq!(second.ask("a TXT"), "REFUSED");

    let serial = first.serial("cat");
    drop((first, second));
    let second = folder.serve("-c s.toml");
    assert_eq!(
        ["a", "b", "c"].map(|name| second.ask(&format!("{name} TXT"))),
        ["REFUSED", "\"x\"", "\"x\""]
    );
    assert_eq!(folder.serve("-c p.toml").serial("cat"), serial);
}

#[test]
fn rfc9432_members_change_hands_only_by_the_rules() {
    let folder = Folder::new();
    let catalog = |name: &str| {
        folder.write(
            &format!("{name}.zone"),
            "@ 1 SOA a b 1 1 1 99 1\n NS a\nversion TXT 2",
        );
        zone_table(name) + OPEN
    };
    primary(
        folder.zone("a", 1, "@ TXT theirs"),
        &(catalog("one") + &catalog("two")),
    );
    let first = folder.serve("-c p.toml");
    let consumer = |name| secondary(name, &[first.address], "catalog = \"consumer\"\n");
    let config = consumer("one")
        + &consumer("two").replace(SERVER, "").replace(KEY, "")
        + &zone_table("own");
    let second = folder
        .zone("own", 1, "@ TXT ours")
        .write("s.toml", config)
        .serve("-c s.toml");
    let change = |catalog: &str, update: &str| {
        assert_eq!(first.update(catalog, update), Rcode::NOERROR);
        second.await_answer(
            &format!("{catalog} SOA"),
            &first.ask(&format!("{catalog} SOA")),
        );
    };
    let holder = |catalog: &str| {
        eventually(|| {
            folder
                .run("status -c s.toml")
                .out
                .contains(&format!("serving; from {catalog}."))
        })
    };

    change("two", "+ m.zones PTR a.; + n.zones PTR own.");
    holder("two");
    change("one", "+ m.zones PTR a.");
    change("two", "- version TXT 2; - m.zones PTR a.");
    second.await_log("the catalog is broken");
    holder("two");
    change(
        "two",
        "+ version TXT 2; + m.zones PTR a.; + coo.m.zones PTR one.",
    );
    holder("one");
    assert_eq!(
        [second.ask("a TXT"), second.ask("own TXT")],
        ["\"theirs\"", "\"ours\""]
    );

    let transfers = || first.log().matches("sent a. serial 1 by AXFR").count();
    eventually(|| transfers() == 1);
    change("one", "- m.zones PTR a.; + fresh.zones PTR a.");
    eventually(|| transfers() == 2);
}
