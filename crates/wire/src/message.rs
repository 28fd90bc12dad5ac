//! Decoding a whole message into owned records.

use crate::query::skip_name;
use crate::{Class, Edns, Field, Header, Name, NameBuf, NameRule, Rcode, RecordBuf, Rtype, Ttl};

/// No real name needs more pointers than it has labels.
const MAX_POINTERS: usize = 128;

/// A decoded message, with every name uncompressed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message {
    /// The header.
    pub header: Header,
    /// The name, type and class of each question.
    pub questions: Vec<(NameBuf, Rtype, Class)>,
    /// The answer section.
    pub answer: Vec<MessageRecord>,
    /// The authority section.
    pub authority: Vec<MessageRecord>,
    /// The additional section, OPT and TSIG included.
    pub additional: Vec<MessageRecord>,
}

/// A record as a message carries it: of any class, and with all 32 bits of its TTL field.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MessageRecord {
    /// The owner.
    pub owner: NameBuf,
    /// The type.
    pub rtype: Rtype,
    /// The class.
    pub class: Class,
    /// The TTL field, which OPT uses for other things.
    pub ttl: u32,
    /// The data, uncompressed. It has not been validated.
    pub data: Box<[u8]>,
}

/// The octets are not a DNS message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("malformed DNS message")]
pub struct Malformed;

impl Message {
    /// Decodes `wire`, which must be exactly one message.
    pub fn parse(wire: &[u8]) -> Result<Message, Malformed> {
        Decoder::new(wire).message(true).ok_or(Malformed)
    }

    /// Decodes a reply as resolvers take it. Octets after the last record are ignored, and the
    /// additional section ends at the first record that is missing or cannot be read.
    pub fn parse_leniently(wire: &[u8]) -> Result<Message, Malformed> {
        Decoder::new(wire).message(false).ok_or(Malformed)
    }

    /// The OPT record.
    pub fn opt(&self) -> Option<&MessageRecord> {
        self.additional
            .iter()
            .find(|record| record.rtype == Rtype::OPT)
    }

    /// The value of the EXPIRE option (RFC 7314).
    pub fn expire(&self) -> Option<u32> {
        Edns::expire_in(&self.opt()?.data)
    }

    /// The value of the first COOKIE option (RFC 7873 section 4).
    pub fn cookie(&self) -> Option<&[u8]> {
        Edns::cookie_in(&self.opt()?.data)
    }

    /// The code and the text of each extended error (RFC 8914).
    pub fn extended_errors(&self) -> impl Iterator<Item = (u16, &[u8])> {
        self.opt()
            .into_iter()
            .flat_map(|opt| Edns::errors_in(&opt.data))
    }

    /// The response code, with its upper bits from the OPT record.
    pub fn rcode(&self) -> Rcode {
        let upper = self.opt().map_or(0, |opt| (opt.ttl >> 24) as u16);
        Rcode(upper << 4 | self.header.flags.0 & 0xf)
    }
}

impl MessageRecord {
    /// The record as zone data, unless it has another class or a meta type.
    pub fn to_data(&self) -> Option<RecordBuf> {
        self.clone().into_data()
    }

    /// As [`MessageRecord::to_data`], without copying.
    pub fn into_data(self) -> Option<RecordBuf> {
        let MessageRecord {
            owner,
            rtype,
            class,
            ttl,
            data,
        } = self;
        (class == Class::IN && rtype.is_data()).then(|| RecordBuf {
            owner,
            rtype,
            data,
            ttl: Ttl::new(ttl),
        })
    }
}

/// A message that ends with a TSIG record, split into what that covers and what it says.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SignedMessage<'a> {
    /// The header, without the TSIG record in its count.
    pub header: Header,
    /// The octets between the header and the TSIG record.
    pub body: &'a [u8],
    /// The record's owner.
    pub key: NameBuf,
    /// The record's data.
    pub data: &'a [u8],
}

impl<'a> SignedMessage<'a> {
    /// Returns `None` unless the last record is a TSIG with class ANY and TTL zero.
    pub fn parse(wire: &'a [u8]) -> Option<Self> {
        let mut header = Header::parse(wire)?;
        header.records[2] = header.records[2].checked_sub(1)?;
        let mut rest = &wire[Header::SIZE..];
        for _ in 0..header.questions {
            rest = skip_name(rest)?.get(4..)?;
        }
        for _ in 0..header.records.map(u32::from).iter().sum() {
            rest = RawRecord::split(skip_name(rest)?)?.1;
        }
        let at = wire.len() - rest.len();
        let (record, rest) = RawRecord::split(skip_name(rest)?)?;
        let is_tsig = (record.rtype, record.class, record.ttl) == (Rtype::TSIG, Class::ANY, 0);
        if !is_tsig || !rest.is_empty() {
            return None;
        }
        let (key, body) = (Decoder { wire, at }.owner()?, &wire[Header::SIZE..at]);
        Some(SignedMessage {
            header,
            body,
            key,
            data: record.data,
        })
    }
}

/// What follows the owner of a record.
pub(crate) struct RawRecord<'a> {
    pub rtype: Rtype,
    pub class: Class,
    pub ttl: u32,
    pub data: &'a [u8],
}

impl<'a> RawRecord<'a> {
    #[inline]
    pub fn split(wire: &'a [u8]) -> Option<(Self, &'a [u8])> {
        let (head, rest) = wire.split_first_chunk::<10>()?;
        let word = |at: usize| u16::from_be_bytes([head[at], head[at + 1]]);
        let (data, rest) = rest.split_at_checked(word(8).into())?;
        let record = RawRecord {
            rtype: Rtype(word(0)),
            class: Class(word(2)),
            ttl: u32::from(word(4)) << 16 | u32::from(word(6)),
            data,
        };
        Some((record, rest))
    }
}

struct Decoder<'a> {
    wire: &'a [u8],
    at: usize,
}

impl Decoder<'_> {
    fn new(wire: &[u8]) -> Decoder<'_> {
        Decoder {
            wire,
            at: Header::SIZE,
        }
    }

    fn message(mut self, is_strict: bool) -> Option<Message> {
        let header = Header::parse(self.wire)?;
        let questions = (0..header.questions)
            .map(|_| self.question())
            .collect::<Option<_>>()?;
        let mut section = |count| (0..count).map(|_| self.record()).collect::<Option<_>>();
        let message = Message {
            header,
            questions,
            answer: section(header.records[0])?,
            authority: section(header.records[1])?,
            additional: (0..header.records[2])
                .map_while(|_| self.record())
                .collect(),
        };
        let is_exact =
            message.additional.len() == header.records[2].into() && self.at == self.wire.len();
        (is_exact || !is_strict).then_some(message)
    }

    fn question(&mut self) -> Option<(NameBuf, Rtype, Class)> {
        let name = self.owner()?;
        let &[a, b, c, d] = self.wire.get(self.at..)?.first_chunk()?;
        self.at += 4;
        Some((
            name,
            Rtype(u16::from_be_bytes([a, b])),
            Class(u16::from_be_bytes([c, d])),
        ))
    }

    fn record(&mut self) -> Option<MessageRecord> {
        let owner = self.owner()?;
        let (raw, rest) = RawRecord::split(self.wire.get(self.at..)?)?;
        let end = self.wire.len() - rest.len();
        self.at = end - raw.data.len();
        let mut data = Vec::with_capacity(raw.data.len());
        // Some senders compress more types than they should (RFC 3597 section 4).
        let layout = raw
            .rtype
            .layout()
            .filter(|layout| layout.names != NameRule::Exact);
        // An update deletes with empty data (RFC 2136 section 2.5.2).
        if let Some(layout) = layout.filter(|_| !raw.data.is_empty()) {
            for &(_, field) in layout.fields {
                if field == Field::Name {
                    self.name(&mut data)?;
                } else {
                    let rest = self.wire.get(self.at..end)?;
                    let size = field.size(rest)?;
                    data.extend_from_slice(&rest[..size]);
                    self.at += size;
                }
            }
        }
        data.extend_from_slice(self.wire.get(self.at..end)?);
        self.at = end;
        let RawRecord {
            rtype, class, ttl, ..
        } = raw;
        let data = data.into();
        Some(MessageRecord {
            owner,
            rtype,
            class,
            ttl,
            data,
        })
    }

    fn owner(&mut self) -> Option<NameBuf> {
        let mut wire = Vec::with_capacity(64);
        self.name(&mut wire)?;
        Some(Name::from_checked(&wire).to_buf())
    }

    /// Appends the name at the current position to `out`, following its pointers.
    fn name(&mut self, out: &mut Vec<u8>) -> Option<()> {
        let (start, mut at, mut pointers) = (out.len(), self.at, 0);
        loop {
            let len = usize::from(*self.wire.get(at)?);
            let next = if len >= 0xc0 { at + 2 } else { at + 1 + len };
            if pointers == 0 {
                self.at = next;
            }
            match len {
                ..64 => out.extend_from_slice(self.wire.get(at..next)?),
                0xc0.. => {
                    let target = (len & 0x3f) << 8 | usize::from(*self.wire.get(at + 1)?);
                    pointers += 1;
                    let sound = (Header::SIZE..at).contains(&target) && pointers <= MAX_POINTERS;
                    at = sound.then_some(target)?;
                    continue;
                }
                _ => return None,
            }
            (out.len() - start <= Name::MAX_LEN).then_some(())?;
            if len == 0 {
                return Some(());
            }
            at = next;
        }
    }
}
