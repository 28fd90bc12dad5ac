use super::*;

#[test]
fn ttl_and_class_come_in_either_order_or_not_at_all() {
    let records =
        loads("$TTL 9\na 1 IN A 0.0.0.1\nb in 2 a 0.0.0.2\nc CLASS1 A 0.0.0.3\n\t4 A 0.0.0.4");
    assert_eq!(
        records,
        [
            "a 1 A 0.0.0.1",
            "b 2 A 0.0.0.2",
            "c 9 A 0.0.0.3",
            "c 4 A 0.0.0.4"
        ]
    );
}

#[test]
fn the_first_word_is_the_owner_whatever_it_looks_like() {
    let records = loads("$TTL 9\nin MX 1 mx\n300 NS a\na NS 1h\n\\$x NS @");
    assert_eq!(
        records,
        ["in 9 MX 1 mx", "300 9 NS a", "a 9 NS 1h", "\\$x 9 NS @"]
    );
}

#[test]
fn parentheses_join_lines_and_comments_end_them() {
    let records = loads("a 1 TXT ( \"x;y\" ; note\n\n z\\;) ;note\n ; note\n 2 TXT (a (b)\nc)");
    assert_eq!(records, [r#"a 1 TXT "x;y" "z;""#, r#"a 2 TXT "a" "b" "c""#]);
}

#[test]
fn ttls_have_units() {
    assert_eq!(loads("$TTL 1W2d3H4m5s\na NS b"), ["a 788645 NS b"]);
    assert_eq!(
        loads("@ 1 SOA a b 1 2h 15M 2w 5m"),
        ["@ 1 SOA a b 1 7200 900 1209600 300"]
    );
}

#[test]
fn without_a_default_the_last_ttl_carries_on() {
    assert_eq!(loads("a 5 NS b\nc NS d"), ["a 5 NS b", "c 5 NS d"]);
}

#[test]
fn without_any_ttl_the_soa_minimum_is_the_default() {
    let records = loads("@ SOA a b 1 1 1 1 77\na 5 NS b\nc NS d");
    assert_eq!(
        records,
        ["@ 77 SOA a b 1 1 1 1 77", "a 5 NS b", "c 77 NS d"]
    );
}

#[test]
fn rfc2181_8_a_ttl_above_the_maximum_is_zero_with_a_warning() {
    assert_eq!(loads("a 2147483647 NS b"), ["a 2147483647 NS b"]);
    for ttl in [
        "2147483648",
        "4294967295",
        "4294967297",
        "99999999999999999999999",
        "9999w",
    ] {
        assert_eq!(loads(format!("a {ttl} NS b")), ["a 0 NS b"]);
        assert_eq!(
            only(Severity::Warning, format!("a {ttl} NS b")).code,
            "ttl-too-large"
        );
    }
}

#[test]
fn every_way_of_saving_a_file_gives_the_same_records() {
    let text = "; é\na 1 TXT \"é\"\nb 1 NS a\n";
    let utf16 =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let marked = format!("\u{feff}{text}");
    for saved in [
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        text.replace('\n', "\r\n").into(),
        text.replace('\n', "\r").into(),
        text.replace("\nb", "\n\u{feff}b").into(),
        text.trim_end().into(),
        format!("{text}\x1a").into(),
        [b"; \xe9\n", text.as_bytes()].concat(),
    ] {
        assert_eq!(loads(saved), [r#"a 1 TXT "\195\169""#, "b 1 NS a"]);
    }
}

#[test]
fn windows_age_stamps_and_digs_tsig_lines_are_skipped() {
    let text = "a [AGE:37] 6 NS b\nkey. 0 ANY TSIG hmac-sha256. 1 300 3 AAEC 1 NOERROR 0\nc NS d";
    assert_eq!(loads(text), ["a 6 NS b", "c 6 NS d"]);
}

#[test]
fn an_soa_owner_without_its_dot_is_the_apex() {
    let text = "example.com 1 SOA a b 1 1 1 1 1\n NS a";
    assert_eq!(loads(text), ["@ 1 SOA a b 1 1 1 1 1", "@ 1 NS a"]);
    assert_eq!(only(Severity::Warning, text).code, "missing-dot");
}

#[test]
fn a_file_can_state_its_own_origin() {
    let origin = |text: &str| {
        ZoneFile::from_text("zone", text)
            .find_origin()
            .map(|o| o.to_string())
    };
    for text in [
        "$ORIGIN a.b.\n@ SOA",
        "$ORIGIN .\na.b IN SOA",
        "x.a.b. 1 A 0.0.0.1\na.b. 1 SOA",
        "a.b. 1 NS x\n 1 SOA",
        "a.b 1 SOA",
        "$ORIGIN a.b.\nbroken",
    ] {
        assert_eq!(origin(text).as_deref(), Some("a.b."), "{text}");
    }
    assert_eq!(origin(". 1 SOA").as_deref(), Some("."));
    assert_eq!(origin("@ 1 SOA a b 1 1 1 1 1"), None);
    assert_eq!(origin("$ORIGIN .\nbroken"), None);
}
