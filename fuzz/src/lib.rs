//! What the targets share.

use zonecut_authority::{Access, Catalog, Grant, Served};
use zonecut_wire::{
    Class, Flags, Header, MAX_MESSAGE, MessageBuilder, Name, Question, RecordBuf, Section, Ttl,
};
use zonecut_zone::{HostNames, Zone, load};
use zonecut_zonefile::ZoneFile;

pub const ORIGIN: Name<'static> = Name::ROOT;

const ZONE: &str = "$TTL 60\n@ SOA n h 1 1 1 1 1\n NS n\nn A 192.0.2.1\na MX 1 n\n*.a CNAME x.d\nd DNAME a\n\
                    c NS n.c\n NS n.e\nn.c AAAA ::1\ne NS n.c\nn.e A 192.0.2.2\n";

pub fn zone() -> Zone {
    load(ZoneFile::from_text("zone", ZONE), ORIGIN, HostNames::Ignore)
        .0
        .unwrap()
}

/// With a zone that anybody may transfer and update.
pub fn catalog(zone: Zone) -> Catalog {
    let (mut served, mut access) = (Served::new(zone), Access::default());
    access.transfer = [Grant::default()].into_iter().collect();
    access.update = access.transfer.clone();
    served.access = access.into();
    Catalog::new([served]).0
}

/// These would read the machine's files, or take seconds by design.
pub fn is_tame(text: &[u8]) -> bool {
    let text = zonecut_zonefile::decode_text(text.into())
        .unwrap_or_default()
        .to_ascii_uppercase();
    let has = |word: &[u8]| text.windows(word.len()).any(|part| part == word);
    let has_large_number = text
        .split(|c| !c.is_ascii_digit())
        .any(|digits| digits.len() > 2);
    !(has(b"$INCLUDE") || has(b"$GENERATE") && has_large_number)
}

/// A message with this ID and question. The rest is the input's own octets or, since few of those
/// make a message, its text: two octets of flags, then the sections' records with `|` between.
pub fn message(id: u16, flags: Flags, question: Question<'_>, input: &[u8]) -> Vec<u8> {
    let (&[mode, low], rest) = input.split_first_chunk().unwrap_or((&[0; 2], &[]));
    let flags = flags | Flags(u16::from_be_bytes([mode & 6, low & 0x8f]));
    let sections = rest.split(|&octet| octet == b'|').map(records);
    let sections: Vec<_> = sections.take(3).filter(|_| mode & 1 == 1).collect();
    let mut builder = MessageBuilder::new(id, flags, Some(question), MAX_MESSAGE);
    for (section, records) in [Section::Answer, Section::Authority, Section::Additional]
        .into_iter()
        .zip(&sections)
    {
        for record in records {
            // An update deletes with these two classes.
            let mut record = record.record();
            let class = match record.ttl.seconds() {
                7 => Class::NONE,
                8 => Class::ANY,
                _ => Class::IN,
            };
            record.ttl = if class == Class::IN {
                record.ttl
            } else {
                Ttl::ZERO
            };
            record.data = if class == Class::ANY {
                &[]
            } else {
                record.data
            };
            _ = builder.push_as(section, class, record);
        }
    }
    let mut wire = builder.finish(None);
    if let Some((counts, body)) = rest.split_first_chunk::<6>().filter(|_| mode & 1 == 0) {
        wire[6..Header::SIZE].copy_from_slice(counts);
        wire.extend_from_slice(body);
    }
    wire
}

fn records(text: &[u8]) -> Vec<RecordBuf> {
    let mut records = Vec::new();
    if is_tame(text) {
        let mut file = ZoneFile::from_text("input", text).with_default_ttl(Ttl::new(60));
        file.read(ORIGIN, |record, _, _| records.push(record.to_buf()));
    }
    records
}
