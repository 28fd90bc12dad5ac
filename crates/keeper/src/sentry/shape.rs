//! What matters of a version to a chain of trust: which keys it has, and which of them sign what.

use std::fmt;

use xxhash_rust::xxh3::xxh3_64;
use zonecut_dnssec::{Dnskey, Ds, KeyRing, Rrsig, SigningKey};
use zonecut_wire::{Name, Rtype};
use zonecut_zone::{Node, Rrset, Zone};

/// Of a zone with more keys, signatures on one RRset or kinds of those, the rest is not looked at.
const MAX_KEYS: usize = 32;
const MAX_SIGNATURES: usize = 8;
const MAX_SETS: usize = 16;

/// No cache keeps a record for longer.
const MAX_TTL: u32 = 28 * 86_400;

/// A key, as far as the record that names it shows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct KeyId {
    pub algorithm: u8,
    pub tag: u16,
    /// Tells keys with one tag apart. It is 0 if the key is not at hand, and 1 for a wrong digest.
    pub print: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// The DNSKEY set.
    Keys,
    /// The keys that sign that.
    Entries,
    /// The keys that sign some other RRset.
    Data,
    /// The keys that the CDS set names.
    Asked,
    /// The keys that the parent's DS set names.
    Ds,
}

/// The keys of an RRset that a cache may hold for `ttl` seconds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Set {
    pub kind: Kind,
    pub ids: Vec<KeyId>,
    pub ttl: u32,
}

/// An unsigned version has no sets.
#[derive(Clone, Debug, Default)]
pub struct Shape {
    pub sets: Vec<Set>,
    pub span: Option<Span>,
}

/// The dates between which every RRset has a valid signature.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub from: u64,
    pub until: u64,
    /// The seconds that the signature which ends first was made for.
    pub length: u32,
    /// When those of the DNSKEY set end.
    pub keys_until: u64,
}

impl Span {
    /// Of the records of both. Where both have the DNSKEY set, that of `later` counts.
    pub fn and(self, later: Span) -> Span {
        let (until, length) = (self.until, self.length).min((later.until, later.length));
        Span {
            from: self.from.max(later.from),
            until,
            length,
            keys_until: if later.keys_until < u64::MAX {
                later.keys_until
            } else {
                self.keys_until
            },
        }
    }
}

impl KeyId {
    pub fn of(key: Dnskey<'_>) -> KeyId {
        KeyId {
            algorithm: key.algorithm(),
            tag: key.tag(),
            print: (xxh3_64(key.data()) as u32).max(2),
        }
    }

    fn may_be(self, other: KeyId) -> bool {
        (self.algorithm, self.tag) == (other.algorithm, other.tag)
            && (self.print == other.print || self.print.min(other.print) == 0)
    }
}

impl Set {
    pub fn new(kind: Kind, ids: impl IntoIterator<Item = KeyId>, ttl: u32) -> Set {
        let mut ids = Vec::from_iter(ids.into_iter().take(MAX_KEYS));
        ids.sort();
        ids.dedup();
        let ttl = ttl.min(MAX_TTL);
        Set { kind, ids, ttl }
    }

    /// From DS or CDS data. The request to remove every DS names no key.
    pub fn of_digests<'d>(
        kind: Kind,
        zone: Name<'_>,
        (data, ttl): (impl Iterator<Item = &'d [u8]>, u32),
        keys: &[Dnskey<'_>],
    ) -> Set {
        let id = |data: &[u8]| {
            let ds = Ds::parse(data).filter(|_| data[2] != 0)?;
            let mut named = keys
                .iter()
                .filter(|key| (key.tag(), key.algorithm()) == (ds.tag(), data[2]));
            let is_wrong = named.clone().next().is_some() && ds.is_supported();
            let unknown = KeyId {
                algorithm: data[2],
                tag: ds.tag(),
                print: is_wrong.into(),
            };
            Some(
                named
                    .find(|&&key| ds.matches(zone, key))
                    .map_or(unknown, |&key| KeyId::of(key)),
            )
        };
        Set::new(kind, data.filter_map(id), ttl)
    }

    /// Whether a validator that holds both finds a key that links them.
    pub fn meets(&self, other: &Set) -> bool {
        (self.ids.iter()).any(|one| other.ids.iter().any(|&id| one.may_be(id)))
    }

    pub fn has_algorithm(&self, algorithm: u8) -> bool {
        self.ids.iter().any(|id| id.algorithm == algorithm)
    }

    pub fn only(&self, algorithm: u8) -> Set {
        let ids = self.ids.iter().filter(|id| id.algorithm == algorithm);
        Set::new(self.kind, ids.copied(), self.ttl)
    }

    pub fn is_like(&self, other: &Set) -> bool {
        (self.kind, &self.ids) == (other.kind, &other.ids)
    }
}

impl fmt::Display for Set {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let tags = Vec::from_iter(self.ids.iter().map(|id| id.tag.to_string()));
        match &tags[..] {
            [] => write!(f, "no key"),
            [tag] => write!(f, "key {tag}"),
            [first @ .., last] => write!(f, "keys {} and {last}", first.join(", ")),
        }
    }
}

impl Shape {
    /// With the data of just these nodes. What `is_own` was signed here, and is not verified.
    pub fn of<'z>(
        zone: &'z Zone,
        nodes: impl Iterator<Item = Node<'z>>,
        is_own: bool,
        now: u64,
    ) -> Shape {
        let (apex, origin, keys) = (zone.apex(), zone.origin(), keys_of(zone));
        let Some(key_set) = apex.rrset(Rtype::DNSKEY).filter(|_| zone.is_signed()) else {
            return Shape::default();
        };
        let made = Vec::from_iter(apex.signatures(Rtype::DNSKEY).into_iter().flat_map(parsed));
        let is_by = |made: &Rrsig<'_>, key: Dnskey<'_>| {
            let octets = || made.signed_octets(origin, key_set.data());
            made.names(key) && (is_own || !key.is_supported() || made.verifies(key, &octets()))
        };
        let entries = (keys.iter()).filter(|&&key| made.iter().any(|made| is_by(made, key)));
        let (id, ttl) = (|&key| KeyId::of(key), key_set.ttl().seconds());
        let mut shape = Shape::default();
        shape
            .sets
            .push(Set::new(Kind::Keys, keys.iter().map(id), ttl));
        shape
            .sets
            .push(Set::new(Kind::Entries, entries.map(id), ttl));
        shape.sets.extend(apex.rrset(Rtype::CDS).map(|set| {
            Set::of_digests(
                Kind::Asked,
                origin,
                (set.data(), set.ttl().seconds()),
                &keys,
            )
        }));

        let (mut kinds, mut signers) = (Vec::<(Vec<(u8, u16)>, u32)>::new(), Vec::new());
        for node in nodes {
            for set in node.rrsets().filter(|set| set.rtype() == Rtype::RRSIG) {
                signers.clear();
                let date = |time: u32| {
                    now.saturating_add_signed((time.wrapping_sub(now as u32) as i32).into())
                };
                let (mut from, mut best) = (u64::MAX, (0, 0));
                // A child's signatures may lie in its parent's file.
                for made in parsed(set).filter(|made| made.signer == origin) {
                    signers.push((made.algorithm, made.tag));
                    from = from.min(date(made.inception));
                    best = best.max((
                        date(made.expiration),
                        made.expiration.wrapping_sub(made.inception),
                    ));
                }
                if signers.is_empty() {
                    continue;
                }
                let is_key_set = set.covered() == Rtype::DNSKEY && node.name() == origin;
                let span = Span {
                    from,
                    until: best.0,
                    length: best.1,
                    keys_until: if is_key_set { best.0 } else { u64::MAX },
                };
                shape.span = Some(shape.span.map_or(span, |known| known.and(span)));
                let is_keys = matches!(set.covered(), Rtype::DNSKEY | Rtype::CDS | Rtype::CDNSKEY);
                let (ttl, has_room) = (set.ttl().seconds(), kinds.len() < MAX_SETS);
                match kinds.iter_mut().find(|known| known.0 == signers) {
                    _ if is_keys && node.name() == origin => {}
                    Some(known) => known.1 = known.1.max(ttl),
                    None if has_room => kinds.push((signers.clone(), ttl)),
                    None => {}
                }
            }
        }
        let resolve = |(algorithm, tag)| {
            let mut named = keys
                .iter()
                .map(id)
                .filter(|id| (id.algorithm, id.tag) == (algorithm, tag));
            let only = named.next().filter(|_| named.next().is_none());
            only.unwrap_or(KeyId {
                algorithm,
                tag,
                print: 0,
            })
        };
        for (signers, ttl) in kinds {
            let set = Set::new(Kind::Data, signers.into_iter().map(resolve), ttl);
            match shape.sets.iter_mut().find(|known| known.is_like(&set)) {
                Some(known) => known.ttl = known.ttl.max(set.ttl),
                None => shape.sets.push(set),
            }
        }
        shape
    }

    /// What a file shows of the way that its zone has been signed. One with keys and no signatures
    /// shows only the KSKs.
    pub fn shown_by(file: &Zone, now: u64) -> Shape {
        let mut shape = Shape::of(file, file.nodes(), false, now);
        let ksks = keys_of(file)
            .into_iter()
            .filter(|key| key.has(Dnskey::ENTRY_POINT));
        let ksks = Set::new(Kind::Entries, ksks.map(KeyId::of), 0);
        if shape.sets.is_empty() && !ksks.ids.is_empty() {
            shape.sets.push(ksks);
        }
        shape
    }

    /// Of a version that these keys would sign, without the TTLs.
    pub fn made_by(ring: &KeyRing, zone: Name<'_>) -> Shape {
        if ring.has_ended() {
            return Shape::default();
        }
        let records = ring.records(zone);
        let data = |rtype| {
            records
                .iter()
                .filter(move |it| it.rtype == rtype)
                .map(|it| &*it.data)
        };
        let keys = Vec::from_iter(data(Rtype::DNSKEY).filter_map(Dnskey::parse));
        let ids =
            |keys: Vec<&SigningKey>| Vec::from_iter(keys.iter().map(|key| KeyId::of(key.dnskey())));
        let sets = vec![
            Set::new(Kind::Keys, keys.iter().map(|&key| KeyId::of(key)), 0),
            Set::new(Kind::Entries, ids(ring.signers(true)), 0),
            Set::new(Kind::Data, ids(ring.signers(false)), 0),
            Set::of_digests(Kind::Asked, zone, (data(Rtype::CDS), 0), &keys),
        ];
        Shape { sets, span: None }
    }

    pub fn sets(&self, kind: Kind) -> impl Iterator<Item = &Set> + Clone {
        self.sets.iter().filter(move |set| set.kind == kind)
    }
}

/// The keys that a validator would use.
pub fn keys_of(zone: &Zone) -> Vec<Dnskey<'_>> {
    let all = zone
        .apex()
        .rrset(Rtype::DNSKEY)
        .into_iter()
        .flat_map(Rrset::data);
    let is_usable = |key: &Dnskey<'_>| key.has(Dnskey::ZONE) && !key.has(Dnskey::REVOKED);
    all.filter_map(Dnskey::parse)
        .filter(is_usable)
        .take(MAX_KEYS)
        .collect()
}

fn parsed(signatures: Rrset<'_>) -> impl Iterator<Item = Rrsig<'_>> {
    signatures
        .data()
        .take(MAX_SIGNATURES)
        .filter_map(Rrsig::parse)
}
