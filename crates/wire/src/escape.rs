//! The backslash escapes of RFC 1035 section 5.1.

use std::fmt;

/// A backslash that is followed by nothing, or by digits that are not one octet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a backslash must be followed by one character, or by three digits from 000 to 255")]
pub struct BadEscape;

/// Appends `text` to `out`, with each `\X` and `\DDD` replaced by its octet.
pub fn unescape(mut text: &[u8], out: &mut Vec<u8>) -> Result<(), BadEscape> {
    while let Some(at) = text.iter().position(|&octet| octet == b'\\') {
        out.extend_from_slice(&text[..at]);
        let (octet, rest) = escaped_octet(&text[at + 1..])?;
        out.push(octet);
        text = rest;
    }
    out.extend_from_slice(text);
    Ok(())
}

/// Writes any octets as one quoted string of printable ASCII.
pub fn write_quoted(out: &mut impl fmt::Write, octets: &[u8]) -> fmt::Result {
    out.write_char('"')?;
    for &octet in octets {
        match octet {
            b'"' | b'\\' => write!(out, "\\{}", char::from(octet))?,
            b' '..=b'~' => out.write_char(char::from(octet))?,
            _ => write!(out, "\\{octet:03}")?,
        }
    }
    out.write_char('"')
}

/// Reads what follows a backslash, and returns the octet and the remaining text.
pub(crate) fn escaped_octet(text: &[u8]) -> Result<(u8, &[u8]), BadEscape> {
    match text {
        [a @ b'0'..=b'9', b @ b'0'..=b'9', c @ b'0'..=b'9', rest @ ..] => {
            let digit = |octet: &u8| u16::from(octet - b'0');
            let value = digit(a) * 100 + digit(b) * 10 + digit(c);
            Ok((u8::try_from(value).map_err(|_| BadEscape)?, rest))
        }
        [] | [b'0'..=b'9', ..] => Err(BadEscape),
        [octet, rest @ ..] => Ok((*octet, rest)),
    }
}
