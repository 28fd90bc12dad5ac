//! The chain of trust, from an anchor down to a zone's keys (RFC 4035 section 5.2).

use std::sync::Arc;

use futures_util::future::LocalBoxFuture;
use zonecut_dnssec::{Dnskey, Ds, Rrsig};
use zonecut_wire::{FoldedName, Name, NameBuf, Rtype};

use crate::denial::Denial;
use crate::entry::{Draft, Use};
use crate::failure::{self, Attempt, Failure};
use crate::iterate::ds_in;
use crate::local::Local;
use crate::scrub::Rrset;
use crate::task::{Purpose, Resource, Task};
use crate::validate::{Verdict, home};
use crate::{Entry, Event, Outcome, Security};

/// How the chain of trust stands at one name.
pub enum Trust {
    /// It goes on, with the DS or DNSKEY records in this entry.
    Secure(Arc<Entry>),
    /// It has ended, here or above.
    Insecure,
    /// The name is within a signed zone, and no zone of its own.
    NoCut,
    Bogus(Failure),
}

impl Trust {
    fn of(entry: Arc<Entry>) -> Trust {
        match (entry.security, &entry.reason) {
            (_, Some(reason)) => Trust::Bogus((**reason).clone()),
            (Security::Secure, _)
                if entry.outcome == Outcome::Data && entry.rtype() != Rtype::CNAME =>
            {
                Trust::Secure(entry)
            }
            (Security::Secure, _) => Trust::NoCut,
            _ => Trust::Insecure,
        }
    }
}

impl Task {
    /// The nearest trust anchor above the records, unless a negative one is as near (RFC 7646).
    pub fn anchor_for(&self, name: Name<'_>, rtype: Rtype) -> Option<NameBuf> {
        let home = home(name, rtype);
        let anchor = self.resolver.anchors.nearest(home)?;
        let disables =
            |top: &NameBuf| home.is_within(top.name()) && top.name().is_within(anchor.name());
        (!self.resolver.options.insecure.iter().any(disables)).then_some(anchor)
    }

    /// The validated keys of a zone.
    pub async fn keys(&self, zone: Name<'_>) -> Attempt<Trust> {
        match self.delegation_trust(zone).await? {
            Trust::Secure(_) => {}
            other => return Ok(other),
        }
        Ok(
            match Trust::of(
                self.lookup(zone, Rtype::DNSKEY, Purpose::Keys, &mut None)
                    .await?,
            ) {
                Trust::NoCut => Trust::Bogus(Failure::new(
                    failure::DNSKEY_MISSING,
                    format!("{zone} has a DS but no keys"),
                )),
                other => other,
            },
        )
    }

    /// Checks a zone's own DNSKEY set against its DS records or its trust anchors.
    pub async fn validate_keys(&self, set: &mut Rrset) -> Attempt<Verdict> {
        let (zone, data) = (set.owner.clone(), set.data.clone());
        let zone = zone.name();
        let keys: Vec<_> = data.iter().filter_map(|data| Dnskey::parse(data)).collect();
        let is_anchor = self
            .resolver
            .anchors
            .nearest(zone)
            .is_some_and(|anchor| anchor.name() == zone);
        if is_anchor {
            self.take_revocations(set, &keys)?;
        }
        let entry = match self.delegation_trust(zone).await? {
            Trust::Secure(entry) => entry,
            Trust::Insecure => return Ok(Verdict::Insecure),
            Trust::Bogus(failure) => return Ok(Verdict::Bogus(failure)),
            Trust::NoCut => {
                return Ok(Verdict::Bogus(Failure::new(
                    failure::BOGUS,
                    format!("{zone} has keys, but is no zone"),
                )));
            }
        };
        let mut digests: Vec<_> = entry
            .data(Rtype::DS)
            .filter_map(Ds::parse)
            .filter(|ds| ds.is_supported())
            .collect();
        // SHA-1 does not count beside a stronger digest (RFC 4509 section 3).
        if !is_anchor && digests.iter().any(|ds| ds.digest_type() != 1) {
            digests.retain(|ds| ds.digest_type() != 1);
        }
        let mut trusted = Vec::new();
        for &key in &keys {
            let tag = key.tag();
            for ds in digests.iter().filter(|ds| ds.tag() == tag) {
                self.spend(Resource::Signatures, 1, zone)?;
                trusted.extend(ds.matches(zone, key).then_some(key));
            }
        }
        if trusted.is_empty() {
            let tags: Vec<_> = digests.iter().map(|ds| ds.tag().to_string()).collect();
            let what = if is_anchor { "trust anchor" } else { "DS" };
            let text = format!("no key of {zone} matches its {what} {}", tags.join(" or "));
            return Ok(Verdict::Bogus(Failure::new(failure::DNSKEY_MISSING, text)));
        }
        if trusted.iter().all(|key| !key.is_supported()) {
            return Ok(Verdict::Insecure);
        }
        let verdict = self.verify(set, zone, &trusted)?;
        if is_anchor
            && matches!(verdict, Verdict::Secure(_))
            && self
                .resolver
                .anchors
                .observe(zone, &keys, set.ttl, self.now())
        {
            self.network
                .borrow_mut()
                .events
                .push_back(Event::AnchorsChanged);
        }
        Ok(verdict)
    }

    /// Shows that the chain of trust ends above some records, which came from a server of `zone`.
    /// If it does not, gives what broke it, if anything did.
    pub async fn prove_insecure(
        &self,
        name: Name<'_>,
        rtype: Rtype,
        zone: Name<'_>,
    ) -> Attempt<Result<Security, Option<Failure>>> {
        let Some(anchor) = self.anchor_for(name, rtype) else {
            return Ok(Ok(Security::Insecure));
        };
        let home = FoldedName::new(home(name, rtype));
        // One server may have several zones on the way, with no referral to show their cuts.
        let top = anchor
            .name()
            .labels()
            .count()
            .max(zone.labels().count())
            .min(home.depth());
        for depth in top..=home.depth() {
            match self.delegation_trust(home.ancestor(depth)).await? {
                Trust::Insecure => return Ok(Ok(Security::Insecure)),
                Trust::Bogus(failure) => return Ok(Err(Some(failure))),
                Trust::Secure(_) if depth < home.depth() || rtype != Rtype::DNSKEY => {
                    if self.has_only_weak_keys(home.ancestor(depth)) {
                        return Ok(Ok(Security::Insecure));
                    }
                }
                Trust::Secure(_) | Trust::NoCut => {}
            }
        }
        Ok(Err(None))
    }

    /// Whether the zone's keys are known, and count as insecure.
    fn has_only_weak_keys(&self, zone: Name<'_>) -> bool {
        let keys = self
            .resolver
            .cache
            .get(zone, Rtype::DNSKEY, Use::Answer, self.now());
        keys.is_some_and(|keys| {
            keys.security == Security::Insecure && keys.outcome == Outcome::Data
        })
    }

    /// What the parent, or a trust anchor, says of a name.
    fn delegation_trust<'a>(&'a self, name: Name<'a>) -> LocalBoxFuture<'a, Attempt<Trust>> {
        Box::pin(async move {
            let name = FoldedName::new(name).name().to_buf();
            let (name, cache) = (name.name(), &self.resolver.cache);
            let Some(anchor) = self.anchor_for(name, Rtype::DNSKEY) else {
                return Ok(Trust::Insecure);
            };
            let mut draft = if anchor.name() == name {
                let set = Rrset {
                    owner: anchor,
                    rtype: Rtype::DS,
                    ttl: 0,
                    is_mixed: false,
                    data: self.resolver.anchors.digests(name),
                    signatures: Vec::new(),
                };
                Draft {
                    security: Security::Secure,
                    ..Draft::new(Rtype::DS, Outcome::Data, vec![set], Vec::new())
                }
            } else if let Some(entry) = cache.get(name, Rtype::DS, Use::Trust, self.now()) {
                return Ok(Trust::of(entry));
            } else {
                self.parents_word(name).await?
            };
            if draft.security == Security::Secure
                && draft.rtype == Rtype::DS
                && self.ends_chain(&draft, name)?
            {
                draft.security = Security::Insecure;
            }
            // Of all that, only the verdict and the DS records are needed again.
            let answer: Vec<_> = draft
                .answer
                .iter()
                .filter(|set| set.rtype == Rtype::DS)
                .cloned()
                .collect();
            let outcome = if answer.is_empty() {
                Outcome::NoData
            } else {
                Outcome::Data
            };
            let draft = Draft {
                rtype: Rtype::DS,
                outcome,
                ttl: draft.lifetime(),
                answer,
                support: Vec::new(),
                ..draft
            };
            Ok(Trust::of(cache.put(
                draft.finish(name, Use::Trust, self.now()),
                self.now(),
            )))
        })
    }

    /// Whether a validated answer shows a delegation with no DS that can be used.
    fn ends_chain(&self, draft: &Draft, name: Name<'_>) -> Attempt<bool> {
        if let Some(set) = draft.answer.first() {
            return Ok(!set
                .data
                .iter()
                .filter_map(|data| Ds::parse(data))
                .any(Ds::is_supported));
        }
        let signers = draft
            .support
            .iter()
            .flat_map(|set| &set.signatures)
            .filter_map(|data| Rrsig::parse(data));
        let zone = draft
            .support
            .iter()
            .find(|set| set.rtype == Rtype::NSEC3)
            .and_then(|set| set.owner.name().parent());
        let zone = zone
            .or(signers.map(|signature| signature.signer).next())
            .unwrap_or(Name::ROOT);
        Denial::new(self, zone, draft.support.iter()).is_cut(name)
    }

    /// The DS records of a name or their denial: from its referral if that will do.
    async fn parents_word(&self, name: Name<'_>) -> Attempt<Draft> {
        let now = self.now();
        let is_local = !matches!(self.local(name, Rtype::DS)?, Local::Nothing);
        let referral = self
            .resolver
            .cache
            .get(name, Rtype::NS, Use::Referral, now)
            .filter(|e| e.outcome == Outcome::Data && !is_local);
        if let Some(referral) = referral {
            let mut draft = ds_in(referral.to_draft(now));
            let is_cut = |above: &Name<'_>| {
                self.resolver
                    .cache
                    .get(*above, Rtype::NS, Use::Referral, now)
                    .is_some_and(|e| e.outcome == Outcome::Data)
            };
            let parent = name.ancestry().skip(1).find(is_cut).unwrap_or(Name::ROOT);
            let is_signed = draft
                .answer
                .iter()
                .chain(&draft.support)
                .any(|set| !set.signatures.is_empty());
            if is_signed {
                self.validate(&mut draft, name, Rtype::DS, parent).await?;
            } else if let Trust::Insecure = self.delegation_trust(parent).await? {
                // Unless an anchor lies between the two.
                if self.anchor_for(parent, Rtype::DNSKEY) == self.anchor_for(name, Rtype::DNSKEY) {
                    draft.security = Security::Insecure;
                }
            }
            if draft.security >= Security::Insecure {
                return Ok(draft);
            }
        }
        let entry = self
            .lookup(name, Rtype::DS, Purpose::Keys, &mut None)
            .await?;
        Ok(Draft {
            reason: entry.reason.as_deref().cloned(),
            ..entry.to_draft(self.now())
        })
    }

    /// A key revokes itself by its own signature, whatever else holds (RFC 5011 section 2.1).
    fn take_revocations(&self, set: &Rrset, keys: &[Dnskey<'_>]) -> Attempt<()> {
        let zone = set.owner.name();
        for &key in keys
            .iter()
            .filter(|&&key| key.has(Dnskey::REVOKED) && self.resolver.anchors.trusts(zone, key))
        {
            for signature in set
                .signatures
                .iter()
                .filter_map(|data| Rrsig::parse(data))
                .filter(|s| s.names(key))
            {
                self.spend(Resource::Signatures, 1, zone)?;
                if signature.verifies(
                    key,
                    &signature.signed_octets(zone, set.data.iter().map(|data| &**data)),
                ) {
                    self.resolver.anchors.revoke(zone, key);
                    self.network
                        .borrow_mut()
                        .events
                        .push_back(Event::AnchorsChanged);
                }
            }
        }
        Ok(())
    }
}
