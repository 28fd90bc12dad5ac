//! A signed zone's keys, and what happens to each next.

use serde::{Deserialize, Serialize};
use zonecut_config::words;
use zonecut_dnssec::{KeyRing, Stage, ZoneKey};
use zonecut_wire::Name;
use zonecut_zonefile::Presentation;

#[derive(Debug, Serialize, Deserialize)]
pub struct SigningStatus {
    pub zone: String,
    pub algorithm: Option<String>,
    pub keys: Vec<KeyStatus>,
    pub ds: Vec<String>,
    pub problem: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct KeyStatus {
    pub tag: u16,
    pub role: String,
    pub state: String,
    pub next: Option<String>,
    pub at: Option<String>,
}

impl SigningStatus {
    /// There is no ring if the zone's keys cannot be had.
    pub(crate) fn new(zone: Name<'_>, ring: Option<&KeyRing>, problem: Option<String>) -> Self {
        let keys = ring.into_iter().flat_map(KeyRing::keys);
        let ds = ring.into_iter().flat_map(|ring| ring.ds(zone));
        SigningStatus {
            zone: zone.to_string(),
            algorithm: ring.map(|ring| ring.algorithm().name().into()),
            keys: keys.map(KeyStatus::new).collect(),
            ds: ds
                .map(|ds| Presentation::new(ds.record()).to_string())
                .collect(),
            problem,
        }
    }
}

impl KeyStatus {
    fn new(k: &ZoneKey) -> KeyStatus {
        let next = match (k.stage, k.key.is_ksk()) {
            (Stage::Published, true) => Some("its DS is asked for"),
            (Stage::Published, false) => Some("it starts to sign"),
            (Stage::Ready, _) => Some("the parent may have its DS"),
            (Stage::Active, true) => None,
            (Stage::Active, false) => Some("its roll-over starts"),
            (Stage::Retired, _) if k.until.is_none() => Some("its last signature is replaced"),
            (Stage::Retired, _) => Some("it is removed"),
        };
        KeyStatus {
            tag: k.key.tag(),
            role: if k.key.is_ksk() { "KSK" } else { "ZSK" }.into(),
            state: k.stage.name().into(),
            next: next.map(String::from),
            at: k.until.map(words::time),
        }
    }
}
