//! Names without a zone: hosts files and single records, with their reverse names.

use std::net::IpAddr;

use foldhash::HashMap;
use zonecut_wire::{FoldedName, Name, NameBuf, RecordBuf, Rtype, Ttl};

use crate::plan::address_in;
use crate::rpz::joined;

/// A hosts file gives none.
const HOSTS_TTL: u32 = 60;

const MAX_RECORDS: usize = 1000;

#[derive(Debug, Default)]
pub struct LocalNames {
    /// By their names in lower case.
    records: HashMap<Box<[u8]>, Vec<RecordBuf>>,
    /// For each address, its first name.
    reverse: HashMap<Box<[u8]>, RecordBuf>,
    has_wildcards: bool,
}

impl LocalNames {
    pub fn is_empty(&self) -> bool {
        self.records.is_empty()
    }

    /// All records, with those of the reverse names, in no order.
    pub fn records(&self) -> impl Iterator<Item = &RecordBuf> {
        self.records.values().flatten().chain(self.reverse.values())
    }

    /// The error is the cause and the mend.
    pub fn add(&mut self, record: RecordBuf) -> Result<(), (String, &'static str)> {
        let owner = record.owner.name();
        let all = self
            .records
            .entry(FoldedName::new(owner).name().wire().into())
            .or_default();
        if all
            .iter()
            .any(|it| (it.rtype, &it.data) == (record.rtype, &record.data))
        {
            return Ok(());
        }
        if all
            .first()
            .is_some_and(|it| [it.rtype, record.rtype].contains(&Rtype::CNAME))
        {
            return Err((
                format!("`{owner}` would have a CNAME and other records"),
                "remove one of the two",
            ));
        }
        if all.len() == MAX_RECORDS {
            return Err((
                format!("`{owner}` has more than {MAX_RECORDS} records"),
                "put it into a zone",
            ));
        }
        self.has_wildcards |= owner.is_wildcard();
        let address = address_in(record.record()).filter(|it| !it.is_unspecified());
        if let Some(name) = address.filter(|_| !owner.is_wildcard()).map(reverse_name) {
            let pointer = RecordBuf {
                owner: name.clone(),
                rtype: Rtype::PTR,
                data: owner.wire().into(),
                ttl: record.ttl,
            };
            self.reverse
                .entry(name.name().wire().into())
                .or_insert(pointer);
        }
        // An RRset has one TTL (RFC 2181 section 5.2).
        let same = all.iter().find(|it| it.rtype == record.rtype);
        let ttl = same.map_or(record.ttl, |it| it.ttl);
        all.push(RecordBuf { ttl, ..record });
        Ok(())
    }

    /// Takes one line in the form of `/etc/hosts`.
    pub fn add_hosts(&mut self, line: &str) -> Result<(), (String, &'static str)> {
        let mut words = line
            .split('#')
            .next()
            .unwrap_or_default()
            .split_whitespace();
        let Some(first) = words.next() else {
            return Ok(());
        };
        let mend = "write an address and then its names, as in `192.0.2.9 printer.lan`";
        let (rtype, data): (_, Box<[u8]>) = match first.split('%').next().unwrap_or(first).parse() {
            Ok(IpAddr::V4(address)) => (Rtype::A, address.octets().into()),
            Ok(IpAddr::V6(address)) => (Rtype::AAAA, address.octets().into()),
            Err(_) => return Err(("this line does not start with an address".into(), mend)),
        };
        words
            .clone()
            .next()
            .ok_or_else(|| ("this line has no name".into(), mend))?;
        words.try_for_each(|word| {
            let ascii = match word.is_ascii() {
                true => Some(word.to_owned()),
                false => idna::domain_to_ascii(word).ok(),
            };
            let owner = ascii.and_then(|ascii| ascii.parse().ok());
            self.add(RecordBuf {
                owner: owner.ok_or_else(|| ("a name in this line is not valid".into(), mend))?,
                rtype,
                data: data.clone(),
                ttl: Ttl::new(HOSTS_TTL),
            })
        })
    }

    /// The records of a name in lower case, or else those of the nearest wildcard above it.
    pub(crate) fn find(&self, name: Name<'_>) -> Option<&[RecordBuf]> {
        let own = |name: Name<'_>| self.records.get(name.wire()).map(Vec::as_slice);
        let wild = |above| own(joined([&b"*"[..]], above)?.name());
        own(name)
            .or_else(|| self.reverse.get(name.wire()).map(std::slice::from_ref))
            .or_else(|| {
                self.has_wildcards
                    .then(|| name.ancestry().skip(1).find_map(wild))?
            })
    }
}

/// RFC 1035 section 3.5, and RFC 3596 section 2.5.
pub fn reverse_name(address: IpAddr) -> NameBuf {
    let (labels, top): (Vec<_>, &[u8]) = match address {
        IpAddr::V4(it) => (
            it.octets().map(|octet| octet.to_string()).into(),
            b"\x07in-addr\x04arpa\0",
        ),
        IpAddr::V6(it) => (
            format!("{:032x}", it.to_bits())
                .chars()
                .map(String::from)
                .collect(),
            b"\x03ip6\x04arpa\0",
        ),
    };
    let label = |text: &String| [&[text.len() as u8], text.as_bytes()].concat();
    let wire = Vec::from_iter(
        labels
            .iter()
            .rev()
            .flat_map(label)
            .chain(top.iter().copied()),
    );
    Name::from_checked(&wire).to_buf()
}
