//! What the statements of a `named.conf` become.

mod access;
mod resolver;
mod server;
mod syntax;
mod updates;
mod words;
mod zone;

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use zonecut_wire::NameBuf;

use self::access::Lists;
pub use self::syntax::parse;
pub use self::words::WORDS;
use crate::clients::{Clients, Where};
use crate::draft::{Draft, Peer};
use crate::files::Files;
use crate::statement::{Block, Statement};
use crate::table::Table;

struct Bind<'c, 'd> {
    draft: &'d mut Draft,
    top: &'c [Statement],
    options: Vec<&'c Statement>,
    lists: Lists<'c>,
    folder: PathBuf,
}

/// What the clients of one view see, or else all clients.
struct Scope<'c> {
    /// Our name for the view. One that all clients have needs none.
    label: Option<String>,
    name: &'c str,
    /// The options and the top level, and after them the view's own statements.
    settings: Vec<&'c Statement>,
    zones: Vec<&'c Statement>,
    /// Our `[[view]]`.
    table: Table,
    /// The key for each server that has one.
    server_keys: HashMap<IpAddr, &'c str>,
}

impl<'c> Scope<'c> {
    /// Takes the statement that counts, which outlives the scope.
    fn setting(&self, keyword: &str) -> Option<&'c Statement> {
        self.settings.one(keyword)?;
        self.settings.iter().copied().rfind(|it| it.is(keyword))
    }
}

pub fn convert(top: &[Statement], files: &mut Files, draft: &mut Draft) {
    let mut bind = Bind {
        draft,
        top,
        options: top
            .all("options")
            .into_iter()
            .flat_map(Statement::open)
            .collect(),
        lists: Lists::new(top.iter().filter(|statement| statement.is("acl"))),
        folder: files.folder.clone(),
    };
    let inner = top
        .iter()
        .filter(|it| it.is("view"))
        .flat_map(|it| &it.block);
    for key in top.iter().chain(inner).filter(|it| it.is("key")) {
        let [algorithm, secret] =
            ["algorithm", "secret"].map(|it| key.open().value(it).unwrap_or_default());
        bind.draft.add_key(key, key.word(1), algorithm, secret);
    }
    bind.read_server();
    let (mut scopes, takes_all) = bind.scopes();
    bind.read_zones(&scopes, takes_all);
    bind.read_resolver(&mut scopes);
    for scope in scopes {
        let query = bind.query(&scope, None);
        let mut table = scope.table;
        match scope.label {
            None if !query.is_everybody() => bind.draft.server.clients("allow-query", &query),
            None => {}
            Some(_) => {
                // Clients that no view takes get nothing.
                if !query.is_everybody() || !takes_all {
                    table.clients("allow-query", &query);
                }
                bind.draft.views.push(table);
            }
        }
    }
    if !takes_all {
        bind.draft
            .server
            .clients("allow-query", &Clients::default());
    }
}

impl<'c> Bind<'c, '_> {
    /// Also says whether every client has one of them.
    fn scopes(&mut self) -> (Vec<Scope<'c>>, bool) {
        let (mut scopes, mut takes_all) = (Vec::new(), false);
        let is_internet = |it: &&Statement| ["", "in"].contains(&&*it.word(2).to_lowercase());
        let (views, others): (Vec<_>, Vec<_>) = self
            .top
            .iter()
            .filter(|it| it.is("view"))
            .partition(is_internet);
        others.iter().for_each(|it| {
            it.take()
                .change("is not of class IN; `version` and `identity` answer for class CH")
        });
        if views.is_empty() {
            return (vec![self.scope("", self.top, None)], true);
        }
        // The clients that an earlier view should have had must not get a later one.
        let mut is_closed = false;
        for view in views {
            if is_closed {
                view.leave("the clients of a view before it are not known; list them by address or key, and import again");
                continue;
            }
            let mut list = |keyword| match view.open().one(keyword) {
                Some(list) => self.lists.exactly(list, self.draft).unwrap_or_else(|| {
                    is_closed = !takes_all;
                    self.lists.clients(list, self.draft)
                }),
                None => Clients::of(Where::Any),
            };
            let (clients, destinations) = (list("match-clients"), list("match-destinations"));
            let needs_rd = [&self.options[..], &Vec::from_iter(&view.block)]
                .concat()
                .flag("match-recursive-only");
            let is_for_all = clients.is_everybody() && destinations.is_everybody();
            let is_for_none = clients.is_nobody() || destinations.is_nobody();
            if is_for_none && is_closed {
                view.leave("its clients are not known");
            } else if takes_all || is_for_none {
                view.take().change("is left out, since no client has it");
            } else if destinations.has_keys() || needs_rd == Some(true) {
                view.leave("a view is chosen by the two addresses and the client's key alone");
                is_closed = true;
            } else {
                let label = (!is_for_all || !scopes.is_empty())
                    .then(|| self.draft.label("view", view.word(1)));
                let mut scope = self.scope(view.word(1), &view.block, label);
                scope.table.clients("clients", &clients);
                if !destinations.is_everybody() {
                    scope.table.clients("destinations", &destinations);
                }
                scopes.push(scope);
                takes_all = is_for_all;
            }
        }
        (scopes, takes_all)
    }

    fn scope(&self, name: &'c str, own: &'c [Statement], label: Option<String>) -> Scope<'c> {
        let is_setting = |it: &&Statement| !it.is("zone") && !it.is("view");
        let shared = self.top.iter().filter(|_| !std::ptr::eq(own, self.top));
        let settings = Vec::from_iter(
            self.options
                .iter()
                .copied()
                .chain(shared.chain(own).filter(is_setting)),
        );
        let mut server_keys = HashMap::new();
        for server in settings.iter().filter(|it| it.is("server")) {
            let keys = server.open().one("keys");
            let key = keys.map(|keys| {
                keys.block
                    .first()
                    .map_or(keys.word(1), |first| first.word(0))
            });
            match (
                server.word(1).trim_end_matches("/32").parse::<IpAddr>(),
                key,
            ) {
                (Ok(address), Some(key)) => _ = server_keys.insert(address, key),
                (Err(_), Some(_)) => {
                    server.lose("gives no key here, since it is for a whole network")
                }
                _ => {}
            }
        }
        Scope {
            table: label.as_ref().map(Table::named).unwrap_or_default(),
            label,
            name,
            settings,
            zones: own.iter().filter(|it| it.is("zone")).collect(),
            server_keys,
        }
    }

    /// Who may ask about a zone, or else about all that has no list of its own.
    fn query(&self, scope: &Scope<'c>, zone: Option<&'c Statement>) -> Clients {
        let own = zone.and_then(|zone| zone.block.one("allow-query"));
        let list = own.or(scope.settings.one("allow-query"));
        let bound = zone
            .and_then(|zone| zone.block.one("allow-query-on"))
            .or(scope.settings.one("allow-query-on"));
        match self.is_limit(bound) {
            true => Clients::default(),
            false => list.map_or(Clients::of(Where::Any), |it| {
                self.lists.clients(it, self.draft)
            }),
        }
    }

    /// Whether a list of the server's own addresses leaves some out, which is then said.
    fn is_limit(&self, list: Option<&Statement>) -> bool {
        let limit = list.filter(|it| !self.lists.clients(it, self.draft).is_everybody());
        limit
            .inspect(|it| it.lose("admits nobody here; use a view with `destinations`"))
            .is_some()
    }

    /// The servers in a list, and in the named lists that it has, each with the name of its `tls`.
    fn peers(&self, scope: &Scope<'c>, list: &'c Statement) -> Vec<(Peer<'c>, Option<&'c str>)> {
        let mut all = Vec::new();
        self.add_peers(scope, (list, list), (None, 0), &mut all);
        all
    }

    fn add_peers(
        &self,
        scope: &Scope<'c>,
        (top, list): (&'c Statement, &'c Statement),
        (port, depth): (Option<u16>, usize),
        all: &mut Vec<(Peer<'c>, Option<&'c str>)>,
    ) {
        let port_of = |it: &Statement| it.after("port").and_then(|port| port.parse().ok());
        let usual = self.options.value("port").and_then(|it| it.parse().ok());
        let port = port_of(list).or(port);
        for element in list.block.iter().take(1000usize.saturating_sub(all.len())) {
            let (key, tls) = (
                element.after("key"),
                element
                    .after("tls")
                    .or(list.after("tls"))
                    .filter(|it| *it != "none"),
            );
            let is_list = |it: &&Statement| {
                ["primaries", "masters", "remote-servers"]
                    .iter()
                    .any(|kind| it.is(kind))
            };
            let named = self
                .top
                .iter()
                .filter(is_list)
                .find(|it| it.word(1) == element.word(0));
            match (element.word(0).parse(), named.filter(|_| depth < 3)) {
                (Ok(address), _) => {
                    let port = port_of(element)
                        .or(port)
                        .unwrap_or(tls.map_or(usual.unwrap_or(53), |_| 853));
                    let key = key.or(scope.server_keys.get(&address).copied());
                    all.push(((top, SocketAddr::new(address, port), key), tls));
                }
                (_, Some(named)) => {
                    let start = all.len();
                    self.add_peers(scope, (top, named), (port, depth + 1), all);
                    all[start..]
                        .iter_mut()
                        .for_each(|(peer, _)| peer.2 = peer.2.or(key));
                }
                _ => top.lose(&format!("loses `{}`", element.word(0))),
            }
        }
    }

    /// Has servers asked over TLS as the statement of this name says. `address` stands in for a name.
    fn trust(&self, table: &mut Table, name: &str, (blamed, address): (&Statement, SocketAddr)) {
        let block = self.tls(name);
        match block.value("remote-hostname") {
            Some(host) => table.text("tls-name", host),
            None => {
                blamed.change("needs a certificate for the server's address here; set `tls-name` if that has a name");
                table.text("tls-name", address.ip());
            }
        }
        block
            .value("ca-file")
            .inspect(|it| table.path("tls-ca", &self.folder.join(it)));
    }

    fn tls(&self, name: &str) -> &'c [Statement] {
        let named = self
            .top
            .iter()
            .find(|it| it.is("tls") && it.word(1) == name);
        named.map_or(&[], |it| &it.block)
    }
}

fn name_of(zone: &Statement) -> Option<NameBuf> {
    zone.word(1).parse().ok()
}

fn kind_of(zone: &Statement) -> String {
    let kind = zone.block.iter().rfind(|it| it.is("type"));
    kind.map(|it| it.word(1).to_lowercase()).unwrap_or_default()
}
