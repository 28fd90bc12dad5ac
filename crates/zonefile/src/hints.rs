//! Recognises the mistakes that people and providers' exports make, so that the message can name
//! the real cause.

use zonecut_wire::{Name, NameBuf, Rtype, parse_name};

use crate::lexer::{Entry, SYNTAX_RFC, Token};
use crate::reader::{Outcome, syntax};
use crate::{Problem, Problems, Span};

/// Features of DNS providers that their exports list as if they were record types.
const PROVIDER_TYPES: [&str; 6] = ["ALIAS", "ANAME", "URL", "REDIRECT", "FRAME", "LUA"];

/// Refuses characters that look like a quote or a blank and are neither. They would load, as
/// part of a name or as broken strings.
pub fn refuse_lookalikes(tokens: &[Token<'_>]) -> Outcome {
    for token in tokens.iter().filter(|token| !token.quoted) {
        let (quote, blank) = match str::from_utf8(token.text) {
            Ok(text) => (
                text.starts_with(['“', '”', '„', '‘', '’', '«', '»', '＂']),
                text.contains(|c: char| {
                    !c.is_ascii() && c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}')
                }),
            ),
            // The same characters in Windows-1252.
            Err(_) => (
                matches!(token.text[0], 0x84 | 0x91..=0x94),
                token.text.contains(&0xa0),
            ),
        };
        if quote {
            let cause = "a typographic quote does not start a string";
            return Err(syntax(
                cause,
                "use the plain quote, `\"`, at both ends",
                token.span(),
            ));
        }
        if blank {
            let cause = "this word holds a no-break or invisible space, which does not end it";
            return Err(syntax(
                cause,
                "type a plain space in its place",
                token.span(),
            ));
        }
    }
    Ok(())
}

#[cold]
pub fn unknown_type(token: &Token<'_>) -> Box<Problem> {
    let help = if PROVIDER_TYPES
        .iter()
        .any(|t| token.text.eq_ignore_ascii_case(t.as_bytes()))
    {
        "it is a feature of one DNS provider; use A and AAAA records, or a CNAME below the apex"
    } else if token.text.starts_with(b"-") {
        "a TTL cannot be negative"
    } else {
        "check the spelling; a type with no name is written `TYPE65280 \\# LENGTH HEX`"
    };
    let cause = format!("`{}` is not a record type", token.shown());
    Box::new(Problem::new("unknown-type", cause, help).at(token.span()))
}

/// Improves an error in the words before the data, given the whole entry.
#[cold]
pub fn explain_head(mut problem: Box<Problem>, entry: Entry, tokens: &[Token<'_>]) -> Box<Problem> {
    let first = &tokens[0];
    if problem.places.is_empty() {
        problem.places.push((Span::line(first.span().start), ""));
    }
    let has_type = |tokens: &[Token<'_>]| tokens.iter().any(|t| Rtype::parse(t.text).is_some());
    let starts_with_type = has_type(&tokens[..1]) && first.text[0].is_ascii_uppercase();
    if first.text.starts_with(b"#") || first.text.starts_with(b"//") {
        syntax(
            "this line is not a comment",
            "start a comment with `;`",
            first.span(),
        )
    } else if entry.indented && first.text.starts_with(b"$") {
        syntax(
            "a directive must start its line",
            "remove the blank before it",
            first.span(),
        )
    } else if entry.indented && problem.places[0].0 == first.span() && has_type(&tokens[1..]) {
        problem.help = "if it is the record's name, remove the blank before it".into();
        problem
    } else if !entry.indented && starts_with_type && !has_type(&tokens[1..]) {
        problem.help = "a line's first word is its owner; indent it to keep the last owner".into();
        problem
    } else {
        problem
    }
}

/// Whether a text starts with the comment that heads Cloudflare's exports.
pub fn is_cloudflare_export(text: &[u8]) -> bool {
    let head = &text[..text.len().min(64)];
    head.split(|&octet| octet == b'\n')
        .any(|line| line.starts_with(b";; Domain: "))
}

#[cold]
pub fn warn_of_auto_ttl(token: &Token<'_>, problems: &mut Problems) {
    problems.warn("auto-ttl", |code| {
        let cause = "a TTL of 1 means \"automatic\" to Cloudflare, but one second here";
        Problem::new(
            code,
            cause,
            "write the TTL that caches should use, such as 300",
        )
        .at(token.span())
        .rfc("RFC 2181 section 8")
    });
}

/// Cloudflare exports the SOA's owner without its final dot. That can only mean the apex.
pub fn apex_without_dot(
    token: &Token<'_>,
    origin: Option<Name<'_>>,
    zone: Option<Name<'_>>,
    problems: &mut Problems,
) -> Option<NameBuf> {
    let mut wire = Vec::new();
    let relative = parse_name(token.text, Some(Name::ROOT), &mut wire).ok()?;
    let name = Name::from_checked(&wire);
    let meant = match (zone, origin) {
        _ if !relative || name.is_root() || origin.is_some_and(Name::is_root) => false,
        (Some(apex), _) | (None, Some(apex)) => name == apex,
        (None, None) => true,
    };
    meant.then(|| {
        problems.warn("missing-dot", |code| {
            let cause = "the SOA's owner lacks its final dot, and is taken as the zone's own name";
            Problem::new(code, cause, format!("write `{name}` or `@`"))
                .at(token.span())
                .rfc(SYNTAX_RFC)
        });
        name.to_buf()
    })
}

/// Warns of a relative name whose own labels end in the zone's name.
#[inline]
pub fn warn_of_missing_dot(
    token: &Token<'_>,
    name: Name<'_>,
    origin: Name<'_>,
    zone: Name<'_>,
    problems: &mut Problems,
) {
    let (own, apex) = (name.size() - origin.size(), &zone.wire()[..zone.size() - 1]);
    let Some(start) = own.checked_sub(apex.len()).filter(|_| !origin.is_root()) else {
        return;
    };
    // Under a zone of one label, `test` alone is an ordinary name.
    let is_plain = || apex.is_empty() || start == 0 && zone.labels().count() == 1;
    let on_label = || {
        name.ancestry()
            .any(|tail| tail.size() == name.size() - start)
    };
    if name.wire()[start..own].eq_ignore_ascii_case(apex) && !is_plain() && on_label() {
        problems.warn("missing-dot", |code| {
            let cause = format!("without a final dot, this name means `{name}`");
            let help = format!("write `{}.`", token.shown());
            Problem::new(code, cause, help)
                .at(token.span())
                .rfc(SYNTAX_RFC)
        });
    }
}

/// Warns of an owner that is legal, but unlikely to be what was meant.
#[inline]
pub fn warn_of_owner(token: &Token<'_>, entry: Entry, problems: &mut Problems) {
    let (cause, help) = match token.text {
        [b'\\', b'0', b'5', b'2'] | [b'\\', b'0', b'5', b'2', b'.', ..] => (
            "`\\052` is the label `4`, since escapes are decimal",
            "Route 53 writes a wildcard this way; write `*`",
        ),
        [.., before, b'.', b'@'] if *before != b'\\' => (
            "`@` means the origin only when it stands alone, and is a label here",
            "remove `.@`",
        ),
        [b'#', ..] | [b'/', b'/', ..] => (
            "this line is a record, and not a comment",
            "start a comment with `;`",
        ),
        text if entry.unusual && !text.is_ascii() => (
            "this name has octets outside ASCII, which are served as they are",
            "browsers ask for the `xn--` form of an international name; write that",
        ),
        _ => return,
    };
    problems.warn("odd-owner", |code| {
        Problem::new(code, cause, help)
            .at(token.span())
            .rfc(SYNTAX_RFC)
    });
}
