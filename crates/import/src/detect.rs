//! Whose configuration a file is, by its content.

use std::path::Path;

use anyhow::bail;
use zonecut_config::words;

use crate::files::Files;
use crate::statement::Statement;
use crate::{Origin, clauses, nsd, unbound};

/// How lines start in the files of other programs.
const OTHERS: [(&str, &[&str]); 8] = [
    ("zonecut itself", &["[server]", "[[zone]]", "[resolver]"]),
    (
        "PowerDNS",
        &[
            "launch=",
            "launch+=",
            "local-address=",
            "forward-zones=",
            "allow-from=",
            "incoming:",
            "recursor:",
        ],
    ),
    (
        "dnsmasq",
        &[
            "server=",
            "address=/",
            "domain-needed",
            "no-resolv",
            "dhcp-range=",
            "listen-address=",
            "bogus-priv",
        ],
    ),
    ("CoreDNS", &[".:53", ". {", "forward . "]),
    (
        "Knot Resolver",
        &[
            "net.listen(",
            "modules = {",
            "modules.load(",
            "policy.add(",
            "workers:",
            "network:",
        ],
    ),
    ("dnsdist", &["newServer(", "setLocal("]),
    ("a stub resolver", &["nameserver ", "[Resolve]"]),
    ("a zone", &["$ORIGIN", "$TTL"]),
];

const KNOT: [&str; 7] = [
    "- id:",
    "- domain:",
    "- target:",
    "listen:",
    "rundir:",
    "template:",
    "automatic-acl:",
];

/// Keywords that only one of the two has, or their starts.
const UNBOUND: &str = "access-control forward- stub- auth-zone local- num-threads do-udp do-tcp harden- root-hints \
    auto-trust-anchor trust-anchor module-config prefetch cache- msg-cache rrset-cache private- qname- \
    include-toplevel use-syslog do-daemonize do-not-query domain-insecure directory";
const NSD: &str = "zone pattern key server-count database xfrd rrl- ip4-only ip6-only tcp-count \
    log-only-syslog zonesdir zonelistfile";

pub fn origin(path: &Path) -> anyhow::Result<Origin> {
    let (text, shown) = (Files::new(path)?.read(path)?, words::path(path));
    let is_comment = |line: &&str| ["#", "//", "/*", "*"].iter().any(|it| line.starts_with(it));
    let lines = Vec::from_iter(
        text.lines()
            .map(str::trim)
            .filter(|it| !it.is_empty() && !is_comment(it)),
    );
    let has = |starts: &[&str]| {
        lines
            .iter()
            .any(|line| starts.iter().any(|it| line.starts_with(it)))
    };
    let first_word = |line: &&str| {
        line.split([' ', '\t', '{', '"'])
            .next()
            .unwrap_or_default()
            .to_owned()
    };
    let is_keyword = |word: &str| {
        word.strip_suffix(':').is_some_and(|it| {
            !it.is_empty() && it.bytes().all(|c| c.is_ascii_lowercase() || c == b'-')
        })
    };
    let bind = [
        "options", "zone", "view", "include", "acl", "logging", "key", "controls",
    ];
    if lines.is_empty()
        || lines
            .iter()
            .map(first_word)
            .any(|word| bind.contains(&&*word))
            && text.contains([';', '{'])
    {
        return Ok(Origin::Bind);
    }
    if let Some((name, _)) = OTHERS.iter().find(|(_, starts)| has(starts)) {
        bail!(
            "`{shown}` seems to be for {name}; only the configurations of BIND, NSD, Unbound and Knot can be imported"
        );
    }
    if has(&KNOT) {
        return Ok(Origin::Knot);
    }
    if !lines
        .first()
        .is_some_and(|line| is_keyword(&first_word(line)))
    {
        bail!(
            "`{shown}` is not a configuration of BIND, NSD, Unbound or Knot; if it is, say which with `--from`"
        );
    }
    let all = clauses::parse(
        &mut Files::new(path)?,
        &[nsd::CLAUSES, unbound::CLAUSES].concat(),
    )?;
    let statements = all.iter().flat_map(|it| {
        [it].into_iter()
            .chain(it.block.iter().filter(|_| it.is("server")))
    });
    let votes = |list: &str| {
        let is_in = |it: &&Statement| {
            list.split_ascii_whitespace()
                .any(|start| it.word(0).starts_with(start))
        };
        statements.clone().filter(is_in).count()
    };
    let is_called = |name| shown.to_lowercase().contains(name);
    match (votes(UNBOUND), votes(NSD)) {
        (0, 0) if is_called("unbound") => Ok(Origin::Unbound),
        (0, 0) if is_called("knot") => Ok(Origin::Knot),
        // Unbound has `ip-address` as well, but its users write `interface`.
        (0, 0) if is_called("nsd") || statements.clone().any(|it| it.is("ip-address")) => {
            Ok(Origin::Nsd)
        }
        (0, 0) => bail!("`{shown}` could be NSD's or Unbound's; say which with `--from`"),
        (unbound, nsd) if unbound > nsd => Ok(Origin::Unbound),
        _ => Ok(Origin::Nsd),
    }
}
