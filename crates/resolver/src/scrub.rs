//! The one door that every reply passes: into whole RRsets, less all that its sender has no say in.

use std::collections::BTreeMap;
use std::net::IpAddr;

use zonecut_wire::{
    Class, Flags, Message, MessageRecord, Name, NameBuf, Rcode, Record, Rtype, Ttl, rdata,
};

use crate::{Options, TopBitTtl};

/// Records of one name and type, with one TTL and no duplicates, and their signatures.
#[derive(Clone, Debug)]
pub struct Rrset {
    pub owner: NameBuf,
    pub rtype: Rtype,
    pub ttl: u32,
    /// Whether the records came with different TTLs (RFC 2181 section 5.2).
    pub is_mixed: bool,
    pub data: Vec<Box<[u8]>>,
    pub signatures: Vec<Box<[u8]>>,
}

impl Rrset {
    pub fn records(&self) -> impl Iterator<Item = Record<'_>> {
        let (owner, ttl) = (self.owner.name(), Ttl::new(self.ttl));
        let data = self.data.iter().map(|data| (self.rtype, data));
        let all = data.chain(self.signatures.iter().map(|data| (Rtype::RRSIG, data)));
        all.map(move |(rtype, data)| Record {
            owner,
            ttl,
            rtype,
            data,
        })
    }

    /// Valid records as sets, in the order that they first appear. A set may be all signatures.
    pub fn group<'a>(records: impl Iterator<Item = Record<'a>>) -> Vec<Rrset> {
        let (mut sets, mut places) = (Vec::<Rrset>::new(), BTreeMap::new());
        for Record {
            owner,
            ttl,
            rtype,
            data,
        } in records
        {
            let covered = rdata::covered_type(data).filter(|_| rtype == Rtype::RRSIG);
            let (rtype, ttl) = (covered.unwrap_or(rtype), ttl.seconds());
            let place = *places
                .entry((rtype, owner.wire().to_ascii_lowercase()))
                .or_insert(sets.len());
            if place == sets.len() {
                sets.push(Rrset {
                    owner: owner.to_buf(),
                    rtype,
                    ttl,
                    is_mixed: false,
                    data: Vec::new(),
                    signatures: Vec::new(),
                });
            }
            let set = &mut sets[place];
            set.is_mixed |= covered.is_none()
                && !set.data.is_empty()
                && ttl != set.ttl
                && set.signatures.is_empty();
            set.ttl = set.ttl.min(ttl);
            if covered.is_some() {
                &mut set.signatures
            } else {
                &mut set.data
            }
            .push(data.into());
        }
        for Rrset {
            rtype,
            data,
            signatures,
            ..
        } in &mut sets
        {
            // An alias has one target, and of several the first is taken.
            if !matches!(*rtype, Rtype::CNAME | Rtype::DNAME) {
                data.sort_by(|a, b| rdata::compare(*rtype, a, b));
            }
            data.dedup_by(|a, b| rdata::compare(*rtype, a, b).is_eq());
            signatures.sort();
            signatures.dedup();
        }
        sets
    }

    pub fn is(&self, name: Name<'_>, rtype: Rtype) -> bool {
        self.rtype == rtype && self.owner.name() == name && !self.data.is_empty()
    }

    /// The names that are the data of an NS, CNAME or DNAME set.
    pub fn targets(&self) -> impl Iterator<Item = Name<'_>> {
        self.data.iter().map(|data| Name::from_checked(data))
    }
}

/// A reply from a server of `zone`, with nothing left that lies outside that zone.
#[derive(Debug)]
pub struct Scrubbed {
    pub zone: NameBuf,
    pub origin: Option<IpAddr>,
    pub rcode: Rcode,
    pub is_authoritative: bool,
    /// Whether it is a forwarder's, which counts as an authority's (RFC 2181 section 5.2).
    pub is_forwarded: bool,
    /// Whether its sender offers recursion.
    pub is_recursive: bool,
    /// Whether its authority section had these, even from outside the zone.
    pub has_servers: bool,
    pub has_soa: bool,
    /// Whether it named the servers of some zone outside its own, as a lame server does.
    pub refers_away: bool,
    pub min_ttl: u32,
    pub answer: Vec<Rrset>,
    pub authority: Vec<Rrset>,
    pub additional: Vec<Rrset>,
}

/// Why a record from a server of `zone` is dropped.
#[inline]
pub fn objection(record: &MessageRecord, zone: Name<'_>) -> Option<&'static str> {
    Some(match () {
        () if !record.rtype.is_data() => "it is not data",
        () if record.class != Class::IN => "it has another class",
        () if !record.owner.name().is_within(zone) => {
            "it is outside the zone of the server that was asked"
        }
        () if !rdata::has_layout(record.rtype, &record.data) => "its data is malformed",
        () => return None,
    })
}

impl Scrubbed {
    /// RFC 5452 section 6.
    pub fn new(
        message: &Message,
        zone: Name<'_>,
        origin: Option<IpAddr>,
        options: &Options,
    ) -> Scrubbed {
        // What a zone on this machine says is taken as it is.
        let least = origin.map_or(0, |_| options.min_ttl);
        let ttl = |ttl: u32| {
            let read = match options.top_bit_ttl {
                TopBitTtl::Zero => Ttl::new(ttl).seconds(),
                TopBitTtl::Cap => ttl,
            };
            Ttl::new(read.max(least).min(options.max_ttl))
        };
        let has = |rtype| message.authority.iter().any(|record| record.rtype == rtype);
        let is_sound = |record: &&MessageRecord| objection(record, zone).is_none();
        let sets = |records: &[MessageRecord]| {
            let records = records.iter().filter(is_sound);
            Rrset::group(records.map(|r| Record {
                owner: r.owner.name(),
                ttl: ttl(r.ttl),
                rtype: r.rtype,
                data: &r.data,
            }))
        };
        Scrubbed {
            zone: zone.to_buf(),
            origin,
            rcode: message.rcode(),
            is_authoritative: message.header.flags.has(Flags::AA),
            is_forwarded: false,
            is_recursive: message.header.flags.has(Flags::RA),
            has_servers: has(Rtype::NS),
            has_soa: has(Rtype::SOA),
            min_ttl: least,
            refers_away: message
                .authority
                .iter()
                .any(|r| r.rtype == Rtype::NS && !r.owner.name().is_within(zone)),
            answer: sets(&message.answer),
            authority: sets(&message.authority),
            additional: sets(&message.additional),
        }
    }
}
