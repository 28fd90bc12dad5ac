//! One resolver, and the way to the threads that run its engines.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use tokio::sync::mpsc;
use zonecut_authority::Catalog;
use zonecut_config::Routes;
use zonecut_resolver::{Ask, Resolver};

use super::Waiting;
use super::driver::Job;

/// The threads end once it is dropped and their last question is answered.
pub struct Engines {
    /// That of its [variant](zonecut_config::Variant), or 0.
    pub id: u64,
    pub resolver: Arc<Resolver>,
    pub routes: Routes,
    queues: Vec<mpsc::Sender<Job>>,
    hasher: RandomState,
}

impl Engines {
    pub(super) fn new(
        id: u64,
        resolver: Arc<Resolver>,
        routes: Routes,
        queues: Vec<mpsc::Sender<Job>>,
    ) -> Engines {
        Engines {
            id,
            resolver,
            routes,
            queues,
            hasher: RandomState::new(),
        }
    }

    /// Starts on a client's question, without waiting.
    pub fn resolve(&self, waiting: Waiting) {
        waiting
            .into_job()
            .into_iter()
            .for_each(|job| self.post(job));
    }

    /// Has what is about to expire fetched again.
    #[cold]
    pub fn renew(&self, request: &[u8], zones: &Catalog) {
        if let Some(ask) = Ask::of(request) {
            self.post(Job {
                ask,
                zones: zones.clone(),
                waiter: None,
            });
        }
    }

    /// The same name always goes to the same engine, which can then merge the questions.
    fn post(&self, job: Job) {
        let at = self.hasher.hash_one(&job.ask.name) as usize % self.queues.len();
        _ = self.queues[at].try_send(job);
    }
}
