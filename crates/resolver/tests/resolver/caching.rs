use zonecut_resolver::{Rank, TopBitTtl};
use zonecut_wire::Rtype;

use crate::world::*;

#[test]
fn rfc2181_8_a_ttl_counts_down_and_ends() {
    let mut world = World::new(&plain(""));
    assert_eq!(world.ask("www.a A"), WWW);
    world.wait(100);
    assert_eq!(world.cached("wWw.A A"), "NOERROR; wWw.A. 200 A 192.0.2.1");
    world.wait(200);
    assert_eq!(
        (world.ask("www.a A"), world.count("www.a. A")),
        (WWW.into(), 2)
    );
}

#[test]
fn rfc2181_8_zero_is_used_once_and_long_ttls_are_bounded() {
    let top = 1 << 31;
    for (sent, reading, given) in [
        (0, TopBitTtl::Zero, 0),
        (top, TopBitTtl::Zero, 0),
        (top, TopBitTtl::Cap, 900),
        (top - 1, TopBitTtl::Zero, 900),
    ] {
        let mut world = World::with(&plain(""), |options| {
            (options.top_bit_ttl, options.max_ttl) = (reading, 900)
        });
        world.alter(1, "www.a. A", move |reply| reply.answer[0].ttl = sent);
        for _ in 0..2 {
            assert_eq!(
                world.ask("www.a A"),
                format!("NOERROR; www.a. {given} A 192.0.2.1")
            );
        }
        assert_eq!(world.count("www.a. A"), if given == 0 { 2 } else { 1 });
    }
}

#[test]
fn rfc2181_8_a_delegation_with_ttl_zero_still_leads_there() {
    let mut world = World::new(&signed("", Chain::Nsec));
    world.intercept(|_, reply| {
        let all = reply
            .answer
            .iter_mut()
            .chain(&mut reply.authority)
            .chain(&mut reply.additional);
        all.filter(|record| record.rtype != Rtype::OPT)
            .for_each(|record| record.ttl = 0);
        Fate::Deliver
    });
    assert_eq!(world.ask("www.a A"), "NOERROR ad; www.a. 0 A 192.0.2.1");
    assert_eq!(world.ask("no.a A"), "NXDOMAIN ad");
}

#[test]
fn rfc2181_5_2_mixed_ttls_count_only_from_an_authority() {
    let lowest = "NOERROR; two.a. 50 A 192.0.2.1; two.a. 50 A 192.0.2.2";
    for (is_authority, answer) in [(true, lowest), (false, "SERVFAIL")] {
        let mut world = World::new(&plain("two A 192.0.2.1; two A 192.0.2.2"));
        world.alter(1, "two.a. A", move |reply| {
            reply.answer[1].ttl = 50;
            if !is_authority {
                clear_aa(reply);
            }
        });
        assert_eq!(world.ask("two.a A"), answer);
    }
}

#[test]
fn rfc2181_5_4_rrsets_are_replaced_and_never_merged() {
    let mut world = World::new(&plain("x 20 A 192.0.2.3; x 20 A 192.0.2.4"));
    world.ask("x.a A");
    world.publish(&plain("x 20 A 192.0.2.5"));
    world.wait(19);
    world.ask("x.a A");
    world.wait(0);
    assert_eq!(world.cached("x.a A"), "NOERROR; x.a. 20 A 192.0.2.5");
}

#[test]
fn rfc2181_5_4_1_glue_and_additional_data_are_never_answers() {
    let root = "a NS ns1.a; a NS old.a; ns1.a A 10.0.1.2; old.a A 10.0.1.2";
    let mut world = World::new(&[zone(".", root), zone("a.", "@ MX 1 www; www A 192.0.2.1")]);
    world.alter(1, "a. MX", |reply| {
        reply.additional = forged("www.a. A 192.0.2.66")
    });
    world.ask("a MX");
    assert_eq!(world.ask("www.a A"), WWW);
    assert_eq!(world.ask("ns1.a A"), "NOERROR; ns1.a. 300 A 10.0.1.1");
    assert_eq!(world.ask("old.a A"), "NXDOMAIN");
    assert_eq!(
        world.ask("a NS"),
        "NOERROR; a. 300 NS ns1.a.; a. 300 NS ns2.a."
    );
}

#[test]
fn rfc2181_5_4_1_each_set_has_the_rank_of_where_it_stood() {
    let mut world = World::new(&plain("alias CNAME www"));
    world.alter(1, "alias.a. A", |reply| {
        reply.authority = forged("a. NS ns1.a.")
    });
    world.ask("alias.a A");
    let mut ranks: Vec<_> = world
        .resolver
        .entries(name("a").name())
        .iter()
        .map(|e| (e.rank, format!("{} {}", e.name(), e.rtype())))
        .collect();
    ranks.sort();
    let expected = [
        (Rank::Additional, "a. NS"),
        (Rank::NonAuthoritative, "www.a. A"),
        (Rank::Authority, "a. NS"),
        (Rank::Answer, "alias.a. CNAME"),
    ];
    assert_eq!(ranks, expected.map(|(rank, set)| (rank, set.to_owned())));
}

#[test]
fn rfc2181_5_4_1_a_lower_rank_does_not_replace_a_higher() {
    let mut world = World::new(&plain("alias CNAME www"));
    world.ask("www.a A");
    world.ask("a NS");
    world.alter(1, "alias.a. A", |reply| {
        (reply.answer, reply.authority) = (
            forged("alias.a. CNAME www.a.; www.a. A 192.0.2.66"),
            forged("a. NS other.a."),
        );
    });
    assert!(world.ask("alias.a A").ends_with("192.0.2.1"));
    assert_eq!(
        world.cached("a NS"),
        "NOERROR; a. 300 NS ns1.a.; a. 300 NS ns2.a."
    );
}

#[test]
fn a_zone_cannot_outlive_its_delegation() {
    let mut world = World::new(&plain("* A 192.0.2.9"));
    world.intercept(|sent, reply| {
        if sent.question.starts_with('n') && !reply.answer.is_empty() {
            reply.authority = forged("a. 86400 NS ns1.a.");
        }
        Fate::Deliver
    });
    world.ask("n1.a A");
    world.publish(&[zone(".", "")]);
    world.wait(301);
    assert_eq!(world.ask("n2.a A"), "NXDOMAIN");
}

#[test]
fn rfc2308_a_denial_lasts_as_long_as_its_soa_says() {
    let mut world = World::new(&plain(""));
    assert_eq!(
        [world.ask("no.a A"), world.ask("www.a TXT")],
        ["NXDOMAIN", "NOERROR"]
    );
    world.wait(20);
    assert_eq!(
        [world.cached("no.a MX"), world.cached("www.a TXT")],
        ["NXDOMAIN", "NOERROR"]
    );
    let authority = world.reply("no.a A").authority;
    assert_eq!((types(&authority), authority[0].ttl), ("SOA".into(), 40));
    assert_eq!(world.ask("www.a A"), WWW);
    world.publish(&plain("no A 192.0.2.7"));
    world.wait(40);
    assert!(world.ask("no.a A").ends_with("192.0.2.7"));
}

#[test]
fn rfc2308_a_denial_without_an_soa_is_not_cached() {
    let mut world = World::new(&plain(""));
    world.alter(1, "no.a. A", |reply| reply.authority.clear());
    assert_eq!([world.ask("no.a A"), world.ask("no.a A")], ["NXDOMAIN"; 2]);
    assert_eq!(world.count("no.a. A"), 2);
}

#[test]
fn rfc8020_only_a_validated_name_error_denies_the_names_below() {
    let text = "alias CNAME gone; x.alias A 192.0.2.7; x.empty A 192.0.2.8";
    let mut world = World::new(&signed(text, Chain::Nsec));
    assert_eq!(
        world.ask("alias.a A"),
        "NXDOMAIN ad; alias.a. 300 CNAME gone.a."
    );
    assert_eq!(world.cached("x.y.gone.a A +cd"), "NXDOMAIN ad");
    assert!(world.ask("x.alias.a A").ends_with("192.0.2.7"));

    let mut world = World::new(&plain(text));
    world.alter(1, "empty.a. A", |reply| set_rcode(reply, 3));
    assert_eq!(world.ask("empty.a A"), "NXDOMAIN");
    assert!(world.ask("x.empty.a A").ends_with("192.0.2.8"));
}

#[test]
fn rfc9520_a_failure_is_cached_for_ever_longer() {
    let mut world = World::new(&plain(""));
    world.alter(1, "www.a. A", |reply| set_rcode(reply, 2));
    for _ in 0..60 {
        assert_eq!(world.error("www.a A").0, 22);
        world.wait(1);
    }
    // Both servers, after 0, 2, 6, 14 and 30 seconds.
    assert_eq!(world.count("www.a. A"), 10);
    world.intercept(|_, _| Fate::Deliver);
    world.wait(2);
    assert_eq!(world.ask("www.a A"), WWW);
}

#[test]
fn rfc8767_stale_data_is_served_while_the_servers_are_silent() {
    for (serves, answer) in [
        (true, "NOERROR; www.a. 30 A 192.0.2.1"),
        (false, "SERVFAIL"),
    ] {
        let mut world = World::with(&plain(""), |options| options.serve_stale = serves);
        world.ask("www.a A");
        world.wait(400);
        world.intercept(|_, _| Fate::Drop);
        let reply = world.reply("www.a A");
        assert_eq!(brief(&reply), answer);
        assert_eq!(
            (
                reply.opt().unwrap().data[5] == 3,
                world.now.millis == 401_800
            ),
            (serves, serves)
        );
        world.wait(2 * DAY);
        assert_eq!(world.ask("www.a A"), "SERVFAIL");
        world.intercept(|_, _| Fate::Deliver);
        world.wait(60);
        assert_eq!(world.ask("www.a A"), WWW);
    }
}

#[test]
fn a_question_just_before_the_end_renews_the_entry() {
    for (prefetch, queries) in [(true, 2), (false, 1)] {
        let mut world = World::with(&plain(""), |options| options.prefetch = prefetch);
        world.ask("www.a A");
        world.wait(280);
        assert_eq!(
            [world.ask("www.a A"), world.ask("www.a A")],
            ["NOERROR; www.a. 20 A 192.0.2.1"; 2]
        );
        world.wait(1);
        assert_eq!(world.count("www.a. A"), queries);
        assert_eq!(world.cached("www.a A").contains(" 299 "), prefetch);
    }
}

#[test]
fn the_cache_stays_within_its_size() {
    let mut world = World::with(&plain(&format!("* TXT {}", "x".repeat(250))), |options| {
        options.cache_size = 256 << 10
    });
    for n in 0..2000 {
        assert!(world.ask(&format!("n{n}.a TXT")).ends_with("x\""));
    }
    assert!((100 << 10..=256 << 10).contains(&world.resolver.cache_size()));
}

#[test]
fn a_flush_forgets_one_subtree() {
    let mut world = World::new(&signed("", Chain::Nsec));
    _ = ["www.a A", "www.b A", "new.a A"].map(|question| world.ask(question));
    world.publish(&signed("x.new A 192.0.2.7", Chain::Nsec));
    world.resolver.flush(name("x.new.a").name());
    assert!(world.ask("x.new.a A").ends_with("192.0.2.7"));
    world.resolver.flush(name("a").name());
    assert!(world.resolver.entries(name("a").name()).is_empty());
    assert!(world.cached("www.b A").ends_with("192.0.2.2"));
}

#[test]
fn the_old_servers_cannot_keep_a_zone_that_has_moved() {
    let old = zone("a.", "$TTL 9000; @ NS ns1; ns1 A 10.0.1.1; * A 192.0.2.66");
    let mut world = World::new(&[zone(".", ""), old]);
    assert!(world.ask("a NS").contains(" 9000 "));
    world.publish(&[zone(".", "a NS new.a; new.a A 10.0.9.1")]);
    world.servers.insert(address(9, 1), catalog(&plain(""), 1));
    world.wait(301);
    assert_eq!(world.ask("www.a A"), WWW);
}

#[test]
fn min_ttl_holds_data_and_denials_but_not_past_a_signature() {
    let mut specs = signed("short 0 A 192.0.2.9", Chain::Nsec);
    specs[2].expires = EPOCH + 400;
    let mut world = World::with(&specs, |options| options.min_ttl = 600);
    assert_eq!(
        world.ask("short.a A"),
        "NOERROR ad; short.a. 600 A 192.0.2.9"
    );
    assert_eq!(world.ask("www.b A"), "NOERROR ad; www.b. 400 A 192.0.2.2");
    world.ask("none.a A");
    world.wait(500);
    assert_eq!(world.cached("none.a A"), "NXDOMAIN ad");
}

#[test]
fn each_address_of_a_name_gets_to_come_first() {
    let specs = plain("www A 192.0.2.2; www A 192.0.2.3");
    for (rotate, count) in [(true, 3), (false, 1)] {
        let mut world = World::with(&specs, |options| options.rotate = rotate);
        let first = |_| world.reply("www.a A").answer.remove(0).data;
        let firsts: std::collections::BTreeSet<_> = (0..100).map(first).collect();
        assert_eq!(firsts.len(), count);
    }
}

#[test]
fn a_failed_renewal_leaves_the_entry_in_use() {
    let mut world = World::new(&plain(""));
    world.ask("www.a A");
    world.wait(285);
    world.alter(1, "www.a. A", |reply| set_rcode(reply, 2));
    world.ask("www.a A");
    world.wait(10);
    assert!(world.count("www.a. A") > 1);
    assert_eq!(world.ask("www.a A"), "NOERROR; www.a. 5 A 192.0.2.1");
}
