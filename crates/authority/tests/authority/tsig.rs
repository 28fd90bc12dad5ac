//! Transaction signatures (RFC 8945). The peer tests show that others compute the same MACs.

use zonecut_authority::*;
use zonecut_dnssec::{Tsig, TsigAlgorithm, TsigError, TsigKey};
use zonecut_wire::*;

use crate::harness::*;

fn key(algorithm: TsigAlgorithm) -> TsigKey {
    TsigKey::new(name("Key").name(), algorithm, b"secret")
}

fn server(text: &str, key: &TsigKey) -> Server {
    let mut server = Server::of([open_to(zone("@", text), Grant::key(name("key")))]);
    server.settings.keys.insert(name("key"), key.clone());
    server
}

fn signed(mut wire: Vec<u8>, key: &TsigKey, time: u64) -> (Vec<u8>, Tsig) {
    let mut tsig = Tsig::new(key);
    tsig.sign(&mut wire, time);
    (wire, tsig)
}

/// Makes the 32-octet MAC of a signed message this long.
fn resize_mac(wire: &mut Vec<u8>, size: u8) {
    let mac = wire.len() - 6 - 32;
    wire[mac - 1] = size;
    wire[mac - 24] = wire[mac - 24] + size - 32;
    let kept: Vec<_> = wire[mac..mac + 32]
        .iter()
        .copied()
        .cycle()
        .take(size.into())
        .collect();
    wire.splice(mac..mac + 32, kept);
}

#[test]
fn rfc8945_every_algorithm_signs_queries_and_updates() {
    let all = TsigAlgorithm::ALL.into_iter();
    for key in all.chain([TsigAlgorithm::HMAC_MD5]).map(key) {
        for request in [query("@ SOA"), update_message("+ a TXT x")] {
            let (wire, mut tsig) = signed(request, &key, NOW - 300);
            let reply = server("", &key).send(&wire, UDP).unwrap();
            assert_eq!(
                (reply.message.rcode(), tsig.verify(&reply.wire, NOW)),
                (Rcode::NOERROR, Ok(()))
            );
        }
        assert_eq!(server("", &key).update("+ a TXT x"), Rcode::REFUSED);
    }
}

#[test]
fn rfc8945_5_2_each_fault_has_its_error_and_nothing_is_done() {
    let good = key(TsigAlgorithm::HMAC_SHA256);
    let other =
        |text, secret: &[u8]| TsigKey::new(name(text).name(), TsigAlgorithm::HMAC_SHA256, secret);
    for (key, time, size, error, is_signed) in [
        (
            other("unknown", b"secret"),
            NOW,
            32,
            TsigError::BadKey,
            false,
        ),
        (
            self::key(TsigAlgorithm::ALL[0]),
            NOW,
            32,
            TsigError::BadKey,
            false,
        ),
        (
            other("key", b"wrong"),
            NOW + 999,
            32,
            TsigError::BadSig,
            false,
        ),
        (good.clone(), NOW, 0, TsigError::BadSig, false),
        (good.clone(), NOW + 301, 16, TsigError::BadTime, true),
        (good.clone(), NOW, 16, TsigError::BadTrunc, true),
    ] {
        let (mut wire, mut tsig) = signed(update_message("+ a TXT x"), &key, time);
        if size != 32 {
            resize_mac(&mut wire, size);
        }
        let server = server("", &good);
        let reply = server.send(&wire, UDP).unwrap();
        assert_eq!(
            (reply.message.rcode(), tsig.verify(&reply.wire, time)),
            (Rcode::NOTAUTH, Err(error))
        );
        assert_eq!(
            SignedMessage::parse(&reply.wire).unwrap().data.len() > 32,
            is_signed
        );
        assert!(server.next.take().is_none());
    }
}

#[test]
fn rfc8945_5_2_2_1_a_mac_of_an_impossible_size_is_malformed() {
    let key = key(TsigAlgorithm::HMAC_SHA256);
    for size in [15, 33] {
        let (mut wire, _) = signed(query("@ SOA"), &key, NOW);
        resize_mac(&mut wire, size);
        assert_eq!(
            server("", &key).send(&wire, UDP).unwrap().brief(),
            "FORMERR"
        );
    }
}

#[test]
fn rfc8945_5_3_the_signature_counts_towards_the_size() {
    let key = key(TsigAlgorithm::HMAC_SHA256);
    let server = server(&addresses("www", 29), &key);
    let (wire, mut tsig) = signed(query("www A 512"), &key, NOW);
    let reply = server.send(&wire, UDP).unwrap();
    assert!(reply.has(Flags::TC) && tsig.verify(&reply.wire, NOW).is_ok());
}

#[test]
fn rfc8945_5_3_1_every_message_of_a_transfer_is_chained_to_the_last() {
    let key = key(TsigAlgorithm::HMAC_SHA256);
    let server = server("$GENERATE 1-3000 h$ TXT x", &key);
    let outcome = |edit: fn(&mut Vec<Vec<u8>>)| {
        let mut incoming = Incoming::new(name("@").name(), None, Some(&key), true, u64::MAX, NOW);
        let mut wires: Vec<_> = server
            .exchange(incoming.request(), TCP)
            .into_iter()
            .map(|reply| reply.wire)
            .collect();
        edit(&mut wires);
        wires
            .iter()
            .find_map(|wire| incoming.read(wire, NOW).transpose())
            .unwrap()
            .err()
    };
    assert_eq!(outcome(|wires| assert!(wires.len() > 2)), None);
    assert_eq!(
        outcome(|wires| drop(wires.remove(1))),
        Some(TsigError::BadSig.into())
    );
    let unsign_last = |wires: &mut Vec<Vec<u8>>| {
        let last = wires.pop().unwrap();
        let parts = SignedMessage::parse(&last).unwrap();
        wires.push([&parts.header.to_wire(), parts.body].concat());
    };
    assert_eq!(outcome(unsign_last), Some(TsigError::Missing.into()));
}
