//! The syntax of POSIX extended regular expressions, as far as readers of NAPTR records agree on it.
//!
//! Libraries that match expressions read other dialects, in which `a*?` and `a|` are valid.

use super::require;

const CLASSES: [&[u8]; 12] = [
    b"alnum", b"alpha", b"blank", b"cntrl", b"digit", b"graph", b"lower", b"print", b"punct",
    b"space", b"upper", b"xdigit",
];

const EMPTY: &str = "its pattern must not be empty, or have an empty alternative";
const REPEAT: &str = "in its pattern, each of *, +, ? and {N} must follow something to repeat";
const BOUND: &str = "in its pattern, a bound must be {N}, {N,} or {N,M}, rising and at most 255";
const BRACKET: &str = "its pattern has a [ that is not closed";
const RANGE: &str =
    "in its pattern, a range must rise between two ASCII characters; put a plain - first in [ ]";

type Parsed<T> = Result<T, &'static str>;

/// What came last.
#[derive(Clone, Copy, PartialEq)]
enum Last {
    /// The start, or a bar.
    Nothing,
    Opening,
    Atom,
    /// An anchor or a repetition, which cannot be repeated.
    Fixed,
}

/// The number of groups in a valid expression.
pub fn groups(mut text: &[u8]) -> Parsed<u8> {
    let (mut last, mut groups, mut open) = (Last::Nothing, 0u8, 0usize);
    while let Some(&octet) = text.split_off_first() {
        last = match octet {
            b'(' => {
                (groups, open) = (groups.saturating_add(1), open + 1);
                Last::Opening
            }
            b')' if open > 0 => {
                require(last != Last::Nothing, EMPTY)?;
                open -= 1;
                Last::Atom
            }
            b'|' => {
                require(matches!(last, Last::Atom | Last::Fixed), EMPTY)?;
                Last::Nothing
            }
            b'^' | b'$' => Last::Fixed,
            b'*' | b'+' | b'?' => {
                require(last == Last::Atom, REPEAT)?;
                Last::Fixed
            }
            b'{' if text.first().is_some_and(u8::is_ascii_digit) => {
                require(last == Last::Atom, REPEAT)?;
                text = after_bound(text).ok_or(BOUND)?;
                Last::Fixed
            }
            b'[' => {
                text = after_bracket(text)?;
                Last::Atom
            }
            b'\\' => match text.split_off_first() {
                None => return Err("its pattern must not end in a backslash"),
                Some(digit @ b'1'..=b'9') if digit - b'0' > groups => {
                    return Err("its pattern refers to a group that has not begun");
                }
                Some(_) => Last::Atom,
            },
            _ => Last::Atom,
        };
    }
    require(open == 0, "its pattern has a ( that is not closed")?;
    require(last != Last::Nothing, EMPTY)?;
    Ok(groups)
}

fn after_bound(text: &[u8]) -> Option<&[u8]> {
    let end = text.iter().position(|&octet| octet == b'}')?;
    let bound = str::from_utf8(&text[..end]).ok()?;
    let number = |text: &str| text.parse::<u8>().ok().filter(|_| !text.starts_with('+'));
    let (low, high) = bound.split_once(',').unwrap_or((bound, ""));
    let low = number(low)?;
    (high.is_empty() || low <= number(high)?).then(|| &text[end + 1..])
}

fn after_bracket(text: &[u8]) -> Parsed<&[u8]> {
    let mut text = text.strip_prefix(b"^").unwrap_or(text);
    // BIND takes a hyphen for a second range until a plain character has come, even in `[a-z-]`.
    let (mut is_first, mut after_range, mut start) = (true, false, None);
    loop {
        text = match *text {
            [] => return Err(BRACKET),
            [b']', ref rest @ ..] if !is_first => return Ok(rest),
            [b'[', kind @ (b':' | b'.' | b'='), ref rest @ ..] => {
                let end = rest.windows(2).position(|pair| pair == [kind, b']']);
                let (name, rest) = rest.split_at(end.ok_or(BRACKET)?);
                require(
                    match kind {
                        b':' => CLASSES.contains(&name),
                        _ => !name.is_empty() && !name.contains(&kind),
                    },
                    "its pattern names a class of characters that does not exist",
                )?;
                start = None;
                &rest[2..]
            }
            [b'-', b']', ..] if !is_first && !after_range => &text[1..],
            [b'-', end, ref rest @ ..] if !is_first => {
                let rises = start.take().is_some_and(|start| start <= end);
                require(rises && end.is_ascii() && end != b'[', RANGE)?;
                after_range = true;
                rest
            }
            [b'[', ref rest @ ..] => {
                start = None;
                rest
            }
            [octet, ref rest @ ..] => {
                (start, after_range) = (Some(octet), false);
                rest
            }
        };
        is_first = false;
    }
}
