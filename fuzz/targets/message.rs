//! Any request gets a well-formed reply of a size that it allows, or none.
#![no_main]

use std::sync::LazyLock;

use zonecut_authority::{Authority, Catalog, Client, Response, Settings, Transport};
use zonecut_dnssec::{TsigAlgorithm, TsigKey};
use zonecut_fuzz::{ORIGIN, catalog, zone};
use zonecut_wire::{MAX_MESSAGE, Message};
use zonecut_zonefile::Presentation;

static SERVER: LazyLock<(Catalog, Settings)> = LazyLock::new(|| {
    let mut settings = Settings::default();
    settings.keys.insert(
        ORIGIN.to_buf(),
        TsigKey::new(ORIGIN, TsigAlgorithm::ALL[2], b"secret"),
    );
    (settings.identity, settings.cookie_secrets) = ("identity".into(), vec![[1; 16]]);
    (catalog(zone()), settings)
});

libfuzzer_sys::fuzz_target!(|request: &[u8]| {
    for record in Message::parse(request)
        .into_iter()
        .flat_map(|message| message.answer)
    {
        let line = record
            .into_data()
            .map(|record| Presentation::new(record.record()).to_string());
        assert!(
            line.unwrap_or_default()
                .bytes()
                .all(|octet| (b' '..=b'~').contains(&octet))
        );
    }
    let out = &mut vec![0; MAX_MESSAGE];
    for (transport, limit) in [
        (Transport::Datagram, 1232),
        (Transport::Encrypted, MAX_MESSAGE),
    ] {
        let client = Client {
            address: [192, 0, 2, 1].into(),
            transport,
            time: 0,
        };
        let reply =
            match Authority::new(&SERVER.0, &SERVER.1).respond(request, client, out, &mut ()) {
                Response::Message(size) => out[..size].to_vec(),
                Response::Transfer(mut transfer) => transfer.next_message(0).unwrap(),
                Response::Task(task) => task.receipt.reply(Ok(()), 0),
                _ => continue,
            };
        assert!(reply.len() <= limit && reply[..2] == request[..2]);
        Message::parse(&reply).unwrap();
    }
});
