//! Seeded, untidy internets, and two properties that hold in each of them.
//!
//! 1. If a sound path exists within the budget, the client gets the right answer, whatever was
//!    asked before.
//! 2. Altered data never gets AD.
//!
//! `SEEDS=0..100000` runs more of them than the default, and `SEEDS=17..18` replays one.

mod conduct;
mod internet;
mod oracle;
mod weather;

use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::Range;
use std::rc::Rc;

use fastrand::Rng;
use zonecut_wire::{Flags, Message, Rcode};

use self::internet::Internet;
use self::weather::Weather;
use crate::world::*;

/// A question's time, in milliseconds.
const BUDGET: u64 = 10_000;

/// How long a failure, and bogus data, may be remembered (RFC 9520 section 3.2).
const FAILURE_MEMORY: u64 = 60_000;
const BOGUS_MEMORY: u64 = 11_000;

#[test]
fn a_sound_path_gives_the_right_answer_whatever_was_asked_before() {
    let tally = run_seeds(false);
    // Else the property would hold for want of cases.
    assert!(tally.owed * 2 > tally.asked || tally.asked < 1000);
}

#[test]
fn altered_data_never_gets_ad() {
    let tally = run_seeds(true);
    assert!(tally.with_ad * 10 > tally.asked || tally.asked < 1000);
}

#[derive(Debug, Default)]
struct Tally {
    asked: usize,
    /// The questions that had a sound path within the budget.
    owed: usize,
    answered: usize,
    with_ad: usize,
}

fn seeds() -> Range<u64> {
    let text = std::env::var("SEEDS").unwrap_or("0..300".into());
    let (first, end) = text.split_once("..").expect("write SEEDS=FIRST..END");
    first.parse().unwrap()..end.parse().unwrap()
}

fn run_seeds(has_forger: bool) -> Tally {
    let (mut tally, mut failed) = (Tally::default(), Vec::new());
    for seed in seeds() {
        let mut run = Run::new(seed, has_forger);
        if let Err(fault) = run.go(&mut tally) {
            if seeds().count() == 1 {
                println!("{}{}", run.net, run.weather.borrow().log.join("\n"));
            }
            println!("seed {seed}: {fault}");
            failed.push(seed);
        }
    }
    println!("{tally:?}");
    assert_eq!(failed, [0; 0], "replay one with SEEDS=N..N+1");
    tally
}

struct Run {
    net: Rc<Internet>,
    weather: Rc<RefCell<Weather>>,
    world: World,
    dice: Rng,
    /// When each question has last failed.
    failed: HashMap<String, u64>,
}

impl Run {
    fn new(seed: u64, has_forger: bool) -> Run {
        let mut dice = Rng::with_seed(seed);
        let net = Rc::new(Internet::new(&mut dice));
        let weather = Rc::new(RefCell::new(Weather::new(&net, dice.fork(), has_forger)));
        let mut world = net.world(&mut dice);
        let (at, among) = (weather.clone(), net.clone());
        world.intercept(move |sent, reply| at.borrow_mut().carry(&among, sent, reply));
        Run {
            net,
            weather,
            world,
            dice,
            failed: HashMap::new(),
        }
    }

    fn go(&mut self, tally: &mut Tally) -> Result<(), String> {
        for _ in 0..10 {
            self.pass_time();
            let mut owed = HashMap::new();
            for _ in 0..self.dice.usize(1..4) {
                let question = self.net.question(&mut self.dice);
                if !owed.contains_key(&question) {
                    self.weather.borrow_mut().log.push(format!("? {question}"));
                    owed.insert(question.clone(), self.is_owed(&question));
                    self.world.put(&format!("{question} +do"));
                    self.world.wait_millis(self.dice.u64(..40));
                }
            }
            let began = self.world.now.millis;
            for reply in self.world.await_replies(owed.len()) {
                let (name, qtype, _) = &reply.questions[0];
                let question = format!("{name} {qtype}");
                self.judge(&question, &reply, owed[&question], tally)
                    .map_err(|fault| format!("{question} got `{}`: {fault}", brief(&reply)))?;
            }
            if self.world.now.millis > began + BUDGET {
                return Err("a question has outlived its time".into());
            }
        }
        Ok(())
    }

    /// Between questions TTLs run out, servers go and come back, and the resolver restarts.
    fn pass_time(&mut self) {
        let seconds = [0, 0, 0, 0, 1, 5, 25, 61, 280, 301, 1000][self.dice.usize(..11)];
        self.world.wait(seconds);
        if self.dice.u8(..12) == 0 {
            let file = self.world.saved_cache();
            self.world.restart();
            if self.dice.bool() {
                let World { resolver, now, .. } = &self.world;
                resolver.load_cache(&mut &file[..], *now).unwrap();
            }
        }
        let mut weather = self.weather.borrow_mut();
        weather.log.push(format!("at {} ms", self.world.now.millis));
        weather.turn(&self.net, self.world.now.millis);
    }

    fn is_owed(&self, question: &str) -> bool {
        let (now, weather) = (self.world.now.millis, self.weather.borrow());
        let is_recent = |at: &u64, memory| now <= at + memory;
        let mut troubles = self.failed.values().chain(&weather.outage_end);
        let is_remembered = weather.has_liars() && troubles.any(|at| is_recent(at, BOGUS_MEMORY))
            || (self.failed.get(question)).is_some_and(|at| is_recent(at, FAILURE_MEMORY));
        !is_remembered && oracle::time(&self.net, &weather, question) <= BUDGET
    }

    fn judge(
        &mut self,
        question: &str,
        reply: &Message,
        is_owed: bool,
        tally: &mut Tally,
    ) -> Result<(), String> {
        let has_ad = reply.header.flags.has(Flags::AD);
        tally.asked += 1;
        tally.owed += usize::from(is_owed);
        if reply.rcode() == Rcode::SERVFAIL {
            self.failed.insert(question.into(), self.world.now.millis);
            let cause = String::from_utf8_lossy(&reply.opt().unwrap().data[6..]);
            return match is_owed {
                true => Err(format!("there was a sound path: {cause}")),
                false => Ok(()),
            };
        }
        tally.answered += 1;
        tally.with_ad += usize::from(has_ad);
        let truth = oracle::truth(&self.net, question);
        // Nothing protects unsigned data from someone on the path.
        if self.weather.borrow().has_forger && !has_ad && truth.is_secure != Some(true) {
            return Ok(());
        }
        match truth.admits(reply) {
            true => Ok(()),
            false => Err(format!("the truth is {truth:?}")),
        }
    }
}
