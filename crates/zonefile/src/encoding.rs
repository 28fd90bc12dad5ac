//! Undoing what editors and shells do to a file when they save it.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// DOS ends a file with Control-Z.
pub(crate) const END_OF_FILE: u8 = 0x1a;

/// Whether a file that starts with `head` is parsed as it is, but for an [`END_OF_FILE`].
pub(crate) fn is_plain(head: &[u8]) -> bool {
    head.contains(&b'\n') && decode_text(head.to_vec()).is_ok_and(|text| text == head)
}

/// Returns the octets to parse, or what keeps the file from being text.
///
/// Only UTF-16 is converted. In any other file, the octets in names and strings are data.
pub fn decode_text(mut text: Vec<u8>) -> Result<Vec<u8>, &'static str> {
    let (encoding, mark) = match text[..] {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => return Err("it is UTF-32"),
        [0x1f, 0x8b, ..] => return Err("it is compressed with gzip"),
        [0, 0, 0, 2 | 3, ..] => return Err("it is in BIND's binary format"),
        [1..=127, 0, 1..=127, 0, ..] => (UTF_16LE, 0),
        [0, 1..=127, 0, 1..=127, ..] => (UTF_16BE, 0),
        _ => Encoding::for_bom(&text).unwrap_or((UTF_8, 0)),
    };
    if encoding == UTF_8 {
        text.drain(..mark);
    } else {
        let decoded = encoding.decode_without_bom_handling_and_without_replacement(&text[mark..]);
        text = decoded
            .ok_or("it is damaged UTF-16")?
            .into_owned()
            .into_bytes();
    }
    text.pop_if(|octet| *octet == END_OF_FILE);
    // The classic Mac OS ends a line with CR alone.
    if memchr::memchr(b'\n', &text).is_none() {
        text.iter_mut()
            .filter(|octet| **octet == b'\r')
            .for_each(|octet| *octet = b'\n');
    }
    Ok(text)
}
