//! What an operator should know of a zone that is signed here, though it does not stop that.

use std::fmt;

use zonecut_dnssec::{Dnskey, KeyRing, Rrsig};
use zonecut_wire::{Name, NameBuf, Record, Rtype};
use zonecut_zone::{ChainKind, Zone};

use super::fitting::key_records;

/// A warning, and the RRset of the source that it is best shown at.
#[derive(Clone, Debug, PartialEq)]
pub struct Remark {
    pub code: &'static str,
    pub owner: NameBuf,
    pub rtype: Rtype,
    pub cause: String,
    pub mend: &'static str,
    pub rfc: &'static str,
}

impl fmt::Display for Remark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}; {}", self.cause, self.mend)
    }
}

impl Remark {
    /// On a source that these keys sign with this chain. `least` is the fewest seconds that a
    /// signature may have left when it is served.
    pub fn all(source: &Zone, ring: &KeyRing, chain: ChainKind, least: u32) -> Vec<Remark> {
        let mut all = dropped(source, ring, chain);
        all.extend(other_signers(source.origin(), ring));
        let mut remark = |code, owner: Name<'_>, rtype, what: String, mend, rfc| {
            let cause =
                format!("{what} is longer than the {least} seconds that a signature may have left");
            all.push(Remark {
                code,
                owner: owner.to_buf(),
                rtype,
                cause,
                mend,
                rfc,
            });
        };
        let mut sets = source
            .nodes()
            .flat_map(|node| node.rrsets().map(move |set| (node, set)));
        if let Some((node, set)) = sets.find(|(node, set)| {
            set.ttl().seconds() > least && !source.is_signers(node.name(), set.rtype())
        }) {
            let (owner, rtype) = (node.name(), set.rtype());
            let what = format!("the TTL of `{owner} {rtype}`, {},", set.ttl().seconds());
            let mend = "lower it, or make the signatures last longer";
            remark(
                "ttl-outlasts-signatures",
                owner,
                rtype,
                what,
                mend,
                "RFC 6781 section 4.4.1",
            );
        }
        if source.soa().expire > least {
            let what = format!("the SOA's expire time, {},", source.soa().expire);
            let mend = "lower it, or make the signatures last longer, lest a secondary that is cut off serve expired ones";
            remark(
                "expire-outlasts-signatures",
                source.origin(),
                Rtype::SOA,
                what,
                mend,
                "RFC 6781 section 4.4.1",
            );
        }
        all
    }
}

/// Signatures by its own keys, and their chain, are made anew, and are no loss.
fn dropped(source: &Zone, ring: &KeyRing, chain: ChainKind) -> Vec<Remark> {
    let (origin, published) = (source.origin(), ring.records(source.origin()));
    let remark = |owner: Name<'_>, rtype, cause, mend| Remark {
        code: "dropped-records",
        owner: owner.to_buf(),
        rtype,
        cause,
        mend,
        rfc: "RFC 4035 section 2",
    };
    let mut keys = key_records(source);
    keys.retain(|it| {
        !ring.owns(it)
            && !published
                .iter()
                .any(|own| (own.rtype, &own.data) == (it.rtype, &it.data))
    });
    let mut all = Vec::from_iter(keys.chunk_by(|a, b| a.rtype == b.rtype).map(|set| {
        let (rtype, count) = (set[0].rtype, set.len());
        let cause = format!(
            "the zone is signed here, so {count} of its {rtype} records will not be published"
        );
        let mend = "remove them, or turn `other-signers` on if they are another signer's";
        remark(origin, rtype, cause, mend)
    }));
    let is_own = |record: &Record<'_>| {
        let is_by = |made: Rrsig<'_>| ring.keys().iter().any(|k| k.key.tag() == made.tag);
        record.rtype == Rtype::RRSIG && Rrsig::parse(record.data).is_some_and(is_by)
    };
    let is_chain = |record: &Record<'_>| {
        matches!(
            record.rtype,
            Rtype::RRSIG | Rtype::NSEC | Rtype::NSEC3 | Rtype::NSEC3PARAM
        ) && source.is_signers(record.owner, record.rtype)
    };
    let is_renewed = source.apex().records().any(|record| is_own(&record))
        && ChainKind::of(source) == Some(chain);
    let is_expected = source.is_signed() && ring.has_other_signer();
    if !is_renewed
        && !is_expected
        && let Some(first) = source.records().find(is_chain)
    {
        let cause = "the zone is signed here, so its RRSIG, NSEC, NSEC3 and NSEC3PARAM records give way to new ones, as `denial` says";
        all.push(remark(
            first.owner,
            first.rtype,
            cause.into(),
            "remove them, or give the zone as it was before it was signed",
        ));
    }
    all
}

fn other_signers(origin: Name<'_>, ring: &KeyRing) -> Option<Remark> {
    let records = ring.records(origin);
    let keys = records
        .iter()
        .filter(|record| record.rtype == Rtype::DNSKEY);
    let is_alien = |key: &Dnskey<'_>| {
        ring.keys()
            .iter()
            .all(|k| k.key.algorithm() as u8 != key.algorithm())
    };
    let (cause, mend, rfc) = match keys.filter_map(|record| Dnskey::parse(&record.data)).find(is_alien) {
        Some(key) => (
            format!("the other signer's key {} has algorithm {}, which does not sign here, and strict validators reject that", key.tag(), key.algorithm()),
            "have both signers use one algorithm",
            "RFC 8901 section 4",
        ),
        None if ring.has_other_signer() && records.iter().all(|it| it.rtype != Rtype::CDS) => (
            "the other signer's KSK is not known, so no CDS is published, and the DS that is shown is only ours".into(),
            "add its KSK or its CDS record to the zone",
            "RFC 8901 section 8",
        ),
        None => return None,
    };
    Some(Remark {
        code: "other-signer",
        owner: origin.to_buf(),
        rtype: Rtype::DNSKEY,
        cause,
        mend,
        rfc,
    })
}
