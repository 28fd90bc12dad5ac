//! Record data in uncompressed wire form: validation, canonical form, and the fields that the
//! server itself needs.

use std::borrow::Cow;
use std::cmp::Ordering;

pub use crate::flaw::{Flaw, flaw};
use crate::{Field, Fields, Name, NameRule, Rtype, Ttl, svcb};

/// Why some octets are not data of their type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RdataError {
    /// The named field is cut short or malformed.
    #[error("its {0} is missing or malformed")]
    Field(&'static str),
    /// There is more data than the type has fields for.
    #[error("it goes on after its last field")]
    Trailing,
    /// A digest that its own algorithm cannot have made.
    #[error("its digest has {found} octets, but this kind of digest has {expected}")]
    DigestSize {
        /// The size of the algorithm's output.
        expected: usize,
        /// The size in the record.
        found: usize,
    },
    /// Some other rule of the type is broken.
    #[error("{0}")]
    Rule(&'static str),
}

/// Checks that `data` has the layout of `rtype`, and that its fields agree with each other.
pub fn validate(rtype: Rtype, data: &[u8]) -> Result<(), RdataError> {
    validate_layout(rtype, data).and_then(|()| validate_values(rtype, data))
}

/// Whether `data` has the fields of `rtype`, whatever their values.
pub fn has_layout(rtype: Rtype, data: &[u8]) -> bool {
    validate_layout(rtype, data).is_ok()
}

/// The data in the canonical form of RFC 4034 section 6.2.
pub fn canonical(rtype: Rtype, data: &[u8]) -> Cow<'_, [u8]> {
    let mut result = Cow::Borrowed(data);
    let Some(layout) = rtype.layout().filter(|l| l.names != NameRule::Exact) else {
        return result;
    };
    let mut at = 0;
    for (field, octets) in Fields::new(layout, data) {
        let is_name = matches!(field, Field::Name | Field::Names);
        if is_name && octets.iter().any(u8::is_ascii_uppercase) {
            result.to_mut()[at..at + octets.len()].make_ascii_lowercase();
        }
        at += octets.len();
    }
    result
}

/// The order of two records within an RRset (RFC 4034 section 6.3). Equal ones are duplicates
/// (RFC 2181 section 5).
pub fn compare(rtype: Rtype, a: &[u8], b: &[u8]) -> Ordering {
    // Case can only matter where the two first differ.
    match a.iter().zip(b).find(|(a, b)| a != b) {
        None => a.len().cmp(&b.len()),
        Some((x, y)) if !x.is_ascii_uppercase() && !y.is_ascii_uppercase() => x.cmp(y),
        Some(_) => canonical(rtype, a).cmp(&canonical(rtype, b)),
    }
}

/// The type that the data of an RRSIG or SIG record covers.
pub fn covered_type(data: &[u8]) -> Option<Rtype> {
    data.first_chunk().map(|&n| Rtype(u16::from_be_bytes(n)))
}

/// Whether serial `a` is later than `b` (RFC 1982 section 3.2). Half the range apart, neither is.
pub fn serial_after(a: u32, b: u32) -> bool {
    (1..1 << 31).contains(&a.wrapping_sub(b))
}

/// The data of an SOA record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Soa<'a> {
    /// The primary server.
    pub mname: Name<'a>,
    /// The mailbox of whoever is responsible.
    pub rname: Name<'a>,
    /// The version of the zone.
    pub serial: u32,
    /// Seconds between a secondary's checks.
    pub refresh: u32,
    /// Seconds before a failed check is repeated.
    pub retry: u32,
    /// Seconds after which a secondary's copy is too old.
    pub expire: u32,
    /// How long a negative answer may be cached (RFC 2308 section 4).
    pub minimum: Ttl,
}

impl<'a> Soa<'a> {
    /// Reads the data, or returns `None` if it is malformed.
    pub fn parse(data: &'a [u8]) -> Option<Self> {
        let (mname, rest) = Name::split(data)?;
        let (rname, rest) = Name::split(rest)?;
        let (&[serial, refresh, retry, expire, minimum], []) = rest.as_chunks() else {
            return None;
        };
        Some(Soa {
            mname,
            rname,
            serial: u32::from_be_bytes(serial),
            refresh: u32::from_be_bytes(refresh),
            retry: u32::from_be_bytes(retry),
            expire: u32::from_be_bytes(expire),
            minimum: Ttl::new(u32::from_be_bytes(minimum)),
        })
    }
}

fn validate_layout(rtype: Rtype, data: &[u8]) -> Result<(), RdataError> {
    let Some(layout) = rtype.layout() else {
        return Ok(());
    };
    let mut fields = Fields::new(layout, data);
    fields.by_ref().for_each(drop);
    match fields.remainder() {
        (Some(word), _) => Err(RdataError::Field(word)),
        (None, [_, ..]) => Err(RdataError::Trailing),
        (None, []) => Ok(()),
    }
}

/// The rules that span fields. The layout has been checked.
fn validate_values(rtype: Rtype, data: &[u8]) -> Result<(), RdataError> {
    let rule = |holds: bool, text| holds.then_some(()).ok_or(RdataError::Rule(text));
    let sized = |digest: &[u8], expected: usize| match digest.len() {
        found if found == expected => Ok(()),
        found => Err(RdataError::DigestSize { expected, found }),
    };
    match (rtype, data) {
        (Rtype::DS | Rtype::CDS | Rtype::DLV | Rtype::TA, [_, _, _, kind, digest @ ..]) => {
            match kind {
                1 => sized(digest, 20),
                2 => sized(digest, 32),
                4 => sized(digest, 48),
                _ => Ok(()),
            }
        }
        (Rtype::SSHFP, [_, 1, digest @ ..]) => sized(digest, 20),
        (Rtype::SSHFP, [_, 2, digest @ ..]) => sized(digest, 32),
        (Rtype::ZONEMD, [_, _, _, _, _, kind, digest @ ..]) => match kind {
            1 => sized(digest, 48),
            2 => sized(digest, 64),
            _ => rule(digest.len() >= 12, "its digest has fewer than 12 octets"),
        },
        // Both top flags set mean "no key" (RFC 2535 section 3.1.2).
        (Rtype::KEY, [0xc0..=0xff, _, _, _, key @ ..]) => {
            rule(key.is_empty(), "its flags say that it has no key")
        }
        (Rtype::KEY | Rtype::DNSKEY | Rtype::CDNSKEY | Rtype::RKEY, [_, _, _, _]) => {
            Err(RdataError::Field("key"))
        }
        (Rtype::X25, [_, digits @ ..]) => rule(
            digits.len() >= 4 && digits.iter().all(u8::is_ascii_digit),
            "its address must be four or more digits",
        ),
        (Rtype::A6, [prefix, ..]) => {
            let names = &data[Field::A6Suffix.size(data).unwrap_or(data.len())..];
            let holds = match prefix {
                0 => names.is_empty(),
                _ => matches!(Name::split(names), Some((_, []))),
            };
            rule(
                holds,
                "it needs one prefix name, or none if the prefix length is 0",
            )
        }
        (Rtype::SVCB | Rtype::HTTPS, [_, _, rest @ ..]) => {
            let params = Name::split(rest).map_or(rest, |(_, params)| params);
            svcb::validate(params).map_err(RdataError::Rule)
        }
        _ => Ok(()),
    }
}
