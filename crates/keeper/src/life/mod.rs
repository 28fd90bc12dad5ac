//! One zone's state machine: its role and the parts that any role has, and which event goes to which.

mod keys;
mod roles;

use std::net::IpAddr;

use zonecut_authority::Refusal;
use zonecut_config::Source;
use zonecut_store::Kind;
use zonecut_wire::{ExtendedError, Rcode};
use zonecut_zone::{ChangeSet, Zone};

pub use self::keys::KeyOrder;
pub use self::roles::Order;
use crate::Attempt;
use crate::announcer::Announcer;
use crate::context::Cx;
use crate::errand::{Errand, Job, Report};
use crate::face::Face;
use crate::gate::Gate;
use crate::host::{Host, Time};
use crate::patch::Revision;
use crate::primary::Primary;
use crate::problems::Topic;
use crate::secondary::{Secondary, Standing};
use crate::signing::{Signing, plain};

const NOT_PRIMARY: Refusal = Refusal::new(
    Rcode::REFUSED,
    ExtendedError::NOT_SUPPORTED,
    "the zone is a secondary here",
);

pub struct Life<H: Host> {
    role: Role,
    gate: Gate<H>,
    signing: Option<Box<Signing>>,
    has_ended: bool,
    announcer: Option<Box<Announcer>>,
}

enum Role {
    /// What is stored for it has not been read yet.
    Unborn,
    Primary(Primary),
    Secondary(Box<Secondary>),
}

impl<H: Host> Default for Life<H> {
    fn default() -> Self {
        Life {
            role: Role::Unborn,
            gate: Gate::default(),
            signing: None,
            has_ended: false,
            announcer: None,
        }
    }
}

impl<H: Host> Life<H> {
    pub fn gate(&mut self) -> &mut Gate<H> {
        &mut self.gate
    }

    pub fn signing(&self) -> Option<&Signing> {
        self.signing.as_deref()
    }

    pub fn update<R: Revision>(
        &mut self,
        cx: &mut Cx<'_, H>,
        updates: &[R],
    ) -> Vec<Result<(), R::Error>> {
        let outcomes = match &self.role {
            Role::Primary(primary) => {
                primary.update(cx, &mut self.gate, self.signing.as_deref(), updates)
            }
            Role::Secondary(_) => Err(NOT_PRIMARY),
            Role::Unborn => Err(Refusal::UNAVAILABLE),
        };
        outcomes.unwrap_or_else(|refusal| vec![Err(refusal.into()); updates.len()])
    }

    /// Returns the serial that has those records now.
    pub fn roll_back(&mut self, cx: &mut Cx<'_, H>, serial: u32, by: &str) -> Attempt<u32> {
        match &mut self.role {
            Role::Primary(primary) if cx.config.source != Source::Catalog => {
                primary.is_apart = true;
                primary.roll_back(cx, &mut self.gate, self.signing.as_deref(), (serial, by))?;
                Ok(self.gate.zone().map_or(serial, |zone| zone.soa().serial))
            }
            _ => Err("only a primary zone that is no catalog can be rolled back".into()),
        }
    }

    /// Whether it has nothing in the store, and no keys.
    pub fn is_just_its_file(&self) -> bool {
        matches!(self.role, Role::Primary(_))
            && self.gate.journal().is_none()
            && self.signing.is_none()
    }

    /// Whether it may be without records that its file has.
    pub fn is_apart(&self) -> bool {
        matches!(&self.role, Role::Primary(primary) if primary.is_apart)
    }

    /// What the live zone has that its file has not, and the reverse.
    pub fn changes_since_file(&self) -> Option<ChangeSet> {
        let (Role::Primary(primary), Some(live)) = (&self.role, self.gate.zone()) else {
            return None;
        };
        let changes = primary.source()?.difference(live, usize::MAX)?;
        Some(plain(self.signing(), live, changes))
    }

    /// Has the primaries asked. With `is_forced`, for the whole zone whatever its serial.
    pub fn refresh(&mut self, cx: &Cx<'_, H>, hint: Option<IpAddr>, is_forced: bool) -> Attempt {
        let (Role::Secondary(secondary), Some(_)) = (&mut self.role, cx.config.upstream()) else {
            return Err("the zone has no primaries; `zonecut reload` reads its file".into());
        };
        secondary.prod(hint);
        if is_forced {
            secondary.standing = Standing::Disowned;
            secondary.restart();
        }
        Ok(())
    }

    pub fn forget_announcements(&mut self, cx: &mut Cx<'_, H>) {
        cx.problems.clear(Topic::Notify);
        self.announcer = None;
    }

    /// Has the current version announced once more.
    pub fn announce_again(&mut self, cx: &Cx<'_, H>) -> Attempt {
        self.announcer = None;
        match (&cx.config.notify, self.announced(cx)) {
            (None, _) => {
                Err("there is nobody to tell; set `notify` or `notify-ns`, and reload".into())
            }
            (_, None) => Err("the zone cannot be transferred now; see `zonecut status`".into()),
            _ => Ok(()),
        }
    }

    pub fn hear(&mut self, cx: &mut Cx<'_, H>, errand: &Errand, report: Report<H::Image>) {
        match (&errand.job, &mut self.role) {
            (Job::Serial(_) | Job::Transfer { .. }, Role::Secondary(secondary)) => secondary.hear(
                cx,
                &mut self.gate,
                self.signing.as_deref_mut(),
                (errand, report),
            ),
            (Job::Serial(_) | Job::Transfer { .. }, _) => {}
            (Job::Notify { .. } | Job::Addresses(_), _) => {
                if let Some((announcer, notify)) = self
                    .announcer
                    .as_mut()
                    .zip(cx.config.clone().notify.as_ref())
                {
                    announcer.hear(cx, notify, errand, report);
                }
            }
            (Job::Tidy { .. }, _) => self.gate.hear_tidying(cx, errand, report),
            (Job::Ds(_), _) => {
                let sighting = self.gate.sentry(cx).hear(cx, errand, report);
                self.see_parent(cx, sighting);
            }
        }
    }

    /// Does all that is due, but for announcing.
    pub fn tick(&mut self, cx: &mut Cx<'_, H>) {
        // A standby has the keys only for the day that it is promoted.
        let is_theirs = self.gate.zone().is_some_and(Zone::is_signed) && !self.gate.is_made();
        if is_theirs
            && self.is_secondary()
            && cx.config.sign.is_none()
            && self.signing.take().is_some()
        {
            cx.problems.clear(Topic::Signing);
        }
        if self
            .signing()
            .is_some_and(|signing| signing.is_due(cx.unix()))
        {
            _ = self.sign(cx);
        }
        // No errand starts during a load, since its zone may not be listed yet.
        if cx.is_batch {
            return self.gate.note(cx);
        }
        self.gate.note(cx);
        self.guard(cx);
        self.gate.tidy(cx);
        if let Role::Secondary(secondary) = &mut self.role {
            secondary.tick(cx, &mut self.gate);
        }
    }

    /// Tells secondaries of the version that has been published.
    pub fn announce(&mut self, cx: &mut Cx<'_, H>) {
        let config = cx.config.clone();
        match config.notify.as_ref().zip(self.announced(cx).cloned()) {
            Some((notify, zone)) => self
                .announcer
                .get_or_insert_default()
                .tick(cx, notify, &zone),
            None => self.forget_announcements(cx),
        }
    }

    /// When something is next due. It follows from the state and the time alone.
    pub fn due(&self, cx: &Cx<'_, H>, now: Time) -> Option<u64> {
        let role = match &self.role {
            Role::Secondary(secondary) => secondary.due(now, cx.config.upstream().is_some()),
            Role::Primary(_) | Role::Unborn => None,
        };
        let announced = cx.config.notify.as_ref().and(self.announced(cx));
        let notify = announced.and_then(|zone| match &self.announcer {
            Some(announcer) => announcer.due(zone.soa().serial),
            None => Some(0),
        });
        let signing = self.signing().map(|signing| signing.due(now));
        let chain = self.gate.guard_due(cx, self.is_eager(cx));
        [role, notify, signing, chain, self.gate.due()]
            .into_iter()
            .flatten()
            .min()
    }

    /// Brings the face up to date.
    pub fn show(&self, cx: &Cx<'_, H>, face: &mut Face) {
        let seen = |face: &Face| {
            (
                face.edition,
                face.offered.is_some(),
                face.is_valid,
                face.expires,
            )
        };
        let before = seen(face);
        (face.kind, face.expires) = match &self.role {
            Role::Secondary(secondary) => (Kind::Secondary, secondary.expiry(cx.host.now())),
            Role::Primary(_) | Role::Unborn => (Kind::Primary, 0),
        };
        if let Some(zone) = self.presentable() {
            (face.zone, face.history) = (Some(zone.clone()), self.gate.history().clone());
            (face.offered, face.edition) = (self.gate.offered().cloned(), self.gate.edition());
        }
        face.is_valid =
            face.zone.is_some() && (face.kind == Kind::Primary || face.expires > cx.unix());
        face.is_news |= seen(face) != before;
        (face.config, face.is_signed_here) =
            (cx.config.clone(), self.signing.is_some() || self.has_ended);
        face.is_guarded = face.is_signed_here || self.gate.is_guarded(cx);
        face.causes = cx.problems.causes().collect();
        face.problem = cx.problems.text();
        // Its keys may have been brought, or deleted to end its signing.
        let minds_keys = |signing: &Signing| {
            signing.held().is_none() || cx.config.sign.is_none() || cx.problems.has(Topic::Chain)
        };
        face.wants_reload =
            cx.problems.wants_reload() || self.signing().is_some_and(minds_keys) || self.is_apart();
    }

    /// Ends a zone that is no longer listed. All that is stored for it stays.
    pub fn close(self, cx: &Cx<'_, H>) {
        self.gate.close(cx);
    }

    /// A version that is to be signed waits for that, and one that has been overtaken for a new serial.
    fn presentable(&self) -> Option<&Zone> {
        let is_ready = |zone: &&Zone| self.signing.is_none() || zone.is_signed();
        self.gate
            .zone()
            .filter(is_ready)
            .filter(|_| !self.gate.is_overtaken())
    }

    fn announced(&self, cx: &Cx<'_, H>) -> Option<&Zone> {
        let is_expired = matches!(&self.role, Role::Secondary(it) if it.is_expired(cx.host.now()));
        self.presentable()
            .filter(|_| !is_expired && self.gate.offered().is_some())
    }
}
