//! The syntax of an `nsd.conf`, and what its statements become.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use zonecut_config::words;

use super::addresses::Addresses;
use super::draft::{Admitted, Draft, Table};
use super::statement::{Block, Files, MAX_DEPTH, Statement};

const CLAUSES: [&str; 8] = [
    "server",
    "zone",
    "pattern",
    "key",
    "remote-control",
    "tls-auth",
    "dnstap",
    "verify",
];

/// How many statements a zone may have, with those of its patterns.
const MAX_STATEMENTS: usize = 10_000;

pub fn is_likely(text: &str) -> bool {
    let mut keywords = text
        .lines()
        .filter_map(|line| Some(line.trim_start().split_once(':')?.0));
    keywords.any(|keyword| keyword == "include" || CLAUSES.contains(&keyword))
}

pub fn parse(files: &mut Files) -> anyhow::Result<Vec<Statement>> {
    let mut clauses = Vec::new();
    parse_file(&files.main.clone(), files, 0, &mut clauses).map(|()| clauses)
}

fn parse_file(
    path: &Path,
    files: &mut Files,
    depth: usize,
    clauses: &mut Vec<Statement>,
) -> anyhow::Result<()> {
    ensure!(
        depth < MAX_DEPTH,
        "includes nest too deep; does a file include itself?"
    );
    let mut statements = Vec::<Statement>::new();
    for (index, mut line) in files.read(path)?.lines().enumerate() {
        let place = || format!("{}:{}", words::path(path), index + 1);
        while let Some(rest) =
            Some(line.trim_start()).filter(|rest| !rest.is_empty() && !rest.starts_with('#'))
        {
            let (word, keyword);
            if let Some(quote) = rest.chars().next().filter(|c| matches!(c, '"' | '\'')) {
                (word, line) = rest[1..]
                    .split_once(quote)
                    .with_context(|| format!("{}: this quote is not closed; close it", place()))?;
                keyword = None;
            } else {
                (word, line) = rest.split_at(
                    rest.find(|c: char| c.is_whitespace() || c == '"')
                        .unwrap_or(rest.len()),
                );
                keyword = word
                    .strip_suffix(':')
                    .filter(|keyword| !keyword.contains(':'));
            }
            statements.extend(keyword.map(|_| Statement::new(place())));
            let last = statements
                .last_mut()
                .with_context(|| format!("{}: this is not `keyword: value`", place()))?;
            last.words.push(keyword.unwrap_or(word).into());
        }
    }
    for statement in statements {
        match clauses.last_mut() {
            _ if statement.is("include") => {
                for path in files.included(statement.word(1))? {
                    parse_file(&path, files, depth + 1, clauses)
                        .with_context(|| format!("included at {}", statement.place))?;
                }
            }
            Some(clause) if !CLAUSES.contains(&statement.word(0)) => {
                // Notes show a clause by its name.
                clause
                    .words
                    .extend(statement.is("name").then(|| statement.word(1).into()));
                clause.block.push(statement);
            }
            _ => clauses.push(statement),
        }
    }
    Ok(())
}

pub fn convert(clauses: &[Statement], folder: &Path) -> Draft {
    let mut draft = Draft::default();
    let server = Vec::from_iter(clauses.all("server").into_iter().flat_map(Statement::open));
    let folder = folder.join(server.value("zonesdir").unwrap_or_default());
    read_server(&server, &folder, &mut draft.server);
    for key in clauses.all("key") {
        let [name, algorithm, secret] = ["name", "algorithm", "secret"]
            .map(|keyword| key.open().value(keyword).unwrap_or_default());
        draft.add_key(
            key,
            name,
            &format!("hmac-{}", algorithm.trim_start_matches("hmac-")),
            secret,
        );
    }
    let patterns = clauses
        .iter()
        .filter(|clause| clause.is("pattern"))
        .map(|pattern| (pattern.word(1), pattern))
        .collect();
    for zone in clauses.all("zone") {
        let (name, mut statements) = (zone.open().value("name").unwrap_or_default(), Vec::new());
        let table = expand(zone, &patterns, 0, &mut statements)
            .and_then(|()| read_zone(name, &statements, &folder, &draft));
        draft.add_zone(zone, name, table);
    }
    draft
}

fn expand<'c>(
    clause: &'c Statement,
    patterns: &HashMap<&str, &'c Statement>,
    depth: usize,
    all: &mut Vec<&'c Statement>,
) -> Result<(), &'static str> {
    clause.open().one("name");
    for statement in &clause.block {
        all.push(statement);
        if statement.is("include-pattern") {
            let pattern = patterns
                .get(statement.take().word(1))
                .filter(|_| depth < MAX_DEPTH && all.len() < MAX_STATEMENTS);
            expand(
                pattern.ok_or("one of its patterns is missing, or includes itself")?,
                patterns,
                depth + 1,
                all,
            )?;
        }
    }
    Ok(())
}

fn read_server(server: &[&Statement], folder: &Path, table: &mut Table) {
    let port = |keyword, usual| {
        server
            .value(keyword)
            .and_then(|port| port.parse().ok())
            .unwrap_or(usual)
    };
    let (usual, named) = (
        port("port", 53),
        [server.all("ip-address"), server.all("interface")].concat(),
    );
    let any = [
        IpAddr::from(Ipv4Addr::UNSPECIFIED),
        Ipv6Addr::UNSPECIFIED.into(),
    ]
    .map(|any| SocketAddr::new(any, usual));
    let mut listen = if named.is_empty() {
        any.to_vec()
    } else {
        Vec::new()
    };
    for statement in named {
        match peer(statement.word(1), usual) {
            Some(address) => listen.push(address),
            None => statement.leave("`listen` takes addresses"),
        }
    }
    let families = ["do-ip4", "do-ip6"].map(|keyword| server.flag(keyword) != Some(false));
    listen.retain(|address| families[usize::from(address.is_ipv6())]);
    if let Some((key, chain)) = server
        .value("tls-service-key")
        .zip(server.value("tls-service-pem"))
    {
        let tls_port = port("tls-port", 853);
        let secure = Vec::from_iter(listen.extract_if(.., |address| address.port() == tls_port));
        if !secure.is_empty() {
            table.addresses("listen-tls", &secure);
            table.path("certificate", &folder.join(chain));
            table.path("private-key", &folder.join(key));
        }
    }
    table.addresses("listen", &listen);
    table.number("threads", server.one("server-count"), 1..=1024);
    table.number("tcp-connections", server.one("tcp-count"), 1..=100_000);
    table.number("tcp-idle-timeout", server.one("tcp-timeout"), 1..=3600);
    table.number("max-udp-size", server.one("ipv4-edns-size"), 512..=4096);
    server
        .value("username")
        .filter(|user| !user.is_empty())
        .inspect(|user| table.text("user", user));
    for (key, hide) in [("identity", "hide-identity"), ("version", "hide-version")] {
        let text = server.value(key).filter(|text| text.len() <= 200);
        server
            .flag(hide)
            .filter(|&hides| hides)
            .map(|_| "")
            .or(text)
            .inspect(|text| table.text(key, text));
    }
    // NSD limits by default.
    match server.one("rrl-ratelimit") {
        None => table.raw("rate-limit", 200),
        limit => table.number(
            "rate-limit",
            limit.filter(|limit| limit.word(1) != "0"),
            1..=1_000_000,
        ),
    }
    if table.has("rate-limit") {
        table.number("rate-limit-slip", server.one("rrl-slip"), 0..=100);
    }
}

fn read_zone(
    name: &str,
    zone: &[&Statement],
    folder: &Path,
    draft: &Draft,
) -> Result<Table, &'static str> {
    let (mut table, queriers) = (Table::default(), zone.all("allow-query"));
    if !queriers.is_empty() && !admitted(&queriers, draft).plain.covers(&Addresses::all()) {
        return Err("not everybody may query it, and a zone here answers all who can reach it");
    }
    let peers = |keyword| {
        let mut peers = Vec::new();
        for statement in zone.all(keyword) {
            let first = 1 + usize::from(["AXFR", "UDP"].contains(&statement.word(1)));
            match peer(statement.word(first), 53).filter(|_| statement.words.len() == first + 2) {
                Some(address) => peers.push((
                    statement,
                    address,
                    Some(statement.word(first + 1)).filter(|&key| key != "NOKEY"),
                )),
                None => statement.leave("only an address with a key is; for TLS, see `tls-name`"),
            }
        }
        peers
    };
    if zone.iter().any(|statement| statement.is("request-xfr")) {
        draft.peers(&mut table, ["primaries", "key"], &peers("request-xfr"));
        table
            .has("primaries")
            .then_some(())
            .ok_or("none of its primaries is")?;
        table.list(
            "allow-notify",
            admitted(&zone.all("allow-notify"), draft).grants(""),
        );
    } else {
        table.path(
            "file",
            &zone_file(
                zone.value("zonefile").ok_or("it has no file")?,
                name,
                folder,
            ),
        );
    }
    table.list(
        "allow-transfer",
        admitted(&zone.all("provide-xfr"), draft).grants(""),
    );
    draft.peers(&mut table, ["notify", "notify-key"], &peers("notify"));
    Ok(table)
}

/// `BLOCKED` beats every other line, wherever it stands.
fn admitted(lines: &[&Statement], draft: &Draft) -> Admitted {
    let (mut admitted, mut open) = (Admitted::default(), Addresses::all());
    for line in lines {
        let (addresses, key) = (
            Addresses::parse(line.word(1)).filter(|_| line.words.len() == 3),
            line.word(2),
        );
        match (addresses, draft.key(key)) {
            (_, _) if key == "BLOCKED" => {
                let blocked = Addresses::parse(line.word(1).split('@').next().unwrap_or_default());
                if blocked.is_none() {
                    line.leave("what it blocks is not known, so nobody is admitted");
                }
                open = open.without(&blocked.unwrap_or_else(Addresses::all));
            }
            (Some(addresses), _) if key == "NOKEY" => {
                admitted.plain = admitted.plain.with(&addresses)
            }
            (Some(addresses), Some(key)) => {
                let known = admitted.keyed.entry(key).or_default();
                *known = known.with(&addresses);
            }
            _ => line.leave("only addresses without a port, and keys that are carried over, are"),
        }
    }
    admitted.within(&open)
}

/// `ADDRESS` or `ADDRESS@PORT`.
fn peer(text: &str, usual: u16) -> Option<SocketAddr> {
    let (address, port) = text
        .split_once('@')
        .map_or(Some((text, usual)), |(address, port)| {
            Some((address, port.parse().ok()?))
        })?;
    Some(SocketAddr::new(address.parse().ok()?, port))
}

fn zone_file(template: &str, name: &str, folder: &Path) -> PathBuf {
    let label = |from_top: usize| {
        name.trim_end_matches('.')
            .rsplit('.')
            .nth(from_top)
            .unwrap_or_default()
            .to_owned()
    };
    let letter = |at: usize| name.chars().nth(at).map(String::from).unwrap_or_default();
    let parts = [
        ("%s", name.into()),
        ("%1", letter(0)),
        ("%2", letter(1)),
        ("%3", letter(2)),
        ("%z", label(0)),
        ("%y", label(1)),
        ("%x", label(2)),
    ];
    folder.join(
        parts
            .iter()
            .fold(template.to_owned(), |path, (mark, part)| {
                path.replace(mark, part)
            }),
    )
}
