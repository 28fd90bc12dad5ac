use crate::world::*;

#[track_caller]
pub fn assert_tells(world: &mut World, question: &str, phrases: &[&str]) {
    world.engine.start_trace();
    world.ask(question);
    let notes = world.engine.take_trace();
    let lines = notes
        .iter()
        .map(|note| format!("{}{}\n", "  ".repeat(note.depth), note.text));
    let story: String = lines.collect();
    phrases.iter().fold(&story[..], |rest, phrase| {
        rest.split_once(phrase)
            .unwrap_or_else(|| panic!("{phrase}\n{story}"))
            .1
    });
}

#[test]
fn a_trace_has_the_servers_what_was_scrubbed_and_the_chain_of_trust() {
    let mut world = World::new(&signed("", Chain::Nsec));
    world.alter(1, "www.a. A", |reply| {
        reply.additional.extend(forged("ns1.b. A 10.0.6.6"))
    });
    let phrases = [
        "Look up www.a. A",
        "(for .) about a. A",
        "referred to a.",
        "(for a.) about www.a. A",
        "scrubbed ns1.b. A: it is outside",
        "www.a. A is signed by a. key",
        "The chain of trust",
        ". has a trust anchor",
        "a. has a DS",
        "a. has the keys",
        "www.a. A: secure",
    ];
    assert_tells(&mut world, "www.a A", &phrases);
    assert_tells(
        &mut world,
        "other.a A",
        &[
            "known: the servers of a., rank additional, TTL",
            "other.a. does not exist: secure",
        ],
    );
}

#[test]
fn a_trace_names_the_link_that_is_broken() {
    let mut world = World::new(&signed("", Chain::Nsec));
    world.alter(1, "a. DNSKEY", |reply| reply.answer[0].data[9] ^= 1);
    let phrases = [
        "The chain of trust",
        "a. has a DS",
        "a. has the keys",
        "the chain breaks here: no key of a. matches",
    ];
    assert_tells(&mut world, "www.a A", &phrases);

    let mut world = World::new(&plain(""));
    world.intercept(|_, _| Fate::Drop);
    world.ask("www.a A");
    assert_tells(
        &mut world,
        "www.a A",
        &["a cached failure", "ask 10.0.0.", "failed: "],
    );
}

/// Each zone with its state, the numbers of its DS records and keys, and any reason.
fn links(world: &mut World, question: &str) -> Vec<String> {
    world.engine.start_trace();
    world.ask(question);
    let all = world.engine.traced_links().into_iter().map(|it| {
        let (digests, keys) = (it.digests.len(), it.keys.len());
        let reason = it.reason.map_or(String::new(), |text| format!(": {text}"));
        format!("{} {} {digests} {keys}{reason}", it.zone, it.security)
    });
    all.collect()
}

#[test]
fn the_links_of_a_trace_are_the_zones_on_the_way_and_no_other_names() {
    let mut world = World::new(&[
        zone(".", "").signed(Chain::Nsec),
        zone("a.", "").signed(Chain::Nsec),
        zone("b.x.a.", "w.w A 192.0.2.1").signed(Chain::Nsec),
        zone("c.", ""),
        zone("d.c.", "w.w A 192.0.2.2"),
    ]);
    // The second time, the links come from the cache.
    for qtype in ["A", "MX"] {
        assert_eq!(
            links(&mut world, &format!("W.w.b.x.a {qtype}")),
            [". secure 1 1", "a. secure 1 1", "b.x.a. secure 1 1"]
        );
        assert_eq!(
            links(&mut world, &format!("w.w.d.c {qtype}")),
            [
                ". secure 1 1",
                "c. insecure 0 0: its parent has no DS for it",
                "d.c. insecure 0 0"
            ]
        );
    }
    assert_eq!(links(&mut world, "c DS"), [". secure 1 1"]);

    let mut world = World::new(&signed("", Chain::Nsec));
    world.alter(1, "a. DNSKEY", |reply| reply.answer[0].data[9] ^= 1);
    let found = links(&mut world, "www.a A");
    assert!(found[1].starts_with("a. bogus 1 1: no key"), "{found:?}");
}
