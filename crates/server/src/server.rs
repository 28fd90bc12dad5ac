//! What the operations work on.

use std::sync::{Arc, Mutex};

use zonecut_config::Process;
use zonecut_net::Identity;

use crate::options::Options;
use crate::services::Service;

/// A server that answers.
pub struct Server {
    pub(crate) options: Options,
    pub(crate) process: Process,
    pub(crate) identity: Option<Arc<Identity>>,
    pub(crate) service: Arc<Service>,
    pub(crate) reloading: Mutex<()>,
}
