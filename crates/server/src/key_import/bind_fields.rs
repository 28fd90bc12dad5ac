//! The lines of BIND's `.private` and `.state` files. An error never quotes them.

use std::io;
use std::path::Path;

use anyhow::{anyhow, bail, ensure};
use zonecut_config::words;
use zonecut_dnssec::Presence::{self, Absent, Coming, Going, Present};

use crate::key_files::text;

/// A date as BIND writes it, from the year down to the second. Later dates are greater.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub struct Date(pub u64);

/// The `Name: value` lines of a file.
pub struct Fields {
    ending: &'static str,
    pub text: String,
}

impl Fields {
    /// Returns `None` only if there is no such file.
    pub fn read(stem: &Path, ending: &'static str) -> anyhow::Result<Option<Fields>> {
        let mut path = stem.as_os_str().to_owned();
        path.push(format!(".{ending}"));
        match text(Path::new(&path)) {
            Ok(text) => Ok(Some(Fields { ending, text })),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => bail!("its `.{ending}` file cannot be read: {error}"),
        }
    }

    /// The first word of the value. A comment may follow it.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.text.lines().find_map(|line| {
            let line = line.trim_start_matches([';', ' ']);
            let value = line.strip_prefix(name)?.strip_prefix(':')?;
            Some(value.split_whitespace().next().unwrap_or_default())
        })
    }

    fn parsed<T>(
        &self,
        name: &str,
        expected: &str,
        parse: impl Fn(&str) -> Option<T>,
    ) -> anyhow::Result<Option<T>> {
        let ending = self.ending;
        let wrong = || anyhow!("`{name}` in its `.{ending}` file is not {expected}; correct that");
        let value = self.get(name);
        value.map(|text| parse(text).ok_or_else(wrong)).transpose()
    }

    pub fn date(&self, name: &str) -> anyhow::Result<Option<Date>> {
        self.parsed(name, "a date of 14 digits", |text| {
            text.parse().ok().filter(|_| text.len() == 14).map(Date)
        })
    }

    pub fn tag(&self, name: &str) -> anyhow::Result<Option<u16>> {
        self.parsed(name, "a key tag", |text| text.parse().ok())
    }

    /// A file lacks the states that do not apply to its kind of key, but never these two.
    pub fn presence(&self, name: &str) -> anyhow::Result<Presence> {
        let expected = "hidden, rumoured, omnipresent or unretentive";
        let presence = self.parsed(name, expected, |text| match text {
            "hidden" | "na" => Some(Absent),
            "rumoured" => Some(Coming),
            "omnipresent" => Some(Present),
            "unretentive" => Some(Going),
            _ => None,
        })?;
        ensure!(
            presence.is_some() || !matches!(name, "GoalState" | "DNSKEYState"),
            "its `.state` file lacks `{name}`; copy that file again"
        );
        Ok(presence.unwrap_or(Absent))
    }
}

impl Date {
    pub fn of(seconds: u64) -> Date {
        let text = words::time(seconds);
        let digits = text.bytes().filter(u8::is_ascii_digit);
        Date(digits.fold(0, |all, digit| 10 * all + u64::from(digit - b'0')))
    }
}
