//! Records as text.

use std::fmt::{self, Write};

use zonecut_wire::{Field, Fields, Name, Record, Rtype, rdata, write_quoted};

use super::mnemonics::{CERT_TYPES, Mnemonics, SYNC_SCHEMES};
use super::numbers::write_time;
use super::words::{BASE32, BASE64, HEX, Names};
use super::{addresses, location, parse_data, sets, svcb};
use crate::Problems;
use crate::lexer::Lexer;

/// Displays a record as `OWNER TTL IN TYPE DATA`: one line of printable ASCII that reads back as
/// the same record. Data that its type's own text form cannot express gets the generic form.
#[derive(Clone, Copy, Debug)]
pub struct Presentation<'a> {
    record: Record<'a>,
    generic: bool,
}

impl<'a> Presentation<'a> {
    /// In the text form of the record's type.
    pub fn new(record: Record<'a>) -> Self {
        Presentation {
            record,
            generic: false,
        }
    }

    /// Only its type and data.
    pub fn brief(self) -> String {
        let line = self.to_string();
        line.splitn(4, ' ').last().unwrap_or_default().into()
    }

    /// In the form of RFC 3597 section 5, whatever the type.
    pub fn generic(record: Record<'a>) -> Self {
        Presentation {
            record,
            generic: true,
        }
    }
}

impl fmt::Display for Presentation<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Record {
            owner,
            ttl,
            rtype,
            data,
        } = self.record;
        write!(f, "{owner} {ttl} IN ")?;
        if self.generic {
            write!(f, "TYPE{}", rtype.0)?;
        } else if let Some(text) = type_and_data(rtype, data) {
            return f.write_str(&text);
        } else {
            write!(f, "{rtype}")?;
        }
        write!(
            f,
            " \\# {}{}",
            data.len(),
            if data.is_empty() { "" } else { " " }
        )?;
        data_encoding::HEXLOWER.encode_write(data, f)
    }
}

fn type_and_data(rtype: Rtype, data: &[u8]) -> Option<String> {
    let layout = rtype.layout()?;
    rdata::validate(rtype, data).ok()?;
    let mut text = rtype.to_string();
    let mut lossy = false;
    for (kind, octets) in Fields::new(layout, data) {
        text.push(' ');
        field(&mut text, kind, octets).ok()?;
        // Every string ends in a quote, so only separators are trimmed.
        text.truncate(text.trim_end().len());
        // These have wire forms, such as padded bitmaps, that no text stands for.
        lossy |= matches!(
            kind,
            Field::OldTypeBitmap | Field::Ports | Field::Location | Field::A6Suffix
        );
    }
    (!lossy || reads_back(rtype, &text, data)).then_some(text)
}

fn reads_back(rtype: Rtype, text: &str, data: &[u8]) -> bool {
    let (mut tokens, mut out) = (Vec::new(), Vec::new());
    let entry = Lexer::new(text.as_bytes(), 0).next_entry(&mut tokens);
    let problems = &mut Problems::default();
    matches!(entry, Some(Ok(_)))
        && parse_data(rtype, &tokens, Names::default(), &mut out, problems).is_ok()
        && out == data
}

/// Writes one field, which is well formed. Fails if it has no text form.
fn field(out: &mut String, kind: Field, mut data: &[u8]) -> fmt::Result {
    let number = |data: &[u8]| {
        data.iter()
            .fold(0u32, |n, &octet| n << 8 | u32::from(octet))
    };
    let named = |out: &mut String, table: Mnemonics| match table.word(number(data) as u16) {
        Some(word) => out.write_str(word),
        None => write!(out, "{}", number(data)),
    };
    match kind {
        Field::U8
        | Field::U16
        | Field::U32
        | Field::Period
        | Field::Algorithm
        | Field::DigestType
        | Field::KeyFlags
        | Field::KeyProtocol
        | Field::IpProtocol => {
            write!(out, "{}", number(data))
        }
        Field::CertType => named(out, CERT_TYPES),
        Field::SyncScheme => named(out, SYNC_SCHEMES),
        Field::Time => write_time(out, number(data)),
        Field::Type => write!(out, "{}", Rtype(number(data) as u16)),
        Field::Name | Field::Names => {
            while let Some((name, rest)) = Name::split(data) {
                write!(out, "{name} ")?;
                data = rest;
            }
            Ok(())
        }
        Field::String | Field::OptionalString | Field::Strings => {
            while let Some(size) = Field::String.size(data) {
                write_quoted(out, &data[1..size])?;
                out.push(' ');
                data = &data[size..];
            }
            Ok(())
        }
        Field::Tag => write!(out, "{}", data[1..].escape_ascii()),
        Field::Text => write_quoted(out, data),
        Field::Hex | Field::OptionalHex => HEX.0.encode_write(data, out),
        Field::Base64OrDash if data.is_empty() => out.write_char('-'),
        Field::Base64 | Field::OptionalBase64 | Field::Base64OrDash => {
            BASE64.0.encode_write(data, out)
        }
        Field::Salt if data == [0] => out.write_char('-'),
        Field::Salt => HEX.0.encode_write(&data[1..], out),
        Field::Base32 => BASE32.0.encode_write(&data[1..], out),
        Field::TypeBitmap => sets::write_types(out, data),
        Field::OldTypeBitmap => sets::write_old_types(out, data),
        Field::Ports => sets::write_ports(out, data),
        Field::Ipv4 | Field::Ipv6 => addresses::write_ip(out, data),
        Field::Locator => addresses::write_groups(out, data, 2, ":"),
        Field::Eui48 | Field::Eui64 => addresses::write_groups(out, data, 1, "-"),
        Field::Nsap => write!(out, "0x{}", data_encoding::HEXLOWER.encode(data)),
        Field::AtmAddress => addresses::write_atm(out, data),
        Field::A6Suffix => addresses::write_a6(out, data),
        Field::Prefixes => addresses::write_prefixes(out, data),
        Field::Gateway => addresses::write_gateway(out, data),
        Field::Relay => addresses::write_relay(out, data),
        Field::HostIdentity => {
            let (tag, key) = data[4..].split_at(data[0].into());
            write!(
                out,
                "{} {} {}",
                data[1],
                HEX.0.encode(tag),
                BASE64.0.encode(key)
            )
        }
        Field::Location => location::write(out, data),
        Field::SvcParams => svcb::write(out, data),
    }
}
