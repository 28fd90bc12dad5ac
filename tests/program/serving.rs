use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use zonecut_wire::{Flags, Rtype};

use crate::harness::*;

#[test]
fn zones_from_the_command_line_are_served_and_a_refused_one_gets_servfail() {
    let folder = Folder::new();
    folder
        .zone("a", 1, "www A 192.0.2.1")
        .zone("bad", 1, "x A")
        .write("plain", "@ 1 SOA a b 7 1 1 1 1\n NS a");
    let server = folder.serve("a.zone bad.zone --zone b=plain --listen 127.0.0.1:0");
    assert_eq!(server.ask("www.a A"), "192.0.2.1");
    assert_eq!(
        brief(&server.connect().send(&query("b NS")).receive()),
        "a.b."
    );
    assert_eq!(
        [server.ask("bad SOA"), server.ask("other SOA")],
        ["SERVFAIL", "REFUSED"]
    );
    assert!(server.log().contains("bad.zone:5"));
    server.signal("TERM");
    assert_eq!(server.wait(), Some(0));
}

#[test]
fn a_server_that_cannot_start_says_why() {
    let folder = Folder::new();
    folder
        .zone("a", 1, "")
        .write("plain", "@ 1 NS a")
        .write("z.toml", SERVER);
    let first = folder.serve("-c z.toml");
    for (arguments, cause) in [
        (
            format!("serve a.zone --listen {}", first.address),
            "stop the program that has the port",
        ),
        ("serve -c z.toml".into(), "another server uses"),
        (
            "serve plain --listen 127.0.0.1:0".into(),
            "does not say which zone",
        ),
    ] {
        let run = folder.run(&arguments);
        assert!(run.status == 1 && run.err.contains(cause), "{run:?}");
    }
}

#[test]
fn the_server_settings_take_effect() {
    let folder = Folder::new();
    let settings = "max-udp-size = 600\nidentity = \"ns7\"\nversion = \"\"\ntcp-idle-timeout = 1\n";
    folder
        .zone("a", 1, "$GENERATE 1-40 big A 192.0.2.$")
        .write("z.toml", [SERVER, settings, &zone_table("a")].concat());
    let server = folder.serve("-c z.toml");
    assert!(
        server
            .over_udp(&query("big.a A"))
            .header
            .flags
            .has(Flags::TC)
    );
    let chaos = |name: &str| {
        let mut wire = query(&format!("{name} TXT"));
        wire[name.len() + 17] = 3;
        server
            .over_udp(&wire)
            .answer
            .pop()
            .map(|record| record.data.to_vec())
    };
    assert_eq!(
        [chaos("id.server"), chaos("version.bind")],
        [Some(b"\x03ns7".to_vec()), None]
    );
    assert_eq!(server.connect().0.read(&mut [0]).unwrap(), 0);
}

#[test]
fn a_transfer_is_streamed_to_those_allowed_and_the_connection_goes_on() {
    let folder = Folder::new();
    let config = [
        SERVER,
        &zone_table("a"),
        "allow-transfer = [\"127.0.0.1\"]\n",
        &zone_table("b"),
    ]
    .concat();
    let server = folder
        .zone("a", 1, "$GENERATE 1-20000 h$ TXT x")
        .zone("b", 1, "")
        .write("z.toml", config)
        .serve("-c z.toml");
    let mut connection = server.connect();
    connection.send(&query("a AXFR")).send(&query("b AXFR"));
    let mut records = connection.receive().answer;
    while records.last().unwrap().rtype != Rtype::SOA {
        records.extend(connection.receive().answer);
    }
    assert_eq!(
        (records.len(), brief(&connection.receive())),
        (20_003, "REFUSED".into())
    );
}

#[test]
fn reload_reports_each_zone_and_keeps_the_last_good_version() {
    let folder = Folder::new();
    let config = |zones: &[&str]| {
        SERVER.to_owned()
            + &zones
                .iter()
                .map(|zone| zone_table(zone))
                .collect::<String>()
    };
    for zone in ["a", "b", "c", "d"] {
        folder.zone(zone, 1, "@ TXT old");
    }
    let server = folder
        .write("z.toml", config(&["a", "b", "c"]))
        .serve("-c z.toml");

    folder
        .zone("a", 2, "@ TXT new")
        .zone("b", 2, "@ TXT new\nx A")
        .write("z.toml", config(&["a", "b", "d"]));
    let run = folder.run("reload -c z.toml");
    let expected = "a.: loaded, serial 2, 3 records\nb.: refused, and serial 1 stays\nd.: loaded, serial 1, 3 records\nc.: removed\n";
    assert_eq!(
        (run.status, &run.out[..], run.err.contains("b.zone:6")),
        (1, expected, true)
    );
    let texts = || ["a", "b", "c", "d"].map(|zone| server.ask(&format!("{zone} TXT")));
    assert_eq!(texts(), ["\"new\"", "\"old\"", "REFUSED", "\"old\""]);

    folder.write("z.toml", "nonsense");
    server.signal("HUP");
    server.await_log("the last good one stays");
    assert_eq!(texts(), ["\"new\"", "\"old\"", "REFUSED", "\"old\""]);
}

#[test]
fn a_file_that_loses_its_name_leaves_its_zone_serving() {
    let folder = Folder::new();
    let server = folder
        .zone("a", 1, "@ TXT old")
        .serve("a.zone --listen 127.0.0.1:0");
    folder.write("a.zone", "");
    server.signal("HUP");
    server.await_log("serial 1 stays");
    assert_eq!(server.ask("a TXT"), "\"old\"");
}

#[test]
fn a_change_in_an_included_file_is_seen_and_an_untouched_zone_is_not_read_again() {
    let folder = Folder::new();
    folder
        .zone("a", 1, "$INCLUDE part")
        .write("part", "@ TXT old")
        .zone("b", 1, "");
    let server = folder
        .write(
            "z.toml",
            [SERVER, &zone_table("a"), &zone_table("b")].concat(),
        )
        .serve("-c z.toml");
    eventually(|| {
        thread::sleep(std::time::Duration::from_millis(200));
        folder.run("reload -c z.toml").out == "a.: unchanged\nb.: unchanged\n"
    });
    let run = folder.write("part", "@ TXT new").run("reload -c z.toml");
    assert_eq!(
        (&run.out[..], &server.ask("a TXT")[..]),
        (
            "a.: loaded, serial 1, 3 records\nb.: unchanged\n",
            "\"new\""
        )
    );
}

#[test]
fn no_query_is_lost_or_half_answered_during_reloads() {
    let folder = Folder::new();
    let version = |n| format!("$GENERATE 1-3000 h$ TXT x\nwww CNAME v{n}\nv{n} TXT {n}");
    let server = folder
        .zone("a", 1, &version(1))
        .write("z.toml", SERVER.to_owned() + &zone_table("a"))
        .serve("-c z.toml");
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            let sound: Vec<_> = (1..10).map(|n| format!("v{n}.a., \"{n}\"")).collect();
            while !done.load(Ordering::Relaxed) {
                assert!(sound.contains(&server.ask("www.a TXT")));
            }
        });
        let statuses: Vec<_> = (2..10)
            .map(|n| {
                folder
                    .zone("a", n, &version(n))
                    .run("reload -c z.toml")
                    .status
            })
            .collect();
        done.store(true, Ordering::Relaxed);
        assert_eq!(statuses, [0; 8]);
    });
    assert_eq!(server.ask("www.a TXT"), "v9.a., \"9\"");
}

#[cfg(target_os = "linux")]
#[test]
fn the_control_socket_is_the_owners_alone_however_long_its_path() {
    let (folder, state) = (Folder::new(), "deep-".repeat(30));
    folder.write("z.toml", format!("{SERVER}state-dir = \"{state}\""));
    assert!(
        folder
            .run("reload -c z.toml")
            .err
            .contains("is one running")
    );
    let _server = folder.serve("-c z.toml");
    assert_eq!(folder.run("reload -c z.toml").status, 0);
    let mode = folder
        .path(&state)
        .join("control.sock")
        .metadata()
        .unwrap()
        .permissions()
        .mode();
    assert_eq!(mode & 0o777, 0o600);
}
