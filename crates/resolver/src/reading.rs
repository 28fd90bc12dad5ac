//! What a reply says about one name and type (RFC 6672 section 3.4.1, step 4).

use zonecut_wire::rdata::Soa;
use zonecut_wire::{Name, NameBuf, Rcode, Rtype};

use crate::entry::Draft;
use crate::scrub::{Rrset, Scrubbed};
use crate::{Outcome, Rank};

/// The longest that a denial is cached (RFC 2308 section 5).
const MAX_NEGATIVE_TTL: u32 = 3 * 3600;

/// No proof needs more NSEC or NSEC3 records than this, even after a chain of wildcards.
const MAX_PROOFS: usize = 16;

/// How many of a delegation's servers are kept.
pub const MAX_SERVERS: usize = 32;

pub enum Reading {
    /// The data, an alias or a denial.
    Step(Draft),
    /// A delegation, and its name.
    Referral(NameBuf, Draft),
    Useless(&'static str),
}

impl Scrubbed {
    /// `is_first` says whether `name` is the one that was asked, and not the target of an alias.
    pub fn read(&self, name: Name<'_>, qtype: Rtype, is_first: bool) -> Reading {
        let is_authority = self.is_authoritative && is_first;
        let mut draft = if let Some(draft) = self.positive(name, qtype) {
            if draft.answer[0].is_mixed && !is_authority && !self.is_forwarded {
                return Reading::Useless("gave mixed TTLs without being an authority");
            }
            draft
        } else {
            let soa = self.authority.iter().find(|set| {
                set.rtype == Rtype::SOA && set.data.len() == 1 && name.is_within(set.owner.name())
            });
            // RFC 2308 section 2.2 tells a denial from a referral by its SOA.
            let outcome = match (self.rcode, self.cut(name)) {
                _ if soa.is_none() && !is_first => return Reading::Useless("stopped at an alias"),
                (Rcode::NXDOMAIN, _) => Outcome::NameError,
                (Rcode::NOERROR, _) if soa.is_some() => Outcome::NoData,
                (Rcode::NOERROR, Some(_)) if self.is_forwarded => {
                    return Reading::Useless("gave a referral, as the server of a stub zone may");
                }
                (Rcode::NOERROR, Some(servers)) => return self.referral(servers),
                (Rcode::NOERROR, None) if self.is_bare_denial() => Outcome::NoData,
                _ => return Reading::Useless("is lame"),
            };
            let mut draft = Draft::new(
                qtype,
                outcome,
                Vec::new(),
                soa.cloned().into_iter().chain(self.proofs()).collect(),
            );
            // Without an SOA, nothing says how long it holds (RFC 2308 section 5).
            let minimum = soa
                .and_then(|soa| Soa::parse(&soa.data[0]))
                .map_or(0, |soa| soa.minimum.seconds().max(self.min_ttl));
            draft.ttl = minimum.min(MAX_NEGATIVE_TTL);
            draft
        };
        (draft.rank, draft.origin) = (
            if is_authority {
                Rank::Answer
            } else {
                Rank::NonAuthoritative
            },
            self.origin,
        );
        Reading::Step(draft)
    }

    /// Why a step is only a last resort.
    pub fn doubt(&self, reading: &Reading, name: Name<'_>, qtype: Rtype) -> Option<&'static str> {
        let Reading::Step(draft) = reading else {
            return None;
        };
        let is_childs = |set: &Rrset| set.is(name, Rtype::SOA) && !name.is_root();
        let is_empty = draft.answer.is_empty() && !self.has_soa;
        match () {
            () if qtype == Rtype::DS && draft.support.iter().any(is_childs) => {
                Some("speaks for the child's side of the cut")
            }
            () if self.is_authoritative => None,
            () if !self.is_forwarded => Some("is not authoritative"),
            () if is_empty && !self.is_recursive => Some("does not recurse"),
            () => None,
        }
    }

    /// Whether NOERROR with neither data nor the zone's SOA denies the type. Load balancers send it
    /// with nothing, with their own NS records, or with the SOA of the zone above.
    fn is_bare_denial(&self) -> bool {
        match self.is_authoritative {
            _ if self.has_soa => self.is_authoritative || self.is_forwarded,
            true => !self.refers_away,
            // A resolver that is listed as a server sends nothing when its cache has nothing.
            false => !self.has_servers && (self.is_forwarded || !self.is_recursive),
        }
    }

    /// The NS records with those of their addresses that the reply has, and the DS or its denial.
    pub fn referral(&self, servers: &Rrset) -> Reading {
        let mut servers = Rrset {
            signatures: Vec::new(),
            ..servers.clone()
        };
        servers.data.truncate(MAX_SERVERS);
        let cut = servers.owner.clone();
        // Mixed TTLs are a reason to ask the host's own zone, where that can be reached without them.
        let is_glue = |set: &&Rrset| {
            matches!(set.rtype, Rtype::A | Rtype::AAAA)
                && servers.targets().any(|server| set.owner.name() == server)
                && (!set.is_mixed || set.owner.name().is_within(cut.name()))
        };
        let glue = self.additional.iter().filter(is_glue).map(|set| Rrset {
            signatures: Vec::new(),
            ..set.clone()
        });
        let ds = self
            .authority
            .iter()
            .filter(|set| set.is(cut.name(), Rtype::DS))
            .cloned();
        let support = glue.chain(ds).chain(self.proofs()).collect();
        let mut draft = Draft::new(Rtype::NS, Outcome::Data, vec![servers], support);
        draft.origin = self.origin;
        Reading::Referral(cut, draft)
    }

    fn positive(&self, name: Name<'_>, qtype: Rtype) -> Option<Draft> {
        let above = |set: &&Rrset| {
            set.rtype == Rtype::DNAME
                && !set.data.is_empty()
                && name
                    .parent()
                    .is_some_and(|up| up.is_within(set.owner.name()))
        };
        // The CNAME that came with a DNAME is never looked at.
        let mut draft = if let Some(dname) = self
            .answer
            .iter()
            .filter(above)
            .min_by_key(|set| set.owner.name().size())
        {
            substitute(dname.clone(), name)
        } else if qtype == Rtype::RRSIG {
            let sets = self
                .answer
                .iter()
                .filter(|set| set.owner.name() == name && !set.signatures.is_empty());
            let answer: Vec<_> = sets
                .map(|set| Rrset {
                    data: Vec::new(),
                    ..set.clone()
                })
                .collect();
            let alias = || self.answer.iter().find(|set| set.is(name, Rtype::CNAME));
            return match answer.is_empty() {
                true => alias().map(|set| {
                    Draft::new(Rtype::CNAME, Outcome::Data, vec![set.clone()], Vec::new())
                }),
                false => Some(Draft::new(qtype, Outcome::Data, answer, Vec::new())),
            };
        } else {
            let find = |rtype| {
                self.answer.iter().find(|set| {
                    set.is(
                        name,
                        if rtype == Rtype::ANY {
                            set.rtype
                        } else {
                            rtype
                        },
                    )
                })
            };
            let mut set = find(qtype).or_else(|| find(Rtype::CNAME))?.clone();
            let rtype = if set.rtype == Rtype::CNAME {
                Rtype::CNAME
            } else {
                qtype
            };
            if rtype == Rtype::CNAME {
                set.data.truncate(1);
            }
            Draft::new(rtype, Outcome::Data, vec![set], Vec::new())
        };
        if draft.answer[0]
            .signatures
            .iter()
            .any(|data| usize::from(data[3]) < draft.answer[0].owner.name().labels().count())
        {
            draft.support = self.proofs().collect();
        }
        Some(draft)
    }

    /// The deepest delegation that leads from the zone towards `name`.
    fn cut(&self, name: Name<'_>) -> Option<&Rrset> {
        let leads = |set: &&Rrset| {
            set.is(set.owner.name(), Rtype::NS)
                && set.owner != self.zone
                && name.is_within(set.owner.name())
        };
        self.authority
            .iter()
            .filter(leads)
            .max_by_key(|set| set.owner.name().size())
    }

    fn proofs(&self) -> impl Iterator<Item = Rrset> {
        let is_proof =
            |set: &&Rrset| matches!(set.rtype, Rtype::NSEC | Rtype::NSEC3) && !set.data.is_empty();
        self.authority
            .iter()
            .filter(is_proof)
            .take(MAX_PROOFS)
            .cloned()
    }
}

/// The alias that a DNAME makes of a name below it (RFC 6672 sections 2.2 and 3.1).
pub fn substitute(mut dname: Rrset, name: Name<'_>) -> Draft {
    dname.data.truncate(1);
    let target = [
        &name.wire()[..name.size() - dname.owner.name().size()],
        &dname.data[0],
    ]
    .concat();
    if target.len() > Name::MAX_LEN {
        return Draft::new(Rtype::CNAME, Outcome::Overflow, vec![dname], Vec::new());
    }
    let data = vec![target.into()];
    let cname = Rrset {
        owner: name.to_buf(),
        rtype: Rtype::CNAME,
        data,
        signatures: Vec::new(),
        ..dname
    };
    Draft::new(Rtype::CNAME, Outcome::Data, vec![dname, cname], Vec::new())
}

/// What a referral says about the DS records at its cut.
pub fn ds_in(referral: Draft) -> Draft {
    let ttl = referral.lifetime();
    let (ds, rest): (Vec<_>, Vec<_>) = referral
        .support
        .into_iter()
        .partition(|set| set.rtype == Rtype::DS);
    let proofs = rest
        .into_iter()
        .filter(|set| ds.is_empty() && matches!(set.rtype, Rtype::NSEC | Rtype::NSEC3))
        .collect();
    let outcome = if ds.is_empty() {
        Outcome::NoData
    } else {
        Outcome::Data
    };
    Draft {
        ttl,
        rank: Rank::NonAuthoritative,
        origin: referral.origin,
        ..Draft::new(Rtype::DS, outcome, ds, proofs)
    }
}
