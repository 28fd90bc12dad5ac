//! What a block list does to answers.

use zonecut_wire::Flags;

use crate::harness::*;
use crate::operating::get;
use crate::visitor::*;

const PUBLIC: &str = "*.test. A 192.0.2.1; cloak.example. CNAME hop.example.; hop.example. CNAME x.ads.test.; \
    good.example. CNAME x.ads.test.; old.example. DNAME ads.test.; broken.example. CNAME x.gone.";

pub fn filter(name: &str, keys: &str) -> String {
    format!("[[filter]]\nname = \"{name}\"\nfile = \"{name}\"\n{keys}\n")
}

#[test]
fn each_action_has_error_15_and_sends_nothing_upstream() {
    let world = World::new(PUBLIC);
    let mut tables = String::new();
    for action in ["nxdomain", "nodata", "null", "refuse"] {
        world.folder.write(action, format!("{action}.test"));
        tables += &filter(action, &format!("action = \"{action}\""));
    }
    let server = world.serve("metrics = \"127.0.0.1:0\"", &tables);
    for (question, expected) in [
        ("a.NXDOMAIN.test A", "NXDOMAIN"),
        ("nodata.test A", "NOERROR"),
        ("null.test A", "0.0.0.0"),
        ("null.test AAAA", "::"),
        ("null.test HTTPS", "NOERROR"),
        ("refuse.test A", "REFUSED"),
    ] {
        let request = recursive(question);
        for reply in [
            server.over_udp(&request),
            server.connect().send(&request).receive(),
        ] {
            assert_eq!((&*brief(&reply), error_of(&reply)), (expected, Some(15)));
            assert!(reply.header.flags.has(Flags::RA) && !reply.header.flags.has(Flags::AD));
        }
    }
    assert!(!world.asked().contains(".test"));
    assert_eq!(server.from(1).ask("other.test A"), "192.0.2.1");
    assert_eq!(world.reload().status, 0);
    assert!(get(&server, "/metrics").contains("zonecut_filter_hits_total{filter=\"null\"} 6\n"));
}

#[test]
fn every_name_of_a_chain_is_looked_at_and_the_first_rule_decides() {
    let world = World::new(PUBLIC);
    (world.folder.write("mine", "good.example\nok.ads.test"))
        .write("ads", "ads.test\nx.gone\na\nwww.a\n")
        .zone("a", 1, "www A 192.0.2.9\nout CNAME x.ads.test.");
    let gone = "[[resolver.forward]]\nname = \"gone\"\nservers = [\"127.0.0.1:1\"]\n";
    let tables = [
        &filter("mine", "action = \"allow\""),
        &filter("ads", "action = \"null\""),
        &zone_table("a"),
        gone,
    ];
    let server = world.serve("", &tables.concat());
    for (question, expected) in [
        ("cloak.example A", "hop.example., x.ads.test., 0.0.0.0"),
        ("x.old.example A", "ads.test., x.ads.test., 0.0.0.0"),
        ("broken.example A", "x.gone., 0.0.0.0"),
        ("out.a A", "x.ads.test., 0.0.0.0"),
        ("good.example A", "x.ads.test., 192.0.2.1"),
        ("ok.ads.test A", "192.0.2.1"),
        ("www.a A", "192.0.2.9"),
    ] {
        assert_eq!([0; 3].map(|_| server.from(1).ask(question)), [expected; 3]);
    }
    let run = world.folder.run("explain cloak.example A -c z.toml --live");
    assert!(
        run.out.contains("rule for ads.test. in the filter ads") && run.out.contains("ads:1"),
        "{run:?}"
    );
    let run = world
        .folder
        .run("explain x.gone A -c z.toml --client 127.0.0.1");
    assert!(
        run.out.contains("0.0.0.0") && run.out.contains("ads:2"),
        "{run:?}"
    );
}

#[test]
fn a_filter_is_for_its_views_alone_and_one_that_only_logs_blocks_nothing() {
    let world = World::new(PUBLIC);
    world
        .folder
        .write("ads", "ads.test")
        .write("trial", "x.ads.test");
    let view = "[[view]]\nname = \"kids\"\nclients = [\"127.0.0.2\"]\n";
    let server = world.serve("", &[view, &filter("ads", "views = [\"kids\"]")].concat());
    let got = || {
        [1, 2, 1, 2].map(|host| {
            server
                .from(host)
                .reply("cloak.example A")
                .rcode()
                .to_string()
        })
    };
    assert_eq!(
        [got(), got(), got()],
        [["NOERROR", "NXDOMAIN", "NOERROR", "NXDOMAIN"]; 3]
    );
    world.configure(
        "",
        &[
            view,
            &filter("trial", "log-only = true"),
            &filter("ads", "views = [\"kids\"]"),
        ]
        .concat(),
    );
    world.reload();
    assert_eq!(got(), ["NOERROR", "NXDOMAIN", "NOERROR", "NXDOMAIN"]);
    server.await_log("x.ads.test. from 127.0.0.1: filter trial, rule x.ads.test. in line 1: nxdomain, only logged");
}

#[test]
fn a_changed_file_holds_at_once_and_a_broken_one_changes_nothing() {
    let world = World::new(PUBLIC);
    world.folder.write("ads", "");
    let server = world.serve("", &filter("ads", ""));
    let got = || [0; 8].map(|_| server.from(1).ask("x.test A"));
    assert_eq!(got(), ["192.0.2.1"; 8]);
    world.folder.write("ads", "x.test\n||y.test/ads");
    let run = world.folder.run("filter refresh -c z.toml");
    assert_eq!(
        run.out,
        "filter ads: loaded, 1 rule, 1 line skipped, first line 2\n"
    );
    assert_eq!(got(), ["NXDOMAIN"; 8]);

    for text in ["<html>\nx.org", "Not found"] {
        let run = world.folder.write("ads", text).run("reload -c z.toml");
        assert!(
            run.status == 1 && run.out.contains("goes on with 1 rule"),
            "{run:?}"
        );
        assert!(
            world
                .folder
                .run("status -c z.toml")
                .out
                .contains("filter ads: `ads` is no block list")
        );
        assert!(world.folder.run("check -c z.toml").err.contains("bad-list"));
        assert_eq!(got(), ["NXDOMAIN"; 8]);
    }
    drop(server);
    assert_eq!(world.folder.run("serve -c z.toml").status, 1);
}

#[test]
fn one_option_sets_blocking_up() {
    let folder = Folder::new();
    let server = folder
        .write("ads", "ads.test")
        .serve("--recursive --block ads --listen 127.0.0.1:0");
    assert_eq!(error_of(&server.from(2).reply("ads.test A")), Some(15));
    let run = folder.run("serve --block typo --listen 127.0.0.1:0");
    assert!(
        run.status == 1 && run.err.contains("cannot read `typo`"),
        "{run:?}"
    );
}
