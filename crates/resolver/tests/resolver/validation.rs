use zonecut_wire::{Message, Rtype};

use crate::world::*;

const ZONE: &str = "*.w A 192.0.2.9; own.w A 192.0.2.8; x.empty A 192.0.2.7; alias CNAME www";
const SECURE: &str = "NOERROR ad; www.a. 300 A 192.0.2.1";

fn unsigned(reply: &mut Message) {
    for section in [&mut reply.answer, &mut reply.authority] {
        section.retain(|record| {
            !matches!(
                record.rtype,
                Rtype::RRSIG | Rtype::NSEC | Rtype::NSEC3 | Rtype::DS
            )
        });
    }
}

#[test]
fn rfc4035_every_kind_of_answer_validates() {
    let expected = [
        ("www.a A", SECURE),
        ("www.a TXT", "NOERROR ad"),
        ("no.a A", "NXDOMAIN ad"),
        ("x.y.no.a A", "NXDOMAIN ad"),
        ("empty.a A", "NOERROR ad"),
        ("www.a DS", "NOERROR ad"),
        ("x.y.w.a A", "NOERROR ad; x.y.w.a. 60 A 192.0.2.9"),
        ("*.w.a A", "NOERROR ad; *.w.a. 300 A 192.0.2.9"),
        ("x.w.a TXT", "NOERROR ad"),
        ("x.own.w.a A", "NXDOMAIN ad"),
        ("alias.a TXT", "NOERROR ad; alias.a. 300 CNAME www.a."),
        ("www.a ANY", SECURE),
        (". DS", "NOERROR ad"),
        ("nowhere A", "NXDOMAIN ad"),
    ];
    for chain in CHAINS {
        let mut world = World::new(&signed(ZONE, chain));
        for (question, answer) in expected {
            world.resolver.flush(name(".").name());
            assert_eq!(world.ask(question), answer, "{chain:?} {question}");
        }
    }
}

#[test]
fn rfc6840_5_8_ad_and_signatures_go_to_those_who_ask() {
    let mut world = World::new(&signed("", Chain::Nsec));
    assert_eq!(world.ask("www.a A +noad"), WWW);
    assert_eq!(world.cached("www.a A +noad +do"), SECURE);
    assert_eq!(
        [world.reply("www.a A"), world.reply("www.a A +do")].map(|reply| types(&reply.answer)),
        ["A", "A RRSIG"]
    );
    assert_eq!(
        [world.reply("www.a MX"), world.reply("www.a MX +do")].map(|reply| types(&reply.authority)),
        ["SOA", "SOA RRSIG NSEC RRSIG"]
    );
}

#[test]
fn rfc4035_bogus_data_goes_only_to_a_client_with_cd() {
    let mut world = World::new(&signed("", Chain::Nsec));
    world.alter(1, "www.a. A", |reply| reply.answer[0].data[3] = 66);
    for _ in 0..2 {
        let (code, text) = world.error("www.a A");
        let expected = format!(
            "the signature of www.a. A by a. key {} is wrong, from 10.0.1.",
            Key::new("a.").tag()
        );
        assert!(code == 6 && text.starts_with(&expected), "{text}");
        assert_eq!(
            world.cached("www.a A +cd"),
            "NOERROR; www.a. 10 A 192.0.2.66"
        );
    }
}

#[test]
fn another_server_is_asked_after_a_bogus_reply() {
    let mut world = World::new(&signed("", Chain::Nsec));
    let mut is_first = true;
    world.intercept(move |sent, reply| {
        if sent.question == "www.a. A" && std::mem::take(&mut is_first) {
            unsigned(reply);
        }
        Fate::Deliver
    });
    assert_eq!(
        (world.ask("www.a A"), world.count("www.a. A")),
        (SECURE.into(), 2)
    );
}

#[test]
fn rfc4035_5_3_a_signature_holds_only_in_its_time_and_bounds_the_ttl() {
    let mut specs = signed("", Chain::Nsec);
    specs[1].expires = EPOCH + 100;
    let mut world = World::new(&specs);
    assert_eq!(world.ask("www.a A"), "NOERROR ad; www.a. 100 A 192.0.2.1");
    world.wait(101);
    assert_eq!(world.error("www.a A").0, 7);

    let mut world = World::new(&signed("", Chain::Nsec));
    world.alter(1, "www.a. A", |reply| {
        reply.answer.iter_mut().for_each(|record| record.ttl = 9999)
    });
    assert_eq!(world.ask("www.a A"), SECURE);
}

#[test]
fn rfc4035_5_2_a_key_must_match_the_ds() {
    let mut specs = signed("", Chain::Nsec);
    let mut world = World::new(&specs);
    specs[1].keys = vec![Key::new("thief")];
    world
        .servers
        .extend([1, 2].map(|n| (address(1, n), catalog(&specs, 1))));
    let (code, text) = world.error("www.a A");
    assert!(
        code == 9
            && text.starts_with(&format!(
                "no key of a. matches its DS {}",
                Key::new("a.").tag()
            )),
        "{text}"
    );
}

#[test]
fn rfc4035_5_2_an_unsigned_delegation_must_be_proven() {
    for chain in [Chain::Nsec, Chain::Nsec3(0), Chain::OptOut] {
        let specs = [
            zone(".", "").signed(chain),
            zone("a.", "www A 192.0.2.1"),
            zone("b.", "").signed(chain),
            zone("c.d.", ""),
        ];
        let mut world = World::new(&specs);
        assert_eq!(
            [
                world.ask("www.a A"),
                world.ask("no.a A"),
                world.ask("no.c.d A")
            ],
            [WWW, "NXDOMAIN", "NXDOMAIN"]
        );
        assert_eq!(world.count("a. DS"), 0);
        world.intercept(|sent, reply| {
            if sent.question.contains("b.") {
                unsigned(reply);
            }
            Fate::Deliver
        });
        assert_eq!(world.ask("ns1.b A"), "SERVFAIL", "{chain:?}");
    }
}

#[test]
fn rfc6840_5_2_unknown_algorithms_and_digests_are_insecure() {
    for ds in ["1 200 2", "1 12 2", "1 15 99"] {
        let root = format!(
            "a NS ns1.a; ns1.a A 10.0.1.1; a DS {ds} {}",
            "ab".repeat(32)
        );
        let mut world = World::new(
            &[zone(".", &root), zone("a.", "www A 192.0.2.1")].map(|spec| spec.signed(Chain::Nsec)),
        );
        assert_eq!(world.ask("www.a A"), WWW);
    }
}

#[test]
fn rfc5155_9_2_nothing_in_an_opt_out_span_is_secure() {
    let mut world = World::new(&signed(ZONE, Chain::OptOut));
    assert_eq!(
        [world.ask("www.a A"), world.ask("www.a TXT")],
        [SECURE, "NOERROR ad"]
    );
    assert_eq!(
        [world.ask("no.a A"), world.ask("x.w.a A")],
        ["NXDOMAIN", "NOERROR; x.w.a. 60 A 192.0.2.9"]
    );
    for n in 0..20 {
        assert_eq!(
            (
                world.ask(&format!("n{n}.a A")),
                world.count(&format!("n{n}.a. A"))
            ),
            ("NXDOMAIN".into(), 1)
        );
    }
}

#[test]
fn rfc9276_costly_hashes_are_insecure() {
    for (iterations, answer) in [(150, "NXDOMAIN ad"), (151, "NXDOMAIN")] {
        let mut world = World::new(&signed("", Chain::Nsec3(iterations)));
        assert_eq!(
            [world.ask("www.a A"), world.ask("no.a A")],
            [SECURE, answer]
        );
    }
}

#[test]
fn a_forger_who_has_the_whole_chain_cannot_deny_what_exists() {
    for chain in CHAINS {
        let mut world = World::new(&signed(ZONE, chain));
        let names = [
            "a",
            "ns1.a",
            "ns2.a",
            "www.a",
            "w.a",
            "*.w.a",
            "own.w.a",
            "empty.a",
            "x.empty.a",
            "b.a",
        ]
        .map(|name| format!("{name} MX"));
        let proofs = whole_chain(&mut world, &names.each_ref().map(|name| &name[..]));
        for question in ["www.a. A", "alias.a. TXT", "x.w.a. A", "own.w.a. A"] {
            for rcode in [0, 3] {
                let proofs = proofs.clone();
                world.resolver.flush(name(".").name());
                world.alter(1, question, move |reply| {
                    (reply.answer, reply.authority) = (Vec::new(), proofs.clone());
                    set_rcode(reply, rcode);
                });
                assert_eq!(world.error(question).0, 12, "{chain:?} {question}");
            }
        }
    }
}

#[test]
fn rfc4035_5_3_4_a_wildcard_cannot_stand_in_for_a_name_that_exists() {
    for chain in CHAINS {
        let mut world = World::new(&signed(ZONE, chain));
        let expansion = world.reply("x.w.a A +do");
        for question in ["own.w.a. A", "x.own.w.a. A"] {
            let expansion = expansion.clone();
            world.resolver.flush(name(".").name());
            world.alter(1, question, move |reply| {
                (reply.answer, reply.authority) =
                    (expansion.answer.clone(), expansion.authority.clone());
                reply
                    .answer
                    .iter_mut()
                    .for_each(|record| record.owner = reply.questions[0].0.clone());
                set_rcode(reply, 0);
            });
            assert_eq!(world.error(question).0, 12);
        }
    }
}

#[test]
fn rfc6840_4_1_the_parents_proof_says_nothing_of_the_child() {
    let mut world = World::new(&signed("", Chain::Nsec));
    let proofs = whole_chain(&mut world, &["aa A"]);
    assert_eq!(
        [world.ask("www.a A"), world.ask("a SOA")[..10].into()],
        [SECURE, "NOERROR ad"]
    );
    for (question, rcode) in [("www.a. A", 3), ("a. SOA", 0)] {
        let (mut world, proofs) = (
            World::with(&signed("", Chain::Nsec), |options| options.minimise = false),
            proofs.clone(),
        );
        world.alter(0, question, move |reply| {
            reply.authority = proofs.clone();
            reply.header.flags.0 |= 0x0400 | rcode;
        });
        assert_eq!(world.ask(question), "SERVFAIL");
    }
}

#[test]
fn rfc8198_cached_proofs_answer_for_other_names() {
    for chain in CHAINS {
        let mut world = World::new(&signed(ZONE, chain));
        for n in 0..60 {
            assert_eq!(world.ask(&format!("n{n}.a A")), "NXDOMAIN ad");
            assert_eq!(
                world.ask(&format!("n{n}.w.a A")),
                format!("NOERROR ad; n{n}.w.a. 60 A 192.0.2.9")
            );
        }
        assert!(world.sent.len() < 25, "{:?}", world.questions());
        world.ask("www.a TXT");
        assert_eq!(world.cached("www.a MX"), "NOERROR ad");
        assert_eq!(
            [world.ask("www.a A"), world.ask("own.w.a A")],
            [SECURE, "NOERROR ad; own.w.a. 300 A 192.0.2.8"]
        );
    }
}

#[test]
fn rfc9077_a_cached_proof_lasts_no_longer_than_its_denial() {
    let mut world = World::new(&signed("", Chain::Nsec));
    world.alter(1, "n1.a. A", |reply| {
        reply
            .authority
            .iter_mut()
            .for_each(|record| record.ttl = 300)
    });
    world.ask("n1.a A");
    world.wait(20);
    assert!(
        world
            .reply("n2.a A +do")
            .authority
            .iter()
            .all(|record| record.ttl == 40)
    );
    world.wait(40);
    world.ask("n3.a A");
    assert_eq!([world.count("n2.a. A"), world.count("n3.a. A")], [0, 1]);
}

#[test]
fn rfc7646_a_negative_anchor_ends_validation() {
    let mut world = World::with(&signed("", Chain::Nsec), |options| {
        options.insecure = vec![name("a")]
    });
    world.alter(1, "www.a. A", unsigned);
    assert_eq!(
        [world.ask("www.a A"), world.ask("www.b A")],
        [WWW, "NOERROR ad; www.b. 300 A 192.0.2.2"]
    );
}

#[test]
fn a_second_anchor_secures_an_island() {
    let specs = [
        zone(".", "").signed(Chain::Nsec),
        zone("a.", ""),
        zone("b.a.", "").signed(Chain::Nsec),
    ];
    assert_eq!(World::new(&specs).ask("no.b.a A"), "NXDOMAIN");
    let mut world = World::with(&specs, |options| {
        options
            .trust_anchors
            .push(Key::new("b.a.").ds(name("b.a").name()))
    });
    assert_eq!(world.ask("no.b.a A"), "NXDOMAIN ad");
}

#[test]
fn zones_that_share_a_server_validate_without_referrals() {
    let specs = [
        zone(".", "").signed(Chain::Nsec),
        zone("a.", "").signed(Chain::OptOut),
        zone("b.a.", "").signed(Chain::Nsec),
        zone("c.b.a.", ""),
    ];
    let mut world = World::new(&specs);
    let all = (0..4).map(|index| {
        catalog(&specs, index)
            .get(specs[index].origin.name())
            .unwrap()
            .clone()
    });
    let all = zonecut_authority::Catalog::new(all).0;
    world
        .servers
        .values_mut()
        .for_each(|zones| *zones = all.clone());
    assert_eq!(
        [world.ask("no.c.b.a A"), world.ask("no.b.a A")],
        ["NXDOMAIN", "NXDOMAIN ad"]
    );
}

/// Whatever is done to the packets, a signed name gets its true answer or none.
#[test]
fn no_damage_to_replies_gives_a_wrong_answer() {
    let questions = [
        "www.a A",
        "no.a A",
        "x.w.a A",
        "x.w.a TXT",
        "alias.a A",
        "www.d.a A",
        "empty.a A",
        "a DS",
        "x.own.w.a A",
    ];
    let timeless = |mut reply: Message| {
        reply.answer.iter_mut().for_each(|record| record.ttl = 0);
        brief(&reply).to_lowercase()
    };
    for chain in CHAINS {
        let mut world = World::new(&signed(&format!("{ZONE}; d DNAME b."), chain));
        let truths = questions.map(|question| timeless(world.reply(question)));
        let (mut seen, mut rng) = (Vec::new(), fastrand::Rng::with_seed(1));
        world.intercept(move |_, reply| {
            seen.extend(
                reply
                    .answer
                    .iter()
                    .chain(&reply.authority)
                    .take(400usize.saturating_sub(seen.len()))
                    .cloned(),
            );
            let section = if rng.bool() {
                &mut reply.answer
            } else {
                &mut reply.authority
            };
            let (at, other) = (rng.usize(..section.len().max(1)), rng.usize(..seen.len()));
            match (rng.u8(..16), section.get_mut(at)) {
                (0, Some(_)) => drop(section.remove(at)),
                (1, Some(record)) => {
                    record.data[rng.usize(..record.data.len())] ^= 1 << rng.u8(..8)
                }
                (2, Some(record)) => record.owner = seen[other].owner.clone(),
                (3, Some(record)) => {
                    record.data = record.data[..rng.usize(..record.data.len())].into()
                }
                (4, _) => section
                    .splice(..0, seen[other..].iter().take(4).cloned())
                    .for_each(drop),
                (5, _) => *section = seen[other..].iter().take(6).cloned().collect(),
                (6, _) => set_rcode(reply, [0, 3, 6][rng.usize(..3)]),
                (7, _) => {
                    let mut wire = encode(reply);
                    let at = rng.usize(2..wire.len());
                    wire[at] = rng.u8(..);
                    return Fate::After(vec![wire]);
                }
                _ => {}
            }
            Fate::Deliver
        });
        let mut answered = 0;
        for round in 0..150 {
            world.resolver.flush(name(".").name());
            for (question, truth) in questions
                .iter()
                .zip(&truths)
                .cycle()
                .skip(round % 9)
                .take(9)
            {
                let answer = timeless(world.reply(question));
                assert!(
                    answer == *truth || answer == "servfail",
                    "{chain:?} {question}: {answer}"
                );
                answered += usize::from(answer == *truth);
            }
        }
        assert!(answered > 300, "{answered}");
    }
}
