//! A block list, compiled.
//!
//! It has no names, only 96 bits of a keyed hash of each. So a rule takes 17 octets, and a look-up
//! reads two places. With the most rules, one name in 2^71 is taken for another, and nobody can
//! choose which.

mod lines;
mod syntax;

use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read};

use siphasher::sip128::SipHasher13;
use zonecut_wire::FoldedName;

use self::syntax::{Line, Rule, Scope};

const MAX_RULES: usize = 1 << 25;

/// An entry is the hash, the strength, the scope and the line, from its highest bit down.
const LINE_BITS: u32 = 28;
const MAX_LINE: u32 = (1 << LINE_BITS) - 1;

/// How many entries share a place in the directory, on average.
const BUCKET: usize = 4;

pub struct List {
    hasher: SipHasher13,
    /// In order.
    entries: Vec<u128>,
    /// Where the entries start, for each of as many equal parts of the range of hashes.
    directory: Vec<u32>,
    /// Bit N is set if some rule's name has N labels.
    depths: u128,
    /// The lines that are neither rules for us nor comments, and the first of them.
    pub skipped: u64,
    pub first_skipped: Option<u32>,
}

#[derive(Debug)]
pub enum ListError {
    Io(io::Error),
    /// The text is no list.
    Unfit(&'static str),
}

/// The rule that decides about a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Listed {
    /// The number of labels in its name.
    pub depth: usize,
    pub line: u32,
    pub is_exception: bool,
}

impl List {
    /// Tells the forms apart line by line. It holds little of the text at a time.
    pub fn read(text: impl Read) -> Result<List, ListError> {
        let random = RandomState::new();
        let mut list = List {
            hasher: SipHasher13::new_with_keys(random.hash_one(0), random.hash_one(1)),
            entries: Vec::new(),
            directory: Vec::new(),
            depths: 0,
            skipped: 0,
            first_skipped: None,
        };
        let (mut revoked, mut has_begun) = (Vec::new(), false);
        lines::for_each(text, |number, line| {
            let kind = syntax::parse(line, |rule| {
                let entry = list.entry(&rule, number);
                list.depths |= 1 << rule.depth;
                if rule.revokes {
                    &mut revoked
                } else {
                    &mut list.entries
                }
                .push(entry);
            });
            if kind == Line::Skipped {
                // Some lines of a page may well look like names.
                if !has_begun && line.trim_ascii_start().starts_with(b"<") {
                    return Err(ListError::Unfit("it is a web page"));
                }
                list.skipped += 1;
                list.first_skipped.get_or_insert(number);
            }
            has_begun |= kind == Line::Taken;
            match list.entries.len() + revoked.len() > MAX_RULES {
                true => Err(ListError::Unfit("it has more than 33,554,432 rules")),
                false => Ok(()),
            }
        })?;
        list.finish(revoked);
        Ok(list)
    }

    /// The number of different rules.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// An exception beats a block, and an important rule beats both. Among equals the nearest counts.
    pub fn find(&self, name: &FoldedName) -> Option<Listed> {
        let (mut best, mut depths) = (
            None::<(u32, usize)>,
            self.depths & u128::MAX >> (127 - name.depth()),
        );
        while let Some(depth) = depths.checked_ilog2().map(|depth| depth as usize) {
            depths ^= 1 << depth;
            let hash = self.hash(name.ancestor(depth).wire());
            let scope = if depth == name.depth() {
                Scope::Itself
            } else {
                Scope::Below
            };
            let bucket = self.bucket(hash);
            let (start, end) = (self.directory[bucket], self.directory[bucket + 1]);
            for &entry in &self.entries[start as usize..end as usize] {
                let rest = entry as u32;
                let applies = entry >> 32 == hash >> 32 && rest >> LINE_BITS & scope as u32 != 0;
                if applies && best.is_none_or(|(other, _)| strength(rest) > strength(other)) {
                    best = Some((rest, depth));
                }
            }
        }
        best.map(|(rest, depth)| Listed {
            depth,
            line: rest & MAX_LINE,
            is_exception: strength(rest) & 1 == 1,
        })
    }

    fn entry(&self, rule: &Rule<'_>, line: u32) -> u128 {
        let strength = u32::from(rule.is_important) << 1 | u32::from(rule.is_exception);
        let rest = (strength << 2 | rule.scope as u32) << LINE_BITS | line.min(MAX_LINE);
        self.hash(rule.wire) | u128::from(rest)
    }

    fn finish(&mut self, mut revoked: Vec<u128>) {
        let rule = |entry: &u128| entry >> LINE_BITS;
        self.entries.sort_unstable();
        self.entries.dedup_by_key(|entry| rule(entry));
        revoked.sort_unstable();
        (self.entries).retain(|entry| revoked.binary_search_by_key(&rule(entry), rule).is_err());
        self.entries.shrink_to_fit();
        self.directory = vec![0; self.entries.len() / BUCKET + 2];
        for &entry in &self.entries {
            let bucket = self.bucket(entry);
            self.directory[bucket + 1] += 1;
        }
        (1..self.directory.len()).for_each(|at| self.directory[at] += self.directory[at - 1]);
    }

    #[inline]
    fn hash(&self, folded: &[u8]) -> u128 {
        self.hasher.hash(folded).as_u128() << 32
    }

    #[inline]
    fn bucket(&self, hash: u128) -> usize {
        (((hash >> 96) as u64 * (self.directory.len() as u64 - 1)) >> 32) as usize
    }
}

fn strength(rest: u32) -> u32 {
    rest >> (LINE_BITS + 2)
}

impl std::fmt::Debug for List {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} rules", self.len())
    }
}

impl std::fmt::Display for ListError {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            ListError::Io(error) => error.fmt(f),
            ListError::Unfit(cause) => f.write_str(cause),
        }
    }
}

impl From<io::Error> for ListError {
    fn from(error: io::Error) -> ListError {
        ListError::Io(error)
    }
}
