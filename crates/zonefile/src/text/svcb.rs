//! The parameters of SVCB and HTTPS records (RFC 9460 section 2.1 and appendix A).

use std::fmt::{self, Write};
use std::net::{Ipv4Addr, Ipv6Addr};

use zonecut_wire::svcb::{
    self, ALPN, DOCPATH, DOHPATH, ECH, IPV4HINT, IPV6HINT, MANDATORY, OOTS, PORT,
    TLS_SUPPORTED_GROUPS,
};
use zonecut_wire::{Field, unescape, write_quoted};

use super::addresses::{IPV4, IPV6, write_ip};
use super::mnemonics::SVC_KEYS;
use super::numbers::parse_number;
use super::words::{BASE64, Fault, Parsed, Words, from_text, split_once};

const KEY: &str = "KEY=VALUE, with a key such as alpn, port, ipv4hint or key65280";

pub fn parse(words: &mut Words<'_, '_>) -> Parsed {
    let mut params = Vec::new();
    words.repeat(|words| {
        let word = words.word()?;
        let (name, mut text) = split_once(word, b'=').unwrap_or((word, b""));
        let key = parse_key(name).ok_or(Fault::Expected(KEY))?;
        let quoted = words
            .peek()
            .is_some_and(|next| next.quoted && words.last().touches(next));
        if quoted && word.len() == name.len() + 1 {
            text = words.token()?.text;
        }
        let mut value = Vec::new();
        unescape(text, &mut value)?;
        // The value of `keyN` is the wire form, whatever N is.
        let by_name = numbered_key(name).is_none();
        params.push((key, if by_name { encode(key, value)? } else { value }));
        Ok(())
    })?;
    params.sort();
    for (key, value) in params {
        let len = u16::try_from(value.len()).map_err(|_| Fault::Expected("a shorter value"))?;
        words.put([key, len].map(u16::to_be_bytes).as_flattened())?;
        words.put(value)?;
    }
    Ok(())
}

pub fn write(out: &mut String, data: &[u8]) -> fmt::Result {
    for (key, value) in svcb::params(data) {
        write_key(out, key)?;
        if !value.is_empty() {
            out.push('=');
            write_value(out, key, value)?;
        }
        out.push(' ');
    }
    Ok(())
}

fn numbered_key(text: &[u8]) -> Option<u16> {
    parse_number(text.strip_prefix(b"key")?)
}

fn parse_key(text: &[u8]) -> Option<u16> {
    let is_word = text.first().is_some_and(u8::is_ascii_alphabetic);
    numbered_key(text).or_else(|| SVC_KEYS.parse(text).filter(|_| is_word))
}

fn write_key(out: &mut String, key: u16) -> fmt::Result {
    match SVC_KEYS.word(key).filter(|_| key <= DOHPATH) {
        Some(word) => out.write_str(word),
        None => write!(out, "key{key}"),
    }
}

fn encode(key: u16, value: Vec<u8>) -> Parsed<Vec<u8>> {
    let list = |expected, item: fn(&[u8]) -> Option<Vec<u8>>| {
        let items = split_list(&value).and_then(|items| items.iter().map(|i| item(i)).collect());
        items.ok_or(Fault::Expected(expected))
    };
    let items: Vec<Vec<u8>> = match key {
        MANDATORY => {
            let mut keys: Vec<_> = list("a list of keys", |k| {
                Some(parse_key(k)?.to_be_bytes().into())
            })?;
            keys.sort();
            keys
        }
        ALPN => list("a list of protocols, such as h2,h3", counted)?,
        PORT => list("a port from 0 to 65535", short)?,
        TLS_SUPPORTED_GROUPS => list("a list of numbers of groups, such as 29,23", short)?,
        // No segments are the root path.
        DOCPATH if value.is_empty() => Vec::new(),
        DOCPATH => list(
            "a list of the segments of a path, such as dns,query",
            |segment| counted(segment).filter(|_| !segment.is_empty()),
        )?,
        OOTS => list(
            "a list of transports with weights up to 100, such as do53:100,dot:10",
            |item| {
                let (name, weight) = split_once(item, b':').filter(|(name, _)| !name.is_empty())?;
                let weight = parse_number::<u8>(weight).filter(|&weight| weight <= 100)?;
                Some([counted(name)?, vec![weight]].concat())
            },
        )?,
        IPV4HINT => list(IPV4, |text| {
            Some(from_text::<Ipv4Addr>(text)?.octets().into())
        })?,
        IPV6HINT => list(IPV6, |text| {
            Some(from_text::<Ipv6Addr>(text)?.octets().into())
        })?,
        ECH => {
            let mut octets = Vec::new();
            return BASE64.decode(&value, &mut octets).map(|()| octets);
        }
        _ => return Ok(value),
    };
    Ok(items.concat())
}

fn counted(octets: &[u8]) -> Option<Vec<u8>> {
    Some([&[octets.len().try_into().ok()?], octets].concat())
}

fn short(text: &[u8]) -> Option<Vec<u8>> {
    Some(parse_number::<u16>(text)?.to_be_bytes().into())
}

/// Splits at commas. A backslash makes the next octet plain.
fn split_list(value: &[u8]) -> Option<Vec<Vec<u8>>> {
    let mut items = vec![Vec::new()];
    let mut octets = value.iter();
    while let Some(&octet) = octets.next() {
        match octet {
            b',' => items.push(Vec::new()),
            b'\\' => items.last_mut()?.push(*octets.next()?),
            _ => items.last_mut()?.push(octet),
        }
    }
    Some(items)
}

fn write_value(out: &mut String, key: u16, value: &[u8]) -> fmt::Result {
    let short = |pair: &[u8]| {
        pair.try_into()
            .map(u16::from_be_bytes)
            .map_err(|_| fmt::Error)
    };
    let mut list = |size, item: &dyn Fn(&mut String, &[u8]) -> fmt::Result| {
        for octets in value.chunks(size) {
            item(out, octets)?;
            out.push(',');
        }
        out.pop();
        Ok(())
    };
    match key {
        MANDATORY => list(2, &|out, pair| write_key(out, short(pair)?)),
        PORT => list(2, &|out, pair| write!(out, "{}", short(pair)?)),
        IPV4HINT => list(4, &write_ip),
        IPV6HINT => list(16, &write_ip),
        ECH => BASE64.0.encode_write(value, out),
        ALPN => {
            let (mut text, mut rest) = (Vec::new(), value);
            while let Some(size) = Field::String.size(rest) {
                for &octet in &rest[1..size] {
                    text.extend(matches!(octet, b',' | b'\\').then_some(b'\\'));
                    text.push(octet);
                }
                rest = &rest[size..];
                text.extend((!rest.is_empty()).then_some(b','));
            }
            write_quoted(out, &text)
        }
        _ => write_quoted(out, value),
    }
}
