use std::fs;

use zonecut_zonefile::limits;

use super::*;

/// Reads the first of some files.
fn read_folder(files: &[(impl AsRef<str>, impl AsRef<str>)]) -> (Vec<RecordBuf>, Report) {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name.as_ref());
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text.as_ref()).unwrap();
    }
    let main = folder.path().join(files[0].0.as_ref());
    read_file(ZoneFile::open(&main).with_directory(folder.path()))
}

fn codes(report: &Report) -> Vec<&str> {
    report
        .diagnostics
        .iter()
        .map(|diagnostic| diagnostic.code)
        .collect()
}

#[test]
fn a_relative_origin_extends_the_current_one() {
    let text = "$TTL 1\nx NS @\n$ORIGIN a\nx NS @\n$origin b\nx NS @\n$ORIGIN .\nx NS y";
    assert_eq!(
        loads(text),
        ["x 1 NS @", "x.a 1 NS a", "x.b.a 1 NS b.a", "x. 1 NS y."]
    );
}

#[test]
fn an_included_file_leaves_origin_and_owner_as_they_were() {
    let main = "$TTL 1\nx NS a\n$INCLUDE \"the part\" lab\n NS b\ny NS c";
    let files = [("main", main), ("the part", "x NS @\n$ORIGIN deep\nz NS @")];
    let expected = [
        "x 1 NS a",
        "x.lab 1 NS lab",
        "z.deep.lab 1 NS deep.lab",
        "x 1 NS b",
        "y 1 NS c",
    ];
    assert_eq!(brief(read_folder(&files)), expected);
}

#[test]
fn an_include_is_sought_beside_its_file_beside_the_zone_and_in_the_directory() {
    let files = [
        ("zones/main", "$TTL 1\n$INCLUDE parts/a"),
        (
            "zones/parts/a",
            "$INCLUDE b\n$INCLUDE parts/c\n$INCLUDE keys/d",
        ),
        ("zones/parts/b", "b NS @"),
        ("zones/parts/c", "c NS @"),
        ("keys/d", "d NS @"),
    ];
    assert_eq!(
        brief(read_folder(&files)),
        ["b 1 NS @", "c 1 NS @", "d 1 NS @"]
    );
}

#[test]
fn an_error_in_an_included_file_names_that_file() {
    let (_, report) = read_folder(&[("main", "$TTL 1\n$INCLUDE part"), ("part", "\n\na A 1")]);
    assert!(
        report.diagnostics[0].places[0]
            .0
            .to_string()
            .ends_with("part:3")
    );
}

#[test]
fn only_a_regular_file_can_be_included() {
    for path in ["/dev/zero", "/", "no-such-file"] {
        assert_eq!(error(format!("$INCLUDE {path}")).code, "unreadable");
    }
}

#[test]
fn include_loops_and_deep_nests_are_refused() {
    let (_, report) = read_folder(&[
        ("a", "$INCLUDE b"),
        ("b", "$INCLUDE c"),
        ("c", "$INCLUDE b"),
    ]);
    assert_eq!(codes(&report), ["include-loop"]);

    let nest = |depth: usize| {
        let file = |n| {
            (
                format!("{n}"),
                if n < depth {
                    format!("$INCLUDE {}", n + 1)
                } else {
                    String::new()
                },
            )
        };
        read_folder(&(0..=depth).map(file).collect::<Vec<_>>()).1
    };
    assert!(!nest(limits::INCLUDE_DEPTH).has_errors());
    assert_eq!(codes(&nest(limits::INCLUDE_DEPTH + 1)), ["limit"]);
}

#[test]
fn includes_that_multiply_are_refused() {
    let level = |n: usize| (format!("{n}"), format!("$INCLUDE {}\n", n + 1).repeat(10));
    for leaf in [String::new(), format!(";{}", "x".repeat(1 << 20))] {
        let files: Vec<_> = (0..12).map(level).chain([("12".into(), leaf)]).collect();
        assert_eq!(codes(&read_folder(&files).1), ["limit"]);
    }
}

#[test]
fn generate_has_steps_offsets_widths_and_bases() {
    let generated = |line: &str| loads(format!("$TTL 1\n$GENERATE {line}"));
    assert_eq!(
        generated("1-6/4 h$ 7 IN A 0.0.0.${10}"),
        ["h1 7 A 0.0.0.11", "h5 7 A 0.0.0.15"]
    );
    assert_eq!(
        generated("26-26 ${0,3}-${-1,0,o}-${0,3,x} NS ${0,0,X}"),
        ["026-31-01a 1 NS 1A"]
    );
    assert_eq!(
        generated("26-26 ${0,5,n} NS ${0,0,N}.${0,4,n}x"),
        ["a.1.0 1 NS A.1.a.1.x"]
    );
    assert_eq!(
        generated("1-1 a$$\\$$ MX \"10 m$\""),
        ["a\\$\\$1 1 MX 10 m1"]
    );
    assert_eq!(
        generated(r#"1-1 a TXT "\"x $\" y""#),
        [r#"a 1 TXT "x 1" "y""#]
    );
    assert_eq!(
        generated(r#"1-1 a TXT "x $" "y z""#),
        [r#"a 1 TXT "x 1" "y z""#]
    );
}

#[test]
fn generate_leaves_the_owner_as_it_was() {
    assert_eq!(
        loads("a 1 NS b\n$GENERATE 1-1 $ NS c\n NS d"),
        ["a 1 NS b", "1 1 NS c", "a 1 NS d"]
    );
}

#[test]
fn a_faulty_generate_gives_one_error_at_its_line() {
    for line in [
        "2-1 a NS b",
        "1-2/0 a NS b",
        "1-2 ${-2} NS b",
        "1-2 ${0,999} NS b",
        "1-2 ${0,1,q} NS b",
        "1-2 a NS",
    ] {
        assert_eq!(marked(&error(format!("$GENERATE {line}"))).0, 2, "{line}");
    }
    let overflow = error("$GENERATE 250-300 h$ A 0.0.0.$");
    assert!(
        overflow.message.contains("h256 A 0.0.0.256"),
        "{overflow:?}"
    );
}

#[test]
fn generate_past_its_limits_is_refused_before_it_starts() {
    let wide = format!("$GENERATE 1-1000000 $ TXT {}", "${0,255} ".repeat(20));
    for line in [
        "$GENERATE 0-4294967295 $ NS a",
        "$GENERATE 0-1048576 $ NS a",
        &wide,
    ] {
        let (records, report) = read(format!("$TTL 1\n{line}"));
        assert_eq!((records.len(), codes(&report)), (0, vec!["limit"]));
    }
}

#[test]
fn empty_non_terminals_count_towards_what_generate_may_add() {
    let line = format!("$GENERATE 1-100000 {}h$ A 192.0.2.1", "a.".repeat(110));
    let problem = error(line);
    assert_eq!((problem.code, marked(&problem).0), ("limit", 2));
    assert!(
        problem.message.contains("empty non-terminals"),
        "{problem:?}"
    );
}

#[test]
fn empty_non_terminals_count_towards_what_repeated_includes_may_add() {
    let labels = "a.".repeat(110);
    let part: String = (0..200).map(|n| format!("{labels}h{n} 1 NS a\n")).collect();
    let main: String = (0..200).map(|n| format!("$INCLUDE part o{n}\n")).collect();
    let (_, report) = read_folder(&[("main", main), ("part", part)]);
    assert_eq!(codes(&report), ["limit"]);
    assert_eq!(marked(&report.diagnostics[0]).1, "part");
}

#[test]
fn a_long_origin_counts_towards_what_generate_may_add() {
    let origin = vec!["a".repeat(55); 4].join(".");
    let text = format!("$TTL 1\n$ORIGIN {origin}\n$GENERATE 1-1000000 $ NS @");
    let mut file = ZoneFile::from_text("zone", text);
    file.read(
        "example.com".parse::<NameBuf>().unwrap().name(),
        |_, _, _| {},
    );
    assert_eq!(codes(&file.finish()), ["limit"]);
}

#[test]
fn generated_reverse_zones_stay_within_the_limit() {
    let v4 = (0..256).map(|n| format!("$GENERATE 0-255 $.{n} PTR h{n}-$\n"));
    let v6 = format!("$GENERATE 0-65535 ${{0,7,n}}{} PTR h$", ".0".repeat(28));
    // The same hosts in each of many networks share their ancestors from one line to the next.
    let zeros = ".0".repeat(15);
    let hosts = (1..=4).map(|n| format!("$GENERATE 0-65535 {n}{zeros}.${{0,23,n}} PTR h$\n"));
    for (text, lines) in [(v4.collect(), 1), (v6, 1), (hosts.collect(), 4)] {
        let (records, report) = read(format!("$TTL 1\n{text}"));
        assert_eq!((records.len(), codes(&report)), (lines << 16, vec![]));
    }
}
