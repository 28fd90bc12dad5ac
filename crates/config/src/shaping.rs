//! The keys that `[resolver]` and `[[view]]` share: local names, rebinding protection and DNS64.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use ipnet::IpNet;
use zonecut_policy::{Dns64, LocalNames, Rebinding, Shaping};
use zonecut_wire::{Name, NameBuf, RecordBuf, Rtype, Ttl};
use zonecut_zonefile::{Diagnostic, Place, Report, Severity, ZoneFile, decode_text, limits};

use super::access::network;
use super::table::Table;
use super::{domain_name, words};

pub const KEYS: [&str; 5] = [
    "hosts",
    "records",
    "private-addresses",
    "private-domains",
    "dns64",
];

/// A larger one is a block list, for which there are filters.
const MAX_HOSTS_SIZE: u64 = 16 << 20;

const DEFAULT_TTL: u32 = 60;

/// What one table says. A view takes the rest from `[resolver]`.
#[derive(Clone, Debug, Default)]
pub struct ShapingConfig {
    local: Option<Arc<LocalNames>>,
    drops_private: Option<bool>,
    private_networks: Option<Vec<IpNet>>,
    private_domains: Vec<NameBuf>,
    dns64: Option<Option<Dns64>>,
}

impl ShapingConfig {
    /// `may_drop` says that private addresses may be dropped by a word in another table.
    pub(super) fn read(table: &mut Table<'_>, may_drop: bool) -> ShapingConfig {
        let (mut local, directory) = (LocalNames::default(), table.directory());
        table.each(
            "records",
            "a record, such as \"printer.lan. 300 A 192.0.2.9\"",
            |text| add_record(&mut local, text),
        );
        let mut reports = Vec::new();
        table.each(
            "hosts",
            "the path of a file in the form of /etc/hosts",
            |path| {
                reports.push(add_hosts(&mut local, &directory.join(path))?);
                Ok(())
            },
        );
        reports.into_iter().for_each(|report| table.attach(report));
        let drops = |text: &str| matches!(text, "drop" | "keep").then_some(text == "drop");
        let (drops_private, private_networks) = match table.is_list("private-addresses") {
            true => (
                Some(true),
                table.list("private-addresses", "an address or a network", network),
            ),
            false => (
                table.string(
                    "private-addresses",
                    "\"drop\", \"keep\", or a list of the networks to drop",
                    drops,
                ),
                None,
            ),
        };
        let private_domains = table.list("private-domains", "a domain name", domain_name);
        if private_domains.is_some() && !may_drop && drops_private != Some(true) {
            let cause = "`private-domains` has no effect without `private-addresses = \"drop\"`";
            table.refuse("private-domains", cause, "add that, or remove this key");
        }
        let prefix = |text: &str| match text {
            "off" => Some(None),
            _ => Dns64::new(text.parse().ok()?).map(Some),
        };
        let expected = "a prefix of 32, 40, 48, 56, 64 or 96 bits, such as \"64:ff9b::/96\", whose ninth octet is zero; or \"off\"";
        ShapingConfig {
            local: (!local.is_empty()).then(|| local.into()),
            drops_private,
            private_networks,
            private_domains: private_domains.unwrap_or_default(),
            dns64: table.string("dns64", expected, prefix),
        }
    }

    pub(super) fn local(&self) -> Option<&LocalNames> {
        self.local.as_deref()
    }

    pub(super) fn drops_private(&self) -> bool {
        self.drops_private == Some(true)
    }

    /// Without any filters.
    pub(super) fn over(&self, below: &ShapingConfig) -> Shaping {
        let decider = if self.drops_private.is_some() {
            self
        } else {
            below
        };
        let rebinding = decider.drops_private().then(|| Rebinding {
            networks: decider.private_networks.clone(),
            exempt: [&self.private_domains[..], &below.private_domains].concat(),
        });
        Shaping {
            local: [self, below]
                .iter()
                .filter_map(|it| it.local.clone())
                .collect(),
            filters: Vec::new(),
            rebinding,
            dns64: self.dns64.or(below.dns64).flatten(),
        }
    }
}

fn add_record(local: &mut LocalNames, text: &str) -> Result<(), (String, String)> {
    let record = one_record(text)?;
    if record.rtype == Rtype::DNAME {
        return Err((
            "a DNAME record means something only in a zone".into(),
            "put it into a `[[zone]]`".into(),
        ));
    }
    local
        .add(record)
        .map_err(|(cause, mend)| (cause, mend.into()))
}

/// Reads a record as a zone file of the root would have it. The error is the cause and the mend.
pub fn one_record(text: &str) -> Result<RecordBuf, (String, String)> {
    let example = "write one record, such as \"printer.lan. 300 A 192.0.2.9\"";
    if text.trim_start().starts_with('$') || text.contains(['\n', '\r']) {
        return Err(("this is not one record".into(), example.into()));
    }
    let file = ZoneFile::from_text("records", text.trim());
    let (mut file, mut found) = (file.with_default_ttl(Ttl::new(DEFAULT_TTL)), None);
    file.read(Name::ROOT, |record, _, _| found = Some(record.to_buf()));
    let mut errors = file.finish().diagnostics.into_iter();
    match (errors.find(|it| it.severity == Severity::Error), found) {
        (Some(error), _) => Err((error.message, error.help)),
        (_, None) => Err(("there is no record here".into(), example.into())),
        (_, Some(record)) => Ok(record),
    }
}

fn add_hosts(local: &mut LocalNames, path: &Path) -> Result<Report, (String, String)> {
    let (shown, mut text) = (words::path(path), Vec::new());
    let unreadable = |cause: String| {
        (
            format!("cannot read `{shown}`: {cause}"),
            "give the path of a file that the server's user may read".into(),
        )
    };
    // A pipe would keep this waiting.
    let size = path
        .metadata()
        .map_err(|error| unreadable(error.to_string()))?;
    if !size.is_file() {
        return Err(unreadable("it is not a file".into()));
    }
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_HOSTS_SIZE + 1).read_to_end(&mut text))
        .map_err(|error| unreadable(error.to_string()))?;
    if text.len() as u64 > MAX_HOSTS_SIZE {
        return Err((
            format!("`{shown}` is larger than 16 MiB"),
            "if it is a block list, name it in a `[[filter]]`".into(),
        ));
    }
    let text = decode_text(text).map_err(|cause| unreadable(cause.into()))?;
    let (mut errors, mut start) = (Vec::new(), 0);
    for line in text.split(|octet| matches!(octet, b'\n' | b'\r')) {
        let result = local.add_hosts(&String::from_utf8_lossy(line));
        if let Some((cause, mend)) = result.err().filter(|_| errors.len() < limits::ERRORS) {
            let place = Place::new(path, &text, start..start + line.len());
            errors.push(Diagnostic::new("bad-value", cause, mend).at(place));
        }
        start += line.len() + 1;
    }
    Ok(Report::new(path, errors))
}
