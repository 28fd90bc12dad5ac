//! Trust anchors in the syntax of `named.conf`, as in `bind.keys`.

use std::ops::Range;
use std::path::Path;

use zonecut_wire::{Name, NameBuf, RecordBuf};
use zonecut_zonefile::{Diagnostic, Place, ZoneFile};

use super::anchors::is_anchor;
use super::resolver::MAX_RECORDS;

const STATEMENTS: [&[u8]; 3] = [b"trust-anchors", b"managed-keys", b"trusted-keys"];

const FORM: &str = "in BIND's form, write `trust-anchors { NAME initial-key FLAGS 3 ALGORITHM \"KEY\"; };`, \
                    or `initial-ds TAG ALGORITHM TYPE \"DIGEST\"` after the name";

/// A mark, a word, or a string with its quotes.
struct Token<'t> {
    text: &'t [u8],
    start: usize,
}

/// Whether it has one of the statements. A file that starts with `;` is a master file.
pub fn is_in_form(text: &[u8]) -> bool {
    let opens = |pair: &[Token<'_>]| STATEMENTS.contains(&pair[0].text) && pair[1].text == b"{";
    !text.trim_ascii_start().starts_with(b";") && tokens(text).windows(2).any(opens)
}

pub fn read(path: &Path, text: &[u8]) -> Result<Vec<RecordBuf>, Box<Diagnostic>> {
    let error = |cause: &str, span| {
        Box::new(Diagnostic::new("bad-value", cause, FORM).at(Place::new(path, text, span)))
    };
    let (tokens, mut anchors) = (tokens(text), Vec::new());
    let mut rest = &tokens[..];
    while let [statement, after @ ..] = rest {
        let body = match after {
            [open, body @ ..] if open.text == b"{" && STATEMENTS.contains(&statement.text) => body,
            _ => {
                return Err(error(
                    "this is not a statement of trust anchors",
                    statement.span(),
                ));
            }
        };
        let end = body.iter().position(|token| token.text == b"}");
        let end = end.ok_or_else(|| error("this statement has no `}`", statement.span()))?;
        for entry in body[..end].split(|token| token.text == b";") {
            let [first, .., last] = entry else {
                match entry.first() {
                    Some(word) => return Err(error("this is not a trust anchor", word.span())),
                    None => continue,
                }
            };
            let span = first.start..last.span().end;
            if anchors.len() == MAX_RECORDS {
                return Err(error(
                    &format!("these are more than {MAX_RECORDS} anchors"),
                    span,
                ));
            }
            anchors.push(anchor(entry).map_err(|cause| error(&cause, span))?);
        }
        rest = match &body[end + 1..] {
            [mark, rest @ ..] if mark.text == b";" => rest,
            rest => rest,
        };
    }
    Ok(anchors)
}

/// The error is the cause.
fn anchor(entry: &[Token<'_>]) -> Result<RecordBuf, String> {
    let words = Vec::from_iter(entry.iter().map(Token::unquoted));
    let (name, rtype, numbers, data) = match words[..] {
        [name, "initial-key" | "static-key", a, b, c, key] | [name, a, b, c, key] => {
            (name, "DNSKEY", [a, b, c], key)
        }
        [name, "initial-ds" | "static-ds", a, b, c, digest] => (name, "DS", [a, b, c], digest),
        _ => return Err("this is not a trust anchor, or its `;` is missing".into()),
    };
    let name = name.parse::<NameBuf>();
    let name = name.map_err(|error| format!("this anchor's name is not valid: {error}"))?;
    let data: String = data.split_whitespace().collect();
    // Nothing else may get into the record's text, where it would have a meaning.
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "+/=".contains(c);
    if numbers.iter().any(|it| it.parse::<u16>().is_err()) || !data.chars().all(is_plain) {
        return Err("this anchor does not have three numbers and then a key or a digest".into());
    }
    let (line, mut found) = (format!(". 0 {rtype} {} {data}", numbers.join(" ")), None);
    let mut file = ZoneFile::from_text("", line);
    file.read(Name::ROOT, |record, _, _| {
        found = is_anchor(record).then(|| record.to_buf());
    });
    let report = file.finish();
    let Some(record) = found else {
        let cause = report.diagnostics.first().map(|it| it.message.as_str());
        let cause = cause.unwrap_or("its protocol is not 3");
        return Err(format!("this anchor cannot be used: {cause}"));
    };
    Ok(RecordBuf {
        owner: name,
        ..record
    })
}

/// A string or a comment that is not closed goes on to the end.
fn tokens(text: &[u8]) -> Vec<Token<'_>> {
    let (mut tokens, mut start) = (Vec::new(), 0);
    while let rest @ [_, ..] = &text[start..] {
        let through = |skip: usize, end: &[u8]| {
            let at = rest[skip..].windows(end.len()).position(|part| part == end);
            at.map_or(rest.len(), |at| skip + at + end.len())
        };
        let ends_word = |c: &u8| c.is_ascii_whitespace() || b"{};\"#".contains(c);
        let (size, is_token) = match rest {
            [b'#', ..] | [b'/', b'/', ..] => (through(1, b"\n"), false),
            [b'/', b'*', ..] => (through(2, b"*/"), false),
            [b'"', ..] => (through(1, b"\""), true),
            [c, ..] if ends_word(c) => (1, !c.is_ascii_whitespace()),
            _ => (rest.iter().position(ends_word).unwrap_or(rest.len()), true),
        };
        let text = &rest[..size];
        tokens.extend(is_token.then_some(Token { text, start }));
        start += size;
    }
    tokens
}

impl Token<'_> {
    fn span(&self) -> Range<usize> {
        self.start..self.start + self.text.len()
    }

    /// What is not UTF-8 becomes a word that fits nowhere.
    fn unquoted(&self) -> &str {
        str::from_utf8(self.text).map_or("..", |text| text.trim_matches('"'))
    }
}
