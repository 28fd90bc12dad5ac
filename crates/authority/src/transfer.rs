//! Sending a whole zone (RFC 5936).

use std::iter::Peekable;

use zonecut_wire::{
    Flags, MAX_MESSAGE, MessageBuilder, Opt, POINTER_REACH, Query, Question, Rcode, Record, Rtype,
    Section,
};
use zonecut_zone::Zone;

type Records<'a> = Box<dyn Iterator<Item = Record<'a>> + Send + 'a>;

/// The messages of a zone transfer, made one at a time from one version of the zone.
pub struct Transfer<'a> {
    zone: &'a Zone,
    id: u16,
    flags: Flags,
    /// Only the first message repeats it.
    question: Option<Question<'a>>,
    opt: Option<Opt<'a>>,
    records: Peekable<Records<'a>>,
}

impl<'a> Transfer<'a> {
    /// The zone that is sent.
    pub fn zone(&self) -> &'a Zone {
        self.zone
    }

    /// The SOA record, every other record, and the same SOA again (RFC 2181 section 5.5).
    pub(crate) fn new(zone: &'a Zone, query: &Query<'a>, opt: Option<Opt<'a>>) -> Self {
        let soa = zone
            .apex()
            .records()
            .find(|record| record.rtype == Rtype::SOA);
        let others = zone.records().filter(|record| record.rtype != Rtype::SOA);
        let records: Records<'a> = Box::new(soa.into_iter().chain(others).chain(soa));
        Transfer {
            zone,
            id: query.header.id,
            flags: query.header.flags.response(Rcode::NOERROR) | Flags::AA,
            question: query.question,
            opt,
            records: records.peekable(),
        }
    }
}

impl Iterator for Transfer<'_> {
    type Item = Vec<u8>;

    fn next(&mut self) -> Option<Vec<u8>> {
        self.records.peek()?;
        let limit = MAX_MESSAGE - self.opt.map_or(0, |opt| opt.size());
        let mut message = MessageBuilder::new(self.id, self.flags, self.question.take(), limit);
        // Names beyond the reach of a pointer would compress badly. Any record fits on its own.
        while message.size() < POINTER_REACH
            && self
                .records
                .next_if(|&record| message.push(Section::Answer, record).is_ok())
                .is_some()
        {}
        Some(message.finish(self.opt.as_ref()))
    }
}

impl std::fmt::Debug for Transfer<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "transfer of {:?}", self.zone)
    }
}
