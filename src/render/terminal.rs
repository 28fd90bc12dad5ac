//! Shows what the server crate has to show.

use std::sync::atomic::AtomicU64;

use zonecut_server::terminal::Terminal;
use zonecut_zonefile::Report;

use super::{progress, report};

pub struct Stderr;

impl Terminal for Stderr {
    fn report(&self, report: &Report) {
        report::print(report);
    }

    fn progress(
        &self,
        what: &str,
        done: &AtomicU64,
        total: &(dyn Fn() -> u64 + Sync),
        work: &mut dyn FnMut(),
    ) {
        progress::during(what, done, total, work);
    }
}
