//! Whatever other servers reply, a question ends within its budget, and with a well-formed reply.
#![no_main]

use zonecut_authority::{Authority, Catalog, Client, Response, Settings, Transport};
use zonecut_check::Asking;
use zonecut_fuzz::message;
use zonecut_resolver::{Ask, Engine, Event, Finished, Options, Resolver, Time};
use zonecut_wire::{Flags, Message, NameBuf, Query, Rtype};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&mode, input)) = input.split_first() else {
        return;
    };
    let mut options = Options::default();
    (options.minimise, options.cache_size) = (mode & 2 == 0, 1 << 20);
    if mode & 1 == 0 {
        options.trust_anchors.clear();
    }
    let (resolver, zones, mut now) = (Resolver::new(options), Catalog::default(), Time::default());
    let (mut engine, mut parts) = (
        Engine::new(resolver.clone(), 4, now),
        input.split(|&octet| octet == b'~').cycle(),
    );
    let mut asking = Asking::default();
    (asking.flags, asking.dnssec) = (Flags::RD | Flags::CD, true);
    let qtype = [
        Rtype::A,
        Rtype::DS,
        Rtype::ANY,
        Rtype::RRSIG,
        Rtype::CNAME,
        Rtype::NS,
        Rtype::DNAME,
        Rtype::DNSKEY,
    ][usize::from(mode >> 2 & 7)];
    for name in ["x.b.a", "y.b.a"] {
        let request = asking.query(name.parse::<NameBuf>().unwrap().name(), qtype);
        engine.start_trace();
        engine.ask(Ask::of(&request).unwrap(), Some(()), &zones, now);
        let mut sent = 0;
        let resolution = loop {
            match engine.poll_event() {
                Some(Event::Send { id, wire, .. }) => {
                    let query = Query::parse(&wire).unwrap();
                    engine.handle_reply(
                        id,
                        &message(
                            query.header.id,
                            Flags::QR,
                            query.question.unwrap(),
                            parts.next().unwrap(),
                        ),
                        now,
                    );
                    sent += 1;
                }
                Some(Event::Answer((), resolution)) => break resolution,
                Some(_) => {}
                None => {
                    now.millis = engine.poll_timeout().unwrap();
                    engine.handle_timeout(now);
                }
            }
        };
        assert!(sent <= 128);
        let (finished, out) = (
            &mut Finished {
                resolver: &resolver,
                resolution: &resolution,
                now,
            },
            &mut [0; 4096],
        );
        let client = Client {
            address: [192, 0, 2, 1].into(),
            transport: Transport::Datagram,
            time: 0,
        };
        let Response::Message(size) = Authority::new(&zones, &Settings::default()).respond_with(
            Some(finished),
            &request,
            client,
            out,
            &mut (),
        ) else {
            panic!("there is no reply");
        };
        Message::parse(&out[..size]).unwrap();
    }
});
