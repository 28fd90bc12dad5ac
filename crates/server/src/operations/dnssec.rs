//! The operations on the keys of signed zones. Each returns the keys as they are afterwards.

use anyhow::ensure;
use serde::{Deserialize, Serialize};

use super::request::Operation;
use crate::results::SigningStatus;
use crate::server::Server;

/// The keys of one zone, or else of every signed zone.
#[derive(Debug, Serialize, Deserialize)]
pub struct ShowKeys {
    pub zone: Option<String>,
}

impl Operation for ShowKeys {
    const NAME: &str = "dnssec-status";
    type Output = Vec<SigningStatus>;

    fn run(self, server: &Server) -> anyhow::Result<Vec<SigningStatus>> {
        let zone = self.zone.map(|zone| zone.parse()).transpose()?;
        server.service.hub.signing_statuses(zone.as_ref())
    }
}

/// Starts a roll-over of the KSK.
#[derive(Debug, Serialize, Deserialize)]
pub struct RollKsk {
    pub zone: String,
}

impl Operation for RollKsk {
    const NAME: &str = "dnssec-roll";
    type Output = Vec<SigningStatus>;

    fn run(self, server: &Server) -> anyhow::Result<Vec<SigningStatus>> {
        let (hub, zone) = (&server.service.hub, self.zone.parse()?);
        hub.edit_keys(&zone, |ring| ring.roll_ksk().map_err(anyhow::Error::msg))?;
        hub.signing_statuses(Some(&zone))
    }
}

/// Says that the parent has the DS of the KSK that waits for it.
#[derive(Debug, Serialize, Deserialize)]
pub struct ConfirmDs {
    pub zone: String,
}

impl Operation for ConfirmDs {
    const NAME: &str = "dnssec-confirm";
    type Output = Vec<SigningStatus>;

    fn run(self, server: &Server) -> anyhow::Result<Vec<SigningStatus>> {
        let (hub, zone) = (&server.service.hub, self.zone.parse()?);
        hub.edit_keys(&zone, |ring| {
            ensure!(
                ring.ready().is_some(),
                "no KSK is waiting for its DS; see `zonecut dnssec status`"
            );
            ring.confirm_ds(None);
            Ok(())
        })?;
        hub.signing_statuses(Some(&zone))
    }
}
