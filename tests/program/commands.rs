use std::io::Write;
use std::process::Stdio;

use crate::harness::*;

#[test]
fn the_examples_load_without_a_finding() {
    let folder = Folder::new();
    let check = folder
        .command("check --config")
        .arg(concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/examples/zonecut.toml"
        ))
        .output();
    let check = check.unwrap();
    assert!(
        check.status.success() && check.stderr.is_empty(),
        "{check:?}"
    );
}

#[test]
fn an_error_is_shown_as_the_zone_file_guide_shows_it() {
    let folder = Folder::new();
    let run = folder
        .zone("example.com", 1, "www  IN  AAAA  192.0.2.1")
        .run("check example.com.zone");
    assert_eq!(
        (run.status, &run.out[..]),
        (1, "example.com.zone: refused, 1 error\n")
    );
    assert!(run.err.contains("example.com.zone:5"));
    assert!(
        include_str!("../../docs/zone-files.md").contains(run.err.trim_end()),
        "{}",
        run.err
    );
}

#[test]
fn check_exits_with_0_for_warnings_1_for_errors_and_2_for_a_wrong_call() {
    let folder = Folder::new();
    folder
        .zone("a", 1, "x 1 TXT a\nx 2 TXT b")
        .zone("b", 1, "x A");
    assert_eq!(
        folder.run("check a.zone").out,
        "a.zone: a. serial 1, 4 records, 1 warning\n"
    );
    for (arguments, status) in [
        ("check a.zone", 0),
        ("check a.zone b.zone", 1),
        ("check missing.zone", 1),
        ("check a.zone --origin other", 1),
        ("check", 2),
        ("check a.zone --config x", 2),
        ("check a.zone --origin a..b", 2),
    ] {
        assert_eq!(folder.run(arguments).status, status, "{arguments}");
    }
}

#[test]
fn check_prints_one_json_array() {
    let folder = Folder::new();
    folder
        .zone("a", 1, "x 1 TXT a\nx 2 TXT b\n\"\\\"\" A \x1b")
        .zone("sound", 1, "");
    let run = folder.run("check --json a.zone");
    let findings: serde_json::Value = serde_json::from_str(&run.out).unwrap();
    let fields =
        ["code", "severity", "file", "line", "rfc"].map(|field| findings[0][field].to_string());
    assert_eq!(
        fields.join(" "),
        r#""mixed-ttl" "warning" "a.zone" 6 "RFC 2181 section 5.2""#
    );
    assert_eq!(
        (run.status, &findings[1]["severity"], &run.err[..]),
        (1, &"error".into(), "")
    );
    assert_eq!(folder.run("check --json sound.zone").out, "[]\n");
}

#[test]
fn check_refuses_a_zone_below_the_dname_of_another() {
    let run = Folder::new()
        .zone("a", 1, "d DNAME b.")
        .zone("x.d.a", 1, "")
        .run("check a.zone x.d.a.zone");
    assert!(
        run.status == 1 && run.err.contains("zone-below-dname"),
        "{run:?}"
    );
}

#[test]
fn check_looks_at_host_names_when_asked() {
    let folder = Folder::new();
    folder.zone("a", 1, "x_y A 192.0.2.1");
    assert_eq!(folder.run("check a.zone").status, 0);
    assert_eq!(folder.run("check a.zone --check-names refuse").status, 1);
    folder.write("z.toml", zone_table("a") + "check-names = \"refuse\"");
    assert_eq!(folder.run("check -c z.toml").status, 1);
}

#[test]
fn dump_prints_what_it_would_read_back() {
    let folder = Folder::new();
    let first = folder
        .zone("a", 1, "z A 192.0.2.1\nB MX 1 Mail")
        .run("dump a.zone")
        .out;
    assert!(
        first.ends_with("B.a. 60 IN MX 1 Mail.a.\nz.a. 60 IN A 192.0.2.1\n"),
        "{first}"
    );
    let generic = folder.run("dump a.zone --generic").out;
    assert!(generic.ends_with("z.a. 60 IN TYPE1 \\# 4 c0000201\n"));

    let mut again = folder
        .command("dump -")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    again
        .stdin
        .take()
        .unwrap()
        .write_all(generic.as_bytes())
        .unwrap();
    assert_eq!(again.wait_with_output().unwrap().stdout, first.as_bytes());
}

#[test]
fn dump_stops_quietly_when_its_reader_goes_away() {
    let folder = Folder::new();
    let mut command = folder
        .zone("a", 1, "$GENERATE 1-20000 $ TXT x")
        .command("dump a.zone");
    let mut child = command
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
}

#[test]
fn a_warning_in_a_large_file_has_its_line() {
    let folder = Folder::new();
    let filler = format!(";{:99}\n", "").repeat(50_000);
    let run = folder
        .zone("a", 1, &format!("{filler}x 1 TXT a\nx 2 TXT b"))
        .run("dump a.zone");
    assert!(
        run.err.contains("a.zone:50006:1") && run.err.contains("x 2 TXT b"),
        "{}",
        run.err
    );
}
