//! Encoding a message from arbitrary records, as zone transfers need.

use foldhash::HashMap;

use crate::{
    Class, Field, Fields, Flags, Header, Name, NameRule, Opt, POINTER_REACH, Question, Rcode,
    Record,
};

/// The sections that hold records, in the order of a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Section {
    /// What was asked for.
    Answer,
    /// Delegations, and proofs that something is absent.
    Authority,
    /// Addresses that the client would ask for next.
    Additional,
}

/// There is no room for a record. The message is as it was before the attempt.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the message is full")]
pub struct Full;

/// Builds one message. Compression keeps the case of every name (RFC 5936 section 3.4).
#[derive(Debug)]
pub struct MessageBuilder<'a> {
    header: Header,
    wire: Vec<u8>,
    limit: usize,
    /// Where each name, and each of its ancestors, stands in the message.
    written: HashMap<&'a [u8], u16>,
}

impl<'a> MessageBuilder<'a> {
    /// Starts a message whose records will end within `limit` octets.
    pub fn new(id: u16, flags: Flags, question: Option<Question<'a>>, limit: usize) -> Self {
        let mut builder = MessageBuilder {
            header: Header {
                id,
                flags,
                ..Header::default()
            },
            wire: vec![0; Header::SIZE],
            limit: limit.min(crate::MAX_MESSAGE),
            written: HashMap::default(),
        };
        if let Some(question) = question {
            builder.header.questions = 1;
            builder.name(question.name);
            builder.wire.extend(question.qtype.0.to_be_bytes());
            builder.wire.extend(question.class.0.to_be_bytes());
        }
        builder
    }

    /// The size of the message so far.
    pub fn size(&self) -> usize {
        self.wire.len()
    }

    /// Appends a record. The sections must be filled in their order.
    pub fn push(&mut self, section: Section, record: Record<'a>) -> Result<(), Full> {
        self.push_as(section, Class::IN, record)
    }

    /// Appends a record with another class, as updates have them (RFC 2136 section 2.5).
    pub fn push_as(
        &mut self,
        section: Section,
        class: Class,
        record: Record<'a>,
    ) -> Result<(), Full> {
        debug_assert!(
            self.header.records[section as usize + 1..]
                .iter()
                .all(|&n| n == 0)
        );
        let start = self.wire.len();
        self.name(record.owner);
        self.wire.extend(record.rtype.0.to_be_bytes());
        self.wire.extend(class.0.to_be_bytes());
        self.wire.extend(record.ttl.seconds().to_be_bytes());
        self.wire.extend([0, 0]);
        let data_start = self.wire.len();
        self.data(record);
        if self.wire.len() > self.limit {
            self.wire.truncate(start);
            self.written.retain(|_, at| usize::from(*at) < start);
            return Err(Full);
        }
        let len = (self.wire.len() - data_start) as u16;
        self.wire[data_start - 2..data_start].copy_from_slice(&len.to_be_bytes());
        self.header.records[section as usize] += 1;
        Ok(())
    }

    /// Ends the message. The OPT record does not count against the limit.
    pub fn finish(mut self, opt: Option<&Opt<'_>>) -> Vec<u8> {
        if let Some(opt) = opt {
            let start = self.wire.len();
            self.wire.resize(start + opt.size(), 0);
            let size = opt.write(Rcode::NOERROR, &mut self.wire[start..]);
            self.wire.truncate(start + size.unwrap_or(0));
            self.header.records[Section::Additional as usize] += 1;
        }
        self.wire[..Header::SIZE].copy_from_slice(&self.header.to_wire());
        self.wire
    }

    fn data(&mut self, record: Record<'a>) {
        let mut rest = record.data;
        let layout = record.rtype.layout();
        if let Some(layout) = layout.filter(|layout| layout.names == NameRule::Compressed) {
            for (field, octets) in Fields::new(layout, record.data) {
                match field {
                    Field::Name => self.name(Name::from_checked(octets)),
                    _ => self.wire.extend_from_slice(octets),
                }
                rest = &rest[octets.len()..];
            }
        }
        self.wire.extend_from_slice(rest);
    }

    fn name(&mut self, name: Name<'a>) {
        for tail in name.ancestry().take_while(|tail| !tail.is_root()) {
            if let Some(at) = self.written.get(tail.wire()) {
                return self.wire.extend((0xc000 | at).to_be_bytes());
            }
            if self.wire.len() < POINTER_REACH {
                self.written.insert(tail.wire(), self.wire.len() as u16);
            }
            self.wire
                .extend_from_slice(&tail.wire()[..=tail.first_label().len()]);
        }
        self.wire.push(0);
    }
}
