//! Getting a reply from one of a zone's servers (RFC 1034 section 5.3.3).
//!
//! A query is never given up for the next one. The best server is asked, then another while the
//! first may still answer, and the first reply that is of use wins.

mod hearing;
mod pacing;

use std::net::SocketAddr;
use std::pin::pin;
use std::rc::Rc;
use std::task::Poll;

use futures_util::future::poll_fn;
use zonecut_wire::{Name, NameBuf, Rtype};

use crate::delegation::Delegation;
use crate::entry::Draft;
use crate::failure::{self, Attempt, Failure};
use crate::mailbox::Mailbox;
use crate::network::{Arrival, Sleep, Ticket};
use crate::packet::{Form, Route, Subject};
use crate::scrub::Scrubbed;
use crate::task::Task;

/// What a reply that is of use says.
pub enum Said {
    /// The data, an alias or a denial.
    Step(Draft),
    /// A delegation, and its name.
    Referral(NameBuf, Draft),
}

pub struct Reply {
    pub message: Rc<Scrubbed>,
    pub said: Said,
    /// The copy on this machine has none.
    pub route: Option<Route>,
}

pub struct Race<'a> {
    task: &'a Task,
    zone: &'a mut Delegation,
    subject: Rc<Subject>,
    arrivals: Rc<Mailbox<Arrival>>,
    /// One for each of the zone's servers.
    seats: Vec<Seat>,
    /// The queries whose replies would still be taken.
    open: Vec<Ticket>,
    /// How many queries and look-ups have been started, and when the next one is due.
    moves: u32,
    next_move: u64,
    /// By when the reply to the last query is expected.
    expected: u64,
    until: u64,
    /// A reply that will do if no better one comes, and how long one is waited for.
    second_best: Option<(Reply, u64)>,
    has_tried_copy: bool,
    /// Whether some server has given bogus data, and so could name the addresses of the others.
    is_talking: bool,
    /// What went wrong last, and what has run out.
    trouble: Option<String>,
    spent: Option<Failure>,
}

/// How one server stands in a race.
#[derive(Default)]
struct Seat {
    /// Its queries over UDP and over TCP.
    tries: [u8; 2],
    /// What its replies have asked for.
    form: Form,
    needs_tcp: bool,
    is_suspect: bool,
    has_refused_cookie: bool,
    retry_at: u64,
    /// Whether it gets no more queries.
    is_out: bool,
}

impl<'a> Race<'a> {
    /// It ends at `until`, or with the question's time.
    pub fn new(
        task: &'a Task,
        zone: &'a mut Delegation,
        name: Name<'_>,
        qtype: Rtype,
        until: u64,
    ) -> Self {
        let until = until.min(task.deadline());
        let subject = Subject {
            zone: zone.zone.clone(),
            name: name.to_buf(),
            qtype,
        };
        Race {
            task,
            zone,
            subject: subject.into(),
            arrivals: Rc::default(),
            seats: Vec::new(),
            open: Vec::new(),
            moves: 0,
            next_move: 0,
            expected: 0,
            until,
            second_best: None,
            has_tried_copy: false,
            is_talking: false,
            trouble: None,
            spent: None,
        }
    }

    /// The next reply that is of use.
    pub async fn next(&mut self) -> Attempt<Reply> {
        if let Some(reply) = self.ask_copy() {
            return Ok(reply);
        }
        loop {
            while let Some(arrival) = self.arrivals.pop() {
                if let Some(reply) = self.hear(arrival) {
                    return Ok(reply);
                }
            }
            let now = self.task.now().millis;
            let end = self.second_best.as_ref().map_or(self.until, |kept| kept.1);
            if now >= end {
                break;
            }
            self.seat_newcomers();
            if now >= self.next_move {
                self.advance();
            }
            if self.open.is_empty() && !self.zone.hosts.is_busy() && self.next_move == u64::MAX {
                break;
            }
            self.wait(self.next_move.min(end)).await;
        }
        self.note_silence("it did not reply", true);
        let (reply, _) = self.second_best.take().ok_or_else(|| self.failure())?;
        self.task.note("RFC 2181 section 5.4.1", || {
            "nothing better has come, so the doubtful reply is taken".into()
        });
        Ok(reply)
    }

    /// A reply that came this way has turned out bogus, and the race goes on without its sender.
    pub fn reject(&mut self, route: Option<Route>, cause: &Failure) {
        self.task.blame("RFC 4035 section 5.5", || {
            format!(
                "that is bogus, so another server is tried if there is one: {}",
                cause.text
            )
        });
        (self.next_move, self.expected, self.is_talking) = (0, 0, true);
        self.distrust(route);
    }

    /// Puts a server behind the others.
    pub fn distrust(&self, route: Option<Route>) {
        if let Some(Route { server, form, .. }) = route {
            let (servers, now) = (&self.task.resolver.servers, self.task.now());
            servers.set_lame(server, &self.zone.zone, now);
            if form == Form::Plain {
                servers.update(server, now, |health| health.form = Form::Full);
            }
        }
    }

    /// Why there is no reply.
    pub fn failure(&self) -> Failure {
        let lookups = self.zone.hosts.trouble.as_ref();
        if let Some(spent) = self.spent.as_ref().or(lookups.filter(|f| f.is_final)) {
            return spent.clone();
        }
        let silent = self.open.last();
        let silent = silent.map(|ticket| format!("{} did not reply", ticket.route.server.ip()));
        let is_late = self.task.now().millis >= self.task.deadline();
        let trouble = silent.as_deref().or(self.trouble.as_deref());
        let trouble = match trouble.or(lookups.map(|failure| &*failure.text)) {
            Some(trouble) => trouble,
            None if is_late => "the time is up",
            None => "none has an address that may be asked",
        };
        let Subject { zone, name, qtype } = &*self.subject;
        let text = format!("no server of {zone} answered for {name} {qtype}: {trouble}");
        Failure {
            is_final: is_late,
            ..Failure::new(failure::NO_REACHABLE_AUTHORITY, text)
        }
    }

    /// Gives a seat to each address that has been found, and passes over those that have refused.
    fn seat_newcomers(&mut self) {
        let has_news = self.task.collect(self.zone);
        let newcomers = &self.zone.servers[self.seats.len()..];
        // A server that is within its usual time keeps its turn.
        if has_news || !newcomers.is_empty() {
            self.next_move = self.next_move.min(self.expected);
        }
        self.seats
            .resize_with(self.zone.servers.len(), Seat::default);
        for refusal in self.task.refusals.borrow().iter() {
            let subject = refusal.subject.as_ref();
            if let Some(at) = self.seat_of(refusal.server)
                && self.seats[at].tries == [0; 2]
                && !self.seats[at].is_out
                && subject.is_none_or(|subject| *subject == self.subject)
            {
                (self.seats[at].is_out, self.trouble) = (true, Some(refusal.how.clone()));
            }
        }
    }

    fn seat_of(&self, address: SocketAddr) -> Option<usize> {
        let mut servers = self.zone.servers.iter().take(self.seats.len());
        servers.position(|server| server.address == address)
    }

    async fn wait(&self, until: u64) {
        let mut alarm = pin!(Sleep::until(&self.task.network, until));
        let news = self.zone.hosts.news.as_ref();
        poll_fn(|context| {
            if self.arrivals.is_ready(context) || news.is_some_and(|news| news.is_ready(context)) {
                return Poll::Ready(());
            }
            alarm.as_mut().poll(context)
        })
        .await
    }

    fn note_silence(&self, outcome: &str, is_fault: bool) {
        for &ticket in self.open.iter().filter(|_| self.task.is_traced()) {
            self.task
                .note_query(&self.subject, ticket, outcome, is_fault);
        }
    }
}
