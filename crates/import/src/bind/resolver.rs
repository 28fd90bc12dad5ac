//! What BIND resolves, for whom, and how it shapes the answers.

use super::server::sources;
use super::{Bind, Scope, kind_of, name_of};
use crate::anchors::{Anchors, add_hints};
use crate::clients::{Clients, Where};
use crate::note::{ALL_REVERSE, Effect};
use crate::statement::{Block, Statement};
use crate::table::{Table, size};

impl<'c> Bind<'c, '_> {
    /// How names are resolved is one setting for all views, and the first that resolves has the say.
    pub(super) fn read_resolver(&mut self, scopes: &mut [Scope<'c>]) {
        let (mut resolver, mut first) = (Table::default(), None::<Table>);
        resolver.clients("allow", &Clients::default());
        for scope in scopes {
            let allowed = self.allowed(scope);
            if allowed.is_nobody() {
                for zone in scope
                    .zones
                    .iter()
                    .filter(|it| !self.draft.has_zone(it.word(1), scope.label.as_deref()))
                {
                    if matches!(
                        &*kind_of(zone),
                        "forward" | "stub" | "static-stub" | "hint" | "mirror"
                    ) {
                        zone.take().remark(
                            Effect::Harmless,
                            "is not needed, since there is no recursion",
                        );
                    }
                }
                scope.setting("forwarders");
                continue;
            }
            let way = self.way(scope);
            if *first.get_or_insert_with(|| way.clone()) != way {
                let text = format!(
                    "the view {} validates, caches or finds the root as the first one with recursion does",
                    scope.name
                );
                self.draft.note(Effect::Lost, &text);
            }
            let mut own = Table::default();
            own.clients(
                if scope.label.is_some() {
                    "allow-recursion"
                } else {
                    "allow"
                },
                &allowed,
            );
            self.read_shaping(scope, &mut own);
            self.read_forwards(scope, &mut own);
            self.read_policy_zones(scope);
            if scope.label.is_some() {
                &mut scope.table
            } else {
                &mut resolver
            }
            .extend(own);
        }
        if let Some(way) = first {
            resolver.extend(way);
            self.draft.resolver = Some(resolver);
        }
    }

    /// Each of the three lists stands in for the others, and a client must be in all that are given.
    fn allowed(&self, scope: &Scope<'c>) -> Clients {
        let settings = &scope.settings;
        let is_limited = || {
            ["allow-recursion-on", "allow-query-cache-on"]
                .iter()
                .any(|it| self.is_limit(settings.one(it)))
        };
        if settings.flag("recursion") == Some(false) || is_limited() {
            return Clients::default();
        }
        let list = |keyword| {
            settings
                .one(keyword)
                .map(|it| (it, self.lists.clients(it, self.draft)))
        };
        match (list("allow-recursion"), list("allow-query-cache")) {
            (Some((_, recursion)), Some((statement, cache))) => {
                let (both, is_exact) = recursion.within(&cache);
                match (is_exact, recursion == cache) {
                    (false, _) => statement
                        .lose("may admit fewer, since a client must be in `allow-recursion` too"),
                    (_, false) => {
                        statement.change("opens the cache only to those who may have recursion too")
                    }
                    _ => {}
                }
                both
            }
            (Some((_, list)), None) | (None, Some((_, list))) => list,
            (None, None) => {
                list("allow-query").map_or(Clients::of(Where::LocalNetworks), |it| it.1)
            }
        }
    }

    fn way(&self, scope: &Scope<'c>) -> Table {
        let (settings, mut table) = (&scope.settings, Table::default());
        let (mode, mut anchors) = (
            settings.value("dnssec-validation").unwrap_or("auto"),
            Anchors::default(),
        );
        anchors.has_public_root = mode == "auto";
        let is_on =
            !["no", "false", "0"].contains(&mode) && settings.flag("dnssec-enable") != Some(false);
        let lists = ["trust-anchors", "managed-keys", "trusted-keys"]
            .map(|it| settings.all(it))
            .concat();
        for (list, anchor) in lists
            .iter()
            .flat_map(|list| list.block.iter().map(move |it| (list, it)))
        {
            let has_kind = anchor.word(1).contains('-');
            let rtype = if anchor.word(1).ends_with("-ds") {
                "DS"
            } else {
                "DNSKEY"
            };
            let data = anchor
                .values()
                .skip(has_kind.into())
                .flat_map(str::split_whitespace);
            anchors.add_text(
                list,
                &format!(
                    "{} {rtype} {}",
                    anchor.word(0),
                    Vec::from_iter(data).join(" ")
                ),
            );
        }
        if is_on { anchors } else { Anchors::default() }.write(&mut table);
        if let Some(list) = settings
            .one("validate-except")
            .filter(|_| !table.has("dnssec"))
        {
            table.texts("insecure", list.block.iter().map(|it| it.word(0)));
        }
        table.texts("source", sources(settings, "query-source"));
        table.seconds("max-ttl", settings.one("max-cache-ttl"), 90..=(1 << 31) - 1);
        table.seconds("min-ttl", settings.one("min-cache-ttl"), 0..=90);
        let octets = settings
            .value("max-cache-size")
            .and_then(size)
            .filter(|&it| it > 0);
        octets
            .inspect(|it| table.text("cache-size", format!("{}MiB", (it >> 20).clamp(1, 1 << 20))));
        if settings.flag("stale-answer-enable") == Some(true) {
            table.raw("serve-stale", true);
        }
        if matches!(
            settings.value("qname-minimization"),
            Some("off" | "disabled")
        ) {
            table.raw("qname-minimisation", false);
        }
        for zone in &scope.zones {
            match (
                &*kind_of(zone),
                zone.word(1),
                zone.block.iter().find(|it| it.is("file")),
            ) {
                ("hint", ".", Some(file)) => {
                    add_hints(&mut table, zone.take(), &self.folder.join(file.word(1)))
                }
                ("mirror", ".", _) if !table.has("dnssec") && !settings.has("forwarders") => {
                    zone.take();
                    table.raw("local-root", true)
                }
                ("mirror", ..) => zone.take().change("is resolved as any other zone"),
                ("hint", ..) => zone.leave("only the root has hints"),
                _ => {}
            }
        }
        table
    }

    fn read_shaping(&self, scope: &Scope<'c>, table: &mut Table) {
        for (at, dns64) in scope
            .settings
            .iter()
            .filter(|it| it.is("dns64"))
            .enumerate()
        {
            let is_open = |keyword| {
                dns64
                    .block
                    .one(keyword)
                    .is_none_or(|it| self.lists.clients(it, self.draft).is_everybody())
            };
            match at == 0 && is_open("clients") && is_open("mapped") && !dns64.block.has("suffix") {
                true => {
                    table.text("dns64", dns64.take().word(1));
                    if dns64.block.flag("recursive-only") != Some(true) {
                        dns64.change("is only for queries with RD, as with `recursive-only yes`");
                    }
                }
                false => dns64.leave(
                    "there is one prefix for all addresses; for some clients only, use a view",
                ),
            }
        }
        // The names of `except-from` have joined its list.
        if let Some(list) = scope.settings.one("deny-answer-addresses") {
            let count = list
                .block
                .iter()
                .take_while(|it| self.lists.knows(it))
                .count();
            let mut own = Statement::new(list.place.clone());
            own.block.extend(list.block[..count].iter().map(|it| {
                let mut element = Statement::default();
                element.words.clone_from(&it.words);
                element
            }));
            let entries = self.lists.clients(&own, self.draft).0;
            let networks = entries.iter().map(|entry| match entry.from {
                Where::Network(network) if !entry.excludes => Some(network),
                _ => None,
            });
            match networks
                .collect::<Option<Vec<_>>>()
                .filter(|all| !all.is_empty())
            {
                Some(all) => {
                    table.texts("private-addresses", all);
                    table.texts(
                        "private-domains",
                        list.block[count..].iter().map(|it| it.word(0)),
                    );
                    list.change(
                        "takes those addresses out of an answer, where BIND gives SERVFAIL",
                    );
                }
                None => list.leave("only a list of networks is"),
            }
        }
    }

    fn read_forwards(&self, scope: &Scope<'c>, table: &mut Table) {
        let (settings, usual) = (&scope.settings, scope.settings.value("forward"));
        let mut add = |statement: &Statement,
                       name: &str,
                       list: Option<&'c Statement>,
                       mode: Option<&str>| {
            let (peers, mut forward) = (
                list.map(|it| self.peers(scope, it)).unwrap_or_default(),
                Table::named(name),
            );
            let secure = peers.iter().find_map(|&(peer, tls)| Some((tls?, peer.1)));
            let kept = peers
                .iter()
                .filter(|(_, tls)| tls.is_some() == secure.is_some());
            forward.texts(
                "servers",
                kept.map(|&(peer, tls)| {
                    let host = tls
                        .filter(|&it| Some(it) != secure.map(|it| it.0))
                        .and_then(|it| self.tls(it).value("remote-hostname"));
                    host.map_or(peer.1.to_string(), |host| format!("{}#{host}", peer.1))
                }),
            );
            secure.inspect(|&(name, address)| self.trust(&mut forward, name, (statement, address)));
            match mode {
                Some("only") => {}
                Some("stub") => forward.raw("stub", true),
                _ => forward.raw(
                    "fallback",
                    if secure.is_some() {
                        "\"clear-text\""
                    } else {
                        "true"
                    },
                ),
            }
            // BIND has no empty zones where it would not fall back on the public tree.
            let is_empty =
                mode != Some("only") && settings.flag("empty-zones-enable") != Some(false);
            let lifted = settings.iter().find(|it| it.is("disable-empty-zone"));
            if name == "." && (!is_empty || lifted.is_some()) {
                lifted
                    .filter(|_| is_empty)
                    .inspect(|it| it.take().change(ALL_REVERSE));
                forward.raw("private-reverse", true);
            }
            forward
                .has("servers")
                .then(|| table.add_forward(forward))
                .is_some()
        };
        let is_global = settings
            .one("forwarders")
            .is_some_and(|it| !it.block.is_empty());
        for &zone in &scope.zones {
            let (name, block) = (
                name_of(zone).map(|it| it.to_string()).unwrap_or_default(),
                &zone.block,
            );
            let (list, mode) = match &*kind_of(zone) {
                "forward" => (block.one("forwarders"), block.value("forward")),
                "stub" => (
                    block.one("primaries").or(block.one("masters")),
                    Some("stub"),
                ),
                "static-stub" => (block.one("server-addresses"), Some("stub")),
                _ => continue,
            };
            _ = (block.one("type"), block.one("file"));
            if block.has("allow-query") && !self.query(scope, Some(zone)).is_everybody() {
                zone.leave("it is for some clients only; give them a view with a forward zone");
                continue;
            }
            match !name.is_empty() && add(zone, &name, list, mode) {
                true => {}
                false if mode == Some("stub") || is_global => {
                    zone.leave("it has no address to ask")
                }
                false => zone
                    .take()
                    .remark(Effect::Harmless, "is not needed, since it has no forwarder"),
            }
        }
        if let Some(list) = scope.setting("forwarders") {
            add(list, ".", Some(list), usual);
        }
    }

    fn read_policy_zones(&mut self, scope: &Scope<'c>) {
        let Some(policy) = scope.settings.one("response-policy") else {
            return;
        };
        if policy.after("break-dnssec") != Some("yes") {
            policy.change("holds for signed answers too, even if the client sets DO");
        }
        for entry in &policy.block {
            let (name, mut filter) = (
                entry.word(1),
                Table::named(self.draft.label("filter", entry.word(1))),
            );
            filter.text("zone", name);
            filter.texts("views", &scope.label);
            match entry.after("policy").unwrap_or("given") {
                _ if !self.draft.has_zone(name, scope.label.as_deref()) => {
                    policy.lose(&format!("loses {name}, which is not carried over"));
                    continue;
                }
                "given" => {}
                "disabled" => filter.raw("log-only", true),
                "passthru" | "no-op" => filter.text("action", "allow"),
                action @ ("nxdomain" | "nodata" | "drop" | "tcp-only") => {
                    filter.text("action", action)
                }
                _ => {
                    policy.lose(&format!(
                        "blocks the names in {name} with NXDOMAIN, and not with an alias"
                    ));
                    filter.text("action", "nxdomain");
                }
            }
            self.draft.filters.push(filter);
        }
    }
}
