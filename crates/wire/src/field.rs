//! The kinds of field that record data is made of, and where each one ends.

use crate::{Layout, Name};

/// One kind of field. Two kinds with the same wire form differ in their text form.
///
/// The list grows with the record types, and code that matches on it should grow with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    /// An 8-bit number.
    U8,
    /// A 16-bit number.
    U16,
    /// A 32-bit number.
    U32,
    /// 32 bits of seconds, which may be written with units.
    Period,
    /// 32 bits of seconds since 1970, written as a date (RFC 4034 section 3.2).
    Time,
    /// A record type.
    Type,
    /// A DNSSEC algorithm.
    Algorithm,
    /// The digest type of a DS record.
    DigestType,
    /// The flags of a key.
    KeyFlags,
    /// The protocol of a key.
    KeyProtocol,
    /// The type of a certificate (RFC 4398).
    CertType,
    /// The scheme of a DSYNC record.
    SyncScheme,
    /// An IP protocol number.
    IpProtocol,
    /// An IPv4 address.
    Ipv4,
    /// An IPv6 address.
    Ipv6,
    /// 64 bits in four groups (RFC 6742).
    Locator,
    /// A 48-bit hardware address (RFC 7043).
    Eui48,
    /// A 64-bit hardware address (RFC 7043).
    Eui64,
    /// A domain name.
    Name,
    /// Any number of domain names, to the end.
    Names,
    /// Up to 255 octets behind their length.
    String,
    /// A string, or nothing at the end.
    OptionalString,
    /// One or more strings, to the end.
    Strings,
    /// A string of letters and digits (RFC 8659).
    Tag,
    /// Octets to the end, written as one string.
    Text,
    /// One or more octets to the end, written in hexadecimal.
    Hex,
    /// As `Hex`, but possibly empty.
    OptionalHex,
    /// One or more octets to the end, written in base 64.
    Base64,
    /// As `Base64`, but possibly empty.
    OptionalBase64,
    /// As `Base64`, with `-` for none.
    Base64OrDash,
    /// Octets behind their length, written in hexadecimal or as `-` (RFC 5155).
    Salt,
    /// Octets behind their length, written in base 32 (RFC 5155).
    Base32,
    /// A set of types in windows (RFC 4034 section 4.1.2).
    TypeBitmap,
    /// A set of types below 128 (RFC 2535 section 5.2).
    OldTypeBitmap,
    /// A set of ports (RFC 1035 section 3.4.2).
    Ports,
    /// An NSAP address (RFC 1706).
    Nsap,
    /// A format octet and an ATM address.
    AtmAddress,
    /// A place on the earth (RFC 1876).
    Location,
    /// A prefix length and the rest of an IPv6 address (RFC 2874).
    A6Suffix,
    /// A list of address prefixes (RFC 3123).
    Prefixes,
    /// Gateway type, algorithm and gateway (RFC 4025).
    Gateway,
    /// Discovery flag, relay type and relay (RFC 8777).
    Relay,
    /// Algorithm, tag and key of a host identity (RFC 8005).
    HostIdentity,
    /// Service parameters (RFC 9460).
    SvcParams,
}

impl Field {
    /// The size of this field at the front of `data`, or `None` if it is malformed.
    pub fn size(self, data: &[u8]) -> Option<usize> {
        use Field::*;
        let all = data.len();
        let size = match self {
            U8 | Algorithm | DigestType | KeyProtocol | SyncScheme | IpProtocol => 1,
            U16 | Type | KeyFlags | CertType => 2,
            U32 | Period | Time | Ipv4 => 4,
            Eui48 => 6,
            Locator | Eui64 => 8,
            Ipv6 => 16,
            Name => name_size(data)?,
            Names => repeated(data, name_size)?,
            String | Salt => string_size(data)?,
            OptionalString => string_size(data).unwrap_or(0),
            Strings => repeated(data, string_size)?.max(1),
            Base32 => string_size(data).filter(|&size| size > 1)?,
            Tag => {
                let tag = data.get(1..string_size(data)?)?;
                let valid = !tag.is_empty() && tag.iter().all(u8::is_ascii_alphanumeric);
                valid.then_some(tag.len() + 1)?
            }
            Text | OptionalHex | OptionalBase64 | Base64OrDash | OldTypeBitmap | SvcParams => all,
            Hex | Base64 | Nsap => all.max(1),
            AtmAddress => all.max(2),
            TypeBitmap => windows_size(data)?,
            Ports => all.min(8192),
            // Nothing may be assumed about other versions (RFC 1876 section 2).
            Location if *data.first()? != 0 => all,
            Location => 16,
            A6Suffix => 1 + usize::from(128u8.checked_sub(*data.first()?)?).div_ceil(8),
            Prefixes => repeated(data, prefix_size)?,
            Gateway => 2 + host_size(*data.first()?, data.get(2..)?)?,
            Relay => match data.first()? & 0x7f {
                kind @ ..=3 => 1 + host_size(kind, &data[1..])?,
                _ => all,
            },
            HostIdentity => {
                let &[tag, _, high, low] = data.first_chunk()?;
                let key = u16::from_be_bytes([high, low]);
                (tag > 0 && key > 0).then_some(4 + usize::from(tag) + usize::from(key))?
            }
        };
        (size <= all).then_some(size)
    }
}

/// The fields of some record data, each with its octets. Stops at the first malformed one.
#[derive(Clone, Debug)]
pub struct Fields<'a> {
    fields: &'static [(&'static str, Field)],
    data: &'a [u8],
}

impl<'a> Fields<'a> {
    /// Starts at the first field.
    pub fn new(layout: &Layout, data: &'a [u8]) -> Self {
        let fields = layout.fields;
        Fields { fields, data }
    }

    /// The word for the next field, and the octets that have not been read.
    pub(crate) fn remainder(&self) -> (Option<&'static str>, &'a [u8]) {
        (self.fields.first().map(|&(word, _)| word), self.data)
    }
}

impl<'a> Iterator for Fields<'a> {
    type Item = (Field, &'a [u8]);

    fn next(&mut self) -> Option<Self::Item> {
        let (&(_, field), fields) = self.fields.split_first()?;
        let (octets, data) = self.data.split_at(field.size(self.data)?);
        *self = Fields { fields, data };
        Some((field, octets))
    }
}

fn name_size(data: &[u8]) -> Option<usize> {
    Name::split(data).map(|(name, _)| name.size())
}

fn string_size(data: &[u8]) -> Option<usize> {
    data.first().map(|&len| usize::from(len) + 1)
}

fn repeated(data: &[u8], item_size: impl Fn(&[u8]) -> Option<usize>) -> Option<usize> {
    let mut rest = data;
    while !rest.is_empty() {
        rest = rest.get(item_size(rest)?..)?;
    }
    Some(data.len())
}

/// Windows come in rising order and end in an octet that is not zero.
fn windows_size(data: &[u8]) -> Option<usize> {
    let (mut rest, mut previous) = (data, None);
    while let [window, len @ 1..=32, tail @ ..] = rest {
        let (bits, tail) = tail.split_at_checked(usize::from(*len))?;
        if previous >= Some(window) || bits.last() == Some(&0) {
            return None;
        }
        (rest, previous) = (tail, Some(window));
    }
    rest.is_empty().then_some(data.len())
}

fn prefix_size(data: &[u8]) -> Option<usize> {
    let &[high, low, bits, len] = data.first_chunk()?;
    let address = data.get(4..4 + usize::from(len & 0x7f))?;
    let fits = match u16::from_be_bytes([high, low]) {
        1 => bits <= 32 && address.len() <= 4,
        2 => bits <= 128 && address.len() <= 16,
        _ => true,
    };
    (fits && address.last() != Some(&0)).then_some(4 + address.len())
}

/// IPSECKEY and AMTRELAY number the forms of a host alike.
fn host_size(kind: u8, data: &[u8]) -> Option<usize> {
    match kind {
        0 => Some(0),
        1 => Some(4),
        2 => Some(16),
        3 => name_size(data),
        _ => None,
    }
}
