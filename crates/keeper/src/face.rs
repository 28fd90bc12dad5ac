//! What others see of the zones. It is copied out after each event, so that nobody waits for one.

use std::sync::Arc;

use zonecut_authority::{Access, Acl, Member, Role, Served};
use zonecut_config::ZoneConfig;
use zonecut_store::{Kind, Membership};
use zonecut_zone::{History, Zone};
use zonecut_zonefile::Inputs;

use crate::id::ZoneId;
use crate::sentry::Causes;
use crate::snapshot::{Rules, Snapshot};

/// One zone. A server may have a million, so what few of them need is boxed.
pub struct Face {
    pub config: Arc<ZoneConfig>,
    /// The configuration of a role that it could not change to.
    pub wanted: Option<Arc<ZoneConfig>>,
    pub kind: Kind,
    /// The current version, even if it has expired, and the changes that led to it.
    pub zone: Option<Zone>,
    pub history: History,
    /// The changes that secondaries may get, or `None` while they may get nothing.
    pub offered: Option<History>,
    /// Whether queries are to see it.
    pub is_valid: bool,
    /// Whether they have yet to see it as it is.
    pub is_news: bool,
    /// The count of the gate's changes that it shows.
    pub edition: u32,
    pub is_signed_here: bool,
    /// Whether it has a chain of trust that is watched, and what is wrong with that.
    pub is_guarded: bool,
    pub causes: Causes,
    pub expires: u64,
    pub problem: Option<Box<str>>,
    /// The date and the text of the last refusal of an update.
    pub refusal: Option<Box<(u64, String)>>,
    /// Whether a reload must look at it even if nothing has changed.
    pub wants_reload: bool,
    /// The files, as they were when they were last taken.
    pub inputs: Inputs,
    /// The catalog that it came from.
    pub membership: Option<Box<Membership>>,
    /// If it is a catalog: the members in the last version that was sound.
    pub members: Option<Arc<[Member]>>,
}

/// One zone, for whoever asks.
#[derive(Clone, Debug)]
pub struct Status {
    pub id: ZoneId,
    pub config: Arc<ZoneConfig>,
    pub kind: Kind,
    pub is_serving: bool,
    pub is_signed_here: bool,
    pub zone: Option<Zone>,
    /// When a secondary's copy expires.
    pub expires: Option<u64>,
    pub membership: Option<Membership>,
    pub problem: Option<String>,
    pub causes: Causes,
    pub refusal: Option<(u64, String)>,
}

impl Face {
    pub fn new(config: Arc<ZoneConfig>) -> Face {
        Face {
            config,
            wanted: None,
            kind: Kind::Primary,
            zone: None,
            history: History::default(),
            offered: None,
            is_valid: false,
            is_news: false,
            edition: 0,
            is_signed_here: false,
            is_guarded: false,
            causes: Causes::default(),
            expires: 0,
            problem: None,
            refusal: None,
            wants_reload: true,
            inputs: Inputs::default(),
            membership: None,
            members: None,
        }
    }

    /// The configuration that it was last given.
    pub fn wanted_config(&self) -> Arc<ZoneConfig> {
        self.wanted.as_ref().unwrap_or(&self.config).clone()
    }

    /// What queries are to see.
    pub fn served(&self, id: &ZoneId, rules: &Rules) -> Served {
        let zone = self.zone.clone().filter(|_| self.is_valid);
        let mut served = zone.map_or_else(|| Served::unavailable(id.name.name()), Served::new);
        served.view = rules.number_of(id.view.as_deref());
        served.role = match self.kind {
            Kind::Primary => Role::Primary,
            Kind::Secondary => Role::Secondary,
        };
        (served.access, served.expires) = (self.config.access.clone(), self.expires);
        match &self.offered {
            Some(history) if self.config.ixfr => served.history = history.clone(),
            None if self.is_valid => {
                let mut access = Access::clone(&served.access);
                access.transfer = Acl::default();
                served.access = access.into();
            }
            _ => {}
        }
        served
    }

    pub fn status(&self, id: &ZoneId, snapshot: &Snapshot) -> Status {
        let served = snapshot.get(id);
        let is_serving = served.is_some_and(|served| served.zone().is_some());
        let hidden = (!is_serving && self.is_valid).then_some("it lies below a DNAME");
        Status {
            id: id.clone(),
            config: self.config.clone(),
            kind: self.kind,
            is_serving,
            is_signed_here: self.is_signed_here,
            zone: self.zone.clone(),
            expires: (self.kind == Kind::Secondary && self.zone.is_some()).then_some(self.expires),
            membership: self.membership.as_deref().cloned(),
            problem: self.problem.as_deref().or(hidden).map(String::from),
            causes: self.causes,
            refusal: self.refusal.as_deref().cloned(),
        }
    }
}
