//! Knot's zones, with their templates, remotes, access lists and policies.

use std::path::Path;

use zonecut_wire::{NameBuf, Rtype};

use super::{Knot, STORAGE, values};
use crate::addresses::{Addresses, peer};
use crate::clients::Clients;
use crate::draft::Peer;
use crate::note::{Effect, SERIAL_APART};
use crate::statement::{Block, Statement};
use crate::table::{Table, quoted, seconds};

const DAY: u64 = 86_400;

impl<'c> Knot<'c, '_> {
    pub(super) fn read_zone(&mut self, zone: &'c Statement, folder: &Path) {
        let own = Vec::from_iter(zone.open());
        let template = self.item(
            "template",
            zone.block.value("template").unwrap_or("default"),
        );
        let (replaced, inherited): (Vec<_>, Vec<_>) = template
            .into_iter()
            .flatten()
            .partition(|it| own.has(it.word(0)));
        replaced.iter().for_each(|it| _ = it.take());
        let block = &[inherited, own].concat();
        let table = self.zone(zone, block, folder);
        let is_signed = table.as_ref().is_ok_and(|it| it.has("sign"));
        if self.draft.add_zone(zone, zone.word(1), None, table) && is_signed {
            self.draft
                .add_keys(zone, zone.word(1), None, self.keys.clone());
        }
    }

    fn zone(
        &self,
        zone: &'c Statement,
        block: &[&'c Statement],
        folder: &Path,
    ) -> Result<Table, &'static str> {
        let name: NameBuf = zone.word(1).parse().map_err(|_| "its name is not valid")?;
        let (mut table, role) = (Table::default(), block.value("catalog-role"));
        let [primaries, notified] =
            ["master", "notify"].map(|key| self.peers(zone, &values(block, key)));
        let is_automatic = self.server.flag("automatic-acl") == Some(true);
        let (storage, file, load) = (
            block.value("storage"),
            block.value("file"),
            block.value("zonefile-load"),
        );
        if !values(block, "master").is_empty() {
            self.draft.peers(&mut table, "primaries", &primaries);
            table
                .has("primaries")
                .then_some(())
                .ok_or("none of its primaries is")?;
            table.list("allow-notify", self.grants(block, "notify", &name, &[]));
            if role == Some("interpret") {
                table.text("catalog", "consumer");
            }
        } else if role == Some("generate") {
            table.text("catalog", "producer");
            table.clients("allow-query", &Clients::default());
        } else {
            let file = file_name(file.unwrap_or("%s.zone"), &name)
                .ok_or("its file has a pattern other than `%s`")?;
            table.path("file", &folder.join(storage.unwrap_or(STORAGE)).join(file));
            table.list("allow-update", self.grants(block, "update", &name, &[]));
            if load == Some("difference-no-serial") {
                let policy = block.value("serial-policy").unwrap_or("increment");
                table.text(
                    "serial",
                    if policy == "dateserial" {
                        "date"
                    } else {
                        policy
                    },
                );
            }
            let is_unsynced =
                load == Some("none") || block.value("zonefile-sync").is_some_and(|it| it != "0");
            match (table.has("allow-update") || load == Some("none"), is_unsynced) {
                (true, true) => zone.lose("may have changes in the journal that its file lacks; run `knotc -f zone-flush`"),
                (true, false) => zone.change("keeps its updates in the state folder; run `knotc zone-flush` just before the move"),
                _ => {}
            }
        }
        block
            .value("catalog-zone")
            .filter(|_| role == Some("member"))
            .inspect(|it| table.text("member-of", it));
        if table.has("member-of") {
            table.texts("member-groups", block.value("catalog-group"));
        }
        table.list(
            "allow-transfer",
            self.grants(
                block,
                "transfer",
                &name,
                if is_automatic { &notified } else { &[] },
            ),
        );
        self.draft.peers(&mut table, "notify", &notified);
        if block.flag("dnssec-signing") == Some(true) && !table.has("catalog") {
            self.read_policy(
                block.value("dnssec-policy").unwrap_or("default"),
                &mut table,
            );
        }
        for line in block.all("module") {
            line.values()
                .for_each(|module| self.read_zone_module(line, module, &mut table));
        }
        if let Some(line) = block.one("catalog-template") {
            self.read_members(line, block, &mut table);
        }
        let is_synced = block.value("zonefile-sync").is_none_or(|it| it == "0");
        if (table.has("sign") || table.has("serial")) && (!is_synced || table.has("primaries")) {
            zone.lose(SERIAL_APART);
        }
        Ok(table)
    }

    /// Members have the catalog's own settings here, so it must not admit more than their template.
    fn read_members(&self, line: &Statement, block: &[&'c Statement], table: &mut Table) {
        line.lose("gives the catalog and its members the same settings, so that whoever may ask about them may read it");
        for id in line.values() {
            let template = self
                .all
                .iter()
                .find(|it| it.is("template") && it.word(1) == id);
            let lines = Vec::from_iter(template.into_iter().flat_map(|it| &it.block));
            if values(&lines, "acl") != values(block, "acl") {
                table.clients("allow-transfer", &Clients::default());
            }
            for module in values(&lines, "module") {
                self.read_zone_module(line, module, table);
            }
        }
    }

    fn read_zone_module(&self, line: &Statement, module: &str, table: &mut Table) {
        match module.split_once('/').unwrap_or((module, "")) {
            ("mod-queryacl", id) => {
                let mut clients = self.askers(line, id);
                // The server's own list holds as well.
                for module in values(&Vec::from_iter(self.usual_template()), "global-module") {
                    if let Some(id) = module.strip_prefix("mod-queryacl/") {
                        clients = clients.within(&self.askers(line, id)).0;
                    }
                }
                table.clients("allow-query", &clients);
            }
            (kind @ ("mod-stats" | "mod-cookies"), _) => {
                line.change(&format!("has {kind}, which is for the whole server here"))
            }
            (kind, _) => line.lose(&format!("loses {kind}")),
        }
    }

    /// The servers that these remotes and groups of remotes stand for.
    fn peers(&self, blamed: &'c Statement, ids: &[&'c str]) -> Vec<Peer<'c>> {
        let members = |id: &&'c str| {
            self.item("remotes", id)
                .map_or(vec![*id], |group| values(&group, "remote"))
        };
        let mut all = Vec::new();
        for id in ids.iter().flat_map(members) {
            let remote = self.item("remote", id).unwrap_or_default();
            let key = values(&remote, "key").first().copied();
            let addresses = Vec::from_iter(
                values(&remote, "address")
                    .iter()
                    .filter_map(|it| peer(it, 53)),
            );
            if addresses.is_empty()
                || ["quic", "tls"]
                    .iter()
                    .any(|it| remote.flag(it) == Some(true))
            {
                blamed.lose(&format!(
                    "loses the remote {id}, which has no address or is encrypted; see `tls-name`"
                ));
                continue;
            }
            all.extend(addresses.into_iter().map(|address| (blamed, address, key)));
        }
        all
    }

    /// The entries of the zone's lists that have this action, and then those for `peers`.
    fn grants(
        &self,
        block: &[&'c Statement],
        action: &str,
        zone: &NameBuf,
        peers: &[Peer<'c>],
    ) -> Vec<String> {
        let (mut denied, mut all) = (Clients::default(), Vec::new());
        let mut add = |clients: Clients, denies: bool, more: &str| match denies {
            true => denied.0.extend(clients.0),
            false => all.extend(Clients([denied.0.clone(), clients.0].concat()).entries(more)),
        };
        for id in values(block, "acl") {
            let Some(rule) = self.all.iter().find(|it| it.is("acl") && it.word(1) == id) else {
                continue;
            };
            let lines = &Vec::from_iter(rule.open());
            // A rule without an action keeps its clients from all.
            let actions = values(lines, "action");
            let denies = lines.flag("deny") == Some(true) || actions.is_empty();
            let (clients, scope) = (self.senders(rule, lines, denies), scope(lines, zone));
            match scope {
                _ if !(actions.contains(&action) || actions.is_empty()) => {}
                Some(scope) if action == "update" && !denies => add(clients, false, &scope),
                None if action == "update" && !denies => {
                    rule.lose("admits nobody to updates, since its owners cannot be said here")
                }
                scope => {
                    if action == "update" && scope.is_none_or(|it| !it.is_empty()) {
                        rule.lose(
                            "denies its senders all updates, and not only those that it names",
                        );
                    }
                    add(clients, denies, "")
                }
            }
        }
        add(self.clients_of(peers, false), false, "");
        all
    }

    fn senders(&self, rule: &'c Statement, lines: &[&'c Statement], denies: bool) -> Clients {
        let (addresses, keys) = (values(lines, "address"), values(lines, "key"));
        let mut clients = self.clients_of(&self.peers(rule, &values(lines, "remote")), denies);
        if lines.has("remote") {
            return clients;
        }
        let any = addresses.is_empty().then(Addresses::all);
        let keys = Vec::from_iter(
            keys.iter()
                .map(|it| self.draft.key(it).map(Some))
                .chain(keys.is_empty().then_some(Some(None))),
        );
        for addresses in addresses
            .into_iter()
            .filter_map(Addresses::parse)
            .chain(any)
        {
            for key in &keys {
                match key {
                    Some(key) => clients.add(&addresses, key.as_ref(), denies),
                    None => rule.lose("loses a key that is not carried over"),
                }
            }
        }
        clients
    }

    fn clients_of(&self, peers: &[Peer<'_>], excludes: bool) -> Clients {
        let mut clients = Clients::default();
        for &(_, address, name) in peers {
            if let Some(key) = name.map_or(Some(None), |it| self.draft.key(it).map(Some)) {
                clients.add(
                    &ipnet::IpNet::from(address.ip()).into(),
                    key.as_ref(),
                    excludes,
                );
            }
        }
        clients
    }

    fn read_policy(&self, id: &str, table: &mut Table) {
        let policy = self
            .all
            .iter()
            .find(|it| it.is("policy") && it.word(1) == id);
        let block = policy.map_or(&[][..], |it| &it.block);
        let days = |key, usual| {
            block
                .value(key)
                .and_then(seconds)
                .map_or(usual, |it| it.div_ceil(DAY).min(3650))
        };
        table.raw("sign", true);
        let algorithm = block.value("algorithm").map(str::to_lowercase);
        algorithm
            .filter(|it| ["rsasha256", "ed25519"].contains(&&**it))
            .inspect(|it| table.text("sign-algorithm", it));
        match block.flag("single-type-signing") {
            Some(true) => table.raw("single-key", true),
            _ if block.flag("manual") == Some(true) => table.raw("zsk-days", 0),
            _ => table.raw("zsk-days", days("zsk-lifetime", 30)),
        }
        table.raw("signature-days", days("rrsig-lifetime", 14).max(1));
        if block.flag("nsec3") == Some(true) {
            table.text(
                "denial",
                if block.flag("nsec3-opt-out") == Some(true) {
                    "nsec3-opt-out"
                } else {
                    "nsec3"
                },
            );
        }
        let text = "gives the keys, the denial and the signatures' life; the keys' TTL is an hour, and a KSK rolls only on `dnssec roll`";
        policy.inspect(|it| it.take().remark(Effect::Changed, text));
    }
}

/// The `names` and `types` of a rule for updates, if they can be said.
fn scope(lines: &[&Statement], zone: &NameBuf) -> Option<String> {
    let (types, matching) = (
        values(lines, "update-type"),
        lines.value("update-owner-match"),
    );
    let (owner, names) = (
        lines.value("update-owner"),
        values(lines, "update-owner-name"),
    );
    let whole = |name: &str| {
        if name.ends_with('.') {
            name.to_owned()
        } else {
            format!("{name}.{zone}")
        }
    };
    let owners = match (owner, &values(lines, "key")[..]) {
        (None | Some("none"), _) => Vec::new(),
        (Some("zone"), _) => vec![zone.to_string()],
        (Some("name"), _) => names.into_iter().map(whole).collect(),
        (Some("key"), [key]) => vec![key.to_string()],
        _ => return None,
    };
    let is_inside = |it: &&String| {
        it.parse::<NameBuf>()
            .is_ok_and(|it| it.name().is_within(zone.name()) && !it.name().is_wildcard())
    };
    let mut all = Vec::new();
    for owner in owners.iter().filter(is_inside) {
        match matching.unwrap_or("sub-or-equal") {
            "equal" => all.push(quoted(owner)),
            "sub" => all.push(quoted(format!("*.{owner}"))),
            "sub-or-equal" => all.extend([quoted(owner), quoted(format!("*.{owner}"))]),
            _ => return None,
        }
    }
    (all.is_empty() == matches!(owner, None | Some("none"))).then_some(())?;
    let types = types.iter().map(|it| {
        Rtype::parse(it.as_bytes())
            .filter(|it| it.is_data())
            .map(quoted)
    });
    let parts = [("names", all), ("types", types.collect::<Option<_>>()?)];
    let parts = parts
        .iter()
        .filter(|it| !it.1.is_empty())
        .map(|(key, all)| format!("{key} = [{}]", all.join(", ")));
    Some(Vec::from_iter(parts).join(", "))
}

fn file_name(pattern: &str, zone: &NameBuf) -> Option<String> {
    let name = zone.to_string().to_lowercase().replace('/', "_");
    let file = pattern.replace("%s", name.trim_end_matches('.'));
    (!file.contains("%c[") && !file.contains("%l[")).then(|| file.replace("%%", "%"))
}
