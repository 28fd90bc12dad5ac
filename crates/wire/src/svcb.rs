//! The parameters of SVCB and HTTPS records (RFC 9460).

use crate::Field;

/// Keys that a client must understand.
pub const MANDATORY: u16 = 0;
/// Application protocols.
pub const ALPN: u16 = 1;
/// The scheme's default protocol is not offered.
pub const NO_DEFAULT_ALPN: u16 = 2;
/// The port.
pub const PORT: u16 = 3;
/// IPv4 addresses of the target.
pub const IPV4HINT: u16 = 4;
/// The configuration for Encrypted Client Hello.
pub const ECH: u16 = 5;
/// IPv6 addresses of the target.
pub const IPV6HINT: u16 = 6;
/// The URI template of DNS over HTTPS (RFC 9461).
pub const DOHPATH: u16 = 7;
/// The service can be reached by Oblivious HTTP (RFC 9540).
pub(crate) const OHTTP: u16 = 8;
/// The key exchange groups of TLS, by preference.
pub const TLS_SUPPORTED_GROUPS: u16 = 9;
/// The path of DNS over CoAP (RFC 9953).
pub const DOCPATH: u16 = 10;
/// The host has information on its provisioning domain.
pub(crate) const PVD: u16 = 11;
/// The transports of a name server, each with the share of queries that it may get.
pub const OOTS: u16 = 12;

/// The keys and values in `data`, as far as it is well formed.
pub fn params(mut data: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    std::iter::from_fn(move || {
        let (key, value);
        (key, value, data) = crate::edns::split_option(data)?;
        Some((key, value))
    })
}

pub(crate) fn validate(data: &[u8]) -> Result<(), &'static str> {
    let (mut keys, mut size) = (Vec::new(), 0);
    for (key, value) in params(data) {
        if keys.last() >= Some(&key) {
            return Err("a parameter is repeated or out of order");
        }
        validate_value(key, value)?;
        keys.push(key);
        size += 4 + value.len();
    }
    let has = |key| keys.binary_search(&key).is_ok();
    if size != data.len() {
        return Err("its last parameter is cut short");
    }
    if has(NO_DEFAULT_ALPN) && !has(ALPN) {
        return Err("it has no-default-alpn without alpn");
    }
    match params(data).next() {
        Some((MANDATORY, list)) if !key_list(list).all(has) => {
            Err("mandatory names a parameter that the record lacks")
        }
        _ => Ok(()),
    }
}

fn validate_value(key: u16, value: &[u8]) -> Result<(), &'static str> {
    let is_list_of = |size| !value.is_empty() && value.len().is_multiple_of(size);
    let (holds, rule) = match key {
        MANDATORY => (
            is_list_of(2)
                && [0]
                    .into_iter()
                    .chain(key_list(value))
                    .is_sorted_by(|a, b| a < b),
            "mandatory must list other keys, each once",
        ),
        ALPN => (
            is_string_list(value),
            "alpn must list protocols, none of them empty",
        ),
        NO_DEFAULT_ALPN => (value.is_empty(), "no-default-alpn takes no value"),
        PORT => (value.len() == 2, "port must be one 16-bit number"),
        IPV4HINT => (is_list_of(4), "ipv4hint must list IPv4 addresses"),
        IPV6HINT => (is_list_of(16), "ipv6hint must list IPv6 addresses"),
        DOHPATH => (
            is_doh_template(value),
            "dohpath must be a path such as /dns-query{?dns}",
        ),
        _ => return Ok(()),
    };
    holds.then_some(()).ok_or(rule)
}

fn key_list(value: &[u8]) -> impl Iterator<Item = u16> {
    value.as_chunks().0.iter().map(|&n| u16::from_be_bytes(n))
}

/// One or more strings, none of them empty.
pub(crate) fn is_string_list(value: &[u8]) -> bool {
    let mut rest = value;
    while let Some(size @ 2..) = Field::String.size(rest) {
        rest = &rest[size..];
    }
    rest.is_empty() && !value.is_empty()
}

/// A relative URI template with the variable `dns` (RFC 9461 section 5).
fn is_doh_template(value: &[u8]) -> bool {
    let names_dns = |expression: &str| {
        let variables = expression.trim_start_matches(['+', '#', '.', '/', ';', '?', '&']);
        variables
            .split(',')
            .any(|v| v.split([':', '*']).next() == Some("dns"))
    };
    str::from_utf8(value).is_ok_and(|text| {
        let mut expressions = text
            .split('{')
            .skip(1)
            .filter_map(|rest| rest.split_once('}'));
        text.starts_with('/') && expressions.any(|(expression, _)| names_dns(expression))
    })
}
