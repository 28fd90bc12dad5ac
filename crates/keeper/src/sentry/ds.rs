//! What the sentry hears of a zone's DS.

use zonecut_dnssec::KeyRing;
use zonecut_wire::RecordBuf;
use zonecut_zone::Zone;

use super::Sentry;
use super::parent::{Sighting, Watch};
use super::shape::{KeyId, Kind, Set, keys_of};
use super::trail::{PROPAGATION, UNKNOWN_TTL};
use crate::context::Cx;
use crate::errand::{Errand, Report};
use crate::host::Host;

impl Sentry {
    /// Has the parent asked again now, and forgets an answer that is on its way.
    pub fn ask_again(&mut self) {
        self.watch = Watch::default();
    }

    /// Asks the parent if that is due, and gives what it has if it is served here.
    pub fn watch<H: Host>(&mut self, cx: &mut Cx<'_, H>, is_eager: bool) -> Option<Sighting> {
        self.watch.tick(cx, is_eager)
    }

    pub fn hear<H: Host>(
        &mut self,
        cx: &mut Cx<'_, H>,
        errand: &Errand,
        report: Report<H::Image>,
    ) -> Option<Sighting> {
        self.watch.hear(cx, errand, report)
    }

    /// Takes the DS records that the parent's servers have. Returns whether they are news.
    pub fn note_seen<H: Host>(&mut self, cx: &Cx<'_, H>, zone: &Zone, sighting: &Sighting) -> bool {
        let keys = keys_of(zone);
        let set = |records: &Vec<RecordBuf>| {
            let ttl = records.iter().map(|record| record.ttl.seconds()).max();
            let data = records.iter().map(|record| &*record.data);
            Set::of_digests(Kind::Ds, zone.origin(), (data, ttl.unwrap_or(0)), &keys)
        };
        let sets = Vec::from_iter(sighting.iter().map(set));
        let ttl = sets.iter().map(|set| set.ttl).max().filter(|&ttl| ttl > 0);
        if let Some(ttl) = ttl.filter(|_| !self.trail.is_ds_seen) {
            let told = (self.trail.entries.iter_mut()).filter(|it| it.set.kind == Kind::Ds);
            told.for_each(|entry| entry.set.ttl = ttl);
        }
        self.note_ds(cx, &sets, true)
    }

    /// The parent has what these keys ask for, by a sighting or else by the operator's word.
    /// Returns for how many seconds its DS may be cached.
    pub fn note_met<H: Host>(&mut self, cx: &Cx<'_, H>, ring: &KeyRing, is_seen: bool) -> u32 {
        let known = self.trail.all(Kind::Ds).map(|entry| entry.set.ttl).max();
        let ttl = known.filter(|&ttl| ttl > 0).unwrap_or(UNKNOWN_TTL);
        let keys = Vec::from_iter(ring.keys().iter().map(|k| k.key.dnskey()));
        let (zone, records) = (cx.id.name.name(), ring.ds(cx.id.name.name()));
        let told = Set::of_digests(
            Kind::Ds,
            zone,
            (records.iter().map(|it| &*it.data), ttl),
            &keys,
        );
        let sets = match is_seen {
            true => self.trail.current(Kind::Ds).cloned().collect(),
            false => vec![told],
        };
        // Nobody may have looked while the parent had these.
        let goes = ring
            .keys()
            .iter()
            .filter(|k| ring.is_ending() || !k.stays());
        let goes = goes.filter(|k| k.ds().is_out());
        let before =
            Vec::from_iter(goes.map(|k| Set::new(Kind::Ds, [KeyId::of(k.key.dnskey())], ttl)));
        self.note_ds(cx, &before, is_seen);
        self.note_ds(cx, &sets, is_seen);
        ttl
    }

    /// Takes the word of keys that are coming into use for what the trail cannot know.
    pub fn note_believed(&mut self, ring: &KeyRing) {
        if self.trail.believe(ring) {
            self.stored = None;
        }
    }

    fn note_ds<H: Host>(&mut self, cx: &Cx<'_, H>, sets: &[Set], is_seen: bool) -> bool {
        self.look(cx);
        let lag = if self.is_own { PROPAGATION } else { 0 };
        let is_kept = |set: &Set| match set.kind {
            Kind::Ds => sets.is_empty(),
            Kind::Asked => self.asked.as_ref().is_some_and(|asked| asked.is_like(set)),
            _ => true,
        };
        // The parent may have had those that were asked for before, with the TTL of its own.
        let ttl = sets.iter().map(|set| set.ttl).max().unwrap_or(0);
        for entry in (self.trail.entries.iter_mut())
            .filter(|it| it.set.kind == Kind::Asked && !is_kept(&it.set))
        {
            entry.set.ttl = entry.set.ttl.max(ttl);
        }
        let is_new = self.trail.replace(sets, is_kept, lag);
        if std::mem::replace(&mut self.trail.is_ds_seen, is_seen) != is_seen || is_new {
            self.stored = None;
        }
        is_new
    }
}
