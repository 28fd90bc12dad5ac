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
        "include \"keys/*.conf\"; acl lan {{ 10/8; }};\noptions {{ recursion no; notify no; {options} }};\nzone \"a\" {{ type primary; file \"a.zone\"; {zone} }};"
    ))
}

#[test]
fn a_match_list_admits_no_more_than_it_did() {
    for (list, grants) in [
        (
            "192.0.2.1; lan; key k;",
            "['192.0.2.1', '10.0.0.0/8', 'key:k.']",
        ),
        ("!10.128/9; lan;", "['!10.128.0.0/9', '10.0.0.0/8']"),
        ("lan; !10.128/9;", "['10.0.0.0/8']"),
        (
            "!{ !lan; any; }; key k;",
            "[{ from = '10.0.0.0/8', key = 'k.' }]",
        ),
        (
            "{ !10.0/9; lan; }; 192.0.2.1;",
            "['10.128.0.0/9', '192.0.2.1']",
        ),
        ("localnets;", "['local-networks']"),
        ("localhost;", "['local-addresses']"),
        ("!localnets; any;", "['!local-networks', 'any']"),
        ("!key k; lan;", "['!key:k.', '10.0.0.0/8']"),
        ("none; any;", ""),
        ("key old; geoip country XX;", "['key:old.']"),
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

fn has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part}\n{text}");
    }
}

#[test]
fn what_was_closed_stays_closed() {
    for (options, zone, part) in [
        ("allow-query { lan; };", "", "allow-query = ['10.0.0.0/8']"),
        ("", "allow-query { key k; };", "allow-query = ['key:k.']"),
        ("", "allow-query { geoip country XX; };", "allow-query = []"),
        ("blackhole { 10/8; };", "", "blackhole = ['10.0.0.0/8']"),
    ] {
        has(&bind(options, zone).0, &["[[zone]]", part]);
    }
}

#[test]
fn views_keep_their_order_and_their_zones() {
    let zone = |file| format!("zone a {{ type master; file \"{file}.zone\"; }};");
    let (inside, outside) = (zone("a"), zone("./a"));
    let (toml, _) = import(&format!(
        "view in {{ match-clients {{ 10/8; }}; {inside} }}; view out {{ recursion no; {outside} }};"
    ));
    has(
        &toml,
        &[
            "[[view]] name = 'in' clients = ['10.0.0.0/8']",
            "name = 'a.' view = 'in'",
            "name = 'a.' view = 'out'",
        ],
    );
    let (toml, _) = import(&format!("view all {{ {inside} }};"));
    assert!(toml.contains("[[zone]]") && !toml.contains("[[view]]"));
}

#[test]
fn what_cannot_be_said_fails_closed() {
    let zone = "zone a { type master; file \"a.zone\"; };";
    for first in [
        "match-clients { { !localhost; 10/8; }; 192.0.2.1; };",
        "match-clients { geoip country XX; };",
        "match-clients { 10/8; }; match-recursive-only yes;",
    ] {
        let (toml, notes) = import(&format!("view one {{ {first} }}; view two {{ {zone} }};"));
        assert!(!toml.contains("[[zone]]"), "{toml}");
        has(&notes, &["lost: conf:1: `view two`"]);
    }
    let (toml, _) = bind("blackhole { { !localhost; lan; }; 192.0.2.1; };", "");
    has(&toml, &["blackhole = ['192.0.2.1', '10.0.0.0/8']"]);
    let (toml, _) = import(
        "options { allow-query { 10/8; }; allow-transfer { none; }; catalog-zones { zone c; }; };\n\
         zone c { type secondary; primaries { 192.0.2.1; }; allow-query { any; }; allow-transfer { any; }; };\n\
         zone s { type static-stub; server-addresses { 192.0.2.2; }; allow-query { 10.1/16; }; };",
    );
    let (_, catalog) = toml.split_once("[[zone]]").unwrap();
    has(
        catalog,
        &["allow-transfer = []", "allow-query = ['10.0.0.0/8']"],
    );
    assert!(!toml.contains("forward"), "{toml}");
}

#[test]
fn unbound_and_knot_keep_out_whom_they_kept_out() {
    let (toml, _) = import(
        "server:\n access-control: 10.0.0.0/8 allow\n access-control: 10.9.0.0/16 allow\n\
         access-control-view: 10.0.0.0/8 v\nview:\n name: v\n local-zone: . refuse\n",
    );
    has(
        &toml,
        &["clients = ['!10.9.0.0/16', '10.0.0.0/8'] allow-recursion = []"],
    );
    let (toml, _) = import(
        "mod-queryacl:\n  - id: q\n    address: 10.0.0.0/8\n\
         acl:\n  - id: no\n    address: 10.9.0.0/16\n  - id: yes\n    address: 10.0.0.0/8\n    action: transfer\n\
         template:\n  - id: default\n    storage: .\n    global-module: mod-queryacl/q\n\
         zone:\n  - domain: a\n    acl: [no, yes]\n  - domain: c\n    catalog-role: generate\n",
    );
    has(
        &toml,
        &[
            "allow-query = ['10.0.0.0/8'] [[zone]]",
            "allow-transfer = ['!10.9.0.0/16', '10.0.0.0/8']",
            "catalog = 'producer' allow-query = []",
        ],
    );
}

#[test]
fn the_summary_leads_with_what_is_lost() {
    let (toml, notes) = bind(
        "pid-file none; statistics-channels { }; tkey-gssapi-keytab \"k\";",
        "dnssec-policy default; key-directory \"absent\";",
    );
    let effects = notes.lines().skip(1).filter_map(|it| it.split(':').next());
    let effects = Vec::from_iter(effects);
    assert!(
        notes.starts_with("3 lost, ") && effects[..4] == ["lost", "lost", "lost", "changed"],
        "{notes}"
    );
    has(
        &notes,
        &["GSS-TSIG", "raise the file's", "`zonecut dnssec import a "],
    );
    has(&toml, &["sign = true"]);
}

#[test]
fn an_unbound_conf_keeps_its_clients_names_and_forwarders() {
    let (toml, notes) = import(
        "server:\n interface: 192.0.2.1\n access-control: 10.0.0.0/8 allow\n access-control: 10.9.0.0/16 refuse\n\
         private-address: 10.0.0.0/8\n local-zone: ads.test always_nxdomain\n local-data: \"nas.lan. A 10.0.0.1\"\n\
         forward-zone:\n name: .\n forward-tls-upstream: yes\n\
         forward-addr: 192.0.2.8@853#a.test\n forward-addr: 192.0.2.9@853#b.test\n",
    );
    has(
        &toml,
        &[
            "'!10.9.0.0/16', '127.0.0.0/8', '10.0.0.0/8'",
            "dnssec = false",
            "private-addresses = ['10.0.0.0/8']",
            "records = ['nas.lan. 3600 IN A 10.0.0.1']",
            "servers = ['192.0.2.8:853', '192.0.2.9:853#b.test'] tls-name = 'a.test'",
            "action = 'nxdomain' names = ['ads.test.']",
        ],
    );
    assert!(notes.starts_with("nothing lost"), "{notes}");
}

#[test]
fn a_knot_conf_keeps_its_templates_remotes_and_lists() {
    let (toml, notes) = import(&format!(
        "server:\n  listen:\n    - 192.0.2.1@53\n    - fd00::1@53\n\
         key:\n  - id: k\n    algorithm: hmac-sha256\n    secret: {SECRET}\n\
         remote:\n  - id: up\n    address: 192.0.2.2\n    key: k\n\
         acl:\n  - id: out\n    address: [10.0.0.0/8]\n    key: k\n    action: transfer\n\
         template:\n  - id: default\n    storage: .\n    acl: out\n\
         zone:\n  - domain: a\n  - domain: c\n    master: up\n"
    ));
    has(
        &toml,
        &[
            "listen = ['192.0.2.1:53', '[fd00::1]:53']",
            "/a.zone' allow-transfer = [{ from = '10.0.0.0/8', key = 'k.' }]",
            "primaries = [{ address = '192.0.2.2:53', key = 'k.' }]",
        ],
    );
    assert!(notes.starts_with("nothing lost"), "{notes}");
}

#[test]
fn another_programs_file_is_refused_by_name() {
    for (text, name) in [
        ("launch=gsqlite3\n", "PowerDNS"),
        ("no-resolv\nserver=192.0.2.1\n", "dnsmasq"),
        ("server:\n verbosity: 1\n", "`--from`"),
    ] {
        let run = Folder::new().write("conf", text).run("import conf");
        assert!(run.status == 1 && run.err.contains(name), "{run:?}");
    }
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
        "listen = ['192.0.2.1:5353', '[::]:53']",
        "version = ''",
        "name = 'b.' primaries = [{ address = '192.0.2.2:54', key = 'k.' }] notify = ['[::1]:53']",
        "[resolver] allow = ['10.0.0.0/8'] [[resolver.forward]] name = '.' servers = ['192.0.2.9:53'] fallback = true",
    ] {
        assert!(toml.contains(part), "{toml}");
    }
    assert!(notes.starts_with("nothing lost"), "{notes}");
    let usual = ["allow = ['local-networks']"];
    has(&import("options { };").0, &usual);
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
    has(
        &toml,
        &[
            "[server] listen = ['192.0.2.1:54']",
            "rate-limit = 200",
            "/a.zone' allow-transfer = ['!10.128.0.0/9', { from = '10.0.0.0/8', key = 'k.' }, '192.0.2.2/31']",
            "name = 'c.' primaries = [{ address = '[2001:db8::]:53', key = 'k.' }]",
            "allow-query = ['10.0.0.0/8']",
        ],
    );
    has(&notes, &["lost: conf:14: `provide-xfr`"]);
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
        let from = if text.starts_with("server") {
            "nsd"
        } else {
            "bind"
        };
        let run = folder
            .write("conf", text)
            .run(&format!("import conf --from {from}"));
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

#[test]
fn only_the_trusted_keys_of_an_anchor_file_are_taken_in_either_form() {
    let files = Folder::new();
    let key = |data: &str, state| format!("b. 60 IN DNSKEY 257 3 13 {data} ;;state={state}\n");
    files
        .write("auto", key("AAAA", 2) + &key("BBBB", 1) + &key("CCCC", 4))
        .write("old", "trusted-keys { \"c.\" 257 3 13 \"DDDD\"; };");
    let [auto, old] = ["auto", "old"].map(|name| files.path(name).display().to_string());
    let (toml, _) = import(&format!(
        "server:\n auto-trust-anchor-file: \"{auto}\"\n trusted-keys-file: \"{old}\"\n"
    ));
    let taken = ["AAAA", "BBBB", "CCCC", "DDDD"].map(|data| toml.contains(data));
    assert_eq!(taken, [true, false, false, true], "{toml}");
}
