use std::fs;
use std::os::unix::fs::PermissionsExt;

use zonecut_wire::Rcode;

use crate::harness::*;

pub const DAY: u64 = 86_400;
pub const KEYS: &str = "z.state/keys/a.keys";

pub fn configure(folder: &Folder, keys: &str) {
    folder.write(
        "z.toml",
        format!(
            "{SERVER}{}allow-update = [\"127.0.0.1\"]\nallow-transfer = [\"127.0.0.1\"]\n{keys}\n",
            zone_table("a")
        ),
    );
}

pub fn start(keys: &str) -> (Folder, Server) {
    let folder = Folder::new();
    configure(folder.zone("a", 1, "www A 192.0.2.1"), keys);
    let server = folder.serve("-c z.toml");
    (folder, server)
}

/// The zone as it is served, which must be signed without a fault.
#[track_caller]
pub fn export(folder: &Folder) -> String {
    let text = folder.run("zone export a -c z.toml").out;
    let run = folder.write("export", &text).run("check export");
    assert!(
        text.contains("RRSIG SOA") && run.status == 0 && !run.out.contains("warning"),
        "{}{text}",
        run.err
    );
    text
}

pub fn states(folder: &Folder) -> Vec<String> {
    let status: serde_json::Value =
        serde_json::from_str(&folder.run("dnssec status --json -c z.toml").out).unwrap();
    let state = |key: &serde_json::Value| {
        format!(
            "{} {}",
            key["role"].as_str().unwrap(),
            key["state"].as_str().unwrap()
        )
    };
    status[0]["keys"]
        .as_array()
        .unwrap()
        .iter()
        .map(state)
        .collect()
}

/// Stops the server for so many days, by making each date that it has noted earlier.
pub fn pass_days(folder: &Folder, server: Server, days: u64) -> Server {
    folder.run("status -c z.toml");
    drop(server);
    for name in [KEYS, "z.state/trails/a.trail"] {
        let text = fs::read_to_string(folder.path(name)).unwrap();
        let word = |word: &str| {
            let (head, date) = word.split_once(':').unwrap_or(("", word));
            match date.parse::<u64>() {
                Ok(date) if date > 1 << 30 => {
                    format!("{head}{}{}", &":"[..head.len().min(1)], date - days * DAY)
                }
                _ => word.into(),
            }
        };
        let line = |line: &str| Vec::from_iter(line.split(' ').map(word)).join(" ") + "\n";
        folder.write(name, String::from_iter(text.lines().map(line)));
    }
    folder.serve("-c z.toml")
}

#[test]
fn one_line_keeps_a_zone_signed_through_every_kind_of_change() {
    let (folder, server) = start("sign = true");
    assert_eq!(
        fs::metadata(folder.path(KEYS))
            .unwrap()
            .permissions()
            .mode()
            & 0o777,
        0o600
    );
    let ds = server.ask("a CDS");
    assert!(
        folder.run("dnssec status -c z.toml").out.contains(&ds)
            && server.ask("a CDNSKEY").starts_with("257 3 13 ")
    );

    let before = server.serial("a");
    assert_eq!(server.update("a", "+ new TXT update"), Rcode::NOERROR);
    assert_eq!(
        server.update("a", "+ @ DNSKEY 256 3 13 AAAA"),
        Rcode::REFUSED
    );
    assert_eq!(
        folder
            .zone("a", 1, "edit TXT file")
            .run("reload -c z.toml")
            .status,
        0
    );
    let text = export(&folder);
    assert!(text.contains("update") && text.contains("file") && !text.contains("www"));
    assert!(!folder.run("zone diff a -c z.toml").out.contains("RRSIG"));

    drop(server);
    let server = folder.serve("-c z.toml");
    assert_eq!((export(&folder), server.ask("a CDS")), (text, ds));

    assert_eq!(
        folder
            .run(&format!("zone rollback a {before} -c z.toml"))
            .status,
        0
    );
    assert!(export(&folder).contains("www"));
    server.update("a", "+ kept TXT update");
    configure(
        &folder,
        "sign = true\ndenial = \"nsec3\"\nhistory-size = \"1KiB\"",
    );
    folder.run("reload -c z.toml");
    drop(server);
    let _server = folder.serve("-c z.toml");
    let text = export(&folder);
    assert!(
        text.contains("NSEC3 1 0 0 - ") && !text.contains(" IN NSEC ") && text.contains("kept")
    );
}

#[test]
fn keys_that_are_missing_or_damaged_are_never_replaced() {
    let (folder, server) = start("sign = true");
    let (text, keys) = (export(&folder), fs::read(folder.path(KEYS)).unwrap());
    drop(server);
    for (damaged, cause) in [
        (Some(&keys[..200]), "cannot read the keys"),
        (None, "is missing; restore the key file"),
    ] {
        fs::remove_file(folder.path(KEYS)).unwrap();
        damaged.map(|octets| folder.write(KEYS, octets));
        let server = folder.serve("-c z.toml");
        server.await_log(cause);
        assert_eq!(
            (server.update("a", "+ new TXT t"), export(&folder)),
            (Rcode::SERVFAIL, text.clone())
        );
        assert_eq!(fs::read(folder.path(KEYS)).ok().as_deref(), damaged);

        assert_eq!(folder.write(KEYS, &keys).run("reload -c z.toml").status, 0);
    }
    // Without the stored zone either, there is nothing signed to serve.
    fs::remove_dir_all(folder.path("z.state/store")).unwrap();
    assert_eq!(
        folder.write(KEYS, "").serve("-c z.toml").ask("www.a A"),
        "SERVFAIL"
    );
}

#[test]
fn signing_ends_only_once_both_the_line_and_the_keys_are_gone() {
    let (folder, server) = start("");
    server.update("a", "+ new TXT update");
    configure(&folder, "sign = true\nsign-algorithm = \"ed25519\"");
    folder.run("reload -c z.toml");
    configure(&folder, "");
    folder.run("reload -c z.toml");
    assert_eq!(server.update("a", "+ more TXT update"), Rcode::NOERROR);
    assert!(
        export(&folder).contains("DNSKEY 257 3 15")
            && folder.run("status -c z.toml").out.contains("stays signed")
    );

    fs::remove_file(folder.path(KEYS)).unwrap();
    folder.run("reload -c z.toml");
    assert_eq!(
        [
            server.ask("a DNSKEY"),
            server.ask("new.a RRSIG"),
            server.ask("new.a TXT")
        ],
        ["NOERROR", "NOERROR", "\"update\""]
    );
}

#[test]
fn a_ksk_roll_over_waits_for_caches_and_for_the_parent() {
    let (folder, server) = start("sign = true");
    let (ds, dnssec) = (server.ask("a CDS"), |command: &str| {
        folder.run(&format!("dnssec {command} a -c z.toml")).status
    });
    assert_eq!(
        [dnssec("roll"), dnssec("roll"), dnssec("confirm")],
        [0, 1, 1]
    );
    assert_eq!(
        (states(&folder).join(", "), server.ask("a CDS")),
        ("KSK active, ZSK active, KSK published".into(), ds.clone())
    );
    assert_eq!(export(&folder).matches("RRSIG DNSKEY").count(), 2);

    let server = pass_days(&folder, server, 1);
    assert!(states(&folder)[2] == "KSK ready" && server.ask("a CDS") != ds);

    let above = Folder::new();
    let parent = above
        .write(
            "root",
            format!(
                "$ORIGIN .\n. 60 SOA a. h. 1 1 1 1 1\n NS a.\na NS ns.net.\n DS {}",
                server.ask("a CDS")
            ),
        )
        .serve("root --listen 127.0.0.1:0");
    configure(
        &folder,
        &format!("sign = true\nparent-servers = [\"{}\"]", parent.address),
    );
    folder.run("reload -c z.toml");
    eventually(|| states(&folder) == ["KSK retired", "ZSK active", "KSK active"]);
    export(&folder);
}

#[test]
fn a_secondary_is_signed_on_its_way_through() {
    let (upstream, primary) = start("");
    let folder = Folder::new();
    folder.write(
        "z.toml",
        format!(
            "{SERVER}[[zone]]\nname = \"a\"\nprimaries = [\"{}\"]\nsign = true\n",
            primary.address
        ),
    );
    for round in 0..2 {
        let server = folder.serve("-c z.toml");
        server.await_log("XFR from");
        configure(&upstream, &format!("notify = [\"{}\"]", server.address));
        upstream.run("reload -c z.toml");
        for name in ["x", "y"] {
            primary.update("a", &format!("+ {name}{round} TXT t"));
            server.await_answer(&format!("{name}{round}.a TXT"), "\"t\"");
        }
        assert!(
            export(&folder).contains("x0.a. 60 IN RRSIG TXT")
                && server.serial("a") > primary.serial("a")
        );
        primary.await_log("by IXFR");
        drop(server);
        primary.update("a", &format!("+ meanwhile{round} TXT t"));
    }
}

#[test]
fn a_file_is_signed_offline_and_checked() {
    let folder = Folder::new();
    let first = folder
        .zone("a", 1, "www A 192.0.2.1")
        .run("sign a.zone --nsec3");
    assert!(
        first.err.contains("made new keys") && first.err.contains(" IN DS "),
        "{}",
        first.err
    );
    assert_eq!(
        folder.run("sign a.zone").err.lines().last(),
        first.err.lines().last()
    );
    assert_eq!(folder.run("check a.zone.signed").err, "");

    let text = fs::read_to_string(folder.path("a.zone.signed")).unwrap();
    let line = text
        .lines()
        .position(|line| line.contains("192.0.2.1"))
        .unwrap()
        + 1;
    let run = folder
        .write("edited", text.replace("192.0.2.1", "192.0.2.2"))
        .run("check edited");
    assert!(
        run.status == 0
            && run.err.contains("warning[bad-signature]")
            && run.err.contains(&format!("edited:{line}:")),
        "{}",
        run.err
    );

    fs::remove_file(folder.path("a.zone.keys")).unwrap();
    assert!(
        folder
            .run("sign a.zone")
            .err
            .contains("has been signed before")
    );
}
