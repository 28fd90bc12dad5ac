//! What the operations work on.

use std::os::unix::fs::MetadataExt;
use std::sync::{Arc, Mutex};

use arc_swap::ArcSwap;
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;
use zonecut_config::{ApiRules, Process};
use zonecut_net::Identity;

use crate::options::Options;
use crate::services::Service;
use crate::sockets::Serving;
use crate::state_dir::StateDir;

/// A server that answers.
pub struct Server {
    pub(crate) options: Options,
    pub(crate) process: Process,
    pub(crate) program: Program,
    pub(crate) identity: Option<Arc<Identity>>,
    pub(crate) api_rules: ArcSwap<ApiRules>,
    pub(crate) service: Arc<Service>,
    pub(crate) serving: Arc<Mutex<Serving>>,
    pub(crate) state: Option<Arc<StateDir>>,
    pub(crate) reloading: Mutex<()>,
    pub(crate) replacing: Mutex<()>,
    /// Tells that a successor has taken over, and that one has failed to.
    pub(crate) replaced: Arc<Notify>,
    pub(crate) reclaim: Notify,
}

impl Server {
    /// Who may use the API, as of the last reload.
    pub fn api_rules(&self) -> Arc<ApiRules> {
        self.api_rules.load_full()
    }

    pub fn process(&self) -> &Process {
        &self.process
    }
}

/// Tells the file that a process was started from apart from one that has taken its place.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Program(u64, u64, i64);

impl Program {
    pub fn own() -> Program {
        let file = std::env::current_exe().and_then(|path| path.metadata());
        file.map_or_else(
            |_| Program::default(),
            |it| Program(it.ino(), it.size(), it.mtime()),
        )
    }
}
