//! Slow, lossy and partly broken networks, and the wait on a miss.

use zonecut_wire::{Rcode, Rtype};

use crate::tracing::assert_tells;
use crate::world::*;

const SECURE: &str = "NOERROR ad; www.a. 300 A 192.0.2.1";

#[test]
fn rfc6891_7_a_time_out_says_nothing_about_edns() {
    let (mut world, mut losses) = (World::new(&signed("", Chain::Nsec)), 6);
    world.intercept(move |sent, _| match is_to(sent, 1) && losses > 0 {
        true => {
            losses -= 1;
            Fate::Drop
        }
        false => Fate::Deliver,
    });
    assert_eq!(world.ask("www.a A"), SECURE);
    assert!(world.sent.iter().all(|sent| sent.message.opt().is_some()));
}

#[test]
fn one_odd_reply_does_not_brand_a_server() {
    for rcode in [
        Rcode::FORMERR,
        Rcode::NOTIMP,
        Rcode::REFUSED,
        Rcode::SERVFAIL,
    ] {
        let mut world = World::new(&signed("odd A 192.0.2.9", Chain::Nsec));
        world.alter(1, "odd.a. A", move |reply| {
            empty(reply, rcode);
            reply.additional.clear();
        });
        assert_eq!(world.ask("odd.a A"), "SERVFAIL");
        assert_eq!(world.ask("www.a A"), SECURE, "{rcode}");
    }
}

#[test]
fn a_link_of_one_and_a_half_seconds_will_do() {
    let mut world = World::new(&signed("", Chain::Nsec));
    world.intercept(|_, _| Fate::Delay(1500));
    assert!(world.ask("www.a A").starts_with("NOERROR ad"));
}

#[test]
fn a_late_reply_from_a_fast_server_is_taken() {
    let mut world = World::new(&plain("late A 192.0.2.9"));
    world.ask("www.a A");
    world.intercept(|_, _| Fate::Delay(8000));
    assert!(world.ask("late.a A").ends_with("192.0.2.9"));
}

#[test]
fn a_question_uses_its_ten_seconds() {
    let mut world = World::new(&plain(""));
    world.intercept(|sent, _| {
        if is_to(sent, 1) {
            Fate::Drop
        } else {
            Fate::Deliver
        }
    });
    assert_eq!(world.error("www.a A").0, 22);
    assert_eq!(world.now.millis, 10_000);
}

#[test]
fn nothing_is_asked_twice_of_a_server_that_refused() {
    let mut world = World::new(&plain(""));
    world.intercept(|sent, reply| {
        if is_to(sent, 1) {
            empty(reply, Rcode::REFUSED);
        }
        Fate::Deliver
    });
    assert_eq!(world.error("www.a A").0, 22);
    let mut sent: Vec<_> = world.sent.iter().map(|s| (s.server, &s.question)).collect();
    sent.sort();
    assert!(sent.windows(2).all(|pair| pair[0] != pair[1]), "{sent:?}");
}

#[test]
fn a_broken_provider_cannot_starve_a_sound_one() {
    let dead: String = (0..20).map(|n| format!("NS ns{n}.dead.; a ")).collect();
    for seed in 0..20 {
        let mut world = World::new(&[
            zone(".", &format!("a {dead}NS host.b.")),
            zone("a.", "www A 192.0.2.1; @ NS host.b."),
            zone("b.", "host A 10.0.1.1"),
            zone("dead.", ""),
        ]);
        world.engine.set_seed(seed);
        world.intercept(|sent, _| {
            if is_to(sent, 3) {
                Fate::Drop
            } else {
                Fate::Deliver
            }
        });
        assert_eq!(world.ask("www.a A"), WWW);
        assert!(world.now.millis < 1000, "{}", world.now.millis);
    }
}

#[test]
fn a_forwarder_that_takes_three_seconds_works() {
    let specs = [zone(".", "www.a A 192.0.2.1").signed(Chain::Nsec)];
    let mut world = World::with(&specs, |options| {
        let servers = vec![(address(0, 1), 53).into()];
        options.forwards.push((name("."), servers));
    });
    world.intercept(|_, _| Fate::Delay(3000));
    assert_eq!(world.ask("www.a A"), SECURE);
}

#[test]
fn keys_are_fetched_beside_the_answer() {
    let wait = |specs: &[Spec]| {
        let mut world = World::new(specs);
        world.intercept(|_, _| Fate::Delay(50));
        world.ask("www.a A");
        world.now.millis
    };
    assert_eq!(wait(&signed("", Chain::Nsec)), wait(&plain("")));
}

#[test]
fn a_second_server_is_asked_while_the_first_may_still_answer() {
    let (mut world, mut first) = (World::new(&plain("")), None);
    world.intercept(move |sent, _| {
        let is_slow = is_to(sent, 1) && *first.get_or_insert(sent.server) == sent.server;
        Fate::Delay(if is_slow { 900 } else { 30 })
    });
    assert_tells(
        &mut world,
        "www.a A",
        &["is asked too", "not needed any more"],
    );
    assert!(world.now.millis < 200, "{}", world.now.millis);
}

#[test]
fn a_server_that_is_unreachable_is_tried_once_for_a_question() {
    let mut world = World::new(&signed("", Chain::Nsec));
    world.intercept(|_, _| Fate::Instead(0, None));
    let (code, text) = world.error("www.a A");
    assert!(code == 22 && text.ends_with("is unreachable"), "{text}");
    assert!(world.sent.len() <= 4, "{:?}", world.questions());
}

#[test]
fn the_others_are_asked_while_an_unsigned_reply_from_a_signed_zone_is_examined() {
    let name = "a.b.c.d.e.f.g.h.i.a";
    for stripper in [1, 2] {
        let specs = signed("a.b.c.d.e.f.g.h.i A 192.0.2.9", Chain::Nsec);
        let mut world = World::with(&specs, |options| options.minimise = false);
        world.intercept(move |sent, reply| {
            if sent.server == address(1, stripper) {
                reply.answer.retain(|record| record.rtype != Rtype::RRSIG);
            }
            Fate::Delay(1000)
        });
        assert!(world.ask(&format!("{name} A")).starts_with("NOERROR ad"));
    }
}
