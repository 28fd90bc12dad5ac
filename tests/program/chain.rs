//! The gate that keeps a chain of trust whole.

use std::fs;

use zonecut_wire::Rcode;

use crate::harness::*;
use crate::operating::get;
use crate::signing::{DAY, KEYS, configure, pass_days, start, states};

const METRICS: &str = "metrics = \"127.0.0.1:0\"\n";

#[track_caller]
pub fn dnssec(folder: &Folder, command: &str) -> String {
    let run = folder.run(&format!("dnssec {command} a -c z.toml"));
    assert_eq!(run.status, 0, "{run:?}");
    run.out
}

pub fn status(folder: &Folder) -> String {
    folder.run("status -c z.toml").out
}

#[track_caller]
pub fn assert_calm(folder: &Folder) {
    let text = status(folder);
    assert!(
        text.contains("serving") && !text.contains("bogus"),
        "{text}"
    );
}

/// A zone that `zonecut sign` has signed, and a configuration that serves that.
pub fn presigned(options: &str, more: &str) -> Folder {
    let folder = Folder::new();
    let sign = format!("sign a.zone -o signed {options}");
    assert_eq!(
        folder
            .zone("a", 1, "www A 192.0.2.1")
            .run(sign.trim())
            .status,
        0
    );
    folder.write(
        "z.toml",
        format!("{SERVER}{METRICS}[[zone]]\nname = \"a\"\nfile = \"signed\"\n{more}"),
    );
    folder
}

#[test]
fn a_presigned_file_that_would_be_bogus_is_refused() {
    let folder = presigned("", "");
    let (server, good) = (
        folder.serve("-c z.toml"),
        fs::read_to_string(folder.path("signed")).unwrap(),
    );
    let others = folder
        .run("sign a.zone -o - --keys others --serial increment")
        .out;
    for (text, cause) in [
        (good.replace("192.0.2.1", "192.0.2.2"), "bad-signatures"),
        (good.clone() + "new.a. 60 IN TXT t\n", "bad-signatures"),
        (zone_text("a", 9, ""), "unsigned"),
        (others, "ds-mismatch"),
    ] {
        let run = folder.write("signed", text).run("reload -c z.toml");
        assert!(
            run.status == 1 && run.out.contains("would make the zone bogus"),
            "{run:?}"
        );
        assert!(server.ask("www.a A") == "192.0.2.1" && server.serial("a") == 1);
        let label = format!("zone_dnssec_problem{{zone=\"a.\",cause=\"{cause}\",mend=");
        assert!(get(&server, "/metrics").contains(&label), "{cause}");
    }
    dnssec(&folder, "override");
    assert!(server.serial("a") == 2 && !get(&server, "/metrics").contains("cause="));
    // The override was for one version.
    assert_eq!(
        folder.write("signed", good).run("reload -c z.toml").status,
        1
    );
}

#[test]
fn a_zone_whose_parent_has_another_ds_is_reported_and_can_be_mended() {
    let folder = presigned("", "[[zone]]\nname = \".\"\nfile = \"root\"");
    let others = folder.run("sign a.zone -o - --keys others --serial increment");
    let ds = others.err.lines().last().unwrap();
    folder.write(
        "root",
        format!(". 60 SOA a. h. 1 1 1 1 1\n NS a.\na NS ns.net.\n{ds}\n"),
    );
    let server = folder.serve("-c z.toml");
    server.await_log("the zone is bogus: the parent's DS");
    assert_eq!(
        folder
            .write("signed", others.out)
            .run("reload -c z.toml")
            .status,
        0
    );
    eventually(|| !status(&folder).contains("bogus"));
}

#[test]
fn signatures_that_have_expired_or_soon_will_are_reported() {
    let folder = presigned("", "");
    let good = fs::read_to_string(folder.path("signed")).unwrap();
    let line = good
        .lines()
        .find(|line| line.starts_with("www.a. 60 IN RRSIG A"))
        .unwrap();
    let words = Vec::from_iter(line.split(' '));
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
    for (from, until, cause) in [
        (0, 30, "expired"),
        (0, 41, "expiring"),
        (41, 70, "not-yet-valid"),
    ] {
        let [from, until] = [from, until].map(|day| now - 40 * DAY + day * DAY);
        let aged = line.replace(&words[8..10].join(" "), &format!("{until} {from}"));
        // A file that is new to the server is not verified, so its dates can be made up.
        _ = fs::remove_dir_all(folder.path("z.state"));
        let server = folder
            .write("signed", good.replace(line, &aged))
            .serve("-c z.toml");
        server.await_log("bogus: it has signatures that");
        eventually(|| get(&server, "/metrics").contains(&format!("cause=\"{cause}\"")));
        assert!(status(&folder).contains("bogus") && server.ask("www.a A") == "192.0.2.1");
        assert_eq!(
            folder.write("signed", &good).run("reload -c z.toml").status,
            0
        );
        assert!(!status(&folder).contains("bogus"));
    }
}

#[test]
fn rfc8901_the_keys_of_another_signer_are_published_or_named() {
    let (_theirs, other) = start("sign = true");
    let lines = |rtype| {
        other
            .ask(&format!("a {rtype}"))
            .split(", ")
            .map(|data| format!("@ {rtype} {data}\n"))
            .collect::<String>()
    };
    let (folder, mut server) = start("sign = true");
    let own = server.ask("a CDS");
    folder.zone("a", 2, &format!("www A 192.0.2.1\n{}", lines("DNSKEY")));
    assert!(
        folder
            .run("check -c z.toml")
            .err
            .contains("warning[dropped-records]")
    );
    assert!(
        folder
            .run("reload -c z.toml")
            .err
            .contains("2 of its DNSKEY records will not be published")
    );

    configure(&folder, "sign = true\nother-signers = true");
    assert_eq!(folder.run("reload -c z.toml").err, "");
    let (keys, cds) = (server.ask("a DNSKEY"), server.ask("a CDS"));
    assert!(
        other
            .ask("a DNSKEY")
            .split(", ")
            .all(|key| keys.contains(key))
    );
    assert!(cds.contains(&own) && cds.contains(&other.ask("a CDS")));

    // A new ZSK signs only once the other signer publishes it.
    assert_eq!(
        dnssec(&folder, "roll --zsk")
            .matches("for the other signers")
            .count(),
        3
    );
    server = pass_days(&folder, server, 9);
    assert_eq!(states(&folder)[2], "ZSK published");
    dnssec(&folder, "confirm --other-signers");
    server = pass_days(&folder, server, 1);
    assert_eq!(states(&folder)[2], "ZSK active");

    folder.zone("a", 3, "").run("reload -c z.toml");
    assert_eq!(server.ask("a CDS"), own);
}

#[test]
fn signatures_last_as_configured_and_longer_times_draw_a_warning() {
    let (folder, _server) = start("sign = true\nsignature-days = 1\nzsk-days = 0");
    let run = folder
        .zone("a", 2, "www 50000 A 192.0.2.1")
        .run("check -c z.toml");
    for code in ["ttl", "expire"] {
        assert!(
            run.err
                .contains(&format!("warning[{code}-outlasts-signatures]")),
            "{}",
            run.err
        );
    }
    assert_eq!(
        folder
            .run("reload -c z.toml")
            .err
            .matches("longer than the 43200 seconds")
            .count(),
        2
    );
    assert!(
        !dnssec(&folder, "status").contains("its roll-over starts")
            && !status(&folder).contains("bogus")
    );
    let text = folder.run("zone export a -c z.toml").out;
    let run = folder.write("export", text).run("check export");
    assert!(run.err.contains("signature-expiring") && !run.err.contains("signature-time"));
}

#[test]
fn signing_a_file_can_raise_its_serial_each_time() {
    let folder = presigned("--serial increment", "");
    assert!(
        folder
            .run("sign a.zone -o signed --serial increment")
            .err
            .contains("serial 3")
    );
    assert!(
        folder
            .zone("a", 50, "")
            .run("sign a.zone -o signed --serial increment")
            .err
            .contains("serial 51")
    );
    assert!(
        folder
            .run("sign a.zone -o signed --serial date")
            .err
            .contains("serial 20")
    );
}

#[test]
fn check_fails_for_each_zone_that_the_server_would_not_serve() {
    let fails = |folder: &Folder, code: &str| {
        let run = folder.run("check -c z.toml");
        assert!(
            run.status == 1 && run.err.contains(&format!("error[{code}]")),
            "{run:?}"
        );
    };
    fails(&presigned("", "sign = true"), "cannot-sign");
    fails(
        Folder::new().write("z.toml", "[[zone]]\nname = \"a\"\nstored = true"),
        "not-stored",
    );

    let (folder, server) = start("sign = true");
    eventually(|| folder.path("z.state/trails/a.trail").exists());
    assert_eq!(folder.run("check -c z.toml").status, 0);
    drop(server);
    assert_eq!(folder.run("check -c z.toml").status, 0);
    fails(folder.write(KEYS, "noise"), "cannot-sign");
    fs::remove_file(folder.path(KEYS)).unwrap();
    fails(&folder, "cannot-sign");
    configure(&folder, "");
    fails(folder.write("z.state/store/mark", ""), "not-stored");
}

#[test]
fn a_signing_secondary_takes_no_earlier_version_after_a_restart() {
    let serve = |serial| {
        let folder = Folder::new();
        configure(folder.zone("a", serial, &format!("www TXT v{serial}")), "");
        (folder.serve("-c z.toml"), folder)
    };
    let (folder, [(fresh, _kept), (stale, _too)]) = (Folder::new(), [20, 10].map(serve));
    for primary in [&fresh, &stale] {
        let table = format!(
            "[[zone]]\nname = \"a\"\nprimaries = [\"{}\"]\nsign = true\n",
            primary.address
        );
        let server = folder
            .write("z.toml", format!("{SERVER}{table}"))
            .serve("-c z.toml");
        server.await_log(if primary.address == fresh.address {
            "by AXFR"
        } else {
            "not later than ours"
        });
        server.await_answer("www.a TXT", "\"v20\"");
    }
}

#[test]
fn a_file_that_a_reload_would_refuse_is_reported_after_a_restart() {
    let folder = presigned("", "");
    let good = fs::read_to_string(folder.path("signed")).unwrap();
    let others = folder.run("sign a.zone -o - --keys others").out;
    let server = folder.serve("-c z.toml");
    eventually(|| folder.path("z.state/trails/a.trail").exists());
    drop(server);
    let edited = good.replace("192.0.2.1", "192.0.2.2");
    for (text, is_of_keys) in [
        (&edited, false),
        (&zone_text("a", 1, ""), true),
        (&others, true),
    ] {
        let run = folder.write("signed", text).run("check -c z.toml");
        assert_eq!(run.err.contains("error[breaks-chain]"), is_of_keys);
        let server = folder.serve("-c z.toml");
        server.await_log("a reload would not have taken it");
        assert_eq!(
            folder.write("signed", &good).run("reload -c z.toml").status,
            0
        );
        eventually(|| !status(&folder).contains("bogus"));
    }
    let server = folder.write("signed", others).serve("-c z.toml");
    server.await_log("a reload would not have taken it");
    dnssec(&folder, "override");
    eventually(|| !status(&folder).contains("bogus"));
}

#[test]
fn a_child_hears_of_each_change_to_its_ds_and_then_takes_the_right_keys() {
    let (theirs, other) = start("sign = true");
    let (folder, server) = start("sign = true");
    let parent = "[[zone]]\nname = \".\"\nfile = \"root\"\nallow-update = [\"127.0.0.1\"]";
    let root = format!(
        ". 60 SOA a. h. 1 1 1 1 1\n NS a.\na NS ns.net.\n DS {}",
        server.ask("a CDS")
    );
    configure(
        folder.write("root", root),
        &format!("sign = true\n{parent}"),
    );
    folder.run("reload -c z.toml");
    eventually(|| states(&folder)[0] == "KSK active");
    let change = format!(
        "- a DS {}; + a DS {}",
        server.ask("a CDS"),
        other.ask("a CDS")
    );
    assert_eq!(server.update(".", &change), Rcode::NOERROR);
    server.await_log("the zone is bogus: the parent's DS");
    folder
        .write(KEYS, fs::read(theirs.path(KEYS)).unwrap())
        .run("reload -c z.toml");
    assert_eq!(server.ask("a DNSKEY"), other.ask("a DNSKEY"));
    eventually(|| !status(&folder).contains("bogus"));
}

#[test]
fn a_secondary_that_signs_with_its_primarys_keys_is_told_so() {
    let (upstream, primary) = start("sign = true");
    let (folder, table) = (
        Folder::new(),
        format!(
            "name = \"a\"\nprimaries = [\"{}\"]\nsign = true",
            primary.address
        ),
    );
    folder.write(KEYS, fs::read(upstream.path(KEYS)).unwrap());
    let server = folder
        .write("z.toml", format!("{SERVER}[[zone]]\n{table}"))
        .serve("-c z.toml");
    server.await_log("remove `sign` here");
}
