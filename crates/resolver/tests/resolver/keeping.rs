//! A cache past one process: over a restart, and shared by a fleet.

use zonecut_resolver::Options;
use zonecut_wire::Name;

use crate::tracing::assert_tells;
use crate::world::*;

const QUESTIONS: [&str; 5] = ["www.a A", "www.a TXT", "none.a A", "alias.a A", "a DS"];

fn started(change: impl FnOnce(&mut Options)) -> World {
    World::with(&signed("alias CNAME www.b.", Chain::Nsec), change)
}

fn warm() -> World {
    let mut world = started(|_| {});
    QUESTIONS
        .iter()
        .for_each(|question| _ = world.ask(question));
    world
}

fn load(world: &World, file: &[u8]) -> Result<usize, String> {
    world.resolver.load_cache(&mut &file[..], world.now)
}

fn standing(world: &World) -> Vec<String> {
    let entries = world.resolver.entries(Name::ROOT).into_iter();
    let mut lines: Vec<_> = entries
        .map(|e| {
            let left = e.remaining(world.now);
            format!(
                "{} {} {} {} {:?} {left}",
                e.name(),
                e.rtype(),
                e.rank,
                e.security,
                e.origin
            )
        })
        .collect();
    lines.sort();
    lines
}

const OTHER_SETTINGS: [fn(&mut Options); 4] = [
    |options| {
        options
            .forwards
            .push((name("c."), vec![(address(9, 1), 53).into()]))
    },
    |options| options.trust_anchors.clear(),
    |options| options.insecure.push(name("b.")),
    |options| options.min_ttl = 5,
];

#[test]
fn a_kept_cache_has_its_ranks_its_security_and_ttls_counted_down() {
    let (mut old, mut new) = (warm(), started(|_| {}));
    let file = old.saved_cache();
    old.wait(20);
    new.epoch += 20;
    new.wait(0);
    load(&new, &file).unwrap();
    assert_eq!(standing(&new), standing(&old));
    for question in QUESTIONS {
        assert_eq!(new.cached(question), old.cached(question));
    }
    new.restart();
    new.wait(300);
    assert_eq!(load(&new, &file), Ok(0));
}

#[test]
fn a_cache_file_of_format_1_opens() {
    let mut world = started(|_| {});
    load(&world, include_bytes!("cache-1")).unwrap();
    assert_eq!(standing(&world).len(), standing(&warm()).len());
    assert_eq!(
        world.cached("www.a A"),
        "NOERROR ad; www.a. 300 A 192.0.2.1"
    );
}

#[test]
fn a_damaged_cache_file_is_dropped_whole() {
    let (file, world) = (warm().saved_cache(), started(|_| {}));
    for at in (0..file.len()).step_by(7) {
        let mut changed = file.clone();
        changed[at] ^= 4;
        assert!(load(&world, &changed).is_err() && load(&world, &file[..at]).is_err());
        assert_eq!(world.resolver.cache_size(), 0);
    }
}

#[test]
fn a_cache_file_from_other_settings_or_a_later_time_is_dropped() {
    let file = warm().saved_cache();
    for change in OTHER_SETTINGS {
        let error = load(&started(change), &file).unwrap_err();
        assert_eq!(error, "it was made with other settings");
    }
    assert!(load(&started(|options| options.cache_size /= 2), &file).is_ok());
    let mut early = started(|_| {});
    early.now.unix -= 60;
    assert!(load(&early, &file).unwrap_err().contains("later time"));
}

#[test]
fn a_fleet_fetches_a_name_once() {
    let (fleet, mut first, mut second) = (Fleet::default(), started(|_| {}), started(|_| {}));
    first.join(&fleet);
    second.join(&fleet);
    first.ask("www.b A");
    assert_tells(
        &mut second,
        "www.b A",
        &["from the shared cache", "rank validated"],
    );
    for question in QUESTIONS {
        assert_eq!(first.ask(question), second.cached(question));
    }
    // The way to a zone is shared too.
    second.ask("www.b TXT");
    assert!(
        !second.questions().contains(&"b. A"),
        "{:?}",
        second.questions()
    );
}

#[test]
fn resolvers_with_other_settings_share_nothing() {
    let (fleet, mut first) = (Fleet::default(), started(|_| {}));
    first.join(&fleet);
    first.ask("www.a A");
    for change in OTHER_SETTINGS {
        let mut other = started(change);
        other.join(&fleet);
        other.ask("www.a A");
        assert_eq!(other.count("www.a. A"), 1);
    }
}

#[test]
fn an_unchecked_address_from_the_fleet_is_no_answer() {
    let root = zone(".", "a NS host.b.").signed(Chain::Nsec);
    let provider = zone("b.", "host A 10.0.1.1").signed(Chain::Nsec);
    let specs = [root, zone("a.", "www A 192.0.2.1"), provider];
    let (fleet, mut first, mut second) = (Fleet::default(), World::new(&specs), World::new(&specs));
    first.join(&fleet);
    second.join(&fleet);
    first.ask("www.a A");
    assert_eq!(second.ask("host.b A"), "NOERROR ad; host.b. 300 A 10.0.1.1");
    assert_eq!(second.count("host.b. A"), 1);
}

#[test]
fn damaged_or_misplaced_values_in_the_shared_cache_are_passed_over() {
    let (fleet, mut world) = (Fleet::default(), started(|_| {}));
    world.join(&fleet);
    let answers = QUESTIONS.map(|question| world.ask(question));
    let (whole, mut dice) = (fleet.borrow().clone(), fastrand::Rng::with_seed(1));
    let (start, mut has_waited) = (world.now, false);
    for round in 0..900 {
        fleet.replace(whole.clone());
        for value in fleet.borrow_mut().values_mut() {
            match round % 3 {
                0 => value.truncate(dice.usize(..value.len())),
                1 => value.clone_from(dice.choice(whole.values()).unwrap()),
                _ => *dice.choice(value).unwrap() = dice.u8(..),
            }
        }
        world.now = start;
        world.restart();
        // A value that is changed and still whole is believed, but must do no other harm.
        let now = QUESTIONS.map(|question| world.ask(question));
        assert!(round % 3 == 2 || now == answers, "{now:?}");
        has_waited |= world.now.millis > start.millis + 10_000;
    }
    assert!(has_waited, "no links have waited for each other");
}

#[test]
fn a_silent_shared_cache_costs_a_miss_five_milliseconds_and_a_hit_nothing() {
    let mut world = started(|_| {});
    world.engine.use_shared_cache();
    assert_tells(&mut world, "alias.a A", &["has not replied in 5 ms"]);
    world.cached("alias.a A");
    assert!(world.now.millis <= 5, "{}", world.now.millis);
}
