//! Views: their choice, their zones and their forwarders.

use zonecut_wire::Rcode;

use crate::harness::*;
use crate::operating::get;
use crate::visitor::*;

const INSIDE: &str = "[[view]]\nname = \"in\"\nclients = [\"127.0.0.2\", \"key:k\"]\n";
const OWN: &str = "[[zone]]\nname = \"a\"\nfile = \"in.zone\"\nview = \"in\"\n";

/// The zone `a` inside and outside, each with these keys, and the common zone `b`.
fn split(folder: &Folder, server: &str, keys: &str) {
    let zones = [
        &zone_table("a"),
        keys,
        "\n",
        OWN,
        keys,
        "\n",
        &zone_table("b"),
    ]
    .concat();
    folder
        .zone("a", 1, "@ TXT out")
        .write("in.zone", zone_text("a", 1, "@ TXT in"))
        .zone("b", 1, "@ TXT both\nto CNAME a.")
        .write(
            "z.toml",
            [KEY, SERVER, server, "\n", INSIDE, &zones].concat(),
        );
}

#[test]
fn a_view_is_chosen_by_address_or_key_and_falls_through() {
    let folder = Folder::new();
    split(&folder, "", "");
    let server = folder.serve("-c z.toml");
    let got = |host| ["a TXT", "b TXT", "to.b TXT"].map(|it| server.from(host).ask(it));
    assert_eq!(got(2), ["\"in\"", "\"both\"", "a., \"in\""]);
    assert_eq!(got(3), ["\"out\"", "\"both\"", "a., \"out\""]);
    let stranger = server.from(3);
    assert_eq!(
        brief(&stranger.connect().send(&signed(query("a TXT"))).receive()),
        "\"in\""
    );
    assert_eq!(
        brief(&stranger.send(&signed_with("guess", query("a TXT")))),
        "NOTAUTH"
    );

    for live in ["", " --live"] {
        let run = folder.run(&format!(
            "explain to.b TXT -c z.toml --client 127.0.0.2{live}"
        ));
        for text in [
            "has the view in, by the entry `127.0.0.2/32`",
            "\"in\"",
            "in.zone:5",
        ] {
            assert!(run.out.contains(text), "{text} in {run:?}");
        }
    }
}

#[test]
fn a_view_by_the_address_that_is_asked_holds_from_the_first_query_after_a_reload() {
    let folder = Folder::new();
    split(&folder, "", "");
    let text = std::fs::read_to_string(folder.path("z.toml")).unwrap();
    let text = text.replace("\"127.0.0.1:0\"", "\"127.0.0.1:0\", \"127.0.0.5:0\"");
    let server = folder.write("z.toml", &text).serve("-c z.toml");
    let log = server.log();
    let second = log[log.find("127.0.0.5:").unwrap()..]
        .split([',', '\n', ' '])
        .next();
    let other = Visitor(3, second.unwrap().parse().unwrap());
    assert_eq!(other.ask("a TXT"), "\"out\"");
    let text = text.replace(
        "clients = [\"127.0.0.2\", \"key:k\"]",
        "destinations = [\"127.0.0.5\"]",
    );
    assert_eq!(
        folder.write("z.toml", text).run("reload -c z.toml").status,
        0
    );
    assert_eq!(
        [other.ask("a TXT"), server.from(2).ask("a TXT")],
        ["\"in\"", "\"out\""]
    );
    assert_eq!(
        brief(&other.connect().send(&query("a TXT")).receive()),
        "\"in\""
    );
}

#[test]
fn each_views_zone_has_its_own_updates_keys_and_commands_across_a_restart() {
    let folder = Folder::new();
    split(
        &folder,
        "metrics = \"127.0.0.1:0\"",
        "allow-update = [\"any\"]\nsign = true",
    );
    let server = folder.serve("-c z.toml");
    for host in [2, 3] {
        let reply = server
            .from(host)
            .send(&update("a", &format!("+ new A 10.0.0.{host}")));
        assert_eq!(reply.rcode(), Rcode::NOERROR);
    }
    let keys = [2, 3].map(|host| server.from(host).ask("a DNSKEY"));
    drop(server);
    let server = folder.serve("-c z.toml");
    assert_eq!(
        [2, 3].map(|host| server.from(host).ask("new.a A")),
        ["10.0.0.2", "10.0.0.3"]
    );
    assert_eq!([2, 3].map(|host| server.from(host).ask("a DNSKEY")), keys);
    assert!(folder.path("z.state/keys/in@a.keys").exists());

    let export = |more| folder.run(&format!("zone export a -c z.toml{more}")).out;
    assert!(export(" --view in").contains("10.0.0.2") && export("").contains("10.0.0.3"));
    assert!(
        folder
            .run("zone export b --view in -c z.toml")
            .err
            .contains("leave `--view` out")
    );
    assert!(folder.run("status -c z.toml").out.contains("a. (in)"));
    assert!(
        folder
            .run("dnssec roll a --zsk --view in -c z.toml")
            .out
            .contains("a. in the view in")
    );
    assert_eq!(server.from(3).ask("a DNSKEY"), keys[1]);
    assert_ne!(server.from(2).ask("a DNSKEY"), keys[0]);
    assert!(get(&server, "/metrics").contains("zone_serving{zone=\"a.\",view=\"in\"} 1"));
    assert_eq!(folder.run("check -c z.toml").status, 0);
}

#[test]
fn a_zone_that_is_put_into_a_view_keeps_its_keys_and_its_serial_goes_on() {
    let folder = Folder::new();
    let configure = |more: &str| {
        let keys = "allow-update = [\"any\"]\nallow-transfer = [\"any\"]\nsign = true\n";
        folder.write(
            "z.toml",
            [KEY, SERVER, INSIDE, &zone_table("a"), keys, more].concat(),
        );
    };
    configure("");
    let server = folder.zone("a", 1, "").serve("-c z.toml");
    (0..5).for_each(|n| _ = server.update("a", &format!("+ x{n} TXT x")));
    let (keys, serial) = (server.ask("a DNSKEY"), server.serial("a"));

    configure("view = \"in\"");
    let run = folder.run("reload -c z.toml");
    assert!(
        run.status == 0 && run.err.contains("lacks the updates of `a.`"),
        "{run:?}"
    );
    assert_eq!(
        [server.from(2).ask("a DNSKEY"), server.ask("a DNSKEY")],
        [&keys, "REFUSED"]
    );
    let soa = server.from(2).ask("a SOA");
    assert!(
        soa.split(' ').nth(2).unwrap().parse::<u32>().unwrap() > serial,
        "{soa}"
    );

    configure("");
    assert_eq!(folder.run("reload -c z.toml").status, 0);
    assert_eq!(server.ask("x4.a TXT"), "\"x\"");
}

#[test]
fn a_secondary_has_both_zones_of_a_name_by_a_key_and_keeps_them() {
    let folder = Folder::new();
    split(
        &folder,
        "",
        "allow-transfer = [\"any\"]\nallow-update = [\"any\"]",
    );
    let primary = folder.serve("-c z.toml");
    let zone = format!(
        "[[zone]]\nname = \"a\"\nprimaries = [\"{}\"]\n",
        primary.address
    );
    folder.write(
        "s.toml",
        [
            KEY,
            SERVER,
            INSIDE,
            &zone,
            &zone,
            "view = \"in\"\nkey = \"k\"",
        ]
        .concat(),
    );
    let secondary = folder.serve("-c s.toml");
    eventually(|| [2, 3].map(|host| secondary.from(host).ask("a TXT")) == ["\"in\"", "\"out\""]);

    primary.from(2).send(&update("a", "+ new TXT new"));
    let mut notify = query("a SOA");
    notify[2] = 4 << 3;
    assert_eq!(
        secondary.from(3).send(&signed(notify)).rcode(),
        Rcode::NOERROR
    );
    eventually(|| secondary.from(2).ask("new.a TXT") == "\"new\"");
    drop((primary, secondary));
    let secondary = folder.serve("-c s.toml");
    assert_eq!(
        [2, 3].map(|host| secondary.from(host).ask("new.a TXT")),
        ["\"new\"", "NXDOMAIN"]
    );
}

#[test]
fn views_share_a_cache_unless_their_forwarders_differ() {
    let (world, other) = (
        World::new("www.test. TXT one"),
        World::new("www.test. TXT two"),
    );
    let view = |host| format!("[[view]]\nname = \"v{host}\"\nclients = [\"127.0.0.{host}\"]\n");
    let forward = format!(
        "[[view.forward]]\nname = \"test\"\nservers = [\"{}\"]\n",
        other.upstream.address
    );
    let views = [
        "keep-cache = true\n",
        &view(2),
        &view(3),
        &forward,
        &view(4),
        &forward,
        &view(5),
        "allow-recursion = []\n",
    ];
    let server = world.serve("", &views.concat());
    let expected = ["\"one\"", "\"one\"", "\"two\"", "\"two\"", "REFUSED"];
    let got = |server: &Server| [1, 2, 3, 4, 5].map(|host| server.from(host).ask("www.test TXT"));
    assert_eq!([got(&server), got(&server)], [expected; 2]);
    assert_eq!(world.reload().status, 0);
    server.signal("TERM");
    server.wait();
    assert_eq!(got(&world.folder.serve("-c z.toml")), expected);
    assert_eq!(
        [&world, &other].map(|it| it.asked().matches("www.test.").count()),
        [1, 1]
    );
}

#[test]
fn slips_in_views_are_named() {
    let folder = Folder::new();
    folder
        .zone("a", 1, "")
        .write("in.zone", zone_text("a", 1, ""));
    let any = "[[view]]\nname = \"all\"\nclients = [\"any\"]\n";
    for (parts, expected) in [
        ([any, INSIDE, ""], "since `all` takes them all"),
        ([OWN, "", ""], "the name of a `[[view]]`"),
        ([INSIDE, OWN, OWN], "used twice"),
        (
            [INSIDE, "dns64 = \"64:ff9b::/96\"", ""],
            "add a `[resolver]` table",
        ),
        (
            ["[[view]]\nname = \"../x\"\nclients = [\"any\"]", "", ""],
            "up to 32",
        ),
    ] {
        let run = folder
            .write("z.toml", [KEY, &parts.concat()].concat())
            .run("check -c z.toml");
        assert!(run.status == 1 && run.err.contains(expected), "{run:?}");
    }
}

fn serial_of(visitor: Visitor) -> u32 {
    let soa = visitor.ask("a SOA");
    soa.split(' ').nth(2).expect(&soa).parse().unwrap()
}

fn view_table(name: &str, host: u8) -> String {
    format!("[[view]]\nname = \"{name}\"\nclients = [\"127.0.0.{host}\"]\n")
}

#[test]
fn a_serial_never_goes_back_however_often_the_view_changes() {
    for (keys, restarts) in [
        ("", false),
        ("", true),
        ("sign = true", false),
        ("sign = true", true),
    ] {
        let folder = Folder::new();
        let configure = |view: &str| {
            let own = match view {
                "" => String::new(),
                _ => format!("view = \"{view}\"\n{}", view_table(view, 2)),
            };
            let zone = zone_table("a");
            folder.write(
                "z.toml",
                format!("{SERVER}{zone}allow-update = [\"any\"]\n{keys}\n{own}"),
            );
        };
        configure("");
        let mut server = folder.zone("a", 1, "").serve("-c z.toml");
        server.update("a", "+ first TXT x");
        let mut last = server.serial("a");
        for (n, view) in ["x", "", "x", "y", "x", "y", ""].into_iter().enumerate() {
            configure(view);
            if restarts {
                drop(server);
                server = folder.serve("-c z.toml");
            } else {
                assert_eq!(folder.run("reload -c z.toml").status, 0);
            }
            assert!(serial_of(server.from(2)) > last, "{keys} {restarts} {n}");
            if n % 3 == 2 {
                server.from(2).send(&update("a", &format!("+ x{n} TXT x")));
            }
            last = serial_of(server.from(2));
        }
        drop(server);
        let server = folder.serve("-c z.toml");
        assert_eq!(server.serial("a"), last);
        assert_eq!(server.ask("first.a TXT"), "\"x\"");
    }
}

#[test]
fn a_zone_keeps_its_own_keys_when_its_view_is_renamed() {
    let folder = Folder::new();
    let configure = |views: &[(&str, u8)]| {
        let zone = zone_table("a") + "sign = true\n";
        let own = |&(name, host): &(&str, u8)| {
            format!("{zone}view = \"{name}\"\n{}", view_table(name, host))
        };
        let own = String::from_iter(views.iter().map(own));
        folder.write("z.toml", format!("{SERVER}rotate = false\n{zone}{own}"));
    };
    configure(&[("x", 2)]);
    let server = folder.zone("a", 1, "").serve("-c z.toml");
    let keys = |server: &Server| [2, 3].map(|host| server.from(host).ask("a DNSKEY"));
    let before = keys(&server);
    assert_ne!(before[0], before[1]);
    configure(&[("y", 2)]);
    assert_eq!(folder.run("reload -c z.toml").status, 0);
    assert_eq!(keys(&server), before);
    drop(server);
    configure(&[("z", 2)]);
    let server = folder.serve("-c z.toml");
    assert_eq!(keys(&server), before);
    // A new view is nobody's heir, and gets the common zone's.
    configure(&[("z", 2), ("new", 3)]);
    assert_eq!(folder.run("reload -c z.toml").status, 0);
    assert_eq!(keys(&server), before);
}

#[test]
fn what_a_served_delegation_has_led_to_outlasts_no_reload_and_no_restart() {
    // The forward zone stands in for the child's server, which cannot have port 53 here.
    let (world, child) = (
        World::new("www.test. TXT public"),
        World::new("www.kid.a. TXT x"),
    );
    let forward = format!(
        "[[resolver.forward]]\nname = \"kid.a\"\nservers = [\"{}\"]\n",
        child.upstream.address
    );
    world.folder.zone("a", 1, "kid NS ns.net.");
    let tables = ["keep-cache = true\n", &forward, &zone_table("a")].concat();
    let server = world.serve("", &tables);
    let fetched = |server: &Server| {
        for _ in 0..3 {
            assert_eq!(server.from(3).ask("www.kid.a TXT"), "\"x\"");
            assert_eq!(server.from(3).ask("www.test TXT"), "\"public\"");
        }
        [(&child, "www.kid.a."), (&world, "www.test.")]
            .map(|(it, name)| it.asked().matches(name).count())
    };
    assert_eq!(fetched(&server), [1, 1]);
    assert_eq!(world.reload().status, 0);
    assert_eq!(fetched(&server), [2, 1]);
    server.signal("TERM");
    server.wait();
    let server = world.folder.serve("-c z.toml");
    assert_eq!(fetched(&server), [3, 1]);

    let own = [&view_table("in", 2), &zone_table("a"), "view = \"in\"\n"].concat();
    world.configure("", &(tables + &own));
    assert_eq!(world.reload().status, 0);
    assert_eq!(server.from(2).ask("www.kid.a TXT"), "\"x\"");
    let shown = |name| {
        world
            .folder
            .run(&format!("cache show {name} -c z.toml"))
            .out
    };
    assert!(shown("www.kid.a").contains(", for the view in\n"));
    assert!(!shown("www.test").contains("view"));
}

#[test]
fn a_common_secondary_with_the_key_of_a_view_is_warned_of() {
    let folder = Folder::new();
    let zone = "[[zone]]\nname = \"a\"\nprimaries = [\"127.0.0.1:1\"]\nkey = \"k\"\n";
    for (more, is_warned) in [
        ("view = \"in\"", false),
        ("allow-query = []", false),
        ("", true),
    ] {
        folder.write("z.toml", [KEY, SERVER, INSIDE, zone, more].concat());
        let run = folder.run("check -c z.toml -D key-without-view");
        assert_eq!(run.status, i32::from(is_warned), "{run:?}");
    }
    folder
        .serve("-c z.toml")
        .await_log("add `view = \"in\"` to the zone");
}

#[test]
fn a_notify_for_a_common_zone_refreshes_its_copy_in_a_view_too() {
    let folder = Folder::new();
    let open = "allow-transfer = [\"any\"]\n";
    let catalog = "[[zone]]\nname = \"cat\"\ncatalog = \"producer\"\n";
    let member = "member-of = \"cat\"\nallow-update = [\"any\"]\n";
    let zones = [
        catalog,
        open,
        catalog,
        open,
        "view = \"in\"\n",
        &zone_table("a"),
        open,
        member,
    ];
    folder
        .zone("a", 1, "")
        .write("z.toml", [KEY, SERVER, INSIDE, &zones.concat()].concat());
    let primary = folder.serve("-c z.toml");
    let catalog = format!(
        "[[zone]]\nname = \"cat\"\ncatalog = \"consumer\"\nprimaries = [\"{}\"]\n",
        primary.address
    );
    let own = "view = \"in\"\nkey = \"k\"";
    folder.write(
        "s.toml",
        [KEY, SERVER, INSIDE, &catalog, &catalog, own].concat(),
    );
    let secondary = folder.serve("-c s.toml");
    let has =
        |name: &str, answer: &str| [2, 3].map(|host| secondary.from(host).ask(name)) == [answer; 2];
    eventually(|| folder.run("status -c s.toml").out.contains("a. (in)") && has("a NS", "ns.net."));
    primary.update("a", "+ new TXT new");
    let mut notify = query("a SOA");
    notify[2] = 4 << 3;
    assert_eq!(secondary.from(1).send(&notify).rcode(), Rcode::NOERROR);
    eventually(|| has("new.a TXT", "\"new\""));
}
