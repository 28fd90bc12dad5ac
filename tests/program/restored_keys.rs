//! Keys that are deleted, or come back from a backup or an export.

use std::fs;

use zonecut_wire::Rcode;

use crate::chain::{assert_calm, dnssec, presigned, status};
use crate::signing::{KEYS, configure, export, pass_days, start, states};

#[test]
fn keys_from_a_backup_without_the_ksk_are_refused_until_mended_or_overridden() {
    let (folder, mut server) = start("sign = true");
    dnssec(&folder, "confirm");
    let (old, old_keys) = (fs::read(folder.path(KEYS)).unwrap(), server.ask("a DNSKEY"));
    dnssec(&folder, "roll");
    server = pass_days(&folder, server, 3);
    dnssec(&folder, "confirm");
    server = pass_days(&folder, server, 3);
    let (good, text) = (fs::read(folder.path(KEYS)).unwrap(), export(&folder));
    assert!(
        folder
            .run("dnssec override a -c z.toml")
            .err
            .contains("nothing is held back")
    );
    drop(server);

    assert!(
        folder
            .write(KEYS, &old)
            .run("check -c z.toml")
            .err
            .contains("error[cannot-sign]")
    );
    let server = folder.serve("-c z.toml");
    server.await_log("has had the DS of key");
    assert_eq!(
        (export(&folder), server.update("a", "+ x TXT t")),
        (text, Rcode::SERVFAIL)
    );
    assert_eq!(folder.write(KEYS, &good).run("reload -c z.toml").status, 0);
    assert_calm(&folder);

    drop(server);
    let server = folder.write(KEYS, &old).serve("-c z.toml");
    dnssec(&folder, "override");
    assert!(server.ask("a DNSKEY") == old_keys && status(&folder).ends_with("serving\n"));
}

#[test]
fn keys_from_a_backup_without_the_zsk_go_on_from_what_is_published() {
    let (folder, mut server) = start("sign = true");
    server = pass_days(&folder, server, 1);
    let old = fs::read(folder.path(KEYS)).unwrap();
    dnssec(&folder, "roll --zsk");
    // A kill just before a wait is noted makes the roll-over a step longer.
    let is_over = || states(&folder) == ["KSK ready", "ZSK active"];
    for day in 0..4 {
        if day < 2 || !is_over() {
            server = pass_days(&folder, server, 1);
        }
    }
    assert!(is_over());
    let keys = server.ask("a DNSKEY");
    drop(server);
    let server = folder.write(KEYS, old).serve("-c z.toml");
    server.await_log("may be from a backup");
    assert_eq!(server.update("a", "+ x TXT t"), Rcode::NOERROR);
    let (text, ds) = (export(&folder), server.ask("a CDS"));
    let signature = text
        .lines()
        .find(|line| line.starts_with("x.a. 60 IN RRSIG TXT"));
    assert_eq!(signature.unwrap().split(' ').nth(10), ds.split(' ').next());
    assert!(keys.split(", ").all(|key| text.contains(key)));
}

#[test]
fn a_confirmed_ds_keeps_a_zone_signed_whose_keys_are_deleted() {
    let (folder, server) = start("sign = true");
    dnssec(&folder, "confirm");
    configure(&folder, "");
    fs::remove_file(folder.path(KEYS)).unwrap();
    assert!(
        folder
            .run("reload -c z.toml")
            .out
            .contains("would not be signed")
    );
    export(&folder);
    dnssec(&folder, "override");
    assert_eq!(server.ask("a DNSKEY"), "NOERROR");
}

#[test]
fn old_keys_come_back_neither_from_an_export_nor_as_signers_from_a_backup() {
    let (folder, mut server) = start("sign = true\nother-signers = true");
    let old = server.ask("a CDS");
    folder
        .write("a.zone", export(&folder))
        .run("reload -c z.toml");
    dnssec(&folder, "roll");
    let early = fs::read_to_string(folder.path(KEYS)).unwrap();
    dnssec(&folder, "roll --zsk");
    server = pass_days(&folder, server, 3);
    dnssec(&folder, "confirm");
    for _ in 0..2 {
        server = pass_days(&folder, server, 3);
    }
    let ds = server.ask("a CDS");
    assert!(!ds.contains(&old) && server.ask("a DNSKEY").matches(", ").count() == 1);
    drop(server);
    let server = folder.write(KEYS, early).serve("-c z.toml");
    assert_eq!(server.update("a", "+ x TXT t"), Rcode::NOERROR);
    assert!(!dnssec(&folder, "status").contains(&old));
}

#[test]
fn offline_keys_are_never_overwritten_and_can_be_imported() {
    let folder = presigned("", "sign = true");
    assert!(
        folder
            .run("sign a.zone -o a.zone.keys")
            .err
            .contains("is for private keys")
    );
    assert_eq!(
        folder.run("dnssec import a a.zone.keys -c z.toml").status,
        0
    );
    let server = folder.serve("-c z.toml");
    assert!(
        fs::read_to_string(folder.path("signed"))
            .unwrap()
            .contains(&server.ask("a CDS"))
    );
    assert_calm(&folder);
}
