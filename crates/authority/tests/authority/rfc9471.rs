use zonecut_wire::Flags;

use crate::harness::*;
use crate::signer::Chain;

/// `count` servers for `child`, below `home`, each with two addresses.
fn delegation(child: &str, home: &str, count: usize) -> String {
    let each = |record: String| format!("$GENERATE 1-{count} {record}\n");
    each(format!("{child} NS ns$.{home}"))
        + &each(format!("ns$.{home} A 192.0.2.$"))
        + &each(format!("ns$.{home} AAAA ::$"))
}

/// TC is set at exactly the sizes that the whole reply does not fit in.
#[track_caller]
fn expect_all_or_tc(server: &Server, question: &str, glue: usize) {
    let whole = server.ask(&format!("{question} tcp"));
    assert_eq!(whole.counts()[2], glue);
    assert!(
        (513..1232).contains(&whole.wire.len()),
        "{}",
        whole.wire.len()
    );
    for size in 512..=1232 {
        let reply = server.ask(&format!("{question} {size}"));
        assert_eq!(reply.has(Flags::TC), size < whole.wire.len(), "at {size}");
        assert!(reply.has(Flags::TC) || reply.counts() == whole.counts());
    }
}

#[test]
fn s2_1_glue_may_lie_at_the_cut_or_far_below_it() {
    let server = Server::new(
        "c NS c\nc NS ns.x.c\nc A 192.0.2.1\nx.c NS y\nns.x.c AAAA ::1\n*.c A 192.0.2.9\nc NS w.c",
    );
    server.expect(
        "c A",
        "NOERROR | | c NS c, c NS w.c, c NS ns.x.c | c A 192.0.2.1, ns.x.c AAAA ::1",
    );
}

#[test]
fn s3_1_all_in_domain_glue_or_tc_at_every_size() {
    let text = delegation("c", "c", 13) + "c DS 1 13 9 00\nalias CNAME www.c\nd DNAME c";
    for question in ["www.c A", "alias A", "www.d A"] {
        expect_all_or_tc(&Server::new(&text), question, 26);
        expect_all_or_tc(
            &Server::signed(&text, Chain::Nsec),
            &format!("{question} do"),
            26,
        );
    }
    Server::new(&text).expect("www.c A noedns", "NOERROR tc");
}

#[test]
fn s3_1_glue_is_complete_beyond_the_reach_of_pointers() {
    let text = "$GENERATE 1-1000 c NS a-rather-long-name-$.c\n$GENERATE 1-1000 a-rather-long-name-$.c A 192.0.2.1";
    let reply = Server::new(&text.replace("1000", "600")).ask("c A tcp");
    assert!(reply.wire.len() > 0x4000);
    let [_, servers, glue] = reply.sections();
    assert_eq!(glue.len(), 600);
    assert!(
        servers
            .iter()
            .zip(&glue)
            .all(|(ns, a)| *ns.data == *a.owner.name().wire())
    );
}

#[test]
fn s3_2_sibling_glue_follows_where_it_fits_and_crowds_nothing_out() {
    let text = delegation("c", "a", 6)
        + &delegation("c", "c", 3)
        + &delegation("c", "z", 6)
        + "a NS ns1.a\nz NS ns.net.";
    let server = Server::new(&text);
    assert_eq!(server.ask("c A").counts(), [0, 15, 30]);
    for size in 512..1000 {
        let reply = server.ask(&format!("c A {size}"));
        let glue = &reply.sections()[2];
        assert!(
            !reply.has(Flags::TC)
                && glue[..6]
                    .iter()
                    .all(|r| r.owner.name().is_within(name("c").name()))
        );
        assert!(
            glue.len() == 30 || size - reply.wire.len() < 28,
            "room is left at {size}"
        );
    }
}

#[test]
fn s3_2_glue_that_breaks_a_sibling_cycle_fits_or_sets_tc() {
    for back in ["b NS ns.a\n", "b NS ns.x\nx NS ns.y\ny NS ns.a\n"] {
        let server = Server::new(&(delegation("a", "b", 13) + back + "ns.a A 192.0.2.1"));
        expect_all_or_tc(&server, "www.a A", 26);
    }
}

#[test]
fn s3_2_cyclic_glue_goes_before_other_sibling_glue() {
    let text = delegation("c", "a", 12) + "a NS ns.net.\nc NS ns9.z\nns9.z A 192.0.2.99\nz NS ns.c";
    let reply = Server::new(&text).ask("c A 512");
    assert_eq!(
        (reply.has(Flags::TC), brief(&reply.sections()[2][0])),
        (false, "ns9.z A 192.0.2.99".into())
    );
}

#[test]
fn s3_2_a_cycle_among_others_does_not_set_tc() {
    let server = Server::new(&(delegation("a", "b", 13) + "b NS ns.c\nc NS ns.b"));
    assert!(!server.ask("a A 512").has(Flags::TC));
}
