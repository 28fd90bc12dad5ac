//! What the statements of an `nsd.conf` become.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use crate::addresses::{Addresses, peer, place, without_covered};
use crate::clients::Clients;
use crate::draft::{Draft, Peer};
use crate::files::{Files, MAX_DEPTH};
use crate::note::{Effect, Words};
use crate::statement::{Block, Statement};
use crate::table::Table;

pub const CLAUSES: &[&str] = &[
    "server",
    "zone",
    "pattern",
    "key",
    "remote-control",
    "tls-auth",
    "dnstap",
    "verify",
];

pub const WORDS: Words = Words {
    harmless: "pattern tls-auth verbosity debug-mode database difffile pidfile xfrdfile xfrdir xfrd-* zonefiles-* \
        ip-transparent ip-freebind reuseport send-buffer-size receive-buffer-size tcp-query-count tcp-mss \
        outgoing-tcp-mss tcp-reject-overflow ipv6-edns-size log-time-ascii log-only-syslog minimal-responses \
        refuse-any rrl-size cpu-affinity server-* zonestats allow-axfr-fallback notify-retry multi-master-check \
        multi-primary-check store-ixfr create-ixfr ixfr-* size-limit-xfr cookie-secret-file drop-updates \
        confine-to-zone=no tls-cert-bundle tls-service-* tls-port verify-zone=no statistics=0 chroot=none",
    others: &[
        (
            Effect::Changed,
            "remote-control",
            "the `zonecut` command uses a socket in the state folder",
        ),
        (
            Effect::Changed,
            "logfile",
            "the log goes to standard error, and so to the journal",
        ),
        (Effect::Changed, "statistics", "set `metrics`"),
        (
            Effect::Changed,
            "chroot",
            "the server confines itself with Landlock",
        ),
        (
            Effect::Changed,
            "rrl-*",
            "one limit holds for all kinds of reply, for each /24 and /56",
        ),
        (
            Effect::Changed,
            "max-refresh-time min-refresh-time max-retry-time min-retry-time min-expire-time",
            "the zone's own timers hold",
        ),
        (
            Effect::Changed,
            "answer-cookie cookie-secret",
            "cookies are answered, with a secret of this server's own",
        ),
    ],
};

/// How many statements a zone may have, with those of its patterns.
const MAX_STATEMENTS: usize = 10_000;

type Patterns<'c> = HashMap<&'c str, &'c Statement>;

pub fn convert(clauses: &[Statement], files: &mut Files, draft: &mut Draft) {
    let server = Vec::from_iter(clauses.all("server").into_iter().flat_map(Statement::open));
    let folder = files
        .folder
        .join(server.value("zonesdir").unwrap_or_default());
    read_server(&server, &folder, &mut draft.server);
    read_tap(clauses, &mut draft.server);
    for key in clauses.all("key") {
        let [name, algorithm, secret] =
            ["name", "algorithm", "secret"].map(|it| key.open().value(it));
        draft.add_key(
            key,
            name.unwrap_or_default(),
            algorithm.unwrap_or("sha256"),
            secret.unwrap_or_default(),
        );
    }
    let patterns = clauses.iter().filter(|clause| clause.is("pattern"));
    let patterns: Patterns<'_> = patterns.map(|pattern| (pattern.word(1), pattern)).collect();
    let add = |draft: &mut Draft, blamed: &Statement, name: &str, clause: Option<&Statement>| {
        let mut statements = Vec::new();
        let clause = clause.ok_or("its pattern is missing");
        let table = (clause.and_then(|clause| expand(clause, &patterns, 0, &mut statements)))
            .and_then(|()| read_zone(name, &statements, clauses, &folder, draft));
        draft.add_zone(blamed, name, None, table);
    };
    for zone in clauses.all("zone") {
        add(
            draft,
            zone,
            zone.open().value("name").unwrap_or_default(),
            Some(zone),
        );
    }
    let (named, usual) = (server.one("zonelistfile"), Statement::default());
    let path = folder.join(named.map_or("/var/lib/nsd/zone.list", |it| it.word(1)));
    let list = match path.is_file().then(|| files.read(&path)) {
        Some(Ok(text)) => text,
        Some(Err(error)) => {
            return draft.note(
                Effect::Lost,
                &format!("the zones in `zonelistfile` are lost: {error:#}"),
            );
        }
        None => return,
    };
    for line in list
        .lines()
        .map(|line| Vec::from_iter(line.split_whitespace()))
    {
        if let ["add", name, pattern] = line[..] {
            let count = draft.zones.len();
            add(draft, &usual, name, patterns.get(pattern).copied());
            if draft.zones.len() == count {
                draft.note(
                    Effect::Lost,
                    &format!("the zone {name} in `zonelistfile` is not carried over"),
                );
            }
        }
    }
}

fn expand<'c>(
    clause: &'c Statement,
    patterns: &Patterns<'c>,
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
            .and_then(|it| it.parse().ok())
            .unwrap_or(usual)
    };
    let (usual, named) = (
        port("port", 53),
        [server.all("ip-address"), server.all("interface")].concat(),
    );
    let mut listen = Vec::from_iter(
        ["0.0.0.0", "[::]"]
            .iter()
            .filter(|_| named.is_empty())
            .map(|it| format!("{it}:{usual}")),
    );
    for statement in named {
        match place(statement.word(1), usual) {
            Some(place) => listen.push(place),
            None => statement.leave("it is neither an address nor an interface"),
        }
    }
    let is_on = |own, other| (server.flag(own) != Some(false)) & (server.flag(other) != Some(true));
    let (has_ipv4, has_ipv6) = (is_on("do-ip4", "ip6-only"), is_on("do-ip6", "ip4-only"));
    listen.retain(|it| {
        if it.starts_with('[') {
            has_ipv6
        } else {
            has_ipv4
        }
    });
    if let Some((key, chain)) = server
        .value("tls-service-key")
        .zip(server.value("tls-service-pem"))
    {
        let end = format!(":{}", port("tls-port", 853));
        table.texts(
            "listen-tls",
            Vec::from_iter(listen.extract_if(.., |it| it.ends_with(&end))),
        );
        if table.has("listen-tls") {
            table.path("certificate", &folder.join(chain));
            table.path("private-key", &folder.join(key));
        }
    }
    table.texts("listen", without_covered(listen));
    table.path("include-dir", folder);
    table.number("threads", server.one("server-count"), 1..=1024);
    table.number("tcp-connections", server.one("tcp-count"), 1..=100_000);
    table.number("tcp-idle-timeout", server.one("tcp-timeout"), 1..=3600);
    table.number("max-udp-size", server.one("ipv4-edns-size"), 512..=4096);
    read_names(server, table);
    if server.flag("round-robin") != Some(true) {
        table.raw("rotate", false);
    }
    // NSD limits by default.
    match server.one("rrl-ratelimit") {
        None => table.raw("rate-limit", 200),
        limit => table.number(
            "rate-limit",
            limit.filter(|it| it.word(1) != "0"),
            1..=1_000_000,
        ),
    }
    if table.has("rate-limit") {
        table.number("rate-limit-slip", server.one("rrl-slip"), 0..=100);
    }
}

/// The server's user, and what it says of itself. Unbound has the same words.
pub fn read_names(server: &[&Statement], table: &mut Table) {
    (server.value("username").filter(|user| !user.is_empty()))
        .inspect(|user| table.text("user", user));
    for (key, hide) in [("identity", "hide-identity"), ("version", "hide-version")] {
        let text = server
            .value(key)
            .filter(|text| (1..=200).contains(&text.len()));
        let hidden = server.flag(hide).filter(|&hides| hides).map(|_| "");
        hidden.or(text).inspect(|text| table.text(key, text));
    }
    if let Some(nsid) = server.one("nsid").filter(|it| !it.word(1).is_empty()) {
        match nsid
            .word(1)
            .strip_prefix("ascii_")
            .filter(|it| it.len() <= 200 && !table.has("identity"))
        {
            Some(text) => table.text("identity", text),
            None => nsid.change("is `identity` here, which also answers `id.server`"),
        }
    }
}

/// The `dnstap` clause, which Unbound has too.
pub fn read_tap(clauses: &[Statement], table: &mut Table) {
    for tap in clauses
        .all("dnstap")
        .into_iter()
        .filter(|it| it.block.flag("dnstap-enable") == Some(true))
    {
        match tap
            .block
            .value("dnstap-socket-path")
            .filter(|it| !it.is_empty())
        {
            Some(path) => {
                table.text("dnstap-socket", path);
                tap.change("has each client's request and its reply, and no others");
            }
            None => tap.leave("only a socket's path is"),
        }
    }
}

fn read_zone(
    name: &str,
    zone: &[&Statement],
    clauses: &[Statement],
    folder: &Path,
    draft: &mut Draft,
) -> Result<Table, &'static str> {
    let mut table = Table::default();
    let role = zone.value("catalog");
    if zone.has("request-xfr") {
        let lines = zone.all("request-xfr");
        // The name of a `tls-auth` may follow the key.
        let auth = |line: &Statement| line.words.get(3 + usize::from(has_mode(line))).cloned();
        let secure = lines.iter().find_map(|line| auth(line));
        let (kept, others): (Vec<_>, Vec<_>) =
            lines.into_iter().partition(|line| auth(line) == secure);
        others
            .iter()
            .for_each(|it| it.leave("all of a zone's primaries must be asked in the same way"));
        draft.peers(
            &mut table,
            "primaries",
            &peers(kept, if secure.is_some() { 853 } else { 53 }),
        );
        table
            .has("primaries")
            .then_some(())
            .ok_or("none of its primaries is")?;
        if let Some(secure) = secure {
            let auth = clauses
                .iter()
                .find(|it| it.is("tls-auth") && it.word(1) == secure);
            let name = auth.and_then(|it| it.block.value("auth-domain-name"));
            table.text("tls-name", name.ok_or("its `tls-auth` is missing")?);
        }
        table.list(
            "allow-notify",
            admitted(&zone.all("allow-notify"), draft).entries(""),
        );
        zone.one("zonefile")
            .inspect(|it| it.remark(Effect::Harmless, "is not read; the zone is fetched anew"));
        if role == Some("consumer") {
            table.text("catalog", "consumer");
            zone.one("catalog-member-pattern").inspect(|it| {
                it.lose("is not used; the members have the catalog's own settings and access lists")
            });
        }
    } else if role == Some("producer") {
        table.text("catalog", "producer");
    } else {
        let file = zone.value("zonefile").filter(|it| !it.is_empty());
        table.path(
            "file",
            &zone_file(file.ok_or("it has no file")?, name, folder),
        );
        zone.all("allow-notify");
    }
    zone.value("catalog-producer-zone")
        .inspect(|it| table.text("member-of", it));
    if zone.has("allow-query") {
        table.clients("allow-query", &admitted(&zone.all("allow-query"), draft));
    }
    table.list(
        "allow-transfer",
        admitted(&zone.all("provide-xfr"), draft).entries(""),
    );
    draft.peers(&mut table, "notify", &peers(zone.all("notify"), 53));
    let sources = zone.all("outgoing-interface");
    for key in ["notify-source", "transfer-source"]
        .into_iter()
        .filter(|_| !sources.is_empty())
    {
        let before = draft.server.get(key).map(String::from);
        draft.server.texts(
            key,
            sources
                .iter()
                .filter_map(|it| Some(peer(it.word(1), 0)?.ip())),
        );
        if before.is_some_and(|it| Some(&*it) != draft.server.get(key)) {
            sources[0].lose("holds for all zones here, and others have had another");
        }
    }
    Ok(table)
}

fn has_mode(line: &Statement) -> bool {
    ["AXFR", "UDP"].contains(&line.word(1))
}

fn peers(lines: Vec<&Statement>, port: u16) -> Vec<Peer<'_>> {
    let mut peers = Vec::new();
    for line in lines {
        let first = 1 + usize::from(has_mode(line));
        match peer(line.word(first), port) {
            Some(address) => peers.push((
                line,
                address,
                Some(line.word(first + 1)).filter(|&key| key != "NOKEY"),
            )),
            None => line.leave("it has no address"),
        }
    }
    peers
}

/// `BLOCKED` beats every other line, wherever it stands.
fn admitted(lines: &[&Statement], draft: &Draft) -> Clients {
    let (mut blocked, mut admitted) = (Clients::default(), Clients::default());
    for line in lines {
        let (addresses, key) = (
            Addresses::parse(line.word(1)).filter(|_| line.words.len() == 3),
            line.word(2),
        );
        match (addresses, draft.key(key)) {
            (_, _) if key == "BLOCKED" => {
                let addresses =
                    Addresses::parse(line.word(1).split('@').next().unwrap_or_default());
                if addresses.is_none() {
                    line.leave("what it blocks is not known, so nobody is admitted");
                }
                blocked.add(&addresses.unwrap_or_else(Addresses::all), None, true);
            }
            (Some(addresses), _) if key == "NOKEY" => admitted.add(&addresses, None, false),
            (Some(addresses), Some(key)) => admitted.add(&addresses, Some(&key), false),
            _ => line.leave("only addresses without a port, and keys that are carried over, are"),
        }
    }
    Clients([blocked.0, admitted.0].concat())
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
