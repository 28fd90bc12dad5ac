//! Years in the life of one signed zone, before a validator that caches all it may.
//!
//! An operator rolls keys and algorithms, goes insecure and back, restores keys and stores from
//! backups and moves the zone to new servers, while clocks jump, disks fill and the server crashes.
//! No answer may be bogus, and once all is calm every roll-over must come to its end.

mod operator;
mod validator;
mod world;

use world::{DAY, HOUR, World};

use crate::Verdict;

const STEPS: usize = 220;

#[test]
fn no_answer_is_bogus_in_years_of_roll_overs_restores_imports_and_clock_jumps() {
    let (mut failed, mut days, mut tally) = (Vec::new(), 0, operator::Tally::default());
    let seeds = crate::seeds("0..8");
    for seed in seeds.clone() {
        let mut world = World::new(seed);
        if let Err(fault) = run(&mut world, &mut tally) {
            if failed.is_empty() {
                println!("{}", world.machine.story.lock().unwrap().join("\n"));
            }
            println!("seed {seed}: {fault}");
            failed.push(seed);
        }
        days += world.age() / DAY;
    }
    println!("years: {}, {tally:?}", days / 365);
    assert_eq!(failed, [0; 0], "replay one with SEEDS=N..N+1");
    // Else no answer would be bogus for want of cases.
    let count = seeds.count();
    assert!(count < 8 || tally.values().len() >= 12 && days as usize > 2 * 365 * count);
}

/// Half of the seeds have no restore, import or other signer, and a validator that is strict.
fn run(world: &mut World, tally: &mut operator::Tally) -> Verdict {
    world.start()?;
    for _ in 0..STEPS {
        operator::act(world, tally)?;
        let waits = [
            0,
            600,
            HOUR,
            3 * HOUR,
            DAY,
            2 * DAY,
            4 * DAY,
            8 * DAY,
            22 * DAY,
        ];
        let wait = waits[world.dice.usize(..waits.len())];
        world.wait(wait)?;
    }
    operator::finish(world)
}
