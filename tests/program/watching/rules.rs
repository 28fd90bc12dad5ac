//! The names that are allowed or blocked through the API.

use std::fs;

use serde_json::json;

use super::*;
use crate::filtering::filter;
use crate::harness::*;
use crate::visitor::error_of;

const FILE: &str = "state/rules";

fn set(http: &Http, name: &str, action: &str) -> Answer {
    call(
        http,
        &format!("PUT rules/{name}"),
        json!({ "action": action }),
    )
}

/// With a state folder whose name the test knows.
fn start(tables: &str) -> (World, Server, Http) {
    let world = World::new(PUBLIC);
    world
        .folder
        .write("ads", "ads.test")
        .zone("a", 1, "www A 192.0.2.9");
    let server = world.serve(&format!("state-dir = \"state\"\n{API}"), tables);
    let http = server.http("admin");
    (world, server, http)
}

#[test]
fn a_rule_holds_at_once_and_the_nearest_decides() {
    let (world, server, http) = start("");
    // Often enough for each worker to remember the reply.
    let got = |question| [0; 16].map(|_| server.from(1).ask(question));
    assert_eq!(got("x.y.test A"), ["192.0.2.1"; 16]);
    let rule = set(&http, "Y.test", "block").json;
    assert_eq!(
        rows(&json!([rule]), "name action token"),
        ["y.test. block admin"]
    );
    assert_eq!(got("x.y.test A"), ["NXDOMAIN"; 16]);
    assert_eq!(
        error_of(&server.connect().send(&recursive("y.test A")).receive()),
        Some(15)
    );
    set(&http, "x.y.test.", "allow");
    assert_eq!(got("w.x.y.test A"), ["192.0.2.1"; 16]);
    assert_eq!(got("z.y.test A"), ["NXDOMAIN"; 16]);

    let status = world.folder.run("filter status -c z.toml").out;
    assert!(status.contains("(rules)         2          49"), "{status}");
    for how in ["--live", "--client 127.0.0.1"] {
        let run = world
            .folder
            .run(&format!("explain z.y.test A -c z.toml {how}"));
        assert!(
            run.out.contains("rule for y.test. in the filter (rules)"),
            "{run:?}"
        );
    }
    for name in ["y.test", "x.y.test", "never.test"] {
        assert_eq!(call(&http, &format!("DELETE rules/{name}"), "").status, 204);
    }
    assert_eq!(got("z.y.test A"), ["192.0.2.1"; 16]);
    assert_eq!(get(&http, "filters"), json!({ "filters": [] }));
}

#[test]
fn rules_come_before_the_filters_of_every_view() {
    let view = "[[view]]\nname = \"kids\"\nclients = [\"127.0.0.2\"]\n";
    let (_world, server, http) = start(&[view, &filter("ads", "views = [\"kids\"]")].concat());
    let got = || {
        [1, 2].map(|host| {
            server
                .from(host)
                .reply("cloak.example A")
                .rcode()
                .to_string()
        })
    };
    assert_eq!(got(), ["NOERROR", "NXDOMAIN"]);
    set(&http, "x.ads.test", "allow");
    assert_eq!(got(), ["NOERROR", "NOERROR"]);
    set(&http, "x.ads.test", "block");
    assert_eq!(got(), ["NXDOMAIN", "NXDOMAIN"]);
}

#[test]
fn rules_outlast_a_reload_a_successor_a_crash_a_backup_and_the_api() {
    let (world, old, http) = start("");
    let is_blocked = |server: &Server| server.from(1).ask("x.test A") == "NXDOMAIN";
    set(&http, "x.test", "block");
    assert!(world.reload().status == 0 && is_blocked(&old));
    let new = world.folder.serve("-c z.toml --replace");
    assert!(old.wait() == Some(0) && is_blocked(&new));
    assert_eq!(world.folder.run("backup copy -c z.toml").status, 0);
    drop(new);
    assert!(is_blocked(&world.folder.serve("-c z.toml")));
    assert!(is_blocked(&world.serve("state-dir = \"copy\"", "")));
}

#[test]
fn a_change_made_meanwhile_is_not_overwritten() {
    let (_world, _server, http) = start("");
    let put = |action, was: Option<&str>| {
        call(
            &http,
            "PUT rules/x.test",
            json!({ "action": action, "was": was }),
        )
    };
    let late = put("block", Some("allow"));
    assert_eq!(
        (late.status, late.json.get("current")),
        (409, Some(&json!(null)))
    );
    assert_eq!(put("block", None).status, 200);
    let late = put("allow", None);
    assert_eq!(
        (late.status, &late.json["current"]["action"]),
        (409, &json!("block"))
    );
    assert_eq!(call(&http, "DELETE rules/x.test?was=allow", "").status, 409);
    assert_eq!(put("allow", Some("block")).status, 200);
}

#[test]
fn any_name_is_blocked_or_is_refused_with_the_reason() {
    let tables = format!(
        "records = [\"printer.lan. A 192.0.2.7\"]\n{}",
        zone_table("a")
    );
    let (world, server, http) = start(&tables);
    let odd = [
        "<b>/x.test.",
        "a\\032b\\010\\255.test.",
        "*.test.",
        "a\\.b.test.",
        "#.test.",
        "lan.",
    ];
    for name in odd {
        let literal = name.replace('/', "\\/").replace('*', "\\*");
        let escaped = String::from_iter(literal.bytes().map(|it| format!("%{it:02X}")));
        assert_eq!(set(&http, &escaped, "block").json["name"], name);
        assert_eq!(world.reload().status, 0);
        assert_eq!(
            error_of(&server.from(1).reply(&format!("{name} A"))),
            Some(15)
        );
    }
    assert_eq!(server.from(1).ask("other.test A"), "192.0.2.1");
    for (name, action, words) in [
        ("=2E", "block", "every name"),
        ("www.a", "block", "the served zone a."),
        ("printer.lan", "block", "a local name"),
        ("a..b", "block", "not valid"),
        ("*.x.test", "allow", "leave out `*.`"),
        ("https:%2F%2Fx.test%2F", "block", "one plain name"),
        ("x.test,y.test", "block", "one plain name"),
        ("b%C3%BCcher.test", "block", "`xn--`"),
        ("x.test", "drop", "`allow` or `block`"),
    ] {
        let answer = set(&http, name, action);
        assert!(
            answer.status == 422 && answer.text.contains(words),
            "{answer:?}"
        );
    }
    world
        .folder
        .write("z.toml", [SERVER, "state-dir = \"state\"\n", API].concat());
    world.reload();
    assert!(set(&http, "x.test", "block").text.contains("no resolver"));
}

#[test]
fn rules_are_paged_and_have_a_limit() {
    let (world, _server, http) = start("");
    let lines = String::from_iter((0..10_000).map(|n| format!("block n{n:04}.test. 1 -\n")));
    world
        .folder
        .write(FILE, format!("zonecut rules, format 1\n{lines}end\n"));
    let answer = set(&http, "more.test", "block");
    assert!(
        answer.status == 422 && answer.text.contains("limit"),
        "{answer:?}"
    );
    assert_eq!(set(&http, "n0001.test", "allow").status, 200);
    let page = get(&http, "rules?search=N000&limit=6");
    assert_eq!(page["next"], "n0005.test.");
    let page = get(&http, "rules?search=N000&limit=4&after=n0005.test.");
    assert!(rows(&page["rules"], "name").len() == 4 && page["next"].is_null());
    assert_eq!(
        rows(&get(&http, "rules?limit=5000")["rules"], "name").len(),
        1000
    );
}

#[test]
fn a_damaged_file_is_told_of_and_left_as_it_is() {
    let (world, server, http) = start("");
    set(&http, "x.test", "block");
    let text = fs::read_to_string(world.folder.path(FILE))
        .unwrap()
        .replace("block", "blob");
    world.folder.write(FILE, &text);
    let answer = set(&http, "y.test", "block");
    assert!(
        answer.status == 503 && answer.text.contains("line 2"),
        "{answer:?}"
    );
    assert_eq!(world.reload().status, 1);
    assert_eq!(world.folder.run("serve -c z.toml --replace").status, 1);
    assert_eq!(server.from(1).ask("x.test A"), "NXDOMAIN");
    let problems = rows(&get(&http, "problems")["problems"], "kind subject mend");
    assert!(
        problems[0].starts_with("filter (rules) correct it"),
        "{problems:?}"
    );
    drop(server);
    let run = world.folder.run("serve -c z.toml");
    assert!(
        run.status == 1 && run.err.contains("move it away"),
        "{run:?}"
    );
    assert_eq!(fs::read_to_string(world.folder.path(FILE)).unwrap(), text);
}
