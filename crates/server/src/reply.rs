//! A reply as people and programs read it.

use serde::{Deserialize, Serialize};
use zonecut_wire::{Flags, Message, MessageRecord, Record, Rtype, Ttl};
use zonecut_zonefile::{Presentation, printable};

const FLAGS: [(Flags, &str); 6] = [
    (Flags::AA, "aa"),
    (Flags::TC, "tc"),
    (Flags::RD, "rd"),
    (Flags::RA, "ra"),
    (Flags::AD, "ad"),
    (Flags::CD, "cd"),
];

/// The extended errors, by their codes (RFC 8914 section 4).
const MEANINGS: [&str; 30] = [
    "an error of another kind",
    "the zone's keys have an algorithm that the resolver does not know",
    "the zone's DS has a digest that the resolver does not know",
    "the answer is stale",
    "the answer is forged by policy",
    "DNSSEC could not decide",
    "the data is bogus under DNSSEC",
    "a signature has expired",
    "a signature is not valid yet",
    "a DNSKEY is missing",
    "signatures are missing",
    "no key has the zone key bit",
    "an NSEC proof is missing",
    "the error comes from the cache",
    "the server is not ready",
    "the name is blocked by the operator",
    "the name is censored",
    "the name is filtered for this client",
    "this client is not allowed to ask that",
    "the denial is stale",
    "the server has no zone for this name",
    "the server does not do that",
    "no authoritative server could be reached",
    "there is a network error",
    "the server has no usable data for the zone",
    "a signature expired before it became valid",
    "the query came too early",
    "the zone's NSEC3 has too many iterations",
    "the server cannot conform to its policy",
    "the answer is synthesised",
];

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Shown {
    pub rcode: String,
    pub flags: Vec<String>,
    pub size: usize,
    pub answer: Vec<String>,
    pub authority: Vec<String>,
    pub additional: Vec<String>,
    pub errors: Vec<ExtendedError>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct ExtendedError {
    pub code: u16,
    pub meaning: String,
    pub text: String,
}

impl Shown {
    pub(crate) fn new(message: &Message, size: usize) -> Shown {
        let lines = |records: &[MessageRecord]| {
            records
                .iter()
                .filter(|record| !matches!(record.rtype, Rtype::OPT | Rtype::TSIG))
                .map(line)
                .collect()
        };
        let error = |(code, text)| ExtendedError {
            code,
            meaning: MEANINGS
                .get(usize::from(code))
                .unwrap_or(&"an error that is not known here")
                .to_string(),
            text: printable(text),
        };
        Shown {
            rcode: message.rcode().to_string(),
            flags: FLAGS
                .iter()
                .filter(|flag| message.header.flags.has(flag.0))
                .map(|flag| flag.1.into())
                .collect(),
            size,
            answer: lines(&message.answer),
            authority: lines(&message.authority),
            additional: lines(&message.additional),
            errors: message.extended_errors().map(error).collect(),
        }
    }
}

/// As `dump` prints it. Its data may be anything.
pub(crate) fn line(record: &MessageRecord) -> String {
    let MessageRecord {
        owner,
        rtype,
        class,
        ttl,
        data,
    } = record;
    let text = Presentation::new(Record {
        owner: owner.name(),
        ttl: Ttl::ZERO,
        rtype: *rtype,
        data,
    });
    format!("{owner} {ttl} {class} {}", text.brief())
}
