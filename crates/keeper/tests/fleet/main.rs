//! A seeded fleet of three servers, on simulated clocks, network and disks.
//!
//! An operator edits, reverts, updates, rolls back, mistypes, signs and fails over, while servers
//! crash, disks fill, the network parts and clocks jump. The rules in `rules.rs` are checked after
//! each event, and once all is calm every copy must agree.
//!
//! `years` has one signer and a caching validator, on the same disks and clocks.
//!
//! `SEEDS=0..100000` runs more seeds than the default. One that fails prints its story.

mod disk;
mod fleet;
mod mishaps;
mod network;
mod node;
mod operator;
mod rules;
mod setup;
mod years;

use fleet::Fleet;

/// How many things happen before it gets calm.
const STEPS: usize = 30;

type Verdict = Result<(), String>;

#[test]
fn the_rules_hold_whatever_happens_and_all_copies_agree_in_the_end() {
    let (mut failed, mut increments, mut updates) = (Vec::new(), 0, 0);
    let seeds = seeds("0..300");
    for seed in seeds.clone() {
        let mut fleet = Fleet::new(seed);
        if let Err(fault) = run(&mut fleet) {
            if failed.is_empty() {
                println!("{}", fleet.story());
            }
            println!("seed {seed}: {fault}");
            failed.push(seed);
        }
        increments += fleet.increments;
        updates += fleet.rules.acknowledged;
    }
    println!("incremental transfers: {increments}, acknowledged updates: {updates}");
    assert_eq!(failed, [0; 0], "replay one with SEEDS=N..N+1");
    // Else the rules would hold for want of cases.
    assert!(seeds.clone().count() < 100 || increments.min(updates) > seeds.count());
}

fn seeds(default: &str) -> std::ops::Range<u64> {
    let text = std::env::var("SEEDS").unwrap_or(default.into());
    let (first, end) = text.split_once("..").expect("write SEEDS=FIRST..END");
    first.parse().unwrap()..end.parse().unwrap()
}

fn run(fleet: &mut Fleet) -> Verdict {
    (0..3).try_for_each(|node| fleet.start(node))?;
    for _ in 0..STEPS {
        match fleet.dice.u8(..10) {
            0..7 => operator::act(fleet),
            _ => mishaps::strike(fleet),
        }?;
        let millis = [0, 0, 30, 300, 2000, 2000, 15_000, 70_000][fleet.dice.usize(..8)];
        fleet.wait(millis)?;
    }
    mishaps::end(fleet)?;
    operator::tidy_up(fleet)?;
    rules::all_agree(fleet)?;
    operator::edit_in_calm(fleet)
}
