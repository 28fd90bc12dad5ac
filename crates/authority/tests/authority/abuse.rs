//! Cookies and rate limiting.

use std::net::IpAddr;

use zonecut_authority::{Client, RateLimit, Transport};
use zonecut_wire::{Flags, Rcode};

use crate::harness::*;

const CLIENT: &[u8] = b"clientid";

fn with_cookie(question: &str, cookie: &[u8]) -> Vec<u8> {
    let (wire, size) = (query(question), cookie.len() as u8);
    [&wire[..wire.len() - 1], &[size + 4, 0, 10, 0, size], cookie].concat()
}

fn cookie_in(reply: &Reply) -> Vec<u8> {
    reply
        .message
        .opt()
        .unwrap()
        .data
        .get(4..28)
        .unwrap_or_default()
        .into()
}

fn server(rate: u32, slip: u32) -> Server {
    let mut server = Server::new("www A 192.0.2.1; *.w A 192.0.2.1; c NS ns.net.; d DNAME net.");
    server.settings.cookie_secrets = vec![[1; 16]];
    server.settings.rate_limit =
        Some(RateLimit::new(rate, slip, vec!["203.0.113.0/24".parse().unwrap()]).into());
    server
}

fn from(address: &str) -> Client {
    Client {
        address: address.parse::<IpAddr>().unwrap(),
        ..UDP
    }
}

#[test]
fn rfc9018_a_1_the_cookie_is_the_one_that_other_servers_make() {
    let mut server = server(9, 0);
    server.settings.cookie_secrets = vec![0xe5e973e5a6b2a43f48e7dc849e37bfcf_u128.to_be_bytes()];
    let (own, client) = (
        0x2464c4abcf10c957_u64.to_be_bytes(),
        Client {
            time: 1_559_731_985,
            ..from("198.51.100.100")
        },
    );
    let reply = server.send(&with_cookie("www A", &own), client).unwrap();
    assert_eq!(
        cookie_in(&reply),
        [
            &own[..],
            &0x010000005cf79f111f8130c3eee29480_u128.to_be_bytes()
        ]
        .concat()
    );
}

#[test]
fn rfc7873_5_a_cookie_holds_for_its_address_its_hour_and_a_known_secret() {
    let mut server = server(99, 0);
    let cookie = cookie_in(&server.send(&with_cookie("www A", CLIENT), UDP).unwrap());
    let mut bare = with_cookie("www A", &cookie);
    bare.drain(12..bare.len() - 39);
    bare[5] = 0;
    let holds = |server: &Server, client| {
        server.send(&bare, client).unwrap().message.rcode() != Rcode::BADCOOKIE
    };
    let after = |seconds: i64| Client {
        time: UDP.time.saturating_add_signed(seconds),
        ..UDP
    };
    assert_eq!(
        [0, 3600, 3601, -300, -301].map(|age| holds(&server, after(age))),
        [true, true, false, true, false]
    );
    assert!(!holds(&server, from("2001:db8::1")));
    server.settings.cookie_secrets.insert(0, [2; 16]);
    assert!(holds(&server, UDP) && cookie_in(&server.send(&bare, UDP).unwrap()) != cookie);
    server.settings.cookie_secrets.pop();
    assert!(!holds(&server, UDP));

    let rcode = |server: &Server, size| {
        server
            .send(&with_cookie("www A", &vec![0; size]), UDP)
            .unwrap()
            .message
            .rcode()
    };
    assert_eq!(
        [0, 7, 8, 9, 15, 16, 40, 41].map(|size| rcode(&server, size).0),
        [1, 1, 0, 1, 1, 0, 0, 1]
    );
    server.settings.cookie_secrets.clear();
    assert_eq!(rcode(&server, 7), Rcode::NOERROR);
}

/// `a` for an answer, `t` for one that is truncated, and `-` for none.
fn fates(server: &Server, request: impl Fn(usize) -> (Vec<u8>, Client)) -> String {
    let fate = |(wire, client): (Vec<u8>, _)| match server.send(&wire, client) {
        Some(reply) if reply.has(Flags::TC) => Some('t')
            .filter(|_| reply.wire.len() <= wire.len() + 16)
            .unwrap(),
        Some(_) => 'a',
        None => '-',
    };
    (1..=6).map(request).map(fate).collect()
}

#[test]
fn varying_the_name_the_type_or_the_host_does_not_escape_the_limit() {
    for question in [
        "www A",
        "x# A",
        "x#.w A",
        "x#.c A",
        "x#.d A",
        "www TYPE9#0",
        "x#.net. A",
    ] {
        for host in ["192.0.2.#", "2001:db8:0:#::1"] {
            let request = |n: usize| {
                (
                    query(&question.replace('#', &n.to_string())),
                    from(&host.replace('#', &n.to_string())),
                )
            };
            assert_eq!(fates(&server(2, 2), request), "aat-t-", "{question} {host}");
        }
    }
    assert_eq!(
        [0, 1].map(|slip| fates(&server(2, slip), |_| (query("www A"), UDP))),
        ["aa----", "aatttt"]
    );
}

#[test]
fn a_cookie_tcp_another_network_and_the_next_second_pass_the_limit() {
    let (server, plain) = (server(3, 1), || query("www A"));
    assert_eq!(
        fates(&server, |_| (with_cookie("www A", &[0; 24]), UDP)),
        "aaattt"
    );
    let cookie = cookie_in(&server.send(&with_cookie("www A", CLIENT), UDP).unwrap());
    assert_eq!(
        fates(&server, |_| (with_cookie("www A", &cookie), UDP)),
        "aaaaaa"
    );
    assert_eq!(
        fates(&server, |_| (
            plain(),
            Client {
                transport: Transport::Stream,
                ..UDP
            }
        )),
        "aaaaaa"
    );
    assert_eq!(fates(&server, |_| (plain(), from("203.0.113.1"))), "aaaaaa");
    assert_eq!(
        fates(&server, |n| (
            plain(),
            Client {
                time: UDP.time + n as u64,
                ..UDP
            }
        )),
        "aaaaaa"
    );
    // Now and then, one of these shares its counter with the stream that is over the limit.
    assert!(
        fates(&server, |n| (plain(), from(&format!("10.0.{n}.1"))))
            .matches('a')
            .count()
            >= 5
    );
}
