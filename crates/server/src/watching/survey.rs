//! All that is wrong with the server, its filters and its zones, each with its mend.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use zonecut_config::words;
use zonecut_keeper::{Status, ZoneId};

use crate::clock::now;
use crate::lock::lock;
use crate::metrics::Totals;
use crate::results::{
    Diagnostic, KeyStatus, Notice, Problem, ProblemKind, Problems, Reloaded, SigningStatus,
};
use crate::server::Server;

const MAX_PROBLEMS: usize = 200;

const RELOAD: &str = "last reload";

/// How many of a reload's errors and warnings are kept.
const MAX_NOTICES: usize = 20;

/// The keys of each zone are looked at under its lock, so those of only so many are.
const MAX_SIGNED: usize = 1000;

/// For how many seconds a refused update, transfer or NOTIFY counts as a problem.
const REFUSAL_LIFE: u64 = 600;

/// A look through all zones serves for this many times as long as it took, which bounds its cost.
const REUSE: u32 = 200;
const MAX_REUSE: Duration = Duration::from_secs(30);

/// The words that mends begin with. Messages have theirs after a semicolon.
const OPENINGS: [&str; 31] = [
    "`zonecut", "if", "add", "ask", "check", "correct", "free", "give", "have", "list", "lower",
    "make", "move", "name", "put", "raise", "reload", "remove", "renew", "restart", "restore",
    "run", "see", "set", "sign", "stop", "try", "turn", "use", "wait", "write",
];

/// The counters of what is lost, with what they count and the mend.
type Loss = (&'static str, fn(&Totals) -> u64, &'static str, &'static str);
const LOSSES: [Loss; 4] = [
    (
        "log",
        |it| it.log_losses,
        "lines that the log had no room for",
        "check that its reader keeps up",
    ),
    (
        "query log",
        |it| it.query_log_losses,
        "requests that are missing from the query log",
        "check the free space, the rights and the speed of `query-log`",
    ),
    (
        "dnstap",
        |it| it.tap_losses,
        "exchanges that dnstap had no room for",
        "check that its reader runs and keeps up",
    ),
    (
        "shared cache",
        |it| it.shared_cache_failures,
        "failures of the shared cache",
        "check that it runs and can be reached",
    ),
];

#[derive(Default)]
pub struct Survey {
    /// What the last reload had to say.
    reload: Mutex<Vec<Problem>>,
    /// Those of the zones, and until when they serve.
    zones: Mutex<Option<(Problems, Instant)>>,
}

impl Survey {
    pub fn problems(&self, server: &Server) -> Problems {
        let service = &server.service;
        let mut problems = lock(&self.reload).clone();
        for (subject, counter, what, mend) in LOSSES {
            let count = service.watching.samples.lately(counter);
            let text = format!("{what}: {count} in the last ten minutes; {mend}");
            problems.extend((count > 0).then(|| problem(ProblemKind::Server, subject, &text)));
        }
        for filter in service.filters.status(&service.hub.snapshot()) {
            problems.extend(filter.problem.map(|text| {
                let found = problem(ProblemKind::Filter, &filter.name, &text);
                or_mend(found, "check its source, and refresh the filter")
            }));
        }
        let zones = self.of_zones(server);
        problems.extend(zones.problems);
        let omitted = zones.omitted + problems.len().saturating_sub(MAX_PROBLEMS);
        problems.truncate(MAX_PROBLEMS);
        Problems { problems, omitted }
    }

    pub fn note_reload(&self, result: &anyhow::Result<Reloaded>) {
        *lock(&self.reload) = match result {
            Ok(reloaded) => (reloaded.notices.iter())
                .flat_map(|notice| of_notice(notice, reloaded.is_refused))
                .take(MAX_NOTICES)
                .collect(),
            Err(error) => vec![of_reload(&format!("{error:#}"), "correct that, and reload")],
        };
    }

    fn of_zones(&self, server: &Server) -> Problems {
        let mut known = lock(&self.zones);
        if let Some((problems, _)) = known.as_ref().filter(|it| Instant::now() < it.1) {
            return problems.clone();
        }
        let (began, problems) = (Instant::now(), look_at_zones(server));
        let life = began.elapsed().saturating_mul(REUSE).min(MAX_REUSE);
        *known = Some((problems.clone(), Instant::now() + life));
        problems
    }
}

/// Zones that are not served come first, and mere warnings last.
fn look_at_zones(server: &Server) -> Problems {
    let keeper = &server.service.hub.keeper;
    let is_recent = |it: &&(u64, String)| now().saturating_sub(it.0) < REFUSAL_LIFE;
    let mut zones = keeper.status();
    zones.retain(|it| it.problem.is_some() || !it.is_serving || it.refusal.is_some());
    zones.sort_unstable_by(|a, b| (a.is_serving, &a.id).cmp(&(b.is_serving, &b.id)));
    let mut all = Vec::from_iter(zones.iter().filter_map(of_zone));
    for zone in &zones {
        all.extend(zone.refusal.iter().find(is_recent).map(|(time, text)| {
            let found = about(&zone.id, &format!("at {}, {text}", words::time(*time)));
            or_mend(
                found,
                "if that client is yours, check its key and the zone's lists",
            )
        }));
    }
    for id in keeper.signed_zones().iter().take(MAX_SIGNED) {
        let Ok(status) = keeper.signing_status(id).map(SigningStatus::new) else {
            continue;
        };
        // A DS must wait until caches have the keys.
        let is_early = |key: &KeyStatus| key.state == "ready" && key.until > Some(now());
        let is_due = status.awaits_parent && !status.keys.iter().any(is_early);
        let parent = is_due.then_some(match &*status.goal {
            "secure" => {
                "the parent is not known to have the zone's current DS; give that to the registrar"
            }
            _ => "the parent may still have a DS; have the registrar remove it",
        });
        let texts = status.warnings.iter().map(String::as_str).chain(parent);
        all.extend(texts.map(|text| about(id, text)));
    }
    let omitted = all.len().saturating_sub(MAX_PROBLEMS);
    all.truncate(MAX_PROBLEMS);
    Problems {
        problems: all,
        omitted,
    }
}

fn of_zone(zone: &Status) -> Option<Problem> {
    let text = match (&zone.problem, zone.is_serving) {
        (None, true) => return None,
        (None, false) => "it is not served yet".into(),
        (Some(text), true) => text.clone(),
        (Some(text), false) => format!("it is not served: {text}"),
    };
    let has = |words| text.contains(words);
    let mend = match zone.causes.iter().next() {
        Some(cause) => cause.mend(),
        None if has("below a DNAME") => "remove the DNAME record or the zone",
        None if has("could not notify") => "check that the secondaries run and take its NOTIFY",
        None if has("cannot ask for the DS") => "check that the parent's servers can be reached",
        None if zone.config.upstream().is_some() => {
            "check that its primaries run and let this server transfer it"
        }
        None if has("refused") => "run `zonecut check`, correct what that shows, and reload",
        None => "see the server's log, remove the cause, and reload",
    };
    Some(or_mend(about(&zone.id, &text), mend))
}

/// The errors of zone files are left to their zones.
fn of_notice(notice: &Notice, is_refused: bool) -> Vec<Problem> {
    let error = |file: &str, found: &Diagnostic| {
        let place = found.places.first();
        let place = place.map_or(file.into(), |at| format!("{}:{}", at.file, at.line));
        of_reload(&format!("{place}: {}", found.message), &found.help)
    };
    match notice {
        Notice::Warning(text) if is_refused => {
            vec![of_reload(text, "correct its errors, and reload")]
        }
        Notice::Warning(text) => vec![problem(ProblemKind::Server, RELOAD, text)],
        Notice::Report(report) => (report.diagnostics.iter())
            .filter(|it| is_refused && it.is_error)
            .map(|it| error(&report.file, it))
            .collect(),
    }
}

fn of_reload(cause: &str, mend: &str) -> Problem {
    or_mend(problem(ProblemKind::Server, RELOAD, cause), mend)
}

fn about(id: &ZoneId, text: &str) -> Problem {
    Problem {
        view: id.view.as_deref().map(String::from),
        ..problem(ProblemKind::Zone, &id.name.to_string(), text)
    }
}

/// A text may tell of several causes, each with a mend or without.
fn problem(kind: ProblemKind, subject: &str, text: &str) -> Problem {
    let is_mend = |part: &&str| {
        let first = part.split([' ', ',']).next().unwrap_or_default();
        OPENINGS.contains(&first)
    };
    let mut parts = text.split("; ");
    let first = parts.next();
    let (mends, causes): (Vec<_>, Vec<_>) = parts.partition(is_mend);
    Problem {
        kind,
        subject: subject.into(),
        view: None,
        cause: Vec::from_iter(first.into_iter().chain(causes)).join("; "),
        mend: (!mends.is_empty()).then(|| mends.join("; ")),
    }
}

fn or_mend(mut problem: Problem, mend: &str) -> Problem {
    problem.mend.get_or_insert_with(|| mend.into());
    problem
}
