//! Dynamic updates (RFC 2136, RFC 6672 section 5.2).

use zonecut_authority::{Grant, Names, Role};
use zonecut_wire::Rcode;

use crate::harness::*;
use crate::signer::Chain;

const WWW: &str = "www 60 A 192.0.2.1\nwww 60 A 192.0.2.2\nwww TXT x\n";

fn server(text: &str) -> Server {
    Server::of([open(zone("@", text))])
}

/// The records below the apex after an update that succeeds.
#[track_caller]
fn after(text: &str, update: &str) -> String {
    let mut server = server(text);
    assert_eq!(server.update(update), Rcode::NOERROR);
    let records = server
        .zone()
        .records()
        .filter(|record| record.owner != name("@").name());
    records
        .map(|record| brief(&record.to_buf()))
        .collect::<Vec<_>>()
        .join(", ")
}

#[test]
fn rfc2136_3_1_the_zone_must_be_a_primary_here_and_allow_it() {
    assert_eq!(Server::new("").update("+ a TXT x"), Rcode::REFUSED);
    assert_eq!(
        Server::of([open(zone(".", ""))]).update("+ a TXT x"),
        Rcode::NOTAUTH
    );
    let mut secondary = open(zone("@", ""));
    secondary.role = Role::Secondary;
    assert_eq!(Server::of([secondary]).update("+ a TXT x"), Rcode::REFUSED);
}

#[test]
fn rfc2136_3_2_every_prerequisite_is_checked() {
    for (prerequisite, rcode) in [
        ("? www", Rcode::NOERROR),
        ("? empty", Rcode::NXDOMAIN),
        ("? x.wild", Rcode::NXDOMAIN),
        ("! empty", Rcode::NOERROR),
        ("! WWW", Rcode::YXDOMAIN),
        ("? www TXT", Rcode::NOERROR),
        ("? www MX", Rcode::NXRRSET),
        ("! www MX", Rcode::NOERROR),
        ("! www A", Rcode::YXRRSET),
        ("? www A 192.0.2.2; ? www A 192.0.2.1", Rcode::NOERROR),
        ("? www A 192.0.2.1", Rcode::NXRRSET),
        ("? www TXT x; ? www TXT y", Rcode::NXRRSET),
        ("? @ NS NS.NET.", Rcode::NOERROR),
        ("? www.net.", Rcode::NOTZONE),
    ] {
        let mut server = server(&format!("{WWW}a.empty TXT x\n*.wild TXT x"));
        assert_eq!(
            server.update(&format!("{prerequisite}; + new TXT x")),
            rcode,
            "{prerequisite}"
        );
        assert_eq!(
            server.ask("new TXT").counts()[0],
            usize::from(rcode == Rcode::NOERROR)
        );
    }
}

#[test]
fn rfc2136_3_3_a_grant_can_be_confined_to_names_and_types() {
    let mut grant = Grant::default();
    grant.names = Some(vec![
        Names::Starting(b"_acme".to_vec().into()),
        Names::Below(name("dyn")),
        Names::Exact(name("www")),
    ]);
    grant.types = Some(vec![zonecut_wire::Rtype::TXT]);
    for (update, allowed) in [
        ("+ _ACME.a TXT x; + a.b.dyn TXT x; - www TXT", true),
        ("+ _acme TXT x; - _acme", true),
        ("+ _acme TXT x; + dyn TXT x", false),
        ("+ a._acme TXT x", false),
        ("+ _acme A 192.0.2.1", false),
        ("- www", false),
    ] {
        let mut server = Server::of([open_to(zone("@", WWW), grant.clone())]);
        assert_eq!(
            server.update(update),
            if allowed {
                Rcode::NOERROR
            } else {
                Rcode::REFUSED
            },
            "{update}"
        );
        assert!(allowed || server.zone().soa().serial == 1);
    }
}

#[test]
fn rfc2136_3_4_1_one_bad_operation_stops_them_all() {
    for (operation, rcode) in [
        ("+ a.net. TXT x", Rcode::NOTZONE),
        ("+ a A", Rcode::FORMERR),
        ("+ a ANY", Rcode::FORMERR),
        ("- a AXFR", Rcode::FORMERR),
        ("+ a NSEC b A", Rcode::REFUSED),
    ] {
        let mut server = server("");
        assert_eq!(
            (
                server.update(&format!("+ new TXT x; {operation}")),
                server.zone().record_count()
            ),
            (rcode, 2)
        );
    }
}

#[test]
fn rfc2136_3_4_2_every_operation_is_done_in_order() {
    assert_eq!(
        after(WWW, "- www A 192.0.2.1; - www TXT y"),
        "www A 192.0.2.2, www TXT \"x\""
    );
    assert_eq!(after(WWW, "- www A"), "www TXT \"x\"");
    assert_eq!(
        after(WWW, "+ www MX 1 a; - www; + www CNAME a; + www CNAME b"),
        "www CNAME b"
    );
    assert_eq!(
        after(
            "w WKS 0.0.0.1 6 1\nw WKS 0.0.0.1 17 1",
            "+ w WKS 0.0.0.1 6 2"
        ),
        "w WKS 0.0.0.1 6 2, w WKS 0.0.0.1 17 1"
    );
}

#[test]
fn rfc2136_3_4_2_the_apex_keeps_its_soa_and_one_ns() {
    let mut server = server("@ NS b.net.\n@ TXT x");
    let update = "- @; - @ NS; - @ SOA; - @ NS ns.net.; - @ NS b.net.; - @ SOA ns.net. h.net. 1 7200 900 86400 300";
    assert_eq!(
        (server.update(update), server.zone().record_count()),
        (Rcode::NOERROR, 2)
    );
    server.expect("@ NS", "NOERROR aa | @ NS b.net.");
}

#[test]
fn rfc2136_3_6_the_serial_rises_with_every_change_and_only_then() {
    let mut server = server(WWW);
    for (update, serial) in [
        ("+ a TXT x", 2),
        ("+ a TXT x; - absent; + b TXT x; - b", 2),
        ("+ @ SOA a b 2 1 1 1 1; + sub SOA a b 9 1 1 1 1", 2),
        ("+ @ SOA a b 2147483649 1 1 1 1; + c TXT x", 2147483649),
        ("+ @ SOA a b 4294967295 1 1 1 1", u32::MAX),
        ("- c", 1),
    ] {
        assert_eq!(
            (server.update(update), server.zone().soa().serial),
            (Rcode::NOERROR, serial),
            "{update}"
        );
    }
}

#[test]
fn rfc2181_holds_after_an_update() {
    let mut server = server(WWW);
    server.update("+ www 900 A 192.0.2.1; + www 5 TXT x");
    assert_eq!(
        [server.ask("www A").ttls(), server.ask("www TXT").ttls()].concat(),
        [900, 900, 5]
    );

    let mut wire = update_message("+ top 1 A 192.0.2.1");
    let ttl = wire.len() - 11 - 10;
    wire[ttl] = 0x80;
    server.send(&wire, UDP);
    let (_, changes) = server.next.take().unwrap();
    assert_eq!(changes.added.last().unwrap().ttl.seconds(), 0);
}

#[test]
fn rfc6672_5_2_a_dname_replaces_a_dname_and_ignores_a_cname() {
    assert_eq!(
        after("d DNAME a", "+ d DNAME b; + d CNAME c; + d TXT x"),
        "d TXT \"x\", d DNAME b"
    );
    assert_eq!(after("d CNAME a", "+ d DNAME b; + d TXT x"), "d CNAME a");
}

#[test]
fn rfc6672_5_2_hidden_names_are_still_transferred_and_come_back() {
    for hiding in ["DNAME", "NS"] {
        let mut server = server("www.d TXT x");
        server.update(&format!("+ d {hiding} net."));
        assert!(!server.ask("www.d TXT").brief().contains("TXT"));
        assert!(server.ask("@ AXFR tcp").brief().contains("www.d TXT"));
        server.update(&format!("- d {hiding}"));
        server.expect("www.d TXT", "NOERROR aa | www.d TXT \"x\"");
    }
}

#[test]
fn rfc6672_2_4_a_new_dname_hides_a_served_zone_until_it_goes() {
    let mut server = Server::of([open(zone("@", "")), zone("sub.d", "")]);
    server.update("+ d DNAME net.");
    server.expect("sub.d SOA", "SERVFAIL");
    server.update("- d");
    server.expect("sub.d SOA", "NOERROR aa | sub.d SOA");
}

#[test]
fn rfc9471_a_changed_address_reaches_every_referral() {
    let mut server = server("a NS ns.a\nb NS ns.a\nns.a A 192.0.2.1");
    server.update("- ns.a A; + ns.a AAAA ::1");
    for cut in ["a", "b"] {
        server.expect(
            &format!("{cut} A"),
            &format!("NOERROR | | {cut} NS ns.a | ns.a AAAA ::1"),
        );
    }
}

#[test]
fn an_update_of_a_presigned_zone_is_refused_with_the_reason() {
    let reply = Server::of([open(signed_zone("@", "", Chain::Nsec))])
        .send(&update_message("+ a TXT x"), UDP)
        .unwrap();
    assert_eq!(reply.brief(), "REFUSED");
    assert!(String::from_utf8_lossy(&reply.message.opt().unwrap().data).contains("presigned"));
}

#[test]
fn an_rrset_cannot_grow_past_a_message() {
    let mut server = server("$GENERATE 1-2321 a AAAA ::${0,0,x}");
    assert_eq!(server.update("+ a AAAA 1::"), Rcode::REFUSED);
}

#[test]
fn rfc8976_an_update_keeps_the_digest_true() {
    let mut server = server(&format!("@ ZONEMD 1 1 1 {}", "00".repeat(48)));
    assert_eq!(server.zone().verify_digest(), Some(false));
    server.update("+ a TXT x");
    assert_eq!(server.zone().verify_digest(), Some(true));
}

#[test]
fn what_others_cannot_read_is_refused_with_the_reason_and_can_be_deleted() {
    const NAPTR: &str = "x NAPTR 1 1 u sip !^.*$!sip:a@b.c .";
    for (record, rcode, reason) in [
        (NAPTR, Rcode::FORMERR, "three delimiters"),
        (
            r"x LOC \# 16 00121613ffffffff8000000000989680",
            Rcode::FORMERR,
            "latitude",
        ),
        ("x A", Rcode::FORMERR, "missing or malformed"),
        ("* NS ns.net.", Rcode::REFUSED, "wildcard"),
    ] {
        let request = update_message(&format!("+ a TXT x; + {record}"));
        let reply = server("").send(&request, UDP).unwrap().message;
        let (_, text) = reply.extended_errors().next().unwrap();
        assert_eq!(reply.rcode(), rcode, "{record}");
        assert!(String::from_utf8_lossy(text).contains(reason), "{record}");
    }
    for deletion in [NAPTR, "x NAPTR", "x"] {
        assert_eq!(after(NAPTR, &format!("- {deletion}")), "");
    }
}
