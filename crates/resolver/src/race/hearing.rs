//! What to make of a reply: take it, ask its sender in another way, or turn to the others.

use std::rc::Rc;

use zonecut_wire::{Flags, Message, Rcode};

use super::{Race, Reply, Said};
use crate::local;
use crate::network::{Arrival, Ticket};
use crate::packet::{Form, Mishap, Route, Subject};
use crate::reading::Reading;
use crate::scrub::Scrubbed;
use crate::work::Refusal;

/// With a reply in hand that will do, a better one is waited for this many milliseconds.
const PATIENCE: u64 = 3000;

impl Race<'_> {
    /// The reply, if it is of use.
    pub(super) fn hear(&mut self, (ticket, result): Arrival) -> Option<Reply> {
        let at = self.open.iter().position(|open| open.id == ticket.id)?;
        let (route, seat) = (ticket.route, self.seat_of(ticket.route.server)?);
        if !result
            .as_ref()
            .is_err_and(|mishap| mishap.leaves_hope(route))
        {
            self.open.remove(at);
        }
        let message = match result {
            Ok(message) => message,
            Err(mishap) => {
                let outcome = format!("it {}", mishap.text(route));
                self.task.note_query(&self.subject, ticket, &outcome, true);
                self.suffer(seat, route, mishap);
                return None;
            }
        };
        self.task.note_reply(&self.subject, ticket, &message);
        let (rcode, state) = (message.rcode(), &mut self.seats[seat]);
        match rcode {
            _ if message.header.flags.has(Flags::TC) => match route.tcp {
                true => self.refuse(seat, "truncates its replies over TCP"),
                false => self.ask_over_tcp(seat),
            },
            Rcode::NOERROR | Rcode::NXDOMAIN | Rcode::YXDOMAIN => {
                return self.read(seat, ticket, &message);
            }
            // RFC 7873 section 5.3.
            Rcode::BADCOOKIE if !route.tcp => match state.has_refused_cookie {
                true => self.ask_over_tcp(seat),
                false => {
                    state.has_refused_cookie = true;
                    self.ask_again(seat);
                }
            },
            _ if self.blames_edns(route, &message) => self.ask_plainer(seat, route),
            _ => {
                self.refuse(seat, &format!("answered {rcode}"));
                // A forwarder fails for the one name whose zone is broken.
                if !route.is_forwarder || rcode != Rcode::SERVFAIL {
                    self.set_lame(route);
                }
            }
        }
        None
    }

    /// The reply of the copy on this machine, the first time (RFC 8806).
    pub(super) fn ask_copy(&mut self) -> Option<Reply> {
        let copy = self.zone.copy.as_ref().filter(|_| !self.has_tried_copy)?;
        self.has_tried_copy = true;
        let Subject { zone, name, qtype } = &*self.subject;
        let message = local::ask(copy, name.name(), *qtype)?;
        self.task.note("RFC 8806 section 2", || {
            format!(
                "ask the local copy of the root about {name} {qtype}: {}",
                message.rcode()
            )
        });
        let reply = Scrubbed::new(&message, zone.name(), None, &self.task.resolver.options);
        let reading = reply.read(name.name(), *qtype, true);
        self.task.note_reading(&reply, &reading, None);
        Some(Reply {
            message: reply.into(),
            said: said(reading).ok()?,
            route: None,
        })
    }

    fn read(
        &mut self,
        seat: usize,
        Ticket { route, .. }: Ticket,
        message: &Message,
    ) -> Option<Reply> {
        let Subject { zone, name, qtype } = &*self.subject;
        let (origin, options) = (Some(route.server.ip()), &self.task.resolver.options);
        let reply = Scrubbed {
            is_forwarded: route.is_forwarder,
            ..Scrubbed::new(message, zone.name(), origin, options)
        };
        let reading = reply.read(name.name(), *qtype, true);
        let doubt = reply.doubt(&reading, name.name(), *qtype);
        self.task.note_reading(&reply, &reading, doubt);
        let reply = said(reading).map(|said| Reply {
            message: reply.into(),
            said,
            route: Some(route),
        });
        match (reply, doubt) {
            (Ok(reply), None) => {
                self.task.resolver.servers.clear_lame(route.server, zone);
                self.dismiss(seat);
                self.note_silence("its reply is not needed any more", false);
                return Some(reply);
            }
            // It may be a resolver that is listed as a server, and better than nothing.
            (Ok(reply), Some(doubt)) => {
                let until = self.until.min(self.task.now().millis + PATIENCE);
                self.second_best.get_or_insert((reply, until));
                self.trouble = Some(format!("{} {doubt}", route.server.ip()));
                self.dismiss(seat);
            }
            (Err(cause), _) => self.refuse(seat, cause),
        }
        self.set_lame(route);
        None
    }

    fn suffer(&mut self, seat: usize, route: Route, mishap: Mishap) {
        self.trouble = Some(format!("{} {}", route.server.ip(), mishap.text(route)));
        let state = &mut self.seats[seat];
        match mishap {
            Mishap::Dropped => {}
            Mishap::Suspect => {
                state.is_suspect = true;
                self.ask_over_tcp(seat);
            }
            Mishap::Malformed if route.form != Form::Plain => self.ask_plainer(seat, route),
            // It gets cookies wrong and has no TCP. A forger would have to guess right twice.
            Mishap::Unreachable if route.tcp && std::mem::take(&mut state.is_suspect) => {
                state.needs_tcp = false;
                self.open.retain(|open| open.route.server != route.server);
                self.ask_plainer(seat, route);
            }
            // What was sent over UDP may still be answered.
            Mishap::Unreachable if route.tcp && !state.needs_tcp => {
                state.is_out = true;
                self.next_move = 0;
            }
            Mishap::Unreachable if !route.tcp => self.exclude(seat, None, mishap.text(route)),
            Mishap::Malformed | Mishap::Unreachable => self.refuse(seat, mishap.text(route)),
        }
    }

    /// Whether the server may have tripped over EDNS or an option (RFC 6891 section 7).
    fn blames_edns(&self, route: Route, message: &Message) -> bool {
        let health = || {
            self.task
                .resolver
                .servers
                .health(route.server, self.task.now())
        };
        route.form != Form::Plain
            && match message.rcode() {
                Rcode::FORMERR | Rcode::BADVERS => true,
                Rcode::NOTIMP => message.opt().is_none() && !health().has_edns,
                _ => false,
            }
    }

    /// EDNS is tried twice before it is left out, so one odd reply does not cost the signatures.
    fn ask_plainer(&mut self, seat: usize, route: Route) {
        let plainer = if route.form == Form::Full {
            Form::Bare
        } else {
            Form::Plain
        };
        if plainer > self.seats[seat].form {
            self.seats[seat].form = plainer;
            self.ask_again(seat);
        }
    }

    fn ask_over_tcp(&mut self, seat: usize) {
        if !std::mem::replace(&mut self.seats[seat].needs_tcp, true) {
            self.ask_again(seat);
        }
    }

    /// The server has asked for another query, which does not count as a repetition.
    fn ask_again(&mut self, seat: usize) {
        (self.seats[seat].tries, self.seats[seat].is_out) = ([0; 2], false);
        self.ask(seat, false);
    }

    fn refuse(&mut self, seat: usize, how: &str) {
        self.exclude(seat, Some(self.subject.clone()), how);
    }

    fn exclude(&mut self, seat: usize, subject: Option<Rc<Subject>>, how: &str) {
        let server = self.zone.servers[seat].address;
        let how = format!("{} {how}", server.ip());
        self.trouble = Some(how.clone());
        let refusal = Refusal {
            server,
            subject,
            how,
        };
        self.task.refusals.borrow_mut().push(refusal);
        self.dismiss(seat);
    }

    /// The server has had its say, and the next one need not wait for it.
    fn dismiss(&mut self, seat: usize) {
        let server = self.zone.servers[seat].address;
        self.open.retain(|open| open.route.server != server);
        (self.seats[seat].is_out, self.next_move, self.expected) = (true, 0, 0);
    }

    fn set_lame(&self, route: Route) {
        let servers = &self.task.resolver.servers;
        servers.set_lame(route.server, &self.zone.zone, self.task.now());
    }
}

fn said(reading: Reading) -> Result<Said, &'static str> {
    match reading {
        Reading::Step(draft) => Ok(Said::Step(draft)),
        Reading::Referral(cut, draft) => Ok(Said::Referral(cut, draft)),
        Reading::Useless(cause) => Err(cause),
    }
}
