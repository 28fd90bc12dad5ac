//! The server's log, as text or as JSON.

mod queue;
mod slips;

use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use tracing::{error, warn};
use tracing_subscriber::prelude::*;
use zonecut_zonefile::{Report, Severity};

pub(crate) use self::queue::{dropped, flush, serve};
pub(crate) use self::slips::proxy_slip;
use crate::clock::now;

static IS_JSON: AtomicBool = AtomicBool::new(false);

pub(crate) fn start(is_json: bool) {
    let builder = tracing_subscriber::fmt()
        .with_writer(|| queue::Lines)
        .with_target(false)
        .log_internal_errors(false);
    // The libraries below speak of single packets, which anybody can send.
    let own = tracing_subscriber::filter::filter_fn(|event| event.target().starts_with("zonecut"));
    match is_json {
        true => builder.json().flatten_event(true).finish().with(own).init(),
        false => builder.finish().with(own).init(),
    }
    IS_JSON.store(is_json, Ordering::Relaxed);
}

/// Says why the program ends.
pub fn fatal(error: &anyhow::Error) {
    match IS_JSON.load(Ordering::Relaxed) {
        true => error!("{error:#}"),
        false => _ = writeln!(io::stderr(), "error: {error:#}"),
    }
    flush();
}

/// A JSON log gets each problem on a line of its own, and a text log what the terminal makes of them.
pub(crate) fn report(report: &Report) {
    if !IS_JSON.load(Ordering::Relaxed) {
        return queue::report(report);
    }
    for found in &report.diagnostics {
        let place = found.places.first().map(|(place, _)| place);
        let (file, line) = (
            place.map_or(&report.file, |place| &place.file),
            place.map(|place| place.line),
        );
        let (code, help) = (found.code, &found.help);
        match found.severity {
            Severity::Error => error!(code, file, line, help, "{}", found.message),
            Severity::Warning => warn!(code, file, line, help, "{}", found.message),
        }
    }
}

/// Bounds the lines that others can cause.
pub struct Throttle {
    per_second: u8,
    /// The current second, times 256, and the number of lines in it.
    used: AtomicU64,
}

impl Throttle {
    pub const fn new(per_second: u8) -> Throttle {
        Throttle {
            per_second,
            used: AtomicU64::new(0),
        }
    }

    pub fn has_room(&self) -> bool {
        let now = now();
        let take = |used: u64| match used >> 8 == now {
            true => ((used as u8) < self.per_second).then_some(used + 1),
            false => Some(now << 8 | 1),
        };
        self.used
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, take)
            .is_ok()
    }
}
