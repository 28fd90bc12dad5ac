//! `explain`, `check` across zones, `diff` and `query`.

use std::process::Stdio;

use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;
use serde_json::Value;

use crate::harness::*;

fn json(folder: &Folder, arguments: &str) -> Value {
    let run = folder.run(&format!("{arguments} --json"));
    serde_json::from_str(&run.out).unwrap_or_else(|_| panic!("{run:?}"))
}

#[test]
fn the_readme_shows_what_the_program_prints() {
    let blocks = include_str!("../../README.md")
        .split("```console\n$ zonecut ")
        .skip(1);
    let examples: Vec<_> = blocks
        .map(|block| block.split("```").next().unwrap().split_once('\n').unwrap())
        .collect();
    assert_eq!(examples.len(), 2);
    for (arguments, expected) in examples {
        let output = Folder::new()
            .command(arguments)
            .current_dir(env!("CARGO_MANIFEST_DIR"))
            .output()
            .unwrap();
        assert_eq!(
            String::from_utf8([output.stderr, output.stdout].concat()).unwrap(),
            expected
        );
    }
}

#[test]
fn explain_gives_the_reply_that_the_server_gives() {
    let data = [
        "A 192.0.2.1",
        "AAAA ::1",
        "NS {}",
        "MX 1 {}",
        "CNAME {}",
        "DNAME {}",
        &format!("TXT {:0250} {:0250}", 0, 0),
    ];
    let (name, runner) = ("([ab*]\\.){1,3}z\\.", &mut TestRunner::deterministic());
    let records = prop::collection::btree_map(name, (0..data.len(), name), 12);
    let questions = prop::collection::vec(
        (
            name,
            "A|MX|NS|DS|TXT|ANY",
            "( --dnssec)?( --bufsize (512|600))?",
        ),
        10,
    );
    for _ in 0..6 {
        let (records, questions) = (&records, &questions).new_tree(runner).unwrap().current();
        let lines = records.iter().map(|(owner, (kind, target))| {
            format!("{owner} {}\n", data[*kind].replace("{}", target))
        });
        let folder = Folder::new();
        assert_eq!(
            folder
                .zone("z", 1, &lines.collect::<String>())
                .run("sign z.zone --nsec3")
                .status,
            0
        );
        let server = folder.serve("z.zone.signed --listen 127.0.0.1:0");
        for (name, qtype, options) in questions {
            let asked = json(
                &folder,
                &format!(
                    "query @{} {name} {qtype}{options} --no-recurse",
                    server.address
                ),
            );
            let mut told = json(
                &folder,
                &format!("explain {name} {qtype} z.zone.signed{options}"),
            );
            assert_eq!(
                told["flags"].to_string().contains("tc"),
                asked["transport"] == "tcp"
            );
            if asked["transport"] == "tcp" {
                told = json(
                    &folder,
                    &format!(
                        "explain {name} {qtype} z.zone.signed{} --tcp",
                        options.split(" --buf").next().unwrap()
                    ),
                );
            }
            for field in [
                "rcode",
                "flags",
                "size",
                "answer",
                "authority",
                "additional",
            ] {
                assert_eq!(told[field], asked[field], "{name} {qtype}{options}");
            }
        }
    }
}

#[test]
fn explain_names_included_files_and_live_sees_updates() {
    let folder = Folder::new();
    folder
        .zone("a", 1, "$INCLUDE part")
        .write("part", "\nwww CNAME new");
    folder.write(
        "z.toml",
        format!("{SERVER}{}allow-update = [\"127.0.0.1\"]", zone_table("a")),
    );
    let server = folder.serve("-c z.toml");
    server.update("a", "+ new A 192.0.2.1");
    let [file, live] =
        ["", " --live"].map(|live| json(&folder, &format!("explain www.a A -c z.toml{live}")));
    assert_eq!(
        (&file["rcode"], &live["answer"][1]),
        (&"NXDOMAIN".into(), &"new.a. 60 IN A 192.0.2.1".into())
    );
    assert!(
        file["steps"][0]["text"]
            .as_str()
            .unwrap()
            .contains("--live")
    );
    assert_eq!(
        (&live["steps"][2]["file"], &live["steps"][2]["line"]),
        (&"part".into(), &2.into())
    );
    assert_eq!(folder.run("explain a AXFR a.zone").status, 1);
    assert_eq!(folder.run("explain a A a.zone --live").status, 2);
}

#[test]
fn explain_from_files_says_what_the_signer_adds() {
    let folder = Folder::new();
    folder.zone("a", 1, "").zone("b", 1, "keys CNAME a.");
    let zones = format!("{}{}sign = true", zone_table("b"), zone_table("a"));
    folder.write("z.toml", format!("{SERVER}{zones}"));
    let tells = |question: &str| {
        let run = folder.run(&format!("explain {question} -c z.toml"));
        assert_eq!(run.status, 0, "{run:?}");
        run.out.contains("The server signs a. and") && run.out.contains("`--live` shows them")
    };
    for rtype in [
        "DNSKEY",
        "CDS",
        "CDNSKEY",
        "RRSIG",
        "NSEC",
        "NSEC3PARAM",
        "ANY",
        "A --dnssec",
    ] {
        assert!(
            tells(&format!("a {rtype}")) && !tells(&format!("b {rtype}")),
            "{rtype}"
        );
    }
    assert!(tells("keys.b DNSKEY") && !tells("a A"));
    let _server = folder.serve("-c z.toml");
    eventually(|| {
        folder
            .run("explain a DNSKEY -c z.toml --live")
            .out
            .contains("IN DNSKEY")
    });
}

#[test]
fn check_takes_a_folder_with_parts_backups_and_zones_named_by_their_files() {
    let (folder, head) = (Folder::new(), "@ 60 SOA ns.net. h 1 1 1 1 1\n NS ns.net.\n");
    folder
        .write("d/db.a", format!("{head}$INCLUDE part.zone"))
        .write("d/part.zone", "x CNAME gone.b.");
    folder
        .write("d/sub/b.zone", head)
        .write("d/sub/b.zone.bak", head)
        .write("d/notes", "raise the SOA serial");
    let run = folder.run("check d");
    assert_eq!(
        run.out,
        "d/db.a: a. serial 1, 3 records, 1 warning\nd/sub/b.zone: b. serial 1, 2 records\n"
    );
    assert!(run.err.contains("dangling-alias") && run.err.contains("d/part.zone:1"));
    assert_eq!(folder.write("empty/notes", "").run("check empty").status, 1);
}

#[test]
fn warnings_can_be_allowed_or_denied_and_json_has_them_all() {
    let folder = Folder::new();
    folder.zone("a", 1, "$GENERATE 1-30 c$ CNAME gone\nx 1 TXT a\nx 2 TXT b");
    for (options, status) in [
        ("--deny warnings", 1),
        ("--deny mixed-ttl", 1),
        ("--deny alias-loop", 0),
        (
            "--deny warnings --allow dangling-alias --allow mixed-ttl",
            0,
        ),
        ("--allow dangling", 2),
        ("--allow syntax", 2),
    ] {
        assert_eq!(
            folder.run(&format!("check a.zone {options}")).status,
            status,
            "{options}"
        );
    }
    assert_eq!(
        folder
            .run("check a.zone")
            .err
            .matches("[dangling-alias]")
            .count(),
        20
    );
    let all = json(&folder, "check a.zone");
    assert_eq!(
        (
            all.as_array().unwrap().len(),
            &all[0]["query"],
            &all[30]["related"][0]["line"]
        ),
        (31, &"c1.a. A".into(), &6.into())
    );
}

#[test]
fn diff_names_the_line_of_the_cause() {
    let folder = Folder::new();
    folder
        .write("old", zone_text("a", 1, "x.d TXT t"))
        .write("new", zone_text("a", 2, "x.d TXT t\nd DNAME net."));
    let run = folder.run("diff old new --exit-code");
    assert!(
        run.status == 1
            && run
                .out
                .starts_with("adding the DNAME at d.a. hides this name  new:6\n"),
        "{run:?}"
    );
    assert_eq!(json(&folder, "diff new old")[0]["code"], "revealed");
    assert_eq!(
        folder.run("diff old old --exit-code").out,
        "no answer changes\n"
    );
    assert!(
        folder
            .zone("b", 1, "")
            .run("diff old b.zone")
            .err
            .contains("two zones")
    );
}

#[test]
fn query_reads_its_words_as_dig_does() {
    let folder = Folder::new();
    folder.zone(
        "a",
        1,
        "xn--bcher-kva A 192.0.2.1\n$GENERATE 1-3000 t$ TXT \\027[31m",
    );
    folder.zone("arpa", 1, "1.2.0.192.in-addr PTR host.a.");
    folder.write(
        "z.toml",
        format!(
            "{SERVER}{}{}allow-transfer = [\"127.0.0.1\"]",
            zone_table("arpa"),
            zone_table("a")
        ),
    );
    let server = folder.serve("-c z.toml");
    let ask = |words: &str| folder.run(&format!("query @{} {words}", server.address));
    assert_eq!(ask("BÜCHER.a --short").out, "192.0.2.1\n");
    assert!(
        ask("xn--bcher-kva.a")
            .out
            .starts_with(";; xn--bcher-kva.a. (bücher.a.) A: NOERROR, flags aa rd\n")
    );
    assert_eq!(ask("-x 192.0.2.1 --short --tcp").out, "host.a.\n");
    assert_eq!(ask("ch txt version.bind --short").out, "\"zonecut\"\n");
    assert_eq!(ask("txt t1.a --short").out, "\"\\027[31m\"\n");
    assert_eq!(ask("a. AXFR --short").out.lines().count(), 3004);
    assert!(
        ask("elsewhere")
            .out
            .contains("extended error 20, the server has no zone for this name")
    );
    assert_eq!((ask("www.a +shirt").status, ask("a..b").status), (2, 2));
    let address = server.address;
    drop(server);
    assert_eq!(
        folder
            .run(&format!("query @{address} www.a --timeout 1"))
            .status,
        1
    );
}

#[test]
fn colour_is_for_terminals_and_a_closed_pipe_is_no_error() {
    let folder = Folder::new();
    folder
        .zone("a", 1, "x CNAME gone")
        .write("old", zone_text("a", 1, ""));
    for arguments in ["explain x.a A a.zone", "check a.zone", "diff old a.zone"] {
        let has_colour = |variables: &[(&str, &str)]| {
            let output = folder
                .command(arguments)
                .env_remove("NO_COLOR")
                .envs(variables.iter().copied())
                .output()
                .unwrap();
            [output.stdout, output.stderr].concat().contains(&0x1b)
        };
        let force = ("CLICOLOR_FORCE", "1");
        assert_eq!(
            [&[][..], &[force], &[force, ("NO_COLOR", "1")]].map(has_colour),
            [false, true, false]
        );
        let (_, closed) = std::io::pipe()
            .map(|(reader, writer)| (drop(reader), writer))
            .unwrap();
        assert!(
            folder
                .command(arguments)
                .stdout(closed)
                .stderr(Stdio::null())
                .status()
                .unwrap()
                .success()
        );
    }
}
