//! Block lists, as they are published.

use std::io::Read;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use zonecut_policy::{List, ListError};
use zonecut_wire::{FoldedName, NameBuf};

fn find(list: &List, name: &str) -> Option<(u32, bool)> {
    let name = FoldedName::new(name.parse::<NameBuf>().unwrap().name());
    list.find(&name).map(|it| (it.line, it.is_exception))
}

/// For `x.example` and a name below it: `B` if it is blocked, `A` if it is allowed, or `-`.
fn effect(text: &str) -> String {
    let list = List::read(text.as_bytes()).unwrap();
    assert_eq!(
        ["example", "ax.example", "x.examples"].map(|it| find(&list, it)),
        [None; 3],
        "{text}"
    );
    let letter = |name| find(&list, name).map_or('-', |it| if it.1 { 'A' } else { 'B' });
    ["X.example", "a.b.x.example"].map(letter).iter().collect()
}

#[test]
fn each_form_covers_what_its_publishers_mean() {
    for (expected, lines) in [
        (
            "BB",
            "x.example;  X.Example.  ;x.example # why;*.x.example;||x.example^;||x.example^|;||x.example",
        ),
        (
            "BB",
            "address=/x.example/;address=/x.example/#;address=/y.test/x.example/0.0.0.0;server=/x.example/;local=/.x.example/",
        ),
        (
            "B-",
            "0.0.0.0 x.example;127.0.0.1\tlocalhost x.example#a=b;:: y.test x.example;::1 x.example # z.test;|x.example^",
        ),
        ("-B", "||*.x.example^;address=/*.x.example/"),
        ("AA", "@@||x.example^;server=/x.example/#"),
    ] {
        for line in lines.split(';') {
            assert_eq!(effect(line), expected, "{line}");
        }
    }
}

#[test]
fn what_is_not_about_whole_names_is_skipped_and_counted() {
    for line in [
        "||x.example/ads/*",
        "||x.example^*/ads",
        "||x.example^$third-party",
        "||x.example^$dnstype=AAAA",
        "||x.example:8080^",
        "||x*.example^",
        "||x.",
        "@@||x.example^$document",
        "|https://x.example/",
        "x.example##.banner",
        "x.example#@#.banner",
        "x.example,y.example##div",
        "/x.example/",
        "x.example/ads",
        "https://x.example",
        "192.0.2.1 x.example",
        "address=/x.example/192.0.2.1",
        "server=/x.example/192.0.2.1",
        "address=/#/",
        "x.example CNAME .",
        "local-zone: \"x.example\" static",
        "example",
        "192.0.2.1",
        "||192.0.2.1^",
        "0.0.0.0 0.0.0.0",
        "127.0.0.1 localhost localhost.localdomain",
        "x..example",
        "*",
        "*.",
        "||^",
        ".x.example",
    ] {
        let list = List::read(format!("# title\n\n{line}\n").as_bytes()).unwrap();
        assert_eq!(
            (list.len(), list.skipped, list.first_skipped),
            (0, 1, Some(3)),
            "{line}"
        );
    }
}

#[test]
fn exceptions_beat_blocks_and_important_rules_beat_both() {
    assert_eq!(effect("||x.example^\n@@||b.x.example^"), "BA");
    assert_eq!(effect("||b.x.example^\n@@||x.example^"), "AA");
    assert_eq!(effect("||b.x.example^$important\n@@||x.example^"), "AB");
    assert_eq!(
        effect("||x.example^$important\n@@||x.example^$important"),
        "AA"
    );
    assert_eq!(
        effect("||x.example^$badfilter\n||x.example^\n||b.x.example^"),
        "-B"
    );
}

#[test]
fn international_names_get_their_ascii_form_and_a_top_level_domain_can_be_named() {
    let list = List::read("bücher.example\n||zip^\n*.mov".as_bytes()).unwrap();
    let lines = ["xn--bcher-kva.example", "a.zip", "mov"].map(|it| find(&list, it).unwrap().0);
    assert_eq!(lines, [1, 2, 3]);
}

#[test]
fn pages_and_archives_are_no_lists() {
    for text in [
        &b"\n<!DOCTYPE html>\nnginx.org\n"[..],
        b"\x1f\x8b\x08\0",
        b"PK\x03\x04\na.test",
    ] {
        assert!(matches!(List::read(text), Err(ListError::Unfit(_))));
    }
}

#[test]
fn a_line_that_is_too_long_is_skipped_whole() {
    let text = format!("a.test\n{}b.test\nc.test", " ".repeat(300_000));
    let list = List::read(text.as_bytes()).unwrap();
    assert_eq!(
        (list.len(), list.skipped, find(&list, "c.test")),
        (2, 1, Some((3, false)))
    );
}

/// Gives a few octets at a time.
struct Trickle<'t>(&'t [u8], usize);

impl Read for Trickle<'_> {
    fn read(&mut self, out: &mut [u8]) -> std::io::Result<usize> {
        let size = out.len().min(self.1);
        self.0.read(&mut out[..size])
    }
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_line_ends_encoding_and_pieces_give_the_same_lines(
        lines in prop::collection::vec("(|# é|[a-z]{1,4}\\.test)", 0..40),
        end in "\n|\r|\r\n",
        encoding in 0..4,
        piece in 1..9usize,
    ) {
        let text = lines.join(&end);
        let marked = format!("\u{feff}{text}");
        let octets = match encoding {
            0 => text.into_bytes(),
            1 => marked.into_bytes(),
            2 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            _ => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        };
        let list = List::read(Trickle(&octets, piece)).unwrap();
        prop_assert_eq!(list.skipped, 0);
        for name in lines.iter().filter(|it| it.ends_with("test")) {
            let first = lines.iter().position(|it| it == name).unwrap() as u32 + 1;
            prop_assert_eq!(find(&list, &format!("www.{name}")), Some((first, false)));
        }
    }

    #[test]
    fn no_text_blocks_a_name_that_it_does_not_have(text in "[|@^$*#=/ .a0:\n-]{0,60}") {
        if let Ok(list) = List::read(text.as_bytes()) {
            prop_assert_eq!([find(&list, "b.test"), find(&list, ".")], [None; 2]);
        }
    }
}
