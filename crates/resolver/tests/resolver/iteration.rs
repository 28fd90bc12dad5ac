use zonecut_resolver::Options;
use zonecut_wire::{Flags, Rtype};

use crate::world::*;

#[test]
fn the_built_in_hints_and_anchors_are_complete() {
    let options = Options::default();
    let count = |rtype| {
        options
            .root_hints
            .iter()
            .filter(|record| record.rtype == rtype)
            .count()
    };
    assert_eq!([Rtype::NS, Rtype::A, Rtype::AAAA].map(count), [13; 3]);
    let tags: Vec<_> = options
        .trust_anchors
        .iter()
        .map(|ds| u16::from_be_bytes([ds.data[0], ds.data[1]]))
        .collect();
    assert_eq!(tags, [20326, 38696]);
}

#[test]
fn rfc8109_priming_replaces_the_hints() {
    let mut world = World::with(&plain(""), |options| {
        options.root_hints = records(name(".").name(), "@ NS old; old A 10.0.9.1")
    });
    world
        .servers
        .insert(address(9, 1), world.servers[&address(0, 1)].clone());
    assert_eq!(world.ask("www.a A"), WWW);
    assert_eq!(world.sent[0].question, ". NS");
    assert!(
        world.sent[1..]
            .iter()
            .all(|sent| sent.server != address(9, 1))
    );
}

#[test]
fn rfc9156_a_server_learns_only_the_next_label() {
    let specs = [zone(".", ""), zone("a.", ""), zone("c.b.a.", "x.y TXT t")];
    let mut world = World::new(&specs);
    world.ask("x.y.c.b.a TXT");
    assert_eq!(
        world.questions(),
        [
            ". NS",
            "a. A",
            "b.a. A",
            "c.b.a. A",
            "y.c.b.a. A",
            "x.y.c.b.a. TXT"
        ]
    );

    let mut world = World::with(&specs, |options| options.minimise = false);
    world.ask("x.y.c.b.a TXT");
    assert_eq!(world.questions()[1..], ["x.y.c.b.a. TXT"; 3]);
}

#[test]
fn rfc9156_a_server_that_gets_short_names_wrong_is_asked_the_whole() {
    for rcode in [2, 3, 5] {
        let mut world = World::new(&plain("x.y TXT t"));
        world.alter(1, "y.a. A", move |reply| set_rcode(reply, rcode));
        assert_eq!(world.ask("x.y.a TXT"), "NOERROR; x.y.a. 300 TXT \"t\"");
    }
}

#[test]
fn rfc9156_a_long_name_costs_few_queries() {
    let mut world = World::new(&plain("* A 192.0.2.9"));
    assert!(
        world
            .ask(&format!("{}a A", "x.".repeat(100)))
            .ends_with("192.0.2.9")
    );
    assert!(world.sent.len() <= 12, "{:?}", world.questions());
}

#[test]
fn the_faster_server_gets_the_queries() {
    let mut world = World::new(&plain("* A 192.0.2.9"));
    world.intercept(|sent, _| {
        Fate::Delay(if sent.server == address(1, 1) {
            150
        } else {
            20
        })
    });
    (0..50).for_each(|n| drop(world.ask(&format!("n{n}.a A"))));
    assert_eq!(
        world
            .sent
            .iter()
            .filter(|sent| sent.server == address(1, 1))
            .count(),
        1
    );
}

#[test]
fn dead_and_lame_servers_are_passed_over_and_remembered() {
    let faults: [fn(&mut zonecut_wire::Message) -> Fate; 4] = [
        |_| Fate::Drop,
        |reply| (set_rcode(reply, 5), Fate::Deliver).1,
        |reply| {
            (
                clear_aa(reply),
                reply.answer = forged("www.a. A 192.0.2.66"),
                Fate::Deliver,
            )
                .2
        },
        |reply| {
            (
                reply.answer.clear(),
                reply.authority = forged(". NS ns1."),
                Fate::Deliver,
            )
                .2
        },
    ];
    for fault in faults {
        let mut world = World::new(&plain("* A 192.0.2.9"));
        // The sound server is the slower, so the other is sure to be tried.
        world.intercept(move |sent, reply| {
            if sent.server == address(1, 1) {
                fault(reply)
            } else {
                Fate::Delay(50)
            }
        });
        assert!((0..20).all(|n| world.ask(&format!("n{n}.a A")).ends_with("192.0.2.9")));
        assert_eq!(
            world
                .sent
                .iter()
                .filter(|sent| sent.server == address(1, 1))
                .count(),
            1
        );
    }
}

#[test]
fn a_zone_without_a_live_server_is_named_in_the_error() {
    let mut world = World::new(&plain(""));
    world
        .servers
        .retain(|server, _| ![address(1, 1), address(1, 2)].contains(server));
    let (code, text) = world.error("www.a A");
    assert_eq!(code, 22);
    assert!(
        text.starts_with("no server of a. answered for www.a. A: 10.0.1.")
            && text.ends_with("did not reply"),
        "{text}"
    );
}

#[test]
fn a_server_that_is_slower_than_the_first_time_out_is_waited_for() {
    let mut world = World::new(&plain(""));
    world.intercept(|sent, _| Fate::Delay(if sent.question == "www.a. A" { 1200 } else { 0 }));
    assert_eq!(world.ask("www.a A"), WWW);
}

#[test]
fn a_glueless_delegation_is_followed_and_a_cyclic_one_ends() {
    let root = "a NS host.b.; c NS host.d.; d NS host.c.";
    let mut world = World::new(&[
        zone(".", root),
        zone("a.", "www A 192.0.2.1"),
        zone("b.", "host A 10.0.1.1"),
    ]);
    assert_eq!(world.ask("www.a A"), WWW);
    assert_eq!(world.error("www.c A").0, 22);
    assert!(world.sent.len() < 12, "{:?}", world.questions());
}

#[test]
fn glue_for_another_zone_is_a_last_resort() {
    let specs = [
        zone(".", "a NS host.b.; b NS host.b.; host.b A 10.0.2.1"),
        zone("b.", "host A 10.0.9.9"),
    ];
    let mut world = World::new(&specs);
    let both = [catalog(&specs, 1), catalog(&plain(""), 1)];
    let zones = both
        .iter()
        .zip(["b.", "a."])
        .map(|(zones, origin)| zones.get(name(origin).name()).unwrap().clone());
    world
        .servers
        .insert(address(2, 1), zonecut_authority::Catalog::new(zones).0);
    world.alter(0, "a. A", |reply| {
        reply.additional.retain(|record| record.rtype == Rtype::OPT)
    });
    assert_eq!(world.ask("www.a A"), WWW);
}

#[test]
fn only_the_allowed_address_families_are_asked() {
    let specs = [
        zone(".", "a NS ns.a; ns.a AAAA 2001:db8::1"),
        zone("a.", "www A 192.0.2.1"),
    ];
    for (ipv6, answer) in [(true, WWW), (false, "SERVFAIL")] {
        let mut world = World::with(&specs, |options| options.ipv6 = ipv6);
        world
            .servers
            .insert("2001:db8::1".parse().unwrap(), catalog(&specs, 1));
        assert_eq!(world.ask("www.a A"), answer);
        assert_eq!(world.sent.iter().any(|sent| sent.server.is_ipv6()), ipv6);
    }
}

#[test]
fn rfc6891_a_server_without_edns_is_asked_without_it() {
    let mut world = World::new(&plain("@ NS ns1; ns1 A 10.0.1.1; * A 192.0.2.9"));
    world.servers.remove(&address(1, 2));
    world.intercept(move |sent, reply| {
        if sent.server == address(1, 1) && sent.message.opt().is_some() {
            (reply.questions, reply.answer, reply.additional) = Default::default();
            set_rcode(reply, 1);
        }
        Fate::Deliver
    });
    let queries = [1, 2, 3].map(|n| {
        assert!(world.ask(&format!("n{n}.a A")).ends_with("192.0.2.9"));
        let is_it = |s: &&Sent| s.server == address(1, 1) && s.question == format!("n{n}.a. A");
        world.sent.iter().filter(is_it).count()
    });
    assert_eq!(queries, [3, 3, 1]);
}

#[test]
fn rfc2181_9_a_truncated_reply_is_dropped_and_asked_again_over_tcp() {
    let mut world = World::new(&plain(""));
    world.intercept(|sent, reply| {
        if !sent.tcp {
            reply.header.flags = reply.header.flags | Flags::TC;
            (reply.answer, reply.additional) =
                (forged("www.a. A 192.0.2.66"), forged("ns1.a. A 10.0.6.6"));
        }
        Fate::Deliver
    });
    assert_eq!(world.ask("www.a A"), WWW);
    assert_eq!(
        world.sent.iter().map(|sent| sent.tcp).collect::<Vec<_>>(),
        [false, true].repeat(3)
    );
}

#[test]
fn a_forward_zone_is_asked_with_rd_and_need_not_exist_in_the_tree() {
    let mut world = World::with(&plain(""), |options| {
        options.forwards = vec![(name("corp.lan"), vec![(address(9, 1), 53).into()])]
    });
    world.servers.insert(
        address(9, 1),
        catalog(&[zone("corp.lan.", "x.y A 192.0.2.5")], 0),
    );
    world.alter(9, "x.y.corp.lan. A", clear_aa);
    assert_eq!(world.ask("lan A"), "NXDOMAIN");
    assert_eq!(
        world.ask("x.y.corp.lan A"),
        "NOERROR; x.y.corp.lan. 300 A 192.0.2.5"
    );
    assert_eq!(world.questions(), [". NS", "lan. A", "x.y.corp.lan. A"]);
    assert_eq!(
        world
            .sent
            .iter()
            .map(|sent| sent.message.header.flags.has(Flags::RD))
            .collect::<Vec<_>>(),
        [false, false, true]
    );
}

#[test]
fn identical_questions_and_queries_are_merged() {
    let mut world = World::new(&plain(""));
    for question in [
        "www.a A",
        "WWW.a A",
        "www.a A +do",
        "www.a A +cd",
        "www.a TXT",
    ] {
        world.put(question);
    }
    assert_eq!(
        world
            .await_replies(5)
            .iter()
            .filter(|reply| brief(reply).ends_with("192.0.2.1"))
            .count(),
        4
    );
    assert_eq!(
        world.questions(),
        [". NS", "a. A", "www.a. A", "www.a. TXT"]
    );
}

#[test]
fn a_crowd_that_asks_one_question_is_answered_as_far_as_there_is_room() {
    let mut world = World::new(&plain(""));
    (0..410).for_each(|_| world.put("www.a A"));
    world.put("www.b A");
    let replies = world.await_replies(411);
    assert_eq!(
        replies
            .iter()
            .filter(|reply| brief(reply).starts_with("NOERROR"))
            .count(),
        401
    );
    assert_eq!(world.count("www.a. A"), 1);
}

#[test]
fn a_dead_address_family_is_not_tried_server_by_server() {
    let dead: String = (1..=13)
        .map(|n| format!("ns.a AAAA 2001:db8::{n}; "))
        .collect();
    let mut world = World::new(&[
        zone(".", &format!("{dead}a NS ns.a; ns.a A 10.0.1.1")),
        zone("a.", ""),
    ]);
    world.intercept(|_, _| Fate::Delay(50));
    assert!((0..20).all(|n| world.ask(&format!("n{n}.a A")) == "NXDOMAIN"));
    let wasted = world.sent.iter().filter(|sent| sent.server.is_ipv6());
    assert!(wasted.count() < 10);
}

#[test]
fn rfc9156_3_a_cached_answer_shows_that_there_is_no_cut() {
    let mut world = World::new(&plain("x.www A 192.0.2.7"));
    world.ask("www.a A");
    assert!(world.ask("x.www.a A").ends_with("192.0.2.7"));
    assert_eq!(world.count("www.a. A"), 1);
}
