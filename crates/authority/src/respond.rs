//! From the octets of a request to those of its reply, stage by stage.

use zonecut_wire::{Flags, FoldedName, MIN_UDP_SIZE, Name, Opcode, Query, Rcode};

use crate::channel::Channel;
use crate::outcome::Outcome;
use crate::triage::{Wish, is_plain};
use crate::{
    Catalog, Client, Limited, Observer, Receipt, Recursor, Request, Settings, Task, Transfer,
    Viewer, Work,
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
    pub(crate) viewer: Option<&'a Viewer>,
    /// Whether every client sees every zone.
    is_open: bool,
}

impl<'a> Authority<'a> {
    /// Cheap enough to call for every query.
    #[inline]
    pub fn new(catalog: &'a Catalog, settings: &'a Settings) -> Self {
        Authority {
            catalog,
            settings,
            channel: Channel::default(),
            viewer: None,
            is_open: !catalog.has_closed(),
        }
    }

    /// For [`Authority::respond`] and [`Authority::respond_with`] on a connection.
    #[must_use]
    pub fn over(self, channel: Channel<'a>) -> Self {
        Authority { channel, ..self }
    }

    /// For the one request that this viewer has sent. Its key may be the one that the request only
    /// names, since a bad signature gets no answer.
    #[must_use]
    pub fn shown_to(self, viewer: &'a Viewer) -> Self {
        Authority {
            viewer: Some(viewer),
            is_open: false,
            ..self
        }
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
        match is_plain(request.query) && request.recursor.is_none() && self.is_open {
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
        let viewer = (!PLAIN).then(|| self.viewer(&caller)).flatten();
        let mut wish = self.triage::<PLAIN>(query, &caller);
        if let Some(viewer) = &viewer {
            let is_resolved = request.recursor.is_some() && query.header.flags.has(Flags::RD);
            wish = wish.and_then(|wish| self.admit(wish, request.name, viewer, is_resolved));
        }
        let opt = self.opt::<PLAIN>(query, request.name, &caller, wish.is_ok());
        let Some(room) = self.room(query, &caller, opt, out.len()) else {
            return Response::Silence;
        };
        let mut reply = room.open(query, out);
        reply.rotates = self.settings.rotate;
        let is_recursive = !PLAIN && request.recursor.is_some();
        let mut outcome = match wish {
            Ok(Wish::Answer(question)) => {
                match self.answer::<PLAIN>(
                    question,
                    request,
                    viewer.as_deref(),
                    &mut reply,
                    observer,
                ) {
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
                return Response::Task(self.task(request.name.name(), *work, receipt));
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

    #[cold]
    fn task(&self, zone: Name<'_>, work: Work, receipt: Receipt) -> Box<Task> {
        let is_own = self.catalog.get(zone).is_some_and(|it| it.view != 0);
        Box::new(Task {
            zone: zone.to_buf(),
            view: self.catalog.view_name().filter(|_| is_own).cloned(),
            work,
            receipt,
        })
    }
}
