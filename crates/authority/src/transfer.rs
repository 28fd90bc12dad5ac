//! Sending a zone, whole (RFC 5936) or as its changes (RFC 1995).

use std::iter::Peekable;

use zonecut_dnssec::Tsig;
use zonecut_wire::{
    Flags, MAX_MESSAGE, MessageBuilder, Opt, POINTER_REACH, Query, Question, Rcode, Record, Rtype,
    Section,
};
use zonecut_zone::{Delta, Zone};

use crate::channel::padded;

type Records<'a> = Box<dyn Iterator<Item = Record<'a>> + Send + 'a>;

/// The messages of a zone transfer, made one at a time from one version of the zone.
pub struct Transfer<'a> {
    zone: &'a Zone,
    since: Option<u32>,
    id: u16,
    flags: Flags,
    /// Only the first message repeats it.
    question: Option<Question<'a>>,
    opt: Option<Opt<'a>>,
    tsig: Option<Tsig>,
    records: Peekable<Records<'a>>,
}

impl<'a> Transfer<'a> {
    /// The zone that is sent.
    pub fn zone(&self) -> &'a Zone {
        self.zone
    }

    /// The serial that the changes start from, or `None` if the whole zone is sent.
    pub fn since(&self) -> Option<u32> {
        self.since
    }

    /// The next message. `now` is in seconds since 1970.
    pub fn next_message(&mut self, now: u64) -> Option<Vec<u8>> {
        self.records.peek()?;
        let signature = self.tsig.as_ref().map_or(0, Tsig::size);
        let limit = MAX_MESSAGE - self.opt.map_or(0, |opt| opt.size()) - signature;
        let mut message = MessageBuilder::new(self.id, self.flags, self.question.take(), limit);
        let empty = message.size();
        // Names beyond the reach of a pointer would compress badly.
        while message.size() < POINTER_REACH
            && self
                .records
                .next_if(|&record| message.push(Section::Answer, record).is_ok())
                .is_some()
        {}
        // Only a key with a very long name can leave too little room for the largest record.
        if message.size() == empty {
            self.records = (Box::new(std::iter::empty()) as Records<'a>).peekable();
            message = MessageBuilder::new(self.id, self.flags.response(Rcode::SERVFAIL), None, 0);
        }
        let opt = self.opt.map(|opt| padded(opt, message.size() + signature));
        let mut message = message.finish(opt.as_ref());
        self.tsig
            .iter_mut()
            .for_each(|tsig| tsig.sign(&mut message, now));
        Some(message)
    }

    /// The current SOA, then the deltas or every other record, and the same SOA again
    /// (RFC 2181 section 5.5).
    pub(crate) fn new(
        zone: &'a Zone,
        deltas: Option<Vec<&'a Delta>>,
        query: &Query<'a>,
        opt: Option<Opt<'a>>,
        tsig: Option<Tsig>,
    ) -> Self {
        let since = deltas
            .as_ref()
            .and_then(|deltas| Some(deltas.first()?.from));
        let soa = [zone.soa_record()];
        let records: Records<'a> = match deltas {
            Some(deltas) => Box::new(
                soa.into_iter()
                    .chain(deltas.into_iter().flat_map(Delta::records))
                    .chain(soa),
            ),
            None => Box::new(
                soa.into_iter()
                    .chain(zone.records().filter(|r| r.rtype != Rtype::SOA))
                    .chain(soa),
            ),
        };
        Transfer {
            zone,
            since,
            id: query.header.id,
            flags: query.header.flags.response(Rcode::NOERROR) | Flags::AA,
            question: query.question,
            opt,
            tsig,
            records: records.peekable(),
        }
    }
}

impl std::fmt::Debug for Transfer<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "transfer of {:?}", self.zone)
    }
}
