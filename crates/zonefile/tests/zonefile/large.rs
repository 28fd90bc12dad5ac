//! A large file is read piece by piece, and gives what its text gives in memory.

use std::fmt::Write;
use std::fs;
use std::path::Path;

use zonecut_wire::NameBuf;
use zonecut_zonefile::ZoneFile;

use crate::read_file;

/// Entries of every shape and many lengths, so that pieces end at all kinds of places.
fn large(middle: &str) -> String {
    let mut text = String::from("$TTL 60\n");
    for n in 0..36_000 {
        let pad = "x".repeat(n % 61);
        _ = write!(
            text,
            "h{n} TXT ( \"a ;{pad}\" ; (\n\t\"b\\\n\" c\\ {pad} )\r\n; {pad}\n\n MX {} m{n}\n",
            n % 977
        );
        if n == 9000 {
            text += middle;
        }
    }
    assert!(text.len() > 4 << 20);
    text
}

/// Returns the codes of the problems.
fn same_as_in_memory(text: impl AsRef<[u8]>) -> Vec<&'static str> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("zone");
    fs::write(&path, &text).unwrap();
    let (records, report) = read_file(ZoneFile::open(&path));
    let (expected, whole) = read_file(ZoneFile::from_text(&path, text));
    assert!(records.len() > 70_000 && records == expected);
    assert_eq!(report.diagnostics, whole.diagnostics);
    assert!(report.diagnostics.iter().all(|d| !d.places.is_empty()));
    report.diagnostics.iter().map(|d| d.code).collect()
}

#[test]
fn entries_may_lie_across_pieces_and_be_longer_than_one() {
    let long = format!("long TXT ( a\n{} b )\n", ";\n".repeat(400_000));
    let text = large(&long) + "www.example.com A 192.0.2.1\x1a";
    assert_eq!(same_as_in_memory(text), ["missing-dot"]);
}

#[test]
fn mistakes_have_their_lines() {
    let text = large("a TXT \"open\nb A 1\n") + "c TXT ( open";
    assert_eq!(same_as_in_memory(text), ["syntax", "bad-data", "syntax"]);
}

#[test]
fn other_encodings_are_still_read() {
    let text = large("");
    let wide: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert!(same_as_in_memory(wide).is_empty());
    let marked = format!("\u{feff}{text}x A 1");
    assert_eq!(same_as_in_memory(marked), ["bad-data"]);
}

#[test]
fn a_file_may_be_replaced_while_it_is_read_but_not_rewritten() {
    let folder = tempfile::tempdir().unwrap();
    let (path, other) = (folder.path().join("zone"), folder.path().join("other"));
    let origin: NameBuf = "example.com".parse().unwrap();
    let read_during = |change: &dyn Fn(&Path)| {
        fs::write(&path, large("")).unwrap();
        let (mut file, mut count) = (ZoneFile::open(&path), 0);
        file.read(origin.name(), |_, _, _| {
            count += 1;
            if count == 1 {
                change(&path);
            }
        });
        (count, file.finish())
    };

    fs::write(&other, "").unwrap();
    let (count, report) = read_during(&|path| fs::rename(&other, path).unwrap());
    assert_eq!((count, report.has_errors()), (72_000, false));

    let (_, report) = read_during(&|path| fs::write(path, "").unwrap());
    assert!(report.diagnostics[0].message.contains("it changed while"));
}
