//! Record data that has its type's layout, and that stricter software still refuses to read.
//!
//! A reader that refuses one record drops the whole message, and with it a whole transfer.

mod expression;
mod service;
mod substitution;

use crate::{Field, Name, Rtype};

/// The algorithms whose keys and signatures start with their own name (RFC 4034 appendix A.1.1).
const PRIVATE_DNS: u8 = 253;
const PRIVATE_OID: u8 = 254;

/// A rule that some record data breaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{rule}")]
#[non_exhaustive]
pub struct Flaw {
    /// The rule, as a clause about the record.
    pub rule: &'static str,
    /// Where the type's data is defined.
    pub rfc: &'static str,
}

type Checked = Result<(), &'static str>;

/// What keeps other software from reading data that [`validate`](crate::rdata::validate) accepts.
/// Such a record can be stored and sent, but no new one should be made.
#[inline]
pub fn flaw(rtype: Rtype, data: &[u8]) -> Option<Flaw> {
    use Rtype as T;
    match rtype {
        T::A | T::NS | T::CNAME | T::PTR | T::MX | T::TXT | T::AAAA | T::SRV | T::DS => None,
        _ => find(rtype, data),
    }
}

fn find(rtype: Rtype, data: &[u8]) -> Option<Flaw> {
    use Rtype as T;
    let (checked, rfc) = match rtype {
        T::WKS => (services(data), "RFC 1035 section 3.4.2"),
        T::SIG | T::RRSIG => (signature(rtype, data), "RFC 4034 section 3.1"),
        T::KEY | T::DNSKEY | T::CDNSKEY | T::RKEY => (key(rtype, data), "RFC 4034 section 2.1"),
        T::LOC => (location(data), "RFC 1876 section 2"),
        T::NXT => (old_types(data), "RFC 2535 section 5.2"),
        T::ATMA => (atm_address(data), "ATM Name System 2.0"),
        T::NAPTR => (substitution::check(data), "RFC 3402 section 3.2"),
        T::CERT => (certificate(data), "RFC 4398 section 2"),
        T::A6 => (suffix(data), "RFC 2874 section 3.1.1"),
        T::IPSECKEY => (gateway_key(data), "RFC 4025 section 2.6"),
        T::NSEC => (types(data), "RFC 4034 section 4.1.2"),
        T::NSEC3 => (next_hash(data), "RFC 5155 section 3.2"),
        T::SVCB | T::HTTPS => (service::check(data), "RFC 9460 section 2.2"),
        _ => return None,
    };
    checked.err().map(|rule| Flaw { rule, rfc })
}

fn require(holds: bool, rule: &'static str) -> Checked {
    holds.then_some(()).ok_or(rule)
}

/// What follows the fields at the front of `data`.
fn after<'a>(fields: &[Field], data: &'a [u8]) -> &'a [u8] {
    let skip = |rest: &'a [u8], field: &Field| rest.get(field.size(rest)?..);
    fields.iter().try_fold(data, skip).unwrap_or_default()
}

fn services(data: &[u8]) -> Checked {
    require(
        !matches!(data, [_, _, _, _, _, .., 0]),
        "its bitmap of services must not end in a zero octet",
    )
}

fn signature(rtype: Rtype, data: &[u8]) -> Checked {
    let Some((head, rest)) = data.split_first_chunk::<18>() else {
        return Ok(());
    };
    // Type 0 marks the signature of a whole message (RFC 2931 section 3).
    require(head[..2] != [0, 0], "it must cover a type other than 0")?;
    let Some((signer, signature)) = Name::split(rest) else {
        return Ok(());
    };
    require(
        rtype == Rtype::SIG || signer.labels().count() <= head[3].into(),
        "its label count must be at least that of its signer",
    )?;
    private_algorithm(head[2], signature)
}

fn key(rtype: Rtype, data: &[u8]) -> Checked {
    let &[high, low, _, algorithm, ref key @ ..] = data else {
        return Ok(());
    };
    require(
        rtype != Rtype::RKEY || [high, low] == [0, 0],
        "its flags must be 0",
    )?;
    match key {
        [] => Ok(()),
        _ => private_algorithm(algorithm, key),
    }
}

fn certificate(data: &[u8]) -> Checked {
    match *data {
        [_, _, _, _, algorithm, ref rest @ ..] => private_algorithm(algorithm, rest),
        _ => Ok(()),
    }
}

fn private_algorithm(algorithm: u8, octets: &[u8]) -> Checked {
    match algorithm {
        PRIVATE_DNS => require(
            matches!(Name::split(octets), Some((_, [_, ..]))),
            "with algorithm 253, its data must be a domain name and then more",
        ),
        PRIVATE_OID => require(
            Field::String
                .size(octets)
                .is_some_and(|size| size < octets.len() && is_object_identifier(&octets[1..size])),
            "with algorithm 254, its data must be a length, an object identifier and then more",
        ),
        _ => Ok(()),
    }
}

/// A tag, a length, and numbers in base 128 without leading zeros (X.690 section 8.19).
fn is_object_identifier(octets: &[u8]) -> bool {
    let [6, len @ 1..=127, numbers @ ..] = octets else {
        return false;
    };
    let is_number = |number: &[u8]| matches!(number, [..0x80] | [0x81..=0xff, .., ..0x80]);
    numbers.len() == usize::from(*len)
        && numbers
            .split_inclusive(|&octet| octet < 0x80)
            .all(is_number)
}

fn location(data: &[u8]) -> Checked {
    let (&[[0, size, across, up], latitude, longitude, _], []) = data.as_chunks() else {
        return Ok(());
    };
    let is_length = |octet: u8| matches!((octet >> 4, octet & 15), (0, 0) | (1..=9, 0..=9));
    require(
        [size, across, up].into_iter().all(is_length),
        "its size and precisions must each be 0, or a digit from 1 to 9 with an exponent up to 9",
    )?;
    let is_within =
        |angle, degrees: u32| u32::from_be_bytes(angle).abs_diff(1 << 31) <= degrees * 3_600_000;
    require(
        is_within(latitude, 90),
        "its latitude must be at most 90 degrees",
    )?;
    require(
        is_within(longitude, 180),
        "its longitude must be at most 180 degrees",
    )
}

fn old_types(data: &[u8]) -> Checked {
    let bitmap = after(&[Field::Name], data);
    require(
        bitmap.len() <= 16 && !matches!(bitmap, [0x80..=0xff, ..] | [.., 0]),
        "its bitmap must have only types from 1 to 127, and must not end in a zero octet",
    )
}

fn atm_address(data: &[u8]) -> Checked {
    match data {
        [1, digits @ ..] => require(
            digits.iter().all(u8::is_ascii_digit),
            "its E.164 address must have only digits",
        ),
        _ => Ok(()),
    }
}

fn suffix(data: &[u8]) -> Checked {
    match *data {
        [prefix @ ..128, first, ..] => require(
            first.leading_zeros() >= u32::from(prefix % 8),
            "the bits of its address that lie within the prefix must be 0",
        ),
        _ => Ok(()),
    }
}

fn gateway_key(data: &[u8]) -> Checked {
    require(
        !after(&[Field::U8, Field::Gateway], data).is_empty(),
        "BIND reads it only if it has a key",
    )
}

fn types(data: &[u8]) -> Checked {
    require(
        !after(&[Field::Name], data).is_empty(),
        "it must list at least one type",
    )
}

fn next_hash(data: &[u8]) -> Checked {
    match (data, after(&[Field::U32, Field::Salt], data)) {
        ([1, ..], [len, ..]) => require(*len == 20, "its SHA-1 hash must have 20 octets"),
        (_, [len, ..]) => require(*len <= 39, "its hash must fit into a label"),
        _ => Ok(()),
    }
}
