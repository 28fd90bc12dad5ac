//! The chain of trust, from an anchor down to a zone's keys (RFC 4035 section 5.2).

use std::sync::Arc;

use futures_util::future::LocalBoxFuture;
use zonecut_dnssec::{Dnskey, Ds, Rrsig};
use zonecut_wire::{FoldedName, Name, NameBuf, Rtype};

use crate::blame;
use crate::budget::{Resource, cost};
use crate::denial::Denial;
use crate::entry::{Draft, Use};
use crate::failure::{self, Attempt, Failure};
use crate::local::Local;
use crate::reading::ds_in;
use crate::realm::home;
use crate::scrub::Rrset;
use crate::task::{Purpose, Task};
use crate::validate::Verdict;
use crate::{Entry, Event, Outcome, Security};

/// How the chain of trust stands at one name.
#[derive(Clone)]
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
    pub fn of(entry: Arc<Entry>) -> Trust {
        match (entry.security, &entry.reason) {
            (_, Some(reason)) => Trust::Bogus((**reason).clone().inherited()),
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
        // Nothing can sign for a special zone that is forwarded, but an anchor of its own.
        let is_special = || {
            let special = self
                .resolver
                .special
                .choose(&FoldedName::new(home), Rtype::A);
            special.is_some_and(|zone| !anchor.name().is_within(zone.origin()))
        };
        let options = &self.resolver.options;
        let is_open =
            options.insecure.iter().any(disables) || !options.forwards.is_empty() && is_special();
        (!is_open).then_some(anchor)
    }

    /// The validated keys of a zone.
    pub async fn keys(&self, zone: Name<'_>) -> Attempt<Trust> {
        let zone = FoldedName::new(zone).name().to_buf();
        let zone = zone.name();
        // Without a referral the DS takes a query too, and the two go side by side.
        if self.known_trust(zone).is_none() && self.referral_at(zone).is_none() {
            self.foresee_keys(zone);
        }
        let digests = match self.delegation_trust(zone).await? {
            Trust::Secure(digests) => digests,
            other => return Ok(other),
        };
        let keyless = || self.blame_missing_keys(&digests);
        // Something else has come in place of the keys, and they would have to vouch for that.
        if self.is_within(zone, Rtype::DNSKEY, Purpose::Keys) {
            return Ok(Trust::Bogus(keyless()));
        }
        let trust = match self.at_hand(zone, Rtype::DNSKEY) {
            Some(entry) => Trust::of(entry),
            None => (self.link(zone, Rtype::DNSKEY).await)
                .map_err(|cause| blame::unfetched(zone, cause))?,
        };
        Ok(match trust {
            Trust::NoCut => Trust::Bogus(keyless().inherited()),
            other => other,
        })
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
                    format!("{zone} has keys, but the signed zone above does not delegate it"),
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
            return Ok(Verdict::Bogus(self.blame_digests(&entry, &digests, &keys)));
        }
        if trusted.iter().all(|key| !key.is_supported()) {
            return Ok(Verdict::Insecure);
        }
        if let Some(failure) = self.blame_entry_points(set, &trusted) {
            return Ok(Verdict::Bogus(failure));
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
        let mut signed = None;
        for depth in top..=home.depth() {
            let cut = home.ancestor(depth);
            let trust = match self.delegation_trust(cut).await? {
                // Its keys may be too short to check.
                Trust::Secure(_) if depth < home.depth() || rtype != Rtype::DNSKEY => {
                    self.keys(cut).await?
                }
                other => other,
            };
            match trust {
                Trust::Insecure => return Ok(Ok(Security::Insecure)),
                Trust::Bogus(failure) => {
                    // Another server may have the signatures, and then what lies below is no matter.
                    let is_inherited = failure.is_inherited && depth == top;
                    // A zone that signs nothing cannot deny a DS at any of its names, and those
                    // are not to blame.
                    let failure = match signed
                        .filter(|_| failure.is_bare_denial && self.referral_at(cut).is_none())
                    {
                        Some(zone) => blame::signs_nothing(zone, name, rtype),
                        None => failure,
                    };
                    return Ok(Err(Some(Failure {
                        is_inherited,
                        ..failure
                    })));
                }
                Trust::Secure(_) => signed = Some(cut),
                Trust::NoCut => {}
            }
        }
        Ok(Err(None))
    }

    /// What the parent, or a trust anchor, says of a name in lower case.
    pub async fn delegation_trust(&self, name: Name<'_>) -> Attempt<Trust> {
        match self.known_trust(name) {
            Some(trust) => Ok(trust),
            None => self.link(name, Rtype::DS).await,
        }
    }

    /// The same, if it takes no query.
    pub fn known_trust(&self, name: Name<'_>) -> Option<Trust> {
        let Some(anchor) = self.anchor_for(name, Rtype::DNSKEY) else {
            return Some(Trust::Insecure);
        };
        if anchor.name() != name {
            let entry = self
                .resolver
                .cache
                .get(name, Rtype::DS, Use::Trust, self.now());
            let cut = self.served_cut(name, Rtype::A);
            return entry
                .filter(|entry| entry.realm.cut == cut.unwrap_or(0))
                .map(Trust::of);
        }
        let data = self.resolver.anchors.digests(name);
        if !data
            .iter()
            .filter_map(|data| Ds::parse(data))
            .any(Ds::is_supported)
        {
            return Some(Trust::Insecure);
        }
        let set = Rrset {
            owner: anchor,
            rtype: Rtype::DS,
            ttl: 0,
            is_mixed: false,
            data,
            signatures: Vec::new(),
        };
        let draft = Draft {
            security: Security::Secure,
            ..Draft::new(Rtype::DS, Outcome::Data, vec![set], Vec::new())
        };
        Some(Trust::Secure(
            draft.finish(name, Use::Trust, self.now()).into(),
        ))
    }

    /// Finds that out, and keeps it.
    pub fn find_trust<'a>(&'a self, name: Name<'a>) -> LocalBoxFuture<'a, Attempt<Trust>> {
        Box::pin(async move {
            let Some(mut draft) = self.parents_word(name).await? else {
                return Ok(Trust::Insecure);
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
                realm: self.realm(name, Rtype::A),
                ..draft
            };
            let entry = draft.finish(name, Use::Trust, self.now());
            let trust = Trust::of(self.resolver.cache.put(entry, self.now()));
            if let Trust::Secure(_) = trust {
                self.foresee_keys(name);
            }
            Ok(trust)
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

    /// The DS records of a name or their denial: from its referral if that will do. Below an
    /// unsigned cut there are none to seek (RFC 4035 section 5.2).
    async fn parents_word(&self, name: Name<'_>) -> Attempt<Option<Draft>> {
        let now = self.now();
        let is_local = matches!(
            self.local(name, Rtype::DS, Purpose::Keys)?,
            Local::Answer(..)
        );
        let mut above = name.parent().filter(|_| !is_local);
        if let Some(referral) = self.referral_at(name).filter(|_| !is_local) {
            let mut draft = ds_in(referral.to_draft(now));
            let floor = self.floor(name, Rtype::DS);
            let is_cut =
                |above: &Name<'_>| above.size() <= floor || self.referral_at(*above).is_some();
            let parent = name.ancestry().skip(1).find(is_cut).unwrap_or(Name::ROOT);
            let mut sets = draft.answer.iter().chain(&draft.support);
            if sets.any(|set| !set.signatures.is_empty()) {
                self.validate(&mut draft, name, Rtype::DS, parent).await?;
            } else if self.has_ended(parent, name).await? {
                draft.security = Security::Insecure;
            }
            if draft.security >= Security::Insecure {
                return Ok(Some(draft));
            }
            above = above.filter(|&above| above != parent);
        }
        if let Some(above) = above
            && self.has_ended(above, name).await?
        {
            return Ok(None);
        }
        let entry = self
            .lookup(name, Rtype::DS, Purpose::Keys, &mut None)
            .await?;
        let mut reason = entry.reason.as_deref().cloned();
        let is_absent = entry.security == Security::Secure && entry.outcome == Outcome::NameError;
        if is_absent && self.forward(name, Rtype::A).is_some() {
            let text = format!("the signed zone above denies {name}, so list that in `insecure`");
            reason = Some(Failure::new(failure::BOGUS, text));
        }
        Ok(Some(Draft {
            security: reason.as_ref().map_or(entry.security, |_| Security::Bogus),
            reason,
            ..entry.to_draft(self.now())
        }))
    }

    /// Whether the chain of trust towards `name` ends at or before its ancestor `above`.
    async fn has_ended(&self, above: Name<'_>, name: Name<'_>) -> Attempt<bool> {
        if self.anchor_for(above, Rtype::DNSKEY) != self.anchor_for(name, Rtype::DNSKEY) {
            return Ok(false);
        }
        match self.delegation_trust(above).await {
            Err(failure) if failure.is_final => Err(failure),
            trust => Ok(matches!(trust, Ok(Trust::Insecure))),
        }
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
                self.spend(Resource::Signatures, cost(key), zone)?;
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
