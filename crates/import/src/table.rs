//! One table of our configuration.

use std::collections::BTreeSet;
use std::fmt::{Display, Write};
use std::ops::RangeInclusive;
use std::path::Path;

use crate::clients::Clients;
use crate::statement::Statement;

/// Keys, and their values as TOML. A key that is set again has the later value.
#[derive(Clone, Default, PartialEq)]
pub struct Table {
    keys: Vec<(&'static str, String)>,
    pub forwards: Vec<Table>,
}

impl Table {
    pub fn named(name: impl Display) -> Table {
        let mut table = Table::default();
        table.text("name", name);
        table
    }

    pub fn raw(&mut self, key: &'static str, value: impl Display) {
        match self.keys.iter_mut().find(|(own, _)| *own == key) {
            Some(entry) => entry.1 = value.to_string(),
            None => self.keys.push((key, value.to_string())),
        }
    }

    pub fn text(&mut self, key: &'static str, value: impl Display) {
        self.raw(key, quoted(value));
    }

    pub fn path(&mut self, key: &'static str, path: &Path) {
        self.text(key, path.to_string_lossy());
    }

    /// Each item is TOML, and is written once. An empty list is left out.
    pub fn list(&mut self, key: &'static str, items: impl IntoIterator<Item = String>) {
        let mut seen = BTreeSet::new();
        let items = Vec::from_iter(items.into_iter().filter(|it| seen.insert(it.clone())));
        match items.join(", ") {
            line if line.is_empty() => {}
            line if line.len() < 70 => self.raw(key, format!("[{line}]")),
            _ => self.raw(key, format!("[\n    {},\n]", items.join(",\n    "))),
        }
    }

    pub fn texts(&mut self, key: &'static str, items: impl IntoIterator<Item: Display>) {
        self.list(key, items.into_iter().map(quoted));
    }

    /// For a key whose default is not nobody.
    pub fn clients(&mut self, key: &'static str, clients: &Clients) {
        self.raw(key, "[]");
        self.list(key, clients.entries(""));
    }

    /// The value of a statement, or the nearest that we allow.
    pub fn number(
        &mut self,
        key: &'static str,
        statement: Option<&Statement>,
        range: RangeInclusive<u64>,
    ) {
        self.measure(key, statement, range, |text| text.parse().ok());
    }

    /// The same for seconds, which may be written as `1h30m`.
    pub fn seconds(
        &mut self,
        key: &'static str,
        statement: Option<&Statement>,
        range: RangeInclusive<u64>,
    ) {
        self.measure(key, statement, range, seconds);
    }

    fn measure(
        &mut self,
        key: &'static str,
        statement: Option<&Statement>,
        range: RangeInclusive<u64>,
        read: fn(&str) -> Option<u64>,
    ) {
        match statement.map(|it| (it, read(it.word(1)))) {
            Some((_, Some(number))) if range.contains(&number) => self.raw(key, number),
            Some((statement, Some(number))) => {
                let nearest = number.clamp(*range.start(), *range.end());
                statement.change(&format!(
                    "becomes `{key} = {nearest}`, the nearest that is allowed"
                ));
                self.raw(key, nearest);
            }
            Some((statement, None)) => {
                statement.change(&format!("is no number, so `{key}` has its default"))
            }
            None => {}
        }
    }

    pub fn has(&self, key: &str) -> bool {
        self.get(key).is_some()
    }

    pub fn get(&self, key: &str) -> Option<&str> {
        self.keys
            .iter()
            .find(|(own, _)| *own == key)
            .map(|it| &*it.1)
    }

    pub fn extend(&mut self, other: Table) {
        other
            .keys
            .into_iter()
            .for_each(|(key, value)| self.raw(key, value));
        self.forwards.extend(other.forwards);
    }

    /// Of two for one name, the first counts.
    pub fn add_forward(&mut self, forward: Table) {
        if self
            .forwards
            .iter()
            .all(|it| it.get("name") != forward.get("name"))
        {
            self.forwards.push(forward);
        }
    }

    pub fn write(&self, title: &str, out: &mut String) {
        _ = writeln!(out, "\n{title}");
        (self.keys.iter()).for_each(|(key, value)| _ = writeln!(out, "{key} = {value}"));
        let title = format!("[[{}.forward]]", title.trim_matches(['[', ']']));
        self.forwards.iter().for_each(|it| it.write(&title, out));
    }
}

/// `90`, `1h30m` or `P30D`.
pub fn seconds(text: &str) -> Option<u64> {
    let (text, mut sum) = (text.to_ascii_lowercase(), 0u64);
    let (is_iso, mut rest) = text
        .strip_prefix('p')
        .map_or((false, &*text), |it| (true, it));
    let mut has_months = is_iso;
    while !rest.is_empty() {
        if let Some(time) = rest.strip_prefix('t').filter(|_| is_iso) {
            (has_months, rest) = (false, time);
        }
        let (digits, tail) = rest.split_at(
            rest.find(|c: char| !c.is_ascii_digit())
                .unwrap_or(rest.len()),
        );
        let unit = match tail.bytes().next() {
            None | Some(b's') => 1,
            Some(b'm') if has_months => 31 * 86_400,
            Some(b'm') => 60,
            Some(b'h') => 3600,
            Some(b'd') => 86_400,
            Some(b'w') => 7 * 86_400,
            Some(b'y') => 365 * 86_400,
            Some(_) => return None,
        };
        sum = sum.checked_add(digits.parse::<u64>().ok()?.checked_mul(unit)?)?;
        rest = tail.get(1..).unwrap_or_default();
    }
    Some(sum).filter(|_| !text.is_empty())
}

/// `4096`, `64k` or `1G`, in octets.
pub fn size(text: &str) -> Option<u64> {
    let text = text.to_ascii_lowercase();
    let (digits, unit) = text.split_at(
        text.find(|c: char| !c.is_ascii_digit())
            .unwrap_or(text.len()),
    );
    let power = ["", "k", "m", "g"]
        .iter()
        .position(|it| *it == unit.trim().trim_end_matches('b'))?;
    digits.parse::<u64>().ok()?.checked_mul(1 << (10 * power))
}

/// A JSON string is one of TOML too, but for the one character that JSON leaves as it is.
pub fn quoted(text: impl Display) -> String {
    serde_json::Value::from(text.to_string())
        .to_string()
        .replace('\x7f', "\\u007f")
}
