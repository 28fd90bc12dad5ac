//! What the statements of an `unbound.conf` become.

mod local;
mod words;
mod zones;

use std::path::Path;

use ipnet::IpNet;

pub use self::words::WORDS;
use crate::addresses::{Addresses, place, without_covered};
use crate::anchors::{Anchors, add_hints};
use crate::clients::{Clients, Entry, Where};
use crate::draft::Draft;
use crate::files::{Files, beside};
use crate::note::Effect;
use crate::nsd::{read_names, read_tap};
use crate::statement::{Block, Statement};
use crate::table::{Table, size};

pub const CLAUSES: &[&str] = &[
    "server",
    "remote-control",
    "stub-zone",
    "forward-zone",
    "auth-zone",
    "view",
    "rpz",
    "python",
    "dynlib",
    "dnscrypt",
    "cachedb",
    "dnstap",
    "ipset",
];

/// The statements of all `server` clauses.
type Server<'c> = [&'c Statement];

pub fn convert(clauses: &[Statement], files: &mut Files, draft: &mut Draft) {
    let server = &Vec::from_iter(clauses.all("server").into_iter().flat_map(Statement::open));
    let (folder, mut resolver) = (&files.folder, Table::default());
    read_server(server, folder, &mut draft.server);
    read_tap(clauses, &mut draft.server);
    let allowed = read_access(server, &mut resolver, &mut draft.server);
    read_way(server, folder, &mut resolver);
    for cache in clauses
        .iter()
        .filter(|it| it.is("cachedb") && it.block.value("backend") == Some("redis"))
    {
        let [host, port] =
            ["redis-server-host", "redis-server-port"].map(|it| cache.block.value(it));
        resolver.text(
            "shared-cache",
            format!(
                "redis://{}:{}",
                host.unwrap_or("127.0.0.1"),
                port.unwrap_or("6379")
            ),
        );
        cache
            .take()
            .change("becomes `shared-cache`, whose entries Unbound cannot read");
    }
    zones::read_forwards(clauses, server, &mut resolver);
    local::read_all(clauses, server, &mut resolver, draft);
    zones::read_served(clauses, folder, &mut resolver, draft);
    local::name_hidden(clauses, draft);
    if !draft.zones.is_empty() && !allowed.is_everybody() {
        draft.server.clients("allow-query", &allowed);
    }
    draft.resolver = Some(resolver);
}

fn read_server(server: &Server<'_>, folder: &Path, table: &mut Table) {
    let port = |keyword, usual| {
        server
            .value(keyword)
            .and_then(|it| it.parse().ok())
            .unwrap_or(usual)
    };
    let (usual, named) = (
        port("port", 53u16),
        [server.all("interface"), server.all("ip-address")].concat(),
    );
    let mut listen = Vec::new();
    for statement in &named {
        match place(statement.word(1), usual) {
            Some(place) => listen.push(place),
            None => statement.leave("it is neither an address nor an interface"),
        }
    }
    if server.flag("interface-automatic") == Some(true) {
        listen.extend(["0.0.0.0", "[::]"].map(|it| format!("{it}:{usual}")));
    } else if named.is_empty() {
        listen.extend(["127.0.0.1", "[::1]"].map(|it| format!("{it}:{usual}")));
    }
    listen.retain(|it| {
        server.flag(if it.starts_with('[') {
            "do-ip6"
        } else {
            "do-ip4"
        }) != Some(false)
    });
    let file = |kind| {
        ["tls", "ssl"].iter().find_map(|it| {
            server
                .value(&format!("{it}-service-{kind}"))
                .filter(|it| !it.is_empty())
        })
    };
    if let Some((key, chain)) = file("key").zip(file("pem")) {
        for (kind, port) in [
            ("listen-tls", port("tls-port", port("ssl-port", 853))),
            ("listen-https", port("https-port", 443)),
        ] {
            table.texts(
                kind,
                Vec::from_iter(listen.extract_if(.., |it| it.ends_with(&format!(":{port}")))),
            );
        }
        if table.has("listen-tls") || table.has("listen-https") {
            table.path("certificate", &folder.join(chain));
            table.path("private-key", &folder.join(key));
        }
    }
    table.texts("listen", without_covered(listen));
    table.number("threads", server.one("num-threads"), 1..=1024);
    table.number("max-udp-size", server.one("max-udp-size"), 512..=4096);
    server.one("incoming-num-tcp");
    read_names(server, table);
    if server.flag("rrset-roundrobin") == Some(false) {
        table.raw("rotate", false);
    }
    let logs = ["log-queries", "log-replies"]
        .map(|it| server.one(it).filter(|_| server.flag(it) == Some(true)));
    if let Some(log) = logs.into_iter().flatten().next() {
        let file = server
            .iter()
            .rfind(|it| it.is("logfile"))
            .map(|it| it.word(1))
            .filter(|it| !it.is_empty());
        table.path(
            "query-log",
            &beside(&folder.join(file.unwrap_or("/dev/stdout"))),
        );
        log.change("becomes `query-log`, whose lines have another form");
    }
}

/// The narrowest network that has a client decides. Returns those who are answered.
fn read_access(server: &Server<'_>, resolver: &mut Table, table: &mut Table) -> Clients {
    let loopback = ["127.0.0.0/8", "::1"]
        .iter()
        .filter_map(|it| Addresses::parse(it));
    let mut rules = Vec::from_iter(loopback.map(|it| (it.networks()[0], "allow")));
    // A network that only has a view is admitted.
    let viewed = server.all("access-control-view").into_iter();
    rules.extend(viewed.filter_map(|it| Some((network_of(it)?, "allow"))));
    for rule in server.all("access-control") {
        let Some(network) = network_of(rule) else {
            rule.leave("it has no network");
            continue;
        };
        match rule.word(2) {
            "allow_snoop" | "allow_setrd" => {
                rule.change("admits them, and a query without RD gets nothing from the cache")
            }
            "allow_cookie" | "deny_non_local" | "refuse_non_local" => {
                rule.lose("refuses them all queries here")
            }
            _ => {}
        }
        rules.retain(|it| it.0 != network);
        rules.push((network, rule.word(2)));
    }
    let allowed = narrowest_first(rules.iter().map(|&(it, action)| {
        (
            it,
            matches!(action, "allow" | "allow_snoop" | "allow_setrd"),
        )
    }));
    resolver.clients("allow", &allowed);
    table.list(
        "blackhole",
        narrowest_first(rules.iter().map(|&(it, action)| (it, action == "deny"))).entries(""),
    );
    allowed
}

fn network_of(rule: &Statement) -> Option<IpNet> {
    Addresses::parse(rule.word(1))?.networks().first().copied()
}

/// Each network comes with whether it is admitted.
fn narrowest_first(rules: impl Iterator<Item = (IpNet, bool)>) -> Clients {
    let mut rules = Vec::from_iter(rules);
    rules.sort_by_key(|(network, _)| std::cmp::Reverse(network.prefix_len()));
    let matters = |&&(own, admits): &&(IpNet, bool)| {
        admits
            || rules
                .iter()
                .any(|&(it, admits)| admits && it.contains(&own))
    };
    let entry = |&(network, admits): &(IpNet, bool)| Entry {
        excludes: !admits,
        ..Where::Network(network).into()
    };
    Clients(rules.iter().filter(matters).map(entry).collect())
}

fn read_way(server: &Server<'_>, folder: &Path, table: &mut Table) {
    let (modules, mut anchors) = (server.one("module-config"), Anchors::default());
    let has = |name| {
        modules.map_or(name == "validator", |it| {
            it.word(1).split_whitespace().any(|it| it == name)
        })
    };
    for file in [
        "auto-trust-anchor-file",
        "trust-anchor-file",
        "trusted-keys-file",
    ]
    .map(|it| server.all(it))
    .concat()
    {
        match file.word(1) {
            "" => {}
            path if path.contains('*') => file.remark(
                Effect::Changed,
                "is not read; add any anchors in it to `trust-anchors`",
            ),
            path => anchors.add_file(file, &folder.join(path)),
        }
    }
    server
        .all("trust-anchor")
        .iter()
        .for_each(|it| anchors.add_text(it, it.word(1)));
    let permissive = server
        .one("val-permissive-mode")
        .filter(|it| it.word(1) == "yes");
    permissive.inspect(|it| it.change("turns validation off, so no answer has AD"));
    if has("validator") && permissive.is_none() {
        anchors
    } else {
        Anchors::default()
    }
    .write(table);
    let insecure = server.all("domain-insecure");
    if !table.has("dnssec") {
        table.texts("insecure", insecure.iter().map(|it| it.word(1)));
    }
    if has("dns64") {
        table.text(
            "dns64",
            server.value("dns64-prefix").unwrap_or("64:ff9b::/96"),
        );
    }
    if let Some(hints) = server.one("root-hints").filter(|it| !it.word(1).is_empty()) {
        add_hints(table, hints, &folder.join(hints.word(1)));
    }
    for (key, keyword, when, value) in [
        ("ipv4", "do-ip4", false, false),
        ("ipv6", "do-ip6", false, false),
        ("qname-minimisation", "qname-minimisation", false, false),
        ("query-loopback", "do-not-query-localhost", false, true),
        ("serve-stale", "serve-expired", true, true),
    ] {
        if server.flag(keyword) == Some(when) {
            table.raw(key, value);
        }
    }
    server.one("prefetch");
    let sources = server
        .all("outgoing-interface")
        .into_iter()
        .filter_map(|it| {
            let address = it.word(1).parse::<std::net::IpAddr>();
            address
                .inspect_err(|_| it.leave("only single addresses are"))
                .ok()
        });
    let is_usable = |it: &std::net::IpAddr| {
        !it.is_unspecified() && !table.has(if it.is_ipv4() { "ipv4" } else { "ipv6" })
    };
    table.texts("source", Vec::from_iter(sources.filter(is_usable)));
    let most = server
        .value("cache-max-ttl")
        .and_then(|it| it.parse().ok())
        .unwrap_or(86_400u64)
        .clamp(1, (1 << 31) - 1);
    table.raw("max-ttl", most);
    table.number("min-ttl", server.one("cache-min-ttl"), 0..=most);
    let sizes = ["msg-cache-size", "rrset-cache-size"].map(|it| server.value(it).and_then(size));
    if sizes.iter().any(Option::is_some) {
        let sum = sizes
            .iter()
            .map(|it| it.unwrap_or(4 << 20) >> 20)
            .sum::<u64>();
        table.text("cache-size", format!("{}MiB", sum.clamp(1, 1 << 20)));
    }
    let networks = server
        .all("private-address")
        .into_iter()
        .filter_map(|it| Addresses::parse(it.word(1)));
    table.texts(
        "private-addresses",
        networks.flat_map(|it| it.networks().to_vec()),
    );
    let domains = server.all("private-domain");
    if table.has("private-addresses") {
        table.texts("private-domains", domains.iter().map(|it| it.word(1)));
    }
}
