//! Naming what comes with text that is pasted from a web page, a mail or another server's file.

use std::ops::Range;

use zonecut_zonefile::Diagnostic;

/// If such a thing is behind an error, gives the error and the place that say so.
pub fn explain(error: Diagnostic, text: &[u8], span: Range<usize>) -> (Diagnostic, Range<usize>) {
    let found = match error.code {
        "config-syntax" => in_line(text, span.start),
        "bad-value" | "unknown-key" => in_value(&error, text, span.clone()),
        _ => None,
    };
    found.unwrap_or((error, span))
}

fn in_line(text: &[u8], at: usize) -> Option<(Diagnostic, Range<usize>)> {
    let before = text.get(..at)?;
    let start = before
        .iter()
        .rposition(|&c| c == b'\n')
        .map_or(0, |at| at + 1);
    let line = str::from_utf8(text[start..].split(|&c| c == b'\n').next()?).ok()?;
    let error = |(at, c): (usize, char)| {
        let (what, help) = describe(c)?;
        let error = Diagnostic::new("config-syntax", format!("this is {what}"), help);
        Some((error, start + at..start + at + c.len_utf8()))
    };
    // In a string or a comment they are text, unless a typographic quote was meant to end the string.
    let (mut open, mut last_quote, mut chars) = (None, None, line.char_indices());
    while let Some((at, c)) = chars.next() {
        match (open, c) {
            (None, '#') => break,
            (None, '"' | '\'') => (open, last_quote) = (Some(c), None),
            (None, _) if describe(c).is_some() => return error((at, c)),
            (Some('"'), '\\') => _ = chars.next(),
            (Some(quote), _) if c == quote => open = None,
            (Some(_), _) if is_quote(c) => last_quote = Some((at, c)),
            _ => {}
        }
    }
    open?;
    last_quote.and_then(error).or_else(|| {
        let is_secret = line.split('=').next()?.trim() == "secret";
        let error = Diagnostic::new(
            "config-syntax",
            "this secret does not end on its line",
            "write it on one line, or between `\"\"\"` and `\"\"\"`",
        );
        is_secret.then_some((error, start..start + line.len()))
    })
}

/// The value may be wrong for another reason, so the error keeps its own words too.
fn in_value(
    error: &Diagnostic,
    text: &[u8],
    span: Range<usize>,
) -> Option<(Diagnostic, Range<usize>)> {
    let value = str::from_utf8(text.get(span.clone())?).ok()?;
    let string = value.strip_prefix(['"', '\''])?;
    let (what, _) = string.chars().find_map(describe)?;
    let cause = format!("{}; it holds {what}", error.message);
    let help = format!("remove that character, or {}", error.help);
    Some((Diagnostic::new(error.code, cause, help), span))
}

/// What a character is, and the mend.
fn describe(c: char) -> Option<(String, &'static str)> {
    let (what, help) = match c {
        '\u{a0}' | '\u{2007}' | '\u{202f}' => {
            ("a no-break space", "type a plain space in its place")
        }
        '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}' => {
            ("an invisible character", "remove it")
        }
        '\u{2010}'..='\u{2015}' | '\u{2212}' => {
            ("a typographic dash", "type a plain `-` in its place")
        }
        _ if is_quote(c) => (
            "a typographic quote",
            "use the plain quote, `\"`, at both ends",
        ),
        _ if c.is_whitespace() && !c.is_ascii() => {
            ("a typographic space", "type a plain space in its place")
        }
        _ => return None,
    };
    Some((format!("{what} (U+{:04X})", u32::from(c)), help))
}

fn is_quote(c: char) -> bool {
    matches!(
        c,
        '\u{2018}'..='\u{201f}' | '\u{ab}' | '\u{bb}' | '\u{2033}' | '\u{ff02}'
    )
}
