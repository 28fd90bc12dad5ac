//! The lines of a text, with any line ends or byte order mark.

use std::io::{self, BufRead, BufReader, Read};

use super::ListError;

/// A longer line is no rule.
const MAX_LINE: usize = 1 << 16;
const TOO_LONG: &[u8] = b"?";

/// Calls `each` with the number and the text of each line.
pub fn for_each(
    mut text: impl Read,
    each: impl FnMut(u32, &[u8]) -> Result<(), ListError>,
) -> Result<(), ListError> {
    let mut head = Vec::new();
    text.by_ref().take(4).read_to_end(&mut head)?;
    let unit = match head[..] {
        [0xff, 0xfe, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] => u16::from_be_bytes,
        [0x1f, 0x8b, ..] | [b'P', b'K', 3, 4] => {
            return Err(ListError::Unfit("it is compressed"));
        }
        _ => return split(head.chain(text), each),
    };
    let text = BufReader::new(head[2..].chain(text));
    split(Utf16 { text, unit }, each)
}

fn split(
    text: impl Read,
    mut each: impl FnMut(u32, &[u8]) -> Result<(), ListError>,
) -> Result<(), ListError> {
    let mut text = BufReader::with_capacity(MAX_LINE, text);
    let (mut begun, mut number, mut is_after_cr) = (Vec::new(), 0u32, false);
    let mut emit = |line: &[u8]| {
        number = number.saturating_add(1);
        // Files that have been joined have a mark at the start of each part.
        let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
        each(
            number,
            if line.len() > MAX_LINE - 4 {
                TOO_LONG
            } else {
                line
            },
        )
    };
    loop {
        let (chunk, mut start) = (text.fill_buf()?, 0);
        if chunk.is_empty() {
            return emit(&begun);
        }
        for end in memchr::memchr2_iter(b'\n', b'\r', chunk) {
            let line = &chunk[start..end];
            if !begun.is_empty() {
                begun.extend(line);
                emit(&begun)?;
                begun.clear();
            } else if !(is_after_cr && line.is_empty() && chunk[end] == b'\n') {
                emit(line)?;
            }
            (start, is_after_cr) = (end + 1, chunk[end] == b'\r');
        }
        if begun.len() < MAX_LINE {
            begun.extend(&chunk[start..]);
        }
        let size = chunk.len();
        text.consume(size);
    }
}

/// Gives UTF-8, in which what lies beyond the basic plane is no letter.
struct Utf16<R> {
    text: BufReader<R>,
    unit: fn([u8; 2]) -> u16,
}

impl<R: Read> Read for Utf16<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let (mut size, mut pair) = (0, [0; 2]);
        while size + 3 <= out.len() && !self.text.fill_buf()?.is_empty() {
            self.text.read_exact(&mut pair)?;
            let letter = char::from_u32((self.unit)(pair).into()).unwrap_or('?');
            size += letter.encode_utf8(&mut out[size..]).len();
        }
        Ok(size)
    }
}
