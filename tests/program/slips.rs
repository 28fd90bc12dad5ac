//! An operator's slips, changes of role, and the commands that mend things.

use std::fs;
use std::net::{SocketAddr, UdpSocket};

use zonecut_wire::{Message, Rcode};

use crate::harness::*;

const OPEN: &str = "allow-transfer = [\"127.0.0.1\"]\n";
const UPDATES: &str = "allow-update = [\"127.0.0.1\"]\n";

fn primary(more: &str) -> String {
    [&zone_table("a"), OPEN, more].concat()
}

fn secondary(primary: SocketAddr, more: &str) -> String {
    format!("[[zone]]\nname = \"a\"\nprimaries = [\"{primary}\"]\n{more}\n")
}

fn serve(folder: &Folder, name: &str, tables: &str) -> Server {
    let folder = folder.write(&format!("{name}.toml"), [SERVER, tables].concat());
    folder.serve(&format!("-c {name}.toml"))
}

fn reconfigure(folder: &Folder, name: &str, tables: &str) -> Run {
    let folder = folder.write(&format!("{name}.toml"), [SERVER, tables].concat());
    folder.run(&format!("reload -c {name}.toml"))
}

#[track_caller]
fn command(folder: &Folder, words: &str) -> Run {
    let run = folder.run(words);
    assert_eq!(run.status, 0, "{run:?}");
    run
}

/// The primary `p` and its secondary `s`, which has its copy.
fn pair(primary_keys: &str, secondary_keys: &str) -> (Folder, Server, Server) {
    let folder = Folder::new();
    let first = serve(
        folder.zone("a", 1, "www TXT 1"),
        "p",
        &primary(primary_keys),
    );
    let second = serve(&folder, "s", &secondary(first.address, secondary_keys));
    second.await_answer("www.a TXT", "\"1\"");
    (folder, first, second)
}

#[test]
fn a_forgotten_serial_costs_one_whole_transfer_even_across_a_restart() {
    let (folder, first, second) = pair("", "");
    drop(first);
    let first = serve(folder.zone("a", 1, "www TXT 2"), "p", &primary(""));
    command(folder.zone("a", 2, "www TXT 2"), "reload -c p.toml");
    reconfigure(&folder, "s", &secondary(first.address, ""));
    second.await_answer("www.a TXT", "\"2\"");
    first.await_log("serial 2 by AXFR");

    command(folder.zone("a", 3, "www TXT 3"), "reload -c p.toml");
    command(&folder, "zone refresh a -c s.toml");
    first.await_log("serial 3 by IXFR");
}

#[test]
fn retransfer_takes_a_lower_serial_and_refresh_does_not() {
    let (folder, _first, second) = pair("", "");
    command(folder.zone("a", 0, "www TXT 2"), "reload -c p.toml");
    command(&folder, "zone refresh a -c s.toml");
    second.await_log("its serial 0 is not later than ours");
    command(&folder, "zone retransfer a -c s.toml");
    second.await_answer("www.a TXT", "\"2\"");
    eventually(|| folder.run("status -c s.toml").out.trim_end().ends_with('Z'));
    for wrong in [
        "refresh a -c p.toml",
        "reset a -c s.toml",
        "notify a -c p.toml",
    ] {
        assert_eq!(folder.run(&format!("zone {wrong}")).status, 1);
    }
}

#[test]
fn ixfr_can_be_turned_off_on_either_side() {
    for (theirs, ours) in [("ixfr = false", ""), ("", "ixfr = false")] {
        let (folder, first, _second) = pair(theirs, ours);
        command(folder.zone("a", 2, "www TXT 2"), "reload -c p.toml");
        command(&folder, "zone refresh a -c s.toml");
        first.await_log("serial 2 by AXFR");
    }
}

#[test]
fn a_serial_that_is_kept_here_cannot_be_forgotten_or_go_back() {
    let folder = Folder::new();
    let server = serve(
        folder.zone("a", 7, ""),
        "p",
        &primary("serial = \"increment\""),
    );
    command(folder.zone("a", 7, "www TXT 1"), "reload -c p.toml");
    assert_eq!(server.serial("a"), 8);
    reconfigure(
        folder.zone("a", 7, "www TXT 2"),
        "p",
        &primary("serial = \"date\""),
    );
    let by_date = server.serial("a");
    assert!(by_date > 2_026_000_000 && by_date.is_multiple_of(100));

    drop(server);
    fs::remove_dir_all(folder.path("p.state/store")).unwrap();
    assert!(serve(&folder, "p", &primary("")).serial("a") > by_date);
}

#[test]
fn a_copy_is_kept_through_a_typo_and_a_restart_until_it_is_purged() {
    let (folder, first, second) = pair("", "");
    let tables = secondary(first.address, "");
    drop((first, second));
    let second = serve(&folder, "s", &tables.replace("\"a\"", "\"b\""));
    assert!(
        folder
            .run("status -c s.toml")
            .out
            .contains("its copy is kept")
    );
    reconfigure(&folder, "s", &tables);
    assert_eq!(second.ask("www.a TXT"), "\"1\"");
    reconfigure(&folder, "s", "");
    command(&folder, "zone purge a -c s.toml");
    reconfigure(&folder, "s", &tables);
    assert_eq!(second.ask("www.a TXT"), "SERVFAIL");
}

#[test]
fn a_promotion_needs_a_file_that_is_no_older_than_the_copy() {
    let (folder, first, second) = pair(UPDATES, "");
    first.update("a", "+ new TXT 2");
    command(&folder, "zone refresh a -c s.toml");
    second.await_answer("new.a TXT", "\"2\"");
    for (tables, cause) in [
        (primary("").replace("a.zone", "missing"), "refused"),
        (primary(""), "before the zone's 2"),
    ] {
        let run = reconfigure(&folder, "s", &tables);
        assert!(run.status == 1 && run.out.contains(cause), "{run:?}");
        assert!(folder.run("status -c s.toml").out.contains("secondary"));
        assert_eq!(second.ask("new.a TXT"), "\"2\"");
    }
    command(&folder, "zone reset a -c s.toml");
    assert_eq!(
        (&second.ask("new.a TXT")[..], second.serial("a")),
        ("NXDOMAIN", 3)
    );
}

#[test]
fn failing_over_and_back_without_a_file_revives_nothing() {
    let (folder, first, second) = pair(UPDATES, "");
    first.update("a", "+ old TXT 2");
    command(&folder, "zone refresh a -c s.toml");
    second.await_answer("old.a TXT", "\"2\"");
    let stored = format!("[[zone]]\nname = \"a\"\nstored = true\n{OPEN}{UPDATES}");
    assert_eq!(reconfigure(&folder, "s", &stored).status, 0);
    assert_eq!(second.update("a", "- old TXT 2"), Rcode::NOERROR);
    reconfigure(&folder, "p", &secondary(second.address, ""));
    first.await_answer("old.a TXT", "NXDOMAIN");

    drop(first);
    let first = serve(&folder, "p", &stored);
    assert_eq!(first.update("a", "+ new TXT 3"), Rcode::NOERROR);
    assert_eq!(
        (&first.ask("old.a TXT")[..], first.serial("a")),
        ("NXDOMAIN", 4)
    );
}

#[test]
fn an_edited_export_is_what_is_served_with_the_updates_since() {
    let folder = Folder::new();
    let server = serve(folder.zone("a", 1, ""), "p", &primary(UPDATES));
    server.update("a", "+ changed TXT 1; + deleted TXT 1");
    let export = folder.run("zone export a -c p.toml").out;
    server.update("a", "+ later TXT 1");
    let lines = export.lines().filter(|line| !line.starts_with("deleted"));
    let edited: String = lines
        .map(|line| line.replace("\"1\"", "2") + "\n")
        .collect();
    command(folder.write("a.zone", edited), "reload -c p.toml");
    let all = || ["changed", "deleted", "later"].map(|name| server.ask(&format!("{name}.a TXT")));
    assert_eq!(all(), ["\"2\"", "NXDOMAIN", "\"1\""]);
    command(&folder, "zone reset a -c p.toml");
    assert_eq!(all(), ["\"2\"", "NXDOMAIN", "NXDOMAIN"]);
}

#[test]
fn a_rollback_is_told_of_until_the_file_is_the_zone_again() {
    let folder = Folder::new();
    let server = serve(folder.zone("a", 1, "www TXT 1"), "p", &primary(""));
    command(
        folder.zone("a", 2, "www TXT 2\nother TXT 2"),
        "reload -c p.toml",
    );
    command(&folder, "zone rollback a 1 -c p.toml");
    assert!(
        command(&folder, "reload -c p.toml")
            .err
            .contains("has been rolled back")
    );
    let run = command(
        folder.zone("a", 2, "www TXT 3\nother TXT 2"),
        "reload -c p.toml",
    );
    assert_eq!((&run.err[..], server.serial("a")), ("", 4));
    assert_eq!(
        [server.ask("www.a TXT"), server.ask("other.a TXT")],
        ["\"3\"", "\"2\""]
    );
}

#[test]
fn a_reload_takes_up_a_store_that_has_been_restored() {
    let folder = Folder::new();
    serve(folder.zone("a", 1, ""), "p", &primary(UPDATES)).update("a", "+ new TXT 1");
    fs::rename(folder.path("p.state/store"), folder.path("saved")).unwrap();
    fs::create_dir(folder.path("p.state/store")).unwrap();
    let server = serve(
        folder.write("p.state/store/zones.db", "noise"),
        "p",
        &primary(UPDATES),
    );
    assert_eq!(server.ask("new.a TXT"), "SERVFAIL");
    fs::remove_dir_all(folder.path("p.state/store")).unwrap();
    fs::rename(folder.path("saved"), folder.path("p.state/store")).unwrap();
    command(&folder, "reload -c p.toml");
    assert_eq!(
        (&server.ask("new.a TXT")[..], server.serial("a")),
        ("\"1\"", 2)
    );
}

#[test]
fn a_backup_serves_as_a_state_folder_and_a_new_one_is_warned_of() {
    let (folder, tables) = (Folder::new(), primary(&format!("{UPDATES}sign = true")));
    let server = serve(folder.zone("a", 1, ""), "p", &tables);
    assert!(server.log().contains("the state folder `p.state` is new"));
    server.update("a", "+ new TXT 1");
    command(&folder, "backup b.state -c p.toml");
    assert!(
        folder
            .run("backup b.state -c p.toml")
            .err
            .contains("in the way")
    );
    let other = serve(&folder, "b", &tables);
    assert!(!other.log().contains("WARN"));
    let [own, copy] =
        ["p", "b"].map(|name| folder.run(&format!("zone export a -c {name}.toml")).out);
    assert_eq!(
        (own, other.update("a", "+ more TXT 1")),
        (copy, Rcode::NOERROR)
    );
    assert!(other.serial("a") > server.serial("a") + 10_000);
}

#[test]
fn a_refused_update_reaches_the_log_and_the_status() {
    let folder = Folder::new();
    let rule = "allow-update = [{ from = \"127.0.0.1\", types = [\"A\"] }]";
    let server = serve(folder.zone("a", 1, ""), "p", &primary(rule));
    assert_eq!(server.update("a", "+ new TXT 1"), Rcode::REFUSED);
    let text = "an update for a. from 127.0.0.1 gets REFUSED";
    server.await_log(text);
    assert!(folder.run("status -c p.toml").out.contains(text));
}

#[test]
fn each_peer_has_its_own_key_and_notify_can_be_sent_again() {
    let key = |name| {
        format!("[[key]]\nname = \"{name}\"\nalgorithm = \"hmac-sha256\"\nsecret = \"c2VjcmV0\"\n")
    };
    let (folder, keys, socket) = (
        Folder::new(),
        key("one") + &key("two"),
        UdpSocket::bind("127.0.0.1:0").unwrap(),
    );
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let peer = |address| format!("[{{ address = \"{address}\", key = \"two\" }}]");
    let rules = format!(
        "allow-transfer = [\"key:two\"]\nnotify-key = \"one\"\nnotify = {}\n",
        peer(socket.local_addr().unwrap())
    );
    let first = serve(
        folder.zone("a", 1, "www TXT 1"),
        "p",
        &[keys.clone(), zone_table("a"), rules].concat(),
    );
    for _ in 0..2 {
        let mut wire = [0; 512];
        let size = socket.recv(&mut wire).unwrap();
        assert_eq!(
            Message::parse(&wire[..size])
                .unwrap()
                .additional
                .last()
                .unwrap()
                .owner
                .to_string(),
            "two."
        );
        command(&folder, "zone notify a -c p.toml");
    }
    let table = format!(
        "[[zone]]\nname = \"a\"\nkey = \"one\"\nprimaries = {}",
        peer(first.address)
    );
    serve(&folder, "s", &(keys + &table)).await_answer("www.a TXT", "\"1\"");
}

#[test]
fn the_check_of_zonemd_can_be_turned_off() {
    let (folder, digest) = (Folder::new(), "0".repeat(96));
    let first = serve(
        folder.zone("a", 1, &format!("@ ZONEMD 1 1 1 {digest}\nwww TXT 1")),
        "p",
        &primary(""),
    );
    let second = serve(&folder, "s", &secondary(first.address, ""));
    second.await_log("ZONEMD");
    reconfigure(
        &folder,
        "s",
        &secondary(first.address, "check-zonemd = false"),
    );
    second.await_answer("www.a TXT", "\"1\"");
}

#[test]
fn rfc9432_a_members_group_chooses_its_settings() {
    let folder = Folder::new();
    let tables = |groups: &str| {
        let member = primary(&format!(
            "member-of = \"cat\"\nmember-groups = [{groups}]\n"
        ));
        format!("{member}[[zone]]\nname = \"cat\"\ncatalog = \"producer\"\n{OPEN}")
    };
    let first = serve(folder.zone("a", 1, "www TXT 1"), "p", &tables("\"other\""));
    let consumer = "catalog = \"consumer\"\n[[zone.group]]\nname = \"signed\"\nsign = true";
    let second = serve(
        &folder,
        "s",
        &secondary(first.address, consumer).replace("\"a\"", "\"cat\""),
    );
    second.await_answer("www.a TXT", "\"1\"");
    assert_eq!(second.ask("a CDS"), "NOERROR");
    reconfigure(&folder, "p", &tables("\"other\", \"signed\""));
    command(&folder, "zone refresh cat -c s.toml");
    eventually(|| second.ask("a CDS") != "NOERROR");
}

#[test]
fn a_silent_primary_delays_only_its_own_zones() {
    let (folder, silent) = (
        Folder::new(),
        std::net::TcpListener::bind("127.0.0.1:0").unwrap(),
    );
    let first = serve(folder.zone("a", 1, "www TXT 1"), "p", &primary(""));
    let dead = silent.local_addr().unwrap();
    let others = (0..500).map(|n| secondary(dead, "").replace("\"a\"", &format!("\"z{n}\"")));
    let tables = others
        .chain([secondary(first.address, "")])
        .collect::<String>();
    serve(&folder, "s", &tables).await_answer("www.a TXT", "\"1\"");
}

#[test]
fn an_edit_of_the_file_is_announced() {
    let (folder, first, second) = pair("", "");
    let notify = format!("notify = [\"{}\"]", second.address);
    reconfigure(&folder, "p", &primary(&notify));
    for serial in 2..4 {
        command(folder.zone("a", serial, ""), "reload -c p.toml");
        second.await_answer("a SOA", &first.ask("a SOA"));
    }
}

#[test]
fn a_zone_that_had_no_file_refuses_a_stale_one_even_after_a_restart() {
    let (folder, first, second) = pair(UPDATES, "");
    first.update("a", "+ new TXT 2");
    command(&folder, "zone refresh a -c s.toml");
    second.await_answer("new.a TXT", "\"2\"");
    reconfigure(&folder, "s", "[[zone]]\nname = \"a\"\nstored = true");
    drop(second);
    let second = serve(&folder, "s", &primary(""));
    second.await_log("before the zone's 2");
    assert_eq!(second.ask("new.a TXT"), "\"2\"");
}

#[test]
fn a_later_export_does_not_hide_the_one_that_was_edited() {
    let folder = Folder::new();
    let server = serve(folder.zone("a", 1, ""), "p", &primary(UPDATES));
    server.update("a", "+ first TXT 1");
    let export = folder.run("zone export a -c p.toml").out;
    server.update("a", "+ second TXT 1");
    command(&folder, "zone export a -c p.toml");
    let edited = format!("; Mine.\n\n{}", export.replace("\"1\"", "2"));
    let raised = edited.replace(" 2 3600 ", " 3 3600 ");
    assert!(
        folder
            .write("a.zone", raised)
            .run("reload -c p.toml")
            .out
            .contains("cannot be told")
    );
    command(folder.write("a.zone", edited), "reload -c p.toml");
    assert_eq!(
        [server.ask("first.a TXT"), server.ask("second.a TXT")],
        ["\"2\"", "\"1\""]
    );
}

#[test]
fn without_notes_of_its_serials_a_server_that_has_run_before_trusts_none() {
    let (folder, first, _second) = pair("", "");
    drop(first);
    fs::remove_file(folder.path("p.state/serials")).unwrap();
    let first = serve(folder.zone("a", 1, "www TXT 2"), "p", &primary(""));
    command(&folder, "zone reset a -c p.toml");
    reconfigure(&folder, "s", &secondary(first.address, ""));
    first.await_log("serial 2 by AXFR");
}

#[test]
fn a_standby_with_the_keys_copies_a_signed_zone_as_it_is() {
    let (folder, first, second) = pair("sign = true", "");
    drop(second);
    fs::create_dir(folder.path("s.state/keys")).unwrap();
    fs::copy(
        folder.path("p.state/keys/a.keys"),
        folder.path("s.state/keys/a.keys"),
    )
    .unwrap();
    command(&folder, "dnssec roll a -c p.toml");
    let _second = serve(&folder, "s", &secondary(first.address, ""));
    let export = |name| folder.run(&format!("zone export a -c {name}.toml")).out;
    eventually(|| export("s") == export("p"));
}
