//! A signer that makes whatever mistakes it is told to.

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, Ed25519KeyPair, KeyPair,
};
use zonecut_dnssec::{Dnskey, Rrsig};
use zonecut_wire::{Name, NameBuf, Record, Rtype, Ttl};
use zonecut_zonefile::Presentation;

const DAY: i32 = 86_400;

/// From when until when a signature holds, around the time 0.
pub type Times = (i32, i32);
pub const VALID: Times = (-DAY, 30 * DAY);
pub const EXPIRED: Times = (-30 * DAY, -DAY);
pub const EARLY: Times = (DAY, 30 * DAY);

enum Pair {
    Ed25519(Ed25519KeyPair),
    Ecdsa(EcdsaKeyPair),
}

pub struct Key {
    pair: Pair,
    pub data: Vec<u8>,
}

impl Key {
    /// Of algorithm 15. The seed decides the key, whatever its flags.
    pub fn new(seed: u8, flags: u16) -> Key {
        let pair = Ed25519KeyPair::from_seed_unchecked(&[seed; 32]).unwrap();
        Key {
            data: [
                &flags.to_be_bytes()[..],
                &[3, 15],
                pair.public_key().as_ref(),
            ]
            .concat(),
            pair: Pair::Ed25519(pair),
        }
    }

    /// A KSK of algorithm 13.
    pub fn ecdsa() -> Key {
        let pair = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap();
        Key {
            data: [&[1, 1, 3, 13], &pair.public_key().as_ref()[1..]].concat(),
            pair: Pair::Ecdsa(pair),
        }
    }

    /// The text of its DNSKEY data.
    pub fn text(&self) -> String {
        generic(&self.data)
    }

    /// The data of its DS, as the key of `c.a`.
    pub fn digest(&self, kind: u8) -> Vec<u8> {
        let zone: NameBuf = "c.a".parse().unwrap();
        Dnskey::parse(&self.data)
            .unwrap()
            .ds(zone.name(), kind)
            .unwrap()
    }

    pub fn ds(&self) -> String {
        generic(&self.digest(2))
    }

    fn sign(&self, zone: Name<'_>, set: &[Record<'_>], (from, until): Times) -> String {
        let head = Rrsig {
            covered: set[0].rtype,
            algorithm: self.data[3],
            labels: set[0].owner.labels().count() as u8,
            original_ttl: 60,
            expiration: until as u32,
            inception: from as u32,
            tag: Dnskey::parse(&self.data).unwrap().tag(),
            signer: zone,
            signature: &[],
        };
        let octets = head.signed_octets(set[0].owner, set.iter().map(|record| record.data));
        let made = match &self.pair {
            Pair::Ed25519(pair) => pair.sign(&octets),
            Pair::Ecdsa(pair) => pair.sign(&SystemRandom::new(), &octets).unwrap(),
        };
        let data = Rrsig {
            signature: made.as_ref(),
            ..head
        }
        .to_data();
        let record = Record {
            rtype: Rtype::RRSIG,
            ttl: Ttl::new(60),
            data: &data,
            ..set[0]
        };
        Presentation::generic(record).to_string()
    }
}

pub fn generic(data: &[u8]) -> String {
    let hex = String::from_iter(data.iter().map(|octet| format!("{octet:02x}")));
    format!("\\# {} {hex}", data.len())
}

/// Appends to a zone the signatures that `signers` asks for, given an RRset's owner and type.
pub fn sign<'k>(text: &str, signers: impl Fn(&str, Rtype) -> Vec<(&'k Key, Times)>) -> String {
    let (zone, mut text) = (crate::zone(text), text.to_owned());
    for node in zone.nodes() {
        for set in node
            .rrsets()
            .filter(|set| !node.is_cut() || set.rtype() != Rtype::NS)
        {
            let records = Vec::from_iter(set.records(node.name()));
            for (key, times) in signers(&node.name().to_string(), set.rtype()) {
                text += &format!("; {}", key.sign(zone.origin(), &records, times));
            }
        }
    }
    text
}
