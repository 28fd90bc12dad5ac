//! Many questions for one zone, in an engine with room for 50.

use crate::world::*;

/// The servers of `b.` take this long over each of its names.
fn slowed(mut world: World, millis: u64) -> World {
    _ = ["www.a A", "www.b A"].map(|question| world.ask(question));
    world.intercept(move |sent, _| match sent.question.ends_with(".b. A") {
        true => Fate::Delay(millis),
        false => Fate::Deliver,
    });
    world
}

/// Asks for a new name below `b.` every 10 ms, and returns the most that were pending.
fn flood(world: &mut World, count: usize) -> usize {
    let ask = |n| {
        world.put(&format!("n{n}.b A"));
        world.wait_millis(10);
        world.engine.pending()
    };
    (0..count).map(ask).max().unwrap()
}

#[test]
fn a_slow_zone_leaves_room_for_the_others() {
    let mut world = slowed(World::new(&plain("")), 900);
    assert!(flood(&mut world, 500) <= 20);
    assert_eq!(world.engine.full_until(), 0);
    let replies = Vec::from_iter(world.await_replies(0).iter().map(brief));
    assert!(replies.iter().filter(|it| *it == "NXDOMAIN").count() > 50);
    let before = world.now.millis;
    assert_eq!(world.ask("no.a A"), "NXDOMAIN");
    assert_eq!(world.now.millis, before);
}

#[test]
fn a_question_that_is_turned_away_is_told_why_and_may_come_again() {
    let mut world = slowed(World::new(&plain("")), 900);
    flood(&mut world, 40);
    world.await_replies(0);
    let (code, text) = world.error("late.b A");
    assert_eq!(code, 22);
    assert_eq!(text, "too many questions are waiting for the servers of b.");
    assert_eq!(world.count("late.b. A"), 0);
    world.wait(1);
    world.await_replies(0);
    assert_eq!(world.ask("late.b A"), "NXDOMAIN");
}

#[test]
fn a_burst_for_a_quick_zone_may_take_all_the_room() {
    let mut world = slowed(World::new(&plain("")), 30);
    (0..50).for_each(|n| world.put(&format!("n{n}.b A")));
    let replies = world.await_replies(50);
    assert!(replies.iter().all(|reply| brief(reply) == "NXDOMAIN"));
}

#[test]
fn zones_behind_the_same_forwarder_are_told_apart() {
    let specs = [zone(".", "www.a A 192.0.2.1; www.b A 192.0.2.2")];
    let world = World::with(&specs, |options| {
        let servers = vec![(address(0, 1), 53).into()];
        options.forwards.push((name("."), servers));
    });
    let mut world = slowed(world, 900);
    assert!(flood(&mut world, 40) <= 20);
    world.await_replies(0);
    assert_eq!(world.ask("no.a A"), "NXDOMAIN");
}
