//! `serve --replace`.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use zonecut_wire::Rcode;

use crate::harness::*;
use crate::signing::{KEYS, configure, export, start};
use crate::transports::{ENCRYPTED, certify};

const REPLACE: &str = "-c z.toml --replace";

#[track_caller]
fn replace(folder: &Folder, old: Server) -> Server {
    let new = folder.serve(REPLACE);
    assert_eq!((old.address, old.wait()), (new.address, Some(0)));
    new
}

#[test]
fn no_query_or_update_is_lost_while_the_server_is_replaced() {
    let (folder, first) = start("sign = true");
    let (client, is_over) = (Client(first.address), AtomicBool::new(false));
    let more = |count: &u32| *count == 0 || !is_over.load(Ordering::Relaxed);
    let (count, _last) = thread::scope(|scope| {
        scope.spawn(|| {
            for _ in (0..).take_while(more) {
                assert_eq!(client.ask("www.a A"), "192.0.2.1");
                assert_eq!(
                    brief(&client.connect().send(&query("www.a A")).receive()),
                    "192.0.2.1"
                );
            }
        });
        let updates = scope.spawn(|| {
            let add = |n: &u32| {
                assert_eq!(client.update("a", &format!("+ u{n} TXT t")), Rcode::NOERROR);
                assert_eq!(client.ask(&format!("u{n}.a TXT")), "\"t\"");
            };
            (0..).take_while(more).inspect(add).count()
        });
        let last = (0..5).fold(first, |old, threads| {
            let text = fs::read_to_string(folder.path("z.toml")).unwrap();
            let (head, tail) = text.split_once("threads = ").unwrap();
            folder.write(
                "z.toml",
                format!("{head}threads = {}{}", threads % 3 + 1, &tail[1..]),
            );
            replace(&folder, old)
        });
        is_over.store(true, Ordering::Relaxed);
        (updates.join().unwrap(), last)
    });
    assert_eq!(export(&folder).matches(" IN TXT ").count(), count);
}

#[test]
fn the_old_server_goes_on_if_the_new_one_fails() {
    let (folder, server) = start("sign = true");
    let config = fs::read_to_string(folder.path("z.toml")).unwrap() + &zone_table("b");
    folder
        .zone("b", 1, "www A 192.0.2.2")
        .write("z.toml", &config)
        .run("reload -c z.toml");
    assert_eq!(
        folder
            .write("z.toml", "[server")
            .run(&format!("serve {REPLACE}"))
            .status,
        1
    );

    // This shows only once the new one has loaded the store, and has written to it.
    folder
        .write(
            "z.toml",
            config.replace("file = \"b.zone\"", "primaries = [\"127.0.0.1:1\"]"),
        )
        .zone("a", 2, "edit TXT t");
    let run = folder.run(&format!("serve {REPLACE}"));
    assert!(
        run.status == 1 && run.err.contains("`b.` would not be served"),
        "{run:?}"
    );
    assert_eq!(server.update("a", "+ new TXT t"), Rcode::NOERROR);
    assert_eq!(server.ask("www.b A"), "192.0.2.2");
    eventually(|| folder.run("zone history a -c z.toml").status == 0);

    folder.write("z.toml", &config).zone("b", 2, "");
    let _server = replace(&folder, server);
    assert!(export(&folder).contains("new.a.") && export(&folder).contains("edit.a."));
}

#[test]
fn an_update_waits_for_a_successor_that_dies_at_the_last_step() {
    let (folder, server) = start("");
    let mut stream = UnixStream::connect(folder.path("z.state/control.sock")).unwrap();
    let mut lines = BufReader::new(stream.try_clone().unwrap()).lines();
    for (words, answer) in [
        ("[\"replace\",1]", "offer"),
        ("\"send\"\n\"freeze\"", "frozen"),
        ("\"ready\"", "stopped"),
    ] {
        writeln!(stream, "{words}").unwrap();
        assert!(lines.next().unwrap().unwrap().contains(answer));
        if answer == "frozen" {
            assert_eq!(server.ask("www.a A"), "192.0.2.1");
            assert!(
                folder
                    .run("reload -c z.toml")
                    .err
                    .contains("being replaced")
            );
            assert!(
                folder
                    .run(&format!("serve {REPLACE}"))
                    .err
                    .contains("another process is replacing it")
            );
        }
    }
    let mut connection = server.connect();
    connection.send(&update("a", "+ new TXT t"));
    drop((stream, lines));
    assert_eq!(connection.receive().rcode(), Rcode::NOERROR);
    assert_eq!(server.ask("new.a TXT"), "\"t\"");
}

#[test]
fn the_cache_and_a_secondarys_copy_change_hands() {
    let (upstream, primary) = start("");
    upstream.zone("b", 1, "www A 192.0.2.2");
    configure(&upstream, &zone_table("b"));
    upstream.run("reload -c z.toml");
    let (folder, at) = (Folder::new(), primary.address);
    let resolver = format!(
        "[resolver]\ndnssec = false\nquery-loopback = true\n[[resolver.forward]]\nname = \".\"\nservers = [\"{at}\"]\nstub = true"
    );
    folder.write(
        "z.toml",
        format!("{SERVER}[[zone]]\nname = \"a\"\nprimaries = [\"{at}\"]\n{resolver}"),
    );
    // With no server to replace, it just starts.
    let server = folder.serve(REPLACE);
    server.await_answer("www.a A", "192.0.2.1");
    let cached = |server: &Server| brief(&server.over_udp(&recursive("www.b A")));
    assert_eq!(cached(&server), "192.0.2.2");
    drop(primary);
    let server = replace(&folder, server);
    assert_eq!(
        [server.ask("www.a A"), cached(&server)],
        ["192.0.2.1", "192.0.2.2"]
    );
}

/// A server that is no child of the test.
struct Stray(String);

impl Drop for Stray {
    fn drop(&mut self) {
        signal(&self.0, "KILL");
    }
}

/// Runs `reload --upgrade` with a copy of the program, from another folder, to the end of its output.
fn upgrade(folder: &Folder) -> std::process::Output {
    let program = folder.write("other/z", "").path("other/zonecut");
    fs::copy(env!("CARGO_BIN_EXE_zonecut"), &program).unwrap();
    let mut command = std::process::Command::new(program);
    command
        .args(["reload", "--upgrade", "-c", "../z.toml"])
        .current_dir(folder.path("other"));
    // The file is busy while a child that another test is starting has it open.
    let mut output = None;
    eventually(|| {
        output = command.output().ok();
        output.is_some()
    });
    output.unwrap()
}

#[test]
fn a_reload_upgrades_to_another_program_with_the_options_and_the_log_of_the_old() {
    let folder = Folder::new();
    let forward = "[[resolver.forward]]\nname = \".\"\nservers = [\"127.0.0.1:1\"]";
    folder
        .write(
            "z.toml",
            format!("[server]\nlisten = [\"192.0.2.254:53\"]\n{forward}"),
        )
        .write("list", "ads.test\n")
        .zone("a", 1, "www A 192.0.2.1")
        .zone("b", 1, "www A 192.0.2.2");
    let server = folder
        .serve("-c z.toml --listen 127.0.0.1:0 --threads 1 --block list --zone b=b.zone a.zone");
    let blocked = brief(&server.over_udp(&recursive("ads.test A")));
    let run = folder.run("reload --upgrade -c z.toml");
    assert!(run.out.contains("a.: "), "{run:?}");

    let failed = upgrade(folder.write("a.zone", "broken"));
    let said = String::from_utf8_lossy(&failed.stderr);
    assert!(
        !failed.status.success() && said.contains("`a.zone` would not be served"),
        "{said}"
    );

    let text = String::from_utf8(upgrade(folder.zone("a", 2, "www A 192.0.2.3")).stdout).unwrap();
    let new = Stray(text.split(' ').nth(1).unwrap().into());
    eventually(|| server.log().matches("listening on").count() == 2);
    let client = Client(server.address);
    assert_eq!(server.wait(), Some(0));
    assert_eq!(
        [client.ask("www.a A"), client.ask("www.b A")],
        ["192.0.2.3", "192.0.2.2"]
    );
    assert_eq!(brief(&client.over_udp(&recursive("ads.test A"))), blocked);
    if cfg!(target_os = "linux") {
        let read = |name| fs::read_to_string(format!("/proc/{}/{name}", new.0)).unwrap();
        assert_eq!(read("stat").split(' ').nth(5), Some(&*new.0), "its session");
        assert!(read("cmdline").contains("--threads=1"));
    }
}

#[test]
fn a_refused_file_makes_the_new_server_give_up_before_it_writes() {
    let folder = Folder::new();
    let config = |keys| [SERVER, &zone_table("a"), keys, &zone_table("b")].concat();
    folder.zone("a", 1, "").zone("b", 1, "");
    let server = folder.write("z.toml", config("")).serve("-c z.toml");
    folder
        .write("z.toml", config("sign = true\n"))
        .write("b.zone", "broken");
    let run = folder.run(&format!("serve {REPLACE}"));
    assert!(
        run.err.contains("b.zone:1") && run.err.contains("`b.` would not be served"),
        "{run:?}"
    );
    server.await_log("this one goes on");
    assert!(!folder.path(KEYS).exists() && !folder.path("z.state/store").exists());
    assert_eq!(
        (server.serial("a"), &*server.ask("a DNSKEY")),
        (1, "NOERROR")
    );

    // A zone that is stored does without its file.
    let server = replace(folder.zone("b", 1, ""), server);
    let server = replace(folder.write("a.zone", "broken"), server);
    assert_eq!(server.ask("a NS"), "ns.net.");
}

#[cfg(target_os = "linux")]
#[test]
fn addresses_that_cannot_be_taken_over_are_refused_with_their_cause() {
    let (folder, server) = start("");
    let port = server.address.port();
    for (address, more, cause) in [
        ("eht0", "", "no address in `listen` can be served"),
        ("192.0.2.254", "", "no address in `listen` can be served"),
        ("0.0.0.0", "", "to or from a wildcard, so restart"),
        (
            "127.0.0.1",
            "state-dir = \"new\"",
            "to change `state-dir`, stop",
        ),
        ("lo", "state-dir = \"new\"", "to change `state-dir`, stop"),
    ] {
        // The interface has an IPv6 address too.
        let _taken = std::net::TcpListener::bind(("::1", port));
        let text = format!(
            "[server]\nlisten = [\"{address}:{port}\"]\n{more}\n{}",
            zone_table("a")
        );
        let run = folder
            .write("z.toml", text)
            .run(&format!("serve {REPLACE}"));
        assert!(run.status == 1 && run.err.contains(cause), "{run:?}");
        assert_eq!(server.ask("www.a A"), "192.0.2.1");
    }
}

#[test]
fn a_sighup_during_the_change_goes_to_the_new_server() {
    for moment in ["offer", "frozen", "stopped"] {
        let (folder, server) = start("");
        let mut stream = UnixStream::connect(folder.path("z.state/control.sock")).unwrap();
        let mut lines = BufReader::new(stream.try_clone().unwrap()).lines();
        for (words, answer) in [
            ("[\"replace\",1]", "offer"),
            ("\"send\"\n\"freeze\"", "frozen"),
            ("\"ready\"", "stopped"),
            ("\"serving\"", "reload"),
        ] {
            writeln!(stream, "{words}").unwrap();
            assert!(lines.next().unwrap().unwrap().contains(answer), "{moment}");
            if answer == moment {
                server.signal("HUP");
                thread::sleep(Duration::from_millis(500));
            }
        }
    }
}

#[test]
fn the_new_server_reloads_for_a_sighup_that_came_after_it_read_its_files() {
    let (folder, old) = start("");
    old.signal("STOP");
    let new = thread::scope(|scope| {
        let new = scope.spawn(|| folder.serve(REPLACE));
        thread::sleep(Duration::from_millis(500));
        configure(folder.zone("b", 1, "www A 192.0.2.2"), &zone_table("b"));
        old.signal("HUP");
        old.signal("CONT");
        new.join().unwrap()
    });
    assert_eq!(old.wait(), Some(0));
    new.await_answer("www.b A", "192.0.2.2");
}

#[test]
fn a_quic_client_that_has_vanished_holds_nobody_up() {
    let folder = Folder::new();
    certify(&folder, false);
    let keys = "drain-timeout = 60\nquic-idle-timeout = 60\n";
    let text = [SERVER, ENCRYPTED, keys, &zone_table("a")].concat();
    let old = folder
        .zone("a", 1, "")
        .write("z.toml", text)
        .serve("-c z.toml");
    let (address, authority) = (old.address_of("QUIC"), fs::read(folder.path("cert.pem")));
    let trust = zonecut_net::Trust::new("ns.test", Some(&authority.unwrap())).unwrap();
    // Nothing is acknowledged once this runtime stands still.
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap();
    let mut request = query("a NS");
    request[1] = 0;
    let _vanished = runtime.block_on(async {
        let mut stream = zonecut_net::client::over_quic(address, &trust, &request)
            .await
            .unwrap();
        zonecut_net::client::read_message(&mut stream)
            .await
            .unwrap();
        stream
    });
    let _new = folder.serve(REPLACE);
    let began = Instant::now();
    let run = folder.run(&format!(
        "query @{address} --quic --tls-name ns.test --tls-ca cert.pem a. NS"
    ));
    assert!(
        run.status == 0 && began.elapsed() < Duration::from_secs(5),
        "{run:?}"
    );
    assert_eq!(old.wait(), Some(0));
}
