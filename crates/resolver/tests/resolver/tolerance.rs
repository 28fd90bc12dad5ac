//! The sloppy replies that are taken, and those that are not.

use zonecut_wire::{Flags, Message, Name, Rcode, Rtype};

use crate::tree::compile;
use crate::world::*;

fn answer_after(question: &'static str, change: impl Fn(&mut Message) + 'static) -> String {
    let mut world = World::new(&plain(""));
    world.alter(1, question, change);
    world.ask(question)
}

#[test]
fn octets_after_the_last_record_are_ignored() {
    let mut world = World::new(&signed("", Chain::Nsec));
    world.intercept(|_, reply| Fate::Instead(0, Some([encode(reply), vec![7; 3]].concat())));
    assert!(world.ask("www.a A").starts_with("NOERROR ad; www.a."));
}

#[test]
fn a_truncated_reply_needs_no_question_and_data_does() {
    let mut world = World::new(&plain(""));
    world.intercept(|sent, reply| {
        if !sent.tcp {
            empty(reply, Rcode::NOERROR);
            reply.questions.clear();
            reply.header.flags = reply.header.flags | Flags::TC;
        }
        Fate::Deliver
    });
    assert_eq!(world.ask("www.a A"), WWW);
    assert_eq!(
        answer_after("www.a. A", |reply| reply.questions.clear()),
        "SERVFAIL"
    );
}

#[test]
fn a_load_balancers_denials_are_taken() {
    for authority in ["", "a. NS ns1.a.", ". SOA ns1. h. 1 1 1 1 60"] {
        let change = move |reply: &mut Message| reply.authority = forged(authority);
        assert_eq!(answer_after("www.a. AAAA", change), "NOERROR");
    }
}

#[test]
fn a_bare_denial_in_a_signed_zone_is_bogus() {
    let mut world = World::new(&signed("", Chain::Nsec));
    world.alter(1, "www.a. A", |reply| empty(reply, Rcode::NOERROR));
    assert_eq!(world.ask("www.a A"), "SERVFAIL");
}

#[test]
fn a_referral_is_never_a_denial() {
    for servers in [". NS ns1.", "a. NS ns1.a.", "b. NS ns1.b."] {
        let refer = move |reply: &mut Message| {
            empty(reply, Rcode::NOERROR);
            clear_aa(reply);
            reply.authority = forged(servers);
        };
        assert_eq!(answer_after("www.a. A", refer), "SERVFAIL");
    }
}

#[test]
fn an_answer_without_aa_is_a_last_resort() {
    assert_eq!(answer_after("www.a. A", clear_aa), WWW);
    for careless in [1, 2] {
        let mut world = World::new(&plain(""));
        world.intercept(move |sent, reply| {
            if sent.server == address(1, careless) {
                clear_aa(reply);
                reply.answer = forged("www.a. A 192.0.2.99");
            }
            Fate::Deliver
        });
        assert_eq!(world.ask("www.a A"), WWW);
    }
}

#[test]
fn keys_too_short_to_check_make_a_zone_insecure() {
    let mut child = zone("a.", "www A 192.0.2.1");
    child.keys[0].data = [&[1, 1, 3, 8, 3, 1, 0, 1][..], &[0xc5; 64]].concat();
    let ds = child.keys[0].ds(child.origin.name());
    let key = data_encoding::BASE64.encode(&child.keys[0].data[4..]);
    child.text += &format!("; @ DNSKEY 257 3 8 {key}");
    let tag = child.keys[0].tag();
    child.text += &format!("; @ RRSIG DNSKEY 8 1 300 20300101000000 20200101000000 {tag} a. {key}");
    let specs = [zone(".", "").signed(Chain::Nsec), child];
    let mut world = World::new(&specs);
    let mut all = records(Name::ROOT, "@ SOA ns1 h 1 1 1 1 60");
    all.extend([specs[0].servers(0), specs[1].servers(1), vec![ds]].concat());
    let root = zonecut_authority::Served::new(compile(&specs[0], all));
    let root = zonecut_authority::Catalog::new([root]).0;
    world
        .servers
        .extend([1, 2].map(|n| (address(0, n), root.clone())));
    assert!(
        world
            .reply("a DS")
            .answer
            .iter()
            .any(|r| r.rtype == Rtype::DS)
    );
    assert_eq!(world.ask("www.a A"), WWW);
}
