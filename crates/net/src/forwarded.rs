//! The client that an HTTP proxy names, in `Forwarded` (RFC 7239) or `X-Forwarded-For`.
//!
//! All but the last entry may be the client's own invention, so a field is read from its end.

use std::net::{IpAddr, SocketAddr};

use hyper::HeaderMap;
use hyper::header::{FORWARDED, HeaderName};

const FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");

/// Whether a request tries to name a client.
pub fn has_field(headers: &HeaderMap) -> bool {
    headers.contains_key(FORWARDED) || headers.contains_key(FORWARDED_FOR)
}

/// The port is zero if it is not told.
pub fn client(headers: &HeaderMap) -> Option<SocketAddr> {
    let last = |name| {
        let field = headers.get_all(name).iter().next_back()?;
        from_end(field.as_bytes(), b',').next()
    };
    match (last(FORWARDED), last(FORWARDED_FOR)) {
        (Some(element), None) => node(parameter_for(element)?),
        (None, Some(entry)) => node(entry),
        // A proxy that writes one of them passes the other on as the client wrote it.
        (Some(element), Some(entry)) => {
            let client = node(parameter_for(element)?)?;
            (client.ip() == node(entry)?.ip()).then_some(SocketAddr::new(client.ip(), 0))
        }
        (None, None) => None,
    }
}

/// Splits at each `separator` that is not in quotes.
fn from_end(text: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    let mut is_quoted = false;
    let parts = text.rsplit(move |&octet| {
        is_quoted ^= octet == b'"';
        octet == separator && !is_quoted
    });
    parts.map(<[u8]>::trim_ascii)
}

fn parameter_for(element: &[u8]) -> Option<&[u8]> {
    let mut values = from_end(element, b';').filter_map(|pair| {
        let (name, value) = pair.split_at_checked(4)?;
        name.eq_ignore_ascii_case(b"for=").then_some(value)
    });
    // An escaped quote would have misled the splitting.
    let value = values
        .next()
        .filter(|_| values.next().is_none() && !element.contains(&b'\\'))?;
    let unquoted = value
        .strip_prefix(b"\"")
        .and_then(|rest| rest.strip_suffix(b"\""));
    Some(unquoted.unwrap_or(value))
}

/// RFC 7239 section 6, and a bare IPv6 address.
fn node(text: &[u8]) -> Option<SocketAddr> {
    let text = str::from_utf8(text).ok()?;
    let text = text.split_once(":_").map_or(text, |(address, _)| address);
    let bare = text
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'));
    let without_port = || Some((bare.unwrap_or(text).parse::<IpAddr>().ok()?, 0).into());
    let address: SocketAddr = text.parse().ok().or_else(without_port)?;
    Some((address.ip().to_canonical(), address.port()).into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rfc7239_only_the_last_hops_entry_counts() {
        for (fields, expected) in [
            ("x-forwarded-for: 127.0.0.1, 192.0.2.1", "192.0.2.1:0"),
            (
                "x-forwarded-for: ::1\nx-forwarded-for: 2001:db8::1",
                "[2001:db8::1]:0",
            ),
            ("x-forwarded-for: \"é, ::ffff:192.0.2.1", "192.0.2.1:0"),
            (
                "forwarded: for=127.0.0.1, proto=https;For=192.0.2.1",
                "192.0.2.1:0",
            ),
            (
                "forwarded: for=\", for=\"[2001:db8::1]:99\"",
                "[2001:db8::1]:99",
            ),
            (
                "forwarded: for=\"[2001:db8::1]:_hidden\"",
                "[2001:db8::1]:0",
            ),
            (
                "forwarded: for=192.0.2.1;host=\"a,for=127.0.0.1;b=\"",
                "192.0.2.1:0",
            ),
            (
                "forwarded: for=192.0.2.1\nx-forwarded-for: 192.0.2.1",
                "192.0.2.1:0",
            ),
            ("forwarded: for=127.0.0.1\nx-forwarded-for: 192.0.2.1", ""),
            (
                "forwarded: for=192.0.2.1;host=\"a,for=127.0.0.1;b=\\\"\"",
                "",
            ),
            ("forwarded: for=127.0.0.1, for=unknown", ""),
            ("forwarded: for=127.0.0.1, proto=https", ""),
            ("forwarded: for=127.0.0.1;for=192.0.2.1", ""),
            ("x-forwarded-for: 127.0.0.1,", ""),
            ("host: 127.0.0.1", ""),
        ] {
            let mut headers = HeaderMap::new();
            for (name, value) in fields.lines().filter_map(|line| line.split_once(": ")) {
                headers.append(name, value.as_bytes().try_into().unwrap());
            }
            assert_eq!(client(&headers), expected.parse().ok(), "{fields}");
        }
    }
}
