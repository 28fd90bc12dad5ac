//! One round of asking a zone's primaries in turn (RFC 1034 section 4.3.5, RFC 1995 section 2).

use std::cmp::Ordering;
use std::net::IpAddr;

use zonecut_authority::Transferred;
use zonecut_config::{Peer, Upstream};
use zonecut_wire::rdata::serial_after;
use zonecut_zone::Zone;

use crate::context::Cx;
use crate::errand::{Errand, Failure, Job, Report, Ticket};
use crate::host::Host;

/// What a secondary has, as far as its primaries are concerned.
#[derive(Clone)]
pub enum Holding {
    /// Nothing that counts, so any version will do.
    Nothing,
    /// A version with this serial, which may differ from theirs. No earlier one will do.
    Unconfirmed(u32),
    /// One of their versions.
    Version(Zone),
}

pub struct Round {
    holding: Holding,
    /// The primary that is being asked is the last.
    left: Vec<Peer>,
    ticket: Ticket,
    /// Whether a primary has confirmed or renewed the copy.
    pub is_fresh: bool,
    pub failures: Vec<String>,
}

/// What the primary that was asked has said.
pub enum News {
    /// It has our version, for so many seconds more.
    Same(Option<u32>),
    Version(Transferred, Option<u32>),
    Failure(String),
}

impl Round {
    /// Whoever sent a NOTIFY has the new version for sure (RFC 1996 section 3.11), and goes first.
    pub fn start<H: Host>(
        cx: &Cx<'_, H>,
        upstream: &Upstream,
        holding: Holding,
        hint: Option<IpAddr>,
    ) -> Option<Round> {
        let mut left = upstream.primaries.clone();
        left.sort_by_key(|peer| Some(peer.address.ip()) != hint);
        left.reverse();
        let (ticket, failures) = (Ticket::default(), Vec::new());
        let mut round = Round {
            holding,
            left,
            ticket,
            is_fresh: false,
            failures,
        };
        round.ask(cx, upstream).then_some(round)
    }

    pub fn peer(&self) -> Option<&Peer> {
        self.left.last()
    }

    /// Returns nothing while the same primary is asked something else.
    pub fn hear<H: Host>(
        &mut self,
        cx: &Cx<'_, H>,
        upstream: &Upstream,
        errand: &Errand,
        report: Report<H::Image>,
    ) -> Option<News> {
        if !errand.is(&self.ticket) {
            return None;
        }
        let was_incremental = matches!(errand.job, Job::Transfer { base: Some(_), .. });
        let behind = |serial| News::Failure(format!("its serial {serial} is not later than ours"));
        let is_incremental = match report {
            Report::Serial(serial, left)
            | Report::Transferred(Transferred::Nothing(serial), left) => {
                match (self.compare(serial), &errand.job) {
                    (Ordering::Less, _) => return Some(behind(serial)),
                    (Ordering::Equal, _) => return Some(News::Same(left)),
                    (Ordering::Greater, Job::Serial(_)) => true,
                    (Ordering::Greater, _) if was_incremental => false,
                    (Ordering::Greater, _) => {
                        return Some(News::Failure("it has sent no zone".into()));
                    }
                }
            }
            Report::Transferred(Transferred::Whole(zone), left) => {
                return Some(match self.compare(zone.soa().serial) {
                    Ordering::Less => behind(zone.soa().serial),
                    Ordering::Equal => News::Same(left),
                    Ordering::Greater => News::Version(Transferred::Whole(zone), left),
                });
            }
            Report::Transferred(changed, left) => return Some(News::Version(changed, left)),
            other => match (other.into_failure(), &errand.job) {
                // If UDP does not get through, the request for a transfer asks the same thing.
                (_, Job::Serial(_)) => true,
                (
                    Failure {
                        is_silence: false, ..
                    },
                    _,
                ) if was_incremental => false,
                (failure, _) => return Some(News::Failure(failure.cause)),
            },
        };
        self.transfer(cx, upstream, is_incremental);
        None
    }

    /// Turns to the next primary, which may be further ahead. Returns whether there is one.
    pub fn go_on<H: Host>(&mut self, cx: &Cx<'_, H>, upstream: &Upstream) -> bool {
        self.left.pop();
        self.ask(cx, upstream)
    }

    fn ask<H: Host>(&mut self, cx: &Cx<'_, H>, upstream: &Upstream) -> bool {
        match (self.left.last(), &self.holding) {
            (None, _) => return false,
            // Over TLS, the request for a transfer is the only question.
            (Some(peer), Holding::Version(_) | Holding::Unconfirmed(_))
                if upstream.trust.is_none() =>
            {
                self.ticket = cx.start(Job::Serial(peer.clone()));
            }
            _ => self.transfer(cx, upstream, true),
        }
        true
    }

    fn transfer<H: Host>(&mut self, cx: &Cx<'_, H>, upstream: &Upstream, is_incremental: bool) {
        let base = match &self.holding {
            Holding::Version(zone) if is_incremental && cx.config.ixfr => Some(zone.clone()),
            _ => None,
        };
        if let Some(peer) = self.left.last().cloned() {
            let upstream = Box::new(upstream.clone());
            self.ticket = cx.start(Job::Transfer {
                peer,
                upstream,
                base,
            });
        }
    }

    /// `Greater` if their version is to be taken.
    fn compare(&self, theirs: u32) -> Ordering {
        match &self.holding {
            Holding::Nothing => Ordering::Greater,
            Holding::Unconfirmed(ours) if serial_after(*ours, theirs) => Ordering::Less,
            Holding::Unconfirmed(_) => Ordering::Greater,
            Holding::Version(zone) if zone.soa().serial == theirs => Ordering::Equal,
            Holding::Version(zone) if serial_after(theirs, zone.soa().serial) => Ordering::Greater,
            Holding::Version(_) => Ordering::Less,
        }
    }
}
