//! A reply as people and programs read it.

use std::fmt;

use serde::Serialize;
use zonecut_wire::{Flags, Message, MessageRecord, Record, Rtype, Ttl};
use zonecut_zonefile::{Presentation, printable};

use crate::render::{BAD, FAINT, GOOD, STRONG};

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

#[derive(Debug, Serialize)]
pub struct Shown {
    rcode: String,
    flags: Vec<&'static str>,
    pub size: usize,
    pub answer: Vec<String>,
    authority: Vec<String>,
    additional: Vec<String>,
    errors: Vec<Error>,
}

#[derive(Debug, Serialize)]
struct Error {
    code: u16,
    meaning: &'static str,
    text: String,
}

impl Shown {
    pub fn new(message: &Message, size: usize) -> Shown {
        let lines = |records: &[MessageRecord]| {
            records
                .iter()
                .filter(|record| record.rtype != Rtype::OPT)
                .map(line)
                .collect()
        };
        let error = |(code, text)| Error {
            code,
            meaning: MEANINGS
                .get(usize::from(code))
                .unwrap_or(&"an error that is not known here"),
            text: printable(text),
        };
        Shown {
            rcode: message.rcode().to_string(),
            flags: FLAGS
                .iter()
                .filter(|flag| message.header.flags.has(flag.0))
                .map(|flag| flag.1)
                .collect(),
            size,
            answer: lines(&message.answer),
            authority: lines(&message.authority),
            additional: lines(&message.additional),
            errors: message.extended_errors().map(error).collect(),
        }
    }

    /// The response code, the flags and the extended errors.
    pub fn verdict(&self) -> String {
        let colour = if self.rcode == "NOERROR" { GOOD } else { BAD };
        let mut text = format!("{STRONG}{colour}{}{colour:#}", self.rcode);
        if !self.flags.is_empty() {
            text += &format!(", flags {}", self.flags.join(" "));
        }
        for Error {
            code,
            meaning,
            text: more,
        } in &self.errors
        {
            let colon = if more.is_empty() { "" } else { ": " };
            text += &format!("\n;; extended error {code}, {meaning}{colon}{more}");
        }
        text
    }
}

/// The sections, in the syntax of a zone file.
impl fmt::Display for Shown {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sections = [
            ("answer", &self.answer),
            ("authority", &self.authority),
            ("additional", &self.additional),
        ];
        for (title, lines) in sections.into_iter().filter(|(_, lines)| !lines.is_empty()) {
            writeln!(f, "{FAINT};; {title}{FAINT:#}")?;
            lines.iter().try_for_each(|line| writeln!(f, "{line}"))?;
        }
        Ok(())
    }
}

/// As `dump` prints it. Its data may be anything.
pub fn line(record: &MessageRecord) -> String {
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
