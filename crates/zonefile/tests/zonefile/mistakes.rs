use zonecut_zonefile::limits;

use super::*;

#[test]
fn an_error_marks_the_word_and_says_what_to_write() {
    for (text, word, mend) in [
        ("a A 192.0.2.256", "192.0.2.256", "IPv4 address"),
        ("a A 192.0.2.01", "192.0.2.01", "leading zeros"),
        ("a AAAA 192.0.2.1", "192.0.2.1", "IPv6 address"),
        ("a A 192.0.2.1 web", "web", "comment starts with `;`"),
        ("a MX mail", "mail", "0 to 65535"),
        ("a MX 10", "10", "preference, mail server"),
        (
            "@ SOA a b 4294967296 1 1 1 1",
            "4294967296",
            "0 to 4294967295",
        ),
        ("a 1x A 192.0.2.1", "1x", "1h30m"),
        ("a CH A 192.0.2.1", "CH", "write IN"),
        ("a ALIAS b", "ALIAS", "DNS provider"),
        ("a OPT \\# 0", "OPT", "remove"),
        ("a..b NS c", "a..b", "extra dot"),
        ("a TXT \"\\256\"", "\"\\256\"", "000 to 255"),
        ("a TXT “x y”", "“x", "plain quote"),
        ("a\u{a0}IN A 192.0.2.1", "a\\194\\160IN", "plain space"),
        ("# the web server", "#", "start a comment with `;`"),
        (" mail IN A 192.0.2.1", "mail", "remove the blank"),
        ("MX 10 mail", "mail", "indent it"),
        (" $TTL 5", "$TTL", "remove the blank"),
        ("$TTTL 5", "$TTTL", "$ORIGIN, $TTL"),
        ("a TXT x )", ")", "remove it"),
        ("a TYPE1 \\# 4 c000", "c000", "as many octets"),
    ] {
        let error = error(text);
        assert_eq!(marked(&error), (2, word), "{text}");
        assert!(error.help.contains(mend), "{text}: {}", error.help);
    }
}

#[test]
fn a_long_string_is_refused_with_the_way_to_split_it() {
    assert_eq!(loads(format!("a 1 TXT {}", "x".repeat(255))).len(), 1);
    assert!(
        error(format!("a TXT {}", "x".repeat(256)))
            .help
            .contains("split")
    );
}

#[test]
fn an_open_quote_or_parenthesis_does_not_swallow_what_follows() {
    for text in [
        "a TXT \"x\nb TXT \"y\"\nc NS d",
        "a TXT ( x\n y\nb TXT ( y )\nc NS d",
    ] {
        assert_eq!(marked(&error(text)).0, 2);
        assert_eq!(read(format!("$TTL 1\n{text}")).0.len(), 2);
    }
}

#[test]
fn one_run_reports_every_error_up_to_the_cap() {
    let lines = |count| read("a 1 A x\nb 1 NS c\n".repeat(count)).1;
    let few = lines(3);
    assert_eq!(
        few.diagnostics
            .iter()
            .map(|d| marked(d).0)
            .collect::<Vec<_>>(),
        [1, 3, 5]
    );
    assert!(!few.stopped_early);
    let many = lines(5000);
    assert_eq!(
        (many.diagnostics.len(), many.stopped_early),
        (limits::ERRORS, true)
    );
}

#[test]
fn warnings_past_the_cap_are_counted() {
    let (_, report) = read("a 2147483648 NS b\n".repeat(50));
    assert_eq!(
        (report.diagnostics.len(), report.omitted_warnings),
        (limits::WARNINGS, 30)
    );
}

#[test]
fn a_record_with_no_ttl_or_no_owner_is_refused_once() {
    assert_eq!(read("a NS b\nc NS d").1.count(Severity::Error), 1);
    assert!(error(" NS b\n NS d").message.contains("no owner"));
}

#[test]
fn a_ttl_of_one_is_suspect_only_in_an_export_from_cloudflare() {
    let records = "www 1 A 192.0.2.1\nmail 300 A 192.0.2.2";
    let (loaded, report) = read(format!(";;\n;; Domain:     example.com.\n{records}"));
    let [warning] = &report.diagnostics[..] else {
        panic!("{report:#?}");
    };
    assert_eq!((warning.code, marked(warning)), ("auto-ttl", (3, "1")));
    assert_eq!(loaded[0].ttl.seconds(), 1);
    assert!(read(records).1.diagnostics.is_empty());
}

#[test]
fn a_warning_about_a_directive_has_the_next_record_as_its_example() {
    for (directive, query) in [
        ("$TTL 4294967295", "www.example.com. TXT"),
        (
            "$ORIGIN a.example.com",
            "www.a.example.com.example.com. TXT",
        ),
    ] {
        let warning = only(
            Severity::Warning,
            format!("{directive}\nwww TXT a\nb TXT b"),
        );
        assert_eq!(warning.example.unwrap().query, query);
    }
}

#[test]
fn legal_names_that_were_not_meant_get_a_warning() {
    for (text, code) in [
        ("www.example.com A 192.0.2.1", "missing-dot"),
        ("@ MX 1 mail.Example.com", "missing-dot"),
        ("\\052 A 192.0.2.1", "odd-owner"),
        ("_sip._tls.@ A 192.0.2.1", "odd-owner"),
        ("bücher A 192.0.2.1", "odd-owner"),
        ("#old A 192.0.2.1", "odd-owner"),
    ] {
        assert_eq!(only(Severity::Warning, text).code, code, "{text}");
    }
    assert!(
        read("myexample.com 1 NS a.com\n\\.@ 1 NS a")
            .1
            .diagnostics
            .is_empty()
    );
}

#[test]
fn the_text_of_a_problem_cannot_control_a_terminal() {
    let error = error(b"a A \x1b[2J\xff\xe2\x80\xae");
    assert_eq!(marked(&error).1, r"\027[2J\255\226\128\174");
    assert!(error.message.contains(r"\027[2J"));
}

#[test]
fn a_huge_record_is_refused_and_quoted_briefly() {
    for words in [300, limits::WORDS + 1] {
        let string = if words == 300 {
            "x".repeat(255)
        } else {
            "x".into()
        };
        let error = error(format!("a TXT {}", format!("{string} ").repeat(words)));
        assert!(error.places[0].0.text.len() < 400);
    }
}

#[test]
fn a_file_that_is_not_text_is_named_for_what_it_is() {
    for (octets, cause) in [
        (&b"\x1f\x8b\x08"[..], "gzip"),
        (b"\0\0\0\x02\0", "BIND"),
        (b"\xff\xfe\0\xd8", "UTF-16"),
    ] {
        assert!(read(octets).1.diagnostics[0].message.contains(cause));
    }
}
