//! Looking for a zone's DS: at all of `parent-servers`, or else in a zone that is served here.

use zonecut_wire::{FoldedName, Name, Record, RecordBuf, Rtype};

use crate::context::Cx;
use crate::errand::{Errand, Job, Report, Ticket};
use crate::host::Host;
use crate::problems::Topic;

/// In milliseconds: how often a parent's servers are asked, and while something waits for them,
/// how often they are asked and how often a served parent is looked at.
const INTERVAL: u64 = 3_600_000;
const EAGER_INTERVAL: u64 = 300_000;
const SERVED_INTERVAL: u64 = 5000;

/// The DS records of each of the parent's servers.
pub type Sighting = Vec<Vec<RecordBuf>>;

#[derive(Default)]
pub struct Watch {
    /// When the parent was last looked at.
    last: Option<u64>,
    /// The server that is being asked, after those in the sighting.
    asking: Option<(Ticket, Sighting)>,
    is_served: bool,
}

impl Watch {
    pub fn due<H: Host>(&self, cx: &Cx<'_, H>, is_eager: bool) -> Option<u64> {
        let interval = match (cx.config.parents.is_empty(), is_eager) {
            _ if self.asking.is_some() => return None,
            (true, _) if !self.is_served => return self.last.is_none().then_some(0),
            (true, true) => SERVED_INTERVAL,
            (false, true) => EAGER_INTERVAL,
            (_, false) => INTERVAL,
        };
        Some(self.last.map_or(0, |last| last + interval))
    }

    /// Starts to ask if that is due. A served parent answers at once.
    pub fn tick<H: Host>(&mut self, cx: &mut Cx<'_, H>, is_eager: bool) -> Option<Sighting> {
        if cx.config.parents.is_empty() {
            cx.problems.clear(Topic::Parent);
            return self.look_here(cx, is_eager);
        }
        if self.due(cx, is_eager).is_some_and(|at| at <= cx.millis()) {
            self.ask(cx, Vec::new());
        }
        None
    }

    fn look_here<H: Host>(&mut self, cx: &Cx<'_, H>, is_eager: bool) -> Option<Sighting> {
        let found = served(cx, cx.id.name.name());
        (self.is_served, self.asking) = (found.is_some(), None);
        // A new alarm after every event would be work for nothing.
        if self.due(cx, is_eager).is_some_and(|at| at <= cx.millis()) {
            self.last = Some(cx.millis());
        }
        found.map(|records| vec![records])
    }

    /// Gives what the servers have, once the last of them has answered.
    pub fn hear<H: Host>(
        &mut self,
        cx: &mut Cx<'_, H>,
        errand: &Errand,
        report: Report<H::Image>,
    ) -> Option<Sighting> {
        let (_, mut sighting) = self.asking.take_if(|(ticket, _)| errand.is(ticket))?;
        self.last = Some(cx.millis());
        let Report::Ds(mut records) = report else {
            let cause = report.into_failure().cause;
            cx.complain(Topic::Parent, &format!("cannot ask for the DS: {cause}"));
            return None;
        };
        records.retain(|record| record.rtype == Rtype::DS && record.owner == cx.id.name);
        sighting.push(records);
        if sighting.len() < cx.config.parents.len() {
            self.ask(cx, sighting);
            return None;
        }
        cx.problems.clear(Topic::Parent);
        Some(sighting)
    }

    fn ask<H: Host>(&mut self, cx: &Cx<'_, H>, sighting: Sighting) {
        let server = cx.config.parents.get(sighting.len());
        self.asking = server.map(|&server| (cx.start(Job::Ds(server)), sighting));
    }
}

/// A parent that is not signed may be a private copy, so the lack of a DS there shows nothing.
fn served<H: Host>(cx: &Cx<'_, H>, zone: Name<'_>) -> Option<Vec<RecordBuf>> {
    let (snapshot, name) = (cx.snapshot.load(), FoldedName::new(zone));
    let parent = snapshot
        .zones_beside(cx.id)
        .choose(&name, Rtype::DS)?
        .zone()?;
    let cut = parent.node(name.name()).filter(|node| node.is_cut())?;
    let records = cut.records().filter(|record| record.rtype == Rtype::DS);
    let records = Vec::from_iter(records.map(Record::to_buf));
    (parent.is_signed() || !records.is_empty()).then_some(records)
}
