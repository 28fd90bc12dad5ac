//! Signing a zone (RFC 4035 section 2, RFC 5155 section 7.1): whole, or only where it has changed.

mod audit;
mod changes;
mod links;
mod whole;

use std::collections::BTreeSet;
use std::ops::Range;

use zonecut_dnssec::{KeyRing, Rrsig, random};
use zonecut_wire::rdata::serial_after;
use zonecut_wire::{Name, NameBuf, Record, RecordBuf, Rtype, Ttl};
use zonecut_zonefile::Problem;

pub use self::audit::{Fault, audit, audit_change};
pub use self::links::ChainKind;
use self::links::Standing;
pub(crate) use self::whole::build;
use crate::{ChangeSet, Node, Rrset, Zone};

const DAY: u32 = 86_400;

/// A signature holds from this long ago, for validators whose clocks are slow.
const BACKDATING: u32 = 3600;

type Outcome<T> = Result<T, Box<Problem>>;

/// The keys, the kind of chain and the time.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Signer<'k> {
    /// The zone's keys.
    pub keys: &'k KeyRing,
    /// How absence is proven.
    pub chain: ChainKind,
    /// In seconds since 1970.
    pub now: u64,
    /// Each signature lasts a random number of seconds in this range, which spreads their renewal.
    pub validity: Range<u32>,
    /// A signature is made anew when it has this many seconds left.
    pub renewal: u32,
    /// How many seconds earlier than `now` it may really be. Signatures hold from then.
    pub doubt: u32,
}

/// What a look at every signature of a zone has found.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Survey {
    /// The names that have a signature to renew.
    pub due: Vec<NameBuf>,
    /// The keys whose signatures are on data.
    pub in_use: Vec<u16>,
    /// The longest TTL.
    pub max_ttl: u32,
}

impl<'k> Signer<'k> {
    /// With signatures that last from three to four weeks.
    pub fn new(keys: &'k KeyRing, chain: ChainKind, now: u64) -> Self {
        Signer {
            keys,
            chain,
            now,
            validity: 21 * DAY..28 * DAY,
            renewal: 14 * DAY,
            doubt: 0,
        }
    }

    /// Finds what needs signing in a zone that [fits](Signer::fits).
    pub fn survey(&self, zone: &Zone) -> Survey {
        let mut survey = Survey::default();
        let has_keys = self.apex_changes(zone).is_empty();
        for node in zone.nodes() {
            let mut is_due = !has_keys && node.name() == zone.origin();
            for set in node.rrsets() {
                survey.max_ttl = survey.max_ttl.max(set.ttl().seconds());
                if set.rtype() != Rtype::RRSIG {
                    continue;
                }
                let is_keys = is_key_set(set.covered()) && node.name() == zone.origin();
                is_due |= !self.is_fresh(is_keys, set);
                for signature in set.data().filter(|_| !is_keys).filter_map(Rrsig::parse) {
                    if !survey.in_use.contains(&signature.tag) {
                        survey.in_use.push(signature.tag);
                    }
                }
            }
            survey.due.extend(is_due.then(|| node.name().to_buf()));
        }
        survey
    }

    /// Whether the zone is signed with this kind of chain, so that it can be signed bit by bit.
    pub fn fits(&self, zone: &Zone) -> bool {
        zone.is_signed()
            && ChainKind::of(zone) == Some(self.chain)
            && links::ttl(zone) == zone.negative_ttl()
    }

    /// Whether the signatures of one RRset can stay. One that lasts far too long is from a clock
    /// that ran ahead.
    fn is_fresh(&self, is_key_set: bool, signatures: Rrset<'_>) -> bool {
        let (now, all) = (self.now as u32, || {
            signatures.data().filter_map(Rrsig::parse)
        });
        let latest = now.wrapping_add(self.validity.end.saturating_add(7 * DAY));
        let is_timely = |made: Rrsig<'_>| {
            serial_after(made.expiration, now.wrapping_add(self.renewal))
                && !serial_after(made.expiration, latest)
                && !serial_after(made.inception, now.wrapping_sub(self.doubt))
        };
        all().all(is_timely) && self.keys.is_served_by(is_key_set, all())
    }

    /// The RRSIG records for one set.
    fn sign_set(
        &self,
        origin: Name<'_>,
        head: (Name<'_>, Rtype, Ttl),
        data: &[&[u8]],
    ) -> Outcome<Vec<RecordBuf>> {
        let ((owner, rtype, ttl), now) = (head, self.now as u32);
        let lasts =
            self.validity.start + u32::from_be_bytes(random()) % self.validity.len().max(1) as u32;
        let earliest = now.wrapping_sub(self.doubt);
        let times = (earliest.wrapping_sub(BACKDATING), now.wrapping_add(lasts));
        let signers = self
            .keys
            .signers(is_key_set(rtype) && owner == origin)
            .into_iter();
        let signatures = signers.map(|key| {
            let failed = || {
                Problem::new(
                    "signing",
                    format!("{key:?} cannot sign"),
                    "check the zone's keys",
                )
            };
            let data = key
                .sign(origin, head, data.iter().copied(), times)
                .ok_or_else(failed)?;
            Ok(RecordBuf {
                owner: owner.to_buf(),
                ttl,
                rtype: Rtype::RRSIG,
                data: data.into(),
            })
        });
        signatures.collect()
    }

    /// What gives the apex the records of these keys and this chain.
    fn apex_changes(&self, zone: &Zone) -> ChangeSet {
        let mut wanted: BTreeSet<_> = self.keys.records(zone.origin()).into_iter().collect();
        wanted.extend(self.chain.parameters(zone));
        let there = zone
            .apex()
            .records()
            .filter(|r| is_key_set(r.rtype) || r.rtype == Rtype::NSEC3PARAM);
        let there: BTreeSet<_> = there.map(Record::to_buf).collect();
        if there == wanted {
            return ChangeSet::default();
        }
        ChangeSet {
            removed: there.into_iter().collect(),
            added: wanted.into_iter().collect(),
        }
    }

    /// The digest covers every other signature, so it comes last (RFC 8976 section 3).
    fn seal(&self, zone: Zone) -> Outcome<Zone> {
        let Some(digests) = zone.fresh_digests() else {
            return Ok(zone);
        };
        let zone = zone.apply(&digests)?;
        let (apex, mut changes) = (zone.apex(), ChangeSet::default());
        changes.removed = signatures(apex, Rtype::ZONEMD)
            .map(Record::to_buf)
            .collect();
        if let Some(set) = apex.rrset(Rtype::ZONEMD) {
            changes.added = self.sign_set(
                zone.origin(),
                (apex.spelling(), Rtype::ZONEMD, set.ttl()),
                &Vec::from_iter(set.data()),
            )?;
        }
        zone.apply(&changes)
    }
}

impl Zone {
    /// Whether records of this name and type are a signer's to make.
    pub fn is_signers(&self, owner: Name<'_>, rtype: Rtype) -> bool {
        is_derived(rtype)
            || (is_key_set(rtype) || rtype == Rtype::NSEC3PARAM) && owner == self.origin()
    }

    /// Drops from a change all that is a signer's to make.
    pub fn plain(&self, mut changes: ChangeSet) -> ChangeSet {
        for list in [&mut changes.removed, &mut changes.added] {
            list.retain(|record| !self.is_signers(record.owner.name(), record.rtype));
        }
        changes
    }
}

fn is_derived(rtype: Rtype) -> bool {
    matches!(rtype, Rtype::RRSIG | Rtype::NSEC | Rtype::NSEC3)
}

fn is_key_set(rtype: Rtype) -> bool {
    matches!(rtype, Rtype::DNSKEY | Rtype::CDS | Rtype::CDNSKEY)
}

fn signatures(node: Node<'_>, covered: Rtype) -> impl Iterator<Item = Record<'_>> {
    node.signatures(covered)
        .into_iter()
        .flat_map(move |set| set.records(node.spelling()))
}
