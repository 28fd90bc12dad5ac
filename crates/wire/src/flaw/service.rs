//! The values of service parameters that older zones may have in any form, as `keyN`.

use super::{Checked, after, require};
use crate::Field;
use crate::svcb::{self, DOCPATH, DOHPATH, OHTTP, OOTS, PVD, TLS_SUPPORTED_GROUPS};

pub fn check(data: &[u8]) -> Checked {
    let mut params = svcb::params(after(&[Field::U16, Field::Name], data));
    params.try_for_each(|(key, value)| match key {
        DOHPATH => require(
            str::from_utf8(value).is_ok_and(is_template),
            "dohpath must be a URI template, such as /dns-query{?dns}",
        ),
        OHTTP => require(value.is_empty(), "ohttp takes no value"),
        TLS_SUPPORTED_GROUPS => require(
            matches!(value.as_chunks::<2>(), (groups, []) if is_set(groups.to_vec())),
            "tls-supported-groups must list 16-bit numbers, each once",
        ),
        DOCPATH => require(
            value.is_empty() || svcb::is_string_list(value),
            "docpath must list segments, none of them empty",
        ),
        PVD => require(value.is_empty(), "pvd takes no value"),
        OOTS => require(
            transports(value).is_some_and(is_set),
            "oots must list transports, each once and with a weight",
        ),
        _ => Ok(()),
    })
}

/// Whether there are items, and no two are equal.
fn is_set<T: Ord>(mut items: Vec<T>) -> bool {
    items.sort_unstable();
    !items.is_empty() && items.is_sorted_by(|a, b| a < b)
}

/// Each is a string, with one octet of weight behind it.
fn transports(mut value: &[u8]) -> Option<Vec<&[u8]>> {
    let mut names = Vec::new();
    while !value.is_empty() {
        let size = Field::String.size(value).filter(|&size| size > 1)?;
        names.push(&value[..size]);
        value = value.get(size + 1..)?;
    }
    Some(names)
}

/// RFC 6570 section 2.
fn is_template(text: &str) -> bool {
    let mut parts = text.split('{');
    let is_expression_and_literal = |part: &str| {
        part.split_once('}').is_some_and(|(expression, literal)| {
            let variables = expression.strip_prefix(['+', '#', '.', '/', ';', '?', '&']);
            variables.unwrap_or(expression).split(',').all(is_variable) && is_literal(literal)
        })
    };
    parts.next().is_some_and(is_literal) && parts.all(is_expression_and_literal)
}

fn is_literal(text: &str) -> bool {
    is_encoded(text, |c| !c.is_control() && !" \"'<>\\^`|}".contains(c))
}

fn is_variable(text: &str) -> bool {
    let is_length = |digits: &str| {
        matches!(digits.as_bytes(), [b'1'..=b'9', ..])
            && digits.parse::<u16>().is_ok_and(|length| length < 10_000)
    };
    let name = match text.split_once(':') {
        Some((name, length)) if is_length(length) => name,
        _ => text.strip_suffix('*').unwrap_or(text),
    };
    !name.is_empty() && is_encoded(name, |c| c.is_ascii_alphanumeric() || c == '_')
}

/// Whether it has only plain characters, and `%` with two hexadecimal digits.
fn is_encoded(text: &str, is_plain: impl Fn(char) -> bool) -> bool {
    let mut chars = text.chars();
    while let Some(c) = chars.next() {
        let is_valid = match c {
            '%' => (0..2).all(|_| chars.next().is_some_and(|c| c.is_ascii_hexdigit())),
            _ => is_plain(c),
        };
        if !is_valid {
            return false;
        }
    }
    true
}
