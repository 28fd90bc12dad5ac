//! Our configuration, as it is put together.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use data_encoding::BASE64;
use zonecut_config::words;
use zonecut_dnssec::TsigAlgorithm;
use zonecut_wire::NameBuf;
use zonecut_zonefile::printable;

use crate::Keys;
use crate::note::{Effect, Note};
use crate::statement::Statement;
use crate::table::{Table, quoted};

#[derive(Default)]
pub struct Draft {
    pub server: Table,
    pub resolver: Option<Table>,
    pub views: Vec<Table>,
    pub filters: Vec<Table>,
    pub zones: Vec<Table>,
    pub signed: Vec<Keys>,
    /// What concerns no one statement.
    pub notes: Vec<Note>,
    keys: BTreeMap<NameBuf, Table>,
    names: BTreeSet<(NameBuf, Option<String>)>,
    labels: BTreeSet<(&'static str, String)>,
    file: String,
    takes_keys: bool,
}

/// A server that a zone talks to, with the statement that names it and the name of its key.
pub type Peer<'s> = (&'s Statement, SocketAddr, Option<&'s str>);

impl Draft {
    pub fn new(file: &Path, takes_keys: bool) -> Draft {
        Draft {
            file: words::path(file),
            takes_keys,
            ..Draft::default()
        }
    }

    pub fn note(&mut self, effect: Effect, text: &str) {
        let message = printable(text.as_bytes());
        if self.notes.iter().all(|it| it.message != message) {
            self.notes.push(Note {
                file: self.file.clone(),
                line: None,
                message,
                effect,
            });
        }
    }

    /// A name that no other table of this kind has, as near to `text` as we allow.
    pub fn label(&mut self, kind: &'static str, text: &str) -> String {
        let letter = |c: char| {
            if c.is_ascii_alphanumeric() || c == '_' {
                c
            } else {
                '-'
            }
        };
        let stem = String::from_iter(text.trim_matches('.').chars().map(letter).take(24));
        let numbered = (2u64..).map(|number| format!("{stem}-{number}"));
        let mut all = [stem.clone()]
            .into_iter()
            .filter(|it| !it.is_empty())
            .chain(numbered);
        all.find(|it| self.labels.insert((kind, it.to_lowercase())))
            .unwrap_or_default()
    }

    pub fn add_key(&mut self, statement: &Statement, name: &str, algorithm: &str, secret: &str) {
        let secret: String = secret.split_whitespace().collect();
        let algorithm = algorithm.to_lowercase();
        let algorithm = algorithm
            .trim_start_matches("hmac-")
            .split('.')
            .next()
            .unwrap_or_default();
        let algorithm = format!("hmac-{algorithm}");
        let (Ok(name), Some(_)) = (name.parse::<NameBuf>(), TsigAlgorithm::parse(&algorithm))
        else {
            return statement.leave(
                "its name or its algorithm is not known here, and what needs it is left out too",
            );
        };
        if secret.is_empty() || BASE64.decode(secret.as_bytes()).is_err() {
            return statement.leave("its secret is not base 64");
        }
        let mut table = Table::named(&name);
        table.text("algorithm", algorithm);
        table.text("secret", secret);
        if *self.keys.entry(name).or_insert_with(|| table.clone()) != table {
            statement.leave("another key has this name");
        }
    }

    /// The name of a key that has been carried over.
    pub fn key(&self, name: &str) -> Option<NameBuf> {
        name.parse()
            .ok()
            .filter(|name| self.keys.contains_key(name))
    }

    /// Returns whether it is carried over.
    pub fn add_zone(
        &mut self,
        statement: &Statement,
        name: &str,
        view: Option<&str>,
        rest: Result<Table, &str>,
    ) -> bool {
        match (name.parse::<NameBuf>(), rest) {
            (_, Err(reason)) => statement.leave(reason),
            (Ok(name), Ok(rest)) if self.names.insert((name.clone(), view.map(String::from))) => {
                let mut table = Table::named(name);
                view.inspect(|view| table.text("view", view));
                table.extend(rest);
                self.zones.push(table);
                return true;
            }
            _ => statement.leave("its name is not valid, or is used twice"),
        }
        false
    }

    /// Whether this view sees a zone of this name.
    pub fn has_zone(&self, name: &str, view: Option<&str>) -> bool {
        let has = |name: NameBuf| {
            [None, view]
                .iter()
                .any(|it| self.names.contains(&(name.clone(), it.map(String::from))))
        };
        name.parse().is_ok_and(has)
    }

    /// The old server has the zone's keys in `folder`, if it has made any.
    pub fn add_keys(
        &mut self,
        statement: &Statement,
        zone: &str,
        view: Option<&str>,
        folder: PathBuf,
    ) {
        let option = view
            .map(|view| format!(" --view {view}"))
            .unwrap_or_default();
        let command = format!(
            "`zonecut dnssec import {zone}{option} {} --config FILE`",
            words::path(&folder)
        );
        match self.takes_keys && folder.exists() {
            true => {
                statement.change("is signed here with a copy of its keys as they are now, so move before they next roll");
                self.signed.push(Keys {
                    zone: zone.into(),
                    view: view.map(String::from),
                    folder,
                });
            }
            false => statement.lose(&format!(
                "is signed, and would get new keys; run {command} before the first start"
            )),
        }
    }

    pub fn peers(&self, table: &mut Table, key: &'static str, peers: &[Peer<'_>]) {
        let item = |&(statement, address, name): &Peer<'_>| match name.map(|name| self.key(name)) {
            None => Some(quoted(address)),
            Some(Some(name)) => Some(format!(
                "{{ address = {}, key = {} }}",
                quoted(address),
                quoted(name)
            )),
            Some(None) => {
                statement.lose(&format!("loses {address}, whose key is not carried over"));
                None
            }
        };
        table.list(key, peers.iter().filter_map(item));
    }

    pub fn to_toml(&self, notes: &[Note]) -> String {
        let mut out = String::from(
            "# Made by `zonecut import`. Try it with `zonecut check --config FILE`.\n",
        );
        notes.iter().for_each(|note| _ = writeln!(out, "# {note}"));
        self.server.write("[server]", &mut out);
        self.keys
            .values()
            .for_each(|key| key.write("[[key]]", &mut out));
        self.resolver
            .iter()
            .for_each(|it| it.write("[resolver]", &mut out));
        for (title, all) in [
            ("[[view]]", &self.views),
            ("[[zone]]", &self.zones),
            ("[[filter]]", &self.filters),
        ] {
            all.iter().for_each(|table| table.write(title, &mut out));
        }
        out
    }
}
