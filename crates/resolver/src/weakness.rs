//! Why something that is signed counts as insecure here. Clients are told with an extended error.

use zonecut_dnssec::{Dnskey, Ds, Nsec3, Rrsig};
use zonecut_wire::{FoldedName, Name, Rtype};

use crate::denial::MAX_ITERATIONS;
use crate::entry::{Draft, Use};
use crate::realm::home;
use crate::task::Task;
use crate::{Entry, Security, failure};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Weakness {
    Algorithm,
    Digest,
    ShortKey,
    Iterations,
}

impl Weakness {
    /// RFC 8914 sections 4.2 and 4.3, and RFC 9276 section 3.2.
    #[inline]
    pub fn code(self) -> u16 {
        match self {
            Weakness::Algorithm | Weakness::ShortKey => failure::UNSUPPORTED_ALGORITHM,
            Weakness::Digest => failure::UNSUPPORTED_DIGEST,
            Weakness::Iterations => failure::UNSUPPORTED_ITERATIONS,
        }
    }

    /// Of a DS set with no record that can be used (RFC 6840 section 5.2).
    pub fn of_digests<'d>(all: impl Iterator<Item = &'d [u8]>) -> Option<Weakness> {
        let mut found = None;
        for data in all {
            if Ds::parse(data).is_some_and(Ds::is_supported) {
                return None;
            }
            match data {
                &[_, _, algorithm, ..] if is_supported(algorithm) => found = Some(Weakness::Digest),
                _ => _ = found.get_or_insert(Weakness::Algorithm),
            }
        }
        found
    }
}

impl Task {
    /// Of a step that has just been validated. The highest cause on its chain of trust counts.
    pub fn weakness_of(&self, draft: &Draft, name: Name<'_>, qtype: Rtype) -> Option<Weakness> {
        if draft.security != Security::Insecure || draft.rtype == Rtype::RRSIG {
            return None;
        }
        let (anchor, home) = (
            self.anchor_for(name, qtype)?,
            FoldedName::new(home(name, qtype)),
        );
        let top = anchor.name().labels().count();
        let digests = self.resolver.anchors.digests(home.ancestor(top));
        if let Some(weakness) = Weakness::of_digests(digests.iter().map(|data| &**data)) {
            return Some(weakness);
        }
        let cache = &self.resolver.cache;
        for zone in (top + 1..=home.depth()).map(|depth| home.ancestor(depth)) {
            let link = cache.get(zone, Rtype::DS, Use::Trust, self.now());
            if let Some(link) = link.filter(|link| link.security == Security::Insecure) {
                return link
                    .weakness
                    .or_else(|| Weakness::of_digests(link.data(Rtype::DS)));
            }
        }
        let sets = || draft.answer.iter().chain(&draft.support);
        let is_short = |zone| {
            self.at_hand(zone, Rtype::DNSKEY)
                .is_some_and(|keys| has_short_keys(&keys))
        };
        let own_keys = sets()
            .filter(|set| set.rtype == Rtype::DNSKEY)
            .flat_map(|set| &set.data);
        let mut proofs = sets()
            .filter(|set| set.rtype == Rtype::NSEC3)
            .flat_map(|set| &set.data);
        let mut signatures = sets()
            .flat_map(|set| &set.signatures)
            .filter_map(|data| Rrsig::parse(data));
        if proofs
            .any(|data| Nsec3::parse(data).is_some_and(|r| r.params.iterations() > MAX_ITERATIONS))
        {
            return Some(Weakness::Iterations);
        }
        let is_by_short_key = own_keys
            .filter_map(|data| Dnskey::parse(data))
            .any(Dnskey::is_too_short)
            || (top..=home.depth()).any(|depth| is_short(home.ancestor(depth)))
            || signatures.any(|signature| self.short_signer(&signature).is_some());
        is_by_short_key.then_some(Weakness::ShortKey)
    }

    /// The tag of the key that a signature names, if the cache has that key and it is too short.
    pub fn short_signer(&self, signature: &Rrsig<'_>) -> Option<u16> {
        let entry = self.at_hand(FoldedName::new(signature.signer).name(), Rtype::DNSKEY)?;
        let mut keys = entry.data(Rtype::DNSKEY).filter_map(Dnskey::parse);
        keys.any(|key| key.is_too_short() && signature.names(key))
            .then_some(signature.tag)
    }
}

/// Whether a DNSKEY set could not be validated for the size of its keys.
fn has_short_keys(entry: &Entry) -> bool {
    let mut keys = entry.data(Rtype::DNSKEY).filter_map(Dnskey::parse);
    entry.security == Security::Insecure && keys.any(Dnskey::is_too_short)
}

/// Whether a DS for this algorithm could be used, given a known digest.
pub fn is_supported(algorithm: u8) -> bool {
    Ds::parse(&[0, 0, algorithm, 2, 0]).is_some_and(Ds::is_supported)
}
