//! One key of a zone, and how far each of its three parts has got into caches.

use std::sync::Arc;

use crate::SigningKey;

/// Where a key is in its life, in one word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// Waiting for caches to have it, or to have the signatures of its algorithm.
    Published,
    /// A KSK that waits for its DS at the parent.
    Ready,
    /// In use.
    Active,
    /// Waiting for caches to lose all that depends on it.
    Retired,
}

/// How far a key's DNSKEY record, its signatures on data, or its DS has got.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Presence {
    /// No cache has it.
    #[default]
    Absent,
    /// It is published, and some caches may lack it. A DS is asked for, and may be at the parent.
    Coming,
    /// Every cache that has its RRset has it.
    Present,
    /// It is withdrawn, and some caches may have it.
    Going,
}

/// One key of a zone.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ZoneKey {
    /// The key itself.
    pub key: Arc<SigningKey>,
    /// Its stage.
    pub stage: Stage,
    /// When its stage ends, once that is known. For a ready KSK: from when its DS is safe.
    pub until: Option<u64>,
    pub(super) goal: Goal,
    pub(super) dnskey: Part,
    pub(super) signatures: Part,
    pub(super) ds: Part,
    /// When a ZSK began to sign, or the DS of a KSK was asked for.
    pub(super) since: Option<u64>,
    /// Whether the zone's other signer has yet to publish it.
    pub(super) is_unshared: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Goal {
    Stay,
    /// It goes, and its signatures are replaced as they come up for renewal.
    Fade,
    /// It goes, and its signatures are replaced at once.
    Leave,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Part {
    pub presence: Presence,
    /// When its coming or going ends, once that wait has started.
    pub until: Option<u64>,
}

impl Stage {
    /// Its name.
    pub fn name(self) -> &'static str {
        ["published", "ready", "active", "retired"][self as usize]
    }
}

impl Presence {
    /// Its name.
    pub fn name(self) -> &'static str {
        ["absent", "coming", "present", "going"][self as usize]
    }

    /// Whether it is published now.
    pub fn is_out(self) -> bool {
        matches!(self, Presence::Coming | Presence::Present)
    }
}

impl From<Presence> for Part {
    fn from(presence: Presence) -> Part {
        Part {
            presence,
            until: None,
        }
    }
}

impl Part {
    pub fn is_out(self) -> bool {
        self.presence.is_out()
    }

    pub fn is(self, presence: Presence) -> bool {
        self.presence == presence
    }

    pub fn end_wait(&mut self, now: u64) {
        if self.until.is_some_and(|until| until <= now) {
            *self = match self.is_out() {
                true => Presence::Present.into(),
                false => Presence::Absent.into(),
            };
        }
    }

    /// A wait that began under a date that was ahead is cut back to `end`.
    pub fn start_wait(&mut self, end: u64) {
        if matches!(self.presence, Presence::Coming | Presence::Going) {
            self.until = Some(self.until.map_or(end, |until| until.min(end)));
        }
    }
}

impl ZoneKey {
    pub(super) fn new(key: SigningKey, goal: Goal) -> ZoneKey {
        ZoneKey {
            key: key.into(),
            stage: Stage::Published,
            until: None,
            goal,
            dnskey: Part::default(),
            signatures: Part::default(),
            ds: Part::default(),
            since: None,
            is_unshared: false,
        }
    }

    /// Whether it is meant to stay, and is not on its way out.
    pub fn stays(&self) -> bool {
        self.goal == Goal::Stay
    }

    /// When a ZSK began to sign, or the DS of a KSK was asked for.
    pub fn since(&self) -> Option<u64> {
        self.since
    }

    /// How far its DNSKEY record has got.
    pub fn dnskey(&self) -> Presence {
        self.dnskey.presence
    }

    /// How far its signatures on the zone's data have got.
    pub fn signatures(&self) -> Presence {
        self.signatures.presence
    }

    /// How far its DS has got.
    pub fn ds(&self) -> Presence {
        self.ds.presence
    }

    /// Whether it waits for the zone's other signer to publish it.
    pub fn is_unshared(&self) -> bool {
        self.is_unshared
    }

    /// Whether it signs the sets of keys, or else the zone's data.
    pub(super) fn signs(&self, is_key_set: bool) -> bool {
        match is_key_set {
            true => self.key.is_ksk() && self.dnskey.is_out() && self.key.can_sign(),
            false => self.signatures.is_out(),
        }
    }

    pub(super) fn parts(&self) -> [Part; 3] {
        [self.dnskey, self.signatures, self.ds]
    }

    /// Works out `stage` and `until` from the parts.
    pub(super) fn sum_up(&mut self, zsk_life: Option<u32>) {
        let is_used = self.dnskey.is_out() && (self.ds.is_out() || self.signatures.is_out());
        self.stage = match (self.stays(), self.key.is_ksk(), self.ds.presence) {
            (true, true, Presence::Coming) => Stage::Ready,
            (true, true, Presence::Absent | Presence::Going) => Stage::Published,
            _ if is_used => Stage::Active,
            (true, ..) => Stage::Published,
            (false, ..) => Stage::Retired,
        };
        let waits = self.parts().into_iter().filter_map(|part| part.until);
        self.until = match self.stage {
            Stage::Ready => self.dnskey.until.or(self.since),
            Stage::Active if self.key.is_ksk() || !self.stays() => None,
            Stage::Active => {
                (self.since.zip(zsk_life)).map(|(since, life)| since.saturating_add(life.into()))
            }
            Stage::Published => waits.min(),
            Stage::Retired if self.signatures == Presence::Going.into() => None,
            Stage::Retired => waits.max(),
        };
    }
}
