//! The names of the configuration's zones, and which of them each server signs itself.

use std::collections::HashMap;
use std::sync::Mutex;

use zonecut_config::ZoneConfig;
use zonecut_wire::{Name, NameBuf};

use crate::lock::lock;

/// The members of catalogs are added while replies are being judged.
#[derive(Default)]
pub struct Known(Mutex<HashMap<NameBuf, bool>>);

impl Known {
    pub fn add(&self, zone: &ZoneConfig) {
        if let Some(name) = &zone.name {
            self.add_name(name.clone(), zone.sign.is_some());
        }
    }

    pub fn add_name(&self, name: NameBuf, is_signed: bool) {
        *lock(&self.0).entry(name).or_default() |= is_signed;
    }

    /// The nearest zone at or above the name.
    pub fn zone_of(&self, name: Name<'_>) -> Option<NameBuf> {
        let zones = lock(&self.0);
        name.ancestry()
            .map(Name::to_buf)
            .find(|it| zones.contains_key(it))
    }

    pub fn signs(&self, zone: Name<'_>) -> bool {
        lock(&self.0).get(&zone.to_buf()) == Some(&true)
    }
}
