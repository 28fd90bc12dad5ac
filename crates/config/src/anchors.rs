//! The file of trust anchors: in master-file syntax, as Unbound keeps it, or in BIND's form.

use std::path::Path;

use zonecut_dnssec::{Dnskey, Ds};
use zonecut_wire::{Name, Record, RecordBuf, Rtype, Ttl};
use zonecut_zonefile::{Report, ZoneFile};

use super::resolver::{MAX_RECORDS, records};
use super::table::Table;
use super::{bind_anchors, read_small};

const KEY: &str = "trust-anchors";

/// Unbound notes where each key is in RFC 5011's table of states.
const STATE: &[u8] = b";;state=";

pub fn read(table: &mut Table<'_>) -> Option<Vec<RecordBuf>> {
    if table.is_list(KEY) {
        return listed(table);
    }
    let path = table.path(KEY)?;
    // If it cannot be read, the reader of master files says why.
    let text = read_small(&path).unwrap_or_default();
    let anchors = if bind_anchors::is_in_form(&text) {
        let anchors = bind_anchors::read(&path, &text);
        anchors
            .map_err(|error| table.attach(Report::new(&path, vec![*error])))
            .ok()?
    } else {
        let file = trusted(&path, &text);
        let expected = "DS records, and DNSKEY records of protocol 3";
        records(table, file, KEY, expected, is_anchor)?
    };
    if anchors.is_empty() {
        table.refuse(
            KEY,
            "this file has no trust anchor",
            "put a DS or DNSKEY record in it, or write `dnssec = false`",
        );
    }
    Some(anchors)
}

/// The anchors that a file in any of the forms has, without a word about its mistakes.
pub fn anchors_in(path: &Path) -> Vec<RecordBuf> {
    let (text, mut anchors) = (read_small(path).unwrap_or_default(), Vec::new());
    if text.is_empty() || bind_anchors::is_in_form(&text) {
        return bind_anchors::read(path, &text).unwrap_or_default();
    }
    let mut file = trusted(path, &text).with_default_ttl(Ttl::ZERO);
    file.read(Name::ROOT, |record, _, _| {
        if is_anchor(record) && anchors.len() < MAX_RECORDS {
            anchors.push(record.to_buf());
        }
    });
    anchors
}

/// A master file, without the keys that Unbound does not trust yet, or any more.
fn trusted(path: &Path, text: &[u8]) -> ZoneFile {
    let lines = || text.split(|&octet| octet == b'\n');
    if !lines().any(is_distrusted) {
        return ZoneFile::open(path);
    }
    let kept = lines().map(|line| if is_distrusted(line) { &[] } else { line });
    ZoneFile::from_text(path, Vec::from_iter(kept).join(&b'\n'))
}

pub fn is_anchor(record: Record<'_>) -> bool {
    match record.rtype {
        Rtype::DS => Ds::parse(record.data).is_some(),
        Rtype::DNSKEY => Dnskey::parse(record.data).is_some(),
        _ => false,
    }
}

/// Only the states Valid (2) and Missing (3) are trusted (RFC 5011 section 4.2).
fn is_distrusted(line: &[u8]) -> bool {
    line.windows(STATE.len() + 1)
        .any(|part| matches!(part.strip_prefix(STATE), Some([state]) if !b"23".contains(state)))
}

fn listed(table: &mut Table<'_>) -> Option<Vec<RecordBuf>> {
    if table.is_empty_list(KEY) {
        table.refuse(
            KEY,
            "there is no trust anchor",
            "add one, or write `dnssec = false`",
        );
    }
    let anchor = |text: &str| {
        super::one_record(text)
            .ok()
            .filter(|it| is_anchor(it.record()))
    };
    table.list(KEY, "a DS or DNSKEY record", anchor)
}
