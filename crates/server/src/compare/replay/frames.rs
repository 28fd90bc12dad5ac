//! The frames of a dnstap file.

use std::io::{BufRead, Read};

use anyhow::ensure;
use zonecut_wire::{Class, Flags, Message, Opcode};

use super::{Entry, KINDS, MAX_ENTRY, Question};
use crate::tap;

/// DO, in the TTL field of the OPT record (RFC 3225 section 3).
const DNSSEC_OK: u32 = 0x8000;

/// A file that is still being written may end within a frame.
pub fn read(input: &mut dyn BufRead) -> anyhow::Result<Entry> {
    let mut take = |size: u32| {
        ensure!(
            u64::from(size) <= MAX_ENTRY,
            "a frame is larger than 1 MiB; {KINDS}"
        );
        let mut octets = Vec::new();
        input.take(size.into()).read_to_end(&mut octets)?;
        Ok(Some(octets).filter(|it| it.len() == size as usize))
    };
    let number = |octets: Option<Vec<u8>>| Some(u32::from_be_bytes(octets?.try_into().ok()?));
    Ok(match number(take(4)?) {
        Some(0) => {
            let size = number(take(4)?);
            ensure!(
                size.is_none_or(|size| size >= 4),
                "it is not a Frame Stream; {KINDS}"
            );
            take(size.unwrap_or(0))?;
            Entry::Nothing
        }
        Some(size) => take(size)?
            .and_then(|it| question(&it))
            .map_or(Entry::Other, Entry::Question),
        None => Entry::Other,
    })
}

/// A reply repeats the question and its flags, so a file with only replies will do.
fn question(frame: &[u8]) -> Option<Question> {
    let message = Message::parse_leniently(&tap::clients_message(frame)?).ok()?;
    let ([(name, rtype, Class::IN)], flags) = (&message.questions[..], message.header.flags) else {
        return None;
    };
    (flags.opcode() == Opcode::QUERY).then(|| Question {
        name: name.clone(),
        rtype: *rtype,
        dnssec: message.opt().is_some_and(|opt| opt.ttl & DNSSEC_OK != 0),
        recurse: flags.has(Flags::RD),
        unchecked: flags.has(Flags::CD),
    })
}
