//! Sets of types and of ports, which are bitmaps on the wire.

use std::fmt::{self, Write};

use zonecut_wire::Rtype;

use super::mnemonics::SERVICES;
use super::numbers::parse_number;
use super::words::{Fault, Parsed, Words};

pub fn rtype(words: &mut Words<'_, '_>) -> Parsed<u16> {
    let read = |text| {
        Rtype::parse(text)
            .map(|rtype| rtype.0)
            .or_else(|| parse_number(text))
    };
    words.with("a record type, such as AAAA or TYPE65280", read)
}

/// RFC 4034 section 4.1.2.
pub fn parse_types(words: &mut Words<'_, '_>) -> Parsed {
    let mut types = Vec::new();
    words.repeat(|words| rtype(words).map(|rtype| types.push(rtype)))?;
    types.sort_unstable();
    for window in types.chunk_by(|a, b| a >> 8 == b >> 8) {
        let start = words.out.len() + 2;
        words.put([(window[0] >> 8) as u8, 0])?;
        window
            .iter()
            .for_each(|&rtype| set_bit(words.out, start, rtype & 0xff));
        words.out[start - 1] = (words.out.len() - start) as u8;
    }
    Ok(())
}

/// RFC 2535 section 5.2.
pub fn parse_old_types(words: &mut Words<'_, '_>) -> Parsed {
    let start = words.out.len();
    words.repeat(|words| match rtype(words)? {
        rtype @ 1..128 => {
            set_bit(words.out, start, rtype);
            Ok(())
        }
        _ => Err(Fault::Expected("a type from 1 to 127")),
    })
}

/// RFC 1035 section 3.4.2.
pub fn parse_ports(words: &mut Words<'_, '_>) -> Parsed {
    let start = words.out.len();
    words.repeat(|words| {
        let port = words.with("the port's number", |text| SERVICES.parse(text))?;
        set_bit(words.out, start, port);
        Ok(())
    })
}

pub fn write_types(out: &mut String, mut data: &[u8]) -> fmt::Result {
    while let [window, len, rest @ ..] = data {
        let bits;
        (bits, data) = rest.split_at_checked(usize::from(*len)).ok_or(fmt::Error)?;
        for bit in members(bits) {
            write!(out, "{} ", Rtype(u16::from(*window) << 8 | bit))?;
        }
    }
    Ok(())
}

pub fn write_old_types(out: &mut String, data: &[u8]) -> fmt::Result {
    members(data).try_for_each(|bit| write!(out, "{} ", Rtype(bit)))
}

pub fn write_ports(out: &mut String, data: &[u8]) -> fmt::Result {
    members(data).try_for_each(|port| write!(out, "{port} "))
}

/// Sets a bit in the bitmap that runs from `start` to the end of `out`, growing it as needed.
fn set_bit(out: &mut Vec<u8>, start: usize, bit: u16) {
    let at = start + usize::from(bit / 8);
    out.resize(out.len().max(at + 1), 0);
    out[at] |= 0x80 >> (bit % 8);
}

fn members(bitmap: &[u8]) -> impl Iterator<Item = u16> {
    let bits = (0..=u16::MAX).take(bitmap.len() * 8);
    bits.filter(|&bit| bitmap[usize::from(bit / 8)] & 0x80 >> (bit % 8) != 0)
}
