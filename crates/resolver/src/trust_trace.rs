//! The end of a question's story: each link from a trust anchor down to the answer, as the cache
//! has it, and why the chain ends or breaks where it does.

use std::sync::Arc;

use zonecut_dnssec::{Dnskey, Ds, Nsec3, Rrsig};
use zonecut_wire::{Name, Rtype};

use crate::blame::tags;
use crate::denial::MAX_ITERATIONS;
use crate::entry::Use;
use crate::failure::Attempt;
use crate::realm::home;
use crate::task::Task;
use crate::trace::summary;
use crate::trust::Trust;
use crate::weakness::{Weakness, is_supported};
use crate::{Entry, Outcome, Rank, Security};

const RFC: &str = "RFC 4035 section 5.2";

const SHORT_KEY: &str = "an RSA key of fewer than 1024 bits, which is too short to check";

/// How many DS records of a set are told of.
const SHOWN: usize = 8;

impl Task {
    pub fn note_trust(&self, result: &Attempt<Vec<Arc<Entry>>>) {
        let Some(steps) = result.as_ref().ok().filter(|_| self.is_traced()) else {
            return;
        };
        // What is served here is never validated.
        for step in steps.iter().filter(|step| step.rank < Rank::Transfer) {
            // The answer to a question for DS is the parent's, whatever the child's keys are.
            let side = if step.used_for == Use::Parent {
                Rtype::DS
            } else {
                step.rtype()
            };
            let home = home(step.name(), side);
            let Some(anchor) = self.anchor_for(step.name(), side) else {
                let mut listed = self.resolver.options.insecure.iter();
                if let Some(top) = listed.find(|top| home.is_within(top.name())) {
                    self.note("RFC 7646 section 2", || {
                        format!(
                            "{} is not validated, since `insecure` lists {top}",
                            step.name()
                        )
                    });
                }
                continue;
            };
            self.note("RFC 4035 section 5", || {
                format!("The chain of trust for {}", step.name())
            });
            let zones = Vec::from_iter(
                home.ancestry()
                    .take_while(|zone| zone.is_within(anchor.name())),
            );
            let goes_on = self.note_anchor(anchor.name())
                && zones.iter().rev().all(|&zone| {
                    (zone == anchor.name() || self.note_digests(zone, step)) && self.note_keys(zone)
                });
            if goes_on {
                self.note_end(step, summary(step));
            }
        }
    }

    /// Like the next two, returns whether the chain goes on.
    fn note_anchor(&self, zone: Name<'_>) -> bool {
        let digests = self.resolver.anchors.digests(zone);
        let all = || digests.iter().map(|data| &**data);
        let keys = tags(all().filter_map(Ds::parse).map(Ds::tag));
        let mut text = format!("{zone} has a trust anchor for key {keys}");
        let is_usable = Weakness::of_digests(all()).is_none();
        if !is_usable {
            text += &format!(": insecure, and the chain ends here: {}", unusable(all()));
        }
        self.push_note(1, false, "RFC 4035 section 4.4", text);
        is_usable
    }

    fn note_digests(&self, zone: Name<'_>, step: &Entry) -> bool {
        let Some(ds) = self
            .resolver
            .cache
            .get(zone, Rtype::DS, Use::Trust, self.now())
        else {
            return true;
        };
        if ds.outcome == Outcome::Data {
            let keys = tags(ds.data(Rtype::DS).filter_map(Ds::parse).map(Ds::tag));
            return self.note_end(&ds, format!("{zone} has a DS for key {keys}"));
        }
        // The search for a hidden cut passes names that are no zones, and so no links.
        let is_passed =
            ds.reason.is_some() && ds.reason() != step.reason() && self.referral_at(zone).is_none();
        ds.security == Security::Secure
            || is_passed
            || self.note_end(&ds, format!("{zone} has no DS"))
    }

    fn note_keys(&self, zone: Name<'_>) -> bool {
        let Some(keys) = self.at_hand(zone, Rtype::DNSKEY) else {
            return true;
        };
        if keys.outcome == Outcome::Data && keys.rtype() == Rtype::DNSKEY {
            let all = keys.data(Rtype::DNSKEY).filter_map(Dnskey::parse);
            return self.note_end(
                &keys,
                format!("{zone} has the keys {}", tags(all.map(Dnskey::tag))),
            );
        }
        let should_have = matches!(self.known_trust(zone), Some(Trust::Secure(_)));
        !should_have || keys.reason.is_none() || self.note_end(&keys, format!("{zone} has no keys"))
    }

    fn note_end(&self, entry: &Entry, what: String) -> bool {
        let text = match (entry.security, entry.reason()) {
            (_, Some(reason)) => format!("{what}: bogus, and the chain breaks here: {reason}"),
            (Security::Secure, _) => format!("{what}: secure"),
            (security, _) => {
                let why = self
                    .why_insecure(entry)
                    .map_or(String::new(), |why| format!(": {why}"));
                format!("{what}: {security}, and the chain ends here{why}")
            }
        };
        self.push_note(1, entry.security == Security::Bogus, RFC, text);
        entry.security == Security::Secure
    }

    /// For the first link that is not secure. One that has no DS needs no more words.
    pub fn why_insecure(&self, entry: &Entry) -> Option<String> {
        let records = |rtype| {
            let all = entry.records().chain(entry.support());
            all.filter(move |record| record.rtype == rtype)
                .map(|record| record.data)
        };
        let proof = records(Rtype::NSEC3).find_map(Nsec3::parse);
        let short_key = || {
            let mut signatures = records(Rtype::RRSIG).filter_map(Rrsig::parse);
            let mut keys = records(Rtype::DNSKEY).filter_map(Dnskey::parse);
            (signatures.find_map(|signature| self.short_signer(&signature)))
                .or_else(|| keys.find(|key| key.is_too_short()).map(Dnskey::tag))
        };
        let iterations = proof.map(|proof| proof.params.iterations());
        if entry.used_for == Use::Trust && Weakness::of_digests(records(Rtype::DS)).is_some() {
            return Some(unusable(records(Rtype::DS)));
        }
        if let Some(count) = iterations.filter(|&count| count > MAX_ITERATIONS) {
            return Some(format!(
                "its NSEC3 records have {count} iterations, and more than {MAX_ITERATIONS} are \
                 not checked"
            ));
        }
        if let Some(tag) = short_key() {
            return Some(format!("key {tag} is {SHORT_KEY}"));
        }
        // A link keeps no proofs or signatures, but it does keep what was found in them.
        let mut proofs = records(Rtype::NSEC3).filter_map(Nsec3::parse);
        Some(match entry.weakness {
            Some(Weakness::Iterations) => {
                format!(
                    "its proof has more than {MAX_ITERATIONS} NSEC3 iterations, and is not checked"
                )
            }
            Some(Weakness::ShortKey) => format!("it rests on {SHORT_KEY}"),
            _ if proofs.any(|proof| proof.opt_out) => {
                "its proof is an NSEC3 span with opt-out, where an unsigned delegation may lie"
                    .into()
            }
            _ if entry.rtype() == Rtype::RRSIG => "signatures are not signed themselves".into(),
            _ => return None,
        })
    }
}

/// Why none of these DS records can be used.
fn unusable<'d>(all: impl Iterator<Item = &'d [u8]>) -> String {
    let reasons = all.take(SHOWN).filter_map(|data| {
        let (ds, algorithm) = (Ds::parse(data)?, data[2]);
        Some(match is_supported(algorithm) {
            true => format!("digest type {} of key {}", ds.digest_type(), ds.tag()),
            false => format!("algorithm {algorithm} of key {}", ds.tag()),
        })
    });
    format!(
        "there is no support here for {}",
        Vec::from_iter(reasons).join(" or ")
    )
}
