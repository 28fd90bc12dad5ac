//! The counts, the problems, the status and the filters.

use serde_json::json;

use super::*;
use crate::filtering::filter;
use crate::harness::*;

#[test]
fn the_samples_add_up_to_what_was_asked() {
    let (_world, server, http) = resolver(&filter("ads", ""));
    for question in ["x.test A", "x.test A", "ads.test A", "cloak.example A"] {
        server.from(1).ask(question);
    }
    let sum = |field: &str| -> u64 {
        let stats = get(&http, "stats");
        let samples = stats["samples"].as_array().unwrap().iter();
        samples.filter_map(|it| it.pointer(field)?.as_u64()).sum()
    };
    eventually(|| sum("/queries") == 4);
    let fields = [
        "/rcodes/NOERROR",
        "/rcodes/NXDOMAIN",
        "/cache_hits",
        "/cache_misses",
        "/blocked",
        "/waits",
    ];
    assert_eq!(fields.map(sum), [2; 6]);
    assert!(sum("/wait_micros") > 0);
    let first = &rows(&get(&http, "stats")["samples"], "time")[0];
    assert!(
        !rows(
            &get(&http, &format!("stats?after={first}"))["samples"],
            "time"
        )
        .contains(first)
    );
}

#[test]
fn each_problem_has_its_cause_and_its_mend() {
    let copy = "[[zone]]\nname = \"b\"\nprimaries = [\"127.0.0.1:1\"]\n";
    let (world, server, http) = resolver(&[&zone_table("a"), copy, &filter("ads", "")].concat());
    world
        .folder
        .write("ads", "<html>")
        .write("a.zone", "broken");
    world.reload();
    server.update("a", "+ x TXT t");
    world.folder.write("z.toml", "[server]\nlisten = 5");
    world.reload();
    let problems = || {
        rows(
            &get(&http, "problems")["problems"],
            "kind subject cause mend",
        )
    };
    let expected = [
        ("server last reload", "z.toml:2: "),
        ("server last reload", "the configuration is refused"),
        (
            "filter ads `ads` is no block list",
            "page give plain domains",
        ),
        ("zone b. it is not served", "check that its primaries"),
        ("zone a. the file was refused at ", "a.zone:1: "),
        ("zone a. at ", "an update for a."),
    ];
    eventually(|| problems().len() >= expected.len());
    let all = problems();
    assert_eq!(all.len(), expected.len(), "{all:#?}");
    for (row, (start, words)) in all.iter().zip(expected) {
        assert!(
            row.starts_with(start) && row.contains(words) && !row.ends_with("null"),
            "{all:#?}"
        );
    }
    assert!(all[4].contains("run `zonecut check`"), "{all:#?}");
}

#[test]
fn a_conflict_with_updates_names_its_rrset_and_its_own_mend() {
    let (world, _server, http) = resolver(&zone_table("a"));
    http.patch("a.", &["x.a. CNAME theirs.a."]).is(204, "");
    world.folder.zone("a", 7, "x CNAME mine");
    world.reload();
    let problems = || rows(&get(&http, "problems")["problems"], "cause mend").join("\n");
    eventually(|| problems().contains("at `x.a.` CNAME make the file agree"));
}

#[test]
fn problems_beyond_the_limit_are_counted() {
    let tables = String::from_iter((0..230).map(|n| zone_table(&format!("z{n}"))));
    let (_world, _server, http) = resolver(&(tables + &zone_table("a")));
    let found = get(&http, "problems");
    assert_eq!(
        (rows(&found["problems"], "kind").len(), &found["omitted"]),
        (200, &json!(30))
    );
}

#[test]
fn status_and_filters_are_as_the_commands_have_them() {
    let (world, server, http) = resolver(&[zone_table("a"), filter("ads", "")].concat());
    let printed = |words| {
        let run = world.folder.run(&format!("{words} --json -c z.toml"));
        serde_json::from_str::<Value>(&run.out).unwrap()
    };
    assert_eq!(get(&http, "status"), printed("status"));
    assert_eq!(get(&http, "filters")["filters"], printed("filter status"));
    assert_eq!(
        get(&http, "problems"),
        json!({ "problems": [], "omitted": 0 })
    );
    world.folder.write("ads", "x.test\ny.test");
    let outcomes = &call(&http, "POST filters/refresh", json!({ "name": "ads" })).json["outcomes"];
    assert_eq!(
        rows(outcomes, "name text has_failed"),
        ["ads loaded, 2 rules false"]
    );
    assert_eq!(server.from(1).ask("x.test A"), "NXDOMAIN");
    assert_eq!(call(&http, "POST filters/refresh", "").status, 200);
    assert_eq!(
        call(&http, "POST filters/refresh", json!({ "name": "no" })).status,
        422
    );
}
