//! What all the look-ups for one question share, and the errands that run beside them.

use std::cell::{Cell, RefCell};
use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;

use futures_executor::LocalSpawner;
use futures_util::future::{AbortHandle, FutureExt, abortable};
use futures_util::task::LocalSpawnExt;
use zonecut_authority::Catalog;
use zonecut_wire::NameBuf;

use crate::budget::Budget;
use crate::links::Links;
use crate::network::{Network, Sleep};
use crate::packet::Subject;
use crate::{Ask, Resolver, Time};

/// How long one question may take, in milliseconds.
const TIME_LIMIT: u64 = 10_000;

pub struct Work {
    pub resolver: Arc<Resolver>,
    pub network: Rc<RefCell<Network>>,
    pub zones: Catalog,
    /// The zones as the client's view sees them, if `zones` are only those that all views share.
    pub view: Option<Catalog>,
    pub ask: Ask,
    /// Whether no client has asked, and data that is about to expire is to be fetched again.
    pub is_renewal: bool,
    pub began: u64,
    pub whole_budget: Rc<Budget>,
    pub links: Links,
    pub refusals: RefCell<Vec<Refusal>>,
    /// The forward zones for which a fallback has been taken.
    pub doubted: RefCell<Vec<NameBuf>>,
    pub is_sharing_slow: Cell<bool>,
    /// Whether a served zone has said where some name server is, which others may see differently.
    pub is_private: Cell<bool>,
    /// Whether it has met a zone that some clients may not see.
    pub has_met_closed: Cell<bool>,
    /// For a part that is done in an annex: the whole.
    pub whole: Option<Rc<Work>>,
    spawner: LocalSpawner,
    running: RefCell<Vec<AbortHandle>>,
}

/// What a server is not asked again for this question.
pub struct Refusal {
    pub server: SocketAddr,
    /// With none, it is asked nothing.
    pub subject: Option<Rc<Subject>>,
    pub how: String,
}

impl Work {
    pub fn new(
        resolver: Arc<Resolver>,
        network: Rc<RefCell<Network>>,
        spawner: LocalSpawner,
        zones: Catalog,
        (ask, is_renewal): (Ask, bool),
    ) -> Rc<Work> {
        let view = (zones.view() != 0).then(|| zones.clone());
        let zones = view.as_ref().map_or(zones, |view| view.seen_from(0));
        let work = Work::bare(resolver, network, spawner, zones, (ask, is_renewal));
        Rc::new(Work { view, ..work })
    }

    /// A part of this work, with its time and its budget, that has other caches and zones.
    pub fn beside(self: &Rc<Work>, resolver: Arc<Resolver>, zones: Catalog) -> Rc<Work> {
        let (network, spawner) = (self.network.clone(), self.spawner.clone());
        let question = (self.ask.clone(), self.is_renewal);
        Rc::new(Work {
            began: self.began,
            whole_budget: self.whole_budget.clone(),
            is_private: Cell::new(true),
            whole: Some(self.clone()),
            ..Work::bare(resolver, network, spawner, zones, question)
        })
    }

    fn bare(
        resolver: Arc<Resolver>,
        network: Rc<RefCell<Network>>,
        spawner: LocalSpawner,
        zones: Catalog,
        (ask, is_renewal): (Ask, bool),
    ) -> Work {
        let began = network.borrow().now.millis;
        Work {
            resolver,
            network,
            zones,
            view: None,
            ask,
            is_renewal,
            began,
            whole_budget: Budget::new(),
            links: Links::default(),
            refusals: RefCell::default(),
            doubted: RefCell::default(),
            is_sharing_slow: Cell::new(false),
            is_private: Cell::new(false),
            has_met_closed: Cell::new(false),
            whole: None,
            spawner,
            running: RefCell::default(),
        }
    }

    pub fn whole(&self) -> &Work {
        self.whole.as_deref().unwrap_or(self)
    }

    pub fn now(&self) -> Time {
        self.network.borrow().now
    }

    pub fn deadline(&self) -> u64 {
        self.began + TIME_LIMIT
    }

    pub fn sleep(&self, millis: u64) -> Sleep<'_> {
        Sleep::until(&self.network, self.now().millis + millis)
    }

    /// Runs something beside the caller. It may go on after the client has its answer, within the
    /// question's time and budget, so that what it fetches is there for the next one.
    pub fn spawn(&self, errand: impl Future<Output = ()> + 'static) {
        let (errand, handle) = abortable(errand);
        self.whole().running.borrow_mut().push(handle);
        // Spawning fails only once the executor is gone.
        _ = self.spawner.spawn_local(errand.map(drop));
    }

    /// Ends all that was spawned.
    pub fn abort(&self) {
        self.running.take().iter().for_each(AbortHandle::abort);
    }
}
