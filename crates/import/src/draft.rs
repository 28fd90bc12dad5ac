//! Our configuration, as it is put together.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{Display, Write};
use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::path::Path;

use data_encoding::BASE64;
use zonecut_dnssec::TsigAlgorithm;
use zonecut_wire::NameBuf;

use super::addresses::Addresses;
use super::statement::Statement;

#[derive(Default)]
pub struct Draft {
    pub server: Table,
    pub resolver: Option<Table>,
    pub forwards: Vec<Table>,
    keys: BTreeMap<NameBuf, Table>,
    pub zones: Vec<Table>,
    names: BTreeSet<NameBuf>,
    /// What concerns no one statement.
    pub notes: Vec<String>,
}

/// Keys, and their values as TOML.
#[derive(Clone, Default)]
pub struct Table(Vec<(&'static str, String)>);

/// Who is admitted: some addresses outright, and others with a key.
#[derive(Clone, Default)]
pub struct Admitted {
    pub plain: Addresses,
    pub keyed: BTreeMap<NameBuf, Addresses>,
}

impl Table {
    pub fn raw(&mut self, key: &'static str, value: impl Display) {
        self.0.push((key, value.to_string()));
    }

    pub fn text(&mut self, key: &'static str, value: &str) {
        self.raw(key, quoted(value));
    }

    pub fn path(&mut self, key: &'static str, path: &Path) {
        self.text(key, &path.to_string_lossy());
    }

    /// An empty list is left out.
    pub fn list(&mut self, key: &'static str, items: impl IntoIterator<Item = String>) {
        let items = Vec::from_iter(items);
        match items.join(", ") {
            line if line.is_empty() => {}
            line if line.len() < 70 => self.raw(key, format!("[{line}]")),
            _ => self.raw(key, format!("[\n    {},\n]", items.join(",\n    "))),
        }
    }

    pub fn addresses(&mut self, key: &'static str, addresses: &[SocketAddr]) {
        let mut seen = BTreeSet::new();
        self.list(
            key,
            addresses
                .iter()
                .filter(|&&address| seen.insert(address))
                .map(quoted),
        );
    }

    /// The value of a statement, if we allow that.
    pub fn number(
        &mut self,
        key: &'static str,
        statement: Option<&Statement>,
        range: RangeInclusive<u32>,
    ) {
        match statement.map(|statement| {
            (
                statement,
                statement
                    .word(1)
                    .parse()
                    .ok()
                    .filter(|number| range.contains(number)),
            )
        }) {
            Some((_, Some(number))) => self.raw(key, number),
            Some((statement, None)) => statement.leave(&format!(
                "`{key}` goes from {} to {}",
                range.start(),
                range.end()
            )),
            None => {}
        }
    }

    pub fn has(&self, key: &str) -> bool {
        self.0.iter().any(|(own, _)| *own == key)
    }

    fn write(&self, title: &str, out: &mut String) {
        _ = writeln!(out, "\n{title}");
        self.0
            .iter()
            .for_each(|(key, value)| _ = writeln!(out, "{key} = {value}"));
    }
}

impl Admitted {
    pub fn within(mut self, bound: &Addresses) -> Admitted {
        for addresses in self.keyed.values_mut().chain([&mut self.plain]) {
            *addresses = addresses.within(bound);
        }
        self
    }

    /// The items of an `allow-` list. `more` is added to each, as in `encrypted = true`.
    pub fn grants(&self, more: &str) -> Vec<String> {
        let table = |parts: &[&str]| {
            format!(
                "{{ {} }}",
                Vec::from_iter(parts.iter().copied().filter(|part| !part.is_empty())).join(", ")
            )
        };
        let from = |network: &str| format!("from = {}", quoted(network));
        let mut grants = Vec::from_iter(self.plain.texts().map(|network| {
            if more.is_empty() {
                quoted(network)
            } else {
                table(&[&from(&network), more])
            }
        }));
        for (name, addresses) in self
            .keyed
            .iter()
            .filter(|(_, addresses)| !self.plain.covers(addresses))
        {
            let key = format!("key = {}", quoted(name));
            match addresses.covers(&Addresses::all()) {
                true if more.is_empty() => grants.push(quoted(format!("key:{name}"))),
                true => grants.push(table(&[&key, more])),
                false => grants.extend(
                    addresses
                        .without(&self.plain)
                        .texts()
                        .map(|network| table(&[&from(&network), &key, more])),
                ),
            }
        }
        grants
    }
}

impl Draft {
    pub fn add_key(&mut self, statement: &Statement, name: &str, algorithm: &str, secret: &str) {
        let secret: String = secret.split_whitespace().collect();
        let (Ok(name), Some(algorithm)) = (
            name.parse::<NameBuf>(),
            TsigAlgorithm::parse(&algorithm.to_lowercase()),
        ) else {
            return statement
                .leave("only HMAC-SHA keys are, and what needs this one is left out too");
        };
        if secret.is_empty() || BASE64.decode(secret.as_bytes()).is_err() {
            return statement.leave("its secret is not base 64");
        }
        let mut table = Table::default();
        table.text("name", &name.to_string());
        table.text("algorithm", &algorithm.to_string());
        table.text("secret", &secret);
        self.keys.insert(name, table);
    }

    /// The name of a key that has been carried over.
    pub fn key(&self, name: &str) -> Option<NameBuf> {
        name.parse()
            .ok()
            .filter(|name| self.keys.contains_key(name))
    }

    pub fn add_zone(&mut self, statement: &Statement, name: &str, rest: Result<Table, &str>) {
        match (name.parse::<NameBuf>(), rest) {
            (_, Err(reason)) => statement.leave(reason),
            (Ok(name), Ok(mut table)) if self.names.insert(name.clone()) => {
                table.0.insert(0, ("name", quoted(name)));
                self.zones.push(table);
            }
            _ => statement.leave("its name is not valid, or is used twice"),
        }
    }

    /// Sets `addresses` to the peers that have the first one's key, since a zone has one for all.
    pub fn peers(
        &self,
        table: &mut Table,
        [addresses, key]: [&'static str; 2],
        peers: &[(&Statement, SocketAddr, Option<&str>)],
    ) {
        let (mut kept, mut chosen) = (Vec::new(), None);
        for &(statement, address, name) in peers {
            match name.map(|name| self.key(name)) {
                Some(None) => {
                    statement.remark(&format!("loses {address}, whose key is not carried over"))
                }
                own if *chosen.get_or_insert(own.clone()) == own => kept.push(address),
                _ => statement.remark(&format!(
                    "loses {address}, since all of a zone's peers must have the same key"
                )),
            }
        }
        table.addresses(addresses, &kept);
        chosen
            .flatten()
            .flatten()
            .inspect(|name| table.text(key, &name.to_string()));
    }

    pub fn to_toml(&self, notes: &[String]) -> String {
        let mut out = String::from(
            "# Made by `zonecut import`. Try it with `zonecut check --config FILE`.\n",
        );
        notes.iter().for_each(|note| _ = writeln!(out, "# {note}"));
        self.server.write("[server]", &mut out);
        self.keys
            .values()
            .for_each(|key| key.write("[[key]]", &mut out));
        self.zones
            .iter()
            .for_each(|zone| zone.write("[[zone]]", &mut out));
        if let Some(resolver) = &self.resolver {
            resolver.write("[resolver]", &mut out);
            self.forwards
                .iter()
                .for_each(|forward| forward.write("[[resolver.forward]]", &mut out));
        }
        out
    }
}

/// A JSON string is one of TOML too, but for the one character that JSON leaves as it is.
pub fn quoted(text: impl Display) -> String {
    serde_json::Value::from(text.to_string())
        .to_string()
        .replace('\x7f', "\\u007f")
}
