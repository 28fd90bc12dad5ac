use std::collections::HashSet;

use zonecut_wire::{Flags, Message, Rtype};

use crate::world::*;

#[test]
fn rfc5452_9_1_a_reply_must_match_its_query() {
    let mut world = World::new(&plain(""));
    world.intercept(|_, reply| {
        let mistakes: [fn(&mut Message); 5] = [
            |m| m.header.id ^= 1,
            |m| m.header.flags.0 &= !Flags::QR.0,
            |m| m.questions[0].0 = name("other.a"),
            |m| m.questions[0].1 = Rtype::MX,
            |m| m.questions.clear(),
        ];
        let forgery = |mistake: fn(&mut Message)| {
            let mut forgery = reply.clone();
            forgery.answer = forged("www.a. A 192.0.2.66");
            mistake(&mut forgery);
            encode(&forgery)
        };
        Fate::After(mistakes.map(forgery).into())
    });
    assert_eq!((world.ask("www.a A"), world.sent.len()), (WWW.into(), 3));
}

#[test]
fn rfc5452_9_2_ids_are_random() {
    let mut world = World::new(&plain(""));
    (0..100).for_each(|n| drop(world.ask(&format!("n{n}.a A"))));
    let steps: HashSet<_> = world
        .sent
        .windows(2)
        .map(|two| {
            two[1]
                .message
                .header
                .id
                .wrapping_sub(two[0].message.header.id)
        })
        .collect();
    assert!(steps.len() > 90);
}

#[test]
fn rfc5452_6_a_server_has_no_say_outside_its_zone() {
    let mut world = World::new(&plain("alias CNAME www.b.; sub NS ns1.b."));
    world.intercept(|sent, reply| {
        if sent.question.contains(".a. ") {
            reply
                .answer
                .extend(forged("www.b. A 192.0.2.66; . DNAME a."));
            reply.authority.extend(forged("b. NS ns1.a."));
            reply.additional.extend(forged("ns1.b. A 10.0.6.6"));
        }
        Fate::Deliver
    });
    assert!(world.ask("alias.a A").ends_with("www.b. 300 A 192.0.2.2"));
    world.ask("x.sub.a A");
    assert!(world.sent.iter().all(|sent| sent.server != address(6, 6)));
}

#[test]
fn loopback_and_other_odd_addresses_are_not_asked() {
    let root = "a NS ns.a; ns.a A 127.0.0.1; ns.a A 0.0.0.0; ns.a A 224.0.0.1; ns.a A 255.255.255.255; ns.a AAAA ::1; ns.a AAAA ::ffff:127.0.0.1; ns.a AAAA ::";
    for (allowed, servers) in [(false, 0), (true, 2)] {
        let mut world = World::with(&[zone(".", root)], |options| {
            options.query_loopback = allowed
        });
        assert_eq!(world.error("www.a A").0, 22);
        let asked: HashSet<_> = world
            .sent
            .iter()
            .filter(|sent| sent.question == "www.a. A")
            .map(|sent| sent.server)
            .collect();
        assert!(asked.len() == servers && asked.iter().all(|server| server.is_loopback()));
    }
}

#[test]
fn rfc6303_special_names_do_not_leak() {
    for forwards in [vec![], vec![(name("."), vec![(address(0, 1), 53).into()])]] {
        let mut world = World::with(&signed("", Chain::Nsec), |options| {
            options.forwards = forwards
        });
        for name in [
            "x.invalid",
            "x.onion",
            "x.home.arpa",
            "1.1.168.192.in-addr.arpa",
            "1.31.172.in-addr.arpa",
            "1.d.f.ip6.arpa",
        ] {
            assert_eq!(world.cached(&format!("{name} PTR")), "NXDOMAIN aa");
        }
        assert_eq!(
            world.cached("x.localhost AAAA"),
            "NOERROR aa; x.localhost. 10800 AAAA ::1"
        );
        assert!(
            world
                .cached("1.0.0.127.in-addr.arpa PTR")
                .ends_with("PTR localhost.")
        );
    }
}

#[test]
fn rfc6303_a_forward_zone_takes_the_place_of_a_special_one() {
    let origin = "1.10.in-addr.arpa.";
    let mut world = World::with(&plain(""), |options| {
        options.forwards = vec![(name(origin), vec![(address(9, 1), 53).into()])]
    });
    world
        .servers
        .insert(address(9, 1), catalog(&[zone(origin, "1.1 PTR host.")], 0));
    assert!(
        world
            .ask("1.1.1.10.in-addr.arpa PTR")
            .ends_with("PTR host.")
    );
    assert_eq!(world.cached("1.1.2.10.in-addr.arpa PTR"), "NXDOMAIN aa");
}

#[test]
fn many_glueless_servers_cost_few_queries() {
    let servers: String = (0..60).map(|n| format!("sub NS n{n}.b.; ")).collect();
    let mut world = World::new(&plain(&servers));
    assert_eq!(world.error("x.sub.a A").0, 22);
    assert!(world.sent.len() <= 12, "{:?}", world.questions());
}

#[test]
fn endless_delegations_spend_the_budget_and_end() {
    let (mut world, mut count) = (World::new(&plain("")), 0);
    world.intercept(move |sent, reply| {
        if sent.question.contains(".a. ") {
            count += 1;
            let owner = &reply.questions[0].0;
            reply.authority = forged(&format!("{owner} NS x{count}.a.; {owner} NS y{count}.a."));
            set_rcode(reply, 0);
        }
        Fate::Deliver
    });
    assert_eq!(world.error("x.a A").0, 22);
    assert!(world.sent.len() <= 128 && world.now.millis < 10_000);
}

#[test]
fn many_wrong_signatures_spend_the_budget_and_end() {
    let mut world = World::new(&signed("", Chain::Nsec));
    world.alter(1, "www.a. A", |reply| {
        let signature = reply.answer.pop().unwrap();
        for n in 1..=200 {
            reply.answer.push(signature.clone());
            reply.answer.last_mut().unwrap().data[30] ^= n;
        }
    });
    assert_eq!(
        world.error("www.a A").1,
        "too many failed signature checks at a."
    );
}

#[test]
fn pending_questions_are_bounded_and_hold_up_nothing_else() {
    let mut world = World::new(&plain(""));
    _ = ["www.a A", "www.b A"].map(|question| world.ask(question));
    world.intercept(|sent, _| {
        if sent.question.ends_with(".b. A") {
            Fate::Drop
        } else {
            Fate::Deliver
        }
    });
    (0..200).for_each(|n| world.put(&format!("n{n}.b A")));
    assert_eq!(
        (world.engine.pending(), world.await_replies(150).len()),
        (50, 150)
    );
    assert_eq!(world.cached("www.a A"), WWW);
    world.put("no.a A");
    assert_eq!(
        world.await_replies(2).iter().map(brief).collect::<Vec<_>>(),
        ["SERVFAIL", "NXDOMAIN"]
    );
    assert_eq!(world.now.millis, 0);
    world.put("last.b A");
    assert_eq!(world.engine.full_until(), 200);
    world.wait(15);
    assert_eq!(
        (world.engine.pending(), world.engine.poll_timeout()),
        (0, None)
    );
}
