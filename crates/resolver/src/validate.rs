//! Validating one step of an answer (RFC 4035 section 5, RFC 6672 section 5.3).

use zonecut_dnssec::{Dnskey, Rrsig};
use zonecut_wire::{Name, NameBuf, Rtype};

use crate::blame::{self, Flaw};
use crate::budget::{Resource, cost};
use crate::denial::{Denial, Proof};
use crate::entry::Draft;
use crate::failure::{self, Attempt, Failure};
use crate::realm::home;
use crate::scrub::Rrset;
use crate::task::Task;
use crate::trust::Trust;
use crate::{Outcome, Security};

/// What is found of an RRset. Only [`Task::verify`] makes a `Secure`.
pub enum Verdict {
    Secure(Signed),
    Insecure,
    Bogus(Failure),
}

/// What a signature that has been checked says.
pub struct Signed {
    zone: NameBuf,
    /// The labels of the wildcard's parent, if the set was made from one.
    expanded_from: Option<usize>,
}

impl Task {
    /// Sets the draft's security. `zone` is the one whose servers sent it. An error means that
    /// the keys could not be had.
    pub async fn validate(
        &self,
        draft: &mut Draft,
        name: Name<'_>,
        qtype: Rtype,
        zone: Name<'_>,
    ) -> Attempt<()> {
        // Signatures have no signatures of their own (RFC 4035 section 2.2).
        let verdict = if draft.rtype == Rtype::RRSIG || self.anchor_for(name, qtype).is_none() {
            Ok(Security::Insecure)
        } else if self.is_denied_from_above(draft, name, qtype, zone).await? {
            Ok(Security::Secure)
        } else if draft.answer.is_empty() {
            self.validate_denial(draft, name, qtype, zone).await?
        } else {
            self.validate_data(draft, name, qtype, zone).await?
        };
        draft.security = *verdict.as_ref().unwrap_or(&Security::Bogus);
        draft.reason = verdict.err().map(|failure| match draft.origin {
            Some(server) if !failure.text.contains(", from ") => {
                let (code, text) = (failure.code, format!("{}, from {server}", failure.text));
                failure.reworded(code, text)
            }
            _ => failure,
        });
        draft.weakness = self.weakness_of(draft, name, qtype);
        Ok(())
    }

    /// Whether the zone above a trust anchor proves that the anchor's own name does not exist
    /// (RFC 6840 section 5.10).
    async fn is_denied_from_above(
        &self,
        draft: &mut Draft,
        name: Name<'_>,
        qtype: Rtype,
        zone: Name<'_>,
    ) -> Attempt<bool> {
        let is_outside = |anchor: &NameBuf| {
            let is_signed = |name, qtype| {
                let mut sets = draft.support.iter();
                sets.any(|set| self.signer(set, name, qtype).is_some())
            };
            !anchor.name().is_root()
                && !is_signed(name, qtype)
                && is_signed(anchor.name(), Rtype::DS)
        };
        let anchor = (draft.outcome == Outcome::NameError).then(|| self.anchor_for(name, qtype));
        let Some(anchor) = anchor.flatten().filter(is_outside) else {
            return Ok(false);
        };
        let mut above = draft.clone();
        let verdict = self.validate_denial(&mut above, anchor.name(), Rtype::DS, zone);
        let is_denied =
            verdict.await? == Ok(Security::Secure) && above.outcome == Outcome::NameError;
        if is_denied {
            *draft = above;
        }
        Ok(is_denied)
    }

    /// The CNAME that was made from a DNAME is as secure as that is (RFC 6672 section 5.3.1).
    async fn validate_data(
        &self,
        draft: &mut Draft,
        name: Name<'_>,
        qtype: Rtype,
        zone: Name<'_>,
    ) -> Attempt<Result<Security, Failure>> {
        let set = &mut draft.answer[0];
        // Whatever answers a question for DS must be the parent's, even an alias.
        let is_parents = qtype == Rtype::DS && set.owner.name() == name;
        let side = if is_parents { qtype } else { set.rtype };
        let signed = match self.validate_set(set, side, zone).await? {
            Verdict::Secure(signed) => signed,
            Verdict::Insecure => return Ok(Ok(Security::Insecure)),
            Verdict::Bogus(failure) => return Ok(Err(failure)),
        };
        let Some(labels) = signed.expanded_from else {
            draft.support.clear();
            return Ok(Ok(Security::Secure));
        };
        let (owner, rtype) = (set.owner.name(), set.rtype);
        let trouble = match self
            .keep_secure(&mut draft.support, signed.zone.name())
            .await?
        {
            Some(Verdict::Insecure) => return Ok(Ok(Security::Insecure)),
            Some(Verdict::Bogus(failure)) => Some(failure),
            _ => None,
        };
        Ok(
            match Denial::new(self, signed.zone.name(), draft.support.iter())
                .expansion(owner, labels)?
            {
                // What a wildcard DNAME means is not defined (RFC 6672 section 8).
                Proof::Secure if rtype != Rtype::DNAME => Ok(Security::Secure),
                Proof::Secure | Proof::Insecure => Ok(Security::Insecure),
                Proof::None => Err(trouble.unwrap_or_else(|| {
                    Failure::new(
                        failure::NSEC_MISSING,
                        format!(
                            "{} does not prove that a wildcard applies to {owner}",
                            signed.zone
                        ),
                    )
                })),
            },
        )
    }

    async fn validate_denial(
        &self,
        draft: &mut Draft,
        name: Name<'_>,
        qtype: Rtype,
        zone: Name<'_>,
    ) -> Attempt<Result<Security, Failure>> {
        let signer = draft
            .support
            .iter()
            .filter_map(|set| self.signer(set, name, qtype))
            .max_by_key(|signer| signer.name().size());
        let Some(signer) = signer else {
            return Ok(match self.prove_insecure(name, qtype, zone).await? {
                Ok(security) => Ok(security),
                Err(Some(cause)) => Err(cause),
                Err(None) => Err(self.blame_unsigned_denial(draft, name, qtype, zone).await?),
            });
        };
        match self.keys(signer.name()).await? {
            Trust::Secure(_) => {}
            Trust::Bogus(failure) => return Ok(Err(failure)),
            Trust::Insecure => return Ok(Ok(Security::Insecure)),
            Trust::NoCut => return Ok(Err(blame::undelegated(name, qtype, signer.name()))),
        }
        let mut support = draft.support.clone();
        let has_soa = |sets: &[Rrset]| sets.iter().any(|set| set.rtype == Rtype::SOA);
        let trouble = match self.keep_secure(&mut support, signer.name()).await? {
            Some(Verdict::Insecure) => return Ok(Ok(Security::Insecure)),
            Some(Verdict::Bogus(failure)) => Some(failure),
            _ => None,
        };
        let denial = Denial::new(self, signer.name(), support.iter());
        // The response code is not signed, so the proof decides.
        let mut outcomes = [Outcome::NameError, Outcome::NoData];
        outcomes.sort_by_key(|&outcome| outcome != draft.outcome);
        for outcome in outcomes
            .into_iter()
            .filter(|_| has_soa(&support) == has_soa(&draft.support))
        {
            let proof = if outcome == Outcome::NameError {
                denial.name_error(name)?
            } else {
                denial.no_data(name, qtype)?
            };
            if proof == Proof::Secure || proof == Proof::Insecure && outcome == draft.outcome {
                drop(denial);
                (draft.outcome, draft.support) = (outcome, support);
                return Ok(Ok(if proof == Proof::Secure {
                    Security::Secure
                } else {
                    Security::Insecure
                }));
            }
        }
        Ok(Err(match trouble {
            Some(failure) => failure,
            None => blame::unproven(signer.name(), name, qtype, denial.gap(name, qtype)?),
        }))
    }

    /// Drops the sets that `zone` has not signed as they are, and returns the worst verdict on those.
    async fn keep_secure(&self, sets: &mut Vec<Rrset>, zone: Name<'_>) -> Attempt<Option<Verdict>> {
        let (Trust::Secure(keys), mut trouble) = (self.keys(zone).await?, None) else {
            sets.clear();
            return Ok(None);
        };
        let keys: Vec<_> = keys.data(Rtype::DNSKEY).filter_map(Dnskey::parse).collect();
        for mut set in std::mem::take(sets) {
            if let Some(ttl) = self.resolver.chains.has(zone, &set, self.now()) {
                sets.push(Rrset {
                    ttl: set.ttl.min(ttl),
                    ..set
                });
                continue;
            }
            match self.verify(&mut set, zone, &keys)? {
                Verdict::Secure(Signed {
                    expanded_from: None,
                    ..
                }) => sets.push(set),
                Verdict::Secure(_) => {}
                Verdict::Insecure => _ = trouble.get_or_insert(Verdict::Insecure),
                bogus => trouble = Some(bogus),
            }
        }
        Ok(trouble)
    }

    /// `side` is the type that decides which side of a cut the set is from.
    async fn validate_set(&self, set: &mut Rrset, side: Rtype, zone: Name<'_>) -> Attempt<Verdict> {
        let (owner, rtype) = (set.owner.clone(), set.rtype);
        let Some(signer) = self.signer(set, owner.name(), side) else {
            let result = self.prove_insecure(owner.name(), side, zone).await?;
            return Ok(result.map_or_else(
                |cause| Verdict::Bogus(cause.unwrap_or_else(|| blame::unsigned(set))),
                |_| Verdict::Insecure,
            ));
        };
        if rtype == Rtype::DNSKEY && signer == owner {
            return self.validate_keys(set).await;
        }
        match self.keys(signer.name()).await? {
            Trust::Secure(keys) => {
                let keys: Vec<_> = keys.data(Rtype::DNSKEY).filter_map(Dnskey::parse).collect();
                self.verify(set, signer.name(), &keys)
            }
            Trust::Insecure => Ok(Verdict::Insecure),
            Trust::Bogus(failure) => Ok(Verdict::Bogus(failure)),
            Trust::NoCut => Ok(Verdict::Bogus(blame::undelegated(
                owner.name(),
                rtype,
                signer.name(),
            ))),
        }
    }

    /// The nearest signer of `set` that can be the zone of `name`, within its trust anchor.
    fn signer(&self, set: &Rrset, name: Name<'_>, rtype: Rtype) -> Option<NameBuf> {
        let (anchor, home) = (self.anchor_for(name, rtype)?, home(name, rtype));
        let signers = set
            .signatures
            .iter()
            .filter_map(|data| Rrsig::parse(data))
            .map(|signature| signature.signer);
        let possible = signers.filter(|&signer| {
            home.is_within(signer)
                && set.owner.name().is_within(signer)
                && signer.is_within(anchor.name())
        });
        possible
            .max_by_key(|signer| signer.size())
            .map(Name::to_buf)
    }

    /// Looks for a good signature by a key that is not revoked, and bounds the TTL by it.
    pub fn verify(&self, set: &mut Rrset, zone: Name<'_>, keys: &[Dnskey<'_>]) -> Attempt<Verdict> {
        let (owner, rtype, now) = (set.owner.name(), set.rtype, self.now().unix as u32);
        let labels = owner.labels().count() - usize::from(owner.is_wildcard());
        let (mut trouble, mut too_short) = (None::<(Flaw, u16)>, None);
        for signature in set.signatures.iter().filter_map(|data| Rrsig::parse(data)) {
            let is_possible = (zone.labels().count()..=labels).contains(&signature.labels.into());
            if signature.signer != zone || !owner.is_within(zone) || !is_possible {
                continue;
            }
            let flaw = Flaw::of(&signature, keys, now);
            if trouble.is_none_or(|(worst, _)| flaw > worst) {
                trouble = Some((flaw, signature.tag));
            }
            let keys = keys
                .iter()
                .filter(|&&key| signature.names(key) && !key.has(Dnskey::REVOKED));
            let octets = (flaw == Flaw::Wrong)
                .then(|| signature.signed_octets(owner, set.data.iter().map(|data| &**data)));
            for (&key, octets) in keys.zip(octets.iter().cycle()) {
                if key.is_too_short() {
                    too_short = Some(signature.tag);
                    continue;
                }
                self.spend(Resource::Signatures, cost(key), zone)?;
                if signature.verifies(key, octets) {
                    self.note("RFC 4035 section 5.3", || {
                        format!("{owner} {rtype} is signed by {zone} key {}", signature.tag)
                    });
                    // RFC 4035 section 5.3.3.
                    set.ttl = set
                        .ttl
                        .min(signature.original_ttl.max(self.resolver.options.min_ttl))
                        .min(signature.expiration.wrapping_sub(now));
                    let expanded_from =
                        Some(signature.labels.into()).filter(|&signed| signed < labels);
                    // A forged signature beside it must not mislead whoever reads its labels.
                    let proven = signature.labels;
                    let zone = zone.to_buf();
                    set.signatures.retain(|data| data[3] == proven);
                    return Ok(Verdict::Secure(Signed {
                        zone,
                        expanded_from,
                    }));
                }
                self.spend(Resource::BadSignatures, 1, zone)?;
            }
        }
        if let Some(tag) = too_short {
            self.note("RFC 4035 section 5.2", || {
                format!(
                    "{owner} {rtype} is signed by {zone} key {tag}, which is too short to check"
                )
            });
            return Ok(Verdict::Insecure);
        }
        Ok(Verdict::Bogus(match trouble {
            Some((flaw, tag)) => self.blame_signature(flaw, tag, set, zone),
            None => Failure::new(
                failure::RRSIGS_MISSING,
                format!("{owner} {rtype} has no signature by {zone}"),
            ),
        }))
    }
}
