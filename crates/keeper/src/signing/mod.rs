//! Keeping a zone signed. The signed zone is the one that is stored, so each change is signed before
//! it passes the gate, and nothing is ever served half-signed. Keys are stored before they are used.

use std::sync::atomic::AtomicU64;

use zonecut_dnssec::KeyRing;
use zonecut_wire::{NameBuf, Rtype};
use zonecut_zone::{ChainKind, ChangeSet, Signer, Zone};

use crate::context::Cx;
use crate::gate::{Gate, Keeping, Steps, Version};
use crate::host::{Host, Level, Time};
use crate::parent::Watch;
use crate::problems::Topic;
use crate::tidying::is_much;
use crate::{Attempt, explain};

/// How often a zone's signatures are looked at, and how soon after a failure, in seconds.
const INTERVAL: u64 = 3600;
const RETRY: u64 = 60;

/// Only a zone that is to be signed here has one.
pub struct Signing {
    keys: Keys,
    /// The signatures were looked at on the first date, and need not be until the second.
    rest: (u64, u64),
    pub parent: Watch,
}

enum Keys {
    Absent,
    Unreadable(String),
    Held(KeyRing),
}

impl Signing {
    /// Finds out whether a zone is to be signed. One that has keys stays signed without `sign`,
    /// since its parent may have a DS.
    pub fn find<H: Host>(
        cx: &Cx<'_, H>,
        old: Option<Box<Signing>>,
        zone: Option<&Zone>,
    ) -> Option<Box<Signing>> {
        let is_wanted = cx.config.sign.is_some();
        let keys = match old.map(|old| old.keys) {
            Some(held @ Keys::Held(_)) if is_wanted => held,
            _ => match cx.host.read_keys(cx.id) {
                Ok(Some(ring)) => Keys::Held(ring),
                Ok(None) => is_wanted.then_some(Keys::Absent)?,
                // A folder that cannot be searched is no reason to stop the zones that need no keys.
                Err(_)
                    if !is_wanted
                        && !cx.host.has_keys(cx.id)
                        && !zone.is_some_and(Zone::is_signed) =>
                {
                    return None;
                }
                Err(cause) => Keys::Unreadable(cause),
            },
        };
        Some(Box::new(Signing {
            keys,
            rest: (0, 0),
            parent: Watch::default(),
        }))
    }

    pub fn ring(&self) -> Option<&KeyRing> {
        match &self.keys {
            Keys::Held(ring) => Some(ring),
            Keys::Absent | Keys::Unreadable(_) => None,
        }
    }

    /// Fails if these versions cannot be signed. Keys that are wanting must not be made anew.
    pub fn require<'z, H: Host>(
        &self,
        cx: &Cx<'_, H>,
        zones: impl IntoIterator<Item = &'z Zone>,
    ) -> Attempt {
        let has_keys = |zone: &Zone| zone.is_signed() || zone.apex().rrset(Rtype::DNSKEY).is_some();
        match &self.keys {
            Keys::Unreadable(cause) => Err(cause.clone()),
            Keys::Absent if zones.into_iter().any(has_keys) => Err(format!(
                "the zone has been signed before, but `{}` is missing; restore it, or use `zonecut dnssec import`",
                cx.host.keys_place(cx.id)
            )),
            _ => Ok(()),
        }
    }

    /// Signs a step from `old`, which must be signed.
    pub fn sign_step<H: Host>(
        &self,
        cx: &Cx<'_, H>,
        old: &Zone,
        (next, changes): (Zone, ChangeSet),
    ) -> Attempt<(Zone, ChangeSet)> {
        self.require(cx, [old])?;
        let ring = self.ring().filter(|_| old.is_signed());
        let ring = ring.ok_or("the zone has not been signed yet")?;
        let signer = Signer::new(ring, ChainKind::default(), cx.unix());
        signer
            .sign_changes(old, &next, changes.owners())
            .map_err(explain)
    }

    /// Signs all of a version. The waits of new keys start once that has been published.
    pub fn sign_whole<H: Host>(&mut self, cx: &Cx<'_, H>, zone: &Zone) -> Attempt<Zone> {
        let ring = self.advance(cx, zone)?;
        let signed = signer(cx, &ring, zone).sign_zone(zone, &AtomicU64::new(0));
        self.rest = (0, 0);
        let signed = signed.map_err(explain)?;
        cx.log(
            Level::Info,
            &format!("signed in full, as serial {}", zone.soa().serial),
        );
        Ok(signed)
    }

    /// Stores the keys if `change` changes them, and only then takes them into use.
    pub fn change<H: Host>(
        &mut self,
        cx: &Cx<'_, H>,
        zone: &Zone,
        change: impl FnOnce(&mut KeyRing) -> Attempt,
    ) -> Attempt<KeyRing> {
        self.require(cx, [zone])?;
        let (old, sign) = (self.ring(), cx.config.sign.as_ref());
        let fresh = || sign.map(|sign| KeyRing::new(sign.algorithm.unwrap_or_default()));
        let ring = old.cloned().or_else(fresh);
        let mut ring = ring.ok_or("the zone is not signed here; set `sign = true`, and reload")?;
        change(&mut ring)?;
        // While the zone asks to be signed, a file that has gone is put back.
        if old.is_none_or(|old| old.save() != ring.save())
            || sign.is_some() && !cx.host.has_keys(cx.id)
        {
            cx.host.write_keys(cx.id, &ring)?;
            let stages = |ring: &KeyRing| {
                Vec::from_iter(
                    (ring.keys().iter()).map(|k| format!("{:?} {}", k.key, k.stage.name())),
                )
            };
            if old.map(stages) != Some(stages(&ring)) {
                cx.log(Level::Info, &stages(&ring).join(", "));
            }
        }
        self.keys = Keys::Held(ring.clone());
        Ok(ring)
    }

    /// A date before the last look shows that the clock has been set back.
    pub fn due(&self, now: Time) -> u64 {
        let own = now.millis_at(if now.unix < self.rest.0 {
            0
        } else {
            self.rest.1
        });
        self.parent.due().map_or(own, |other| own.min(other))
    }

    pub fn is_due(&self, unix: u64) -> bool {
        !(self.rest.0..self.rest.1).contains(&unix)
    }

    /// Takes the steps of a roll-over that are due, and signs whatever needs it.
    pub fn renew<H: Host>(
        &mut self,
        cx: &mut Cx<'_, H>,
        gate: &mut Gate<H>,
        keeping: Keeping<'_>,
    ) -> Attempt {
        let result = match gate.zone().cloned() {
            Some(zone) => self.sign_due(cx, gate, &zone, keeping),
            None => self.require(cx, []),
        };
        let now = cx.unix();
        let events = self
            .ring()
            .into_iter()
            .flat_map(KeyRing::keys)
            .filter_map(|key| key.until);
        let next = events
            .filter(|&until| until > now)
            .fold(now + INTERVAL, u64::min);
        self.rest = (now, if result.is_ok() { next } else { now + RETRY });
        match result.clone().err().or_else(|| self.mismatch(cx)) {
            Some(problem) => cx.complain(Topic::Signing, &format!("signing: {problem}")),
            None => cx.problems.clear(Topic::Signing),
        }
        result
    }

    fn advance<H: Host>(&mut self, cx: &Cx<'_, H>, zone: &Zone) -> Attempt<KeyRing> {
        self.change(cx, zone, |ring| {
            ring.advance(cx.unix());
            Ok(())
        })
    }

    fn sign_due<H: Host>(
        &mut self,
        cx: &mut Cx<'_, H>,
        gate: &mut Gate<H>,
        zone: &Zone,
        keeping: Keeping<'_>,
    ) -> Attempt {
        let ring = self.advance(cx, zone)?;
        let signer = signer(cx, &ring, zone);
        // Signatures that came with a file or a transfer may be of other data.
        let survey = (gate.is_made() && !gate.is_overtaken() && signer.fits(zone))
            .then(|| signer.survey(zone));
        let survey = match survey.filter(|survey| !is_much(survey.due.len(), zone)) {
            Some(survey) if survey.due.is_empty() => survey,
            some => {
                let serial = gate.next_serial(cx, Some(zone.soa().serial), None);
                let next = zone.with_serial(serial).map_err(explain)?;
                let (next, steps) = match some {
                    Some(survey) => {
                        let due = survey.due.iter().map(NameBuf::name);
                        let (next, changes) =
                            signer.sign_changes(zone, &next, due).map_err(explain)?;
                        (next, Steps::one(&changes, cx.unix(), "signing"))
                    }
                    None => (self.sign_whole(cx, &next)?, Steps::Whole("signing")),
                };
                let version = Version {
                    zone: next.clone(),
                    steps,
                    is_made: true,
                    tie: gate.tie(),
                    file: None,
                };
                gate.admit(cx, version, keeping)?;
                signer.survey(&next)
            }
        };
        let start = |ring: &mut KeyRing| {
            ring.start_waits(cx.unix(), survey.max_ttl, &survey.in_use);
            Ok(())
        };
        self.change(cx, zone, start).map(drop)
    }

    /// Where the configuration asks for what the keys do not allow.
    fn mismatch<H: Host>(&self, cx: &Cx<'_, H>) -> Option<String> {
        let algorithm = self.ring()?.algorithm();
        match &cx.config.sign {
            None => Some(format!(
                "the zone has keys, and stays signed; set `sign = true`, or once its DS has gone, delete `{}` and reload",
                cx.host.keys_place(cx.id)
            )),
            Some(sign) if sign.algorithm? != algorithm => Some(format!(
                "the zone stays signed with {}, since its algorithm cannot be changed; remove `sign-algorithm`",
                algorithm.name()
            )),
            Some(_) => None,
        }
    }
}

fn signer<'k, H: Host>(cx: &Cx<'_, H>, ring: &'k KeyRing, zone: &Zone) -> Signer<'k> {
    let chain = cx.config.sign.as_ref().map(|sign| sign.chain);
    Signer::new(
        ring,
        chain.or(ChainKind::of(zone)).unwrap_or_default(),
        cx.unix(),
    )
}

/// A change without what is the signer's to make, if there is a signer.
pub fn plain(signing: Option<&Signing>, zone: &Zone, changes: ChangeSet) -> ChangeSet {
    match signing {
        Some(_) => zone.plain(changes),
        None => changes,
    }
}

/// Gives a step its serial, and its signatures if there is a signer.
pub fn finish<H: Host>(
    cx: &Cx<'_, H>,
    gate: &Gate<H>,
    signing: Option<&Signing>,
    old: &Zone,
    step: (Zone, ChangeSet),
) -> Attempt<(Zone, ChangeSet)> {
    let step = gate.stamp(cx, old, step)?;
    match signing {
        Some(signing) => signing.sign_step(cx, old, step),
        None => Ok(step),
    }
}
