//! Every cache at once: whatever has been served within its TTL may meet anything else that has.

use std::collections::HashMap;
use std::rc::Rc;

use zonecut_dnssec::{Dnskey, Ds, Rrsig};
use zonecut_wire::{NameBuf, Rtype};
use zonecut_zone::{Rrset, Zone};

use crate::Verdict;
use crate::setup::id;

/// The seconds for which a secondary may still serve a version.
const LAG: u64 = 3000;

#[derive(Default)]
pub struct Validator {
    /// Whether every algorithm in a DS or DNSKEY set must be shown to sign (RFC 4035 section 2.2).
    pub is_strict: bool,
    cache: Vec<Cached>,
    /// Whether each signature is by each key.
    verified: HashMap<(Vec<u8>, Vec<u8>), bool>,
}

struct Cached {
    set: Rc<Set>,
    /// There is no end while it is served.
    until: Option<u64>,
}

#[derive(PartialEq)]
struct Set {
    owner: NameBuf,
    rtype: Rtype,
    ttl: u32,
    data: Vec<Vec<u8>>,
    signatures: Vec<Vec<u8>>,
}

impl Validator {
    /// With no zone, nothing is answered.
    pub fn see_zone(&mut self, zone: Option<&Zone>, now: u64) -> Verdict {
        let copy = |set: Option<Rrset<'_>>| {
            Vec::from_iter(set.into_iter().flat_map(Rrset::data).map(Vec::from))
        };
        let mut sets = Vec::new();
        for node in zone.into_iter().flat_map(Zone::nodes) {
            let data = node.rrsets().filter(|set| set.rtype() != Rtype::RRSIG);
            sets.extend(data.map(|set| Set {
                owner: node.name().to_buf(),
                rtype: set.rtype(),
                ttl: set.ttl().seconds(),
                data: copy(Some(set)),
                signatures: copy(node.signatures(set.rtype())),
            }));
        }
        self.replace(sets, |set| set.rtype != Rtype::DS, now + LAG, now)
    }

    pub fn see_ds(&mut self, data: Vec<Vec<u8>>, ttl: u32, now: u64) -> Verdict {
        let set = Set {
            owner: id("a.").name,
            rtype: Rtype::DS,
            ttl,
            data,
            signatures: Vec::new(),
        };
        self.replace(vec![set], |set| set.rtype == Rtype::DS, now, now)
    }

    /// All that is served must be valid now, by the true time.
    pub fn check_times(&self, now: u64) -> Verdict {
        let served = self.cache.iter().filter(|it| it.until.is_none());
        for set in served.map(|it| &it.set).filter(|_| self.is_secure(now)) {
            let holds = |made: Rrsig<'_>| (made.inception..made.expiration).contains(&(now as u32));
            if !set.signatures().all(holds) {
                return Err(format!(
                    "{} {} has a signature that is not valid now",
                    set.owner, set.rtype
                ));
            }
        }
        Ok(())
    }

    fn is_secure(&self, now: u64) -> bool {
        let mut live = self
            .cache
            .iter()
            .filter(|it| it.until.is_none_or(|until| until > now));
        live.any(|it| it.set.rtype == Rtype::DS && !it.set.data.is_empty())
    }

    fn replace(
        &mut self,
        mut sets: Vec<Set>,
        is_kind: fn(&Set) -> bool,
        end: u64,
        now: u64,
    ) -> Verdict {
        for Cached { set, until } in &mut self.cache {
            match sets.iter().position(|new| *new == **set) {
                _ if until.is_some() || !is_kind(set) => {}
                Some(at) => _ = sets.swap_remove(at),
                None => {
                    let expiry = set
                        .signatures()
                        .map(|made| u64::from(made.expiration))
                        .max();
                    *until = Some((end + u64::from(set.ttl)).min(expiry.unwrap_or(u64::MAX)));
                }
            }
        }
        self.cache
            .retain(|it| it.until.is_none_or(|until| until > now));
        let is_news = !sets.is_empty();
        let new = sets.into_iter().map(|set| Cached {
            set: set.into(),
            until: None,
        });
        self.cache.extend(new);
        if !is_news || !self.is_secure(now) {
            return Ok(());
        }
        let all = Vec::from_iter(self.cache.iter().map(|it| it.set.clone()));
        let of = |rtype| all.iter().filter(move |set| set.rtype == rtype);
        if let Some(bare) = all
            .iter()
            .find(|set| set.rtype != Rtype::DS && set.signatures.is_empty())
        {
            return Err(format!(
                "{} {} is not signed, and there is a DS",
                bare.owner, bare.rtype
            ));
        }
        for keys in of(Rtype::DNSKEY) {
            for ds in of(Rtype::DS).filter(|ds| !ds.data.is_empty()) {
                let names = |key: &Dnskey<'_>| {
                    (ds.data.iter())
                        .any(|data| Ds::parse(data).unwrap().matches(keys.owner.name(), *key))
                };
                self.validate(
                    keys,
                    keys.keys().filter(names),
                    ds.data.iter().map(|data| data[2]),
                )?;
            }
            // Those who read CDS records have just fetched the keys.
            let is_data = |set: &&Rc<Set>| {
                !matches!(
                    set.rtype,
                    Rtype::DS | Rtype::DNSKEY | Rtype::CDS | Rtype::CDNSKEY
                )
            };
            for set in all.iter().filter(is_data) {
                self.validate(set, keys.keys(), keys.keys().map(Dnskey::algorithm))?;
            }
        }
        Ok(())
    }

    fn validate<'k>(
        &mut self,
        set: &Set,
        keys: impl Iterator<Item = Dnskey<'k>>,
        mut algorithms: impl Iterator<Item = u8>,
    ) -> Verdict {
        let (mut valid, mut tags) = (Vec::new(), Vec::new());
        for key in keys {
            tags.push(key.tag());
            for made in set.signatures().filter(|made| made.names(key)) {
                let octets =
                    made.signed_octets(set.owner.name(), set.data.iter().map(Vec::as_slice));
                let pair = ([&octets, made.signature].concat(), key.data().into());
                if *self
                    .verified
                    .entry(pair)
                    .or_insert_with(|| made.verifies(key, &octets))
                {
                    valid.push(key.algorithm());
                }
            }
        }
        let signers = Vec::from_iter(set.signatures().map(|made| made.tag));
        let what = format!("{} {}, signed by {signers:?},", set.owner, set.rtype);
        match algorithms.find(|algorithm| self.is_strict && !valid.contains(algorithm)) {
            _ if valid.is_empty() => {
                Err(format!("{what} is bogus for a cache that trusts {tags:?}"))
            }
            Some(algorithm) => Err(format!(
                "{what} lacks algorithm {algorithm} for a cache that trusts {tags:?}"
            )),
            None => Ok(()),
        }
    }
}

impl Set {
    fn signatures(&self) -> impl Iterator<Item = Rrsig<'_>> {
        self.signatures
            .iter()
            .map(|data| Rrsig::parse(data).unwrap())
    }

    fn keys(&self) -> impl Iterator<Item = Dnskey<'_>> {
        self.data.iter().map(|data| Dnskey::parse(data).unwrap())
    }
}
