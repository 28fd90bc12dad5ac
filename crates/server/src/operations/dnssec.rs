//! The operations on the keys of signed zones. Each returns the keys as they are afterwards.

use serde::{Deserialize, Serialize};
use zonecut_keeper::ZoneId;

use super::request::Operation;
use super::zone::{id, told};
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
        match self.zone {
            Some(zone) => keys_of(server, &id(&zone)?),
            None => {
                let all = server.service.hub.keeper.signed_zones();
                Ok(all
                    .iter()
                    .flat_map(|id| keys_of(server, id))
                    .flatten()
                    .collect())
            }
        }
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
        let id = id(&self.zone)?;
        told(server.service.hub.keeper.roll_key(&id))?;
        keys_of(server, &id)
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
        let id = id(&self.zone)?;
        told(server.service.hub.keeper.confirm_ds(&id))?;
        keys_of(server, &id)
    }
}

fn keys_of(server: &Server, id: &ZoneId) -> anyhow::Result<Vec<SigningStatus>> {
    let status = told(server.service.hub.keeper.signing_status(id))?;
    Ok(vec![SigningStatus::new(
        id.name.name(),
        status.keys.as_ref(),
        status.problem,
    )])
}
