//! One zone's keys, between their file and the signer. They are stored before they are used, and
//! neither keys from the file nor a change to them gets into use without the gate's consent.

use xxhash_rust::xxh3::xxh3_64;
use zonecut_dnssec::KeyRing;
use zonecut_wire::Rtype;
use zonecut_zone::{Rrset, Zone};

use super::fitting::{self, Setting};
use crate::Attempt;
use crate::context::Cx;
use crate::gate::Gate;
use crate::host::{Host, Level};
use crate::ledger::Tie;
use crate::problems::Topic;
use crate::sentry::{Breach, Maker, Shape, refuse};

pub struct Custody {
    keys: Keys,
    /// A digest of the file, as it was last read or written.
    file: Option<u64>,
}

enum Keys {
    Absent,
    Unreadable(String),
    /// They may be from a backup, or be the wrong ones.
    Untried(KeyRing),
    Held(KeyRing),
}

impl Custody {
    pub fn read<H: Host>(cx: &Cx<'_, H>) -> Custody {
        let text = cx.host.read_keys(cx.id);
        let file = text.iter().flatten().next().map(|text| digest(text));
        let keys = match text.and_then(|text| text.as_deref().map(KeyRing::load).transpose()) {
            Ok(ring) => ring.map_or(Keys::Absent, Keys::Untried),
            Err(cause) => Keys::Unreadable(fitting::unreadable(&cx.host.keys_place(cx.id), &cause)),
        };
        Custody { keys, file }
    }

    pub fn is_absent(&self) -> bool {
        matches!(self.keys, Keys::Absent)
    }

    pub fn is_unreadable(&self) -> bool {
        matches!(self.keys, Keys::Unreadable(_))
    }

    /// The keys, whether or not they may be used.
    pub fn ring(&self) -> Option<&KeyRing> {
        match &self.keys {
            Keys::Held(ring) | Keys::Untried(ring) => Some(ring),
            Keys::Absent | Keys::Unreadable(_) => None,
        }
    }

    pub fn held(&self) -> Option<&KeyRing> {
        self.ring().filter(|_| matches!(self.keys, Keys::Held(_)))
    }

    /// Gets the keys into use, with what the configuration says. `source` is the zone as it comes
    /// from its file or its primaries, if that is at hand.
    pub fn prepare<H: Host>(
        &mut self,
        cx: &mut Cx<'_, H>,
        gate: &mut Gate<H>,
        source: Option<&Zone>,
    ) -> Attempt {
        let (config, place) = (cx.config.clone(), cx.host.keys_place(cx.id));
        let live = gate.zone().cloned();
        let own = live
            .as_ref()
            .filter(|live| gate.is_made() && live.is_signed());
        // A file that another tool has signed may be older than the keys.
        let is_latest = !gate.is_overtaken() && (gate.is_made() || gate.tie() == Tie::Copy);
        let source = source.or(live.as_ref().filter(|_| own.is_none()));
        let sentry = gate.sentry(cx);
        let setting = Setting {
            sign: config.sign.as_deref(),
            place: &place,
            trail: sentry.trail(),
            source,
            is_overridden: sentry.is_overridden(cx),
            now: cx.unix(),
        };
        let mut ring = match &self.keys {
            Keys::Unreadable(cause) => {
                cx.problems.blame(crate::Cause::Keys, cause);
                return Err(cause.clone());
            }
            Keys::Absent if live.is_none() && source.is_none() => return Ok(()),
            Keys::Absent => (setting.first_keys(own.is_some()))
                .map_err(|breach| refuse(cx, "no keys are made", &breach))?,
            Keys::Untried(ring) | Keys::Held(ring) => ring.clone(),
        };
        setting.apply(&mut ring)?;
        if self.held().is_some() {
            return self
                .change(cx, gate, ring, Maker::Here)
                .map_err(|held| held.text(cx));
        }
        let unfit = |cx: &mut Cx<'_, H>, breach| refuse(cx, &fitting::unfit(&place), &breach);
        let shown = setting.fits_source(&ring, cx.id.name.name());
        if self.is_absent() {
            // Another signer may have to publish them first.
            self.write(cx, &ring)?;
            self.keys = Keys::Untried(ring.clone());
        }
        shown.map_err(|breach| unfit(cx, breach))?;
        let published = live.as_ref().filter(|live| is_latest && live.is_signed());
        if let Some(keys) = published.and_then(|live| live.apex().rrset(Rtype::DNSKEY)) {
            reconcile(cx, &mut ring, keys);
        }
        let shape = Shape::made_by(&ring, cx.id.name.name());
        (gate.sentry(cx).foresee(cx, &shape, Maker::of(&ring)))
            .map_err(|breach| unfit(cx, breach))?;
        gate.sentry(cx).note_believed(&ring);
        self.take(cx, ring)
    }

    /// Takes a change to keys that are held.
    pub fn change<H: Host>(
        &mut self,
        cx: &mut Cx<'_, H>,
        gate: &mut Gate<H>,
        ring: KeyRing,
        maker: Maker,
    ) -> Result<(), Held> {
        let shape = |ring| Shape::made_by(ring, cx.id.name.name());
        let new = shape(&ring);
        if self.held().is_none_or(|old| shape(old).sets != new.sets) {
            (gate.sentry(cx).foresee(cx, &new, maker)).map_err(Held::ByGate)?;
        }
        self.take(cx, ring).map_err(Held::ByDisk)
    }

    /// Looks at the file again. Keys that are in use are put back in it, and others in it are set
    /// aside, since a restart would otherwise find those.
    pub fn mind_file<H: Host>(&mut self, cx: &Cx<'_, H>) -> Attempt {
        let text = cx.host.read_keys(cx.id);
        let file = text.as_ref().map(|text| text.as_deref().map(digest));
        match (self.held().cloned(), file) {
            (_, Ok(file)) if file == self.file && !self.is_unreadable() => {}
            (None, _) => *self = Custody::read(cx),
            // Keys that do not fit the DS are nothing to defend.
            (Some(_), Ok(Some(_))) if is_astray(cx) => *self = Custody::read(cx),
            // Without `sign`, its keys are deleted to end its signing.
            (Some(_), Ok(None)) if cx.config.sign.is_none() => {}
            (Some(_), Err(_)) => {}
            (Some(ring), Ok(file)) => {
                if file.is_some() {
                    let (place, aside) =
                        (cx.host.keys_place(cx.id), cx.host.set_keys_aside(cx.id)?);
                    let text = format!(
                        "`{place}` did not have the keys in use, and is now `{aside}`; to use other keys, stop the server first"
                    );
                    cx.log(Level::Warning, &text);
                }
                self.write(cx, &ring)?;
            }
        }
        Ok(())
    }

    fn take<H: Host>(&mut self, cx: &Cx<'_, H>, ring: KeyRing) -> Attempt {
        if self.ring().is_none_or(|old| *old != ring) {
            self.write(cx, &ring)?;
        }
        self.keys = Keys::Held(ring);
        Ok(())
    }

    fn write<H: Host>(&mut self, cx: &Cx<'_, H>, ring: &KeyRing) -> Attempt {
        let text = ring.save();
        cx.host.write_keys(cx.id, &text)?;
        self.file = Some(digest(&text));
        let stages = |ring: &KeyRing| {
            let keys = ring.keys().iter();
            Vec::from_iter(keys.map(|k| format!("{:?} {}", k.key, k.stage.name())))
        };
        if self.ring().map(stages) != Some(stages(ring)) {
            cx.log(Level::Info, &stages(ring).join(", "));
        }
        Ok(())
    }
}

/// Why a change to the keys has not been made.
pub enum Held {
    ByGate(Breach),
    ByDisk(String),
}

impl Held {
    pub fn text<H: Host>(&self, cx: &mut Cx<'_, H>) -> String {
        match self {
            Held::ByGate(breach) => refuse(cx, "the next step of its keys is held back", breach),
            Held::ByDisk(cause) => cause.clone(),
        }
    }
}

fn reconcile<H: Host>(cx: &Cx<'_, H>, ring: &mut KeyRing, published: Rrset<'_>) {
    let before = ring.keys().len();
    ring.reconcile(&Vec::from_iter(published.data()));
    for k in &ring.keys()[before..] {
        let text = format!(
            "`{}` lacks {:?}, which the zone has, and may be from a backup; that key stays published until no cache needs it",
            cx.host.keys_place(cx.id),
            k.key
        );
        cx.log(Level::Warning, &text);
    }
}

fn digest(text: &str) -> u64 {
    xxh3_64(text.as_bytes())
}

/// Whether the zone that is served does not fit its DS.
pub fn is_astray<H: Host>(cx: &Cx<'_, H>) -> bool {
    cx.problems.has(Topic::Chain) && cx.problems.has_cause(crate::Cause::Ds)
}
