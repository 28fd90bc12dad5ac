use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use data_encoding::BASE64;
use zonecut_dnssec::SigningKey;

use crate::harness::*;

/// An Ed25519 key whose secret is all zeros.
const PKCS8: &str = "MC4CAQAwBQYDK2VwBCIEIAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA";

/// Knot's folder `db`, with a CSK and a key that is gone, and their `listing`.
fn knots_keys() -> (Folder, u16) {
    let key = SigningKey::from_private(&BASE64.decode(PKCS8.as_bytes()).unwrap(), 15, true);
    let (folder, tag) = (Folder::new(), key.unwrap().tag());
    let pem = format!("-----BEGIN PRIVATE KEY-----\n{PKCS8}\n-----END PRIVATE KEY-----\n");
    let listing = format!("aa {tag} CSK ED25519 active=5\nbb 7 ZSK ED25519 active=5 remove=6\n");
    folder
        .write("db/data.mdb", "the database")
        .write("db/keys/aa.pem", pem)
        .write("listing", listing)
        .write(
            "z.toml",
            format!("{SERVER}{}sign = true\n", zone_table("a")),
        )
        .zone("a", 1, "www A 192.0.2.1");
    (folder, tag)
}

#[test]
fn importing_and_signing_say_which_keys_are_left_out() {
    const NOTE: &str = "Knot's key bb (tag 7) is left out: its `remove` time has passed";
    let (folder, tag) = knots_keys();
    let signed = folder.run("sign a.zone --key listing --key db/keys");
    assert!(
        signed.status == 0 && signed.err.contains(NOTE),
        "{signed:?}"
    );
    let run = folder.run("dnssec import a db listing -c z.toml");
    assert!(run.status == 0 && run.out.contains(NOTE), "{run:?}");
    let cds = folder.serve("-c z.toml").ask("a CDS");
    assert!(cds.starts_with(&format!("{tag} 15 2 ")) && signed.err.contains(&cds));
}

#[test]
fn keymgr_gets_a_copy_of_the_database_and_its_words_are_escaped() {
    let (folder, _) = knots_keys();
    let with_keymgr = |script: &str| {
        folder.write(
            "bin/keymgr",
            format!("#!/bin/sh\nPATH=/bin:/usr/bin\n{script}\n"),
        );
        fs::set_permissions(folder.path("bin/keymgr"), Permissions::from_mode(0o700)).unwrap();
        let mut command = folder.command("sign a.zone --key db");
        let output = command.env("PATH", folder.path("bin")).output().unwrap();
        (
            output.status.success(),
            String::from_utf8(output.stderr).unwrap(),
        )
    };
    let (is_done, said) = with_keymgr("grep -q database $2/data.mdb && rm $2/*.mdb && cat listing");
    assert!(is_done && folder.path("db/data.mdb").exists(), "{said}");
    let (is_done, said) = with_keymgr("printf 'no\\033[2J' >&2; exit 3");
    assert!(!is_done && said.contains("`keymgr` failed"), "{said}");
    assert!(said.contains("no\\027[2J"), "{said}");
}
