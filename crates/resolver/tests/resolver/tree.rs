//! A tree of zones. The one with index N is served at 10.0.N.1 and 10.0.N.2, and is delegated with
//! glue and DS unless its parent's text has NS records for it.

use std::net::IpAddr;

use zonecut_authority::{Catalog, Served};
use zonecut_wire::{Name, NameBuf, RecordBuf, Rtype};
use zonecut_zone::{HostNames, Zone, load};
use zonecut_zonefile::{Presentation, ZoneFile};

use crate::signer::{Chain, DAY, EPOCH, Key, sign};

pub struct Spec {
    pub origin: NameBuf,
    pub text: String,
    pub chain: Option<Chain>,
    pub keys: Vec<Key>,
    pub expires: u64,
}

/// Records are separated by `;`, and have a TTL of 300 unless they say otherwise.
pub fn zone(origin: &str, text: &str) -> Spec {
    Spec {
        origin: name(origin),
        text: text.into(),
        chain: None,
        keys: vec![Key::new(origin)],
        expires: EPOCH + 400 * DAY,
    }
}

pub fn name(text: &str) -> NameBuf {
    text.parse().unwrap()
}

pub fn address(index: usize, server: u8) -> IpAddr {
    [10, 0, index as u8, server].into()
}

pub fn records(origin: Name<'_>, text: &str) -> Vec<RecordBuf> {
    let mut file = ZoneFile::from_text("zone", format!("$TTL 300\n{}\n", text.replace("; ", "\n")));
    let mut records = Vec::new();
    file.read(origin, |record, _, _| records.push(record.to_buf()));
    assert!(!file.problems().has_errors(), "{text}");
    records
}

impl Spec {
    pub fn signed(self, chain: Chain) -> Spec {
        Spec {
            chain: Some(chain),
            ..self
        }
    }

    pub fn servers(&self, index: usize) -> Vec<RecordBuf> {
        let text = format!("@ NS ns1; @ NS ns2; ns1 A 10.0.{index}.1; ns2 A 10.0.{index}.2");
        let mut all = records(self.origin.name(), &text);
        // Nothing can lie below a DNAME at the apex.
        all.retain(|record| record.rtype == Rtype::NS || !self.text.starts_with("@ DNAME"));
        all
    }
}

/// The zone with this index, as a server has it.
pub fn catalog(specs: &[Spec], index: usize) -> Catalog {
    let (spec, origin) = (&specs[index], specs[index].origin.name());
    let mut all = records(origin, &format!("@ SOA ns1 h 1 1 1 1 60; {}", spec.text));
    if !spec.text.contains("@ NS") {
        all.extend(spec.servers(index));
    }
    for (index, child) in specs.iter().enumerate() {
        let is_zone = |name: &Name<'_>| specs.iter().any(|spec| spec.origin.name() == *name);
        let is_child = child.origin.name().ancestry().skip(1).find(is_zone) == Some(origin);
        if is_child
            && !all
                .iter()
                .any(|record| record.owner == child.origin && record.rtype == Rtype::NS)
        {
            all.extend(child.servers(index));
            all.extend(
                child
                    .chain
                    .and(spec.chain)
                    .map(|_| child.keys[0].ds(child.origin.name())),
            );
        }
    }
    Catalog::new([Served::new(compile(spec, all))]).0
}

/// The zone with just these records, signed if `spec` says so.
pub fn compile(spec: &Spec, mut all: Vec<RecordBuf>) -> Zone {
    let origin = spec.origin.name();
    if let Some(chain) = spec.chain {
        sign(origin, &mut all, chain, &spec.keys, spec.expires);
    }
    let text: String = all
        .iter()
        .map(|record| format!("{}\n", Presentation::generic(record.record())))
        .collect();
    let (zone, report, ..) = load(ZoneFile::from_text("zone", text), origin, HostNames::Ignore);
    zone.unwrap_or_else(|| panic!("{report:?}"))
}
