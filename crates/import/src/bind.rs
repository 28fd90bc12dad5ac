//! What the statements of a `named.conf` become.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};

use zonecut_wire::NameBuf;

use super::addresses::Addresses;
use super::bind_access::{Lists, update_grants};
use super::draft::{Draft, Table, quoted};
use super::statement::{Block, Statement};

const PRIVATE: &str = "not everybody may query it, and a zone here answers all who can reach it";

struct Bind<'c> {
    draft: Draft,
    lists: Lists<'c>,
    /// The top level, with the statements of the one view that counts.
    top: Vec<&'c Statement>,
    /// The options, and after them that view's own.
    options: Vec<&'c Statement>,
    /// The named lists of servers, and the key for each address that has one.
    remotes: HashMap<&'c str, &'c Statement>,
    server_keys: HashMap<IpAddr, &'c str>,
    folder: PathBuf,
    /// Who can reach the server at all, and who of them is not ignored.
    reach: Addresses,
    heard: Addresses,
}

pub fn convert(statements: &[Statement], folder: &Path) -> Draft {
    let mut bind = Bind {
        draft: Draft::default(),
        lists: Lists::new(statements.iter().filter(|statement| statement.is("acl"))),
        top: statements.iter().collect(),
        options: statements
            .all("options")
            .into_iter()
            .flat_map(Statement::open)
            .collect(),
        remotes: HashMap::new(),
        server_keys: HashMap::new(),
        folder: folder.into(),
        reach: Addresses::all(),
        heard: Addresses::all(),
    };
    bind.choose_view(statements);
    bind.read_shared();
    bind.read_server();
    let mut forwards = Vec::new();
    for zone in bind
        .top
        .clone()
        .into_iter()
        .filter(|statement| statement.is("zone"))
    {
        let table = match zone.open().value("type").unwrap_or_default() {
            _ if !["", "in"].contains(&&*zone.word(2).to_lowercase()) => Err("its class is not IN"),
            "master" | "primary" => bind.zone(zone, true),
            "slave" | "secondary" => bind.zone(zone, false),
            "forward" => {
                forwards.push(zone);
                continue;
            }
            "hint" => Err("the root's servers are built in, and `root-hints` can name others"),
            _ => Err("there is no such type of zone here"),
        };
        bind.draft.add_zone(zone, zone.word(1), table);
    }
    bind.read_resolver(&forwards);
    bind.draft
}

impl<'c> Bind<'c> {
    /// There are no views here, so only a first one that is for everybody can be kept.
    fn choose_view(&mut self, statements: &'c [Statement]) {
        for (index, view) in statements
            .iter()
            .filter(|statement| statement.is("view"))
            .enumerate()
        {
            let is_open = |keyword| {
                view.block.one(keyword).is_none_or(|list| {
                    self.lists
                        .admitted(list, &self.draft)
                        .plain
                        .covers(&Addresses::all())
                })
            };
            if index == 0
                && is_open("match-clients")
                && is_open("match-destinations")
                && view.block.flag("match-recursive-only") != Some(true)
            {
                self.top.extend(view.open());
                self.options.extend(view.open());
            } else {
                view.leave(
                    "there are no views here; run one server for each, on addresses of its own",
                );
                self.heard = if index == 0 {
                    Addresses::default()
                } else {
                    self.heard.clone()
                };
            }
        }
    }

    fn read_shared(&mut self) {
        self.options
            .value("directory")
            .inspect(|directory| self.folder.push(directory));
        for &statement in &self.top {
            match &*statement.word(0).to_lowercase() {
                "key" => {
                    let [algorithm, secret] = ["algorithm", "secret"]
                        .map(|keyword| statement.open().value(keyword).unwrap_or_default());
                    self.draft
                        .add_key(statement, statement.word(1), algorithm, secret);
                }
                "primaries" | "masters" => _ = self.remotes.insert(statement.word(1), statement),
                "server" => {
                    let key = statement.open().one("keys").map(|keys| {
                        keys.block
                            .first()
                            .map_or(keys.word(1), |first| first.word(0))
                    });
                    self.server_keys
                        .extend(statement.word(1).parse().ok().zip(key));
                }
                _ => {}
            }
        }
        if let Some(blackhole) = self.options.one("blackhole") {
            let is_plain = |element: &Statement| {
                if element.is("none") {
                    Some(Addresses::default())
                } else {
                    Addresses::parse(element.word(0))
                }
            };
            let holes: Option<Vec<_>> = blackhole.block.iter().map(is_plain).collect();
            self.heard = holes.map_or_else(Addresses::default, |holes| {
                holes
                    .iter()
                    .fold(self.heard.clone(), |heard, hole| heard.without(hole))
            });
            if !self.heard.covers(&Addresses::all()) {
                blackhole.leave(
                    "block those addresses in a firewall, remove the statement, and import again",
                );
            }
        }
    }

    fn read_server(&mut self) {
        let (options, mut listen) = (self.options.clone(), Vec::new());
        let usual = options
            .value("port")
            .and_then(|port| port.parse().ok())
            .unwrap_or(53);
        for (keyword, any) in [
            ("listen-on", IpAddr::from(Ipv4Addr::UNSPECIFIED)),
            ("listen-on-v6", Ipv6Addr::UNSPECIFIED.into()),
        ] {
            let all = options.all(keyword);
            listen.extend(all.is_empty().then_some(SocketAddr::new(any, usual)));
            for statement in all {
                let port = statement
                    .after("port")
                    .and_then(|port| port.parse().ok())
                    .unwrap_or(usual);
                let admitted = self.lists.admitted(statement, &self.draft).plain;
                let own = Addresses::parse(&format!("{any}/0")).unwrap_or_default();
                if statement.after("tls").or(statement.after("http")).is_some() {
                    statement.leave(
                        "set `listen-tls` or `listen-https`, with `certificate` and `private-key`",
                    );
                } else if admitted.covers(&own) {
                    listen.push(SocketAddr::new(any, port));
                } else {
                    for text in admitted.within(&own).texts() {
                        match text.parse() {
                            Ok(address) => listen.push(SocketAddr::new(address, port)),
                            Err(_) => statement.remark(&format!(
                                "loses {text}, since `listen` takes single addresses"
                            )),
                        }
                    }
                }
            }
        }
        if listen.iter().all(|address| address.ip().is_loopback()) {
            self.reach = Addresses::loopback();
        }
        let server = &mut self.draft.server;
        server.addresses("listen", &listen);
        server.number("max-udp-size", options.one("max-udp-size"), 512..=4096);
        server.number("tcp-connections", options.one("tcp-clients"), 1..=100_000);
        // One key answers all of these, so it is withheld if any of them is.
        let identities = ["hostname", "server-id"].map(|keyword| options.value(keyword));
        let identity = identities
            .iter()
            .flatten()
            .min_by_key(|text| **text != "none")
            .filter(|text| **text != "hostname");
        for (key, text) in [
            ("identity", identity.copied()),
            ("version", options.value("version")),
        ] {
            text.inspect(|text| {
                server.text(
                    key,
                    if *text == "none" || text.len() > 200 {
                        ""
                    } else {
                        text
                    },
                )
            });
        }
        if let Some(limits) = options.one("rate-limit").map(Statement::open) {
            server.number(
                "rate-limit",
                limits.one("responses-per-second"),
                1..=1_000_000,
            );
            if server.has("rate-limit") {
                server.number("rate-limit-slip", limits.one("slip"), 0..=100);
            }
        }
    }

    /// The zone's own statement, or else that of the options.
    fn setting(&self, zone: &'c Statement, keyword: &str) -> Option<&'c Statement> {
        let mut all = self.options.iter().copied().chain(&zone.block);
        all.rfind(|statement| statement.is(keyword))
            .map(Statement::take)
    }

    fn plain(&self, statement: Option<&Statement>) -> Addresses {
        statement.map_or_else(Addresses::all, |statement| {
            self.lists.admitted(statement, &self.draft).plain
        })
    }

    fn zone(&self, zone: &'c Statement, is_primary: bool) -> Result<Table, &'static str> {
        let (mut table, word) = (Table::default(), |keyword| {
            self.setting(zone, keyword)
                .map(|statement| statement.word(1))
        });
        let name: NameBuf = zone.word(1).parse().map_err(|_| "its name is not valid")?;
        let public = self
            .plain(self.setting(zone, "allow-query"))
            .within(&self.heard);
        if !public.covers(&self.reach)
            || !self
                .plain(self.setting(zone, "allow-query-on"))
                .covers(&Addresses::all())
        {
            return Err(PRIVATE);
        }
        if word("dnssec-policy").is_some_and(|policy| policy != "none")
            || word("auto-dnssec").is_some_and(|mode| mode != "off")
        {
            return Err(
                "BIND signs it; add it with `sign = true` and `zonecut dnssec import`, so that it keeps its keys",
            );
        }
        let grants = |keyword| {
            let Some(list) = self.setting(zone, keyword) else {
                return Vec::new();
            };
            match (list.after("port"), list.after("transport")) {
                (None, None) => self
                    .lists
                    .admitted(list, &self.draft)
                    .within(&public)
                    .grants(""),
                (None, Some("tls")) => self
                    .lists
                    .admitted(list, &self.draft)
                    .within(&public)
                    .grants("encrypted = true"),
                _ => {
                    list.leave("access does not depend on the port here, so nobody is admitted");
                    Vec::new()
                }
            }
        };
        if is_primary {
            if word("masterfile-format").is_some_and(|format| format != "text") {
                return Err("its file is not text; convert it with `named-compilezone`");
            }
            table.path(
                "file",
                &self
                    .folder
                    .join(zone.block.value("file").ok_or("it has no file")?),
            );
            let policy = zone
                .block
                .one("update-policy")
                .map(|policy| update_grants(policy, &name, &public, &self.draft));
            table.list(
                "allow-update",
                policy.unwrap_or_else(|| grants("allow-update")),
            );
            if table.has("allow-update") {
                zone.remark(
                    "takes updates; run `rndc sync` before the move, since its journal is not read",
                );
            }
        } else {
            let list = zone.block.one("primaries").or(zone.block.one("masters"));
            self.draft.peers(
                &mut table,
                ["primaries", "key"],
                &list
                    .map(|list| self.peers(list, list, 53, true))
                    .unwrap_or_default(),
            );
            table
                .has("primaries")
                .then_some(())
                .ok_or("none of its primaries is")?;
            table.list("allow-notify", grants("allow-notify"));
        }
        table.list("allow-transfer", grants("allow-transfer"));
        if self.setting(zone, "allow-transfer").is_none() {
            zone.remark("has no `allow-transfer`, which here admits nobody");
        }
        let mode = word("notify").unwrap_or("yes");
        if let Some(list) = self
            .setting(zone, "also-notify")
            .filter(|_| mode != "no" && (is_primary || !mode.ends_with("-only")))
        {
            self.draft.peers(
                &mut table,
                ["notify", "notify-key"],
                &self.peers(list, list, 53, true),
            );
        }
        if is_primary && table.has("allow-transfer") && !["no", "explicit"].contains(&mode) {
            zone.remark("notifies only the addresses in `notify`, and not those of its NS records");
        }
        Ok(table)
    }

    /// The servers in a list, and in the named lists that it has if `may_refer`.
    fn peers(
        &self,
        top: &'c Statement,
        list: &'c Statement,
        port: u16,
        may_refer: bool,
    ) -> Vec<(&'c Statement, SocketAddr, Option<&'c str>)> {
        let port_of = |statement: &Statement, port| {
            statement
                .after("port")
                .and_then(|port| port.parse().ok())
                .unwrap_or(port)
        };
        let (port, mut peers) = (port_of(list, port), Vec::new());
        for element in &list.block {
            let key = element.after("key");
            match (element.word(0).parse(), self.remotes.get(element.word(0))) {
                _ if element.after("tls").or(list.after("tls")).is_some() => {
                    top.remark("loses a server that is asked over TLS; see `tls-name`")
                }
                (Ok(address), _) => peers.push((
                    top,
                    SocketAddr::new(address, port_of(element, port)),
                    key.or(self.server_keys.get(&address).copied()),
                )),
                (_, Some(named)) if may_refer => {
                    peers.extend(
                        self.peers(top, named.take(), port, false)
                            .into_iter()
                            .map(|(top, address, own)| (top, address, own.or(key))),
                    );
                }
                _ => top.remark(&format!("loses `{}`", element.word(0))),
            }
        }
        peers
    }

    fn read_resolver(&mut self, zones: &[&'c Statement]) {
        let options = self.options.clone();
        let bounds = ["allow-recursion", "allow-query-cache", "allow-query"].map(|keyword| {
            options
                .iter()
                .any(|statement| statement.is(keyword))
                .then_some(keyword)
        });
        let is_on = options.flag("recursion") != Some(false);
        let mut allowed = if bounds.iter().any(Option::is_some) {
            self.heard.clone()
        } else {
            self.heard.within(&Addresses::loopback())
        };
        for keyword in bounds.into_iter().flatten().filter(|_| is_on) {
            allowed = allowed.within(&self.plain(options.one(keyword)));
        }
        // These tell apart the server's own addresses, or keep queries from leaving as they are.
        let is_bound = |statement: &&Statement| {
            [
                "allow-recursion-on",
                "allow-query-cache-on",
                "allow-query-on",
            ]
            .iter()
            .any(|keyword| statement.is(keyword))
        };
        let has_tls = options
            .iter()
            .filter(|statement| statement.is("forwarders"))
            .any(|list| {
                list.block
                    .iter()
                    .chain([*list])
                    .any(|one| one.after("tls").is_some())
            });
        if !is_on || allowed.is_empty() || has_tls || options.iter().any(is_bound) {
            self.draft.notes.extend(
                is_on.then(|| "recursion is off, since its limits are not carried over".into()),
            );
            return zones.iter().for_each(|zone| zone.leave("recursion is off"));
        }
        if bounds.iter().all(Option::is_none) {
            self.draft
                .notes
                .push("recursion is for loopback only; add the local networks to `allow`".into());
        }
        let mut resolver = Table::default();
        resolver.list("allow", allowed.texts().map(quoted));
        if options.value("dnssec-validation") == Some("no") {
            resolver.raw("dnssec", false);
        } else if let Some(list) = options.one("validate-except") {
            resolver.list(
                "insecure",
                list.block
                    .iter()
                    .filter_map(|name| name.word(0).parse::<NameBuf>().ok())
                    .map(quoted),
            );
        }
        self.draft.resolver = Some(resolver);
        let zones = zones
            .iter()
            .map(|zone| (*zone, zone.word(1), Vec::from_iter(&zone.block)));
        let global = options
            .iter()
            .find(|statement| statement.is("forwarders"))
            .map(|&list| (list, ".", options.clone()));
        for (statement, name, block) in global.into_iter().chain(zones) {
            let list = block
                .iter()
                .copied()
                .find(|statement| statement.is("forwarders"))
                .map(Statement::take);
            let servers = Vec::from_iter(
                list.iter()
                    .flat_map(|list| self.peers(list, list, 53, false))
                    .map(|peer| peer.1),
            );
            let (Ok(name), false) = (name.parse::<NameBuf>(), servers.is_empty()) else {
                statement.leave("it has no forwarder");
                continue;
            };
            if block.value("forward") != Some("only") {
                statement.remark("forwards only, and does not fall back on recursion");
            }
            let mut table = Table::default();
            table.text("name", &name.to_string());
            table.addresses("servers", &servers);
            self.draft.forwards.push(table);
        }
    }
}
