//! What the cache holds: one whole RRset or one denial, with where it came from.

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use zonecut_wire::{FoldedName, Name, Record, Rtype};

use crate::Time;
use crate::failure::Failure;
use crate::realm::Realm;
use crate::scrub::Rrset;
use crate::weakness::Weakness;

/// How far data is trusted, from least to most (RFC 2181 section 5.4.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rank {
    /// From an additional section, or from a referral. Never an answer.
    Additional,
    /// From an answer without AA, or from behind the first alias of one with AA.
    NonAuthoritative,
    /// A delegation or glue in a served zone. Never an answer.
    LocalGlue,
    /// From the authority section of an authoritative answer.
    Authority,
    /// From the answer section of an authoritative answer.
    Answer,
    /// Validated, which beats whatever else came over the network.
    Validated,
    /// From a served secondary zone.
    Transfer,
    /// From a served primary zone.
    Primary,
}

/// What validation found (RFC 4035 section 4.3), from worst to best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Security {
    /// It should be signed, and is not or not validly.
    Bogus,
    /// It serves only to find servers, and is never an answer.
    Unchecked,
    /// No chain of trust leads to it.
    Insecure,
    /// A chain of trust leads to it.
    Secure,
}

/// What an entry says of its name and type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// These are the records.
    Data,
    /// The name has none of the type.
    NoData,
    /// The name does not exist. If that is validated, neither does any below it (RFC 8020).
    NameError,
    /// A DNAME applies, and makes too long a name.
    Overflow,
}

/// What an entry is for. One name and type can have one of each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Use {
    Answer,
    /// The parent's NS records with their glue, or that there is no cut here.
    Referral,
    /// The DS records that a zone's keys must match, or why there are none.
    Trust,
    /// The answer to a question for DS. It is the parent's word, and says nothing of the child.
    Parent,
}

impl Use {
    #[inline]
    pub fn of(qtype: Rtype) -> Use {
        if qtype == Rtype::DS {
            Use::Parent
        } else {
            Use::Answer
        }
    }

    pub fn is_answer(self) -> bool {
        matches!(self, Use::Answer | Use::Parent)
    }
}

/// An entry's share of the cache's tables and of the allocator's waste, as measured in a full cache.
const OVERHEAD: usize = 320;

/// A name error holds for every type, and is filed under this one.
pub(crate) const EVERY_TYPE: Rtype = Rtype(0);

/// One RRset with its signatures and proofs, or one denial. It is never merged with another.
#[derive(Debug)]
pub struct Entry {
    /// The name in lower case, the records of the answer, and the supporting records.
    pub(crate) octets: Arc<[u8]>,
    answer_end: u32,
    name_size: u8,
    rtype: Rtype,
    pub(crate) used_for: Use,
    /// What it says.
    pub outcome: Outcome,
    /// How far it is trusted.
    pub rank: Rank,
    /// What validation found.
    pub security: Security,
    /// The server that sent it, if it came over the network.
    pub origin: Option<IpAddr>,
    pub(crate) reason: Option<Box<Failure>>,
    pub(crate) weakness: Option<Weakness>,
    pub(crate) ttl: u32,
    /// Its end by both clocks. Whichever comes first counts, so that no signature is outlived when
    /// the date jumps or the machine has slept.
    pub(crate) expires: u64,
    pub(crate) until: u32,
    pub(crate) realm: Realm,
    pub(crate) is_being_refreshed: AtomicBool,
}

/// An entry in the making.
#[derive(Clone, Debug)]
pub(crate) struct Draft {
    pub rtype: Rtype,
    pub outcome: Outcome,
    /// The RRset, or a DNAME and the CNAME made from it.
    pub answer: Vec<Rrset>,
    /// The SOA and the proofs; for a referral, also its glue and DS.
    pub support: Vec<Rrset>,
    pub rank: Rank,
    pub security: Security,
    pub origin: Option<IpAddr>,
    pub reason: Option<Failure>,
    pub weakness: Option<Weakness>,
    pub realm: Realm,
    /// A bound beside the TTLs of the records.
    pub ttl: u32,
}

impl Draft {
    pub fn new(rtype: Rtype, outcome: Outcome, answer: Vec<Rrset>, support: Vec<Rrset>) -> Draft {
        let (rank, security) = (Rank::Additional, Security::Unchecked);
        Draft {
            rtype,
            outcome,
            answer,
            support,
            rank,
            security,
            origin: None,
            reason: None,
            weakness: None,
            realm: Realm::default(),
            ttl: u32::MAX,
        }
    }

    /// The note that a name is no zone cut.
    pub fn no_cut(ttl: u32) -> Draft {
        Draft {
            ttl,
            ..Draft::new(Rtype::NS, Outcome::NoData, Vec::new(), Vec::new())
        }
    }

    pub fn lifetime(&self) -> u32 {
        self.answer
            .iter()
            .chain(&self.support)
            .map(|set| set.ttl)
            .fold(self.ttl, u32::min)
    }

    pub fn finish(&self, name: Name<'_>, used_for: Use, now: Time) -> Entry {
        let mut octets = FoldedName::new(name).name().wire().to_vec();
        self.answer
            .iter()
            .flat_map(Rrset::records)
            .for_each(|record| record.write(&mut octets));
        let answer_end = octets.len() as u32;
        self.support
            .iter()
            .flat_map(Rrset::records)
            .for_each(|record| record.write(&mut octets));
        let ttl = self.lifetime();
        Entry {
            octets: octets.as_slice().into(),
            answer_end,
            name_size: name.size() as u8,
            rtype: if self.outcome == Outcome::NameError {
                EVERY_TYPE
            } else {
                self.rtype
            },
            used_for,
            outcome: self.outcome,
            rank: if self.security == Security::Secure {
                self.rank.max(Rank::Validated)
            } else {
                self.rank
            },
            security: self.security,
            origin: self.origin,
            reason: self.reason.clone().map(Box::new),
            weakness: self.weakness,
            ttl,
            expires: now.millis + u64::from(ttl) * 1000,
            until: now.seconds().saturating_add(ttl),
            realm: self.realm,
            is_being_refreshed: AtomicBool::new(false),
        }
    }
}

impl Entry {
    /// The name, in lower case.
    #[inline]
    pub fn name(&self) -> Name<'_> {
        Name::from_checked(&self.octets[..self.name_size.into()])
    }

    /// The type, which is 0 for a name error.
    #[inline]
    pub fn rtype(&self) -> Rtype {
        self.rtype
    }

    /// The seconds that it has left.
    #[inline]
    pub fn remaining(&self, now: Time) -> u32 {
        // The two clocks tick at different moments, so the date has a second's grace.
        let by_date = self.until.saturating_add(1).saturating_sub(now.seconds());
        by_date.min(self.expires.saturating_sub(now.millis).div_ceil(1000) as u32)
    }

    /// The records and their signatures, with the TTLs that they came with.
    #[inline]
    pub fn records(&self) -> impl Iterator<Item = Record<'_>> {
        Record::read_all(&self.octets[self.name_size.into()..self.answer_end as usize])
    }

    /// The SOA record and the proofs, or the glue of a referral.
    #[inline]
    pub fn support(&self) -> impl Iterator<Item = Record<'_>> {
        Record::read_all(&self.octets[self.answer_end as usize..])
    }

    /// Why it is bogus.
    pub fn reason(&self) -> Option<&str> {
        self.reason.as_ref().map(|reason| &*reason.text)
    }

    /// Whether it is a delegation as the parent gave it.
    pub fn is_referral(&self) -> bool {
        self.used_for == Use::Referral
    }

    #[inline]
    pub(crate) fn is_alive(&self, now: Time) -> bool {
        self.expires > now.millis && self.until >= now.seconds()
    }

    /// When it came, in seconds since 1970.
    pub(crate) fn received(&self) -> u32 {
        self.until.saturating_sub(self.ttl)
    }

    /// Where it leads, if it is an alias and another type was asked for.
    #[inline]
    pub fn target(&self, qtype: Rtype) -> Option<Name<'_>> {
        let is_followed = self.rtype == Rtype::CNAME && !matches!(qtype, Rtype::CNAME | Rtype::ANY);
        let cname = is_followed.then(|| self.data(Rtype::CNAME).next())?;
        cname.map(Name::from_checked)
    }

    #[inline]
    pub(crate) fn data(&self, rtype: Rtype) -> impl Iterator<Item = &[u8]> {
        self.records()
            .filter(move |record| record.rtype == rtype)
            .map(|record| record.data)
    }

    pub(crate) fn to_draft(&self, now: Time) -> Draft {
        let draft = Draft::new(
            self.rtype,
            self.outcome,
            Rrset::group(self.records()),
            Rrset::group(self.support()),
        );
        Draft {
            rank: self.rank,
            security: self.security,
            origin: self.origin,
            weakness: self.weakness,
            realm: self.realm,
            ttl: self.remaining(now),
            ..draft
        }
    }

    /// The memory that it takes.
    pub(crate) fn size(&self) -> u64 {
        (self.octets.len()
            + size_of::<Entry>()
            + self.reason().map_or(0, |text| text.len() + 64)
            + OVERHEAD) as u64
    }
}

impl fmt::Display for Rank {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Rank::Additional => "additional",
            Rank::NonAuthoritative => "non-authoritative",
            Rank::LocalGlue => "local-glue",
            Rank::Authority => "authority",
            Rank::Answer => "answer",
            Rank::Validated => "validated",
            Rank::Transfer => "transfer",
            Rank::Primary => "primary",
        })
    }
}

impl fmt::Display for Security {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Security::Bogus => "bogus",
            Security::Unchecked => "unchecked",
            Security::Insecure => "insecure",
            Security::Secure => "secure",
        })
    }
}
