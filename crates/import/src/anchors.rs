//! Where a resolver starts: its trust anchors and its root hints.

use std::path::Path;

use zonecut_config::{anchors_in, one_record};
use zonecut_dnssec::{Dnskey, Ds};
use zonecut_resolver::Options;
use zonecut_wire::{Name, RecordBuf, Rtype, Ttl};
use zonecut_zonefile::{Presentation, ZoneFile};

use crate::note::Effect;
use crate::statement::Statement;
use crate::table::Table;

/// The tags of the public root's keys of 2010, 2017 and 2024.
const ROOT_TAGS: [u16; 3] = [19036, 20326, 38696];

const MAX_RECORDS: usize = 1000;

#[derive(Default)]
pub struct Anchors {
    pub has_public_root: bool,
    others: Vec<RecordBuf>,
}

impl Anchors {
    /// Takes one as a line of a zone file.
    pub fn add_text(&mut self, statement: &Statement, text: &str) {
        match one_record(text) {
            Ok(record) => self.add(record),
            Err((cause, _)) => statement.leave(&cause),
        }
    }

    /// A file that is not there yet is made for the public root when the old server starts.
    pub fn add_file(&mut self, statement: &Statement, path: &Path) {
        let records = anchors_in(path);
        let is_roots = path
            .file_name()
            .is_some_and(|it| it.to_string_lossy().contains("root"));
        match records.is_empty() {
            true if is_roots => self.has_public_root = true,
            true => statement.leave("its file has no anchor that can be read"),
            false => records.into_iter().for_each(|record| self.add(record)),
        }
    }

    /// With none, nothing is validated.
    pub fn write(&self, resolver: &mut Table) {
        let built_in = Options::default().trust_anchors;
        let all = built_in
            .iter()
            .filter(|_| self.has_public_root)
            .chain(&self.others);
        match (self.others.is_empty(), self.has_public_root) {
            (true, true) => {}
            (true, false) => resolver.raw("dnssec", false),
            (false, _) => resolver.texts(
                "trust-anchors",
                all.map(|it| Presentation::new(it.record()).to_string()),
            ),
        }
    }

    fn add(&mut self, record: RecordBuf) {
        let tag = match record.rtype {
            Rtype::DS => Ds::parse(&record.data).map(|it| it.tag()),
            Rtype::DNSKEY => Dnskey::parse(&record.data).map(|it| it.tag()),
            _ => None,
        };
        match tag {
            Some(tag) if record.owner.name().is_root() && ROOT_TAGS.contains(&tag) => {
                self.has_public_root = true
            }
            Some(_) => self.others.push(record),
            None => {}
        }
    }
}

/// Names the file, unless it has the public root's servers.
pub fn add_hints(resolver: &mut Table, statement: &Statement, path: &Path) {
    let hints = read(path);
    let is_public = |it: &RecordBuf| {
        it.owner
            .to_string()
            .to_lowercase()
            .ends_with(".root-servers.net.")
    };
    if hints.is_empty() || hints.iter().any(is_public) {
        return statement.take().remark(
            Effect::Harmless,
            "is not needed here, since the root's servers are built in",
        );
    }
    resolver.path("root-hints", path);
    let is_loopback = |it: &RecordBuf| it.rtype == Rtype::A && it.data.first() == Some(&127);
    if hints.iter().any(is_loopback) {
        resolver.raw("query-loopback", true);
    }
}

fn read(path: &Path) -> Vec<RecordBuf> {
    let mut records = Vec::new();
    if path.is_file() {
        let mut file = ZoneFile::open(path).with_default_ttl(Ttl::ZERO);
        file.read(Name::ROOT, |record, _, _| {
            records.extend((records.len() < MAX_RECORDS).then(|| record.to_buf()))
        });
    }
    records
}
