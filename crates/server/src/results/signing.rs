//! A signed zone's keys, and what happens to each next.

use serde::{Deserialize, Serialize};
use zonecut_config::words;
use zonecut_dnssec::{KeyRing, Presence, Stage, ZoneKey};
use zonecut_wire::{Record, RecordBuf, Rtype, Ttl};
use zonecut_zonefile::Presentation;

use crate::record_text::content;

#[derive(Debug, Serialize, Deserialize)]
pub struct SigningStatus {
    pub zone: String,
    pub view: Option<String>,
    pub algorithm: Option<String>,
    pub keys: Vec<KeyStatus>,
    pub ds: Vec<String>,
    /// Whether the parent has yet to be known to have just those.
    pub awaits_parent: bool,
    /// `secure`, `going-insecure` or `insecure`.
    pub goal: String,
    /// If the zone has other signers: the DNSKEY records that they must publish.
    pub shared: Vec<String>,
    pub warnings: Vec<String>,
    pub problem: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct KeyStatus {
    pub tag: u16,
    pub role: String,
    pub state: String,
    pub next: Option<String>,
    pub at: Option<String>,
    pub algorithm: String,
    /// How far each of its parts has got.
    pub dnskey: String,
    pub signatures: String,
    pub ds: String,
    /// In seconds since 1970: when a ZSK began to sign or the DS of a KSK was asked for, and `at`.
    #[serde(default)]
    pub since: Option<u64>,
    #[serde(default)]
    pub until: Option<u64>,
}

/// What others need to know of a key.
#[derive(Debug, Serialize, Deserialize)]
pub struct PublicKey {
    pub tag: u16,
    pub role: String,
    pub algorithm: String,
    pub bits: usize,
    pub is_signing: bool,
    pub is_published: bool,
    /// The data of its DNSKEY record, and that of its DS records if the parent should have one.
    pub dnskey: String,
    pub ds: Vec<String>,
}

impl SigningStatus {
    pub(crate) fn new(status: zonecut_keeper::SigningStatus) -> Self {
        let (zone, ring) = (status.id.name.name(), status.keys.as_ref());
        let line = |record: RecordBuf| Presentation::new(record.record()).to_string();
        let keys = ring
            .into_iter()
            .flat_map(|ring| ring.keys().iter().map(|k| KeyStatus::new(ring, k)));
        let shared = ring
            .filter(|_| status.has_others)
            .into_iter()
            .flat_map(|ring| {
                let records = ring.records(zone).into_iter();
                records.filter(|record| record.rtype == Rtype::DNSKEY && ring.owns(record))
            });
        let weak = ring
            .into_iter()
            .flat_map(KeyRing::keys)
            .filter(|k| k.stays() && k.key.is_ksk() && k.key.is_weak());
        let weak = weak.map(|k| {
            format!(
                "{:?} is short or uses SHA-1; `zonecut dnssec roll {zone}` replaces it",
                k.key
            )
        });
        // A DS of keys that are refused must not reach the registrar.
        let entry = ring.filter(|_| status.are_used || status.has_others);
        let goal = match ring.is_some_and(KeyRing::is_ending) {
            _ if status.has_ended => "insecure",
            true => "going-insecure",
            false => "secure",
        };
        SigningStatus {
            zone: zone.to_string(),
            view: status.id.view.as_deref().map(String::from),
            algorithm: ring.map(|ring| ring.algorithm().name().into()),
            keys: keys.collect(),
            ds: entry
                .into_iter()
                .flat_map(|ring| ring.ds(zone))
                .map(line)
                .collect(),
            awaits_parent: entry.is_some_and(KeyRing::awaits_parent),
            goal: goal.into(),
            shared: shared.map(line).collect(),
            warnings: weak
                .chain(status.remarks.iter().map(ToString::to_string))
                .collect(),
            problem: status.problem.clone(),
        }
    }
}

impl PublicKey {
    pub(crate) fn all(status: &zonecut_keeper::SigningStatus) -> Vec<PublicKey> {
        let Some(ring) = status.keys.as_ref().filter(|_| status.are_used) else {
            return Vec::new();
        };
        let owner = status.id.name.name();
        let text = |rtype, data: &[u8]| {
            content(Record {
                owner,
                ttl: Ttl::ZERO,
                rtype,
                data,
            })
        };
        let wanted = ring.ds(owner);
        let describe = |k: &ZoneKey| {
            let (key, facts) = (k.key.dnskey(), KeyStatus::new(ring, k));
            let ds = Vec::from_iter([2, 4].into_iter().filter_map(|it| key.ds(owner, it)));
            let is_wanted = wanted
                .iter()
                .any(|it| ds.iter().any(|own| **own == *it.data));
            let ds = ds.iter().filter(|_| is_wanted);
            PublicKey {
                tag: facts.tag,
                role: facts.role,
                algorithm: facts.algorithm,
                bits: match key.public_key() {
                    // RSA has its exponent first (RFC 3110), and ECDSA two coordinates.
                    [size, rest @ ..] if key.algorithm() < 13 => {
                        rest.len().saturating_sub((*size).into()) * 8
                    }
                    point if key.algorithm() < 15 => point.len() * 4,
                    point => point.len() * 8,
                },
                is_signing: [true, false]
                    .iter()
                    .flat_map(|&it| ring.signers(it))
                    .any(|it| it.tag() == facts.tag),
                is_published: k.dnskey().is_out(),
                dnskey: text(Rtype::DNSKEY, key.data()),
                ds: ds.map(|data| text(Rtype::DS, data)).collect(),
            }
        };
        ring.keys().iter().map(describe).collect()
    }
}

impl KeyStatus {
    fn new(ring: &KeyRing, k: &ZoneKey) -> KeyStatus {
        let (is_ksk, is_ending) = (k.key.is_ksk(), ring.is_ending() && k.key.is_ksk());
        let stage = match is_ending {
            true if k.ds().is_out() => Stage::Active,
            true => Stage::Retired,
            false => k.stage,
        };
        let next = match stage {
            Stage::Active if is_ending => Some("the parent removes its DS"),
            _ if is_ending => Some("signing ends"),
            _ if k.is_unshared() => Some("the other signers publish it"),
            Stage::Published if !k.dnskey().is_out() => Some("it enters the DNSKEY set"),
            Stage::Published if is_ksk => Some("its DS is asked for"),
            Stage::Published => Some("it starts to sign"),
            Stage::Ready => Some("the parent may have its DS"),
            Stage::Active if !k.stays() => Some("its successor takes over"),
            Stage::Active => k.until.map(|_| "its roll-over starts"),
            Stage::Retired if k.signatures().is_out() => Some("it stops signing"),
            Stage::Retired if k.until.is_none() && k.signatures() == Presence::Going => {
                Some("its last signature is replaced")
            }
            Stage::Retired => Some("it is removed"),
        };
        let role = match is_ksk {
            true if ring.policy().is_single => "CSK",
            true => "KSK",
            false => "ZSK",
        };
        let until = k.until.filter(|_| stage != Stage::Active || !is_ksk);
        KeyStatus {
            tag: k.key.tag(),
            role: role.into(),
            state: stage.name().into(),
            next: next.map(String::from),
            at: until.map(words::time),
            since: k.since(),
            until,
            algorithm: k.key.algorithm().name().into(),
            dnskey: k.dnskey().name().into(),
            signatures: k.signatures().name().into(),
            ds: k.ds().name().into(),
        }
    }
}
