use zonecut_wire::{Flags, Rtype};

use crate::world::*;

const CHAIN: &str = "; d.a. 300 DNAME b.; www.d.a. 300 CNAME www.b.; www.b. 300 A 192.0.2.2";

#[test]
fn rfc6672_3_4_1_the_cname_that_was_sent_is_never_trusted() {
    for cname in [
        "www.d.a. CNAME www.a.",
        "www.d.a. 0 CNAME www.b.",
        "www.d.a. A 192.0.2.66",
        "",
    ] {
        for (specs, status) in [
            (plain("d DNAME b."), "NOERROR"),
            (signed("d DNAME b.", Chain::Nsec), "NOERROR ad"),
        ] {
            let mut world = World::new(&specs);
            world.alter(1, "www.d.a. A", move |reply| {
                reply.answer.retain(|record| record.rtype != Rtype::CNAME);
                reply.answer.extend(forged(cname));
            });
            assert_eq!(world.ask("www.d.a A"), format!("{status}{CHAIN}"));
        }
    }
}

#[test]
fn rfc6672_3_4_only_a_validated_dname_answers_for_other_names() {
    let mut world = World::new(&signed("d DNAME b.", Chain::Nsec));
    world.ask("www.d.a A");
    world.wait(100);
    assert_eq!(
        world.cached("x.d.a CNAME"),
        "NOERROR ad; d.a. 200 DNAME b.; x.d.a. 200 CNAME x.b."
    );
    assert_eq!(
        types(&world.reply("x.d.a CNAME +do").answer),
        "DNAME RRSIG CNAME"
    );
    assert_eq!(world.ask("d.a A"), "NOERROR ad");

    let mut world = World::new(&plain("d DNAME b."));
    _ = ["www.d.a A", "d.a DNAME", "x.d.a A"].map(|question| world.ask(question));
    assert_eq!(world.count("x.d.a. A"), 1);
}

#[test]
fn rfc6672_2_2_an_overflow_gives_yxdomain() {
    let label = "x".repeat(63);
    let text = format!("d DNAME {label}.{label}.b.");
    for (specs, status) in [
        (plain(&text), "YXDOMAIN"),
        (signed(&text, Chain::Nsec), "YXDOMAIN ad"),
    ] {
        let mut world = World::new(&specs);
        for _ in 0..2 {
            assert_eq!(
                world.ask(&format!("{label}.{label}.d.a A")),
                format!("{status}; d.a. 300 DNAME {label}.{label}.b.")
            );
        }
    }
}

#[test]
fn rfc6672_2_2_loops_end_with_an_error_that_says_so() {
    let mut world = World::new(&plain(
        "same DNAME same; one DNAME two; two DNAME one; c CNAME c; grow DNAME x.grow",
    ));
    for question in ["x.same.a A", "x.one.a A", "c.a A"] {
        assert!(world.error(question).1.contains(" loop at "));
    }
    assert!(
        world
            .error("x.grow.a A")
            .1
            .starts_with("more than 32 aliases")
    );
    assert!(world.sent.len() < 140);
}

#[test]
fn rfc6672_5_3_3_a_chain_is_as_secure_as_its_weakest_link() {
    for (a, b) in [(true, false), (false, true)] {
        let mut specs = signed("d DNAME b.", Chain::Nsec);
        (specs[1].chain, specs[2].chain) = (a.then_some(Chain::Nsec), b.then_some(Chain::Nsec));
        let mut world = World::new(&specs);
        assert_eq!(world.ask("www.d.a A"), format!("NOERROR{CHAIN}"));
        assert!(world.ask("no.d.a A").starts_with("NXDOMAIN; "));
    }
    for (index, question) in [(1, "www.d.a. A"), (2, "www.b. A")] {
        let mut world = World::new(&signed("d DNAME b.", Chain::Nsec));
        world.alter(index, question, |reply| {
            reply.answer.retain(|record| record.rtype != Rtype::RRSIG)
        });
        assert_eq!(world.error("www.d.a A").0, 10);
    }
}

#[test]
fn rfc6672_5_3_2_nothing_below_a_dname_can_be_denied() {
    for chain in CHAINS {
        let mut world = World::new(&signed("d DNAME b.", chain));
        let proofs = whole_chain(
            &mut world,
            &[
                "d.a TXT",
                "e.a A",
                "x.www.a A",
                "x.ns1.a A",
                "x.ns2.a A",
                "a TXT",
            ],
        );
        assert!(world.ask("www.d.a A").ends_with("192.0.2.2"));
        world.resolver.flush(name(".").name());
        world.alter(1, "www.d.a. A", move |reply| {
            (reply.answer, reply.authority) = (Vec::new(), proofs.clone());
            set_rcode(reply, 3);
        });
        assert_eq!(world.error("www.d.a A").0, 12);
    }
}

#[test]
fn rfc6672_3_2_a_chain_passes_between_served_zones_and_recursion() {
    let mut world = World::new(&plain("back DNAME own."));
    let own = [
        zone(
            "own.",
            "out DNAME b.; www A 192.0.2.3; round CNAME www.back.a.",
        ),
        zone("sub.own.", "www A 192.0.2.4"),
    ];
    world.served = catalog(&own, 0);

    assert_eq!(
        world.cached("www.own A"),
        "NOERROR aa; www.own. 300 A 192.0.2.3"
    );
    assert_eq!(
        world.ask("www.out.own A"),
        "NOERROR aa; out.own. 300 DNAME b.; www.out.own. 300 CNAME www.b.; www.b. 300 A 192.0.2.2"
    );
    assert_eq!(
        world.ask("www.back.a A"),
        "NOERROR; back.a. 300 DNAME own.; www.back.a. 300 CNAME www.own.; www.own. 300 A 192.0.2.3"
    );
    assert!(world.ask("round.own A").ends_with("192.0.2.3"));
    assert!(world.ask("no.out.own A").starts_with("NXDOMAIN aa; "));
    assert!(
        world
            .questions()
            .iter()
            .all(|question| !question.contains("own."))
    );

    // Without RD, a client gets what the zones have and nothing of the cache.
    let reply = world.reply("www.out.own A +nord");
    assert_eq!(types(&reply.answer), "DNAME CNAME");
    assert!(reply.header.flags.has(Flags::RA));
    assert_eq!(world.ask("www.b A +nord"), "REFUSED");

    world.publish(&own);
    assert_eq!(
        types(&world.reply("www.sub.own A +nord").authority),
        "NS NS"
    );
    assert_eq!(
        world.ask("www.sub.own A"),
        "NOERROR; www.sub.own. 300 A 192.0.2.4"
    );
}
