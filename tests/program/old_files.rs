//! Keys, anchors and text as they come from other servers, and from web pages.

use zonecut_config::Config;
use zonecut_zonefile::Presentation;

use crate::harness::*;

const MD5_KEY: &str = "[[key]]\nname = \"k\"\nalgorithm = \"hmac-md5\"\nsecret = \"c2VjcmV0\"\n";

fn check(text: &str) -> Run {
    Folder::new().write("z.toml", text).run("check -c z.toml")
}

/// The anchors without their TTLs, or the errors.
fn anchors(text: &str) -> Result<Vec<String>, String> {
    let folder = Folder::new();
    folder
        .write("anchors", text)
        .write("z.toml", "[resolver]\ntrust-anchors = \"anchors\"");
    let config =
        Config::read(&folder.path("z.toml")).map_err(|_| folder.run("check -c z.toml").err)?;
    let all = config.resolver.unwrap().options.trust_anchors.into_iter();
    Ok(all
        .map(|it| format!("{} {}", it.owner, Presentation::new(it.record()).brief()))
        .collect())
}

#[test]
fn an_md5_key_works_and_is_warned_of() {
    let folder = Folder::new();
    let config = format!(
        "{SERVER}{MD5_KEY}{}allow-transfer = [\"key:k\"]",
        zone_table("a")
    );
    folder
        .zone("a", 1, "$GENERATE 1-9000 h$ A 192.0.2.1")
        .write("z.toml", config);
    let checked = folder.run("check -c z.toml");
    assert!(
        checked.status == 0 && checked.err.contains("z.toml:6"),
        "{checked:?}"
    );
    assert!(
        checked.out.contains("z.toml: accepted, 1 warning"),
        "{checked:?}"
    );
    assert_eq!(folder.run("check -c z.toml --deny md5-key").status, 1);
    assert!(
        !folder
            .run("check -c z.toml --allow md5-key")
            .err
            .contains("MD5")
    );

    let server = folder.serve("-c z.toml");
    assert!(server.log().contains("HMAC-MD5"));
    let reloaded = folder.run("reload -c z.toml");
    assert!(
        reloaded.status == 0 && reloaded.err.contains("HMAC-MD5"),
        "{reloaded:?}"
    );

    folder.write(
        "k.key",
        "key k { algorithm HMAC-MD5.SIG-ALG.REG.INT; secret \"c2Vj cmV0\"; };",
    );
    let transfer = |key| folder.run(&format!("query @{} a AXFR {key}", server.address));
    for key in ["-y hmac-md5:k:c2VjcmV0", "-k k.key"] {
        assert!(transfer(key).out.contains("h9000.a."), "{key}");
    }
    assert!(transfer("-y hmac-md5:k:AQID").err.contains("BADSIG"));
    assert!(transfer("-y hmac-sha256:k:c2VjcmV0").err.contains("BADKEY"));
    assert_eq!(folder.run("keygen -a hmac-md5").status, 2);
}

#[test]
fn a_secret_may_be_wrapped() {
    let folder = Folder::new();
    let read = |line: &str| {
        let key = format!("[[key]]\nname = \"k\"\nalgorithm = \"hmac-sha256\"\n{line}");
        folder
            .write("secret", "c2Vj\r\ncmV0\n")
            .write("z.toml", key);
        Config::read(&folder.path("z.toml"))
            .map(|it| it.settings.keys)
            .ok()
    };
    for line in [
        "secret-file = \"secret\"",
        "secret = \"c2Vj cmV0\"",
        "secret = \"\"\"\n  c2Vj\n  cmV0\"\"\"",
    ] {
        assert!(
            read(line).is_some() && read(line) == read("secret = \"c2VjcmV0\""),
            "{line}"
        );
    }
    assert!(read("secret = \" \"").is_none() && read("secret = \"c2Vj\nnameless0\"").is_none());
    let err = folder.run("check -c z.toml").err;
    assert!(
        err.contains("one line") && !err.contains("c2Vj") && !err.contains("nameless"),
        "{err}"
    );
}

#[test]
fn pasted_characters_are_named_with_their_mend() {
    for (line, cause, mend) in [
        (
            "identity =\u{a0}\"ns1\"",
            "no-break space (U+00A0)",
            "plain space",
        ),
        (
            "\u{a0}\u{a0}identity = \"ns1\"",
            "no-break space",
            "plain space",
        ),
        (
            "identity = \u{201c}ns1\u{201d}",
            "typographic quote",
            "plain quote",
        ),
        (
            "identity = \"ns1\u{201d}",
            "typographic quote",
            "plain quote",
        ),
        (
            "listen = [\u{2018}[::1]:53\u{2019}]",
            "typographic quote",
            "plain quote",
        ),
        ("state\u{2013}dir = \"a\"", "typographic dash", "plain `-`"),
        (
            "listen = [\"[::1]:53\u{200b}\"]",
            "invisible character",
            "remove that",
        ),
    ] {
        let run = check(&format!("[server]\n{line}\n"));
        let is_named = [cause, mend, "z.toml:2"]
            .iter()
            .all(|it| run.err.contains(it));
        assert!(run.status == 1 && is_named, "{line}: {}", run.err);
    }
    let text = "[server]\nidentity = \"\u{201c}a\u{a0}b\u{201d}\" # \u{201c}c\u{201d}\n";
    assert_eq!(check(text).status, 0);
    assert!(!check(&text.replace('#', "x #")).err.contains("typographic"));
}

#[test]
fn trust_anchors_are_read_in_binds_form() {
    let digest = "AB".repeat(32);
    let text = format!(
        "# One {{\ntrust-anchors {{ // two\n . initial-key 257 3 8 \"AQ//\n\tAQID\"; /* three; */\n\
         \"a.\" static-ds 1 8 2 \"{digest}\";\n b initial-ds 2 8 2 \"{digest}\"; }};\n\
         managed-keys{{c static-key 257 3 13 \"AQID\";}};\ntrusted-keys {{ \"d\" 257 3 8 \"AQID\"; }};"
    );
    let expected = [
        ". DNSKEY 257 3 8 AQ//AQID",
        &format!("a. DS 1 8 2 {digest}"),
        &format!("b. DS 2 8 2 {digest}"),
        "c. DNSKEY 257 3 13 AQID",
        "d. DNSKEY 257 3 8 AQID",
    ];
    assert_eq!(anchors(&text).unwrap(), expected);
    for rest in [
        ". initial-key 257 3 8 \"AQI\"; };",
        ". initial-key 257 2 8 \"AQID\"; };",
        ". initial-key 257 3 8 \"AQID; x\"; };",
        ". first-key 257 3 8 \"AQID\"; };",
        "a..b 257 3 8 \"AQID\"; };",
        "}; view v { };",
        "}; trusted-keys { . 257 3 8 \"AQID",
    ] {
        let err = anchors(&format!("trust-anchors {{\n{rest}")).unwrap_err();
        assert!(
            err.contains("anchors:2") && err.contains("BIND"),
            "{rest}: {err}"
        );
    }
    assert!(
        anchors("trust-anchors { };")
            .unwrap_err()
            .contains("no trust anchor")
    );
}

#[test]
fn of_unbounds_file_only_the_trusted_keys_are_taken() {
    let key = |data, state| {
        format!(
            ".\t86400\tIN\tDNSKEY\t257 3 8 {data} ;{{id = 1 (ksk), size = 2048b}} ;;state={state} ;;count=0\n"
        )
    };
    let text = [
        "; autotrust trust anchor file\n;;id: . 1\n;;query_failed: 0\n".into(),
        key("AAAA", "1 [ ADDPEND ]"),
        key("BBBB", "2 [  VALID  ]"),
        key("CCCC", "3 [ MISSING ]"),
        key("DDDD", "4 [ REVOKED ]"),
    ];
    let expected = [". DNSKEY 257 3 8 BBBB", ". DNSKEY 257 3 8 CCCC"];
    assert_eq!(anchors(&text.concat()).unwrap(), expected);
}
