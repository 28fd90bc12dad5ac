//! Reading a query in place, without allocating.

use crate::message::RawRecord;
use crate::{Class, Edns, Flags, Header, Name, Rtype};

/// What is asked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Question<'a> {
    /// The name, in the case that it was sent in.
    pub name: Name<'a>,
    /// The type.
    pub qtype: Rtype,
    /// The class.
    pub class: Class,
}

impl<'a> Question<'a> {
    /// Splits the first question of a message off `data`. No name comes before it, so it cannot
    /// be compressed.
    #[inline]
    pub fn split(data: &'a [u8]) -> Option<(Self, &'a [u8])> {
        let (name, rest) = Name::split(data)?;
        let (&[a, b, c, d], rest) = rest.split_first_chunk()?;
        let qtype = Rtype(u16::from_be_bytes([a, b]));
        let class = Class(u16::from_be_bytes([c, d]));
        Some((Question { name, qtype, class }, rest))
    }

    /// The size of the wire form.
    #[inline]
    pub fn size(&self) -> usize {
        self.name.size() + 4
    }
}

/// As much of a request as could be read. Even a malformed one gets a reply that echoes this.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Query<'a> {
    /// The whole message.
    pub wire: &'a [u8],
    /// Its header.
    pub header: Header,
    /// The question, if there is exactly one (RFC 9619).
    pub question: Option<Question<'a>>,
    /// The OPT record.
    pub edns: Option<Edns>,
    /// The value of its COOKIE option, of any length (RFC 7873).
    pub cookie: Option<&'a [u8]>,
    /// Whether it ends with a TSIG record.
    pub signed: bool,
    /// Whether the sections hold what the header says and no more.
    pub well_formed: bool,
}

impl<'a> Query<'a> {
    /// Returns `None` for what must get no reply: a response, or less than a header.
    #[inline(always)]
    pub fn parse(wire: &'a [u8]) -> Option<Self> {
        let header = Header::parse(wire).filter(|header| !header.flags.has(Flags::QR))?;
        let mut query = Query {
            wire,
            header,
            question: None,
            edns: None,
            cookie: None,
            signed: false,
            well_formed: false,
        };
        query.well_formed = query.read_sections().is_some();
        Some(query)
    }

    #[inline(always)]
    fn read_sections(&mut self) -> Option<()> {
        let mut rest = &self.wire[Header::SIZE..];
        if self.header.questions == 1 {
            let question;
            (question, rest) = Question::split(rest)?;
            self.question = Some(question);
        } else {
            for _ in 0..self.header.questions {
                rest = skip_name(rest)?.get(4..)?;
            }
        }
        // What nearly every query ends with: an OPT record without options.
        if let ([0, 0, 1], &[0, 0, 41, a, b, c, d, e, f, 0, 0]) = (self.header.records, rest) {
            self.edns = Some(Edns::new(
                u16::from_be_bytes([a, b]),
                u32::from_be_bytes([c, d, e, f]),
            ));
            return Some(());
        }
        let [answer, authority, additional] = self.header.records.map(u32::from);
        for left in (0..answer + authority + additional).rev() {
            let at_root = rest.first() == Some(&0);
            let record;
            (record, rest) = RawRecord::split(skip_name(rest)?)?;
            match record.rtype {
                // One OPT, at the root, in the additional section (RFC 6891 section 6.1.1).
                Rtype::OPT if self.edns.is_some() => return None,
                Rtype::OPT => {
                    let edns = self.edns.insert(Edns::new(record.class.0, record.ttl));
                    self.cookie = edns.read_options(record.data)?;
                    (at_root && left < additional).then_some(())?;
                }
                // TSIG comes last (RFC 8945 section 5.2).
                Rtype::TSIG if left > 0 || additional == 0 => return None,
                Rtype::TSIG => self.signed = true,
                _ => {}
            }
        }
        rest.is_empty().then_some(())
    }
}

/// What follows a name that may end in a pointer.
#[inline]
pub(crate) fn skip_name(mut data: &[u8]) -> Option<&[u8]> {
    loop {
        match *data.first()? {
            0 => return data.get(1..),
            len @ ..64 => data = data.get(usize::from(len) + 1..)?,
            0xc0.. => return data.get(2..),
            _ => return None,
        }
    }
}
