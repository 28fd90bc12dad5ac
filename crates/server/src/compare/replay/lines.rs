//! The lines of zonecut's query log, as text or JSON, and of BIND's.

use std::io::{BufRead, Read};

use anyhow::ensure;
use serde::Deserialize;
use zonecut_wire::Rtype;

use super::{Entry, KINDS, MAX_ENTRY, Question};

const TRANSPORTS: [&str; 5] = ["udp", "tcp", "tls", "https", "quic"];

#[derive(Deserialize)]
struct Fields {
    name: String,
    r#type: String,
    cause: String,
}

pub fn read(input: &mut dyn BufRead) -> anyhow::Result<Entry> {
    let mut line = Vec::new();
    let size = input.take(MAX_ENTRY).read_until(b'\n', &mut line)?;
    ensure!(
        (size as u64) < MAX_ENTRY,
        "a line is longer than 1 MiB; {KINDS}"
    );
    Ok(match String::from_utf8_lossy(&line).trim() {
        "" => Entry::Nothing,
        line => question(line).map_or(Entry::Other, Entry::Question),
    })
}

/// Syslog may have put words of its own in front.
fn question(line: &str) -> Option<Question> {
    if let Some(Ok(it)) = line
        .find("{\"")
        .map(|at| serde_json::from_str::<Fields>(&line[at..]))
    {
        return ours(&it.name, &it.r#type, &it.cause);
    }
    let words = Vec::from_iter(line.split_ascii_whitespace());
    (0..words.len()).find_map(|at| match words[at..] {
        ["query:", name, "IN", rtype, flags, ..] => binds(name, rtype, flags),
        [transport, name, rtype, _, took, cause, ..]
            if TRANSPORTS.contains(&transport) && took.ends_with("us") =>
        {
            ours(name, rtype, cause)
        }
        _ => None,
    })
}

/// It has no flags. Whatever a zone has not answered is asked with RD, and DO shows the most.
fn ours(name: &str, rtype: &str, cause: &str) -> Option<Question> {
    let is_query = !["update", "notify", "transfer", "bad-request"].contains(&cause);
    Some(Question {
        recurse: cause != "zone",
        dnssec: true,
        ..plain(name, rtype).filter(|_| is_query)?
    })
}

/// The flags are as in `+E(0)DC`.
fn binds(name: &str, rtype: &str, flags: &str) -> Option<Question> {
    Some(Question {
        recurse: flags.starts_with('+'),
        dnssec: flags.contains('D'),
        unchecked: flags.contains('C'),
        ..plain(name, rtype).filter(|_| flags.starts_with(['+', '-']))?
    })
}

fn plain(name: &str, rtype: &str) -> Option<Question> {
    Some(Question::plain(
        name.parse().ok()?,
        Rtype::parse(rtype.as_bytes())?,
    ))
}
