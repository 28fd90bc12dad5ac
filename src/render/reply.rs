//! A DNS reply as people read it.

use std::fmt::{self, Display};

use zonecut_server::reply::{ExtendedError, Shown};

use super::style::{BAD, FAINT, GOOD, STRONG};

/// The response code, the flags and the extended errors.
pub fn verdict(reply: &Shown) -> String {
    let colour = if reply.rcode == "NOERROR" { GOOD } else { BAD };
    let mut text = format!("{STRONG}{colour}{}{colour:#}", reply.rcode);
    if !reply.flags.is_empty() {
        text += &format!(", flags {}", reply.flags.join(" "));
    }
    for ExtendedError {
        code,
        meaning,
        text: more,
    } in &reply.errors
    {
        let colon = if more.is_empty() { "" } else { ": " };
        text += &format!("\n;; extended error {code}, {meaning}{colon}{more}");
    }
    text
}

/// The sections, in the syntax of a zone file.
pub fn sections(reply: &Shown) -> impl Display {
    Sections(reply)
}

struct Sections<'r>(&'r Shown);

impl Display for Sections<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sections = [
            ("answer", &self.0.answer),
            ("authority", &self.0.authority),
            ("additional", &self.0.additional),
        ];
        for (title, lines) in sections.into_iter().filter(|(_, lines)| !lines.is_empty()) {
            writeln!(f, "{FAINT};; {title}{FAINT:#}")?;
            lines.iter().try_for_each(|line| writeln!(f, "{line}"))?;
        }
        Ok(())
    }
}
