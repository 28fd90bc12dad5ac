//! Answering from validated NSEC and NSEC3 records that were cached for other names (RFC 8198).

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use zonecut_dnssec::{Nsec3, Nsec3Params, Rrsig};
use zonecut_wire::{FoldedName, Name, NameBuf, Rtype};

use crate::denial::{Denial, MAX_ITERATIONS, Proof, wildcard};
use crate::entry::{Draft, Use};
use crate::failure::Attempt;
use crate::realm::home;
use crate::scrub::Rrset;
use crate::task::Task;
use crate::{Entry, Outcome, Rank, Security, Time};

/// What one kept set takes beside its records.
const OVERHEAD: u64 = 600;

/// A name this far below its zone is not worth the hashing.
const MAX_DEPTH: usize = 8;

/// The validated SOA, NSEC and NSEC3 sets of each zone. The oldest go when the room is used up.
pub struct Chains(Mutex<Inner>);

struct Inner {
    zones: HashMap<NameBuf, BTreeMap<(Rtype, NameBuf), Link>>,
    /// Each insertion, with its number and its size.
    order: VecDeque<(NameBuf, (Rtype, NameBuf), u64, u64)>,
    count: u64,
    room: i64,
}

#[derive(Clone)]
struct Link {
    set: Rrset,
    /// Its end by both clocks, and the served delegation that it lies below, as for an entry.
    expires: u64,
    until: u32,
    cut: u8,
    number: u64,
}

impl Link {
    fn remaining(&self, now: Time) -> Option<u32> {
        let by_date = self.until.checked_sub(now.seconds())?;
        Some(by_date.min((self.expires.checked_sub(now.millis)? / 1000) as u32))
    }
}

impl Chains {
    pub fn new(size: u64) -> Chains {
        Chains(Mutex::new(Inner {
            zones: HashMap::new(),
            order: VecDeque::new(),
            count: 0,
            room: size as i64,
        }))
    }

    /// The seconds that this very set has left, if it has been validated before.
    pub fn has(&self, zone: Name<'_>, set: &Rrset, now: Time) -> Option<u32> {
        let inner = self.lock();
        let link = inner
            .zones
            .get(&zone.to_buf())?
            .get(&(set.rtype, set.owner.clone()))?;
        // Much less than that would cut the life of the new answer short.
        let left = link.remaining(now)?;
        (link.set.data == set.data
            && link.set.signatures == set.signatures
            && left > link.set.ttl / 2)
            .then_some(left + 1)
    }

    pub fn flush(&self, name: Name<'_>) {
        self.lock()
            .zones
            .retain(|zone, _| !zone.name().is_within(name) && !name.is_within(zone.name()));
    }

    pub fn forget_delegated(&self) {
        self.lock().zones.retain(|_, links| {
            links.retain(|_, link| link.cut == 0);
            !links.is_empty()
        });
    }

    fn insert(&self, zone: Name<'_>, set: &Rrset, (ttl, cut): (u32, u8), now: Time) {
        if ttl == 0 || self.has(zone, set, now).is_some() {
            return;
        }
        let mut inner = self.lock();
        inner.count += 1;
        let (key, number) = ((set.rtype, set.owner.clone()), inner.count);
        let size = OVERHEAD
            + set
                .records()
                .map(|record| 2 * record.size() as u64)
                .sum::<u64>();
        let link = Link {
            set: Rrset { ttl, ..set.clone() },
            expires: now.millis + u64::from(ttl) * 1000,
            until: now.seconds().saturating_add(ttl),
            cut,
            number,
        };
        inner
            .zones
            .entry(zone.to_buf())
            .or_default()
            .insert(key.clone(), link);
        inner.order.push_back((zone.to_buf(), key, number, size));
        inner.room -= size as i64;
        while inner.room < 0
            && let Some((zone, key, number, size)) = inner.order.pop_front()
        {
            inner.room += size as i64;
            let links = inner.zones.entry(zone.clone()).or_default();
            if links.get(&key).is_some_and(|link| link.number == number) {
                links.remove(&key);
            }
            if links.is_empty() {
                inner.zones.remove(&zone);
            }
        }
    }

    /// The nearest zone at or above `name` of which anything is kept.
    fn zone_of(&self, name: Name<'_>) -> Option<NameBuf> {
        let inner = self.lock();
        name.ancestry()
            .filter(|_| !inner.zones.is_empty())
            .map(Name::to_buf)
            .find(|zone| inner.zones.contains_key(zone))
    }

    /// The set of this type that is at or before `owner`, or else the last one, with its TTL left.
    fn before(
        &self,
        (zone, cut): (&NameBuf, u8),
        rtype: Rtype,
        owner: Option<NameBuf>,
        now: Time,
    ) -> Option<Rrset> {
        let inner = self.lock();
        let (links, start) = (inner.zones.get(zone)?, (rtype, zone.clone()));
        let last = || {
            links
                .range(start.clone()..(Rtype(rtype.0 + 1), Name::ROOT.to_buf()))
                .next_back()
        };
        let before = |owner| links.range(start.clone()..=(rtype, owner)).next_back();
        let (_, link) = owner
            .filter(|owner| owner >= zone)
            .and_then(before)
            .or_else(last)?;
        let ttl = link.remaining(now)?;
        (ttl > 0 && link.cut == cut).then(|| Rrset {
            ttl,
            ..link.set.clone()
        })
    }

    fn lock(&self) -> MutexGuard<'_, Inner> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Task {
    /// Keeps those parts of a validated step that speak for other names too.
    pub fn keep_proven(&self, name: Name<'_>, qtype: Rtype, draft: &Draft) {
        let (now, cache) = (self.now(), &self.resolver.cache);
        // Every set of the step was validated with the keys of one zone, the nearest that signed.
        let sets = if draft.answer.is_empty() {
            &draft.support[..]
        } else {
            &draft.answer[..1]
        };
        let home = home(name, qtype);
        let signatures = sets
            .iter()
            .flat_map(|set| &set.signatures)
            .filter_map(|data| Rrsig::parse(data));
        let Some(signature) = signatures
            .filter(|s| home.is_within(s.signer))
            .max_by_key(|s| s.signer.size())
        else {
            return;
        };
        // A zone above has no say about the names of a private one, whoever has passed it on.
        if signature.signer.size() < self.floor(name, qtype) {
            return;
        }
        // No longer than the negative answer that they came in (RFC 9077 section 3.4).
        for set in draft
            .support
            .iter()
            .filter(|set| set.owner.name().is_within(signature.signer))
        {
            self.resolver.chains.insert(
                signature.signer,
                set,
                (draft.lifetime(), draft.realm.cut),
                now,
            );
        }
        let Some(set) = draft.answer.first() else {
            return;
        };
        let source = match (set.rtype, draft.support.is_empty()) {
            (Rtype::DNAME, true) if set.owner.name() != name => Some(set.owner.clone()),
            (_, false) => wildcard(name, signature.labels.into()),
            _ => None,
        };
        if let Some(owner) = source.filter(|_| qtype != Rtype::DS || set.rtype == Rtype::DNAME) {
            let answer = vec![Rrset {
                owner: owner.clone(),
                ..set.clone()
            }];
            let own = Draft {
                rtype: set.rtype,
                answer,
                support: Vec::new(),
                ..draft.clone()
            };
            cache.put(own.finish(owner.name(), Use::Answer, now), now);
        }
    }

    /// A denial or a wildcard's answer, from a zone whose name has at least `floor` octets.
    pub fn synthesise(
        &self,
        name: Name<'_>,
        qtype: Rtype,
        floor: usize,
    ) -> Attempt<Option<Arc<Entry>>> {
        let (chains, now) = (&self.resolver.chains, self.now());
        let zone = chains
            .zone_of(home(name, qtype))
            .filter(|zone| zone.name().size() >= floor);
        let is_anchored = |zone: &NameBuf| {
            self.anchor_for(name, qtype)
                .is_some_and(|anchor| zone.name().is_within(anchor.name()))
        };
        let Some(zone) =
            zone.filter(|zone| is_anchored(zone) && !matches!(qtype, Rtype::ANY | Rtype::RRSIG))
        else {
            return Ok(None);
        };
        let (folded, top) = (FoldedName::new(name), zone.name().labels().count());
        if folded.depth() - top > MAX_DEPTH {
            return Ok(None);
        }
        let cut = self.served_cut(name, qtype).unwrap_or(0);
        let newest = chains.before((&zone, cut), Rtype::NSEC3, None, now);
        let params = newest
            .and_then(|set| Some(Nsec3::parse(&set.data[0])?.params))
            .filter(|p| p.iterations() <= MAX_ITERATIONS);
        let links = |names: &mut dyn Iterator<Item = NameBuf>| {
            self.links((&zone, cut), params.as_ref(), names)
        };

        let path = links(&mut (top..=folded.depth()).map(|depth| folded.ancestor(depth).to_buf()))?;
        let encloser = Denial::new(self, zone.name(), path.iter()).encloser(name)?;
        // Only what the proof needs goes to the client.
        let around = encloser
            .filter(|_| params.is_some())
            .map(|depth| [depth, depth + 1].map(|depth| folded.ancestor(depth).to_buf()));
        let source = encloser.and_then(|depth| wildcard(name, depth));
        let needed = around.map_or(vec![name.to_buf()], Vec::from);
        let expansion = links(&mut needed.last().cloned().into_iter())?;
        let support = links(&mut needed.into_iter().chain(source.clone()))?;

        let is_data = |entry: &Arc<Entry>| {
            entry.security == Security::Secure
                && entry.outcome == Outcome::Data
                && entry.rtype() != Rtype::DNAME
        };
        let draft = if let Some(entry) = source
            .and_then(|source| self.resolver.cache.answer(source.name(), qtype, cut, now))
            .filter(is_data)
        {
            let mut draft = entry.to_draft(now);
            draft.answer[0].owner = name.to_buf();
            Draft {
                support: expansion,
                ..draft
            }
        } else {
            let denial = Denial::new(self, zone.name(), support.iter());
            let outcome = match (denial.name_error(name)?, denial.no_data(name, qtype)?) {
                (Proof::Secure, _) => Outcome::NameError,
                (_, Proof::Secure) => Outcome::NoData,
                _ => return Ok(None),
            };
            drop(denial);
            let Some(soa) = chains
                .before((&zone, cut), Rtype::SOA, None, now)
                .filter(|soa| soa.owner == zone)
            else {
                return Ok(None);
            };
            Draft::new(qtype, outcome, Vec::new(), [vec![soa], support].concat())
        };
        let draft = Draft {
            rank: Rank::Validated,
            security: Security::Secure,
            ..draft
        };
        Ok(Some(draft.finish(name, Use::Answer, now).into()))
    }

    /// The kept links at or before these names, each once.
    fn links(
        &self,
        (zone, cut): (&NameBuf, u8),
        params: Option<&Nsec3Params>,
        names: &mut dyn Iterator<Item = NameBuf>,
    ) -> Attempt<Vec<Rrset>> {
        let mut sets = Vec::<Rrset>::new();
        for name in names {
            let (rtype, owner) = match params {
                None => (Rtype::NSEC, Some(name)),
                Some(params) => {
                    let wire = [
                        &[32],
                        &self.hash(params, name.name(), zone.name())?.to_label()[..],
                        zone.name().wire(),
                    ]
                    .concat();
                    (
                        Rtype::NSEC3,
                        Name::split(&wire).map(|(owner, _)| owner.to_buf()),
                    )
                }
            };
            let link = self
                .resolver
                .chains
                .before((zone, cut), rtype, owner, self.now());
            sets.extend(link.filter(|link| sets.iter().all(|set| set.owner != link.owner)));
        }
        Ok(sets)
    }
}
