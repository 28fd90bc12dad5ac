//! Records as the API has them: a name, a type, and each record's data as text.

use anyhow::{Context, anyhow, bail, ensure};
use zonecut_wire::{Name, NameBuf, Record, RecordBuf, Rtype, Ttl};
use zonecut_zonefile::{Presentation, Severity, ZoneFile, printable};

/// The origin while data is read. If it turns up in the result, a name lacked its final dot.
const RELATIVE: &[u8] = b"\x0bno-dot-here\x07invalid\0";

/// How much of a stranger's text a message repeats.
const QUOTED: usize = 200;

/// The types that only PowerDNS has.
const FOREIGN: [&str; 2] = ["ALIAS", "LUA"];

pub fn quoted(text: &str) -> String {
    let more = if text.len() > QUOTED { "..." } else { "" };
    printable(&text.as_bytes()[..text.len().min(QUOTED)]) + more
}

/// Reads a name, which must have its final dot.
pub fn name(text: &str) -> anyhow::Result<NameBuf> {
    let shown = || quoted(text);
    ensure!(
        text.bytes().all(|octet| octet.is_ascii_graphic()),
        "DNS Name '{}' has blanks or letters outside ASCII; write its xn-- form, or escapes such as \\032",
        shown()
    );
    ensure!(
        !text.starts_with("@."),
        "DNS Name '{}' starts with `@`; for the zone's own name, leave that out",
        shown()
    );
    let escapes = text
        .strip_suffix('.')
        .map(|it| it.len() - it.trim_end_matches('\\').len());
    ensure!(
        escapes.is_some_and(|count| count % 2 == 0),
        "DNS Name '{}' is not canonical; end it with a dot",
        shown()
    );
    (text.parse()).with_context(|| format!("DNS Name '{}' is not valid", shown()))
}

pub fn rtype(text: &str) -> anyhow::Result<Rtype> {
    if let Some(word) = FOREIGN.iter().find(|it| it.eq_ignore_ascii_case(text)) {
        bail!("zonecut has no {word} records; give A and AAAA records, or a CNAME or HTTPS record");
    }
    let rtype = Rtype::parse(text.as_bytes()).filter(|rtype| rtype.is_data());
    rtype.with_context(|| {
        format!(
            "'{}' is no type of record; write one such as A, or TYPE65280",
            quoted(text)
        )
    })
}

pub fn ttl(seconds: u64) -> anyhow::Result<Ttl> {
    let ttl = u32::try_from(seconds)
        .ok()
        .filter(|&it| it <= Ttl::MAX.seconds());
    (ttl.map(Ttl::new)).context("a TTL is at most 2147483647 seconds (RFC 2181 section 8)")
}

pub fn record(owner: &NameBuf, rtype: Rtype, ttl: Ttl, text: &str) -> anyhow::Result<RecordBuf> {
    let data = parse(rtype, text)
        .map_err(|cause| anyhow!("Record {owner}/{rtype} '{}': {cause}", quoted(text)))?;
    let owner = owner.name();
    Ok(Record {
        owner,
        ttl,
        rtype,
        data: &data,
    }
    .to_buf())
}

/// A record's data, without its type.
pub fn content(record: Record<'_>) -> String {
    let brief = Presentation::new(record).brief();
    brief.split_once(' ').map_or("", |(_, data)| data).into()
}

fn parse(rtype: Rtype, text: &str) -> Result<Vec<u8>, String> {
    let is_text = rtype == Rtype::TXT || rtype == Rtype::SPF;
    let line = [
        format!("@ 0 IN {rtype} ").into_bytes(),
        tidied(text.trim(), is_text)?,
    ]
    .concat();
    let (mut file, mut data) = (ZoneFile::from_text("", line), None);
    let origin = Name::from_checked(RELATIVE);
    file.read(origin, |record, _, _| data = Some(record.data.to_vec()));
    let mut found = file.finish().diagnostics.into_iter();
    if let Some(error) = found.find(|it| it.severity == Severity::Error) {
        return Err(format!("{}; {}", error.message, error.help));
    }
    let data = data.ok_or("there is no data here")?;
    match data.windows(RELATIVE.len()).any(|part| part == RELATIVE) {
        true => Err("Not in expected format; end each name in it with a dot".into()),
        false => Ok(data),
    }
}

/// Refuses what a zone file would silently drop or split. A string that is too long for a TXT
/// record becomes several, as clients of PowerDNS expect.
fn tidied(text: &str, is_text: bool) -> Result<Vec<u8>, String> {
    let is_text = is_text && !text.starts_with("\\# ");
    let (mut rest, mut out, mut inside) = (text.as_bytes(), Vec::new(), None);
    while let Some(&first) = rest.first() {
        let size = match rest {
            [b'\\', b'0'..=b'9', _, _, ..] => 4,
            [b'\\', _, ..] => 2,
            _ => 1,
        };
        let part;
        (part, rest) = rest.split_at(size);
        inside = match (first, inside) {
            _ if part.iter().any(|it| matches!(it, b'\n' | b'\r')) => {
                return Err("it has a line break; write \\010 for one".into());
            }
            (b'"', None) => Some(0),
            (b'"', Some(_)) => None,
            (_, Some(255)) if is_text => {
                out.extend(b"\" \"");
                Some(1)
            }
            (_, Some(count)) => Some(count + 1),
            (b' ' | b'\t', None) => None,
            (_, None) if is_text => {
                return Err("Not in expected format; put the text in quotes".into());
            }
            (b';', None) => {
                return Err("what follows its `;` would be lost; write \\; for one".into());
            }
            (_, None) => None,
        };
        match part {
            // The split may fall within a letter.
            &[high @ 128..=255] if is_text => out.extend(format!("\\{high}").bytes()),
            _ => out.extend(part),
        }
    }
    Ok(out)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn again(rtype: Rtype, text: &str) -> Result<String, String> {
        let made = record(&name(".").unwrap(), rtype, Ttl::ZERO, text);
        made.map(|it| content(it.record()))
            .map_err(|it| it.to_string())
    }

    #[test]
    fn a_long_string_is_split_by_its_octets() {
        let (start, end) = ("a".repeat(253), "b".repeat(10));
        assert_eq!(
            again(Rtype::TXT, &format!("\"{start}\\\"\\200é{end}\" \"c\"")).unwrap(),
            format!("\"{start}\\\"\\200\" \"\\195\\169{end}\" \"c\"")
        );
        let full = format!("\"{}\"", "a".repeat(255));
        assert_eq!(again(Rtype::TXT, &full).unwrap(), full);
        let cut = again(Rtype::TXT, &format!("\"{start}aé\"")).unwrap();
        assert_eq!(cut, format!("\"{start}a\\195\" \"\\169\""));
    }

    #[test]
    fn what_a_file_would_misread_is_refused() {
        for (rtype, text, cause) in [
            (Rtype::TXT, "v=spf1 -all", "in quotes"),
            (Rtype::TXT, "\"a\" ; b", "in quotes"),
            (Rtype::TXT, "\"open", "quote"),
            (Rtype::CNAME, "www.example", "with a dot"),
            (Rtype::MX, "10 @", "with a dot"),
            (Rtype::A, "192.0.2.1 ; old", "would be lost"),
            (Rtype::A, "192.0.2.1\n$INCLUDE x", "line break"),
            (Rtype::A, "192.0.2.1 \\\n", "192.0.2.1"),
            (Rtype::A, "", "Record ./A"),
        ] {
            let error = again(rtype, text).unwrap_err();
            assert!(error.contains(cause), "{error}");
        }
    }

    #[test]
    fn a_name_needs_a_dot_that_is_not_escaped() {
        assert!(name("a\\\\.").is_ok() && name("*.a.").is_ok());
        for text in ["a", "a\\.", "", "ü.", "a b.", "a..", "@"] {
            assert!(name(text).is_err(), "{text}");
        }
    }
}
