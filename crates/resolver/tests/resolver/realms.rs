//! Whose word counts: a served zone's, a forward or stub zone's, or the public tree's.

use std::net::IpAddr;

use zonecut_resolver::Options;
use zonecut_wire::{Flags, Rcode};

use crate::tracing::assert_tells;
use crate::world::*;

const PRIVATE: &str = "NOERROR; www.corp.a. 300 A 10.9.9.9";

/// The public tree with more in `a.`, and beside it `corp.a.` at 10.0.9.1 and its child at 10.0.8.1.
fn company(more: &str, change: impl FnOnce(&mut Options)) -> World {
    let mut world = World::with(&signed(more, Chain::Nsec), |options| {
        let servers = vec![(address(9, 1), 53).into()];
        options.forwards.push((name("corp.a."), servers));
        options.insecure.push(name("corp.a."));
        change(options);
    });
    let text = "@ A 10.9.9.1; www A 10.9.9.9; kid NS ns.kid; ns.kid A 10.0.8.1";
    let zones = [
        (9, zone("corp.a.", text)),
        (8, zone("kid.corp.a.", "www A 10.8.8.8")),
    ];
    for (index, spec) in zones {
        world.servers.insert(address(index, 1), catalog(&[spec], 0));
    }
    world
}

fn with_fallback(options: &mut Options) {
    options.fallbacks.push(name("corp.a."));
}

fn servers_asked(world: &World, question: &str) -> Vec<IpAddr> {
    let sent = world.sent.iter().filter(|sent| sent.question == question);
    sent.map(|sent| sent.server).collect()
}

#[test]
fn the_public_tree_never_answers_for_a_forward_zone() {
    for public in ["", "corp CNAME www", "* A 192.0.2.7", "corp DNAME b."] {
        for first in ["corp.a DS", "corq.a A", "coro.a A", "a DNAME"] {
            let mut world = company(public, |_| {});
            world.ask(first);
            assert_eq!(world.ask("www.corp.a A"), PRIVATE, "{public}, {first}");
            assert_eq!(world.ask("corp.a A"), "NOERROR; corp.a. 300 A 10.9.9.1");
        }
    }
}

#[test]
fn a_public_alias_into_a_forward_zone_ends_at_its_forwarder() {
    let mut world = company("in CNAME www.corp; www.corp A 192.0.2.66", |_| {});
    assert!(world.ask("in.a A").ends_with("www.corp.a. 300 A 10.9.9.9"));
}

#[test]
fn a_forwarder_has_no_say_outside_its_zone() {
    let mut world = company("", |_| {});
    world.alter(9, "www.corp.a. A", |reply| {
        reply.answer = forged("www.corp.a. CNAME www.b.; www.b. A 10.6.6.6")
    });
    assert!(
        world
            .ask("www.corp.a A")
            .ends_with("www.b. 300 A 192.0.2.2")
    );
}

#[test]
fn a_private_zone_below_a_signed_one_is_told_to_be_insecure() {
    let mut world = company("", |options| options.insecure.clear());
    let (_, text) = world.error("www.corp.a A");
    assert!(text.contains("list that in `insecure`"), "{text}");
}

#[test]
fn a_stub_zones_referrals_are_followed_and_a_forwarders_are_not() {
    let mut world = company("", |options| options.stubs.push(name("corp.a.")));
    let phrases = [
        "corp.a. is a stub zone",
        "referred to kid.corp.a.",
        "ask 10.0.8.1",
    ];
    assert_tells(&mut world, "www.kid.corp.a A", &phrases);
    assert!(world.cached("www.kid.corp.a A").ends_with("10.8.8.8"));
    assert!(!world.sent[0].message.header.flags.has(Flags::RD));

    let (_, text) = company("", |_| {}).error("www.kid.corp.a A");
    assert!(text.contains("gave a referral"), "{text}");
}

#[test]
fn a_fallback_stands_in_only_while_the_forwarder_fails() {
    let mut world = company("www.corp A 192.0.2.66", with_fallback);
    assert_eq!(world.ask("none.corp.a A"), "NXDOMAIN");
    assert_eq!(servers_asked(&world, "none.corp.a. A"), [address(9, 1)]);

    world.alter(9, "www.corp.a. A", |reply| empty(reply, Rcode::SERVFAIL));
    assert_tells(&mut world, "www.corp.a A", &["so the fallback is taken"]);
    assert_eq!(
        world.cached("www.corp.a A"),
        "NOERROR; www.corp.a. 30 A 192.0.2.66"
    );
    world.intercept(|_, _| Fate::Deliver);
    assert!(world.ask("corp.a A").ends_with("10.9.9.1"));
    world.wait(30);
    assert_eq!(world.ask("www.corp.a A"), PRIVATE);
}

#[test]
fn a_dead_forwarder_holds_up_its_fallback_only_once() {
    let mut world = company("*.corp A 192.0.2.66", with_fallback);
    world.servers.remove(&address(9, 1));
    assert!(world.ask("x.corp.a A").ends_with("192.0.2.66"));
    let before = world.now.millis;
    assert!(world.ask("y.corp.a A").ends_with("192.0.2.66"));
    assert_eq!((before, world.now.millis - before), (4000, 300));
}

#[test]
fn a_slow_forwarder_still_wins_when_the_fallback_leads_nowhere() {
    let mut world = company("", with_fallback);
    world.intercept(|sent, _| match is_to(sent, 9) {
        true => Fate::Delay(6000),
        false => Fate::Drop,
    });
    assert_eq!(world.ask("www.corp.a A"), PRIVATE);
}

#[test]
fn private_reverse_names_go_to_the_roots_forwarders_only_on_request() {
    for is_asked in [false, true] {
        let specs = [zone(".", "9.9.9.10.in-addr.arpa. PTR www.corp.a.")];
        let mut world = World::with(&specs, |options| {
            let servers = vec![(address(0, 1), 53).into()];
            options.forwards.push((name("."), servers));
            options.private_reverse = is_asked;
        });
        let answer = world.ask("9.9.9.10.in-addr.arpa PTR");
        assert_eq!(answer.ends_with("www.corp.a."), is_asked, "{answer}");
        assert!(
            world
                .ask("1.0.0.127.in-addr.arpa PTR")
                .ends_with("localhost.")
        );
        assert_eq!(world.sent.len(), usize::from(is_asked));
    }
}

#[test]
fn what_was_cached_from_the_public_tree_yields_to_a_served_delegation() {
    let mut world = World::new(&plain("www.kid.corp A 192.0.2.66"));
    assert!(world.ask("www.kid.corp.a A").ends_with("192.0.2.66"));
    let child = zone("kid.corp.a.", "www A 10.8.8.8");
    world.servers.insert(address(8, 1), catalog(&[child], 0));
    world.served = catalog(&[zone("corp.a.", "kid NS ns.kid; ns.kid A 10.0.8.1")], 0);
    assert!(world.ask("www.kid.corp.a A").ends_with("10.8.8.8"));
    world.served = Default::default();
    assert!(world.ask("www.kid.corp.a A").ends_with("192.0.2.66"));
}

#[test]
fn rfc4035_5_2_a_ds_comes_from_the_parent_even_for_a_served_zone() {
    let mut world = World::new(&signed("", Chain::Nsec));
    world.served = catalog(&[zone("a.", "")], 0);
    assert!(world.ask("a DS").starts_with("NOERROR ad; a. 300 DS "));
}

#[test]
fn rfc4035_5_2_no_ds_is_sought_below_an_unsigned_cut() {
    let root = zone(".", "").signed(Chain::Nsec);
    let child = zone("kid.a.", "www A 192.0.2.3").signed(Chain::Nsec);
    let mut world = World::new(&[root, zone("a.", ""), child]);
    assert_eq!(
        world.ask("www.kid.a A"),
        "NOERROR; www.kid.a. 300 A 192.0.2.3"
    );
    assert!(!world.questions().iter().any(|text| text.ends_with(" DS")));
}

#[test]
fn rfc4035_5_5_bogus_data_leads_to_another_server() {
    for liar in [1, 2] {
        let mut world = World::new(&signed("", Chain::Nsec));
        world.intercept(move |sent, reply| {
            if sent.server != address(1, liar) {
                return Fate::Delay(50);
            }
            reply.answer.iter_mut().take(1).for_each(|r| r.data[3] ^= 1);
            Fate::Deliver
        });
        assert_eq!(world.ask("www.a A"), "NOERROR ad; www.a. 300 A 192.0.2.1");
    }
}

#[test]
fn validated_data_does_not_outlive_its_signature_when_the_clock_jumps() {
    let mut world = World::new(&signed("", Chain::Nsec));
    for question in ["www.a A", "www.a A", "www.a A", "none.a A"] {
        assert!(world.ask(question).contains(" ad"));
    }
    world.epoch += 401 * DAY;
    world.wait(0);
    for question in ["www.a A", "none.a A", "nonf.a A"] {
        assert_eq!(world.error(question).0, 7);
    }
}

#[test]
fn a_private_zones_stale_data_goes_before_its_fallback() {
    let mut world = company("", |options| {
        with_fallback(options);
        options.serve_stale = true;
    });
    world.ask("www.corp.a A");
    world.wait(400);
    world.intercept(|sent, _| match is_to(sent, 9) {
        true => Fate::Instead(0, None),
        false => Fate::Deliver,
    });
    assert_tells(&mut world, "www.corp.a A", &["expired data is served"]);
    assert!(world.ask("www.corp.a A").ends_with("10.9.9.9"));
}

#[test]
fn what_a_served_zone_has_led_to_is_not_shared() {
    let root = zone(".", "a NS host.b.");
    let specs = [
        root,
        zone("a.", "www A 192.0.2.1"),
        zone("b.", "host A 10.0.1.1"),
    ];
    let (fleet, mut inside, mut other) = (Fleet::default(), World::new(&specs), World::new(&specs));
    inside.served = catalog(&[zone("b.", "host A 10.0.9.1")], 0);
    inside
        .servers
        .insert(address(9, 1), catalog(&[zone("a.", "www A 10.9.9.9")], 0));
    inside.join(&fleet);
    other.join(&fleet);
    assert!(inside.ask("www.a A").ends_with("10.9.9.9"));
    assert_eq!(other.ask("www.a A"), WWW);
}
