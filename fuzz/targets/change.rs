//! Any transfer or update leaves a zone that is valid, or has no effect.
#![no_main]

use std::sync::LazyLock;

use zonecut_authority::{
    Authority, Catalog, Client, Incoming, Response, Settings, Transferred, Transport, Work,
};
use zonecut_fuzz::{ORIGIN, catalog, message};
use zonecut_wire::{Class, Flags, Opcode, Query, Question, Rtype};
use zonecut_zone::Zone;

static CATALOG: LazyLock<Catalog> = LazyLock::new(|| catalog(zonecut_fuzz::zone()));

fn assert_valid(zone: &Zone) {
    assert!(zone.compact().unwrap().records().eq(zone.records()));
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (served, parts) = (CATALOG.get(ORIGIN).unwrap(), || {
        input.split(|&octet| octet == b'~')
    });
    let mut zone = served.zone().unwrap().clone();
    for current in [None, Some(zone.clone())] {
        let mut incoming = Incoming::new(ORIGIN, current, None, true, 1 << 20, 0);
        let request = incoming.request().to_vec();
        let query = Query::parse(&request).unwrap();
        let wires =
            parts().map(|part| message(query.header.id, Flags::QR, query.question.unwrap(), part));
        if let Some(Ok(Transferred::Whole(zone) | Transferred::Changed(zone, _))) = wires
            .into_iter()
            .find_map(|wire| incoming.read(&wire, 0).transpose())
        {
            assert_valid(&zone);
        }
    }
    let client = Client {
        address: [192, 0, 2, 1].into(),
        transport: Transport::Stream,
        time: 0,
    };
    let (question, settings) = (
        Question {
            name: ORIGIN,
            qtype: Rtype::SOA,
            class: Class::IN,
        },
        Settings::default(),
    );
    for request in parts().map(|part| message(1, Flags::of(Opcode::UPDATE), question, part)) {
        if let Response::Task(task) =
            Authority::new(&CATALOG, &settings).respond(&request, client, &mut [0; 4096], &mut ())
            && let Work::Update(update) = task.work
            && let Ok(Some((next, _))) = update.apply(&zone, &served.access.update)
        {
            zone = next;
            assert_valid(&zone);
        }
    }
});
