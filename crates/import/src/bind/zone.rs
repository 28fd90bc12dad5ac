//! The zones that BIND serves.

use std::path::Path;

use zonecut_config::words;

use super::server::sources;
use super::{Bind, Scope, kind_of, name_of, updates};
use crate::clients::{Clients, Where};
use crate::note::{Effect, SERIAL_APART};
use crate::statement::{Block, Statement};
use crate::table::{Table, seconds};

const DAY: u64 = 86_400;

/// The resolver takes these.
const FOR_RESOLVER: [&str; 5] = ["forward", "stub", "static-stub", "hint", "mirror"];

impl<'c> Bind<'c, '_> {
    /// A zone that every view shares becomes one without a view, if every client has a view.
    pub(super) fn read_zones(&mut self, scopes: &[Scope<'c>], takes_all: bool) {
        let borrows = |scope: &Scope<'c>, zone: &Statement| {
            scope
                .zones
                .iter()
                .any(|it| it.block.has("in-view") && name_of(it) == name_of(zone))
        };
        let has = |scope: &Scope<'c>, zone: &Statement| {
            scope.zones.iter().any(|it| name_of(it) == name_of(zone))
        };
        let (is_any_borrowed, mut common) = (
            scopes
                .iter()
                .any(|it| it.zones.iter().any(|it| it.block.has("in-view"))),
            Vec::<&Statement>::new(),
        );
        for (scope, &zone) in scopes
            .iter()
            .flat_map(|scope| scope.zones.iter().map(move |zone| (scope, zone)))
        {
            let (name, lender) = (zone.word(1), zone.open().value("in-view"));
            let source = lender.map_or(Some((scope, zone)), |lender| {
                let lender = scopes.iter().find(|it| it.name == lender)?;
                Some((
                    lender,
                    *lender
                        .zones
                        .iter()
                        .find(|it| name_of(it) == name_of(zone))?,
                ))
            });
            let Some((home, source)) = source else {
                zone.leave("the view that has it is not");
                continue;
            };
            if FOR_RESOLVER.contains(&&*kind_of(source))
                || common.iter().any(|it| std::ptr::eq(*it, source))
            {
                continue;
            }
            if !["", "in"].contains(&&*zone.word(2).to_lowercase()) {
                zone.take()
                    .change("is not of class IN; `version` and `identity` answer for class CH");
                continue;
            }
            let is_common = is_any_borrowed
                && lender.is_none()
                && takes_all
                && scopes.iter().any(|it| borrows(it, zone))
                && scopes.iter().all(|it| has(it, zone))
                && !common.iter().any(|it| name_of(it) == name_of(zone));
            common.extend(is_common.then_some(zone));
            let view = scope.label.as_deref().filter(|_| !is_common);
            let mut table = self.zone(home, source);
            if let Ok(table) = &mut table {
                let query = self.query(home, Some(source));
                let is_usual = |scope| self.query(scope, None) == query;
                if !is_usual(scope) || is_common && !scopes.iter().all(is_usual) {
                    table.clients("allow-query", &query);
                }
                if table.has("catalog") {
                    self.narrow_catalog(home, source, table);
                }
                if lender.is_some() && table.has("allow-update") {
                    zone.lose("is a zone of its own here, which lacks the other view's updates; make it a secondary of that");
                }
            }
            let is_signed = table.as_ref().is_ok_and(|it| it.has("sign"));
            if self.draft.add_zone(zone, name, view, table) && is_signed {
                let folder = self
                    .setting(home, source, "key-directory")
                    .map_or("", |it| it.word(1));
                self.draft
                    .add_keys(zone, name, view, self.folder.join(folder));
            }
        }
    }

    /// BIND gives a catalog's members the lists of the view, and here they have the catalog's.
    fn narrow_catalog(&self, scope: &Scope<'c>, zone: &'c Statement, table: &mut Table) {
        for key in ["allow-query", "allow-transfer"] {
            let Some(own) = zone.block.one(key) else {
                continue;
            };
            let lists = [Some(own), scope.setting(key)];
            let clients = |list| self.lists.clients(list, self.draft);
            let [its, usual] = lists.map(|it| it.map_or(Clients::of(Where::Any), clients));
            let is_bound = |it: &&Statement| it.words.len() > 1;
            if lists.iter().flatten().any(is_bound) {
                table.clients(key, &Clients::default());
            } else if its != usual {
                table.clients(key, &its.within(&usual).0);
            } else {
                continue;
            }
            own.lose("holds for the members too, and so admits only those whom both may have");
        }
    }

    /// The zone's own statement, or else that of its view or of the options.
    fn setting(
        &self,
        scope: &Scope<'c>,
        zone: &'c Statement,
        keyword: &str,
    ) -> Option<&'c Statement> {
        let common = scope.setting(keyword);
        zone.block.one(keyword).or(common)
    }

    fn zone(&self, scope: &Scope<'c>, zone: &'c Statement) -> Result<Table, &'static str> {
        let (mut table, setting) = (Table::default(), |keyword| {
            self.setting(scope, zone, keyword)
        });
        let word = |keyword| setting(keyword).map(|statement| statement.word(1).to_lowercase());
        let clients = |list: &Statement| self.lists.clients(list, self.draft);
        zone.block.one("type");
        let is_primary = match &*kind_of(zone) {
            _ if zone.block.has("database") || zone.block.has("dlz") => {
                return Err("there are no database back ends here");
            }
            "master" | "primary" => true,
            "slave" | "secondary" => false,
            _ => return Err("there is no such type of zone here"),
        };
        if is_primary {
            if word("masterfile-format").is_some_and(|format| format != "text") {
                return Err("its file is not text; convert it with `named-compilezone`");
            }
            let path = self
                .folder
                .join(zone.block.value("file").ok_or("it has no file")?);
            table.path("file", &path);
            self.read_updates(scope, zone, &mut table)?;
            let journal = zone.block.value("journal").map(|it| self.folder.join(it));
            let journal = journal.unwrap_or_else(|| format!("{}.jnl", path.display()).into());
            if is_newer(&journal, &path) {
                zone.lose(&format!(
                    "has changes in `{}` that its file lacks; run `rndc sync -clean`",
                    words::path(&journal)
                ));
            } else if table.has("allow-update") {
                zone.change("keeps its updates in the state folder; run `rndc sync -clean` just before the move");
            }
        } else {
            self.read_primaries(scope, zone, &mut table)?;
            table.list(
                "allow-notify",
                setting("allow-notify")
                    .map(clients)
                    .unwrap_or_default()
                    .entries(""),
            );
            zone.block
                .one("file")
                .inspect(|it| it.remark(Effect::Harmless, "is not read; the zone is fetched anew"));
        }
        match setting("allow-transfer").map(|list| (list, list.after("transport"))) {
            Some((list, Some("tls"))) => {
                table.list("allow-transfer", clients(list).entries("encrypted = true"))
            }
            Some((list, _)) if list.after("port").is_some() => {
                list.leave("access does not depend on the port here, so nobody is admitted")
            }
            Some((list, _)) => table.list("allow-transfer", clients(list).entries("")),
            None if is_built_in(zone) => {}
            None => {
                zone.change("has no `allow-transfer`, which here admits nobody, as from BIND 9.20")
            }
        }
        let mode = word("notify").unwrap_or("yes".into());
        if !["no", "false", "0"].contains(&&*mode) && (is_primary || !mode.ends_with("-only")) {
            let peers = setting("also-notify")
                .map(|list| self.peers(scope, list))
                .unwrap_or_default();
            self.draft.peers(
                &mut table,
                "notify",
                &Vec::from_iter(peers.into_iter().map(|it| it.0)),
            );
            if mode != "explicit" && table.has("allow-transfer") {
                table.raw("notify-ns", true);
            }
        }
        for key in ["notify-source", "transfer-source"] {
            let own = Vec::from_iter(scope.settings.iter().copied().chain(&zone.block));
            if sources(&own, key) != sources(&self.options, key) {
                zone.lose(&format!(
                    "has the server's `{key}` here; pick another server's view with a key"
                ));
            }
        }
        if word("auto-dnssec").is_some_and(|mode| mode != "off") {
            table.raw("sign", true);
        }
        if let Some(policy) = word("dnssec-policy").filter(|it| it != "none") {
            self.read_policy(&policy, &mut table)?;
        }
        let is_inline = word("inline-signing").map_or(!table.has("allow-update"), |it| it != "no");
        if table.has("sign") && is_inline {
            zone.lose(SERIAL_APART);
        }
        Ok(table)
    }

    /// BIND takes updates only from those who may also query.
    fn read_updates(
        &self,
        scope: &Scope<'c>,
        zone: &'c Statement,
        table: &mut Table,
    ) -> Result<(), &'static str> {
        let name = name_of(zone).ok_or("its name is not valid")?;
        let bound = |senders: Clients| {
            let (both, is_exact) = senders.within(&self.query(scope, Some(zone)));
            if !is_exact {
                zone.lose("may admit fewer to updates, since they must be in `allow-query` too");
            }
            both
        };
        let grants = match (
            zone.block.one("update-policy"),
            self.setting(scope, zone, "allow-update"),
        ) {
            (Some(policy), _) => updates::grants(policy, &name, bound, self.draft),
            (_, Some(list)) => bound(self.lists.clients(list, self.draft)).entries(""),
            _ => Vec::new(),
        };
        table.list("allow-update", grants);
        Ok(())
    }

    fn read_primaries(
        &self,
        scope: &Scope<'c>,
        zone: &'c Statement,
        table: &mut Table,
    ) -> Result<(), &'static str> {
        let list = zone
            .block
            .one("primaries")
            .or(zone.block.one("masters"))
            .ok_or("it has no primaries")?;
        let mut peers = self.peers(scope, list);
        let secure = peers.iter().find_map(|&(peer, tls)| Some((tls?, peer.1)));
        if peers
            .extract_if(.., |(_, tls)| *tls != secure.map(|it| it.0))
            .count()
            > 0
        {
            list.lose("loses some, since all of a zone's primaries must be asked in the same way");
        }
        self.draft.peers(
            table,
            "primaries",
            &Vec::from_iter(peers.into_iter().map(|it| it.0)),
        );
        table
            .has("primaries")
            .then_some(())
            .ok_or("none of its primaries is")?;
        secure.inspect(|&(name, address)| self.trust(table, name, (list, address)));
        let catalogs = scope.settings.iter().rfind(|it| it.is("catalog-zones"));
        let is_it = |it: &&Statement| it.is("zone") && name_of(it) == name_of(zone);
        if let Some(entry) = catalogs.and_then(|it| it.open().iter().find(is_it)) {
            entry
                .take()
                .change("gives its members the catalog's own primaries and settings");
            table.text("catalog", "consumer");
        }
        Ok(())
    }

    /// `dnssec-policy default` is one ECDSA key that never rolls.
    fn read_policy(&self, name: &str, table: &mut Table) -> Result<(), &'static str> {
        if name == "insecure" {
            return Err("BIND is taking it insecure; move it once that is done");
        }
        let policy = self
            .top
            .iter()
            .find(|it| it.is("dnssec-policy") && it.word(1).eq_ignore_ascii_case(name));
        let block = policy.map_or(&[][..], |it| &it.block);
        let keys = block.one("keys").map_or(&[][..], |it| &it.block);
        table.raw("sign", true);
        match keys
            .iter()
            .find(|it| it.is("zsk"))
            .map(|it| it.after("lifetime").and_then(seconds))
        {
            Some(life) => table.raw("zsk-days", life.map_or(0, |it| it.div_ceil(DAY).min(3650))),
            None => table.raw("single-key", true),
        }
        match keys
            .first()
            .and_then(|it| it.after("algorithm"))
            .map(str::to_lowercase)
            .as_deref()
        {
            Some("8" | "rsasha256") => table.text("sign-algorithm", "rsasha256"),
            Some("15" | "ed25519") => table.text("sign-algorithm", "ed25519"),
            _ => {}
        }
        if let Some(chain) = block.one("nsec3param") {
            table.text(
                "denial",
                if matches!(chain.after("optout"), Some("yes" | "true")) {
                    "nsec3-opt-out"
                } else {
                    "nsec3"
                },
            );
        }
        let validity = block.value("signatures-validity").and_then(seconds);
        validity.inspect(|it| table.raw("signature-days", it.div_ceil(DAY).clamp(1, 3650)));
        policy.inspect(|it| it.take().change("gives the keys, the denial and the signatures' life; a KSK rolls only on `dnssec roll`"));
        Ok(())
    }
}

/// The zones for loopback and broadcast that distributions ship, which no secondary has.
fn is_built_in(zone: &Statement) -> bool {
    let name = zone.word(1).trim_end_matches('.').to_lowercase();
    name.starts_with("localhost")
        || name.ends_with("127.in-addr.arpa")
        || ["0.in-addr.arpa", "255.in-addr.arpa"].contains(&&*name)
        || name.ends_with(&format!("{}ip6.arpa", "0.".repeat(31)))
}

fn is_newer(path: &Path, other: &Path) -> bool {
    let time = |path: &Path| path.metadata().and_then(|it| it.modified()).ok();
    time(path) > time(other)
}
