//! Zones that are made, signed and deleted through the API.

use std::fs;
use std::net::UdpSocket;

use serde_json::{Value, json};

use crate::harness::*;
use crate::http::{Answer, Http, ZONES, configure, rrset, start};

const FLEET: &str = "[[zone]]\nname = \"cat\"\ncatalog = \"producer\"\nallow-transfer = [\"127.0.0.1\"]\n\
    [[template]]\nname = \"fleet\"\nmember-of = \"cat\"\nallow-transfer = [\"127.0.0.1\"]\n\
    allow-update = [\"token:acme\"]\nnameservers = [\"ns.fleet\"]\ndenial = \"nsec3\"\n";

fn make(admin: &Http, name: &str, mut more: Value) -> Answer {
    more["name"] = name.into();
    more["kind"] = more.get("kind").cloned().unwrap_or("Native".into());
    admin.call(&format!("POST {ZONES}"), more)
}

fn members(folder: &Folder) -> usize {
    folder
        .run("zone export cat -c z.toml")
        .out
        .matches(" PTR ")
        .count()
}

#[test]
fn a_made_zone_has_its_template_and_outlives_reloads_restarts_and_backups() {
    let (folder, server) = start(FLEET);
    let admin = server.http("admin");
    folder.zone("a", 2, "unready TXT t");
    let zone = make(&admin, "B.", json!({"rrsets": [rrset("w.b. A 192.0.2.2")]})).is(201, "");
    assert_eq!(
        (&zone["id"], &zone["catalog"]),
        (&json!("b."), &json!("cat."))
    );
    assert!(zone["serial"].as_u64() > Some(2_000_000_000));
    assert_eq!(
        (server.ask("b NS"), members(&folder)),
        ("ns.fleet.".into(), 1)
    );
    assert_eq!(server.serial("a"), 1, "another zone's file was read");
    server
        .http("acme")
        .patch("b.", &["x.b. TXT \"t\""])
        .is(204, "");
    for name in ["b.", "a.", "cat."] {
        make(&admin, name, json!({})).is(409, "served already");
    }
    let serials = [server.serial("b"), server.serial("cat")];
    assert_eq!(folder.run("reload -c z.toml").status, 0);
    assert_eq!(folder.run("backup copy -c z.toml").status, 0);
    drop(server);
    fs::remove_dir_all(folder.path("z.state")).unwrap();
    fs::rename(folder.path("copy"), folder.path("z.state")).unwrap();
    let server = folder.serve("-c z.toml");
    assert_eq!([server.serial("b"), server.serial("cat")], serials);
    assert_eq!(
        (server.ask("x.b TXT"), members(&folder)),
        ("\"t\"".into(), 1)
    );
}

#[test]
fn a_deleted_zone_leaves_the_catalog_and_can_come_back() {
    let (folder, server) = start(FLEET);
    let admin = server.http("admin");
    make(&admin, "b.", json!({"zone": "w A 192.0.2.2"})).is(201, "");
    admin
        .call(&format!("DELETE {ZONES}/a."), "")
        .is(422, "configuration");
    admin.call(&format!("DELETE {ZONES}/b."), "").is(204, "");
    admin.call(&format!("DELETE {ZONES}/b."), "").is(404, "");
    drop(server);
    let server = folder.serve("-c z.toml");
    let admin = server.http("admin");
    assert_eq!(
        (server.ask("w.b A"), members(&folder)),
        ("REFUSED".into(), 0)
    );
    assert_eq!(admin.get(&format!("{ZONES}?zone=b.")), json!([]));
    assert_eq!(admin.get("/zonecut/v1/zones/b.")["origin"], "deleted");
    assert_eq!(admin.get("/zonecut/v1/problems")["problems"], json!([]));
    assert!(folder.run("status -c z.toml").out.contains("zone restore"));
    assert_eq!(folder.run("zone restore b -c z.toml").status, 0);
    assert_eq!(
        (server.ask("w.b A"), members(&folder)),
        ("192.0.2.2".into(), 1)
    );

    // Made anew, it has only the new records, and the old ones in its history.
    let old = server.serial("b");
    admin.call(&format!("DELETE {ZONES}/b."), "").is(204, "");
    make(&admin, "b.", json!({})).is(201, "");
    assert_eq!(
        (server.ask("w.b A"), server.serial("b") > old),
        ("NXDOMAIN".into(), true)
    );
    assert_eq!(
        folder
            .run(&format!("zone rollback b {old} -c z.toml"))
            .status,
        0
    );
    assert_eq!(server.ask("w.b A"), "192.0.2.2");

    admin.call(&format!("DELETE {ZONES}/b."), "").is(204, "");
    assert_eq!(folder.run("zone purge b -c z.toml").status, 0);
    admin
        .call("POST /zonecut/v1/zones/b./restore", "")
        .is(404, "nothing is stored");
    assert_eq!(admin.get("/zonecut/v1/zones")["total"], 2);
}

#[test]
fn no_slip_gives_a_made_zone_other_settings_or_takes_it_out_of_the_catalog() {
    let (folder, server) = start(FLEET);
    make(&server.http("admin"), "b.", json!({})).is(201, "");
    configure(
        &folder,
        &FLEET.replace("name = \"fleet\"", "name = \"feet\""),
    );
    for command in ["reload", "check", "serve --replace"] {
        let run = folder.run(&format!("{command} -c z.toml"));
        assert!(
            run.status == 1 && (run.out + &run.err).contains("`[[template]]` `fleet`"),
            "{command}"
        );
    }
    assert_eq!(
        (server.ask("b NS"), members(&folder)),
        ("ns.fleet.".into(), 1)
    );
    make(&server.http("admin"), "c.", json!({})).is(201, "cat.");

    configure(&folder, FLEET);
    drop(server);
    let sheet = fs::read(folder.path("z.state/made/b.json")).unwrap();
    let server = folder
        .write("z.state/made/b.json", "{\"format\": 2}")
        .serve("-c z.toml");
    assert!(server.log().contains("needs a later release"));
    assert_eq!(
        (server.ask("b NS"), server.ask("c NS")),
        ("REFUSED".into(), "ns.fleet.".into())
    );
    assert_eq!(
        folder
            .write("z.state/made/b.json", sheet)
            .run("reload -c z.toml")
            .status,
        0
    );
    assert_eq!(server.ask("b NS"), "ns.fleet.");

    drop(server);
    let server = folder
        .write("z.state/store/zones.db", "")
        .serve("-c z.toml");
    assert_eq!(server.ask("b NS"), "SERVFAIL");
    assert!(server.ask("cat SOA") == "SERVFAIL" || members(&folder) == 2);
    make(&server.http("admin"), "d.", json!({})).is(503, "damaged");
    assert_eq!(server.ask("d NS"), "REFUSED");
}

#[test]
fn a_zone_that_could_not_be_served_as_it_is_given_is_not_made() {
    let (folder, server) = start("");
    let admin = server.http("admin");
    admin.patch("a.", &["d.a. DNAME b."]).is(204, "");
    admin
        .patch("a.", &["_p.d.a. TXT \"t\""])
        .is(422, "below a DNAME");
    admin.patch("a.", &["_p.a. DNAME b."]).is(204, "");
    let include = format!("$INCLUDE {}", folder.path("z.toml").display());
    for (name, more, words) in [
        ("b", json!({}), "not canonical"),
        ("a,b.", json!({}), "unsupported"),
        ("b.", json!({"zone": "d DNAME c.\nw.d TXT t"}), "RFC 6672"),
        ("x.d.a.", json!({}), "DNAME"),
        ("b.", json!({"zone": include}), "$INCLUDE is not allowed"),
        ("b.", json!({"zone": "\nw A x"}), "line 2"),
        ("b.", json!({"zone": "w.c. A 192.0.2.1"}), "outside"),
        ("b.", json!({"zone": "w A 192.0.2.1\nw CNAME c."}), "CNAME"),
        (
            "b.",
            json!({"rrsets": [rrset("b. NS n.")], "nameservers": ["m."]}),
            "MUST NOT be mixed",
        ),
        ("b.", json!({"kind": "Producer"}), "catalog"),
        ("b.", json!({"kind": "Slave"}), "masters"),
        ("b.", json!({"masters": ["127.0.0.1"]}), "only a Slave"),
        ("b.", json!({"nsec3param": "1 0 5 ab"}), "denial"),
        ("b.", json!({"template": "t"}), "[[template]]"),
    ] {
        make(&admin, name, more).is(422, words);
    }
    assert_eq!(admin.get("/zonecut/v1/zones")["total"], 1);
    assert!(!folder.run("status -c z.toml").out.contains("stored"));
    for (name, id) in [(".", "=2E"), ("0/25.b.", "0=2F25.b.")] {
        assert_eq!(make(&admin, name, json!({})).is(201, "")["id"], id);
        assert_eq!(admin.get(&format!("{ZONES}/{id}"))["name"], name);
    }
    drop(server);
    assert_eq!(
        folder
            .serve("-c z.toml")
            .http("admin")
            .get("/zonecut/v1/zones")["total"],
        3
    );
}

#[test]
fn signing_is_switched_on_for_good_and_ends_only_safely() {
    let (folder, server) = start(FLEET);
    let admin = server.http("admin");
    make(&admin, "b.", json!({})).is(201, "\"dnssec\":false");
    assert_eq!(admin.get(&format!("{ZONES}/b./cryptokeys")), json!([]));
    let wish = json!({"keytype": "csk", "active": true, "published": true});
    let key = admin
        .call(&format!("POST {ZONES}/b./cryptokeys"), &wish)
        .is(201, "");
    admin
        .call(&format!("POST {ZONES}/b./cryptokeys"), &wish)
        .is(422, "has all its keys");
    admin
        .call(&format!("DELETE {ZONES}/b./cryptokeys/{}", key["id"]), "")
        .is(422, "safely");
    let mut zone = admin.get(&format!("{ZONES}/a.?rrsets=false"));
    zone["dnssec"] = true.into();
    admin.call(&format!("PUT {ZONES}/a."), &zone).is(204, "");
    admin
        .call(&format!("PUT {ZONES}/a."), json!({"account": "x"}))
        .is(422, "configuration");
    admin
        .call(&format!("PUT {ZONES}/cat."), json!({"dnssec": true}))
        .is(422, "catalog");
    drop(server);

    let server = folder.serve("-c z.toml");
    let admin = server.http("admin");
    assert_eq!(
        admin.get(&format!("{ZONES}/b./cryptokeys/{}", key["id"])),
        key
    );
    assert_eq!(
        (&key["bits"], &key["active"], &key["flags"]),
        (&json!(256), &json!(true), &json!(257))
    );
    assert!(
        server
            .ask("b DNSKEY")
            .contains(key["dnskey"].as_str().unwrap())
    );
    assert!(
        folder
            .run("dnssec status b -c z.toml")
            .out
            .contains(&key["ds"][0].as_str().unwrap().to_uppercase())
    );
    assert_eq!(admin.get(&format!("{ZONES}/b."))["nsec3param"], "1 0 0 -");
    for (name, is_on, goal) in [
        ("a", false, "going-insecure"),
        ("b", false, "going-insecure"),
        ("b", true, "secure"),
    ] {
        for _ in 0..2 {
            admin
                .call(&format!("PUT {ZONES}/{name}."), json!({"dnssec": is_on}))
                .is(204, "");
        }
        assert_eq!(folder.run("reload -c z.toml").status, 0);
        assert_eq!(
            admin.get(&format!("/zonecut/v1/zones/{name}./keys"))["goal"],
            goal
        );
        assert!(server.ask(&format!("{name} RRSIG")).contains("SOA 13"));
    }
    configure(&folder, &format!("sign = true\n{FLEET}"));
    assert_eq!(folder.run("reload -c z.toml").status, 0);
    admin
        .call(&format!("PUT {ZONES}/a."), json!({"dnssec": true}))
        .is(204, "");
    admin
        .call(&format!("PUT {ZONES}/a."), json!({"dnssec": false}))
        .is(422, "`sign = true`");
}

fn primary_of_b() -> Folder {
    let far = Folder::new();
    far.zone("b", 5, "w A 192.0.2.2");
    far.write(
        "z.toml",
        [SERVER, &zone_table("b"), "allow-transfer = [\"any\"]"].concat(),
    );
    far
}

#[test]
fn a_made_secondary_follows_its_primary_and_can_take_its_place() {
    let far = primary_of_b();
    let (primary, (folder, server)) = (far.serve("-c z.toml"), start(""));
    let admin = server.http("admin");
    make(
        &admin,
        "b.",
        json!({"kind": "Slave", "masters": [primary.address]}),
    )
    .is(201, "Slave");
    server.await_answer("w.b A", "192.0.2.2");
    admin.patch("b.", &["w.b. A"]).is(422, "secondary");
    far.zone("b", 6, "w A 192.0.2.3").run("reload -c z.toml");
    admin
        .call(&format!("PUT {ZONES}/b./axfr-retrieve"), "")
        .is(200, "retrieval");
    admin
        .call(&format!("PUT {ZONES}/a./axfr-retrieve"), "")
        .is(422, "not a slave");
    server.await_answer("w.b A", "192.0.2.3");
    let change = json!({"kind": "Master", "account": "<o>"});
    admin.call(&format!("PUT {ZONES}/b."), change).is(204, "");
    admin.patch("b.", &["x.b. A 192.0.2.4"]).is(204, "");
    drop((primary, server));
    let server = folder.serve("-c z.toml");
    let zone = server.http("admin").get(&format!("{ZONES}/b."));
    assert_eq!([&zone["kind"], &zone["account"]], ["Master", "<o>"]);
    assert_eq!(
        [server.ask("w.b A"), server.ask("x.b A")],
        ["192.0.2.3", "192.0.2.4"]
    );
}

#[test]
fn a_view_is_a_server_of_its_own() {
    let view = "[[view]]\nname = \"in\"\nclients = [\"127.0.0.1\"]\n";
    let (folder, server) = start(view);
    let (admin, line) = (server.http("admin"), "POST /api/v1/servers/in/zones");
    let zone = json!({"name": "a.", "kind": "Native", "zone": "www A 10.0.0.1"});
    admin.call(line, &zone).is(422, "view = \\\"in\\\"");
    admin.call("GET /api/v1/servers/out/zones", "").is(404, "");
    configure(
        &folder,
        &format!("{view}[[template]]\nname = \"in\"\nview = \"in\""),
    );
    assert_eq!(folder.run("reload -c z.toml").status, 0);
    admin.call(line, &zone).is(201, "/servers/in/zones/a.");
    assert_eq!(server.ask("www.a A"), "10.0.0.1");
    admin
        .call(&format!("GET {ZONES}/a./export"), "")
        .is(200, "192.0.2.1");
    assert_eq!(admin.get("/api/v1/servers")[1]["id"], "in");
    assert_eq!(admin.get("/zonecut/v1/zones/a.?view=in")["origin"], "api");
    admin
        .call("DELETE /api/v1/servers/in/zones/a.", "")
        .is(204, "");
    assert_eq!(server.ask("www.a A"), "192.0.2.1");
}

#[test]
fn a_dname_cannot_hide_a_served_zone() {
    let (_folder, server) = start("allow-update = [\"token:acme\"]");
    make(&server.http("admin"), "pay.eu.a.", json!({})).is(201, "");
    server
        .http("acme")
        .patch("a.", &["eu.a. DNAME b."])
        .is(422, "hide another zone");
}

#[test]
fn a_zone_that_is_made_anew_is_not_misled_by_what_the_old_one_has_left() {
    let far = primary_of_b();
    let (primary, (_folder, server)) = (far.serve("-c z.toml"), start(""));
    let admin = server.http("admin");
    let again = |name: &str, more| {
        admin
            .call(&format!("DELETE {ZONES}/{name}"), "")
            .is(204, "");
        make(&admin, name, more).is(201, "");
    };
    make(&admin, "b.", json!({"zone": "w A 192.0.2.1"})).is(201, "");
    again("b.", json!({"kind": "Slave", "masters": [primary.address]}));
    server.await_answer("w.b A", "192.0.2.2");

    make(&admin, "c.", json!({"dnssec": true})).is(201, "");
    admin
        .call(&format!("PUT {ZONES}/c."), json!({"dnssec": false}))
        .is(204, "");
    for more in [json!({"dnssec": true}), json!({})] {
        again("c.", more);
        let keys = admin.get("/zonecut/v1/zones/c./keys");
        assert_eq!(
            (&keys["goal"], &keys["problem"]),
            (&json!("secure"), &Value::Null)
        );
    }
}

#[test]
fn a_zone_moves_between_templates_and_to_the_configuration() {
    let both = format!("{FLEET}[[template]]\n");
    let (folder, server) = start(&both);
    let (admin, acme) = (server.http("admin"), server.http("acme"));
    make(&admin, "b.", json!({})).is(201, "");
    for (account, status, count) in [("fleet", 204, 1), ("other", 404, 0)] {
        admin
            .call(&format!("PUT {ZONES}/b."), json!({ "account": account }))
            .is(204, "");
        assert_eq!(
            (acme.patch("b.", &[]).status, members(&folder)),
            (status, count)
        );
    }
    assert_eq!(admin.get("/zonecut/v1/zones/b.")["template"], "default");
    let reload = |text: &str| {
        configure(&folder, text);
        let run = folder.run("reload -c z.toml");
        (run.status, run.out + &run.err)
    };
    assert_eq!(reload(&format!("{both}name = \"main\"")).0, 1);

    // A `[[zone]]` that is refused takes nothing over.
    let listed = both.clone() + &zone_table("b");
    assert_eq!([reload(&listed).0, reload(&both).0], [1, 0]);
    assert_eq!(admin.get("/zonecut/v1/zones/b.")["origin"], "api");
    folder.write("b.zone", folder.run("zone export b -c z.toml").out);
    assert!(reload(&listed).1.contains("was made through the API"));
    assert!(!reload(&listed).1.contains("API"));
    assert_eq!((reload(&both).0, server.ask("b NS")), (0, "REFUSED".into()));
    make(&admin, "b.", json!({})).is(409, "zone restore");
    admin
        .call("POST /zonecut/v1/zones/b./restore", "")
        .is(200, "default");
}

#[test]
fn a_takeover_that_drops_a_zone_from_its_catalog_is_warned_of() {
    let (folder, server) = start(FLEET);
    make(&server.http("admin"), "b.", json!({})).is(201, "");
    let table = "[[zone]]\nname = \"b\"\nfile = \"none\"\n";
    configure(&folder, &[FLEET, table].concat());
    let run = folder.run("reload -c z.toml");
    assert!((run.out + &run.err).contains("`b.` has left the catalog `cat.`"));
}

#[test]
fn a_wrong_template_is_told_from_one_of_another_view() {
    let tables = "[[view]]\nname = \"in\"\nclients = [\"127.0.0.2\"]\n\
        [[template]]\nname = \"own\"\nview = \"in\"\n";
    let (_folder, server) = start(tables);
    let admin = server.http("admin");
    make(&admin, "b.", json!({"template": "own"})).is(422, "is for the view `in`");
    make(&admin, "b.", json!({"template": "onw"})).is(422, "correct the name");
}

#[test]
fn the_history_names_no_file_where_there_is_none() {
    let (folder, server) = start(FLEET);
    let admin = server.http("admin");
    for text in ["w A 192.0.2.2", "w A 192.0.2.3"] {
        admin.call(&format!("DELETE {ZONES}/b."), "");
        make(&admin, "b.", json!({"dnssec": true, "zone": text})).is(201, "");
    }
    for (zone, cause) in [("b", "making anew"), ("cat", "change of the members")] {
        let history = folder.run(&format!("zone history {zone} -c z.toml")).out;
        assert!(
            history.contains(cause) && !history.contains("file"),
            "{history}"
        );
    }
}

#[test]
fn a_new_member_is_announced_again_to_a_secondary_that_did_not_know_it() {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let notify = format!("notify = [\"{}\"]\n", socket.local_addr().unwrap());
    let (_folder, server) = start(&[FLEET, &notify].concat());
    let admin = server.http("admin");
    make(&admin, "b.", json!({})).is(201, "");
    let mut packet = [0; 512];
    let (size, sender) = socket.recv_from(&mut packet).unwrap();
    (packet[2], packet[3]) = (packet[2] | 0x80, 9);
    socket.send_to(&packet[..size], sender).unwrap();
    socket.recv_from(&mut packet).unwrap();
    let zone = admin.call("GET /zonecut/v1/zones/b.", "").is(200, "");
    assert_eq!(zone["problem"], Value::Null);
}
