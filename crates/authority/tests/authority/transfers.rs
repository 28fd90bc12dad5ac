//! Receiving zones, incremental transfers, NOTIFY and EXPIRE.

use zonecut_authority::*;
use zonecut_wire::*;
use zonecut_zone::Zone;

use crate::harness::*;

fn incoming(current: Option<Zone>, limit: u64) -> Incoming {
    Incoming::new(name("@").name(), current, None, true, limit, NOW)
}

pub fn fetch(server: &Server, current: Option<Zone>) -> Result<Transferred, ReplyError> {
    let mut incoming = incoming(current, u64::MAX);
    let replies = server.exchange(incoming.request(), TCP);
    replies
        .iter()
        .find_map(|reply| incoming.read(&reply.wire, NOW).transpose())
        .unwrap()
}

/// Feeds a transfer one record a message. A number stands for an SOA with that serial, and
/// `-` for a message with no record.
fn feed(mut incoming: Incoming, lines: &str) -> Option<Result<Transferred, ReplyError>> {
    let id = Header::parse(incoming.request()).unwrap().id;
    lines.split("; ").find_map(|line| {
        let soa = line
            .parse::<u32>()
            .map(|serial| format!("@ SOA ns.net. h.net. {serial} 7200 900 86400 300"));
        let mut message = MessageBuilder::new(id, Flags::QR, None, MAX_MESSAGE);
        let record = (line != "-").then(|| records("@", &soa.unwrap_or(line.into())).remove(0));
        if let Some(record) = &record {
            message.push(Section::Answer, record.record()).unwrap();
        }
        incoming.read(&message.finish(None), NOW).transpose()
    })
}

#[test]
fn rfc1995_changes_are_sent_step_by_step_and_applied() {
    let mut server = Server::of([open(zone("@", "a 5 TXT x"))]);
    let first = server.zone().clone();
    server.update("+ b TXT x");
    server.update("- b; + a 9 TXT y");
    let reply = server
        .send(incoming(Some(first.clone()), 0).request(), TCP)
        .unwrap();
    let expected = r#"@ SOA, @ SOA, @ SOA, b TXT "x", @ SOA, a TXT "x", b TXT "x", @ SOA, a TXT "x", a TXT "y", @ SOA"#;
    assert_eq!(reply.brief(), format!("NOERROR aa | {expected}"));

    let Ok(Transferred::Changed(copy, steps)) = fetch(&server, Some(first)) else {
        panic!()
    };
    assert!(copy.records().eq(server.zone().records()) && steps.len() == 2);
    assert!(matches!(
        fetch(&server, Some(copy)),
        Ok(Transferred::Nothing(3))
    ));
}

#[test]
fn rfc1995_a_whole_zone_may_answer_a_request_for_changes() {
    let old = Server::new("").zone().clone();
    let Some(Ok(Transferred::Whole(zone))) =
        feed(incoming(Some(old), u64::MAX), "5; @ NS a; b TXT x; 5")
    else {
        panic!()
    };
    assert_eq!((zone.soa().serial, zone.record_count()), (5, 3));
}

#[test]
fn rfc1995_changes_that_do_not_fit_the_copy_are_not_applied() {
    for lines in [
        "3; 2; 3; 3",
        "2; 1; gone TXT x; 2; 2",
        "3; 1; 2; 4; 3; 3",
        "2; 1; 2; a CNAME b; 2",
        "2; 1; 1; 1; 2; 2",
    ] {
        let result = feed(
            incoming(Some(Server::new("a TXT x").zone().clone()), u64::MAX),
            lines,
        );
        assert_eq!(
            result.unwrap().unwrap_err(),
            ReplyError::Mismatch,
            "{lines}"
        );
    }
}

#[test]
fn rfc1982_a_serial_is_later_by_less_than_half_the_range() {
    let result = |serial: u32| {
        feed(
            incoming(Some(Server::new("").zone().clone()), u64::MAX),
            &serial.to_string(),
        )
    };
    assert!(
        [2, 1 << 31]
            .into_iter()
            .all(|serial| result(serial).is_none())
    );
    assert!(
        [1, 0, u32::MAX, (1 << 31) + 1]
            .into_iter()
            .all(|serial| matches!(result(serial), Some(Ok(Transferred::Nothing(_)))))
    );
}

#[test]
fn rfc5936_a_broken_or_oversized_transfer_is_refused() {
    for lines in [
        "@ NS a",
        "1; @ NS a; 2",
        "1; a TXT x; 1",
        "1; @ NS a; a CNAME b; a TXT x; 1",
        "net. SOA a b 1 1 1 1 1",
    ] {
        assert!(
            matches!(
                feed(incoming(None, u64::MAX), lines),
                Some(Err(ReplyError::Invalid(_)))
            ),
            "{lines}"
        );
    }
    let endless = format!("1{}", "; @ NS a".repeat(100));
    assert_eq!(
        feed(incoming(None, 2000), &endless).unwrap().unwrap_err(),
        ReplyError::TooLarge
    );
    assert_eq!(
        fetch(&Server::new(""), None).unwrap_err(),
        ReplyError::Rcode(Rcode::REFUSED)
    );
}

#[test]
fn rfc8976_a_zone_whose_digest_is_wrong_is_refused() {
    let mut server = Server::of([open(zone(
        "@",
        &format!("@ ZONEMD 1 1 2 {}", "00".repeat(64)),
    ))]);
    assert!(
        matches!(fetch(&server, None), Err(ReplyError::Invalid(cause)) if cause.contains("ZONEMD"))
    );
    server.update("+ a TXT x");
    assert!(fetch(&server, None).is_ok());
    assert!(
        fetch(
            &Server::of([open(zone(
                "@",
                &format!("@ ZONEMD 1 1 240 {}", "00".repeat(12))
            ))]),
            None
        )
        .is_ok()
    );
}

#[test]
fn rfc1996_a_notify_is_taken_only_for_a_secondary_and_from_those_allowed() {
    let answer = |role, address: &str| {
        let mut served = open(zone("@", ""));
        served.role = role;
        let server = Server::of([served]);
        let mut notify = Exchange::notify(server.zone().soa_record(), None, NOW);
        let reply = server
            .send(
                notify.request(),
                Client {
                    address: address.parse().unwrap(),
                    ..UDP
                },
            )
            .unwrap();
        notify
            .read(&reply.wire, NOW)
            .map(|message| message.header.flags.has(Flags::AA))
    };
    assert_eq!(answer(Role::Secondary, "127.0.0.1"), Ok(true));
    assert_eq!(
        answer(Role::Secondary, "192.0.2.1"),
        Err(ReplyError::Rcode(Rcode::REFUSED))
    );
    assert_eq!(
        answer(Role::Primary, "127.0.0.1"),
        Err(ReplyError::Rcode(Rcode::REFUSED))
    );
}

#[test]
fn rfc7314_expire_is_the_soas_for_a_primary_and_what_is_left_for_a_secondary() {
    let mut secondary = zone("net.", "");
    (secondary.role, secondary.expires) = (Role::Secondary, NOW + 77);
    let server = Server::of([zone("@", ""), secondary]);
    let expire = |zone| {
        server
            .send(Exchange::soa(name(zone).name(), None, NOW).request(), UDP)
            .unwrap()
            .message
            .expire()
    };
    assert_eq!(
        ["@", "net.", "org."].map(expire),
        [Some(86400), Some(77), None]
    );
    assert_eq!(server.ask("@ SOA").message.expire(), None);
}

fn small_zone() -> Option<Zone> {
    Some(Server::new("").zone().clone())
}

fn is_too_large(result: Option<Result<Transferred, ReplyError>>) -> bool {
    matches!(result, Some(Err(ReplyError::TooLarge)))
}

/// Lines for `feed`, each with its separator.
fn many(count: u32, line: impl Fn(u32) -> String) -> String {
    (0..count).map(|number| line(number) + "; ").collect()
}

#[test]
fn rfc8976_the_digest_check_can_be_left_out() {
    let digest = format!("@ ZONEMD 2 1 2 {}", "00".repeat(64));
    for (current, lines) in [
        (None, format!("2; @ NS a; {digest}; 2")),
        (small_zone(), format!("2; 1; 2; {digest}; 2")),
    ] {
        let new = || incoming(current.clone(), u64::MAX);
        assert!(matches!(
            feed(new(), &lines),
            Some(Err(ReplyError::Invalid(_)))
        ));
        assert!(matches!(
            feed(new().without_digest_check(), &lines),
            Some(Ok(_))
        ));
    }
}

#[test]
fn rfc5936_2_2_only_the_first_message_must_have_a_record() {
    let result = |current, lines: &str| feed(incoming(current, 20_000), lines);
    assert!(matches!(
        result(None, "2; -; @ NS a; -; -; 2"),
        Some(Ok(Transferred::Whole(_)))
    ));
    assert!(matches!(
        result(small_zone(), "2; -; 1; -; 2; -; a TXT x; 2"),
        Some(Ok(Transferred::Changed(..)))
    ));
    assert!(matches!(
        result(None, "-; 2; @ NS a; 2"),
        Some(Err(ReplyError::Invalid(_)))
    ));
    assert!(is_too_large(result(
        None,
        &format!("2{}", "; -".repeat(1000))
    )));
}

#[test]
fn empty_non_terminals_count_towards_the_limit() {
    const LIMIT: u64 = 1 << 20;
    for data in ["A 192.0.2.1", "RRSIG NSEC3 13 2 1 2 1 1 @ AAAA"] {
        let deep = many(1000, |n| format!("{}h{n} {data}", "a.".repeat(110)));
        for (current, start) in [(None, "2; @ NS a"), (small_zone(), "2; 1; 2")] {
            let lines = format!("{start}; {deep}2");
            let memory = allocation_counter::measure(|| {
                assert!(is_too_large(feed(incoming(current, LIMIT), &lines)));
            });
            assert!(memory.bytes_max < 3 * LIMIT, "{start}: {memory:?}");
        }
    }
}

#[test]
fn shared_empty_non_terminals_are_charged_once() {
    let nibbles = |n: u32| format!("{:x}.{:x}.{:x}.", n & 15, n >> 4 & 15, n >> 8);
    let hosts = many(4096, |n| {
        format!("{}{}a PTR h{n}", nibbles(n), "0.".repeat(20))
    });
    for (current, start) in [(None, "2; @ NS a"), (small_zone(), "2; 1; 2")] {
        let lines = format!("{start}; {hosts}2");
        let fits = |limit| matches!(feed(incoming(current.clone(), limit), &lines), Some(Ok(_)));
        let taken = allocation_counter::measure(|| assert!(fits(u64::MAX))).bytes_max;
        assert!(fits(taken * 3 / 2) && !fits(taken / 2), "{start}: {taken}");
    }
}

#[test]
fn a_zone_cannot_grow_past_the_limit_in_many_small_transfers() {
    let mut current = small_zone();
    let refused = (1..100).find(|old| {
        let (new, labels) = (old + 1, "a.".repeat(100));
        let lines = format!("{new}; {old}; {new}; {labels}h{old} TXT x; {new}");
        match feed(incoming(current.take(), 200_000), &lines).unwrap() {
            Ok(Transferred::Changed(zone, _)) => current = zone.compact().ok(),
            other => assert_eq!(other.unwrap_err(), ReplyError::TooLarge),
        }
        current.is_none()
    });
    assert!(matches!(refused, Some(5..20)), "{refused:?}");
}

#[test]
fn a_new_ttl_is_charged_for_its_whole_rrset() {
    let set = many(500, |n| format!("a TXT {n}")).replace("; ", "\n");
    let steps = many(50, |n| format!("{}; {}; a {} TXT 0", n + 1, n + 2, n + 1));
    let current = Server::new(&set).zone().clone();
    assert!(is_too_large(feed(
        incoming(Some(current), 1 << 20),
        &format!("51; {steps}51")
    )));
}
