//! Record data from words.

use zonecut_wire::{Field, Layout, Rtype, rdata};

use super::mnemonics::*;
use super::numbers::{parse_number, parse_period, parse_time};
use super::words::{BASE32, BASE64, Fault, HEX, Names, Parsed, Words};
use super::{addresses, location, sets, svcb};
use crate::lexer::Token;
use crate::reader::Outcome;
use crate::{Problem, Problems, Span, limits};

/// Fills `out` with valid data of `rtype`. `tokens` starts with the type's own word.
pub fn parse_data(
    rtype: Rtype,
    tokens: &[Token<'_>],
    names: Names<'_>,
    out: &mut Vec<u8>,
    problems: &mut Problems,
) -> Outcome {
    let mut words = Words::new(tokens, names, out, problems);
    let whole = Span::line(tokens[0].at);
    let is_generic = words
        .peek()
        .is_some_and(|token| token.text == b"\\#" && !token.quoted);
    match rtype.layout() {
        _ if is_generic => generic(&mut words).map_err(|f| explain(f, rtype, "data", &words))?,
        Some(layout) => fields(rtype, layout, &mut words)?,
        None => {
            let cause = format!("{rtype} has no text form of its own");
            let problem = Problem::new("bad-data", cause, "write the data as `\\# LENGTH HEX`");
            return Err(problem.at(whole).rfc("RFC 3597 section 5").into());
        }
    }
    if out.len() + 12 > limits::RRSET_SIZE {
        let limit = limits::RRSET_SIZE - 12;
        let cause = format!(
            "this record has {} octets of data, and the limit is {limit}",
            out.len()
        );
        let help = "it could not be sent even over TCP; spread the data over several names";
        return Err(Problem::new("limit", cause, help).at(whole).into());
    }
    // The commonest types have no rule that their text form could break.
    if !is_generic && matches!(rtype, Rtype::A | Rtype::AAAA | Rtype::NS | Rtype::RRSIG) {
        return Ok(());
    }
    rdata::validate(rtype, out).map_err(|error| {
        let cause = format!("this {rtype} record is not valid: {error}");
        Problem::new("bad-data", cause, form(rtype))
            .at(whole)
            .into()
    })
}

fn fields(rtype: Rtype, layout: &Layout, words: &mut Words<'_, '_>) -> Outcome {
    for &(word, kind) in layout.fields {
        field(kind, words).map_err(|fault| explain(fault, rtype, word, words))?;
    }
    let Some(extra) = words.peek() else {
        return Ok(());
    };
    let cause = format!(
        "`{}` follows the last field of this {rtype} record",
        extra.shown()
    );
    let help = format!("{}; a comment starts with `;`", form(rtype));
    Err(Problem::new("bad-data", cause, help)
        .at(extra.span())
        .into())
}

/// `\# LENGTH HEX` (RFC 3597 section 5).
fn generic(words: &mut Words<'_, '_>) -> Parsed {
    words.token()?;
    let len = words.u16()?;
    if len > 0 || words.has_more() {
        words.encoded_rest(&HEX)?;
    }
    let agrees = words.out.len() == len.into();
    agrees.then_some(()).ok_or(Fault::Expected(
        "as many octets as the length after `\\#` says",
    ))
}

fn field(kind: Field, words: &mut Words<'_, '_>) -> Parsed {
    let short = |words: &mut Words<'_, '_>, expected, table: Mnemonics| {
        let value: u8 = words.with(expected, |text| table.parse(text))?;
        words.put([value])
    };
    match kind {
        Field::U8 => words.u8().and_then(|n| words.put([n])),
        Field::U16 => words.u16().and_then(|n| words.put(n.to_be_bytes())),
        Field::U32 => long(words, "a number from 0 to 4294967295", parse_number),
        Field::Period => long(
            words,
            "seconds, or a time with units such as `1h30m`",
            |text| parse_period(text)?.try_into().ok(),
        ),
        Field::Time => long(words, "a time in UTC as YYYYMMDDHHMMSS", parse_time),
        Field::Type => sets::rtype(words).and_then(|rtype| words.put(rtype.to_be_bytes())),
        Field::Algorithm => short(
            words,
            "a number from 0 to 255, or a name like ED25519",
            ALGORITHMS,
        ),
        Field::DigestType => short(words, "a number from 0 to 255, or SHA-256", DIGEST_TYPES),
        Field::KeyProtocol => short(words, "a number from 0 to 255, usually 3", KEY_PROTOCOLS),
        Field::SyncScheme => short(words, "a number from 0 to 255, or NOTIFY", SYNC_SCHEMES),
        Field::IpProtocol => short(words, "tcp, udp, or a number from 0 to 255", IP_PROTOCOLS),
        Field::KeyFlags => {
            let flags = words.with("a number from 0 to 65535, such as 256 or 257", key_flags)?;
            words.put(flags.to_be_bytes())
        }
        Field::CertType => {
            let expected = "a number from 0 to 65535, or a name like PKIX";
            let kind: u16 = words.with(expected, |text| CERT_TYPES.parse(text))?;
            words.put(kind.to_be_bytes())
        }
        Field::Name => words.name(),
        Field::Names => words.repeat(Words::name),
        Field::OptionalString | Field::OptionalHex | Field::OptionalBase64 if !words.has_more() => {
            Ok(())
        }
        Field::String | Field::OptionalString | Field::Tag => words.string(),
        Field::Strings => words.string().and_then(|()| words.repeat(Words::string)),
        Field::Text => words.text(),
        Field::Hex | Field::OptionalHex => words.encoded_rest(&HEX),
        Field::Base64OrDash if dash(words) => Ok(()),
        Field::Base64 | Field::OptionalBase64 | Field::Base64OrDash => words.encoded_rest(&BASE64),
        Field::Salt if dash(words) => words.put([0]),
        Field::Salt => words.counted("at most 255 octets", |words| words.encoded(&HEX)),
        Field::Base32 => words.counted("at most 255 octets", |words| words.encoded(&BASE32)),
        Field::TypeBitmap => sets::parse_types(words),
        Field::OldTypeBitmap => sets::parse_old_types(words),
        Field::Ports => sets::parse_ports(words),
        Field::Ipv4 => addresses::parse_ipv4(words),
        Field::Ipv6 => addresses::parse_ipv6(words),
        Field::Locator => addresses::parse_locator(words),
        Field::Eui48 => addresses::parse_eui(words, 6),
        Field::Eui64 => addresses::parse_eui(words, 8),
        Field::Nsap => addresses::parse_nsap(words),
        Field::AtmAddress => addresses::parse_atm(words),
        Field::A6Suffix => addresses::parse_a6(words),
        Field::Prefixes => words.repeat(addresses::parse_prefix),
        Field::Gateway => addresses::parse_gateway(words),
        Field::Relay => addresses::parse_relay(words),
        Field::HostIdentity => host_identity(words),
        Field::Location => location::parse(words),
        Field::SvcParams => svcb::parse(words),
    }
}

fn long(
    words: &mut Words<'_, '_>,
    expected: &'static str,
    read: fn(&[u8]) -> Option<u32>,
) -> Parsed {
    let value = words.with(expected, read)?;
    words.put(value.to_be_bytes())
}

/// Takes the next word if it is `-`.
fn dash(words: &mut Words<'_, '_>) -> bool {
    words.peek().is_some_and(|token| token.text == b"-") && words.token().is_ok()
}

/// A number, `0x` and hexadecimal digits, or names joined by `|`.
fn key_flags(text: &[u8]) -> Option<u16> {
    match text {
        [b'0', b'x' | b'X', digits @ ..] => {
            u16::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()
        }
        _ => (text.split(|&c| c == b'|'))
            .try_fold(0, |all, one| Some(all | KEY_FLAGS.parse::<u16>(one)?)),
    }
}

/// `ALGORITHM TAG KEY`; on the wire both lengths come first (RFC 8005 section 5).
fn host_identity(words: &mut Words<'_, '_>) -> Parsed {
    let (head, algorithm) = (words.out.len(), words.u8()?);
    words.put([0, algorithm, 0, 0])?;
    words.encoded(&HEX)?;
    let tag = words.out.len() - head - 4;
    words.out[head] = tag
        .try_into()
        .map_err(|_| Fault::Expected("at most 255 octets"))?;
    words.encoded(&BASE64)?;
    let key = u16::try_from(words.out.len() - head - 4 - tag);
    let key = key.map_err(|_| Fault::Expected("at most 65535 octets"))?;
    words.out[head + 2..head + 4].copy_from_slice(&key.to_be_bytes());
    Ok(())
}

#[cold]
fn explain(fault: Fault, rtype: Rtype, word: &str, words: &Words<'_, '_>) -> Box<Problem> {
    let last = words.last();
    let (cause, help) = match fault {
        Fault::Whole(problem) => return problem,
        Fault::Missing => (
            format!("this {rtype} record ends before its {word}"),
            format!("{}; to go on in the next line, use `( )`", form(rtype)),
        ),
        Fault::Expected(what) if rtype == Rtype::SOA => (
            format!(
                "`{}` cannot be the {word} of this {rtype} record",
                last.shown()
            ),
            format!("write {what}; {}", form(rtype)),
        ),
        Fault::Expected(what) => (
            format!(
                "`{}` cannot be the {word} of this {rtype} record",
                last.shown()
            ),
            format!("write {what}"),
        ),
    };
    Box::new(Problem::new("bad-data", cause, help).at(last.span()))
}

fn form(rtype: Rtype) -> String {
    let fields = rtype.layout().map_or(&[][..], |layout| layout.fields);
    let words: Vec<_> = fields.iter().map(|&(word, _)| word).collect();
    format!("{rtype} takes: {}", words.join(", "))
}
