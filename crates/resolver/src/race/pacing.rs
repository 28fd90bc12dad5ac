//! Which server is asked next, and when. All times are in milliseconds.

use super::Race;
use crate::budget::Resource;
use crate::hosts::Way;
use crate::network::Ticket;
use crate::packet::{Form, Route};
use crate::servers::Health;

/// How often a server gets one query over each transport (RFC 9520 section 3.1).
const TRIES: u8 = 3;

/// The least time after each of a silent server's queries. Together they fill a question's time.
const GAPS: [u64; 5] = [0, 1100, 2000, 2500, 2500];

/// The bounds on how long one server is waited for before another is asked too.
const STAGGER: (u32, u32) = (20, 1000);
const MAX_GUESS: u32 = 500;

/// A forwarder's time depends on its cache, and so it is given longer.
const FORWARDER_STAGGER: u32 = 300;

/// A server that is this near is good enough, and the others are not measured.
const NEAR: u32 = 16;

/// A server that has not been asked yet.
struct Candidate {
    seat: usize,
    health: Health,
    is_poor: bool,
    wants_probe: bool,
    /// Lower is better.
    rank: (bool, bool, usize, u32),
}

impl Race<'_> {
    /// Makes the next move, and sets the time for the one after it.
    pub(super) fn advance(&mut self) {
        let now = self.task.now().millis;
        self.next_move = u64::MAX;
        if !self.open.is_empty() && !self.task.budget.has_spare_queries() || self.spent.is_some() {
            return;
        }
        let mut candidates = self.candidates();
        let best = candidates.pop();
        // Once one provider is slow to answer, the others are worth knowing.
        let is_sought = match &best {
            Some(best) if !best.is_poor => self.moves > 0 && self.seek(Way::Glue, true),
            _ => self.seek(Way::Parent, false),
        };
        if let Some(best) = best {
            let is_first = self.moves == 0;
            self.ask(best.seat, true);
            if is_first && self.spent.is_none() {
                self.probe(&best, &candidates);
            }
            return;
        }
        if is_sought {
            if self.moves == 0 {
                self.seek(Way::Parent, false);
            }
            self.next_move = now + u64::from(self.guess().saturating_mul(2).min(MAX_GUESS));
            self.moves += 1;
        }
        self.insist(now);
    }

    /// With every known server asked, turns to the last resorts, and to the silent ones again.
    fn insist(&mut self, now: u64) {
        // A reply in hand is worth more than those.
        if self.second_best.is_some() {
            return;
        }
        let seats = self.seats.iter().enumerate();
        let waiting = seats.filter(|(_, seat)| !seat.is_out && seat.tries != [0; 2]);
        let due = waiting.map(|(at, seat)| (seat.retry_at, at)).min();
        let is_stuck = match due {
            Some((at, _)) => at <= now,
            None => self.open.is_empty(),
        };
        let last = if self.is_talking {
            Way::Inside
        } else {
            Way::Answer
        };
        if is_stuck && self.next_move == u64::MAX && self.seek(last, false) {
            self.next_move = now + u64::from(MAX_GUESS);
        }
        match due {
            Some((at, seat)) if at <= now => self.ask(seat, false),
            Some((at, _)) => self.next_move = self.next_move.min(at),
            None => {}
        }
    }

    fn seek(&mut self, last: Way, only_new: bool) -> bool {
        self.task.seek(self.zone, last, only_new)
    }

    /// The servers that have not been asked, the best last.
    fn candidates(&self) -> Vec<Candidate> {
        let (servers, now) = (&self.task.resolver.servers, self.task.now());
        let seated = || self.zone.servers.iter().zip(&self.seats);
        let fresh = seated().enumerate();
        let fresh = fresh.filter(|(_, (_, seat))| !seat.is_out && seat.tries == [0; 2]);
        let mut candidates = Vec::new();
        for (seat, (server, _)) in fresh {
            let health = servers.health(server.address, now);
            let is_lame = servers.is_lame(server.address, &self.zone.zone, now);
            let is_shunned = health.rtt().is_none() && servers.is_shunned(server.address, now);
            if self.second_best.is_some() && health.is_silent() {
                continue;
            }
            let is_poor = is_lame || is_shunned || health.is_silent();
            let asked = seated().filter(|(other, seat)| {
                self.moves > 0 && other.provider == server.provider && seat.tries != [0; 2]
            });
            // A server whose first query is still under way is less likely to be near.
            let unknown = servers.usual_rtt() * if health.wants_probe(now) { 2 } else { 4 } + NEAR;
            let cost = health.rtt().unwrap_or(unknown);
            // Servers that are about as near share the load.
            let jitter = self.task.network.borrow_mut().dice.u32(..cost / 4 + 4);
            candidates.push(Candidate {
                seat,
                is_poor,
                wants_probe: health.wants_probe(now)
                    && !(is_lame || is_shunned || server.is_doubtful),
                rank: (is_poor, server.is_doubtful, asked.count(), cost + jitter),
                health,
            });
        }
        candidates.sort_by_key(|candidate| std::cmp::Reverse(candidate.rank));
        candidates
    }

    /// Measures another server beside a known one, so that no client waits for the experiment.
    fn probe(&mut self, best: &Candidate, others: &[Candidate]) {
        let is_far = best.health.rtt().is_some_and(|rtt| rtt > NEAR);
        let is_worth = |other: &&Candidate| {
            other.wants_probe && (is_far || other.health.is_silent() && !best.is_poor)
        };
        if let Some(other) = others.iter().rev().find(is_worth)
            && !self.task.network.borrow().is_crowded()
            && self.task.budget.has_spare_queries()
        {
            let timing = (self.next_move, self.expected);
            self.ask(other.seat, false);
            (self.next_move, self.expected) = timing;
        }
    }

    /// Asks one server. With `may_swap`, another task's query to any new server does as well.
    pub(super) fn ask(&mut self, seat: usize, may_swap: bool) {
        let (task, now) = (self.task, self.task.now());
        if let Err(failure) = task.spend(Resource::Queries, 1, self.zone.zone.name()) {
            self.spent = Some(failure);
            return;
        }
        let route = self.route(seat);
        let is_new = |other: Route| {
            let seat = self.seat_of(other.server).map(|at| &self.seats[at]);
            other.is_forwarder == route.is_forwarder
                && other.tcp == other.is_encrypted
                && seat.is_some_and(|seat| !seat.is_out && seat.tries == [0; 2])
        };
        let acceptable = |other| other == route || may_swap && is_new(other);
        let mut network = task.network.borrow_mut();
        let joined = network.join(&self.subject, &self.arrivals, acceptable);
        let ticket = joined.unwrap_or_else(|| network.send(&self.subject, route, &self.arrivals));
        drop(network);
        task.note_sending(&self.subject, ticket, self.open.last());
        self.expected = ticket.sent + u64::from(self.stagger(ticket));
        self.next_move = self.expected.max(now.millis);
        self.moves += 1;
        self.open.push(ticket);
        if let Some(at) = self.seat_of(ticket.route.server) {
            let seat = &mut self.seats[at];
            seat.tries[usize::from(ticket.route.tcp)] += 1;
            let earlier = usize::from(seat.tries[0] + seat.tries[1] - 1);
            let earlier = if ticket.route.is_encrypted {
                3 * earlier
            } else {
                earlier
            };
            seat.retry_at = ticket
                .overdue
                .max(ticket.sent + GAPS[earlier.min(GAPS.len() - 1)]);
            seat.is_out |= seat.tries[1] >= TRIES;
        }
    }

    fn route(&self, seat: usize) -> Route {
        let (server, seat) = (self.zone.servers[seat].address, &self.seats[seat]);
        let health = self.task.resolver.servers.health(server, self.task.now());
        let is_encrypted = self.task.resolver.options.stream_only.contains(&server);
        // Some firewalls drop options. Silence is never a reason to go without EDNS and so DNSSEC.
        let misses = health.misses.max(seat.tries[0].into());
        let is_cautious = misses >= u32::from(TRIES - 1) && health.cookie.is_empty();
        let least = if is_cautious { Form::Bare } else { Form::Full };
        Route {
            server,
            tcp: is_encrypted || seat.needs_tcp || seat.tries[0] >= TRIES,
            form: seat.form.max(health.form).max(least),
            is_forwarder: self.zone.is_forward,
            is_encrypted,
        }
    }

    /// How long this query is waited for alone.
    fn stagger(&self, Ticket { route, .. }: Ticket) -> u32 {
        let health = self
            .task
            .resolver
            .servers
            .health(route.server, self.task.now());
        let usual = health.expectation().unwrap_or_else(|| self.guess());
        let usual = if route.tcp && !route.is_encrypted {
            2 * usual
        } else {
            usual
        };
        match route.is_forwarder || route.is_encrypted {
            true if health.is_silent() => STAGGER.0,
            true => usual.clamp(FORWARDER_STAGGER, STAGGER.1),
            false => usual.clamp(STAGGER.0, STAGGER.1),
        }
    }

    /// How long to wait for a server that is not known, which doubles with each that is slower.
    fn guess(&self) -> u32 {
        let usual = self.task.resolver.servers.usual_rtt().max(STAGGER.0);
        (usual << self.moves.min(5)).min(MAX_GUESS)
    }
}
