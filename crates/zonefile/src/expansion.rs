//! What a zone gains beyond the size of its files, from `$GENERATE` and from repeated `$INCLUDE`s.

use std::collections::HashSet;
use std::hash::BuildHasher;

use zonecut_wire::{Name, Record};

use crate::Span;
use crate::lexer::Token;

/// What an empty non-terminal takes in a compiled zone, beside its name.
const NODE_COST: usize = 30;

/// How much longer than its text a record may be at no charge, as an ordinary origin makes it.
const ORIGIN_ALLOWANCE: usize = 128;

#[derive(Default)]
pub struct Expansion {
    /// The octets that have been charged.
    pub total: u64,
    /// The directive whose records are being read, if they are charged.
    pub directive: Option<Span>,
    last_owner: Vec<u8>,
    /// Keyed hashes of the ancestors that have been charged.
    ancestors: HashSet<u64>,
}

impl Expansion {
    /// What a record takes that its text does not show: new empty non-terminals, and a long origin.
    pub fn hidden_cost(&mut self, record: Record<'_>, text: &[Token<'_>], zone: Name<'_>) -> u64 {
        let written: usize = text.iter().map(|token| token.text.len()).sum();
        let size = record.owner.size() + record.data.len();
        let origins = size.saturating_sub(written + ORIGIN_ALLOWANCE);
        (origins + self.new_ancestors(record.owner, zone)) as u64
    }

    fn new_ancestors(&mut self, owner: Name<'_>, zone: Name<'_>) -> usize {
        let Some(parent) = owner.parent().filter(|name| name.size() > zone.size()) else {
            return 0;
        };
        // Most owners have the parent of the one before, and need no hashing.
        let shared = match self.last_owner[..] {
            [] => Name::ROOT,
            _ => parent.common_ancestor(Name::from_checked(&self.last_owner)),
        };
        let known = shared.size().max(zone.size());
        self.last_owner.clear();
        self.last_owner.extend_from_slice(owner.wire());
        let is_new = |name: &Name<'_>| {
            name.size() > known
                && self
                    .ancestors
                    .insert(self.ancestors.hasher().hash_one(name.wire()))
        };
        parent
            .ancestry()
            .take_while(is_new)
            .map(|name| name.size() + NODE_COST)
            .sum()
    }
}
