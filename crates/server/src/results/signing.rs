//! A signed zone's keys, and what happens to each next.

use serde::{Deserialize, Serialize};
use zonecut_config::words;
use zonecut_dnssec::{KeyRing, Presence, Stage, ZoneKey};
use zonecut_wire::{RecordBuf, Rtype};
use zonecut_zonefile::Presentation;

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
        KeyStatus {
            tag: k.key.tag(),
            role: role.into(),
            state: stage.name().into(),
            next: next.map(String::from),
            at: k
                .until
                .filter(|_| stage != Stage::Active || !is_ksk)
                .map(words::time),
            algorithm: k.key.algorithm().name().into(),
            dnskey: k.dnskey().name().into(),
            signatures: k.signatures().name().into(),
            ds: k.ds().name().into(),
        }
    }
}
