//! Unbound's forward, stub, authoritative and policy zones.

use std::net::SocketAddr;
use std::path::Path;

use zonecut_wire::NameBuf;

use super::Server;
use crate::addresses::{Addresses, peer};
use crate::clients::Clients;
use crate::draft::Draft;
use crate::note::{ALL_REVERSE, Effect};
use crate::statement::{Block, Statement};
use crate::table::Table;

pub fn read_forwards(clauses: &[Statement], server: &Server<'_>, resolver: &mut Table) {
    let is_set = |block: &[&Statement], start: &str| {
        ["tls", "ssl"]
            .iter()
            .any(|it| block.flag(&format!("{start}{it}-upstream")) == Some(true))
    };
    let is_all_secure = is_set(server, "");
    let is_lifted = |it: &&Statement| {
        it.is("local-zone")
            && it.word(1).contains(".arpa")
            && ["nodefault", "transparent"].contains(&it.word(2))
    };
    let has_reverse =
        server.flag("unblock-lan-zones") == Some(true) || server.iter().any(is_lifted);
    for (kind, zone) in ["forward", "stub"].iter().flat_map(|kind| {
        clauses
            .all(&format!("{kind}-zone"))
            .into_iter()
            .map(move |it| (*kind, it))
    }) {
        let block = &Vec::from_iter(zone.open());
        let is_secure = is_set(block, &format!("{kind}-")) || is_all_secure;
        let mut servers = Vec::<(SocketAddr, Option<&str>)>::new();
        for line in block.all(&format!("{kind}-addr")) {
            let (address, name) = line
                .word(1)
                .split_once('#')
                .map_or((line.word(1), None), |(it, name)| (it, Some(name)));
            match peer(address, if name.is_some() { 853 } else { 53 }) {
                Some(address) if resolver.has(if address.is_ipv4() { "ipv4" } else { "ipv6" }) => {}
                Some(address) => servers.push((address, name.filter(|_| is_secure))),
                None => line.leave("it is not an address"),
            }
        }
        let name = block
            .value("name")
            .and_then(|it| it.parse::<NameBuf>().ok());
        let Some((name, &(first, host))) = name.zip(servers.first()) else {
            zone.leave("it has no name, or no address to ask");
            continue;
        };
        block
            .all(&format!("{kind}-host"))
            .iter()
            .for_each(|it| it.change("is left out, and the addresses beside it are asked"));
        let mut forward = Table::named(&name);
        let usual = host.map_or(first.ip().to_string(), String::from);
        forward.texts(
            "servers",
            servers.iter().map(|(address, host)| {
                match host.map_or(address.ip().to_string(), String::from) {
                    host if is_secure && host != usual => format!("{address}#{host}"),
                    _ => address.to_string(),
                }
            }),
        );
        if is_secure {
            forward.text("tls-name", usual);
            if servers.iter().any(|it| it.1.is_none()) {
                zone.change("needs a certificate for the address of each server that has no name, where Unbound takes any");
            }
            let bundle = server
                .iter()
                .rfind(|it| it.is("tls-cert-bundle"))
                .map(|it| Path::new(it.word(1)));
            bundle
                .filter(|it| {
                    it.is_file() && !it.starts_with("/etc/ssl") && !it.starts_with("/etc/pki")
                })
                .inspect(|it| forward.path("tls-ca", it));
        } else if kind == "stub" {
            forward.raw("stub", true);
        }
        if block.flag(&format!("{kind}-first")) == Some(true) {
            forward.raw(
                "fallback",
                if is_secure { "\"clear-text\"" } else { "true" },
            );
        }
        if name.name().is_root() && has_reverse {
            forward.raw("private-reverse", true);
            let lifted = server.iter().copied().find(is_lifted);
            lifted.inspect(|it| it.change(ALL_REVERSE));
        }
        resolver.add_forward(forward);
    }
}

pub fn read_served(clauses: &[Statement], folder: &Path, resolver: &mut Table, draft: &mut Draft) {
    for zone in clauses
        .iter()
        .filter(|it| it.is("auth-zone") || it.is("rpz"))
    {
        let (block, is_policy) = (zone.open(), zone.is("rpz"));
        let name = block.value("name").unwrap_or_default();
        let primaries = [block.all("primary"), block.all("master")].concat();
        let peers = Vec::from_iter(
            primaries
                .iter()
                .filter_map(|&it| Some((it, peer(it.word(1), 53)?, None))),
        );
        let is_shown = block.flag("for-downstream").unwrap_or(!is_policy);
        if !is_policy && !is_shown && block.flag("for-upstream") == Some(false) {
            zone.take()
                .remark(Effect::Harmless, "is not needed, since nothing asks it");
            continue;
        }
        if name == "." && !is_shown {
            let is_forwarded = resolver
                .forwards
                .iter()
                .any(|it| it.get("name") == Some("\".\""));
            if !resolver.has("dnssec") && !resolver.has("trust-anchors") && !is_forwarded {
                resolver.raw("local-root", true);
            }
            zone.take().change(
                "is `local-root` here, which needs validation and asks the servers in the hints",
            );
            continue;
        }
        let (mut table, file) = (
            Table::default(),
            block.value("zonefile").filter(|it| !it.is_empty()),
        );
        draft.peers(&mut table, "primaries", &peers);
        let mut senders = Clients::default();
        (block
            .all("allow-notify")
            .iter()
            .filter_map(|it| Addresses::parse(it.word(1))))
        .for_each(|it| senders.add(&it, None, false));
        match (table.has("primaries"), file) {
            (true, _) => table.list("allow-notify", senders.entries("")),
            (false, Some(file)) => table.path("file", &folder.join(file)),
            _ => {}
        }
        if peers.is_empty() && (!primaries.is_empty() || block.has("url")) {
            block.all("url");
            zone.lose(
                "is not fetched, since only addresses of primaries are; keep its file current",
            );
        }
        if is_policy {
            table.clients("allow-query", &Clients::default());
        } else if !is_shown {
            zone.remark(Effect::Changed, "is answered with authority");
        }
        let table = Some(table)
            .filter(|it| it.has("primaries") || it.has("file"))
            .ok_or("it has no file and no primary's address");
        if draft.add_zone(zone, name, None, table) && is_policy {
            let mut filter = Table::named(draft.label("filter", name));
            filter.text("zone", name);
            match block.value("rpz-action-override") {
                None => {}
                Some("disabled") => filter.raw("log-only", true),
                Some("passthru") => filter.text("action", "allow"),
                Some(action @ ("nxdomain" | "nodata" | "drop")) => filter.text("action", action),
                Some(_) => {
                    zone.lose("blocks its names with NXDOMAIN, and not with an alias");
                    filter.text("action", "nxdomain");
                }
            }
            draft.filters.push(filter);
        }
    }
}
