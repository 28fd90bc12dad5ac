//! Reads TOML key by key, so that one run finds every mistake and each has its place.

use std::cell::{OnceCell, RefCell};
use std::collections::HashMap;
use std::hash::Hash;
use std::io::Read;
use std::ops::{Range, RangeInclusive};
use std::path::{Path, PathBuf};

use toml::Spanned;
use toml::de::{DeTable, DeValue};
use zonecut_zonefile::{Diagnostic, Place, Report, Severity, decode_text, limits, printable};

use super::kept::Kept;

/// Room for a million zones.
const MAX_SIZE: u64 = 256 << 20;

type Value<'d> = Spanned<DeValue<'d>>;

pub struct Document<'d> {
    kept: &'d Kept,
    path: &'d Path,
    text: &'d [u8],
    /// What messages quote in its place.
    masked: OnceCell<Vec<u8>>,
    errors: RefCell<Vec<Diagnostic>>,
}

/// A table, which remembers the keys that were asked for. Any other is unknown.
pub struct Table<'d> {
    document: &'d Document<'d>,
    entries: &'d DeTable<'d>,
    span: Range<usize>,
    known: Vec<&'static str>,
}

impl Document<'_> {
    /// Hands the top-level table to `read`, and returns its result if nothing was wrong.
    pub fn read<T>(
        path: &Path,
        kept: &Kept,
        read: impl FnOnce(&mut Table<'_>) -> T,
    ) -> Result<T, Report> {
        let text = contents(path).map_err(|cause| {
            let cause = format!("cannot read the configuration: {cause}");
            let help = "give the path of a TOML file that this user may read";
            Report::new(path, vec![Diagnostic::new("unreadable", cause, help)])
        })?;
        let document = Document {
            path,
            kept,
            text: &text,
            masked: OnceCell::new(),
            errors: RefCell::default(),
        };
        let result = document
            .parse()
            .map(|root| document.visit(root.get_ref(), 0..0, read));
        let mut errors = document.errors.take();
        errors.sort_by_key(|error| error.places.first().map(|(place, _)| place.line));
        let mut report = Report::new(path, errors);
        report.stopped_early = report.diagnostics.len() >= limits::ERRORS;
        result.filter(|_| !report.has_errors()).ok_or(report)
    }
}

/// The text of one key in `[table]`, whatever is wrong with the rest of the file.
pub fn glance(path: &Path, table: &str, key: &str) -> Option<String> {
    let text = contents(path).ok()?;
    let text = String::from_utf8_lossy(&text);
    let (root, _) = DeTable::parse_recoverable(&text);
    let table = root.get_ref().get(table)?.get_ref().as_table()?;
    table.get(key)?.get_ref().as_str().map(String::from)
}

impl<'d> Document<'d> {
    fn parse(&self) -> Option<Spanned<DeTable<'d>>> {
        let not_utf8 = |error: std::str::Utf8Error| {
            let at = error.valid_up_to();
            self.error(
                "config-syntax",
                "this is not UTF-8",
                "save the file as UTF-8",
                at..at + 1,
            );
        };
        let (root, errors) =
            DeTable::parse_recoverable(str::from_utf8(self.text).map_err(not_utf8).ok()?);
        for error in &errors {
            let help = "write `key = \"text\"`, `key = 1` or `key = [\"a\", \"b\"]` below \
                        `[server]` or `[[zone]]`; a comment starts with `#`";
            let cause = printable(error.message().as_bytes());
            self.error("config-syntax", &cause, help, error.span().unwrap_or(0..0));
        }
        // One slip in a line sets off several errors.
        self.errors
            .borrow_mut()
            .dedup_by_key(|error| error.places[0].0.line);
        // Taken at its word on a reload, a file lost in a failed save would remove every zone.
        if errors.is_empty() && root.get_ref().is_empty() {
            self.error(
                "missing-key",
                "the configuration is empty",
                "add `[server]`, `[resolver]` or `[[zone]]`",
                0..0,
            );
        }
        errors.is_empty().then_some(root)
    }

    fn visit<T>(
        &'d self,
        entries: &'d DeTable<'d>,
        span: Range<usize>,
        read: impl FnOnce(&mut Table<'_>) -> T,
    ) -> T {
        let mut table = Table {
            document: self,
            entries,
            span,
            known: Vec::new(),
        };
        let result = read(&mut table);
        for key in entries
            .keys()
            .filter(|key| !table.known.contains(&key.get_ref().as_ref()))
        {
            let typed = key.get_ref().to_lowercase();
            let near = table
                .known
                .iter()
                .find(|known| strsim::damerau_levenshtein(known, &typed) <= 2);
            let help = match near {
                Some(known) => format!("write `{known}`"),
                None => format!("the keys here are: {}", table.known.join(", ")),
            };
            let cause = format!(
                "`{}` is not a key of this table",
                printable(key.get_ref().as_bytes())
            );
            self.error("unknown-key", &cause, &help, key.span());
        }
        result
    }

    fn place(&self, span: Range<usize>) -> Place {
        Place::new(
            self.path,
            self.masked.get_or_init(|| super::keys::masked(self.text)),
            span,
        )
    }

    fn error(&self, code: &'static str, cause: &str, help: &str, span: Range<usize>) {
        let mut errors = self.errors.borrow_mut();
        if errors.len() < limits::ERRORS {
            let plain = Diagnostic::new(code, cause, help);
            let (error, span) = super::pasted::explain(plain, self.text, span);
            errors.push(error.at(self.place(span)));
        }
    }
}

impl<'d> Table<'d> {
    pub fn kept(&self) -> &'d Kept {
        self.document.kept
    }

    /// The folder where relative paths start.
    pub fn directory(&self) -> &'d Path {
        self.document.path.parent().unwrap_or(Path::new(""))
    }

    /// Reads `[key]`.
    pub fn table(&mut self, key: &'static str, read: impl FnOnce(&mut Table<'_>)) {
        match self.take(key).map(|value| (value, value.get_ref())) {
            Some((value, DeValue::Table(entries))) => {
                self.document.visit(entries, value.span(), read)
            }
            Some((value, _)) => self.bad_value(key, &format!("it as `[{key}]`, once"), value),
            None => {}
        }
    }

    /// Reads each `[[key]]`.
    pub fn tables(&mut self, key: &'static str, mut read: impl FnMut(&mut Table<'_>)) {
        let expected = format!("each one as `[[{key}]]`");
        for value in self.items(key, &expected).into_iter().flatten() {
            match value.get_ref() {
                DeValue::Table(entries) => self.document.visit(entries, value.span(), &mut read),
                _ => self.bad_value(key, &expected, value),
            }
        }
    }

    /// Reads a string and converts it. `expected` says what `convert` accepts.
    pub fn string<T>(
        &mut self,
        key: &'static str,
        expected: &str,
        convert: impl FnOnce(&str) -> Option<T>,
    ) -> Option<T> {
        let value = self.take(key)?;
        self.convert(key, expected, value, |value| convert(value.as_str()?))
    }

    /// Reads an array of strings. If one is wrong, there is no result.
    pub fn list<T>(
        &mut self,
        key: &'static str,
        expected: &str,
        convert: impl Fn(&str) -> Option<T>,
    ) -> Option<Vec<T>> {
        let values = self.items(key, &format!("a list in `[ ]`, each item {expected}"))?;
        let item = |value| self.convert(key, expected, value, |value| convert(value.as_str()?));
        values
            .iter()
            .map(item)
            .collect::<Vec<_>>()
            .into_iter()
            .collect()
    }

    /// Reads an array whose items are strings or tables.
    pub fn mixed_list<T>(
        &mut self,
        key: &'static str,
        expected: &str,
        convert: impl Fn(&str) -> Option<T>,
        read: impl Fn(&mut Table<'_>) -> T,
    ) -> Vec<T> {
        let values = self.items(key, &format!("a list in `[ ]`, each item {expected}"));
        let item = |value: &'d Value<'d>| match value.get_ref() {
            DeValue::Table(entries) => Some(self.document.visit(entries, value.span(), &read)),
            _ => self.convert(key, expected, value, |value| convert(value.as_str()?)),
        };
        values.into_iter().flatten().filter_map(item).collect()
    }

    /// The `name` of each `[[tables]]` in which `key` has this value, with the text of its `other`
    /// key. Mistakes are passed over.
    pub fn names_where<T>(
        &self,
        tables: &str,
        key: &str,
        value: &str,
        other: &str,
        convert: impl Fn(&str) -> Option<T>,
    ) -> Vec<(T, Option<&'d str>)> {
        let text =
            |table: &'d Value<'d>, key| table.get_ref().as_table()?.get(key)?.get_ref().as_str();
        let all = self
            .entries
            .get(tables)
            .and_then(|all| all.get_ref().as_array())
            .into_iter()
            .flatten();
        all.filter(|table| text(table, key) == Some(value))
            .filter_map(|table| Some((convert(text(table, "name")?)?, text(table, other))))
            .collect()
    }

    /// The `name` of each `[[tables]]`, and whether it has `key`. Mistakes are passed over.
    pub fn names_having<T>(
        &self,
        tables: &str,
        key: &str,
        convert: impl Fn(&str) -> Option<T>,
    ) -> Vec<(T, bool)> {
        let all = self.entries.get(tables);
        let all = all.and_then(|all| all.get_ref().as_array());
        let describe = |table: &Value<'_>| {
            let table = table.get_ref().as_table()?;
            let name = convert(table.get("name")?.get_ref().as_str()?)?;
            Some((name, table.contains_key(key)))
        };
        all.into_iter().flatten().filter_map(describe).collect()
    }

    /// The text of a key, without a word about mistakes.
    pub fn peek(&self, key: &str) -> Option<&'d str> {
        self.entries.get(key)?.get_ref().as_str()
    }

    /// Reads a number of octets, such as `"64MiB"`.
    pub fn size(&mut self, key: &'static str) -> Option<u64> {
        self.string(
            key,
            "a size in quotes, with the unit B, KiB, MiB or GiB",
            |text| {
                let (digits, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit())?);
                let power = ["B", "KiB", "MiB", "GiB"]
                    .iter()
                    .position(|known| *known == unit.trim_start())?;
                digits.parse::<u64>().ok()?.checked_mul(1 << (10 * power))
            },
        )
    }

    pub fn number<T: TryFrom<u64>>(
        &mut self,
        key: &'static str,
        range: RangeInclusive<u64>,
    ) -> Option<T> {
        let value = self.take(key)?;
        let expected = format!(
            "a number from {} to {}, without quotes",
            range.start(),
            range.end()
        );
        self.convert(key, &expected, value, |value| {
            let integer = value.as_integer()?;
            let number = u64::from_str_radix(integer.as_str(), integer.radix()).ok()?;
            range.contains(&number).then(|| number.try_into().ok())?
        })
    }

    pub fn flag(&mut self, key: &'static str) -> Option<bool> {
        let value = self.take(key)?;
        self.convert(
            key,
            "true or false, without quotes",
            value,
            DeValue::as_bool,
        )
    }

    /// Reads `true` or `false`, or `word`, which is a stronger `true`. Also says if it was that.
    pub fn flag_or_word(&mut self, key: &'static str, word: &str) -> Option<(bool, bool)> {
        let value = self.take(key)?;
        let expected = format!("true or false without quotes, or \"{word}\"");
        self.convert(key, &expected, value, |value| match value.as_str() {
            Some(text) => (text == word).then_some((true, true)),
            None => Some((value.as_bool()?, false)),
        })
    }

    /// Hands each string of an array to `take`, whose error is the cause and the mend.
    pub fn each(
        &mut self,
        key: &'static str,
        expected: &str,
        mut take: impl FnMut(&str) -> Result<(), (String, String)>,
    ) {
        let values = self.items(key, &format!("a list in `[ ]`, each item {expected}"));
        for value in values.into_iter().flatten() {
            let text = self.convert(key, expected, value, DeValue::as_str);
            if let Some(Err((cause, help))) = text.map(&mut take) {
                self.document
                    .error("bad-value", &cause, &help, value.span());
            }
        }
    }

    /// Takes over the errors of a file that the table names.
    pub fn attach(&self, report: Report) {
        let errors = report
            .diagnostics
            .into_iter()
            .filter(|found| found.severity == Severity::Error);
        self.document.errors.borrow_mut().extend(errors);
    }

    pub fn path(&mut self, key: &'static str) -> Option<PathBuf> {
        let directory = self.directory();
        self.string(key, "a path in quotes", |path| {
            (!path.is_empty()).then(|| directory.join(path))
        })
    }

    pub fn has(&self, key: &str) -> bool {
        self.entries.contains_key(key)
    }

    pub fn is_list(&self, key: &str) -> bool {
        (self.entries.get(key)).is_some_and(|value| value.get_ref().is_array())
    }

    pub fn is_empty_list(&self, key: &str) -> bool {
        let list = self
            .entries
            .get(key)
            .and_then(|value| value.get_ref().as_array());
        list.is_some_and(|items| items.is_empty())
    }

    pub fn require(&self, key: &str, example: &str) {
        if !self.has(key) {
            let (cause, help) = (
                format!("this table has no `{key}`"),
                format!("add `{example}`"),
            );
            self.document
                .error("missing-key", &cause, &help, self.span.clone());
        }
    }

    /// Refuses each of `others` unless the table has `key`.
    pub fn only_with(&self, key: &str, others: &[&str]) {
        for other in others
            .iter()
            .filter(|other| self.has(other) && !self.has(key))
        {
            self.refuse(
                other,
                &format!("`{other}` has no effect without `{key}`"),
                "add that, or remove this key",
            );
        }
    }

    pub fn not_both(&self, key: &str, other: &str) {
        if self.has(key) && self.has(other) {
            self.refuse(
                other,
                &format!("`{other}` cannot be used together with `{key}`"),
                "remove one of the two",
            );
        }
    }

    /// Notes an error at a key's value, or at the table if it lacks the key.
    pub fn refuse(&self, key: &str, cause: &str, help: &str) {
        let span = self
            .entries
            .get(key)
            .map_or(self.span.clone(), Spanned::span);
        self.document.error("bad-value", cause, help, span);
    }

    /// Where a key's value is, or the table if it lacks the key.
    pub fn place(&self, key: &str) -> Place {
        let value = self.entries.get(key);
        self.document
            .place(value.map_or(self.span.clone(), Spanned::span))
    }

    /// Refuses a value that an earlier table had. `seen` is shared by the tables.
    pub fn unique<T: Eq + Hash>(
        &self,
        key: &str,
        seen: &mut HashMap<T, Range<usize>>,
        convert: impl FnOnce(&str) -> Option<T>,
    ) {
        let Some(value) = self.entries.get(key) else {
            return;
        };
        let converted = value.get_ref().as_str().and_then(convert);
        if let Some(first) = converted.and_then(|converted| seen.insert(converted, value.span())) {
            let mut errors = self.document.errors.borrow_mut();
            if errors.len() < limits::ERRORS {
                let error = Diagnostic::new(
                    "duplicate",
                    format!("this {key} is used twice"),
                    "remove one of the tables",
                );
                let place = |span| self.document.place(span);
                errors.push(
                    error
                        .at(place(value.span()))
                        .remark(place(first), "the other"),
                );
            }
        }
    }

    fn take(&mut self, key: &'static str) -> Option<&'d Value<'d>> {
        self.known.push(key);
        self.entries.get(key)
    }

    fn items(&mut self, key: &'static str, expected: &str) -> Option<&'d [Value<'d>]> {
        let value = self.take(key)?;
        self.convert(key, expected, value, |value| Some(&value.as_array()?[..]))
    }

    fn convert<T>(
        &self,
        key: &str,
        expected: &str,
        value: &'d Value<'d>,
        convert: impl FnOnce(&'d DeValue<'d>) -> Option<T>,
    ) -> Option<T> {
        let result = convert(value.get_ref());
        if result.is_none() {
            self.bad_value(key, expected, value);
        }
        result
    }

    fn bad_value(&self, key: &str, expected: &str, value: &Value<'_>) {
        let (cause, help) = (
            format!("`{key}` cannot have this value"),
            format!("write {expected}"),
        );
        self.document
            .error("bad-value", &cause, &help, value.span());
    }
}

fn contents(path: &Path) -> Result<Vec<u8>, String> {
    let mut text = Vec::new();
    let read =
        std::fs::File::open(path).and_then(|file| file.take(MAX_SIZE + 1).read_to_end(&mut text));
    if read.map_err(|error| error.to_string())? as u64 > MAX_SIZE {
        return Err(format!("it is larger than {} MiB", MAX_SIZE >> 20));
    }
    Ok(decode_text(text)?)
}
