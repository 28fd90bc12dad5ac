//! The options of BIND that become `[server]`.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use super::Bind;
use crate::addresses::{Addresses, without_covered};
use crate::clients::{Clients, Where};
use crate::files::beside;
use crate::statement::{Block, Statement};
use crate::table::Table;

impl<'c> Bind<'c, '_> {
    pub(super) fn read_server(&mut self) {
        let (options, mut server) = (&self.options, Table::default());
        self.read_addresses(&mut server);
        server.path("include-dir", &self.folder);
        server.number("max-udp-size", options.one("max-udp-size"), 512..=4096);
        server.number("tcp-connections", options.one("tcp-clients"), 1..=100_000);
        // One key answers all of these, so it is withheld if any of them is.
        let identities = ["hostname", "server-id"].map(|keyword| options.value(keyword));
        let identity = identities
            .into_iter()
            .flatten()
            .min_by_key(|text| *text != "none");
        for (key, text) in [
            ("identity", identity.filter(|it| *it != "hostname")),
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
        if let Some(list) = options.one("blackhole") {
            let clients = match self.lists.exactly(list, self.draft) {
                Some(_) => self.addresses(list),
                None => {
                    list.lose("has all the addresses that it names, without its exclusions");
                    self.lists.widest(&list.block)
                }
            };
            server.list("blackhole", clients.entries(""));
        }
        for key in ["notify-source", "transfer-source"] {
            server.texts(key, sources(options, key));
        }
        if let Some(order) = options.one("rrset-order") {
            let is_fixed = |rule: &Statement| matches!(rule.after("order"), Some("fixed" | "none"));
            if order.block.iter().any(is_fixed) {
                server.raw("rotate", false);
                order.change(
                    "turns rotation off for all names, and the order is not that of the file",
                );
            }
        }
        if let Some(limits) = options.one("rate-limit") {
            self.read_rate_limit(limits, &mut server);
        }
        self.read_logs(&mut server);
        self.draft.server = server;
    }

    /// For a list of ours that knows no keys.
    fn addresses(&self, list: &Statement) -> Clients {
        let mut clients = self.lists.clients(list, self.draft);
        if clients.has_keys() {
            list.lose("loses its keys");
        }
        clients.0.retain(|it| it.key.is_none());
        clients
    }

    fn read_addresses(&self, server: &mut Table) {
        let port = |keyword, usual| {
            self.options
                .value(keyword)
                .and_then(|it| it.parse().ok())
                .unwrap_or(usual)
        };
        let (usual, mut all) = (port("port", 53), [Vec::new(), Vec::new(), Vec::new()]);
        for (keyword, any) in [
            ("listen-on", IpAddr::from(Ipv4Addr::UNSPECIFIED)),
            ("listen-on-v6", Ipv6Addr::UNSPECIFIED.into()),
        ] {
            let statements = self.options.all(keyword);
            all[0].extend(statements.is_empty().then_some(SocketAddr::new(any, usual)));
            for statement in statements {
                let (tls, is_http) = (
                    statement.after("tls").filter(|it| *it != "none"),
                    statement.after("http").is_some(),
                );
                let (kind, usual) = match (tls, is_http) {
                    (None, false) => (0, usual),
                    (Some(_), false) => (1, port("tls-port", 853)),
                    (_, true) => (2, port("https-port", 443)),
                };
                if kind > 0 && !self.take_certificate(tls, server) {
                    statement.leave("all encrypted transports need one `certificate` and `private-key` in files");
                    continue;
                }
                let port = statement
                    .after("port")
                    .and_then(|it| it.parse().ok())
                    .unwrap_or(usual);
                all[kind].extend(
                    self.listened(statement, any)
                        .into_iter()
                        .map(|it| SocketAddr::new(it, port)),
                );
            }
        }
        let mut all =
            all.map(|all| without_covered(all.iter().map(SocketAddr::to_string).collect()));
        // BIND binds each address by itself, and so runs beside a stub resolver.
        for entry in all[0].clone() {
            if let Some(port) = entry.strip_prefix("0.0.0.0:")
                && let Some(at) = all[0].iter().position(|it| *it == format!("[::]:{port}"))
            {
                all[0][at] = format!("*:{port}");
                all[0].retain(|it| *it != entry);
            }
        }
        for (key, all) in ["listen", "listen-tls", "listen-https"]
            .into_iter()
            .zip(all)
        {
            server.texts(key, all);
        }
    }

    /// The addresses of one family that a list has, or the wildcard `any`.
    fn listened(&self, statement: &Statement, any: IpAddr) -> Vec<IpAddr> {
        let family = Addresses::parse(&format!("{any}/0")).unwrap_or_default();
        let (mut listed, mut excluded) = (Addresses::default(), Addresses::default());
        for entry in self.addresses(statement).0 {
            let addresses = match entry.from {
                Where::Network(network) => Addresses::from(network).within(&family),
                _ => family.clone(),
            };
            match entry.excludes {
                true => excluded = excluded.with(&addresses.without(&listed)),
                false
                    if addresses
                        .networks()
                        .iter()
                        .all(|it| it.prefix_len() == it.max_prefix_len()) =>
                {
                    listed.push(&addresses.without(&excluded))
                }
                false if excluded.is_empty() && addresses.covers(&family) => return vec![any],
                false => {
                    let own = Addresses::own().within(&addresses).without(&excluded);
                    match own.is_empty() {
                        true => statement.lose("has a network in which this machine has no address; add those to `listen`"),
                        false => statement.change("has a network, for which `listen` has the addresses that this machine has now"),
                    }
                    listed.push(&own);
                }
            }
        }
        listed.networks().iter().map(|it| it.addr()).collect()
    }

    /// Returns whether the server can have the certificate of the `tls` statement of this name.
    fn take_certificate(&self, name: Option<&str>, server: &mut Table) -> bool {
        let (block, mut own) = (self.tls(name.unwrap_or_default()), Table::default());
        for (key, keyword) in [("certificate", "cert-file"), ("private-key", "key-file")] {
            block
                .value(keyword)
                .inspect(|it| own.path(key, &self.folder.join(it)));
        }
        let fits = |key| own.has(key) && server.get(key).is_none_or(|it| Some(it) == own.get(key));
        // Its authorities would keep clients without a certificate out.
        let is_taken = fits("certificate") && fits("private-key") && !block.has("ca-file");
        is_taken.then(|| server.extend(own)).is_some()
    }

    fn read_rate_limit(&self, statement: &Statement, server: &mut Table) {
        let limits = statement.open();
        let rate = limits
            .one("responses-per-second")
            .filter(|it| it.word(1) != "0");
        if limits.flag("log-only") == Some(true) {
            return statement.take().change("is off, since it only logs");
        }
        server.number(
            "rate-limit",
            rate.or_else(|| limits.one("all-per-second")),
            1..=1_000_000,
        );
        if server.has("rate-limit") {
            server.number("rate-limit-slip", limits.one("slip"), 0..=100);
            let exempt = limits.one("exempt-clients").map(|it| self.addresses(it));
            server.list("rate-limit-exempt", exempt.unwrap_or_default().entries(""));
        }
    }

    fn read_logs(&self, server: &mut Table) {
        let logging = self.top.one("logging");
        let named = |kind, name: &str| {
            logging?
                .block
                .iter()
                .rfind(|it| it.is(kind) && it.word(1) == name)
        };
        let is_null = |name: &str| {
            name == "null" || named("channel", name).is_some_and(|it| it.block.has("null"))
        };
        let channels = named("category", "queries").map(|it| {
            Vec::from_iter(
                it.block
                    .iter()
                    .map(|it| it.word(0))
                    .filter(|it| !is_null(it)),
            )
        });
        let querylog = self.options.one("querylog");
        let is_on = self.options.flag("querylog").unwrap_or(channels.is_some());
        logging.inspect(|it| {
            it.change("is not carried over: the log goes to standard error, and so to the journal")
        });
        if is_on && channels.as_ref().is_none_or(|all| !all.is_empty()) {
            let mut files = channels
                .iter()
                .flatten()
                .filter_map(|it| named("channel", it)?.block.value("file"));
            let path = files
                .next()
                .map_or("/dev/stdout".into(), |file| beside(&self.folder.join(file)));
            server.path("query-log", &path);
            let text = "becomes `query-log`, whose lines have another form; the server's user must be able to write it";
            querylog.or(logging).inspect(|it| it.change(text));
        }
        if let Some(output) = self.options.one("dnstap-output") {
            let key = if output.word(1) == "unix" {
                "dnstap-socket"
            } else {
                "dnstap-file"
            };
            server.path(key, &self.folder.join(output.word(2)));
            self.options
                .one("dnstap")
                .inspect(|it| it.change("has each client's request and its reply, and no others"));
        }
    }
}

/// The addresses in a statement such as `query-source` and its twin for IPv6.
pub fn sources(settings: &[&Statement], keyword: &str) -> Vec<IpAddr> {
    let all = [keyword.to_owned(), format!("{keyword}-v6")].map(|it| settings.one(&it));
    let addresses = all.into_iter().flatten().filter_map(|it| {
        if it
            .after("port")
            .is_some_and(|port| port != "*" && port != "0")
        {
            it.change("loses its port, since that is random here");
        }
        it.values().find_map(|word| word.parse::<IpAddr>().ok())
    });
    addresses.filter(|it| !it.is_unspecified()).collect()
}
