//! A line of a file, made safe to show.

use std::fmt::{self, Write};
use std::ops::Range;
use std::path::Path;

/// How many octets are shown on each side of the marked text, and of that text itself.
const CONTEXT: usize = 100;

/// Where something stands in a file, with the text there.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Place {
    /// The file's path, made [`printable`].
    pub file: String,
    /// The line, counted from 1.
    pub line: usize,
    /// The line's text, made [`printable`], and shortened if it is long.
    pub text: String,
    /// The part of `text` that is meant.
    pub marked: Range<usize>,
}

impl Place {
    /// The place of `range` in a file's `content`. Only its first line is kept.
    pub fn new(file: &Path, content: &[u8], range: Range<usize>) -> Place {
        let line = memchr::memchr_iter(b'\n', &content[..range.start.min(content.len())]).count();
        Place::on_line(file, content, range, line + 1)
    }

    pub(crate) fn on_line(file: &Path, content: &[u8], range: Range<usize>, line: usize) -> Place {
        let (before, rest) = content.split_at(range.start.min(content.len()));
        let before = &before[memchr::memrchr(b'\n', before).map_or(0, |at| at + 1)..];
        let rest = rest[..memchr::memchr(b'\n', rest).unwrap_or(rest.len())].trim_ascii_end();
        let (marked, after) = rest.split_at(range.len().min(rest.len()));

        let mut text = match before.len().checked_sub(CONTEXT) {
            Some(skipped @ 1..) => format!("...{}", printable(&before[skipped..])),
            _ => printable(before),
        };
        let start = text.len();
        text += &shortened(marked);
        let marked = start..text.len();
        text += &shortened(after);
        let file = printable(file.as_os_str().as_encoded_bytes());
        Place {
            file,
            line,
            text,
            marked,
        }
    }
}

/// Prints `FILE:LINE`.
impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}

/// Turns any octets into one line that cannot control a terminal or forge a log entry.
/// A tab becomes a space, and whatever else is not visible becomes `\DDD`.
pub fn printable(octets: &[u8]) -> String {
    let mut text = String::with_capacity(octets.len());
    let escape = |text: &mut String, octets: &[u8]| {
        octets
            .iter()
            .for_each(|octet| _ = write!(text, "\\{octet:03}"));
    };
    for chunk in octets.utf8_chunks() {
        for c in chunk.valid().chars() {
            match c {
                '\t' => text.push(' '),
                ' '..='~' => text.push(c),
                _ if c.escape_debug().len() == 1 => text.push(c),
                _ => escape(&mut text, c.encode_utf8(&mut [0; 4]).as_bytes()),
            }
        }
        escape(&mut text, chunk.invalid());
    }
    text
}

/// As [`printable`], and cut to a length that suits a message.
pub(crate) fn shortened(octets: &[u8]) -> String {
    match octets.split_at_checked(CONTEXT) {
        Some((head, [_, ..])) => printable(head) + "...",
        _ => printable(octets),
    }
}
