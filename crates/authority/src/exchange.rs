//! The client's side of a request to another server: an SOA query, a NOTIFY or a transfer.

use zonecut_dnssec::{Tsig, TsigError, TsigKey, random};
use zonecut_wire::{
    Class, Flags, Header, MAX_MESSAGE, Message, MessageBuilder, Name, NameBuf, Opcode, Opt,
    Question, Rcode, Record, Rtype, Section,
};

/// Why a reply is of no use.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ReplyError {
    /// It does not belong to the request. Over UDP, the real one may still come.
    #[error("the reply does not match the request")]
    Unrelated,
    /// It is not a DNS message.
    #[error("the reply is malformed")]
    Malformed,
    /// It must be asked for over TCP.
    #[error("the reply is truncated")]
    Truncated,
    /// Its signature is not good, or the server says so of ours.
    #[error(transparent)]
    Tsig(#[from] TsigError),
    /// The server says no.
    #[error("the server answered {0}")]
    Rcode(Rcode),
    /// The records do not make a zone.
    #[error("{0}")]
    Invalid(String),
    /// The changes do not fit our copy, and a full transfer is needed.
    #[error("the changes do not fit the copy here")]
    Mismatch,
    /// A transfer has passed its limit on size.
    #[error("the transfer is larger than `max-transfer-size`")]
    TooLarge,
}

/// A request, and the check of its replies.
#[derive(Debug)]
pub struct Exchange {
    request: Vec<u8>,
    header: Header,
    question: (NameBuf, Rtype, Class),
    tsig: Option<Tsig>,
}

impl Exchange {
    /// Asks for a zone's SOA record, and for how long the server's copy lasts (RFC 7314).
    pub fn soa(zone: Name<'_>, key: Option<&TsigKey>, now: u64) -> Exchange {
        Exchange::new(Flags::default(), zone, Rtype::SOA, None, true, key, now)
    }

    /// Asks a parent's server for the DS records of a zone.
    pub fn ds(zone: Name<'_>, now: u64) -> Exchange {
        Exchange::new(Flags::default(), zone, Rtype::DS, None, true, None, now)
    }

    /// Announces a new SOA record (RFC 1996 section 3.7).
    pub fn notify(soa: Record<'_>, key: Option<&TsigKey>, now: u64) -> Exchange {
        let flags = Flags::of(Opcode::NOTIFY) | Flags::AA;
        Exchange::new(
            flags,
            soa.owner,
            Rtype::SOA,
            Some((Section::Answer, soa)),
            false,
            key,
            now,
        )
    }

    pub(crate) fn new(
        flags: Flags,
        name: Name<'_>,
        qtype: Rtype,
        record: Option<(Section, Record<'_>)>,
        edns: bool,
        key: Option<&TsigKey>,
        now: u64,
    ) -> Exchange {
        let header = Header {
            id: u16::from_be_bytes(random()),
            flags,
            ..Header::default()
        };
        let question = Question {
            name,
            qtype,
            class: Class::IN,
        };
        let mut message = MessageBuilder::new(header.id, flags, Some(question), MAX_MESSAGE);
        record.inspect(|&(section, record)| _ = message.push(section, record));
        let mut opt = Opt::new(1232, false);
        opt.expire = Some(None);
        let (mut request, mut tsig) = (message.finish(edns.then_some(&opt)), key.map(Tsig::new));
        tsig.iter_mut()
            .for_each(|tsig| tsig.sign(&mut request, now));
        Exchange {
            request,
            header,
            question: (name.to_buf(), qtype, Class::IN),
            tsig,
        }
    }

    /// The message to send.
    pub fn request(&self) -> &[u8] {
        &self.request
    }

    /// Checks the next reply, and returns it if it says NOERROR.
    pub fn read(&mut self, reply: &[u8], now: u64) -> Result<Message, ReplyError> {
        let is_ours = |header: &Header| {
            header.id == self.header.id
                && header.flags.has(Flags::QR)
                && header.flags.opcode() == self.header.flags.opcode()
        };
        let header = Header::parse(reply)
            .filter(is_ours)
            .ok_or(ReplyError::Unrelated)?;
        if header.flags.has(Flags::TC) {
            return Err(ReplyError::Truncated);
        }
        let message = Message::parse(reply).map_err(|_| ReplyError::Malformed)?;
        if message
            .questions
            .iter()
            .any(|question| *question != self.question)
        {
            return Err(ReplyError::Unrelated);
        }
        match (
            self.tsig
                .as_mut()
                .map_or(Ok(()), |tsig| tsig.verify(reply, now)),
            message.rcode(),
        ) {
            (Ok(()), Rcode::NOERROR) => Ok(message),
            (Ok(()) | Err(TsigError::Missing), rcode) if rcode != Rcode::NOERROR => {
                Err(ReplyError::Rcode(rcode))
            }
            (result, _) => Err(result.err().unwrap_or(TsigError::Missing).into()),
        }
    }

    pub(crate) fn is_complete(&self) -> bool {
        self.tsig.as_ref().is_none_or(Tsig::is_complete)
    }
}
