//! The counts of each of the last seconds.

use std::collections::VecDeque;
use std::sync::Mutex;

use crate::clock::now;
use crate::lock::lock;
use crate::metrics::{Totals, outcome_name};
use crate::results::{Sample, Stats};

const KEPT: usize = 600;

pub struct Samples {
    started: u64,
    /// The counters at the end of each second, and at the start of the first.
    ends: Mutex<VecDeque<(u64, Totals)>>,
}

impl Default for Samples {
    fn default() -> Samples {
        Samples {
            started: now(),
            ends: Mutex::new([(0, Totals::now())].into()),
        }
    }
}

impl Samples {
    pub fn take(&self, second: u64) {
        let mut ends = lock(&self.ends);
        // The date may have been set back.
        while ends.len() > 1 && ends.back().is_some_and(|it| it.0 >= second) {
            ends.pop_back();
        }
        if ends.len() > KEPT {
            ends.pop_front();
        }
        ends.push_back((second, Totals::now()));
    }

    pub fn after(&self, after: Option<u64>) -> Stats {
        let (ends, now) = (lock(&self.ends), now());
        // A time to come is from before the date was set back.
        let after = after.filter(|&after| after <= now);
        let seconds = ends.iter().zip(ends.iter().skip(1));
        let samples = seconds
            .filter(|(_, end)| Some(end.0) > after)
            .map(|(start, end)| sample(end.0, &start.1, &end.1));
        Stats {
            now,
            started: self.started,
            samples: samples.collect(),
        }
    }

    /// How much a counter has risen in the seconds that are kept.
    pub fn lately(&self, counter: fn(&Totals) -> u64) -> u64 {
        let first = lock(&self.ends).front().map_or(0, |it| counter(&it.1));
        counter(&Totals::now()).saturating_sub(first)
    }
}

fn sample(time: u64, start: &Totals, end: &Totals) -> Sample {
    let rise = |counter: fn(&Totals) -> u64| counter(end).saturating_sub(counter(start));
    let outcomes = (end.outcomes.iter().zip(start.outcomes)).map(|(a, b)| a.saturating_sub(b));
    Sample {
        time,
        queries: outcomes.clone().sum(),
        rcodes: (outcomes.enumerate().filter(|&(_, count)| count > 0))
            .map(|(outcome, count)| (outcome_name(outcome), count))
            .collect(),
        cache_hits: rise(|it| it.cache_hits),
        cache_misses: rise(|it| it.cache_misses),
        blocked: rise(|it| it.blocked),
        waits: rise(|it| it.waits),
        wait_micros: rise(|it| it.wait_micros),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_last_seconds_are_kept_and_their_times_always_rise() {
        let samples = Samples::default();
        let times = || Vec::from_iter(samples.after(None).samples.iter().map(|it| it.time));
        (1..=700).for_each(|second| samples.take(second));
        assert_eq!(times(), Vec::from_iter(101..=700));
        samples.take(103);
        assert_eq!(times(), [101, 102, 103]);
    }
}
