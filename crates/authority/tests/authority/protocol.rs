//! Everything around the algorithm: EDNS, odd requests, transfers, batches and the observer.

use zonecut_authority::*;
use zonecut_wire::*;

use crate::harness::*;
use crate::signer::Chain;

fn server() -> Server {
    Server::new("www A 192.0.2.1\nwww TXT x")
}

/// A query whose OPT record has these options.
fn with_options(question: &str, options: &[u8]) -> Vec<u8> {
    let mut wire = query(question);
    wire.truncate(wire.len() - 2);
    [&wire, &(options.len() as u16).to_be_bytes()[..], options].concat()
}

fn edited(question: &str, edit: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut wire = query(question);
    edit(&mut wire);
    wire
}

fn options(reply: &Reply) -> &[u8] {
    &reply.message.opt().unwrap().data
}

fn transferable(text: &str) -> Server {
    Server::of([open(zone("@", text))])
}

#[test]
fn the_question_is_echoed_in_its_own_case_and_no_apex_ns_is_added() {
    let (wire, reply) = (query("wWw.TeSt. A"), server().ask("wWw.TeSt. A"));
    assert_eq!(
        (&reply.wire[..2], &reply.wire[12..26]),
        (&wire[..2], &wire[12..26])
    );
    assert_eq!(
        (reply.counts(), reply.wire.len()),
        ([1, 0, 0], wire.len() + 16)
    );
}

#[test]
fn rfc6891_opt_is_answered_with_opt_and_only_then() {
    assert!(server().ask("www A noedns").message.opt().is_none());
    let reply = server()
        .send(&edited("www A do 4096", |wire| wire[34] = 0x7f), UDP)
        .unwrap();
    let opt = reply.message.opt().unwrap();
    assert_eq!((opt.class.0, opt.ttl), (1232, 0x8000));
}

#[test]
fn rfc6891_the_size_is_the_smaller_offer_but_at_least_512() {
    let mut server = Server::new(&(addresses("a", 29) + &addresses("b", 100)));
    assert!(!server.ask("a A 100").has(Flags::TC));
    let truncated = server.ask("b A 4096");
    assert!(truncated.has(Flags::TC) && truncated.message.opt().is_some());
    server.settings.max_udp_size = 4096;
    assert!(!server.ask("b A 4096").has(Flags::TC));
}

#[test]
fn rfc6891_an_unknown_version_gets_badvers() {
    let reply = server()
        .send(&edited("www A", |wire| wire[32] = 1), UDP)
        .unwrap();
    assert_eq!(
        (reply.brief(), reply.message.opt().unwrap().ttl),
        ("BADVERS".into(), 1 << 24)
    );
}

#[test]
fn rfc6891_unknown_options_are_ignored_and_a_broken_opt_gets_formerr_with_opt() {
    let reply = server()
        .send(&with_options("www A", b"\xfd\xe9\0\x02ab"), UDP)
        .unwrap();
    assert_eq!((reply.counts()[0], options(&reply)), (1, &[][..]));
    let twice = edited("www A", |wire| {
        wire.extend_from_within(26..);
        wire[11] = 2;
    });
    let named = edited("www A", |wire| drop(wire.splice(26..26, *b"\x01a")));
    for wire in [with_options("www A", b"\0\x03\0\x09"), twice, named] {
        let reply = server().send(&wire, UDP).unwrap();
        assert!(reply.brief() == "FORMERR" && reply.message.opt().is_some());
    }
}

#[test]
fn rfc5001_nsid_is_sent_when_asked_for_and_never_causes_tc() {
    let mut server = Server::new(&addresses("www", 29));
    let asking = |question| with_options(question, b"\0\x03\0\0");
    assert_eq!(options(&server.send(&asking("www A"), UDP).unwrap()), b"");
    server.settings.identity = "name-server-1".into();
    assert_eq!(options(&server.ask("www A")), b"");
    assert_eq!(
        options(&server.send(&asking("www A"), UDP).unwrap()),
        b"\0\x03\0\x0dname-server-1"
    );
    let tight = server.send(&asking("www A 512"), UDP).unwrap();
    assert_eq!((tight.counts()[0], options(&tight)), (29, &[][..]));
}

#[test]
fn rfc8914_refusals_say_why() {
    let server = Server::of([zone("@", ""), Served::unavailable(name("bad").name())]);
    for (question, rcode, code) in [
        ("org. A", "REFUSED", 20),
        ("a.bad A", "SERVFAIL", 24),
        ("@ AXFR tcp", "REFUSED", 18),
        ("@ MAILB", "NOTIMP", 21),
    ] {
        let reply = server.ask(question);
        assert_eq!(
            (
                &reply.brief()[..],
                &options(&reply)[..2],
                options(&reply)[5]
            ),
            (rcode, &[0, 15][..], code)
        );
    }
}

#[test]
fn rfc8482_any_gets_one_whole_rrset_with_its_signature() {
    let server = Server::signed(
        "www TXT a\nwww TXT b\nwww CAA 0 issue x\na.e TXT x",
        Chain::Nsec,
    );
    server.expect(
        "www ANY do tcp",
        r#"NOERROR aa | www TXT "a", www TXT "b", www RRSIG TXT"#,
    );
    server.expect("e ANY", "NOERROR aa | | @ SOA");
}

#[test]
fn only_rd_and_cd_are_copied_from_the_flags() {
    let reply = server().send(
        &edited("www A", |wire| wire[2..4].copy_from_slice(&[0x07, 0xff])),
        UDP,
    );
    assert_eq!(
        reply.unwrap().message.header.flags,
        Flags::QR | Flags::AA | Flags::RD | Flags::CD
    );
}

#[test]
fn an_unknown_opcode_gets_notimp_whatever_follows_the_header() {
    for opcode in [1, 2, 3, 6, 15] {
        for length in [12, 20, 37] {
            let reply = server()
                .send(
                    &edited("www A", |wire| wire[2] = opcode << 3)[..length],
                    UDP,
                )
                .unwrap();
            assert_eq!(
                (reply.message.rcode(), reply.message.header.flags.opcode()),
                (Rcode::NOTIMP, Opcode(opcode))
            );
        }
    }
}

#[test]
fn other_classes_and_types_get_their_own_replies() {
    let in_class = |class| {
        server()
            .send(&edited("www A", |wire| wire[25] = class), UDP)
            .unwrap()
            .brief()
    };
    assert_eq!([0, 3, 4, 254].map(in_class), ["REFUSED"; 4]);
    assert_eq!(in_class(255), "NOERROR | www A 192.0.2.1");
    server().expect("www TYPE1000", "NOERROR aa | | @ SOA");
    server().expect("www OPT", "FORMERR");
    server().expect("www TKEY", "NOTIMP");
}

#[test]
fn rfc4892_the_server_names_itself_unless_told_not_to() {
    let mut server = server();
    server.settings.version = "v".into();
    let ask = |name: &str| {
        let wire = edited(&format!("{name} TXT noedns"), |wire| {
            *wire.last_mut().unwrap() = 3
        });
        server.send(&wire, UDP).unwrap().message
    };
    let version = &ask("VERSION.bind.").answer[0];
    assert_eq!(
        (version.class, &version.data[..]),
        (Class::CH, &b"\x01v"[..])
    );
    assert_eq!(ask("id.server.").rcode(), Rcode::REFUSED);
}

#[test]
fn a_response_or_a_fragment_of_a_header_gets_no_reply() {
    for wire in [
        edited("www A", |wire| wire[2] = 0x80),
        server().ask("www A").wire,
        vec![0; 11],
    ] {
        assert!(server().send(&wire, UDP).is_none());
    }
}

#[test]
fn a_malformed_query_gets_formerr_that_is_no_larger() {
    let cut = (12..37).map(|length| query("www A")[..length].to_vec());
    let edits: [fn(&mut Vec<u8>); 6] = [
        |wire| wire.push(0),
        |wire| wire[5] = 0,
        |wire| wire[5] = 2,
        |wire| wire[7] = 1,
        |wire| wire[12] = 64,
        |wire| drop(wire.splice(12..22, *b"\xc0\x0c")),
    ];
    for wire in cut.chain(edits.map(|edit| edited("www A", edit))) {
        let reply = server().send(&wire, UDP).unwrap();
        assert!(
            reply.brief() == "FORMERR" && reply.wire.len() <= wire.len(),
            "{wire:?}"
        );
    }
}

#[test]
fn rfc5936_a_transfer_has_every_record_once_between_two_equal_soas() {
    let big = format!("big TXT {}\n", format!("{} ", "x".repeat(255)).repeat(253));
    let server = transferable(&format!(
        "d DNAME t\nHidden.d MX 1 Mail.TEST.\n{big}$GENERATE 1-3000 h$ A 192.0.2.1"
    ));
    let replies = server.exchange(&query("@ AXFR"), TCP);
    assert!(
        replies.len() > 3
            && replies
                .iter()
                .all(|r| r.has(Flags::AA) && r.message.header.id == 0x1234)
    );
    let mut sent: Vec<_> = replies
        .iter()
        .flat_map(|reply| reply.sections().concat())
        .collect();
    assert_eq!(
        (sent[0].rtype, sent.pop()),
        (Rtype::SOA, Some(sent[0].clone()))
    );
    assert!(
        sent.iter()
            .any(|record| brief(record) == "Hidden.d MX 1 Mail.TEST.")
    );
    sent.sort();
    let zone = server.zone();
    assert_eq!(sent, zone.records().map(Record::to_buf).collect::<Vec<_>>());
}

#[test]
fn rfc5936_a_transfer_needs_tcp_a_zone_and_leave() {
    let server = transferable("www A 192.0.2.1");
    server.expect("@ AXFR", "NOTIMP");
    server.expect("www AXFR tcp", "NOTAUTH");
    let from = |address: &str| {
        server.send(
            &query("@ AXFR"),
            Client {
                address: address.parse().unwrap(),
                ..TCP
            },
        )
    };
    assert_eq!(from("192.0.2.1").unwrap().brief(), "REFUSED");
    assert_eq!(from("::ffff:127.0.0.1").unwrap().counts()[0], 4);
}

#[test]
fn rfc1995_without_history_ixfr_gets_the_whole_zone_or_the_soa() {
    let count = |serial: u32, client| {
        let (apex, soa) = (
            name("@"),
            records("@", &format!("@ SOA . . {serial} 0 0 0 0")),
        );
        let question = Question {
            name: apex.name(),
            qtype: Rtype::IXFR,
            class: Class::IN,
        };
        let mut wire = MessageBuilder::new(1, Flags::default(), Some(question), 512);
        wire.push(Section::Authority, soa[0].record()).unwrap();
        transferable("")
            .send(&wire.finish(None), client)
            .unwrap()
            .counts()[0]
    };
    assert_eq!(
        [
            count(0, TCP),
            count(u32::MAX, TCP),
            count(1, TCP),
            count(2, TCP),
            count(0, UDP)
        ],
        [3, 3, 1, 1, 1]
    );
}

#[test]
fn a_batch_gets_the_same_replies_and_allocates_nothing() {
    let text = "$GENERATE 1-99 c$ NS ns.c${1}\n$GENERATE 1-99 ns.c$ A 192.0.2.$\nd DNAME w\n*.w MX 1 h\nh AAAA ::1";
    let server = Server::of([signed_zone("@", text, Chain::Nsec3), zone("net.", "")]);
    let questions = [
        "www.c7 A do",
        "absent A do",
        "a.d MX do",
        "net. SOA",
        "org. A",
        "c1 A 512 do",
    ];
    let mut queries: Vec<_> = questions
        .iter()
        .cycle()
        .take(40)
        .map(|question| query(question))
        .collect();
    queries[3] = vec![0; 5];
    let alone: Vec<_> = queries
        .iter()
        .map(|query| server.send(query, UDP).map(|reply| reply.wire))
        .collect();

    let (authority, mut batcher) = (
        Authority::new(&server.catalog, &server.settings),
        Batcher::default(),
    );
    let (mut out, mut replies) = ([0; 1232], 0);
    let heap = allocation_counter::measure(|| {
        batcher.run(
            &server.catalog,
            queries.iter().map(Vec::as_slice),
            |index, request| {
                let Response::Message(size) = authority.respond_to(request, UDP, &mut out, &mut ())
                else {
                    panic!("no reply");
                };
                assert_eq!(alone[index].as_deref(), Some(&out[..size]));
                replies += 1;
            },
        );
    });
    assert_eq!((replies, heap.count_total), (39, 0));
}

#[test]
fn the_observer_is_told_each_step_and_changes_nothing() {
    let server = Server::signed(
        "d DNAME a\na NS ns.b\nb NS ns.a\nns.b A 192.0.2.1",
        Chain::Nsec,
    );
    let (mut steps, mut out, wire) = (Vec::new(), [0; 1232], query("www.d A do"));
    let mut observer = |step: Step<'_>| {
        steps.push(match step {
            Step::Zone { name, .. } => format!("seek {name}"),
            Step::Matched(found) => format!("{found:?}"),
            Step::Included { set, .. } => format!("put {}", set.rtype()),
            Step::Proof { proves, .. } => format!("{proves:?}"),
            Step::Addresses { kind, fits, .. } => format!("{kind:?} {fits}"),
            other => format!("{other:?}"),
        })
    };
    let response = Authority::new(&server.catalog, &server.settings).respond(
        &wire,
        UDP,
        &mut out,
        &mut observer,
    );
    assert!(
        matches!(response, Response::Message(size) if out[..size] == server.ask("www.d A do").wire)
    );
    let expected = "seek www.d.test., Dname(d.test.), put DNAME, Substituted(www.a.test.), seek www.a.test., \
                    Cut(a.test.), put NS, NoType, put NSEC, CyclicGlue true";
    assert_eq!(steps.join(", "), expected);
}
