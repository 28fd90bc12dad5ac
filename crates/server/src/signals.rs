//! What the signals do before the server is there to heed them.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGUSR2, SIGXFSZ};
use signal_hook::flag;

static IS_STARTING: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| Arc::new(true.into()));
static HAS_HUNG_UP: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// From now on SIGHUP is noted, and SIGTERM and SIGINT end the process with status 0.
pub fn guard() {
    _ = flag::register(SIGHUP, HAS_HUNG_UP.clone());
    for signal in [SIGTERM, SIGINT] {
        _ = flag::register_conditional_shutdown(signal, 0, IS_STARTING.clone());
    }
    // Passing the limit on file size is then an error like a full disk. Scripts that were written
    // for other servers send the other two.
    for signal in [SIGXFSZ, SIGUSR1, SIGUSR2] {
        _ = flag::register(signal, Arc::default());
    }
}

/// The runtime heeds them from now on. Returns whether a reload has been asked for meanwhile.
pub(crate) fn hand_over() -> bool {
    IS_STARTING.store(false, Ordering::SeqCst);
    HAS_HUNG_UP.load(Ordering::SeqCst)
}
