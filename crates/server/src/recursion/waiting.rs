//! A request that waits for the resolver, perhaps for several questions in a row.

use std::sync::{Arc, OnceLock};

use zonecut_authority::{Channel, Response};
use zonecut_keeper::Snapshot;
use zonecut_net::Later;
use zonecut_policy::{Found, Guard, Verdict};
use zonecut_resolver::{Ask, Resolution, Resolver};

use super::driver::{Job, Waiter};
use crate::clock::time;
use crate::services::note_hits;
use crate::visit::{Arrival, Visit};

pub struct Waiting {
    ask: Ask,
    found: Found,
    request: Vec<u8>,
    arrival: Arrival,
    /// After a reload its client may have another view, which is not to get what this one has found.
    snapshot: Arc<Snapshot>,
    /// For the logs.
    cause: Option<Arc<OnceLock<Verdict>>>,
    later: Later,
}

impl Waiting {
    pub fn new(
        ask: Ask,
        (request, arrival): (Vec<u8>, Arrival),
        snapshot: Arc<Snapshot>,
        cause: Option<Arc<OnceLock<Verdict>>>,
        later: Later,
    ) -> Waiting {
        Waiting {
            ask,
            found: Found::default(),
            request,
            arrival,
            snapshot,
            cause,
            later,
        }
    }

    pub(super) fn into_job(self) -> Option<Job> {
        Some(Job {
            ask: self.ask.clone(),
            zones: Visit::of(&self.snapshot, &self.request, self.arrival)?
                .zones
                .clone(),
            waiter: Some(Waiter::Client(self.into())),
        })
    }

    /// Puts the request again, so that the reply is framed and signed as any other is. Gives the
    /// next question, if the reply needs one more.
    pub(super) fn go_on(
        mut self,
        resolution: Resolution,
        resolver: &Arc<Resolver>,
        out: &mut [u8],
    ) -> Option<Job> {
        let now = time();
        self.found.add(self.ask.clone(), resolution, now);
        let visit = Visit::of(&self.snapshot, &self.request, self.arrival)?;
        let (asker, mut channel) = (visit.at(resolver, now), Channel::default());
        channel.keepalive = self.later.keepalive();
        let (mut guard, authority) = (
            Guard::new(&asker, &self.found),
            visit.authority().over(channel),
        );
        let response =
            authority.respond_with(Some(&mut guard), &self.request, visit.client, out, &mut ());
        note_hits(&guard, &visit);
        if let Some((cause, verdict)) = self.cause.as_ref().zip(guard.verdict()) {
            _ = cause.set(verdict.clone());
        }
        if let Response::Message(size) = response {
            self.later.send(out[..size].to_vec());
            return None;
        }
        let next = guard.need()?.clone();
        drop((response, guard));
        self.ask = next;
        self.into_job()
    }
}
