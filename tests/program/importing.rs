use crate::harness::*;

const SECRET: &str = "c2VjcmV0IHNlY3JldA==";

/// The configuration on one line and without its comments, and the notes.
fn import(text: &str) -> (String, String) {
    let folder = Folder::new();
    folder.zone("a", 1, "").zone("b", 1, "").write("conf", text);
    folder.write("keys/k.conf", format!("key k {{ algorithm hmac-sha256; secret \"{SECRET}\"; }};\nkey old {{ algorithm hmac-md5; secret \"{SECRET}\"; }};"));
    let run = folder.run("import conf -o z.toml");
    assert!(run.status == 0 && !run.err.contains(SECRET), "{run:?}");
    let (check, toml) = (
        folder.run("check -c z.toml"),
        std::fs::read_to_string(folder.path("z.toml")).unwrap(),
    );
    assert_eq!(check.status, 0, "{check:?}\n{toml}");
    let words = toml
        .lines()
        .filter(|line| !line.starts_with('#'))
        .flat_map(str::split_whitespace);
    (
        Vec::from_iter(words)
            .join(" ")
            .replace("[ ", "[")
            .replace(", ]", "]")
            .replace('"', "'"),
        run.err,
    )
}

fn bind(options: &str, zone: &str) -> (String, String) {
    import(&format!(
        "include \"keys/*.conf\"; acl lan {{ 10/8; }};\noptions {{ recursion no; {options} }};\nzone \"a\" {{ type primary; file \"a.zone\"; {zone} }};"
    ))
}

#[test]
fn a_match_list_admits_no_more_than_it_did() {
    for (list, grants) in [
        (
            "192.0.2.1; lan; key k;",
            "['10.0.0.0/8', '192.0.2.1', 'key:k.']",
        ),
        ("!10.128/9; lan;", "['10.0.0.0/9']"),
        ("lan; !10.128/9;", "['10.0.0.0/8']"),
        (
            "!{ !lan; any; }; key k;",
            "[{ from = '10.0.0.0/8', key = 'k.' }]",
        ),
        (
            "{ !10.0/9; lan; }; 192.0.2.1;",
            "['10.128.0.0/9', '192.0.2.1']",
        ),
        ("localnets;", "['127.0.0.1', '::1']"),
        ("!localnets; any;", ""),
        ("!key k; lan;", ""),
        ("none; any;", ""),
        ("key old; geoip country XX;", ""),
    ] {
        let (toml, _) = bind("", &format!("allow-transfer {{ {list} }};"));
        assert_eq!(
            toml.split_once("allow-transfer = ")
                .map_or("", |(_, rest)| rest),
            grants,
            "{list}"
        );
    }
    assert!(
        !bind("allow-transfer { any; };", "allow-transfer { none; };")
            .0
            .contains("allow-transfer")
    );
    assert!(
        bind("allow-transfer transport tls { lan; };", "")
            .0
            .ends_with("[{ from = '10.0.0.0/8', encrypted = true }]")
    );
}

#[test]
fn what_was_not_public_is_left_out() {
    for (options, zone) in [
        ("allow-query { lan; };", ""),
        ("", "allow-query { key k; };"),
        ("blackhole { 10/8; };", ""),
        ("", "dnssec-policy default;"),
    ] {
        let (toml, notes) = bind(options, zone);
        assert!(
            !toml.contains("[[zone]]") && notes.contains("conf:3: `zone a` is not carried over: "),
            "{notes}"
        );
    }
    assert!(
        bind(
            "allow-query { localhost; }; listen-on { 127.0.0.1; }; listen-on-v6 { none; };",
            ""
        )
        .0
        .contains("[[zone]]")
    );
    let zone = "zone a { type master; file \"a.zone\"; };";
    let (toml, notes) = import(&format!(
        "view in {{ match-clients {{ 10/8; }}; {zone} }}; view out {{ {zone} }};"
    ));
    assert!(
        !toml.contains("[[zone]]")
            && !toml.contains("[resolver]")
            && notes.contains("`view out` is not")
    );
    assert!(
        import(&format!("view all {{ {zone} }};"))
            .0
            .contains("[[zone]]")
    );
}

#[test]
fn an_update_policy_ends_at_its_first_denial() {
    let (toml, notes) = bind(
        "",
        "update-policy { grant k name x.a. TXT; grant k name *.a. A; deny k name y.a.; grant k zonesub ANY; };",
    );
    assert!(
        toml.ends_with("allow-update = [{ key = 'k.', names = ['x.a.'], types = ['TXT'] }]"),
        "{toml}"
    );
    assert_eq!(notes.matches("`grant` is not carried over").count(), 2);
}

#[test]
fn a_named_conf_keeps_its_servers_and_lists_the_rest() {
    let (toml, notes) = import(&format!(
        "// a comment\noptions {{ listen-on port 5353 {{ 192.0.2.1; }}; /* and; another */ notify-delay 0;\n\
         allow-recursion {{ any; }}; allow-query-cache {{ 10/8; }}; forwarders {{ 192.0.2.9; }}; version none; }};\n\
         logging {{ }}; key k {{ algorithm hmac-sha1; secret \"{SECRET}\"; }}; primaries up port 54 {{ 192.0.2.2 key k; }};\n\
         zone b IN {{ type secondary; primaries {{ up; }}; also-notify {{ ::1; }}; }};"
    ));
    for part in [
        "listen = ['192.0.2.1:5353', '[::]:53'] version = ''",
        "name = 'b.' primaries = ['192.0.2.2:54'] key = 'k.' notify = ['[::1]:53']",
        "[resolver] allow = ['10.0.0.0/8'] [[resolver.forward]] name = '.' servers = ['192.0.2.9:53']",
    ] {
        assert!(toml.contains(part), "{toml}");
    }
    assert!(
        notes.contains("conf:2: `notify-delay` is not")
            && notes.contains("conf:4: `logging` is not")
    );
    assert!(
        import("options { };")
            .0
            .ends_with("allow = ['127.0.0.1', '::1']")
    );
}

#[test]
fn an_nsd_conf_keeps_its_patterns_and_its_blocks() {
    let (toml, notes) = import(&format!(
        "server:\n ip-address: 192.0.2.1@54 # one\n verbosity: 2\nkey:\n name: k\n algorithm: sha256\n secret: \"{SECRET}\"\n\
         pattern:\n name: p\n zonefile: %s.zone\n provide-xfr: 10.0.0.0/8 k\n provide-xfr: 10.128.0.0/9 BLOCKED\n\
         provide-xfr: 192.0.2.2-192.0.2.3 NOKEY\n provide-xfr: 192.0.2.9@99 NOKEY\n\
         zone:\n name: a\n include-pattern: p\nzone: name: c request-xfr: AXFR 2001:db8:: k\n\
         zone:\n name: b\n zonefile: b.zone\n allow-query: 10.0.0.0/8 NOKEY"
    ));
    assert!(
        toml.starts_with("[server] listen = ['192.0.2.1:54'] rate-limit = 200"),
        "{toml}"
    );
    assert!(
        toml.contains(
            "/a.zone' allow-transfer = ['192.0.2.2/31', { from = '10.0.0.0/9', key = 'k.' }]"
        ),
        "{toml}"
    );
    assert!(
        toml.ends_with("name = 'c.' primaries = ['[2001:db8::]:53'] key = 'k.'"),
        "{toml}"
    );
    assert!(
        ["conf:3: `verbosity`", "conf:14: `provide-xfr`", "`zone b`"]
            .iter()
            .all(|note| notes.contains(note)),
        "{notes}"
    );
}

#[test]
fn a_broken_file_is_refused_with_its_line_and_nothing_is_overwritten() {
    let folder = Folder::new();
    for text in [
        "\noptions {",
        "\nzone a",
        "\n};",
        "\n/* a",
        "\nzone \"a",
        "\ninclude \"conf\";",
        "server:\ninclude: conf",
    ] {
        let run = folder.write("conf", text).run("import conf");
        assert!(
            run.status == 1 && run.err.contains("conf:2") && run.out.is_empty(),
            "{run:?}"
        );
    }
    let empty = folder.write("conf", "// lost\n").run("import conf");
    assert!(empty.status == 1 && empty.err.contains("has no statement"));
    assert_eq!(
        folder
            .write("conf", "options { };")
            .run("import conf -o conf")
            .status,
        1
    );
}
