//! Unbound's local zones and data, and its views. Data becomes local names, and what a zone does
//! with the other names in it becomes a filter.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::net::IpAddr;

use zonecut_config::one_record;
use zonecut_wire::{NameBuf, RecordBuf, Rtype};
use zonecut_zonefile::Presentation;

use super::{Server, narrowest_first, network_of};
use crate::clients::Clients;
use crate::draft::Draft;
use crate::note::Effect;
use crate::statement::{Block, Statement};
use crate::table::Table;

/// For a record without one.
const TTL: &str = "3600";

pub fn read_all(
    clauses: &[Statement],
    server: &Server<'_>,
    resolver: &mut Table,
    draft: &mut Draft,
) {
    // A narrower network with a rule of its own has no view.
    let mut networks = BTreeMap::new();
    for rule in [
        server.all("access-control"),
        server.all("access-control-view"),
    ]
    .concat()
    {
        let view = rule.is("access-control-view").then(|| rule.word(2));
        networks.extend(network_of(rule).map(|network| (network, view)));
    }
    for view in clauses.all("view") {
        let block = &Vec::from_iter(view.open());
        let name = block.value("name").unwrap_or_default();
        let clients = narrowest_first(
            networks
                .iter()
                .map(|(&network, &own)| (network, own == Some(name))),
        );
        if clients.is_nobody() {
            view.take()
                .change("is left out, since no `access-control-view` names it");
            continue;
        }
        let is_own = |it: &&Statement| it.word(0).starts_with("local-");
        if block.flag("view-first") != Some(true)
            && block.iter().any(is_own)
            && server.iter().any(is_own)
        {
            view.lose("also has the server's own local names here, as with `view-first`");
        }
        let label = draft.label("view", name);
        let mut table = Table::named(&label);
        table.clients("clients", &clients);
        read(block, Some(&label), &mut table, draft);
        draft.views.push(table);
    }
    read(server, None, resolver, draft);
}

fn read(block: &[&Statement], view: Option<&str>, table: &mut Table, draft: &mut Draft) {
    let mut zones = HashMap::<NameBuf, (&Statement, &str)>::new();
    for zone in block.all("local-zone") {
        match zone.word(1).parse() {
            Ok(name) => _ = zones.entry(name).or_insert((zone, zone.word(2))),
            Err(_) => zone.leave("its name is not valid"),
        }
    }
    let above = |name: &NameBuf| {
        Vec::from_iter(
            name.name()
                .ancestry()
                .filter_map(|it| zones.get_key_value(&it.to_buf())),
        )
    };
    let (mut records, mut kinds) = (Vec::new(), HashMap::new());
    for (statement, record) in data(block) {
        let is_alias = record.rtype == Rtype::CNAME;
        let clashes = kinds
            .insert(record.owner.clone(), is_alias)
            .is_some_and(|other| other || is_alias);
        let line = Presentation::new(record.record()).to_string();
        match above(&record.owner).first() {
            _ if clashes || record.rtype == Rtype::DNAME => {
                statement.leave("an alias must stand alone, and a DNAME needs a zone")
            }
            Some((_, (_, kind))) if kind.starts_with("always_") => {}
            Some(&(name, (_, "redirect" | "inform_redirect"))) if *name == record.owner => {
                records.extend([format!("*.{}", line.trim_start_matches('.')), line])
            }
            _ => records.push(line),
        }
    }
    if !records.is_empty() {
        draft.note(
            Effect::Changed,
            "`local-data` is for queries with RD, each address there gets a reverse name, and an alias is followed",
        );
    }
    table.texts("records", records);

    // The nearest zone decides, so those within others come first.
    let owners = HashSet::<_>::from_iter(kinds.keys());
    let action_of = |name: &NameBuf, kind: &str| match kind {
        "static" | "always_nxdomain" => "nxdomain",
        "refuse" | "always_refuse" => "refuse",
        "deny" | "always_deny" | "inform_deny" => "drop",
        "always_null" => "null",
        "always_nodata" => "nodata",
        "redirect" | "inform_redirect" if !owners.contains(name) => "nodata",
        _ => "allow",
    };
    let mut filters = BTreeMap::<_, Vec<_>>::new();
    for (name, &(zone, kind)) in &zones {
        let action = action_of(name, kind);
        let outer = Vec::from_iter(
            above(name)
                .into_iter()
                .skip(1)
                .map(|(name, it)| action_of(name, it.1)),
        );
        if above(name)
            .iter()
            .skip(1)
            .any(|(name, it)| it.1.ends_with("redirect") && owners.contains(name))
        {
            zone.lose("gets the records of the `redirect` zone above it");
        }
        match kind {
            "typetransparent" | "block_a" | "noview" => zone.lose("is taken as `transparent`"),
            "inform" | "inform_deny" | "inform_redirect" => {
                zone.lose("is not logged by itself; set `query-log`")
            }
            _ => {}
        }
        match (action, is_host(name)) {
            ("allow", _) if view.is_none() && outer.iter().all(|it| *it == "allow") => {}
            (_, true) if !name.name().is_root() => filters
                .entry((Reverse(outer.len()), action))
                .or_default()
                .push(name),
            _ if name.name().is_root() && action != "allow" => {
                let key = view.map_or("allow", |_| "allow-recursion");
                table.clients(key, &Clients::default());
                zone.lose("refuses its clients all names, even those with rules of their own");
            }
            _ => zone.leave("a filter has only the names of hosts"),
        }
    }
    // In a static zone, a name exists if one below it has records.
    let is_empty = |name: &NameBuf| {
        let is_static = above(name).first().is_some_and(|it| it.1.1 == "static");
        is_static && is_host(name) && !name.name().is_root() && !owners.contains(name)
    };
    let ancestors = owners.iter().flat_map(|it| it.name().ancestry());
    let empty = BTreeSet::from_iter(ancestors.map(|it| it.to_buf()).filter(is_empty));
    if !empty.is_empty() {
        let mut filter = Table::named(draft.label("filter", "local-empty"));
        filter.text("action", "nodata");
        filter.texts("views", view);
        filter.texts("names", empty.iter().map(|it| format!("={it}")));
        draft.filters.push(filter);
    }
    for ((_, action), mut names) in filters {
        let mut filter = Table::named(draft.label("filter", &format!("local-{action}")));
        names.sort();
        filter.text("action", action);
        filter.texts("views", view);
        filter.texts("names", names);
        draft.filters.push(filter);
    }
}

/// Whether a filter can have it.
fn is_host(name: &NameBuf) -> bool {
    let suits = |it: u8| it.is_ascii_alphanumeric() || b"-_.".contains(&it);
    let top = name.name().labels().last();
    name.to_string().bytes().all(suits) && top.is_some_and(|it| !it.iter().all(u8::is_ascii_digit))
}

/// Served zones come before local names and filters here.
pub fn name_hidden(clauses: &[Statement], draft: &Draft) {
    let is_local = |it: &&Statement| it.is("local-zone") || it.is("local-data");
    for statement in clauses.iter().flat_map(|it| &it.block).filter(is_local) {
        let owner = statement.word(1).split_whitespace().next();
        let is_served = |name: NameBuf| {
            let mut above = name.name().ancestry();
            above.any(|it| draft.has_zone(&it.to_string(), None))
        };
        let has_effect = !["nodefault", "transparent"].contains(&statement.word(2));
        if has_effect && owner.and_then(|it| it.parse().ok()).is_some_and(is_served) {
            statement.lose("has no effect within an `auth-zone`; change the zone itself");
        }
    }
}

fn data<'c>(block: &'c [&Statement]) -> Vec<(&'c Statement, RecordBuf)> {
    let mut all = Vec::new();
    for statement in block
        .iter()
        .filter(|it| it.is("local-data") || it.is("local-data-ptr"))
    {
        let text = statement.take().word(1).trim();
        let (first, rest) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
        let text = match (
            first.parse::<IpAddr>(),
            Vec::from_iter(rest.split_whitespace()).split_last(),
        ) {
            (Ok(address), Some((name, more))) if statement.is("local-data-ptr") => {
                format!("{} {} PTR {name}", reverse(address), more.join(" "))
            }
            _ => text.to_owned(),
        };
        // With a TTL of its own, it cannot be read with a second one.
        let with_ttl = text.replacen(char::is_whitespace, &format!(" {TTL} "), 1);
        match one_record(&with_ttl).or_else(|error| one_record(&text).map_err(|_| error)) {
            Ok(record) => all.push((*statement, record)),
            Err((cause, _)) => statement.leave(&cause),
        }
    }
    all
}

fn reverse(address: IpAddr) -> String {
    match address {
        IpAddr::V4(it) => {
            it.octets()
                .iter()
                .rev()
                .map(|it| format!("{it}."))
                .collect::<String>()
                + "in-addr.arpa."
        }
        IpAddr::V6(it) => {
            format!("{:032x}", it.to_bits())
                .chars()
                .rev()
                .flat_map(|it| [it, '.'])
                .collect::<String>()
                + "ip6.arpa."
        }
    }
}
