//! The tree of trust: the zones that vouch for each other, and for the records of an answer.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use zonecut_dnssec::{Dnskey, Ds, Rrsig};
use zonecut_resolver::{Entry, Outcome, Rank, Resolution, Security, TrustLink};
use zonecut_wire::{FoldedName, Name, NameBuf, Record, Rtype};

/// How many DS records, keys and signatures of one set are looked at.
pub(super) const MAX_SET: usize = 16;

/// Zones that lie deeper are shown side by side, since readers of JSON bound its depth.
const MAX_DEPTH: usize = 32;

#[derive(Debug, Serialize, Deserialize)]
pub struct Link {
    pub zone: String,
    pub state: State,
    pub reason: Option<String>,
    /// Whether its DS records are those of a trust anchor.
    pub anchor: bool,
    pub ds: Vec<Digest>,
    pub keys: Vec<Key>,
    /// Those of the answer that this zone has.
    pub rrsets: Vec<Set>,
    pub children: Vec<Link>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Secure,
    Insecure,
    Bogus,
    Unknown,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Digest {
    pub tag: u16,
    pub algorithm: u8,
    /// Whether the zone has the key that it stands for.
    pub matches: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Key {
    pub tag: u16,
    pub algorithm: u8,
    pub role: String,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Set {
    pub name: String,
    pub r#type: String,
    pub state: State,
    /// The tags of the keys that have signed it.
    pub signers: Vec<u16>,
}

/// The links so far, without their children.
#[derive(Default)]
pub(super) struct Chain(pub BTreeMap<NameBuf, Link>);

impl Chain {
    /// Adds what the resolver has validated.
    pub fn add_resolved(&mut self, links: Vec<TrustLink>, resolution: &Resolution) {
        for found in links {
            let (digests, keys) = (found.digests.iter(), found.keys.iter());
            let link = Link {
                state: state(found.security),
                reason: found.reason,
                anchor: found.is_anchor,
                ..Link::new(
                    found.zone.name(),
                    digests.map(|it| &**it),
                    keys.map(|it| &**it),
                )
            };
            self.0.entry(found.zone).or_insert(link);
        }
        let steps = resolution.steps().iter();
        (steps.filter(|it| it.rank < Rank::Transfer)).for_each(|step| self.add_step(step));
    }

    /// The zones that no other here vouches for.
    pub fn into_roots(mut self) -> Vec<Link> {
        let mut roots = Vec::new();
        // In canonical order, a zone comes after all that are above it.
        while let Some((zone, mut link)) = self.0.pop_last() {
            link.children.reverse();
            let above = zone.name().ancestry().map(Name::to_buf);
            let above = Vec::from_iter(above.filter(|it| self.0.contains_key(it)));
            let parent = above.get(above.len().saturating_sub(MAX_DEPTH));
            match parent.and_then(|it| self.0.get_mut(it)) {
                Some(parent) if !link.anchor => parent.children.push(link),
                _ => roots.push(link),
            }
        }
        roots.reverse();
        roots
    }

    /// Its data, or else what denies that.
    fn add_step(&mut self, step: &Entry) {
        let records = match step.outcome {
            Outcome::Data => Vec::from_iter(step.records()),
            _ => Vec::from_iter(step.support()),
        };
        for (owner, rtype) in sets(&records) {
            let all = signatures(&records, owner, rtype);
            let home = owner.parent().filter(|_| rtype == Rtype::DS);
            // A zone's last NSEC record at a cut has the name of the child.
            let signer = all.first().map(|it| it.signer);
            let signer = signer.filter(|&it| owner.is_within(it));
            let mut above = signer
                .or(home)
                .unwrap_or(owner)
                .ancestry()
                .map(Name::to_buf);
            let zone = above.find(|it| self.0.contains_key(it));
            if let Some(link) = zone.and_then(|it| self.0.get_mut(&it)) {
                link.add(owner, rtype, state(step.security), &all);
                if link.state == State::Secure && link.reason.is_none() {
                    link.reason = step.reason().map(String::from);
                }
            }
        }
    }
}

impl Link {
    /// From the data of its DS and DNSKEY records.
    pub(super) fn new<'d>(
        zone: Name<'_>,
        digests: impl Iterator<Item = &'d [u8]>,
        keys: impl Iterator<Item = &'d [u8]>,
    ) -> Link {
        let keys = Vec::from_iter(keys.filter_map(Dnskey::parse).take(MAX_SET));
        let digest = |data: &[u8]| {
            let ds = Ds::parse(data)?;
            Some(Digest {
                tag: ds.tag(),
                algorithm: *data.get(2)?,
                matches: keys.iter().any(|&key| ds.matches(zone, key)),
            })
        };
        let key = |key: &Dnskey<'_>| Key {
            tag: key.tag(),
            algorithm: key.algorithm(),
            role: match key.has(Dnskey::ENTRY_POINT) {
                true => "KSK".into(),
                false => "ZSK".into(),
            },
        };
        Link {
            zone: zone.to_string(),
            state: State::Unknown,
            reason: None,
            anchor: false,
            ds: digests.filter_map(digest).take(MAX_SET).collect(),
            keys: keys.iter().map(key).collect(),
            rrsets: Vec::new(),
            children: Vec::new(),
        }
    }

    pub(super) fn add(&mut self, owner: Name<'_>, rtype: Rtype, state: State, by: &[Rrsig<'_>]) {
        let set = Set {
            name: FoldedName::new(owner).name().to_string(),
            r#type: rtype.to_string(),
            state,
            signers: by.iter().map(|it| it.tag).collect(),
        };
        let is_same = |it: &Set| (&it.name, &it.r#type) == (&set.name, &set.r#type);
        if !self.rrsets.iter().any(is_same) {
            self.rrsets.push(set);
        }
    }
}

/// The RRsets among some records, but for signatures and the aliases that a DNAME stands for.
pub(super) fn sets<'r>(records: &[Record<'r>]) -> Vec<(Name<'r>, Rtype)> {
    let mut all = Vec::from_iter(records.iter().map(|it| (it.owner, it.rtype)));
    all.dedup();
    let dnames = Vec::from_iter(all.iter().filter(|it| it.1 == Rtype::DNAME).map(|it| it.0));
    let is_made = |owner: Name<'_>| dnames.iter().any(|&it| owner != it && owner.is_within(it));
    all.retain(|&(owner, rtype)| rtype != Rtype::RRSIG && !is_made(owner));
    all
}

pub(super) fn signatures<'r>(
    records: &[Record<'r>],
    owner: Name<'_>,
    rtype: Rtype,
) -> Vec<Rrsig<'r>> {
    let all = (records.iter()).filter(|it| it.rtype == Rtype::RRSIG && it.owner == owner);
    let all = all.filter_map(|it| Rrsig::parse(it.data));
    all.filter(|it| it.covered == rtype).take(MAX_SET).collect()
}

fn state(security: Security) -> State {
    match security {
        Security::Secure => State::Secure,
        Security::Insecure => State::Insecure,
        Security::Bogus => State::Bogus,
        Security::Unchecked => State::Unknown,
    }
}
