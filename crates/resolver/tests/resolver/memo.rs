use zonecut_authority::{Authority, Catalog, Client, Response, Served, Settings, Transport};
use zonecut_resolver::{Cached, Memo};
use zonecut_wire::Message;

use crate::world::*;

fn from_cache(world: &World, memo: Option<&mut Memo>, question: &str) -> Option<Message> {
    let (request, out, settings) = (request(question), &mut [0; 4096], Settings::default());
    let mut cached = Cached::new(&world.resolver, &world.served, world.now);
    if let Some(memo) = memo {
        memo.prefetch([&request[..], &[]].into_iter());
        cached.remembering(memo);
    }
    let client = Client {
        address: address(9, 9),
        transport: Transport::Datagram,
        time: 0,
    };
    match Authority::new(&world.served, &settings).respond_with(
        Some(&mut cached),
        &request,
        client,
        out,
        &mut (),
    ) {
        Response::Message(size) => Some(Message::parse(&out[..size]).unwrap()),
        _ => None,
    }
}

#[test]
fn a_remembered_reply_is_what_the_cache_would_give_through_every_change() {
    let specs = |n: u64| {
        signed(
            &format!(
                "x 40 CNAME y; y 25 A 192.0.2.{}; d DNAME a.; *.w CNAME x",
                n % 250
            ),
            Chain::Nsec,
        )
    };
    // The smaller memo is always running out of room.
    for threads in [1, 1000] {
        let (mut world, mut slot, mut seed) = (World::new(&specs(0)), None, 1u64);
        for _ in 0..1500 {
            seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            let pick = |shift: u32, count: usize| (seed >> shift) as usize % count;
            let host = ["x.a", "Y.a", "x.D.a", "q.w.a", "no.a"][pick(32, 5)];
            let question = format!(
                "{host} {}{}",
                ["A", "TXT"][pick(40, 2)],
                ["", " +do", " +cd", " +noad"][pick(44, 4)]
            );
            match pick(50, 100) {
                0 => world.resolver.flush(name("y.a").name()),
                1 => world.publish(&specs(seed)),
                2 => world.served = Catalog::new([Served::unavailable(name("y.a").name())]).0,
                3..10 => world.served = Catalog::new([]).0,
                10..30 => world.now.millis += pick(20, 2000) as u64,
                30..50 => drop(world.ask(&question)),
                _ => {}
            }
            let mut remembered = from_cache(
                &world,
                Some(Memo::of(&mut slot, &world.resolver, threads)),
                &question,
            );
            let plain = from_cache(&world, None, &question);
            for (ours, plain) in remembered.iter_mut().zip(&plain) {
                let theirs = plain.answer.iter().chain(&plain.authority);
                for (ours, theirs) in ours
                    .answer
                    .iter_mut()
                    .chain(&mut ours.authority)
                    .zip(theirs)
                {
                    ours.ttl += u32::from(ours.ttl + 1 == theirs.ttl);
                }
            }
            assert_eq!(remembered, plain, "{question}");
        }
    }
}
