//! From the octets of a request to those of its reply: what is malformed, what is not done here,
//! and the header and OPT record around what is.

use zonecut_dnssec::Tsig;
use zonecut_wire::{
    Class, ExtendedError, Flags, FoldedName, Header, MAX_MESSAGE, MIN_UDP_SIZE, Name, Opcode, Opt,
    Query, Question, Rcode,
};

use crate::answer::{Answer, Halt};
use crate::channel::{Channel, PADDING_BLOCK};
use crate::cookie::{self, Cookie};
use crate::reply::{Reply, Spelling};
use crate::triage::{Wish, is_plain};
use crate::{
    Catalog, Client, Limited, Observer, Receipt, Records, Recursor, Refusal, Request, Role, Served,
    Settings, Step, Task, Transfer, Transport,
};

/// What to send back.
#[derive(Debug)]
pub enum Response<'a> {
    /// Nothing.
    Silence,
    /// This many octets from the start of the buffer.
    Message(usize),
    /// Several messages. Only a transport that can carry them gets these.
    Transfer(Box<Transfer<'a>>),
    /// A message once the server has done this.
    Task(Box<Task>),
    /// Nothing yet: the [`Recursor`] must find the answer, and then the request is put again.
    Recurse,
}

/// Answers from one set of zones.
#[derive(Clone, Copy, Debug)]
pub struct Authority<'a> {
    pub(crate) catalog: &'a Catalog,
    pub(crate) settings: &'a Settings,
    pub(crate) channel: Channel<'a>,
}

impl<'a> Authority<'a> {
    /// Cheap enough to call for every query.
    #[inline]
    pub fn new(catalog: &'a Catalog, settings: &'a Settings) -> Self {
        Authority {
            catalog,
            settings,
            channel: Channel::default(),
        }
    }

    /// For [`Authority::respond`] and [`Authority::respond_with`] on a connection.
    #[must_use]
    pub fn over(self, channel: Channel<'a>) -> Self {
        Authority { channel, ..self }
    }

    /// Writes the reply to `request` into `out`. With less than 512 octets there, there is none.
    pub fn respond(
        &self,
        request: &'a [u8],
        client: Client,
        out: &mut [u8],
        observer: &mut impl Observer,
    ) -> Response<'a> {
        self.respond_with(None, request, client, out, observer)
    }

    /// As [`Authority::respond`], for a client that may have recursion.
    pub fn respond_with(
        &self,
        recursor: Option<&mut dyn Recursor>,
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
        let recursor = recursor.map(|recursor| recursor as _);
        let request = Request {
            query,
            name,
            likely: None,
            recursor,
        };
        // The option means nothing in a datagram, so batches are spared this test.
        match query.edns.is_some_and(|edns| edns.keepalive) {
            true => self.frame::<false>(request, client, out, observer),
            false => self.respond_to(request, client, out, observer),
        }
    }

    /// As [`Authority::respond`], for a request that a [`Batcher`](crate::Batcher) has read.
    pub fn respond_to(
        &self,
        request: Request<'a, '_>,
        client: Client,
        out: &mut [u8],
        observer: &mut impl Observer,
    ) -> Response<'a> {
        // Most queries get a copy of the code from which the compiler has left out what is rare.
        match is_plain(request.query) && request.recursor.is_none() {
            true => self.frame::<true>(request, client, out, observer),
            false => self.frame::<false>(request, client, out, observer),
        }
    }

    #[inline]
    fn frame<const PLAIN: bool>(
        &self,
        request: Request<'a, '_>,
        client: Client,
        out: &mut [u8],
        observer: &mut impl Observer,
    ) -> Response<'a> {
        let Request {
            query,
            name,
            likely,
            recursor,
        } = request;
        let likely = likely.and_then(|(of, zone)| std::ptr::eq(of, self.catalog).then_some(zone));
        let recursor = recursor.filter(|_| !PLAIN);
        if out.len() < MIN_UDP_SIZE.into() {
            return Response::Silence;
        }
        let mut tsig = if !PLAIN && query.signed {
            self.verify(query, &client, observer)
        } else {
            None
        };
        let (cookie, echo) = cookie::check(
            query.cookie.filter(|_| !PLAIN),
            &self.settings.cookie_secrets,
            &client,
        );
        let triage = || self.triage(query, &client, tsig.as_deref(), cookie);
        debug_assert!(!PLAIN || matches!(triage(), Ok(Wish::Answer(_))));
        let wish = match PLAIN {
            true => query.question.map(Wish::Answer).ok_or(Refusal::MALFORMED),
            false => triage(),
        };
        let opt = query.edns.map(|edns| {
            let mut opt = Opt::new(self.settings.max_udp_size, edns.dnssec_ok);
            opt.cookie = echo;
            let identity = self.settings.identity.as_bytes();
            opt.nsid = (!PLAIN && edns.nsid && !identity.is_empty()).then_some(identity);
            opt.expire = if !PLAIN && edns.expire && wish.is_ok() {
                self.expire(name, query, &client).map(Some)
            } else {
                None
            };
            if !PLAIN && edns.keepalive && client.transport != Transport::Datagram {
                opt.keepalive = self.channel.keepalive_tenths();
            }
            // Whatever makes the message gives the padding its size.
            opt.padding = (!PLAIN && edns.padding && client.transport.is_encrypted()).then_some(0);
            opt
        });

        let start = Header::SIZE + query.question.map_or(0, |question| question.size());
        let (fixed, options) = opt.map_or((0, 0), |o| (o.least_size(), o.size() - o.least_size()));
        let signature = tsig.as_deref().map_or(0, Tsig::size);
        let limit = self
            .size_limit(query, &client)
            .min(out.len())
            .saturating_sub(signature)
            .max(start + fixed);
        if limit + signature > out.len() {
            return Response::Silence;
        }
        out[Header::SIZE..start].copy_from_slice(&query.wire[Header::SIZE..start]);
        let mut reply = Reply::new(&mut out[..limit - fixed], start, options);
        let empty = reply.mark();
        let is_query = query.header.flags.opcode() == Opcode::QUERY;
        let available = if recursor.is_some() && is_query {
            Flags::RA
        } else {
            Flags::default()
        };
        let (mut explanation, mut subject) = (None, Some(0));
        let result = match wish {
            Ok(Wish::Answer(question)) => {
                // The SOA that stands in for a transfer is always our own.
                let is_wanted =
                    query.header.flags.has(Flags::RD) && query.question == Some(question);
                let recursor = recursor.filter(|_| is_wanted && question.class == Class::IN);
                let dnssec = opt.is_some_and(|opt| opt.dnssec_ok);
                let own = (recursor.is_none()
                    || self.catalog.is_authoritative(name, question.qtype))
                .then(|| self.answer(question, name, likely, dnssec, &mut reply, observer));
                match (own, recursor) {
                    (Some((result, false, about)), _) | (Some((result, _, about)), None) => {
                        subject = Some(about);
                        result
                    }
                    (own, recursor) => {
                        if own.is_some() {
                            reply.rewind(empty);
                            name.set(question.name);
                        }
                        let records = &mut Records::new(&mut reply, question.name);
                        let Some(resolved) =
                            recursor.and_then(|recursor| recursor.answer(query, name, records))
                        else {
                            return Response::Recurse;
                        };
                        (explanation, subject) = (resolved.error, None);
                        Ok((resolved.rcode, resolved.flags))
                    }
                }
            }
            Ok(Wish::Text(question, text)) => {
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
            Ok(Wish::Cookie) => Ok((Rcode::NOERROR, Flags::default())),
            Ok(Wish::Transfer(zone, deltas)) => {
                return Response::Transfer(
                    Transfer::new(zone, deltas, query, opt, tsig.map(|t| *t)).into(),
                );
            }
            Ok(Wish::Work(question, work)) => {
                let receipt = Receipt::new(query, question.name.to_buf(), opt, tsig.map(|t| *t));
                return Response::Task(
                    Task {
                        zone: name.name().to_buf(),
                        work: *work,
                        receipt,
                    }
                    .into(),
                );
            }
            Err(refusal) => Err(refusal),
        };
        let error = explanation
            .as_ref()
            .map(|(code, text)| ExtendedError { code: *code, text });
        let mut opt: Option<Opt<'_>> = opt;
        opt.iter_mut().for_each(|opt| opt.error = error);
        let (rcode, mut flags) = result.unwrap_or_else(|refusal| {
            observer.step(Step::Refused { query, refusal });
            opt.iter_mut().for_each(|opt| opt.error = refusal.error);
            (refusal.rcode, Flags::default())
        });
        if let (Some(limit), Some(subject), Transport::Datagram) =
            (&self.settings.rate_limit, subject, client.transport)
            && cookie != Cookie::Valid
            && tsig.as_ref().is_none_or(|tsig| tsig.refusal().is_some())
            && let Some(limited) = limit.count(&client, subject)
        {
            observer.step(Step::Limited(limited));
            if limited == Limited::Dropped {
                return Response::Silence;
            }
            flags = flags | Flags::TC;
            opt.iter_mut()
                .for_each(|opt| (opt.nsid, opt.error) = (None, None));
        }
        if result.is_err() || flags.has(Flags::TC) {
            reply.rewind(empty);
        }

        let (mut end, mut records) = reply.finish();
        if let Some(opt) = opt.as_mut().filter(|opt| !PLAIN && opt.padding.is_some()) {
            opt.pad(end + signature, PADDING_BLOCK, limit + signature);
        }
        if let Some(size) = opt.and_then(|opt| opt.write(rcode, &mut out[end..limit])) {
            (end, records[2]) = (end + size, records[2] + 1);
        }
        let flags = query.header.flags.response(rcode) | flags | available;
        let header = Header {
            id: query.header.id,
            flags,
            questions: query.question.is_some().into(),
            records,
        };
        out[..Header::SIZE].copy_from_slice(&header.to_wire());
        if let Some(tsig) = &mut tsig {
            let mut message = out[..end].to_vec();
            tsig.sign(&mut message, client.time);
            end = message.len();
            out[..end].copy_from_slice(&message);
        }
        Response::Message(end)
    }

    /// Returns `None` if the TSIG record is malformed.
    #[cold]
    fn verify(
        &self,
        query: &Query<'_>,
        client: &Client,
        observer: &mut impl Observer,
    ) -> Option<Box<Tsig>> {
        let find = |name: Name<'_>| self.settings.keys.get(&name.to_buf()).cloned();
        let tsig = Tsig::accept(query.wire, client.time, find).ok()?;
        if let Some(error) = tsig.refusal() {
            observer.step(Step::BadSignature {
                key: tsig.key_name(),
                error,
            });
        }
        Some(tsig.into())
    }

    /// How long the zone that is asked about stays valid (RFC 7314 section 3).
    #[cold]
    fn expire(&self, name: &FoldedName, query: &Query<'_>, client: &Client) -> Option<u32> {
        let served = self.catalog.choose(name, query.question?.qtype)?;
        let whole = served.zone()?.soa().expire;
        Some(match served.role {
            Role::Primary => whole,
            Role::Secondary => served.expires.saturating_sub(client.time).min(whole.into()) as u32,
        })
    }

    /// RFC 6891 sections 6.2.3 and 6.2.5.
    #[inline]
    fn size_limit(&self, query: &Query<'_>, client: &Client) -> usize {
        let offered = query.edns.map_or(0, |edns| edns.udp_size);
        match client.transport {
            Transport::Datagram => offered
                .min(self.settings.max_udp_size)
                .max(MIN_UDP_SIZE)
                .into(),
            _ => MAX_MESSAGE,
        }
    }

    /// Also says whether a resolver could add to the answer, and what it is about.
    #[inline]
    fn answer(
        &self,
        question: Question<'_>,
        name: &mut FoldedName,
        likely: Option<&'a Served>,
        dnssec: bool,
        reply: &mut Reply<'_>,
        observer: &mut impl Observer,
    ) -> (Result<(Rcode, Flags), Refusal>, bool, usize) {
        let mut answer = Answer::new(self.catalog, reply, observer, name, question.qtype, dnssec);
        let result = answer.run(likely);
        // No server can speak for every class (RFC 1034 section 3.7.1).
        let authoritative = answer.authoritative && question.class == Class::IN;
        let flags = if authoritative {
            Flags::AA
        } else {
            Flags::default()
        };
        let result = match result {
            Ok(()) => Ok((answer.rcode, flags)),
            Err(Halt::Full) => {
                answer.observer.step(Step::Truncated);
                Ok((answer.rcode, flags | Flags::TC))
            }
            Err(Halt::NoZone) => Err(Refusal::NO_ZONE),
            Err(Halt::Unavailable) => Err(Refusal::UNAVAILABLE),
            Err(Halt::Collision) => Err(Refusal::new(
                Rcode::SERVFAIL,
                ExtendedError::INVALID_DATA,
                "NSEC3 record for an absent name",
            )),
        };
        (result, answer.is_partial, answer.subject)
    }
}
