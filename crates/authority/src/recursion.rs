//! Where the algorithm hands a question to a resolver (RFC 6672 section 3.2, steps 1, 4 and 5).

use std::sync::Arc;

use arrayvec::ArrayVec;
use zonecut_wire::{
    Field, Fields, Flags, FoldedName, Full, Header, Name, NameRule, Query, Rcode, Record, Rtype,
    Section,
};

use crate::reply::{Reply, Spelling, Spot};

/// Answers what the served zones cannot answer to the end, for a client that may have that.
pub trait Recursor {
    /// Writes the whole answer, or returns `None` if it is not at hand. `name` is the question's.
    fn answer<'a>(
        &'a mut self,
        query: &Query<'_>,
        name: &mut FoldedName,
        out: &mut Records<'a, '_, '_>,
    ) -> Option<Resolved>;

    /// Whether it may have records of this type for a name that has none in its served zone.
    fn makes_up(&self, _qtype: Rtype) -> bool {
        false
    }
}

/// What a [`Recursor`] has to say beside its records.
#[derive(Clone, Debug)]
pub struct Resolved {
    /// The response code.
    pub rcode: Rcode,
    /// Any of AA, AD and TC.
    pub flags: Flags,
    /// The code and text of an extended error.
    pub error: Option<(u16, Arc<str>)>,
}

/// Writes any records into a reply, with compression.
pub struct Records<'a, 'r, 'b> {
    reply: &'r mut Reply<'b>,
    start: usize,
    /// The latest names in the reply. An answer has few, and the search stays short.
    names: ArrayVec<(Name<'a>, Spot), 8>,
}

impl<'a, 'r, 'b> Records<'a, 'r, 'b> {
    pub(crate) fn new(reply: &'r mut Reply<'b>, question: Name<'a>) -> Self {
        Records {
            reply,
            start: Header::SIZE + question.size() + 4,
            names: [(question, Reply::question(question))]
                .into_iter()
                .collect(),
        }
    }

    /// What has been written, and the number of records in each section.
    #[inline]
    pub fn written(&mut self) -> (&[u8], [u16; 3]) {
        let (octets, counts) = self.reply.since(self.start);
        (octets, *counts)
    }

    /// Writes what [`Records::written`] gave for the same question, with its TTLs `age` seconds lower.
    #[inline]
    pub fn repeat(&mut self, octets: &[u8], counts: [u16; 3], age: u32) -> Result<(), Full> {
        self.reply.put(octets)?;
        let (mut rest, own) = self.reply.since(self.start);
        *own = counts;
        while age > 0
            && let Some(&first) = rest.first()
        {
            let (ttl, tail) = match first {
                0xc0.. => rest.split_at_mut(6).1.split_at_mut(4),
                0 => rest.split_at_mut(5).1.split_at_mut(4),
                label => {
                    rest = &mut rest[1 + usize::from(label)..];
                    continue;
                }
            };
            ttl.copy_from_slice(
                &u32::from_be_bytes([ttl[0], ttl[1], ttl[2], ttl[3]])
                    .saturating_sub(age)
                    .to_be_bytes(),
            );
            let size = usize::from(u16::from_be_bytes([tail[0], tail[1]]));
            rest = &mut tail[2 + size..];
        }
        Ok(())
    }

    /// Appends a record with valid data. The sections must be filled in their order.
    #[inline]
    pub fn push(
        &mut self,
        section: Section,
        Record {
            owner,
            ttl,
            rtype,
            data,
        }: Record<'a>,
    ) -> Result<(), Full> {
        let Records { reply, names, .. } = self;
        let mut spelling = spell(names, owner);
        let is_new = spelling.literal > 0;
        reply.push(section, &mut spelling, rtype, ttl, |reply, spot| {
            if is_new {
                remember(names, owner, spot);
            }
            let Some(layout) = rtype
                .layout()
                .filter(|layout| layout.names == NameRule::Compressed)
            else {
                return reply.put(data);
            };
            Fields::new(layout, data).try_for_each(|(field, octets)| {
                if field != Field::Name {
                    return reply.put(octets);
                }
                let name = Name::from_checked(octets);
                let spot = reply.name(spell(names, name))?;
                remember(names, name, spot);
                Ok(())
            })
        })
    }
}

#[inline(always)]
fn spell<'a>(names: &[(Name<'a>, Spot)], name: Name<'a>) -> Spelling<'a> {
    if let Some(&(_, spot)) = names.iter().rev().find(|(other, _)| *other == name) {
        return Spelling::within(name, spot);
    }
    let spellings = names
        .iter()
        .map(|&(other, spot)| Spelling::beside(name, other, spot));
    spellings
        .min_by_key(|spelling| spelling.literal)
        .expect("the question is always there")
}

#[inline]
fn remember<'a>(names: &mut ArrayVec<(Name<'a>, Spot), 8>, name: Name<'a>, spot: Spot) {
    if names.is_full() {
        names.remove(1);
    }
    names.push((name, spot));
}
