//! A cache that a fleet shares, behind each resolver's own. The driver does the talking.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::Write;
use std::sync::Arc;

use data_encoding::HEXLOWER;
use futures_channel::oneshot;
use futures_util::future::{Either, select};
use zonecut_wire::{FoldedName, Name, Rtype};

use crate::cache::filed_under;
use crate::entry::Use;
use crate::realm::{Realm, home};
use crate::stored::{decode, encode};
use crate::task::Task;
use crate::{Entry, Outcome, QueryId, Rank, Resolver, Security, Time};

/// How many milliseconds a look-up waits. After that, its question does without.
const PATIENCE: u64 = 5;

const RFC: &str = "RFC 1034 section 5.3.3";

/// How many delegations above a name are asked for, from the top.
const MAX_CUTS: usize = 6;

/// How many requests are remembered, so that a late reply still fills the cache.
const MAX_OPEN: usize = 4096;

/// What the driver of an [`Engine`](crate::Engine) must ask of the shared cache. Keys have only
/// letters, digits and `-_%.:`.
#[derive(Debug)]
#[non_exhaustive]
pub enum SharedRequest {
    /// Fetch these, and give the values to [`Engine::handle_shared`](crate::Engine::handle_shared).
    Get {
        /// Names the request.
        id: QueryId,
        /// The keys.
        keys: Vec<String>,
    },
    /// Keep this. Nothing waits for it, and it may be dropped.
    Put {
        /// The key.
        key: String,
        /// The value.
        value: Vec<u8>,
        /// For how long.
        seconds: u32,
        /// Whether it takes the place of a value that is there.
        replaces: bool,
    },
}

#[derive(Default)]
pub struct Sharing {
    pub requests: VecDeque<SharedRequest>,
    open: BTreeMap<QueryId, (Vec<String>, oneshot::Sender<usize>)>,
}

impl Sharing {
    pub fn fail(&mut self, id: QueryId) {
        self.open.remove(&id);
    }

    pub fn receive(&mut self, id: QueryId, values: &[Vec<u8>], resolver: &Resolver, now: Time) {
        let Some((keys, waiter)) = self.open.remove(&id) else {
            return;
        };
        let is_wanted = |entry: &Entry| {
            let (name, rtype, used_for) = (entry.name(), entry.rtype(), entry.used_for);
            let own = resolver.cache.get(name, rtype, used_for, now);
            entry.remaining(now) > 0
                && is_shared(entry)
                && keys.contains(&resolver.shared_key(name, rtype, used_for))
                && own.is_none_or(|own| own.until < entry.until || own.security < entry.security)
        };
        let values = values.iter().take(keys.len());
        let entries = values.filter_map(|value| decode(value, &resolver.options, now));
        let taken = entries
            .filter(is_wanted)
            .map(|entry| resolver.cache.put(entry, now));
        _ = waiter.send(taken.count());
    }
}

impl Resolver {
    /// What the keys in the shared cache start with, for all that is at and below `name`.
    /// Resolvers with other forwarders, anchors or bounds on TTLs have other keys.
    pub fn shared_prefix(&self, name: Name<'_>) -> String {
        let mut key = format!("zonecut:1:{}:", HEXLOWER.encode(&self.identity));
        let folded = FoldedName::new(name);
        for depth in 1..=folded.depth() {
            for &octet in folded.ancestor(depth).first_label() {
                match octet {
                    b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_' => key.push(octet.into()),
                    _ => _ = write!(key, "%{octet:02x}"),
                }
            }
            key.push('.');
        }
        key
    }

    fn shared_key(&self, name: Name<'_>, rtype: Rtype, used_for: Use) -> String {
        let kind = match used_for {
            Use::Answer => "answer",
            Use::Parent => "parent",
            Use::Referral => "referral",
            Use::Trust => "trust",
        };
        format!("{}:{kind}:{}", self.shared_prefix(name), rtype.0)
    }
}

impl Task {
    /// Fills the cache with what the fleet knows of a name and the way to it. Returns whether
    /// there was anything.
    pub async fn consult_shared(&self, name: Name<'_>, qtype: Rtype) -> bool {
        if self.network.borrow().sharing.is_none()
            || self.is_sharing_slow.get()
            || self.whole.is_some()
            || self.realm(name, qtype) != Realm::default()
        {
            return false;
        }
        // Each resolver must see the keys of its anchors for itself (RFC 5011).
        let is_anchor = self
            .anchor_for(name, qtype)
            .is_some_and(|anchor| anchor.name() == name);
        if is_anchor && qtype == Rtype::DNSKEY {
            return false;
        }
        let key = |name, rtype, used_for| self.resolver.shared_key(name, rtype, used_for);
        let mut keys: Vec<_> = filed_under(qtype)
            .map(|rtype| key(name, rtype, Use::of(qtype)))
            .collect();
        let unknown = home(name, qtype)
            .ancestry()
            .take_while(|&above| self.referral_at(above).is_none());
        let unknown: Vec<_> = unknown.collect();
        let cuts = unknown.iter().rev().take(MAX_CUTS);
        keys.extend(cuts.map(|&cut| key(cut, Rtype::NS, Use::Referral)));

        let (sender, receiver) = oneshot::channel();
        self.request(keys, sender);
        let count = match select(receiver, self.sleep(PATIENCE)).await {
            Either::Left((count, _)) => count.map_err(|_| "cannot be asked".into()),
            Either::Right(_) => Err(format!("has not replied in {PATIENCE} ms")),
        };
        self.is_sharing_slow.set(count.is_err());
        match &count {
            Ok(count) => self.note(RFC, || format!("entries from the shared cache: {count}")),
            Err(how) => self.blame(RFC, || format!("the shared cache {how}, and is left out")),
        }
        count.is_ok_and(|count| count > 0)
    }

    /// Offers an entry that has just been fetched to the fleet.
    pub fn share(&self, entry: Arc<Entry>) -> Arc<Entry> {
        let now = self.now();
        if let Some(sharing) = &mut self.network.borrow_mut().sharing
            && entry.ttl > 0
            && !self.is_private.get()
            && is_shared(&entry)
            && let Some(value) = encode(&entry, now)
        {
            sharing.requests.push_back(SharedRequest::Put {
                key: (self.resolver).shared_key(entry.name(), entry.rtype(), entry.used_for),
                value,
                seconds: entry.ttl,
                // A lower rank must not push a higher one out (RFC 2181 section 5.4.1).
                replaces: entry.is_referral()
                    || entry.rank >= Rank::Answer && entry.security >= Security::Insecure
                    || self.is_renewal && entry.security >= Security::Insecure,
            });
        }
        entry
    }

    fn request(&self, keys: Vec<String>, waiter: oneshot::Sender<usize>) {
        let mut network = self.network.borrow_mut();
        let id = network.new_id();
        if let Some(Sharing { requests, open }) = &mut network.sharing {
            if open.len() == MAX_OPEN {
                open.pop_first();
            }
            open.insert(id, (keys.clone(), waiter));
            requests.push_back(SharedRequest::Get { id, keys });
        }
    }
}

/// What a served delegation or a failed forwarder has led to is this resolver's own affair.
fn is_shared(entry: &Entry) -> bool {
    let is_unprimed =
        entry.is_referral() && entry.name().is_root() && entry.outcome != Outcome::Data;
    entry.realm == Realm::default() && !is_unprimed
}
