//! A copy of the root zone on this machine, which is asked before the root's servers (RFC 8806).

use std::sync::{PoisonError, RwLock};

use zonecut_authority::{Catalog, Served};
use zonecut_dnssec::{Dnskey, Ds, Rrsig};
use zonecut_wire::rdata::serial_after;
use zonecut_wire::{Name, Rtype};
use zonecut_zone::{Zone, audit};

use crate::{Resolver, Time};

/// How many signatures of the keys are tried.
const MAX_SIGNATURES: usize = 16;

/// The zone, and when it expires in seconds since 1970.
#[derive(Default)]
pub struct RootCopy(RwLock<Option<(Catalog, u64)>>);

impl Resolver {
    /// Uses this copy of the root until `expires`, in seconds since 1970, if it validates from the
    /// trust anchor. Otherwise the error says why not, and the copy that was in use stays.
    ///
    /// What it answers is validated again like any reply, and if that fails the root's servers are
    /// asked. Clients never see it as an authority.
    pub fn set_root(&self, zone: Zone, expires: u64, now: Time) -> Result<(), String> {
        if !zone.origin().is_root() {
            return Err(format!(
                "it is the zone {}, and not the root",
                zone.origin()
            ));
        }
        if !self.is_anchored(&zone, now.unix as u32) {
            return Err("its keys have no current signature by a trust anchor of the root".into());
        }
        let mut faults = audit(&zone, now.unix).into_iter();
        if let Some(fault) = faults.find(|fault| fault.code != "signature-expiring") {
            return Err(fault.cause);
        }
        // Only the digest covers the NS records and the glue of the delegations.
        if zone.verify_digest() == Some(false) {
            return Err("it does not match its ZONEMD record".into());
        }
        let copy = Catalog::new([Served::new(zone)]).0;
        *self.root.0.write().unwrap_or_else(PoisonError::into_inner) = Some((copy, expires));
        Ok(())
    }

    /// From now on, the root's servers are asked.
    pub fn forget_root(&self) {
        *self.root.0.write().unwrap_or_else(PoisonError::into_inner) = None;
    }

    /// The copy of the root that [`Resolver::set_root`] has taken, and when it expires.
    pub fn root(&self) -> Option<(Zone, u64)> {
        let kept = self.root.0.read().unwrap_or_else(PoisonError::into_inner);
        let (copy, expires) = kept.as_ref()?;
        Some((copy.get(Name::ROOT)?.zone()?.clone(), *expires))
    }

    pub(crate) fn root_copy(&self, now: Time) -> Option<Catalog> {
        let kept = self.root.0.read().unwrap_or_else(PoisonError::into_inner);
        let fresh = kept.as_ref().filter(|(_, expires)| now.unix < *expires);
        fresh.map(|(copy, _)| copy.clone())
    }

    fn is_anchored(&self, root: &Zone, now: u32) -> bool {
        let (apex, digests) = (root.apex(), self.anchors.digests(Name::ROOT));
        let Some(set) = apex.rrset(Rtype::DNSKEY) else {
            return false;
        };
        let is_trusted = |key: &Dnskey<'_>| {
            let mut digests = digests.iter().filter_map(|data| Ds::parse(data));
            digests.any(|ds| ds.matches(Name::ROOT, *key))
        };
        let signatures = apex.rrsets().filter(|set| set.covered() == Rtype::DNSKEY);
        let signatures = signatures
            .flat_map(|set| set.data())
            .filter_map(Rrsig::parse);
        let keys: Vec<_> = set
            .data()
            .filter_map(Dnskey::parse)
            .filter(is_trusted)
            .collect();
        let is_current = |signature: &Rrsig<'_>| {
            !serial_after(now, signature.expiration) && !serial_after(signature.inception, now)
        };
        signatures
            .take(MAX_SIGNATURES)
            .filter(is_current)
            .any(|signature| {
                let octets = signature.signed_octets(Name::ROOT, set.data());
                keys.iter()
                    .any(|&key| signature.names(key) && signature.verifies(key, &octets))
            })
    }
}
