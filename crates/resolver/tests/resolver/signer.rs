//! Just enough of a zone signer.

use std::collections::{BTreeMap, BTreeSet};

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use zonecut_dnssec::{Dnskey, Hash, Nsec3Params, Rrsig};
use zonecut_wire::{Name, NameBuf, RecordBuf, Rtype, Ttl};

/// When every simulation starts.
pub const EPOCH: u64 = 1_800_000_000;
pub const DAY: u64 = 86_400;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Chain {
    Nsec,
    /// With this many iterations.
    Nsec3(u16),
    OptOut,
}

pub const CHAINS: [Chain; 2] = [Chain::Nsec, Chain::Nsec3(2)];

pub struct Key {
    pair: Ed25519KeyPair,
    pub data: Vec<u8>,
}

impl Key {
    pub fn new(seed: &str) -> Key {
        let pair =
            Ed25519KeyPair::from_seed_unchecked(&Hash::Sha256.digest(|feed| feed(seed.as_bytes())))
                .unwrap();
        Key {
            data: [&[1, 1, 3, 15], pair.public_key().as_ref()].concat(),
            pair,
        }
    }

    pub fn revoked(mut self) -> Key {
        self.data[1] |= 0x80;
        self
    }

    pub fn tag(&self) -> u16 {
        Dnskey::parse(&self.data).unwrap().tag()
    }

    pub fn ds(&self, zone: Name<'_>) -> RecordBuf {
        record(
            zone,
            Rtype::DS,
            &Dnskey::parse(&self.data).unwrap().ds(zone, 2).unwrap(),
        )
    }

    /// Valid from a day before the start until `until`.
    pub fn sign(&self, zone: Name<'_>, set: &[&RecordBuf], until: u64) -> RecordBuf {
        let owner = set[0].owner.name();
        let unsigned = Rrsig {
            covered: set[0].rtype,
            algorithm: 15,
            labels: owner.labels().count() as u8 - u8::from(owner.is_wildcard()),
            original_ttl: set[0].ttl.seconds(),
            expiration: until as u32,
            inception: (EPOCH - DAY) as u32,
            tag: self.tag(),
            signer: zone,
            signature: &[],
        };
        let signature = self
            .pair
            .sign(&unsigned.signed_octets(owner, set.iter().map(|record| &*record.data)));
        let data = Rrsig {
            signature: signature.as_ref(),
            ..unsigned
        }
        .to_data();
        RecordBuf {
            ttl: set[0].ttl,
            ..record(owner, Rtype::RRSIG, &data)
        }
    }
}

/// The first key signs everything, and the others only the keys.
pub fn sign(zone: Name<'_>, records: &mut Vec<RecordBuf>, chain: Chain, keys: &[Key], until: u64) {
    records.extend(
        keys.iter()
            .map(|key| record(zone, Rtype::DNSKEY, &key.data)),
    );
    let iterations = if let Chain::Nsec3(count) = chain {
        count
    } else {
        0
    };
    let parameters = |flags: u8| [&[1, flags], &iterations.to_be_bytes()[..], &[1, 0xab]].concat();
    if chain != Chain::Nsec {
        records.push(record(zone, Rtype::NSEC3PARAM, &parameters(0)));
    }
    let cuts: Vec<_> = records
        .iter()
        .filter(|r| r.rtype == Rtype::NS && r.owner.name() != zone)
        .map(|r| r.owner.clone())
        .collect();
    let is_signed = |r: &RecordBuf| {
        let is_parents =
            |cut: &NameBuf| *cut == r.owner && matches!(r.rtype, Rtype::DS | Rtype::NSEC);
        cuts.iter()
            .all(|cut| !r.owner.name().is_within(cut.name()) || is_parents(cut))
    };
    let mut names = BTreeMap::<NameBuf, BTreeSet<Rtype>>::new();
    for r in records.iter() {
        if is_signed(r) {
            names
                .entry(r.owner.clone())
                .or_default()
                .extend([r.rtype, Rtype::RRSIG]);
        } else if r.rtype == Rtype::NS {
            names.entry(r.owner.clone()).or_default().insert(Rtype::NS);
        }
    }

    if chain == Chain::Nsec {
        for ((owner, types), next) in names.iter().zip(names.keys().cycle().skip(1)) {
            let types = bitmap(types.iter().chain(&[Rtype::NSEC, Rtype::RRSIG]));
            records.push(record(
                owner.name(),
                Rtype::NSEC,
                &[next.name().wire(), &types].concat(),
            ));
        }
    } else {
        names.retain(|_, types| chain != Chain::OptOut || types.contains(&Rtype::RRSIG));
        for name in names
            .clone()
            .keys()
            .flat_map(|name| name.name().ancestry())
            .filter(|name| name.is_within(zone))
        {
            names.entry(name.to_buf()).or_default();
        }
        let hasher = Nsec3Params::from_nsec3param(&parameters(0)).unwrap();
        let hashed: BTreeMap<_, _> = names
            .iter()
            .map(|(name, types)| (hasher.hash(name.name()), types))
            .collect();
        for ((hash, types), next) in hashed.iter().zip(hashed.keys().cycle().skip(1)) {
            let owner = [&[32], &hash.to_label()[..], zone.wire()].concat();
            let data = [
                &parameters((chain == Chain::OptOut).into())[..],
                &[20],
                &next.0,
                &bitmap(types.iter()),
            ]
            .concat();
            records.push(record(Name::from_checked(&owner), Rtype::NSEC3, &data));
        }
    }

    let mut sets = BTreeMap::<_, Vec<_>>::new();
    for r in records.iter().filter(|r| is_signed(r)) {
        sets.entry((&r.owner, r.rtype)).or_default().push(r);
    }
    let signers = |rtype| {
        if rtype == Rtype::DNSKEY {
            keys
        } else {
            &keys[..1]
        }
    };
    let signatures = sets.values().flat_map(|set| {
        signers(set[0].rtype)
            .iter()
            .map(|key| key.sign(zone, set, until))
    });
    let signatures: Vec<_> = signatures.collect();
    records.extend(signatures);
}

fn record(owner: Name<'_>, rtype: Rtype, data: &[u8]) -> RecordBuf {
    RecordBuf {
        owner: owner.to_buf(),
        ttl: Ttl::new(300),
        rtype,
        data: data.into(),
    }
}

fn bitmap<'a>(types: impl Iterator<Item = &'a Rtype>) -> Vec<u8> {
    let mut bits = Vec::new();
    for rtype in types {
        let at = usize::from(rtype.0 / 8);
        bits.resize(bits.len().max(at + 1), 0);
        bits[at] |= 0x80 >> (rtype.0 % 8);
    }
    if bits.is_empty() {
        bits
    } else {
        [vec![0, bits.len() as u8], bits].concat()
    }
}
