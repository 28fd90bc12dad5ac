//! Roll-overs, and the way out of a signed zone.

use std::fs;

use zonecut_wire::Rcode;

use crate::chain::{dnssec, status};
use crate::harness::*;
use crate::signing::{KEYS, configure, export, pass_days, start, states};

/// The algorithms of the DNSKEY set, of the signatures on `www`, and of the CDS set.
fn algorithms(folder: &Folder) -> [String; 3] {
    let text = folder.run("zone export a -c z.toml").out;
    [
        ("a. 3600 IN DNSKEY", 6),
        ("www.a. 60 IN RRSIG A", 5),
        ("a. 3600 IN CDS", 5),
    ]
    .map(|(start, at)| {
        let lines = text.lines().filter(|line| line.starts_with(start));
        let mut all = Vec::from_iter(lines.map(|line| line.split(' ').nth(at).unwrap()));
        all.sort();
        all.dedup();
        all.join(" ")
    })
}

#[test]
fn rfc6781_4_1_4_an_algorithm_comes_with_its_signatures_and_goes_with_its_keys() {
    let (folder, mut server) = start("sign = true");
    dnssec(&folder, "confirm");
    configure(&folder, "sign = true\nsign-algorithm = \"ed25519\"");
    folder.run("reload -c z.toml");
    assert!(status(&folder).contains("zonecut dnssec roll a"));
    dnssec(&folder, "roll");
    for (step, wanted) in [
        ["13", "13 15", "13"],
        ["13 15", "13 15", "13"],
        ["13 15", "13 15", "15"],
        ["13 15", "13 15", "15"],
        ["15", "13 15", "15"],
        ["15", "15", "15"],
    ]
    .into_iter()
    .enumerate()
    {
        assert_eq!(algorithms(&folder), wanted, "{step}");
        if step == 3 {
            dnssec(&folder, "confirm");
        }
        server = pass_days(&folder, server, 3);
    }
    assert_eq!(states(&folder), ["KSK active", "ZSK active"]);
    assert!(status(&folder).ends_with("serving\n") && export(&folder).contains("DNSKEY 257 3 15"));
}

#[test]
fn an_algorithm_roll_over_is_called_off_by_rolling_back() {
    let (folder, mut server) = start("sign = true");
    let keys = server.ask("a DNSKEY");
    dnssec(&folder, "confirm");
    for algorithm in ["ed25519", "ecdsap256sha256"] {
        configure(
            &folder,
            &format!("sign = true\nsign-algorithm = \"{algorithm}\""),
        );
        folder.run("reload -c z.toml");
        dnssec(&folder, "roll");
        server = pass_days(&folder, server, 3);
    }
    server = pass_days(&folder, server, 3);
    assert_eq!(
        (algorithms(&folder), server.ask("a DNSKEY")),
        (["13"; 3].map(String::from), keys)
    );
}

#[test]
fn a_zsk_is_replaced_on_demand_and_a_single_key_takes_over() {
    let (folder, mut server) = start("sign = true");
    let ds = server.ask("a CDS");
    dnssec(&folder, "roll --zsk");
    assert_eq!(
        states(&folder),
        ["KSK ready", "ZSK active", "ZSK published"]
    );
    server = pass_days(&folder, server, 1);
    assert!(dnssec(&folder, "status").contains("it is removed"));
    configure(&folder, "sign = true\nsingle-key = true");
    server = pass_days(&folder, server, 1);
    dnssec(&folder, "roll");
    assert!(
        folder
            .run("dnssec roll a --zsk -c z.toml")
            .err
            .contains("single key")
    );
    assert_eq!(
        states(&folder),
        ["CSK active", "ZSK retired", "CSK published"]
    );
    assert_eq!(server.ask("a CDS"), ds);

    let (folder, server) = start("sign = true\nsingle-key = true");
    assert!(!server.ask("a DNSKEY").contains(',') && export(&folder).contains("RRSIG A "));
}

#[test]
fn rfc8078_going_insecure_waits_for_the_parent_and_for_caches() {
    let (folder, mut server) = start("sign = true");
    let ds = server.ask("a CDS");
    dnssec(&folder, "confirm");
    dnssec(&folder, "unsign");
    assert_eq!(
        [server.ask("a CDS"), server.ask("a CDNSKEY")],
        ["0 0 0 00", "0 3 0 AA=="]
    );
    dnssec(&folder, "unsign --cancel");
    assert_eq!(server.ask("a CDS"), ds);

    dnssec(&folder, "unsign");
    server = pass_days(&folder, server, 9);
    dnssec(&folder, "confirm");
    server = pass_days(&folder, server, 1);
    let (signed, serial) = (fs::read(folder.path(KEYS)).unwrap(), server.serial("a"));
    export(&folder);
    server = pass_days(&folder, server, 2);
    server = pass_days(&folder, server, 0);
    assert!(server.ask("a DNSKEY") == "NOERROR" && server.serial("a") > serial);
    assert!(status(&folder).contains("has gone insecure"));
    assert_eq!(server.update("a", "+ new TXT t"), Rcode::NOERROR);

    dnssec(&folder, "unsign --cancel");
    assert!(export(&folder).contains("new.a. 60 IN RRSIG TXT") && server.ask("a CDS") != ds);
    drop(server);
    let server = folder.write(KEYS, signed).serve("-c z.toml");
    assert!(
        server.ask("a DNSKEY") != "NOERROR"
            && status(&folder).contains("would make the zone bogus")
    );
}
