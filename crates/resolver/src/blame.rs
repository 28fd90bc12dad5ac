//! The cause of a failed validation, as an extended error and in words (RFC 8914 section 4).

use zonecut_dnssec::{Dnskey, Ds, Rrsig};
use zonecut_wire::rdata::serial_after;
use zonecut_wire::{Name, Rtype};

use crate::Entry;
use crate::entry::Draft;
use crate::failure::{self, Attempt, Failure};
use crate::scrub::Rrset;
use crate::task::Task;
use crate::trust::Trust;

/// How many key tags a text lists, and how many records are looked at for a cause.
const SHOWN: usize = 8;

/// What a signature fails by. Of several signatures, the one that got furthest tells most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Flaw {
    UnknownKey,
    Unsupported(u8),
    Revoked,
    NoZoneKey,
    /// By so many seconds.
    Early(u32),
    Late(u32),
    /// Nothing but the check of its octets is left.
    Wrong,
}

impl Flaw {
    pub fn of(signature: &Rrsig<'_>, keys: &[Dnskey<'_>], now: u32) -> Flaw {
        let is_named = |key: &&Dnskey<'_>| {
            key.algorithm() == signature.algorithm && key.tag() == signature.tag
        };
        let flaws = keys.iter().filter(is_named).map(|&key| match () {
            () if !key.has(Dnskey::ZONE) => Flaw::NoZoneKey,
            () if key.has(Dnskey::REVOKED) => Flaw::Revoked,
            () if !key.is_supported() && !key.is_too_short() => Flaw::Unsupported(key.algorithm()),
            () if serial_after(now, signature.expiration) => {
                Flaw::Late(now.wrapping_sub(signature.expiration))
            }
            () if serial_after(signature.inception, now) => {
                Flaw::Early(signature.inception.wrapping_sub(now))
            }
            () => Flaw::Wrong,
        });
        flaws.max().unwrap_or(Flaw::UnknownKey)
    }
}

impl Task {
    /// For a set whose best signature, by the key with `tag`, has this flaw.
    pub fn blame_signature(&self, flaw: Flaw, tag: u16, set: &Rrset, zone: Name<'_>) -> Failure {
        let (owner, rtype) = (&set.owner, set.rtype);
        let signature = |how| format!("the signature of {owner} {rtype} by {zone} key {tag} {how}");
        let key = |how: &str| format!("{owner} {rtype} is signed by {zone} key {tag}, which {how}");
        let (code, text) = match flaw {
            Flaw::UnknownKey => (failure::DNSKEY_MISSING, key("is not in the DNSKEY set")),
            Flaw::Revoked => (failure::DNSKEY_MISSING, key("is revoked")),
            Flaw::NoZoneKey => (failure::NO_ZONE_KEY_BIT, key("lacks the zone key flag")),
            Flaw::Unsupported(algorithm) => (
                failure::RRSIGS_MISSING,
                key(&format!(
                    "has the unsupported algorithm {algorithm}, and by no other"
                )),
            ),
            Flaw::Early(_) => (
                failure::SIGNATURE_NOT_YET_VALID,
                signature("is not valid yet"),
            ),
            Flaw::Late(_) => (failure::SIGNATURE_EXPIRED, signature("has expired")),
            Flaw::Wrong => (failure::BOGUS, signature("is wrong")),
        };
        self.blame("RFC 4035 section 5.3", || match flaw {
            Flaw::Early(by) => {
                format!("{text}: by this machine's clock, it begins in {}", span(by))
            }
            Flaw::Late(by) => format!("{text}: by this machine's clock, {} ago", span(by)),
            Flaw::Wrong => format!("{text}: it or the records have changed since the signing"),
            Flaw::UnknownKey => {
                format!("{text}: the key was withdrawn too soon, or was used before caches had it")
            }
            _ => text.clone(),
        });
        Failure::new(code, text)
    }

    /// For a zone with these validated DS records, whose servers give no keys.
    pub fn blame_missing_keys(&self, digests: &Entry) -> Failure {
        let (zone, what) = (digests.name(), self.voucher(digests.name()));
        let tags = tags(digests.data(Rtype::DS).filter_map(Ds::parse).map(Ds::tag));
        Failure::new(
            failure::DNSKEY_MISSING,
            format!("{zone} has a {what} for key {tags}, but no DNSKEY records"),
        )
    }

    /// For keys that match none of the DS records in `entry` that count.
    pub fn blame_digests(&self, entry: &Entry, counted: &[Ds<'_>], keys: &[Dnskey<'_>]) -> Failure {
        let (zone, what) = (entry.name(), self.voucher(entry.name()));
        let near = entry.data(Rtype::DS).take(SHOWN).filter_map(|data| {
            let ds = Ds::parse(data).filter(|ds| ds.is_supported())?;
            let Some(&key) = keys.iter().find(|key| key.tag() == ds.tag()) else {
                let key = keys
                    .iter()
                    .find(|&&key| unrevoked_tag(key) == Some(ds.tag()))?;
                return Some((
                    0,
                    format!("that key is revoked, and now has the tag {}", key.tag()),
                ));
            };
            Some(match () {
                () if ds.matches(zone, key) => (
                    2,
                    "only a SHA-1 DS is right, which does not count beside a stronger one".into(),
                ),
                () if data[2] != key.algorithm() => (
                    1,
                    format!(
                        "key {} has algorithm {}, and not {}",
                        ds.tag(),
                        key.algorithm(),
                        data[2]
                    ),
                ),
                () => (1, format!("key {} has another digest", ds.tag())),
            })
        });
        let why = near.max_by_key(|(weight, _)| *weight).map_or_else(
            || format!("its keys are {}", tags(keys.iter().map(|key| key.tag()))),
            |(_, why)| why,
        );
        let wanted = tags(counted.iter().map(|ds| ds.tag()));
        Failure::new(
            failure::DNSKEY_MISSING,
            format!("no key of {zone} matches its {what} {wanted}: {why}"),
        )
    }

    /// For a DNSKEY set that none of the keys with a DS has signed, or may sign.
    pub fn blame_entry_points(&self, set: &Rrset, trusted: &[Dnskey<'_>]) -> Option<Failure> {
        let zone = set.owner.name();
        let signatures = || set.signatures.iter().filter_map(|data| Rrsig::parse(data));
        let may_sign = |key: &&Dnskey<'_>| key.has(Dnskey::ZONE) && !key.has(Dnskey::REVOKED);
        let usable = Vec::from_iter(trusted.iter().filter(may_sign));
        if signatures().any(|signature| usable.iter().any(|&&key| signature.names(key))) {
            return None;
        }
        let key = usable.first().copied().or(trusted.first())?;
        let (code, how) = match () {
            () if !key.has(Dnskey::ZONE) => {
                (failure::NO_ZONE_KEY_BIT, "lacks the zone key flag".into())
            }
            () if key.has(Dnskey::REVOKED) => (failure::DNSKEY_MISSING, "is revoked".into()),
            () => (
                failure::RRSIGS_MISSING,
                format!(
                    "does not sign the DNSKEY set: the keys that do are {}",
                    tags(signatures().map(|signature| signature.tag))
                ),
            ),
        };
        let (what, tag) = (self.voucher(zone), key.tag());
        Some(Failure::new(
            code,
            format!("the {what} of {zone} is for key {tag}, which {how}"),
        ))
    }

    /// For a denial that `zone` should have signed and has not.
    pub async fn blame_unsigned_denial(
        &self,
        draft: &Draft,
        name: Name<'_>,
        qtype: Rtype,
        zone: Name<'_>,
    ) -> Attempt<Failure> {
        // Without keys nothing can be signed, so their lack is the cause.
        if qtype == Rtype::DNSKEY
            && let Trust::Secure(digests) = self.delegation_trust(name).await?
        {
            return Ok(self.blame_missing_keys(&digests));
        }
        if qtype == Rtype::DS && draft.support.iter().any(|set| set.is(name, Rtype::SOA)) {
            let text = format!(
                "{name} answers for its own DS: the signed zone above does not delegate it, or \
                 its server answers from the wrong zone"
            );
            return Ok(Failure::new(failure::NSEC_MISSING, text));
        }
        let is_bare_denial = draft.support.iter().all(|set| set.signatures.is_empty());
        let failure = match (draft.support.is_empty(), is_bare_denial) {
            (true, _) => unproven(zone, name, qtype, "it sends no NSEC or NSEC3 record".into()),
            (_, true) => Failure::new(
                failure::RRSIGS_MISSING,
                format!("the denial of {name} {qtype} is not signed, though its zone is"),
            ),
            (_, false) => unproven(
                zone,
                name,
                qtype,
                "the denial is signed by another zone".into(),
            ),
        };
        Ok(Failure {
            is_bare_denial,
            ..failure
        })
    }

    /// What vouches for the keys of a zone.
    fn voucher(&self, zone: Name<'_>) -> &'static str {
        match self.resolver.anchors.nearest(zone) {
            Some(anchor) if anchor.name() == zone => "trust anchor",
            _ => "DS",
        }
    }
}

/// For a set in a signed zone that has no signature which could be that zone's.
pub fn unsigned(set: &Rrset) -> Failure {
    let (owner, rtype) = (&set.owner, set.rtype);
    let text = match set.signatures.iter().find_map(|data| Rrsig::parse(data)) {
        Some(Rrsig { signer, .. }) => {
            format!("{owner} {rtype} is signed by {signer}, which is not its zone")
        }
        None => format!("{owner} {rtype} is not signed, though its zone is"),
    };
    Failure::new(failure::RRSIGS_MISSING, text)
}

/// For a zone whose keys validate, and whose data and denials both lack signatures.
pub fn signs_nothing(zone: Name<'_>, name: Name<'_>, rtype: Rtype) -> Failure {
    Failure::new(
        failure::RRSIGS_MISSING,
        format!("{zone} has valid keys, but its answer for {name} {rtype} is not signed"),
    )
}

pub fn undelegated(name: Name<'_>, rtype: Rtype, signer: Name<'_>) -> Failure {
    Failure::new(
        failure::BOGUS,
        format!(
            "{name} {rtype} is signed by {signer}, which the signed zone above does not delegate"
        ),
    )
}

pub fn unproven(zone: Name<'_>, name: Name<'_>, qtype: Rtype, gap: String) -> Failure {
    Failure::new(
        failure::NSEC_MISSING,
        format!("{zone} does not prove that {name} {qtype} is absent: {gap}"),
    )
}

/// For keys that no server gives, though what they sign has come.
pub fn unfetched(zone: Name<'_>, cause: Failure) -> Failure {
    if cause.code != failure::NO_REACHABLE_AUTHORITY {
        return cause;
    }
    let text = format!("the keys of {zone} cannot be fetched: {}", cause.text);
    cause.reworded(failure::DNSKEY_MISSING, text)
}

/// The first few, with commas between them.
pub fn tags(all: impl Iterator<Item = u16>) -> String {
    let mut tags = Vec::from_iter(all);
    tags.sort_unstable();
    tags.dedup();
    let words = Vec::from_iter(tags.iter().take(SHOWN).map(u16::to_string)).join(", ");
    match tags.len() {
        0 => "none".into(),
        1..=SHOWN => words,
        _ => words + " and more",
    }
}

/// The tag that a revoked key had before (RFC 5011 section 2.1).
fn unrevoked_tag(key: Dnskey<'_>) -> Option<u16> {
    let mut data = key.has(Dnskey::REVOKED).then(|| key.data().to_vec())?;
    data[1] &= !(Dnskey::REVOKED as u8);
    Dnskey::parse(&data).map(Dnskey::tag)
}

fn span(seconds: u32) -> String {
    let units = [(86_400, "days"), (3600, "hours"), (60, "minutes")];
    match units.into_iter().find(|(size, _)| seconds >= 2 * size) {
        Some((size, unit)) => format!("{} {unit}", seconds / size),
        None => format!("{seconds} s"),
    }
}
