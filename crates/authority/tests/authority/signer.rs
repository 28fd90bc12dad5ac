//! Adds a true NSEC or NSEC3 chain, and signatures that only look the part.

use std::collections::{BTreeMap, BTreeSet};

use zonecut_dnssec::Nsec3Params;
use zonecut_wire::{FoldedName, Name, NameBuf, RecordBuf, Rtype};

use crate::harness::records;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Chain {
    Nsec,
    Nsec3,
    OptOut,
}

const PARAMS: &str = "2 abcd";

pub fn hashed(name: Name<'_>, origin: &NameBuf) -> NameBuf {
    let params = Nsec3Params::from_nsec3param(b"\x01\0\0\x02\x02\xab\xcd").unwrap();
    let label = params.hash(FoldedName::new(name).name()).to_label();
    format!("{}.{origin}", label.escape_ascii())
        .parse()
        .unwrap()
}

pub fn sign(origin: &NameBuf, mut all: Vec<RecordBuf>, chain: Chain) -> Vec<RecordBuf> {
    let parse = |text: String| records(&origin.to_string(), &text);
    if chain != Chain::Nsec {
        all.extend(parse(format!("@ NSEC3PARAM 1 0 {PARAMS}")));
    }
    let has = |name: Name<'_>, rtype| {
        all.iter()
            .any(|r| r.owner.name() == name && r.rtype == rtype)
    };
    let is_cut = |name: Name<'_>| name != origin.name() && has(name, Rtype::NS);
    let is_hidden = |name: Name<'_>| {
        name.ancestry()
            .skip(1)
            .any(|up| is_cut(up) || has(up, Rtype::DNAME))
    };

    let mut names = BTreeMap::<NameBuf, BTreeSet<Rtype>>::new();
    let mut signed = BTreeMap::new();
    for record in all.iter().filter(|record| !is_hidden(record.owner.name())) {
        let at_cut = is_cut(record.owner.name());
        if !at_cut || record.rtype == Rtype::DS {
            names
                .entry(record.owner.clone())
                .or_default()
                .extend([record.rtype, Rtype::RRSIG]);
            signed.insert((record.owner.clone(), record.rtype), record.ttl.seconds());
        } else if record.rtype == Rtype::NS
            && (chain != Chain::OptOut || has(record.owner.name(), Rtype::DS))
        {
            names
                .entry(record.owner.clone())
                .or_default()
                .insert(Rtype::NS);
        }
    }
    if chain != Chain::Nsec {
        for name in names.keys().cloned().collect::<Vec<_>>() {
            for up in name
                .name()
                .ancestry()
                .filter(|up| up.is_within(origin.name()))
            {
                names.entry(up.to_buf()).or_default();
            }
        }
        names = names
            .into_iter()
            .map(|(name, types)| (hashed(name.name(), origin), types))
            .collect();
    }

    let mut text = String::new();
    for ((owner, types), next) in names.iter().zip(names.keys().cycle().skip(1)) {
        let types: String = types.iter().map(|rtype| format!(" {rtype}")).collect();
        let (hash, flags) = (
            next.name().first_label().escape_ascii(),
            u8::from(chain == Chain::OptOut),
        );
        text += &match chain {
            Chain::Nsec => format!("{owner} 300 NSEC {next}{types} RRSIG NSEC\n"),
            _ => format!("{owner} 300 NSEC3 1 {flags} {PARAMS} {hash}{types}\n"),
        };
        signed.insert(
            (
                owner.clone(),
                if chain == Chain::Nsec {
                    Rtype::NSEC
                } else {
                    Rtype::NSEC3
                },
            ),
            300,
        );
    }
    for ((owner, rtype), ttl) in signed {
        text += &format!(
            "{owner} {ttl} RRSIG {rtype} 13 1 {ttl} 2 1 7 @ {}\n",
            "A".repeat(88)
        );
    }
    all.extend(parse(text));
    all
}
