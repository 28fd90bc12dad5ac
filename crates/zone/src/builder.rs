//! Compiles records, given in any order, into a [`Zone`].

use std::cmp::Ordering;
use std::ops::Range;

use zonecut_wire::{FoldedName, Name, NameBuf, Record, Rtype, Ttl, rdata};
use zonecut_zonefile::{Problem, Problems, Span, limits};

use crate::Zone;
use crate::encode::{Item, write_node};
use crate::node::{Head, Node, flag};
use crate::order::{SortKey, prefix};
use crate::prefetch::prefetch;
use crate::rules::{self, Shadow};
use crate::store::{ALIGN, CAPACITY, Store};

/// Type, data length, TTL and position.
const ITEM_HEAD: usize = 16;

const RUNS_AHEAD: usize = 8;

/// Collects the records of one zone.
#[derive(Debug)]
pub struct Builder {
    origin: NameBuf,
    /// Each run is a sort key, an owner, and the records that came in a row for that owner.
    octets: Vec<u8>,
    runs: Vec<Run>,
    last_owner: Range<usize>,
}

#[derive(Debug)]
struct Run {
    /// The start of the sort key, which spares most comparisons a cache miss.
    prefix: [u64; 2],
    start: usize,
    len: u32,
    key_len: u16,
    owner_len: u8,
}

impl Builder {
    /// Starts an empty zone.
    pub fn new(origin: Name<'_>) -> Builder {
        Builder {
            origin: origin.to_buf(),
            octets: Vec::new(),
            runs: Vec::new(),
            last_owner: 0..0,
        }
    }

    /// Adds a record. `at` is the position that problems with it are given.
    pub fn add(&mut self, record: Record<'_>, at: usize, problems: &mut Problems) {
        match check_record(record) {
            Ok(()) => self.add_valid(record, at, problems),
            Err(problem) => problems.error(problem.at(Span::line(at))),
        }
    }

    /// The memory taken so far, in octets.
    pub fn size(&self) -> usize {
        self.octets.len() + size_of_val(&self.runs[..])
    }

    /// Applies the rules, and returns the zone if `problems` then holds no error.
    pub fn finish(mut self, problems: &mut Problems) -> Option<Zone> {
        let (origin, octets) = (self.origin.name(), &self.octets[..]);
        self.runs
            .sort_unstable_by(|a, b| a.order(b, octets).then(a.start.cmp(&b.start)));

        let mut tree = Tree::new(origin, octets.len());
        let mut items = Vec::new();
        // The record may be there, on a line that could not be read.
        let judge_apex = !problems.has_errors();
        let mut missing = rules::missing_at_apex(origin, &[]);
        let mut ahead = self.runs.iter().skip(RUNS_AHEAD);
        for runs in self.runs.chunk_by(|a, b| a.order(b, octets).is_eq()) {
            // The runs lie in the order of the file, which may be any.
            ahead
                .by_ref()
                .take(runs.len())
                .for_each(|run| prefetch::<3, _>(&octets[run.start]));
            let (key, owner) = (runs[0].key(octets), runs[0].owner(octets));
            items.clear();
            runs.iter()
                .for_each(|run| run.read_items(octets, &mut items));
            let valid = rules::settle(owner, key.is_empty(), &mut items, problems);
            if key.is_empty() {
                missing = rules::missing_at_apex(origin, &items);
            }
            tree.add(key, owner, if valid { &items } else { &[] }, problems);
            if tree.nodes.len() as u64 >= CAPACITY {
                let cause = format!("the zone needs more than {} GiB of memory", CAPACITY >> 30);
                problems.error(Problem::new("limit", cause, "split it into several zones"));
                return None;
            }
        }
        if let Some(problem) = missing.filter(|_| judge_apex) {
            problems.error(problem);
        }
        if problems.has_errors() {
            return None;
        }
        tree.close_to(0);
        let Tree {
            nodes,
            count,
            records,
            ..
        } = tree;

        drop(self);
        Some(Zone::new(Store::new(nodes, count), records))
    }

    /// As [`Builder::add`], for a record that has passed [`check_record`] or its like.
    #[inline]
    pub(crate) fn add_valid(&mut self, record: Record<'_>, at: usize, problems: &mut Problems) {
        let Record {
            owner,
            ttl,
            rtype,
            data,
        } = record;
        let has_room = self.runs.last().is_some_and(|run| run.len < u32::MAX / 2);
        if !(has_room && self.octets[self.last_owner.clone()] == *owner.wire()) {
            if !owner.is_within(self.origin.name()) {
                return problems.warn("out-of-zone", |code| {
                    let cause = format!("`{owner}` is outside `{}`, and is left out", self.origin);
                    let help = "remove the record, or check the name and its final dot";
                    Problem::new(code, cause, help)
                        .at(Span::line(at))
                        .example(owner, rtype, "is not answered from this zone")
                        .rfc("RFC 1035 section 5.2")
                });
            }
            self.start_run(owner);
        }
        let mut head = [0; ITEM_HEAD];
        head[..2].copy_from_slice(&rtype.0.to_le_bytes());
        head[2..4].copy_from_slice(&(data.len() as u16).to_le_bytes());
        head[4..8].copy_from_slice(&ttl.seconds().to_le_bytes());
        head[8..].copy_from_slice(&(at as u64).to_le_bytes());
        self.octets.extend_from_slice(&head);
        self.octets.extend_from_slice(data);
        if let Some(run) = self.runs.last_mut() {
            run.len = (self.octets.len() - run.start) as u32;
        }
    }

    fn start_run(&mut self, owner: Name<'_>) {
        let key = SortKey::new(owner, self.origin.name().size());
        self.runs.push(Run {
            prefix: [0, 8].map(|at| prefix(key.octets().get(at..).unwrap_or_default())),
            start: self.octets.len(),
            len: 0,
            key_len: key.octets().len() as u16,
            owner_len: owner.size() as u8,
        });
        self.octets.extend_from_slice(key.octets());
        self.last_owner = self.octets.len()..self.octets.len() + owner.size();
        self.octets.extend_from_slice(owner.wire());
    }
}

/// Checks a record that did not come from the master-file parser.
pub(crate) fn check_record(record: Record<'_>) -> Result<(), Box<Problem>> {
    let Record {
        owner, rtype, data, ..
    } = record;
    let fault = match rdata::validate(rtype, data) {
        Err(error) => error.to_string(),
        Ok(()) if !rtype.is_data() => "its type cannot be stored in a zone".into(),
        Ok(()) if data.len() + 12 > limits::RRSET_SIZE => "it is too large to be sent".into(),
        Ok(()) => return Ok(()),
    };
    let cause = format!("the {rtype} record of `{owner}` is not valid: {fault}");
    Err(Problem::new("bad-data", cause, "correct the record where it was made").into())
}

impl Run {
    #[inline]
    fn order(&self, other: &Run, octets: &[u8]) -> Ordering {
        self.prefix
            .cmp(&other.prefix)
            .then_with(|| match self.key_len.min(other.key_len) {
                ..=16 => self.key_len.cmp(&other.key_len),
                _ => self.key(octets).cmp(other.key(octets)),
            })
    }
    fn key<'a>(&self, octets: &'a [u8]) -> &'a [u8] {
        &octets[self.start..][..self.key_len.into()]
    }

    fn owner<'a>(&self, octets: &'a [u8]) -> Name<'a> {
        let start = self.start + usize::from(self.key_len);
        Name::from_checked(&octets[start..][..self.owner_len.into()])
    }

    fn read_items<'a>(&self, octets: &'a [u8], items: &mut Vec<Item<'a>>) {
        let names = usize::from(self.key_len) + usize::from(self.owner_len);
        let mut rest = &octets[self.start..][names..self.len as usize];
        while let Some((&[a, b, c, d, e, f, g, h, at @ ..], tail)) =
            rest.split_first_chunk::<ITEM_HEAD>()
        {
            let data;
            (data, rest) = tail.split_at(u16::from_le_bytes([c, d]).into());
            let (rtype, ttl) = (u16::from_le_bytes([a, b]), u32::from_le_bytes([e, f, g, h]));
            items.push(Item::new(
                Rtype(rtype),
                Ttl::new(ttl),
                data,
                u64::from_le_bytes(at) as usize,
            ));
        }
    }
}

/// Lays the nodes down in canonical order, and adds the empty non-terminals.
struct Tree<'a> {
    origin: Name<'a>,
    nodes: Vec<u8>,
    count: usize,
    records: usize,
    /// The last node and its ancestors, from the apex down.
    open: Vec<Open<'a>>,
}

struct Open<'a> {
    key: &'a [u8],
    start: usize,
    shadow: Option<Shadow>,
}

impl<'a> Tree<'a> {
    fn new(origin: Name<'a>, size: usize) -> Self {
        Tree {
            origin,
            nodes: Vec::with_capacity(size),
            count: 0,
            records: 0,
            open: Vec::new(),
        }
    }

    fn add(&mut self, key: &'a [u8], owner: Name<'_>, items: &[Item<'_>], problems: &mut Problems) {
        let shared = self.open.iter().rposition(|open| key.starts_with(open.key));
        self.close_to(shared.map_or(0, |index| index + 1));

        let depth = key.iter().filter(|&&octet| octet == 0).count();
        if self.open.len() < depth {
            let folded = FoldedName::new(owner);
            let ends = (0..key.len()).filter(|&end| end == 0 || key[end - 1] == 0);
            for (level, end) in ends.enumerate().skip(self.open.len()) {
                self.push(
                    &key[..end],
                    folded.ancestor(folded.depth() - depth + level),
                    &[],
                    problems,
                );
            }
        }
        self.push(key, owner, items, problems);
    }

    fn push(
        &mut self,
        key: &'a [u8],
        owner: Name<'_>,
        items: &[Item<'_>],
        problems: &mut Problems,
    ) {
        let (start, above) = (
            self.nodes.len(),
            self.open.last().and_then(|open| open.shadow),
        );
        write_node(&mut self.nodes, self.origin, owner, items);
        Head(&mut self.nodes[start..]).set(flag::CLEAR, above.is_none());
        self.nodes
            .resize(self.nodes.len().next_multiple_of(ALIGN), 0);
        self.count += 1;
        self.records += items.len();
        let shadow = rules::inspect(owner, key.is_empty(), items, above, problems);
        self.open.push(Open { key, start, shadow });
    }

    /// Finishes the nodes from `depth` down. Only now is it known whether each one exists.
    fn close_to(&mut self, depth: usize) {
        while self.open.len() > depth
            && let Some(closed) = self.open.pop()
        {
            let node = Node::new(&self.nodes[closed.start..]);
            let (exists, is_wildcard) = (node.exists(), node.name().is_wildcard());
            if let Some(parent) = self.open.last().filter(|_| exists) {
                Head(&mut self.nodes[parent.start..]).count_child(is_wildcard, true);
            }
        }
    }
}
