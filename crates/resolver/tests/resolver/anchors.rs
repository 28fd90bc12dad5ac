use zonecut_resolver::Resolver;

use crate::world::*;

fn with_root_keys(keys: Vec<Key>) -> [Spec; 3] {
    let mut specs = signed("", Chain::Nsec);
    specs[0].keys = keys;
    specs
}

fn live(world: &mut World, days: u64) {
    for _ in 0..days {
        world.engine.refresh_anchors(&world.served, world.now);
        world.wait(DAY);
    }
}

fn trusts_alone(world: &mut World, key: &str) -> bool {
    world.publish(&with_root_keys(vec![Key::new(key)]));
    world.resolver.flush(name(".").name());
    world.ask("www.a A").starts_with("NOERROR ad")
}

#[test]
fn rfc5011_a_new_key_is_trusted_after_thirty_days() {
    for (days, trusted) in [(29, false), (31, true)] {
        let mut world = World::new(&with_root_keys(vec![Key::new("."), Key::new("new")]));
        live(&mut world, days);
        assert_eq!(world.anchor_changes, 1 + usize::from(trusted));
        assert_eq!(trusts_alone(&mut world, "new"), trusted);
    }
}

#[test]
fn rfc5011_a_key_that_goes_missing_starts_its_wait_again() {
    let both = with_root_keys(vec![Key::new("."), Key::new("new")]);
    let mut world = World::new(&both);
    live(&mut world, 20);
    world.publish(&signed("", Chain::Nsec));
    live(&mut world, 1);
    world.publish(&both);
    live(&mut world, 20);
    assert!(!trusts_alone(&mut world, "new"));
}

#[test]
fn rfc5011_a_revoked_key_stays_revoked_over_a_restart() {
    let start = with_root_keys(vec![Key::new("."), Key::new("new")]);
    let mut world = World::new(&start);
    live(&mut world, 31);
    world.publish(&with_root_keys(vec![
        Key::new("new"),
        Key::new(".").revoked(),
    ]));
    live(&mut world, 1);

    let mut restarted = World::new(&start);
    restarted
        .resolver
        .load_anchors(&world.resolver.save_anchors())
        .unwrap();
    assert!(trusts_alone(&mut restarted, "new") && !trusts_alone(&mut restarted, "."));

    // What was learnt from one anchor does not outlive the operator's choice of another.
    let mut other = World::new(&with_root_keys(vec![Key::new("other")]));
    other
        .resolver
        .load_anchors(&world.resolver.save_anchors())
        .unwrap();
    assert!(trusts_alone(&mut other, "other") && !trusts_alone(&mut other, "new"));
}

#[test]
fn anchor_files_of_format_1_open_and_damaged_ones_change_nothing() {
    let text = include_str!("trust-anchors-1");
    let resolver = Resolver::new(Default::default());
    let before = resolver.save_anchors();
    for damaged in [
        &text[..text.len() - 4],
        &text.replace("valid", "vaild"),
        &text.replace("format 1", "format 12"),
        "",
    ] {
        assert!(resolver.load_anchors(damaged).is_err(), "{damaged}");
        assert_eq!(resolver.save_anchors(), before);
    }
    resolver.load_anchors(text).unwrap();
    assert_eq!(resolver.save_anchors(), text);
}

#[test]
fn rfc8509_the_sentinel_tells_which_root_key_is_trusted() {
    let mut world = World::new(&signed("* A 192.0.2.9", Chain::Nsec));
    let tag = Key::new(".").tag();
    for (word, tag, rest, answers) in [
        ("is", tag, "A", true),
        ("not", tag, "A", false),
        ("is", tag ^ 1, "AAAA", false),
        ("not", tag ^ 1, "A", true),
        ("not", tag, "A +cd", true),
        ("not", tag, "TXT", true),
    ] {
        let answer = world.ask(&format!("root-key-sentinel-{word}-ta-{tag:05}.a {rest}"));
        assert_eq!(answer.starts_with("NOERROR"), answers, "{word} {rest}");
    }
}
