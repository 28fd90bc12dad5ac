//! Counters, and their text form for Prometheus.
//!
//! Each thread adds to a set of its own, in cache lines of its own, and a scrape sums them.

use std::fmt::{Display, Write};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::time::Duration;

use zonecut_authority::Limited;
use zonecut_net::Protocol;
use zonecut_wire::Rcode;

/// Beyond this many threads, some share a set.
const SETS: usize = 64;

/// The response codes up to BADCOOKIE, and one for no reply.
const OUTCOMES: usize = 25;

/// The upper bounds of the buckets for upstream time, in milliseconds.
const BUCKETS: [u64; 10] = [1, 5, 10, 25, 50, 100, 250, 500, 1000, 2500];

#[repr(align(128))]
pub struct Counters {
    queries: [[Counter; OUTCOMES]; Protocol::ALL.len()],
    pub truncated: Counter,
    limited: [Counter; 2],
    pub cache_hits: Counter,
    pub cache_misses: Counter,
    pub blocked: Counter,
    waits: Counter,
    wait_micros: Counter,
    pub upstream_failures: Counter,
    upstream: [Counter; BUCKETS.len() + 1],
    upstream_micros: Counter,
    pub shared_cache_entries: Counter,
    pub shared_cache_failures: Counter,
    pub tap_losses: Counter,
    pub query_log_losses: Counter,
    /// The queries that the live log has passed over.
    pub unshown: Counter,
}

/// The sums of some counters at one time.
pub struct Totals {
    pub outcomes: [u64; OUTCOMES],
    pub cache_hits: u64,
    pub cache_misses: u64,
    pub blocked: u64,
    pub waits: u64,
    pub wait_micros: u64,
    pub shared_cache_failures: u64,
    pub log_losses: u64,
    pub tap_losses: u64,
    pub query_log_losses: u64,
}

pub struct Counter(AtomicU64);

static ALL: [Counters; SETS] = [const { Counters::new() }; SETS];

/// This thread's.
#[inline]
pub fn counters() -> &'static Counters {
    static THREADS: AtomicUsize = AtomicUsize::new(0);
    thread_local!(static OWN: &'static Counters = &ALL[THREADS.fetch_add(1, Ordering::Relaxed) % SETS]);
    OWN.with(|own| *own)
}

impl Counter {
    const fn new() -> Counter {
        Counter(AtomicU64::new(0))
    }

    #[inline]
    pub fn add(&self, amount: u64) {
        self.0.fetch_add(amount, Ordering::Relaxed);
    }
}

impl Counters {
    const fn new() -> Counters {
        Counters {
            queries: [const { [const { Counter::new() }; OUTCOMES] }; _],
            truncated: Counter::new(),
            limited: [const { Counter::new() }; _],
            cache_hits: Counter::new(),
            cache_misses: Counter::new(),
            blocked: Counter::new(),
            waits: Counter::new(),
            wait_micros: Counter::new(),
            upstream_failures: Counter::new(),
            upstream: [const { Counter::new() }; _],
            upstream_micros: Counter::new(),
            shared_cache_entries: Counter::new(),
            shared_cache_failures: Counter::new(),
            tap_losses: Counter::new(),
            query_log_losses: Counter::new(),
            unshown: Counter::new(),
        }
    }

    #[inline]
    pub fn query(&self, protocol: Protocol, rcode: Option<Rcode>) {
        let outcome = rcode.map_or(usize::MAX, |rcode| rcode.0.into());
        self.queries[protocol as usize][outcome.min(OUTCOMES - 1)].add(1);
    }

    pub fn limited(&self, how: Limited) {
        self.limited[how as usize].add(1);
    }

    /// For a query that has waited for the resolver.
    pub fn waited(&self, time: Duration) {
        self.waits.add(1);
        self.wait_micros.add(time.as_micros() as u64);
    }

    pub fn upstream(&self, time: Duration) {
        self.upstream[BUCKETS.partition_point(|&bound| Duration::from_millis(bound) < time)].add(1);
        self.upstream_micros.add(time.as_micros() as u64);
    }
}

impl Totals {
    pub fn now() -> Totals {
        let outcome = |outcome: usize| {
            let each = Protocol::ALL.map(|it| sum(|set| &set.queries[it as usize][outcome]));
            each.iter().sum()
        };
        Totals {
            outcomes: std::array::from_fn(outcome),
            cache_hits: sum(|set| &set.cache_hits),
            cache_misses: sum(|set| &set.cache_misses),
            blocked: sum(|set| &set.blocked),
            waits: sum(|set| &set.waits),
            wait_micros: sum(|set| &set.wait_micros),
            shared_cache_failures: sum(|set| &set.shared_cache_failures),
            log_losses: crate::log::dropped(),
            tap_losses: sum(|set| &set.tap_losses),
            query_log_losses: sum(|set| &set.query_log_losses),
        }
    }
}

pub fn unshown() -> u64 {
    sum(|set| &set.unshown)
}

pub fn outcome_name(outcome: usize) -> String {
    match outcome == OUTCOMES - 1 {
        true => "none".into(),
        false => Rcode(outcome as u16).to_string(),
    }
}

/// The text of one scrape.
#[derive(Default)]
pub struct Scrape {
    pub text: String,
    name: &'static str,
}

impl Scrape {
    /// Starts a metric. It is a counter if its name says so.
    pub fn family(&mut self, name: &'static str, help: &str) -> &mut Self {
        self.typed(
            name,
            help,
            if name.ends_with("_total") {
                "counter"
            } else {
                "gauge"
            },
        )
    }

    /// Adds a value to the last metric.
    pub fn sample(&mut self, labels: &[(&str, &str)], value: impl Display) {
        self.part("", labels, value);
    }

    pub fn add_counters(&mut self) {
        self.family(
            "queries_total",
            "Requests, by how they came and the code of their reply, or none.",
        );
        for protocol in Protocol::ALL {
            for outcome in 0..OUTCOMES {
                let (value, rcode) = (
                    sum(|set| &set.queries[protocol as usize][outcome]),
                    Rcode(outcome as u16),
                );
                if value > 0
                    || [
                        Rcode::NOERROR,
                        Rcode::SERVFAIL,
                        Rcode::NXDOMAIN,
                        Rcode::REFUSED,
                    ]
                    .contains(&rcode)
                {
                    let rcode = outcome_name(outcome);
                    self.sample(&[("transport", protocol.name()), ("rcode", &rcode)], value);
                }
            }
        }
        self.family("rate_limited_total", "Replies beyond the rate limit.");
        for (how, action) in [(Limited::Slipped, "slipped"), (Limited::Dropped, "dropped")] {
            self.sample(&[("action", action)], sum(|set| &set.limited[how as usize]));
        }
        for (name, help, value) in [
            (
                "truncated_total",
                "Replies with TC.",
                sum(|set| &set.truncated),
            ),
            (
                "cache_hits_total",
                "Recursive queries that were answered at once.",
                sum(|set| &set.cache_hits),
            ),
            (
                "cache_misses_total",
                "Recursive queries that were not.",
                sum(|set| &set.cache_misses),
            ),
            (
                "upstream_failures_total",
                "Queries to other servers that met an error, or were given up after a second or more.",
                sum(|set| &set.upstream_failures),
            ),
            (
                "shared_cache_entries_total",
                "Entries that the shared cache has given.",
                sum(|set| &set.shared_cache_entries),
            ),
            (
                "shared_cache_failures_total",
                "Connections to the shared cache that failed, and requests that it refused.",
                sum(|set| &set.shared_cache_failures),
            ),
            (
                "log_dropped_total",
                "Lines that the log had no room for.",
                crate::log::dropped(),
            ),
            (
                "dnstap_dropped_total",
                "Exchanges that dnstap had no room for.",
                sum(|set| &set.tap_losses),
            ),
            (
                "query_log_dropped_total",
                "Requests that the query log had no room for.",
                sum(|set| &set.query_log_losses),
            ),
        ] {
            self.family(name, help).sample(&[], value);
        }
        self.typed(
            "upstream_duration_seconds",
            "How long other servers took to reply.",
            "histogram",
        );
        let bounds = BUCKETS
            .iter()
            .map(|&millis| (millis as f64 / 1e3).to_string())
            .chain(["+Inf".into()]);
        let mut count = 0;
        for (bucket, bound) in bounds.enumerate() {
            count += sum(|set| &set.upstream[bucket]);
            self.part("_bucket", &[("le", &bound)], count);
        }
        self.part("_sum", &[], sum(|set| &set.upstream_micros) as f64 / 1e6);
        self.part("_count", &[], count);
    }

    fn typed(&mut self, name: &'static str, help: &str, kind: &str) -> &mut Self {
        self.name = name;
        _ = writeln!(
            self.text,
            "# HELP zonecut_{name} {help}\n# TYPE zonecut_{name} {kind}"
        );
        self
    }

    fn part(&mut self, suffix: &str, labels: &[(&str, &str)], value: impl Display) {
        let label = |(name, text): &(_, &str)| {
            format!(
                "{name}=\"{}\"",
                text.replace('\\', "\\\\")
                    .replace('"', "\\\"")
                    .replace('\n', "\\n")
            )
        };
        let labels = if labels.is_empty() {
            String::new()
        } else {
            format!("{{{}}}", Vec::from_iter(labels.iter().map(label)).join(","))
        };
        _ = writeln!(self.text, "zonecut_{}{suffix}{labels} {value}", self.name);
    }
}

fn sum(counter: impl Fn(&Counters) -> &Counter) -> u64 {
    ALL.iter()
        .map(|set| counter(set).0.load(Ordering::Relaxed))
        .sum()
}
