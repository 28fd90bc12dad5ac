//! Seeded random zones: the compiled zone against the model, and damaged queries against both.

use std::collections::BTreeSet;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use zonecut_authority::{Authority, Batcher, Response, Served, Step, Transferred};
use zonecut_wire::{Flags, FoldedName, Rcode, RecordBuf, Rtype};
use zonecut_zone::{ChangeSet, Zone};

use crate::harness::*;
use crate::model::{Expected, Model};
use crate::signer::{Chain, sign};

/// So few labels that cuts, aliases and wildcards keep meeting.
fn any_name() -> impl Strategy<Value = String> {
    let labels = |most| vec(select(vec!["a", "b", "a", "b", "*", "long-label"]), 0..most);
    prop_oneof![5 => labels(4), 1 => labels(7)]
        .prop_map(|labels| [labels, vec!["test."]].concat().join("."))
}

fn any_line() -> impl Strategy<Value = String> {
    let kinds = [
        "A", "A", "AAAA", "TXT", "NS", "NS", "DS", "MX", "CNAME", "CNAME", "DNAME",
    ];
    let target = prop_oneof![9 => any_name(), 1 => Just("a.net.".to_owned())];
    (any_name(), select(kinds.to_vec()), target, 1..3).prop_map(|(owner, kind, target, n)| {
        match kind {
            "A" => format!("{owner} A 192.0.2.{n}"),
            "AAAA" | "TXT" => format!("{owner} {kind} ::{n}"),
            "DS" => format!("{owner} DS {n} 13 9 00"),
            "MX" => format!("{owner} MX {n} {target}"),
            _ => format!("{owner} {kind} {target}"),
        }
    })
}

fn any_zone() -> impl Strategy<Value = Vec<RecordBuf>> {
    let chain = select(vec![
        None,
        Some(Chain::Nsec),
        Some(Chain::Nsec3),
        Some(Chain::OptOut),
    ]);
    (vec(any_line(), 0..25), chain).prop_map(|(lines, chain)| {
        let mut all = records("@", APEX);
        for new in records("@", &lines.join("\n")) {
            let here = || all.iter().filter(|old| old.owner == new.owner);
            let clashes = |old: &RecordBuf| {
                [old.rtype, new.rtype].contains(&Rtype::CNAME)
                    || [old.rtype, new.rtype] == [Rtype::DNAME; 2]
                    || *old == new
            };
            let undefined = match new.rtype {
                Rtype::NS => new.owner.name().is_wildcard(),
                Rtype::DS => new.owner == name("@") || !here().any(|old| old.rtype == Rtype::NS),
                _ => false,
            };
            if !undefined && !here().any(clashes) {
                all.push(new);
            }
        }
        chain.map_or(all.clone(), |chain| sign(&name("@"), all, chain))
    })
}

fn any_questions() -> impl Strategy<Value = Vec<(String, Rtype, bool)>> {
    let types = [
        Rtype::A,
        Rtype::NS,
        Rtype::MX,
        Rtype::DS,
        Rtype::CNAME,
        Rtype::DNAME,
        Rtype::TXT,
    ];
    vec(
        (
            any_name(),
            select(types.to_vec()),
            prop::bool::weighted(0.8),
        ),
        30,
    )
}

fn assert_like_model(zone: Zone, all: &[RecordBuf], questions: &[(String, Rtype, bool)]) {
    let mut sorted = all.to_vec();
    sorted.sort();
    assert_eq!(
        zone.records()
            .map(|record| record.to_buf())
            .collect::<Vec<_>>(),
        sorted
    );
    assert_eq!(zone.record_count(), sorted.len());

    let server = Server::of([Served::new(zone)]);
    for (qname, qtype, dnssec) in questions {
        let question = format!("{qname} {qtype}{}", if *dnssec { " do" } else { "" });
        let reply = server.ask(&format!("{question} tcp"));
        let sections = reply.sections().map(BTreeSet::from_iter);
        assert_eq!(
            sections.iter().flatten().collect::<BTreeSet<_>>().len(),
            reply.counts().iter().sum(),
            "a repeat"
        );
        let got = Expected {
            rcode: reply.message.rcode(),
            authoritative: reply.has(Flags::AA),
            sections,
        };
        let model = Model {
            origin: name("@"),
            records: all,
            dnssec: *dnssec,
        };
        assert_eq!(got, model.answer(&name(qname), *qtype), "{question}");

        // Over UDP only the additional section may be shorter, unless TC is set.
        let small = server.ask(&format!("{question} 512"));
        assert!(small.wire.len() <= 512);
        assert!(small.has(Flags::TC) || small.sections()[..2] == reply.sections()[..2]);
        assert!(reply.wire.len() > 512 || small.wire == reply.wire);
    }
}

fn difference(old: &[RecordBuf], new: &[RecordBuf]) -> ChangeSet {
    let only =
        |a: &[RecordBuf], b: &[RecordBuf]| a.iter().filter(|r| !b.contains(r)).cloned().collect();
    ChangeSet {
        removed: only(old, new),
        added: only(new, old),
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 300,
        max_shrink_iters: 200,
        rng_seed: RngSeed::Fixed(6672),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_compiled_zone_answers_like_the_model(all in any_zone(), questions in any_questions()) {
        assert_like_model(compile("@", &all), &all, &questions);
    }

    #[test]
    fn a_changed_zone_answers_like_the_model(versions in vec(any_zone(), 2..4), questions in any_questions()) {
        let mut zone = compile("@", &versions[0]);
        for pair in versions.windows(2) {
            zone = zone.apply(&difference(&pair[0], &pair[1])).unwrap();
        }
        assert_like_model(zone, versions.last().unwrap(), &questions);
    }

    #[test]
    fn a_zone_after_updates_answers_like_that_zone_loaded_afresh(
        updates in vec(vec((select(vec!["+", "+", "+", "-"]), any_line(), 1..5usize), 1..4), 1..25),
        questions in any_questions(),
    ) {
        let mut server = Server::of([open(zone("@", ""))]);
        let first = server.zone().clone();
        for update in updates {
            let line = |(sign, line, words): &(&str, String, usize)| {
                let kept = if *sign == "+" || *words > 2 { usize::MAX } else { *words };
                format!("{sign} {}", line.split(' ').take(kept).collect::<Vec<_>>().join(" "))
            };
            let lines: Vec<_> = update.iter().map(line).collect();
            let is_refused = lines.iter().any(|line| line.starts_with("+ *") && line.contains(" NS "));
            assert_eq!(server.update(&lines.join(";")), if is_refused { Rcode::REFUSED } else { Rcode::NOERROR });
        }
        let all: Vec<_> = server.zone().records().map(|record| record.to_buf()).collect();
        let afresh = Server::of([Served::new(compile("@", &all))]);
        for (qname, qtype, _) in questions {
            let question = format!("{qname} {qtype} tcp");
            assert_eq!(server.ask(&question).wire, afresh.ask(&question).wire, "{question}");
        }
        // A secondary that follows the history ends up with the same records.
        if let Ok(Transferred::Changed(copy, _)) = crate::transfers::fetch(&server, Some(first.clone())) {
            assert!(copy.records().eq(server.zone().records()));
        } else {
            assert_eq!(server.zone().soa().serial, first.soa().serial);
        }
    }

    #[test]
    fn each_step_of_a_batch_has_the_nearest_zone(
        zones in vec((any_name(), any_name()), 1..12),
        questions in any_questions(),
    ) {
        let served = |(origin, target): &(String, String)| zone(origin, &format!("a CNAME {target}\nb NS a.net."));
        let server = Server::of(zones.iter().map(served));
        let queries = Vec::from_iter(questions.iter().map(|(name, qtype, _)| query(&format!("{name} {qtype}"))));
        let (authority, mut out) = (Authority::new(&server.catalog, &server.settings), [0; 1232]);
        Batcher::default().run(&server.catalog, queries.iter().map(Vec::as_slice), |index, request| {
            let mut observer = |step: Step<'_>| if let Step::Zone { name, served } = step {
                let nearest = server.catalog.choose(&FoldedName::new(name), questions[index].1);
                assert_eq!(served.map(Served::origin), nearest.map(Served::origin));
            };
            let Response::Message(size) = authority.respond_to(request, UDP, &mut out, &mut observer) else {
                panic!("no reply");
            };
            assert_eq!(out[..size], server.send(&queries[index], UDP).unwrap().wire);
        });
    }

    #[test]
    fn a_damaged_query_gets_silence_or_a_sound_reply(
        all in any_zone(),
        damage in vec((any_name(), vec(any::<(Index, u8)>(), 1..4)), 50),
    ) {
        let server = Server::of([open(Served::new(compile("@", &all)))]);
        for (index, (qname, edits)) in damage.into_iter().enumerate() {
            let update = || update_message(&format!("? @ NS; + {qname} MX 1 {qname}; - {qname} WKS 0.0.0.1 6"));
            let mut wire = if index % 2 == 0 { query(&format!("{qname} A do")) } else { update() };
            edits.into_iter().for_each(|(at, octet)| *at.get_mut(&mut wire) = octet);
            match server.send(&wire, UDP) {
                Some(reply) => assert!(reply.has(Flags::QR) && reply.wire[..2] == wire[..2] && reply.wire.len() <= 1232),
                None => assert!(wire[2] & 0x80 != 0),
            }
        }
    }
}
