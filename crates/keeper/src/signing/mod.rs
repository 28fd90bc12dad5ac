//! Keeping a zone signed. The signed zone is the one that is stored, so each change is signed before
//! it passes the gate, and nothing is ever served half-signed.

mod custody;
mod fitting;
mod remarks;

use std::sync::atomic::AtomicU64;

use zonecut_config::SignConfig;
use zonecut_dnssec::{Algorithm, KeyRing};
use zonecut_wire::NameBuf;
use zonecut_zone::{ChainKind, ChangeSet, Signer, Zone};

use self::custody::{Custody, Held};
pub use self::fitting::{Setting, key_records, unreadable};
pub use self::remarks::Remark;
use crate::context::Cx;
use crate::gate::{Gate, Keeping, Steps, Version};
use crate::host::{Host, Level, Time};
use crate::problems::Topic;
use crate::sentry::Maker;
use crate::tidying::is_much;
use crate::{Attempt, explain};

/// How often a zone's signatures are looked at, and how soon after a failure, in seconds.
const INTERVAL: u64 = 3600;
const RETRY: u64 = 60;

const UNSIGNED: &str = "the zone has not been signed yet";

/// Only a zone that is to be signed here has one.
pub struct Signing {
    custody: Custody,
    /// The signatures were looked at on the first date, and need not be until the second.
    rest: (u64, u64),
    /// What has last been said of its source.
    pub remarks: Vec<Remark>,
    /// Whether that source is signed with one of its own keys.
    has_twin: bool,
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
        let has_twin = old.as_ref().is_some_and(|old| old.has_twin);
        let (custody, remarks) = old.map(|old| (old.custody, old.remarks)).unzip();
        let custody =
            custody.filter(|it| it.held().is_some() && (is_wanted || cx.host.has_keys(cx.id)));
        let mut custody = custody.unwrap_or_else(|| Custody::read(cx));
        if custody::is_astray(cx) {
            _ = custody.mind_file(cx);
        }
        // A folder that cannot be searched is no reason to stop the zones that need no keys.
        let needs_none = || !cx.host.has_keys(cx.id) && !zone.is_some_and(Zone::is_signed);
        let has_none = custody.is_absent() || custody.is_unreadable() && needs_none();
        (is_wanted || !has_none).then(|| {
            Box::new(Signing {
                custody,
                rest: (0, 0),
                remarks: remarks.unwrap_or_default(),
                has_twin,
            })
        })
    }

    /// The keys, whether or not they may be used.
    pub fn ring(&self) -> Option<&KeyRing> {
        self.custody.ring()
    }

    /// The keys that are in use.
    pub fn held(&self) -> Option<&KeyRing> {
        self.custody.held()
    }

    /// Fails if a version from this source could not be signed.
    pub fn prepare<H: Host>(
        &mut self,
        cx: &mut Cx<'_, H>,
        gate: &mut Gate<H>,
        source: Option<&Zone>,
    ) -> Attempt {
        let before = self.held().cloned();
        self.custody.prepare(cx, gate, source)?;
        if before.as_ref() != self.held() {
            self.rest = (0, 0);
        }
        Ok(())
    }

    /// Looks a source over. Returns whether there is something else to say of it than before.
    pub fn review<H: Host>(&mut self, cx: &Cx<'_, H>, source: &Zone) -> bool {
        let sign = cx.config.sign.as_deref().cloned().unwrap_or_default();
        let is_own = |ring: &KeyRing| key_records(source).iter().any(|it| ring.owns(it));
        let has_twin = source.is_signed() && !sign.has_others && self.held().is_some_and(is_own);
        if std::mem::replace(&mut self.has_twin, has_twin) != has_twin {
            self.prod();
        }
        let all = |ring| Remark::all(source, ring, sign.chain, sign.validity / 2);
        let remarks = self.held().map(all).unwrap_or_default();
        std::mem::replace(&mut self.remarks, remarks) != self.remarks
    }

    /// Signs a step from `old`, which must be signed.
    pub fn sign_step<H: Host>(
        &self,
        cx: &Cx<'_, H>,
        gate: &mut Gate<H>,
        old: &Zone,
        (next, changes): (Zone, ChangeSet),
    ) -> Attempt<(Zone, ChangeSet)> {
        let ring = self.held().filter(|_| old.is_signed()).ok_or(UNSIGNED)?;
        signer(cx, gate, ring, old)
            .sign_changes(old, &next, changes.owners())
            .map_err(explain)
    }

    /// Signs all of a version. The waits of new keys start once that has been published.
    pub fn sign_whole<H: Host>(
        &mut self,
        cx: &Cx<'_, H>,
        gate: &mut Gate<H>,
        zone: &Zone,
    ) -> Attempt<Zone> {
        let ring = self.held().ok_or(UNSIGNED)?;
        let signed = signer(cx, gate, ring, zone).sign_zone(zone, &AtomicU64::new(0));
        self.rest = (0, 0);
        let signed = signed.map_err(explain)?;
        cx.log(
            Level::Info,
            &format!("signed in full, as serial {}", zone.soa().serial),
        );
        Ok(signed)
    }

    /// Changes the keys, as far as the gate allows. The zone follows at the next renewal.
    pub fn change<H: Host>(
        &mut self,
        cx: &mut Cx<'_, H>,
        gate: &mut Gate<H>,
        change: impl FnOnce(&mut KeyRing) -> Attempt,
    ) -> Attempt {
        self.prepare(cx, gate, None)?;
        let mut ring = self.held().ok_or("the zone is not loaded")?.clone();
        change(&mut ring)?;
        self.rest = (0, 0);
        (self.custody.change(cx, gate, ring, Maker::Step)).map_err(|held| held.text(cx))
    }

    /// Has the keys and the signatures looked at soon.
    pub fn prod(&mut self) {
        self.rest = (0, 0);
    }

    /// A date before the last look shows that the clock has been set back.
    pub fn due(&self, now: Time) -> u64 {
        now.millis_at(if now.unix < self.rest.0 {
            0
        } else {
            self.rest.1
        })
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
        let filed = self.custody.mind_file(cx);
        let mut held = filed.err().map(Held::ByDisk);
        let result = self.prepare(cx, gate, None).and_then(|()| {
            let Some(zone) = gate.zone().cloned() else {
                return Ok(());
            };
            let mut ring = self.held().ok_or(UNSIGNED)?.clone();
            gate.sentry(cx).trail().correct(&mut ring);
            ring.advance(cx.unix());
            // The zone is kept signed with the keys as they are, whatever holds them up.
            held = self
                .custody
                .change(cx, gate, ring, Maker::Step)
                .err()
                .or(held.take());
            self.sign_due(cx, gate, &zone, keeping)
        });
        let now = cx.unix();
        let retry = match &held {
            Some(Held::ByGate(breach)) => breach.until.unwrap_or(now + INTERVAL),
            _ if result.is_ok() && held.is_none() => now + INTERVAL,
            _ => now + RETRY,
        };
        let deadlines = self.held().into_iter().flat_map(KeyRing::deadlines);
        let next = deadlines.chain([retry]).filter(|&date| date > now);
        self.rest = (now, next.fold(now + INTERVAL, u64::min));
        let problem = result.clone().err().or_else(|| Some(held?.text(cx)));
        match problem.or_else(|| self.mismatch(cx)) {
            Some(problem) => cx.complain(Topic::Signing, &format!("signing: {problem}")),
            None => cx.problems.clear(Topic::Signing),
        }
        result
    }

    fn sign_due<H: Host>(
        &mut self,
        cx: &mut Cx<'_, H>,
        gate: &mut Gate<H>,
        zone: &Zone,
        keeping: Keeping<'_>,
    ) -> Attempt {
        let mut ring = self.held().ok_or(UNSIGNED)?.clone();
        let next = |gate: &Gate<H>, cx: &Cx<'_, H>| {
            let serial = gate.next_serial(cx, Some(zone.soa().serial), None);
            zone.with_serial(serial).map_err(explain)
        };
        let version = |gate: &Gate<H>, zone, steps| Version {
            zone,
            steps,
            is_made: true,
            tie: gate.tie(),
            file: None,
        };
        if ring.has_ended() {
            let plain = next(gate, cx)?.unsigned().map_err(explain)?;
            return gate.admit(
                cx,
                version(gate, plain, Steps::Whole("end of signing")),
                keeping,
            );
        }
        let signer = signer(cx, gate, &ring, zone);
        // Signatures that came with a file or a transfer may be of other data.
        let survey = (gate.is_made() && !gate.is_overtaken() && signer.fits(zone))
            .then(|| signer.survey(zone));
        let survey = match survey.filter(|survey| !is_much(survey.due.len(), zone)) {
            Some(survey) if survey.due.is_empty() => survey,
            some => {
                let next = next(gate, cx)?;
                let (next, steps) = match some {
                    Some(survey) => {
                        let due = survey.due.iter().map(NameBuf::name);
                        let (next, changes) =
                            signer.sign_changes(zone, &next, due).map_err(explain)?;
                        (next, Steps::one(&changes, cx.unix(), "signing"))
                    }
                    None => (self.sign_whole(cx, gate, &next)?, Steps::Whole("signing")),
                };
                gate.admit(cx, version(gate, next.clone(), steps), keeping)?;
                signer.survey(&next)
            }
        };
        // The gate's waits must not start later than those of the keys.
        gate.scan(cx);
        let max_ttl = survey.max_ttl.max(gate.sentry(cx).trail().longest_ttl());
        ring.start_waits(cx.unix(), max_ttl, &survey.in_use);
        (self.custody.change(cx, gate, ring, Maker::Here)).map_err(|held| held.text(cx))
    }

    /// Where the configuration asks for what the keys do not give.
    fn mismatch<H: Host>(&self, cx: &Cx<'_, H>) -> Option<String> {
        let (ring, id) = (self.held().filter(|ring| !ring.is_ending())?, cx.id);
        match &cx.config.sign {
            None => Some(format!(
                "the zone has keys, and stays signed; set `sign = true`, or end that with `zonecut dnssec unsign {id}`"
            )),
            Some(_) if self.has_twin && cx.config.upstream().is_some() => Some(
                "its primary signs with the same keys, which will drift apart; remove `sign` here"
                    .into(),
            ),
            Some(sign) if sign.algorithm.is_some_and(|it| ring.algorithms() != [it]) => {
                Some(format!(
                    "the zone is signed with {}, and not as `sign-algorithm` says; `zonecut dnssec roll {id}` changes that",
                    ring.algorithm().name()
                ))
            }
            Some(sign) if sign.chain != chain(ring, sign.chain) => Some(format!(
                "the zone has NSEC until it is no longer signed with rsasha1; `zonecut dnssec roll {id}` sees to that"
            )),
            Some(_) => None,
        }
    }
}

/// Validators that know only algorithm 5 do not know NSEC3 (RFC 5155 section 2).
fn chain(ring: &KeyRing, wanted: ChainKind) -> ChainKind {
    let mut algorithms = ring.keys().iter().map(|k| k.key.algorithm());
    match algorithms.any(|algorithm| algorithm == Algorithm::RsaSha1) {
        true => ChainKind::Nsec,
        false => wanted,
    }
}

fn signer<'k, H: Host>(
    cx: &Cx<'_, H>,
    gate: &mut Gate<H>,
    ring: &'k KeyRing,
    zone: &Zone,
) -> Signer<'k> {
    let sign = cx.config.sign.as_deref();
    let wanted = sign.map(|sign| sign.chain).or(ChainKind::of(zone));
    let validity = sign.map_or_else(|| SignConfig::default().validity, |sign| sign.validity);
    let (latest, doubt) = gate.sentry(cx).date(cx);
    let mut signer = Signer::new(ring, chain(ring, wanted.unwrap_or_default()), latest);
    signer.validity = validity / 4 * 3..validity;
    (signer.renewal, signer.doubt) = (validity / 2, doubt);
    signer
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
    gate: &mut Gate<H>,
    signing: Option<&Signing>,
    old: &Zone,
    step: (Zone, ChangeSet),
) -> Attempt<(Zone, ChangeSet)> {
    let step = gate.stamp(cx, old, step)?;
    match signing {
        Some(signing) => signing.sign_step(cx, gate, old, step),
        None => Ok(step),
    }
}
