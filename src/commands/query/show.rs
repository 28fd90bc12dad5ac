//! The parts of a reply that are asked for, as text.

use std::io::{self, Write};

use zonecut_server::query::{Hop, Outcome};
use zonecut_zonefile::printable;

use crate::render::reply::verdict;
use crate::render::{BAD, FAINT, Out, STRONG, print_styled};

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Parts {
    /// Only the data of the answer, whatever else is set.
    pub short: bool,
    /// The verdict, and the titles of the sections.
    pub comments: bool,
    pub question: bool,
    pub answer: bool,
    pub authority: bool,
    pub additional: bool,
    pub stats: bool,
    pub ttl: bool,
    pub class: bool,
}

impl Parts {
    pub const USUAL: Parts = Parts {
        short: false,
        comments: true,
        question: true,
        answer: true,
        authority: true,
        additional: true,
        stats: true,
        ttl: true,
        class: true,
    };

    pub fn set_all(&mut self, on: bool) {
        [self.comments, self.question, self.stats] = [on; 3];
        [self.answer, self.authority, self.additional] = [on; 3];
    }
}

pub fn outcome(out: &mut Out, parts: Parts, outcome: &Outcome) -> io::Result<()> {
    let Outcome {
        name,
        r#type: qtype,
        server,
        milliseconds,
        reply,
        ..
    } = outcome;
    // What was asked for by name is not hidden, and stays out of the way of a pipe.
    if parts.short || !parts.comments {
        print_styled(&options(outcome));
    }
    if parts.short {
        if reply.answer.is_empty() {
            print_styled(&format!(";; {name} {qtype}: {}\n", verdict(reply)));
        }
        return (reply.answer.iter())
            .try_for_each(|line| writeln!(out, "{}", line.splitn(5, ' ').last().unwrap_or(line)));
    }
    let head = [
        parts.question.then(|| question(outcome)),
        parts.comments.then(|| verdict(reply)),
    ];
    let head: Vec<_> = head.into_iter().flatten().collect();
    if !head.is_empty() {
        writeln!(out, ";; {}", head.join(": "))?;
    }
    if parts.comments {
        write!(out, "{}", options(outcome))?;
    }
    for (is_shown, title, lines) in [
        (parts.answer, "answer", &reply.answer),
        (parts.authority, "authority", &reply.authority),
        (parts.additional, "additional", &reply.additional),
    ] {
        if is_shown && !lines.is_empty() {
            section(out, parts, title, lines)?;
        }
    }
    if parts.stats {
        let (size, transport) = (reply.size, outcome.transport.to_uppercase());
        let signed = (outcome.key.as_ref())
            .map_or(String::new(), |key| format!(", signed with the key {key}"));
        writeln!(
            out,
            "{FAINT};; {size} octets from {server} over {transport} in {milliseconds} ms{signed}{FAINT:#}"
        )?;
    }
    Ok(())
}

pub fn hop(out: &mut Out, parts: Parts, hop: &Hop) -> io::Result<()> {
    let Hop { zone, host, .. } = hop;
    let has_comments = parts.comments && !parts.short;
    match (&hop.failure, &hop.outcome) {
        (Some(cause), _) => {
            let text =
                format!(";; {host}, a server of {zone}, {BAD}is of no use{BAD:#}: {cause}\n");
            if has_comments {
                return writeln!(out, "{text}");
            }
            print_styled(&text);
            Ok(())
        }
        (None, Some(reply)) if has_comments => {
            writeln!(out, "{STRONG};; {host}, a server of {zone}{STRONG:#}")?;
            outcome(out, parts, reply)?;
            writeln!(out)
        }
        (None, reply) => reply
            .iter()
            .try_for_each(|reply| outcome(out, parts, reply)),
    }
}

fn question(
    Outcome {
        name,
        r#type: qtype,
        ..
    }: &Outcome,
) -> String {
    match idna::domain_to_unicode(name) {
        (unicode, Ok(())) if !unicode.is_ascii() => {
            format!("{name} ({}) {qtype}", printable(unicode.as_bytes()))
        }
        _ => format!("{name} {qtype}"),
    }
}

fn options(outcome: &Outcome) -> String {
    let nsid = (outcome.nsid.iter()).map(|id| format!(";; NSID {} ({})\n", id.hex, id.text));
    let expire =
        (outcome.expire.iter()).map(|seconds| format!(";; the zone expires in {seconds} s\n"));
    nsid.chain(expire).collect()
}

fn section(out: &mut Out, parts: Parts, title: &str, lines: &[String]) -> io::Result<()> {
    if parts.comments {
        writeln!(out, "{FAINT};; {title}{FAINT:#}")?;
    }
    lines.iter().try_for_each(|line| {
        let columns = line
            .splitn(4, ' ')
            .zip([true, parts.ttl, parts.class, true]);
        let shown: Vec<_> = columns
            .filter_map(|(column, is_shown)| is_shown.then_some(column))
            .collect();
        writeln!(out, "{}", shown.join(" "))
    })
}
