//! Response policy zones.

use zonecut_wire::Flags;

use crate::harness::*;
use crate::visitor::*;

const PUBLIC: &str = "*.test. A 192.0.2.1; *.garden. A 192.0.2.50; two.example. A 198.51.100.1; \
    two.example. A 203.0.113.77; six.example. AAAA 2001:db8:0:1::5; to.example. CNAME x.test.";

fn serve(public: &str, zones: &[&str], keys: &str) -> (World, Server) {
    let (world, mut tables) = (World::new(public), String::new());
    for (at, rules) in zones.iter().enumerate() {
        let name = format!("rpz{at}");
        world.folder.zone(&name, 1, &rules.replace("; ", "\n"));
        tables += &format!("{}allow-update = [\"any\"]\n", zone_table(&name));
        tables += &format!("[[filter]]\nname = \"{name}\"\nzone = \"{name}\"\n{keys}\n");
    }
    let server = world.serve("", &tables);
    (world, server)
}

#[track_caller]
fn expect(server: &Server, cases: &[(&str, &str)]) {
    for (question, expected) in cases {
        assert_eq!(
            [0; 3].map(|_| server.from(1).ask(question)),
            [*expected; 3],
            "{question}"
        );
    }
}

#[test]
fn each_action_does_what_it_says() {
    let rules = "*.test CNAME .; none.test CNAME *.; pass.test CNAME rpz-passthru.; self.test CNAME self.test.; \
        drop.test CNAME rpz-drop.; tcp.test CNAME rpz-tcp-only.; data.test A 10.0.0.1; data.test TXT t; \
        alias.test CNAME x.test.; wall.test CNAME *.garden.";
    let (world, server) = serve(PUBLIC, &[rules], "");
    let cases = [
        ("x.test A", "NXDOMAIN"),
        ("none.test A", "NOERROR"),
        ("pass.test A", "192.0.2.1"),
        ("self.test A", "192.0.2.1"),
        ("data.test A", "10.0.0.1"),
        ("data.test MX", "NOERROR"),
        ("alias.test A", "x.test., 192.0.2.1"),
        ("alias.test CNAME", "x.test."),
        ("wall.test A", "wall.test.garden., 192.0.2.50"),
    ];
    expect(&server, &cases);
    assert!(server.from(1).is_ignored(&recursive("drop.test A")));
    assert!(
        server
            .from(1)
            .reply("tcp.test A")
            .header
            .flags
            .has(Flags::TC)
    );
    assert_eq!(
        brief(&server.connect().send(&recursive("tcp.test A")).receive()),
        "192.0.2.1"
    );
    assert!(!world.asked().contains("none.test"));
    let run = world.folder.run("explain none.test A -c z.toml --live");
    assert!(run.out.contains("rpz0.zone:6"), "{run:?}");
}

#[test]
fn the_earlier_name_zone_and_kind_win_and_then_the_longer_prefix() {
    let first = "24.0.2.0.192.rpz-ip TXT ip; 32.1.2.0.192.rpz-ip A 10.0.0.1; name.test A 10.0.0.2; \
        16.0.0.51.198.rpz-ip A 10.0.0.3; 26.64.113.0.203.rpz-ip A 10.0.0.4; 64.zz.1.0.db8.2001.rpz-ip AAAA ::4; \
        31.2.0.0.127.rpz-client-ip A 10.0.0.5; 32.3.0.0.127.rpz-client-ip CNAME rpz-passthru.";
    let (_world, server) = serve(
        PUBLIC,
        &[first, "late.test A 10.0.1.1; to.example A 10.0.1.2"],
        "",
    );
    let cases = [
        ("x.test A", "10.0.0.1"),
        ("name.test A", "10.0.0.2"),
        ("late.test A", "10.0.0.1"),
        ("to.example A", "10.0.1.2"),
        ("two.example A", "10.0.0.4"),
        ("six.example AAAA", "::4"),
        ("x.garden A", "NOERROR"),
        ("32.1.2.0.192.rpz-ip A", "NXDOMAIN"),
        ("nothing.example A", "NXDOMAIN"),
    ];
    expect(&server, &cases);
    for _ in 0..4 {
        assert_eq!(
            [2, 3].map(|host| server.from(host).ask("name.test A")),
            ["10.0.0.5", "192.0.2.1"]
        );
        assert_eq!(server.from(2).ask("nothing.example A"), "10.0.0.5");
    }
}

#[test]
fn name_servers_are_triggers_by_name_and_by_address() {
    let world = World::new("ns.host. A 192.0.2.53; ns.other. A 192.0.2.54");
    let mut tables = String::new();
    for (name, host) in [
        ("one.test", "ns.host."),
        ("two.test", "ns.other."),
        ("three.test", "ns.net."),
    ] {
        world
            .folder
            .zone(name, 1, &format!("@ NS {host}\n* A 192.0.2.1"));
        tables += &zone_table(name);
    }
    let leaves = world
        .folder
        .write("leaves.toml", [SERVER, &tables].concat())
        .serve("-c leaves.toml");
    world.folder.zone(
        "rpz",
        1,
        "*.host.rpz-nsdname A 10.0.0.1\n24.0.2.0.192.rpz-nsip A 10.0.0.2",
    );
    let forward = format!(
        "[[resolver.forward]]\nname = \"test\"\nservers = [\"{}\"]\n",
        leaves.address
    );
    let server = world.serve(
        "",
        &[
            &zone_table("rpz"),
            "[[filter]]\nname = \"f\"\nzone = \"rpz\"\n",
            &forward,
        ]
        .concat(),
    );
    let cases = [
        ("a.b.c.one.test A", "10.0.0.1"),
        ("two.test A", "10.0.0.2"),
        ("x.three.test A", "192.0.2.1"),
    ];
    expect(&server, &cases);
}

#[test]
fn an_update_holds_at_once_and_an_action_replaces_those_of_the_rules() {
    let (_world, server) = serve(PUBLIC, &[""], "action = \"null\"");
    expect(
        &server,
        &[
            ("x.test A", "192.0.2.1"),
            ("to.example A", "x.test., 192.0.2.1"),
        ],
    );
    server.update("rpz0", "+ x.test CNAME .");
    expect(
        &server,
        &[
            ("x.test A", "0.0.0.0"),
            ("to.example A", "x.test., 0.0.0.0"),
        ],
    );
    server.update("rpz0", "- x.test CNAME .");
    expect(&server, &[("x.test A", "192.0.2.1")]);
}

#[test]
fn a_view_may_have_its_own_zone_for_a_filter() {
    let world = World::new(PUBLIC);
    world
        .folder
        .zone("rpz", 1, "")
        .write("own", zone_text("rpz", 1, "x.test CNAME ."));
    let view = "[[view]]\nname = \"v\"\nclients = [\"127.0.0.2\"]\n[[filter]]\nname = \"f\"\nzone = \"rpz\"\n";
    let own = "[[zone]]\nname = \"rpz\"\nfile = \"own\"\nview = \"v\"\n";
    let server = world.serve("", &[view, own, &zone_table("rpz")].concat());
    for _ in 0..10 {
        assert_eq!(
            [1, 2].map(|host| server.from(host).ask("x.test A")),
            ["192.0.2.1", "NXDOMAIN"]
        );
    }
}

#[test]
fn check_names_a_rule_that_no_address_can_meet() {
    let rules = "24.1.2.0.192.rpz-ip CNAME .; 48.0.0.0.0.0.1.db8.2001.rpz-nsip CNAME .; 192.0.2.1.rpz-ip CNAME .; \
        128.1.zz.rpz-ip CNAME .; 8.0.0.0.10.rpz-client-ip CNAME .";
    let (world, _server) = serve(PUBLIC, &[rules], "");
    let run = world.folder.run("check -c z.toml");
    assert_eq!(run.err.matches("warning[").count(), 3, "{run:?}");
    assert!(run.err.contains("as `24.0.2.0.192`") && run.err.contains("as `48.zz.1.db8.2001`"));
}

#[test]
fn of_equal_prefixes_the_first_name_in_wire_form_wins() {
    let public =
        "a.test. A 192.0.2.9; a.test. A 192.0.3.1; b.test. A 192.0.2.10; b.test. A 192.0.3.9";
    let rules = "32.9.2.0.192.rpz-ip CNAME .; 32.1.3.0.192.rpz-ip A 10.0.0.1; \
        32.10.2.0.192.rpz-ip CNAME .; 32.9.3.0.192.rpz-ip A 10.0.0.2";
    let (_world, server) = serve(public, &[rules], "");
    expect(
        &server,
        &[("a.test A", "10.0.0.1"), ("b.test A", "10.0.0.2")],
    );
}

#[test]
fn a_rules_alias_that_leads_back_repeats_no_record() {
    let public = "old.test. DNAME new.test.; *.new.test. A 192.0.2.1; \
        one.test. CNAME x.new.test.; back.test. CNAME one.test.";
    let rules = "www.new.test CNAME v4.old.test.; one.test CNAME back.test.";
    let (_world, server) = serve(public, &[rules], "");
    let cases = [
        ("one.test A", "back.test., one.test."),
        (
            "www.old.test A",
            "new.test., www.new.test., v4.old.test., v4.new.test., 192.0.2.1",
        ),
    ];
    expect(&server, &cases);
}
