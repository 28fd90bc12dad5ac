//! The OPT record (RFC 6891), and its options.

use crate::{Rcode, Rtype};

const NSID: u16 = 3;
const EXPIRE: u16 = 9;
const COOKIE: u16 = 10;
const KEEPALIVE: u16 = 11;
const PADDING: u16 = 12;
const EXTENDED_ERROR: u16 = 15;
const DNSSEC_OK: u32 = 0x8000;

/// What the OPT record of a received message says.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Edns {
    /// The largest UDP message that the sender takes.
    pub udp_size: u16,
    /// The EDNS version.
    pub version: u8,
    /// The DO bit: the sender wants DNSSEC records (RFC 3225).
    pub dnssec_ok: bool,
    /// Whether there is an NSID option.
    pub nsid: bool,
    /// Whether there is an EXPIRE option (RFC 7314).
    pub expire: bool,
    /// Whether there is an edns-tcp-keepalive option (RFC 7828).
    pub keepalive: bool,
    /// Whether there is a padding option (RFC 7830).
    pub padding: bool,
}

impl Edns {
    /// Reads the class and TTL fields of an OPT record.
    #[inline]
    pub(crate) fn new(udp_size: u16, ttl: u32) -> Edns {
        Edns {
            udp_size,
            version: (ttl >> 16) as u8,
            dnssec_ok: ttl & DNSSEC_OK != 0,
            nsid: false,
            expire: false,
            keepalive: false,
            padding: false,
        }
    }

    pub(crate) fn expire_in(options: &[u8]) -> Option<u32> {
        let (_, value) = crate::svcb::params(options).find(|&(code, _)| code == EXPIRE)?;
        value.try_into().ok().map(u32::from_be_bytes)
    }

    pub(crate) fn cookie_in(options: &[u8]) -> Option<&[u8]> {
        crate::svcb::params(options).find_map(|(code, value)| (code == COOKIE).then_some(value))
    }

    pub(crate) fn errors_in(options: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
        let errors = crate::svcb::params(options).filter(|&(code, _)| code == EXTENDED_ERROR);
        errors.filter_map(|(_, value)| {
            let (&code, text) = value.split_first_chunk()?;
            Some((
                u16::from_be_bytes(code),
                text.strip_suffix(&[0]).unwrap_or(text),
            ))
        })
    }

    /// Notes the known options and ignores the others. Returns `None` if one is cut short, and
    /// otherwise the first cookie (RFC 7873 section 5.2).
    #[inline]
    pub(crate) fn read_options<'a>(&mut self, mut data: &'a [u8]) -> Option<Option<&'a [u8]>> {
        let mut cookie = None;
        // Another version may lay its data out differently, and gets BADVERS anyway. That is padded
        // if the query seems to be.
        if self.version != 0 {
            self.padding = crate::svcb::params(data).any(|(code, _)| code == PADDING);
            return Some(None);
        }
        while !data.is_empty() {
            let (code, value);
            (code, value, data) = split_option(data)?;
            match code {
                NSID => self.nsid = true,
                EXPIRE => self.expire = true,
                COOKIE => cookie = cookie.or(Some(value)),
                KEEPALIVE => self.keepalive = true,
                PADDING => self.padding = true,
                _ => {}
            }
        }
        Some(cookie)
    }
}

/// The reason for an error, in a form for programs and one for people (RFC 8914).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ExtendedError<'a> {
    /// The INFO-CODE.
    pub code: u16,
    /// The EXTRA-TEXT.
    pub text: &'a str,
}

impl ExtendedError<'_> {
    /// None of the other codes applies.
    pub const OTHER: u16 = 0;
    /// The client is not allowed to ask this.
    pub const PROHIBITED: u16 = 18;
    /// The server has no zone for the name.
    pub const NOT_AUTHORITATIVE: u16 = 20;
    /// The server does not do this kind of query.
    pub const NOT_SUPPORTED: u16 = 21;
    /// The server has no usable data for a zone that it should serve.
    pub const INVALID_DATA: u16 = 24;
}

/// An OPT record to send.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Opt<'a> {
    /// The largest UDP message that we take.
    pub udp_size: u16,
    /// The DO bit.
    pub dnssec_ok: bool,
    /// The value of an NSID option.
    pub nsid: Option<&'a [u8]>,
    /// An EXPIRE option: empty in a query, and with the seconds in a reply.
    pub expire: Option<Option<u32>>,
    /// An extended error.
    pub error: Option<ExtendedError<'a>>,
    /// The client's cookie and the server's (RFC 9018).
    pub cookie: Option<[u8; 24]>,
    /// The octets in a padding option.
    pub padding: Option<u16>,
    /// The timeout in an edns-tcp-keepalive option, in tenths of a second (RFC 7828).
    pub keepalive: Option<u16>,
}

impl Opt<'_> {
    /// The size of the record without options.
    pub const MIN_SIZE: usize = 11;

    /// A record without options.
    #[inline]
    pub fn new(udp_size: u16, dnssec_ok: bool) -> Self {
        Opt {
            udp_size,
            dnssec_ok,
            nsid: None,
            expire: None,
            error: None,
            cookie: None,
            padding: None,
            keepalive: None,
        }
    }

    /// The size of what must not be left out.
    #[inline]
    pub fn least_size(&self) -> usize {
        Opt::MIN_SIZE + self.cookie.map_or(0, |cookie| 4 + cookie.len())
    }

    /// Pads a message whose other parts take `size` to a multiple of `block`, or to `limit`
    /// (RFC 8467 section 4.1).
    pub fn pad(&mut self, size: usize, block: usize, limit: usize) {
        self.padding = Some(0);
        let size = size + self.size();
        self.padding = size
            .next_multiple_of(block)
            .min(limit)
            .checked_sub(size)
            .map(|gap| gap as u16);
    }

    /// The size of the record with its options.
    #[inline]
    pub fn size(&self) -> usize {
        self.least_size()
            + self.padding.map_or(0, |gap| 4 + usize::from(gap))
            + self.keepalive.map_or(0, |_| 6)
            + self.nsid.map_or(0, |id| 4 + id.len())
            + self.expire.map_or(0, |seconds| seconds.map_or(4, |_| 8))
            + self.error.map_or(0, |error| 6 + error.text.len())
    }

    /// Writes the record, leaving out options that do not fit, and returns its size.
    /// Returns `None` if `out` is shorter than [`Opt::MIN_SIZE`].
    #[inline]
    pub fn write(&self, rcode: Rcode, out: &mut [u8]) -> Option<usize> {
        let (head, room) = out.split_first_chunk_mut::<{ Opt::MIN_SIZE }>()?;
        let mut used = 0;
        if let Some(cookie) = &self.cookie {
            used += write_option(room, COOKIE, &[], cookie);
        }
        if let Some(ExtendedError { code, text }) = self.error {
            used += write_option(
                &mut room[used..],
                EXTENDED_ERROR,
                &code.to_be_bytes(),
                text.as_bytes(),
            );
        }
        if let Some(seconds) = self.expire {
            let value = seconds.map(u32::to_be_bytes);
            used += write_option(
                &mut room[used..],
                EXPIRE,
                &[],
                value.as_slice().as_flattened(),
            );
        }
        if let Some(id) = self.nsid {
            used += write_option(&mut room[used..], NSID, &[], id);
        }
        if let Some(tenths) = self.keepalive {
            used += write_option(&mut room[used..], KEEPALIVE, &[], &tenths.to_be_bytes());
        }
        if let Some(gap) = self.padding {
            used += write_option(&mut room[used..], PADDING, &[], &vec![0; gap.into()]);
        }
        let ttl = u32::from(rcode.0 >> 4) << 24 | if self.dnssec_ok { DNSSEC_OK } else { 0 };
        head[0] = 0;
        head[1..3].copy_from_slice(&Rtype::OPT.0.to_be_bytes());
        head[3..5].copy_from_slice(&self.udp_size.to_be_bytes());
        head[5..9].copy_from_slice(&ttl.to_be_bytes());
        head[9..].copy_from_slice(&(used as u16).to_be_bytes());
        Some(Opt::MIN_SIZE + used)
    }
}

/// Splits a code, a length and that many octets off `data`. SVCB parameters have this form too.
#[inline]
pub(crate) fn split_option(data: &[u8]) -> Option<(u16, &[u8], &[u8])> {
    let (&[a, b, c, d], rest) = data.split_first_chunk()?;
    let (value, rest) = rest.split_at_checked(u16::from_be_bytes([c, d]).into())?;
    Some((u16::from_be_bytes([a, b]), value, rest))
}

/// Writes an option whose value comes in two parts, if it fits, and returns the octets used.
fn write_option(out: &mut [u8], code: u16, head: &[u8], tail: &[u8]) -> usize {
    let len = head.len() + tail.len();
    let (Some(out), Ok(short)) = (out.get_mut(..4 + len), u16::try_from(len)) else {
        return 0;
    };
    out[..2].copy_from_slice(&code.to_be_bytes());
    out[2..4].copy_from_slice(&short.to_be_bytes());
    out[4..4 + head.len()].copy_from_slice(head);
    out[4 + head.len()..].copy_from_slice(tail);
    out.len()
}
