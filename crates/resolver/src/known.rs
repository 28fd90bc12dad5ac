//! What a look-up takes from the cache (RFC 1034 section 5.3.3, step 1), and what it puts there.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use zonecut_wire::{Name, Rtype};

use crate::entry::{Draft, EVERY_TYPE, Use};
use crate::failure::Attempt;
use crate::reading::substitute;
use crate::task::{Purpose, Task};
use crate::{Entry, Outcome, Security};

/// What stands in for a forward zone's own answer is kept for this many seconds at most.
const FALLBACK_TTL: u32 = 30;

impl Task {
    /// The cached answer about the name itself, which is in lower case.
    pub fn at_hand(&self, name: Name<'_>, qtype: Rtype) -> Option<Arc<Entry>> {
        let cut = self.served_cut(name, qtype)?;
        self.resolver.cache.answer(name, qtype, cut, self.now())
    }

    /// Cached records of a name in lower case that may serve to find servers, checked or not.
    pub fn usable(&self, name: Name<'_>, rtype: Rtype) -> Option<Arc<Entry>> {
        let entry = self
            .resolver
            .cache
            .get(name, rtype, Use::Answer, self.now())?;
        let counts = entry.security != Security::Bogus
            && self.served_cut(name, rtype) == Some(entry.realm.cut);
        counts.then_some(entry)
    }

    /// The cached delegation at a name in lower case, or the note that there is none.
    pub fn cut_at(&self, name: Name<'_>) -> Option<Arc<Entry>> {
        let cache = &self.resolver.cache;
        let entry = cache.get(name, Rtype::NS, Use::Referral, self.now())?;
        (entry.realm == self.realm(name, Rtype::NS)).then_some(entry)
    }

    pub fn referral_at(&self, name: Name<'_>) -> Option<Arc<Entry>> {
        self.cut_at(name)
            .filter(|entry| entry.outcome == Outcome::Data)
    }

    /// The answer, from what is cached about the name or about others that speak for it.
    pub fn cached(
        &self,
        name: Name<'_>,
        qtype: Rtype,
        purpose: Purpose,
    ) -> Attempt<Option<Arc<Entry>>> {
        if let Some(entry) = self.at_hand(name, qtype) {
            let is_due = self.is_renewal
                && purpose == Purpose::Client
                && entry.is_being_refreshed.load(Ordering::Relaxed);
            // A trace shows why it is bogus.
            let is_retried =
                entry.reason.is_some() && purpose == Purpose::Client && self.is_traced();
            return Ok((!is_due && !is_retried).then_some(entry));
        }
        if purpose.is_address()
            && let Some(entry) = self.usable(name, qtype)
        {
            return Ok(Some(entry));
        }
        let (floor, realm) = (self.floor(name, qtype), self.realm(name, qtype));
        // Only what is validated speaks for other names (RFC 6672 section 3.4). Many servers deny
        // a name that has others below it, so RFC 8020 gets no more credit than that.
        let proven = |above, rtype, outcome| {
            let entry = self
                .resolver
                .cache
                .get(above, rtype, Use::Answer, self.now());
            entry.filter(|entry| {
                (entry.security, entry.outcome, entry.realm) == (Security::Secure, outcome, realm)
            })
        };
        let ancestors = name.ancestry().skip(1);
        for above in ancestors.take_while(|above| above.size() >= floor) {
            if let Some(dname) = proven(above, Rtype::DNAME, Outcome::Data) {
                return Ok(Some(self.alias_by(&dname, name, qtype)));
            }
            // Below a trust anchor of its own, a name needs its own proof.
            if let Some(entry) = proven(above, EVERY_TYPE, Outcome::NameError)
                && self.anchor_for(name, qtype) == self.anchor_for(above, EVERY_TYPE)
            {
                return Ok(Some(entry));
            }
        }
        if purpose == Purpose::Client && self.ask.checking_disabled {
            return Ok(None);
        }
        self.synthesise(name, qtype, floor)
    }

    /// Caches the answer to a question. Some are used once, whatever their TTL.
    pub fn keep(&self, name: Name<'_>, qtype: Rtype, mut draft: Draft) -> Arc<Entry> {
        draft.realm = self.realm(name, qtype);
        if draft.realm.is_fallback {
            draft.ttl = draft.ttl.min(FALLBACK_TTL);
        }
        let entry = draft.finish(name, Use::of(qtype), self.now());
        // Signatures are not one RRset with one TTL (RFC 2181 section 5.3.1).
        if draft.rtype == Rtype::RRSIG
            || draft.outcome == Outcome::Overflow
            || self.is_outdated(&entry)
        {
            return entry.into();
        }
        if draft.security == Security::Secure && !draft.realm.is_fallback {
            self.keep_proven(name, qtype, &draft);
        }
        self.share(self.resolver.cache.put(entry, self.now()))
    }

    pub fn keep_referral(&self, cut: Name<'_>, mut draft: Draft) -> Arc<Entry> {
        draft.realm = self.realm(cut, Rtype::NS);
        let entry = draft.finish(cut, Use::Referral, self.now());
        if self.is_outdated(&entry) {
            return entry.into();
        }
        self.share(self.resolver.cache.put(entry, self.now()))
    }

    /// Whether it comes by a served delegation that a reload may have changed in the meantime.
    fn is_outdated(&self, entry: &Entry) -> bool {
        entry.realm.cut != 0 && self.resolver.has_outlived(&self.zones)
    }

    fn alias_by(&self, dname: &Entry, name: Name<'_>, qtype: Rtype) -> Arc<Entry> {
        let (now, known) = (self.now(), dname.to_draft(self.now()));
        let Draft {
            rtype,
            outcome,
            answer,
            ..
        } = substitute(known.answer[0].clone(), name);
        let draft = Draft {
            rtype,
            outcome,
            answer,
            ..known
        };
        let mut alias = draft.finish(name, Use::of(qtype), now);
        (alias.expires, alias.until) = (dname.expires, dname.until);
        match outcome {
            Outcome::Data => self.resolver.cache.put(alias, now),
            _ => alias.into(),
        }
    }
}
