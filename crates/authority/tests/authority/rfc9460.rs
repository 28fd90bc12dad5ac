//! The additional section of SVCB and HTTPS answers.

use zonecut_wire::Flags;

use crate::harness::*;
use crate::signer::Chain;

const HOST: &str = "\nh A 192.0.2.1\nh AAAA ::1\n";

#[track_caller]
fn additional(server: &Server, question: &str) -> String {
    let reply = server.ask(question);
    assert!(!reply.has(Flags::TC) && reply.counts()[0] > 0);
    reply.sections()[2]
        .iter()
        .map(brief)
        .collect::<Vec<_>>()
        .join(", ")
}

#[test]
fn rfc9460_4_1_targets_bring_their_records_once() {
    for (text, expected) in [
        ("s HTTPS 1 h\ns HTTPS 2 H", "h A 192.0.2.1, h AAAA ::1"),
        ("s HTTPS 1 .\ns A 192.0.2.2", "s A 192.0.2.2"),
        ("* HTTPS 1 .\n* A 192.0.2.2", "s A 192.0.2.2"),
        ("s HTTPS 0 .\ns A 192.0.2.2", ""),
        ("s HTTPS 0 net.\ns HTTPS 1 h", ""),
        (
            "s HTTPS 0 p\np HTTPS 1 .\np SVCB 1 h\np A 192.0.2.2",
            "p HTTPS 1 ., p A 192.0.2.2",
        ),
        (
            "s HTTPS 0 c\nc CNAME h",
            "c CNAME h, h A 192.0.2.1, h AAAA ::1",
        ),
        ("s CNAME p\np HTTPS 1 s\np A 192.0.2.2", "p A 192.0.2.2"),
        ("s HTTPS 0 p\np HTTPS 0 s", "p HTTPS 0 s"),
        ("s HTTPS 1 ns.cut\ncut NS ns.cut\nns.cut A 192.0.2.2", ""),
        ("s HTTPS 1 missing", ""),
    ] {
        assert_eq!(
            additional(&Server::new(&format!("{text}{HOST}")), "s HTTPS"),
            expected,
            "{text}"
        );
    }
    let server = Server::new(&format!("s SVCB 0 h\nh SVCB 1 .{HOST}"));
    assert_eq!(
        additional(&server, "s SVCB"),
        "h SVCB 1 ., h A 192.0.2.1, h AAAA ::1"
    );
}

#[test]
fn rfc9460_4_1_chains_are_bounded_and_never_truncate() {
    let chain: String = (0..50)
        .map(|n| format!("a{n} HTTPS 0 a{}\n", n + 1))
        .collect();
    assert_eq!(Server::new(&chain).ask("a0 HTTPS tcp").counts(), [1, 0, 8]);
    let server = Server::new(&format!("s HTTPS 1 h\nh AAAA ::1\n{}", addresses("h", 100)));
    assert_eq!(additional(&server, "s HTTPS noedns"), "h AAAA ::1");
}

#[test]
fn rfc9460_4_1_signatures_and_proofs_come_with_do() {
    let text =
        format!("s HTTPS 1 h\nt HTTPS 1 v4\nv4 A 192.0.2.4\nu HTTPS 1 x.w\n*.w AAAA ::2{HOST}");
    let server = Server::signed(&text, Chain::Nsec);
    assert_eq!(additional(&server, "t HTTPS"), "v4 A 192.0.2.4");
    assert_eq!(
        additional(&server, "s HTTPS do"),
        "h A 192.0.2.1, h RRSIG A, h AAAA ::1, h RRSIG AAAA"
    );
    assert_eq!(
        additional(&server, "t HTTPS do"),
        "v4 A 192.0.2.4, v4 RRSIG A, v4 NSEC *.w, v4 RRSIG NSEC"
    );
    assert_eq!(
        additional(&server, "u HTTPS do"),
        "x.w AAAA ::2, x.w RRSIG AAAA, *.w NSEC @, *.w RRSIG NSEC"
    );
}
