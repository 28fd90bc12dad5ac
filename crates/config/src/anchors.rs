//! The file of trust anchors: in master-file syntax, as Unbound keeps it, or in BIND's form.

use zonecut_dnssec::{Dnskey, Ds};
use zonecut_wire::{Record, RecordBuf, Rtype};
use zonecut_zonefile::{Report, ZoneFile};

use super::resolver::records;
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
        let lines = || text.split(|&octet| octet == b'\n');
        let file = if lines().any(is_distrusted) {
            let kept = lines().map(|line| if is_distrusted(line) { &[] } else { line });
            ZoneFile::from_text(&path, Vec::from_iter(kept).join(&b'\n'))
        } else {
            ZoneFile::open(&path)
        };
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
