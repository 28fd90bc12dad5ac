//! Looking for the DS of a KSK that is ready: at all of `parent-servers`, or else in a served zone.

use zonecut_dnssec::{Ds, ZoneKey};
use zonecut_wire::{RecordBuf, Rtype};

use crate::context::Cx;
use crate::errand::{Errand, Job, Report, Ticket};
use crate::host::Host;
use crate::problems::Topic;

/// How often a parent's servers are asked, and how often a served one, in milliseconds.
const INTERVAL: u64 = 300_000;
const SERVED_INTERVAL: u64 = 5000;

#[derive(Default)]
pub enum Watch {
    #[default]
    Idle,
    Until(u64),
    /// So many servers have had the DS, with at most this TTL, and the next is being asked.
    Asking(Ticket, usize, u32),
}

impl Watch {
    pub fn due(&self) -> Option<u64> {
        if let Watch::Until(at) = *self {
            Some(at)
        } else {
            None
        }
    }

    pub fn tick<H: Host>(&mut self, cx: &mut Cx<'_, H>, ready: Option<&ZoneKey>) {
        match *self {
            _ if ready.is_none() => {
                *self = Watch::Idle;
                cx.problems.clear(Topic::Parent);
            }
            Watch::Asking(..) => {}
            Watch::Until(at) if at > cx.millis() => {}
            _ => self.ask(cx, 0, 0),
        }
    }

    /// The TTL of the DS, once every server has shown it.
    pub fn hear<H: Host>(
        &mut self,
        cx: &mut Cx<'_, H>,
        key: &ZoneKey,
        errand: &Errand,
        report: Report<H::Image>,
    ) -> Option<u32> {
        let (done, ttl) = match *self {
            Watch::Asking(ref ticket, done, ttl) if errand.is(ticket) => (done + 1, ttl),
            _ => return None,
        };
        let servers = cx.config.sign.as_ref().map_or(0, |sign| sign.parents.len());
        *self = Watch::Until(
            cx.millis()
                + if servers > 0 {
                    INTERVAL
                } else {
                    SERVED_INTERVAL
                },
        );
        let Report::Ds(records) = report else {
            let cause = report.into_failure().cause;
            cx.complain(Topic::Parent, &format!("cannot ask for the DS: {cause}"));
            return None;
        };
        let zone = cx.id.name.name();
        let is_it = |record: &&RecordBuf| {
            record.rtype == Rtype::DS
                && record.owner.name() == zone
                && Ds::parse(&record.data).is_some_and(|ds| ds.matches(zone, key.key.dnskey()))
        };
        let ttl = records
            .iter()
            .find(is_it)
            .map(|ds| ds.ttl.seconds().max(ttl));
        match ttl {
            Some(ttl) if done < servers => self.ask(cx, done, ttl),
            _ => cx.problems.clear(Topic::Parent),
        }
        ttl.filter(|_| done >= servers)
    }

    fn ask<H: Host>(&mut self, cx: &Cx<'_, H>, done: usize, ttl: u32) {
        let server = cx
            .config
            .sign
            .as_ref()
            .and_then(|sign| sign.parents.get(done));
        *self = Watch::Asking(cx.start(Job::Ds(server.copied())), done, ttl);
    }
}
