//! The substitution of a NAPTR record: `!EXPRESSION!REPLACEMENT!FLAGS` (RFC 3402 section 3.2).

use super::{Checked, after, expression, require};
use crate::Field;

const FORM: &str = "its regular expression must have three delimiters, as in !PATTERN!REPLACEMENT!";

pub fn check(data: &[u8]) -> Checked {
    let rest = after(&[Field::U32, Field::String, Field::String], data);
    let text = Field::String.size(rest).map(|size| &rest[1..size]);
    let Some(text @ &[delimiter, ..]) = text else {
        return Ok(());
    };
    require(
        !text.contains(&0),
        "its regular expression must not have a zero octet",
    )?;
    require(
        !matches!(delimiter, b'0'..=b'9' | b'\\' | b'i'),
        "the delimiter of its regular expression must not be a digit, a backslash or i",
    )?;
    let (pattern, rest) = split(&text[1..], delimiter).ok_or(FORM)?;
    let (mut replacement, flags) = split(rest, delimiter).ok_or(FORM)?;
    require(
        flags.iter().all(|&flag| flag == b'i'),
        "only the flag i may follow the third delimiter of its regular expression",
    )?;
    let groups = expression::groups(pattern)?;
    loop {
        replacement = match replacement {
            [] => return Ok(()),
            [b'\\', digit @ b'0'..=b'9', ..] if !(1..=groups).contains(&(digit - b'0')) => {
                return Err("its replacement refers to a group that the pattern lacks");
            }
            [b'\\', _, rest @ ..] | [_, rest @ ..] => rest,
        };
    }
}

/// Splits at the first delimiter that no backslash escapes.
fn split(text: &[u8], delimiter: u8) -> Option<(&[u8], &[u8])> {
    let mut at = 0;
    while *text.get(at)? != delimiter {
        at += if text[at] == b'\\' { 2 } else { 1 };
    }
    Some((&text[..at], &text[at + 1..]))
}
