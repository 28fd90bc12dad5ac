//! Addresses of every family, and the fields that are built from them.

use std::fmt::{self, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use zonecut_wire::Name;

use super::numbers::parse_number;
use super::words::{Fault, HEX, Parsed, Words, from_text, split_once};

pub const IPV4: &str = "an IPv4 address such as 192.0.2.1, without leading zeros";
pub const IPV6: &str = "an IPv6 address such as 2001:db8::1";

pub fn parse_ipv4(words: &mut Words<'_, '_>) -> Parsed {
    let address = words.with(IPV4, |text| {
        let mut parts = text.split(|&octet| octet == b'.');
        // Some parsers read a leading zero as octal, so it has no one meaning.
        let mut next = || {
            parts
                .next()
                .filter(|part| !matches!(part, [b'0', _, ..]))
                .and_then(parse_number::<u8>)
        };
        Some([next()?, next()?, next()?, next()?]).filter(|_| parts.next().is_none())
    })?;
    words.put(address)
}

pub fn parse_ipv6(words: &mut Words<'_, '_>) -> Parsed {
    let address: Ipv6Addr = words.with(IPV6, from_text)?;
    words.put(address.octets())
}

/// Writes an address of either family, told apart by its size.
pub fn write_ip(out: &mut String, octets: &[u8]) -> fmt::Result {
    let v4 = <[u8; 4]>::try_from(octets).map(IpAddr::from);
    let address = v4.or_else(|_| <[u8; 16]>::try_from(octets).map(IpAddr::from));
    write!(out, "{}", address.map_err(|_| fmt::Error)?)
}

/// RFC 6742 section 2.
pub fn parse_locator(words: &mut Words<'_, '_>) -> Parsed {
    let expected = "four groups of hexadecimal digits, such as 2001:db8:1140:1000";
    let groups = words.with(expected, |text| hex_groups(text, ':', 4, 4))?;
    groups
        .iter()
        .try_for_each(|group| words.put(group.to_be_bytes()))
}

/// RFC 7043 sections 3.2 and 4.2.
pub fn parse_eui(words: &mut Words<'_, '_>, size: usize) -> Parsed {
    let expected = "each octet as two hexadecimal digits, with `-` between them";
    let groups = words.with(expected, |text| hex_groups(text, '-', size, 2))?;
    groups
        .iter()
        .try_for_each(|&group| words.put([group as u8]))
}

pub fn write_groups(out: &mut String, octets: &[u8], size: usize, separator: &str) -> fmt::Result {
    let groups = octets
        .chunks(size)
        .map(|group| data_encoding::HEXLOWER.encode(group));
    out.write_str(&groups.collect::<Vec<_>>().join(separator))
}

/// RFC 1706 section 7.
pub fn parse_nsap(words: &mut Words<'_, '_>) -> Parsed {
    match words.word()? {
        [b'0', b'x' | b'X', digits @ ..] => HEX.decode(&without_dots(digits), words.out),
        _ => Err(Fault::Expected("`0x` and pairs of hexadecimal digits")),
    }
}

/// An E.164 number behind `+`, or an end system address in hexadecimal.
pub fn parse_atm(words: &mut Words<'_, '_>) -> Parsed {
    match &without_dots(words.word()?)[..] {
        [b'+', digits @ ..] if digits.iter().all(u8::is_ascii_digit) => {
            words.put([&[1], digits].concat())
        }
        digits => words.put([0]).and_then(|()| HEX.decode(digits, words.out)),
    }
}

pub fn write_atm(out: &mut String, data: &[u8]) -> fmt::Result {
    match data {
        [0, address @ ..] => write_groups(out, address, address.len().max(1), ""),
        [1, digits @ ..] if digits.iter().all(u8::is_ascii_digit) => {
            write!(out, "+{}", digits.escape_ascii())
        }
        _ => Err(fmt::Error),
    }
}

/// RFC 2874 section 3.1.3.
pub fn parse_a6(words: &mut Words<'_, '_>) -> Parsed {
    let read = |text| parse_number(text).filter(|&bits: &u8| bits <= 128);
    let bits = words.with("a prefix length from 0 to 128", read)?;
    words.put([bits])?;
    if bits == 128 {
        return Ok(());
    }
    let address: Ipv6Addr = words.with(IPV6, from_text)?;
    let suffix = address.to_bits() & u128::MAX >> bits;
    words.put(&suffix.to_be_bytes()[usize::from(bits / 8)..])
}

pub fn write_a6(out: &mut String, data: &[u8]) -> fmt::Result {
    let (bits, suffix) = data.split_first().ok_or(fmt::Error)?;
    write!(out, "{bits} ")?;
    if suffix.is_empty() {
        return Ok(());
    }
    write_ip(out, &[&[0; 16][suffix.len()..], suffix].concat())
}

/// `[!]FAMILY:ADDRESS/LENGTH` (RFC 3123 section 5).
pub fn parse_prefix(words: &mut Words<'_, '_>) -> Parsed {
    let item = words.with(
        "a prefix such as 1:192.0.2.0/24 or !2:2001:db8::/32",
        |text| {
            let (negated, text) = text
                .strip_prefix(b"!")
                .map_or((0, text), |rest| (0x80, rest));
            let (family, rest) = split_once(text, b':')?;
            let (address, bits) = split_once(rest, b'/')?;
            let (family, bits): (u8, u8) = (parse_number(family)?, parse_number(bits)?);
            let mut address = match family {
                1 if bits <= 32 => from_text::<Ipv4Addr>(address)?.octets().to_vec(),
                2 if bits <= 128 => from_text::<Ipv6Addr>(address)?.octets().to_vec(),
                _ => return None,
            };
            while address.pop_if(|octet| *octet == 0).is_some() {}
            Some(
                [
                    &[0, family, bits, negated | address.len() as u8],
                    &address[..],
                ]
                .concat(),
            )
        },
    )?;
    words.put(item)
}

pub fn write_prefixes(out: &mut String, mut data: &[u8]) -> fmt::Result {
    while let [0, family @ (1 | 2), bits, len, rest @ ..] = data {
        let address;
        (address, data) = rest
            .split_at_checked(usize::from(len & 0x7f))
            .ok_or(fmt::Error)?;
        let mut address = address.to_vec();
        address.resize(if *family == 1 { 4 } else { 16 }, 0);
        write!(out, "{}{family}:", if len & 0x80 == 0 { "" } else { "!" })?;
        write_ip(out, &address)?;
        write!(out, "/{bits} ")?;
    }
    data.is_empty().then_some(()).ok_or(fmt::Error)
}

/// RFC 4025 section 3.1.
pub fn parse_gateway(words: &mut Words<'_, '_>) -> Parsed {
    let (kind, algorithm) = (host_kind(words)?, words.u8()?);
    words.put([kind, algorithm])?;
    parse_host(words, kind)
}

pub fn write_gateway(out: &mut String, data: &[u8]) -> fmt::Result {
    let ([kind, algorithm], host) = data.split_first_chunk().ok_or(fmt::Error)?;
    write!(out, "{kind} {algorithm} ")?;
    write_host(out, *kind, host)
}

/// RFC 8777 section 4.3.
pub fn parse_relay(words: &mut Words<'_, '_>) -> Parsed {
    let optional = words.with("0 or 1", |text| parse_number(text).filter(|&n: &u8| n <= 1))?;
    let kind = host_kind(words)?;
    words.put([optional << 7 | kind])?;
    // BIND leaves out the dot that stands for no relay.
    if kind == 0 && !words.has_more() {
        return Ok(());
    }
    parse_host(words, kind)
}

pub fn write_relay(out: &mut String, data: &[u8]) -> fmt::Result {
    let (head, host) = data.split_first().ok_or(fmt::Error)?;
    write!(out, "{} {} ", head >> 7, head & 0x7f)?;
    write_host(out, head & 0x7f, host)
}

fn host_kind(words: &mut Words<'_, '_>) -> Parsed<u8> {
    let expected = "0 for none, 1 for an IPv4 address, 2 for an IPv6 address or 3 for a name";
    words.with(expected, |text| {
        parse_number(text).filter(|&kind: &u8| kind <= 3)
    })
}

fn parse_host(words: &mut Words<'_, '_>, kind: u8) -> Parsed {
    match kind {
        0 => words.with("`.`, since its type is 0", |text| {
            (text == b".").then_some(())
        }),
        1 => parse_ipv4(words),
        2 => parse_ipv6(words),
        _ => words.name(),
    }
}

fn write_host(out: &mut String, kind: u8, host: &[u8]) -> fmt::Result {
    match kind {
        0 => out.write_char('.'),
        1 | 2 => write_ip(out, host),
        3 => write!(out, "{}", Name::split(host).ok_or(fmt::Error)?.0),
        _ => Err(fmt::Error),
    }
}

fn hex_groups(text: &[u8], separator: char, count: usize, width: usize) -> Option<Vec<u16>> {
    let groups = str::from_utf8(text).ok()?.split(separator).map(|group| {
        let sound = group.len() <= width && !group.starts_with('+');
        u16::from_str_radix(group, 16).ok().filter(|_| sound)
    });
    groups
        .collect::<Option<Vec<_>>>()
        .filter(|groups| groups.len() == count)
}

fn without_dots(text: &[u8]) -> Vec<u8> {
    text.iter()
        .copied()
        .filter(|&octet| octet != b'.')
        .collect()
}
