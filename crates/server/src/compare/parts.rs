//! The parts of a reply that a client relies on, without those that a server may add or leave out.

use zonecut_dnssec::Rrsig;
use zonecut_wire::rdata::covered_type;
use zonecut_wire::{Flags, Message, MessageRecord, Name, Rcode, Rtype};

use super::known::Known;
use super::question::Question;

pub type Records<'m> = Vec<&'m MessageRecord>;

pub struct Parts<'m> {
    pub message: &'m Message,
    pub rcode: Rcode,
    /// Without signatures, unless those were asked for.
    pub answer: Records<'m>,
    /// The NS and DS records of a referral.
    pub referral: Records<'m>,
    /// The glue that a referral must have (RFC 9471 section 3.1).
    pub glue: Records<'m>,
    /// That of a denial.
    pub soa: Records<'m>,
    pub proofs: Records<'m>,
}

impl<'m> Parts<'m> {
    pub fn new(question: &Question, message: &'m Message, known: &Known) -> Parts<'m> {
        let of = |types: &[Rtype]| {
            Vec::from_iter(
                message
                    .authority
                    .iter()
                    .filter(|it| types.contains(&it.rtype)),
            )
        };
        let mut parts = Parts {
            message,
            rcode: message.rcode(),
            answer: Vec::new(),
            referral: Vec::new(),
            glue: Vec::new(),
            soa: Vec::new(),
            proofs: Vec::new(),
        };
        // Knot refuses with this.
        if parts.rcode == Rcode::NOTAUTH {
            parts.rcode = Rcode::REFUSED;
        }
        if !matches!(parts.rcode, Rcode::NOERROR | Rcode::NXDOMAIN) {
            return parts;
        }
        let is_data = |it: &&MessageRecord| it.rtype != Rtype::RRSIG || question.rtype == it.rtype;
        parts.answer.extend(message.answer.iter().filter(is_data));
        parts.soa = of(&[Rtype::SOA]);
        let refers = parts.kind() == Kind::NoData && parts.soa.is_empty() && !parts.has(Flags::AA);
        if let Some(cut) = of(&[Rtype::NS]).first().filter(|_| refers) {
            let cut = cut.owner.name();
            // A referral upwards, or from the cache, is an old way to say that it has no such zone.
            let is_own = |above| !parts.has(Flags::RA) || known.zone_of(above).is_some();
            if !cut.parent().is_some_and(is_own) {
                parts.rcode = Rcode::REFUSED;
                return parts;
            }
            parts.referral = of(&[Rtype::NS, Rtype::DS]);
            let hosts = Vec::from_iter(of(&[Rtype::NS]).into_iter().filter_map(target));
            parts.glue.extend(message.additional.iter().filter(|it| {
                let owner = it.owner.name();
                matches!(it.rtype, Rtype::A | Rtype::AAAA)
                    && owner.is_within(cut)
                    && hosts.contains(&owner)
            }));
        }
        parts.proofs = of(&[Rtype::NSEC, Rtype::NSEC3]);
        parts.drop_needless_proofs();
        parts
    }

    pub fn has(&self, flag: Flags) -> bool {
        self.message.header.flags.has(flag)
    }

    pub fn kind(&self) -> Kind {
        match self.rcode {
            Rcode::NOERROR if !self.answer.is_empty() => Kind::Answer,
            Rcode::NOERROR if !self.referral.is_empty() => Kind::Referral,
            Rcode::NOERROR => Kind::NoData,
            // An outsider must not be able to make thousands of groups.
            Rcode(code) => Kind::Code(Some(code).filter(|&code| code < 24)),
        }
    }

    /// Whether some of it may have come from a cache.
    pub fn is_cached(&self, question: &Question) -> bool {
        let leads_on = self.answer.iter().any(|it| it.rtype == Rtype::CNAME);
        self.has(Flags::RA)
            && match question.recurse {
                true => !self.has(Flags::AA) || leads_on,
                false => !self.has(Flags::AA) && self.referral.is_empty(),
            }
    }

    /// Whether it stops at an alias, whose target a resolver then asks about.
    pub fn is_open(&self) -> bool {
        let is_alias = |it: &&MessageRecord| matches!(it.rtype, Rtype::CNAME | Rtype::DNAME);
        self.kind() == Kind::Answer && self.soa.is_empty() && self.answer.iter().all(is_alias)
    }

    /// Whether each of its aliases leads to another of them.
    pub fn loops(&self) -> bool {
        let redirects = |it: &MessageRecord, name: Name<'_>| match it.rtype {
            Rtype::CNAME => name == it.owner.name(),
            _ => name != it.owner.name() && name.is_within(it.owner.name()),
        };
        let aliases = self.answer.iter().filter(|it| it.rtype == Rtype::CNAME);
        let targets = Vec::from_iter(aliases.filter_map(|it| target(it)));
        let goes_on = |&name| self.answer.iter().any(|it| redirects(it, name));
        self.is_open() && !targets.is_empty() && targets.iter().all(goes_on)
    }

    /// Leaves out what follows the aliases of an open reply, if this one starts with the same.
    pub fn stop_as(&mut self, open: &Parts<'_>) {
        let has = |records: &Records<'_>, one: &MessageRecord| {
            records
                .iter()
                .any(|it| it.rtype == one.rtype && it.owner == one.owner)
        };
        if open.answer.iter().all(|it| has(&self.answer, it)) {
            self.answer.retain(|it| has(&open.answer, it));
            (self.rcode, self.soa) = (Rcode::NOERROR, Vec::new());
            self.drop_needless_proofs();
        }
    }

    /// The signatures over these records.
    pub fn signatures(&self, records: &[&MessageRecord]) -> Records<'m> {
        let all = self.message.answer.iter().chain(&self.message.authority);
        all.filter(|it| {
            let covers = |one: &&MessageRecord| {
                covered_type(&it.data) == Some(one.rtype) && one.owner == it.owner
            };
            it.rtype == Rtype::RRSIG && records.iter().any(covers)
        })
        .collect()
    }

    /// An answer needs one only if a wildcard has made it (RFC 4035 section 3.1.3.3).
    fn drop_needless_proofs(&mut self) {
        let is_expanded = |it: &&MessageRecord| {
            let owner = it.owner.name();
            let labels = owner.labels().count() - usize::from(owner.is_wildcard());
            Rrsig::parse(&it.data).is_some_and(|it| usize::from(it.labels) < labels)
        };
        let is_positive = self.kind() == Kind::Answer && self.soa.is_empty();
        if is_positive && !self.signatures(&self.answer).iter().any(is_expanded) {
            self.proofs.clear();
        }
    }
}

/// What a reply comes to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Silence,
    Broken,
    Answer,
    Referral,
    NoData,
    /// A response code other than NOERROR, if it is a known one.
    Code(Option<u16>),
}

impl std::fmt::Display for Kind {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Kind::Silence => "no reply",
            Kind::Broken => "a reply of no use",
            Kind::Answer => "an answer",
            Kind::Referral => "a referral",
            Kind::NoData => "no data",
            Kind::Code(Some(code)) => return write!(f, "{}", Rcode(*code)),
            Kind::Code(None) => "an unknown error",
        })
    }
}

fn target(record: &MessageRecord) -> Option<Name<'_>> {
    Some(Name::split(&record.data)?.0)
}
