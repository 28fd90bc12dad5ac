//! One line of a block list. What is not plainly about whole names is skipped.

use std::net::IpAddr;

use arrayvec::ArrayVec;

/// The names in a hosts file that are the machine's own.
const OWN_NAMES: [&[u8]; 2] = [b"localhost.localdomain", b"localhost6.localdomain6"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Line {
    /// Empty, or a comment.
    Blank,
    Taken,
    Skipped,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    Itself = 1,
    Below = 2,
    Both = 3,
}

#[derive(Clone, Copy)]
pub struct Rule<'n> {
    /// The name, in lower case, and the number of its labels.
    pub wire: &'n [u8],
    pub depth: usize,
    pub scope: Scope,
    pub is_exception: bool,
    pub is_important: bool,
    /// Whether it only takes the same rule out of the list.
    pub revokes: bool,
}

const BLOCK: Rule<'_> = Rule {
    wire: &[],
    depth: 0,
    scope: Scope::Both,
    is_exception: false,
    is_important: false,
    revokes: false,
};

pub fn parse(line: &[u8], mut add: impl FnMut(Rule<'_>)) -> Line {
    let (line, add) = (line.trim_ascii(), &mut add);
    let is_taken = match line {
        [] | [b'#' | b'!' | b';', ..] | [b'/', b'/', ..] | [b'[', .., b']'] => return Line::Blank,
        [b'|' | b'@', ..] => adblock(without_comment(line), add),
        // These lists leave out the name itself, and mean it too.
        [b'*', b'.', name @ ..] => rule(without_comment(name), 1, BLOCK, add),
        // A single word may be anything, and would block a whole top-level domain.
        _ => rule(line, 2, BLOCK, add) || with_more(without_comment(line), add),
    };
    if is_taken { Line::Taken } else { Line::Skipped }
}

fn with_more(line: &[u8], add: &mut impl FnMut(Rule<'_>)) -> bool {
    let uncommented = split_at(line, b'#').map_or(line, |(before, _)| before);
    let mut words = uncommented
        .split(u8::is_ascii_whitespace)
        .filter(|it| !it.is_empty());
    match (words.next(), split_at(line, b'=')) {
        (Some(address), _) if is_sink(address) => {
            let alone = Rule {
                scope: Scope::Itself,
                ..BLOCK
            };
            let names = words.filter(|word| !OWN_NAMES.contains(word));
            names.filter(|name| rule(name, 2, alone, add)).count() > 0
        }
        (_, Some((key, value))) => dnsmasq(key.trim_ascii(), value.trim_ascii(), add),
        _ => rule(line, 2, BLOCK, add),
    }
}

/// `||name^` with any of `$important` and `$badfilter`, and `@@` before an exception.
fn adblock(line: &[u8], add: &mut impl FnMut(Rule<'_>)) -> bool {
    let (mut kind, mut pattern) = (BLOCK, line);
    if let Some((before, options)) = split_at(line, b'$') {
        pattern = before;
        for option in options.split(|&octet| octet == b',') {
            match option {
                b"important" => kind.is_important = true,
                b"badfilter" => kind.revokes = true,
                _ => return false,
            }
        }
    }
    if let Some(rest) = pattern.strip_prefix(b"@@") {
        (kind.is_exception, pattern) = (true, rest);
    }
    (kind.scope, pattern) = match pattern {
        [b'|', b'|', b'*', b'.', rest @ ..] => (Scope::Below, rest),
        [b'|', b'|', rest @ ..] => (Scope::Both, rest),
        [b'|', rest @ ..] => (Scope::Itself, rest),
        _ => return false,
    };
    match pattern {
        [name @ .., b'^', b'|'] | [name @ .., b'^' | b'|'] => rule(name, 1, kind, add),
        // With no end, it stands for every name that starts so.
        _ => !pattern.ends_with(b".") && rule(pattern, 2, kind, add),
    }
}

/// `address=/name/`, `server=/name/` and `local=/name/`, unless they lead somewhere.
fn dnsmasq(key: &[u8], value: &[u8], add: &mut impl FnMut(Rule<'_>)) -> bool {
    let mut parts = value.split(|&octet| octet == b'/');
    let (Some([]), Some(target)) = (parts.next(), parts.next_back()) else {
        return false;
    };
    let is_exception = match (key, target) {
        (b"address" | b"server" | b"local", []) | (b"address", b"#") => false,
        (b"address", address) if is_sink(address) => false,
        (b"server", b"#") => true,
        _ => return false,
    };
    let mut take = |name: &[u8]| {
        let (scope, name) = match name {
            [b'*', b'.', name @ ..] => (Scope::Below, name),
            [b'.', name @ ..] | name => (Scope::Both, name),
        };
        rule(
            name,
            1,
            Rule {
                scope,
                is_exception,
                ..BLOCK
            },
            add,
        )
    };
    parts.filter(|name| take(name)).count() > 0
}

/// Adds a rule of this kind, if the text is a host's name with at least so many labels.
#[inline]
fn rule(text: &[u8], least: usize, kind: Rule<'_>, add: &mut impl FnMut(Rule<'_>)) -> bool {
    let ascii;
    let text = match text.is_ascii() {
        true => text,
        false => {
            let short = str::from_utf8(text).ok().filter(|text| text.len() < 1024);
            ascii = short.and_then(|text| idna::domain_to_ascii(text).ok());
            ascii.as_deref().unwrap_or_default().as_bytes()
        }
    };
    let text = text.strip_suffix(b".").unwrap_or(text);
    let suits = |octet: &u8| octet.is_ascii_alphanumeric() || matches!(octet, b'-' | b'_' | b'.');
    if text.len() > 253 || !text.iter().all(suits) {
        return false;
    }
    let (mut wire, mut depth, mut last) = (ArrayVec::<u8, 255>::new(), 0, text);
    for label in text.split(|&octet| octet == b'.') {
        if !(1..64).contains(&label.len()) {
            return false;
        }
        wire.push(label.len() as u8);
        wire.extend(label.iter().map(u8::to_ascii_lowercase));
        (depth, last) = (depth + 1, label);
    }
    wire.push(0);
    // An address is no name.
    let is_name = depth >= least && !last.iter().all(u8::is_ascii_digit);
    if is_name {
        add(Rule {
            wire: &wire,
            depth,
            ..kind
        });
    }
    is_name
}

/// Whether a hosts file sends a name nowhere with this address.
fn is_sink(word: &[u8]) -> bool {
    let address = || str::from_utf8(word).ok()?.parse::<IpAddr>().ok();
    matches!(word, b"0.0.0.0" | b"0")
        || address().is_some_and(|it| it.is_unspecified() || it.is_loopback())
}

/// Without a blank before it, `#` is part of a rule, as in `example.com##.banner`.
fn without_comment(line: &[u8]) -> &[u8] {
    let is_start = |&at: &usize| at > 0 && line[at - 1].is_ascii_whitespace();
    let start = memchr::memchr_iter(b'#', line).find(is_start);
    line[..start.unwrap_or(line.len())].trim_ascii_end()
}

fn split_at(text: &[u8], mark: u8) -> Option<(&[u8], &[u8])> {
    memchr::memchr(mark, text).map(|at| (&text[..at], &text[at + 1..]))
}
