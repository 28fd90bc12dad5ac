use crate::harness::*;

/// The `FILE:LINE` and code of each finding.
fn findings(text: impl AsRef<[u8]>) -> Vec<String> {
    let run = Folder::new()
        .zone("a", 1, "")
        .write("z.toml", text)
        .run("check --json -c z.toml");
    let findings: Vec<serde_json::Value> = serde_json::from_str(&run.out).unwrap();
    assert_eq!(run.status, i32::from(!findings.is_empty()));
    findings
        .iter()
        .map(|f| format!("{} {}", f["line"], f["code"].as_str().unwrap()))
        .collect()
}

#[test]
fn one_run_reports_every_mistake_with_its_line() {
    let text = "colour = 1\n[server]\nlisten = [\"127.0.0.1\"]\nthreads = 0\nmax-udp-size = \"1232\"\n\
                [[zone]]\nname = \"a\"\nallow-transfer = \"::1\"\n[[zone]]\nname = \"A.\"\nfile = \"a.zone\"";
    let expected = [
        "1 unknown-key",
        "3 bad-value",
        "4 bad-value",
        "5 bad-value",
        "6 missing-key",
        "8 bad-value",
        "10 duplicate",
    ];
    assert_eq!(findings(text), expected);
}

#[test]
fn broken_toml_and_wrong_brackets_have_their_lines() {
    assert_eq!(
        findings("[server]\nthreads = \n\nlisten = [1"),
        ["2 config-syntax", "4 config-syntax"]
    );
    assert_eq!(
        findings("[[server]]\n[zone]\nname = \"a\""),
        ["1 bad-value", "2 bad-value"]
    );
    assert_eq!(
        findings(b"\n[server]\nversion = \"\xe9\""),
        ["3 config-syntax"]
    );
}

#[test]
fn the_resolvers_mistakes_have_their_lines() {
    let text = "[resolver]\nallow = [\"key:k\"]\ndnssec = \"no\"\ntop-bit-ttl = \"max\"\ncache-size = \"1KiB\"\n\
                ipv4 = false\n[[resolver.forward]]\nname = \"a\"\nservers = [\"192.0.2.1\"]\n[[resolver.forward]]\nname = \"A\"";
    let expected = [
        "2 bad-value",
        "3 bad-value",
        "4 bad-value",
        "5 bad-value",
        "9 bad-value",
        "10 missing-key",
        "11 duplicate",
    ];
    assert_eq!(findings(text), expected);
    assert_eq!(
        findings("[resolver]\ndnssec = false\ninsecure = [\"a\"]"),
        ["3 bad-value"]
    );
    assert_eq!(
        findings("[resolver]\nipv4 = false\nipv6 = false"),
        ["3 bad-value"]
    );
    assert_eq!(findings("[resolver]"), [""; 0]);
}

#[test]
fn hints_and_anchors_must_hold_what_they_are_for() {
    let digest = "ab".repeat(32);
    for (key, text, error) in [
        ("root-hints", ". NS a.\na. AAAA ::1", ""),
        (
            "root-hints",
            ". NS a.\nb. A 127.0.0.1",
            "no root server with an address",
        ),
        ("root-hints", ". NS a.\na. A 127.0.0", "file:2"),
        ("trust-anchors", &format!(". IN DS 1 13 2 {digest}"), ""),
        ("trust-anchors", "; nothing", "no trust anchor"),
        (
            "trust-anchors",
            &format!(". DS 1 13 2 {digest}\n. NS a."),
            "file:2",
        ),
    ] {
        let run = Folder::new()
            .write("file", text)
            .write("z.toml", format!("[resolver]\n{key} = \"file\""))
            .run("check -c z.toml");
        assert!(run.err.contains(error), "{}", run.err);
        assert_eq!(run.status, i32::from(!error.is_empty()));
    }
}

#[test]
fn an_empty_configuration_is_refused() {
    assert_eq!(findings("# nothing"), ["1 missing-key"]);
}

#[test]
fn a_misspelt_key_is_shown_with_the_right_one_and_nothing_starts() {
    let run = Folder::new()
        .write("z.toml", zone_table("a") + "allow_transfer = []")
        .run("serve -c z.toml");
    assert_eq!(run.status, 1);
    for part in ["z.toml:4", "allow_transfer = []", "write `allow-transfer`"] {
        assert!(run.err.contains(part), "{}", run.err);
    }
}

#[test]
fn a_configuration_loads_however_it_was_saved() {
    let text = format!("\u{feff}{}", zone_table("a").replace('\n', "\r\n"));
    assert!(findings(&text).is_empty());
    assert!(
        findings(
            text.encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect::<Vec<_>>()
        )
        .is_empty()
    );
}

#[test]
fn relative_paths_start_at_the_configurations_folder() {
    let folder = Folder::new();
    folder
        .write("etc/z.toml", zone_table("a"))
        .write("etc/a.zone", zone_text("a", 1, ""));
    assert_eq!(folder.run("check -c etc/z.toml").status, 0);
}

#[test]
fn keys_and_zone_kinds_are_checked_against_each_other() {
    let text = "[[zone]]\nname = \"a\"\nfile = \"a.zone\"\nallow-transfer = [\"key:none\"]\nmember-of = \"b\"\n\
                allow-update = [{ types = [\"TXT\"] },\n{ from = \"::1\", names = [\"x.b\"] }]\nkey = \"k\"\n\
                [[zone]]\nname = \"b\"\nprimaries = [\"::1\"]\nallow-update = []";
    let expected = [
        "4 bad-value",
        "5 bad-value",
        "6 missing-key",
        "7 bad-value",
        "8 unknown-key",
        "12 unknown-key",
    ];
    assert_eq!(findings(text), expected);
}

#[test]
fn no_message_quotes_a_secret() {
    let key = "[[key]]\nname = \"k\"\nalgorithm = \"hmac-sha256\"\n";
    for line in [
        "secret = \"TopSecret!\"",
        "secert = \"TopSecret\"",
        "secret = TopSecret",
        "TopSecret==",
        "secret \"TopSecret\";",
    ] {
        let run = Folder::new()
            .write("z.toml", format!("{key}{line}"))
            .run("check -c z.toml");
        assert!(
            run.status == 1 && run.err.contains("z.toml:4") && !run.err.contains("Secret"),
            "{}",
            run.err
        );
    }
}

#[test]
fn keygen_prints_a_table_that_loads_and_so_does_a_secret_file() {
    let folder = Folder::new();
    let [first, second] = [(); 2].map(|()| folder.run("keygen k --algorithm hmac-sha512").out);
    assert!(findings(&first).is_empty() && first != second);
    let key = "[[key]]\nname = \"k\"\nalgorithm = \"hmac-sha1\"\nsecret-file = \"k\"";
    assert_eq!(folder.write("z.toml", key).run("check -c z.toml").status, 1);
    assert_eq!(
        folder
            .write("k", "c2VjcmV0\r\n")
            .run("check -c z.toml")
            .status,
        0
    );
}

fn forward(name: &str, keys: &str) -> String {
    format!("[[resolver.forward]]\n{keys}\nname = \"{name}\"\nservers = [\"127.0.0.1\"]\n")
}

/// Whether the only mistake is a value in the second line, or `None` if there is no mistake.
fn second_line_is_bad(text: &str) -> Option<bool> {
    let (folder, key) = (Folder::new(), rcgen::generate_simple_self_signed([]));
    folder.write("ca.pem", key.unwrap().cert.pem());
    let trust = format!(
        "tls-name = \"ns.test\"\ntls-ca = {:?}",
        folder.path("ca.pem")
    );
    let found = findings(text.replace("TRUST", &trust));
    (!found.is_empty()).then(|| found == ["2 bad-value"])
}

#[test]
fn resolver_settings_that_would_be_ignored_or_would_leak_are_refused() {
    let leaky = forward("b.a", "fallback = true\nTRUST");
    for text in [
        &forward("a", "stub = true\nTRUST"),
        &forward("a", "fallback = \"yes\""),
        &forward("10.in-addr.arpa", "private-reverse = true"),
        &forward(".", "fallback = true\nTRUST"),
        &leaky,
        &[&leaky[..], &forward("a", ""), &forward(".", "TRUST")].concat(),
        "[resolver]\nmin-ttl = 61\nmax-ttl = 60",
        &forward("a", "transport = \"h3\"\nTRUST"),
        &forward("a", "path = \"/q\"\nTRUST"),
        &forward("a", "path = \"/q{?dns}\"\ntransport = \"https\"\nTRUST"),
        "[resolver]\nsource = []",
        "[resolver]\nsource = [\"0.0.0.0\"]",
        "[resolver]\nsource = [\"::1\"]\nipv6 = false",
    ] {
        assert_eq!(second_line_is_bad(text), Some(true), "{text}");
    }
    for text in [
        &forward("a", "stub = true\nfallback = true"),
        &forward("a", "fallback = \"clear-text\"\nTRUST"),
        &forward(".", "private-reverse = true"),
        &[leaky, forward(".", "TRUST")].concat(),
        "[server]\nrotate = false\n[resolver]\nmin-ttl = 60\nmax-ttl = 60\ncookies = false",
    ] {
        assert_eq!(second_line_is_bad(text), None, "{text}");
    }
    assert_eq!(
        findings(forward("a", "transport = \"quic\"")),
        ["1 missing-key"]
    );
}
