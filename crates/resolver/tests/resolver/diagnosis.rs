//! Each usual breakage of DNSSEC gets its own cause, for clients and in a trace.

use zonecut_authority::Catalog;
use zonecut_dnssec::Dnskey;
use zonecut_wire::{Message, Rcode, RecordBuf, Rtype};
use zonecut_zonefile::Presentation;

use crate::tracing::assert_tells;
use crate::world::*;

const ZONE: &str = "www A 192.0.2.1; *.w A 192.0.2.9";

fn child() -> Spec {
    zone("a.", ZONE).signed(Chain::Nsec)
}

fn ds(key: &Key) -> RecordBuf {
    key.ds(name("a").name())
}

/// A signed root that has these DS records for `child`.
fn below(digests: &[RecordBuf], child: Spec) -> World {
    let digests = digests
        .iter()
        .map(|ds| format!("; {}", Presentation::generic(ds.record())));
    let root = format!("a NS ns1.a; ns1.a A 10.0.1.1{}", String::from_iter(digests));
    World::new(&[zone(".", &root).signed(Chain::Nsec), child])
}

/// The child has a DS for the first of these keys.
fn with_keys(keys: Vec<Key>) -> World {
    below(&[ds(&keys[0])], Spec { keys, ..child() })
}

fn with_flags(seed: &str, flags: u16) -> Key {
    let mut key = Key::new(seed);
    key.data[..2].copy_from_slice(&flags.to_be_bytes());
    key
}

/// Changes or drops the signatures of these types, wherever the zone with this index sends them.
fn damaged(
    index: usize,
    types: &'static [Rtype],
    keeps: impl Fn(&mut [u8]) -> bool + 'static,
) -> World {
    let mut world = with_keys(vec![Key::new("a.")]);
    world.intercept(move |sent, reply| {
        for section in [&mut reply.answer, &mut reply.authority] {
            section.retain_mut(|record| {
                let is_hit = |rtype: &Rtype| record.data.starts_with(&rtype.0.to_be_bytes());
                !(is_to(sent, index) && record.rtype == Rtype::RRSIG && types.iter().any(is_hit))
                    || keeps(&mut record.data)
            });
        }
        Fate::Deliver
    });
    world
}

/// Clients get the cause, also from the cache, and the trace ends with it at `link`.
#[track_caller]
fn assert_blames(mut world: World, question: &str, link: &str, (code, cause): (u8, &str)) {
    assert_tells(
        &mut world,
        question,
        &["The chain of trust", link, "breaks here", cause],
    );
    world.restart();
    for _ in 0..2 {
        let found = world.error(question);
        assert!(found.0 == code && found.1.contains(cause), "{found:?}");
    }
}

#[track_caller]
fn assert_insecure(mut world: World, question: &str, code: Option<u16>, phrases: &[&str]) {
    assert_tells(&mut world, question, phrases);
    world.restart();
    // From the network, from the cache and from the memo.
    for _ in 0..3 {
        let reply = world.reply(question);
        let codes = Vec::from_iter(reply.extended_errors().map(|(code, _)| code));
        assert_eq!(codes, Vec::from_iter(code));
        let verdict = brief(&reply);
        assert!(
            verdict == "NXDOMAIN" || verdict.starts_with("NOERROR;"),
            "{verdict}"
        );
    }
}

#[test]
fn rfc8914_4_10_a_ds_above_an_unsigned_zone_lacks_its_key() {
    for question in ["www.a A", "no.a A", "x.y.w.a A", "a DNSKEY"] {
        let world = below(&[ds(&Key::new("a."))], zone("a.", ZONE));
        assert_blames(
            world,
            question,
            "a. has no keys",
            (9, "but no DNSKEY records"),
        );
    }
}

#[test]
fn a_ds_that_matches_no_key_is_told_from_one_that_nearly_does() {
    let key = Key::new("a.");
    let changed = |at: usize, octet| {
        let mut record = ds(&key);
        record.data[at] = octet;
        record
    };
    let data = Dnskey::parse(&key.data)
        .unwrap()
        .ds(name("a").name(), 1)
        .unwrap();
    let sha1 = RecordBuf {
        data: data.into(),
        ..ds(&key)
    };
    for (digests, cause) in [
        (
            vec![ds(&Key::new("old"))],
            &format!("its keys are {}", key.tag())[..],
        ),
        (vec![changed(9, 0)], "has another digest"),
        (vec![changed(2, 13)], "has algorithm 15, and not 13"),
        (vec![changed(9, 0), sha1], "only a SHA-1 DS is right"),
    ] {
        assert_blames(
            below(&digests, child()),
            "www.a A",
            "a. has the keys",
            (9, cause),
        );
    }
    let world = below(
        &[ds(&key)],
        Spec {
            keys: vec![key.revoked()],
            ..child()
        },
    );
    assert_blames(
        world,
        "www.a A",
        "a. has the keys",
        (9, "is revoked, and now has the tag"),
    );
}

#[test]
fn rfc4035_5_2_the_key_of_a_ds_must_sign_the_keys_and_be_fit_to() {
    let (mut world, tag) = (
        with_keys(vec![Key::new("old"), Key::new("new")]),
        Key::new("old").tag(),
    );
    world.alter(1, "a. DNSKEY", move |reply| {
        reply
            .answer
            .retain(|r| r.rtype != Rtype::RRSIG || r.data[16..18] != tag.to_be_bytes())
    });
    let cause = format!("the DS of a. is for key {tag}, which does not sign the DNSKEY set");
    assert_blames(world, "www.a A", "a. has the keys", (10, &cause));
    for (flags, found) in [
        (385, (9, "which is revoked")),
        (1, (11, "which lacks the zone key flag")),
    ] {
        assert_blames(
            with_keys(vec![with_flags("a.", flags)]),
            "www.a A",
            "a. has the keys",
            found,
        );
        let keys = vec![with_flags("zsk", flags & !1), Key::new("a.")];
        assert_blames(
            below(&[ds(&keys[1])], Spec { keys, ..child() }),
            "www.a A",
            "www.a. A",
            found,
        );
    }
}

#[test]
fn each_fault_of_a_signature_is_named_at_its_link() {
    type Damage = fn(&mut [u8]) -> bool;
    fn put(data: &mut [u8], at: usize, time: u64) -> bool {
        data[at..at + 4].copy_from_slice(&(time as u32).to_be_bytes());
        true
    }
    let faults: [(Damage, _); 4] = [
        (|data| put(data, 8, EPOCH - 3 * DAY), (7, "has expired")),
        (|data| put(data, 12, EPOCH + DAY), (8, "is not valid yet")),
        (|data| put(data, 30, 0), (6, "is wrong")),
        (|_| false, (10, "sign")),
    ];
    let places: [(_, &[Rtype], _, _); 6] = [
        (0, &[Rtype::DS], "www.a A", "a. has a DS"),
        (1, &[Rtype::DNSKEY], "www.a A", "a. has the keys"),
        (1, &[Rtype::A], "www.a A", "www.a. A"),
        (1, &[Rtype::NSEC], "no.a A", "no.a. does not exist"),
        (1, &[Rtype::NSEC], "x.w.a A", "x.w.a. A"),
        (1, &[Rtype::SOA], "www.a MX", "www.a. has no MX"),
    ];
    for (damage, found) in faults {
        for (index, types, question, link) in places {
            assert_blames(damaged(index, types, damage), question, link, found);
        }
    }
    assert_tells(
        &mut damaged(1, &[Rtype::A], faults[0].0),
        "www.a A",
        &["clock, 3 days ago"],
    );
}

#[test]
fn a_signature_by_a_key_that_is_not_published_says_so() {
    let world = damaged(1, &[Rtype::A], |data| {
        data[17] ^= 1;
        true
    });
    assert_blames(
        world,
        "www.a A",
        "www.a. A",
        (9, "which is not in the DNSKEY set"),
    );
}

#[test]
fn a_zone_that_signs_only_its_keys_is_not_blamed_for_the_ds_of_a_host() {
    for (question, link) in [("www.a A", "www.a. A"), ("no.a A", "no.a. does not exist")] {
        let world = damaged(1, &[Rtype::A, Rtype::SOA, Rtype::NSEC], |_| false);
        assert_blames(
            world,
            question,
            link,
            (10, "a. has valid keys, but its answer"),
        );
    }
}

#[test]
fn rfc8914_4_13_a_proof_that_fails_says_what_it_lacks() {
    for (chain, kind) in CHAINS.into_iter().zip([Rtype::NSEC, Rtype::NSEC3]) {
        let sound = || World::new(&signed("", chain));
        let mut world = sound();
        world.alter(1, "no.a. A", move |reply| {
            reply
                .authority
                .retain(|r| r.owner == name("a") && r.rtype != kind)
        });
        assert_blames(
            world,
            "no.a A",
            "no.a.",
            (12, "no usable NSEC or NSEC3 record"),
        );

        let proof = whole_chain(&mut sound(), &["www.a MX"]);
        for (question, cause) in [
            ("www.a. A", "record lists A"),
            ("ns1.a. A", "do not cover the name"),
        ] {
            let (mut world, proof) = (sound(), proof.clone());
            world.alter(1, question, move |reply| {
                (reply.answer, reply.authority) = (Vec::new(), proof.clone())
            });
            assert_blames(world, question, "has no A", (12, cause));
        }
    }
}

#[test]
fn a_zone_beside_a_parent_that_does_not_delegate_it_is_named() {
    for below in [child(), zone("a.", ZONE)] {
        let root = [zone(".", "").signed(Chain::Nsec)];
        let mut world = World::new(&root);
        let zones = [&root, &[below]]
            .map(|spec| catalog(spec, 0).get(spec[0].origin.name()).unwrap().clone());
        let both = Catalog::new(zones).0;
        world
            .servers
            .values_mut()
            .for_each(|zones| *zones = both.clone());
        assert_blames(
            world,
            "www.a A",
            "a. has no DS",
            (12, "does not delegate it"),
        );
    }
}

#[test]
fn keys_that_cannot_be_fetched_are_missing() {
    let refuse = |rcode| move |reply: &mut Message| empty(reply, rcode);
    for (rcode, cause) in [
        (Rcode::SERVFAIL, "the keys of a. cannot be fetched"),
        (Rcode::REFUSED, "answered REFUSED"),
        (Rcode::NOERROR, "but no DNSKEY records"),
    ] {
        let mut world = with_keys(vec![Key::new("a.")]);
        world.alter(1, "a. DNSKEY", refuse(rcode));
        assert_blames(world, "www.a A", "a. has a DS", (9, cause));
    }
}

#[test]
fn rfc8914_what_is_insecure_for_lack_of_support_says_why() {
    for (at, code, why) in [(2, 1, "algorithm 200"), (3, 2, "digest type 200")] {
        let mut record = ds(&Key::new("a."));
        record.data[at] = 200;
        for question in ["www.a A", "no.a A"] {
            let world = below(&[record.clone()], child());
            assert_insecure(
                world,
                question,
                Some(code),
                &["a. has a DS", "ends here", why],
            );
        }
    }
    let mut short = Key::new("a.");
    short.data = [&[1, 1, 3, 8, 1, 3][..], &[0xff; 64]].concat();
    assert_insecure(
        with_keys(vec![short]),
        "www.a A",
        Some(1),
        &["a. has the keys", "ends here", "too short"],
    );

    let costly = || World::new(&signed("*.w A 192.0.2.9", Chain::Nsec3(151)));
    for question in ["no.a A", "x.w.a A"] {
        assert_insecure(
            costly(),
            question,
            Some(27),
            &["ends here", "151 iterations"],
        );
    }
    let world = World::new(&[zone(".", "").signed(Chain::Nsec3(151)), zone("a.", ZONE)]);
    assert_insecure(
        world,
        "www.a A",
        Some(27),
        &["a. has no DS", "ends here", "iterations"],
    );
}

#[test]
fn what_is_insecure_by_choice_has_no_error() {
    assert_insecure(
        below(&[], child()),
        "www.a A",
        None,
        &["a. has no DS: insecure"],
    );
    assert_insecure(
        World::new(&signed("", Chain::OptOut)),
        "no.a A",
        None,
        &["ends here", "opt-out"],
    );
    let world = World::with(&signed("", Chain::Nsec), |options| {
        options.insecure = vec![name("a")]
    });
    assert_insecure(world, "www.a A", None, &["since `insecure` lists a."]);
}

#[test]
fn the_chain_for_a_ds_ends_in_the_parent() {
    let mut world = below(&[ds(&Key::new("old"))], child());
    assert_eq!(world.error("www.a A").0, 9);
    assert_tells(&mut world, "a DS", &["The chain of trust", "a. DS: secure"]);
}
