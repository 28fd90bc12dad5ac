//! NS RRsets that many delegations have in common, which are stored once.
//!
//! They lie at the very end of the zone's block. In their place a node has the head of an RRset
//! with no records, whose TTL says how far before that end the true one starts.

use std::hash::{BuildHasher, Hasher};
use std::sync::{Mutex, PoisonError};

use foldhash::HashMap;
use foldhash::fast::RandomState;
use zonecut_wire::Name;

use crate::Rrset;
use crate::encode::{Item, write_set};
use crate::order::top;
use crate::rrset::{HEAD, state};

/// A set is shared once it comes again while it is among about this many recent ones.
const RECENT: usize = 1 << 16;

/// No more are shared once they take this many octets.
const ROOM: usize = 1 << 26;

/// The shared sets, backwards, so that a new one moves none of the others.
#[derive(Default)]
pub struct Common(Mutex<Vec<u8>>);

/// One thread's way to them.
pub struct Sharer<'c> {
    common: &'c Common,
    hasher: RandomState,
    recent: Box<[u32]>,
    /// By its hash: each set, and its distance from the end.
    known: HashMap<u64, (Box<[u8]>, u32)>,
}

impl Common {
    pub fn take(&self) -> Vec<u8> {
        let mut octets =
            std::mem::take(&mut *self.0.lock().unwrap_or_else(PoisonError::into_inner));
        octets.reverse();
        octets
    }

    fn add(&self, set: &[u8]) -> Option<u32> {
        let mut octets = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        (octets.len() < ROOM).then(|| {
            octets.extend(set.iter().rev());
            octets.len() as u32
        })
    }
}

impl<'c> Sharer<'c> {
    pub fn new(common: &'c Common) -> Sharer<'c> {
        Sharer {
            common,
            hasher: RandomState::default(),
            recent: vec![0; RECENT].into(),
            known: HashMap::default(),
        }
    }

    /// What stands for a delegation's NS set, if that is shared.
    pub fn refer(
        &mut self,
        origin: Name<'_>,
        owner: Name<'_>,
        set: &[Item<'_>],
    ) -> Option<[u8; HEAD]> {
        let mut hasher = self.hasher.build_hasher();
        hasher.write_u32(set[0].ttl.seconds());
        set.iter().for_each(|item| hasher.write(item.data));
        let hash = hasher.finish();
        // Its hints and states depend on its owner only if a target lies in the owner's branch.
        let is_apart =
            |name: Name<'_>| top(owner, origin.size()).is_some_and(|it| !name.is_within(it));
        let Some((octets, distance)) = self.known.get(&hash) else {
            let (tag, recent) = (
                (hash >> 32) as u32,
                &mut self.recent[hash as usize % RECENT],
            );
            if std::mem::replace(recent, tag) != tag
                || !set.iter().all(|it| is_apart(Name::from_checked(it.data)))
            {
                return None;
            }
            let mut octets = Vec::new();
            write_set(&mut octets, origin, owner, set);
            let distance = self.common.add(&octets)?;
            self.known.insert(hash, (octets.into(), distance));
            return Some(Rrset::reference(set[0].rtype, distance));
        };
        let (known, _) = Rrset::split(octets)?;
        let is_same = (known.ttl(), usize::from(known.count())) == (set[0].ttl, set.len())
            && known.targets()?.zip(set).all(|(target, item)| {
                target.name.wire() == item.data
                    && (target.link().0 == state::OUTSIDE || is_apart(target.name))
            });
        is_same.then(|| Rrset::reference(set[0].rtype, *distance))
    }
}
