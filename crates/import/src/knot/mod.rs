//! What the statements of a `knot.conf` become.

mod syntax;
mod zone;

use std::path::PathBuf;

pub use self::syntax::parse;
use crate::addresses::{Addresses, peer, without_covered};
use crate::clients::Clients;
use crate::draft::Draft;
use crate::files::Files;
use crate::note::{Effect, Words};
use crate::statement::{Block, Statement};
use crate::table::Table;

pub const WORDS: Words = Words {
    harmless: "acl remote remotes template policy keystore submission mod-* rundir pidfile tcp-* udp-workers \
        background-workers async-start remote-* socket-affinity udp-max-payload-ipv* max-udp-payload edns-client-subnet \
        dbus-* quic-* comment journal-* max-journal-* timer-db* catalog-db* kasp-db-max-size max-timer-db-size \
        max-kasp-db-size semantic-checks ixfr-* zone-max-size max-zone-size adjust-threads notify-delay provide-ixfr=yes \
        zonemd-verify dnssec-validation=no disable-any zonemd-generate=none ddns-master=none block-notify-after-transfer \
        no-edns=no default-ttl=3600 dnssec-policy serial-policy zonefile-sync table-size",
    others: &[
        (
            Effect::Changed,
            "control",
            "the `zonecut` command uses a socket in the state folder",
        ),
        (
            Effect::Changed,
            "log",
            "the log goes to standard error, and so to the journal",
        ),
        (Effect::Changed, "statistics", "set `metrics`"),
        (Effect::Changed, "xdp", "set `xdp` to the interfaces"),
        (
            Effect::Changed,
            "refresh-* retry-* expire-* min-refresh-interval max-refresh-interval",
            "the zone's own timers hold",
        ),
        (
            Effect::Lost,
            "ddns-master",
            "updates must be sent to the primary",
        ),
    ],
};

struct Knot<'c, 'd> {
    draft: &'d mut Draft,
    all: &'c [Statement],
    server: Vec<&'c Statement>,
    /// Where the keys are.
    keys: PathBuf,
}

/// Where Knot's packages keep zones and databases.
const STORAGE: &str = "/var/lib/knot";

pub fn convert(all: &[Statement], files: &mut Files, draft: &mut Draft) {
    let opened = |name| Vec::from_iter(all.all(name).into_iter().flat_map(Statement::open));
    let database = opened("database");
    let storage = files
        .folder
        .join(database.value("storage").unwrap_or(STORAGE));
    let keys = storage.join(database.value("kasp-db").unwrap_or("keys"));
    let mut knot = Knot {
        draft,
        all,
        server: opened("server"),
        keys,
    };
    for key in all.all("key") {
        let [algorithm, secret] = ["algorithm", "secret"].map(|it| key.open().value(it));
        knot.draft.add_key(
            key,
            key.word(1),
            algorithm.unwrap_or("sha256"),
            secret.unwrap_or_default(),
        );
    }
    knot.read_server(files);
    all.all("zone")
        .into_iter()
        .for_each(|zone| knot.read_zone(zone, &files.folder));
}

/// The values of all lines with this key, since a later one adds to a list.
fn values<'c>(block: &[&'c Statement], key: &str) -> Vec<&'c str> {
    let lines = block.iter().filter(|it| it.is(key));
    lines
        .flat_map(|it| it.take().values())
        .filter(|it| !it.is_empty())
        .collect()
}

impl<'c> Knot<'c, '_> {
    /// The lines of an item, which count from now on.
    fn item(&self, section: &str, id: &str) -> Option<Vec<&'c Statement>> {
        let item = self
            .all
            .iter()
            .find(|it| it.is(section) && it.word(1) == id)?;
        Some(item.open().iter().collect())
    }

    /// Its lines count only once a zone has it.
    fn usual_template(&self) -> &'c [Statement] {
        let is_usual = |it: &&Statement| it.is("template") && it.word(1) == "default";
        self.all.iter().find(is_usual).map_or(&[], |it| &it.block)
    }

    fn read_server(&mut self, files: &Files) {
        let (server, mut table) = (&self.server, Table::default());
        let places = |key, port| {
            without_covered(
                values(server, key)
                    .iter()
                    .filter_map(|it| Some(peer(it, port)?.to_string()))
                    .collect(),
            )
        };
        table.texts("listen", places("listen", 53));
        if let Some((key, chain)) = server.value("key-file").zip(server.value("cert-file")) {
            table.texts("listen-tls", places("listen-tls", 853));
            table.texts("listen-quic", places("listen-quic", 853));
            if table.has("listen-tls") || table.has("listen-quic") {
                table.path("certificate", &files.folder.join(chain));
                table.path("private-key", &files.folder.join(key));
            }
        }
        server
            .value("user")
            .and_then(|it| it.split(':').next())
            .inspect(|user| table.text("user", user));
        let nsid = server.value("nsid").filter(|it| !it.starts_with("0x"));
        for (key, text) in [
            ("identity", server.value("identity").or(nsid)),
            ("version", server.value("version")),
        ] {
            text.filter(|it| it.len() <= 200)
                .inspect(|text| table.text(key, text));
        }
        table.number("max-udp-size", server.one("udp-max-payload"), 512..=4096);
        server.one("automatic-acl");
        if server.flag("answer-rotation") != Some(true) {
            table.raw("rotate", false);
        }
        for line in self.usual_template().all("global-module") {
            line.values()
                .for_each(|module| self.read_module(line, module, &mut table));
        }
        self.draft.server = table;
    }

    /// Those whom a `mod-queryacl` admits.
    fn askers(&self, line: &Statement, id: &str) -> Clients {
        let (block, mut clients) = (
            self.item("mod-queryacl", id).unwrap_or_default(),
            Clients::default(),
        );
        let listed = values(&block, "address")
            .into_iter()
            .filter(|_| !block.has("interface"));
        listed
            .filter_map(Addresses::parse)
            .for_each(|it| clients.add(&it, None, false));
        line.change("gives REFUSED for NOTAUTH, and the SOA to those who may transfer");
        clients
    }

    fn read_module(&self, line: &Statement, module: &str, table: &mut Table) {
        let (kind, id) = module.split_once('/').unwrap_or((module, ""));
        let own = self.all.iter().find(|it| it.is(kind) && it.word(1) == id);
        let block = Vec::from_iter(own.into_iter().flat_map(|it| &it.block));
        match kind {
            "mod-rrl" => {
                table.number(
                    "rate-limit",
                    block.one("rate-limit").filter(|it| it.word(1) != "0"),
                    1..=1_000_000,
                );
                if table.has("rate-limit") {
                    let (mut exempt, listed) = (Clients::default(), values(&block, "whitelist"));
                    listed
                        .iter()
                        .filter_map(|it| Addresses::parse(it))
                        .for_each(|it| exempt.add(&it, None, false));
                    table.raw("rate-limit-slip", 1);
                    table.number("rate-limit-slip", block.one("slip"), 0..=100);
                    table.list("rate-limit-exempt", exempt.entries(""));
                }
            }
            "mod-queryacl" => table.clients("allow-query", &self.askers(line, id)),
            "mod-dnstap" => match block.value("sink").unwrap_or_default() {
                sink if sink.starts_with("unix:") => table.text("dnstap-socket", &sink[5..]),
                sink if sink.starts_with('/') => table.text("dnstap-file", sink),
                _ => line.lose("loses dnstap, which goes to a socket or a file here"),
            },
            "mod-cookies" | "mod-noudp" => line.change(&format!(
                "has {kind}; cookies are always answered here, and never required"
            )),
            "mod-stats" => line.change("has mod-stats; set `metrics`"),
            _ => line.lose(&format!("loses {kind}")),
        }
    }
}
