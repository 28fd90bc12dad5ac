//! From the octets of a request to those of its reply, stage by stage.

use zonecut_wire::{Flags, FoldedName, MIN_UDP_SIZE, Name, Opcode, Query, Rcode};

use crate::channel::Channel;
use crate::outcome::Outcome;
use crate::triage::{Wish, is_plain};
use crate::{
    Catalog, Client, Limited, Observer, Receipt, Recursor, Request, Settings, Task, Transfer,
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

    /// The stages of a request. Each is inlined, so that a plain one pays for none that it skips.
    #[inline]
    fn frame<const PLAIN: bool>(
        &self,
        request: Request<'a, '_>,
        client: Client,
        out: &mut [u8],
        observer: &mut impl Observer,
    ) -> Response<'a> {
        let query = request.query;
        if out.len() < MIN_UDP_SIZE.into() {
            return Response::Silence;
        }
        let caller = self.identify::<PLAIN>(query, &client, observer);
        let wish = self.triage::<PLAIN>(query, &caller);
        let opt = self.opt::<PLAIN>(query, request.name, &caller, wish.is_ok());
        let Some(room) = self.room(query, &caller, opt, out.len()) else {
            return Response::Silence;
        };
        let mut reply = room.open(query, out);
        let is_recursive = !PLAIN && request.recursor.is_some();
        let mut outcome = match wish {
            Ok(Wish::Answer(question)) => {
                match self.answer::<PLAIN>(question, request, &mut reply, observer) {
                    Some(outcome) => outcome,
                    None => return Response::Recurse,
                }
            }
            Ok(Wish::Text(question, text)) => Outcome::text(question, text, &mut reply),
            Ok(Wish::Cookie) => Outcome::of(Rcode::NOERROR, Flags::default()),
            Ok(Wish::Transfer(zone, deltas)) => {
                let transfer = Transfer::new(zone, deltas, query, opt, caller.into_tsig());
                return Response::Transfer(transfer.into());
            }
            Ok(Wish::Work(question, work)) => {
                let receipt = Receipt::new(query, question.name.to_buf(), opt, caller.into_tsig());
                let (zone, work) = (request.name.name().to_buf(), *work);
                return Response::Task(Box::new(Task {
                    zone,
                    work,
                    receipt,
                }));
            }
            Err(refusal) => Outcome::refused(query, refusal, observer),
        };
        if is_recursive && query.header.flags.opcode() == Opcode::QUERY {
            outcome.flags = outcome.flags | Flags::RA;
        }
        if self.limit(&caller, &mut outcome, observer) == Some(Limited::Dropped) {
            return Response::Silence;
        }
        let written = room.close(reply, &outcome);
        Response::Message(room.seal::<PLAIN>(query, caller, &outcome, opt, written, out))
    }
}
