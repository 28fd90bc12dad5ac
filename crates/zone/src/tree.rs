//! Lays the nodes of a zone down in canonical order, and adds the empty non-terminals.

use zonecut_wire::{FoldedName, Name};
use zonecut_zonefile::Problems;

use crate::encode::{Item, write_sharing};
use crate::node::{Head, Node, flag};
use crate::rules::{self, Shadow};
use crate::sharing::{Common, Sharer};
use crate::store::ALIGN;

/// Those of several threads lie side by side, and must not share a cache line.
#[repr(align(128))]
pub struct Tree<'a> {
    origin: Name<'a>,
    pub nodes: Vec<u8>,
    pub count: usize,
    pub records: usize,
    /// The last node and its ancestors, from the apex down.
    open: Vec<Open>,
    /// The sort key of the last node.
    key: Vec<u8>,
    /// Only a large zone has one.
    sharer: Option<Sharer<'a>>,
}

struct Open {
    /// How much of that key is this node's.
    key_len: usize,
    start: usize,
    shadow: Option<Shadow>,
}

impl<'a> Tree<'a> {
    pub fn new(origin: Name<'a>, size: usize, common: Option<&'a Common>) -> Self {
        Tree {
            origin,
            nodes: Vec::with_capacity(size),
            count: 0,
            records: 0,
            open: Vec::new(),
            key: Vec::new(),
            sharer: common.map(Sharer::new),
        }
    }

    /// An empty tree for later names, of which this one has only the apex so far, if anything.
    pub fn branch(&self, size: usize, common: Option<&'a Common>) -> Self {
        let mut branch = Tree::new(self.origin, size, common);
        branch.push(0, self.origin, &[], &mut Problems::default());
        branch.open[0].shadow = self.open.first().and_then(|apex| apex.shadow);
        branch
    }

    /// Puts a branch's nodes behind its own.
    pub fn graft(&mut self, mut branch: Tree<'_>) {
        self.close_to(1);
        branch.close_to(1);
        let (own, theirs) = (Node::new(&self.nodes), Node::new(&branch.nodes));
        let children = own.children() + theirs.children();
        let mut apex = Head(&mut self.nodes);
        apex.set_children(children);
        if theirs.has(flag::WILDCARD) {
            apex.set(flag::WILDCARD, true);
        }
        (self.nodes).extend_from_slice(&branch.nodes[theirs.size().next_multiple_of(ALIGN)..]);
        self.count += branch.count - 1;
        self.records += branch.records;
    }

    pub fn add(
        &mut self,
        key: &[u8],
        owner: Name<'_>,
        items: &[Item<'_>],
        problems: &mut Problems,
    ) {
        let same = key
            .iter()
            .zip(&self.key)
            .take_while(|(a, b)| a == b)
            .count();
        self.close_to(self.open.partition_point(|open| open.key_len <= same));
        key.clone_into(&mut self.key);

        let depth = key.iter().filter(|&&octet| octet == 0).count();
        if self.open.len() < depth {
            let folded = FoldedName::new(owner);
            let ends = (0..key.len()).filter(|&end| end == 0 || key[end - 1] == 0);
            for (level, end) in ends.enumerate().skip(self.open.len()) {
                self.push(
                    end,
                    folded.ancestor(folded.depth() - depth + level),
                    &[],
                    problems,
                );
            }
        }
        self.push(key.len(), owner, items, problems);
    }

    fn push(
        &mut self,
        key_len: usize,
        owner: Name<'_>,
        items: &[Item<'_>],
        problems: &mut Problems,
    ) {
        let (start, above) = (
            self.nodes.len(),
            self.open.last().and_then(|open| open.shadow),
        );
        write_sharing(
            &mut self.nodes,
            self.origin,
            owner,
            items,
            self.sharer.as_mut(),
        );
        let place = match above {
            None => flag::CLEAR,
            Some(Shadow::Cut(_)) => flag::DELEGATED,
            Some(Shadow::Dname(_)) => 0,
        };
        Head(&mut self.nodes[start..]).set(place, true);
        self.nodes
            .resize(self.nodes.len().next_multiple_of(ALIGN), 0);
        self.count += 1;
        self.records += items.len();
        let shadow = rules::inspect(owner, key_len == 0, items, above, problems);
        self.open.push(Open {
            key_len,
            start,
            shadow,
        });
    }

    /// Finishes the nodes from `depth` down. Only now is it known whether each one exists.
    pub fn close_to(&mut self, depth: usize) {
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
