//! One question, and the memory of those that have been asked.

use std::collections::HashSet;
use std::hash::BuildHasher;

use zonecut_check::Asking;
use zonecut_wire::{Flags, NameBuf, Rtype};

/// This many take about 40 MiB.
const MAX_SEEN: usize = 3_500_000;

/// Its class is IN.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Question {
    pub name: NameBuf,
    pub rtype: Rtype,
    /// The bits DO, RD and CD.
    pub dnssec: bool,
    pub recurse: bool,
    pub unchecked: bool,
}

/// When it is full it starts afresh, and a question may then be asked again.
#[derive(Default)]
pub struct Seen(HashSet<u64>);

impl Question {
    pub fn plain(name: NameBuf, rtype: Rtype) -> Question {
        Question {
            name,
            rtype,
            dnssec: false,
            recurse: false,
            unchecked: false,
        }
    }

    /// The query, with an ID of its own.
    pub fn query(&self) -> Vec<u8> {
        let mut asking = Asking::default();
        let flag = |is_set, flag| if is_set { flag } else { Flags::default() };
        asking.dnssec = self.dnssec;
        asking.flags = flag(self.recurse, Flags::RD) | flag(self.unchecked, Flags::CD);
        let mut query = asking.query(self.name.name(), self.rtype);
        query[..2].copy_from_slice(&zonecut_dnssec::random::<2>());
        query
    }

    pub fn flags(&self) -> Vec<&'static str> {
        let all = [
            (self.recurse, "rd"),
            (self.dnssec, "do"),
            (self.unchecked, "cd"),
        ];
        all.into_iter().filter(|it| it.0).map(|it| it.1).collect()
    }
}

impl Seen {
    pub fn is_new(&mut self, question: &Question) -> bool {
        if self.0.len() == MAX_SEEN {
            self.0.clear();
        }
        self.0.insert(self.0.hasher().hash_one(question))
    }
}
