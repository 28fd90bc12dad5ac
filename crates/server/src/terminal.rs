//! What the program shows for this crate, which renders nothing itself.

use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;

use zonecut_zonefile::Report;

pub trait Terminal: Sync {
    /// Shows a report that belongs in the text log.
    fn report(&self, report: &Report);

    /// Calls `work` once, and may show how it raises `done` towards `total`.
    fn progress(
        &self,
        what: &str,
        done: &AtomicU64,
        total: &(dyn Fn() -> u64 + Sync),
        work: &mut dyn FnMut(),
    );
}

/// A process has one standard error, as it has one log.
static TERMINAL: OnceLock<&dyn Terminal> = OnceLock::new();

/// Nothing is shown until this is called. Only the first call counts.
pub fn attach(terminal: &'static dyn Terminal) {
    _ = TERMINAL.set(terminal);
}

pub(crate) fn report(report: &Report) {
    if let Some(terminal) = TERMINAL.get() {
        terminal.report(report);
    }
}

/// Runs `work`, which raises `done` towards `total`.
pub(crate) fn during<T>(
    what: &str,
    done: &AtomicU64,
    total: impl Fn() -> u64 + Sync,
    work: impl Fn() -> T,
) -> T {
    let mut result = None;
    if let Some(terminal) = TERMINAL.get() {
        terminal.progress(what, done, &total, &mut || result = Some(work()));
    }
    result.unwrap_or_else(work)
}
