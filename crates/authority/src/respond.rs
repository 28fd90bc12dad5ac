//! From the octets of a request to those of its reply: what is malformed, what is not done here,
//! and the header and OPT record around what is.

use std::net::IpAddr;

use zonecut_wire::rdata::Soa;
use zonecut_wire::{
    Class, ExtendedError, Flags, FoldedName, Header, MAX_MESSAGE, MIN_UDP_SIZE, Message, Name,
    Opcode, Opt, Query, Question, Rcode, Rtype,
};
use zonecut_zone::Zone;

use crate::answer::{Answer, Halt};
use crate::reply::{Reply, Spelling};
use crate::{Catalog, Observer, Request, Step, Transfer};

/// What a server says about itself.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// The largest UDP reply, whatever the client offers.
    pub max_udp_size: u16,
    /// For NSID (RFC 5001) and `id.server CH TXT` (RFC 4892), of at most 255 octets.
    /// If it is empty, it is not told.
    pub identity: String,
    /// For `version.server CH TXT`, likewise.
    pub version: String,
}

impl Default for Settings {
    fn default() -> Settings {
        // 1232 octets pass any IPv6 path without fragments (RFC 9715).
        Settings {
            max_udp_size: 1232,
            identity: String::new(),
            version: String::new(),
        }
    }
}

/// How a request came.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    /// UDP, where the size of a reply is limited.
    Datagram,
    /// TCP, or another transport that carries messages of any size.
    Stream,
}

/// What is known of the sender of a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Client {
    /// Its address.
    pub address: IpAddr,
    /// How it asked.
    pub transport: Transport,
}

/// What to send back.
#[derive(Debug)]
pub enum Response<'a> {
    /// Nothing.
    Silence,
    /// This many octets from the start of the buffer.
    Message(usize),
    /// Several messages. Only a [`Transport::Stream`] gets these.
    Transfer(Box<Transfer<'a>>),
}

/// Answers from one set of zones.
#[derive(Clone, Copy, Debug)]
pub struct Authority<'a> {
    catalog: &'a Catalog,
    settings: &'a Settings,
}

/// A reply without records.
#[derive(Clone, Copy)]
struct Refusal(Rcode, Option<ExtendedError<'static>>);

const MALFORMED: Refusal = Refusal(Rcode::FORMERR, None);
const UNAVAILABLE: Refusal = Refusal::new(
    Rcode::SERVFAIL,
    ExtendedError::INVALID_DATA,
    "zone not loaded",
);
const NO_ZONE: Refusal = Refusal::new(Rcode::REFUSED, ExtendedError::NOT_AUTHORITATIVE, "");
const UNSUPPORTED: Refusal = Refusal::new(Rcode::NOTIMP, ExtendedError::NOT_SUPPORTED, "");

impl Refusal {
    const fn new(rcode: Rcode, code: u16, text: &'static str) -> Refusal {
        Refusal(rcode, Some(ExtendedError { code, text }))
    }
}

/// What a request is found to ask for.
enum Task<'a> {
    Answer(Question<'a>),
    Text(Question<'a>, &'a str),
    Transfer(&'a Zone),
}

impl<'a> Authority<'a> {
    /// Cheap enough to call for every query.
    #[inline]
    pub fn new(catalog: &'a Catalog, settings: &'a Settings) -> Self {
        Authority { catalog, settings }
    }

    /// Writes the reply to `request` into `out`. With less than 512 octets there, there is none.
    pub fn respond(
        &self,
        request: &'a [u8],
        client: Client,
        out: &mut [u8],
        observer: &mut impl Observer,
    ) -> Response<'a> {
        let Some(query) = &Query::parse(request) else {
            return Response::Silence;
        };
        let name =
            &mut FoldedName::new(query.question.map_or(Name::ROOT, |question| question.name));
        self.respond_to(Request { query, name }, client, out, observer)
    }

    /// As [`Authority::respond`], for a request that a [`Batcher`](crate::Batcher) has read.
    pub fn respond_to(
        &self,
        request: Request<'a, '_>,
        client: Client,
        out: &mut [u8],
        observer: &mut impl Observer,
    ) -> Response<'a> {
        let Request { query, name } = request;
        if out.len() < MIN_UDP_SIZE.into() {
            return Response::Silence;
        }
        let mut opt = query.edns.map(|edns| {
            let mut opt = Opt::new(self.settings.max_udp_size, edns.dnssec_ok);
            let identity = self.settings.identity.as_bytes();
            opt.nsid = (edns.nsid && !identity.is_empty()).then_some(identity);
            opt
        });
        let limit = self.size_limit(query, client).min(out.len());
        let start = Header::SIZE + query.question.map_or(0, |question| question.size());
        out[Header::SIZE..start].copy_from_slice(&query.wire[Header::SIZE..start]);

        let (fixed, options) = opt.map_or((0, 0), |o| (Opt::MIN_SIZE, o.size() - Opt::MIN_SIZE));
        let mut reply = Reply::new(&mut out[..limit - fixed], start, options);
        let empty = reply.mark();
        let result = match self.task(query, client) {
            Ok(Task::Answer(question)) => {
                let dnssec = opt.is_some_and(|opt| opt.dnssec_ok);
                self.answer(question, name, dnssec, &mut reply, observer)
            }
            Ok(Task::Text(question, text)) => {
                let owner = Spelling::within(question.name, Reply::question(question.name));
                let fits = reply.chaos_text(owner, text.as_bytes()).is_ok();
                Ok((
                    Rcode::NOERROR,
                    if fits {
                        Flags::AA
                    } else {
                        Flags::AA | Flags::TC
                    },
                ))
            }
            Ok(Task::Transfer(zone)) => {
                return Response::Transfer(Transfer::new(zone, query, opt).into());
            }
            Err(refusal) => Err(refusal),
        };
        let (rcode, flags) = result.unwrap_or_else(|Refusal(rcode, error)| {
            opt.iter_mut().for_each(|opt| opt.error = error);
            (rcode, Flags::default())
        });
        if result.is_err() || flags.has(Flags::TC) {
            reply.rewind(empty);
        }

        let (mut end, mut records) = reply.finish();
        if let Some(size) = opt.and_then(|opt| opt.write(rcode, &mut out[end..limit])) {
            (end, records[2]) = (end + size, records[2] + 1);
        }
        let flags = query.header.flags.response(rcode) | flags;
        let header = Header {
            id: query.header.id,
            flags,
            questions: query.question.is_some().into(),
            records,
        };
        out[..Header::SIZE].copy_from_slice(&header.to_wire());
        Response::Message(end)
    }

    /// RFC 6891 sections 6.2.3 and 6.2.5.
    #[inline]
    fn size_limit(&self, query: &Query<'_>, client: Client) -> usize {
        let offered = query.edns.map_or(0, |edns| edns.udp_size);
        match client.transport {
            Transport::Datagram => offered
                .min(self.settings.max_udp_size)
                .max(MIN_UDP_SIZE)
                .into(),
            Transport::Stream => MAX_MESSAGE,
        }
    }

    #[inline]
    fn task(&self, query: &Query<'a>, client: Client) -> Result<Task<'a>, Refusal> {
        if query.well_formed && query.edns.is_some_and(|edns| edns.version > 0) {
            return Err(Refusal(Rcode::BADVERS, None));
        }
        // Other opcodes may have other layouts, so nothing is called malformed in them.
        if query.header.flags.opcode() != Opcode::QUERY {
            return Err(UNSUPPORTED);
        }
        let question = query
            .question
            .filter(|_| query.well_formed)
            .ok_or(MALFORMED)?;
        if query.header.records[..2] != [0, (question.qtype == Rtype::IXFR).into()] {
            return Err(MALFORMED);
        }
        if query.signed {
            return Err(Refusal::new(
                Rcode::NOTAUTH,
                ExtendedError::NOT_SUPPORTED,
                "no TSIG keys",
            ));
        }
        match (question.class, question.qtype) {
            (_, Rtype::OPT | Rtype::TSIG) => Err(MALFORMED),
            (Class::IN, Rtype::AXFR | Rtype::IXFR) => self.transfer(query, question, client),
            (_, Rtype(128..255)) => Err(UNSUPPORTED),
            (Class::IN | Class::ANY, _) => Ok(Task::Answer(question)),
            (Class::CH, Rtype::TXT | Rtype::ANY) => self.describe(question),
            _ => Err(NO_ZONE),
        }
    }

    #[inline]
    fn answer(
        &self,
        question: Question<'_>,
        name: &mut FoldedName,
        dnssec: bool,
        reply: &mut Reply<'_>,
        observer: &mut impl Observer,
    ) -> Result<(Rcode, Flags), Refusal> {
        let mut answer = Answer::new(self.catalog, reply, observer, name, question.qtype, dnssec);
        let result = answer.run();
        // No server can speak for every class (RFC 1034 section 3.7.1).
        let authoritative = answer.authoritative && question.class == Class::IN;
        let flags = if authoritative {
            Flags::AA
        } else {
            Flags::default()
        };
        match result {
            Ok(()) => Ok((answer.rcode, flags)),
            Err(Halt::Full) => {
                answer.observer.step(Step::Truncated);
                Ok((answer.rcode, flags | Flags::TC))
            }
            Err(Halt::NoZone) => Err(NO_ZONE),
            Err(Halt::Unavailable) => Err(UNAVAILABLE),
            Err(Halt::Collision) => Err(Refusal::new(
                Rcode::SERVFAIL,
                ExtendedError::INVALID_DATA,
                "NSEC3 record for an absent name",
            )),
        }
    }

    /// Questions about the server itself (RFC 4892 section 2).
    #[cold]
    fn describe(&self, question: Question<'a>) -> Result<Task<'a>, Refusal> {
        let text = match FoldedName::new(question.name).name().wire() {
            b"\x07version\x04bind\0" | b"\x07version\x06server\0" => &self.settings.version,
            b"\x08hostname\x04bind\0" | b"\x02id\x06server\0" => &self.settings.identity,
            _ => "",
        };
        if text.is_empty() {
            Err(NO_ZONE)
        } else {
            Ok(Task::Text(question, text))
        }
    }

    #[cold]
    fn transfer(
        &self,
        query: &Query<'a>,
        question: Question<'a>,
        client: Client,
    ) -> Result<Task<'a>, Refusal> {
        let is_stream = client.transport == Transport::Stream;
        // RFC 5936 section 4.2.
        if question.qtype == Rtype::AXFR && !is_stream {
            return Err(UNSUPPORTED);
        }
        let served = self.catalog.get(FoldedName::new(question.name).name());
        let served = served.ok_or(Refusal(Rcode::NOTAUTH, NO_ZONE.1))?;
        if !served.allow_transfer.admits(client.address) {
            return Err(Refusal::new(Rcode::REFUSED, ExtendedError::PROHIBITED, ""));
        }
        let zone = served.zone().ok_or(UNAVAILABLE)?;
        if question.qtype == Rtype::IXFR {
            let message = Message::parse(query.wire).map_err(|_| MALFORMED)?;
            let soa = message
                .authority
                .first()
                .filter(|record| record.rtype == Rtype::SOA);
            let theirs = soa
                .and_then(|soa| Soa::parse(&soa.data))
                .ok_or(MALFORMED)?
                .serial;
            // The SOA alone says "you are up to date" or "ask over TCP" (RFC 1995 section 2).
            if !is_stream || theirs.wrapping_sub(zone.soa().serial) < 1 << 31 {
                return Ok(Task::Answer(Question {
                    qtype: Rtype::SOA,
                    ..question
                }));
            }
        }
        Ok(Task::Transfer(zone))
    }
}
