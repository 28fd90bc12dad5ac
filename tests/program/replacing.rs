//! `serve --replace`.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use zonecut_wire::Rcode;

use crate::harness::*;
use crate::signing::{configure, export, start};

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
        .write("z.toml", &config)
        .write("b.zone", "broken")
        .zone("a", 2, "edit TXT t");
    let run = folder.run(&format!("serve {REPLACE}"));
    assert!(
        run.status == 1 && run.err.contains("`b.` would not be served"),
        "{run:?}"
    );
    assert_eq!(server.update("a", "+ new TXT t"), Rcode::NOERROR);
    assert_eq!(server.ask("www.b A"), "192.0.2.2");
    eventually(|| folder.run("zone history a -c z.toml").status == 0);

    folder.zone("b", 2, "");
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

#[test]
fn a_reload_upgrades_only_to_another_program() {
    let (folder, server) = start("");
    assert!(
        folder
            .run("reload --upgrade -c z.toml")
            .out
            .starts_with("a.: ")
    );
    fs::copy(env!("CARGO_BIN_EXE_zonecut"), folder.path("new")).unwrap();
    // The file is busy while a child that another test is starting has it open.
    let mut command = std::process::Command::new(folder.path("new"));
    command
        .args(["reload", "--upgrade", "-c"])
        .arg(folder.path("z.toml"));
    let mut output = None;
    eventually(|| {
        output = command.stderr(std::process::Stdio::null()).output().ok();
        output.is_some()
    });
    let (text, client) = (
        String::from_utf8(output.unwrap().stdout).unwrap(),
        Client(server.address),
    );
    let pid = text.split(' ').nth(1).unwrap();
    let outcome = (
        server.wait(),
        client.ask("www.a A"),
        folder.run("health -c z.toml").status,
    );
    signal(pid, "KILL");
    assert_eq!(outcome, (Some(0), "192.0.2.1".into(), 0));
}
