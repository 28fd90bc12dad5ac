//! Cookies towards servers (RFC 7873).

use zonecut_wire::{Message, Rcode, Rtype};

use crate::tracing::assert_tells;
use crate::world::*;

fn set_cookie(reply: &mut Message, cookie: &[u8]) {
    let opt = reply.additional.iter_mut().find(|r| r.rtype == Rtype::OPT);
    opt.unwrap().data = match cookie.len() {
        0 => [].into(),
        size => [&[0, 10, 0, size as u8], cookie].concat().into(),
    };
}

/// A zone with one server, which has given its cookie.
fn acquainted() -> World {
    let root = zone(".", "a NS ns1.a; ns1.a A 10.0.1.1");
    let child = zone("a.", "@ NS ns1; ns1 A 10.0.1.1; * A 192.0.2.1");
    let mut world = World::new(&[root, child]);
    world.intercept(|sent, reply| {
        set_cookie(
            reply,
            &[&sent.message.cookie().unwrap()[..8], &[7; 8]].concat(),
        );
        Fate::Deliver
    });
    world.ask("first.a A");
    world
}

#[test]
fn rfc7873_5_1_a_servers_cookie_is_sent_back_to_it_alone() {
    let mut world = acquainted();
    assert_eq!(world.ask("www.a A"), WWW);
    let cookies = |index| -> Vec<_> {
        let sent = world.sent.iter().filter(|sent| is_to(sent, index));
        sent.map(|sent| sent.message.cookie().unwrap()).collect()
    };
    assert_eq!(cookies(1)[1], [cookies(1)[0], &[7; 8]].concat());
    assert!(cookies(0).iter().all(|other| other[..8] != *cookies(1)[0]));
}

#[test]
fn rfc7873_5_3_a_reply_without_the_right_cookie_leads_to_tcp() {
    for wrong in [&[][..], &[1; 16]] {
        let mut world = acquainted();
        world.intercept(move |sent, reply| {
            if !sent.tcp {
                set_cookie(reply, wrong);
                reply.answer = forged("www.a. A 192.0.2.66");
            }
            Fate::Deliver
        });
        assert_tells(&mut world, "www.a A", &["without the right cookie", "TCP"]);
        assert_eq!(world.cached("www.a A"), WWW);
    }
}

#[test]
fn rfc7873_5_3_badcookie_is_asked_again_with_the_new_one() {
    let mut world = acquainted();
    world.intercept(|sent, reply| {
        let cookie = sent.message.cookie().unwrap();
        set_cookie(reply, &[&cookie[..8], &[9; 8]].concat());
        if cookie[8..] != [9; 8] {
            empty(reply, Rcode(Rcode::BADCOOKIE.0 & 0xf));
            reply.additional[0].ttl |= 1 << 24;
        }
        Fate::Deliver
    });
    assert_eq!(world.ask("www.a A"), WWW);
    assert_eq!(world.count("www.a. A"), 2);
    assert!(world.sent.iter().all(|sent| !sent.tcp));
}

#[test]
fn cookies_can_be_turned_off() {
    let mut world = World::with(&plain(""), |options| options.cookies = false);
    assert_eq!(world.ask("www.a A"), WWW);
    assert!(
        world
            .sent
            .iter()
            .all(|sent| sent.message.cookie().is_none())
    );
}
